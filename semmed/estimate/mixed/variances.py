"""The sampling covariance of the variances, and their boundary."""

import numpy as np

from semmed.errors import EstimationError, quoted, warn
from semmed.estimate.derivatives import central_differences, hessian_from_gradient
from semmed.estimate.linalg import inverse, inverse_root
from semmed.estimate.mixed.likelihood import State
from semmed.estimate.mixed.system import System

_STEP = 1e-5
_ZERO = 1e-6  # as a share of the residual variance
_UNIDENTIFIED = 1e-7


def is_on_boundary(system: System) -> bool:
    return bool((np.linalg.eigvalsh(system.likelihood.covariances(system.theta[None])[0][0]) < _ZERO).any())


def warn_of_boundary(system: System) -> None:
    g, r = system.in_units(*system.likelihood.covariances(system.theta[None]))
    own = [system.fixed[i] for i in system.random]
    sizes = g[0].diagonal() * [np.mean(p.values**2) for p in own] / r[0].diagonal()[system.state.data.of_z]
    zero = [p.parameter.name for p, size in zip(own, sizes, strict=True) if size < _ZERO]
    fault = (
        f"The variance of {quoted(zero)} between clusters is estimated as zero"
        if zero
        else "The random effects' covariance matrix is singular, as when two of them correlate by ±1"
    )
    advice = " Fewer slopes in `random` may do as well." * any(p.parameter.is_slope for p in own)
    warn(f"{fault}: the fit is on the boundary. Its effects and their intervals can be used.{advice}")


def variance_root(system: System, on_boundary: bool) -> np.ndarray:
    """A root of the covariance of `System.variances`.

    It comes from the observed information. On the boundary that would take the lost variance for known,
    so the expected information stands in, which leaves every cell free.
    """
    expected = _from_expected(system)
    observed = expected if on_boundary else _from_observed(system)
    return observed if np.isfinite(observed).all() else expected


def _from_observed(system: System) -> np.ndarray:
    likelihood = system.likelihood

    def gradients(points: np.ndarray) -> np.ndarray:
        batches = np.split(points, range(system.batch, len(points), system.batch))
        return np.vstack([likelihood.loss_and_gradient(b, system.everyone(len(b)))[1] for b in batches])

    information = hessian_from_gradient(gradients, system.theta, _STEP) * likelihood.clusters / 2
    jacobian = central_differences(system.variances, system.theta, _STEP).T
    return jacobian @ inverse_root(information)


def _from_expected(system: System) -> np.ndarray:
    """V is linear in the cells of G and R, so their information is minus the curvature of log |V| / 2."""
    likelihood, state = system.likelihood, system.state
    k, split = len(system.theta), likelihood.of_g
    g, r = np.zeros((k, likelihood.q, likelihood.q)), np.zeros((k, *state.precision.shape[1:]))
    for moves, places, cells in ((g, range(split), likelihood.g), (r, range(split, k), likelihood.r)):
        moves[places, cells[0], cells[1]] = moves[places, cells[1], cells[0]] = 1
    root, flat = likelihood.roots(system.theta[None])[0], g.reshape(k, likelihood.q**2)

    def gradient(move: np.ndarray) -> np.ndarray:
        precision = inverse(state.residual_covariance + move)[0]
        by_g, by_p = State(state.data, root, precision, state.weights, False).gradients(of_determinant=True)
        return flat @ by_g.ravel() - r.reshape(k, -1) @ (precision @ by_p @ precision).ravel()

    information = flat @ state.information().reshape(flat.shape[1], flat.shape[1]) @ flat.T
    step = _STEP * np.linalg.eigvalsh(state.residual_covariance)[0, 0]

    def gradients(moves: np.ndarray) -> np.ndarray:
        return np.array([gradient(move) for move in np.tensordot(moves, r[split:], 1)])

    by_residual_cells = -central_differences(gradients, np.zeros(k - split), step) if k > split else ()
    for i, row in enumerate(by_residual_cells, split):
        information[i] = information[:, i] = row
    spread = np.sqrt(np.abs(information.diagonal()))
    if not np.linalg.eigvalsh(information / np.outer(spread, spread))[0] > _UNIDENTIFIED:
        raise EstimationError(
            "The variances are not identified: the clusters are too small to tell the random effects from "
            "the residuals. Name fewer slopes in `random`. For two conditions, see `repeated`."
        )
    return system.cells(g, r).T @ inverse_root(information[None] / 2)[0]
