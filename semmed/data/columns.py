"""From one column of a Table to checked numbers or categories."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from semmed import limits
from semmed.data import formatted, ids, labels, marks, suspects
from semmed.data.cells import MONTH, TIME_ADVICE, Cells, Fault, infinite_message, without_codes
from semmed.data.table import Table, as_text
from semmed.errors import DataError, warn

_WRITTEN_DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d(\d\d)?)([ T][\d:.]+Z?)?"  # 2020-01-31 or 31.1.20, and a time
    r"|\d\d?:\d\d(:\d\d)?( [AP]M)?"  # 9:30 PM
    rf"|(\d\d?[ -]?{MONTH}|{MONTH} \d\d?,?)([ -]?\d\d(\d\d)?)?"  # 31 Jan 2020 or Jan 31, 2020
)
_ZERO_DECIMAL = re.compile(r"^(-?\d+)\.0$")  # as in 2.0
_MOST_AMOUNTS_AS_LEVELS = 5  # a factor with so few, such as doses, is surely meant as groups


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
    levels: tuple[Any, ...] | None = None  # as the table holds them, so of any type
    order: Order = Order.SORTED
    labels: dict[Any, str] = field(default_factory=dict)
    marks: Sequence[object] = ()  # of missing values, from `na_values`
    has_unit: bool = False  # whether the numbers were text, such as "45%"

    @property
    def counts(self) -> np.ndarray:
        """The number of rows of each level."""
        codes = self.values[~np.isnan(self.values)].astype(int)
        return np.bincount(codes, minlength=len(self.levels or ()))


def read_column(table: Table, place: int, use: Use) -> Column:
    """Read and check the column at `place`. What looks like a mistake gives a warning."""
    name = table.header[place]
    series = table.series(place)
    value_labels = labels.fitting(table, place)
    missing = marks.of_column(table.na_values, name, value_labels)
    if isinstance(series.dtype, pd.CategoricalDtype):
        column = _from_factor(name, series, missing, use)
    elif use is Use.VARIABLE:
        column = _variable(table, name, series, missing, value_labels)
    else:
        column = _groups(table, name, series, missing, use)
    if column.levels is None:
        is_nominal = name in table.frame.attrs.get("nominal", ())
        suspects.check_amounts(name, column.values, value_labels, is_nominal)
        return replace(column, labels=value_labels, marks=missing)
    nearly_marked = marks.near_misses(column.levels, missing)
    if nearly_marked:
        warn(
            f"Column '{name}' holds '{nearly_marked[0]}', which `na_values` spells a little otherwise, so it "
            "counts as a group. If it is missing too, list it as it is."
        )
    ids.warn_of_one_number(name, column.levels)
    # SPSS pads the codes of a text column.
    unpadded = {
        code.strip() if isinstance(code, str) else code: label for code, label in value_labels.items()
    }
    return replace(column, labels=unpadded, marks=missing)


def _is_time_or_complex(series: pd.Series) -> bool:
    return series.dtype.kind in "mMc" or isinstance(series.dtype, pd.PeriodDtype)


def _has_number_type(series: pd.Series) -> bool:
    return types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype)


def _unless_marked(values: Collection[object], missing: list[object]) -> list:
    """The values, with None in place of those that are marked as missing."""
    are_marked = marks.are_marked(values, missing)
    return [None if is_marked else value for value, is_marked in zip(values, are_marked, strict=True)]


def _from_factor(name: str, series: pd.Series, missing: list[object], use: Use) -> Column:
    """Read a pandas Categorical, whose levels keep their order."""
    unmarked = _unless_marked(list(series.cat.categories), missing)
    level_of_code = [level if str(level).strip() else None for level in unmarked]
    levels = [level for level in level_of_code if level is not None]
    may_be_amounts = use is Use.VARIABLE and not series.cat.ordered and len(levels) > _MOST_AMOUNTS_AS_LEVELS
    if may_be_amounts and formatted.looks_formatted(list(map(str, levels))):
        warn(
            f"Column '{name}' is a factor whose levels look like numbers with a unit, such as '{levels[0]}'. "
            "They count as groups; for one slope, turn the column into text or numbers."
        )
    order = Order.ORDERED_FACTOR if series.cat.ordered else Order.FACTOR
    return replace(_categories(series.cat.codes.to_numpy(), level_of_code, levels), order=order)


def _variable(
    table: Table, name: str, series: pd.Series, missing: list[object], value_labels: dict[object, str]
) -> Column:
    """Read a column as numbers, or as groups if it holds words."""
    if series.dtype.kind == "c":
        raise DataError(f"Column '{name}' holds {series.dtype} values. Turn them into plain numbers first.")
    if _is_time_or_complex(series):
        raise DataError(f"Column '{name}' holds dates, times or durations, not plain numbers. {TIME_ADVICE}")
    # The file's reader may have noted a fault, with the number of its row in the file.
    bad_cell, message = table.frame.attrs.get("faults", {}).get(name, (None, ""))
    if _has_number_type(series):
        # A copy, since the fit must not follow later edits of the user's table.
        column = Column(without_codes(series.to_numpy(float, na_value=np.nan, copy=True), missing))
    else:
        cells = Cells(series.astype(object).where(series.notna(), None).tolist(), missing)
        # For a DataFrame, `decimal` may settle what the file's reader could not.
        if bad_cell in cells.words and (table.is_file or not table.decimal):
            raise DataError(message)
        column = _from_text(table, name, cells, value_labels)
    if np.isinf(column.values).any():
        row = table.rows[np.argmax(np.isinf(column.values))]
        raise DataError(message if bad_cell == "inf" else infinite_message(name, row))
    return column


def _from_text(table: Table, name: str, cells: Cells, value_labels: dict[object, str]) -> Column:
    """Read a variable's text as numbers, as numbers with a unit, or else as groups."""
    words = set(cells.words)
    if any(isinstance(code, str) and code.strip() in words for code in value_labels):
        return _from_words(cells.text())  # text with value labels is codes, even if it spells numbers
    numbers = cells.numbers(table.decimal, None)
    if isinstance(numbers, np.ndarray):
        has_few_values = 2 < len(words) <= max(5, len(numbers) / 2)
        if not value_labels and has_few_values and all(map(str.isdigit, words)):
            warn(
                f"Column '{name}' holds digits as text, read as numbers. For groups, list it in "
                "`categorical`."
            )
        return Column(numbers)
    # By now `numbers` is a Fault, which stands, or None for text, which may yet be numbers with a unit.
    reading = numbers or formatted.read(cells, table.decimal, table.frame.attrs.get("decimal"))
    if isinstance(reading, Fault):
        raise DataError(reading.message(name, table.rows[reading.place]))
    if reading is not None:
        warn(
            f"Column '{name}' holds numbers with a unit, and '{reading.cell}' was read as "
            f"{reading.number:.12g}. For groups, list it in `categorical`."
        )
        return Column(reading.values, has_unit=True)
    if words and all(map(_WRITTEN_DATE.fullmatch, words)):
        warn(f"Column '{name}' holds dates or times as text, read as groups. {TIME_ADVICE}")
    return _from_words(cells.text())


