"""From one column of a Table to checked numbers or categories."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from semmed import limits
from semmed.data import formatted, ids, labels, marks, suspects
from semmed.data.cells import MONTH, TIME_ADVICE, Cells, Fault, infinite, without_codes
from semmed.data.table import Table, as_text
from semmed.errors import DataError, warn

_WRITTEN_DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d(\d\d)?)([ T][\d:.]+Z?)?|\d\d?:\d\d(:\d\d)?( [AP]M)?"
    rf"|(\d\d?[ -]?{MONTH}|{MONTH} \d\d?,?)([ -]?\d\d(\d\d)?)?"
)
_ZERO_DECIMAL = re.compile(r"^(-?\d+)\.0$")
_MOST_AMOUNTS_AS_LEVELS = 5


class Use(Enum):
    VARIABLE = auto()  # numbers, or groups if it holds words
    GROUPS = auto()  # groups, even if it holds numbers
    IDS = auto()  # the same, and each keeps its spelling


class Order(Enum):
    """Where the order of a column's levels comes from."""

    SORTED = auto()
    FACTOR = auto()
    ORDERED_FACTOR = auto()
    STATED = auto()  # by `levels`


@dataclass(frozen=True)
class Column:
    """Numbers, or codes into `levels`; NaN is missing. `labels` names values of a number column."""

    values: np.ndarray
    levels: tuple[Any, ...] | None = None
    order: Order = Order.SORTED
    labels: dict[Any, str] = field(default_factory=dict)
    marks: Sequence[Any] = ()  # of missing values, from `na_values`
    has_unit: bool = False  # whether the numbers were text, such as "45%"

    @property
    def counts(self) -> np.ndarray:
        """Of each level."""
        codes = self.values[~np.isnan(self.values)].astype(int)
        return np.bincount(codes, minlength=len(self.levels or ()))


def read_column(table: Table, place: int, use: Use) -> Column:
    name, series = table.header[place], table.series(place)
    named = labels.fitting(table, place)
    missing = marks.of_column(table.na_values, name, named)
    if isinstance(series.dtype, pd.CategoricalDtype):
        column = _from_factor(name, series, missing, use)
    elif use is Use.VARIABLE:
        column = _variable(table, name, series, missing, named)
    else:
        column = _groups(table, name, series, missing, use)
    if column.levels is None:
        suspects.check_amounts(name, column.values, named, name in table.frame.attrs.get("nominal", ()))
        return replace(column, labels=named, marks=missing)
    if kept := marks.near_misses(column.levels, missing):
        warn(
            f"Column '{name}' holds '{kept[0]}', which `na_values` spells a little otherwise, so it counts "
            "as a group. If it is missing too, list it as it is."
        )
    ids.warn_of_one_number(name, column.levels)
    # SPSS pads the codes of a text column.
    named = {code.strip() if isinstance(code, str) else code: label for code, label in named.items()}
    return replace(column, labels=named, marks=missing)


def _is_time(series: pd.Series) -> bool:
    return series.dtype.kind in "mMc" or isinstance(series.dtype, pd.PeriodDtype)


def _cells(series: pd.Series, missing: list[Any]) -> Cells:
    return Cells(series.astype(object).where(series.notna(), None).tolist(), missing)


def _from_factor(name: str, series: pd.Series, missing: list[Any], use: Use) -> Column:
    given = list(series.cat.categories)
    are_marked = marks.are_marked(given, missing)
    levels = [
        None if gap or not str(own).strip() else own for own, gap in zip(given, are_marked, strict=True)
    ]
    kept = [level for level in levels if level is not None]
    may_be_amounts = use is Use.VARIABLE and not series.cat.ordered and len(kept) > _MOST_AMOUNTS_AS_LEVELS
    if may_be_amounts and formatted.looks_formatted(list(map(str, kept))):
        warn(
            f"Column '{name}' is a factor whose levels look like numbers with a unit, such as '{kept[0]}'. "
            "They count as groups; for one slope, turn the column into text or numbers."
        )
    order = Order.ORDERED_FACTOR if series.cat.ordered else Order.FACTOR
    return replace(_categories(series.cat.codes.to_numpy(), levels, kept), order=order)


def _variable(
    table: Table, name: str, series: pd.Series, missing: list[Any], named: dict[Any, str]
) -> Column:
    if _is_time(series):
        raise DataError(
            f"Column '{name}' holds {series.dtype} values. Turn them into plain numbers first."
            if series.dtype.kind == "c"
            else f"Column '{name}' holds dates, times or durations, not plain numbers. {TIME_ADVICE}"
        )
    cell, message = table.frame.attrs.get("faults", {}).get(name, (None, ""))
    if types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype):
        # A copy, since the fit must not follow later edits of the user's table.
        column = Column(without_codes(series.to_numpy(float, na_value=np.nan, copy=True), missing))
    else:
        cells = _cells(series, missing)
        # For a DataFrame, `decimal` may settle what the file's reader could not.
        if cell in cells.words and (table.is_file or not table.decimal):
            raise DataError(message)
        column = _from_text(table, name, cells, named)
    if np.isinf(column.values).any():
        row = table.rows[np.argmax(np.isinf(column.values))]
        raise DataError(message if cell == "inf" else infinite(name, row))
    return column


