"""A Table as a Word table in APA style: three rules, headers that repeat, and columns that fit the page."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from docx.document import Document
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Pt
from docx.table import Table as WordTable
from docx.table import _Cell

from semmed.present.report.word_text import WIDTH, element, write
from semmed.present.report.wording import safe
from semmed.present.text.blocks import Table

_MARGIN = 3  # points on each side of a cell
_PADDING = 2 * _MARGIN + 1
_LONGEST_WORD = 10.0  # ems; a longer name is broken
_KEPT_WHOLE = 20  # rows; a longer table may run over a page's end
_SYMBOLS = re.compile(r"\b(SE|SD|df|[FNRptz])(?![A-Za-z])")
_MINUS = re.compile(r"(^|(?<=\de))-(?=[.\d]|inf)")  # before a number or its exponent
_HEADERS = (
    *("SE", "Boot SE", "MC SE", "SD", "SD of draws", "df", "df difference", "F's second df"),
    *("F", "F or χ²", "N", "R² change", "p", "t", "z", "t or z"),
)


def _ems(text: str) -> float:
    """The width in a broad typeface, so that no number breaks where Times is not installed."""

    def of_letter(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "→mwMW%@":
            return 1.0
        if letter in " .,:il":
            return 0.33
        return 0.84 if letter.isupper() or letter in "-<=~" else 0.64

    return sum(of_letter(letter) for letter in text if not unicodedata.combining(letter))


def _needs(table: Table, size: float) -> tuple[list[float], list[float]]:
    """Each column's width in points: if its text wraps, and if none does."""
    wrapped = []
    unwrapped = []
    for place, header in enumerate(table.header):
        texts = [header, *(row[place] for row in table.rows)]
        longest_word = max(_ems(word) for text in texts for word in text.split() or [""])
        whole = size * max(map(_ems, texts)) + _PADDING
        floor = 0 if table.is_number[place] else min(whole, 7 * size)  # text is not squeezed to a word a line
        wrapped.append(max(size * min(longest_word, _LONGEST_WORD) + _PADDING, floor))
        unwrapped.append(whole)
    return wrapped, unwrapped


def _widths(table: Table) -> tuple[float, list[float]]:
    """The size of the type, and widths that fill the page."""
    size = next((size for size in (10, 9) if sum(_needs(table, size)[0]) <= WIDTH), 8)
    least, most = _needs(table, size)
    if sum(most) <= WIDTH:
        return size, [width + (WIDTH - sum(most)) / len(most) for width in most]
    # Each column gets the same share of what it would need beyond its least width.
    share = (WIDTH - sum(least)) / max(sum(most) - sum(least), 1)
    return size, [low + share * (high - low) for low, high in zip(least, most, strict=True)]


def pieces(table: Table) -> Iterator[Table]:
    """A table too wide for the smallest type is cut up. Each piece has the columns that name the rows."""
    widths, _ = _needs(table, 8)
    n_naming = table.header.index("Estimate") if "Estimate" in table.header[1:] else 1
    if sum(widths[:n_naming]) >= 0.6 * WIDTH:
        n_naming = 1
    columns_by_piece = [list(range(n_naming))]
    for place in range(n_naming, len(widths)):
        if sum(widths[column] for column in (*columns_by_piece[-1], place)) > WIDTH:
            columns_by_piece.append(list(range(n_naming)))
        columns_by_piece[-1].append(place)
    for columns in columns_by_piece:
        yield replace(
            table,
            header=[table.header[column] for column in columns],
            is_number=[table.is_number[column] for column in columns],
            rows=[[row[column] for column in columns] for row in table.rows],
        )


def limits_at(table: Table) -> int | None:
    """The column of an interval's lower limit."""
    for place, (header, following) in enumerate(pairwise(table.header)):
        if header.endswith("% lower") and following == "Upper":
            return place
    return None


def _header_rows(table: Table) -> list[list[str]]:
    """One row, with symbols in italics; or two, where "95% CI" spans LL and UL."""
    # A probe column that is named like a symbol stands before the estimates, and stays upright.
    first_number = table.header.index("Estimate") if "Estimate" in table.header else 0
    top = [
        _SYMBOLS.sub(r"<i>\1</i>", safe(text)) if text in _HEADERS and place >= first_number else safe(text)
        for place, text in enumerate(table.header)
    ]
    lower = limits_at(table)
    if lower is None:
        return [top]
    beneath = [""] * len(top)
    beneath[lower : lower + 2] = ["<i>LL</i>", "<i>UL</i>"]
    top[lower : lower + 2] = [table.header[lower].replace("lower", "CI"), ""]
    return [top, beneath]


def _body_rows(table: Table) -> list[list[str]]:
    def cell(text: str, is_number: bool) -> str:
        return safe(_MINUS.sub("−", text) if is_number else text)

    return [list(map(cell, row, table.is_number)) for row in table.rows]


def _empty_grid(document: Document, widths: list[float]) -> WordTable:
    grid = document.add_table(0, len(widths))
    grid.autofit = False
    margins = element("tblCellMar")
    margins.extend(element(side, w=20 * _MARGIN, type="dxa") for side in ("left", "right"))
    grid._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Pt(width)
    return grid


def _rule(cell: _Cell, above: bool, below: bool) -> None:
    sides = [side for side, is_ruled in (("top", above), ("bottom", below)) if is_ruled]
    if sides:
        borders = element("tcBorders")
        borders.extend(element(side, val="single", sz=6, space=0, color="000000") for side in sides)
        cell._tc.get_or_add_tcPr().append(borders)


def add_table(document: Document, table: Table) -> None:
    """Add a table that fits the page, with rules above and below its header and below its last row."""
    heads = _header_rows(table)
    body = _body_rows(table)
    lower = limits_at(table)
    if lower is not None:  # the widths are those of the short headers
        table = replace(table, header=[*table.header[:lower], "LL", "UL", *table.header[lower + 2 :]])
    size, widths = _widths(table)
    grid = _empty_grid(document, widths)
    style = document.styles["Table Text"].style_id
    last = len(heads) + len(body) - 1
    for number, texts in enumerate([*heads, *body]):
        row = grid.add_row()
        properties = row._tr.get_or_add_trPr()
        properties.append(element("cantSplit"))
        if number < len(heads):
            properties.append(element("tblHeader"))
        cells = dict(enumerate(row.cells))
        if number == 0 and lower is not None:
            cells[lower] = cells[lower].merge(cells.pop(lower + 1))
        # A short table stays on one page. A long one leaves no row alone at either end.
        stays_with_next = len(body) <= _KEPT_WHOLE or number <= len(heads) or number >= last - 1
        for place, cell in cells.items():
            is_spanner = number == 0 and place == lower
            paragraph = write(cell.paragraphs[0], texts[place], None if size == 10 else size)
            paragraph._p.style = style  # by its id, as looking up a name for each cell is slow
            if table.is_number[place]:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if is_spanner else WD_ALIGN_PARAGRAPH.RIGHT
            if stays_with_next:
                paragraph.paragraph_format.keep_with_next = True
            _rule(cell, above=number == 0, below=is_spanner or number in (len(heads) - 1, last))
