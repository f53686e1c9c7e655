"""Whether each column of a text file or a sheet holds numbers, and with which decimal mark."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from semmed.data import ids
from semmed.data.cells import Cells, Fault, infinite
from semmed.data.names import folded


@dataclass(frozen=True)
class Grid:
    """Each column is held in parts: joined text, or the cells of a sheet, whose `sep` is None."""

    names: list[str]
    columns: list[list]
    rows: np.ndarray  # their numbers in the file
    sep: str | None

    def cells(self, place: int) -> list:
        parts = self.columns[place]
        return "\0".join(parts).split("\0") if self.sep else list(chain(*parts))

    def without(self, places: list[int]) -> "Grid":
        is_kept = np.ones(len(self.rows), bool)
        is_kept[places] = False
        kept = (list(compress(self.cells(place), is_kept)) for place in range(len(self.names)))
        columns = [["\0".join(cells) if self.sep else cells] for cells in kept]
        return replace(self, columns=columns, rows=self.rows[is_kept])


def typed(grid: Grid, marks: list[list[Any]], decimal: str | None, id_names: Collection[str]) -> pd.DataFrame:
    """`marks` has each column's missing values. A fault is kept in `attrs`, for when its column is used."""
    names, id_keys = grid.names, {folded(name) for name in id_names}
    found: dict[int, Any] = {}
    proven: set[str | None] = set()
    truths, merged, faults = [], {}, {}

    def numbers_or_names(place: int, column: Cells, values: np.ndarray) -> np.ndarray:
        if column.is_truth or not column.words:
            return values
        numbers = values[column.is_text]
        if folded(names[place]) in id_keys:
            spellings = dict(zip(column.words, numbers.tolist(), strict=True))
            return column.text() if ids.has_own_spelling(spellings) else values
        are_names, pair = ids.loss_as_numbers(column.words, numbers)
        if pair and not are_names:
            merged[names[place]] = pair
        return column.text() if are_names else values

    for place, name in enumerate(names):
        column = Cells(grid.cells(place), marks[place])
        proven.add(column.proven_point)
        if column.is_truth:
            truths.append(name)
        values = column.numbers(decimal, None, doubt_points=True)
        if isinstance(values, np.ndarray):
            found[place] = numbers_or_names(place, column, values)
    proven.discard(None)
    for place in [place for place in range(len(names)) if place not in found]:
        column = Cells(grid.cells(place), marks[place])
        likely = _likely_point(column, proven, grid.sep)
        values = column.numbers(decimal, likely, doubt_points=grid.sep == ";" or "," in proven)
        if isinstance(values, Fault):
            faults[names[place]] = values.cell, values.message(names[place], grid.rows[values.place])
        is_read = isinstance(values, np.ndarray)
        found[place] = numbers_or_names(place, column, np.asarray(values)) if is_read else column.text()
    for place, own in found.items():
        if own.dtype == float and np.isinf(own).any():
            faults[names[place]] = "inf", infinite(names[place], grid.rows[np.argmax(np.isinf(own))])
    used = [i for i, name in enumerate(names) if name != f"column {i + 1}" or pd.notna(found[i]).any()]
    frame = pd.DataFrame({place: found[place] for place in used}).set_axis([names[i] for i in used], axis=1)
    has_text = any(own.dtype == object for own in found.values())
    point = next(iter(proven)) if len(proven) == 1 and has_text else None  # for amounts such as 1.250 €
    remarks = {"faults": faults, "truths": truths, "merged": merged, "decimal": point}
    frame.attrs = {key: own for key, own in remarks.items() if own}
    return frame


def _likely_point(column: Cells, proven: set[str | None], sep: str | None) -> str | None:
    """From the decimal marks that the file's other columns have `proven`."""
    likely = next(iter(proven)) if len(proven) == 1 else None
    if sep == "," and "," not in proven and not any("," in word for word in column.words):
        return "."
    if sep == "," and likely == "," and any("." in word for word in column.words):
        return None
    return likely
