"""Value labels, which stay on a DataFrame while its columns are recoded.

`read_data` notes a little of what the file held. A fit holds each labelled column against that record, and
drops labels that no longer fit.
"""

import json
import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from numbers import Real
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from semmed.data import marks
from semmed.data.table import Table
from semmed.errors import OptionError, listing, warn

_RECORD = "as_read"  # its key in `attrs`
_INDEX = -1  # in place of a column
_N_WITNESSES = 48  # the rows that are noted
_LEAST_CHANGED = 4  # of those; fewer may be corrections, and no recoding
_MOST_CODES = 30  # of a column whose values are counted
_MOST_COLUMNS = 50  # that are asked whether the rows are still the same
_MOST_KEYS = 3  # the columns by which rows are looked up, singly and in pairs
_SURE_MATCHES = 8  # different values, which other rows would not share


class _Record(TypedDict):
    """What a file held when it was read."""

    n: int
    rows: list[int]  # the places of a few rows, the witnesses
    values: dict[str, list[float]]  # by number column, those of the witnesses
    counts: dict[str, list[tuple[float, int]]]  # by labelled column, each value with its number of rows


class _Match(NamedTuple):
    """A guess at where the witnesses are now."""

    places: np.ndarray  # in the table
    witnesses: np.ndarray  # their places in the record
    key: int  # the column by which they were looked up, which therefore confirms nothing


def record(frame: pd.DataFrame) -> None:
    """Note in `attrs` a few rows of a labelled frame, and how often each labelled column has each value.

    The record is kept as JSON text, which pandas copies fast.
    """
    labelled = frame.attrs.get("value_labels")
    if not labelled or not frame.columns.is_unique or not frame.index.equals(pd.RangeIndex(len(frame))):
        return
    rows = np.sort(np.random.default_rng(0).choice(len(frame), min(len(frame), _N_WITNESSES), replace=False))
    witnesses = frame.iloc[rows].select_dtypes("number")
    columns = witnesses.to_numpy(float, na_value=np.nan).T.tolist()
    values = dict(zip(map(str, witnesses.columns), columns, strict=True))
    counts = {}
    bare = pd.DataFrame(frame, copy=False)  # without the labels, which each column would copy
    for name in labelled.keys() & values.keys():
        frequencies = bare[name].value_counts()
        if len(frequencies) <= _MOST_CODES:
            counts[name] = [(float(code), int(count)) for code, count in frequencies.items()]
    frame.attrs[_RECORD] = json.dumps(_Record(n=len(frame), rows=rows.tolist(), values=values, counts=counts))


def fitting(table: Table, place: int) -> dict[object, str]:
    """A column's labels; or none, with a warning, if its values are no longer those that they name."""
    name = table.header[place]
    given = table.frame.attrs.get("value_labels", {}).get(name, {})
    labels = {code: label for code, label in given.items() if str(label).strip()}
    codes: list = [code for code in labels if isinstance(code, Real)]
    change = _change(table, place, codes) if codes else None
    if not change:
        return labels
    if len(marks.of_column(table.na_values, name, labels)) > len(marks.of_column(table.na_values, name)):
        raise OptionError(
            f"`na_values` lists a value label of '{name}', but its labels do not fit it, since {change}. "
            "Give the code as a number."
        )
    examples = listing((f"{code:g} = '{labels[code]}'" for code in codes), most=3)
    warn(
        f"The value labels of '{name}' ({examples}) do not fit it, since {change}. They were dropped. To "
        "name the new values, put words in their place."
    )
    return {}


def _change(table: Table, place: int, codes: list[float]) -> str | None:
    """A clause that says how a column with labels for these `codes` was recoded, if it was."""
    name = table.header[place]
    values = _numbers(table.series(place))
    shift = _shift(values, codes)
    noted: _Record = json.loads(table.frame.attrs.get(_RECORD, "{}"))
    if name not in noted.get("values", {}):
        return shift
    if not np.isin(noted["values"][name], codes).any() and not np.isin(values, codes).any():
        return shift  # the labels name no value, then or now
    return _changed_rows(table, name, values, noted) or shift or _surplus(name, values, noted)


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "fiub":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)