def _from_text(table: Table, name: str, cells: Cells, named: dict[Any, str]) -> Column:
    words = set(cells.words)
    if any(isinstance(code, str) and code.strip() in words for code in named):
        return _from_words(cells.text())
    values = cells.numbers(table.decimal, None)
    if isinstance(values, np.ndarray):
        if not named and 2 < len(words) <= max(5, len(values) / 2) and all(map(str.isdigit, words)):
            warn(
                f"Column '{name}' holds digits as text, read as numbers. For groups, list it in "
                "`categorical`."
            )
        return Column(values)
    found = values or formatted.read(cells, table.decimal, table.frame.attrs.get("decimal"))
    if isinstance(found, Fault):
        raise DataError(found.message(name, table.rows[found.place]))
    if found:
        warn(
            f"Column '{name}' holds numbers with a unit, and '{found.cell}' was read as {found.number:.12g}. "
            "For groups, list it in `categorical`."
        )
        return Column(found.values, has_unit=True)
    if words and all(map(_WRITTEN_DATE.fullmatch, words)):
        warn(f"Column '{name}' holds dates or times as text, read as groups. {TIME_ADVICE}")
    return _from_words(cells.text())


def _from_words(texts: np.ndarray) -> Column:
    codes, words = pd.factorize(texts)
    return _categories(codes, list(words), _sorted_words(words))


def _sorted_words(words: Any) -> list[str]:
    levels = sorted(set(words) - {None})
    return sorted(levels, key=float) if all(map(str.isdecimal, levels)) else levels


def _groups(table: Table, name: str, series: pd.Series, missing: list[Any], use: Use) -> Column:
    """Only the different values are looked at, so that many rows cost little."""
    if _is_time(series):
        series = as_text(series)
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # cells that are lists
        codes, distinct = pd.factorize(as_text(series))
    are_marked = marks.are_marked(distinct, missing)
    given = [None if gap else own for own, gap in zip(distinct, are_marked, strict=True)]
    floats = [value for value in given if isinstance(value, float | np.floating)]
    if np.isinf(np.array(floats)).any():
        place = next(i for i, value in enumerate(given) if value in (np.inf, -np.inf))
        raise DataError(infinite(name, table.rows[np.argmax(codes == place)]))
    is_single = str(series.dtype).lower() in ("float32", "float[pyarrow]")
    ids.warn_of_lost_digits(name, np.array(floats, np.float32 if is_single else float))
    if pair := table.frame.attrs.get("merged", {}).get(name):
        ids.warn_of_merged(name, pair)
    if types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype):
        levels = [None if value is None else ids.plain(value) for value in given]
        return _categories(codes, levels, sorted(set(levels) - {None}))
    return _from_spellings(table, name, codes, given, use)


def _from_spellings(table: Table, name: str, codes: np.ndarray, given: list[Any], use: Use) -> Column:
    """`codes` point into the different cells of a column of text, which may spell numbers."""
    # As text, whole numbers keep all their digits.
    cells = Cells([str(own) if type(own) is not bool and isinstance(own, Integral) else own for own in given])
    texts, numbers = cells.text(), cells.numbers(table.decimal, None)
    has_labels = any(isinstance(own, str) for own in table.frame.attrs.get("value_labels", {}).get(name, {}))
    if not isinstance(numbers, np.ndarray) or np.isinf(numbers).any() or (has_labels and cells.words):
        return _categories(codes, list(texts), _sorted_words(texts))
    spellings = {text: n for text, n in zip(texts, numbers.tolist(), strict=True) if not np.isnan(n)}
    if cells.is_truth:
        meant = {text: int(number) for text, number in spellings.items()}
    else:
        meant = ids.levels_of(name, spellings, keeps_spelling=use is Use.IDS)
    ascending = sorted(spellings, key=lambda text: (spellings[text], text))
    return _categories(codes, [meant.get(text) for text in texts], [meant[text] for text in ascending])


def _categories(codes: np.ndarray, meant: list[Any], ordered: list[Any]) -> Column:
    """`codes` point into `meant`, where None is missing, as the code -1 is. `ordered` has the levels.

    Spellings that differ only in Unicode form become one: the composed one, if it occurs. So do 2 and 2.0.
    """

    def form(level: Any) -> Any:
        if not isinstance(level, str):
            return level
        return _ZERO_DECIMAL.sub(r"\1", unicodedata.normalize("NFC", level))

    chosen: dict[Any, Any] = {}
    for level in ordered:
        if form(level) not in chosen or level == form(level):
            chosen[form(level)] = level
    places = {own: place for place, own in enumerate(chosen)}
    recoded = np.array([*(np.nan if level is None else places[form(level)] for level in meant), np.nan])
    return Column(recoded[codes], tuple(chosen.values()))


def holds_truths(table: Table, place: int) -> bool:
    """Whether a column's 1 and 0 were given as true and false."""
    series = table.series(place)
    if table.header[place] in table.frame.attrs.get("truths", ()) or types.is_bool_dtype(series.dtype):
        return True
    if types.is_numeric_dtype(series.dtype) or isinstance(series.dtype, pd.CategoricalDtype):
        return False
    return Cells([str(cell) for cell in series.dropna().unique()]).is_truth


def level_names(name: str, levels: list[Any], named: dict[Any, str]) -> list[str]:
    """What tables call each level: its value label, if that tells it from the others."""
    limits.LEVELS.check(len(levels), f"Column '{name}' holds categories, such as '{str(levels[0])[:40]}'. ")
    plain = [str(named.get(level, level)) for level in levels]
    shown = [
        word if plain.count(word) == 1 else f"{word} ({v!r})" for word, v in zip(plain, levels, strict=True)
    ]
    suspects.warn_of_lookalikes(name, shown)
    return shown
