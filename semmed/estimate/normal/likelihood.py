"""The normal likelihood of any structure, for many samples at once.

Parameters are samples by parameters; moments are samples by patterns by columns by columns. The loss is
minus twice the mean log likelihood, up to a constant. For complete data with moments M, of which the model
implies Σ, it is log|Σ| + tr(Σ⁻¹M). Its derivative by Σ is called the misfit: Σ⁻¹ - Σ⁻¹ M Σ⁻¹.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from semmed.estimate.derivatives import hessian_from_gradient
from semmed.estimate.linalg import inverse, transposed
from semmed.estimate.normal.few_missing import IncompleteMoments
from semmed.estimate.normal.moments import pattern_inverses
from semmed.estimate.normal.structure import Structure
from semmed.estimate.paths import effects_of_sources, path_matrix

Moments = np.ndarray | IncompleteMoments
"""Many samples' moments: by pattern of missing values, or summed over the patterns."""


class NormalLikelihood:
    """A structure's loss and derivatives. `present` is patterns by columns, and marks the observed values.

    Moving a free entry moves the implied moments Σ by weight · (u w' + w u'), where u and w are two columns
    of `_directions`. u holds the total effects of the entry's row. For a covariance, w holds those of its
    column; for a path, its source's moments with the observed columns. The weight is 1/2 for a variance, and
    otherwise 1.

    The gradient, the information and the scores all follow from that. `u` and `w` hold the places of those
    columns for each free entry, in the order of the parameters.
    """

    def __init__(self, structure: Structure, present: np.ndarray) -> None:
        self.structure = structure
        self.present = present
        free = np.flatnonzero(structure.free >= 0)
        free = free[np.argsort(structure.free[free], kind="stable")]
        self.u = structure.row[free]
        self.w = structure.column[free] + len(structure.nodes) * structure.is_path[free]
        self.weight = np.where(self.u == self.w, 0.5, 1.0)
        self.first_entries = np.flatnonzero(np.diff(structure.free[free], prepend=-1))  # of each parameter

    def extended(self, row: np.ndarray, column: np.ndarray, is_path: np.ndarray) -> "NormalLikelihood":
        """The same likelihood, with derivatives by some further entries after those by the parameters."""
        extended = copy(self)
        vars(extended).pop("_through_sources", None)  # it was cached for the old entries
        extended.first_entries = np.r_[self.first_entries, len(self.u) + np.arange(len(row))]
        extended.u = np.r_[self.u, row]
        extended.w = np.r_[self.w, column + len(self.structure.nodes) * is_path]
        extended.weight = np.where(extended.u == extended.w, 0.5, 1.0)
        return extended

    def loss_and_gradient(self, theta: np.ndarray, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's loss, and its gradient. An entry's derivative is 2 · weight · u' misfit w."""
        fixed = slice(self.structure.n_fixed)
        sources = self._through_sources
        if isinstance(moments, IncompleteMoments):
            directions, implied = sources.directions(theta, moments.moments[:, fixed, fixed])
            loss, misfit = moments.loss_and_misfit(implied)
        else:
            directions, implied = sources.directions(theta, moments[:, :, fixed, fixed].sum(axis=1))
            loss, misfit = self._loss_and_misfit(implied, moments)
        return loss, self._by_parameters(2 * self.weight * sources.between(directions, misfit), axis=1)

    def _loss_and_misfit(self, implied: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over the patterns of s log|Σ| + tr(P M), and of its derivative by Σ, s P - P M P.

        A pattern has the share s and the moments M, and P inverts the block of Σ that it has. `implied` is Σ;
        it and the derivative are samples by columns by columns.
        """
        precisions, log_determinants = pattern_inverses(implied, self.present)
        shares = moments[:, :, 0, 0]
        ratios = precisions @ moments
        loss = np.einsum("sp,sp->s", shares, log_determinants) + np.einsum("spii->s", ratios)
        misfits = shares[..., None, None] * precisions - ratios @ precisions
        return loss, misfits[:, 0] if len(self.present) == 1 else misfits.sum(axis=1)

    def expected_hessian(self, theta: np.ndarray, moments: Moments) -> np.ndarray:
        """Each sample's expected Hessian of the loss, as if no value were missing."""
        by_pattern = moments.moments[:, None] if isinstance(moments, IncompleteMoments) else moments
        directions, implied = self._directions(theta, by_pattern)
        return self._hessian(transposed(directions) @ inverse(implied)[0] @ directions)

    def pattern_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The expected Hessian of one sample, given its patterns of missing values."""
        (directions,), (implied,) = self._directions(theta[None], moments[None])
        precisions, _ = pattern_inverses(implied, self.present)
        hessian = np.zeros(())
        for precision, share in zip(precisions, moments[:, 0, 0], strict=True):
            hessian = hessian + share * self._hessian((directions.T @ precision @ directions)[None])[0]
        return hessian

    def observed_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The Hessian of one sample, by differences of the gradient that are scaled to each parameter."""

        def gradients(points: np.ndarray) -> np.ndarray:
            return self.loss_and_gradient(points, np.broadcast_to(moments, (len(points), *moments.shape)))[1]

        steps = 1e-5 / np.sqrt(np.diag(self.expected_hessian(theta[None], moments[None])[0]))
        batches = 2 * len(theta) * moments.size // 1_000_000 + 1
        return hessian_from_gradient(gradients, theta, steps, batches)

    def scores(
        self, theta: np.ndarray, moments: np.ndarray, rows: np.ndarray, pattern: np.ndarray
    ) -> np.ndarray:
        """Each case's gradient of the log likelihood, as parameters by cases. `rows` is columns by cases.

        For a case z and its pattern's precision P, an entry's score is weight · (u'P z z'P w - u'P w).
        """
        (directions,), (implied,) = self._directions(theta[None], moments[None])
        scores = np.empty((len(self.u), rows.shape[1]))
        for p in np.unique(pattern):
            (precision,), _ = pattern_inverses(implied, self.present[p : p + 1])
            weighted = directions.T @ precision
            projected = weighted @ rows[:, pattern == p]
            expected = (weighted @ directions)[self.u, self.w]
            scores[:, pattern == p] = projected[self.u] * projected[self.w] - expected[:, None]
        return self._by_parameters(scores * self.weight[:, None], axis=0)

    def _directions(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each node's total effects on the columns, then each node's moments with them; and Σ.

        The directions are samples by columns by twice the nodes.
        """
        fixed = slice(self.structure.n_fixed)
        observed = slice(self.structure.n_observed)
        total, residuals = self.structure.matrices(theta, moments[:, :, fixed, fixed].sum(axis=1))
        with_nodes = total[:, observed] @ residuals @ transposed(total)
        return np.concatenate([total[:, observed], with_nodes], axis=2), with_nodes[:, :, observed]

    def _hessian(self, products: np.ndarray) -> np.ndarray:
        """tr(P Σᵢ P Σⱼ) for all parameters i and j, from the `products` d'P d of all pairs of directions."""
        from_u = products[:, self.u]
        from_w = products[:, self.w]
        hessian = from_u[:, :, self.u] * from_w[:, :, self.w] + from_u[:, :, self.w] * from_w[:, :, self.u]
        hessian = hessian * (2 * np.outer(self.weight, self.weight))
        return self._by_parameters(self._by_parameters(hessian, axis=1), axis=2)

    def _by_parameters(self, by_entries: np.ndarray, axis: int) -> np.ndarray:
        """Add up the derivatives by entries that are the same parameter."""
        if len(self.first_entries) == len(self.u):
            return by_entries
        return np.add.reduceat(by_entries, self.first_entries, axis)

    @cached_property
    def _through_sources(self) -> "_ThroughSources":
        return _ThroughSources(self.structure, self.u, self.w)


class _Lookup(NamedTuple):
    """Some entries, and the cell of a flattened matrix that each of them takes."""

    entries: np.ndarray
    cells: np.ndarray

    @classmethod
    def where(cls, applies: np.ndarray, cells: np.ndarray) -> "_Lookup":
        return cls(np.flatnonzero(applies), cells[applies])


class _ThroughSources:
    """Σ and the gradient, through the few nodes from which paths set out: the sources.

    The total effects are I + E, and only the sources have columns in E. So no product needs a full matrix
    of nodes by nodes.
    """

    def __init__(self, structure: Structure, u: np.ndarray, w: np.ndarray) -> None:
        """`u` and `w` are the places of each entry's two directions, as `NormalLikelihood` numbers them."""
        self.structure = structure
        self.n_entries = len(u)
        n_nodes = len(structure.nodes)
        k = structure.n_observed
        is_path = w >= n_nodes
        column = w % n_nodes

        self.sources = np.union1d(structure.column[structure.is_path], column[is_path])
        s = len(self.sources)
        is_source = np.isin(np.arange(n_nodes), self.sources)
        place = np.zeros(n_nodes, int)  # among the sources
        place[self.sources] = np.arange(s)
        self.path_rows = structure.row[structure.is_path]
        self.path_columns = place[structure.column[structure.is_path]]

        # A node's total effects are a unit vector, if it is observed, plus a column of E, if it is a source.
        # So u' misfit w adds up a cell of each of the three matrices in `between`, where that cell exists.
        has_unit_w = ~is_path & (column < k)
        self.lookups = [
            _Lookup.where(has_unit_w & (u < k), u * k + column),
            _Lookup.where(has_unit_w & is_source[u], column * 2 * s + place[u]),
            _Lookup.where(is_source[column], u * 2 * s + place[column] + s * is_path),
        ]

    def directions(self, theta: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sources' effects E on the columns, then their moments with the columns; and Σ.

        The directions are samples by twice the sources by columns.
        """
        structure = self.structure
        sources = self.sources
        k = structure.n_observed
        values = structure.entry_values(theta.T).T
        residuals = structure.residuals(values, fixed)
        shape = (len(structure.nodes), len(sources))
        paths = path_matrix(values[:, structure.is_path], self.path_rows, self.path_columns, shape)
        effects = effects_of_sources(paths, sources, structure.depth)
        effects_by_source = transposed(effects)

        # Σ = (I + E) S (I + E)' = S + E S (I + E)' + S E'.
        of_sources = residuals[:, sources]
        residuals_with_columns = (of_sources + of_sources[:, :, sources] @ effects_by_source)[:, :, :k]
        implied = (
            residuals[:, :k, :k]
            + effects[:, :k] @ residuals_with_columns
            + transposed(of_sources[:, :, :k]) @ effects_by_source[:, :, :k]
        )
        sources_with_columns = residuals_with_columns + effects[:, sources] @ residuals_with_columns
        return np.concatenate([effects_by_source[:, :, :k], sources_with_columns], axis=1), implied

    def between(self, directions: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """u' misfit w, as samples by entries.

        `directions` comes from the method of that name, and `misfit` is samples by columns by columns.
        """
        n_samples = len(misfit)
        s = len(self.sources)
        from_columns = misfit @ transposed(directions)  # samples by columns by twice the sources
        from_nodes = np.zeros((n_samples, len(self.structure.nodes), 2 * s))
        from_nodes[:, : self.structure.n_observed] = from_columns
        from_nodes[:, self.sources] += directions[:, :s] @ from_columns

        products = np.zeros((n_samples, self.n_entries))
        for matrix, lookup in zip((misfit, from_columns, from_nodes), self.lookups, strict=True):
            products[:, lookup.entries] += matrix.reshape(n_samples, -1)[:, lookup.cells]
        return products
