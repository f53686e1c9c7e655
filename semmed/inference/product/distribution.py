"""The distribution of a product of normal variables."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from semmed import limits
from semmed.arguments import as_list, proportion
from semmed.errors import OptionError, warn
from semmed.estimate.linalg import square_root
from semmed.inference.product import many_factors
from semmed.inference.product.two_factors import TwoFactors

Table = tuple[np.ndarray, np.ndarray]
"""Ascending values, and the distribution function at each."""


class _ManyFactors:
    """Products of three or more normal variables with unit variances, with the methods of TwoFactors.

    `z` holds their means, (distributions..., factors), and `corr` their correlation matrices. Each
    distribution is tabulated in its turn, and only the last table is kept.
    """

    def __init__(self, z: np.ndarray, corr: np.ndarray) -> None:
        self.z = z
        self.corr = np.where(np.abs(corr) < 1e-9, 0.0, corr)
        self.is_independent = np.count_nonzero(self.corr, axis=(-2, -1)) == z.shape[-1]
        self._last_table: dict[tuple[int, ...], Table] = {}

    def _table(self, place: tuple[int, ...]) -> Table:
        if place in self._last_table:
            return self._last_table[place]
        if self.is_independent[place]:
            table = many_factors.independent(self.z[place])
        else:
            warn(
                "The product of three or more correlated factors is found by Monte Carlo "
                f"({many_factors.DRAWS:,} fixed draws), not exactly."
            )
            table = many_factors.correlated(self.z[place], self.corr[place])
        self._last_table = {place: table}
        return table

    def _each(
        self, look_up: Callable[[np.ndarray, Table], np.ndarray], x: np.ndarray, leading: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Look each x up in its own distribution's table. `leading` is the shape of one answer."""
        shape = self.z.shape[:-1]
        x, distribution = np.broadcast_arrays(x, np.arange(self.is_independent.size).reshape(shape))
        answers = np.empty((*leading, *x.shape))
        for number, place in enumerate(np.ndindex(shape)):
            is_its = distribution == number
            answers[..., is_its] = look_up(x[is_its], self._table(place))
        return answers

    def cumulant(self, r: int) -> np.ndarray:
        shape = self.z.shape[:-1]
        each = [many_factors.cumulant(self.z[place], self.corr[place], r) for place in np.ndindex(shape)]
        return np.reshape(each, shape)

    def tails(self, t: np.ndarray) -> np.ndarray:
        return self._each(_tails_in_table, t, (3,))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return self._each(_quantiles_in_table, p)


def _tails_in_table(t: np.ndarray, table: Table) -> np.ndarray:
    """Both tails, and the density as the table's slope over seven of its steps."""
    values, shares = table
    below = np.interp(t, values, shares)
    right = np.clip(np.searchsorted(values, t), 4, len(values) - 4) + 3
    left = right - 7
    density = (shares[right] - shares[left]) / (values[right] - values[left])
    return np.array([below, 1 - below, np.where((t < values[0]) | (t > values[-1]), 0.0, density)])


def _quantiles_in_table(p: np.ndarray, table: Table) -> np.ndarray:
    values, shares = table
    return np.interp(p, shares, values)