def _from_words(texts: np.ndarray) -> Column:
    codes, words = pd.factorize(texts)
    return _categories(codes, list(words), _sorted_words(words))


def _sorted_words(words: Iterable[str | None]) -> list[str]:
    """The different words in alphabetical order, or by size if all are digits."""
    levels = sorted({word for word in words if word is not None})
    return sorted(levels, key=float) if all(map(str.isdecimal, levels)) else levels


def _groups(table: Table, name: str, series: pd.Series, missing: list[object], use: Use) -> Column:
    """Read a column as groups or ids. Only its different values are looked at, so many rows cost little."""
    if _is_time_or_complex(series):
        series = as_text(series)
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # cells that are lists
        codes, distinct = pd.factorize(as_text(series))
    values = _unless_marked(distinct, missing)
    floats = [value for value in values if isinstance(value, float | np.floating)]
    if np.isinf(np.array(floats)).any():
        code = next(code for code, value in enumerate(values) if value in (np.inf, -np.inf))
        raise DataError(infinite_message(name, table.rows[np.argmax(codes == code)]))
    is_single_precision = str(series.dtype).lower() in ("float32", "float[pyarrow]")
    ids.warn_of_lost_digits(name, np.array(floats, np.float32 if is_single_precision else float))
    merged_pair = table.frame.attrs.get("merged", {}).get(name)
    if merged_pair:
        ids.warn_of_merged(name, merged_pair)
    if not _has_number_type(series):
        return _from_spellings(table, name, codes, values, use)
    level_of_code = [None if value is None else ids.plain(value) for value in values]
    return _categories(codes, level_of_code, sorted({level for level in level_of_code if level is not None}))


