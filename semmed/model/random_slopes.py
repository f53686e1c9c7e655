"""From the names in `random` to the slopes that they mean."""

import re
from collections.abc import Sequence

from semmed.errors import ModelError, quoted
from semmed.model.parameters import CONSTANT, Model, Parameter
from semmed.options.fitting import TWO_LEVELS_ONLY


def slopes_named(model: Model, names: Sequence[str]) -> list[Parameter]:
    """By label or by name. With parallel mediators, "a1" stands for "a1_1", "a1_2" and so on."""
    found: list[Parameter] = []
    for name in names:
        own = [
            p
            for p in model.parameters
            if p.op == "~"
            and (
                name in (p.label, re.sub(r"_\d+$", "", p.label or "") or None)
                or "".join(name.split()) == "".join(p.name.split())
            )
        ]
        if not own:
            known = [f"{p.label} ({p.name})" if p.label else p.name for p in model.parameters if p.is_slope]
            raise ModelError(
                f"`random` names '{name}', which is no slope of the model. Choose from {quoted(known, 'or')}."
                + f" {TWO_LEVELS_ONLY}" * ("|" in name)
            )
        found += own
    # Intercepts are always random.
    return [p for p in model.parameters if p in found and p.rhs != CONSTANT]


def effect_name(model: Model, p: Parameter) -> str:
    """What a coefficient's random part is called: its label, unless a variable has that name."""
    return p.label if p.label and p.label not in model.variables else f"({p.name})"
