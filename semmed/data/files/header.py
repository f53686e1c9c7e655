"""Finding the column names among the first rows of a grid."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from semmed.data.cells import is_number, is_word
from semmed.data.files.delimited import Row, is_import_row
from semmed.data.names import folded
from semmed.errors import DataError

MPLUS_MISSING = "*"
"""How Mplus marks a missing value in its files, which have no names."""

_QUALTRICS_COLUMNS = {"startdate", "enddate", "responseid", "recordeddate"}  # their questions repeat them


def cell_name(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _is_name(cell: object) -> bool:
    return is_word(cell) and str(cell).strip() != MPLUS_MISSING


class _Score(NamedTuple):
    """How much a row looks like the header. Scores are compared field by field."""

    n_wanted: int  # of its words, those that the model names
    n_words: int  # different ones
    adjoins_table: bool  # a title is set apart by a blank line, with no numbers next


def _score(head: list[Row], place: int, wanted_keys: set[str]) -> _Score:
    """How much the row at `place` looks like the header. `wanted_keys` are the model's names, folded."""
    number, cells = head[place]
    words = {folded(cell) for cell in cells if _is_name(cell)}
    is_title = False
    if place + 1 < len(head):
        next_number, next_cells = head[place + 1]
        is_title = next_number > number + 1 and not any(map(is_number, next_cells))
    return _Score(len(words & wanted_keys), len(words), not is_title)


def header_place(head: list[Row], source: str, wanted: Collection[str]) -> int:
    """The place of the header in `head`: the first row with the most `wanted` names, then the most words."""
    wanted_keys = {folded(name) for name in wanted}
    rows = [cells for _, cells in head]
    scores = [_score(head, place, wanted_keys) for place in range(len(head))]
    score = max(scores)
    best = scores.index(score)
    if not score.n_words or (score.n_wanted < 2 and _looks_like_data(rows, best)):
        raise DataError(
            f"'{source}' has no row of column names. Give them in `names`, or set header=False to call the "
            "columns V1, V2 and so on. If a row does hold them, set `header` to the number of rows above it."
        )
    if score.n_wanted:
        return best
    # Qualtrics' questions and codes can have more different words than the names above them.
    for place in range(max(best - 2, 0), best):
        if len(rows[place]) == len(rows[best]) and survey_rows(rows[place], rows[place + 1 :]):
            return place
    return best


def _looks_like_data(rows: list[list], place: int) -> bool:
    """Whether the numbers in the would-be header at `place` are values, and not names such as years."""
    row = rows[place]
    number_columns = [i for i, cell in enumerate(row) if is_number(cell)]
    word_columns = [i for i, cell in enumerate(row) if _is_name(cell)]
    other_rows = [cells for cells in rows if cells is not row and len(cells) == len(row)]
    if not number_columns or not other_rows:
        return False

    def has_numbers_there_too(cells: list) -> bool:
        return len(cells) == len(row) and all(is_number(cells[i]) for i in number_columns)

    def recur(columns: list[int]) -> bool:
        """Whether each of the row's cells in these columns stands in another row too."""
        return all(any(cells[i] == row[i] for cells in other_rows) for i in columns)

    # Below a row with such numbers, it is a header only if it is mostly words, and one stands under a number.
    if any(map(has_numbers_there_too, rows[:place])):
        if len(number_columns) >= len(word_columns):
            return True
        return not any(is_number(rows[place - 1][i]) for i in word_columns)
    # Words over numbers are a sign of names, and cells that recur are a sign of values.
    words_head_numbers = any(is_number(cells[i]) for cells in other_rows for i in word_columns)
    if words_head_numbers and len(number_columns) <= len(word_columns):
        return False
    if not words_head_numbers and (recur(word_columns) or recur(number_columns)):
        return True
    return not _are_ascending_whole_numbers([cell_name(row[i]) for i in number_columns])


def _are_ascending_whole_numbers(texts: list[str]) -> bool:
    return all(map(str.isdecimal, texts)) and all(int(left) < int(right) for left, right in pairwise(texts))


def survey_rows(names: Sequence[object], below: list[list]) -> int:
    """How many rows Qualtrics put below the names: the questions, and often their import codes."""
    for place, cells in enumerate(below[:2]):
        if is_import_row(cells):
            return place + 1
    if not below:
        return 0
    first_row = below[0]
    for name, cell in zip(names, first_row, strict=False):
        if folded(name) in _QUALTRICS_COLUMNS and folded(cell) == folded(name):
            return 1
    is_older_form = [cell_name(name) for name in names[:2]] == ["V1", "V2"]
    if is_older_form and (folded(first_row[0]) == "responseid" or stands_over_numbers(first_row, below[1:])):
        return 1
    return 0


def stands_over_numbers(row: list, below: list[list]) -> bool:
    """Whether a row has no number, and a word where the rows below it have numbers alone."""
    if any(map(is_number, row)):
        return False
    for i, cell in enumerate(row):
        if _is_name(cell):
            column = [cells[i] for cells in below if i < len(cells)]
            if any(map(is_number, column)) and not any(map(_is_name, column)):
                return True
    return False
