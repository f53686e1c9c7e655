"""The likelihood of stacked mixed equations, from each cluster's cross products.

A cluster has V = R ⊗ I + Z G Z'. F holds the fixed columns X and then the responses, and the fixed effects
are profiled out. The parameters are triangular roots of G and of P, the inverse of R. Samples are vectors
of weights on the clusters. They run along the first axis of each array, and clusters along the last.

Products are named by their letters, with v for V⁻¹: `zpf` is Z'PF, and `fvf` is F'V⁻¹F.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from semmed.estimate.linalg import cholesky, inverse, transposed

_FLATTEST = 1e-6


@dataclass(frozen=True)
class CrossProducts:
    """Z'Z, Z'F and F'F, each as columns by columns by clusters.

    Z holds the random columns of all equations. F holds their fixed columns, and then the responses.
    """

    zz: np.ndarray
    zf: np.ndarray
    ff: np.ndarray
    counts: np.ndarray  # of cases, equations by clusters
    equation_of_z: np.ndarray  # for each column
    equation_of_f: np.ndarray


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each cluster's matrix product, of arrays that are samples by rows by columns by clusters."""
    return np.einsum("sabj,sbcj->sacj", left, right)


def _summed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Σ left right' over the clusters."""
    return _flattened(left) @ _flattened(right).swapaxes(1, 2)


def _flattened(array: np.ndarray) -> np.ndarray:
    """The array with all axes after the second as one. Without random effects, an axis is empty."""
    return array.reshape(*array.shape[:2], prod(array.shape[2:]))


