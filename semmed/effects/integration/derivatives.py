"""Derivatives by differences, for a smooth function of the estimates that takes many points at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from semmed.effects.jet import Jet

_STEP = 0.02  # in standard errors


def _stencil(rank: int) -> np.ndarray:
    """The centre, then a step each way along each axis and each pair of axes. A column for each point."""
    axes, (one, other) = np.eye(rank), np.triu_indices(rank, 1)
    steps = np.c_[axes, axes[:, one] + axes[:, other]]
    return np.c_[np.zeros(rank), steps, -steps]


def _derivatives(values: np.ndarray, rank: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """Value, gradient and Hessian from the values on the stencil, which run along the first axis."""
    (forward, back), (one, other) = np.split(values[1:], 2), np.triu_indices(rank, 1)
    bends = forward + back - 2 * values[0]
    hessian = np.zeros((rank, rank, *values.shape[1:]))
    hessian[range(rank), range(rank)] = bends[:rank]
    hessian[one, other] = hessian[other, one] = (bends[rank:] - bends[one] - bends[other]) / 2
    return values[0], (forward - back)[:rank] / 2, hessian


def expansion(function: Callable[[np.ndarray], np.ndarray], arguments: Sequence[Any]) -> Jet:
    """By central differences in one batch. The arguments are numbers, or Jets that are linear."""
    shape = next(a.gradient.shape for a in arguments if isinstance(a, Jet))
    centre = np.array([np.broadcast_to(getattr(a, "value", a), shape[1:]) for a in arguments])
    root = np.array([np.broadcast_to(getattr(a, "gradient", 0.0), shape) for a in arguments])
    points = centre[:, None] + _STEP * np.einsum("cr...,rp->cp...", root, _stencil(shape[0]))
    values = function(points.reshape(len(points), -1)).reshape(points.shape[1:])
    value, gradient, hessian = _derivatives(values, shape[0])
    return Jet(value, gradient / _STEP, hessian / _STEP**2)
