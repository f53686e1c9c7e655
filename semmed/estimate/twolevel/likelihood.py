"""The likelihood of a structure at each level, with its exact gradient and expected Hessian."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from semmed.estimate.normal.start import starting_values
from semmed.estimate.normal.structure import Structure, build
from semmed.estimate.twolevel.clusters import ClusterStatistics, Moments
from semmed.model.defaults import ParameterTable


class Implied(NamedTuple):
    """What one level's structure implies for all its nodes. Samples run along the first axis."""

    total: np.ndarray  # (I - A)⁻¹
    covariance: np.ndarray
    mean: np.ndarray


class Directions(NamedTuple):
    """Each free entry of a level moves the columns' covariance by u v' + v u', and their mean by u m."""

    u: np.ndarray  # samples by columns by entries
    v: np.ndarray
    m: np.ndarray  # samples by entries


class Level:
    """The structure within clusters (scope 0) or between them (1), and its place in the whole model.

    `numbers` gives each parameter's place among those of both levels, and gains this level's new ones.

    The columns are the observed variables of both levels, and the nodes those of this structure, with
    the constant first. `row` and `column` give each free entry's cell in the matrix of paths or of
    residual covariances.
    """

    def __init__(
        self, structure: Structure, clusters: ClusterStatistics, numbers: dict[object, int], scope: int
    ) -> None:
        self.structure = structure
        free = np.flatnonzero(structure.free >= 0)
        self.free_entries = [structure.entries[e] for e in free]
        keys = [p.label or (scope, p.key) for p in self.free_entries]
        self.number = np.array([numbers.setdefault(key, len(numbers)) for key in keys])  # of each free entry
        self.local_number = structure.free[free]  # the same among the structure's parameters
        self.parameters = np.zeros(structure.size, int)  # the numbers of the structure's parameters
        self.parameters[self.local_number] = self.number

        observed = structure.nodes[1 : structure.n_observed]
        self.places = np.array([clusters.names.index(name) for (name,) in observed])
        self.causes = self.places[: structure.n_fixed - 1]
        self.select = np.zeros((clusters.p, len(structure.nodes)))  # from nodes to columns
        self.select[self.places, 1 + np.arange(len(self.places))] = 1
        # As in lavaan, a variable of both levels has its mean between clusters.
        self.has_mean = np.isin(self.places, clusters.places[1]) == bool(scope)

        self.row = structure.row[free]
        self.column = structure.column[free]
        self.is_path = structure.is_path[free]
        self.half_for_variances = np.where(~self.is_path & (self.row == self.column), 0.5, 1.0)

    def implied(self, theta: np.ndarray, covariance: np.ndarray, mean: np.ndarray) -> Implied:
        """The nodes' moments. Those of the causes are taken from the columns' `covariance` and `mean`."""
        k = self.structure.n_fixed  # the constant and the causes
        fixed = np.zeros((len(theta), k, k))
        fixed[:, 1:, 1:] = covariance[:, self.causes[:, None], self.causes]
        total, residuals = self.structure.matrices(theta[:, self.parameters], fixed)
        through_causes = total[:, :, 1:k] @ (mean[:, self.causes] * self.has_mean[: k - 1])[..., None]
        return Implied(
            total, total @ residuals @ total.swapaxes(1, 2), total[:, :, 0] + through_causes[..., 0]
        )

    def directions(self, at: Implied) -> Directions:
        """How each free entry moves the moments of the observed variables, as the u, v and m of Directions.

        u is the total effect of the node in the entry's row. For a path, v is the covariance with its
        source and m the source's mean. For a covariance, v is the total effect of its other node and m is
        zero.
        """
        total = self.select @ at.total
        with_sources = self.select @ at.covariance[:, :, self.column]
        v = np.where(self.is_path, with_sources, total[:, :, self.column]) * self.half_for_variances
        return Directions(total[:, :, self.row], v, at.mean[:, self.column] * self.is_path)


