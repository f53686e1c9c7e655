"""The likelihood of all cases by adaptive quadrature, and its maximum."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from math import ceil

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.linalg import inverse_root
from semmed.estimate.lms.equations import Equations
from semmed.estimate.lms.integrand import Cases, CompleteDensity
from semmed.estimate.optimizer import minimize

NODES = {0: (1,), 1: (7, 11, 17, 27, 45, 75), 2: (5, 7, 11, 17, 27), 3: (4, 6, 9, 13)}
"""The counts of nodes per dimension, by the number of dimensions. Each is checked against the next."""

_BLOCK_CELLS = 250_000
_KEPT_WIDTH = 0.05  # of the nodes' old covariance, so that they cannot collapse onto one point
_STEP = 1e-5


class Quadrature:
    """Each case's nodes for the `integrated` variables, and the likelihood on those nodes.

    The first nodes stand around the posterior of the model without its latent products.
    """

    def __init__(
        self, equations: Equations, sample: Sample, integrated: Sequence[str], start: np.ndarray
    ) -> None:
        self.equations = equations
        self.n = sample.n
        dimensions = len(integrated)
        self.nodes = NODES[dimensions][0]
        density = CompleteDensity.at(equations, start)
        assert density is not None

        n_hidden = len(equations.model.indicators) + len(equations.model.products)
        usual_grid = NODES[dimensions][min(dimensions, 1)] ** dimensions
        self.blocks: list[Cases] = []
        for rows in _rows_by_pattern(sample, at_most=max(16, _BLOCK_CELLS // (n_hidden**2 * usual_grid))):
            linear = Cases(equations, sample, rows, with_nodes=(), is_linear=True)
            linear.place_nodes(np.zeros((0, len(rows))), np.zeros((0, 0, len(rows))), 1)
            posterior = linear.posterior(density)
            places = [linear.names.index(name) for name in integrated]
            cases = Cases(equations, sample, rows, integrated)
            cases.place_nodes(posterior.mean[places], posterior.covariance[places][:, places], self.nodes)
            self.blocks.append(cases)

    def adapted(self, theta: np.ndarray, nodes: int) -> "Quadrature":
        """A copy with so many nodes per dimension, around each case's posterior at these parameters."""
        density = CompleteDensity.at(self.equations, theta)
        assert density is not None
        adapted = copy(self)
        adapted.nodes = nodes
        adapted.blocks = [copy(cases) for cases in self.blocks]
        for cases in adapted.blocks:
            cases.nodes = nodes
            k = cases.dimensions
            for _ in range(2):  # the first posterior rests on the old nodes
                posterior = cases.posterior(density)
                covariance = (1 - _KEPT_WIDTH) * posterior.covariance[:k, :k] + _KEPT_WIDTH * cases.covariance
                cases.place_nodes(posterior.mean[:k], covariance, nodes)
        return adapted

    def by_row(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log likelihood, and the scores, parameters by rows.

        They are NaN if the residuals' covariance is not positive definite.
        """
        loglik = np.full(self.n, np.nan)
        scores = np.full((len(theta), self.n), np.nan)
        density = CompleteDensity.at(self.equations, theta)
        if density is not None:
            for cases in self.blocks:
                loglik[cases.rows], scores[:, cases.rows] = cases.loglik_and_scores(density)
        return loglik, scores

    def loglik(self, theta: np.ndarray, weights: np.ndarray) -> float:
        return float(self.by_row(theta)[0] @ weights)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        return self.by_row(theta)[1]

    def maximum(
        self, start: np.ndarray, weights: np.ndarray, directions: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """Samples by parameters, for weights that are samples by rows. NaN marks no convergence.

        The search goes along the columns of `directions`, where the information per case is about I.
        """
        shares = weights / weights.sum(axis=1, keepdims=True)
        loss = _LossAlongDirections(self, start, directions)
        steps = minimize(loss, np.zeros(directions.shape[1]), shares, tolerance)
        return start + steps @ directions.T

    def whitening(self, theta: np.ndarray, weights: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Parameters by directions among the `free` ones, along which the scores' variance is near I."""
        scores = self.scores(theta)[free]
        information = (scores * weights) @ scores.T / weights.sum()
        return np.eye(len(theta))[:, free] @ inverse_root(information + np.diag(self._floor(theta)[free]))

    def _floor(self, theta: np.ndarray) -> np.ndarray:
        """Half the normal information on the covariances of observed causes, mediators and outcomes.

        A binary column is its own square, so its variance has no score apart from that of its mean.
        """
        equations = self.equations
        model = equations.model
        observed = {(name,) for name in model.arrows if name not in model.indicators}
        variances = equations.matrices(theta)[1].diagonal()
        floor = np.zeros(len(equations.entries))
        for e, (p, i, j) in enumerate(zip(equations.entries, equations.row, equations.column, strict=True)):
            if p.op == "~~" and {p.lhs, p.rhs} <= observed:
                floor[e] = (0.25 if i == j else 0.5) / (variances[i] * variances[j])
        return equations.to_parameters @ floor

    def information(self, theta: np.ndarray, weights: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The observed information along the directions, by central differences of the exact gradient.

        `hessian_from_gradient` would round otherwise. The Estimates' root is rank-deficient, so a change in
        its last bit moves a seeded Monte Carlo interval in the fifth digit.
        """
        behind = [self.scores(theta - _STEP * direction) @ weights for direction in directions.T]
        ahead = [self.scores(theta + _STEP * direction) @ weights for direction in directions.T]
        information = np.subtract(behind, ahead) @ directions / (2 * _STEP)
        return (information + information.T) / 2


def _rows_by_pattern(sample: Sample, at_most: int) -> Iterator[np.ndarray]:
    """The row numbers, in blocks that lack the same columns."""
    pattern = np.zeros(sample.n, int)
    if sample.has_gaps:
        is_missing = np.isnan([np.zeros(sample.n), *(sample.columns[name] for name in sample.incomplete)])
        pattern = np.unique(is_missing.T, axis=0, return_inverse=True)[1].ravel()
    for code in np.unique(pattern):
        rows = np.flatnonzero(pattern == code)
        yield from np.array_split(rows, ceil(len(rows) / at_most))


@dataclass(frozen=True)
class _LossAlongDirections:
    """The mean negative log likelihood at `start + directions @ step`. The data are the rows' shares."""

    quadrature: Quadrature
    start: np.ndarray
    directions: np.ndarray

    def loss_and_gradient(self, steps: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loss = np.empty(len(steps))
        gradient = np.empty(steps.shape)
        for s, step in enumerate(steps):
            loglik, scores = self.quadrature.by_row(self.start + self.directions @ step)
            loss[s] = -loglik @ shares[s]
            gradient[s] = -(scores @ shares[s]) @ self.directions
        return loss, gradient

    def expected_hessian(self, steps: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return np.tile(np.eye(steps.shape[1]), (len(steps), 1, 1))
