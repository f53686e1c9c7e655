"""Numerical derivatives of a function that takes many points at once.

The function gets points by parameters, and returns its values with the points along the first axis.
The derivatives come back in the same shape, with the directions in place of the points. By default the
directions are the parameters' axes, so a vector-valued function gives the transpose of its Jacobian.
`batches` splits the directions among that many calls, to bound the memory.
"""

from collections.abc import Callable

import numpy as np

Vectorized = Callable[[np.ndarray], np.ndarray]

_IMAGINARY_STEP = 1e-30


def complex_step(
    function: Vectorized, point: np.ndarray, directions: np.ndarray | None = None, batches: int = 1
) -> np.ndarray:
    """Im f(x + i h d) / h for each row d of `directions`. Nothing is subtracted, so it is exact to rounding.

    The function must be analytic, and carry complex numbers through. A `point` with leading axes stands
    for several points: the function then gets those axes between the directions and the parameters.
    """
    directions = np.eye(point.shape[-1]) if directions is None else directions
    moves = np.expand_dims(1j * _IMAGINARY_STEP * directions, tuple(range(1, point.ndim)))
    changes = [function(point + batch).imag for batch in _split(moves, batches)]
    return np.concatenate(changes) / _IMAGINARY_STEP


def central_differences(
    function: Vectorized,
    point: np.ndarray,
    step: float | np.ndarray,
    directions: np.ndarray | None = None,
    batches: int = 1,
) -> np.ndarray:
    """(f(x + h d) - f(x - h d)) / 2h for each row d of `directions`, with one `step` h or one for each."""
    directions = np.eye(len(point)) if directions is None else directions
    steps = np.broadcast_to(step, len(directions))
    differences = []
    for moves in _split(steps[:, None] * directions, batches):
        forward, back = np.split(function(point + np.vstack([moves, -moves])), 2)
        differences.append(forward - back)
    return (np.concatenate(differences).T / (2 * steps)).T


def hessian_from_gradient(
    gradient: Vectorized, point: np.ndarray, step: float | np.ndarray, batches: int = 1
) -> np.ndarray:
    """Central differences of an exact gradient, made symmetric."""
    hessian = central_differences(gradient, point, step, batches=batches)
    return (hessian + hessian.T) / 2


def _split(moves: np.ndarray, batches: int) -> list[np.ndarray]:
    batches = min(batches, len(moves))
    return np.array_split(moves, batches) if batches > 1 else [moves]
