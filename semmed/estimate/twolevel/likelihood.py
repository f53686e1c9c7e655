"""The likelihood of a structure at each level, with its exact gradient and expected Hessian."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semmed.estimate.normal.start import starting_values
from semmed.estimate.normal.structure import Structure, build
from semmed.estimate.twolevel.clusters import Clusters, Moments
from semmed.model.defaults import ParameterTable


class Implied(NamedTuple):
    """Of all the nodes of one level."""

    total: np.ndarray
    covariance: np.ndarray
    mean: np.ndarray


class Level:
    def __init__(self, structure: Structure, clusters: Clusters, numbers: dict[object, int], scope: int):
        self.structure, self.free = structure, np.flatnonzero(structure.free >= 0)
        keys = [structure.entries[e].label or (scope, structure.entries[e].key) for e in self.free]
        self.number = np.array([numbers.setdefault(key, len(numbers)) for key in keys])  # of each free entry
        self.own = np.zeros(structure.size, int)  # of each of the structure's parameters
        self.own[structure.free[self.free]] = self.number
        self.places = np.array(
            [clusters.names.index(n) for (n,) in structure.nodes[1 : structure.n_observed]]
        )
        self.causes = self.places[: structure.n_fixed - 1]
        self.select = np.zeros((clusters.p, len(structure.nodes)))  # from nodes to columns
        self.select[self.places, 1 + np.arange(len(self.places))] = 1
        # As in lavaan, a variable of both levels has its mean between clusters.
        self.has_mean = np.isin(self.places, clusters.places[1]) == bool(scope)
        self.row, self.column = structure.row[self.free], structure.column[self.free]
        self.is_path = structure.is_path[self.free]
        self.factor = np.where(~self.is_path & (self.row == self.column), 0.5, 1.0)

    def implied(self, theta: np.ndarray, covariance: np.ndarray, mean: np.ndarray) -> Implied:
        """The causes' moments are taken from the given ones."""
        k = self.structure.n_fixed
        fixed = np.zeros((len(theta), k, k))
        fixed[:, 1:, 1:] = covariance[:, self.causes[:, None], self.causes]
        total, residuals = self.structure.matrices(theta[:, self.own], fixed)
        own = total[:, :, 1:k] @ (mean[:, self.causes] * self.has_mean[: k - 1])[..., None]
        return Implied(total, total @ residuals @ total.swapaxes(1, 2), total[:, :, 0] + own[..., 0])

    def directions(self, at: Implied) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """An entry moves the columns' covariance by u v' + v u', and their mean by u m. Entries come last."""
        total = self.select @ at.total
        other = np.where(
            self.is_path, self.select @ at.covariance[:, :, self.column], total[:, :, self.column]
        )
        return total[:, :, self.row], other * self.factor, at.mean[:, self.column] * self.is_path


