"""A Contrast: a weighted sum of counterfactual means on one scale. It is an Effect like any other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from semmed.effects.effect import Effect
from semmed.effects.integration.derivatives import expansion
from semmed.effects.integration.means import Mean
from semmed.effects.integration.shortcut import many_draws
from semmed.effects.jet import Jet

RATIOS: dict[str, Callable[[Any], Any]] = {"ratio": np.log, "odds_ratio": special.logit}
_EXACT_CELLS = 250_000
_NEARBY_POINTS = 4
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class _Sum:
    """The function of a Contrast. It takes its `columns` as numbers, as draws or as Jets."""

    terms: tuple[tuple[float, Mean], ...]
    scale: str
    columns: tuple[int, ...]

    def _combined(self, averages: Sequence[np.ndarray]) -> np.ndarray:
        scaled = map(RATIOS[self.scale], averages) if self.scale in RATIOS else averages
        return np.sum([weight * own for (weight, _), own in zip(self.terms, scaled, strict=True)], axis=0)

    def _exactly(self, table: np.ndarray) -> np.ndarray:
        columns = dict(zip(self.columns, table, strict=True))
        return self._combined([mean(columns) for _, mean in self.terms])

    def __call__(self, *arguments: Any) -> Any:
        if not self.terms:
            return np.float64(0.0)
        if any(isinstance(argument, Jet) for argument in arguments):
            return expansion(self._exactly, arguments)
        table, means = np.array(np.broadcast_arrays(*arguments), float), [mean for _, mean in self.terms]
        flat = table.reshape(len(table), -1)
        if flat.shape[1] * max(len(mean.rows) * mean.world.work for mean in means) <= _EXACT_CELLS:
            found = self._exactly(flat)
        else:
            found = many_draws(means, self._combined, dict(zip(self.columns, flat, strict=True)))
        return found.reshape(table.shape[1:])[()]


@dataclass(frozen=True, eq=False)
class Contrast(Effect):
    """On a ratio scale it is the logarithm, so a difference of two is a ratio of ratios."""

    @property
    def is_logarithm(self) -> bool:
        return self._sum.scale in RATIOS

    @property
    def means(self) -> list[Mean]:
        return [mean for _, mean in self._sum.terms]

    def combined(self, averages: Sequence[Any]) -> Any:
        """The effect, if its `means` had these values."""
        return self._sum._combined(averages)

    @property
    def _sum(self) -> _Sum:
        assert isinstance(self.function, _Sum)
        return self.function

    # Sums stay one Contrast: equal means cancel, and a shortcut is judged by its error in the result.
    def __add__(self, other: Effect | float) -> Effect:
        if isinstance(other, Contrast) and other._sum.scale == self._sum.scale:
            return contrast(self._sum.terms + other._sum.terms, self._sum.scale)
        return super().__add__(other)

    def __mul__(self, other: Effect | float) -> Effect:
        if isinstance(other, Effect):
            return super().__mul__(other)
        return contrast([(weight * other, mean) for weight, mean in self._sum.terms], self._sum.scale)

    __radd__ = __add__
    __rmul__ = __mul__


def _cancel(terms: Sequence[tuple[float, Mean]], scale: str) -> bool:
    """Whether the sum is zero at any estimates, so that all that it would show is rounding."""

    def cancel_at(values: Callable[[Mean], np.ndarray], share: float) -> bool:
        with np.errstate(all="ignore"):
            scaled = RATIOS.get(scale, np.asarray)
            parts = np.array([weight * scaled(values(mean)) for weight, mean in terms])
        # A logarithm near zero is no more exact than its argument near 1.
        size = np.abs(parts).sum(axis=0).max() + (scale in RATIOS) * sum(abs(weight) for weight, _ in terms)
        return bool(np.abs(parts.sum(axis=0)).max() <= share * size)

    if not terms or not cancel_at(lambda mean: mean.value, 1e-10):
        return False
    estimates = terms[0][1].estimates
    steps = np.random.default_rng(0).uniform(-1, 1, (estimates.root.shape[1], _NEARBY_POINTS))
    nearby = estimates.values[:, None] + estimates.root @ steps
    return cancel_at(lambda mean: mean({column: nearby[column] for column in mean.world.columns}), _ROUNDING)


def contrast(terms: Sequence[tuple[float, Mean]], scale: str) -> Contrast:
    weights: dict[Mean, float] = {}
    for weight, mean in terms:
        weights[mean] = weights.get(mean, 0.0) + weight
    kept = tuple((weight, mean) for mean, weight in weights.items() if weight)
    kept = () if _cancel(kept, scale) else kept
    sources = {column: mean.estimates for _, mean in kept for column in sorted(mean.world.columns)}
    arguments = tuple(
        Effect(offset=float(own.values[c].flat[0])) if own.is_fixed[c] else Effect({c: 1.0})
        for c, own in sources.items()
    )
    return Contrast(function=_Sum(kept, scale, tuple(sources)), arguments=arguments)
