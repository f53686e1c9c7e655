"""From rows of cells, as a text file or a sheet has them, to a Table."""

from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, chain, islice
from typing import Any

import numpy as np
import pandas as pd

from semmed.data import marks
from semmed.data.files.column_types import Grid, typed
from semmed.data.files.delimited import SPACES, Row
from semmed.data.files.header import GAP, cell_name, header_place, stands_over_numbers, survey_rows
from semmed.data.footers.rows import summary_rows
from semmed.data.names import folded
from semmed.data.table import Table
from semmed.errors import DataError, listing, warn

_HEAD_ROWS = 100
_BATCH_CELLS = 200_000


@dataclass(frozen=True)
class Reading:
    """How to read one grid. `sep` is None for a sheet."""

    source: str
    sep: str | None
    header: int | None
    decimal: str | None
    na_values: Any
    wanted: Collection[str]
    names: list[str] | None = None
    ids: Collection[str] = ()  # the columns whose values are names
    footer: int | None = None

    @property
    def is_nameless(self) -> bool:
        return self.header is False or (self.names is not None and self.header is None)


def filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if any(cell != "" and not str(cell).isspace() for cell in row[1]))


def _without_last(rows: Iterator[Row], count: int) -> Iterator[Row]:
    held = deque(islice(rows, count))
    for row in rows:
        held.append(row)
        yield held.popleft()


def to_table(rows: Iterator[Row], reading: Reading) -> Table:
    rows = _without_last(filled(rows), reading.footer) if reading.footer else filled(rows)
    if reading.header:
        above = reading.header
        rows = (row for row in rows if row[0] > above)
    head = list(islice(rows, _HEAD_ROWS))
    if not head:
        raise DataError(
            f"'{reading.source}' holds no table. Check the file, and `header` or `footer` if you set one."
        )
    if reading.is_nameless:
        names, body = reading.names or [f"V{i}" for i in range(1, len(head[0][1]) + 1)], head
        if reading.names and reading.header is None:
            body = _without_own_names(reading.names, head, reading.source)
    else:
        place = header_place(head, reading.source, reading.wanted) if reading.header is None else 0
        names, body = [cell_name(cell) for cell in head[place][1]], head[place + 1 :]
        body = body[survey_rows(names, [cells for _, cells in body]) :]
    if not body:
        raise DataError(
            f"'{reading.source}' has column names but no rows below them. Check the file and `header`."
        )
    rows = chain(body, rows)
    if reading.names is None:
        names = _with_row_names(names, body, reading)
    else:
        names, rows = reading.names, _cases(rows, body, len(reading.names), reading)
    numbers, columns = _columns(rows, len(names), reading)
    names = [name or f"column {place}" for place, name in enumerate(names, 1)]
    grid = Grid(names, columns, numbers, reading.sep)
    marks.check(reading.na_values, names, lambda place: map(str, grid.cells(place)), {})
    table = _table(grid, reading)
    found = [] if reading.footer == 0 else summary_rows(table, range(len(table.header)))
    if not found:
        return table
    # Their words and decimals must not decide how the cases are read.
    return replace(_table(grid.without(found), reading), summary_rows=tuple(found))


def _table(grid: Grid, reading: Reading) -> Table:
    gap = [GAP] if reading.is_nameless else []
    missing = [marks.of_column(reading.na_values, name) + gap for name in grid.names]
    frame = typed(grid, missing, reading.decimal, reading.ids)
    return Table(frame, pd.Index(grid.rows), reading.na_values, reading.decimal, is_file=True)


def _without_own_names(names: list[str], head: list[Row], source: str) -> list[Row]:
    number, first = head[0]
    if list(map(folded, first)) == list(map(folded, names)):
        return head[1:]
    if stands_over_numbers(first, [cells for _, cells in head[1:]]):
        raise DataError(
            f"'{source}', row {number} holds words, where `names` expects data. To replace the file's own "
            "names, set `header` to the number of rows above them (0 for none); else leave `names` out."
        )
    return head


def _cases(rows: Iterator[Row], head: list[Row], width: int, reading: Reading) -> Iterator[Row]:
    """A row for each case, with a cell for each of the given names. Mplus lets a case run over lines."""
    widths = [len(cells) for _, cells in head]
    used = max(i + 1 for _, cells in head for i, cell in enumerate(cells) if str(cell).strip())
    if used <= width <= max(widths):
        yield from rows
        return
    lines = next((count for count, total in enumerate(accumulate(widths), 1) if total == width), 0)
    # Lines of one length could as well be whole cases, for which too many names were given.
    if reading.sep != SPACES or len(set(widths[:lines])) < 2:
        raise DataError(
            f"`names` has {width} names, but '{reading.source}' has {used} columns. Give one name for each "
            "column, or set `sep`."
        )
    while case := list(islice(rows, lines)):
        if [len(cells) for _, cells in case] != widths[:lines]:
            raise DataError(
                f"'{reading.source}', row {case[0][0]}: the lines of this case do not hold one cell for each "
                f"of the {width} `names`, as those of the first do. Correct them."
            )
        yield case[0][0], [cell for _, cells in case for cell in cells]


def _with_row_names(names: list[str], body: list[Row], reading: Reading) -> list[str]:
    """R writes row names without a header cell."""
    rows = [cells for _, cells in body]
    if any(len(cells) != len(names) + 1 for cells in rows) or not any(cells[-1].strip() for cells in rows):
        return names
    if len({cells[0] for cells in rows}) < len(rows):
        return names
    if reading.sep == "," and not any("." in cell for cells in rows for cell in cells):
        warn(
            f"Each row of '{reading.source}' has one cell more than the header, so the first was taken for a "
            "row name. If a decimal comma splits a number instead, save the file with semicolons."
        )
    return ["", *names]


def _columns(rows: Iterator[Row], width: int, reading: Reading) -> tuple[np.ndarray, list[list]]:
    """Row numbers and columns. Text is held joined, at a tenth of the memory of single cells."""
    numbers: list[int] = []
    short: list[int] = []
    columns: list[list] = [[] for _ in range(width)]
    while batch := list(islice(rows, _BATCH_CELLS // width + 1)):
        for number, cells in batch:
            numbers.append(number)
            if len(cells) == width:
                continue
            if "".join(map(str, cells[width:])).strip() or reading.sep == SPACES:
                raise DataError(
                    f"'{reading.source}', row {number}: {len(cells)} cells stand under {width} column names. "
                    "Correct the row (quote cells that hold the separator), or set `sep` or `header`."
                )
            short += [number] * (len(cells) < width)
            cells[:] = (cells + [""] * width)[:width]
        for parts, part in zip(columns, zip(*(cells for _, cells in batch), strict=True), strict=True):
            parts.append("\0".join(part) if reading.sep else part)
    if short:
        warn(
            f"In '{reading.source}', {len(short)} rows have fewer cells than the header (row "
            f"{listing(short, most=5)}). Their last columns were read as missing; check that this is right."
        )
    return np.array(numbers), columns
