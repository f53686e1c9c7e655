"""From `data`, a path or any kind of DataFrame, to a Table of cases."""

import os
from collections.abc import Collection
from typing import Any

import pandas as pd

from semmed import support
from semmed.data import marks
from semmed.data.files.reader import read_table
from semmed.data.footers.rows import stated_rows, summary_rows
from semmed.data.names import folded
from semmed.data.table import Table
from semmed.errors import DataError


def opened(data: object, wanted: Collection[str], ids: Collection[str], overrides: dict[str, Any]) -> Table:
    """The table without its rows of totals.

    `wanted` are the model's columns, `ids` those whose values are names, and `overrides` the options for
    reading that the user gave.
    """
    if isinstance(data, str | os.PathLike):
        table = read_table(os.fspath(data), wanted, ids, **overrides)
    else:
        table = _from_frame(as_frame(data), overrides)
    footer = overrides.get("footer", table.frame.attrs.get("footer"))
    if footer == 0:
        return table
    wanted_keys = {folded(name) for name in wanted}
    places = [place for place, name in enumerate(table.header) if folded(name) in wanted_keys]
    return table.without(summary_rows(table, places))


def _from_frame(frame: pd.DataFrame, overrides: dict[str, Any]) -> Table:
    support.require(["frame"], overrides)
    table = Table(frame, frame.index, overrides.get("na_values"), overrides.get("decimal"))
    marks.check_against(table)
    return table.without(stated_rows(frame, overrides.get("footer")))


def as_frame(data: object) -> pd.DataFrame:
    """A pandas frame from that of any library, from a dict of columns, or from a structured array."""
    if isinstance(data, pd.DataFrame):
        return data
    # The other libraries are optional, so their types are told without importing them.
    library = type(data).__module__
    if library.startswith("polars"):
        return _from_polars(data)
    if hasattr(data, "to_pandas"):
        if library.startswith("pyarrow") and hasattr(data, "column_names"):
            return data.to_pandas(integer_object_nulls=True)  # as floats, long ids would lose digits
        return data.to_pandas()
    is_structured_array = hasattr(data, "dtype") and getattr(data.dtype, "names", None)
    if isinstance(data, dict) or is_structured_array:
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"`data` is no table: {error}.") from None
    raise DataError(f"`data` must be a DataFrame or a file's path, not {type(data).__name__}.")


def _from_polars(data: Any) -> pd.DataFrame:
    """Convert a frame of polars, which may be lazy, without the help of pyarrow."""
    frame = data.collect() if hasattr(data, "collect") else data
    columns = {}
    for column in frame.get_columns():
        dtype = column.dtype
        if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
            columns[column.name] = column.to_numpy()
        elif dtype.is_integer():
            columns[column.name] = pd.array(column.to_list())
        elif hasattr(dtype, "categories") and type(dtype).__name__ == "Enum":
            columns[column.name] = pd.Categorical(column.to_list(), dtype.categories.to_list())
        else:
            columns[column.name] = pd.Series(column.to_list(), dtype=object)
    return pd.DataFrame(columns)
