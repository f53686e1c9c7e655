"""One group or level of a fit, seen as a fit by itself. All blocks share the estimates and the resamples."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semmed.estimate.clustering import Clustering
from semmed.estimate.estimator import Estimator, Refits
from semmed.estimate.resampling.weights import Weights
from semmed.model.parameters import Model, Parameter


class BlockView(Estimator):
    """Block number `place` of the `whole` fit. Its index names that block's columns; nothing is refitted."""

    def __init__(self, whole: Estimator, place: int) -> None:
        block = whole.blocks[place]
        super().__init__(block.model, block.sample, whole.settings)
        self.whole = whole
        self.place = place
        self.block = block
        self.partable = block.partable
        self.estimates = replace(whole.estimates, index=block.index)
        self.occasions = block.occasions
        self.resamples = whole.resamples
        self.methods = whole.methods
        self.engine = whole.engine
        self.described_by = whole.described_by
        self.prefers_bootstrap = whole.prefers_bootstrap
        self.models_clusters = whole.models_clusters

    def refit(self, weights: Weights) -> Refits:
        return self.whole.refit(weights)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self.whole.influence(rows)

    def fit_indices(self) -> pd.Series:
        return self.whole.fit_indices()

    def tied(self) -> list[Parameter]:
        shared = self.whole.blocks[self.place].shared(self.whole.blocks)
        return super().tied() + [p for p in shared if p.value is None]

    def note(self) -> str:
        return self.whole.note()

    def clustering(self) -> Clustering | None:
        return self.whole.clustering()

    def without_mediators(self, model: Model, block: int = 0) -> Estimator | None:
        return self.whole.without_mediators(model, self.place)

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return self.whole.implied_covariance(self.place)

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        return self.whole.modification_indices(self.place)

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return self.whole.residuals(self.place)
