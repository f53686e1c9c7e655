"""Maximum likelihood for all resamples at once."""

from typing import Any, Protocol

import numpy as np

from semmed.estimate.linalg import inverse

_ITERATIONS = 600
_NEARBY_ITERATIONS = 30
_RUNAWAY = 1e4  # in inner units, where sound parameters are near 1
_LONGEST_STEP = 1.0


class Likelihood(Protocol):
    """Parameters are samples by parameters, and `moments` has the samples along its first axis too."""

    def loss_and_gradient(self, theta: np.ndarray, moments: Any) -> tuple[np.ndarray, np.ndarray]: ...

    def expected_hessian(self, theta: np.ndarray, moments: Any) -> np.ndarray: ...


def minimize(
    likelihood: Likelihood, start: np.ndarray, moments: Any, tolerance: float, typical: Any = None
) -> np.ndarray:
    """Samples by parameters, NaN where there is no convergence.

    Fisher scoring, with BFGS updates between two computations of the information: an update costs far
    less, and converges faster where the model does not fit exactly. `start` is one vector near all the
    solutions, or a row for each sample from afar. `typical` is one sample like all the others, whose
    information then serves for their first steps.
    """
    result = np.full((len(moments), start.shape[-1]), np.nan)
    theta = np.broadcast_to(start, result.shape).copy()
    with np.errstate(all="ignore"):
        loss, gradient = likelihood.loss_and_gradient(theta, moments)
        active, damping = np.arange(len(moments)), np.ones(len(moments))
        early = (0, 2) if typical is None else ()
        if typical is not None:
            metric = np.repeat(_inverse_information(likelihood, theta[:1], typical), len(theta), axis=0)
        for iteration in range(_ITERATIONS):
            if iteration in early or iteration % 25 == 24 or (start.ndim == 2 and iteration < 15):
                metric = _inverse_information(likelihood, theta, moments)
            direction = -(metric @ gradient[:, :, None])[:, :, 0]
            gain = -np.einsum("si,si->s", gradient, direction)
            converged = np.abs(gain) < tolerance
            result[active[converged]] = (theta + direction)[converged]
            going = (
                ~converged & np.isfinite(gain) & (damping > 1e-12) & (np.abs(theta).max(axis=1) < _RUNAWAY)
            )
            if not going.any():
                break
            if not going.all():
                state = (active, theta, loss, gradient, metric, moments, direction, gain, damping)
                active, theta, loss, gradient, metric, moments, direction, gain, damping = (
                    a[going] for a in state
                )
            reach = _LONGEST_STEP * np.maximum(1, np.abs(theta).max(axis=1))
            length = damping * np.minimum(1, reach / np.abs(direction).max(axis=1))
            step = length[:, None] * direction
            new_loss, new_gradient = likelihood.loss_and_gradient(theta + step, moments)
            better = new_loss <= loss - 1e-4 * length * gain + 1e-13 * (1 + np.abs(loss))
            _update(metric, step, np.where(better[:, None], new_gradient - gradient, 0.0))
            theta[better] += step[better]
            loss[better], gradient[better] = new_loss[better], new_gradient[better]
            damping = np.where(better, np.minimum(1, damping * 4), damping / 3)
    return result


def _inverse_information(likelihood: Likelihood, theta: np.ndarray, moments: Any) -> np.ndarray:
    hessian = likelihood.expected_hessian(theta, moments)
    diagonal = np.einsum("sii->si", hessian)
    diagonal += 1e-9 * diagonal + 1e-14  # lets the search pass points where the model is not identified
    return inverse(hessian)[0]


def _update(metric: np.ndarray, step: np.ndarray, change: np.ndarray) -> None:
    curvature = np.einsum("si,si->s", step, change)
    weight = np.where(curvature > 0, 1 / curvature, 0.0)[:, None]
    moved = (metric @ change[:, :, None])[:, :, 0]
    other = weight * (step * (1 + weight * np.einsum("si,si->s", change, moved)[:, None]) / 2 - moved)
    metric += np.stack([step, other], axis=2) @ np.stack([other, step], axis=1)


def minimize_nearby(
    likelihood: Likelihood, start: np.ndarray, root: np.ndarray, moments: Any, tolerance: float
) -> np.ndarray:
    """As `minimize`, for resamples so large that the sample's Hessian is nearly theirs.

    `root` is that of its inverse. Steps are those of BFGS, kept as vectors. NaN marks a resample that has not
    converged in a few of them: it needs `minimize`.
    """
    result, active = np.full((len(moments), len(start)), np.nan), np.arange(len(moments))
    point, pairs = np.zeros(result.shape), list[tuple[np.ndarray, np.ndarray, np.ndarray]]()
    with np.errstate(all="ignore"):
        loss, gradient = likelihood.loss_and_gradient(start + point, moments)
        gradient, damping = gradient @ root, np.ones(len(moments))
        for _ in range(_NEARBY_ITERATIONS):
            step = _quasi_newton(-gradient, pairs)
            gain = -np.einsum("si,si->s", gradient, step)
            converged = np.abs(gain) < tolerance
            result[active[converged]] = start + (point + step)[converged] @ root.T
            if not (going := np.isfinite(gain) & ~converged).any():
                break
            if not going.all():
                state = (active, point, step, loss, gradient, moments, damping)
                active, point, step, loss, gradient, moments, damping = (a[going] for a in state)
                pairs = [(s[going], y[going], weight[going]) for s, y, weight in pairs]
            step *= damping[:, None]
            new_loss, new_gradient = likelihood.loss_and_gradient(start + (point + step) @ root.T, moments)
            better = new_loss <= loss + 1e-13 * (1 + np.abs(loss))
            change = np.where(better[:, None], new_gradient @ root - gradient, 0.0)
            curvature = np.einsum("si,si->s", step, change)
            pairs.append((step, change, np.where(curvature > 0, 1 / curvature, 0.0)))
            point, gradient = point + better[:, None] * step, gradient + change
            loss, damping = np.where(better, new_loss, loss), np.where(better, 1.0, damping / 3)
    return result


def _quasi_newton(
    direction: np.ndarray, pairs: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
) -> np.ndarray:
    shares = []
    for step, change, weight in reversed(pairs):
        shares.append(weight * np.einsum("si,si->s", step, direction))
        direction -= shares[-1][:, None] * change
    for (step, change, weight), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - weight * np.einsum("si,si->s", change, direction))[:, None] * step
    return direction
