"""The data frames in R's rds, rda and RData files. No R code in them is run.

rdata parses the file. Its converter would drop labels and dates and stumble over other objects of a
workspace, so the one table that is needed is converted here.
"""

import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.data.cells import EXACT_WHOLE_NUMBERS
from semmed.data.files.encoding import unknown_encoding
from semmed.data.files.formats import FilePath, unpacked
from semmed.data.files.times import DAY, as_times
from semmed.data.names import folded
from semmed.errors import DataError, quoted, suggestion, warn

_SECONDS = {"secs": 1.0, "mins": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_IMPUTATION = ".imp"
# The classes of mice's, mitools', mitml's and Amelia's lists of imputations.
_LISTS = {"list", "mild", "imputationList", "mitml.list", "amelia", "mi"}
_LATIN1, _UTF8 = 4, 8  # R's flags on a string


class _Object:
    """A parsed R object, with its attributes by name."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding = node.referenced_object or node, encoding
        self.type: str = self.node.info.type.name
        self.attributes = dict(self._pairs(self.node.attributes))

    def _pairs(self, node: Any) -> Iterator[tuple[str, "_Object"]]:
        while node is not None and node.info.type.name == "LIST":
            name = self._text((node.tag.referenced_object or node.tag).value) if node.tag else ""
            yield str(name), _Object(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, string: Any) -> str | None:
        flags = string.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        return None if string.value is None else string.value.decode(encoding, "backslashreplace")

    def values(self) -> np.ndarray:
        if self.type == "STR":
            return np.array([self._text(string) for string in self.node.value], object)
        if self.type == "CPLX":
            return self.node.value
        if self.type not in ("LGL", "INT", "REAL"):
            return np.array([], object)
        if "integer64" in self.attribute("class"):
            whole = np.ascontiguousarray(self.node.value, float).view("int64")
            is_missing = whole == np.iinfo("int64").min
            if np.any(whole >= EXACT_WHOLE_NUMBERS):
                return np.where(is_missing, np.nan, whole.astype(object))
            return np.where(is_missing, np.nan, whole)
        numbers = np.ma.filled(self.node.value.astype(float), np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that makes numpy warn

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values().tolist() if name in self.attributes else []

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
        """Of a data frame, or of a matrix that has them."""
        if "data.frame" in self.attribute("class"):
            return self.attribute("names")
        if len(self.attribute("dim")) == 2 and "dimnames" in self.attributes:
            return self.attributes["dimnames"].parts()[1][1].values().tolist()
        return []


def read_r(
    path: FilePath, sheet: str | int | None, encoding: str | None, wanted: Collection[str]
) -> tuple[pd.DataFrame, str | None]:
    """The table, and the column that numbers its imputations if it is a list of them."""
    objects = dict(_objects("", _parsed(path, encoding), depth=3))
    tables = {name: item for name, item in objects.items() if item.column_names()}
    has_columns = any(table.has_columns(wanted) for table in tables.values())
    if not has_columns and any("mids" in item.attribute("class") for item in objects.values()):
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
    if "mild" not in sets[name].attribute("class"):
        warn(
            f"'{path}' holds a list of data frames that differ in some cells, which were taken for "
            f"imputations. For one of them alone, give `sheet`, such as '{_members(name, tables)[0]}'."
        )
    return _stacked(sets[name], path), _IMPUTATION


def _stacked(item: _Object, path: FilePath) -> pd.DataFrame:
    """mice calls the original, if it is there, 0."""
    parts = item.parts()
    frames = [_frame(part, path) for _, part in parts]
    limits.TABLE_CELLS.check(sum(frame.size for frame in frames), f"'{path}': ")
    numbers = np.arange(len(frames)) + (parts[0][0] != "0")
    stacked = pd.concat(frames, ignore_index=True).drop(columns=_IMPUTATION, errors="ignore")
    stacked.insert(0, _IMPUTATION, np.repeat(numbers, len(frames[0])))
    stacked.attrs = frames[0].attrs
    return stacked


def _holds_imputations(item: _Object, path: FilePath) -> bool:
    """A list of data frames with one shape, in which most cells agree. Groups and waves do not."""
    if item.type != "VEC" or item.column_names():
        return False
    parts = [part for _, part in item.parts()]
    if len(parts) < 2 or any("data.frame" not in part.attribute("class") for part in parts):
        return False
    frames = [_frame(part, path) for part in parts]
    if len({(len(frame), *frame.columns) for frame in frames}) > 1:
        return False
    if "mild" in item.attribute("class"):
        return True
    one, other = (frame.drop(columns=_IMPUTATION, errors="ignore").map(str) for frame in frames[-2:])
    agreements = (one == other).mean()
    # Columns that were computed from imputed ones, such as centred ones, differ in every row.
    partial = agreements[(agreements > 0) & (agreements < 1)]
    return bool(len(partial) and partial.mean() > 0.5 and agreements.mean() > 0.5)


def _frame(table: _Object, path: FilePath) -> pd.DataFrame:
    columns = [own for own in _columns("", table) if own[2].type != "NILVALUE"]  # such as raw bytes
    limits.TABLE_CELLS.check(sum(len(values) for _, values, _ in columns), f"'{path}': ")
    frame = pd.DataFrame({place: values for place, (_, values, _) in enumerate(columns)})
    frame.columns = pd.Index([name for name, _, _ in columns])
    # foreign::read.spss keeps the variables' labels on the table, and haven on each column.
    labels = _named(table.attributes.get("variable.labels"))
    labels |= {name: label[0] for name, _, column in columns if (label := column.attribute("label"))}
    frame.attrs["variable_labels"] = {
        name: label for name, label in labels.items() if label and isinstance(label, str)
    }
    frame.attrs["value_labels"] = {
        name: {code: label for label, code in codes.items()}
        for name, _, column in columns
        if (codes := _named(column.attributes.get("labels") or column.attributes.get("value.labels")))
    }
    return frame


def _parsed(path: FilePath, encoding: str | None) -> _Object:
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
    for candidate in [encoding] if encoding else [parsed.extra.encoding, "utf-8"]:
        try:
            b"a".decode(candidate or "", "ignore")
        except (LookupError, TypeError):
            continue
        return _Object(parsed.object, str(candidate))
    raise unknown_encoding(encoding)


def _objects(name: str, item: _Object, depth: int) -> Iterator[tuple[str, _Object]]:
    """What a workspace or a list holds. A fitted model's own copy of the data is not looked at."""
    if name or item.type == "VEC" or item.column_names():
        yield name or "data", item
    if depth and not item.column_names() and _LISTS.issuperset(item.attribute("class")):
        for key, part in item.parts():
            yield from _objects(f"{name}${key}" if name else key, part, depth - 1)


def _members(name: str, tables: dict[str, _Object]) -> list[str]:
    """The tables in a list. That of an rds file has no name of its own."""
    return [own for own in tables if own.startswith(f"{name}$")] or list(tables)


def _chosen(
    tables: dict[str, _Object],
    sets: dict[str, _Object],
    sheet: str | int | None,
    path: FilePath,
    wanted: Collection[str],
) -> str:
    """Of a table, or of one of the `sets` of imputations."""
    names = [*tables, *sets]
    if sheet is not None:
        if sheet in names:
            return str(sheet)
        if str(sheet).isdecimal() and int(sheet) < len(names):
            return names[int(sheet)]
        raise DataError(f"'{path}' has no data frame {sheet!r} for `sheet`. {suggestion(sheet, names)}")
    members = {own for name in sets for own in _members(name, tables)}
    choices = {name: table for name, table in tables.items() if name not in members}
    choices |= {name: item.parts()[0][1] for name, item in sets.items()}
    names = [name for name, own in choices.items() if own.has_columns(wanted)] or list(choices)
    names = [name for name in names if choices[name].type == "VEC"] or names
    if len(names) > 1:
        are_alike = len({tuple(choices[name].column_names()) for name in names}) == 1 and not sets
        hint = (
            " If they are imputations, stack them in one frame, and give `imputed_by`." if are_alike else ""
        )
        raise DataError(f"'{path}' has the data frames {quoted(names)}. Choose one with `sheet`.{hint}")
    return names[0]


def _columns(name: str, item: _Object) -> Iterator[tuple[str, Any, _Object]]:
    """Name, values and source of each column. Tables within a table are spread out, as R prints them."""
    prefix, shape = f"{name}." if name else "", item.attribute("dim")
    if "data.frame" in item.attribute("class"):
        for key, part in item.parts():
            yield from _columns(prefix + key, part)
    elif item.type == "VEC":
        yield name, _list_column(item), item
    elif len(shape) > 1 and (np.prod(shape[1:]) > 1 or not name):
        parts = item.values().reshape(-1, int(shape[0]))
        keys = item.column_names() or [str(place + 1) for place in range(len(parts))]
        for key, values in zip(keys, parts, strict=True):
            yield f"{prefix}{key}", values, item
    else:
        yield name, _vector(item), item


def _list_column(item: _Object) -> Any:
    if "POSIXlt" in item.attribute("class"):
        fields = {name: part.values() for name, part in item.parts()}
        units = {"day": "mday", "hour": "hour", "minute": "min", "second": "sec"}
        clock = {unit: fields[name] for unit, name in units.items()}
        clock |= {"year": fields["year"] + 1900, "month": fields["mon"] + 1}
        return pd.to_datetime(pd.DataFrame(clock), errors="coerce").to_numpy()
    return pd.Series([part.values().tolist() for _, part in item.parts()], dtype=object)


def _vector(item: _Object) -> Any:
    values, classes = item.values(), item.attribute("class")
    if "factor" in classes:
        levels = item.attribute("levels")
        named = np.array([None, *levels], object)[np.nan_to_num(values).astype(int)]
        distinct = [level for level in dict.fromkeys(levels) if level is not None]
        return pd.Categorical(named, distinct, ordered="ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        return as_times(values, DAY if "Date" in classes else 1.0, "1970-01-01")
    if "difftime" in classes:
        return as_times(values, _SECONDS[item.attribute("units")[0]], None)
    # haven can keep SPSS's user-missing codes among the values.
    missing = pd.Series(values).isin(item.attribute("na_values")).to_numpy()
    if ends := item.attribute("na_range"):
        missing = missing | ((values >= ends[0]) & (values <= ends[1]))
    return np.where(missing, np.nan, values) if missing.any() else values


def _named(item: _Object | None) -> dict[str, Any]:
    return {} if item is None else dict(zip(item.attribute("names"), item.values().tolist(), strict=False))
