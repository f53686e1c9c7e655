"""Value labels, which stay on a DataFrame while its columns are recoded."""

import json
from collections.abc import Iterator
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semmed.data import marks
from semmed.data.table import Table
from semmed.errors import OptionError, listing, warn

_RECORD = "as_read"
_INDEX = -1  # in place of a column
_N_WITNESSES = 48
_LEAST_CHANGED = 4
_MOST_CODES = 30
_MOST_COLUMNS = 50  # that are asked whether the rows are still the same
_SURE_MATCHES = 8  # different values, which other rows would not share


def record(frame: pd.DataFrame) -> None:
    """Note a few rows, and how often each labelled column has each value. As text, pandas copies it fast."""
    labelled = frame.attrs.get("value_labels")
    if not labelled or not frame.columns.is_unique or not frame.index.equals(pd.RangeIndex(len(frame))):
        return
    rows = np.sort(np.random.default_rng(0).choice(len(frame), min(len(frame), _N_WITNESSES), replace=False))
    few = frame.iloc[rows].select_dtypes("number")
    values = dict(zip(map(str, few.columns), few.to_numpy(float, na_value=np.nan).T.tolist(), strict=True))
    counts = {}
    bare = pd.DataFrame(frame, copy=False)  # without the labels, which each column would copy
    for name in labelled.keys() & values.keys():
        found = bare[name].value_counts()
        if len(found) <= _MOST_CODES:
            counts[name] = [[float(code), int(count)] for code, count in found.items()]
    frame.attrs[_RECORD] = json.dumps(
        {"n": len(frame), "rows": rows.tolist(), "values": values, "counts": counts}
    )


def fitting(table: Table, place: int) -> dict[Any, str]:
    """A column's labels; or none, if its values are no longer those that they name."""
    name = table.header[place]
    given = table.frame.attrs.get("value_labels", {}).get(name, {})
    labels = {code: label for code, label in given.items() if str(label).strip()}
    codes: list[Any] = [code for code in labels if isinstance(code, Real)]
    if not codes:
        return labels
    values = _numbers(table.series(place))
    noted = json.loads(table.frame.attrs.get(_RECORD, "{}"))
    change = _shift(values, codes)
    if name in noted.get("values", {}) and (
        np.isin(noted["values"][name], codes).any() or np.isin(values, codes).any()
    ):
        change = _changed_rows(table, name, values, noted) or change or _surplus(name, values, noted)
    if not change:
        return labels
    if len(marks.of_column(table.na_values, name, labels)) > len(marks.of_column(table.na_values, name)):
        raise OptionError(
            f"`na_values` lists a value label of '{name}', but its labels do not fit it, since {change}. "
            "Give the code as a number."
        )
    named = listing((f"{code:g} = '{labels[code]}'" for code in codes), most=3)
    warn(
        f"The value labels of '{name}' ({named}) do not fit it, since {change}. They were dropped. To name "
        "the new values, put words in their place."
    )
    return {}


def _numbers(column: pd.Series) -> np.ndarray:
    plain = column if column.dtype.kind in "fiub" else pd.to_numeric(column.astype(object), errors="coerce")
    return plain.to_numpy(float, na_value=np.nan)


def _shift(values: np.ndarray, codes: list[Any]) -> str | None:
    """Whether the values span as much as the labels, but elsewhere: 0 and 1 under labels for 1 and 2."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 or not np.isin(distinct, codes).any():
        return None
    if np.ptp(distinct) != max(codes) - min(codes) or distinct[0] == min(codes):
        return None
    return f"its values run from {distinct[0]:g} to {distinct[-1]:g}"


def _surplus(name: str, values: np.ndarray, noted: dict[str, Any]) -> str | None:
    """Whether a value has more rows than any choice of the file's rows, with its gaps filled, would give."""
    if name not in noted["counts"]:
        return None
    before = dict(noted["counts"][name])
    copies = -(-len(values) // noted["n"])  # as after stacking or melting
    n_missing = noted["n"] - sum(before.values())
    margin = max(len(values) / 10, 2 * np.sqrt(len(values)))
    for value, count in zip(*np.unique(values[~np.isnan(values)], return_counts=True), strict=True):
        if count > copies * (before.get(value, 0) + n_missing) + margin:
            return f"{value:g} now stands in {count} rows, and stood in {before.get(value, 0)} of the file"
    return None


def _located(
    table: Table, others: list[int], noted: dict[str, Any]
) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Guesses at where the noted rows are now: by the index, and by columns that tell rows apart.

    Each gives the places in the table, those in the record, and a column that cannot confirm it.
    """
    recorded = {i: noted["values"][table.header[i]] for i in others}
    telling = [i for i in others if len(set(recorded[i])) > 0.8 * len(noted["rows"])][:3]
    recorded[_INDEX] = noted["rows"]
    for key in [[_INDEX], *([i] for i in telling), *map(list, combinations(telling, 2))]:
        columns = {i: table.frame.index.to_series() if i == _INDEX else table.series(i) for i in key}
        now = pd.DataFrame({i: _numbers(column) for i, column in columns.items()}).reset_index(names="now")
        then = pd.DataFrame({i: np.array(recorded[i], float) for i in key}).reset_index(names="then")
        both = now.dropna().merge(then.drop_duplicates(key, keep=False))
        if key[0] != _INDEX and len(key) == 1:  # different rows can share one value
            both = both.drop_duplicates(key, keep=False)
        yield both["now"].to_numpy(), both["then"].to_numpy(), key[0]


def _changed_rows(table: Table, name: str, values: np.ndarray, noted: dict[str, Any]) -> str | None:
    """Whether rows that other columns show to be the same now hold other numbers."""
    others = [i for i, own in enumerate(table.header) if own != name and own in noted["values"]][
        :_MOST_COLUMNS
    ]

    def pairs(column: str, witnesses: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Each row's old and new value, of shape (rows, 2)."""
        both = np.column_stack([np.array(noted["values"][column])[witnesses], now])
        return both[~np.isnan(both).any(axis=1)]

    for places, witnesses, key in _located(table, others, noted):
        both = pairs(name, witnesses, values[places])
        changed = both[both[:, 0] != both[:, 1]]
        if len(changed) < max(_LEAST_CHANGED, len(both) / 10):
            continue
        rows = table.frame.iloc[places]
        controls = [pairs(table.header[i], witnesses, _numbers(rows.iloc[:, i])) for i in others if i != key]
        is_recoding = len(np.unique(both, axis=0)) == len(np.unique(both[:, 0]))
        if _support(controls) >= (1 if is_recoding else _SURE_MATCHES):
            return f"rows that had {changed[0, 0]:g} now have {changed[0, 1]:g}"
    return None


def _support(controls: list[np.ndarray]) -> int:
    """How many different values show that the rows are the same; none if too many columns deny it.

    A column such as the day of a diary matches in other people's rows too. One that was only centred or
    reversed denies nothing.
    """
    matches, n_denying = [], 0
    for old, new in (both.T for both in controls if len(set(both[:, 0])) > 1):
        if np.mean(old == new) >= 0.9:
            matches.append(len(set(old)) - 1)
        else:
            steps = np.diff(new[np.argsort(old)])
            n_denying += not (np.all(steps >= 0) or np.all(steps <= 0))
    return sum(matches) if n_denying <= len(matches) / 4 else 0
