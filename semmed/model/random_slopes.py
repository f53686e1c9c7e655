"""From the names in `random` to the slopes that they mean."""

import re
from collections.abc import Sequence

from semmed.errors import ModelError, quoted
from semmed.model.parameters import CONSTANT, Model, Parameter
from semmed.options.fitting import TWO_LEVELS_ONLY


def slopes_named(model: Model, names: Sequence[str]) -> list[Parameter]:
    """The slopes that `names` mean, in the model's order. Intercepts, which always vary, are left out."""
    named: list[Parameter] = []
    for name in names:
        matching = [p for p in model.parameters if p.op == "~" and _is_called(p, name)]
        if not matching:
            known = [f"{p.label} ({p.name})" if p.label else p.name for p in model.parameters if p.is_slope]
            way_out = f"Choose from {quoted(known, 'or')}."
            if "|" in name:  # lme4's way to name a further level
                way_out += f" {TWO_LEVELS_ONLY}"
            raise ModelError(f"`random` names '{name}', which is no slope of the model. {way_out}")
        named += matching
    return [p for p in model.parameters if p in named and p.rhs != CONSTANT]


def _is_called(p: Parameter, name: str) -> bool:
    """A label counts, and so does "y ~ x". With parallel mediators, "a1" stands for "a1_1", "a1_2", ..."""
    stem = re.sub(r"_\d+$", "", p.label or "")
    is_label = name == p.label or (stem != "" and name == stem)
    return is_label or "".join(name.split()) == "".join(p.name.split())


def effect_name(model: Model, p: Parameter) -> str:
    """What a coefficient's random part is called: its label, unless a variable has that name."""
    return p.label if p.label and p.label not in model.variables else f"({p.name})"
