"""An average over many rows at very many draws, from a few rows with weights of their own.

Draws lie near the estimates, so each row's curve through them is nearly a blend of a few other rows' curves.
The weights are fitted on some draws. The rows double until other draws confirm the result.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from semmed.effects.integration.means import Mean

TOLERANCE = 1e-3  # in SDs of the effect: an eighth of the Monte Carlo error of a limit from 100,000 draws
_CHECKS = 64


def _varied(draws: np.ndarray) -> np.ndarray:
    """The draws' places, with the outermost and ordinary ones taking turns in pairs."""
    spread = draws.std(axis=1, keepdims=True)
    z = (draws - draws.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1.0)
    distance = (z * (np.linalg.pinv(z @ z.T, 1e-12, hermitian=True) @ z)).sum(axis=0)
    order, count = np.argsort(-distance, kind="stable"), draws.shape[1] // 4 * 2
    ordinary = np.sort(order[count:])[:count]
    return np.hstack([order[:count].reshape(-1, 2), ordinary.reshape(-1, 2)]).ravel()


def many_draws(
    means: Sequence[Mean], combined: Callable[[Sequence[np.ndarray]], np.ndarray], columns: dict[int, Any]
) -> np.ndarray:
    """The `combined` averages, within the TOLERANCE on the draws that check them."""
    draws = np.array(list(columns.values()))
    usable = np.flatnonzero(np.isfinite(draws).all(axis=0))
    rows, size = max(len(mean.rows) for mean in means), 16
    if len(usable) >= 8 * _CHECKS and rows > 2 * size:
        order = usable[_varied(draws[:, usable])]
        checks, pilots = order[: 2 * _CHECKS : 2], np.r_[order[1 : 2 * _CHECKS : 2], order[2 * _CHECKS :]]

        def at(places: np.ndarray) -> dict[int, Any]:
            return dict(zip(columns, draws[:, places], strict=True))

        exact = combined([mean(at(checks)) for mean in means])
        # Between the quartiles of the ordinary draws, as an effect on a count can have wild ones.
        spread = np.ptp(np.percentile(np.nan_to_num(exact[1::2]), [25, 75])) / 1.35
        targets = np.empty((len(means), 0))
        while 2 * size < rows and 8 * size < len(usable) and size <= 2048:
            fresh = at(pilots[targets.shape[1] : 3 * size])
            targets = np.hstack([targets, [mean(fresh) for mean in means]])
            few = [m.thinned(size, at(pilots[: 3 * size]), t) for m, t in zip(means, targets, strict=True)]
            near = combined([mean(at(checks)) for mean in few])
            if np.where(
                np.isfinite(exact), abs(near - exact) <= TOLERANCE * spread, ~np.isfinite(near)
            ).all():
                return combined([mean(columns) for mean in few])
            size *= 2
    return combined([mean(columns) for mean in means])
