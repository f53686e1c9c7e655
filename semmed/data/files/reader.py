"""One reader for every kind of data file."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semmed import support
from semmed.arguments import whole
from semmed.data import labels, marks
from semmed.data.cells import EXACT_WHOLE_NUMBERS
from semmed.data.files.delimited import Row, split_rows
from semmed.data.files.encoding import file_bytes, read_text
from semmed.data.files.formats import FilePath, format_of
from semmed.data.files.grid import Reading, to_table
from semmed.data.files.labelled import read_labelled
from semmed.data.files.r_objects import read_r
from semmed.data.files.workbooks import sheet_rows
from semmed.data.footers.rows import stated_count, stated_rows
from semmed.data.table import Table
from semmed.errors import DataError, OptionError, SemmedError, quoted, with_context
from semmed.options.reading import ReadOptions
from semmed.options.signatures import takes

_FEATURE_OF_KIND = {  # in the table of support; the other kinds are labelled files
    "text": "text_file",
    "workbook": "workbook",
    "R": "r_file",
    "por": "por_file",
    "parquet": "parquet_file",
}


@takes(ReadOptions)
def read_data(path: FilePath, **options: object) -> pd.DataFrame:
    """Read a data file as the fitting functions do.

    Parameters
    ----------
    path : str or path
        Delimited text, xlsx, xls, ods, sav, por, dta, sas7bdat, xpt, rds, rda, RData or parquet.
    **options
        Those in the manual's table of options. `help` and your editor list them too.

    Returns
    -------
    DataFrame
        A column with cells that are no numbers stays text, and is refused when a model uses it.
        ``attrs["value_labels"]`` and ``attrs["variable_labels"]`` hold the labels of an SPSS, Stata, SAS or
        R file, by column. R's list of imputations comes stacked, with their numbers in the column ``.imp``.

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
    reading = ReadOptions.of("read_data", options)
    frame = read_table(path, (), (), **reading.overrides).frame
    labels.record(frame)
    if reading.footer == 0:
        frame.attrs["footer"] = 0  # so that a fit keeps the rows too
    return frame


def read_table(
    path: FilePath,
    wanted: Collection[str],
    ids: Collection[str],
    na_values: object = None,
    footer: object = None,
    **given: Any,
) -> Table:
    """Read a file of any format. Guesses lean towards the `wanted` columns; `ids` keep their spelling.

    `given` holds the other options for reading, as `ReadOptions.overrides` has them.
    """
    kind = file_kind(path, given)
    n_footer = None if footer is None else stated_count(footer)
    if kind in ("text", "workbook"):
        rows, sep = grid_rows(path, kind, wanted, given)
        header = given.get("header")
        if header is not None and header is not False:
            header = whole("header", header, 0)
        reading = Reading(
            source=str(path),
            sep=sep,
            header=header,
            decimal=given.get("decimal"),
            na_values=na_values,
            wanted=wanted,
            names=None if given.get("names") is None else _given_names(given["names"]),
            ids=ids,
            footer=n_footer,
        )
        return to_table(rows, reading)

    imputed_by = None
    with _refusing_damage(path):
        if kind == "R":
            frame, imputed_by = read_r(path, given.get("sheet"), given.get("encoding"), wanted)
        elif kind == "parquet":
            frame = _read_parquet(path)
        else:
            frame = read_labelled(path, kind, given.get("encoding"))
    row_numbers = pd.RangeIndex(1, len(frame) + 1)
    table = Table(frame, row_numbers, na_values, given.get("decimal"), is_file=True, imputed_by=imputed_by)
    marks.check_against(table)
    _blank_marked_cells(table)
    return table.without(stated_rows(frame, n_footer))


def _blank_marked_cells(table: Table) -> None:
    """Make the cells that `na_values` lists missing, in place."""
    value_labels = table.frame.attrs.get("value_labels", {})
    for place, name in enumerate(table.header):
        column_marks = marks.of_column(table.na_values, name, value_labels.get(name))
        if column_marks:
            table.frame.isetitem(place, marks.masked(table.series(place), column_marks))


def _given_names(given: object) -> list[str]:
    """The checked option `names`: a list, or one string with commas or spaces between the names."""
    if isinstance(given, str):
        given = given.split(",") if "," in given else given.split()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, Set | Mapping) else []
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise OptionError("`names` takes a name for each column, in order, such as ['x', 'm', 'y'].")
    names = [name.strip() for name in names]
    twice = [name for name, count in Counter(names).items() if count > 1]
    if twice:
        raise OptionError(f"`names` has {quoted(twice)} more than once. Give each column its own name.")
    return names


def file_kind(path: FilePath, given: Mapping[str, object]) -> str:
    """The file's format, to which all `given` options must apply."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected a file's path, not {type(path).__name__}.")
    kind = format_of(path)
    asked = [name for name, value in given.items() if value is not None]
    with with_context(f"'{path}': "):
        support.require([_FEATURE_OF_KIND.get(kind, "labelled_file")], asked)
    return kind


def grid_rows(
    path: FilePath, kind: str, wanted: Collection[str], given: dict[str, Any]
) -> tuple[Iterator[Row], str | None]:
    """The rows of a text file or a sheet, and the separator, which is None for a sheet."""
    if kind == "text":
        return split_rows(read_text(path, given.get("encoding"), wanted), given.get("sep"), str(path))
    with _refusing_damage(path):
        return sheet_rows(file_bytes(path), given.get("sheet"), str(path), wanted), None


@contextmanager
def _refusing_damage(path: FilePath) -> Iterator[None]:
    """Turn whatever a library raises while it reads the file into a DataError."""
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
    read = partial(pd.read_parquet, Path(path).expanduser(), engine="pyarrow")
    try:
        frame = read()
    except ImportError:
        raise DataError("Reading parquet needs pyarrow: pip install 'semmed[parquet]'.") from None
    for name in frame.select_dtypes("float64"):
        # Whole numbers with missing values come as floats, in which long ids lose digits.
        largest = np.fmax.reduce(frame[name].to_numpy(), initial=0)
        if largest >= EXACT_WHOLE_NUMBERS and isinstance(name, str):
            exact = read(columns=[name], dtype_backend="numpy_nullable")[name]
            frame[name] = exact.array if exact.dtype.kind in "iu" else frame[name]
    return frame
