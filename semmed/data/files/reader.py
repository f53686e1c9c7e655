"""One reader for every kind of data file."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from semmed.arguments import choice, whole
from semmed.data.cells import own_marks, without_codes
from semmed.data.files.delimited import Row, split_rows
from semmed.data.files.encoding import file_bytes, read_text
from semmed.data.files.grid import Reading, to_frame
from semmed.data.files.workbooks import sheet_rows
from semmed.errors import DataError, OptionError, SemmedError, quoted

FilePath = str | os.PathLike[str]

OVERRIDES = ("sep", "decimal", "encoding", "header", "sheet", "na_values")
_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"PAR1": "parquet",
}
_APPLICABLE = {
    "text": {"sep", "decimal", "encoding", "header"},
    "workbook": {"decimal", "header", "sheet"},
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
) -> pd.DataFrame:
    """Read a data file as the fitting functions do.

    Parameters
    ----------
    path : str or path
        Delimited text, xlsx, xls, ods, sav, dta, sas7bdat or parquet.
    sep : str, optional
        One character, ``"tab"``, or ``"space"`` for runs of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    encoding : str, optional
        Such as ``"utf-8"`` or ``"cp1250"``.
    header : int or False, optional
        The number of rows above the column names. False names the columns V1, V2 and so on.
    sheet : str or int, optional
        A sheet's name, or its place counted from 0.
    na_values : list or dict, optional
        Further marks of missing values: for all columns, or by column.

    Returns
    -------
    DataFrame
        A column with cells that are no numbers stays text, and is refused when a model uses it.
        ``attrs["value_labels"]`` holds the value labels of an SPSS or Stata file.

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
    return read_table(path, (), na_values=na_values, **given)


def read_table(path: FilePath, wanted: Collection[str], na_values: Any = None, **given: Any) -> pd.DataFrame:
    """`read_data`, whose guesses lean towards finding the `wanted` columns."""
    kind = file_kind(path, given)
    if kind in ("text", "workbook"):
        header, decimal = given.get("header"), given.get("decimal")
        rows, sep = grid_rows(path, kind, wanted, given)
        header = header if header is None or header is False else whole("header", header, 0)
        return to_frame(rows, Reading(str(path), sep, header, decimal, na_values, wanted))
    with _refusing_damage(path):
        frame = (
            _read_parquet(path) if kind == "parquet" else _read_labelled(path, kind, given.get("encoding"))
        )
    for name in frame.select_dtypes("number"):
        if marks := own_marks(na_values, str(name)):
            frame[name] = without_codes(frame[name].to_numpy(float, na_value=float("nan")), marks)
    for name in frame.select_dtypes(exclude="number"):
        if marks := own_marks(na_values, str(name)):
            frame[name] = frame[name].mask(frame[name].isin([str(mark) for mark in marks]))
    return frame


def file_kind(path: FilePath, given: dict[str, Any]) -> str:
    """The format, by content where that shows it: extensions often lie."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected a file's path, not {type(path).__name__}.")
    start, suffix = file_bytes(path, 16), Path(path).suffix.lower()[1:]
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
    if kind == "text" and suffix in ("dta", "sas7bdat") and 0 in start:
        kind = suffix
    applicable = _APPLICABLE.get(kind, {"encoding"})
    if idle := [name for name, value in given.items() if value is not None and name not in applicable]:
        raise OptionError(
            f"The option {quoted(idle)} does not apply to '{path}', a {kind} file. Leave it out."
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


def _read_labelled(path: FilePath, kind: str, encoding: str | None) -> pd.DataFrame:
    import pyreadstat

    frame, about = getattr(pyreadstat, f"read_{kind}")(str(Path(path).expanduser()), encoding=encoding)
    frame.attrs["value_labels"] = about.variable_value_labels
    return frame


def _read_parquet(path: FilePath) -> pd.DataFrame:
    try:
        return pd.read_parquet(Path(path).expanduser(), engine="pyarrow")
    except ImportError:
        raise DataError("Reading parquet needs pyarrow: pip install 'semmed[parquet]'.") from None
