"""Value labels, which stay on a DataFrame while its columns are recoded."""

import json
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semmed.data.table import Table
from semmed.errors import listing, warn

_RECORD = "as_read"
_N_WITNESSES = 48
_LEAST_CHANGED = 4
_MOST_COLUMNS = 50  # that are asked whether the rows are still the same


def record(frame: pd.DataFrame) -> None:
    """Note the numbers in a few rows, by which a later recoding shows. As text, pandas copies it fast."""
    if not frame.attrs.get("value_labels") or not frame.index.equals(pd.RangeIndex(len(frame))):
        return
    rows = np.sort(np.random.default_rng(0).choice(len(frame), min(len(frame), _N_WITNESSES), replace=False))
    few = frame.iloc[rows].select_dtypes("number")
    values = dict(zip(map(str, few.columns), few.to_numpy(float, na_value=np.nan).T.tolist(), strict=True))
    frame.attrs[_RECORD] = json.dumps({"rows": rows.tolist(), "values": values})


def fitting(table: Table, place: int) -> dict[Any, str]:
    """A column's labels; or none, if its values are no longer those that they name."""
    name = table.header[place]
    given = table.frame.attrs.get("value_labels", {}).get(name, {})
    labels = {code: label for code, label in given.items() if str(label).strip()}
    codes = [code for code in labels if isinstance(code, Real)]
    if not codes:
        return labels
    values = _numbers(table.series(place))
    change = _recoding(table, name, values, codes) or _shift(values, codes)
    if not change:
        return labels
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


def _recoding(table: Table, name: str, values: np.ndarray, codes: list[Any]) -> str | None:
    """Whether the same rows now hold other numbers, one for each of the old."""
    noted = json.loads(table.frame.attrs.get(_RECORD, "{}"))
    if name not in noted.get("values", {}):
        return None
    index = table.frame.index
    if not pd.api.types.is_integer_dtype(index):
        return None
    places = np.flatnonzero(index.isin(noted["rows"]))
    witnesses = np.searchsorted(noted["rows"], index[places].to_numpy(int))

    def pairs(column: str, now: np.ndarray) -> np.ndarray:
        """Each row's old and new value, of shape (rows, 2)."""
        both = np.column_stack([np.array(noted["values"][column])[witnesses], now])
        return both[~np.isnan(both).any(axis=1)]

    both = pairs(name, values[places])
    changed = both[both[:, 0] != both[:, 1]]
    is_function = len(np.unique(both, axis=0)) == len(np.unique(both[:, 0]))
    if len(changed) < max(_LEAST_CHANGED, len(both) / 10) or not is_function:
        return None
    if not (np.isin(changed[:, 0], codes).any() or np.isin(values, codes).any()):
        return None  # only codes that do not occur have labels
    # After sorting and a new index, the same labels stand for other rows.
    others = [i for i, own in enumerate(table.header) if own != name and own in noted["values"]]
    for other in others[:_MOST_COLUMNS]:
        old, new = pairs(table.header[other], _numbers(table.frame.iloc[places, other])).T
        if len(set(old)) > 1 and np.array_equal(old, new):
            return f"{changed[0, 0]:g} has become {changed[0, 1]:g}"
    return None
