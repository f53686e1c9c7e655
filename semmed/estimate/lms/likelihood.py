"""The likelihood of all cases by adaptive quadrature, and its maximum."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.linalg import inverse_root
from semmed.estimate.lms.equations import Equations
from semmed.estimate.lms.integrand import Point, Rows
from semmed.estimate.optimizer import minimize

NODES = {0: (1,), 1: (7, 11, 17, 27, 45, 75), 2: (5, 7, 11, 17, 27), 3: (4, 6, 9, 13)}
"""Per dimension, by the number of dimensions. Each count is checked against the next."""

_BLOCK_CELLS = 250_000
_KEPT_WIDTH = 0.05  # of the nodes' old covariance, so that they cannot collapse onto one point


class Quadrature:
    def __init__(
        self, equations: Equations, sample: Sample, integrated: Sequence[str], start: np.ndarray
    ) -> None:
        """The first nodes stand around the posterior of the model without its latent products."""
        self.equations, self.n, self.parts, k = equations, sample.n, list[Rows](), len(integrated)
        point, self.nodes = Point.at(equations, start), NODES[k][0]
        assert point is not None
        gaps = np.isnan([np.zeros(sample.n), *(sample.columns[name] for name in sample.incomplete)])
        pattern = (
            np.unique(gaps.T, axis=0, return_inverse=True)[1].ravel()
            if sample.has_gaps
            else np.zeros(sample.n)
        )
        hidden = len(equations.model.indicators) + len(equations.model.products)
        size = max(16, _BLOCK_CELLS // (hidden**2 * NODES[k][min(k, 1)] ** k))
        for own in (np.flatnonzero(pattern == code) for code in np.unique(pattern)):
            for rows in np.array_split(own, -(-len(own) // size)):
                linear = Rows(equations, sample, rows, (), is_linear=True)
                linear.place_nodes(np.zeros((0, len(rows))), np.zeros((0, 0, len(rows))), 1)
                _, mean, covariance = linear.posterior(point)
                places = [linear.names.index(name) for name in integrated]
                self.parts.append(part := Rows(equations, sample, rows, integrated))
                part.place_nodes(mean[places], covariance[places][:, places], self.nodes)

    def adapted(self, theta: np.ndarray, nodes: int) -> "Quadrature":
        """With so many nodes per dimension, around each case's posterior at these parameters."""
        other, point = copy(self), Point.at(self.equations, theta)
        other.parts, other.nodes = [copy(part) for part in self.parts], nodes
        assert point is not None
        for part in other.parts * 2:
            part.nodes, k = nodes, part.k
            _, mean, covariance = part.posterior(point)
            part.place_nodes(
                mean[:k], (1 - _KEPT_WIDTH) * covariance[:k, :k] + _KEPT_WIDTH * part.covariance, nodes
            )
        return other

    def by_row(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihoods and the scores; NaN where the residuals' covariance is none."""
        loglik, scores = np.full(self.n, np.nan), np.full((len(theta), self.n), np.nan)
        if point := Point.at(self.equations, theta):
            for part in self.parts:
                loglik[part.rows], scores[:, part.rows] = part.loglik_and_scores(point)
        return loglik, scores

    def maximum(
        self, start: np.ndarray, weights: np.ndarray, directions: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """For each row of `weights`. Along `directions`, the information per case is about the identity."""
        shares = weights / weights.sum(axis=1, keepdims=True)
        steps = minimize(_Along(self, start, directions), np.zeros(directions.shape[1]), shares, tolerance)
        return start + steps @ directions.T

    def whitening(self, theta: np.ndarray, weights: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Directions among the `free` parameters, from the outer products of the scores."""
        scores = self.by_row(theta)[1][free]
        products = (scores * weights) @ scores.T / weights.sum() + np.diag(self._floor(theta)[free])
        return np.eye(len(theta))[:, free] @ inverse_root(products)

    def _floor(self, theta: np.ndarray) -> np.ndarray:
        """Half the normal information on the covariances of observed causes, mediators and outcomes.

        A binary column is its own square, so its variance has no score apart from that of its mean.
        """
        equations, model = self.equations, self.equations.model
        plain = {(name,) for name in model.arrows if name not in model.indicators}
        variances = equations.matrices(theta)[1].diagonal()
        found = np.zeros(len(equations.entries))
        for e, (p, i, j) in enumerate(zip(equations.entries, equations.row, equations.column, strict=True)):
            if p.op == "~~" and {p.lhs, p.rhs} <= plain:
                found[e] = (0.25 if i == j else 0.5) / (variances[i] * variances[j])
        return equations.to_parameters @ found

    def information(self, theta: np.ndarray, weights: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The observed one along the directions, by central differences of the exact gradient."""
        gradients = [
            [self.by_row(theta + sign * 1e-5 * own)[1] @ weights for own in directions.T] for sign in (-1, 1)
        ]
        found = np.subtract(gradients[0], gradients[1]) @ directions / 2e-5
        return (found + found.T) / 2


class _Along:
    """The mean negative log likelihood as the optimizer wants it."""

    def __init__(self, quadrature: Quadrature, start: np.ndarray, directions: np.ndarray) -> None:
        self.quadrature, self.start, self.directions = quadrature, start, directions

    def loss_and_gradient(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loss, gradient = np.empty(len(theta)), np.empty(theta.shape)
        for s, (step, shares) in enumerate(zip(theta, moments, strict=True)):
            loglik, scores = self.quadrature.by_row(self.start + self.directions @ step)
            loss[s], gradient[s] = -loglik @ shares, -(scores @ shares) @ self.directions
        return loss, gradient

    def expected_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
