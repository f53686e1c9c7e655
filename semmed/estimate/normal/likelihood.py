"""The normal likelihood of any structure, for many samples at once.

Parameters are samples by parameters; moments are samples by patterns by columns by columns. The loss is
minus twice the mean log likelihood, up to a constant.
"""

from copy import copy
from functools import cached_property, reduce

import numpy as np

from semmed.estimate.linalg import inverse, transposed
from semmed.estimate.normal.few_missing import GappyMoments
from semmed.estimate.normal.moments import pattern_inverses
from semmed.estimate.normal.structure import Structure


class _Gathering:
    """The implied moments and the gradient, through the few nodes from which paths set out."""

    def __init__(self, structure: Structure, u: np.ndarray, w: np.ndarray) -> None:
        self.structure, size, k = structure, len(structure.nodes), structure.n_observed
        self.sources = np.union1d(structure.column[structure.is_path], w[w >= size] - size)
        s, is_path, column = len(self.sources), w >= size, w % size
        place, is_source = np.zeros(size, int), np.isin(np.arange(size), self.sources)
        place[self.sources] = np.arange(s)
        self.path_places = place[structure.column[structure.is_path]]
        # Each entry's derivative adds up a cell of each of three matrices, where that cell exists.
        is_seen = ~is_path & (column < k)
        self.cells = [
            (np.flatnonzero(exists), cells[exists])
            for exists, cells in (
                (is_seen & (u < k), u * k + column),
                (is_seen & is_source[u], column * 2 * s + place[u]),
                (is_source[column], u * 2 * s + place[column] + s * is_path),
            )
        ]
        self.count = len(u)

    def implied(self, theta: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sources' total effects on the columns and their moments with them; the implied moments."""
        structure, sources, k = self.structure, self.sources, self.structure.n_observed
        values = structure.entry_values(theta.T).T
        residuals, total = (
            structure.residuals(values, fixed),
            np.zeros((len(theta), len(structure.nodes), len(sources))),
        )
        total[:, structure.row[structure.is_path], self.path_places] = values[:, structure.is_path]
        among = total[:, sources]
        for _ in range(max(structure.depth - 1, 0).bit_length()):
            total += total @ among
            among = among @ among
        own, from_sources = residuals[:, sources], transposed(total)
        crossed = own + own[:, :, sources] @ from_sources  # of the sources' residuals with all nodes
        implied = (
            residuals[:, :k, :k]
            + total[:, :k] @ crossed[:, :, :k]
            + transposed(own[:, :, :k]) @ from_sources[:, :, :k]
        )
        with_sources = crossed[:, :, :k] + total[:, sources] @ crossed[:, :, :k]
        return np.concatenate([from_sources[:, :, :k], with_sources], axis=1), implied

    def pairs(self, reach: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """For each entry, the misfit between the two directions in which it moves the moments."""
        structure, s = self.structure, len(self.sources)
        seen = misfit @ transposed(reach)
        passed = np.zeros((len(seen), len(structure.nodes), 2 * s))
        passed[:, : structure.n_observed] = seen
        passed[:, self.sources] += reach[:, :s] @ seen
        found = np.zeros((len(seen), self.count))
        for matrix, (entries, cells) in zip((misfit, seen, passed), self.cells, strict=True):
            found[:, entries] += matrix.reshape(len(seen), -1)[:, cells]
        return found


class Likelihood:
    def __init__(self, structure: Structure, present: np.ndarray) -> None:
        self.structure, self.present = structure, present
        # Moving an entry moves the implied moments by weight * (u w' + w u'), with u and w two columns
        # of `_directions`. The gradient, the information and the scores all follow from that.
        free = np.flatnonzero(structure.free >= 0)
        free = free[np.argsort(structure.free[free], kind="stable")]
        self.u = structure.row[free]
        self.w = structure.column[free] + len(structure.nodes) * structure.is_path[free]
        self.weight = np.where(self.u == self.w, 0.5, 1.0)
        self.starts = np.flatnonzero(np.diff(structure.free[free], prepend=-1))

    def extended(self, row: np.ndarray, column: np.ndarray, is_path: np.ndarray) -> "Likelihood":
        """With derivatives by some further entries too, after those by the parameters."""
        more, w = copy(self), column + len(self.structure.nodes) * is_path
        vars(more).pop("_gathering", None)
        more.starts = np.r_[self.starts, len(self.u) + np.arange(len(row))]
        more.u, more.w = np.r_[self.u, row], np.r_[self.w, w]
        more.weight = np.where(more.u == more.w, 0.5, 1.0)
        return more

    def _summed(self, by_entry: np.ndarray, axis: int) -> np.ndarray:
        """Equal parameters add up their entries."""
        return by_entry if len(self.starts) == len(self.u) else np.add.reduceat(by_entry, self.starts, axis)

    def _directions(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Total effects on the columns beside their moments with all nodes; and the implied moments."""
        f, k = self.structure.n_fixed, self.structure.n_observed
        total, residuals = self.structure.matrices(theta, moments[:, :, :f, :f].sum(axis=1))
        implied = total[:, :k] @ residuals @ transposed(total)
        return np.concatenate([total[:, :k], implied], axis=2), implied[:, :, :k]

    @cached_property
    def _gathering(self) -> "_Gathering":
        return _Gathering(self.structure, self.u, self.w)

    def loss_and_gradient(
        self, theta: np.ndarray, moments: np.ndarray | GappyMoments
    ) -> tuple[np.ndarray, np.ndarray]:
        f, own = self.structure.n_fixed, self._gathering
        if isinstance(moments, GappyMoments):
            reach, implied = own.implied(theta, moments.moments[:, :f, :f])
            loss, misfit = moments.loss_and_misfit(implied)
        else:
            reach, implied = own.implied(theta, moments[:, :, :f, :f].sum(axis=1))
            (weights, logs), shares = pattern_inverses(implied, self.present), moments[:, :, 0, 0]
            weighted = weights @ moments
            loss = np.einsum("sp,sp->s", shares, logs) + np.einsum("spii->s", weighted)
            misfit = shares[..., None, None] * weights - weighted @ weights
            misfit = misfit[:, 0] if len(self.present) == 1 else misfit.sum(axis=1)
        return loss, self._summed(2 * self.weight * own.pairs(reach, misfit), 1)

    def expected_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """As if no value were missing."""
        directions, implied = self._directions(theta, moments)
        return self._hessian(transposed(directions) @ inverse(implied)[0] @ directions)

    def pattern_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """The expected Hessian of one sample, given its patterns of missing values."""
        (directions,), (implied,) = self._directions(theta[None], moments[None])
        patterns = zip(pattern_inverses(implied, self.present)[0], moments[:, 0, 0], strict=True)
        return reduce(
            np.add,
            (share * self._hessian((directions.T @ own @ directions)[None])[0] for own, share in patterns),
        )

    def _hessian(self, pairs: np.ndarray) -> np.ndarray:
        from_u, from_w = pairs[:, self.u], pairs[:, self.w]
        hessian = from_u[:, :, self.u] * from_w[:, :, self.w] + from_u[:, :, self.w] * from_w[:, :, self.u]
        return self._summed(self._summed(hessian * (2 * np.outer(self.weight, self.weight)), 1), 2)

    def observed_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """For one sample, by central differences of the exact gradient, each scaled to its parameter."""
        steps = 1e-5 / np.sqrt(np.diag(self.expected_hessian(theta[None], moments[None])[0]))
        points = theta + np.vstack([np.diag(steps), -np.diag(steps)])
        parts = np.array_split(points, len(points) * moments.size // 1_000_000 + 1)
        gradients = np.vstack(
            [
                self.loss_and_gradient(p, np.broadcast_to(moments, (len(p), *moments.shape)))[1]
                for p in parts
                if len(p)
            ]
        )
        hessian = np.subtract(*np.split(gradients, 2)) / (2 * steps[:, None])
        return (hessian + hessian.T) / 2

    def scores(
        self, theta: np.ndarray, moments: np.ndarray, rows: np.ndarray, pattern: np.ndarray
    ) -> np.ndarray:
        """Each row's gradient of the log likelihood, parameters by rows."""
        (directions,), (implied,) = self._directions(theta[None], moments[None])
        found = np.empty((len(self.u), rows.shape[1]))
        for p in np.unique(pattern):
            weighted = directions.T @ pattern_inverses(implied, self.present[p : p + 1])[0][0]
            projected = weighted @ rows[:, pattern == p]
            expected = (weighted @ directions)[self.u, self.w]
            found[:, pattern == p] = projected[self.u] * projected[self.w] - expected[:, None]
        return self._summed(found * self.weight[:, None], 0)
