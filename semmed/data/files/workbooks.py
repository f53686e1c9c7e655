"""From a spreadsheet file to the rows of one sheet."""

import io
import re
import zipfile
from collections.abc import Collection, Iterator

from semmed import limits
from semmed.data.cells import is_number
from semmed.data.files.delimited import Row
from semmed.data.names import folded
from semmed.errors import DataError, quoted, suggestion

# The opening tag of a cell that is not empty, with its column and row, as in <c r="B7">.
_XLSX_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="(?P<column>[A-Z]+)(?P<row>\d+)"[^<>/]*>')
# The opening tag of a row or a cell, and the attribute by which it stands for many that are alike.
_ODS_ITEM = re.compile(rb"<table:table-(?P<kind>row|cell)\b(?P<attributes>[^<>]*)>")
_ODS_REPEAT = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')
_HEAD_ROWS = 200  # of each sheet, from which the one with the data is chosen


def sheet_rows(raw: bytes, sheet: str | int | None, source: str, wanted: Collection[str]) -> Iterator[Row]:
    """The rows of `sheet`, a name or a place; without it, those of the visible sheet that has the data."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if raw.startswith(b"PK"):  # a zip archive
        _check_size(raw, source)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = book.sheet_names

    def rows(name: str, most: int | None = None) -> list[list]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=most)

    if sheet is None:
        visible = [about.name for about in book.sheets_metadata if about.visible == SheetVisibleEnum.Visible]
        choices = visible or names
        if len(choices) == 1:
            sheet = choices[0]
        else:
            sheet = _data_sheet({name: rows(name, _HEAD_ROWS) for name in choices}, source, wanted)
    elif sheet not in names:
        if not (str(sheet).isdecimal() and int(sheet) < len(names)):
            raise DataError(f"'{source}' has no `sheet` {sheet!r}. {suggestion(sheet, names)}")
        sheet = names[int(sheet)]
    return enumerate(rows(str(sheet)), 1)


def _data_sheet(heads: dict[str, list[list]], source: str, wanted: Collection[str]) -> str:
    """The one sheet that has several rows with numbers; of several such, that with the `wanted` columns.

    `heads` has the first rows of each sheet, by its name.
    """
    wanted_keys = {folded(name) for name in wanted}

    def names_all_wanted(row: list) -> bool:
        return wanted_keys <= {folded(cell) for cell in row}

    tables = [name for name, rows in heads.items() if sum(any(map(is_number, row)) for row in rows) > 1]
    if len(tables) > 1 and wanted_keys:
        tables = [name for name in tables if any(map(names_all_wanted, heads[name]))] or tables
    if len(tables) != 1:
        raise DataError(f"'{source}' has the sheets {quoted(tables or heads)}. Choose one with `sheet`.")
    return tables[0]


def _check_size(raw: bytes, source: str) -> None:
    """Refuse a workbook that would exhaust memory, as one far cell in a tiny file can.

    A sheet is unpacked as a full rectangle.
    """
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        limits.WORKBOOK_BYTES.check(sum(part.file_size for part in archive.infolist()), f"'{source}': ")
        for name in archive.namelist():
            if name == "content.xml" or (name.endswith(".xml") and "sheet" in name.lower()):
                extent = _ods_extent if name == "content.xml" else _xlsx_extent
                limits.WORKBOOK_CELLS.check(extent(archive.read(name)), f"'{source}': ")


def _xlsx_extent(xml: bytes) -> int:
    """The number of cells in the rectangle that holds a sheet's values."""
    n_rows = 0
    column_letters = set()
    for cell in _XLSX_CELL.finditer(xml):
        n_rows = max(n_rows, int(cell["row"]))
        column_letters.add(cell["column"])
    return n_rows * max(map(_column_number, column_letters), default=0)


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _ods_extent(xml: bytes) -> int:
    """The number of cells in the rectangles that hold the values of all sheets."""
    extent = 0
    for table in xml.split(b"</table:table>"):
        row = column = 0
        last_filled_row = last_filled_column = 0
        for item in _ODS_ITEM.finditer(table):
            repeat = _ODS_REPEAT.search(item["attributes"])
            count = int(repeat[1]) if repeat else 1
            if item["kind"] == b"row":
                row += count
                column = 0
            else:
                column += count
            if b"value-type" in item["attributes"]:
                last_filled_row = row
                last_filled_column = max(last_filled_column, column)
        extent += last_filled_row * last_filled_column
    return extent