class Profile:
    """The model at given G = L L' and P, with the fixed effects `beta` by generalized least squares.

    `loss` is minus twice the log likelihood without its constant: log |V| + e'V⁻¹e, and under REML also
    log |X'V⁻¹X|. By Woodbury's identity V⁻¹ = P - PZ C Z'P, where C is the `posterior` covariance of a
    cluster's random effects, and |V| = |R ⊗ I| |I + L'Z'PZ L|.

    Z holds the random columns, and F the fixed columns X and then the responses. Products are named by
    their letters, with v for V⁻¹: `zpf` is Z'PF. They are samples by rows by columns, and by clusters
    unless they are summed over those. `g_root` is L and `precision` is P, one for each sample. `weights`
    is samples by clusters.
    """

    def __init__(
        self, data: CrossProducts, g_root: np.ndarray, precision: np.ndarray, weights: np.ndarray, reml: bool
    ) -> None:
        self.data = data
        self.precision = precision
        self.weights = weights
        self.reml = reml
        z = data.equation_of_z  # these pick the cell of P for each pair of columns
        f = data.equation_of_f
        n_equations = len(data.counts)
        n_fixed = len(f) - n_equations

        self.zpz = precision[:, z[:, None], z, None] * data.zz
        self.zpf = precision[:, z[:, None], f, None] * data.zf
        self.posterior, log_determinants = self._posterior(g_root)
        self.czpf = _times(self.posterior, self.zpf)
        self.ff = (weights @ data.ff.reshape(len(f) ** 2, -1).T).reshape(-1, len(f), len(f))
        fvf = precision[:, f[:, None], f] * self.ff
        fvf -= ((self.zpf * weights[:, None, None]) @ self.czpf.swapaxes(2, 3)).sum(axis=1)

        self.beta_covariance, log_information = inverse(fvf[:, :n_fixed, :n_fixed])
        self.beta = (self.beta_covariance @ fvf[:, :n_fixed, n_fixed:]).sum(axis=2)
        # The residuals are e = F to_residual.
        self.to_residual = np.concatenate([-self.beta, np.ones((len(weights), n_equations))], axis=1)

        self.cases = weights @ data.counts.T
        self.residual_covariance = inverse(precision)[0]
        # P is block diagonal. Within a block, a later equation has no more cases than an earlier one.
        self.precision_root = cholesky(precision)
        pivots = np.einsum("sii->si", self.precision_root)
        log_v = (weights * log_determinants).sum(axis=1) - 2 * (self.cases * np.log(pivots)).sum(axis=1)
        eve = np.einsum("sa,sab,sb->s", self.to_residual, fvf, self.to_residual)
        self.loss = log_v + eve + log_information if reml else log_v + eve

    def _posterior(self, g_root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C = L (I + L'Z'PZ L)⁻¹ L', which needs no inverse of G, and the log determinant of the bracket.

        Elimination in all clusters at once turns L' into a `half` with C = half' half.

        C is samples by random effects by random effects by clusters, and the logarithms samples by
        clusters.
        """
        n_samples, n_random, _, n_clusters = self.zpz.shape
        upper = transposed(g_root)
        inner = upper[:, None] @ (upper @ _flattened(self.zpz)).reshape(self.zpz.shape)
        half = np.repeat(upper[..., None], n_clusters, axis=-1)
        log_determinants = np.zeros((n_samples, n_clusters))
        for i in range(n_random):
            pivot = (1 + inner[:, i, i])[:, None]
            ratios = (inner[:, i, i + 1 :] / pivot)[:, :, None]
            inner[:, i + 1 :, i + 1 :] -= ratios * inner[:, i, None, i + 1 :]
            half[:, i + 1 :] -= ratios * half[:, i, None]
            half[:, i] /= np.sqrt(pivot)
            log_determinants += np.log(pivot[:, 0])
        return _times(half.swapaxes(1, 2), half), log_determinants

    @cached_property
    def _zpzc(self) -> np.ndarray:
        return _times(self.zpz, self.posterior)

    def information(self) -> np.ndarray:
        """The loss's expected second derivative by cells (a, b) and (c, d) of G: Σ zvz[a, c] zvz[b, d].

        Here zvz is a cluster's Z'V⁻¹Z. The axes of the result are samples, a, b, c and d.
        """
        zvz = self.zpz - _times(self._zpzc, self.zpz)
        n_samples, q, _, n_clusters = zvz.shape
        flat = zvz.reshape(n_samples, q * q, n_clusters)
        return _summed(flat * self.weights[:, None], flat).reshape(n_samples, q, q, q, q).swapaxes(2, 3)

    def gradients(self, of_determinant: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the loss, or of log |V| alone, by G and by P."""
        # F outer F' is e e'. REML adds what the fixed effects' uncertainty gives.
        outer = self.to_residual[:, :, None] * self.to_residual[:, None]
        if of_determinant:
            outer[:] = 0
        elif self.reml:
            n_fixed = self.beta.shape[1]
            outer[:, :n_fixed, :n_fixed] += self.beta_covariance
        return self._by_g(outer), self._by_p(outer)

    def _by_g(self, outer: np.ndarray) -> np.ndarray:
        """The derivative by G: Σ Z'V⁻¹Z - Z'V⁻¹e e'V⁻¹Z over the clusters, where e e' = F `outer` F'."""
        weights = self.weights[:, None, None]
        zvz = np.einsum("sabj,sj->sab", self.zpz, self.weights) - _summed(self._zpzc * weights, self.zpz)
        zvf = self.zpf - _times(self._zpzc, self.zpf)
        return zvz - _summed((outer[:, None] @ zvf) * weights, zvf)

    def _by_p(self, outer: np.ndarray) -> np.ndarray:
        """The derivative by P, samples by equations by equations, where e e' = F `outer` F'.

        It is the expected cross products of e - Z u over the random effects u, less those that R implies.
        """
        data = self.data
        weights = self.weights[:, None, None]
        u_with_f = (outer[:, None] @ self.czpf) * weights
        u_with_u = self.posterior * weights + _times(u_with_f, self.czpf.swapaxes(1, 2))
        # Columns by equations, with a 1 where a column belongs: z and f sum the products by equation.
        z = np.eye(len(data.counts))[data.equation_of_z]
        f = np.eye(len(data.counts))[data.equation_of_f]
        of_random = z.T @ np.einsum("sabj,abj->sab", u_with_u, data.zz) @ z
        of_residuals = f.T @ (outer * self.ff) @ f
        across = z.T @ np.einsum("safj,afj->saf", u_with_f, data.zf) @ f
        r_root = self.residual_covariance @ self.precision_root
        implied = (r_root * self.cases[:, None]) @ transposed(r_root)
        return of_random + of_residuals - across - transposed(across) - implied

    def predicted(self) -> np.ndarray:
        """C Z'Pe, the random effects given the data: samples by random effects by clusters."""
        return np.einsum("safj,sf->saj", self.czpf, self.to_residual)


class MixedLikelihood:
    """The loss per cluster, as a function of the free cells of the roots of G and then of P.

    `free_g` and `free_r` mark those cells in the lower triangles. The root of G has no bounds, so a variance
    of zero is an ordinary minimum. That of P has its diagonal in logarithms.
    """

    def __init__(self, data: CrossProducts, free_g: np.ndarray, free_r: np.ndarray, reml: bool) -> None:
        self.data = data
        self.reml = reml
        self.g_cells = np.nonzero(free_g)  # rows and columns
        self.r_cells = np.nonzero(free_r)
        self.n_random = len(free_g)
        self.n_g_cells = int(free_g.sum())
        self.n_equations, self.n_clusters = data.counts.shape
        self.is_log = self.r_cells[0] == self.r_cells[1]

    def free_cells(self, like_g: np.ndarray, like_r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Samples by the free cells, of two stacks with the shapes of G and of R."""
        return like_g[:, self.g_cells[0], self.g_cells[1]], like_r[:, self.r_cells[0], self.r_cells[1]]

    def roots(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower triangular roots of G and of P, for each row of theta."""
        g_root = np.zeros((len(theta), self.n_random, self.n_random))
        g_root[:, self.g_cells[0], self.g_cells[1]] = theta[:, : self.n_g_cells]
        of_p = theta[:, self.n_g_cells :]
        p_root = np.zeros((len(theta), self.n_equations, self.n_equations))
        p_root[:, self.r_cells[0], self.r_cells[1]] = np.where(self.is_log, np.exp(of_p), of_p)
        return g_root, p_root

    def covariances(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G and R, for each row of theta."""
        g_root, p_root = self.roots(theta)
        return g_root @ transposed(g_root), inverse(p_root @ transposed(p_root))[0]

    def profile(self, theta: np.ndarray, weights: np.ndarray) -> Profile:
        g_root, p_root = self.roots(theta)
        return Profile(self.data, g_root, p_root @ transposed(p_root), weights, self.reml)

    def loss_and_gradient(self, theta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's loss per cluster, and its gradient, samples by parameters.

        A derivative D by L L' is 2 D L by the root L.
        """
        g_root, p_root = self.roots(theta)
        profile = self.profile(theta, weights)
        by_g, by_p = profile.gradients()
        by_g_root, by_p_root = self.free_cells(by_g @ g_root, by_p @ p_root)
        through_logs = np.where(self.is_log, p_root[:, self.r_cells[0], self.r_cells[1]], 1.0)
        gradient = np.concatenate([by_g_root, by_p_root * through_logs], axis=1)
        return profile.loss / self.n_clusters, 2 * gradient / self.n_clusters

    def expected_hessian(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A positive definite stand-in for the Hessian, samples by parameters by parameters.

        It has a block for the root of G, and a diagonal for that of P.
        """
        profile = self.profile(theta, weights)
        split = self.n_g_cells
        hessian = np.zeros((*theta.shape, theta.shape[1]))
        hessian[:, :split, :split] = self._curvature_by_g_root(self.roots(theta)[0], profile)
        equations = self.r_cells[0]
        per_case = np.where(self.is_log, 4, 2 * profile.residual_covariance[:, equations, equations])
        np.einsum("sii->si", hessian)[:, split:] = profile.cases[:, equations] * per_case / self.n_clusters
        return hessian

    def _curvature_by_g_root(self, g_root: np.ndarray, profile: Profile) -> np.ndarray:
        """The Hessian's block for the free cells of L, where G = L L': samples by cells by cells.

        To the expected information it adds the curvature of L L' itself, which is all that the boundary
        has. Its eigenvalues are then made positive and kept away from zero.
        """
        rows, columns = self.g_cells
        n_samples = len(g_root)
        q = self.n_random
        moves = np.zeros((n_samples, self.n_g_cells, q, q))  # of G, by each cell of its root
        moves[:, range(self.n_g_cells), rows] = transposed(g_root)[:, columns]
        moves = (moves + transposed(moves)).reshape(n_samples, self.n_g_cells, q * q)
        block = moves @ profile.information().reshape(n_samples, q * q, q * q) @ transposed(moves)
        block += 2 * profile.gradients()[0][:, rows[:, None], rows] * (columns[:, None] == columns)

        eigenvalues, axes = np.linalg.eigh(np.nan_to_num(block / self.n_clusters, posinf=0, neginf=0))
        sizes = np.abs(eigenvalues)
        sizes = np.maximum(sizes, _FLATTEST * sizes.max(axis=1, keepdims=True, initial=0))
        return axes * sizes[:, None] @ transposed(axes)
