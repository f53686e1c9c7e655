"""Newton's method for many samples at once, where the exact second derivatives are cheap.

Convergence is judged by the step. Under separation the gain vanishes, but the steps never shrink.
For likelihoods whose second derivatives are costly, see `optimizer`.
"""

from collections.abc import Callable

import numpy as np

Samples = np.ndarray | slice
"""An index of the samples that are still at work. While all are, it is a slice, which copies no data."""


def newton(
    step_at: Callable[[np.ndarray, Samples], np.ndarray],
    start: np.ndarray,
    wanted: np.ndarray,
    tolerance: float,
    iterations: int,
    shortened: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Repeat θ ← θ + step until no element of a sample's step reaches `tolerance`.

    `step_at(theta, samples)` gives the full steps of those samples, as samples by parameters.
    `shortened(theta, step, samples)` gives the steps to take in their place. Either gives a sample up by NaN.
    `start` has a row for each sample, or one row for all, which the first `step_at` then gets as it is.
    `wanted` marks the samples to solve.

    Returns samples by parameters, with NaN where a sample is not wanted or has not converged.
    """
    solutions = np.full((len(wanted), start.shape[1]), np.nan)
    active = np.flatnonzero(wanted)
    theta = start if len(start) == 1 else start[active]
    for _ in range(iterations):
        if not len(active):
            break
        step = step_at(theta, slice(None) if len(active) == len(wanted) else active)
        length = np.abs(step).max(axis=1, initial=0)
        converged = length < tolerance
        moved = theta + step
        solutions[active[converged]] = moved[converged]

        going = np.isfinite(length) & ~converged
        if shortened and going.any():
            theta = np.broadcast_to(theta, step.shape)[going]
            moved[going] = theta + shortened(theta, step[going], active[going])
            going &= np.isfinite(moved).all(axis=1)
        theta = moved[going]
        active = active[going]
    return solutions


def uphill_step(gradient: np.ndarray, information: np.ndarray, least_information: float) -> np.ndarray:
    """I⁻¹g with the eigenvalues of I made positive, so that it climbs even where the surface is not concave.

    The gradient g is samples by parameters, and the information I has a matrix for each sample. The step
    is NaN where I is not finite, or has an eigenvalue no larger in size than `least_information`.
    """
    is_finite = np.isfinite(information).all(axis=(1, 2), keepdims=True)
    eigenvalues, axes = np.linalg.eigh(np.where(is_finite, information, 0.0))
    curvatures = np.abs(eigenvalues)
    curvatures[curvatures <= least_information] = np.nan
    along_axes = np.einsum("si,sik->sk", gradient, axes) / curvatures
    return np.einsum("sik,sk->si", axes, along_axes)


def backtracked(
    step: np.ndarray, accepts: Callable[[np.ndarray, np.ndarray], np.ndarray], divisor: float, tries: int
) -> np.ndarray:
    """Each row of `step`, divided by `divisor` until it is accepted. NaN where none of the tries is.

    `accepts(steps, rows)` judges the present steps of those rows that are still waiting.
    """
    step = step.copy()
    waiting = np.arange(len(step))
    for _ in range(tries):
        waiting = waiting[~accepts(step[waiting], waiting)]
        if not len(waiting):
            break
        step[waiting] /= divisor
    step[waiting] = np.nan
    return step
