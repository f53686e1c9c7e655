"""A table as the search for summaries sees it: a few rows cell by cell, and some columns as numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semmed.data import formatted
from semmed.data.table import Table

N_LAST = 20  # the rows that can be a footer
_N_FIRST = 3
_MOST_COLUMNS = 12


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


class Sheet:
    """Only the columns at `places` count for their numbers."""

    def __init__(self, table: Table, places: Sequence[int]) -> None:
        self.table, self.n = table, len(table.frame)
        self.last = range(max(self.n - N_LAST, 0), self.n)
        self.edge = sorted({*range(min(_N_FIRST, self.n)), *self.last})
        self._cells = dict(zip(self.edge, table.frame.iloc[self.edge].to_numpy(object), strict=True))
        self.places = self._with_numbers(places)
        columns = [formatted.loose_numbers(table.series(place), table.decimal) for place in self.places]
        self.numbers = np.array(columns).reshape(len(columns), self.n).T
        self.numbers[np.isinf(self.numbers)] = np.nan

    def _with_numbers(self, places: Sequence[int]) -> list[int]:
        """Those that the last rows fill come first, since a footer need not stand under all columns."""
        rows = [self._cells[row] for row in reversed(self.last)]
        depths = {}
        for place in places:
            filled = (depth for depth, cells in enumerate(rows) if formatted.is_amount(cells[place]))
            if (depth := next(filled, None)) is not None:
                depths[place] = depth
        return sorted(sorted(depths, key=depths.__getitem__)[:_MOST_COLUMNS])

    def cells(self, row: int) -> np.ndarray:
        return self._cells[row] if row in self._cells else self.table.frame.iloc[[row]].to_numpy(object)[0]

    def filled(self, row: int) -> list[int]:
        """The columns of `numbers` in which a row has one."""
        return np.flatnonzero(~np.isnan(self.numbers[row])).tolist()

    def is_empty(self, row: int) -> bool:
        return all(map(is_blank, self.cells(row)))

    def is_under_empty_row(self, row: int) -> bool:
        rows = self.table.rows
        return self.is_empty(row - 1) or (self.table.is_file and rows[row] > rows[row - 1] + 1)

    def is_set_apart(self, row: int) -> bool:
        """By an empty row above, or by lacking the first cell, which all rows above have."""
        lacks_id = is_blank(self.cells(row)[0]) and self.table.series(0).iloc[:row].notna().all()
        return bool(lacks_id or self.is_under_empty_row(row))
