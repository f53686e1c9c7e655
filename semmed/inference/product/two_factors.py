"""The product of two normal variables with unit variances, by quadrature.

The product is U² - V², where U and V, half the sum and half the difference, are independent normals.
For t >= 0 the curve u² - v² = t is v = √t sinh s, u = √t cosh s, and the integrands are smooth in s.
"""

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_ACROSS = np.linspace(-8.4, 8.4, 7)  # panel edges, in SDs from the mean
_TOWARDS_ZERO = np.array([1, 0.2, 0.02, 1e-3, 1e-5])
_AT_ONCE = 500


class TwoFactors:
    """Products of two normal variables with unit variances, any number of them at once.

    The means `z1` and `z2` and the correlation `corr` broadcast against each other. A product is U² - V²,
    where U and V, half the sum and half the difference, are independent normals. `parts` holds the sizes
    of their means, and then their SDs.
    """

    def __init__(self, z1: np.ndarray, z2: np.ndarray, corr: np.ndarray) -> None:
        # At a correlation of ±1 one part is constant; this much spread changes nothing that shows.
        sd_u = np.maximum(np.sqrt((1 + corr) / 2), 1e-8)
        sd_v = np.maximum(np.sqrt((1 - corr) / 2), 1e-8)
        self.parts = np.broadcast_arrays(np.abs(z1 + z2) / 2, np.abs(z1 - z2) / 2, sd_u, sd_v)

    def cumulant(self, r: int) -> np.ndarray:
        """The r-th cumulant of the product, which is the sum of those of U² and -V².

        That of the square of a normal with mean μ and SD σ is 2^(r-1) (r-1)! (σ² + rμ²) σ^(2r-2).
        """
        mean_u, mean_v, sd_u, sd_v = self.parts
        of_u = (sd_u**2 + r * mean_u**2) * sd_u ** (2 * r - 2)
        of_v = (sd_v**2 + r * mean_v**2) * sd_v ** (2 * r - 2)
        return 2 ** (r - 1) * special.factorial(r - 1) * (of_u + (-1) ** r * of_v)

    def tails(self, t: np.ndarray) -> np.ndarray:
        """P(product <= t), P(product > t) and the density, along the first axis."""
        t, *parts = np.broadcast_arrays(t, *self.parts)
        flat = np.array([t, *parts], float).reshape(5, -1)
        batches = [_tails(*flat[:, start : start + _AT_ONCE]) for start in range(0, max(t.size, 1), _AT_ONCE)]
        return np.hstack(batches).reshape(3, *t.shape)

    def ppf(self, p: np.ndarray) -> np.ndarray:
        """The quantiles, from a Cornish-Fisher start within Cantelli's bounds."""
        p, mean, sd, *parts = np.broadcast_arrays(p, self.cumulant(1), np.sqrt(self.cumulant(2)), *self.parts)
        shape = p.shape
        p, mean, sd = (np.ravel(values).astype(float) for values in (p, mean, sd))
        flat = np.array(parts).reshape(4, -1)
        low = mean - sd * np.sqrt((1 - p) / p)
        high = mean + sd * np.sqrt(p / (1 - p))
        z = special.ndtri(p)
        skewness = np.broadcast_to(self.cumulant(3), shape).ravel() / sd**3
        quantiles = np.clip(mean + sd * (z + skewness * (z**2 - 1) / 6), low, high)
        for start in range(0, len(p), _AT_ONCE):
            batch = slice(start, start + _AT_ONCE)
            _refine(quantiles[batch], low[batch], high[batch], p[batch], sd[batch], flat[:, batch])
        return quantiles.reshape(shape)


