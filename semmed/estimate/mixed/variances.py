"""The sampling covariance of the variances, and their boundary."""

import numpy as np

from semmed.errors import EstimationError, quoted, warn
from semmed.estimate.derivatives import central_differences, hessian_from_gradient
from semmed.estimate.linalg import inverse, inverse_root
from semmed.estimate.mixed.likelihood import MixedLikelihood, Profile
from semmed.estimate.mixed.solution import MixedSolution

_STEP = 1e-5
_ZERO = 1e-6  # as a share of the residual variance
_UNIDENTIFIED = 1e-7


def is_on_boundary(solution: MixedSolution) -> bool:
    """Whether G is singular."""
    g = solution.likelihood.covariances(solution.theta[None])[0][0]
    return bool((np.linalg.eigvalsh(g) < _ZERO).any())


def warn_of_boundary(solution: MixedSolution) -> None:
    """Warn that the random effects' covariance is singular, and name the variances that are zero."""
    random = [solution.fixed[i] for i in solution.random]
    contributions = solution.random_covariance.diagonal() * [np.mean(p.values**2) for p in random]
    shares = contributions / solution.residual_covariance.diagonal()[solution.profile.data.equation_of_z]
    zero = [p.parameter.name for p, share in zip(random, shares, strict=True) if share < _ZERO]
    if zero:
        fault = f"The variance of {quoted(zero)} between clusters is estimated as zero"
    else:
        fault = "The random effects' covariance matrix is singular, as when two of them correlate by ±1"
    has_slopes = any(p.parameter.is_slope for p in random)
    advice = " Fewer slopes in `random` may do as well." if has_slopes else ""
    warn(f"{fault}: the fit is on the boundary. Its effects and their intervals can be used.{advice}")


def variance_root(solution: MixedSolution, on_boundary: bool) -> np.ndarray:
    """A root of the covariance of `MixedSolution.variances`.

    It comes from the observed information. On the boundary that would take the lost variance for known,
    so the expected information stands in, which leaves every cell free.
    """
    expected = _from_expected(solution)
    observed = expected if on_boundary else _from_observed(solution)
    return observed if np.isfinite(observed).all() else expected


def _from_observed(solution: MixedSolution) -> np.ndarray:
    """A root of the variances' covariance, from the observed information on theta by the delta method."""
    likelihood = solution.likelihood

    def gradients(points: np.ndarray) -> np.ndarray:
        batches = np.split(points, range(solution.batch, len(points), solution.batch))
        return np.vstack([likelihood.loss_and_gradient(b, solution.unit_weights(len(b)))[1] for b in batches])

    information = hessian_from_gradient(gradients, solution.theta, _STEP) * likelihood.n_clusters / 2
    jacobian = central_differences(solution.variances, solution.theta, _STEP).T
    return jacobian @ inverse_root(information)


def _from_expected(solution: MixedSolution) -> np.ndarray:
    """A root of the variances' covariance, from the expected information, which must not be singular."""
    g_moves, r_moves = _unit_moves(solution.likelihood)
    information = _expected_information(solution, g_moves, r_moves)
    sizes = np.sqrt(np.abs(information.diagonal()))
    if not np.linalg.eigvalsh(information / np.outer(sizes, sizes))[0] > _UNIDENTIFIED:
        raise EstimationError(
            "The variances are not identified: the clusters are too small to tell the random effects from "
            "the residuals. Name fewer slopes in `random`. For two conditions, see `repeated`."
        )
    return solution.cells(g_moves, r_moves).T @ inverse_root(information[None] / 2)[0]


def _unit_moves(likelihood: MixedLikelihood) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of G and of R by each free cell of either, which run along the first axis."""
    split = likelihood.n_g_cells
    size = split + len(likelihood.r_cells[0])
    g_moves = np.zeros((size, likelihood.n_random, likelihood.n_random))
    r_moves = np.zeros((size, likelihood.n_equations, likelihood.n_equations))
    for k, (i, j) in enumerate(zip(*likelihood.g_cells, strict=True)):
        g_moves[k, i, j] = g_moves[k, j, i] = 1
    for k, (i, j) in enumerate(zip(*likelihood.r_cells, strict=True), split):
        r_moves[k, i, j] = r_moves[k, j, i] = 1
    return g_moves, r_moves


def _expected_information(solution: MixedSolution, g_moves: np.ndarray, r_moves: np.ndarray) -> np.ndarray:
    """Twice the information on the free cells. V is linear in them, so it is minus the curvature of log |V|.

    That is exact among the cells of G. The rows of R's cells are central differences of the gradient.

    `g_moves` and `r_moves` are the derivatives of G and R from `_unit_moves`. The result is cells by
    cells.
    """
    likelihood = solution.likelihood
    profile = solution.profile
    size = len(g_moves)
    split = likelihood.n_g_cells
    g_size = likelihood.n_random**2
    flat_g_moves = g_moves.reshape(size, g_size)
    g_root = likelihood.roots(solution.theta[None])[0]

    def gradient(r_change: np.ndarray) -> np.ndarray:
        precision = inverse(profile.residual_covariance + r_change)[0]
        moved = Profile(profile.data, g_root, precision, profile.weights, reml=False)
        by_g, by_p = moved.gradients(of_determinant=True)
        by_r = -(precision @ by_p @ precision)
        return flat_g_moves @ by_g.ravel() + r_moves.reshape(size, -1) @ by_r.ravel()

    def gradients(cell_changes: np.ndarray) -> np.ndarray:
        return np.array([gradient(change) for change in np.tensordot(cell_changes, r_moves[split:], 1)])

    information = flat_g_moves @ profile.information().reshape(g_size, g_size) @ flat_g_moves.T
    step = _STEP * np.linalg.eigvalsh(profile.residual_covariance)[0, 0]
    for i, row in enumerate(-central_differences(gradients, np.zeros(size - split), step), split):
        information[i] = information[:, i] = row
    return information
