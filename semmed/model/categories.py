"""Categorical variables as terms: indicators, or another coding of their levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from math import prod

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
    """A categorical variable, and the columns that code it.

    `levels` are the names of its levels, reference first, and `values` what the data hold for them.
    """

    name: str
    levels: tuple[str, ...]
    values: tuple[object, ...]
    coding: str = "indicator"

    @cached_property
    def indicators(self) -> tuple[str, ...]:
        """The columns, named by what their slopes compare."""
        return tuple(f"{self.name}[{self._comparison(place)}]" for place in range(len(self.levels) - 1))

    def _comparison(self, place: int) -> str:
        """What stands between the brackets in the name of one of `indicators`."""
        earlier = self.levels[place]
        level = self.levels[place + 1]
        if self.coding == "indicator":
            return level
        if self.coding == "effect":
            return f"{level} - mean"
        if self.coding == "helmert" and place < len(self.levels) - 2:
            return f"later - {earlier}"
        return f"{level} - {earlier}"

    @cached_property
    def codes(self) -> np.ndarray:
        """Each level's value on each of `indicators`, (levels, levels - 1)."""
        count = len(self.levels)
        level, column = np.indices((count, count - 1))
        if self.coding == "sequential":
            return 1.0 * (level > column)
        if self.coding == "helmert":
            n_later = count - column - 1
            return ((level > column) - n_later * (level == column)) / (n_later + 1)
        codes = 1.0 * (level == column + 1)
        if self.coding == "effect":
            codes[0] = -1.0
        return codes

    def contrast(self, column: str) -> dict[str, float]:
        """The weight of each level in what a column's slope compares. The weights sum to zero."""
        # The levels' means are design @ (intercept, slopes), so a row of the inverse gives one slope.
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
        ends = self.ends(column)
        if ends:
            return f"{ends[1]} vs. {ends[0]}"
        place = self.indicators.index(column)
        if self.coding == "effect":
            return f"{self.levels[place + 1]} vs. the mean of all"
        return f"the later levels vs. {self.levels[place]}"

    def places(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's place among the levels, (rows,), from its columns. A missing value gives NaN."""
        places = np.full(len(columns[self.indicators[0]]), np.nan)
        for place, codes in enumerate(self.codes):
            matches = [columns[name] == code for name, code in zip(self.indicators, codes, strict=True)]
            places[np.all(matches, axis=0)] = place
        return places

    def level(self, given: object) -> str:
        """The level that the user means by its name, by its value in the data, or by that value as text."""
        is_one_value = not pd.api.types.is_list_like(given) and given is not pd.NA
        spellings: list[Sequence[object]] = [self.levels, self.values, [str(value) for value in self.values]]
        for names in spellings:
            if is_one_value and given in names:
                return self.levels[names.index(given)]
        raise OptionError(f"'{self.name}' has no level {given!r}. Choose from {quoted(self.levels, 'or')}.")

    def coded(self, level: str) -> dict[str, float]:
        return dict(zip(self.indicators, self.codes[self.levels.index(level)].tolist(), strict=True))


def expanded(model: Model, categories: Mapping[str, Category]) -> Model:
    """The model with an indicator in place of each categorical variable."""
    if not categories:
        return model
    indicators = {name for category in categories.values() for name in category.indicators}
    clashing = indicators.intersection(model.variables)
    if clashing:
        raise ModelError(f"{quoted(clashing)} names both a variable and a level. Rename the variable.")
    by_key: dict[object, Parameter] = {}
    for p in model.parameters:
        of_levels = _for_each_level(p, categories)
        if len(of_levels) > 1 and p.label in model.computed_labels:
            raise ModelError(
                f"'{p.label}' labels '{p.name}', which has a coefficient for each level, so a definition "
                "cannot use it. Ask `indirect` for the relative effects, or code the indicator columns "
                "yourself."
            )
        for new in of_levels + _covariances_of_indicators(p, categories):
            by_key.setdefault(new.key, new)
    return replace(model, parameters=tuple(by_key.values()))


def _for_each_level(p: Parameter, categories: Mapping[str, Category]) -> list[Parameter]:
    """A parameter for each combination of indicators. If there are several, label a becomes a.1, a.2, ..."""
    left_sides = _terms_of_indicators(p.lhs, categories)
    right_sides = [p.rhs] if p.op == "|" else _terms_of_indicators(p.rhs, categories)
    parameters = [replace(p, lhs=lhs, rhs=rhs) for lhs, rhs in product(left_sides, right_sides)]
    if not p.label or len(parameters) == 1:
        return parameters
    return [replace(new, label=f"{p.label}.{number}") for number, new in enumerate(parameters, 1)]


def _terms_of_indicators(term: Term, categories: Mapping[str, Category]) -> list[Term]:
    columns = [categories[name].indicators if name in categories else (name,) for name in term]
    limits.VARIABLES.check(prod(map(len, columns)))
    return list(product(*columns))


def _covariances_of_indicators(p: Parameter, categories: Mapping[str, Category]) -> list[Parameter]:
    """The covariances among the indicators of each categorical variable in `p`, if that is no slope.

    A variable that has a variance, covariance or mean written out loses the default covariances.
    """
    if p.is_slope:
        return []
    return [
        Parameter((first,), "~~", (second,))
        for name in categories.keys() & {*p.lhs, *p.rhs}
        for first, second in combinations(categories[name].indicators, 2)
    ]
