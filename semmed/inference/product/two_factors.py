"""The product of two normal variables with unit variances, by quadrature.

The product is U² - V², where U and V, half the sum and half the difference, are independent normals.
For t >= 0 the curve u² - v² = t is v = √t sinh s, u = √t cosh s, and the integrands are smooth in s.
"""

from typing import Any

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_ACROSS = np.linspace(-8.4, 8.4, 7)  # panel edges, in SDs from the mean
_TOWARDS_ZERO = np.array([1, 0.2, 0.02, 1e-3, 1e-5])
_AT_ONCE = 500


class TwoFactors:
    def __init__(self, z1: Any, z2: Any, corr: Any) -> None:
        # At a correlation of ±1 one part is constant; this much spread changes nothing that shows.
        spreads = (np.maximum(np.sqrt((1 + sign * corr) / 2), 1e-8) for sign in (1, -1))
        self.parts = np.broadcast_arrays(np.abs(z1 + z2) / 2, np.abs(z1 - z2) / 2, *spreads)

    def cumulant(self, r: int) -> np.ndarray:
        mean_u, mean_v, sd_u, sd_v = self.parts
        u, v = ((sd**2 + r * mean**2) * sd ** (2 * r - 2) for mean, sd in ((mean_u, sd_u), (mean_v, sd_v)))
        return 2 ** (r - 1) * special.factorial(r - 1) * (u + (-1) ** r * v)

    def tails(self, t: Any) -> np.ndarray:
        """P(product <= t), P(product > t) and the density, along the first axis."""
        t, *parts = np.broadcast_arrays(t, *self.parts)
        flat = np.array([t, *parts], float).reshape(5, -1)
        found = [_tails(*flat[:, i : i + _AT_ONCE]) for i in range(0, max(t.size, 1), _AT_ONCE)]
        return np.hstack(found).reshape(3, *t.shape)

    def ppf(self, p: Any) -> np.ndarray:
        """Newton's method on the logarithm of the nearer tail, inside a shrinking bracket."""
        p, mean, sd, *parts = np.broadcast_arrays(p, self.cumulant(1), np.sqrt(self.cumulant(2)), *self.parts)
        shape = p.shape
        p, mean, sd = (np.ravel(a).astype(float) for a in (p, mean, sd))
        flat = np.array(parts).reshape(4, -1)
        low, high = mean - sd * np.sqrt((1 - p) / p), mean + sd * np.sqrt(p / (1 - p))
        z, skew = special.ndtri(p), np.broadcast_to(self.cumulant(3), shape).ravel() / sd**3
        t = np.clip(mean + sd * (z + skew * (z**2 - 1) / 6), low, high)
        for first in range(0, len(p), _AT_ONCE):
            i = np.arange(first, min(first + _AT_ONCE, len(p)))
            for _ in range(100):
                below, above, density = _tails(t[i], *flat[:, i])
                upper = p[i] > 0.5
                tail, wanted = np.where(upper, above, below), np.where(upper, 1 - p[i], p[i])
                too_high = (tail > wanted) != upper
                low[i], high[i] = np.where(too_high, low[i], t[i]), np.where(too_high, t[i], high[i])
                with np.errstate(all="ignore"):
                    error = np.log(tail / wanted)
                    new = t[i] - np.where(upper, -1, 1) * error * tail / density
                is_newton = (low[i] <= new) & (new <= high[i])
                t[i] = np.where(is_newton, new, (low[i] + high[i]) / 2)
                # A Newton step from this close leaves an error of about its square.
                i = i[~(is_newton & (np.abs(error) < 3e-6)) & (high[i] - low[i] > 1e-15 * sd[i])]
                if not len(i):
                    break
        return t.reshape(shape)


def _folded_density(x: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return (np.exp(-0.5 * ((x - mean) / sd) ** 2) + np.exp(-0.5 * ((x + mean) / sd) ** 2)) / (
        sd * np.sqrt(2 * np.pi)
    )


def _tails(
    t: np.ndarray, mean_u: np.ndarray, mean_v: np.ndarray, sd_u: np.ndarray, sd_v: np.ndarray
) -> np.ndarray:
    # For t < 0, U and V change places, and so do the two tails.
    negative = t < 0
    parts = np.where(negative, [mean_v, mean_u, sd_v, sd_u], [mean_u, mean_v, sd_u, sd_v])
    mean_u, mean_v, sd_u, sd_v = parts[:, :, None]
    size = np.clip(np.abs(t), 1e-24, 1e200)[:, None]
    root = np.sqrt(size)
    on_v = np.maximum(mean_v + sd_v * _ACROSS, 0)
    on_u = np.sqrt(np.maximum(np.maximum(mean_u + sd_u * _ACROSS, 0) ** 2 - size, 0))
    near_zero = np.hstack([sd_v * _TOWARDS_ZERO, sd_u * _TOWARDS_ZERO])
    edges = np.hstack([on_v, on_u, np.where(near_zero > root, near_zero, 0)])
    edges = np.arcsinh(np.sort(np.clip(edges, on_v[:, :1], on_v[:, -1:]), axis=1) / root)
    case, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    half = (edges[case, panel + 1] - edges[case, panel])[:, None] / 2
    s = edges[case, panel, None] + half * (1 + _NODES)
    mean_u, mean_v, sd_u, sd_v = parts[:, case, None]
    u = root[case] * np.cosh(s)
    weights = half * _WEIGHTS * _folded_density(root[case] * np.sinh(s), mean_v, sd_v)
    far, gap = special.ndtr(-(u + mean_u) / sd_u), (u - mean_u) / sd_u
    small = special.ndtr(-np.abs(gap))
    inside, outside = np.where(gap < 0, small, 1 - small) - far, np.where(gap < 0, 1 - small, small) + far
    integrands = (u * inside, u * outside, _folded_density(u, mean_u, sd_u) / 2)
    inner, outer, density = (np.bincount(case, np.einsum("ij,ij->i", weights, f), len(t)) for f in integrands)
    with np.errstate(invalid="ignore"):
        tails = np.where(negative, [outer, inner], [inner, outer]) / (inner + outer)
    return np.where(np.isnan(t), np.nan, [*tails, density])
