"""The likelihood of stacked mixed equations, from each cluster's cross products.

A cluster has V = R ⊗ I + Z G Z'. F holds the fixed columns and then the responses, and the fixed effects
are profiled out. The parameters are triangular roots of G and of P, the inverse of R. Samples are vectors
of weights on the clusters. They run along the first axis of each array, and clusters along the last.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from semmed.estimate.linalg import cholesky, inverse, transposed

_FLATTEST = 1e-6


@dataclass(frozen=True)
class CrossProducts:
    zz: np.ndarray
    zf: np.ndarray
    ff: np.ndarray
    counts: np.ndarray  # of cases, equations by clusters
    of_z: np.ndarray  # the equation of each column
    of_f: np.ndarray


def _times(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each cluster's matrix product."""
    return np.einsum("sabj,sbcj->sacj", one, other)


def _summed(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum over clusters of one times the other's transpose."""
    return _flattened(one) @ _flattened(other).swapaxes(1, 2)


def _flattened(array: np.ndarray) -> np.ndarray:
    """With all axes after the second as one. There may be no random effect, so an axis may be empty."""
    return array.reshape(*array.shape[:2], prod(array.shape[2:]))


class State:
    """The model at given covariances. `loss` is minus twice the log likelihood, without its constant."""

    def __init__(
        self, data: CrossProducts, root: np.ndarray, precision: np.ndarray, weights: np.ndarray, reml: bool
    ) -> None:
        self.data, self.precision, self.weights, self.reml = data, precision, weights, reml
        self.w, z, f = weights[:, None, None], data.of_z, data.of_f
        self.zpz = precision[:, z[:, None], z, None] * data.zz
        self.zpf = precision[:, z[:, None], f, None] * data.zf
        self.posterior, log_determinants = self._posterior(root)
        self.shrunk = _times(self.posterior, self.zpf)
        self.ff = (weights @ data.ff.reshape(len(f) ** 2, -1).T).reshape(-1, len(f), len(f))
        fvf = precision[:, f[:, None], f] * self.ff
        fvf -= ((self.zpf * self.w) @ self.shrunk.swapaxes(2, 3)).sum(axis=1)
        p = len(f) - len(data.counts)
        self.beta_covariance, log_information = inverse(fvf[:, :p, :p])
        self.beta = (self.beta_covariance @ fvf[:, :p, p:]).sum(axis=2)
        self.residual = np.concatenate([-self.beta, np.ones((len(weights), len(data.counts)))], axis=1)
        self.cases = weights @ data.counts.T
        self.residual_covariance = inverse(precision)[0]
        # P is block diagonal. Within a block, a later equation has no more cases than an earlier one.
        self.precision_root = cholesky(precision)
        pivots = np.einsum("sii->si", self.precision_root)
        self.loss = (
            (weights * log_determinants).sum(axis=1)
            - 2 * (self.cases * np.log(pivots)).sum(axis=1)
            + np.einsum("sa,sab,sb->s", self.residual, fvf, self.residual)
            + reml * log_information
        )

    def _posterior(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L (I + L'Z'PZ L)⁻¹ L', which needs no inverse of G, and the log determinant of the bracket."""
        shape, upper = self.zpz.shape, transposed(root)
        inner = upper[:, None] @ (upper @ _flattened(self.zpz)).reshape(shape)
        half = np.repeat(upper[..., None], shape[-1], axis=-1)
        logs = np.zeros((shape[0], shape[-1]))
        for i in range(shape[1]):
            pivot = (1 + inner[:, i, i])[:, None]
            ratios = (inner[:, i, i + 1 :] / pivot)[:, :, None]
            inner[:, i + 1 :, i + 1 :] -= ratios * inner[:, i, None, i + 1 :]
            half[:, i + 1 :] -= ratios * half[:, i, None]
            half[:, i] /= np.sqrt(pivot)
            logs += np.log(pivot[:, 0])
        return _times(half.swapaxes(1, 2), half), logs

    @cached_property
    def _pulled(self) -> np.ndarray:
        return _times(self.zpz, self.posterior)

    def information(self) -> np.ndarray:
        """The loss's expected second derivative by the cells (a, b) and (c, d) of G."""
        zvz = self.zpz - _times(self._pulled, self.zpz)
        samples, q = zvz.shape[:2]
        flat = zvz.reshape(samples, q * q, zvz.shape[-1])
        return _summed(flat * self.weights[:, None], flat).reshape(samples, q, q, q, q).swapaxes(2, 3)

    def gradients(self, of_determinant: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Of the loss, or of log |V| alone, by G and by P."""
        data, w, p = self.data, self.w, self.beta.shape[1]
        outer = self.residual[:, :, None] * self.residual[:, None]
        outer[:, :p, :p] += self.reml * self.beta_covariance
        outer *= not of_determinant
        zvf = self.zpf - _times(self._pulled, self.zpf)
        by_g = (
            np.einsum("sabj,sj->sab", self.zpz, self.weights)
            - _summed(self._pulled * w, self.zpz)
            - _summed((outer[:, None] @ zvf) * w, zvf)
        )
        # By P it is the residuals' expected cross products, less those that R implies.
        mixed = (outer[:, None] @ self.shrunk) * w
        second = self.posterior * w + _times(mixed, self.shrunk.swapaxes(1, 2))
        z, f = (np.eye(len(data.counts))[own] for own in (data.of_z, data.of_f))
        across = z.T @ np.einsum("safj,afj->saf", mixed, data.zf) @ f
        by_p = z.T @ np.einsum("sabj,abj->sab", second, data.zz) @ z + f.T @ (outer * self.ff) @ f
        inverse_root = self.residual_covariance @ self.precision_root
        implied = (inverse_root * self.cases[:, None]) @ transposed(inverse_root)
        return by_g, by_p - across - transposed(across) - implied

    def predicted(self) -> np.ndarray:
        """Each cluster's random effects, given its data."""
        return np.einsum("safj,sf->saj", self.shrunk, self.residual)


class MixedLikelihood:
    """`free_g` and `free_r` mark the cells of the lower triangles that are parameters.

    The root of G has no bounds, so a variance of zero is an ordinary minimum. That of P has its diagonal
    in logarithms. For the optimizer, the loss is per cluster.
    """

    def __init__(self, data: CrossProducts, free_g: np.ndarray, free_r: np.ndarray, reml: bool) -> None:
        self.data, self.reml = data, reml
        self.g: Any = np.nonzero(free_g)
        self.r: Any = np.nonzero(free_r)
        self.q, self.clusters, self.of_g = len(free_g), data.counts.shape[1], int(free_g.sum())
        self.is_log = self.r[0] == self.r[1]

    def roots(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_g, of_p = (np.zeros((len(theta), k, k)) for k in (self.q, len(self.data.counts)))
        of_g[:, *self.g], own = theta[:, : self.of_g], theta[:, self.of_g :]
        of_p[:, *self.r] = np.where(self.is_log, np.exp(own), own)
        return of_g, of_p

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_g, of_p = self.roots(theta)
        return of_g @ transposed(of_g), inverse(of_p @ transposed(of_p))[0]

    def state(self, theta: np.ndarray, weights: np.ndarray) -> State:
        of_g, of_p = self.roots(theta)
        return State(self.data, of_g, of_p @ transposed(of_p), weights, self.reml)

    def loss_and_gradient(self, theta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (of_g, of_p), state = self.roots(theta), self.state(theta, weights)
        by_g, by_p = state.gradients()
        chain = np.where(self.is_log, of_p[:, *self.r], 1.0)
        gradient = np.concatenate([(by_g @ of_g)[:, *self.g], (by_p @ of_p)[:, *self.r] * chain], axis=1)
        return state.loss / self.clusters, 2 * gradient / self.clusters

    def expected_hessian(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A positive stand-in. It keeps the root's own curvature, which is all that the boundary has."""
        root, state, (rows, columns) = self.roots(theta)[0], self.state(theta, weights), self.g
        moves = np.zeros((len(theta), self.of_g, self.q, self.q))
        moves[:, range(self.of_g), rows] = transposed(root)[:, columns]
        moves = (moves + transposed(moves)).reshape(len(theta), self.of_g, self.q**2)
        block = moves @ state.information().reshape(len(theta), self.q**2, self.q**2) @ transposed(moves)
        block += 2 * state.gradients()[0][:, rows[:, None], rows] * (columns[:, None] == columns)
        values, vectors = np.linalg.eigh(np.nan_to_num(block / self.clusters, posinf=0, neginf=0))
        values = np.maximum(np.abs(values), _FLATTEST * np.abs(values).max(axis=1, keepdims=True, initial=0))
        found = np.zeros((*theta.shape, theta.shape[1]))
        found[:, : self.of_g, : self.of_g] = vectors * values[:, None] @ transposed(vectors)
        spread = np.where(self.is_log, 4, 2 * state.residual_covariance[:, self.r[0], self.r[0]])
        np.einsum("sii->si", found)[:, self.of_g :] = state.cases[:, self.r[0]] * spread / self.clusters
        return found
