"""A Contrast: a weighted sum of counterfactual means on one scale. It is an Effect like any other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from semmed.effects.effect import Effect
from semmed.effects.estimand import RATIOS
from semmed.effects.integration.derivatives import expansion
from semmed.effects.integration.means import Mean
from semmed.effects.integration.shortcut import many_draws
from semmed.effects.jet import Jet
from semmed.families.records import Values

_LOGARITHMS: dict[str, Callable[[Values], np.ndarray]] = {"ratio": np.log, "odds_ratio": special.logit}
"""For each ratio scale, the function of a mean whose differences are the logarithms of those ratios."""

MEANS_FROM_RATIOS: dict[str, Callable[[Values], np.ndarray]] = {"ratio": np.exp, "odds_ratio": special.expit}
"""The inverses of those functions."""

_EXACT_CELLS = 250_000
_NEARBY_POINTS = 4
_ROUNDING = 1e-13

Terms = Sequence[tuple[float, Mean]]
"""Means, each with its weight."""


def _on_scale(scale: str, mean: Values) -> np.ndarray:
    return _LOGARITHMS[scale](mean) if scale in RATIOS else np.asarray(mean)


@dataclass(frozen=True, eq=False)
class _Sum:
    """The function of a Contrast. It takes its `columns` as numbers, as draws or as Jets."""

    terms: tuple[tuple[float, Mean], ...]
    scale: str
    columns: tuple[int, ...]

    def combined(self, averages: Sequence[Values]) -> np.ndarray:
        pairs = zip(self.terms, averages, strict=True)
        return np.sum([weight * _on_scale(self.scale, average) for (weight, _), average in pairs], axis=0)

    def _exactly(self, table: np.ndarray) -> np.ndarray:
        """The sum at each draw of a table of columns by draws, with no shortcut."""
        columns = dict(zip(self.columns, table, strict=True))
        return self.combined([mean(columns) for _, mean in self.terms])

    def __call__(self, *arguments: Values | Jet) -> Values | Jet:
        """The sum, from a value, draws or a Jet of each of the `columns`.

        Jets give its expansion by differences. Draws are worked out exactly, unless they are so many that
        a shortcut is tried.
        """
        if not self.terms:
            return np.float64(0.0)
        numbers = [argument for argument in arguments if not isinstance(argument, Jet)]
        if len(numbers) < len(arguments):
            return expansion(self._exactly, arguments)
        broadcast = np.array(np.broadcast_arrays(*numbers), float)
        table = broadcast.reshape(len(broadcast), -1)
        means = [mean for _, mean in self.terms]
        cells_per_draw = max(len(mean.rows) * mean.world.work for mean in means)
        if table.shape[1] * cells_per_draw <= _EXACT_CELLS:
            sums = self._exactly(table)
        else:
            sums = many_draws(means, self.combined, dict(zip(self.columns, table, strict=True)))
        return sums.reshape(broadcast.shape[1:])[()]


@dataclass(frozen=True, eq=False)
class Contrast(Effect):
    """An Effect that is a weighted sum of counterfactual means on one scale.

    On a ratio scale it is the ratio's logarithm, so a difference of two is a ratio of ratios.
    """

    @property
    def is_logarithm(self) -> bool:
        return self._sum.scale in RATIOS

    @property
    def means(self) -> list[Mean]:
        return [mean for _, mean in self._sum.terms]

    def combined(self, averages: Sequence[Values]) -> np.ndarray:
        """The effect, if its `means` had these values."""
        return self._sum.combined(averages)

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


def contrast(terms: Terms, scale: str) -> Contrast:
    """The Contrast of these weighted means. Equal means are merged, and a sum that always cancels is 0."""
    weights: dict[Mean, float] = {}
    for weight, mean in terms:
        weights[mean] = weights.get(mean, 0.0) + weight
    kept = tuple((weight, mean) for mean, weight in weights.items() if weight)
    if kept and _always_cancel(kept, scale):
        kept = ()
    sources = {column: mean.estimates for _, mean in kept for column in sorted(mean.world.columns)}
    arguments = tuple(
        Effect(offset=float(estimates.values[column].flat[0]))
        if estimates.is_fixed[column]
        else Effect({column: 1.0})
        for column, estimates in sources.items()
    )
    return Contrast(function=_Sum(kept, scale, tuple(sources)), arguments=arguments)


def compared(after: Mean, before: Mean, scale: str) -> Contrast:
    """The difference of two means, or the logarithm of their ratio or odds ratio."""
    return contrast([(1.0, after), (-1.0, before)], scale)


def _always_cancel(terms: Terms, scale: str) -> bool:
    """Whether the sum is zero at any estimates, so that all that it would show is rounding."""

    def cancel_at(values: Callable[[Mean], np.ndarray], share: float) -> bool:
        with np.errstate(all="ignore"):
            parts = np.array([weight * _on_scale(scale, values(mean)) for weight, mean in terms])
        size = np.abs(parts).sum(axis=0).max()
        if scale in RATIOS:  # a logarithm near zero is no more exact than its argument near 1
            size += sum(abs(weight) for weight, _ in terms)
        return bool(np.abs(parts.sum(axis=0)).max() <= share * size)

    if not cancel_at(lambda mean: mean.value, 1e-10):
        return False
    estimates = terms[0][1].estimates
    steps = np.random.default_rng(0).uniform(-1, 1, (estimates.root.shape[1], _NEARBY_POINTS))
    nearby = estimates.values[:, None] + estimates.root @ steps
    return cancel_at(lambda mean: mean({column: nearby[column] for column in mean.world.columns}), _ROUNDING)
