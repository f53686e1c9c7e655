"""The sampling uncertainty of the estimates: their covariance, resamples and Monte Carlo draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import OptionError
from semmed.estimate.estimates import Estimates
from semmed.workers import Stream, chunk_sizes, generator

MONTE_CARLO_DRAWS = 100_000
_BLOCK_CELLS = 3_000_000


class Resampled(Protocol):
    """Draws have the columns of the Estimates along the first axis, and resamples along the last."""

    @property
    def available(self) -> bool: ...

    @property
    def bootstrap(self) -> Any: ...

    @property
    def jackknife(self) -> Any: ...


@dataclass
class Uncertainty:
    estimates: Estimates
    resamples: Resampled | None = None
    seed: int = 0
    draws: int = MONTE_CARLO_DRAWS
    prefers_bootstrap: bool = True
    require: Callable[[str], None] = lambda _: None  # refuses a feature that the estimator lacks
    _kept: tuple[list[int], list[dict[int, np.ndarray]]] = field(default_factory=lambda: ([], []), repr=False)

    @property
    def default_method(self) -> str:
        return (
            "percentile"
            if self.prefers_bootstrap and self.resamples and self.resamples.available
            else "montecarlo"
        )

    @property
    def resampled(self) -> Resampled:
        if self.resamples is None:
            raise OptionError(
                "The bootstrap needs rows of data. Use method='product' or method='montecarlo'."
            )
        return self.resamples

    def simulate(self, effect: Effect) -> np.ndarray:
        """The effect over normal draws of the estimates. Effects on the same columns get the same draws."""
        if not effect.support:
            return np.full(self.draws, effect(self.estimates.values))
        blocks: list | Iterator = (
            self._kept[1] if self._kept[0] == effect.support else self._normal_columns(effect)
        )
        if len(effect.support) * self.draws * self.estimates.values[0].size <= _BLOCK_CELLS:
            self._kept = effect.support, (blocks := list(blocks))
        return np.concatenate([effect(block) for block in blocks], axis=-1)

    def _normal_columns(self, effect: Effect) -> Iterator[dict[int, np.ndarray]]:
        root = np.moveaxis(np.array(list(effect.root(self.estimates).values())), 1, -1)
        centre = self.estimates.values[effect.support, ..., None]
        rng = generator(self.seed, Stream.MONTE_CARLO)
        for size in chunk_sizes(self.draws, _BLOCK_CELLS // centre.size + 1):
            noise = rng.standard_normal((*root.shape[1:], size))
            yield dict(
                zip(
                    effect.support, centre + np.moveaxis(np.moveaxis(root, 0, -2) @ noise, -2, 0), strict=True
                )
            )
