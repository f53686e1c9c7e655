"""Categorical variables as terms: indicators, or another coding of their levels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.errors import ModelError, OptionError, quoted
from semmed.model.parameters import Model, Parameter, Term

CODINGS = {
    "indicator": "each level with the first",
    "sequential": "each level with the one before",
    "helmert": "the mean of the later levels with each level",
    "effect": "each level but the first with the mean of all",
}


@dataclass(frozen=True)
class Category:
    """The levels by name, reference first, and the values that the data hold for them."""

    name: str
    levels: tuple[str, ...]
    values: tuple[Any, ...]
    coding: str = "indicator"

    @cached_property
    def indicators(self) -> tuple[str, ...]:
        """The columns, named by what their slopes compare."""
        later, earlier = list(self.levels[1:]), self.levels[:-1]
        if self.coding == "helmert":
            later[:-1] = ["later"] * (len(later) - 1)
        if self.coding != "indicator":
            less = ["mean"] * len(later) if self.coding == "effect" else earlier
            later = [f"{one} - {other}" for one, other in zip(later, less, strict=True)]
        return tuple(f"{self.name}[{compared}]" for compared in later)

    @cached_property
    def codes(self) -> np.ndarray:
        """A row for each level, and a column for each of `indicators`."""
        count = len(self.levels)
        level, column = np.indices((count, count - 1))
        if self.coding == "sequential":
            return 1.0 * (level > column)
        if self.coding == "helmert":
            return ((level > column) - (count - column - 1) * (level == column)) / (count - column)
        return 1.0 * (level == column + 1) - (self.coding == "effect") * (level == 0)

    def contrast(self, column: str) -> dict[str, float]:
        """The weight of each level in what a column's slope compares. The weights sum to zero."""
        design = np.column_stack([np.ones(len(self.levels)), self.codes])
        weights = np.linalg.inv(design)[1 + self.indicators.index(column)].round(14)
        return {level: float(weight) for level, weight in zip(self.levels, weights, strict=True) if weight}

    def ends(self, column: str) -> tuple[str, str] | None:
        """The two levels whose difference a column's slope is, if it is one."""
        place = self.indicators.index(column)
        if self.coding == "effect" or (self.coding == "helmert" and place < len(self.levels) - 2):
            return None
        return self.levels[0 if self.coding == "indicator" else place], self.levels[place + 1]

    def compared(self, column: str) -> str:
        """What a column's slope compares, in words."""
        if ends := self.ends(column):
            return f"{ends[1]} vs. {ends[0]}"
        place = self.indicators.index(column)
        if self.coding == "effect":
            return f"{self.levels[place + 1]} vs. the mean of all"
        return f"the later levels vs. {self.levels[place]}"

    def places(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's place among the levels, from its columns. A gap gives NaN."""
        found = np.full(len(columns[self.indicators[0]]), np.nan)
        for place, codes in enumerate(self.codes):
            same = [columns[name] == code for name, code in zip(self.indicators, codes, strict=True)]
            found[np.all(same, axis=0)] = place
        return found

    def level(self, given: Any) -> str:
        is_one_value = not pd.api.types.is_list_like(given) and given is not pd.NA
        for names in (self.levels, self.values, [str(value) for value in self.values]):
            if is_one_value and given in names:
                return self.levels[names.index(given)]
        raise OptionError(f"'{self.name}' has no level {given!r}. Choose from {quoted(self.levels, 'or')}.")

    def coded(self, level: str) -> dict[str, float]:
        return dict(zip(self.indicators, self.codes[self.levels.index(level)].tolist(), strict=True))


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
        sides = list(product(terms(p.lhs), [p.rhs] if p.op == "|" else terms(p.rhs)))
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
