"""A table as the search for summaries sees it: a few rows cell by cell, and some columns as numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from semmed.data import formatted
from semmed.data.table import Table

N_LAST = 20  # the rows that can be a footer
_N_FIRST = 3  # the rows in which a total above the table is looked for
_MOST_COLUMNS = 12  # that are compared, so that a wide table costs little


def is_blank(cell: object) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


class Sheet:
    """A table in which summaries are looked for. Only the numbers of the columns at `places` count.

    `numbers` has shape (n_rows, len(self.places)), with NaN where a cell holds no finite number.
    """

    def __init__(self, table: Table, places: Sequence[int]) -> None:
        self.table = table
        self.n_rows = len(table.frame)
        self.last_rows = range(max(self.n_rows - N_LAST, 0), self.n_rows)
        self.edge_rows = sorted({*range(min(_N_FIRST, self.n_rows)), *self.last_rows})
        edge_cells = table.frame.iloc[self.edge_rows].to_numpy(object)
        self._cells = dict(zip(self.edge_rows, edge_cells, strict=True))
        self._places_with_text = [
            place for place, dtype in enumerate(table.frame.dtypes) if dtype.kind not in "fiub"
        ]
        self.places = self._places_with_numbers(places)
        columns = [formatted.loose_numbers(table.series(place), table.decimal) for place in self.places]
        self.numbers = np.array(columns).reshape(len(columns), self.n_rows).T
        self.numbers[np.isinf(self.numbers)] = np.nan

    def _places_with_numbers(self, places: Sequence[int]) -> list[int]:
        """The columns whose numbers reach furthest down, since a footer need not stand under all."""
        rows_from_end = {}
        for place in places:
            for distance, row in enumerate(reversed(self.last_rows)):
                if formatted.is_amount(self._cells[row][place]):
                    rows_from_end[place] = distance
                    break
        lowest_first = sorted(rows_from_end, key=lambda place: rows_from_end[place])
        return sorted(lowest_first[:_MOST_COLUMNS])

    def cells(self, row: int) -> np.ndarray:
        return self._cells[row] if row in self._cells else self.table.frame.iloc[[row]].to_numpy(object)[0]

    def texts(self, row: int) -> list[tuple[int, str]]:
        """A row's cells that hold text, each with its place."""
        if row in self._cells:
            cells = [(place, self._cells[row][place]) for place in self._places_with_text]
        else:
            cells = [(place, self.table.frame.iat[row, place]) for place in self._places_with_text]
        return [(place, cell) for place, cell in cells if type(cell) is str]

    def filled_columns(self, row: int) -> list[int]:
        """The columns of `numbers` in which a row has a number."""
        return np.flatnonzero(~np.isnan(self.numbers[row])).tolist()

    def is_empty(self, row: int) -> bool:
        return all(map(is_blank, self.cells(row)))

    def is_under_empty_row(self, row: int) -> bool:
        if self.is_empty(row - 1):
            return True
        # A file's reader has passed over empty rows, but their numbers are skipped too.
        return self.table.is_file and self.table.rows[row] > self.table.rows[row - 1] + 1

    def is_set_apart(self, row: int) -> bool:
        """Whether a row stands under an empty one, or lacks the first cell, which all rows above have."""
        lacks_id = is_blank(self.cells(row)[0]) and self.table.series(0).iloc[:row].notna().all()
        return bool(lacks_id or self.is_under_empty_row(row))
