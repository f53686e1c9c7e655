"""Confidence bands along a moderator, and the Johnson-Neyman regions where they leave out zero."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import optimize, special

from semmed.effects.effect import Effect
from semmed.inference.methods import METHODS, degrees_of_freedom, sampling
from semmed.inference.sampling import Sampling, critical_value
from semmed.inference.search_points import Curves, near_crossings, refined
from semmed.inference.uncertainty import Uncertainty

_GRID_POINTS = 101
_PILOT_DRAWS = 64


def _variance(found: Sampling) -> float:
    return float(found.variance if hasattr(found, "variance") else found.se**2)


class Band:
    """An effect as a function of one moderator, of known `degree`, observed over `span`."""

    is_ratio = False  # if so, `at` gives logarithms

    def __init__(
        self,
        effect: Callable[[float], Effect],
        uncertainty: Uncertainty,
        *,
        span: tuple[float, float],
        degree: int,
        method: str,
        level: float,
        simultaneous: bool = False,
    ) -> None:
        self.effect, self.uncertainty, self.span, self.degree = effect, uncertainty, span, degree
        self.method, self.level, self.simultaneous = method, level, simultaneous
        self.family = METHODS[method].family
        self.grid = np.linspace(*span, _GRID_POINTS)
        self._known: dict[float, tuple[float, float, float]] = {}

    @cached_property
    def places(self) -> np.ndarray:
        """The even grid, made finer where the band changes within one of its steps."""
        estimates = self.uncertainty.estimates
        # These draws only choose points, so they do not follow the user's seed.
        noise = np.random.default_rng(0).standard_normal((estimates.root.shape[-1], _PILOT_DRAWS))
        pilot = estimates.values[:, None] + np.c_[np.zeros(len(estimates.values)), estimates.root @ noise]

        def errors(value: float) -> np.ndarray:
            draws = np.broadcast_to(self.effect(value)(pilot), _PILOT_DRAWS + 1)
            return draws[1:] - draws[0]

        return refined(self.grid, Curves(errors, self.degree, self.span))

    def _sampling(self, value: float) -> Sampling:
        return sampling(self.effect(value), self.uncertainty, self.method)

    def _df(self, value: float) -> float:
        return degrees_of_freedom(self.effect(value), self.uncertainty.estimates)

    @cached_property
    def _df_varies(self) -> bool:
        """Pooled degrees of freedom follow the share of missing information, which the moderator changes."""
        return self._df(self.span[0]) != self._df(self.span[1])

    @property
    def has_one_critical(self) -> bool:
        return self.simultaneous or (self.family == "normal" and not self._df_varies)

    @cached_property
    def critical(self) -> float:
        """The multiple of the standard error. A simultaneous one covers the whole span at once."""
        df = min(map(self._df, self.grid)) if self._df_varies else self._df(self.span[0])
        if not self.simultaneous:
            return critical_value(self.level, df)
        largest = np.float64(0.0)
        for effect in map(self.effect, self.places):
            found = sampling(effect, self.uncertainty, self.method)
            draws = found.draws if hasattr(found, "draws") else self.uncertainty.simulate(effect)
            if found.se > 0:
                largest = np.fmax(largest, np.abs(draws - found.estimate) / found.se)
        z = float(np.quantile(largest, self.level))
        return z if np.isinf(df) or self.family == "bootstrap" else -special.stdtrit(df, special.ndtr(-z))

    def at(self, value: float) -> tuple[float, float, float]:
        """Estimate, lower and upper limit."""
        if value not in self._known:
            self._known[value] = self._interval(self._sampling(value))
        return self._known[value]

    def _interval(self, found: Sampling) -> tuple[float, float, float]:
        estimate = float(found.estimate)
        if self.simultaneous:
            return (
                estimate,
                float(estimate - self.critical * found.se),
                float(estimate + self.critical * found.se),
            )
        lower, upper = found.limits(self.level)
        return estimate, float(lower), float(upper)

    @cached_property
    def curve(self) -> np.ndarray:
        return self._shown(self.grid)

    @cached_property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Places and the curve there, for drawing: it meets zero at each boundary."""
        low, high = self.span
        ends = np.array([low, *(value for value in self.boundaries if low < value < high), high])
        places = np.union1d(self.places, np.r_[ends, (ends[1:] + ends[:-1]) / 2])
        return places, self._shown(places)

    def _shown(self, places: np.ndarray) -> np.ndarray:
        found = np.array([self.at(value) for value in places]).T
        return np.exp(found) if self.is_ratio else found

    @property
    def searched(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.family == "normal" else self.span

    @cached_property
    def is_fixed(self) -> bool:
        return not any(self.effect(value).support for value in self.span)

    @cached_property
    def boundaries(self) -> np.ndarray:
        if not self.degree or self.is_fixed:
            return np.empty(0)
        if self.family != "normal" and not self.simultaneous:
            return self._crossings()
        roots = self._roots(self._excess)
        if self.family != "normal":
            return roots[(roots > self.span[0]) & (roots < self.span[1])]
        # Goodman's variance can turn negative, and significance ends with the test.
        return np.union1d(roots, self._roots(self._variance)) if self.method == "goodman" else roots

    def _variance(self, value: float) -> float:
        return _variance(self._sampling(value))

    def _excess(self, value: float) -> float:
        found = self._sampling(value)
        critical = self.critical if self.has_one_critical else critical_value(self.level, self._df(value))
        return float(found.estimate**2 - critical**2 * _variance(found))

    def _roots(self, function: Callable[[float], float]) -> np.ndarray:
        """The function is a polynomial, so a few points give it exactly. Each root is then polished."""
        polynomial = Chebyshev.interpolate(np.vectorize(function), 2 * self.degree, self.span)
        if not np.isfinite(polynomial.coef).all():
            return np.empty(0)
        roots = polynomial.trim(1e-13 * np.abs(polynomial.coef).max()).roots()
        width = self.span[1] - self.span[0]
        guesses = np.unique(roots.real)
        if not len(guesses):
            return guesses
        reach = width + np.abs(guesses - self.span[0]).max()
        fences = np.r_[guesses[0] - reach, (guesses[1:] + guesses[:-1]) / 2, guesses[-1] + reach]
        if len(self.places) > len(self.grid):
            # Over a very wide span, rounding blurs roots that lie close together.
            fences = np.unique(np.r_[fences, np.setdiff1d(self.places, self.grid), self._zeros])
        if self._df_varies:  # the function is then only near a polynomial
            beyond = width * np.geomspace(0.01, 1e4, _GRID_POINTS)
            fences = np.unique(np.r_[fences, self.grid, self.span[0] - beyond, self.span[1] + beyond])
        return self._between(function, fences, [function(fence) for fence in fences], 1e-13 * width)

    @cached_property
    def _zeros(self) -> np.ndarray:
        """Where the estimate is zero or nearly so, and midway between such places."""
        values = self.uncertainty.estimates.values
        estimate = Curves(lambda value: np.atleast_1d(self.effect(value)(values)), self.degree, self.span)
        zeros = np.unique(estimate.roots(real=False))
        return np.r_[zeros, (zeros[1:] + zeros[:-1]) / 2]

    def _crossings(self) -> np.ndarray:
        places, tolerance = np.union1d(self.places, self._zeros), 1e-11 * (self.span[1] - self.span[0])
        if self.family != "product":
            places = near_crossings(places, self._events(), self._margin)
        found = []
        for side in (1, 2):
            own = np.union1d(places, self._dips(places, side)) if self.family == "product" else places

            def limit(value: float, side: int = side) -> float:
                return self.at(value)[side]

            found.append(self._between(limit, own, list(map(limit, own)), tolerance))
        return np.unique(np.concatenate(found))

    def _draws(self, value: float) -> tuple[Sampling, np.ndarray]:
        found = self._sampling(value)
        if hasattr(found, "draws"):
            return found, found.draws
        is_resampled = self.family == "bootstrap"
        count = self.uncertainty.resampled.bootstrap.shape[-1] if is_resampled else self.uncertainty.draws
        return found, np.full(count, found.estimate)

    def _events(self) -> np.ndarray:
        """Both sides of each place where a draw passes zero or, moving a bias correction, the estimate."""

        def draws(value: float) -> np.ndarray:
            found, own = self._draws(value)
            return np.r_[own, own - found.estimate] if self.method in ("bc", "bca") else own

        roots, gap = Curves(draws, self.degree, self.span).roots(), 1e-10 * (self.span[1] - self.span[0])
        return np.sort(np.r_[roots - gap, roots + gap])

    def _margin(self, value: float) -> int:
        found, draws = self._draws(value)
        self._known[value] = self._interval(found)
        below_zero = np.count_nonzero(draws < 0)
        return int(min(abs(np.count_nonzero(draws < end) - below_zero) for end in self._known[value][1:]))

    def _dips(self, places: np.ndarray, side: int) -> list[float]:
        """Where a smooth limit comes nearest to zero: it may cross and return between two places."""

        def distance(value: float, sign: float = 1.0) -> float:
            interval = self.at(value)
            return sign * interval[side] / ((interval[2] - interval[1]) or 1.0)

        signed = np.array([distance(place) for place in places])
        sizes, found = np.r_[np.inf, np.abs(signed), np.inf], []
        for i in np.flatnonzero((sizes[1:-1] < np.minimum(sizes[:-2], sizes[2:])) & (sizes[1:-1] < 0.25)):
            ends = np.clip([i - 1, i + 1], 0, len(places) - 1)
            if (signed[ends] * signed[i] > 0).all():
                options = {"xatol": 1e-4 * np.ptp(places[ends])}
                nearest = optimize.minimize_scalar(
                    distance, bounds=places[ends], args=(np.sign(signed[i]),), options=options
                )
                found.append(nearest.x)
        return found

    @staticmethod
    def _between(
        function: Callable[[float], float], places: object, values: object, tolerance: float
    ) -> np.ndarray:
        x, signs = np.asarray(places), np.sign(np.asarray(values))
        x, signs = x[np.abs(signs) == 1], signs[np.abs(signs) == 1]
        changes = np.flatnonzero(signs[1:] * signs[:-1] < 0)
        return np.array([optimize.brentq(function, x[i], x[i + 1], xtol=tolerance) for i in changes])

    def regions(self) -> list[tuple[float, float, int]]:
        """Where the effect is significant: lower and upper end, and its sign there."""
        if self.is_fixed:
            return []
        ends = self.searched
        width, found = self.span[1] - self.span[0], []
        for low, high in pairwise([ends[0], *self.boundaries, ends[1]]):
            bounded = np.isfinite(low) and np.isfinite(high)
            inside = (low + high) / 2 if bounded else np.clip(np.mean(self.span), low + width, high - width)
            _, lower, upper = self.at(float(inside))
            if sign := (lower > 0) - (upper < 0):
                found.append((float(low), float(high), sign))
        return found