class ProductNormal:
    """A frozen distribution, as in `scipy.stats`. Made by `product_normal`."""

    def __init__(self, means: np.ndarray, sds: np.ndarray, corr: np.ndarray) -> None:
        """Factors run along the last axis, or the last two."""
        self._z = means / sds
        self._corr = corr
        self._scale = sds.prod(axis=-1)  # from the product of unit variances to this one

    @cached_property
    def _standard(self) -> TwoFactors | _ManyFactors:
        if self._z.shape[-1] == 2:
            return TwoFactors(self._z[..., 0], self._z[..., 1], self._corr[..., 0, 1])
        return _ManyFactors(self._z, self._corr)

    def _tails(self, x: ArrayLike) -> np.ndarray:
        return self._standard.tails(np.asarray(x, float) / self._scale)

    def _nearer_tail(self, x: ArrayLike) -> np.ndarray:
        """The smaller of the probabilities below and above x."""
        standard = self._standard
        if isinstance(standard, _ManyFactors) and standard.is_independent.all() and not np.any(x):
            # The sign of an independent product needs no table: the tail is (1 - Π (1 - 2 Φ(-|z|))) / 2.
            with np.errstate(divide="ignore"):
                return -np.expm1(np.log1p(-2 * special.ndtr(-np.abs(self._z))).sum(axis=-1)) / 2
        return self._tails(x)[:2].min(axis=0)

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """The density."""
        return (self._tails(x)[2] / self._scale)[()]

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """The probability of a value up to x."""
        return self._tails(x)[0][()]

    def sf(self, x: ArrayLike) -> np.ndarray:
        """The probability of a value above x."""
        return self._tails(x)[1][()]

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """The quantiles."""
        shares = np.asarray(q, float)
        is_inside = (shares > 0) & (shares < 1)
        quantiles = self._standard.ppf(np.where(is_inside, shares, 0.5)) * self._scale
        at_the_ends = np.select([shares == 0, shares == 1], [-np.inf, np.inf], np.nan)
        return np.where(is_inside, quantiles, at_the_ends)[()]

    def interval(self, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """The limits that leave equal tails."""
        tail = (1 - proportion("confidence", confidence)) / 2
        lower, upper = self.ppf(np.reshape([tail, 1 - tail], (2, *[1] * np.ndim(self._scale))))
        return lower, upper

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> np.ndarray:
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
        asked = [
            (cumulant(r) * self._scale**r if r < 3 else cumulant(r) / cumulant(2) ** (r / 2))[()]
            for r, letter in enumerate("mvsk", 1)
            if letter in moments
        ]
        return asked[0] if len(asked) == 1 else tuple(asked)

    def mean(self) -> np.ndarray:
        """The mean."""
        return self.stats("m")

    def var(self) -> np.ndarray:
        """The variance."""
        return self.stats("v")

    def std(self) -> np.ndarray:
        """The standard deviation."""
        return np.sqrt(self.var())

    def median(self) -> np.ndarray:
        """The median."""
        return self.ppf(0.5)


def checked_factors(
    means: object, sds: object, corr: object, names: tuple[str, str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means, SDs and correlation matrices, with the factors last. The first two are called `names`."""
    of_means, of_sds = names
    each_mean = as_list(means)
    each_sd = as_list(sds)
    k = len(each_mean)
    if k != len(each_sd) or k < 2:
        raise OptionError(
            f"`{of_means}` and `{of_sds}` must have the same length, with a value for each of two or more "
            f"factors; they have {k} and {len(each_sd)}."
        )
    limits.FACTORS.check(k)
    try:
        given = np.asarray(corr, float)
        if given.shape == (k, k):
            matrix = given
        else:  # one correlation for every pair
            matrix = np.where(np.eye(k, dtype=bool), 1.0, given[..., None, None])
        *columns, _ = np.broadcast_arrays(*each_mean, *each_sd, matrix[..., 0, 0])
        all_means = np.stack(columns[:k], axis=-1).astype(float)
        all_sds = np.stack(columns[k:], axis=-1).astype(float)
    except (TypeError, ValueError):
        raise OptionError(
            f"`{of_means}`, `{of_sds}` and `corr` must hold numbers, in shapes that match."
        ) from None
    if not np.isfinite(all_means).all():
        raise OptionError(f"`{of_means}` must be finite numbers.")
    if not np.all((all_sds > 0) & np.isfinite(all_sds)):
        raise OptionError(f"`{of_sds}` must be positive and finite: a standard error cannot be zero or less.")
    _check_correlations(matrix)
    return all_means, all_sds, np.broadcast_to(np.clip(matrix, -1, 1), (*all_means.shape, k))


def _check_correlations(matrix: np.ndarray) -> None:
    if not np.all(np.abs(matrix) <= 1 + 1e-12):
        raise OptionError("`corr` is a correlation, so it must lie between -1 and 1.")
    is_symmetric = np.allclose(matrix, np.swapaxes(matrix, -1, -2))
    has_unit_diagonal = np.allclose(np.einsum("...ii->...i", matrix), 1)
    if not (is_symmetric and has_unit_diagonal and np.linalg.eigvalsh(matrix).min(initial=0) >= -1e-10):
        raise OptionError(
            "`corr` is no correlation matrix: it must be symmetric and positive semidefinite, with "
            "ones on the diagonal."
        )


def product_normal(means: ArrayLike, sds: ArrayLike, corr: ArrayLike = 0) -> ProductNormal:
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