class TwoLevelLikelihood:
    """The deviance of both levels as a function of theta, which is samples by parameters.

    `data` has a row for each sample: the saturated moments, on whose causes the model conditions, then the
    statistics.

    Where the means constrain nothing, an intercept's place holds its variable's mean less the sample's,
    which keeps the search short however far the data lie from zero. `natural` gives the intercepts back.
    """

    def __init__(self, partables: Sequence[ParameterTable], clusters: ClusterStatistics) -> None:
        self.clusters = clusters
        numbers: dict[object, int] = {}
        self.levels = [Level(build(table), clusters, numbers, scope) for scope, table in enumerate(partables)]
        self.size = len(numbers)
        self.to_parameters = [np.eye(self.size)[level.number] for level in self.levels]  # from free entries
        self.has_causes = any(len(level.causes) for level in self.levels)
        given = [level.causes[level.has_mean[: len(level.causes)]] for level in self.levels]
        self.explained = np.setdiff1d(np.arange(clusters.p), np.concatenate(given))  # whose means are fitted

        intercepts = sorted(self._free_intercepts())
        self.intercepts = np.array([number for _, number in intercepts], int)
        has_one_each = [place for place, _ in intercepts] == self.explained.tolist()
        uses = np.bincount(np.concatenate([level.number for level in self.levels]))
        self.has_free_means = has_one_each and bool((uses[self.intercepts] == 1).all())

    def _free_intercepts(self) -> Iterator[tuple[int, int]]:
        """Each one's place among the columns, or -1 for a latent variable, and its parameter's number."""
        for level in self.levels:
            for row, column, number in zip(level.row, level.column, level.number, strict=True):
                if column == 0:  # a path from the constant
                    is_observed = row <= len(level.places)
                    yield (level.places[row - 1] if is_observed else -1), number

    @property
    def df(self) -> int:
        """The fitted covariances and means, less the parameters."""
        n_covariances = 0
        for level in self.levels:
            p = len(level.places)
            k = len(level.causes)
            n_covariances += (p * (p + 1) - k * (k + 1)) // 2
        return n_covariances + len(self.explained) - self.size

    def data(self, saturated: Moments, statistics: np.ndarray) -> np.ndarray:
        return np.hstack([*(part.reshape(len(statistics), -1) for part in saturated), statistics])

    def _saturated(self, data: np.ndarray) -> Moments:
        p = self.clusters.p
        within, between, mean, _ = np.split(data, np.cumsum([p * p, p * p, p]), axis=1)
        return Moments(within.reshape(-1, p, p), between.reshape(-1, p, p), mean)

    def _statistics(self, data: np.ndarray) -> np.ndarray:
        return data[:, -self.clusters.whole.size :]

    def nodes(self, theta: np.ndarray, data: np.ndarray) -> list[Implied]:
        """What each level implies for its nodes."""
        saturated = self._saturated(data)
        mean = saturated.mean + self.clusters.centre
        within = self.levels[0].implied(theta, saturated.within, mean)
        if self.has_free_means:  # a cause at level 2 may have part of its mean from an equation at level 1
            mean = mean - within.mean @ self.levels[0].select.T
        return [within, self.levels[1].implied(theta, saturated.between, mean)]

    def _mean(self, nodes: list[Implied]) -> np.ndarray:
        """The columns' implied means less the sample's centre."""
        of_levels = (at.mean @ level.select.T for level, at in zip(self.levels, nodes, strict=True))
        return sum(of_levels, -self.clusters.centre)

    def moments(self, theta: np.ndarray, data: np.ndarray) -> tuple[Moments, list[Implied]]:
        """The implied moments of the columns, and the `nodes` behind them."""
        nodes = self.nodes(theta, data)
        within, between = (
            level.select @ at.covariance @ level.select.T
            for level, at in zip(self.levels, nodes, strict=True)
        )
        if not self.has_free_means:
            return Moments(within, between, self._mean(nodes)), nodes
        mean = self._saturated(data).mean.astype(theta.dtype)
        mean[:, self.explained] = theta[:, self.intercepts]
        return Moments(within, between, mean), nodes

    def _mean_jacobian(self, nodes: list[Implied], is_natural: bool = False) -> np.ndarray:
        """The means' derivatives, samples by columns by parameters: the search's, or the `natural` ones."""
        jacobian = np.zeros((len(nodes[0].mean), self.clusters.p, self.size), nodes[0].mean.dtype)
        if self.has_free_means and not is_natural:
            jacobian[:, self.explained, self.intercepts] = 1
            return jacobian
        for level, at, to_parameters in zip(self.levels, nodes, self.to_parameters, strict=True):
            u, _, m = level.directions(at)
            jacobian += (u * m[:, None]) @ to_parameters
        return jacobian

    def natural(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The parameters with true intercepts. The means are linear in those, so one solve finds them."""
        if not self.has_free_means:
            return theta
        natural = theta.copy()
        natural[:, self.intercepts] = 0
        nodes = self.nodes(natural, data)
        slopes = self._mean_jacobian(nodes, is_natural=True)[:, self.explained][:, :, self.intercepts]
        shortfall = theta[:, self.intercepts] - self._mean(nodes)[:, self.explained]
        natural[:, self.intercepts] = np.linalg.solve(slopes, shortfall[..., None])[..., 0]
        return natural

    def deviance(self, theta: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's deviance, and its gradient, samples by parameters.

        A free entry moves its level's covariance by u v' + v u', where u and v are its Directions, each
        samples by variables by entries. With D the deviance's derivative by that covariance, the entry's
        derivative is tr(D (u v' + v u')) = 2 u'Dv.
        """
        moments, nodes = self.moments(theta, data)
        value, by_moments, _ = self.clusters.deviance(moments, self._statistics(data))
        gradient = np.einsum("si,siq->sq", by_moments.mean, self._mean_jacobian(nodes))
        for scope, by_covariance in enumerate((by_moments.within, by_moments.between)):
            u, v, _ = self.levels[scope].directions(nodes[scope])
            gradient += 2 * (u * (by_covariance @ v)).sum(axis=1) @ self.to_parameters[scope]
        return value, gradient

    def expected_hessian(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The deviance's expected second derivatives, samples by parameters by parameters.

        Each deviation and each cluster's mean, with its covariance Σ, adds tr(Σ⁻¹ ∂Σ Σ⁻¹ ∂Σ). A cluster's
        mean also adds 2 ∂μ' Σ⁻¹ ∂μ.

        A free entry has ∂Σ = u v' + v u', with the u and v of its Directions. With P = Σ⁻¹, `upv` is u'Pv.
        """
        sizes = self.clusters.sizes
        moments, nodes = self.moments(theta, data)
        counts = self.clusters.counts(self._statistics(data))
        precisions = self.clusters.precisions(moments, counts)
        directions = [level.directions(at) for level, at in zip(self.levels, nodes, strict=True)]
        u = np.concatenate([of_level.u for of_level in directions], axis=2)
        v = np.concatenate([of_level.v for of_level in directions], axis=2)
        is_within = np.arange(u.shape[2]) < len(self.levels[0].number)

        def traces(precision: np.ndarray, share: np.ndarray, count: np.ndarray) -> np.ndarray:
            """Entries by entries, for `count` vectors whose covariance takes a `share` of each move."""
            up = (u * share).swapaxes(1, 2) @ precision
            upu = up @ (u * share)
            upv = up @ v
            vpv = v.swapaxes(1, 2) @ precision @ v
            return 2 * count[:, None, None] * (upu * vpv + upv * upv.swapaxes(1, 2))

        of_entries = traces(precisions.within, 1.0 * is_within, counts @ (sizes - 1))
        for k, n in enumerate(sizes):
            of_entries += traces(precisions.of_means[:, k], np.where(is_within, 1 / n, 1.0), counts[:, k])
        to_parameters = np.vstack(self.to_parameters)
        jacobian = self._mean_jacobian(nodes)
        mean_precision = np.einsum("sk,skij->sij", counts, precisions.of_means)
        of_means = 2 * jacobian.swapaxes(1, 2) @ mean_precision @ jacobian
        return to_parameters.T @ of_entries @ to_parameters + of_means

    def starts(self, saturated: Moments) -> np.ndarray:
        """Starts by parameters: each level's for its saturated moments, averaged where a label is shared."""
        clusters = self.clusters
        mean = np.zeros(clusters.p) if self.has_free_means else saturated.mean[0] + clusters.centre
        within = saturated.within[0]
        # The saturated covariance between clusters may be singular, so its variances are raised a little.
        between = saturated.between[0] + 0.05 * np.diag(np.diag(within)) / clusters.size_of_cluster.mean()
        of_levels = []
        for level, covariance in zip(self.levels, (within, between), strict=True):
            means = np.r_[1, mean[level.places] * level.has_mean]
            raw = np.outer(means, means)
            raw[1:, 1:] += covariance[np.ix_(level.places, level.places)]
            values = starting_values(level.structure, raw, np.ones(len(level.structure.entries)))
            of_levels.append(values[:, level.local_number])
        count = min(map(len, of_levels))
        to_parameters = np.vstack(self.to_parameters)
        return np.hstack([values[:count] for values in of_levels]) @ to_parameters / to_parameters.sum(axis=0)
