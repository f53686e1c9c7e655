"""From one column of a DataFrame to checked numbers or categories."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from semmed import limits
from semmed.data import spellings
from semmed.data.cells import TIME_ADVICE, Cells, Fault, infinite, without_codes
from semmed.data.names import folded
from semmed.errors import DataError, quoted, warn

_USUAL_CODES = np.array(
    [sign * float(d * n) for sign in (1, -1) for d in "9876" for n in range(1, 8)]
    + [sign * float("9" * n + d) for sign in (1, -1) for d in "876" for n in range(1, 6)]
    + [-1.0, 99.9, 99.99, 999.9, 999.99]
)
_WRITTEN_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d\d(\d\d)?)([ T][\d:.]+Z?)?|\d\d?:\d\d:\d\d")


@dataclass(frozen=True)
class Column:
    """Numbers, or codes into `levels`; NaN is missing. `labels` names values of a number column."""

    values: np.ndarray
    levels: tuple[Any, ...] | None
    labels: dict[Any, str]


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars"):
        data = data.collect() if hasattr(data, "collect") else data
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"`data` is no table: {error}.") from None
    raise DataError(f"`data` must be a DataFrame or a file's path, not {type(data).__name__}.")


def _from_polars(column: Any) -> Any:
    if column.dtype.is_float() or column.dtype.is_integer():
        return column.to_numpy()
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    return pd.Series(column.to_list(), dtype=object)


def read_column(
    frame: pd.DataFrame, place: int, *, categorical: bool, marks: list[Any], decimal: str | None
) -> Column:
    label = frame.columns[place]
    series, name = frame[label] if frame.columns.is_unique else frame.iloc[:, place], str(label)
    labels = frame.attrs.get("value_labels", {}).get(name, {})
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.cat.remove_categories([mark for mark in marks if mark in series.cat.categories])
        return _categories(series.cat.codes.to_numpy(), list(series.cat.categories), labels)
    if series.dtype.kind in "mMc" or isinstance(series.dtype, pd.PeriodDtype):
        if not categorical:
            raise DataError(
                f"Column '{name}' holds {series.dtype} values. Turn them into plain numbers first."
                if series.dtype.kind == "c"
                else f"Column '{name}' holds dates, times or durations, not plain numbers. {TIME_ADVICE}"
            )
        series = series.astype(str).mask(series.isna())
    cell, message = frame.attrs.get("faults", {}).get(name, (None, ""))
    values: Any
    if types.is_numeric_dtype(series.dtype) or types.is_bool_dtype(series.dtype):
        # A copy, since the fit must not follow later edits of the user's table.
        values = without_codes(series.to_numpy(float, na_value=np.nan, copy=True), marks)
    else:
        cells = Cells(series.astype(object).where(series.notna(), None).tolist(), marks)
        if cell in cells.words and not categorical and not decimal:
            raise DataError(message)
        if named := {
            code.strip(): label
            for code, label in labels.items()
            if str(code).strip() in cells.words and isinstance(code, str)
        }:
            return _text_categories(cells, named)
        values = cells.numbers(decimal, None)
        if isinstance(values, Fault) and not categorical:
            raise DataError(values.message(name, frame.index[values.place]))
        if not isinstance(values, np.ndarray):
            if not categorical and cells.words and all(map(_WRITTEN_DATE.fullmatch, cells.words)):
                warn(f"Column '{name}' holds dates or times as text, read as groups. {TIME_ADVICE}")
            return _text_categories(cells, labels)
        may_be_codes = 2 < len(set(cells.words)) <= max(5, len(series) / 2)
        if not categorical and not labels and may_be_codes and all(map(str.isdigit, cells.words)):
            warn(
                f"Column '{name}' holds digits as text, read as numbers. For groups, list it in "
                "`categorical`."
            )
    if np.isinf(values).any():
        raise DataError(
            message if cell == "inf" else infinite(name, frame.index[np.argmax(np.isinf(values))])
        )
    if categorical:
        if pair := frame.attrs.get("merged", {}).get(name):
            spellings.warn_of_merged(name, pair)
        return _categories(*spellings.coded(name, series, values), labels)
    if name in frame.attrs.get("nominal", ()):
        _warn_of_nominal_codes(name, values, labels)
    _warn_of_missing_codes(name, values)
    return Column(values, None, labels)


def holds_truths(frame: pd.DataFrame, place: int) -> bool:
    """Whether a column's 1 and 0 were given as true and false."""
    series = frame.iloc[:, place]
    if str(frame.columns[place]) in frame.attrs.get("truths", ()) or types.is_bool_dtype(series.dtype):
        return True
    if types.is_numeric_dtype(series.dtype) or isinstance(series.dtype, pd.CategoricalDtype):
        return False
    return Cells([str(cell) for cell in series.dropna().unique()]).is_truth


