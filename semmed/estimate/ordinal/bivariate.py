"""The standard normal distribution in one and two dimensions."""

from functools import cache

import numpy as np
from scipy import special

_NODES = ((0.3, 6), (0.75, 12), (0.925, 20))  # enough for 15 digits up to each correlation (Genz, 2004)


def density(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def interval_probability(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Φ(upper) - Φ(lower), taken in the tail in which it keeps its digits."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(side * (special.ndtr(side * upper) - special.ndtr(side * lower)), 1e-300)


@cache
def _legendre_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points from 0 to 1, and their weights over 2π."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / (4 * np.pi)


def dependence(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """P(X < h, Y < k) - Φ(h) Φ(k), where X and Y have the correlation rho. The arguments broadcast.

    It is the integral of exp((h k sin t - (h² + k²) / 2) / cos² t) / 2π over t from 0 to arcsin rho.
    """
    largest = np.abs(np.nan_to_num(rho)).max()
    nodes = next((count for limit, count in _NODES if largest < limit), None)
    if nodes is None:
        return _dependence_by_owens_t(h, k, rho)
    angle = np.arcsin(rho)
    product = h * k
    mean_square = (h * h + k * k) / 2
    integral = np.zeros(np.broadcast_shapes(product.shape, angle.shape))
    for point, weight in zip(*_legendre_rule(nodes), strict=True):
        sine = np.sin(angle * point)
        integral += weight * np.exp((sine * product - mean_square) / (1 - sine * sine))
    return integral * angle


def _dependence_by_owens_t(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """P(X < h, Y < k) - Φ(h) Φ(k) by Owen's T function, where X and Y have the correlation rho.

    It serves near 1 or -1, where the integrand of `dependence` is too steep for a few nodes.
    """
    # The formula divides by h and by k.
    h = np.where(h == 0, 1e-20, h)
    k = np.where(k == 0, 1e-20, k)
    residual_sd = np.sqrt(1 - rho * rho)
    below_h = special.ndtr(h)
    below_k = special.ndtr(k)
    wedge_of_h = special.owens_t(h, (k / h - rho) / residual_sd)
    wedge_of_k = special.owens_t(k, (h / k - rho) / residual_sd)
    below_both = (below_h + below_k - (h * k < 0)) / 2 - (wedge_of_h + wedge_of_k)
    return below_both - below_h * below_k


def remote_rectangle_probability(first: np.ndarray, second: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The bivariate normal probabilities of rectangles far off the trend, each with its correlation rho.

    `first` and `second` are their sides, as (upper end, lower end) by rectangles. The integral of
    `dependence` starts from a correlation of 1 or -1 here, since from 0 all its digits would cancel. At 1,
    the probability is that of the `overlap` of the two sides.
    """
    second = np.where(rho < 0, -second[::-1], second)  # mirrored, so that the correlation is positive
    overlap = interval_probability(np.minimum(first[0], second[0]), np.maximum(first[1], second[1]))

    angle = np.arcsin(np.abs(rho))
    span = np.pi / 2 - angle
    points, weights = _legendre_rule(40)
    sine = np.sin(angle + span * points[:, None])
    h = first[:, None, None]
    k = second[None, :, None]
    corners = np.exp(-((h - k) ** 2) / (2 * (1 - sine * sine)) - h * k / (1 + sine))
    integrand = corners[0, 0] - corners[0, 1] - corners[1, 0] + corners[1, 1]
    return overlap - weights @ integrand * span
