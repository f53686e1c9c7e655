"""Covariance matrices, from a file or a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from semmed import support
from semmed.data.cells import MISSING_MARKS, Cells, Fault, is_number, is_word
from semmed.data.files.formats import FilePath
from semmed.data.files.grid import filled
from semmed.data.files.header import cell_name
from semmed.data.files.reader import file_kind, grid_rows
from semmed.data.names import folded, locate_all
from semmed.errors import DataError, quoted, warn
from semmed.options.reading import ReadOptions
from semmed.options.signatures import takes

_SD_NAMES = {
    "sd",
    "sds",
    "s.d.",
    "std",
    "stddev",
    "std.dev.",
    "stdev",
    "standarddeviation",
    "standarddeviations",
}
_OTHER_ROWS = {"m", "mean", "means", "n"}
_DASHES = {"-", "--", "–", "—"}


@takes(ReadOptions, beside=["matrix"])
def read_cov(path: FilePath, **options: object) -> pd.DataFrame:
    """Read a covariance matrix as textbooks print it.

    The matrix is full or a triangle, with the variables' names above it, beside it or both.
    Correlations take a row or a column named SD. Means and counts are passed over.

    Parameters
    ----------
    path : str or path
        Delimited text or a workbook.
    **options
        Those in the manual's table of options. `help` and your editor list them too.

    Returns
    -------
    DataFrame
        The full covariance matrix, for ``semmed.fit(syntax, cov=..., n=...)``.

    Examples
    --------
    >>> import pathlib, tempfile, semmed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "matrix.txt")
    ...     _ = file.write_text("    x   y\\nx   1\\ny  .5   1\\nSD  2   3\\n")
    ...     semmed.read_cov(file)
         x    y
    x  4.0  3.0
    y  3.0  9.0
    """
    reading = ReadOptions.of("read_cov", options)
    given = reading.overrides
    support.require(["matrix"], given)
    kind = file_kind(path, given)
    if kind not in ("text", "workbook"):
        raise DataError(f"A matrix cannot be read from the {kind} file '{path}'. Save it as CSV or xlsx.")
    rows = [row for _, row in filled(grid_rows(path, kind, (), given)[0])]
    margin = min((next(i for i, cell in enumerate(row) if str(cell).strip()) for row in rows), default=0)
    return _tidy(_labelled([row[margin:] for row in rows], str(path), reading.decimal))


def _with_names_first(rows: list[list]) -> list[list] | None:
    """For a full table with names on both sides: from its header on, without other columns of text."""
    for top, header in enumerate(rows[:20]):
        names, below = {folded(cell) for cell in header if is_word(cell)}, rows[top + 1 :]
        if not below or any(len(row) != len(header) for row in below):
            continue
        columns = list(zip(*below, strict=True))
        matches = [len(names.intersection(map(folded, column))) for column in columns]
        if max(matches) > 1:
            first = int(np.argmax(matches))
            rest = [i for i, column in enumerate(columns) if i != first and any(map(is_number, column))]
            return [[row[i] for i in (first, *rest)] for row in rows[top:]]
    return None


def _labelled(rows: list[list], source: str, decimal: str | None) -> pd.DataFrame:
    def is_body(row: list) -> bool:
        cells = [cell for cell in row[is_word(row[0]) :] if str(cell).strip() not in MISSING_MARKS]
        return bool(cells) and all(is_number(cell) or str(cell).strip() in _DASHES for cell in cells)

    if table := _with_names_first(rows):
        rows, start = table, 1
    else:
        start = next((place for place, row in enumerate(rows) if is_body(row)), len(rows))
    above = [cell_name(cell) for cell in rows[start - 1] if cell_name(cell)] if start else []
    body = rows[start:]
    beside = [cell_name(row[0]) for row in body] if body and all(is_word(row[0]) for row in body) else []
    body = [row[bool(beside) :] for row in body]
    width = max((i + 1 for row in body for i, cell in enumerate(row) if str(cell).strip()), default=0)
    if beside and not {folded(name) for name in above} & {folded(name) for name in beside}:
        above = beside[:width]
    above = above[1:] if len(above) == width + 1 else above
    if not body or len(above) != width:
        raise DataError(
            f"'{source}' holds no matrix with a name for each variable. Put the names in a row above the "
            "numbers, or in a column beside them, and keep the diagonal."
        )
    padded = [cell for row in body for cell in (row + [""] * width)[:width]]
    cells = Cells(["1" if str(cell).strip() in _DASHES else cell for cell in padded])
    values = cells.numbers(decimal, None)
    if not isinstance(values, np.ndarray):
        fault = values or Fault(0, str(padded[0]), "is not a number.")
        row, column = divmod(fault.place, width)
        raise DataError(f"'{source}': " + fault.message(above[column], beside[row] if beside else row + 1))
    if len(body) != width and not beside:
        raise DataError(f"'{source}' has {width} names but {len(body)} rows. Name the rows, such as SD, too.")
    return pd.DataFrame(values.reshape(-1, width), index=beside or above, columns=above)


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """A full symmetric matrix from a labelled table, which may hold a triangle and SDs."""
    rows, columns = ([str(name) for name in axis] for axis in (table.index, table.columns))
    if isinstance(table.index, pd.RangeIndex) and len(rows) == len(columns):
        rows = columns
    shared = {folded(name) for name in rows} & {folded(name) for name in columns}
    names = [name for name in columns if folded(name) in shared]
    stray = [name for name in rows + columns if folded(name) not in shared | _SD_NAMES | _OTHER_ROWS]
    if not names:
        raise DataError("The rows and columns of the covariance matrix must carry the same names.")
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    down, across = (list(locate_all(names, axis).values()) for axis in (rows, columns))
    matrix = values[np.ix_(down, across)]
    if not np.triu(np.nan_to_num(matrix), 1).any() or not np.tril(np.nan_to_num(matrix), -1).any():
        matrix = np.where(np.isnan(matrix) | ((matrix == 0) & ~np.isnan(matrix.T)), matrix.T, matrix)
    sds = [values[i, across] for i, name in enumerate(rows) if folded(name) in _SD_NAMES - shared]
    sds += [values[down, j] for j, name in enumerate(columns) if folded(name) in _SD_NAMES - shared]
    is_correlation = np.allclose(np.diag(matrix), 1)
    if sds and is_correlation:
        if not np.all(sds[0] > 0):
            raise DataError("Each variable of the correlation matrix needs a positive SD.")
        matrix = matrix * np.outer(sds[0], sds[0])
    elif stray and is_correlation:
        raise DataError(
            f"The correlation matrix has {quoted(stray)} on one side only. Name the row of SDs 'SD'."
        )
    return pd.DataFrame(matrix, index=names, columns=names)


def covariance_of(cov: Any, names: Sequence[str], overrides: dict[str, Any]) -> np.ndarray:
    """The checked covariance matrix of some variables."""
    if isinstance(cov, np.ndarray | list):
        raise DataError("`cov` needs the variables' names: pass a DataFrame with them as index and columns.")
    table = _tidy(cov) if isinstance(cov, pd.DataFrame) else read_cov(cov, **overrides)
    places = list(locate_all(names, list(table.columns)).values())
    matrix = table.to_numpy()[np.ix_(places, places)]
    spread = np.sqrt(np.abs(np.outer(np.diag(matrix), np.diag(matrix))))
    for faulty, fault in (
        (~np.isfinite(matrix), "has no number"),
        (np.diag(np.diag(matrix) <= 0), "has no positive variance"),
        (np.abs(matrix - matrix.T) > 1e-6 * spread, "is not symmetric: it has two values"),
    ):
        if faulty.any():
            pair = dict.fromkeys(names[i] for i in np.argwhere(faulty)[0])
            raise DataError(f"The covariance matrix {fault} for {quoted(pair)}. Correct it.")
    if np.allclose(np.diag(matrix), 1):
        warn(
            "The matrix holds correlations. They are analysed as covariances, so the estimates are "
            "standardized and their standard errors only approximate. Add a row named SD if you have one."
        )
    return (matrix + matrix.T) / 2
