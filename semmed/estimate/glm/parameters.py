"""The parameters of a model with families: thresholds and dispersions come, and some variances go."""

from dataclasses import replace

from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.model.defaults import ParameterTable
from semmed.model.families import dispersion_key, threshold_key
from semmed.model.parameters import CONSTANT, Model, Parameter


def family_table(partable: ParameterTable, sample: Sample) -> ParameterTable:
    model = partable.model
    for p in () if model.roles else model.parameters:
        if (reason := _why_absent(model, p)) and not (p.value == 0 and p.lhs != p.rhs and not p.label):
            raise ModelError(f"With `family`, the model cannot have '{p.name}': {reason}. Remove it.")
    kept = {p.key: p for p in partable.reported if not _why_absent(model, p)}
    reported: list[Parameter] = []
    for name in model.equations:
        reported += [p for p in kept.values() if p.op == "~" and p.lhs == (name,)]
        keys = [threshold_key(name, k) for k in range(1, len(sample.scores.get(name, ())))]
        keys += [dispersion_key(name)] * bool((family := model.family(name)) and family.has_dispersion)
        reported += [kept.get(key, Parameter(*key)) for key in keys]
    reported += [p for p in kept.values() if p.op == "~~"]
    causes = tuple((name,) for name in model.variables if name not in model.equations)
    return replace(partable, reported=tuple(reported), auxiliary=(), links=(), fixed=causes)


def _why_absent(model: Model, p: Parameter) -> str | None:
    if p.is_slope or p.op == "|":
        return None
    for term in (p.lhs, p.rhs) if p.op == "~~" else (p.lhs,):
        if len(term) > 1 or term[0] not in model.equations:
            return "it conditions on its causes, which have no parameters of their own"
        if family := model.family(term[0]):
            if p.op == "~~":
                return f"the {family.title} equation of '{term[0]}' has no residual"
            if p.rhs == CONSTANT and family.kind == "ordered":
                return f"the thresholds of '{term[0]}' stand in for its intercept"
    return None
