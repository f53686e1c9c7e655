"""The pooled Estimator of semmed's own imputations, whose bootstrap resamples first and imputes after."""

from dataclasses import replace

import numpy as np

from semmed.data.imputations import with_imputations
from semmed.data.sample import Sample
from semmed.errors import SemmedError, holding_warnings
from semmed.estimate.estimator import Refits
from semmed.estimate.imputation.imputer import DRAWS_PER_RESAMPLE, Imputer
from semmed.estimate.pooling import Fitter, Pooled, fitted_to_each
from semmed.estimate.resampling.weights import Bootstrap, Weights
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

_CHUNK_CELLS = 1_000_000


class Imputed(Pooled):
    def __init__(self, model: Model, sample: Sample, settings: Settings, fitted: Fitter) -> None:
        self.imputer, self.fitted = Imputer(model, sample, settings), fitted
        sample = with_imputations(sample, self.imputer.imputations())
        super().__init__(sample, fitted_to_each(model, sample, settings, fitted), "imputed")
        rows = DRAWS_PER_RESAMPLE * sum(map(len, self.imputer.incomplete)) + sample.n
        # With a family, each resample's fit passes over the rows of its whole batch. So does WLSMV's, unless
        # all variables are ordered and the rows collapse into tables.
        is_mixed = bool(model.ordered) and set(model.observed) != set(model.ordered)
        most = 8 if model.families else 12 if is_mixed else 50
        self.chunk = int(np.clip(_CHUNK_CELLS // (rows * len(sample.columns)), 1, most))

    def seconds(self, weights: Weights) -> float:
        return self.imputer.seconds(weights.size)

    def refit(self, weights: Weights) -> Refits:
        assert isinstance(weights, Bootstrap)
        columns, group, given = self.imputer.resampled(weights)
        sample, before = self.sample.imputations[0], self.imputer.sample.centres
        stacked = replace(
            sample,
            n=len(group),
            columns={
                name: columns[name] + (before.get(name, 0.0) - sample.centres.get(name, 0.0))
                for name in sample.columns
            },
            stated_design=given.design,
            groups=tuple(
                replace(own, rows=np.flatnonzero(group == g)) for g, own in enumerate(sample.groups)
            ),
            rows=np.arange(len(group)),
        )
        try:
            with holding_warnings():
                estimator = self.fitted(self.model, stacked, replace(self.settings, se="ml"))
                estimator.prepare_refits()
                return estimator.refit(given)
        except SemmedError:
            return Refits(np.empty((len(self.estimates.values), 0)), np.zeros(weights.size, bool))

    def note(self) -> str:
        return f"{super().note()} Each imputation ends its own chain of {self.imputer.rounds} rounds."
