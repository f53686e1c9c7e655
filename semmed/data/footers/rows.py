"""Which rows are left out: those that were found, and those that the option `footer` states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import whole
from semmed.data.footers.search import N_FIRST, N_LAST, Search, is_blank
from semmed.data.table import Table
from semmed.errors import DataError, listing, quoted, warn


def summary_rows(table: Table, places: Sequence[int]) -> list[int]:
    """With the notes and empty rows around the last. Only the numbers in the columns at `places` count."""
    if len(table.frame) < 4 or not places:
        return []
    search = Search(table, places)
    with np.errstate(all="ignore"):  # extreme values are refused later, by name
        found = search.summaries()
    if not found:
        return []
    words = [search.words[row] for row in found if row in search.words]
    if words:
        sign = f"{quoted(dict.fromkeys(word.cell for word in words))} in '{words[0].column}'"
    else:
        sign = f"the sums or means of {quoted(table.header[place] for place in search.filled(found[0]))}"
    rows = listing((table.rows[row] for row in found), most=6)
    around = _around(search, found[-1], sign) if found[-1] >= max(search.n - N_LAST, N_FIRST) else []
    if len(found) == 1:
        warn(
            f"Row {rows} is a summary of other rows ({sign}), and was left out. If it is a case, set "
            "footer=0."
        )
    else:
        warn(
            f"Rows {rows} are summaries of other rows ({sign}), and were left out. To keep them, set "
            "footer=0."
        )
    return sorted({*found, *around})


def _around(search: Search, last: int, sign: str) -> list[int]:
    """The notes under the last summary, and the empty rows among and above the summaries."""
    below, rows = range(last + 1, search.n), search.table.rows
    if unknown := [row for row in below if search.filled(row)]:
        raise DataError(
            f"Row {rows[last]} is a summary of other rows ({sign}), and row {rows[unknown[0]]} under it "
            "could be a case or not. Set `footer` to the number of rows at the end that are no cases, or "
            "delete them."
        )
    start = last
    while start and (start - 1 in search.found or all(map(is_blank, search.cells(start - 1)))):
        start -= 1
    return list(range(start, search.n))


def stated_rows(frame: pd.DataFrame, footer: Any) -> list[int]:
    """The places of the last `footer` rows that are not empty, and of the empty ones around them."""
    if not (count := stated_count(footer)):
        return []
    is_empty = frame.isna() | frame.astype(object).eq("")
    filled = np.flatnonzero(~is_empty.all(axis=1).to_numpy(bool))
    if count >= len(filled):
        raise DataError(
            f"`footer` is {count}, which leaves none of the {len(filled)} rows. Give a smaller number."
        )
    return list(range(filled[-count - 1] + 1, len(frame)))


def stated_count(footer: Any) -> int:
    return 0 if footer is None or footer is False else whole("footer", footer, 0)
