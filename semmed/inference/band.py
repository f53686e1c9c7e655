"""A confidence band along a moderator, and the Johnson-Neyman regions where it leaves out zero."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from semmed.effects.effect import Effect
from semmed.inference.methods import METHODS, degrees_of_freedom, sampling
from semmed.inference.sampling import FromDraws, Sampling, critical_value
from semmed.inference.uncertainty import Uncertainty

GRID_POINTS = 101

Side = Literal["lower", "upper"]
SIDES: tuple[Side, Side] = ("lower", "upper")


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Band(ABC):
    """An effect as a function of one moderator, which is observed over `span`.

    A subclass knows the shape of that function, and so how to find the `boundaries`.
    """

    is_ratio = False  # if so, `at` gives logarithms

    def __init__(
        self,
        effect: Callable[[float], Effect],
        uncertainty: Uncertainty,
        span: tuple[float, float],
        method: str,
        level: float,
        simultaneous: bool,
    ) -> None:
        self.effect = effect
        self.uncertainty = uncertainty
        self.span = span
        self.method = method
        self.level = level
        self.simultaneous = simultaneous
        self.approach = METHODS[method].approach
        self.width = span[1] - span[0]
        self.grid = np.linspace(*span, GRID_POINTS)
        self._intervals: dict[float, Interval] = {}

    @property
    @abstractmethod
    def places(self) -> np.ndarray:
        """The even grid, with further values where the band could change unseen between its steps."""

    @property
    @abstractmethod
    def boundaries(self) -> np.ndarray:
        """The values at which significance changes, ascending."""

    @property
    def searched(self) -> tuple[float, float]:
        """The stretch of the moderator within which all boundaries were found."""
        return self.span

    @cached_property
    def is_fixed(self) -> bool:
        return not any(self.effect(value).support for value in self.span)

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
        return self.simultaneous or (self.approach == "normal" and not self._df_varies)

    @cached_property
    def critical(self) -> float:
        """The multiple of the standard error. A simultaneous one covers the whole span at once."""
        df = min(map(self._df, self.grid)) if self._df_varies else self._df(self.span[0])
        if not self.simultaneous:
            return critical_value(self.level, df)
        z = float(np.quantile(self._largest_deviations(), self.level))
        if np.isinf(df) or self.approach == "bootstrap":
            return z
        return -special.stdtrit(df, special.ndtr(-z))  # the t with the same tail

    def _largest_deviations(self) -> np.ndarray:
        """For each draw, the largest |draw - estimate| / SE over the span."""
        largest = np.zeros(())
        for effect in map(self.effect, self.places):
            at_place = sampling(effect, self.uncertainty, self.method)
            draws = at_place.draws if isinstance(at_place, FromDraws) else self.uncertainty.simulate(effect)
            if at_place.se > 0:
                largest = np.fmax(largest, np.abs(draws - at_place.estimate) / at_place.se)
        return largest

    def at(self, value: float) -> Interval:
        if value not in self._intervals:
            self._intervals[value] = self._interval(self._sampling(value))
        return self._intervals[value]

    def _interval(self, distribution: Sampling) -> Interval:
        estimate = float(distribution.estimate)
        if self.simultaneous:
            margin = float(self.critical * distribution.se)
            return Interval(estimate, estimate - margin, estimate + margin)
        lower, upper = distribution.limits(self.level)
        return Interval(estimate, float(lower), float(upper))

    def _limit(self, side: Side, value: float) -> float:
        return getattr(self.at(value), side)

    @cached_property
    def curve(self) -> np.ndarray:
        """Estimate, lower and upper limit over the grid, shape (3, points)."""
        return self._as_shown(self.grid)

    @cached_property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Places and the curve there, for drawing: it meets zero at each boundary."""
        low, high = self.span
        ends = np.array([low, *(value for value in self.boundaries if low < value < high), high])
        places = np.union1d(self.places, np.r_[ends, midpoints(ends)])
        return places, self._as_shown(places)

    def _as_shown(self, places: np.ndarray) -> np.ndarray:
        intervals = np.array([self.at(value) for value in places]).T
        return np.exp(intervals) if self.is_ratio else intervals

    def _crossings(self, places: np.ndarray, is_smooth: bool, tolerance: float) -> np.ndarray:
        """Where either limit passes zero. `tolerance` is a share of the span."""
        crossings = []
        for side in SIDES:
            searched = np.union1d(places, self._dips(places, side)) if is_smooth else places
            crossings.append(roots_between(partial(self._limit, side), searched, tolerance * self.width))
        return np.unique(np.concatenate(crossings))

    def _dips(self, places: np.ndarray, side: Side) -> list[float]:
        """Where a smooth limit comes nearest to zero: it may cross and return between two places."""

        def distance(value: float, sign: float = 1.0) -> float:
            """From zero, in widths of the interval."""
            interval = self.at(value)
            return sign * self._limit(side, value) / ((interval.upper - interval.lower) or 1.0)

        signed = np.array([distance(place) for place in places])
        padded = np.r_[np.inf, np.abs(signed), np.inf]
        is_local_minimum = np.abs(signed) < np.minimum(padded[:-2], padded[2:])
        dips = []
        for place in np.flatnonzero(is_local_minimum & (np.abs(signed) < 0.25)):
            neighbours = np.clip([place - 1, place + 1], 0, len(places) - 1)
            if (signed[neighbours] * signed[place] > 0).all():
                nearest = optimize.minimize_scalar(
                    distance,
                    bounds=places[neighbours],
                    args=(np.sign(signed[place]),),
                    options={"xatol": 1e-4 * np.ptp(places[neighbours])},
                )
                dips.append(nearest.x)
        return dips

    def regions(self) -> list[tuple[float, float, int]]:
        """Where the effect is significant: lower and upper end, and its sign there."""
        if self.is_fixed:
            return []
        first, last = self.searched
        regions = []
        for start, end in pairwise([first, *self.boundaries, last]):
            if np.isfinite(start) and np.isfinite(end):
                inside = (start + end) / 2
            else:
                inside = np.clip(np.mean(self.span), start + self.width, end - self.width)
            interval = self.at(float(inside))
            sign = (interval.lower > 0) - (interval.upper < 0)
            if sign:
                regions.append((float(start), float(end), sign))
        return regions


def midpoints(ascending: np.ndarray) -> np.ndarray:
    return (ascending[1:] + ascending[:-1]) / 2


def roots_between(function: Callable[[float], float], places: np.ndarray, tolerance: float) -> np.ndarray:
    """A root between each two neighbouring places at which the function has opposite signs."""
    signs = np.sign([function(place) for place in places])
    has_sign = np.abs(signs) == 1  # neither zero nor NaN
    places = places[has_sign]
    signs = signs[has_sign]
    changes = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    return np.array([optimize.brentq(function, places[i], places[i + 1], xtol=tolerance) for i in changes])


def pilot_draws(uncertainty: Uncertainty, count: int, spread: float = 1.0) -> np.ndarray:
    """The estimates and then `count` normal draws of them, shape (columns, 1 + count).

    They only help to choose places, so they do not follow the user's seed.
    """
    estimates = uncertainty.estimates
    normals = np.random.default_rng(0).standard_normal((estimates.root.shape[-1], count))
    deviations = np.c_[np.zeros(len(estimates.values)), spread * estimates.root @ normals]
    return estimates.values[:, None] + deviations
