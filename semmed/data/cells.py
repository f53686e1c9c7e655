"""From the cells of one column to numbers, or to the reason why they are none."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import compress
from numbers import Real

import numpy as np

MISSING_MARKS = frozenset(
    ["", ".", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NAN", "<NA>", "NULL", "null", "\\N"]
    + ["#NULL!", "#N/A", "#NA", "#NV", "#N/D", "#N/B", "#LEEG!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
)
EXACT_WHOLE_NUMBERS = 2.0**53  # below it, a float holds every one
# A month's English name, whole or shortened, in any case.
MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)(?:r?uary|ch|il|e|y|ust|[eo]?m?ber)?\.?)"
TIME_ADVICE = "Turn the column into numbers, such as days since the start, or list it in `categorical`."
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)
TRUTH = {"true": 1.0, "false": 0.0}
_SPACERS = " \u00a0\u202f\u2009'’"  # between thousands
_MINUSES = "−–‐‑－"
_LEDGER_NEGATIVE = re.compile(rf"\((.+)\)|(.*\d)[{_MINUSES}-]")  # (2.5) or 2.5-, as accountants write them


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark, such as -1,234.5, .5e-3 or inf."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACERS}]\d{{3}})+"
    digits = rf"(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+"
    sign = f"[-+{_MINUSES}]?"
    return re.compile(rf"{sign}(?:(?:{digits})(?:[eE]{sign}\d+)?|[iI]nf(?:inity)?)")


def _translation(point: str, thousands: str) -> dict[int, str | None]:
    """The table for `str.translate` that spells such a number as `float` takes it."""
    dropped = dict.fromkeys(thousands + _SPACERS)
    return str.maketrans({point: "."} | dropped | dict.fromkeys(_MINUSES, "-"))


# Both are by decimal mark.
_NUMBER_TYPES = (int, float, Real, Decimal, np.bool_)  # the first two are much quicker to test than Real
_NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}
_TO_PYTHON = {".": _translation(".", thousands=","), ",": _translation(",", thousands=".")}


def is_number(cell: object) -> bool:
    """Whether a cell is a number, or spells one under either decimal mark."""
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())
    return isinstance(cell, _NUMBER_TYPES)


def is_word(cell: object) -> bool:
    """Whether a cell is text that is neither a number nor a usual mark of a missing value."""
    return isinstance(cell, str) and cell.strip() not in MISSING_MARKS and not is_number(cell)


def _is_ledger_negative(word: str) -> bool:
    match = _LEDGER_NEGATIVE.fullmatch(word)
    return match is not None and is_number(match[1] or match[2])


def codes_of(marks: Iterable[object]) -> list[float]:
    """The numbers among marks of missing values, also those that are given as text."""
    return [_code(mark) for mark in marks if is_number(mark)]


def without_codes(values: np.ndarray, marks: Iterable[object]) -> np.ndarray:
    """The values with NaN in place of the numbers among `marks`."""
    codes = codes_of(marks)
    codes += [float(np.float32(code)) for code in codes if code % 1]  # as Stata stores 99.9
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def _code(mark: object) -> float:
    if isinstance(mark, str):
        point = "." if _NUMBER["."].fullmatch(mark.strip()) else ","
        return float(mark.translate(_TO_PYTHON[point]))
    assert isinstance(mark, _NUMBER_TYPES)
    return float(mark)


def infinite_message(column: str, row: object) -> str:
    return f"Column '{column}', row {row}: the value is infinite. Correct it, or make it missing."


@dataclass(frozen=True)
class Fault:
    """A cell that keeps a column from being read as numbers."""

    place: int  # among all cells of the column
    cell: str
    reason: str

    def message(self, column: str, row: object) -> str:
        return f"Column '{column}', row {row}: '{self.cell[:60]}' {self.reason}"


class Cells:
    """A column of mixed cells, with its readings under a decimal point and a decimal comma.

    Attributes
    ----------
    known
        For each cell, its value if it was given as a number, and else NaN.
    is_text
        For each cell, whether it holds text that is no mark of a missing value.
    words
        The stripped text of just those cells.
    readings
        For each decimal mark under which all words are numbers, those numbers.
    """

    def __init__(self, cells: Sequence, marks: Sequence[object] = ()) -> None:
        self.marks = marks
        self.known = np.full(len(cells), np.nan)
        self.is_text = np.zeros(len(cells), bool)
        self.words: list[str] = []
        self.first_time: int | None = None  # the place among the words of the first date or duration
        if set(map(type, cells)) == {str}:
            self._take_text(cells, _missing_texts(marks))
        else:
            self._take_mixed(cells, _missing_texts(marks))
        self.readings = {
            point: self._read_with(point)
            for point, pattern in _NUMBER.items()
            if self.words and all(map(pattern.fullmatch, self.words))
        }

    def _take_text(self, cells: Sequence[str], missing: frozenset[str]) -> None:
        """Sort cells that are all text. This does what `_take_mixed` would, several times as fast."""
        stripped = list(map(str.strip, cells))
        self.is_text = ~np.fromiter(map(missing.__contains__, stripped), bool, len(stripped))
        self.words = list(compress(stripped, self.is_text.tolist()))

    def _take_mixed(self, cells: Sequence[object], missing: frozenset[str]) -> None:
        """Sort cells of any type into known numbers, words and missing values."""
        for place, cell in enumerate(cells):
            if cell is None:
                continue
            if not isinstance(cell, str) and is_number(cell):
                self.known[place] = cell
                continue
            word = str(cell).strip()
            if word in missing:
                continue
            if self.first_time is None and not isinstance(cell, str) and isinstance(cell, _TIMES):
                self.first_time = len(self.words)
            self.words.append(word)
            self.is_text[place] = True
        self.known = without_codes(self.known, self.marks)

    def _read_with(self, point: str) -> np.ndarray:
        joined = "\0".join(self.words)  # since one long translation is faster than many short ones
        return np.array(joined.translate(_TO_PYTHON[point]).split("\0"), float)

    @property
    def proven_point(self) -> str | None:
        """The decimal mark, if the cells admit only one."""
        return next(iter(self.readings)) if len(self.readings) == 1 else None

    @property
    def is_truth(self) -> bool:
        """Whether the words are true and false, which count as 1 and 0."""
        return bool(self.words) and all(word.lower() in TRUTH for word in self.words)

    def text(self) -> np.ndarray:
        """Each cell as text, or None if it is missing."""
        texts = np.array([None] * len(self.known), object)
        is_known = ~np.isnan(self.known)
        numbers = self.known[is_known].tolist()
        texts[is_known] = [f"{number:.0f}" if number % 1 == 0 else f"{number:.15g}" for number in numbers]
        texts[self.is_text] = self.words
        return texts

    def numbers(
        self, given: str | None, likely: str | None, doubt_points: bool = False
    ) -> np.ndarray | Fault | None:
        """The numbers; or the fault of a column that should hold numbers; or None for text.

        A `given` decimal mark is binding. The `likely` one settles cells such as 1,234. With `doubt_points`,
        1.234 needs settling too.
        """
        if self.first_time is not None:
            return self._fault(self.first_time, f"is a date, time or duration, not a number. {TIME_ADVICE}")
        values = self.known.copy()
        if self.is_truth:
            values[self.is_text] = [TRUTH[word.lower()] for word in self.words]
        elif self.words:
            point = given or self.proven_point
            if not self.readings or (point and point not in self.readings):
                return self._bad_cell(given)
            point = point or self._settled_point(likely, doubt_points)
            if point is None:
                first = int(np.argmax(self.readings["."] != self.readings[","]))
                reason = "could have decimals or thousands. Say which with decimal='.' or decimal=','."
                return self._fault(first, reason)
            values[self.is_text] = self.readings[point]
        return without_codes(values, self.marks)

    def _settled_point(self, likely: str | None, doubt_points: bool) -> str | None:
        """The decimal mark of words that can be read with either. None if it stays in doubt."""
        is_ambiguous = self.readings["."] != self.readings[","]
        if not is_ambiguous.any():
            return "."
        if likely or doubt_points or any("," in word for word in self.words):
            return likely
        # Beside 987, a cell 1.234 may well mean a thousand and more.
        has_hundreds = np.any(np.abs(self.readings["."][~is_ambiguous]) >= 100)
        return None if has_hundreds else "."

    def _bad_cell(self, given: str | None) -> Fault | None:
        """The first word that is no number, or None if the column seems to be meant as text.

        A number is one under the `given` decimal mark, or else under the mark that reads the most cells.
        """
        counts = Counter(self.words)
        numeric = [word for word in counts if is_number(word)]
        non_numeric = [word for word in counts if not is_number(word)]
        if non_numeric and all(map(_is_ledger_negative, non_numeric)):
            return self._fault(
                self.words.index(non_numeric[0]),
                "looks like a negative number. Put a minus sign in front instead. If the column holds "
                "categories, list it in `categorical`.",
            )
        known = self.known[~np.isnan(self.known)]
        n_numbers = sum(counts[word] for word in numeric) + len(known)
        share_of_numbers = n_numbers / (len(self.words) + len(known))
        n_different_numbers = len(numeric) + len(np.unique(known))
        if share_of_numbers < 0.5 and n_different_numbers <= len(non_numeric):
            return None

        def n_read_with(point: str) -> int:
            return sum(counts[word] for word in numeric if _NUMBER[point].fullmatch(word))

        point = given or max(_NUMBER, key=n_read_with)
        first = next(i for i, word in enumerate(self.words) if not _NUMBER[point].fullmatch(word))
        if is_number(self.words[first]):
            return self._fault(
                first, f"is no number with the decimal mark '{point}'. Correct it, or set `decimal`."
            )
        return self._fault(
            first,
            "is not a number. Correct the cell, or list it in `na_values` if it means a missing value. "
            "If the column holds categories, list it in `categorical`.",
        )

    def _fault(self, place_among_words: int, reason: str) -> Fault:
        place = int(np.flatnonzero(self.is_text)[place_among_words])
        return Fault(place, self.words[place_among_words], reason)


def _missing_texts(marks: Sequence[object]) -> frozenset[str]:
    """The texts that mean a missing value: the usual ones, and the user's, with -99 as "-99" and "-99.0"."""
    texts = {mark.strip() for mark in marks if isinstance(mark, str)}
    for code in codes_of(marks):
        if abs(code) < EXACT_WHOLE_NUMBERS and code % 1 == 0:
            texts |= {f"{code:.0f}", f"{code:.1f}"}
    return MISSING_MARKS | texts
