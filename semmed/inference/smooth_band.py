"""The band of an effect that is smooth along its moderator, but no polynomial."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from semmed.effects.effect import Effect, applied
from semmed.effects.jet import Jet
from semmed.inference.regions import Band
from semmed.inference.uncertainty import Uncertainty

_NODES = (9, 17, 33, 65)
_KEPT = 12


class _Interpolated:
    """The effect from its values at Chebyshev nodes. Those are costly, so each set of draws keeps its own."""

    def __init__(self, nodes: np.ndarray, effects: list[Effect], span: tuple[float, float]) -> None:
        self.effects, self.span = effects, span
        self.support = sorted({column for effect in effects for column in effect.support})
        self.to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        self._tables: dict[bytes, Any] = {}

    def table(self, *columns: Any) -> Any:
        first = np.ravel([np.ravel(getattr(c, "gradient", c))[[0, -1]] for c in columns])
        key = np.r_[first, np.size(getattr(columns[0], "value", columns[0])), isinstance(columns[0], Jet)]
        if (found := self._tables.get(key.tobytes())) is None:
            given = dict(zip(self.support, columns, strict=True))
            found = [effect(given) for effect in self.effects]
            found = found if isinstance(columns[0], Jet) else np.array(found)
            if len(self._tables) < _KEPT:
                self._tables[key.tobytes()] = found
        return found

    def __call__(self, value: float) -> Effect:
        place = (2 * value - sum(self.span)) / (self.span[1] - self.span[0])
        (weights,) = chebyshev.chebvander(place, len(self.effects) - 1) @ self.to_coefficients

        def function(*columns: Any) -> Any:
            table = self.table(*columns)
            if isinstance(table, list):
                return sum(jet * weight for jet, weight in zip(table, weights, strict=True))
            return weights @ table

        return applied(function, *(Effect({column: 1.0}) for column in self.support))


def _interpolated(
    effect: Callable[[float], Effect], uncertainty: Uncertainty, span: tuple[float, float]
) -> Callable[[float], Effect]:
    """With as few nodes as match the effect at the estimates, and at some distant draws of them."""
    estimates = uncertainty.estimates
    noise = np.random.default_rng(0).standard_normal((estimates.root.shape[-1], 8))
    pilot = estimates.values[:, None] + np.c_[np.zeros(len(estimates.values)), 1.5 * estimates.root @ noise]
    for count in _NODES:
        nodes = chebyshev.chebpts2(count)
        found = _Interpolated(nodes, [effect(v) for v in np.interp(nodes, (-1, 1), span)], span)
        if not found.support:
            break
        values = np.array([own(pilot) for own in found.effects])
        values = values[:, np.isfinite(values).all(axis=0)]
        # Against the smallest spread, as an effect can all but vanish at one end.
        if values.size and np.abs(found.to_coefficients @ values)[-2:].max() < 1e-4 * values.std(1).min():
            return found
    return effect


class SmoothBand(Band):
    """It searches the observed range alone. A ratio is searched as its logarithm, and shown as itself."""

    def __init__(
        self, effect: Callable[[float], Effect], uncertainty: Uncertainty, cases: np.ndarray, **options: Any
    ) -> None:
        span = options["span"]
        super().__init__(_interpolated(effect, uncertainty, span), uncertainty, degree=0, **options)
        self.cases, self.is_ratio = cases, effect(span[0]).is_logarithm

    @cached_property
    def places(self) -> np.ndarray:
        """The even grid, and more where the cases of a skewed moderator crowd."""
        return np.union1d(self.grid, np.quantile(self.cases, np.linspace(0, 1, 41)))

    @cached_property
    def boundaries(self) -> np.ndarray:
        if self.is_fixed:
            return np.empty(0)
        found, tolerance = [], 1e-10 * (self.span[1] - self.span[0])
        for side in (1, 2):
            is_smooth = self.family == "normal" or self.simultaneous
            places = np.union1d(self.places, self._dips(self.places, side) if is_smooth else [])

            def limit(value: float, side: int = side) -> float:
                return self.at(value)[side]

            found.append(self._between(limit, places, list(map(limit, places)), tolerance))
        return np.unique(np.concatenate(found))

    @property
    def searched(self) -> tuple[float, float]:
        return self.span
