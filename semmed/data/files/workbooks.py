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

_XLSX_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]+)(\d+)"[^<>/]*>')
_ODS_ITEM = re.compile(rb"<table:table-(row|cell)\b([^<>]*)>")
_ODS_REPEAT = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')


def sheet_rows(raw: bytes, sheet: str | int | None, source: str, wanted: Collection[str]) -> Iterator[Row]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if raw.startswith(b"PK"):
        _check_size(raw, source)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = book.sheet_names

    def rows(name: str, most: int | None = None) -> list[list]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=most)

    if sheet is None:
        shown = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible] or names
        sheet = shown[0] if len(shown) == 1 else _data_sheet({n: rows(n, 200) for n in shown}, source, wanted)
    elif sheet not in names:
        if not (str(sheet).isdecimal() and int(sheet) < len(names)):
            raise DataError(f"'{source}' has no `sheet` {sheet!r}. {suggestion(sheet, names)}")
        sheet = names[int(sheet)]
    return enumerate(rows(str(sheet)), 1)


def _data_sheet(heads: dict[str, list[list]], source: str, wanted: Collection[str]) -> str:
    keys = {folded(name) for name in wanted}
    tables = [name for name, rows in heads.items() if sum(any(map(is_number, row)) for row in rows) > 1]
    if len(tables) > 1 and keys:
        tables = [
            n for n in tables if any(keys <= {folded(cell) for cell in row} for row in heads[n])
        ] or tables
    if len(tables) != 1:
        raise DataError(f"'{source}' has the sheets {quoted(tables or heads)}. Choose one with `sheet`.")
    return tables[0]


def _check_size(raw: bytes, source: str) -> None:
    """A sheet is unpacked as a full rectangle, so one far cell in a tiny file can exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        limits.WORKBOOK_BYTES.check(sum(part.file_size for part in archive.infolist()), f"'{source}': ")
        for name in archive.namelist():
            if name == "content.xml" or (name.endswith(".xml") and "sheet" in name.lower()):
                extent = _ods_extent if name == "content.xml" else _xlsx_extent
                limits.WORKBOOK_CELLS.check(extent(archive.read(name)), f"'{source}': ")


def _xlsx_extent(xml: bytes) -> int:
    rows, letters = 0, set()
    for match in _XLSX_CELL.finditer(xml):
        rows = max(rows, int(match[2]))
        letters.add(match[1])
    columns = (sum((letter - 64) * 26**i for i, letter in enumerate(reversed(word))) for word in letters)
    return rows * max(columns, default=0)


def _ods_extent(xml: bytes) -> int:
    extent = 0
    for table in xml.split(b"</table:table>"):
        row = column = rows = columns = 0
        for item in _ODS_ITEM.finditer(table):
            repeat = int(found[1]) if (found := _ODS_REPEAT.search(item[2])) else 1
            row, column = (row + repeat, 0) if item[1] == b"row" else (row, column + repeat)
            if b"value-type" in item[2]:
                rows, columns = row, max(columns, column)
        extent += rows * columns
    return extent
