"""The statistics that a model implies, in the delta parameterization, and their distance from a sample's.

Given the causes, an ordered variable's response has variance 1, so its residual variance is what is left.
Where the scales are free, that is a parameter instead, and the statistics are in SDs of the response.
"""

from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from semmed.estimate.derivatives import complex_step
from semmed.estimate.ordinal.statistics import Statistics
from semmed.estimate.paths import free_numbers, target_and_source, total_effects
from semmed.model.defaults import ParameterTable
from semmed.model.families import threshold_key
from semmed.model.parameters import CONSTANT


class Matrices(NamedTuple):
    """Samples come first. Nodes are the observed variables, then the latent ones."""

    entries: np.ndarray
    total: np.ndarray
    residuals: np.ndarray
    reduced: np.ndarray  # nodes by the constant and the causes
    covariance: np.ndarray  # given the causes


class Structure:
    """The entries are `origin + theta @ spread`, so that theta is near 0 and has steps near 1."""

    origin: np.ndarray
    spread: np.ndarray

    def __init__(self, partable: ParameterTable, statistics: Statistics) -> None:
        self.model = model = partable.model
        self.nodes = [*statistics.names, *model.indicators]
        self.place = place = {name: i for i, name in enumerate(self.nodes)}
        of_variance_1 = [name for name in model.ordered if name not in model.free_scales]
        self.ordered = np.array([place[name] for name in of_variance_1], int)
        self.scaled = np.array([place[name] for name in model.free_scales], int)
        self.depth = nx.dag_longest_path_length(model.graph)
        left_over = {((name,), "~~", (name,)) for name in of_variance_1}
        self.entries = [p for p in partable.reported if p.key not in left_over]
        self.free = free_numbers(self.entries)
        self.size = int(self.free.max()) + 1
        n = len(self.nodes)
        # One wide matrix holds the paths, the residual covariances, the slopes on the causes and the rest.
        causes = {term: 2 * n + i for i, term in enumerate([CONSTANT, *statistics.causes])}
        self.width = 2 * n + len(causes)
        cells = []
        for e, p in enumerate(self.entries):
            target, source = target_and_source(p)
            if p.op == "~~":
                i, j = place[target[0]], place[source[0]]
                cells += [(e, i * self.width + n + j), *[(e, j * self.width + n + i)] * (i != j)]
            elif p.op != "|":
                column = causes[source] if source in causes else place[source[0]]
                cells.append((e, place[target[0]] * self.width + column))
        self.to_cells = _picks([(*cell, 1) for cell in cells], (len(self.entries), n * self.width))
        self.to_statistics = self._layout(statistics, len(causes))
        owners = [[i] for i, margin in enumerate(statistics.margins) for _ in margin.origin]
        owners += np.transpose(np.triu_indices(len(statistics.names), 1)).tolist()
        self.powers = np.array([[-0.5 * (i in own) for own in owners] for i in self.scaled]).reshape(
            -1, len(owners)
        )

    def _layout(self, statistics: Statistics, q: int) -> sparse.csr_array:
        """From the reduced form, the covariances and the entries, all in a row, to the statistics."""
        n, rows = len(self.nodes), list[list[tuple[int, int]]]()
        entry = {p.key: n * (q + n) + e for e, p in enumerate(self.entries)}
        for i, margin in enumerate(statistics.margins):
            cuts = [entry[threshold_key(margin.name, k)] for k in range(1, margin.levels)]
            rows += [[(cut, 1), (i * q, -1)] for cut in cuts] or [[(i * q, 1)]]
            rows += [[(i * q + j, 1)] for j in range(1, q)]
            rows += [[(n * q + i * n + i, 1)]] * (not cuts)
        rows += [[(n * q + i * n + j, 1)] for i, j in np.transpose(np.triu_indices(len(statistics.names), 1))]
        cells = [(source, s, sign) for s, own in enumerate(rows) for source, sign in own]
        return _picks(cells, (n * (q + n) + len(entry), len(rows)))

    def start_at(self, values: np.ndarray, scales: np.ndarray) -> None:
        self.origin = np.where(self.free < 0, [p.value or 0.0 for p in self.entries], values)
        self.spread = (self.free == np.arange(self.size)[:, None]) * scales

    def matrices(self, theta: np.ndarray) -> Matrices:
        entries, n, own = self.origin + theta @ self.spread, len(self.nodes), self.ordered
        wide = np.ascontiguousarray(entries @ self.to_cells).reshape(len(theta), n, -1)
        paths, residuals, slopes = (part.copy() for part in np.split(wide, [n, 2 * n], axis=2))
        total = total_effects(paths, self.depth)
        explained = ((total[:, own] @ residuals) * total[:, own]).sum(axis=2)
        residuals[:, own, own] = _solved(total[:, own][:, :, own] ** 2, 1 - explained, self.depth)
        return Matrices(entries, total, residuals, total @ slopes, total @ residuals @ total.swapaxes(1, 2))

    def implied(self, m: Matrices) -> np.ndarray:
        parts = [own.reshape(len(own), -1) for own in (m.reduced, m.covariance, m.entries)]
        return (np.hstack(parts) @ self.to_statistics) * self._scales(m)

    def _scales(self, m: Matrices) -> np.ndarray | float:
        if not self.scaled.size:
            return 1.0
        return np.exp(np.log(m.covariance[:, self.scaled, self.scaled]) @ self.powers)

    def jacobian(self, function: Callable[[Matrices], np.ndarray], theta: np.ndarray) -> np.ndarray:
        """Values by parameters, for a function that gives samples by values."""
        batches = self.size * len(self.nodes) * self.width // 500_000 + 1
        return complex_step(lambda points: function(self.matrices(points)), theta, batches=batches).T

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Statistics by parameters."""
        return self.jacobian(self.implied, theta)

    def loss_and_gradient(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`moments` has each sample's statistics and their weights."""
        m, n, own = self.matrices(theta), len(self.nodes), self.ordered
        gaps = self.implied(m) - moments[:, 0]
        pulls = 2 * gaps * moments[:, 1]
        ends = np.cumsum([m.reduced[0].size, n * n])
        by_reduced, by_covariance, by_entries = np.split(
            (pulls * self._scales(m)) @ self.to_statistics.T, ends, axis=1
        )
        by_covariance, back = by_covariance.reshape(-1, n, n), np.ascontiguousarray(m.total.swapaxes(1, 2))
        by_covariance = (by_covariance + by_covariance.swapaxes(1, 2)) / 2
        by_logs = (pulls * (gaps + moments[:, 0])) @ self.powers.T
        by_covariance[:, self.scaled, self.scaled] += by_logs / m.covariance[:, self.scaled, self.scaled]
        by_left_over = ((back[:, own] @ by_covariance) * back[:, own]).sum(axis=2)
        by_covariance[:, own, own] -= _solved(back[:, own][:, :, own] ** 2, by_left_over, self.depth)
        by_slopes, inner = back @ by_reduced.reshape(m.reduced.shape), back @ by_covariance
        by_paths = 2 * inner @ m.covariance + by_slopes @ m.reduced.swapaxes(1, 2)
        wide = np.concatenate([by_paths, inner @ m.total, by_slopes], axis=2).reshape(len(theta), -1)
        return (gaps * pulls).sum(axis=1) / 2, (by_entries + wide @ self.to_cells.T) @ self.spread.T


def _picks(cells: list[tuple[int, int, int]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, signs = np.array(cells, int).reshape(-1, 3).T
    return sparse.csr_array((signs.astype(float), (rows, columns)), shape)


def _solved(matrices: np.ndarray, right: np.ndarray, depth: int) -> np.ndarray:
    """In causal order the matrices are triangular with a unit diagonal, so substitution ends."""
    found = right
    for _ in range(depth):
        found = found + right - (matrices @ found[..., None])[..., 0]
    return found
