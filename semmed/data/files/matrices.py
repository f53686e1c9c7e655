"""Covariance matrices, from a file or a DataFrame."""

from collections.abc import Mapping, Sequence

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
_DASHES = {"-", "--", "–", "—"}  # papers print them for the diagonal of a correlation matrix
_HEAD_ROWS = 20  # among which the header is looked for
_ROUNDING = 1e-6  # by which the two values of a correlation may differ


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
    numbered_rows, _ = grid_rows(path, kind, (), given)
    rows = [cells for _, cells in filled(numbered_rows)]
    margin = min((_filled_places(row)[0] for row in rows), default=0)
    return _full_matrix(_labelled([row[margin:] for row in rows], str(path), reading.decimal))


def _filled_places(row: list) -> list[int]:
    return [place for place, cell in enumerate(row) if str(cell).strip()]


def _with_names_first(rows: list[list]) -> list[list] | None:
    """The rows from the header on, each cut to its name and its numbers; or None if there is no header.

    The header is a row, as wide as all below it, of which two or more names recur down one column. That
    column is put first, and other columns without a number go.
    """
    for top, header in enumerate(rows[:_HEAD_ROWS]):
        below = rows[top + 1 :]
        if not below or any(len(row) != len(header) for row in below):
            continue
        names = {folded(cell) for cell in header if is_word(cell)}
        columns = list(zip(*below, strict=True))
        n_names = [len(names.intersection(map(folded, column))) for column in columns]
        if max(n_names) > 1:
            name_column = int(np.argmax(n_names))
            number_columns = [
                i for i, column in enumerate(columns) if i != name_column and any(map(is_number, column))
            ]
            return [[row[i] for i in (name_column, *number_columns)] for row in rows[top:]]
    return None


def _is_row_of_numbers(row: list) -> bool:
    """Whether a row has only numbers and dashes, after its name if it has one."""
    cells = row[1:] if is_word(row[0]) else row
    present = [cell for cell in cells if str(cell).strip() not in MISSING_MARKS]
    return bool(present) and all(is_number(cell) or str(cell).strip() in _DASHES for cell in present)


def _header_and_body(rows: list[list]) -> tuple[list, list[list]]:
    """The row above the numbers, which is empty if there is none, and the rows from the numbers on."""
    table = _with_names_first(rows)
    if table:
        return table[0], table[1:]
    start = next((place for place, row in enumerate(rows) if _is_row_of_numbers(row)), len(rows))
    header = rows[start - 1] if start else []
    return header, rows[start:]


def _labelled(rows: list[list], source: str, decimal: str | None) -> pd.DataFrame:
    """The numbers of the rows, under the names that stand above them, beside them or both."""
    header, body = _header_and_body(rows)
    names_above = [cell_name(cell) for cell in header if cell_name(cell)]
    names_beside = []
    if all(is_word(row[0]) for row in body):
        names_beside = [cell_name(row[0]) for row in body]
        body = [row[1:] for row in body]
    width = max((place + 1 for row in body for place in _filled_places(row)), default=0)
    if names_beside and set(map(folded, names_above)).isdisjoint(map(folded, names_beside)):
        names_above = names_beside[:width]  # the row above was a title, or numbered the columns
    if len(names_above) == width + 1:
        names_above = names_above[1:]  # the first heads the names beside
    if not body or len(names_above) != width:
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
        row_name = names_beside[row] if names_beside else row + 1
        raise DataError(f"'{source}': {fault.message(names_above[column], row_name)}")
    if len(body) != width and not names_beside:
        raise DataError(f"'{source}' has {width} names but {len(body)} rows. Name the rows, such as SD, too.")
    return pd.DataFrame(values.reshape(-1, width), index=names_beside or names_above, columns=names_above)


def _full_matrix(table: pd.DataFrame) -> pd.DataFrame:
    """A full matrix from a labelled table, which may hold a triangle, and correlations with SDs."""
    rows = [str(name) for name in table.index]
    columns = [str(name) for name in table.columns]
    if isinstance(table.index, pd.RangeIndex) and len(rows) == len(columns):
        rows = columns
    on_both_sides = set(map(folded, rows)) & set(map(folded, columns))
    names = [name for name in columns if folded(name) in on_both_sides]
    if not names:
        raise DataError("The rows and columns of the covariance matrix must carry the same names.")
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    row_places = list(locate_all(names, rows).values())
    column_places = list(locate_all(names, columns).values())
    matrix = _mirrored_if_triangle(values[np.ix_(row_places, column_places)])

    sd_names = _SD_NAMES - on_both_sides  # a variable may itself be called SD
    sds = [values[i, column_places] for i, name in enumerate(rows) if folded(name) in sd_names]
    sds += [values[row_places, j] for j, name in enumerate(columns) if folded(name) in sd_names]
    stray = [name for name in rows + columns if folded(name) not in on_both_sides | _SD_NAMES | _OTHER_ROWS]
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


def _mirrored_if_triangle(matrix: np.ndarray) -> np.ndarray:
    """Fill one side of the diagonal from the other, if it holds nothing but blanks and zeros."""
    numbers = np.nan_to_num(matrix)
    if np.triu(numbers, 1).any() and np.tril(numbers, -1).any():
        return matrix
    is_unfilled = np.isnan(matrix) | ((matrix == 0) & ~np.isnan(matrix.T))
    return np.where(is_unfilled, matrix.T, matrix)


def covariance_of(
    cov: pd.DataFrame | FilePath, names: Sequence[str], overrides: Mapping[str, object]
) -> np.ndarray:
    """The checked covariance matrix of the variables `names`, from a DataFrame or a file."""
    if isinstance(cov, np.ndarray | list):
        raise DataError("`cov` needs the variables' names: pass a DataFrame with them as index and columns.")
    table = _full_matrix(cov) if isinstance(cov, pd.DataFrame) else read_cov(cov, **overrides)
    places = list(locate_all(names, list(table.columns)).values())
    matrix = table.to_numpy()[np.ix_(places, places)]
    variances = np.diag(matrix)

    def refuse(is_faulty: np.ndarray, fault: str) -> None:
        """Refuse the first cell that `is_faulty`, of shape (names, names), marks."""
        if is_faulty.any():
            pair = dict.fromkeys(names[i] for i in np.argwhere(is_faulty)[0])
            raise DataError(f"The covariance matrix {fault} for {quoted(pair)}. Correct it.")

    sd_products = np.sqrt(np.abs(np.outer(variances, variances)))
    is_asymmetric = np.abs(matrix - matrix.T) > _ROUNDING * sd_products
    refuse(~np.isfinite(matrix), "has no number")
    refuse(np.diag(variances <= 0), "has no positive variance")
    refuse(is_asymmetric, "is not symmetric: it has two values")
    if np.allclose(variances, 1):
        warn(
            "The matrix holds correlations. They are analysed as covariances, so the estimates are "
            "standardized and their standard errors only approximate. Add a row named SD if you have one."
        )
    return (matrix + matrix.T) / 2
