"""Whether a cell is a statistic of the cases in its column."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np


def _variances(cases: np.ndarray) -> np.ndarray:
    """The variance with N and with N - 1 as divisor, since spreadsheets offer both."""
    return cases.var() * np.array([1, len(cases) / (len(cases) - 1)])


def _standard_deviations(cases: np.ndarray) -> np.ndarray:
    return cases.std() * np.sqrt([1, len(cases) / (len(cases) - 1)])


# Each gives the value that a summary would show, or several that it could.
STATISTICS: dict[str, Callable[[np.ndarray], float | np.ndarray]] = {
    "sum": np.sum,
    "mean": np.mean,
    "sd": _standard_deviations,
    "variance": _variances,
    "standard error": lambda cases: cases.std(ddof=1) / np.sqrt(len(cases)),
    "quartile": lambda cases: np.quantile(cases, [0.25, 0.5, 0.75]),
    "minimum": np.min,
    "maximum": np.max,
    "count": len,
}
USUAL = ("sum", "mean", "sd", "count")
_LEAST_CHANCE = 1e-3  # of one column, so that one alone never decides
_MOST_TELLING_CHANCE = 0.05  # an agreement that is likelier than this is no evidence

_Count = TypeVar("_Count", int, np.ndarray)


def most_misses(n_cells: _Count) -> _Count:
    """How many cells of a summary may be no statistic, as a running number is."""
    return (n_cells + 1) // 4


def chance_of(cell: float, cases: np.ndarray, statistics: Sequence[str]) -> float | None:
    """About how often a case would agree with one of the `statistics` of `cases` as well as this cell does.

    None means that the cell agrees with none of them, and 1 that its agreement shows nothing.
    """
    if len(cases) < 2:
        return 1.0 if cell in (*cases, len(cases)) else None
    sd = cases.std()
    largest = np.abs(cases).max()
    # A total may be out of date by a few rows, or hold codes that are missing here.
    if "sum" in statistics and abs(cell) > 10 * largest and abs(cell - cases.sum()) <= 0.1 * abs(cell):
        return _LEAST_CHANCE

    # The cell was rounded: allow a little more than half a unit of its last decimal.
    decimals = len(np.format_float_positional(cell, trim="-").partition(".")[2])
    tolerance = 0.6 * 10.0**-decimals + 1e-6 * max(abs(cell), sd)
    agreeing = {name for name in statistics if np.any(np.abs(STATISTICS[name](cases) - cell) <= tolerance)}
    if not agreeing:
        return None
    is_beyond_all_cases = ("sum" in agreeing or "count" in agreeing) and abs(cell) > largest
    is_only_fraction = decimals > 0 and not np.any(cases % 1)
    if is_beyond_all_cases or is_only_fraction:
        return _LEAST_CHANCE

    # The chance is the share of cases that are as near, but no less than the tolerance's width in SDs.
    share_as_near = np.mean(np.abs(cases - cell) <= tolerance)
    width_in_sds = 2 * tolerance / (sd or tolerance)
    is_imputed = share_as_near > 0 and len(cases) * width_in_sds < 0.1  # cases were given this very mean
    chance = max(share_as_near, width_in_sds, _LEAST_CHANCE)
    return 1.0 if is_imputed or chance > _MOST_TELLING_CHANCE else chance
