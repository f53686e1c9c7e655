"""The meat of every sandwich: how the rows' contributions vary between the design's units."""

from collections.abc import Callable

import numpy as np

from semmed.data.design import Design

_BLOCK_CELLS = 2_000_000


def meat(
    design: Design, scores: Callable[[np.ndarray], np.ndarray], size: int, corrects: bool = True
) -> np.ndarray:
    """The covariance of the weighted total of `scores`, which gives `size` numbers for each of some rows.

    It gets each cluster's rows whole and together. `corrects` applies G / (G - 1) in each stratum.
    """
    found = np.zeros((size, size))
    sizes = design.stratum_sizes
    totals = np.zeros((len(sizes), size))
    for rows in _blocks(design, _BLOCK_CELLS // size + 1):
        parts = scores(rows) if design.weights is None else scores(rows) * design.weights[rows]
        units = design.unit[rows]
        if design.is_clustered:
            starts = np.flatnonzero(np.diff(units, prepend=-1))
            parts, units = np.add.reduceat(parts, starts, axis=1), units[starts]
        if design.is_survey:
            strata = design.stratum[units]
            parts = parts * np.sqrt(sizes / (sizes - 1))[strata]
            np.add.at(totals, strata, parts.T)
        elif design.is_clustered and corrects:
            parts = parts * np.sqrt(sizes / (sizes - 1))[design.stratum[units]]
        found += parts @ parts.T
    return found - totals.T @ (totals / sizes[:, None])


def _blocks(design: Design, size: int) -> list[np.ndarray]:
    """The rows in blocks of about `size`."""
    if not design.is_clustered:
        return np.split(np.arange(design.n), range(size, design.n, size))
    order = np.argsort(design.unit, kind="stable")
    edges = np.unique(np.searchsorted(design.unit[order], design.unit[order][size::size]))
    return np.split(order, edges[edges > 0])
