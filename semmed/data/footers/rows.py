"""Which rows are left out: those that were found, and those that the option `footer` states."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import whole
from semmed.data.footers.search import Search
from semmed.data.footers.sheet import Sheet, is_blank
from semmed.data.formatted import loose_numbers
from semmed.data.table import Table
from semmed.errors import DataError, listing, warn

_SETTLE = "Delete the rows that are no cases, or set `footer` to their number at the end; 0 keeps all."


def summary_rows(table: Table, places: Sequence[int]) -> list[int]:
    """With the notes and empty rows around the last. Only the numbers in the columns at `places` count."""
    if len(table.frame) < 4:
        return []
    sheet = Sheet(table, places)
    if not sheet.places:
        return []
    with np.errstate(all="ignore"):  # extreme values are refused later, by name
        search = Search(sheet)
        found = search.run()
    _refuse_doubtful_heading(search)
    if not found:
        _warn_of_odd_end(sheet)
        return []
    sign = _sign(search)
    around = _around(search, sign) if found[-1] in sheet.last and found[-1] > sheet.n / 2 else []
    rows = listing((table.rows[row] for row in found), most=6)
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


def _sign(search: Search) -> str:
    """By what the user knows the rows that were found."""
    sheet = search.sheet
    if words := [search.words[row] for row in search.found if row in search.words]:
        cells = listing(dict.fromkeys(f"'{word.cell}'" for word in words), most=4)
        return f"{cells} in '{words[0].column}'"
    last = sheet.places[sheet.filled(search.found[0])[-1]]
    return f"sums, means or the like, as in '{sheet.table.header[last]}'"


def _refuse_doubtful_heading(search: Search) -> None:
    for row, word in search.words.items():
        is_left = row not in search.found and search.sheet.filled(row)
        if word.is_single and word.is_first and word.is_alone and is_left and not search.has_cases_below(row):
            raise DataError(
                f"Row {search.sheet.table.rows[row]} has '{word.cell}' in '{word.column}', but its numbers "
                f"do not summarize the rows above. {_SETTLE}"
            )


def _warn_of_odd_end(sheet: Sheet) -> None:
    """Of last rows that lack the number, such as an id, with which all other rows begin."""

    def lacks_number(row: int) -> bool:
        cell = sheet.cells(row)[0]
        return is_blank(cell) or (isinstance(cell, str) and not any(map(str.isdigit, cell)))

    rows = list(takewhile(lacks_number, reversed(sheet.last)))[::-1]
    counted = [row for row in rows if sheet.filled(row)]
    if not counted or len(rows) > sheet.n / 4:
        return
    if np.isnan(loose_numbers(sheet.table.series(0).iloc[: rows[0]], sheet.table.decimal)).any():
        return
    if sheet.is_under_empty_row(counted[0]) or not is_blank(sheet.cells(counted[0])[0]):
        size = sum(not sheet.is_empty(row) for row in rows)
        warn(
            f"From row {sheet.table.rows[counted[0]]} on, '{sheet.table.header[0]}' holds no number, but the "
            f"rows count as cases. If they are totals or notes, set footer={size}; if not, footer=0."
        )


def _around(search: Search, sign: str) -> list[int]:
    """The notes under the last summary, and the empty rows among and above the summaries."""
    sheet, last = search.sheet, search.found[-1]
    if unknown := [row for row in range(last + 1, sheet.n) if sheet.filled(row)]:
        rows = sheet.table.rows
        raise DataError(
            f"Row {rows[last]} is a summary of other rows ({sign}), and row {rows[unknown[0]]} under it "
            f"could be a case or not. {_SETTLE}"
        )
    start = last
    while start and (start - 1 in search.found or sheet.is_empty(start - 1)):
        start -= 1
    return list(range(start, sheet.n))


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
