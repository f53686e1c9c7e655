"""The data frames in R's rds, rda and RData files. No R code in them is run.

rdata parses the file. Its converter would drop labels and dates and stumble over other objects of a
workspace, so the one table that is needed is converted here.
"""

import warnings
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from semmed import limits
from semmed.data.cells import EXACT_WHOLE_NUMBERS
from semmed.data.files.encoding import is_text_encoding, unknown_encoding
from semmed.data.files.formats import FilePath, unpacked
from semmed.data.files.times import DAY, as_times
from semmed.data.names import folded
from semmed.errors import DataError, quoted, suggestion, warn

if TYPE_CHECKING:
    from rdata.parser import RObject

_SECONDS = {"secs": 1.0, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_IMPUTATION = ".imp"
# The classes of mice's, mitools', mitml's and Amelia's lists of imputations.
_LISTS = {"list", "mild", "imputationList", "mitml.list", "amelia", "mi"}
_MOST_NESTED_LISTS = 3  # within which tables are looked for
# R's flags on a string.
_LATIN1 = 4
_UTF8 = 8


class _Object:
    """A parsed R object, with its attributes by name. `encoding` is that of strings that state none."""

    def __init__(self, node: "RObject", encoding: str) -> None:
        self.node = node.referenced_object or node
        self.encoding = encoding
        self.type: str = self.node.info.type.name
        self.attributes = dict(self._pairs(self.node.attributes))

    def _pairs(self, node: "RObject | None") -> Iterator[tuple[str, "_Object"]]:
        """The names and items of a chain of pairs, in which R keeps attributes and workspaces."""
        while node is not None and node.info.type.name == "LIST":
            name = self._text((node.tag.referenced_object or node.tag).value) if node.tag else ""
            item, node = node.value
            yield str(name), _Object(item, self.encoding)

    def _text(self, string: "RObject") -> str | None:
        if string.value is None:
            return None
        if string.info.gp & _UTF8:
            encoding = "utf-8"
        elif string.info.gp & _LATIN1:
            encoding = "cp1252"
        else:
            encoding = self.encoding
        return string.value.decode(encoding, "backslashreplace")

    def values(self) -> np.ndarray:
        """The items of a vector of text or numbers. Any other object has none."""
        if self.type == "STR":
            return np.array([self._text(string) for string in self.node.value], object)
        if self.type == "CPLX":
            return self.node.value
        if self.type not in ("LGL", "INT", "REAL"):
            return np.array([], object)
        if self.has_class("integer64"):  # whole numbers in the bytes of floats
            whole = np.ascontiguousarray(self.node.value, float).view("int64")
            is_missing = whole == np.iinfo("int64").min
            if np.any(whole >= EXACT_WHOLE_NUMBERS):
                return np.where(is_missing, np.nan, whole.astype(object))  # floats would lose digits
            return np.where(is_missing, np.nan, whole)
        numbers = np.ma.filled(self.node.value.astype(float), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that makes numpy warn

    def attribute(self, name: str) -> list:
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def has_class(self, name: str) -> bool:
        return name in self.attribute("class")

    def parts(self) -> list[tuple[str, "_Object"]]:
        """The items of a list or a workspace, with their names."""
        if self.type != "VEC":
            return list(self._pairs(self.node))
        names = self.attribute("names") or [""] * len(self.node.value)
        items = enumerate(zip(names, self.node.value, strict=True), 1)
        return [(name or f"V{place}", _Object(node, self.encoding)) for place, (name, node) in items]

    def has_columns(self, wanted: Collection[str]) -> bool:
        return set(map(folded, wanted)) <= set(map(folded, self.column_names()))

    def column_names(self) -> list[str]:
        """The column names of a data frame, or of a matrix that has them. Any other object has none."""
        if self.has_class("data.frame"):
            return self.attribute("names")
        if len(self.attribute("dim")) == 2 and "dimnames" in self.attributes:
            _, names = self.attributes["dimnames"].parts()[1]
            return names.values().tolist()
        return []


class _Column(NamedTuple):
    name: str
    values: np.ndarray | pd.Series | pd.Categorical
    source: _Object  # whose attributes hold the labels


def read_r(
    path: FilePath, sheet: str | int | None, encoding: str | None, wanted: Collection[str]
) -> tuple[pd.DataFrame, str | None]:
    """The table, and the column that numbers its imputations if it is a list of them."""
    objects = dict(_objects("", _parsed(path, encoding), depth=_MOST_NESTED_LISTS))
    tables = {name: item for name, item in objects.items() if item.column_names()}
    has_columns = any(table.has_columns(wanted) for table in tables.values())
    if not has_columns and any(item.has_class("mids") for item in objects.values()):
        raise DataError(
            f"'{path}' holds mice's own object, and not its imputations as data frames. In R, save them with "
            'saveRDS(mice::complete(imp, "all"), "imputations.rds").'
        )
    if not tables:
        raise DataError(f"'{path}' holds no data frame. In R, save one with saveRDS(as.data.frame(...)).")
    sets = {name: item for name, item in objects.items() if _holds_imputations(item, path)}
    name = _chosen(tables, sets, sheet, path, wanted)
    if name in tables:
        return _frame(tables[name], path), None
    if not sets[name].has_class("mild"):
        warn(
            f"'{path}' holds a list of data frames that differ in some cells, which were taken for "
            f"imputations. For one of them alone, give `sheet`, such as '{_members(name, tables)[0]}'."
        )
    return _stacked(sets[name], path), _IMPUTATION


def _stacked(item: _Object, path: FilePath) -> pd.DataFrame:
    """A list of imputations as one frame, with their numbers. mice calls the original, if it is there, 0."""
    parts = item.parts()
    frames = [_frame(part, path) for _, part in parts]
    limits.TABLE_CELLS.check(sum(frame.size for frame in frames), f"'{path}': ")
    first_name, _ = parts[0]
    numbers = np.arange(len(frames)) + (0 if first_name == "0" else 1)
    stacked = pd.concat(frames, ignore_index=True).drop(columns=_IMPUTATION, errors="ignore")
    stacked.insert(0, _IMPUTATION, np.repeat(numbers, len(frames[0])))
    stacked.attrs = frames[0].attrs
    return stacked


def _holds_imputations(item: _Object, path: FilePath) -> bool:
    """Whether this lists data frames of one shape in which most cells agree. Groups and waves do not."""
    if item.type != "VEC" or item.column_names():
        return False
    parts = [part for _, part in item.parts()]
    if len(parts) < 2 or not all(part.has_class("data.frame") for part in parts):
        return False
    frames = [_frame(part, path) for part in parts]
    if len({(len(frame), *frame.columns) for frame in frames}) > 1:
        return False
    if item.has_class("mild"):  # mice's own
        return True
    last_two = [frame.drop(columns=_IMPUTATION, errors="ignore").map(str) for frame in frames[-2:]]
    agreements = (last_two[0] == last_two[1]).mean()  # the share of each column's cells
    # Columns that were computed from imputed ones, such as centred ones, differ in every row.
    partial = agreements[(agreements > 0) & (agreements < 1)]
    return bool(len(partial) and partial.mean() > 0.5 and agreements.mean() > 0.5)


def _frame(table: _Object, path: FilePath) -> pd.DataFrame:
    """A data frame or a matrix of R as one of pandas, with its labels in `attrs`."""
    # The parser leaves nothing of some columns, such as raw bytes.
    columns = [column for column in _columns("", table) if column.source.type != "NILVALUE"]
    limits.TABLE_CELLS.check(sum(len(column.values) for column in columns), f"'{path}': ")
    frame = pd.DataFrame({place: column.values for place, column in enumerate(columns)})
    frame.columns = pd.Index([column.name for column in columns])

    # foreign::read.spss keeps the variables' labels on the table, and haven on each column.
    variable_labels = _named(table.attributes.get("variable.labels"))
    value_labels = {}
    for name, _, source in columns:
        if source.attribute("label"):
            variable_labels[name] = source.attribute("label")[0]
        codes = _named(source.attributes.get("labels") or source.attributes.get("value.labels"))
        if codes:
            value_labels[name] = {code: label for label, code in codes.items()}
    frame.attrs["variable_labels"] = {
        name: label for name, label in variable_labels.items() if label and isinstance(label, str)
    }
    frame.attrs["value_labels"] = value_labels
    return frame


def _parsed(path: FilePath, encoding: str | None) -> _Object:
    """The object in an R file. Its text is in `encoding`, or else the file's own, or else UTF-8."""
    from semmed.data.files.r_parser import parse

    # Measured before it is kept, so that a file beyond the limit takes no memory.
    size = sum(map(len, unpacked(path, limits.R_BYTES.most + 1)))
    limits.R_BYTES.check(size, f"'{path}': ")
    raw = b"".join(unpacked(path, size))
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse(raw, str(path))
    except DataError:
        raise
    except (NotImplementedError, RecursionError, LookupError, ValueError):
        raise DataError(
            f"'{path}' is damaged, or holds R objects that semmed cannot read. In R, save the data frame "
            "alone with saveRDS."
        ) from None
    candidates = [encoding] if encoding else [parsed.extra.encoding or "", "utf-8"]
    for candidate in candidates:
        if is_text_encoding(candidate):
            return _Object(parsed.object, candidate)
    raise unknown_encoding(encoding)


def _objects(name: str, item: _Object, depth: int) -> Iterator[tuple[str, _Object]]:
    """The item and what it holds, down to `depth` lists, under names such as "study$wave1".

    `name` is empty for the file's outermost object, which is called "data", or left out if it is a workspace.
    A fitted model's own copy of the data is not looked at.
    """
    if name or item.type == "VEC" or item.column_names():
        yield name or "data", item
    if depth and not item.column_names() and _LISTS.issuperset(item.attribute("class")):
        for key, part in item.parts():
            yield from _objects(f"{name}${key}" if name else key, part, depth - 1)


def _members(name: str, tables: dict[str, _Object]) -> list[str]:
    """The names of the tables in a list. The list of an rds file has no name of its own, and holds all."""
    return [table for table in tables if table.startswith(f"{name}$")] or list(tables)


def _chosen(
    tables: dict[str, _Object],
    sets: dict[str, _Object],
    sheet: str | int | None,
    path: FilePath,
    wanted: Collection[str],
) -> str:
    """The name of the table, or of the one of the `sets` of imputations, that is to be read."""
    if sheet is not None:
        names = [*tables, *sets]
        if sheet in names:
            return str(sheet)
        if str(sheet).isdecimal() and int(sheet) < len(names):
            return names[int(sheet)]
        raise DataError(f"'{path}' has no data frame {sheet!r} for `sheet`. {suggestion(sheet, names)}")
    members = {member for name in sets for member in _members(name, tables)}
    choices = {name: table for name, table in tables.items() if name not in members}
    for name, imputations in sets.items():
        _, choices[name] = imputations.parts()[0]  # the first stands for all
    # Prefer those with the model's columns, and then data frames to matrices.
    names = [name for name, table in choices.items() if table.has_columns(wanted)] or list(choices)
    names = [name for name in names if choices[name].type == "VEC"] or names
    if len(names) > 1:
        message = f"'{path}' has the data frames {quoted(names)}. Choose one with `sheet`."
        have_same_columns = len({tuple(choices[name].column_names()) for name in names}) == 1
        if have_same_columns and not sets:
            message += " If they are imputations, stack them in one frame, and give `imputed_by`."
        raise DataError(message)
    return names[0]


def _columns(name: str, item: _Object) -> Iterator[_Column]:
    """The columns of a table or a vector. Tables within a table are spread out, as R prints them."""
    prefix = f"{name}." if name else ""
    shape = item.attribute("dim")
    if item.has_class("data.frame"):
        for key, part in item.parts():
            yield from _columns(prefix + key, part)
    elif item.type == "VEC":
        yield _Column(name, _list_column(item), item)
    elif len(shape) > 1 and (np.prod(shape[1:]) > 1 or not name):
        matrix_columns = item.values().reshape(-1, int(shape[0]))  # R stores a matrix column by column
        keys = item.column_names() or [str(place + 1) for place in range(len(matrix_columns))]
        for key, values in zip(keys, matrix_columns, strict=True):
            yield _Column(f"{prefix}{key}", values, item)
    else:
        yield _Column(name, _vector(item), item)


def _list_column(item: _Object) -> np.ndarray | pd.Series:
    """The dates of a POSIXlt, which R keeps as a list of their fields; or else a list in each cell."""
    if not item.has_class("POSIXlt"):
        return pd.Series([part.values().tolist() for _, part in item.parts()], dtype=object)
    fields = {name: part.values() for name, part in item.parts()}
    clock = {
        "day": fields["mday"],
        "hour": fields["hour"],
        "minute": fields["min"],
        "second": fields["sec"],
        "year": fields["year"] + 1900,
        "month": fields["mon"] + 1,
    }
    return pd.to_datetime(pd.DataFrame(clock), errors="coerce").to_numpy()


def _vector(item: _Object) -> np.ndarray | pd.Categorical:
    """A vector's values as its class means them: a factor, dates, durations, or plain values."""
    values = item.values()
    if item.has_class("factor"):
        levels = item.attribute("levels")
        codes = np.nan_to_num(values).astype(int)  # from 1, with 0 for a missing value
        named = np.array([None, *levels], object)[codes]
        distinct = [level for level in dict.fromkeys(levels) if level is not None]
        return pd.Categorical(named, distinct, ordered=item.has_class("ordered"))
    if item.has_class("Date"):
        return as_times(values, DAY, "1970-01-01")
    if item.has_class("POSIXct"):
        return as_times(values, 1.0, "1970-01-01")
    if item.has_class("difftime"):
        return as_times(values, _SECONDS[item.attribute("units")[0]], None)
    # haven can keep SPSS's user-missing codes among the values.
    is_missing = pd.Series(values).isin(item.attribute("na_values")).to_numpy()
    missing_range = item.attribute("na_range")
    if missing_range:
        is_missing = is_missing | ((values >= missing_range[0]) & (values <= missing_range[1]))
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def _named(item: _Object | None) -> dict[str, object]:
    """The values of a named vector, by name."""
    return {} if item is None else dict(zip(item.attribute("names"), item.values().tolist(), strict=False))