def _refine(
    t: np.ndarray, low: np.ndarray, high: np.ndarray, p: np.ndarray, sd: np.ndarray, parts: np.ndarray
) -> None:
    """Move each `t`, in place, to its quantile `p`, and shrink the bracket from `low` to `high` around it.

    A root in one dimension: Newton's step on the logarithm of the nearer tail, or else half the bracket.

    `sd` is the product's SD. `parts` is (4, cases), as in TwoFactors, and the other arrays are (cases,).
    """
    going = np.arange(len(t))
    for _ in range(100):
        below, above, density = _tails(t[going], *parts[:, going])
        is_upper = p[going] > 0.5
        tail = np.where(is_upper, above, below)
        wanted = np.where(is_upper, 1 - p[going], p[going])
        is_too_high = (tail > wanted) != is_upper
        low[going] = np.where(is_too_high, low[going], t[going])
        high[going] = np.where(is_too_high, t[going], high[going])
        with np.errstate(all="ignore"):
            miss = np.log(tail / wanted)
            stepped = t[going] - np.where(is_upper, -1, 1) * miss * tail / density
        is_inside = (low[going] <= stepped) & (stepped <= high[going])
        t[going] = np.where(is_inside, stepped, (low[going] + high[going]) / 2)
        is_close = is_inside & (np.abs(miss) < 3e-6)  # a Newton step from here leaves about its square
        going = going[~is_close & (high[going] - low[going] > 1e-15 * sd[going])]
        if not len(going):
            return


def _folded_density(x: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The density of the absolute value of a normal variable."""
    both_signs = np.exp(-0.5 * ((x - mean) / sd) ** 2) + np.exp(-0.5 * ((x + mean) / sd) ** 2)
    return both_signs / (sd * np.sqrt(2 * np.pi))


def _panel_edges(size: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Values of s, shape (cases, edges), between which the integrands are smooth enough for one rule.

    They lie where |V| has its mass, where the curve passes the mass of |U|, and ever closer towards zero.

    The curve is u² - v² = `size`, with v = √size sinh s. `size` is (cases, 1). `parts` is (4, cases): the
    means of U and V, and their SDs.
    """
    mean_u, mean_v, sd_u, sd_v = parts[:, :, None]
    root = np.sqrt(size)
    across_v = np.maximum(mean_v + sd_v * _ACROSS, 0)
    across_u = np.sqrt(np.maximum(np.maximum(mean_u + sd_u * _ACROSS, 0) ** 2 - size, 0))
    near_zero = np.hstack([sd_v * _TOWARDS_ZERO, sd_u * _TOWARDS_ZERO])
    v = np.hstack([across_v, across_u, np.where(near_zero > root, near_zero, 0)])
    return np.arcsinh(np.sort(np.clip(v, across_v[:, :1], across_v[:, -1:]), axis=1) / root)


def _tails(
    t: np.ndarray, mean_u: np.ndarray, mean_v: np.ndarray, sd_u: np.ndarray, sd_v: np.ndarray
) -> np.ndarray:
    """P(U² - V² <= t), P(U² - V² > t) and the density, shape (3, cases), for independent normal U and V.

    The first is the integral of P(|U| <= u) over the density of |V|, along the curve v = √t sinh s, u = √t
    cosh s, where dv = u ds.
    """
    # For t < 0, U and V change places, and so do the two tails.
    is_negative = t < 0
    parts = np.where(is_negative, [mean_v, mean_u, sd_v, sd_u], [mean_u, mean_v, sd_u, sd_v])
    size = np.clip(np.abs(t), 1e-24, 1e200)[:, None]
    edges = _panel_edges(size, parts)

    # From here on, arrays are (panels of all cases, nodes).
    case, panel = np.nonzero(edges[:, 1:] > edges[:, :-1])
    half_width = (edges[case, panel + 1] - edges[case, panel])[:, None] / 2
    s = edges[case, panel, None] + half_width * (1 + _NODES)
    mean_u, mean_v, sd_u, sd_v = parts[:, case, None]
    root = np.sqrt(size)[case]
    u = root * np.cosh(s)
    weights = half_width * _WEIGHTS * _folded_density(root * np.sinh(s), mean_v, sd_v)
    below_minus_u = special.ndtr(-(u + mean_u) / sd_u)
    z = (u - mean_u) / sd_u
    smaller_tail = special.ndtr(-np.abs(z))
    within_u = np.where(z < 0, smaller_tail, 1 - smaller_tail) - below_minus_u
    beyond_u = np.where(z < 0, 1 - smaller_tail, smaller_tail) + below_minus_u

    def integral(integrand: np.ndarray) -> np.ndarray:
        return np.bincount(case, np.einsum("ij,ij->i", weights, integrand), len(t))

    inner = integral(u * within_u)
    outer = integral(u * beyond_u)
    density = integral(_folded_density(u, mean_u, sd_u) / 2)
    with np.errstate(invalid="ignore"):
        tails = np.where(is_negative, [outer, inner], [inner, outer]) / (inner + outer)
    return np.where(np.isnan(t), np.nan, [*tails, density])
