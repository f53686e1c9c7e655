"""Whether each column of a text file or a sheet holds numbers, and with which decimal mark."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain, compress

import numpy as np
import pandas as pd

from semmed.data import ids
from semmed.data.cells import Cells, Fault, infinite_message
from semmed.data.names import folded


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet, by column.

    Each column is held in parts: text that is joined by NUL, or the cells of a sheet, whose `sep` is None.
    """

    names: list[str]
    columns: list[list]
    rows: np.ndarray  # their numbers in the file
    sep: str | None

    def cells(self, place: int) -> list:
        parts = self.columns[place]
        return "\0".join(parts).split("\0") if self.sep else list(chain(*parts))

    def without(self, places: list[int]) -> "Grid":
        """The grid without the rows at these places."""
        is_kept = np.ones(len(self.rows), bool)
        is_kept[places] = False
        kept = (list(compress(self.cells(place), is_kept)) for place in range(len(self.names)))
        columns = [["\0".join(cells) if self.sep else cells] for cells in kept]
        return replace(self, columns=columns, rows=self.rows[is_kept])


def typed(grid: Grid, marks: list[list], decimal: str | None, id_names: Collection[str]) -> pd.DataFrame:
    """The grid with each column as numbers or as text. `marks` has each column's marks of missing values.

    What is wrong with a column is kept in `attrs`, for when the column is used.
    """
    reader = _ColumnReader(grid, marks, decimal, id_names)
    columns = reader.read_all()
    # A column with neither a name nor a value comes from a separator at the end of each row.
    used = [
        place
        for place, name in enumerate(grid.names)
        if name != f"column {place + 1}" or pd.notna(columns[place]).any()
    ]
    frame = pd.DataFrame({place: columns[place] for place in used})
    frame = frame.set_axis([grid.names[place] for place in used], axis=1)
    has_text = any(values.dtype == object for values in columns.values())
    remarks = {
        "faults": reader.faults,
        "truths": reader.truths,
        "merged": reader.merged,
        "decimal": reader.only_proven_point if has_text else None,  # for amounts such as 1.250 €
    }
    frame.attrs = {key: remark for key, remark in remarks.items() if remark}
    return frame


class _ColumnReader:
    """Reads a grid's columns in two passes: those that show their decimal mark settle it for the rest."""

    def __init__(self, grid: Grid, marks: list[list], decimal: str | None, id_names: Collection[str]) -> None:
        self.grid = grid
        self.marks = marks
        self.decimal = decimal
        self.id_keys = {folded(name) for name in id_names}
        self.proven_points: set[str] = set()  # the decimal marks without which some column has no numbers
        self.truths: list[str] = []  # the columns of true and false
        self.merged: dict[str, tuple[str, str]] = {}  # by column, two spellings that became one number
        self.faults: dict[str, tuple[str, str]] = {}  # by column, a bad cell and its message

    @property
    def only_proven_point(self) -> str | None:
        return next(iter(self.proven_points)) if len(self.proven_points) == 1 else None

    def read_all(self) -> dict[int, np.ndarray]:
        """Each column's floats or text, by its place."""
        places = range(len(self.grid.names))
        columns = {}
        for place in places:
            values = self._read_alone(place)
            if values is not None:
                columns[place] = values
        for place in places:
            if place not in columns:
                columns[place] = self._read_beside_others(place)
        for place, values in columns.items():
            if values.dtype == float and np.isinf(values).any():
                name = self.grid.names[place]
                self.faults[name] = "inf", infinite_message(name, self.grid.rows[np.argmax(np.isinf(values))])
        return columns

    def _read_alone(self, place: int) -> np.ndarray | None:
        """A column whose own cells leave no doubt that they are numbers, and which; else None."""
        cells = Cells(self.grid.cells(place), self.marks[place])
        if cells.proven_point:
            self.proven_points.add(cells.proven_point)
        if cells.is_truth:
            self.truths.append(self.grid.names[place])
        values = cells.numbers(self.decimal, None, doubt_points=True)
        return self._numbers_or_names(place, cells, values) if isinstance(values, np.ndarray) else None

    def _read_beside_others(self, place: int) -> np.ndarray:
        """A column's numbers under the decimal mark that the rest of the file suggests; or else its text."""
        cells = Cells(self.grid.cells(place), self.marks[place])
        may_have_commas = self.grid.sep == ";" or "," in self.proven_points
        values = cells.numbers(self.decimal, self._likely_point(cells), doubt_points=may_have_commas)
        if isinstance(values, np.ndarray):
            return self._numbers_or_names(place, cells, values)
        if isinstance(values, Fault):
            name = self.grid.names[place]
            self.faults[name] = values.cell, values.message(name, self.grid.rows[values.place])
        return cells.text()

    def _likely_point(self, cells: Cells) -> str | None:
        """The decimal mark that the separator and the file's other columns suggest for these cells.

        Commas as separators suggest a decimal point, unless commas also stand within numbers. If such a file
        has proven decimal commas, a point in these cells stays in doubt, and the answer is None.
        """
        likely = self.only_proven_point
        if self.grid.sep == ",":
            if "," not in self.proven_points and not any("," in word for word in cells.words):
                return "."
            if likely == "," and any("." in word for word in cells.words):
                return None
        return likely

    def _numbers_or_names(self, place: int, cells: Cells, values: np.ndarray) -> np.ndarray:
        """The `values`, unless the cells are names in digits, such as 007, which must stay text."""
        if cells.is_truth or not cells.words:
            return values
        name = self.grid.names[place]
        numbers = values[cells.is_text]
        if folded(name) in self.id_keys:
            spellings = dict(zip(cells.words, numbers.tolist(), strict=True))
            return cells.text() if ids.has_own_spelling(spellings) else values
        are_names, merged_pair = ids.loss_as_numbers(cells.words, numbers)
        if are_names:
            return cells.text()
        if merged_pair:
            self.merged[name] = merged_pair
        return values
