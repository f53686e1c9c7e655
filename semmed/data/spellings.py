"""Labels that differ as written but are one number, as the classes "3.1" and "3.10" or two long ids are."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from semmed.data.cells import Cells
from semmed.errors import quoted, warn

_EXACT_WHOLE_NUMBERS = 2.0**53


class Lookalikes(NamedTuple):
    one: str
    other: str
    are_long: bool  # whether they are different numbers, with more digits than a float holds


def lookalikes(words: Iterable[str], numbers: Iterable[float]) -> Lookalikes | None:
    """The first two words that were read as one number."""
    first: dict[float, str] = {}
    for word, number in dict(zip(words, numbers, strict=True)).items():
        if first.setdefault(number, word) != word:
            return Lookalikes(first[number], word, bool(abs(number) >= _EXACT_WHOLE_NUMBERS))
    return None


def _as_written(cell: Any) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) and cell % 1 == 0 else str(cell).strip()


def coded(name: str, cells: pd.Series, values: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """Codes and levels of groups that are named by numbers. The code -1 is missing."""
    codes, numbers = pd.factorize(values, sort=True)
    levels = [int(v) if v % 1 == 0 else float(v) for v in numbers]
    cells, values = cells[codes >= 0], values[codes >= 0]
    if cells.dtype.kind == "f" and np.any(np.abs(numbers) >= _EXACT_WHOLE_NUMBERS):
        warn(
            f"Column '{name}' holds floats too long to be exact, so different groups may have become one. "
            "Read it as text."
        )
    if cells.nunique() == len(levels) or Cells(list(map(str, cells.unique()))).is_truth:
        return codes, levels
    words = list(map(_as_written, cells))
    if not (pair := lookalikes(words, values)):
        return codes, levels
    if not pair.are_long:
        warn(
            f"In column '{name}', the levels {quoted([pair.one, pair.other])} are one number, but count as "
            "different groups. Turn the column into numbers if they are one."
        )
    apart = [word for _, word in sorted(set(zip(values, words, strict=True)))]
    codes[codes >= 0] = pd.Index(apart).get_indexer(pd.Index(words))
    return codes, apart


def warn_of_merged(name: str, pair: Iterable[str]) -> None:
    warn(
        f"In column '{name}', {quoted(pair)} were read as one number, so they count as one group. If they "
        "are two, put a letter before each value in the file."
    )
