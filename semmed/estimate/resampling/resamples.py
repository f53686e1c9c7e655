"""The bootstrap and the jackknife: drawn on first need, then kept."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from semmed import limits
from semmed.errors import EstimationError, OptionError, warn
from semmed.estimate.resampling.weights import Bootstrap, Jackknife, Weights, jackknife_groups
from semmed.workers import chunk_sizes

if TYPE_CHECKING:
    from semmed.estimate.estimator import Estimator


class Resamples:
    """Draws have the columns of the Estimates along the first axis. NaN marks what one cannot estimate."""

    def __init__(self, estimator: "Estimator") -> None:
        self.estimator, self.settings, self.design = estimator, estimator.settings, estimator.sample.design
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    @property
    def available(self) -> bool:
        return self.settings.boot > 0 and self.estimator.supports("bootstrap")

    def _chunks(self, total: int) -> list[int]:
        self.estimator.require("bootstrap")
        if not self.settings.boot:
            raise OptionError("There are no resamples, because `boot` is 0. Use method='montecarlo'.")
        return chunk_sizes(total, self.estimator.chunk)

    def _refitted(self, batches: Sequence[Weights], title: str) -> tuple[np.ndarray, int]:
        estimator, total = self.estimator, sum(batch.size for batch in batches)
        estimator.prepare_refits()
        seconds = sum(map(estimator.seconds, batches))
        found, filled, inadmissible = np.empty((len(estimator.estimates.values), total)), 0, 0
        for refits in self.settings.workers.map(estimator.refit, [(b,) for b in batches], seconds, title):
            found[:, filled : filled + refits.columns.shape[1]] = refits.columns
            filled, inadmissible = filled + refits.columns.shape[1], inadmissible + refits.inadmissible
        return found[:, :filled], inadmissible

    @cached_property
    def bootstrap(self) -> np.ndarray:
        """Columns by the resamples that could be fitted."""
        boot, seed = self.settings.boot, self.settings.seed
        limits.STORED_DRAWS.check(boot * len(self.estimator.estimates.values))
        batches = [Bootstrap(self.design, seed, *task) for task in enumerate(self._chunks(boot))]
        draws, inadmissible = self._refitted(batches, "Resampling")
        if not draws.shape[1]:
            raise EstimationError(f"None of the {boot} resamples could be fitted. Use method='montecarlo'.")
        if failed := boot - draws.shape[1]:
            doubt = " So many failures make the intervals doubtful." if failed > 0.05 * boot else ""
            self.warn(
                f"{failed} of {boot} resamples could not be fitted ({self.estimator.why_refits_fail}) and "
                f"were left out.{doubt}"
            )
        if inadmissible:
            self.warn(
                f"{inadmissible} of {boot} resamples were inadmissible (a negative variance, or a "
                "correlation beyond 1). They were kept, since leaving them out would bias the intervals."
            )
        return draws

    @cached_property
    def jackknife(self) -> np.ndarray:
        self.estimator.require("bootstrap", "bca")
        group = jackknife_groups(self.design.n_units, self.settings.seed)
        count, step = int(group.max()) + 1, self.estimator.chunk
        batches = [Jackknife(self.design, group, i * step, n) for i, n in enumerate(self._chunks(count))]
        draws, _ = self._refitted(batches, "Jackknife")
        if failed := count - draws.shape[1]:
            self.warn(
                f"{failed} of {count} jackknife samples could not be fitted and were left out of the "
                "BCa interval."
            )
        return draws
