"""An average over many rows at very many draws, from a few rows with weights of their own.

Draws lie near the estimates, so each row's curve through them is nearly a blend of a few other rows' curves.
The weights are fitted on some draws. The rows double until other draws confirm the result.
"""

from collections.abc import Callable, Sequence

import numpy as np

from semmed.effects.integration.integral import Columns
from semmed.effects.integration.means import Mean

TOLERANCE = 1e-3  # in SDs of the effect: an eighth of the Monte Carlo error of a limit from 100,000 draws
_CHECKING_DRAWS = 64
_FITTING_DRAWS_PER_ROW = 3
_FEWEST_ROWS = 16
_MOST_ROWS = 2048

Combination = Callable[[Sequence[np.ndarray]], np.ndarray]
"""From each mean's averages to the effect, for each draw."""


def many_draws(means: Sequence[Mean], combined: Combination, columns: Columns) -> np.ndarray:
    """The `combined` averages, within the TOLERANCE on the draws that check them."""
    thinned = _confirmed_thinning(means, combined, columns)
    return combined([mean(columns) for mean in thinned or means])


def _confirmed_thinning(means: Sequence[Mean], combined: Combination, columns: Columns) -> list[Mean] | None:
    """The means on few rows, or None where that would save little or does not reach the tolerance.

    `columns` holds the draws. The number of rows doubles until the thinned means give the `combined`
    effect within the tolerance, on checking draws that had no part in fitting the rows' weights.
    """
    draws = np.array(list(columns.values()))
    usable = np.flatnonzero(np.isfinite(draws).all(axis=0))
    n_rows = max(len(mean.rows) for mean in means)
    if len(usable) < 8 * _CHECKING_DRAWS or n_rows <= 2 * _FEWEST_ROWS:
        return None

    def at(places: np.ndarray) -> Columns:
        return dict(zip(columns, draws[:, places], strict=True))

    checking, fitting = _split_alternately(usable[_outer_and_ordinary(draws[:, usable])], _CHECKING_DRAWS)
    exact = combined([mean(at(checking)) for mean in means])
    # From the quartiles of the ordinary draws, as an effect on a count can have wild ones.
    sd = np.ptp(np.percentile(np.nan_to_num(exact[1::2]), [25, 75])) / 1.35  # a normal IQR, in SDs

    averages = np.empty((len(means), 0))  # over all rows, at the fitting draws so far
    size = _FEWEST_ROWS
    while 2 * size < n_rows and 8 * size < len(usable) and size <= _MOST_ROWS:
        used = fitting[: _FITTING_DRAWS_PER_ROW * size]
        added = at(used[averages.shape[1] :])
        averages = np.hstack([averages, [mean(added) for mean in means]])
        thinned = [mean.thinned(size, at(used), goal) for mean, goal in zip(means, averages, strict=True)]
        near = combined([mean(at(checking)) for mean in thinned])
        agrees = np.where(np.isfinite(exact), abs(near - exact) <= TOLERANCE * sd, ~np.isfinite(near))
        if agrees.all():
            return thinned
        size *= 2
    return None


def _outer_and_ordinary(draws: np.ndarray) -> np.ndarray:
    """The places of columns-by-draws, in the order: two outermost draws, two ordinary ones, and so on."""
    sds = draws.std(axis=1, keepdims=True)
    z = (draws - draws.mean(axis=1, keepdims=True)) / np.where(sds > 0, sds, 1.0)
    mahalanobis = (z * (np.linalg.pinv(z @ z.T, 1e-12, hermitian=True) @ z)).sum(axis=0)
    from_outside = np.argsort(-mahalanobis, kind="stable")
    half = draws.shape[1] // 4 * 2
    outer = from_outside[:half]
    ordinary = np.sort(from_outside[half:])[:half]
    return np.hstack([outer.reshape(-1, 2), ordinary.reshape(-1, 2)]).ravel()


def _split_alternately(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Every second place until there are `count`, and all the others."""
    end = 2 * count
    return places[:end:2], np.append(places[1:end:2], places[end:])
