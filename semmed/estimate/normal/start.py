"""Starting values. A likelihood can have several maxima, and only several starts show it."""

import numpy as np

from semmed.estimate.normal.structure import Structure

REASONED = 2
_SCATTERED = 14
_LARGE = 400


def starting_values(structure: Structure, moments: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Starts by parameters: first the REASONED ones, then some scattered about them, always the same."""
    reasoned = [_least_squares(structure, moments), _conventional(structure, moments)]
    count = _SCATTERED if structure.size <= _LARGE else 0
    scattered = reasoned[0] * np.random.default_rng(0).lognormal(0, 0.5, (count, structure.size))
    given = reasoned[0].copy()
    for p, free, scale in zip(structure.entries, structure.free, scales, strict=True):
        if p.start is not None and free >= 0 and p.rhs:
            given[free] = p.start / scale
    # Of equal maxima the first stands, so the user's own start can choose a factor's sign.
    return np.vstack([given, reasoned[1], *[reasoned[0]] * bool((given != reasoned[0]).any()), scattered])


def _conventional(structure: Structure, moments: np.ndarray) -> np.ndarray:
    """As SEM programs begin: loadings by instrumental variables (FABIN), small latent variances, no paths."""
    covariance, k = moments - np.outer(moments[0], moments[0]), structure.n_observed
    values = np.where(structure.free < 0, structure.value, 0.0)
    variances = np.r_[np.diag(covariance) / 2, np.full(len(structure.nodes) - k, 0.05)]
    is_variance = ~structure.is_path & (structure.row == structure.column)
    values[is_variance] = variances[structure.row[is_variance]]
    own_mean = structure.is_intercept & (structure.row < k)
    values[own_mean] = moments[0, structure.row[own_mean]]
    for node in range(k, len(structure.nodes)):
        loadings = _loadings(structure, node)
        items = structure.row[loadings]
        values[loadings] = 1.0
        for e, item in zip(loadings[1:], items[1:], strict=True) if (items < k).all() else ():
            others = items[1:][items[1:] != item]
            weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, items[0]])
            shared = weights @ covariance[others, items[0]]
            sign = np.copysign(1, covariance[item, items[0]])
            values[e] = weights @ covariance[others, item] / shared if shared > 1e-4 else sign
    return _parameters(structure, values)


def _least_squares(structure: Structure, moments: np.ndarray) -> np.ndarray:
    """Each latent variable is stood in for by a composite of its indicators."""
    weights = _composites(structure, moments)
    everything = weights @ moments @ weights.T
    values = np.where(structure.free < 0, structure.value, 0.0)
    for node in range(structure.n_fixed, len(structure.nodes)):
        paths = structure.incoming[node]
        free = paths[structure.free[paths] >= 0]
        rest = np.eye(len(everything))[node]
        rest[structure.column[paths]] -= values[paths]
        sources = structure.column[free]
        values[free] = np.linalg.lstsq(
            everything[np.ix_(sources, sources)], everything[sources] @ rest, rcond=1e-8
        )[0]
        rest[sources] -= values[free]
        variance = everything[node, node] - everything[0, node] ** 2
        own = ~structure.is_path & (structure.row == node) & (structure.column == node)
        values[own] = max(rest @ everything @ rest, 0.2 * variance)
    return _parameters(structure, values)


def _loadings(structure: Structure, node: int) -> list[int]:
    return [int(e) for e in np.flatnonzero(structure.column == node) if structure.entries[e].op == "=~"]


def _parameters(structure: Structure, values: np.ndarray) -> np.ndarray:
    values = np.where(structure.free < 0, structure.value, values)
    _cover_fixed_covariances(structure, values)
    free = structure.free >= 0
    return np.bincount(structure.free[free], values[free]) / np.bincount(structure.free[free])


def _composites(structure: Structure, moments: np.ndarray) -> np.ndarray:
    """Each node as weights on the columns: a latent one is its indicators' first principal component."""
    weights = np.eye(len(structure.nodes), structure.n_observed)
    covariance = moments - np.outer(moments[0], moments[0])
    for node in (node for node in reversed(structure.order) if node >= structure.n_observed):
        if not (loadings := _loadings(structure, node)):
            continue
        items = weights[structure.row[loadings]]
        spreads = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", items, covariance, items), 1e-12))
        standard = items / spreads[:, None]
        values, vectors = np.linalg.eigh(standard @ covariance @ standard.T)
        composite = vectors[:, -1] @ standard / np.sqrt(max(values[-1], 1e-12))
        slopes = items @ covariance @ composite
        marker = next((i for i, e in enumerate(loadings) if structure.free[e] < 0), None)
        size = (
            np.copysign(1, slopes[0])
            if marker is None
            else slopes[marker] / structure.value[loadings[marker]]
        )
        weights[node] = composite * np.copysign(max(abs(size), 0.1), size)
        weights[node, 0] = -weights[node, 1:] @ moments[0, 1:]
    return weights


def _cover_fixed_covariances(structure: Structure, values: np.ndarray) -> None:
    """Raise free variances until the fixed covariances fit between them."""
    is_variance = ~structure.is_path & (structure.row == structure.column)
    for e in np.flatnonzero(~structure.is_path & ~is_variance & (structure.free < 0)):
        ends = is_variance & np.isin(structure.row, (structure.row[e], structure.column[e]))
        values[ends & (structure.free >= 0)] += 2 * abs(values[e])
