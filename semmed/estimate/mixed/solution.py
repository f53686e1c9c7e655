"""Mixed equations in inner units, their solution, and the way back to the data's units.

Inside, each equation's columns are orthonormal, and its response is the least-squares residual in SDs
within clusters. No choice of origin or scale then costs digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from semmed.data.clusters import Clusters
from semmed.errors import DataError, EstimationError, quoted
from semmed.estimate.linalg import transposed
from semmed.estimate.mixed.layout import Equation
from semmed.estimate.mixed.likelihood import CrossProducts, MixedLikelihood, Profile
from semmed.estimate.optimizer import minimize

_COLLINEAR = 1e-9
_FIRST_SD = 0.3
_LEAST_START = 0.1  # a root with a column of zeros is a saddle point, which a refit would never leave
_CELLS = 120_000  # of a batch's largest array, so that it stays in the processor's cache


@dataclass(frozen=True)
class _InnerEquation:
    """One equation in inner units. In the data's, it has `offset + to_fixed @ beta` and `to_random @ u`."""

    x: np.ndarray  # rows by fixed effects
    z: np.ndarray  # rows by random effects
    y: np.ndarray
    offset: np.ndarray  # the least-squares coefficients
    to_fixed: np.ndarray
    to_random: np.ndarray
    scale: float  # the unit of y
    intercept_sd: float  # a first guess


def _orthonormal(columns: np.ndarray, names: Sequence[str], target: str) -> tuple[np.ndarray, np.ndarray]:
    """Q and R⁻¹ of columns = Q R: orthonormal columns that span these, and the matrix that makes them."""
    if not columns.size:
        return columns, np.zeros((0, 0))
    basis, triangle = np.linalg.qr(columns)
    lengths = np.linalg.norm(columns, axis=0)
    is_redundant = np.abs(triangle.diagonal()) <= _COLLINEAR * lengths[: len(triangle)]
    if is_redundant.any():
        k = int(is_redundant.argmax())  # the first column that the earlier ones span
        shares = np.abs(solve_triangular(triangle[:k, :k], triangle[:k, k])) * lengths[:k]
        partners = [names[i] for i in range(k) if names[i] != "1" and shares[i] > 1e-6 * lengths[k]]
        fault = f"is collinear with {quoted(partners)}" if partners else "is constant"
        raise DataError(
            f"In the equation of '{target}', '{names[k]}' {fault}. Leave a variable out, or merge levels. "
            "If only one scope is affected, use split=False."
        )
    return basis, solve_triangular(triangle, np.eye(len(triangle)))


def _in_inner_units(equation: Equation, clusters: Clusters) -> _InnerEquation:
    """An equation with orthogonal columns of mean square 1, and its scaled residual as the response."""
    n = len(clusters.unit)
    target = equation.target
    predictors = equation.predictors
    if len(predictors) >= n:
        raise DataError(f"Too few rows: the equation of '{target}' has {len(predictors)} coefficients.")
    # Scaled so, the rows of a cluster have the cross products of one row.
    share = clusters.sizes[clusters.unit] ** -0.5 if equation.of_clusters else np.ones(n)
    length = np.sqrt(len(clusters) if equation.of_clusters else n)
    columns = np.column_stack([p.values for p in predictors]) * share[:, None]
    random = [i for i, p in enumerate(predictors) if p.is_random]
    x, to_fixed = _orthonormal(columns, [p.name for p in predictors], target)
    z, to_random = _orthonormal(columns[:, random], [predictors[i].name for i in random], target)

    response = equation.response * share
    least_squares = x.T @ response
    residual = response - x @ least_squares
    means = np.zeros(n) if equation.of_clusters else clusters.means(residual)
    scale = float(np.linalg.norm(residual - means) / length)
    if scale <= 1e-7 * equation.response.std():
        where = "" if equation.of_clusters else " within clusters"
        raise DataError(
            f"The predictors of '{target}' leave it no residual{where}. Leave out the one that repeats it."
        )
    unit = length * scale
    return _InnerEquation(
        x=x * length,
        z=z * length,
        y=residual / scale,
        offset=to_fixed @ least_squares,
        to_fixed=to_fixed * unit,
        to_random=to_random * unit,
        scale=scale,
        intercept_sd=float(means.std() / scale),
    )


def _by_cluster(columns: np.ndarray, clusters: Clusters) -> np.ndarray:
    """The cross products of rows by columns, as columns by columns by clusters."""
    in_order = np.ascontiguousarray(columns[np.argsort(clusters.unit, kind="stable")].T)
    starts = np.cumsum(clusters.sizes) - clusters.sizes
    products = np.empty((len(in_order), len(in_order), len(clusters)))
    for i, column in enumerate(in_order):
        products[i, i:] = products[i:, i] = np.add.reduceat(in_order[i:] * column, starts, axis=1)
    return products


