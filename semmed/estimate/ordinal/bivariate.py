"""The standard normal distribution in one and two dimensions."""

from functools import cache

import numpy as np
from scipy import special

_NODES = ((0.3, 6), (0.75, 12), (0.925, 20))  # enough for 15 digits up to each correlation (Genz, 2004)


def density(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def between(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The probability of an interval, taken in the tail in which it keeps its digits."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(side * (special.ndtr(side * upper) - special.ndtr(side * lower)), 1e-300)


@cache
def _rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / (4 * np.pi)


def dependence(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """P(X < h, Y < k) less what it would be under independence."""
    largest = np.abs(np.nan_to_num(rho)).max()
    if not (nodes := next((nodes for most, nodes in _NODES if largest < most), 0)):
        return _by_owen(h, k, rho)
    angle, cross, squares = np.arcsin(rho), h * k, (h * h + k * k) / 2
    found = np.zeros(np.broadcast_shapes(cross.shape, angle.shape))
    for point, weight in zip(*_rule(nodes), strict=True):
        sine = np.sin(angle * point)
        found += weight * np.exp((sine * cross - squares) / (1 - sine * sine))
    return found * angle


def unlikely(first: np.ndarray, second: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The chance of rectangles far off the trend, from their two ends, upper first.

    It is counted from a correlation of 1 or -1, since from 0 all its digits would cancel.
    """
    second, angle = np.where(rho < 0, -second[::-1], second), np.arcsin(np.abs(rho))
    upper, lower = np.minimum(first[0], second[0]), np.maximum(first[1], second[1])
    points, weights = _rule(40)
    sine = np.sin(angle + (np.pi / 2 - angle) * points[:, None])
    h, k = first[:, None, None], second[None, :, None]
    (a, b), (c, d) = np.exp(-((h - k) ** 2) / (2 * (1 - sine * sine)) - h * k / (1 + sine))
    return between(upper, lower) - weights @ (a - b - c + d) * (np.pi / 2 - angle)


def _by_owen(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    h, k = (np.where(own == 0, 1e-20, own) for own in (h, k))
    root, first, second = np.sqrt(1 - rho * rho), special.ndtr(h), special.ndtr(k)
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return (first + second - (h * k < 0)) / 2 - wedges - first * second
