"""The sampling uncertainty of the estimates: their covariance, resamples and Monte Carlo draws."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import OptionError
from semmed.estimate.estimates import Estimates
from semmed.workers import Stream, chunk_sizes, generator

MONTE_CARLO_DRAWS = 100_000
_BATCH_CELLS = 3_000_000

Batch = dict[int, np.ndarray]
"""Some draws of each of some columns of the Estimates."""


class Resampled(Protocol):
    """Draws have the columns of the Estimates along the first axis, and resamples along the last.

    A power study keeps only the columns that it needs.
    """

    @property
    def bootstrap(self) -> np.ndarray | Batch: ...

    @property
    def jackknife(self) -> np.ndarray | Batch: ...


@dataclass
class Uncertainty:
    """What the interval methods draw on: the estimates' covariance, resamples, and Monte Carlo draws."""

    estimates: Estimates
    resamples: Resampled | None = None
    seed: int = 0
    draws: int = MONTE_CARLO_DRAWS
    default_method: str = "montecarlo"
    require: Callable[[str], None] = lambda _: None  # refuses a feature that the estimator lacks
    _last_draws: dict[tuple[int, ...], list[Batch]] = field(default_factory=dict, repr=False)

    @property
    def resampled(self) -> Resampled:
        if self.resamples is None:
            raise OptionError(
                "The bootstrap needs rows of data. Use method='product' or method='montecarlo'."
            )
        return self.resamples

    @property
    def n_resamples(self) -> int:
        """The number of resamples that could be fitted."""
        draws = self.resampled.bootstrap
        return (next(iter(draws.values())) if isinstance(draws, dict) else draws).shape[-1]

    def simulate(self, effect: Effect) -> np.ndarray:
        """The effect over normal draws of the estimates. Effects on the same columns get the same draws."""
        if not effect.support:
            return np.full(self.draws, effect(self.estimates.values))
        columns = tuple(effect.support)
        batches: Iterable[Batch] = self._last_draws.get(columns) or self._normal_draws(effect)
        # The rows of a table and the points of a band mostly have the same columns, so a small set is kept.
        if len(columns) * self.draws * self.estimates.values[0].size <= _BATCH_CELLS:
            batches = list(batches)
            self._last_draws = {columns: batches}
        return np.concatenate([effect(batch) for batch in batches], axis=-1)

    def _normal_draws(self, effect: Effect) -> Iterator[Batch]:
        """estimates + root · z for the effect's columns, with standard normal z, in bounded batches."""
        root = np.array(list(effect.root(self.estimates).values()))  # (columns, normals, samples...)
        root = np.moveaxis(root, (0, 1), (-2, -1))  # (samples..., columns, normals)
        means = self.estimates.values[effect.support, ..., None]  # (columns, samples..., 1)
        rng = generator(self.seed, Stream.MONTE_CARLO)
        for size in chunk_sizes(self.draws, _BATCH_CELLS // means.size + 1):
            normals = rng.standard_normal((*root.shape[:-2], root.shape[-1], size))
            draws = means + np.moveaxis(root @ normals, -2, 0)
            yield dict(zip(effect.support, draws, strict=True))
