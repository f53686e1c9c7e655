"""Which rows are left out: the summaries that the search finds, and those that the option `footer` states."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from semmed.arguments import whole
from semmed.data.footers.search import Search
from semmed.data.footers.sheet import Sheet, is_blank
from semmed.data.formatted import loose_numbers
from semmed.data.table import Table
from semmed.errors import DataError, listing, warn

_SETTLE = "Delete the rows that are no cases, or set `footer` to their number at the end; 0 keeps all."
_LEAST_ROWS = 4  # of a table that is searched


def summary_rows(table: Table, places: Sequence[int]) -> list[int]:
    """The places of the summaries, and of the notes and empty rows around the last. It warns of them.

    Only the numbers in the columns at `places` count.
    """
    if len(table.frame) < _LEAST_ROWS:
        return []
    sheet = Sheet(table, places)
    if not sheet.places:
        return []
    with np.errstate(all="ignore"):  # extreme values are refused later, by name
        search = Search(sheet)
        summaries = search.run()
    _refuse_doubtful_heading(search)
    if not summaries:
        _warn_of_odd_end(sheet)
        return []
    evidence = _evidence(search)
    ends_table = summaries[-1] in sheet.last_rows and summaries[-1] > sheet.n_rows / 2
    footer = _whole_footer(search, evidence) if ends_table else []
    rows = listing((table.rows[row] for row in summaries), most=6)
    if len(summaries) == 1:
        warn(
            f"Row {rows} is a summary of other rows ({evidence}), and was left out. If it is a case, set "
            "footer=0."
        )
    else:
        warn(
            f"Rows {rows} are summaries of other rows ({evidence}), and were left out. To keep them, set "
            "footer=0."
        )
    return sorted({*summaries, *footer})


def _evidence(search: Search) -> str:
    """A phrase by which the user knows the summaries: their words, or else a column with their numbers."""
    words = [search.words[row] for row in search.summaries if row in search.words]
    if words:
        cells = listing(dict.fromkeys(f"'{word.cell}'" for word in words), most=4)
        return f"{cells} in '{words[0].column}'"
    sheet = search.sheet
    last_column = sheet.filled_columns(search.summaries[0])[-1]
    return f"sums, means or the like, as in '{sheet.table.header[sheet.places[last_column]]}'"


def _refuse_doubtful_heading(search: Search) -> None:
    """Refuse a last row that is headed "Total" or the like, but was not taken for a summary."""
    for row, word in search.words.items():
        is_heading = word.is_single and word.is_first and word.is_alone
        counts_as_case = row not in search.summaries and search.sheet.filled_columns(row)
        if is_heading and counts_as_case and not search.has_cases_below(row):
            raise DataError(
                f"Row {search.sheet.table.rows[row]} has '{word.cell}' in '{word.column}', but its numbers "
                f"do not summarize the rows above. {_SETTLE}"
            )


def _warn_of_odd_end(sheet: Sheet) -> None:
    """Warn of last rows that lack the number, such as an id, with which all other rows begin."""

    def lacks_number(row: int) -> bool:
        cell = sheet.cells(row)[0]
        return is_blank(cell) or (isinstance(cell, str) and not any(map(str.isdigit, cell)))

    table = sheet.table
    odd_rows = sorted(takewhile(lacks_number, reversed(sheet.last_rows)))
    odd_cases = [row for row in odd_rows if sheet.filled_columns(row)]
    if not odd_cases or len(odd_rows) > sheet.n_rows / 4:
        return
    ids_above = loose_numbers(table.series(0).iloc[: odd_rows[0]], table.decimal)
    if np.isnan(ids_above).any():
        return
    first = odd_cases[0]
    if sheet.is_under_empty_row(first) or not is_blank(sheet.cells(first)[0]):
        size = sum(not sheet.is_empty(row) for row in odd_rows)
        warn(
            f"From row {table.rows[first]} on, '{table.header[0]}' holds no number, but the "
            f"rows count as cases. If they are totals or notes, set footer={size}; if not, footer=0."
        )


def _whole_footer(search: Search, evidence: str) -> list[int]:
    """The last summaries, with the notes under them and the empty rows among and above them."""
    sheet = search.sheet
    last = search.summaries[-1]
    for row in range(last + 1, sheet.n_rows):
        if sheet.filled_columns(row):
            raise DataError(
                f"Row {sheet.table.rows[last]} is a summary of other rows ({evidence}), and row "
                f"{sheet.table.rows[row]} under it could be a case or not. {_SETTLE}"
            )
    start = last
    while start > 0 and (start - 1 in search.summaries or sheet.is_empty(start - 1)):
        start -= 1
    return list(range(start, sheet.n_rows))


def stated_rows(frame: pd.DataFrame, footer: object) -> list[int]:
    """The places of the last `footer` rows that are not empty, and of the empty ones around them."""
    count = stated_count(footer)
    if count == 0:
        return []
    is_empty = frame.isna() | frame.astype(object).eq("")
    filled = np.flatnonzero(~is_empty.all(axis=1).to_numpy(bool))
    if count >= len(filled):
        raise DataError(
            f"`footer` is {count}, which leaves none of the {len(filled)} rows. Give a smaller number."
        )
    last_case = filled[-count - 1]
    return list(range(last_case + 1, len(frame)))


def stated_count(footer: object) -> int:
    """The option `footer` as a checked number of rows."""
    return 0 if footer is None or footer is False else whole("footer", footer, 0)
