"""Confidence bands along a moderator, and the Johnson-Neyman regions where they leave out zero."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import optimize, special

from semmed.effects.effect import Effect
from semmed.inference.evidence import Evidence
from semmed.inference.methods import METHODS, NormalTheory, critical_value, degrees_of_freedom, sampling

_SEARCH_STEPS = 101


class Band:
    """An effect as a function of one moderator, of known `degree`, observed over `span`."""

    def __init__(
        self,
        effect: Callable[[float], Effect],
        evidence: Evidence,
        *,
        span: tuple[float, float],
        degree: int,
        method: str,
        level: float,
        simultaneous: bool = False,
    ) -> None:
        self.effect, self.evidence, self.span, self.degree = effect, evidence, span, degree
        self.method, self.level, self.simultaneous = method, level, simultaneous
        self.family = METHODS[method].family
        self.grid = np.linspace(*span, _SEARCH_STEPS)

    @cached_property
    def critical(self) -> float:
        """The multiple of the standard error. A simultaneous one covers the whole span at once."""
        df = degrees_of_freedom(self.effect(self.span[0]), self.evidence.estimates)
        if not self.simultaneous:
            return critical_value(self.level, df)
        largest = np.float64(0.0)
        for effect in map(self.effect, self.grid):
            found = sampling(effect, self.evidence, self.method)
            draws = found.draws if hasattr(found, "draws") else self.evidence.simulate(effect)
            if found.se > 0:
                largest = np.fmax(largest, np.abs(draws - found.estimate) / found.se)
        z = float(np.quantile(largest, self.level))
        return z if np.isinf(df) or self.family == "bootstrap" else -special.stdtrit(df, special.ndtr(-z))

    def at(self, value: float) -> tuple[float, float, float]:
        """Estimate, lower and upper limit."""
        found = sampling(self.effect(value), self.evidence, self.method)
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
        return np.array([self.at(value) for value in self.grid]).T

    @cached_property
    def boundaries(self) -> np.ndarray:
        return self._roots() if self.family == "normal" else self._crossings()

    def _excess(self, value: float) -> float:
        found = sampling(self.effect(value), self.evidence, self.method)
        assert isinstance(found, NormalTheory)
        return float(found.estimate**2 - self.critical**2 * found.variance)

    def _roots(self) -> np.ndarray:
        """The excess is a polynomial, so a few points give it exactly. Each root is then polished."""
        if not self.degree:
            return np.empty(0)
        polynomial = Chebyshev.interpolate(np.vectorize(self._excess), 2 * self.degree, self.span)
        roots = polynomial.trim(1e-13 * np.abs(polynomial.coef).max()).roots()
        width = self.span[1] - self.span[0]
        guesses = np.unique(roots.real)
        if not len(guesses):
            return guesses
        reach = width + np.abs(guesses - self.span[0]).max()
        fences = [guesses[0] - reach, *(guesses[1:] + guesses[:-1]) / 2, guesses[-1] + reach]
        return self._between(self._excess, fences, [self._excess(fence) for fence in fences], 1e-13 * width)

    def _crossings(self) -> np.ndarray:
        tolerance = 1e-9 * (self.span[1] - self.span[0])
        found = [
            self._between(lambda value, i=i: self.at(value)[i], self.grid, self.curve[i], tolerance)  # type: ignore[misc]
            for i in (1, 2)
        ]
        return np.sort(np.concatenate(found))

    @staticmethod
    def _between(
        function: Callable[[float], float], places: object, values: object, tolerance: float
    ) -> np.ndarray:
        x, signs = np.asarray(places), np.sign(np.asarray(values))
        x, signs = x[signs != 0], signs[signs != 0]
        changes = np.flatnonzero(signs[1:] * signs[:-1] < 0)
        return np.array([optimize.brentq(function, x[i], x[i + 1], xtol=tolerance) for i in changes])

    def regions(self) -> list[tuple[float, float, int]]:
        """Where the effect is significant: lower and upper end, and its sign there."""
        ends = (-np.inf, np.inf) if self.family == "normal" else self.span
        width, found = self.span[1] - self.span[0], []
        for low, high in pairwise([ends[0], *self.boundaries, ends[1]]):
            bounded = np.isfinite(low) and np.isfinite(high)
            inside = (low + high) / 2 if bounded else np.clip(np.mean(self.span), low + width, high - width)
            _, lower, upper = self.at(float(inside))
            if sign := (lower > 0) - (upper < 0):
                found.append((float(low), float(high), sign))
        return found
