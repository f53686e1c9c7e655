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
from semmed.estimate.mixed.likelihood import CrossProducts, MixedLikelihood, State
from semmed.estimate.optimizer import minimize

_COLLINEAR = 1e-9
_FIRST_SD = 0.3
_LEAST_START = 0.1  # a root with a column of zeros is a saddle point, which a refit would never leave
_CELLS = 120_000  # of a batch's largest array, so that it stays in the processor's cache


@dataclass(frozen=True)
class _Inner:
    """Coefficients in the data's units are `offset + to_fixed @ inner` and `to_random @ inner`."""

    x: np.ndarray
    z: np.ndarray
    y: np.ndarray
    offset: np.ndarray
    to_fixed: np.ndarray
    to_random: np.ndarray
    scale: float
    intercept_sd: float


def _orthonormal(columns: np.ndarray, names: Sequence[str], target: str) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns that span these, and the matrix that makes them."""
    if not columns.size:
        return columns, np.zeros((0, 0))
    basis, triangle = np.linalg.qr(columns)
    lengths = np.linalg.norm(columns, axis=0)
    for k in np.flatnonzero(np.abs(triangle.diagonal()) <= _COLLINEAR * lengths[: len(triangle)])[
        :1
    ].tolist():
        shares = np.abs(solve_triangular(triangle[:k, :k], triangle[:k, k])) * lengths[:k]
        others = [names[i] for i in range(k) if names[i] != "1" and shares[i] > 1e-6 * lengths[k]]
        raise DataError(
            f"In the equation of '{target}', '{names[k]}' "
            + (f"is collinear with {quoted(others)}" if others else "is constant")
            + ". Leave a variable out, or merge levels. If only one scope is affected, use split=False."
        )
    return basis, solve_triangular(triangle, np.eye(len(triangle)))


def _inner(equation: Equation, clusters: Clusters) -> _Inner:
    n, target, predictors = len(clusters.unit), equation.target, equation.predictors
    # Scaled so, the rows of a cluster have the cross products of one row.
    share = clusters.sizes[clusters.unit] ** -0.5 if equation.of_clusters else np.ones(n)
    length = np.sqrt(len(clusters) if equation.of_clusters else n)
    if len(predictors) >= n:
        raise DataError(f"Too few rows: the equation of '{target}' has {len(predictors)} coefficients.")
    columns = np.column_stack([p.values for p in predictors]) * share[:, None]
    random = [i for i, p in enumerate(predictors) if p.is_random]
    x, to_fixed = _orthonormal(columns, [p.name for p in predictors], target)
    z, to_random = _orthonormal(columns[:, random], [predictors[i].name for i in random], target)
    fitted = x.T @ (response := equation.response * share)
    residual = response - x @ fitted
    means = np.zeros(n) if equation.of_clusters else clusters.means(residual)
    scale = float(np.linalg.norm(residual - means) / length)
    if scale <= 1e-7 * equation.response.std():
        raise DataError(
            f"The predictors of '{target}' leave it no residual"
            f"{'' if equation.of_clusters else ' within clusters'}. Leave out the one that repeats it."
        )
    unit, sd = length * scale, float(means.std() / scale)
    return _Inner(
        x * length,
        z * length,
        residual / scale,
        to_fixed @ fitted,
        to_fixed * unit,
        to_random * unit,
        scale,
        sd,
    )


def _cross_products(columns: np.ndarray, clusters: Clusters) -> np.ndarray:
    """Columns by columns by clusters."""
    rows = np.ascontiguousarray(columns[np.argsort(clusters.unit, kind="stable")].T)
    starts = np.cumsum(clusters.sizes) - clusters.sizes
    found = np.empty((len(rows), len(rows), len(clusters)))
    for i, row in enumerate(rows):
        found[i, i:] = found[i:, i] = np.add.reduceat(rows[i:] * row, starts, axis=1)
    return found


class System:
    """The last equation is the outcome's. The residuals of the others covary.

    Random effects stand with the intercepts first. Unless `intercepts_covary`, a zero in the root of G then
    keeps the outcome's intercept apart from the others, and leaves all else free.
    """

    def __init__(
        self, equations: Sequence[Equation], clusters: Clusters, reml: bool, intercepts_covary: bool = True
    ) -> None:
        parts, last = [_inner(equation, clusters) for equation in equations], len(equations) - 1
        self.fixed = [p for equation in equations for p in equation.predictors]
        places = [i for i, p in enumerate(self.fixed) if p.is_random]
        order = np.argsort([self.fixed[i].parameter.is_slope for i in places], kind="stable")
        self.random = [places[i] for i in order]  # among the fixed effects
        self.offset = np.concatenate([part.offset for part in parts])
        self.to_fixed = block_diag(*(part.to_fixed for part in parts))
        self.to_random = block_diag(*(part.to_random for part in parts))[np.ix_(order, order)]
        self.scales = np.array([part.scale for part in parts])
        of_x = np.repeat(range(len(parts)), [part.x.shape[1] for part in parts])
        of_z, q = of_x[self.random], len(order)
        z = np.hstack([part.z for part in parts])[:, order]
        every = _cross_products(np.column_stack([z, *(p.x for p in parts), *(p.y for p in parts)]), clusters)
        counts = np.array([equation.cases(clusters) for equation in equations])
        blocks = (every[:q, :q].copy(), every[:q, q:].copy(), every[q:, q:].copy())
        data = CrossProducts(*blocks, counts, of_z, np.r_[of_x, range(len(parts))])
        free_g, free_r = np.tri(q, dtype=bool), np.tri(len(parts), dtype=bool)
        intercepts = sum(not self.fixed[i].parameter.is_slope for i in self.random)
        if not equations[last].is_centred:
            free_g[intercepts - 1, : intercepts - 1] = intercepts_covary
        free_r[last, :last] = False
        self.likelihood = MixedLikelihood(data, free_g, free_r, reml)
        self.batch = int(np.clip(_CELLS // max(data.zf.size, data.ff.size // len(clusters)), 1, 250))
        sds = np.full(q, _FIRST_SD)
        sds[:intercepts] = [max(parts[e].intercept_sd, _FIRST_SD) for e in of_z[:intercepts]]
        self.theta = self._solved(np.r_[np.diag(sds)[free_g], np.zeros(free_r.sum())])
        self.state = self.likelihood.state(self.theta[None], self.everyone(1))

    def everyone(self, samples: int) -> np.ndarray:
        return np.ones((samples, self.likelihood.clusters))

    def _solved(self, start: np.ndarray) -> np.ndarray:
        theta = minimize(self.likelihood, start, self.everyone(1), 1e-13)[0]
        if np.isnan(theta).any():
            raise EstimationError(
                "The multilevel model did not converge. The clusters may be too few or too small for its "
                "random slopes: name fewer in `random`."
            )
        return theta

    def refitted(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, State]:
        """Which samples converged, with their parameters and their state."""
        likelihood, start = self.likelihood, self.theta.copy()
        diagonal = np.flatnonzero(likelihood.g[0] == likelihood.g[1])
        start[diagonal] = np.copysign(np.maximum(np.abs(start[diagonal]), _LEAST_START), start[diagonal])
        theta = minimize(likelihood, start, weights, 1e-8)
        fitted = np.isfinite(theta).all(axis=1)
        theta[~fitted] = start
        with np.errstate(all="ignore"):
            return fitted, theta, likelihood.state(theta, weights)

    def coefficients(self, state: State) -> np.ndarray:
        return self.offset + state.beta @ self.to_fixed.T

    def in_units(self, g: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.to_random @ g @ self.to_random.T, r * np.outer(self.scales, self.scales)

    def variances(self, theta: np.ndarray) -> np.ndarray:
        """Samples by the free cells of G and then of R, in the data's units."""
        return self.cells(*self.likelihood.covariances(theta))

    def cells(self, g: np.ndarray, r: np.ndarray) -> np.ndarray:
        g, r = self.in_units(g, r)
        return np.concatenate([g[:, *self.likelihood.g], r[:, *self.likelihood.r]], axis=1)

    def predicted(self) -> tuple[np.ndarray, np.ndarray]:
        covariances = self.to_random @ np.moveaxis(self.state.posterior[0], -1, 0) @ self.to_random.T
        return transposed(self.to_random @ self.state.predicted()[0]), covariances

    @property
    def log_likelihood(self) -> float:
        cases, reml = self.state.cases[0], self.likelihood.reml
        units = cases @ np.log(self.scales) - reml * np.log(np.abs(self.to_fixed.diagonal())).sum()
        constant = (cases.sum() - reml * len(self.fixed)) * np.log(2 * np.pi)
        return float(-(self.state.loss[0] + constant) / 2 - units)
