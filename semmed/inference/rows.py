"""A row of results: its numbers, and what they mean. Tables, sentences and plots only format it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point

COLUMNS = ["estimate", "se", "statistic", "p", "lower", "upper"]
_LEADING = ("path", "moderator", "second_moderator", "label")

Cells = dict[str, Any]
"""One line of a table, by the names of its columns."""

Verdict = Literal[
    "positive", "negative", "above 1", "below 1", "not significant", "fixed", "not testable", "undefined"
]


@dataclass(frozen=True, kw_only=True)
class Row:
    """An estimate with its test and its confidence interval, which is by `method` and at `level`."""

    estimate: float
    se: float
    statistic: float
    p: float
    lower: float
    upper: float
    method: str
    level: float

    @property
    def null(self) -> float:
        """The value that stands for no effect."""
        return 0.0

    @property
    def is_ratio(self) -> bool:
        return self.null == 1

    @property
    def numbers(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in COLUMNS}

    @property
    def verdict(self) -> Verdict:
        """What the interval says. Only a row that has one can be "not significant"."""
        if math.isnan(self.estimate):
            return "undefined"
        if math.isnan(self.lower) or math.isnan(self.upper):
            return "not testable"
        if self.upper - self.lower <= 1e-12 * abs(self.estimate):
            return "fixed"
        if self.lower > self.null:
            return "above 1" if self.is_ratio else "positive"
        if self.upper < self.null:
            return "below 1" if self.is_ratio else "negative"
        return "not significant"

    @property
    def is_tested(self) -> bool:
        return self.verdict not in ("fixed", "not testable", "undefined")

    @property
    def is_significant(self) -> bool:
        """By its interval."""
        return self.is_tested and self.verdict != "not significant"

    def with_interval_of(self, other: "Row") -> Self:
        """This row's standard error and test beside another method's interval."""
        return replace(self, lower=other.lower, upper=other.upper, method=other.method)


@dataclass(frozen=True, kw_only=True)
class EffectRow(Row):
    """One effect at one probe point. The `estimand` knows its cause, levels, outcome and scale."""

    estimand: Estimand
    point: Point
    block: str = ""  # the title of its group or level
    between: tuple[str, str] | None = None  # if it is a difference, the names of its first and second row

    @property
    def null(self) -> float:
        return self.estimand.null

    def cells(self) -> Cells:
        sides = {"first": self.between[0], "second": self.between[1]} if self.between else {}
        return heading(self.estimand, self.point) | sides | self.numbers


def heading(estimand: Estimand, point: Point) -> Cells:
    """The cells that say which effect a row is about."""
    probe_points = {f"at_{name}": value for name, value in point.items()}
    return {"path": estimand.name, **estimand.columns, **probe_points}


def table_of(rows: Iterable[EffectRow]) -> pd.DataFrame:
    return frame([row.cells() for row in rows])


def frame(rows: Sequence[Mapping[str, Any]], index: Iterable[str] | None = None) -> pd.DataFrame:
    """Lines as a table in which the probe points, which differ by path, all stand before the numbers."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    leading = [name for name in names if name in _LEADING]
    probe_points = [name for name in names if name.startswith("at_")]
    rest = [name for name in names if name not in leading and name not in probe_points]
    table: dict[str, list | np.ndarray] = {}
    for name in leading + probe_points + rest:
        cells = [row.get(name, np.nan) for row in rows]
        # pandas takes arrays several times faster than lists.
        table[name] = np.array(cells) if all(isinstance(cell, float) for cell in cells) else cells
    return pd.DataFrame(table, index=None if index is None else list(index), copy=False)


def labelled_table(rows: Mapping[str, Row]) -> pd.DataFrame:
    """Rows that are no effects, indexed by their labels."""
    return pd.DataFrame([row.numbers for row in rows.values()], list(rows), COLUMNS, dtype=float)
