"""From delimited text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, islice, pairwise

from semmed.errors import DataError, OptionError

Row = tuple[int, list]
"""A row's number in the file, counted from 1, and its cells."""

SPACES = " "  # as a separator, it means any run of spaces and tabs
_CANDIDATES = ("\t", ";", "|", ",", SPACES)  # of equals, the first is taken
_SPELLED = {"\\t": "\t", "tab": "\t", "space": SPACES, "whitespace": SPACES, "\\s+": SPACES}
_LINE = re.compile(r"[^\n]*\n|[^\n]+")  # with its end, if it has one
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)  # Excel's first line, such as sep=;
# A cell among spaces: in quotation marks (group 1), within which "" stands for one, or else bare (group 2).
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t\n]+)')
# A cell in quotation marks, with any of the separators or a line end on both sides.
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t| ])"(?:[^"]++|"")*+"(?![^\n,;\t| ])')
# The separator is guessed from the start of the text.
_SAMPLED_CHARACTERS = 2_000_000
_SAMPLED_LINES = 300


def split_rows(text: str, sep: str | None, source: str) -> tuple[Iterator[Row], str]:
    """The rows of the text, and the separator that was used."""
    sep_line = _SEP_LINE.match(text)
    if sep_line:
        sep = sep or sep_line[1]
        text = text[sep_line.end() - 1 :]  # its line end stays, so that the rows keep their numbers
    sep = _guessed_separator(text) if sep is None else _SPELLED.get(str(sep), sep)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n\r':
        raise OptionError(f"`sep` cannot be {sep!r}. Give one character, 'tab' or 'space'.")
    return _checked_rows(text, sep, source), sep


def is_import_row(cells: list) -> bool:
    """Whether this is the row of codes that Qualtrics writes below the questions."""
    return any(str(cell).lstrip().startswith(('{"ImportId"', "{'ImportId'")) for cell in cells)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _records(text: str, sep: str) -> Iterator[Row]:
    """Each row with the number of the line on which it begins. A quoted cell may run over lines."""
    if sep == SPACES:
        for number, line in enumerate(_lines(text), 1):
            yield number, [plain or quoted.replace('""', '"') for quoted, plain in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(_lines(text), delimiter=sep, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, cells
        number = reader.line_num + 1


def _checked_rows(text: str, sep: str, source: str) -> Iterator[Row]:
    """The rows of the text. A stray quotation mark, which would swallow some, is refused."""
    has_quotes = '"' in text
    number = 0
    width = 0  # of the last row that had cells
    try:
        for number, cells in _records(text, sep):
            spans_lines = has_quotes and width > 1 and "\n" in "".join(cells)
            if spans_lines and _swallows_rows(cells, sep, width) and number != _questions_row(text, sep):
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
    """Whether a quoted cell holds what looks like further rows of a table with `width` columns."""
    for place, cell in enumerate(cells):
        further_lines = cell.split("\n")[1:]
        if not further_lines:
            continue
        if any(line.count(sep) == width - 1 and re.search(r"\d", line) for line in further_lines):
            return True
        # The cell may end within a row, at a second stray mark in the same column.
        last_line = further_lines[-1]
        digit_before_sep = rf"\d\{sep}"
        if place > 0 and last_line.count(sep) == place and re.search(digit_before_sep, last_line):
            return True
    return False


def _guessed_separator(text: str) -> str:
    """The separator under which the longest run of rows, the header among them, has one width."""
    unbroken = _QUOTED_CELL.sub(_on_one_line, text[:_SAMPLED_CHARACTERS])
    start = "".join(islice(_lines(unbroken), _SAMPLED_LINES))
    runs = {sep: _longest_run(start, sep) for sep in _CANDIDATES}
    return max(runs, key=lambda sep: runs[sep]) if any(runs.values()) else "\t"


def _on_one_line(quoted_cell: re.Match[str]) -> str:
    return '"text"' if "\n" in quoted_cell[0] else quoted_cell[0]


def _longest_run(text: str, sep: str) -> int:
    """The most rows in succession that have about the usual number of cells under this separator."""
    try:
        rows = [cells for _, cells in _records(text, sep) if "".join(cells).strip()]
    except csv.Error:
        return 0
    if not rows:
        return 0
    usual_width = Counter(map(len, rows)).most_common(1)[0][0]
    if usual_width < 2:
        return 0
    if sep == SPACES:
        if sum(row[0][-1:] in ",;|" for row in rows) > len(rows) / 2:
            return 0  # the spaces only follow the true separator
        widths = range(max(2, usual_width - 1), usual_width + 1)  # R's header lacks a cell for row names
    else:
        widths = range(2, 2 * usual_width + 1)
    runs = groupby(len(row) in widths for row in rows)
    return max((len(list(run)) for fits, run in runs if fits), default=0)
