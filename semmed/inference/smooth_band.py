"""The band of an effect that is smooth along its moderator, but no polynomial."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from semmed.effects.effect import Effect, applied
from semmed.effects.jet import Jet, Number
from semmed.inference.band import Band, pilot_draws
from semmed.inference.uncertainty import Uncertainty

_NODE_COUNTS = (9, 17, 33, 65)
_MOST_KEPT = 12


def _fingerprint(columns: tuple[Number, ...]) -> bytes:
    """Tells sets of draws apart by their size and each column's first and last value, or gradient."""
    arrays = [column.gradient if isinstance(column, Jet) else column for column in columns]
    ends = np.ravel([np.ravel(array)[[0, -1]] for array in arrays])
    first = columns[0]
    size = np.size(first.value if isinstance(first, Jet) else first)
    return np.r_[ends, size, isinstance(first, Jet)].tobytes()


class _Interpolant:
    """An effect along a moderator, interpolated from its values at `count` Chebyshev nodes.

    Those values are costly, so they are kept for each of the first few sets of draws.
    """

    def __init__(self, effect: Callable[[float], Effect], span: tuple[float, float], count: int) -> None:
        nodes = chebyshev.chebpts2(count)
        self.span = span
        self.at_nodes = [effect(value) for value in np.interp(nodes, (-1, 1), span)]
        self.support = sorted({column for at_node in self.at_nodes for column in at_node.support})
        self.to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        self._kept: dict[bytes, np.ndarray | list[Number]] = {}

    def _values_at_nodes(self, columns: tuple[Number, ...]) -> np.ndarray | list[Number]:
        """An array (nodes, draws...), or a Jet for each node."""
        key = _fingerprint(columns)
        if key in self._kept:
            return self._kept[key]
        by_column = dict(zip(self.support, columns, strict=True))
        each = [at_node(by_column) for at_node in self.at_nodes]
        values = each if isinstance(columns[0], Jet) else np.array(each)
        if len(self._kept) < _MOST_KEPT:
            self._kept[key] = values
        return values

    def __call__(self, value: float) -> Effect:
        place = (2 * value - sum(self.span)) / (self.span[1] - self.span[0])  # from -1 to 1
        (weights,) = chebyshev.chebvander(place, len(self.at_nodes) - 1) @ self.to_coefficients

        def interpolated(*columns: Number) -> Number:
            values = self._values_at_nodes(columns)
            if isinstance(values, list):
                return sum(jet * weight for jet, weight in zip(values, weights, strict=True))
            return weights @ values

        return applied(interpolated, *(Effect({column: 1.0}) for column in self.support))


def _interpolated(
    effect: Callable[[float], Effect], uncertainty: Uncertainty, span: tuple[float, float]
) -> Callable[[float], Effect]:
    """The effect by as few nodes as match it at the estimates and at some distant draws; or else itself."""
    pilot = pilot_draws(uncertainty, 8, spread=1.5)
    for count in _NODE_COUNTS:
        interpolant = _Interpolant(effect, span, count)
        if not interpolant.support:
            break
        values = np.array([at_node(pilot) for at_node in interpolant.at_nodes])  # (nodes, draws)
        values = values[:, np.isfinite(values).all(axis=0)]
        if not values.size:
            continue
        last_coefficients = np.abs(interpolant.to_coefficients @ values)[-2:]
        # Against the smallest spread, as an effect can all but vanish at one end.
        if last_coefficients.max() < 1e-4 * values.std(axis=1).min():
            return interpolant
    return effect


class SmoothBand(Band):
    """The band of an effect that is smooth along its moderator, but no polynomial.

    It searches the observed range alone. A ratio is searched as its logarithm, and shown as itself.
    """

    def __init__(
        self,
        effect: Callable[[float], Effect],
        uncertainty: Uncertainty,
        span: tuple[float, float],
        method: str,
        level: float,
        simultaneous: bool,
        observed: np.ndarray,
    ) -> None:
        super().__init__(
            _interpolated(effect, uncertainty, span), uncertainty, span, method, level, simultaneous
        )
        self.observed = observed  # the moderator's values
        self.is_ratio = effect(span[0]).is_logarithm

    @cached_property
    def places(self) -> np.ndarray:
        """The even grid, and more where the cases of a skewed moderator crowd."""
        return np.union1d(self.grid, np.quantile(self.observed, np.linspace(0, 1, 41)))

    @cached_property
    def boundaries(self) -> np.ndarray:
        if self.is_fixed:
            return np.empty(0)
        is_smooth = self.approach == "normal" or self.simultaneous
        return self._crossings(self.places, is_smooth, tolerance=1e-10)
