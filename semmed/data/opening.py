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


def opened(data: Any, wanted: Collection[str], ids: Collection[str], overrides: dict[str, Any]) -> Table:
    """`wanted` are the model's columns, and `ids` those whose values are names."""
    if isinstance(data, str | os.PathLike):
        table = read_table(os.fspath(data), wanted, ids, **overrides)
    else:
        table = _from_frame(as_frame(data), overrides)
    if overrides.get("footer", table.frame.attrs.get("footer")) == 0:
        return table
    keys = {folded(name) for name in wanted}
    places = [place for place, name in enumerate(table.header) if folded(name) in keys]
    return table.without(summary_rows(table, places))


def _from_frame(frame: pd.DataFrame, overrides: dict[str, Any]) -> Table:
    support.require(["frame"], overrides)
    table = Table(frame, frame.index, overrides.get("na_values"), overrides.get("decimal"))
    marks.check_against(table)
    return table.without(stated_rows(frame, overrides.get("footer")))


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars"):
        data = data.collect() if hasattr(data, "collect") else data
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return data.to_pandas(integer_object_nulls=True)  # as floats, long ids would lose digits
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, dict) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"`data` is no table: {error}.") from None
    raise DataError(f"`data` must be a DataFrame or a file's path, not {type(data).__name__}.")


def _from_polars(column: Any) -> Any:
    if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
        return column.to_numpy()
    if column.dtype.is_integer():
        return pd.array(column.to_list())
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    return pd.Series(column.to_list(), dtype=object)