def _text_categories(cells: Cells, labels: dict[Any, str]) -> Column:
    text = cells.text()
    levels = sorted(set(text) - {None})
    if all(map(str.isdecimal, levels)):
        levels.sort(key=float)
    return _categories(pd.Index(levels, dtype=object).get_indexer(text), levels, labels)


def _categories(codes: np.ndarray, levels: list[Any], labels: dict[Any, str]) -> Column:
    """Spellings of a level that differ only in Unicode form become one: the composed one, if it occurs."""
    forms = [unicodedata.normalize("NFC", level) if isinstance(level, str) else level for level in levels]
    places: dict[Any, int] = {}
    for place, (level, form) in enumerate(zip(levels, forms, strict=True)):
        if form not in places or level == form:
            places[form] = place
    merged = np.array([*(places[form] for form in forms), np.nan])  # the code -1 is missing
    return Column(merged[codes], tuple(levels), labels)


def _warn_of_nominal_codes(name: str, values: np.ndarray, labels: dict[Any, str]) -> None:
    present = set(np.unique(values).tolist())
    if len(used := [label for code, label in labels.items() if code in present]) > 2:
        warn(
            f"Column '{name}' is marked as nominal, with the labels {quoted(used)}, but its codes are "
            "used as numbers. If they stand for groups, list it in `categorical`."
        )


def level_names(name: str, levels: list[Any], labels: dict[Any, str]) -> list[str]:
    """What tables call each level: its value label, if that tells it from the others."""
    limits.LEVELS.check(len(levels), f"Column '{name}' holds categories, such as '{str(levels[0])[:40]}'. ")
    plain = [str(labels.get(level, level)) for level in levels]
    shown = [
        word if plain.count(word) == 1 else f"{word} ({v!r})" for word, v in zip(plain, levels, strict=True)
    ]
    alike = defaultdict(list)
    for word in shown:
        alike[folded(word).rstrip(".,;")].append(word)
    for words in alike.values():
        if len(words) > 1:
            warn(
                f"In column '{name}', the levels {quoted(words)} differ only in case, spacing or the form of "
                "a character. They count as different groups; correct the data if they are one."
            )
    return shown


def _scale_ends(distinct: np.ndarray, sure: np.ndarray) -> tuple[float, float]:
    """The range of the `sure` values, and of those that go on from it without a gap, as 6 to 9 do from 5."""
    step = max(2.0, np.diff(sure).min()) if len(sure) > 1 else 2.0
    low, high = sure[0], sure[-1]
    for value in distinct[distinct > high]:
        high = value if value - high <= step else high
    for value in distinct[distinct < low][::-1]:
        low = value if low - value <= step else low
    return low, high


def _warn_of_missing_codes(name: str, values: np.ndarray) -> None:
    present = values[~np.isnan(values)]
    if not len(present) or not (present.min() in _USUAL_CODES or present.max() in _USUAL_CODES):
        return
    distinct = np.unique(present)
    if np.array_equal(distinct, np.arange(len(distinct)) ** 2) or np.array_equal(distinct, [1, 4, 9]):
        return  # the squares of a few visits
    rest = distinct[~np.isin(distinct, _USUAL_CODES)]
    if not len(rest):
        rest = np.quantile(present, [0.5], method="lower")
    low, high = _scale_ends(distinct, rest)
    if low == high:
        return
    gap = np.maximum(low - distinct, distinct - high)
    below_positives = (distinct < 0) & (rest[0] >= 0) & (distinct <= -7) & (np.sum(distinct < 0) <= 3)
    far = (gap > (high - low) * np.where(np.abs(distinct) >= 99, 0.5, 1.0)) & (gap > 2)
    if len(codes := distinct[far | below_positives]):
        listed = ", ".join(f"{code:.10g}" for code in codes)
        warn(
            f"Column '{name}' holds {listed} in {np.isin(present, codes).sum()} rows, far from its "
            "other values "
            f"({low:.4g} to {high:.4g}). If that means a missing value, set na_values=[{listed}]."
        )
