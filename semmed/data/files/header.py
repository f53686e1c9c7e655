"""Finding the column names among the first rows of a grid."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from semmed.data.cells import is_number, is_word
from semmed.data.files.delimited import Row, is_import_row
from semmed.data.names import folded
from semmed.errors import DataError

GAP = "*"
"""How Mplus marks a missing value in its files, which have no names."""


def cell_name(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()


def _is_name(cell: object) -> bool:
    return is_word(cell) and str(cell).strip() != GAP


def header_place(head: list[Row], source: str, wanted: Collection[str]) -> int:
    """The first row with the most different words; of equals, one that no blank line sets apart."""
    keys = {folded(name) for name in wanted}
    rows = [cells for _, cells in head]

    def score(place: int) -> tuple[int, int, bool]:
        number, cells = head[place]
        words = {folded(cell) for cell in cells if _is_name(cell)}
        below = head[place + 1] if place + 1 < len(head) else (number + 1, [])
        is_title = below[0] > number + 1 and not any(map(is_number, below[1]))
        return len(words & keys), len(words), not is_title

    best = max(range(len(head)), key=score)
    found, words, _ = score(best)
    if not words or (found < 2 and _looks_like_data(rows, best)):
        raise DataError(
            f"'{source}' has no row of column names. Give them in `names`, or set header=False to call the "
            "columns V1, V2 and so on. If a row does hold them, set `header` to the number of rows above it."
        )
    # Qualtrics' questions and codes can have more different words than the names above them.
    for place in range(max(best - 2, 0), best):
        if not found and len(rows[place]) == len(rows[best]) and survey_rows(rows[place], rows[place + 1 :]):
            return place
    return best


def _looks_like_data(rows: list[list], place: int) -> bool:
    """Whether the numbers in a would-be header are values. Names such as years ascend."""
    row = rows[place]
    numbers = [i for i, cell in enumerate(row) if is_number(cell)]
    words = [i for i, cell in enumerate(row) if _is_name(cell)]
    others = [other for other in rows if other is not row and len(other) == len(row)]
    if not numbers or not others:
        return False
    if any(len(above) == len(row) and all(is_number(above[i]) for i in numbers) for above in rows[:place]):
        return len(numbers) >= len(words) or not any(is_number(rows[place - 1][i]) for i in words)
    recurs = [any(other[i] == cell for other in others) for i, cell in enumerate(row)]
    if any(is_number(other[i]) for other in others for i in words):
        if len(numbers) <= len(words):
            return False
    elif all(recurs[i] for i in words) or all(recurs[i] for i in numbers):
        return True
    texts = [cell_name(row[i]) for i in numbers]
    return not (all(map(str.isdecimal, texts)) and all(int(a) < int(b) for a, b in pairwise(texts)))


def survey_rows(names: Sequence[object], below: list[list]) -> int:
    """How many rows Qualtrics put below the names: the questions, and often their import codes."""
    for place, cells in enumerate(below[:2]):
        if is_import_row(cells):
            return place + 1
    if not below:
        return 0
    first, own = below[0], {"startdate", "enddate", "responseid", "recordeddate"}
    if any(folded(name) == folded(cell) in own for name, cell in zip(names, first, strict=False)):
        return 1
    is_older_form = [cell_name(name) for name in names[:2]] == ["V1", "V2"]
    return int(is_older_form and (folded(first[0]) == "responseid" or stands_over_numbers(first, below[1:])))


def stands_over_numbers(row: list, below: list[list]) -> bool:
    """Whether a row has no number, and words where the rows below it have numbers alone."""
    columns = [
        [cells[i] for cells in below if i < len(cells)] for i, cell in enumerate(row) if _is_name(cell)
    ]
    return not any(map(is_number, row)) and any(
        any(map(is_number, column)) and not any(map(_is_name, column)) for column in columns
    )
