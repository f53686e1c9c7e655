"""Clustered rows as sufficient statistics, and their normal likelihood, with the work grouped by size.

A cluster of n has a mean with covariance B + W / n, and n - 1 independent deviations with covariance W.
W has zero rows for the variables of level 2 alone, and B for those of level 1 alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import DataError, quoted
from semmed.estimate.linalg import inverse


class Moments(NamedTuple):
    """A population, or the derivatives by one. Samples run along the first axis."""

    within: np.ndarray
    between: np.ndarray
    mean: np.ndarray  # less the sample's `centre`


class Clusters:
    """A row of statistics has the scatter within, then for each size the raw moments of its means."""

    def __init__(self, sample: Sample, levels: Sequence[Sequence[str]]) -> None:
        self.names = list(dict.fromkeys(name for own in levels for name in own))
        self.places = [np.array([self.names.index(name) for name in own]) for own in levels]
        unit, self.p = sample.design.unit, len(self.names)
        self.size = np.bincount(unit)
        limits.CLUSTER_PRODUCTS.check(len(self.size) * self.p**2)
        rows = np.column_stack([sample.columns[name] for name in self.names])
        self.centre, self.sd = rows.mean(axis=0), rows.std(axis=0)
        rows = rows - self.centre
        means = np.column_stack([np.bincount(unit, column) for column in rows.T]) / self.size[:, None]
        rows -= means[unit]
        self._check(rows, means, sample.design_columns.cluster)
        self.scatter = np.stack([np.bincount(unit, a * b) for a in rows.T for b in rows.T], axis=1)
        means = np.column_stack([np.ones(len(means)), means])
        self.squares = (means[:, :, None] * means[:, None]).reshape(len(means), -1)
        self.sizes, kind = np.unique(self.size, return_inverse=True)
        self.members = [np.flatnonzero(kind == k) for k in range(len(self.sizes))]
        self.whole = self.statistics(np.ones((1, len(self.size))))

    def _check(self, deviations: np.ndarray, means: np.ndarray, cluster: str | None) -> None:
        if self.size.max() == 1:
            raise DataError(
                f"Each cluster of '{cluster}' has one case, so the levels cannot be told apart. Name the "
                "column that cases share, or leave out `cluster` and the 'level:' lines."
            )
        within, between = map(set, self.places)
        if len(self.size) <= len(between):
            raise DataError(
                f"There are too few clusters: {len(self.size)} for {len(between)} variables at level 2. "
                "Use fewer variables there."
            )
        varies, differs = (np.abs(own).max(axis=0) > 1e-9 * self.sd for own in (deviations, means))
        for faulty, fault in (
            (within - {*np.flatnonzero(varies)}, "is constant within clusters. Use it at level 2 only"),
            (
                between - {*np.flatnonzero(differs)},
                "has the same mean in all clusters. If it was centred within them, give it as measured; or "
                "else use it at level 1 only",
            ),
            (
                {*np.flatnonzero(varies)} - within,
                "varies within clusters, but is at level 2 only. Name it at level 1 too, or use its means",
            ),
        ):
            if faulty:
                raise DataError(f"{quoted(self.names[i] for i in sorted(faulty))} {fault}.")
        for own, places, scope in zip((deviations, means), self.places, ("within", "between"), strict=True):
            values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(own[:, places].T)))
            if values[0] < 1e-10:
                names = quoted(self.names[i] for i in places[np.abs(vectors[:, 0]) > 1e-4])
                raise DataError(f"{names} are collinear {scope} clusters. Leave one of them out there.")

    def statistics(self, weights: np.ndarray) -> np.ndarray:
        """For rows of weights on the clusters."""
        return np.hstack([weights @ self.scatter, *(weights[:, m] @ self.squares[m] for m in self.members)])

    def _parts(self, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, p = len(statistics), self.p
        return statistics[:, : p * p].reshape(-1, p, p), statistics[:, p * p :].reshape(
            count, -1, p + 1, p + 1
        )

    def counts(self, statistics: np.ndarray) -> np.ndarray:
        """Samples by sizes: the numbers of clusters."""
        return self._parts(statistics)[1][:, :, 0, 0]

    def precisions(self, at: Moments, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverses of W and of each size's B + W / n, and the likelihood's log determinants."""
        cells = slice(None), self.places[0][:, None], self.places[0]
        within = np.zeros_like(at.within)
        within[cells], log_within = inverse(at.within[cells])
        of_means, log_means = inverse(at.between[:, None] + at.within[:, None] / self.sizes[:, None, None])
        log_means = log_means + len(self.places[0]) * np.log(self.sizes)
        return within, of_means, counts @ (self.sizes - 1) * log_within + (counts * log_means).sum(axis=1)

    def deviance(self, at: Moments, statistics: np.ndarray) -> tuple[np.ndarray, Moments, np.ndarray]:
        """-2 log likelihood without its multiple of log 2π; its derivatives; and the mean's precision."""
        scatter, raw = self._parts(statistics)
        counts, sums = raw[:, :, 0, 0], raw[:, :, 0, 1:]
        within, of_means, value = self.precisions(at, counts)
        mean = at.mean[:, None]
        off = sums - counts[..., None] * mean
        spread = raw[:, :, 1:, 1:] - sums[..., None] * mean[:, :, None] - mean[..., None] * off[:, :, None]
        value = value + (within * scatter).sum(axis=(1, 2)) + (of_means * spread).sum(axis=(1, 2, 3))
        weighted = counts[..., None, None] * of_means
        by_size = weighted - of_means @ spread @ of_means
        by_within = (counts @ (self.sizes - 1))[:, None, None] * within - within @ scatter @ within
        by_within += np.einsum("skij,k->sij", by_size, 1 / self.sizes)
        by_mean = -2 * np.einsum("skij,skj->si", of_means, off)
        return value, Moments(by_within, by_size.sum(axis=1), by_mean), weighted.sum(axis=1)

    def rough(self) -> Moments:
        """A positive definite start: the scatter within, and the covariance of the clusters' means."""
        scatter, raw = self._parts(self.whole)
        total, masks = raw.sum(axis=1) / len(self.size), np.zeros((2, self.p, self.p))
        for mask, places in zip(masks, self.places, strict=True):
            mask[np.ix_(places, places)] = 1
        mean = total[:, 0, 1:]
        between = total[:, 1:, 1:] - mean[:, :, None] * mean[:, None]
        return Moments(scatter / (self.size - 1).sum() * masks[0], between * masks[1], mean)

    def saturated(self, statistics: np.ndarray, start: Moments, tolerance: float, steps: int) -> Moments:
        """The unrestricted model by EM, as in lavaan, so that B stays positive semidefinite."""
        found = Moments(*(np.repeat(own, len(statistics), axis=0) for own in start))
        active, last, counts = np.arange(len(statistics)), np.inf, self.counts(statistics)
        units = (counts @ self.sizes)[:, None, None], counts.sum(axis=1)[:, None, None]
        for _ in range(steps):
            at = Moments(*(own[active] for own in found))
            value, slope, precision = self.deviance(at, statistics[active])
            for whole, own, by, n in zip(found[:2], at, slope, units, strict=False):
                step = own @ by @ own / n[active]
                whole[active] = own - (step + step.swapaxes(1, 2)) / 2
            found.mean[active] -= (inverse(precision)[0] @ slope.mean[..., None])[..., 0] / 2
            going = np.abs(last - value) > tolerance
            active, last = active[going], value[going]
            if not len(active):
                break
        return found
