"""The statistics that a model implies, in the delta parameterization, and their distance from a sample's.

The nodes follow v = A v + Γ (1, x) + e, where x are the observed causes and e has the covariance S. With
T = (I - A)⁻¹, they have the reduced form T Γ, and given x the covariance T S T'.

Given the causes, an ordered variable's response has variance 1, so its residual variance is what is left.
Where the scales are free, that is a parameter instead, and the statistics are in SDs of the response.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from semmed.estimate.derivatives import complex_step
from semmed.estimate.linalg import transposed
from semmed.estimate.ordinal.statistics import Statistics
from semmed.estimate.paths import free_numbers, target_and_source, total_effects
from semmed.model.defaults import ParameterTable
from semmed.model.families import threshold_key
from semmed.model.parameters import CONSTANT


class Matrices(NamedTuple):
    """The model, with samples along the first axis. Nodes are the observed variables, then the latent."""

    entries: np.ndarray  # the values of `Structure.entries`
    total: np.ndarray  # T, nodes by nodes
    residuals: np.ndarray  # S
    reduced: np.ndarray  # T Γ, nodes by the constant and the causes
    covariance: np.ndarray  # T S T'


class Structure:
    """One group's model, as a map from its parameters theta to the statistics that it implies.

    The nodes follow v = A v + Γ (1, x) + e, where x are the observed causes and e has the covariance S.
    The `entries` are the thresholds and the cells of those matrices. Their values are `origin + theta @
    to_entries`, so that theta is near 0 and its steps are near 1.

    The nodes at `unit_variance` are the ordered responses whose variance given x is held at 1, so their
    residual variances are no entries. Those at `free_scale` are the other ordered responses.
    """

    origin: np.ndarray
    to_entries: np.ndarray

    def __init__(self, partable: ParameterTable, statistics: Statistics) -> None:
        self.model = model = partable.model
        self.nodes = [*statistics.names, *model.indicators]
        self.place = {name: i for i, name in enumerate(self.nodes)}
        self.depth = nx.dag_longest_path_length(model.graph)

        of_variance_1 = [name for name in model.ordered if name not in model.free_scales]
        self.unit_variance = np.array([self.place[name] for name in of_variance_1], int)
        self.free_scale = np.array([self.place[name] for name in model.free_scales], int)
        left_over = {((name,), "~~", (name,)) for name in of_variance_1}
        self.entries = [p for p in partable.reported if p.key not in left_over]
        self.free = free_numbers(self.entries)
        self.size = int(self.free.max()) + 1

        # The columns of [A | S | Γ]: A and S have one for each node, Γ for the constant and each cause.
        self._width = 2 * len(self.nodes) + 1 + len(statistics.causes)
        self._to_cells = self._map_to_cells(statistics)
        self._to_statistics = self._map_to_statistics(statistics)
        self._scale_powers = self._powers_of_variances(statistics)

    def _map_to_cells(self, statistics: Statistics) -> sparse.csr_array:
        """The linear map from the entries to the cells of one wide matrix, [A | S | Γ], row after row."""
        n = len(self.nodes)
        column_of_cause = {term: 2 * n + i for i, term in enumerate([CONSTANT, *statistics.causes])}
        links = []
        for e, p in enumerate(self.entries):
            if p.op == "|":
                continue
            target, source = target_and_source(p)
            i = self.place[target[0]]
            if p.op == "~~":
                j = self.place[source[0]]
                cells = [(i, n + j)] if i == j else [(i, n + j), (j, n + i)]
            elif source in column_of_cause:
                cells = [(i, column_of_cause[source])]
            else:
                cells = [(i, self.place[source[0]])]
            links += [(e, row * self._width + column, 1) for row, column in cells]
        return _signed_map(links, (len(self.entries), n * self._width))

    def _map_to_statistics(self, statistics: Statistics) -> sparse.csr_array:
        """The linear map to the statistics, from the reduced form, the covariances and the entries in a row.

        An ordered variable has its thresholds less its intercept, then its slopes. A continuous one has
        its intercept, slopes and variance. The covariances of all pairs come last.
        """
        n = len(self.nodes)
        n_terms = 1 + len(statistics.causes)
        # Each cell's place in that row.
        reduced = np.arange(n * n_terms).reshape(n, n_terms)
        covariance = reduced.size + np.arange(n * n).reshape(n, n)
        entry = {p.key: e for e, p in enumerate(self.entries, reduced.size + covariance.size)}

        sums: list[list[tuple[int, int]]] = []  # for each statistic, its terms' places and signs
        for i, margin in enumerate(statistics.margins):
            intercept = reduced[i, 0]
            slopes = [[(slope, 1)] for slope in reduced[i, 1:]]
            if margin.levels:
                thresholds = [entry[threshold_key(margin.name, k)] for k in range(1, margin.levels)]
                sums += [[(threshold, 1), (intercept, -1)] for threshold in thresholds] + slopes
            else:
                sums += [[(intercept, 1)], *slopes, [(covariance[i, i], 1)]]
        sums += [[(covariance[i, j], 1)] for i, j in combinations(range(len(statistics.names)), 2)]
        links = [(place, s, sign) for s, terms in enumerate(sums) for place, sign in terms]
        return _signed_map(links, (reduced.size + covariance.size + len(entry), len(sums)))

    def _powers_of_variances(self, statistics: Statistics) -> np.ndarray:
        """Free scales by statistics: -1/2 where the statistic is divided by that response's SD, or else 0."""
        involved: list[tuple[int, ...]] = []
        for i, margin in enumerate(statistics.margins):
            involved += [(i,)] * len(margin.origin)
        involved += combinations(range(len(statistics.names)), 2)
        powers = [[-0.5 * (node in nodes) for nodes in involved] for node in self.free_scale]
        return np.array(powers).reshape(-1, len(involved))

    def start_at(self, values: np.ndarray, scales: np.ndarray) -> None:
        """Put theta = 0 at these values of the entries, and let a unit of theta move each by its scale."""
        self.origin = np.where(self.free < 0, [p.value or 0.0 for p in self.entries], values)
        self.to_entries = (self.free == np.arange(self.size)[:, None]) * scales

    def matrices(self, theta: np.ndarray) -> Matrices:
        """The model at each row of theta."""
        n = len(self.nodes)
        entries = self.origin + theta @ self.to_entries
        wide = np.ascontiguousarray(entries @ self._to_cells).reshape(len(theta), n, -1)
        paths, residuals, slopes = (part.copy() for part in np.split(wide, [n, 2 * n], axis=2))
        total = total_effects(paths, self.depth)

        # The left-over residual variances s solve 1 = explained + (T ∘ T) s, with T the total effects.
        unit = self.unit_variance
        explained = ((total[:, unit] @ residuals) * total[:, unit]).sum(axis=2)
        residuals[:, unit, unit] = _solve_triangular(
            total[:, unit][:, :, unit] ** 2, 1 - explained, self.depth
        )
        return Matrices(entries, total, residuals, total @ slopes, total @ residuals @ total.swapaxes(1, 2))

    def implied(self, matrices: Matrices) -> np.ndarray:
        """The implied statistics, samples by statistics."""
        parts = (matrices.reduced, matrices.covariance, matrices.entries)
        in_a_row = np.hstack([part.reshape(len(part), -1) for part in parts])
        return (in_a_row @ self._to_statistics) * self._scale_factors(matrices)

    def _scale_factors(self, matrices: Matrices) -> np.ndarray | float:
        """What puts each statistic in SDs of the responses that have a free scale."""
        if not self.free_scale.size:
            return 1.0
        variances = matrices.covariance[:, self.free_scale, self.free_scale]
        return np.exp(np.log(variances) @ self._scale_powers)

    def jacobian(self, function: Callable[[Matrices], np.ndarray], theta: np.ndarray) -> np.ndarray:
        """Values by parameters, for a function that gives samples by values."""
        batches = self.size * len(self.nodes) * self._width // 500_000 + 1
        return complex_step(lambda points: function(self.matrices(points)), theta, batches=batches).T

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Δ, the Jacobian of the implied statistics: statistics by parameters."""
        return self.jacobian(self.implied, theta)

    def loss_and_gradient(self, theta: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ w (implied - observed)² for each sample, and its gradient, samples by parameters.

        `data` is samples by (observed values, weights w) by statistics. The gradient goes back through the
        steps of `implied` and `matrices`; `by_paths` is the loss's derivative by the paths, and so on.
        """
        observed = data[:, 0]
        weights = data[:, 1]
        matrices = self.matrices(theta)
        misses = self.implied(matrices) - observed
        by_implied = 2 * misses * weights
        loss = (misses * by_implied).sum(axis=1) / 2

        n = len(self.nodes)
        by_unscaled = (by_implied * self._scale_factors(matrices)) @ self._to_statistics.T
        ends = np.cumsum([matrices.reduced[0].size, n * n])
        by_reduced, by_covariance, by_thresholds = np.split(by_unscaled, ends, axis=1)
        by_covariance = by_covariance.reshape(-1, n, n)
        by_covariance = (by_covariance + by_covariance.swapaxes(1, 2)) / 2

        scaled = self.free_scale
        by_log_variances = (by_implied * (misses + observed)) @ self._scale_powers.T
        by_covariance[:, scaled, scaled] += by_log_variances / matrices.covariance[:, scaled, scaled]

        by_cells = self._by_cells(matrices, by_reduced.reshape(matrices.reduced.shape), by_covariance)
        by_entries = by_thresholds + by_cells.reshape(len(theta), -1) @ self._to_cells.T
        return loss, by_entries @ self.to_entries.T

    def _by_cells(self, matrices: Matrices, by_reduced: np.ndarray, by_covariance: np.ndarray) -> np.ndarray:
        """The derivatives by [A | S | Γ], from those by T Γ and by T S T'. It overwrites `by_covariance`."""
        back = transposed(matrices.total)
        # The left-over residual variances undo any change in a variance that is held at 1.
        unit = self.unit_variance
        by_left_over = ((back[:, unit] @ by_covariance) * back[:, unit]).sum(axis=2)
        by_covariance[:, unit, unit] -= _solve_triangular(
            back[:, unit][:, :, unit] ** 2, by_left_over, self.depth
        )

        by_slopes = back @ by_reduced
        half_way = back @ by_covariance
        by_residuals = half_way @ matrices.total
        by_paths = 2 * half_way @ matrices.covariance + by_slopes @ matrices.reduced.swapaxes(1, 2)
        return np.concatenate([by_paths, by_residuals, by_slopes], axis=2)


def _signed_map(links: list[tuple[int, int, int]], shape: tuple[int, int]) -> sparse.csr_array:
    """A sparse matrix from the row, the column and the sign of each of its cells."""
    rows, columns, signs = np.array(links, int).reshape(-1, 3).T
    return sparse.csr_array((signs.astype(float), (rows, columns)), shape)


def _solve_triangular(matrices: np.ndarray, right: np.ndarray, depth: int) -> np.ndarray:
    """M⁻¹ right for each sample, where M in causal order would be triangular with a unit diagonal.

    Repeated substitution is then exact after `depth` rounds, in whatever order the nodes stand.
    """
    solution = right
    for _ in range(depth):
        solution = solution + right - (matrices @ solution[..., None])[..., 0]
    return solution