class Likelihood:
    """A row of data has the saturated moments, on whose causes the model conditions, then the statistics.

    Where the means constrain nothing, an intercept's place holds its variable's mean less the sample's,
    which keeps the search short however far the data lie from zero. `natural` gives the intercepts back.
    """

    def __init__(self, partables: Sequence[ParameterTable], clusters: Clusters) -> None:
        numbers: dict[object, int] = {}
        self.clusters = clusters
        self.levels = [Level(build(own), clusters, numbers, scope) for scope, own in enumerate(partables)]
        self.size = len(numbers)
        self.sums = [np.eye(self.size)[level.number] for level in self.levels]
        self.has_causes = any(len(level.causes) for level in self.levels)
        given = [own.causes[own.has_mean[: len(own.causes)]] for own in self.levels]
        self.explained = np.setdiff1d(np.arange(clusters.p), np.concatenate(given))  # whose means are fitted
        uses = np.bincount(np.concatenate([level.number for level in self.levels]))
        intercepts = sorted(
            (level.places[row - 1] if row <= len(level.places) else -1, number)
            for level in self.levels
            for row, column, number in zip(level.row, level.column, level.number, strict=True)
            if column == 0
        )
        self.intercepts = np.array([number for _, number in intercepts], int)
        is_each = [place for place, _ in intercepts] == self.explained.tolist()
        self.has_free_means = is_each and bool((uses[self.intercepts] == 1).all())

    def data(self, saturated: Moments, statistics: np.ndarray) -> np.ndarray:
        return np.hstack([*(own.reshape(len(statistics), -1) for own in saturated), statistics])

    def _split(self, data: np.ndarray) -> tuple[Moments, np.ndarray]:
        p = self.clusters.p
        within, between, mean, statistics = np.split(data, np.cumsum([p * p, p * p, p]), axis=1)
        return Moments(within.reshape(-1, p, p), between.reshape(-1, p, p), mean), statistics

    def nodes(self, theta: np.ndarray, data: np.ndarray) -> list[Implied]:
        held = self._split(data)[0]
        mean = held.mean + self.clusters.centre
        within = self.levels[0].implied(theta, held.within, mean)
        if self.has_free_means:  # a cause at level 2 may have part of its mean from an equation at level 1
            mean = mean - within.mean @ self.levels[0].select.T
        return [within, self.levels[1].implied(theta, held.between, mean)]

    def _mean(self, nodes: list[Implied]) -> np.ndarray:
        parts = (at.mean @ level.select.T for level, at in zip(self.levels, nodes, strict=True))
        return sum(parts, -self.clusters.centre)

    def moments(self, theta: np.ndarray, data: np.ndarray) -> tuple[Moments, list[Implied]]:
        nodes = self.nodes(theta, data)
        within, between = (
            level.select @ at.covariance @ level.select.T
            for level, at in zip(self.levels, nodes, strict=True)
        )
        if not self.has_free_means:
            return Moments(within, between, self._mean(nodes)), nodes
        mean = self._split(data)[0].mean.astype(theta.dtype)
        mean[:, self.explained] = theta[:, self.intercepts]
        return Moments(within, between, mean), nodes

    def _by_mean(self, nodes: list[Implied], of_intercepts: bool = False) -> np.ndarray:
        """Samples by columns by parameters."""
        found = np.zeros((len(nodes[0].mean), self.clusters.p, self.size), nodes[0].mean.dtype)
        if self.has_free_means and not of_intercepts:
            found[:, self.explained, self.intercepts] = 1
            return found
        for level, at, sums in zip(self.levels, nodes, self.sums, strict=True):
            u, _, m = level.directions(at)
            found += (u * m[:, None]) @ sums
        return found

    def natural(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        if not self.has_free_means:
            return theta
        found = theta.copy()
        found[:, self.intercepts] = 0
        nodes = self.nodes(found, data)
        reach = self._by_mean(nodes, True)[:, self.explained][:, :, self.intercepts]
        wanted = theta[:, self.intercepts] - self._mean(nodes)[:, self.explained]
        found[:, self.intercepts] = np.linalg.solve(reach, wanted[..., None])[..., 0]
        return found

    def deviance(self, theta: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With its gradient."""
        moments, nodes = self.moments(theta, data)
        value, slope, _ = self.clusters.deviance(moments, self._split(data)[1])
        gradient = np.einsum("si,siq->sq", slope.mean, self._by_mean(nodes))
        for level, at, by, sums in zip(self.levels, nodes, slope, self.sums, strict=False):
            u, v, _ = level.directions(at)
            gradient += 2 * (u * (by @ v)).sum(axis=1) @ sums
        return value, gradient

    def expected_hessian(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        clusters, (moments, nodes) = self.clusters, self.moments(theta, data)
        counts = clusters.counts(self._split(data)[1])
        within, of_means, _ = clusters.precisions(moments, counts)
        own = [level.directions(at) for level, at in zip(self.levels, nodes, strict=True)]
        u, v = (np.concatenate([parts[i] for parts in own], axis=2) for i in (0, 1))
        is_within = np.arange(u.shape[2]) < len(self.levels[0].number)

        def traces(precision: np.ndarray, share: np.ndarray, count: np.ndarray) -> np.ndarray:
            left = (u * share).swapaxes(1, 2) @ precision
            cross = left @ v
            plain = (left @ (u * share)) * (v.swapaxes(1, 2) @ precision @ v)
            return 2 * count[:, None, None] * (plain + cross * cross.swapaxes(1, 2))

        found = traces(within, 1.0 * is_within, counts @ (clusters.sizes - 1))
        for k, n in enumerate(clusters.sizes):
            found += traces(of_means[:, k], np.where(is_within, 1 / n, 1.0), counts[:, k])
        sums, by_mean = np.vstack(self.sums), self._by_mean(nodes)
        precision = np.einsum("sk,skij->sij", counts, of_means)
        return sums.T @ found @ sums + 2 * by_mean.swapaxes(1, 2) @ precision @ by_mean

    def starts(self, saturated: Moments) -> np.ndarray:
        """Each level's own starts for its saturated moments, averaged where a label is shared."""
        clusters, own = self.clusters, []
        mean = (saturated.mean[0] + clusters.centre) * (not self.has_free_means)
        padded = saturated.between[0] + 0.05 * np.diag(np.diag(saturated.within[0])) / clusters.size.mean()
        for level, covariance in zip(self.levels, (saturated.within[0], padded), strict=True):
            means = np.r_[1, mean[level.places] * level.has_mean]
            raw = np.outer(means, means)
            raw[1:, 1:] += covariance[np.ix_(level.places, level.places)]
            values = starting_values(level.structure, raw, np.ones(len(level.structure.entries)))
            own.append(values[:, level.structure.free[level.free]])
        sums, count = np.vstack(self.sums), min(map(len, own))
        return np.hstack([values[:count] for values in own]) @ sums / sums.sum(axis=0)
