"""Where to look along a moderator, so that no stretch of a band is missed, however narrow."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import polynomial

_TURN = 0.15  # radians between the sampling errors of an effect at two neighbouring points
_MOST_HALVINGS = 40
_MOST_PLACES = 20_000


class Polynomials:
    """Many polynomials of one `degree` over a `span`, such as an effect in each resample.

    `values` gives all of them at one place. Those that are not finite there are left out.
    """

    def __init__(self, values: Callable[[float], np.ndarray], degree: int, span: tuple[float, float]) -> None:
        self.middle = (span[0] + span[1]) / 2
        self.reach = (span[1] - span[0]) / 2
        nodes = np.polynomial.chebyshev.chebpts1(degree + 1)
        at_nodes = np.array([values(self.middle + self.reach * node) for node in nodes])
        at_nodes = at_nodes[:, np.isfinite(at_nodes).all(axis=0)]
        # (powers, polynomials), for the span mapped onto -1 to 1
        self.coefficients = np.linalg.solve(polynomial.polyvander(nodes, degree), at_nodes)

    def at(self, places: np.ndarray) -> np.ndarray:
        """Their values, shape (places, polynomials)."""
        powers = polynomial.polyvander((places - self.middle) / self.reach, len(self.coefficients) - 1)
        return powers @ self.coefficients

    def roots(self, real: bool = True) -> np.ndarray:
        """The roots of all of them within the span, as the eigenvalues of their companion matrices.

        Unless `real`, the real parts of complex roots count too: there a curve only comes near zero.
        """
        sizes = np.abs(self.coefficients).max(axis=1, initial=0.0)
        degree = np.flatnonzero(sizes > 1e-13 * sizes.max()).max(initial=0)
        if not degree:
            return np.empty(0)
        coefficients = self.coefficients[: degree + 1, self.coefficients[degree] != 0]
        companions = np.zeros((coefficients.shape[1], degree, degree))
        companions[:, 1:, :-1] = np.eye(degree - 1)
        companions[:, :, -1] = -(coefficients[:-1] / coefficients[-1]).T
        roots = (np.linalg.eigvals(companions) if degree > 1 else companions).ravel()
        roots = (roots[roots.imag == 0] if real else roots).real
        return self.middle + self.reach * roots[np.abs(roots) < 1]


def _turns(errors: Polynomials, places: np.ndarray) -> np.ndarray:
    """The angle between the vectors of sampling errors at each two neighbouring places."""
    directions = errors.at(places)
    with np.errstate(all="ignore"):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    cosines = (directions[1:] * directions[:-1]).sum(axis=1)
    return np.nan_to_num(np.arccos(np.clip(cosines, -1, 1)))


def refined(grid: np.ndarray, errors: Polynomials) -> np.ndarray:
    """The grid, with more points in each step over which the sampling errors change much.

    Most cases of a skewed moderator, and all that happens to the band, can lie within one even step.
    """
    fine = np.union1d(grid, errors.roots(real=False))
    for _ in range(_MOST_HALVINGS):
        is_coarse = (_turns(errors, fine) > _TURN / 3) & (np.diff(fine) > 1e-9 * errors.reach)
        if not is_coarse.any() or len(fine) > _MOST_PLACES:
            break
        fine = np.union1d(fine, (fine[1:] + fine[:-1])[is_coarse] / 2)
    # Of the fine places, keep one for each whole turn since the last point of the grid.
    turned = np.r_[0, np.cumsum(_turns(errors, fine))]
    turned_at_grid = turned[np.isin(fine, grid)]
    last_grid_point = np.searchsorted(grid, fine, side="right") - 1
    whole_turns = (turned - turned_at_grid[last_grid_point]) // _TURN
    return np.union1d(grid, fine[1:][np.diff(whole_turns) > 0])


def near_crossings(places: np.ndarray, events: np.ndarray, margin: Callable[[float], int]) -> np.ndarray:
    """The places, and those `events` at which a limit from draws might reach zero.

    `margin` counts the draws between zero and the nearer limit. It moves by at most one at each event, so a
    step with fewer events than the margins at its ends holds no crossing. Other steps are split.
    """
    margins = {place: margin(place) for place in places}
    steps = list(pairwise(places))
    while steps:
        low, high = steps.pop()
        inside = events[np.searchsorted(events, low, side="right") : np.searchsorted(events, high)]
        if len(inside) and len(inside) + 2 >= margins[low] + margins[high]:
            middle = inside[len(inside) // 2]
            margins[middle] = margin(middle)
            steps += [(low, middle), (middle, high)]
    return np.array(sorted(margins))
