"""HC2 and HC3 standard errors, for rows and for clusters.

A unit's leverage L is its share of the information, in coordinates where the whole information is I. Its
total score is multiplied by (I - L)^-p before it enters the sandwich. A cluster's rows must stand together.
"""

from collections.abc import Callable

import numpy as np

from semmed.errors import DataError
from semmed.estimate.linalg import inverse_root

LEVERAGE_POWER = {"hc2": 0.5, "hc3": 1.0}

_BLOCK_CELLS = 1_000_000


def inflated_scores(
    scores: np.ndarray,
    units: np.ndarray,
    row_information: Callable[[np.ndarray], np.ndarray],
    information: np.ndarray,
    power: float,
) -> np.ndarray:
    """Adjust the total score of each unit, a row or a cluster, for its leverage: HC2 or HC3.

    The total is multiplied by (I - L)^-power, where L is the unit's information in coordinates in which that
    of the whole sample is I. `power` is 1/2 for HC2 and 1 for HC3.

    `scores` is outcomes by coordinates by rows. So is the result, with each total in its unit's first row and
    zeros in the others. `units` gives each row's unit, whose rows must stand together. `row_information`
    takes places among these rows, and gives rows by coordinates by coordinates. `information` is the whole
    sample's.
    """
    is_first = np.diff(units, prepend=-1) != 0
    first_rows = np.flatnonzero(is_first)
    unit_of_row = np.cumsum(is_first) - 1
    totals = np.add.reduceat(scores, first_rows, axis=2)
    root = inverse_root(information)

    inflated = np.zeros_like(scores)
    # Each unit and each row has a matrix of information, so memory sets the same bound on both.
    units_at_once = _BLOCK_CELLS // information.size + 1
    rows_at_once = units_at_once
    for first in range(0, len(first_rows), units_at_once):
        block = slice(first, first + units_at_once)
        rows = np.flatnonzero((unit_of_row >= first) & (unit_of_row < first + units_at_once))
        unit_information = np.zeros((len(first_rows[block]), *information.shape))
        for part in np.split(rows, range(rows_at_once, len(rows), rows_at_once)):
            np.add.at(unit_information, unit_of_row[part] - first, row_information(part))
        leverages, axes = np.linalg.eigh(root.T @ unit_information @ root)
        # Onto the axes of each unit's L, inflated there, and back. The indices are t for outcomes, u for
        # units, i for coordinates and k for axes.
        along_axes = np.einsum("uik,tiu->tku", root @ axes, totals[..., block])
        along_axes *= _inflation(leverages.T, power)
        inflated[..., first_rows[block]] = np.einsum("uik,tku->tiu", information @ root @ axes, along_axes)
    return inflated


def inflated_residuals(
    residuals: np.ndarray, whitened: np.ndarray, clusters: np.ndarray | None, power: float
) -> np.ndarray:
    """Least-squares residuals e, adjusted for leverage: (I - H)^-power e, with H a unit's block of X X'.

    The residuals and the result are outcomes by rows. `whitened` is X', predictors by rows, with X'X = I in
    the whole sample. `clusters` gives each row's cluster, whose rows must stand together. H has the same
    leverages as L = X'X of the unit, so the scores' totals are those of `inflated_scores`. For a single row H
    is just a number.
    """
    if clusters is None:
        return residuals * _inflation(np.einsum("in,in->n", whitened, whitened), power)
    edges = np.flatnonzero(np.diff(clusters)) + 1
    inflated = []
    for e, x in zip(np.split(residuals, edges, axis=1), np.split(whitened, edges, axis=1), strict=True):
        _, singular_values, axes = np.linalg.svd(x, full_matrices=False)
        growth = _inflation(singular_values**2, power) - 1
        inflated.append(e + (e @ axes.T * growth) @ axes)
    return np.hstack(inflated)


def _inflation(leverages: np.ndarray, power: float) -> np.ndarray:
    if leverages.max(initial=0) > 1 - 1e-9:
        raise DataError(
            "se='hc2' and se='hc3' are undefined here: one case or cluster decides a coefficient alone, "
            "as in a group of one. Merge that group with another. Other robust standard errors would be "
            "far too small for that coefficient."
        )
    return (1 - leverages) ** -power
