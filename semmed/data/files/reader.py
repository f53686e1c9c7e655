"""One reader for every kind of data file."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from semmed.arguments import choice, whole
from semmed.data.cells import own_marks, without_codes
from semmed.data.files.delimited import Row, split_rows
from semmed.data.files.encoding import file_bytes, read_text
from semmed.data.files.formats import FilePath, format_of
from semmed.data.files.grid import Reading, to_frame
from semmed.data.files.header import cell_name
from semmed.data.files.labelled import read_labelled
from semmed.data.files.r_objects import read_r
from semmed.data.files.workbooks import sheet_rows
from semmed.errors import DataError, OptionError, SemmedError, quoted

OVERRIDES = ("sep", "decimal", "encoding", "header", "sheet", "na_values", "names")
_APPLICABLE = {
    "text": {"sep", "decimal", "encoding", "header", "names"},
    "workbook": {"decimal", "header", "sheet", "names"},
    "R": {"encoding", "sheet"},
    "por": set(),
    "parquet": set(),
}


def read_data(
    path: FilePath,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    na_values: Any = None,
    names: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a data file as the fitting functions do.

    Parameters
    ----------
    path : str or path
        Delimited text, xlsx, xls, ods, sav, por, dta, sas7bdat, xpt, rds, rda, RData or parquet.
    sep : str, optional
        One character, ``"tab"``, or ``"space"`` for runs of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    encoding : str, optional
        Such as ``"utf-8"`` or ``"cp1250"``.
    header : int or False, optional
        The number of rows above the column names. False names the columns V1, V2 and so on.
    sheet : str or int, optional
        The name of a sheet, or of a data frame in an R file; or its place counted from 0.
    na_values : list or dict, optional
        Further marks of missing values: for all columns, or by column.
    names : list of str, optional
        Column names for a file that has none, as Mplus keeps them; ``*`` is then a missing value. With
        `header`, they replace the file's own.

    Returns
    -------
    DataFrame
        A column with cells that are no numbers stays text, and is refused when a model uses it.
        ``attrs["value_labels"]`` and ``attrs["variable_labels"]`` hold the labels of an SPSS, Stata, SAS or
        R file, by column.

    Examples
    --------
    >>> import pathlib, tempfile, semmed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "study.csv")
    ...     _ = file.write_text("Study 1\\n\\nage;score\\n31;4,5\\n-99;3,25\\n")
    ...     semmed.read_data(file, na_values=[-99])
        age  score
    0  31.0   4.50
    1   NaN   3.25
    """
    given = {"sep": sep, "decimal": decimal, "encoding": encoding, "header": header, "sheet": sheet}
    return read_table(path, (), na_values=na_values, names=names, **given)


def read_table(path: FilePath, wanted: Collection[str], na_values: Any = None, **given: Any) -> pd.DataFrame:
    """`read_data`, whose guesses lean towards finding the `wanted` columns."""
    kind = file_kind(path, given)
    if kind in ("text", "workbook"):
        header, decimal = given.get("header"), given.get("decimal")
        rows, sep = grid_rows(path, kind, wanted, given)
        header = header if header is None or header is False else whole("header", header, 0)
        names = None if given.get("names") is None else _given_names(given["names"])
        return to_frame(rows, Reading(str(path), sep, header, decimal, na_values, wanted, names))
    with _refusing_damage(path):
        if kind == "R":
            frame = read_r(path, given.get("sheet"), given.get("encoding"), wanted)
        else:
            frame = (
                _read_parquet(path) if kind == "parquet" else read_labelled(path, kind, given.get("encoding"))
            )
    for place, name in enumerate(frame.columns):
        if marks := own_marks(na_values, str(name)):
            frame.isetitem(place, _without_marks(frame.iloc[:, place], marks))
    return frame


def _without_marks(column: pd.Series, marks: list[Any]) -> Any:
    if column.dtype.kind in "fiu":
        return without_codes(column.to_numpy(float, na_value=float("nan")), marks)
    return column.mask(column.astype(object).isin([text for m in marks for text in (str(m), cell_name(m))]))


def _given_names(given: Any) -> list[str]:
    """From a list, or from one string with commas or spaces between the names."""
    if isinstance(given, str):
        given = given.split(",") if "," in given else given.split()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, Set | Mapping) else []
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise OptionError("`names` takes a name for each column, in order, such as ['x', 'm', 'y'].")
    names = [name.strip() for name in names]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise OptionError(f"`names` has {quoted(twice)} more than once. Give each column its own name.")
    return names


def file_kind(path: FilePath, given: dict[str, Any]) -> str:
    """The file's format, to which all `given` options must apply."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected a file's path, not {type(path).__name__}.")
    kind = format_of(path)
    applicable = _APPLICABLE.get(kind, {"encoding"})
    if idle := [name for name, value in given.items() if value is not None and name not in applicable]:
        raise OptionError(
            f"The option {quoted(idle)} does not apply to the {kind} file '{path}'. Leave it out."
        )
    if given.get("decimal") is not None:
        choice("decimal", given["decimal"], (".", ","))
    return kind


def grid_rows(
    path: FilePath, kind: str, wanted: Collection[str], given: dict[str, Any]
) -> tuple[Iterator[Row], str | None]:
    if kind == "text":
        return split_rows(read_text(path, given.get("encoding"), wanted), given.get("sep"), str(path))
    with _refusing_damage(path):
        return sheet_rows(file_bytes(path), given.get("sheet"), str(path), wanted), None


@contextmanager
def _refusing_damage(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (SemmedError, KeyboardInterrupt):
        raise
    except BaseException as error:  # each library has its own errors, and a panic in Rust is no Exception
        raise DataError(
            f"Cannot read '{path}' ({error}). The file may be damaged or protected by a password; "
            "save it anew."
        ) from None


def _read_parquet(path: FilePath) -> pd.DataFrame:
    try:
        return pd.read_parquet(Path(path).expanduser(), engine="pyarrow")
    except ImportError:
        raise DataError("Reading parquet needs pyarrow: pip install 'semmed[parquet]'.") from None
