"""Categorical variables as indicator terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import prod
from typing import Any

import pandas as pd

from semmed import limits
from semmed.errors import ModelError, OptionError, quoted
from semmed.model.parameters import Model, Parameter, Term


@dataclass(frozen=True)
class Category:
    """The levels by name, reference first, and the values that the data hold for them."""

    name: str
    levels: tuple[str, ...]
    values: tuple[Any, ...]

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(f"{self.name}[{level}]" for level in self.levels[1:])

    def level(self, given: Any) -> str:
        is_one_value = not pd.api.types.is_list_like(given) and given is not pd.NA
        for names in (self.levels, self.values, [str(value) for value in self.values]):
            if is_one_value and given in names:
                return self.levels[names.index(given)]
        raise OptionError(f"'{self.name}' has no level {given!r}. Choose from {quoted(self.levels, 'or')}.")

    def coded(self, level: str) -> dict[str, float]:
        return {name: float(level == own) for name, own in zip(self.indicators, self.levels[1:], strict=True)}


def expanded(model: Model, categories: Mapping[str, Category]) -> Model:
    """The model with an indicator in place of each categorical variable."""
    if not categories:
        return model
    defined = model.computed_labels
    if clash := {name for c in categories.values() for name in c.indicators}.intersection(model.variables):
        raise ModelError(f"{quoted(clash)} names both a variable and a level. Rename the variable.")

    def terms(term: Term) -> list[Term]:
        options = [categories[name].indicators if name in categories else (name,) for name in term]
        limits.VARIABLES.check(prod(map(len, options)))
        return list(product(*options))

    found: dict[object, Parameter] = {}
    for p in model.parameters:
        sides = list(product(terms(p.lhs), terms(p.rhs)))
        if len(sides) > 1 and p.label in defined:
            raise ModelError(
                f"'{p.label}' labels '{p.name}', which has a coefficient for each level, so a "
                "definition cannot "
                "use it. Ask `indirect` for the relative effects, or code the indicator columns yourself."
            )
        for place, (lhs, rhs) in enumerate(sides, 1):
            label = f"{p.label}.{place}" if p.label and len(sides) > 1 else p.label
            new = replace(p, lhs=lhs, rhs=rhs, label=label)
            found.setdefault(new.key, new)
        for name in () if p.is_slope else categories.keys() & {*p.lhs, *p.rhs}:
            for one, other in combinations(categories[name].indicators, 2):
                new = Parameter((one,), "~~", (other,))
                found.setdefault(new.key, new)
    return replace(model, parameters=tuple(found.values()))
