"""Robust covariances, B M B'. The meat M is how the rows' scores vary between the design's units."""

from collections.abc import Callable

import numpy as np

from semmed.data.design import Design
from semmed.estimate.linalg import square_root

Scores = Callable[[np.ndarray], np.ndarray]
"""From some row numbers to parameters by those rows. It gets each cluster's rows whole and together."""

_BLOCK_CELLS = 2_000_000


def sandwich_root(design: Design, bread: np.ndarray, scores: Scores, corrects: bool = True) -> np.ndarray:
    """A root of B M B'. The `bread` B is estimates by scores: as a rule, the inverse of the information."""
    return bread @ square_root(meat(design, scores, bread.shape[1], corrects))


def meat(design: Design, scores: Scores, size: int, corrects: bool = True) -> np.ndarray:
    """The covariance of the weighted total of the scores, `size` by `size`.

    It is Σ c u u' over the units, where u is a unit's weighted total. In a survey, u is taken from its
    stratum's mean. In a stratum of G units, c is G / (G - 1) for a survey, and for clusters if `corrects`.
    Otherwise it is 1.
    """
    stratum_sizes = design.stratum_sizes
    is_corrected = design.is_survey or (design.is_clustered and corrects)
    cross_products = np.zeros((size, size))
    stratum_totals = np.zeros((len(stratum_sizes), size))
    for rows in _blocks(design, _BLOCK_CELLS // size + 1):
        totals = scores(rows) if design.weights is None else scores(rows) * design.weights[rows]
        units = design.unit[rows]
        if design.is_clustered:
            first_rows = np.flatnonzero(np.diff(units, prepend=-1))
            totals = np.add.reduceat(totals, first_rows, axis=1)
            units = units[first_rows]
        if is_corrected:
            totals = totals * np.sqrt(stratum_sizes / (stratum_sizes - 1))[design.stratum[units]]
        if design.is_survey:
            np.add.at(stratum_totals, design.stratum[units], totals.T)
        cross_products += totals @ totals.T
    # This centres the totals within strata. Outside a survey, the strata's totals have stayed zero.
    return cross_products - stratum_totals.T @ (stratum_totals / stratum_sizes[:, None])


def _blocks(design: Design, size: int) -> list[np.ndarray]:
    """The row numbers in blocks of about `size`, which split no cluster."""
    if not design.is_clustered:
        return np.split(np.arange(design.n), range(size, design.n, size))
    order = np.argsort(design.unit, kind="stable")
    units = design.unit[order]
    edges = np.unique(np.searchsorted(units, units[size::size]))
    return np.split(order, edges[edges > 0])
