"""From delimited text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, islice, pairwise

from semmed.errors import DataError, OptionError

Row = tuple[int, list]
"""A row's number in the file, counted from 1, and its cells."""

SPACES = " "
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_SPELLED = {"\\t": "\t", "tab": "\t", "space": SPACES, "whitespace": SPACES, "\\s+": SPACES}
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\n]+)')
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t| ])"(?:[^"]++|"")*+"(?![^\n,;\t| ])')


def split_rows(text: str, sep: str | None, source: str) -> tuple[Iterator[Row], str]:
    """The rows of the text, and the separator that was used."""
    if stated := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        text, sep = text[stated.end() - 1 :], sep or stated[1]
    sep = _guess(text) if sep is None else _SPELLED.get(str(sep), sep)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n\r':
        raise OptionError(f"`sep` cannot be {sep!r}. Give one character, 'tab' or 'space'.")
    return _rows(text, sep, source), sep


def is_import_row(cells: list) -> bool:
    """Whether this is the row of codes that Qualtrics writes below the questions."""
    return any(str(cell).lstrip().startswith(('{"ImportId"', "{'ImportId'")) for cell in cells)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _records(text: str, sep: str) -> Iterator[Row]:
    if sep == SPACES:
        for number, line in enumerate(_lines(text), 1):
            yield number, [plain or quoted.replace('""', '"') for quoted, plain in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(_lines(text), delimiter=sep, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, cells
        number = reader.line_num + 1


def _rows(text: str, sep: str, source: str) -> Iterator[Row]:
    quotes = '"' in text
    number = width = 0
    try:
        for number, cells in _records(text, sep):
            runs_on = quotes and width > 1 and "\n" in "".join(cells) and _swallows_rows(cells, sep, width)
            if runs_on and number != _questions_row(text, sep):
                raise csv.Error
            width = len(cells) or width
            yield number, cells
    except csv.Error:
        raise DataError(
            f"'{source}', near row {max(number, 1)}: a quotation mark opens a cell that runs over the rows "
            "below it. Close or remove the mark."
        ) from None


def _questions_row(text: str, sep: str) -> int | None:
    """The number of the row with Qualtrics' questions, whose lines may look like anything."""
    for (number, cells), (_, below) in pairwise(islice(_records(text, sep), 6)):
        if len(cells) == len(below) and (is_import_row(below) or cells[:1] == ["ResponseID"]):
            return number
    return None


def _swallows_rows(cells: list[str], sep: str, width: int) -> bool:
    """Whether a quoted cell holds what looks like further rows of the table."""
    for place, cell in enumerate(cells):
        _, *lines = cell.split("\n")
        whole = any(line.count(sep) == width - 1 and re.search(r"\d", line) for line in lines)
        if whole or (
            lines and place and lines[-1].count(sep) == place and re.search(rf"\d\{sep}", lines[-1])
        ):
            return True
    return False


def _guess(text: str) -> str:
    """The separator under which the longest run of rows, the header among them, has one width."""
    unbroken = _QUOTED_CELL.sub(lambda cell: '"text"' if "\n" in cell[0] else cell[0], text[:2_000_000])
    start = "".join(islice(_lines(unbroken), 300))

    def run(sep: str) -> int:
        try:
            rows = [cells for _, cells in _records(start, sep) if "".join(cells).strip()]
        except csv.Error:
            return 0
        if not rows or (sep == SPACES and sum(row[0][-1:] in ",;|" for row in rows) > len(rows) / 2):
            return 0
        width = Counter(map(len, rows)).most_common(1)[0][0]
        least = max(2, width - 1) if sep == SPACES else 2
        fits = (width > 1 and least <= len(row) <= width + (sep != SPACES) * width for row in rows)
        return max((len(list(group)) for fit, group in groupby(fits) if fit), default=0)

    runs = {sep: run(sep) for sep in _CANDIDATES}
    return max(runs, key=runs.__getitem__) if any(runs.values()) else "\t"
