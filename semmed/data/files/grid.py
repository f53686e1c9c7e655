"""From rows of cells, as a text file or a sheet has them, to a Table."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice

import numpy as np
import pandas as pd

from semmed.data import marks
from semmed.data.files.column_types import Grid, typed
from semmed.data.files.delimited import SPACES, Row
from semmed.data.files.header import MPLUS_MISSING, cell_name, header_place, stands_over_numbers, survey_rows
from semmed.data.footers.rows import summary_rows
from semmed.data.names import folded
from semmed.data.table import Table
from semmed.errors import DataError, listing, warn

_HEAD_ROWS = 100  # among which the header is looked for
_BATCH_CELLS = 200_000  # that are held singly at one time


@dataclass(frozen=True)
class Reading:
    """How to read one grid. `sep` is None for a sheet."""

    source: str
    sep: str | None
    header: int | None  # the number of rows above the names; False if there are no names, None to search
    decimal: str | None
    na_values: object
    wanted: Collection[str]  # the model's columns, by which the header is known
    names: list[str] | None = None
    ids: Collection[str] = ()  # the columns whose values are names
    footer: int | None = None

    @property
    def is_nameless(self) -> bool:
        return self.header is False or (self.names is not None and self.header is None)


def filled(rows: Iterator[Row]) -> Iterator[Row]:
    """The rows that have any cell that is not blank."""
    return (row for row in rows if any(cell != "" and not str(cell).isspace() for cell in row[1]))


def _without_last(rows: Iterator[Row], count: int) -> Iterator[Row]:
    """All but the last `count` rows, with no more than those held in memory."""
    held = deque(islice(rows, count))
    for row in rows:
        held.append(row)
        yield held.popleft()


def to_table(rows: Iterator[Row], reading: Reading) -> Table:
    """Find the names and the cases among the rows, read each column, and leave out totals."""
    grid = _grid(rows, reading)
    marks.check(reading.na_values, grid.names, lambda place: map(str, grid.cells(place)), {})
    table = _table(grid, reading)
    summaries = [] if reading.footer == 0 else summary_rows(table, range(len(table.header)))
    if not summaries:
        return table
    # Their words and decimals must not decide how the cases are read.
    return replace(_table(grid.without(summaries), reading), summary_rows=tuple(summaries))


def _grid(rows: Iterator[Row], reading: Reading) -> Grid:
    """The names and the cases among the rows, by column. Empty rows and a stated footer are left out."""
    rows = filled(rows)
    if reading.footer:
        rows = _without_last(rows, reading.footer)
    if reading.header:
        n_above = reading.header
        rows = (row for row in rows if row[0] > n_above)
    head = list(islice(rows, _HEAD_ROWS))
    if not head:
        raise DataError(
            f"'{reading.source}' holds no table. Check the file, and `header` or `footer` if you set one."
        )
    names, first_cases = _split_head(head, reading)
    if not first_cases:
        raise DataError(
            f"'{reading.source}' has column names but no rows below them. Check the file and `header`."
        )
    cases: Iterator[Row] = chain(first_cases, rows)
    if reading.names is None:
        names = _with_row_names(names, first_cases, reading)
    else:
        names = reading.names
        cases = _whole_cases(cases, first_cases, len(names), reading)
    row_numbers, columns = _columns(cases, len(names), reading)
    names = [name or f"column {place}" for place, name in enumerate(names, 1)]
    return Grid(names, columns, row_numbers, reading.sep)


def _split_head(head: list[Row], reading: Reading) -> tuple[list[str], list[Row]]:
    """The column names, and those of the first rows that are cases."""
    if not reading.is_nameless:
        place = header_place(head, reading.source, reading.wanted) if reading.header is None else 0
        _, header = head[place]
        names = [cell_name(cell) for cell in header]
        below = head[place + 1 :]
        return names, below[survey_rows(names, [cells for _, cells in below]) :]
    if not reading.names:
        _, first_case = head[0]
        return [f"V{number}" for number in range(1, len(first_case) + 1)], head
    if reading.header is None:
        return reading.names, _without_repeated_names(reading.names, head, reading.source)
    return reading.names, head


def _table(grid: Grid, reading: Reading) -> Table:
    implied_marks = [MPLUS_MISSING] if reading.is_nameless else []
    column_marks = [marks.of_column(reading.na_values, name) + implied_marks for name in grid.names]
    frame = typed(grid, column_marks, reading.decimal, reading.ids)
    return Table(frame, pd.Index(grid.rows), reading.na_values, reading.decimal, is_file=True)


def _without_repeated_names(names: list[str], head: list[Row], source: str) -> list[Row]:
    """Drop a first row that repeats the given `names`, and refuse one that holds other names."""
    number, first = head[0]
    if list(map(folded, first)) == list(map(folded, names)):
        return head[1:]
    if stands_over_numbers(first, [cells for _, cells in head[1:]]):
        raise DataError(
            f"'{source}', row {number} holds words, where `names` expects data. To replace the file's own "
            "names, set `header` to the number of rows above them (0 for none); else leave `names` out."
        )
    return head


def _whole_cases(rows: Iterator[Row], head: list[Row], width: int, reading: Reading) -> Iterator[Row]:
    """A row for each case, with a cell for each of the `width` given names.

    Mplus lets a case run over lines. `head` repeats the first of the `rows`, and shows how many lines a case
    takes.
    """
    widths = [len(cells) for _, cells in head]
    n_used_columns = max(i + 1 for _, cells in head for i, cell in enumerate(cells) if str(cell).strip())
    if n_used_columns <= width <= max(widths):
        yield from rows
        return
    running_widths = list(accumulate(widths))
    lines_per_case = running_widths.index(width) + 1 if width in running_widths else 0
    widths_in_case = widths[:lines_per_case]
    # Lines of one length could as well be whole cases, for which too many names were given.
    if reading.sep != SPACES or len(set(widths_in_case)) < 2:
        raise DataError(
            f"`names` has {width} names, but '{reading.source}' has {n_used_columns} columns. Give one name "
            "for each column, or set `sep`."
        )
    for lines in _batches(rows, lines_per_case):
        number, _ = lines[0]
        if [len(cells) for _, cells in lines] != widths_in_case:
            raise DataError(
                f"'{reading.source}', row {number}: the lines of this case do not hold one cell for each "
                f"of the {width} `names`, as those of the first do. Correct them."
            )
        yield number, [cell for _, cells in lines for cell in cells]


def _batches(rows: Iterator[Row], size: int) -> Iterator[list[Row]]:
    while True:
        batch = list(islice(rows, size))
        if not batch:
            return
        yield batch


def _with_row_names(names: list[str], first_cases: list[Row], reading: Reading) -> list[str]:
    """The names, with an empty one in front for row names, which R writes without a header cell."""
    rows = [cells for _, cells in first_cases]
    have_one_more_cell = all(len(cells) == len(names) + 1 for cells in rows)
    if not have_one_more_cell or not any(cells[-1].strip() for cells in rows):
        return names
    if len({cells[0] for cells in rows}) < len(rows):  # row names all differ
        return names
    if reading.sep == "," and not any("." in cell for cells in rows for cell in cells):
        warn(
            f"Each row of '{reading.source}' has one cell more than the header, so the first was taken for a "
            "row name. If a decimal comma splits a number instead, save the file with semicolons."
        )
    return ["", *names]


def _columns(rows: Iterator[Row], width: int, reading: Reading) -> tuple[np.ndarray, list[list]]:
    """The rows' numbers, and each of the `width` columns in parts, as `Grid` holds them.

    Joined text takes a tenth of the memory of its cells. A row with values beyond the last column is refused.
    A short one is padded, with a warning; but where spaces separate the cells it is refused, since any cell
    could be the absent one.
    """
    numbers: list[int] = []
    short_rows: list[int] = []
    columns: list[list] = [[] for _ in range(width)]
    for batch in _batches(rows, _BATCH_CELLS // width + 1):
        for number, cells in batch:
            numbers.append(number)
            if len(cells) == width:
                continue
            if "".join(map(str, cells[width:])).strip() or reading.sep == SPACES:
                raise DataError(
                    f"'{reading.source}', row {number}: {len(cells)} cells stand under {width} column names. "
                    "Correct the row (quote cells that hold the separator), or set `sep` or `header`."
                )
            if len(cells) < width:
                short_rows.append(number)
            cells[:] = (cells + [""] * width)[:width]
        batch_columns = zip(*(cells for _, cells in batch), strict=True)
        for parts, part in zip(columns, batch_columns, strict=True):
            parts.append("\0".join(part) if reading.sep else part)
    if short_rows:
        warn(
            f"In '{reading.source}', {len(short_rows)} rows have fewer cells than the header (row "
            f"{listing(short_rows, most=5)}). Their last columns were read as missing; check that this is "
            "right."
        )
    return np.array(numbers), columns