def _shift(values: np.ndarray, codes: list[float]) -> str | None:
    """A clause, if the values span as much as the labels but elsewhere: 0 and 1 under labels for 1 and 2."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 or not np.isin(distinct, codes).any():
        return None
    if np.ptp(distinct) != max(codes) - min(codes) or distinct[0] == min(codes):
        return None
    return f"its values run from {distinct[0]:g} to {distinct[-1]:g}"


def _surplus(name: str, values: np.ndarray, noted: _Record) -> str | None:
    """A clause, if a value has more rows than the file could give, even with its missing values filled."""
    if name not in noted["counts"]:
        return None
    counts_in_file = dict(noted["counts"][name])
    n_copies = math.ceil(len(values) / noted["n"])  # as after stacking or melting
    n_missing = noted["n"] - sum(counts_in_file.values())
    margin = max(len(values) / 10, 2 * np.sqrt(len(values)))
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for value, count in zip(distinct, counts, strict=True):
        count_in_file = counts_in_file.get(value, 0)
        if count > n_copies * (count_in_file + n_missing) + margin:
            return f"{value:g} now stands in {count} rows, and stood in {count_in_file} of the file"
    return None


def _matches(table: Table, controls: list[int], noted: _Record) -> Iterator[_Match]:
    """Look the witnesses up by the index, and by those of the columns at `controls` that tell rows apart."""
    recorded: dict[int, Sequence[float]] = {place: noted["values"][table.header[place]] for place in controls}
    telling = [place for place in controls if len(set(recorded[place])) > 0.8 * len(noted["rows"])]
    telling = telling[:_MOST_KEYS]
    recorded[_INDEX] = noted["rows"]
    single_keys = [[place] for place in telling]
    paired_keys = [list(pair) for pair in combinations(telling, 2)]
    for key in [[_INDEX], *single_keys, *paired_keys]:
        columns = {i: table.frame.index.to_series() if i == _INDEX else table.series(i) for i in key}
        now = pd.DataFrame({i: _numbers(column) for i, column in columns.items()}).reset_index(names="now")
        then = pd.DataFrame({i: np.array(recorded[i], float) for i in key}).reset_index(names="then")
        # Join on the key, without the witnesses that it does not tell apart.
        matched = now.dropna().merge(then.drop_duplicates(key, keep=False))
        if key in single_keys:  # different rows can share one value
            matched = matched.drop_duplicates(key, keep=False)
        yield _Match(matched["now"].to_numpy(), matched["then"].to_numpy(), key[0])


def _changed_rows(table: Table, name: str, values: np.ndarray, noted: _Record) -> str | None:
    """A clause such as "rows that had 1 now have 0", if column `name` was changed since it was read.

    `values` are its numbers now. The rows that were noted are looked up, and the other number columns, the
    controls, must confirm that they are the same rows.
    """
    controls = [i for i, column in enumerate(table.header) if column != name and column in noted["values"]]
    controls = controls[:_MOST_COLUMNS]

    def old_and_new(column: str, witnesses: np.ndarray, now: np.ndarray) -> np.ndarray:
        """The old and the new value of each witness that has both: shape (rows, 2)."""
        pairs = np.column_stack([np.array(noted["values"][column])[witnesses], now])
        return pairs[~np.isnan(pairs).any(axis=1)]

    for match in _matches(table, controls, noted):
        pairs = old_and_new(name, match.witnesses, values[match.places])
        changed = pairs[pairs[:, 0] != pairs[:, 1]]
        if len(changed) < max(_LEAST_CHANGED, len(pairs) / 10):
            continue
        rows = table.frame.iloc[match.places]
        control_pairs = [
            old_and_new(table.header[place], match.witnesses, _numbers(rows.iloc[:, place]))
            for place in controls
            if place != match.key
        ]
        # That each old value became one new value is evidence by itself.
        is_recoding = len(np.unique(pairs, axis=0)) == len(np.unique(pairs[:, 0]))
        if _n_confirming_values(control_pairs) >= (1 if is_recoding else _SURE_MATCHES):
            return f"rows that had {changed[0, 0]:g} now have {changed[0, 1]:g}"
    return None


def _n_confirming_values(control_pairs: list[np.ndarray]) -> int:
    """How many different values show that the rows are the same; none if too many columns deny it.

    `control_pairs` has each column's old and new values, with shape (rows, 2). A column such as the day of a
    diary matches in other people's rows too. One that was only centred or reversed denies nothing.
    """
    confirming = []
    n_denying = 0
    for pairs in control_pairs:
        old, new = pairs.T
        n_different = len(set(old))
        if n_different < 2:
            continue
        if np.mean(old == new) >= 0.9:
            confirming.append(n_different - 1)
            continue
        steps = np.diff(new[np.argsort(old)])
        is_monotone = np.all(steps >= 0) or np.all(steps <= 0)
        if not is_monotone:
            n_denying += 1
    return sum(confirming) if n_denying <= len(confirming) / 4 else 0
