"""The parameters of a model with families: thresholds and dispersions come, and some variances go."""

from dataclasses import replace

from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.model.defaults import ParameterTable
from semmed.model.families import further_keys
from semmed.model.parameters import CONSTANT, Model, Parameter


def family_table(partable: ParameterTable, sample: Sample) -> ParameterTable:
    """Each equation's coefficients and further parameters, then the variances and covariances."""
    model = partable.model
    if not model.roles:
        _check_stated_parameters(model)
    kept = {p.key: p for p in partable.reported if not _why_absent(model, p)}
    reported: list[Parameter] = []
    for name in model.equations:
        reported += [p for p in kept.values() if p.op == "~" and p.lhs == (name,)]
        family = model.family(name)
        if family:
            keys = further_keys(name, family, sample.scores.get(name, ()))
            reported += [kept.get(key, Parameter(*key)) for key in keys]
    reported += [p for p in kept.values() if p.op == "~~"]
    # The likelihood conditions on all variables without an equation.
    causes = tuple((name,) for name in model.variables if name not in model.equations)
    return replace(partable, reported=tuple(reported), auxiliary=(), links=(), fixed=causes)


def _check_stated_parameters(model: Model) -> None:
    for p in model.parameters:
        only_says_absent = p.value == 0 and p.lhs != p.rhs and not p.label
        reason = _why_absent(model, p)
        if reason and not only_says_absent:
            raise ModelError(f"With `family`, the model cannot have '{p.name}': {reason}. Remove it.")


def _why_absent(model: Model, p: Parameter) -> str | None:
    """Why a model with families has no such parameter, or None if it has."""
    if p.is_slope or p.op == "|":
        return None
    terms = (p.lhs, p.rhs) if p.op == "~~" else (p.lhs,)
    for term in terms:
        if len(term) > 1 or term[0] not in model.equations:
            return "it conditions on its predictors, which have no parameters of their own"
        family = model.family(term[0])
        if family and p.op == "~~":
            return f"the {family.words.title} equation of '{term[0]}' has no residual"
        if family and p.rhs == CONSTANT and family.has_thresholds:
            return f"the thresholds of '{term[0]}' stand in for its intercept"
    return None
