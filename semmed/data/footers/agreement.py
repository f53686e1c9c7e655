"""Whether a cell is a statistic of the cases in its column."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "spread": lambda cases: cases.std() * np.sqrt([1, len(cases) / (len(cases) - 1)]),
    "variance": lambda cases: cases.var() * np.array([1, len(cases) / (len(cases) - 1)]),
    "error": lambda cases: cases.std(ddof=1) / np.sqrt(len(cases)),
    "quartile": lambda cases: np.quantile(cases, [0.25, 0.5, 0.75]),
    "least": np.min,
    "most": np.max,
    "count": len,
}
USUAL = ("sum", "mean", "spread", "count")
_SUREST = 1e-3  # of one column, so that one alone never decides


def most_misses(n_cells: Any) -> Any:
    """How many cells of a summary may be no statistic, as a running number is."""
    return (n_cells + 1) // 4


def chance_of(cell: float, cases: np.ndarray, statistics: Sequence[str]) -> float | None:
    """About how often a case would agree so well with one of the `statistics`; None if the cell does not."""
    if len(cases) < 2:
        return 1.0 if cell in (*cases, len(cases)) else None
    spread, largest = cases.std(), np.abs(cases).max()
    # A total may be out of date by a few rows, or hold codes that are missing here.
    if "sum" in statistics and abs(cell) > 10 * largest and abs(cell - cases.sum()) <= 0.1 * abs(cell):
        return _SUREST
    decimals = len(np.format_float_positional(cell, trim="-").partition(".")[2])
    tolerance = 0.6 * 10.0**-decimals + 1e-6 * max(abs(cell), spread)
    met = [name for name in statistics if np.any(np.abs(STATISTICS[name](cases) - cell) <= tolerance)]
    if not met:
        return None
    if ({"sum", "count"} & {*met} and abs(cell) > largest) or (decimals and not np.any(cases % 1)):
        return _SUREST
    share, width = np.mean(np.abs(cases - cell) <= tolerance), 2 * tolerance / (spread or tolerance)
    is_imputed = share > 0 and len(cases) * width < 0.1  # other cases were given the very same mean
    chance = max(share, width, _SUREST)
    return 1.0 if is_imputed or chance > 0.05 else chance
