"""The bootstrap and the jackknife: drawn on first need, then kept."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from semmed import limits, support
from semmed.data.sample import Sample
from semmed.errors import EstimationError, warn
from semmed.estimate.estimates import Estimates
from semmed.estimate.resampling.weights import Bootstrap, Jackknife, Weights, jackknife_groups
from semmed.estimate.settings import Settings
from semmed.workers import chunk_sizes


class Refittable(Protocol):
    """What resampling needs of an Estimator."""

    sample: Sample
    settings: Settings
    estimates: Estimates
    chunk: int
    why_refits_fail: str

    def supports(self, feature: str) -> bool: ...

    def require(self, *features: str) -> None: ...

    def prepare_refits(self) -> None: ...

    def seconds(self, weights: Weights) -> float: ...

    def refit(self, weights: Weights) -> tuple[np.ndarray, np.ndarray, int]:
        """Columns by the fitted samples, which samples those are, and how many are inadmissible."""


class Resamples:
    """Draws have the columns of the Estimates along the first axis. NaN marks what one cannot estimate."""

    def __init__(self, estimator: Refittable) -> None:
        self.estimator = estimator
        self.settings = estimator.settings
        self.design = estimator.sample.design
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    @property
    def available(self) -> bool:
        return self.settings.boot > 0 and self.estimator.supports("bootstrap")

    @cached_property
    def bootstrap(self) -> np.ndarray:
        """Columns by the resamples that could be fitted."""
        boot = self.settings.boot
        limits.STORED_DRAWS.check(boot * len(self.estimator.estimates.values))
        batches = [
            Bootstrap(self.design, self.settings.seed, number, size)
            for number, size in enumerate(self._batch_sizes(boot))
        ]
        draws, inadmissible = self._refitted(batches, "Resampling")
        failed = boot - draws.shape[1]
        if failed == boot:
            raise EstimationError(f"None of the {boot} resamples could be fitted. Use method='montecarlo'.")
        if failed:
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
        """Columns by the samples that could be fitted, each of which lacks one group of units."""
        self.estimator.require("bootstrap", "bca")
        group_of_unit = jackknife_groups(self.design.n_units, self.settings.seed)
        n_groups = int(group_of_unit.max()) + 1
        batches = [
            Jackknife(self.design, group_of_unit, number * self.estimator.chunk, size)
            for number, size in enumerate(self._batch_sizes(n_groups))
        ]
        draws, _ = self._refitted(batches, "Jackknife")
        failed = n_groups - draws.shape[1]
        if failed:
            self.warn(
                f"{failed} of {n_groups} jackknife samples could not be fitted and were left out of the "
                "BCa interval."
            )
        return draws

    def _batch_sizes(self, total: int) -> list[int]:
        """Split `total` samples into the estimator's batches. It raises if this fit cannot be resampled."""
        self.estimator.require("bootstrap")
        if not self.settings.boot:
            raise support.error("bootstrap", beside="boot=0")
        return chunk_sizes(total, self.estimator.chunk)

    def _refitted(self, batches: Sequence[Weights], title: str) -> tuple[np.ndarray, int]:
        """Columns by the samples that could be fitted, and how many of those are inadmissible."""
        estimator = self.estimator
        estimator.prepare_refits()
        seconds = sum(map(estimator.seconds, batches))
        tasks = [(batch,) for batch in batches]
        draws = np.empty((len(estimator.estimates.values), sum(batch.size for batch in batches)))
        n_fitted = 0
        n_inadmissible = 0
        for columns, _, inadmissible in self.settings.workers.map(estimator.refit, tasks, seconds, title):
            draws[:, n_fitted : n_fitted + columns.shape[1]] = columns
            n_fitted += columns.shape[1]
            n_inadmissible += inadmissible
        return draws[:, :n_fitted], n_inadmissible
