"""Where to look along a moderator, so that no stretch of a band is missed, however narrow."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

_TURN = 0.15  # radians between the sampling errors of an effect at two neighbouring points
_MOST_HALVINGS = 40


class Curves:
    """Many polynomials of one `degree` over a `span`, such as an effect in each resample."""

    def __init__(self, values: Callable[[float], np.ndarray], degree: int, span: tuple[float, float]) -> None:
        self.middle, self.reach = (span[0] + span[1]) / 2, (span[1] - span[0]) / 2
        nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
        table = np.array([values(self.middle + self.reach * node) for node in nodes])
        table = table[:, np.isfinite(table).all(axis=0)]
        self.coefficients = np.linalg.solve(polynomial.polyvander(nodes, degree), table)

    def at(self, places: np.ndarray) -> np.ndarray:
        """A row for each place."""
        powers = polynomial.polyvander((places - self.middle) / self.reach, len(self.coefficients) - 1)
        return powers @ self.coefficients

    def roots(self, real: bool = True) -> np.ndarray:
        """Of all curves, within the span. Unless `real`, also where a curve only comes near zero."""
        sizes = np.abs(self.coefficients).max(axis=1, initial=0.0)
        if not (degree := np.flatnonzero(sizes > 1e-13 * sizes.max()).max(initial=0)):
            return np.empty(0)
        own = self.coefficients[: degree + 1, self.coefficients[degree] != 0]
        companions = np.zeros((own.shape[1], degree, degree))
        companions[:, 1:, :-1] = np.eye(degree - 1)
        companions[:, :, -1] = -(own[:-1] / own[-1]).T
        found = (np.linalg.eigvals(companions) if degree > 1 else companions).ravel()
        found = (found[found.imag == 0] if real else found).real
        return self.middle + self.reach * found[np.abs(found) < 1]


def _turns(errors: Curves, places: np.ndarray) -> np.ndarray:
    rows = errors.at(places)
    with np.errstate(all="ignore"):
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return np.nan_to_num(np.arccos(np.clip((rows[1:] * rows[:-1]).sum(axis=1), -1, 1)))


def refined(grid: np.ndarray, errors: Curves) -> np.ndarray:
    """The grid, with more points in each step over which the sampling errors change much.

    Most cases of a skewed moderator, and all that happens to the band, can lie within one even step.
    """
    fine = np.union1d(grid, errors.roots(real=False))
    for _ in range(_MOST_HALVINGS):
        coarse = (_turns(errors, fine) > _TURN / 3) & (np.diff(fine) > 1e-9 * errors.reach)
        if not coarse.any() or len(fine) > 20_000:
            break
        fine = np.union1d(fine, (fine[1:] + fine[:-1])[coarse] / 2)
    turned = np.r_[0, np.cumsum(_turns(errors, fine))]
    since_step = turned - turned[np.isin(fine, grid)][np.searchsorted(grid, fine, side="right") - 1]
    return np.union1d(grid, fine[1:][np.diff(since_step // _TURN) > 0])


def near_crossings(places: np.ndarray, events: np.ndarray, margin: Callable[[float], int]) -> np.ndarray:
    """The places, and those `events` at which a limit from draws might reach zero.

    `margin` counts the draws between zero and the nearer limit. It moves by at most one at each event, so a
    step with fewer events than the margins at its ends holds no crossing. Other steps are split.
    """
    margins = {place: margin(place) for place in places}
    steps = list(zip(places[:-1], places[1:], strict=True))
    while steps:
        low, high = steps.pop()
        inside = events[np.searchsorted(events, low, side="right") : np.searchsorted(events, high)]
        if len(inside) and len(inside) + 2 >= margins[low] + margins[high]:
            middle = inside[len(inside) // 2]
            margins[middle] = margin(middle)
            steps += [(low, middle), (middle, high)]
    return np.array(sorted(margins))
