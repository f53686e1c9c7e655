"""Starting values. A likelihood can have several maxima, and only several starts show it."""

import numpy as np

from semmed.estimate.normal.moments import centred
from semmed.estimate.normal.structure import Structure

REASONED = 2
"""So many starts, the first ones, come from the data or the user. The rest are there to find other maxima."""

_SCATTERED = 14
_MOST_PARAMETERS_TO_SCATTER = 400


def starting_values(structure: Structure, moments: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Starts by parameters, always the same for the same raw moments. `scales` are the entries' units."""
    least_squares = _least_squares(structure, moments)
    given = least_squares.copy()
    for p, free, scale in zip(structure.entries, structure.free, scales, strict=True):
        if p.start is not None and free >= 0 and p.rhs:
            given[free] = p.start / scale
    # Of equal maxima the first stands, so the user's own start can choose a factor's sign.
    starts = [given, _conventional(structure, moments)]
    if (given != least_squares).any():
        starts.append(least_squares)
    if structure.size <= _MOST_PARAMETERS_TO_SCATTER:
        starts.extend(
            least_squares * np.random.default_rng(0).lognormal(0, 0.5, (_SCATTERED, structure.size))
        )
    return np.array(starts)


def generic_point(start: np.ndarray) -> np.ndarray:
    """A point near `start` at which no parameter is zero by accident, for a check of identification."""
    return start + np.random.default_rng(0).uniform(0.01, 0.03, len(start))


def _conventional(structure: Structure, moments: np.ndarray) -> np.ndarray:
    """As SEM programs begin: loadings by instrumental variables (FABIN), small latent variances, no paths."""
    covariance = centred(moments)
    k = structure.n_observed
    values = np.where(structure.free < 0, structure.value, 0.0)
    variances = np.r_[np.diag(covariance) / 2, np.full(len(structure.nodes) - k, 0.05)]
    values[structure.is_variance] = variances[structure.row[structure.is_variance]]
    is_observed_intercept = structure.is_intercept & (structure.row < k)
    values[is_observed_intercept] = moments[0, structure.row[is_observed_intercept]]
    for factor in range(k, len(structure.nodes)):
        loadings = _loadings(structure, factor)
        items = structure.row[loadings]
        values[loadings] = 1.0
        if (items < k).all():
            values[loadings[1:]] = [_instrumental_loading(covariance, items, item) for item in items[1:]]
    return _parameters(structure, values)


def _instrumental_loading(covariance: np.ndarray, items: np.ndarray, item: int) -> float:
    """The slope of an item on the first one, with the factor's remaining items as instruments."""
    marker = items[0]
    instruments = items[1:][items[1:] != item]
    with_marker = covariance[instruments, marker]
    weights = np.linalg.solve(covariance[np.ix_(instruments, instruments)], with_marker)
    explained = weights @ with_marker
    if explained > 1e-4:
        return weights @ covariance[instruments, item] / explained
    return np.copysign(1, covariance[item, marker])


def _least_squares(structure: Structure, moments: np.ndarray) -> np.ndarray:
    """Regress each node on its sources. A composite of its indicators stands in for a latent variable.

    The result is a vector of parameters. A residual variance starts at a fifth of its node's at least.
    """
    weights = _composites(structure, moments)
    of_nodes = weights @ moments @ weights.T
    values = np.where(structure.free < 0, structure.value, 0.0)
    for node in range(structure.n_fixed, len(structure.nodes)):
        paths = structure.incoming[node]
        free = paths[structure.free[paths] >= 0]
        sources = structure.column[free]
        residual = np.eye(len(of_nodes))[node]  # as weights on the nodes
        residual[structure.column[paths]] -= values[paths]
        among_sources = of_nodes[np.ix_(sources, sources)]
        values[free] = np.linalg.lstsq(among_sources, of_nodes[sources] @ residual, rcond=1e-8)[0]
        residual[sources] -= values[free]
        variance = of_nodes[node, node] - of_nodes[0, node] ** 2
        values[structure.is_variance & (structure.row == node)] = max(
            residual @ of_nodes @ residual, 0.2 * variance
        )
    return _parameters(structure, values)


def _composites(structure: Structure, moments: np.ndarray) -> np.ndarray:
    """Nodes by columns: a latent variable's weights give its indicators' first principal component."""
    weights = np.eye(len(structure.nodes), structure.n_observed)
    covariance = centred(moments)
    factors = [node for node in reversed(structure.order) if node >= structure.n_observed]
    for factor in factors:
        loadings = _loadings(structure, factor)
        if not loadings:
            continue
        items = weights[structure.row[loadings]]
        sds = np.sqrt(np.maximum(np.einsum("ij,jk,ik->i", items, covariance, items), 1e-12))
        standardized = items / sds[:, None]
        eigenvalues, eigenvectors = np.linalg.eigh(standardized @ covariance @ standardized.T)
        component = eigenvectors[:, -1] @ standardized / np.sqrt(max(eigenvalues[-1], 1e-12))

        # A fixed loading gives the factor its SD and sign.
        slopes = items @ covariance @ component
        marker = next((i for i, e in enumerate(loadings) if structure.free[e] < 0), None)
        if marker is None:
            signed_sd = np.copysign(1, slopes[0])
        else:
            signed_sd = slopes[marker] / structure.value[loadings[marker]]
        weights[factor] = component * np.copysign(max(abs(signed_sd), 0.1), signed_sd)
        weights[factor, 0] = -weights[factor, 1:] @ moments[0, 1:]
    return weights


def _loadings(structure: Structure, factor: int) -> list[int]:
    return [int(e) for e in np.flatnonzero(structure.column == factor) if structure.entries[e].op == "=~"]


def _parameters(structure: Structure, values: np.ndarray) -> np.ndarray:
    """From a value for each entry to the parameters. Equal entries are averaged."""
    values = np.where(structure.free < 0, structure.value, values)
    _cover_fixed_covariances(structure, values)
    is_free = structure.free >= 0
    places = structure.free[is_free]
    return np.bincount(places, values[is_free]) / np.bincount(places)


def _cover_fixed_covariances(structure: Structure, values: np.ndarray) -> None:
    """Raise free variances, in place, until the fixed covariances fit between them."""
    is_free = structure.free >= 0
    for e in np.flatnonzero(~structure.is_path & ~structure.is_variance & ~is_free):
        is_at_an_end = np.isin(structure.row, (structure.row[e], structure.column[e]))
        values[structure.is_variance & is_free & is_at_an_end] += 2 * abs(values[e])
