"""From the cells of one column to numbers, or to the reason why they are none."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

MISSING_MARKS = frozenset(
    ["", ".", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NAN", "<NA>", "NULL", "null", "\\N"]
    + ["#NULL!", "#N/A", "#NA", "#NV", "#N/D", "#N/B", "#LEEG!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
)
EXACT_WHOLE_NUMBERS = 2.0**53  # below it, a float holds every one
MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)(?:r?uary|ch|il|e|y|ust|[eo]?m?ber)?\.?)"
TIME_ADVICE = "Turn the column into numbers, such as days since the start, or list it in `categorical`."
_TIMES = (date, time, timedelta, np.datetime64, np.timedelta64)
TRUTH = {"true": 1.0, "false": 0.0}
_SPACERS = " \u00a0\u202f\u2009'’"
_MINUSES = "−–‐‑－"


def _pattern(point: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+"
    digits = rf"(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+"
    sign = f"[-+{_MINUSES}]?"
    return re.compile(rf"{sign}(?:(?:{digits})(?:[eE]{sign}\d+)?|[iI]nf(?:inity)?)")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    point: str.maketrans({point: "."} | dict.fromkeys(other + _SPACERS) | dict.fromkeys(_MINUSES, "-"))
    for point, other in (".,", ",.")
}


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())
    return isinstance(cell, Real | Decimal | np.bool_)


def is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell.strip() not in MISSING_MARKS and not is_number(cell)


def _is_ledger_negative(word: str) -> bool:
    """As accountants write them: (2.5) or 2.5-."""
    found = re.fullmatch(rf"\((.+)\)|(.*\d)[{_MINUSES}-]", word)
    return found is not None and is_number(found[1] or found[2])


def codes_of(marks: Iterable[Any]) -> list[float]:
    """The numbers among marks of missing values, also those that are given as text."""
    return [_code(mark) for mark in marks if is_number(mark)]


def without_codes(values: np.ndarray, marks: Iterable[Any]) -> np.ndarray:
    codes = codes_of(marks)
    codes += [float(np.float32(code)) for code in codes if code % 1]  # as Stata stores 99.9
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def _code(mark: Any) -> float:
    if not isinstance(mark, str):
        return float(mark)
    point = "." if _NUMBER["."].fullmatch(mark.strip()) else ","
    return float(mark.translate(_TO_PYTHON[point]))


def infinite(column: str, row: object) -> str:
    return f"Column '{column}', row {row}: the value is infinite. Correct it, or make it missing."


@dataclass(frozen=True)
class Fault:
    """A cell that keeps a column from being read as numbers."""

    place: int
    cell: str
    reason: str

    def message(self, column: str, row: object) -> str:
        return f"Column '{column}', row {row}: '{self.cell[:60]}' {self.reason}"


class Cells:
    """A column of mixed cells, with its readings under a decimal point and a decimal comma."""

    def __init__(self, cells: Sequence[Any], marks: Sequence[Any] = ()) -> None:
        missing = MISSING_MARKS | {mark.strip() for mark in marks if isinstance(mark, str)}
        whole = [code for code in codes_of(marks) if abs(code) < EXACT_WHOLE_NUMBERS and code % 1 == 0]
        missing |= {f"{code:.0f}{end}" for code in whole for end in ("", ".0")}
        self.marks = marks
        self.known = np.full(len(cells), np.nan)
        self.words: list[str] = []
        self.is_text = np.zeros(len(cells), bool)
        self.first_time: int | None = None  # among the words
        if set(map(type, cells)) == {str}:
            self._take_text(cells, missing)
        else:
            self._take_mixed(cells, missing)
        self.readings = {
            point: np.array("\0".join(self.words).translate(_TO_PYTHON[point]).split("\0"), float)
            for point, pattern in _NUMBER.items()
            if self.words and all(map(pattern.fullmatch, self.words))
        }

    def _take_text(self, cells: Sequence[str], missing: frozenset[str]) -> None:
        """As `_take_mixed`, but several times as fast."""
        stripped = list(map(str.strip, cells))
        self.is_text = ~np.fromiter(map(missing.__contains__, stripped), bool, len(stripped))
        self.words = list(compress(stripped, self.is_text.tolist()))

    def _take_mixed(self, cells: Sequence[Any], missing: frozenset[str]) -> None:
        for place, cell in enumerate(cells):
            if isinstance(cell, str) or not (cell is None or is_number(cell)):
                if (word := str(cell).strip()) not in missing:
                    if self.first_time is None and not isinstance(cell, str) and isinstance(cell, _TIMES):
                        self.first_time = len(self.words)
                    self.words.append(word)
                    self.is_text[place] = True
            elif cell is not None:
                self.known[place] = cell
        self.known = without_codes(self.known, self.marks)

    @property
    def proven_point(self) -> str | None:
        """The decimal mark, if the cells admit only one."""
        return next(iter(self.readings)) if len(self.readings) == 1 else None

    @property
    def is_truth(self) -> bool:
        """Whether the words are true and false, which count as 1 and 0."""
        return bool(self.words) and all(word.lower() in TRUTH for word in self.words)

    def text(self) -> np.ndarray:
        found = np.array([None] * len(self.known), object)
        is_known = ~np.isnan(self.known)
        numbers = self.known[is_known].tolist()
        found[is_known] = [f"{own:.0f}" if own % 1 == 0 else f"{own:.15g}" for own in numbers]
        found[self.is_text] = self.words
        return found

    def numbers(
        self, given: str | None, likely: str | None, doubt_points: bool = False
    ) -> np.ndarray | Fault | None:
        """The numbers; or the fault of a column that should hold numbers; or None for text.

        A `given` decimal mark is binding. The `likely` one settles cells such as 1,234.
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
            point = point or self._settled(likely, doubt_points)
            if point is None:
                first = int(np.argmax(self.readings["."] != self.readings[","]))
                reason = "could have decimals or thousands. Say which with decimal='.' or decimal=','."
                return self._fault(first, reason)
            values[self.is_text] = self.readings[point]
        return without_codes(values, self.marks)

    def _settled(self, likely: str | None, doubt_points: bool) -> str | None:
        differ = self.readings["."] != self.readings[","]
        if not differ.any():
            return "."
        if likely or doubt_points or any("," in word for word in self.words):
            return likely
        # Beside 987, a cell 1.234 may well mean a thousand and more.
        return None if np.any(np.abs(self.readings["."][~differ]) >= 100) else "."

    def _bad_cell(self, given: str | None) -> Fault | None:
        counts = Counter(self.words)
        numeric = [word for word in counts if is_number(word)]
        known = self.known[~np.isnan(self.known)]
        share = (sum(counts[word] for word in numeric) + len(known)) / (len(self.words) + len(known))
        others = [word for word in counts if not is_number(word)]
        if others and all(map(_is_ledger_negative, others)):
            return self._fault(
                self.words.index(others[0]),
                "looks like a negative number. Put a minus sign in front instead. If the column holds "
                "categories, list it in `categorical`.",
            )
        if share < 0.5 and len(numeric) + len(np.unique(known)) <= len(others):
            return None
        point = given or max(
            _NUMBER, key=lambda p: sum(counts[w] for w in numeric if _NUMBER[p].fullmatch(w))
        )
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

    def _fault(self, word: int, reason: str) -> Fault:
        return Fault(int(np.flatnonzero(self.is_text)[word]), self.words[word], reason)
