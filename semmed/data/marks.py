"""The option `na_values`: the user's own marks of missing values."""

import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from semmed.arguments import as_list
from semmed.data.cells import EXACT_WHOLE_NUMBERS, codes_of, is_number, is_word, without_codes
from semmed.data.ids import identity
from semmed.data.names import folded
from semmed.data.table import Table, as_text
from semmed.errors import OptionError, suggestion, warn

_STRAIGHT_QUOTES = str.maketrans("’‘´`", "''''")


def _label_key(label: object) -> str:
    return folded(str(label).translate(_STRAIGHT_QUOTES))


def of_column(na_values: object, column: str, labels: Mapping[object, str] | None = None) -> list[object]:
    """A column's marks, from a list or a dict of lists. A value label among them brings its code."""
    if isinstance(na_values, Mapping):
        lists = [listed for name, listed in na_values.items() if folded(name) == folded(column)]
    else:
        lists = [na_values]
    marks = [mark for listed in lists for mark in as_list(listed)]
    words = {_label_key(mark) for mark in marks if isinstance(mark, str) and not is_number(mark)}
    return marks + [code for code, label in (labels or {}).items() if _label_key(label) in words]


def are_marked(values: Iterable[object], marks: Sequence[object]) -> list[bool]:
    """For each level or id, whether it is one of the marks. -99 finds "-99", but 1.1 does not find "1.10"."""
    identities = set(map(identity, marks))
    # Stata stores 99.9 in single precision.
    identities |= {float(np.float32(mark)) for mark in identities if isinstance(mark, float)}
    codes = [code for code in codes_of(marks) if abs(code) < EXACT_WHOLE_NUMBERS]
    if not identities:
        return [False for _ in values]
    return [
        identity(value) in identities or (not isinstance(value, str) and value in codes) for value in values
    ]


def masked(column: pd.Series, marks: Sequence[object]) -> np.ndarray | pd.Series:
    """The column with its marked cells missing."""
    if column.dtype.kind in "fiu":
        numbers = column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind == "f" or not np.any(np.abs(numbers) >= EXACT_WHOLE_NUMBERS):
            return without_codes(numbers, marks)
        column = column.convert_dtypes()  # as floats, long ids would lose digits
    codes, texts = pd.factorize(as_text(column))
    is_marked = np.array([*are_marked(texts, marks), False])  # the last is for the code -1
    return column.mask(is_marked[codes])


def near_misses(levels: Iterable[object], marks: Sequence[object]) -> list[str]:
    """The levels that differ from a mark only in case, spacing or the form of a character."""
    keys = {_label_key(mark) for mark in marks if is_word(mark)}
    return [level for level in levels if keys and isinstance(level, str) and _label_key(level) in keys]


def check_against(table: Table) -> None:
    """Check `na_values` against a table whose marked cells are still there."""
    labels = table.frame.attrs.get("value_labels", {})

    def texts_of(place: int) -> Iterable[str]:
        column = table.series(place)
        return () if column.dtype.kind in "fiu" else column.dropna().astype(str).unique()

    check(table.na_values, table.header, texts_of, labels)


def check(
    na_values: object,
    header: Sequence[str],
    texts_of: Callable[[int], Iterable[str]],
    labels: Mapping[str, Mapping[object, str]],
) -> None:
    """Refuse a name in `na_values` that is no column, and warn of a word that stands nowhere.

    A number that does not occur is no mistake: a codebook's marks hold for all its files. `texts_of` gives
    the text of the column at a place, and `labels` has each column's value labels.
    """
    by_column = na_values if isinstance(na_values, Mapping) else {None: na_values}
    for name, given in by_column.items():
        places = [i for i, column in enumerate(header) if name is None or folded(column) == folded(name)]
        if name is not None and not places:
            raise OptionError(f"`na_values` names '{name}', which is no column. {suggestion(name, header)}")
        if isinstance(given, str) and "," in given and is_number(given):
            warn(f"`na_values` is the one number '{given}'. For several, give a list, such as [8, 9].")
        # An iterator would be used up by the first column.
        marks: list = [given] if isinstance(given, Iterator) else as_list(given)
        value_labels = [label for i in places for label in labels.get(header[i], {}).values()]
        for mark in marks:
            if pd.api.types.is_list_like(mark):
                raise OptionError(
                    f"`na_values` holds a {type(mark).__name__} in place of a single value. Give a list of "
                    "values, or a dict with a list for each column."
                )
            if is_word(mark) and _label_key(mark) not in map(_label_key, value_labels):
                _warn_if_absent(mark, name, map(texts_of, places), value_labels)


def _warn_if_absent(mark: str, column: object, columns: Iterable[Iterable[str]], labels: list[str]) -> None:
    """Warn if `mark` is no cell of the `columns`, and suggest a cell or a value label that is like it.

    `column` is the name for which the mark was given, or None if it holds for all.
    """
    alike = difflib.get_close_matches(mark, list(map(str, labels)), n=1, cutoff=0.8)
    for texts in columns:
        words = {text.strip() for text in texts}
        if mark.strip() in words:
            return
        alike += [word for word in words if len(word) == len(mark) and _label_key(word) == _label_key(mark)]
    where = "the data" if column is None else f"column '{column}'"
    way_out = f"Did you mean '{alike[0]}'?" if alike else "Check its spelling, or give its code as a number."
    warn(
        f"`na_values` lists '{mark}', which is no cell or value label of {where}, so it did nothing. "
        f"{way_out}"
    )
