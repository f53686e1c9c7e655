"""Derivatives by differences, for a smooth function of the estimates that takes many points at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from semmed import limits
from semmed.effects.jet import Jet

_STEP = 0.02  # in standard errors
_BATCH_CELLS = 4_000_000


def expansion(function: Callable[[np.ndarray], np.ndarray], arguments: Sequence[Any]) -> Jet:
    """By central differences. The arguments are numbers, or Jets that are linear.

    `function` takes arguments by points. It is asked at the centre, a step each way along each axis of the
    gradients and, for the Hessian, a step each way along each pair of axes.
    """
    first = next(argument for argument in arguments if isinstance(argument, Jet))
    rank, *samples = first.gradient.shape
    centre = np.array([np.broadcast_to(getattr(a, "value", a), samples) for a in arguments])
    root = np.array([np.broadcast_to(getattr(a, "gradient", 0.0), (rank, *samples)) for a in arguments])
    if first.wants_hessian:
        limits.CURVATURE.check(rank)
    one, other = np.triu_indices(rank if first.wants_hessian else 0, 1)

    # Each point lies at the sum of two of these moves, of which the first is none.
    moves = _STEP * np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)
    axes, none = np.arange(1, rank + 1), np.zeros(rank, int)
    firsts = np.r_[0, axes, one + 1, axes + rank, one + 1 + rank]
    seconds = np.r_[0, none, other + 1, none, other + 1 + rank]
    batches = []
    for batch in np.array_split(np.arange(len(firsts)), len(firsts) * centre.size // _BATCH_CELLS + 1):
        points = centre[:, None] + (moves[:, firsts[batch]] + moves[:, seconds[batch]])
        batches.append(function(points.reshape(len(points), -1)).reshape(points.shape[1:]))
    values = np.concatenate(batches)

    forward, back = np.split(values[1:], 2)
    gradient = (forward - back)[:rank] / (2 * _STEP)
    if not first.wants_hessian:
        return Jet(values[0], gradient)
    bends = (forward + back - 2 * values[0]) / _STEP**2
    hessian = np.zeros((rank, rank, *samples))
    hessian[range(rank), range(rank)] = bends[:rank]
    hessian[one, other] = hessian[other, one] = (bends[rank:] - bends[one] - bends[other]) / 2
    return Jet(values[0], gradient, hessian)
