"""A Jet by differences, for a smooth function of the estimates that takes many points at once.

Unlike `estimate.derivatives`, it gets the Hessian from values alone, shares points between the gradient and
the Hessian, and serves many simulated samples at once.
"""

from collections.abc import Callable, Sequence

import numpy as np

from semmed import limits
from semmed.effects.jet import Jet
from semmed.families.records import Values

_STEP = 0.02  # in standard errors
_BATCH_CELLS = 4_000_000


def expansion(function: Callable[[np.ndarray], np.ndarray], arguments: Sequence[Values | Jet]) -> Jet:
    """Central differences of `function`, which takes arguments by points. Jets among those must be linear.

    With steps h·u and h·v along two axes of the gradients, the second difference along u + v is
    H_uu + 2·H_uv + H_vv. So each pair of axes costs two points.

    `function` gives one value for each point. H is the Hessian, and h the step. The Jet's gradient is axes
    by samples, and its Hessian axes by axes by samples.
    """
    first_jet = next(argument for argument in arguments if isinstance(argument, Jet))
    rank, *samples = first_jet.gradient.shape
    jets = [a if isinstance(a, Jet) else Jet(a, np.zeros(())) for a in arguments]
    centre = np.array([np.broadcast_to(jet.value, samples) for jet in jets])
    root = np.array([np.broadcast_to(jet.gradient, (rank, *samples)) for jet in jets])
    if first_jet.wants_hessian:
        limits.CURVATURE.check(rank)
    # The two axes of each pair.
    u, v = np.triu_indices(rank if first_jet.wants_hessian else 0, 1)

    # Each point lies at the sum of two moves: none, a step forward along an axis, or a step back.
    moves = _STEP * np.concatenate([np.zeros_like(root[:, :1]), root, -root], axis=1)
    forward_along = 1 + np.arange(rank)
    back_along = forward_along + rank
    no_move = np.zeros(rank, int)
    first_moves = np.r_[0, forward_along, forward_along[u], back_along, back_along[u]]
    second_moves = np.r_[0, no_move, forward_along[v], no_move, back_along[v]]
    n_points = len(first_moves)
    batches = []
    for batch in np.array_split(np.arange(n_points), n_points * centre.size // _BATCH_CELLS + 1):
        points = centre[:, None] + (moves[:, first_moves[batch]] + moves[:, second_moves[batch]])
        batches.append(function(points.reshape(len(points), -1)).reshape(points.shape[1:]))
    values = np.concatenate(batches)

    at_centre = values[0]
    forward, back = np.split(values[1:], 2)
    gradient = (forward - back)[:rank] / (2 * _STEP)
    if not first_jet.wants_hessian:
        return Jet(at_centre, gradient)
    second_differences = (forward + back - 2 * at_centre) / _STEP**2
    along_axes = second_differences[:rank]
    along_pairs = second_differences[rank:]
    hessian = np.zeros((rank, rank, *samples))
    hessian[range(rank), range(rank)] = along_axes
    hessian[u, v] = hessian[v, u] = (along_pairs - along_axes[u] - along_axes[v]) / 2
    return Jet(at_centre, gradient, hessian)
