"""The band of an effect that is a polynomial in its moderator, as every product of simple slopes is."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from semmed.effects.effect import Effect
from semmed.inference.band import GRID_POINTS, Band, midpoints, pilot_draws, roots_between
from semmed.inference.sampling import FromDraws, NormalTheory, Sampling, critical_value
from semmed.inference.search_points import Polynomials, near_crossings, refined
from semmed.inference.uncertainty import Uncertainty

_PILOT_DRAWS = 64


def _variance(distribution: Sampling) -> float:
    """Goodman's can be negative, which a standard error cannot show."""
    return float(distribution.variance if isinstance(distribution, NormalTheory) else distribution.se**2)


class PolynomialBand(Band):
    """The band of an effect that is a polynomial of at most this `degree` in its moderator.

    Normal theory finds every real boundary. The other methods search the observed range.
    """

    def __init__(
        self,
        effect: Callable[[float], Effect],
        uncertainty: Uncertainty,
        span: tuple[float, float],
        method: str,
        level: float,
        simultaneous: bool,
        degree: int,
    ) -> None:
        super().__init__(effect, uncertainty, span, method, level, simultaneous)
        self.degree = degree

    @cached_property
    def places(self) -> np.ndarray:
        pilot = pilot_draws(self.uncertainty, _PILOT_DRAWS)

        def sampling_errors(value: float) -> np.ndarray:
            draws = np.broadcast_to(self.effect(value)(pilot), _PILOT_DRAWS + 1)
            return draws[1:] - draws[0]

        return refined(self.grid, Polynomials(sampling_errors, self.degree, self.span))

    @property
    def searched(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.approach == "normal" else self.span

    @cached_property
    def boundaries(self) -> np.ndarray:
        if not self.degree or self.is_fixed:
            return np.empty(0)
        if self.approach != "normal" and not self.simultaneous:
            return self._searched_boundaries()
        roots = self._roots(self._excess)
        if self.approach != "normal":
            return roots[(roots > self.span[0]) & (roots < self.span[1])]
        if self.method == "goodman":  # its variance can turn negative, and significance ends with the test
            return np.union1d(roots, self._roots(lambda value: _variance(self._sampling(value))))
        return roots

    # With a standard error: the roots of a polynomial

    def _excess(self, value: float) -> float:
        """estimate² - critical² · variance, which is positive where the effect is significant."""
        distribution = self._sampling(value)
        critical = self.critical if self.has_one_critical else critical_value(self.level, self._df(value))
        return float(distribution.estimate**2 - critical**2 * _variance(distribution))

    def _roots(self, function: Callable[[float], float]) -> np.ndarray:
        """The real roots of a function of the moderator that is a polynomial of twice the effect's degree.

        A few points give that polynomial exactly. Each of its roots is then polished on the function
        itself.
        """
        polynomial = Chebyshev.interpolate(np.vectorize(function), 2 * self.degree, self.span)
        if not np.isfinite(polynomial.coef).all():
            return np.empty(0)
        guesses = np.unique(polynomial.trim(1e-13 * np.abs(polynomial.coef).max()).roots().real)
        if not len(guesses):
            return guesses
        return roots_between(function, self._fences(guesses), 1e-13 * self.width)

    def _fences(self, guesses: np.ndarray) -> np.ndarray:
        """Places between and beyond the guessed roots, so that no two roots share a stretch."""
        low, high = self.span
        reach = self.width + np.abs(guesses - low).max()
        fences = np.r_[guesses[0] - reach, midpoints(guesses), guesses[-1] + reach]
        if len(self.places) > len(self.grid):
            # Over a very wide span, rounding blurs roots that lie close together.
            fences = np.unique(np.r_[fences, np.setdiff1d(self.places, self.grid), self._near_zeros])
        if self._df_varies:  # the function is then only near a polynomial
            beyond = self.width * np.geomspace(0.01, 1e4, GRID_POINTS)
            fences = np.unique(np.r_[fences, self.grid, low - beyond, high + beyond])
        return fences

    @cached_property
    def _near_zeros(self) -> np.ndarray:
        """Where the estimate is zero or nearly so, and midway between such places."""

        def estimate(value: float) -> np.ndarray:
            return np.atleast_1d(self.effect(value)(self.uncertainty.estimates.values))

        zeros = np.unique(Polynomials(estimate, self.degree, self.span).roots(real=False))
        return np.r_[zeros, midpoints(zeros)]

    # With quantiles: a search

    def _searched_boundaries(self) -> np.ndarray:
        """The values within the span at which a limit that is a quantile passes zero."""
        places = np.union1d(self.places, self._near_zeros)
        is_smooth = self.approach == "product"
        if not is_smooth:
            places = near_crossings(places, self._events(), self._draws_to_zero)
        return self._crossings(places, is_smooth, tolerance=1e-11)

    def _draws(self, distribution: Sampling) -> np.ndarray:
        """The effect's draws at one place. Where the effect is fixed, every draw is the estimate."""
        if isinstance(distribution, FromDraws):
            return distribution.draws
        is_resampled = self.approach == "bootstrap"
        count = self.uncertainty.n_resamples if is_resampled else self.uncertainty.draws
        return np.full(count, distribution.estimate)

    def _events(self) -> np.ndarray:
        """Both sides of each place where a draw passes zero or, moving a bias correction, the estimate."""

        def passing(value: float) -> np.ndarray:
            distribution = self._sampling(value)
            draws = self._draws(distribution)
            return np.r_[draws, draws - distribution.estimate] if self.method in ("bc", "bca") else draws

        roots = Polynomials(passing, self.degree, self.span).roots()
        aside = 1e-10 * self.width
        return np.sort(np.r_[roots - aside, roots + aside])

    def _draws_to_zero(self, value: float) -> int:
        """The number of draws between zero and the nearer limit."""
        distribution = self._sampling(value)
        draws = self._draws(distribution)
        interval = self._intervals[value] = self._interval(distribution)
        below_zero = np.count_nonzero(draws < 0)
        below_limits = [np.count_nonzero(draws < limit) for limit in (interval.lower, interval.upper)]
        return int(min(abs(count - below_zero) for count in below_limits))
