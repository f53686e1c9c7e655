"""The product of three or more normal variables with unit variances, as a table of its distribution."""

from fractions import Fraction
from functools import cache
from math import comb, prod

import numpy as np
from scipy import fft, special

from semmed.estimate.linalg import square_root

DRAWS = 1_000_000
_BINS = 2**16
_REACH = 7.5
_SMALLEST = 1e-7


def independent(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending values and the distribution function there, for independent factors with the means z.

    Each factor has variance 1. Logarithms of magnitudes add, so their masses convolve, on bins of equal
    width in the logarithm.
    """
    sizes = np.abs(z)
    low = np.log(np.maximum(sizes - _REACH, _SMALLEST))
    high = np.log(sizes + _REACH)
    step = (high - low).sum() / (_BINS - len(z))
    # Sums and differences of the masses of the two signs convolve on their own.
    spectra = np.ones((2, _BINS // 2 + 1), complex)
    for size, start, end in zip(sizes, low, high, strict=True):
        edges = np.exp(start + step * np.arange(np.ceil((end - start) / step) + 1))
        edges[0] = 0.0
        same = np.diff(special.ndtr(edges - size))  # the mass in each bin with the sign of the mean
        opposite = -np.diff(special.ndtr(-edges - size))
        spectra *= fft.rfft([same + opposite, same - opposite], _BINS)
    both, surplus = fft.irfft(spectra, _BINS)
    surplus *= np.prod(np.where(z < 0, -1, 1))
    edges = np.exp(low.sum() + step * (np.arange(_BINS + 1) + (len(z) - 1) / 2))
    negative = both - surplus
    positive = both + surplus
    masses = np.maximum(np.r_[0, negative[::-1], 0, positive], 0)
    return np.r_[-edges[::-1], edges], np.cumsum(masses) / masses.sum()


def correlated(z: np.ndarray, corr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending values and the distribution function there, for factors with the means z and `corr`.

    They come from antithetic draws, which are always the same. The tails keep every draw, and the middle
    every hundredth.
    """
    noise = square_root(corr) @ np.random.default_rng(0).standard_normal((len(z), DRAWS // 2))
    draws = np.sort(np.r_[np.prod(z[:, None] + noise, axis=0), np.prod(z[:, None] - noise, axis=0)])
    thinned = np.unique(np.r_[0:200, 200 : DRAWS - 200 : 100, DRAWS - 200 : DRAWS])
    return draws[thinned], thinned / (DRAWS - 1)


def cumulant(z: np.ndarray, corr: np.ndarray, r: int) -> float:
    """The r-th cumulant, up to the fourth, of a product of normals with means z, variance 1 and `corr`.

    It is worked out exactly, in fractions: for large z, central moments are differences of huge ones.
    """
    means = [Fraction(value) for value in z]
    links = [[Fraction(value) for value in row] for row in corr]

    @cache
    def moment(powers: tuple[int, ...]) -> Fraction:
        """The mean of the factors' powers. Stein's identity lowers one power at a time."""
        if not any(powers):
            return Fraction(1)
        i = next(i for i, power in enumerate(powers) if power)
        rest = _lowered(powers, i)
        linked = (
            links[i][j] * power * moment(_lowered(rest, j))
            for j, power in enumerate(rest)
            if power and links[i][j]
        )
        return means[i] * moment(rest) + sum(linked)

    raw = [moment((order,) * len(z)) for order in range(r + 1)]
    central = [
        sum(comb(n, k) * raw[k] * prod([-raw[1]] * (n - k)) for k in range(n + 1)) for n in range(r + 1)
    ]
    if r == 1:
        return float(raw[1])
    return float(central[4] - 3 * central[2] ** 2 if r == 4 else central[r])


def _lowered(powers: tuple[int, ...], i: int) -> tuple[int, ...]:
    return (*powers[:i], powers[i] - 1, *powers[i + 1 :])
