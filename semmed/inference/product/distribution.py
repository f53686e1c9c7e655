"""The distribution of a product of normal variables."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from semmed import limits
from semmed.arguments import as_list, proportion
from semmed.errors import OptionError, warn
from semmed.estimate.linalg import square_root
from semmed.inference.product import many_factors
from semmed.inference.product.two_factors import TwoFactors


class _ManyFactors:
    """The interface of TwoFactors, one distribution at a time."""

    def __init__(self, z: np.ndarray, corr: np.ndarray) -> None:
        self.z, self.corr = z, np.where(np.abs(corr) < 1e-9, 0.0, corr)
        self.is_independent = np.count_nonzero(self.corr, axis=(-2, -1)) == z.shape[-1]
        self._last: tuple[Any, Any] = (None, None)

    def _table(self, place: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        if self._last[0] != place:
            if self.is_independent[place]:
                self._last = place, many_factors.independent(self.z[place])
            else:
                warn(
                    "The product of three or more correlated factors is found by Monte Carlo "
                    f"({many_factors.DRAWS:,} fixed draws), not exactly."
                )
                self._last = place, many_factors.correlated(self.z[place], self.corr[place])
        return self._last[1]

    def _each(self, function: Callable[..., Any], x: Any, results: tuple[int, ...] = ()) -> np.ndarray:
        shape = self.z.shape[:-1]
        x, owner = np.broadcast_arrays(x, np.arange(self.is_independent.size).reshape(shape))
        found = np.empty((*results, *x.shape))
        for number, place in enumerate(np.ndindex(shape)):
            found[..., owner == number] = function(x[owner == number], *self._table(place))
        return found

    def cumulant(self, r: int) -> np.ndarray:
        shape = self.z.shape[:-1]
        return np.reshape(
            [many_factors.cumulant(self.z[i], self.corr[i], r) for i in np.ndindex(shape)], shape
        )

    def tails(self, t: Any) -> np.ndarray:
        def from_table(t: np.ndarray, values: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
            below = np.interp(t, values, shares)
            right = np.clip(np.searchsorted(values, t), 4, len(values) - 4) + 3
            density = (shares[right] - shares[right - 7]) / (values[right] - values[right - 7])
            return [below, 1 - below, np.where((t < values[0]) | (t > values[-1]), 0.0, density)]

        return self._each(from_table, t, (3,))

    def ppf(self, p: Any) -> np.ndarray:
        return self._each(lambda p, values, shares: np.interp(p, shares, values), p)


class ProductNormal:
    """A frozen distribution, as in `scipy.stats`. Made by `product_normal`."""

    def __init__(self, means: np.ndarray, sds: np.ndarray, corr: np.ndarray) -> None:
        """Factors run along the last axis, or the last two."""
        self._z, self._corr, self._scale = means / sds, corr, sds.prod(axis=-1)

    @cached_property
    def _standard(self) -> TwoFactors | _ManyFactors:
        if self._z.shape[-1] == 2:
            return TwoFactors(self._z[..., 0], self._z[..., 1], self._corr[..., 0, 1])
        return _ManyFactors(self._z, self._corr)

    def _tails(self, x: Any) -> np.ndarray:
        return self._standard.tails(np.asarray(x, float) / self._scale)

    def _nearer_tail(self, x: Any) -> Any:
        standard = self._standard
        if isinstance(standard, _ManyFactors) and standard.is_independent.all() and not np.any(x):
            # The sign of an independent product needs no table.
            with np.errstate(divide="ignore"):
                return -np.expm1(np.log1p(-2 * special.ndtr(-np.abs(self._z))).sum(axis=-1)) / 2
        return self._tails(x)[:2].min(axis=0)

    def pdf(self, x: Any) -> Any:
        """The density."""
        return (self._tails(x)[2] / self._scale)[()]

    def cdf(self, x: Any) -> Any:
        """The probability of a value up to x."""
        return self._tails(x)[0][()]

    def sf(self, x: Any) -> Any:
        """The probability of a value above x."""
        return self._tails(x)[1][()]

    def ppf(self, q: Any) -> Any:
        """The quantiles."""
        q = np.asarray(q, float)
        inside = (q > 0) & (q < 1)
        found = self._standard.ppf(np.where(inside, q, 0.5)) * self._scale
        return np.where(inside, found, np.select([q == 0, q == 1], [-np.inf, np.inf], np.nan))[()]

    def interval(self, confidence: float) -> tuple[Any, Any]:
        """The limits that leave equal tails."""
        tail = (1 - proportion("confidence", confidence)) / 2
        lower, upper = self.ppf(np.reshape([tail, 1 - tail], (2, *[1] * np.ndim(self._scale))))
        return lower, upper

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random draws."""
        shape = np.shape(self._scale) if size is None else np.broadcast_shapes(size, np.shape(self._scale))
        rng = (
            random_state
            if isinstance(random_state, np.random.RandomState)
            else np.random.default_rng(random_state)
        )
        root = square_root(self._corr)
        noise = np.einsum("...ij,...j->...i", root, rng.standard_normal((*shape, self._z.shape[-1])))
        return ((self._z + noise).prod(axis=-1) * self._scale)[()]

    def stats(self, moments: str = "mv") -> Any:
        """Some of mean, variance, skewness and excess kurtosis: "m", "v", "s", "k"."""
        if not moments or set(moments) - set("mvsk"):
            raise OptionError(f"`moments` is made of the letters m, v, s and k, not {moments!r}.")
        cumulant = self._standard.cumulant
        found = [
            (cumulant(r) * self._scale**r if r < 3 else cumulant(r) / cumulant(2) ** (r / 2))[()]
            for r, letter in enumerate("mvsk", 1)
            if letter in moments
        ]
        return found[0] if len(found) == 1 else tuple(found)

    def mean(self) -> Any:
        """The mean."""
        return self.stats("m")

    def var(self) -> Any:
        """The variance."""
        return self.stats("v")

    def std(self) -> Any:
        """The standard deviation."""
        return np.sqrt(self.var())

    def median(self) -> Any:
        """The median."""
        return self.ppf(0.5)


