"""Names that are written in digits, as the classes 3.1 and 3.10 or the household 007 are."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from semmed.data.cells import EXACT_WHOLE_NUMBERS, codes_of, is_number
from semmed.errors import quoted, warn

Spellings = dict[str, float]
"""Each different text of a column, with the number that it spells."""

_WHOLE = re.compile(r"(-?[1-9]\d*|-?0)(?:[.,]0+)?")  # 7 or 7.0, but not 07
_EXPONENT = re.compile(r".*[eE][-+]\d+")  # 1.2E+11
_LEADING_ZERO = re.compile(r"^(-?)0\.")  # which SPSS leaves out, as in .5
_TWO_COUNTS = re.compile(r"\d+\.(0|[1-9]\d*)")  # 3.10, but not 3.01
SINGLE_PRECISION = 2.0**24  # below it, such a float holds every whole number
_SPREADSHEET_DIGITS = 1e15  # from here on, a spreadsheet turns the last digits into zeros
_SHORTENED_FROM = 1e11  # Excel shows such numbers with an exponent, and saves them so in text


def plain(number: float) -> int | float:
    """A number of any type as Python's int, if it is whole, or else as its float."""
    return int(number) if number % 1 == 0 else float(number)


def _meant(word: str, number: float) -> str | float:
    """The number, with all its digits, if the word is how a program writes it; else the word."""
    whole = _WHOLE.fullmatch(word)
    if whole and float(whole[1]) == number:
        return int(whole[1])
    digits = word.replace(",", ".").replace("−", "-")
    usual = np.format_float_positional(number, trim="-")
    is_usual = digits in (usual, _LEADING_ZERO.sub(r"\1.", usual)) or _EXPONENT.fullmatch(word)
    return plain(number) if is_usual else word


def identity(value: Any) -> str | float:
    """What makes two ids the same: 7, 7.0 and "7" are, and "07" is not."""
    if not isinstance(value, str):
        return plain(value) if is_number(value) and np.isfinite(float(value)) else str(value)
    word = value.strip()
    numbers = codes_of([word])
    return _meant(word, numbers[0]) if numbers and np.isfinite(numbers[0]) else word


def _merged_pair(spellings: Spellings) -> tuple[str, str] | None:
    """The first two different names that one float would stand for."""
    first_spelling: dict[float, str] = {}
    for word, number in spellings.items():
        earlier = first_spelling.setdefault(number, word)
        if earlier != word and _meant(earlier, number) != _meant(word, number):
            return earlier, word
    return None


def _counts_on(words: Collection[str]) -> bool:
    """Whether what follows the point is a count, as in 1.9, 1.10, 1.11, and no fraction.

    Most counts up to the largest must occur, among them a multiple of ten, and the count before each such
    multiple.
    """
    counts = set()
    for word in words:
        match = _TWO_COUNTS.fullmatch(word)
        if not match:
            return False
        counts.add(int(match[1]))
    tens = {count for count in counts if count > 0 and count % 10 == 0}
    is_dense = len(counts) > 0.75 * max(counts, default=0)
    return bool(tens) and is_dense and all(ten - 1 in counts for ten in tens)


def has_own_spelling(spellings: Spellings) -> bool:
    """Whether numbers would lose something of these names."""
    return any(
        abs(number) >= EXACT_WHOLE_NUMBERS
        or _EXPONENT.fullmatch(word)
        or isinstance(_meant(word, number), str)
        for word, number in spellings.items()
    )


def loss_as_numbers(words: list[str], numbers: np.ndarray) -> tuple[bool, tuple[str, str] | None]:
    """What a column of unknown use would lose if its `words` were read as these `numbers`.

    The first result says whether it plainly holds names: whole numbers too long for a float, or counts such
    as 1.9 and 1.10. The second has two names that would become one number, if there are any.
    """
    is_long = np.abs(numbers) >= EXACT_WHOLE_NUMBERS
    if is_long.any() and all(map(str.isdecimal, np.array(words, object)[is_long])):
        return True, None
    n_different = len(pd.unique(numbers))
    if n_different == len(numbers) or n_different == len(set(words)):
        return False, None
    spellings = dict(zip(words, numbers.tolist(), strict=True))
    return _counts_on(spellings), _merged_pair(spellings)


def levels_of(name: str, spellings: Spellings, keeps_spelling: bool) -> dict[str, str | float]:
    """Each word's level: its number, or else text for all words.

    They stay text if one has an unusual spelling, such as 007, and either `keeps_spelling` is set or two
    names would become one number.
    """
    _warn_if_shortened(name, spellings)
    meant = {word: _meant(word, number) for word, number in spellings.items()}
    unusual = {word: number for word, number in spellings.items() if isinstance(meant[word], str)}
    stay_text = bool(unusual) and (keeps_spelling or _merged_pair(spellings) is not None)
    if not stay_text:
        return meant | {word: plain(number) for word, number in unusual.items()}
    # Words that mean the same, as 7 and 7.0 do, all get the spelling of the first.
    first_spelling: dict[str | float, str] = {}
    return {word: first_spelling.setdefault(level, word) for word, level in meant.items()}


def _warn_if_shortened(name: str, spellings: Spellings) -> None:
    for word, number in spellings.items():
        if _EXPONENT.fullmatch(word) and abs(number) >= _SHORTENED_FROM:
            warn(
                f"Column '{name}' holds '{word}', as a spreadsheet shortens a long id, so different ids "
                "may have become one. Format the column as text in the original, and save it again."
            )
            return


def warn_of_one_number(name: str, levels: Iterable[object]) -> None:
    """Warn of two levels that spell the same number, such as 07 and 7."""
    words = [level for level in levels if isinstance(level, str) and is_number(level)]
    spellings = dict(zip(words, codes_of(words), strict=True))
    pair = _merged_pair(spellings)
    if pair and abs(spellings[pair[0]]) < EXACT_WHOLE_NUMBERS and not _counts_on(spellings):
        warn(
            f"In column '{name}', {quoted(pair)} are one number, but count as different groups. If they are "
            "one, spell them alike."
        )


def need_text(levels: Iterable[object]) -> bool:
    """Whether a program that reads these levels as numbers would make one of two."""
    numbers = codes_of(levels)
    return len(set(numbers)) < len(numbers)


def warn_of_lost_digits(name: str, floats: np.ndarray) -> None:
    """Warn of ids that are too long for their floats: single, double, or with a spreadsheet's 15 digits."""
    sizes = np.abs(floats.astype(float))
    exact_below = SINGLE_PRECISION if floats.dtype == np.float32 else EXACT_WHOLE_NUMBERS
    is_cut = sizes.max(initial=0) >= _SPREADSHEET_DIGITS and not np.any(sizes % 10)
    if is_cut or np.any(sizes >= exact_below):
        warn(
            f"Column '{name}' holds floats too long to be exact, so different groups may have become one. "
            "Store it as text from the start."
        )


def warn_of_merged(name: str, pair: Iterable[str]) -> None:
    warn(
        f"In column '{name}', {quoted(pair)} were read as one number, so they count as one group. If they "
        "are two, give the file's path as `data`, which keeps them apart."
    )
