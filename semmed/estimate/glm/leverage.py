"""HC2 and HC3 beyond least squares. A unit's leverage is its share of the information."""

from collections.abc import Callable

import numpy as np

from semmed.errors import DataError
from semmed.estimate.glm.equations import Equations
from semmed.estimate.linalg import inverse_root

_BLOCK_CELLS = 1_000_000


def inflated(
    equations: Equations,
    scores: np.ndarray,
    rows: np.ndarray,
    informations: Callable[[np.ndarray], np.ndarray],
    whole: np.ndarray,
    power: float,
) -> np.ndarray:
    """Scores, as targets by coordinates by rows, times a power of (I - leverage)^-1.

    `informations` gives a matrix for each of some rows. A cluster's rows must stand together, and its
    total goes to the first of them.
    """
    design, root, found = equations.sample.design, inverse_root(whole), np.zeros_like(scores)
    units = design.unit[rows] if design.is_clustered else rows
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    weights, step = equations.weights[rows], _BLOCK_CELLS // whole.size + 1
    totals, place = (
        np.add.reduceat(scores * weights, starts, axis=2),
        np.cumsum(np.diff(units, prepend=-1) != 0) - 1,
    )
    for first in range(0, len(starts), step):
        own, inside = slice(first, first + step), np.flatnonzero((place >= first) & (place < first + step))
        shares = np.zeros((len(starts[own]), *whole.shape))
        for some in np.split(inside, range(step, len(inside), step)):
            np.add.at(shares, place[some] - first, informations(rows[some]) * weights[some, None, None])
        leverage, vectors = np.linalg.eigh(root.T @ shares @ root)
        if leverage.max() > 1 - 1e-9:
            raise DataError(
                "se='hc2' and se='hc3' are undefined here: one case or cluster decides a coefficient alone, "
                "as in a group of one. Merge that group with another. Other robust standard errors would be "
                "far too small for that coefficient."
            )
        turned = np.einsum("uik,tiu->tku", root @ vectors, totals[..., own]) * (1 - leverage.T) ** -power
        found[..., starts[own]] = np.einsum("uik,tku->tiu", whole @ root @ vectors, turned)
    return found / np.where(weights > 0, weights, 1)