def checked_factors(means: Any, sds: Any, corr: Any, names: tuple[str, str]) -> tuple[np.ndarray, ...]:
    """Means, SDs and correlation matrices, broadcast, with the factors last."""
    centres, spreads = as_list(means), as_list(sds)
    k = len(centres)
    if k != len(spreads) or k < 2:
        raise OptionError(
            f"`{names[0]}` and `{names[1]}` must have the same length, with a value for each of two or more "
            f"factors; they have {k} and {len(spreads)}."
        )
    limits.FACTORS.check(k)
    try:
        corr = np.asarray(corr, float)
        matrix = corr if corr.shape == (k, k) else np.where(np.eye(k, dtype=bool), 1.0, corr[..., None, None])
        values = np.stack(np.broadcast_arrays(*centres, *spreads, matrix[..., 0, 0])[:-1], axis=-1).astype(
            float
        )
    except (TypeError, ValueError):
        raise OptionError(
            f"`{names[0]}`, `{names[1]}` and `corr` must hold numbers, in shapes that match."
        ) from None
    if not np.isfinite(values[..., :k]).all():
        raise OptionError(f"`{names[0]}` must be finite numbers.")
    if not np.all((values[..., k:] > 0) & np.isfinite(values[..., k:])):
        raise OptionError(
            f"`{names[1]}` must be positive and finite: a standard error cannot be zero or less."
        )
    if not np.all(np.abs(matrix) <= 1 + 1e-12):
        raise OptionError("`corr` is a correlation, so it must lie between -1 and 1.")
    is_correlation = np.allclose(matrix, np.swapaxes(matrix, -1, -2)) and np.allclose(
        np.einsum("...ii->...i", matrix), 1
    )
    if not is_correlation or (k > 2 and np.linalg.eigvalsh(matrix).min() < -1e-10):
        raise OptionError(
            "`corr` is no correlation matrix: it must be symmetric and positive semidefinite, with "
            "ones on the diagonal."
        )
    return (
        values[..., :k],
        values[..., k:],
        np.broadcast_to(np.clip(matrix, -1, 1), (*values.shape[:-1], k, k)),
    )


def product_normal(means: Any, sds: Any, corr: Any = 0) -> ProductNormal:
    """The distribution of a product of normal variables.

    Two factors are integrated numerically, to 1e-6 of the product's SD. More are convolved on a grid, to
    0.002 SD, or drawn by Monte Carlo, with a warning, if they are correlated. The moments are exact.

    Parameters
    ----------
    means, sds : sequence
        A value for each factor. Arrays in their place give many distributions at once.
    corr : float, array or matrix
        The correlation of every pair of factors, or their correlation matrix.

    Returns
    -------
    frozen distribution
        With `pdf`, `cdf`, `sf`, `ppf`, `interval`, `rvs`, `stats`, `mean`, `var`, `std` and `median`.

    Examples
    --------
    >>> import semmed
    >>> product = semmed.product_normal([0.3937, -0.8798], [0.1872, 0.1910])
    >>> product.ppf([0.025, 0.975]).round(6)
    array([-0.745659, -0.022064])
    """
    return ProductNormal(*checked_factors(means, sds, corr, ("means", "sds")))
