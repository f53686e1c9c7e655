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
    """The covariances W within and B between clusters and the means, or the derivatives by them.

    Samples run along the first axis, and variables along the others.
    """

    within: np.ndarray
    between: np.ndarray
    mean: np.ndarray  # less the sample's `centre`


class Precisions(NamedTuple):
    within: np.ndarray  # W⁻¹, samples by variables by variables
    of_means: np.ndarray  # (B + W / n)⁻¹, samples by sizes by variables by variables
    log_determinant: np.ndarray  # of the covariance of all rows


class Deviance(NamedTuple):
    value: np.ndarray  # -2 log likelihood of each sample, without its multiple of log 2π
    gradient: Moments
    mean_precision: np.ndarray  # Σ (B + W / n)⁻¹ over the clusters


class ClusterStatistics:
    """The sufficient statistics of clustered rows, and their likelihood under any Moments.

    A row of statistics has the scatter within, then for each size the raw moments of (1, cluster mean).
    `whole` is that row for the sample as it stands. `levels` names the observed variables of each level,
    and `places` finds them among all p `names`.
    """

    def __init__(self, sample: Sample, levels: Sequence[Sequence[str]]) -> None:
        self.names = list(dict.fromkeys(name for level in levels for name in level))
        self.places = [np.array([self.names.index(name) for name in level]) for level in levels]
        self.p = len(self.names)
        unit = sample.design.unit
        self.size_of_cluster = np.bincount(unit)
        self.count = len(self.size_of_cluster)
        limits.CLUSTER_PRODUCTS.check(self.count * self.p**2)

        rows = np.column_stack([sample.columns[name] for name in self.names])
        self.centre = rows.mean(axis=0)
        self.sd = rows.std(axis=0)
        rows = rows - self.centre
        totals = np.column_stack([np.bincount(unit, column) for column in rows.T])
        means = totals / self.size_of_cluster[:, None]
        deviations = rows - means[unit]
        self._check_sizes(sample.design_columns.cluster)
        self._check_levels(deviations, means)
        self._check_collinearity(deviations, means)

        self.scatter = np.stack(
            [np.bincount(unit, a * b) for a in deviations.T for b in deviations.T], axis=1
        )
        with_constant = np.column_stack([np.ones(self.count), means])
        self.squares = (with_constant[:, :, None] * with_constant[:, None]).reshape(self.count, -1)
        self.sizes = np.unique(self.size_of_cluster)
        self.members = [np.flatnonzero(self.size_of_cluster == size) for size in self.sizes]
        self.whole = self.statistics(np.ones((1, self.count)))

    def _check_sizes(self, cluster: str | None) -> None:
        if self.size_of_cluster.max() == 1:
            raise DataError(
                f"Each cluster of '{cluster}' has one case, so the levels cannot be told apart. Name the "
                "column that cases share, or leave out `cluster` and the 'level:' lines."
            )
        if self.count <= len(self.places[1]):
            raise DataError(
                f"There are too few clusters: {self.count} for {len(self.places[1])} variables at level 2. "
                "Use fewer variables there."
            )

    def _check_levels(self, deviations: np.ndarray, means: np.ndarray) -> None:
        """Refuse a variable that is constant at a level that names it, or varies at level 1 unnamed."""

        def varying(columns: np.ndarray) -> set[int]:
            return set(np.flatnonzero(np.abs(columns).max(axis=0) > 1e-9 * self.sd).tolist())

        def refuse(places: set[int], fault: str) -> None:
            if places:
                raise DataError(f"{quoted(self.names[i] for i in sorted(places))} {fault}.")

        at_level_1, at_level_2 = map(set, self.places)
        refuse(at_level_1 - varying(deviations), "is constant within clusters. Use it at level 2 only")
        refuse(
            at_level_2 - varying(means),
            "has the same mean in all clusters. If it was centred within them, give it as measured; or "
            "else use it at level 1 only",
        )
        refuse(
            varying(deviations) - at_level_1,
            "varies within clusters, but is at level 2 only. Name it at level 1 too, or use its means",
        )

    def _check_collinearity(self, deviations: np.ndarray, means: np.ndarray) -> None:
        for columns, places, scope in zip(
            (deviations, means), self.places, ("within", "between"), strict=True
        ):
            eigenvalues, eigenvectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(columns[:, places].T)))
            if eigenvalues[0] < 1e-10:
                names = quoted(self.names[i] for i in places[np.abs(eigenvectors[:, 0]) > 1e-4])
                raise DataError(f"{names} are collinear {scope} clusters. Leave one of them out there.")

    def statistics(self, weights: np.ndarray) -> np.ndarray:
        """Samples by statistics, from weights that are samples by clusters."""
        return np.hstack([weights @ self.scatter, *(weights[:, m] @ self.squares[m] for m in self.members)])

    def _parts(self, statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scatter, samples by p by p, and the raw moments, samples by sizes by p + 1 by p + 1."""
        p = self.p
        scatter = statistics[:, : p * p].reshape(-1, p, p)
        raw = statistics[:, p * p :].reshape(len(statistics), -1, p + 1, p + 1)
        return scatter, raw

    def counts(self, statistics: np.ndarray) -> np.ndarray:
        """The numbers of clusters, samples by sizes."""
        return self._parts(statistics)[1][:, :, 0, 0]

    def precisions(self, at: Moments, counts: np.ndarray) -> Precisions:
        """The inverses and the log determinant that `at` implies. `counts` is samples by cluster sizes.

        W is inverted among the variables of level 1, and its inverse has zeros for the others.
        """
        level_1 = self.places[0]
        cells = (slice(None), level_1[:, None], level_1)
        within = np.zeros_like(at.within)
        within[cells], log_within = inverse(at.within[cells])
        of_means, log_means = inverse(at.between[:, None] + at.within[:, None] / self.sizes[:, None, None])
        # The orthonormal transform of the rows holds √n times the mean of each variable of level 1.
        log_means = log_means + len(level_1) * np.log(self.sizes)
        log_determinant = counts @ (self.sizes - 1) * log_within + (counts * log_means).sum(axis=1)
        return Precisions(within, of_means, log_determinant)

    def deviance(self, at: Moments, statistics: np.ndarray) -> Deviance:
        """The log determinant, plus tr(W⁻¹ scatter), plus d' (B + W / n)⁻¹ d for each cluster.

        Here d is the distance of the cluster's mean from the population's.
        """
        scatter, raw = self._parts(statistics)
        counts = raw[:, :, 0, 0]
        sums = raw[:, :, 0, 1:]
        within, of_means, log_determinant = self.precisions(at, counts)
        mean = at.mean[:, None]
        d = sums - counts[..., None] * mean  # Σ d and Σ d d' for each size
        dd = raw[:, :, 1:, 1:] - sums[..., None] * mean[:, :, None] - mean[..., None] * d[:, :, None]
        value = log_determinant + (within * scatter).sum(axis=(1, 2)) + (of_means * dd).sum(axis=(1, 2, 3))

        total_precisions = counts[..., None, None] * of_means
        by_mean_covariances = total_precisions - of_means @ dd @ of_means
        by_within = (counts @ (self.sizes - 1))[:, None, None] * within - within @ scatter @ within
        by_within += np.einsum("skij,k->sij", by_mean_covariances, 1 / self.sizes)
        by_mean = -2 * np.einsum("skij,skj->si", of_means, d)
        gradient = Moments(by_within, by_mean_covariances.sum(axis=1), by_mean)
        return Deviance(value, gradient, total_precisions.sum(axis=1))

    def rough(self) -> Moments:
        """A positive definite start: the scatter within, and the covariance of the clusters' means."""
        scatter, raw = self._parts(self.whole)
        within = scatter / (self.size_of_cluster - 1).sum()
        of_means = raw.sum(axis=1) / self.count
        mean = of_means[:, 0, 1:]
        between = of_means[:, 1:, 1:] - mean[:, :, None] * mean[:, None]
        masks = np.zeros((2, self.p, self.p))
        for mask, places in zip(masks, self.places, strict=True):
            mask[np.ix_(places, places)] = 1
        return Moments(within * masks[0], between * masks[1], mean)

    def saturated(self, statistics: np.ndarray, start: Moments, tolerance: float, steps: int) -> Moments:
        """The unrestricted model by EM, as in lavaan, so that B stays positive semidefinite.

        Each row of `statistics` is a sample. It stops once its deviance changes by no more than
        `tolerance`, or after so many `steps`.
        """
        moments = Moments(*(np.repeat(part, len(statistics), axis=0) for part in start))
        counts = self.counts(statistics)
        n_rows = counts @ self.sizes
        n_clusters = counts.sum(axis=1)
        active = np.arange(len(statistics))
        previous = np.full(len(statistics), np.inf)
        for _ in range(steps):
            at = Moments(*(part[active] for part in moments))
            value, gradient, mean_precision = self.deviance(at, statistics[active])
            moments.within[active] = _em_step(at.within, gradient.within, n_rows[active])
            moments.between[active] = _em_step(at.between, gradient.between, n_clusters[active])
            moments.mean[active] -= (inverse(mean_precision)[0] @ gradient.mean[..., None])[..., 0] / 2
            going = np.abs(previous - value) > tolerance
            active = active[going]
            previous = value[going]
            if not len(active):
                break
        return moments


def _em_step(covariance: np.ndarray, gradient: np.ndarray, n: np.ndarray) -> np.ndarray:
    """S - S D S / n, for the covariance S of n latent parts, where D is the deviance's derivative by S."""
    step = covariance @ gradient @ covariance / n[:, None, None]
    return covariance - (step + step.swapaxes(1, 2)) / 2