class MixedSolution:
    """Equations fitted as one mixed model. The last is the outcome's, and the others' residuals covary.

    Random effects stand with the intercepts first. Unless `intercepts_covary`, a zero in the root of G then
    keeps the outcome's intercept apart from the others, and leaves all else free.

    G is the covariance of the random effects, and R that of the residuals. `theta` holds the estimated
    parameters of the `likelihood`, in inner units. `batch` is how many samples to evaluate at once.
    """

    def __init__(
        self, equations: Sequence[Equation], clusters: Clusters, reml: bool, intercepts_covary: bool = True
    ) -> None:
        inner = [_in_inner_units(equation, clusters) for equation in equations]
        self.fixed = [p for equation in equations for p in equation.predictors]
        places = [i for i, p in enumerate(self.fixed) if p.is_random]
        order = np.argsort([self.fixed[i].parameter.is_slope for i in places], kind="stable")
        self.random = [places[i] for i in order]  # among the fixed effects
        n_intercepts = sum(not self.fixed[i].parameter.is_slope for i in self.random)

        self.offset = np.concatenate([equation.offset for equation in inner])
        self.to_fixed = block_diag(*(equation.to_fixed for equation in inner))
        self.to_random = block_diag(*(equation.to_random for equation in inner))[np.ix_(order, order)]
        self.scales = np.array([equation.scale for equation in inner])
        counts = np.array([equation.cases(clusters) for equation in equations])
        data = self._cross_products(inner, order, counts, clusters)
        self.batch = int(np.clip(_CELLS // max(data.zf.size, data.ff.size // len(clusters)), 1, 250))

        free_g = np.tri(len(self.random), dtype=bool)
        if not equations[-1].is_centred:
            free_g[n_intercepts - 1, : n_intercepts - 1] = intercepts_covary
        free_r = np.tri(len(equations), dtype=bool)
        free_r[-1, :-1] = False  # the outcome's residual covaries with no other
        self.likelihood = MixedLikelihood(data, free_g, free_r, reml)

        sds = np.full(len(self.random), _FIRST_SD)
        sds[:n_intercepts] = [
            max(inner[e].intercept_sd, _FIRST_SD) for e in data.equation_of_z[:n_intercepts]
        ]
        self.theta = self._solved(np.r_[np.diag(sds)[free_g], np.zeros(free_r.sum())])
        self.profile = self.likelihood.profile(self.theta[None], self.unit_weights(1))
        g, r = self._in_units(*self.likelihood.covariances(self.theta[None]))
        self.random_covariance = g[0]  # G and R in the data's units
        self.residual_covariance = r[0]

    def _cross_products(
        self,
        inner: Sequence[_InnerEquation],
        random_order: np.ndarray,
        counts: np.ndarray,
        clusters: Clusters,
    ) -> CrossProducts:
        """Each cluster's Z'Z, Z'F and F'F, in inner units.

        Z holds the random columns of all equations, in `random_order`. F holds their fixed columns, and
        then the responses. `counts` has the numbers of cases, equations by clusters.
        """
        random_columns = np.hstack([equation.z for equation in inner])[:, random_order]
        fixed_and_responses = [equation.x for equation in inner] + [equation.y for equation in inner]
        products = _by_cluster(np.column_stack([random_columns, *fixed_and_responses]), clusters)
        equation_of_x = np.repeat(range(len(inner)), [equation.x.shape[1] for equation in inner])
        n_random = len(self.random)
        return CrossProducts(
            zz=products[:n_random, :n_random].copy(),
            zf=products[:n_random, n_random:].copy(),
            ff=products[n_random:, n_random:].copy(),
            counts=counts,
            equation_of_z=equation_of_x[self.random],
            equation_of_f=np.r_[equation_of_x, range(len(inner))],
        )

    def unit_weights(self, samples: int) -> np.ndarray:
        """Samples by clusters, where each sample is the data as they stand."""
        return np.ones((samples, self.likelihood.n_clusters))

    def _solved(self, start: np.ndarray) -> np.ndarray:
        theta = minimize(self.likelihood, start, self.unit_weights(1), 1e-13)[0]
        if np.isnan(theta).any():
            raise EstimationError(
                "The multilevel model did not converge. The clusters may be too few or too small for its "
                "random slopes: name fewer in `random`."
            )
        return theta

    def refitted(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, Profile]:
        """Which samples converged, with their parameters and their profile.

        `weights` is samples by clusters. A sample that did not converge keeps its starting values.
        """
        likelihood = self.likelihood
        start = self.theta.copy()
        diagonal = np.flatnonzero(likelihood.g_cells[0] == likelihood.g_cells[1])
        start[diagonal] = np.copysign(np.maximum(np.abs(start[diagonal]), _LEAST_START), start[diagonal])
        theta = minimize(likelihood, start, weights, 1e-8)
        fitted = np.isfinite(theta).all(axis=1)
        theta[~fitted] = start
        with np.errstate(all="ignore"):
            return fitted, theta, likelihood.profile(theta, weights)

    def coefficients(self, profile: Profile) -> np.ndarray:
        """Samples by fixed effects, in the data's units."""
        return self.offset + profile.beta @ self.to_fixed.T

    def _in_units(self, g: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.to_random @ g @ self.to_random.T, r * np.outer(self.scales, self.scales)

    def variances(self, theta: np.ndarray) -> np.ndarray:
        """Samples by the free cells of G and then of R, in the data's units."""
        return self.cells(*self.likelihood.covariances(theta))

    def cells(self, g: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Samples by free cells in the data's units, from stacks of G and of R in inner units."""
        return np.concatenate(self.likelihood.free_cells(*self._in_units(g, r)), axis=1)

    def predicted(self) -> tuple[np.ndarray, np.ndarray]:
        """The random effects given the data: their means, clusters by effects, and each one's covariance."""
        covariances = self.to_random @ np.moveaxis(self.profile.posterior[0], -1, 0) @ self.to_random.T
        return transposed(self.to_random @ self.profile.predicted()[0]), covariances

    @property
    def log_likelihood(self) -> float:
        """The log likelihood, or the restricted one, with its constant and in the data's units."""
        cases = self.profile.cases[0]
        n = cases.sum()
        log_units = cases @ np.log(self.scales)
        if self.likelihood.reml:
            n -= len(self.fixed)
            log_units -= np.log(np.abs(self.to_fixed.diagonal())).sum()
        return float(-(self.profile.loss[0] + n * np.log(2 * np.pi)) / 2 - log_units)