def _from_spellings(table: Table, name: str, codes: np.ndarray, values: list[object], use: Use) -> Column:
    """Read groups from text that may spell numbers, and order them by those numbers if it does.

    `values` are the column's different cells, with None for a marked one. `codes` has each row's place among
    them, or -1 for a missing cell.
    """
    # As text, whole numbers keep all their digits.
    cells = Cells([str(value) if _is_integer(value) else value for value in values])
    texts = cells.text()
    numbers = cells.numbers(table.decimal, None)
    labelled_codes = table.frame.attrs.get("value_labels", {}).get(name, {})
    has_labelled_text = any(isinstance(code, str) for code in labelled_codes) and cells.words
    if not isinstance(numbers, np.ndarray) or np.isinf(numbers).any() or has_labelled_text:
        return _categories(codes, list(texts), _sorted_words(texts))
    spellings = {
        text: number for text, number in zip(texts, numbers.tolist(), strict=True) if not np.isnan(number)
    }
    level_of: dict[str, str | float]
    if cells.is_truth:
        level_of = {text: int(number) for text, number in spellings.items()}
    else:
        level_of = ids.levels_of(name, spellings, keeps_spelling=use is Use.IDS)
    ascending = sorted(spellings, key=lambda text: (spellings[text], text))
    return _categories(codes, [level_of.get(text) for text in texts], [level_of[text] for text in ascending])


def _is_integer(value: object) -> bool:
    return type(value) is not bool and isinstance(value, Integral)


def _categories(codes: np.ndarray, level_of_code: Sequence[object], levels: Sequence[object]) -> Column:
    """A column with `levels` in their order, from each row's place (`codes`) in `level_of_code`.

    A row is missing if its code is -1, or its level None. Spellings that differ only in Unicode form become
    one: the composed one, if it occurs. So do 2 and 2.0.
    """
    spelling_of_form = {}
    for level in levels:
        form = _normal_form(level)
        if form not in spelling_of_form or level == form:
            spelling_of_form[form] = level
    place_of_form = {form: place for place, form in enumerate(spelling_of_form)}
    places = [np.nan if level is None else place_of_form[_normal_form(level)] for level in level_of_code]
    places.append(np.nan)  # for the code -1
    return Column(np.array(places)[codes], tuple(spelling_of_form.values()))


def _normal_form(level: object) -> object:
    if not isinstance(level, str):
        return level
    return _ZERO_DECIMAL.sub(r"\1", unicodedata.normalize("NFC", level))


def holds_truths(table: Table, place: int) -> bool:
    """Whether a column's 1 and 0 were given as true and false."""
    series = table.series(place)
    if table.header[place] in table.frame.attrs.get("truths", ()) or types.is_bool_dtype(series.dtype):
        return True
    if types.is_numeric_dtype(series.dtype) or isinstance(series.dtype, pd.CategoricalDtype):
        return False
    return Cells([str(cell) for cell in series.dropna().unique()]).is_truth


def level_names(name: str, levels: Sequence[object], value_labels: dict[object, str]) -> list[str]:
    """What tables call each level: its value label, with its value if another level has that label too."""
    limits.LEVELS.check(len(levels), f"Column '{name}' holds categories, such as '{str(levels[0])[:40]}'. ")
    words = [str(value_labels.get(level, level)) for level in levels]
    shown = [
        word if words.count(word) == 1 else f"{word} ({level!r})"
        for word, level in zip(words, levels, strict=True)
    ]
    suspects.warn_of_lookalikes(name, shown)
    return shown
