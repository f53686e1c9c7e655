"""A Table as a Word table in APA style: three rules, headers that repeat, and columns that fit the page."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Pt

from semmed.present.report.word_text import WIDTH, element, write
from semmed.present.report.wording import safe
from semmed.present.text.blocks import Table

_MARGIN = 3  # points on each side of a cell
_PADDING = 2 * _MARGIN + 1
_LONGEST_WORD = 10.0  # ems; a longer name is broken
_KEPT_WHOLE = 20  # rows; a longer table may run over a page's end
_SYMBOLS = re.compile(r"\b(SE|SD|df|[FNRptz])(?![A-Za-z])")
_HEADERS = (
    *("SE", "Boot SE", "MC SE", "SD", "SD of draws", "df", "df difference", "F's second df"),
    *("F", "F or χ²", "N", "R² change", "p", "t", "z", "t or z"),
)


def _ems(text: str) -> float:
    """The width in a broad typeface, so that no number breaks where Times is not installed."""

    def one(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "→mwMW%@":
            return 1.0
        return 0.33 if letter in " .,:il" else 0.84 if letter.isupper() or letter in "-<=~" else 0.64

    return sum(one(letter) for letter in text if not unicodedata.combining(letter))


def _needs(table: Table, size: float) -> tuple[list[float], list[float]]:
    """Each column's width in points: if its text wraps, and if none does."""
    least, most = [], []
    for place, header in enumerate(table.header):
        texts = [header, *(row[place] for row in table.rows)]
        longest = max(_ems(word) for text in texts for word in text.split() or [""])
        most.append(size * max(map(_ems, texts)) + _PADDING)
        floor = 0 if table.is_number[place] else min(most[-1], 7 * size)
        least.append(max(size * min(longest, _LONGEST_WORD) + _PADDING, floor))
    return least, most


def _widths(table: Table) -> tuple[float, list[float]]:
    """The size of the type, and widths that fill the page."""
    size = next((size for size in (10, 9) if sum(_needs(table, size)[0]) <= WIDTH), 8)
    least, most = _needs(table, size)
    if sum(most) <= WIDTH:
        return size, [own + (WIDTH - sum(most)) / len(most) for own in most]
    share = (WIDTH - sum(least)) / max(sum(most) - sum(least), 1)
    return size, [low + share * (high - low) for low, high in zip(least, most, strict=True)]


def pieces(table: Table) -> Iterator[Table]:
    """A table too wide for the smallest type is cut up. Each piece has the columns that name the rows."""
    least = _needs(table, 8)[0]
    named = table.header.index("Estimate") if "Estimate" in table.header[1:] else 1
    stub = list(range(named if sum(least[:named]) < 0.6 * WIDTH else 1))
    groups = [list(stub)]
    for place in range(len(stub), len(least)):
        if sum(least[own] for own in (*groups[-1], place)) > WIDTH:
            groups.append(list(stub))
        groups[-1].append(place)
    for own in groups:
        yield replace(
            table,
            header=[table.header[i] for i in own],
            is_number=[table.is_number[i] for i in own],
            rows=[[row[i] for i in own] for row in table.rows],
        )


def limits_at(table: Table) -> int | None:
    """The column of an interval's lower limit."""
    pairs = enumerate(zip(table.header, table.header[1:], strict=False))
    return next((i for i, (one, other) in pairs if one.endswith("% lower") and other == "Upper"), None)


def _rule(cell: Any, *sides: str) -> None:
    borders = element("tcBorders")
    borders.extend(element(side, val="single", sz=6, space=0, color="000000") for side in sides)
    cell._tc.get_or_add_tcPr().append(borders)


def add_table(document: Any, table: Table) -> None:
    # A probe column that is named like a symbol stands before the estimates, and stays upright.
    first = table.header.index("Estimate") if "Estimate" in table.header else 0
    heads = [
        [
            _SYMBOLS.sub(r"<i>\1</i>", safe(text)) if text in _HEADERS and place >= first else safe(text)
            for place, text in enumerate(table.header)
        ]
    ]
    if (lower := limits_at(table)) is not None:
        heads.append([""] * lower + ["<i>LL</i>", "<i>UL</i>"] + [""] * (len(table.header) - lower - 2))
        heads[0][lower : lower + 2] = [table.header[lower].replace("lower", "CI"), ""]
        table = replace(table, header=[*table.header[:lower], "LL", "UL", *table.header[lower + 2 :]])
    body = [
        [
            safe(re.sub(r"(^|(?<=\de))-(?=[.\d]|inf)", "−", text) if is_number else text)
            for text, is_number in zip(row, table.is_number, strict=True)
        ]
        for row in table.rows
    ]
    size, widths = _widths(table)
    grid, style = document.add_table(0, len(widths)), document.styles["Table Text"].style_id
    grid.autofit = False
    margins = element("tblCellMar")
    margins.extend(element(side, w=20 * _MARGIN, type="dxa") for side in ("left", "right"))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    last = len(heads) + len(body) - 1
    for number, texts in enumerate([*heads, *body]):
        row, is_head = grid.add_row(), number < len(heads)
        row._tr.get_or_add_trPr().extend(map(element, ["cantSplit", *["tblHeader"] * is_head]))
        cells = dict(enumerate(row.cells))
        if number == 0 and lower is not None:
            cells[lower] = cells[lower].merge(cells.pop(lower + 1))
        for place, cell in cells.items():
            is_spanner = number == 0 and place == lower
            paragraph = write(cell.paragraphs[0], texts[place], None if size == 10 else size)
            paragraph._p.style = style  # by its id, as looking up a name for each cell is slow
            if table.is_number[place]:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if is_spanner else WD_ALIGN_PARAGRAPH.RIGHT
            if len(body) <= _KEPT_WHOLE or number <= len(heads) or number >= last - 1:
                paragraph.paragraph_format.keep_with_next = True
            sides = ["top"] * (number == 0) + ["bottom"] * (is_spanner or number in (len(heads) - 1, last))
            if sides:
                _rule(cell, *sides)
