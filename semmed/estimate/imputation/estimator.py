"""The pooled Estimator of semmed's own imputations, whose bootstrap resamples first and imputes after."""

from dataclasses import replace

import numpy as np

from semmed.data.design import Design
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


def _largest_batch(model: Model) -> int:
    """With a family, each resample's fit passes over the rows of its whole batch, so batches stay small.

    So does WLSMV's, unless all variables are ordered and the rows collapse into tables.
    """
    if model.families:
        return 8
    if model.ordered and set(model.observed) != set(model.ordered):
        return 12
    return 50


class Imputed(Pooled):
    def __init__(self, model: Model, sample: Sample, settings: Settings, fitted: Fitter) -> None:
        self.imputer = Imputer(model, sample, settings)
        self.fitted = fitted
        sample = with_imputations(sample, self.imputer.imputations())
        super().__init__(sample, fitted_to_each(model, sample, settings, fitted), "imputed")
        rows = DRAWS_PER_RESAMPLE * sum(map(len, self.imputer.incomplete)) + sample.n
        self.chunk = int(np.clip(_CHUNK_CELLS // (rows * len(sample.columns)), 1, _largest_batch(model)))

    def seconds(self, weights: Weights) -> float:
        return self.imputer.seconds(weights.size)

    def refit(self, weights: Weights) -> Refits:
        assert isinstance(weights, Bootstrap)
        columns, groups, given = self.imputer.resampled(weights)
        stacked = self._stacked(columns, groups, given.design)
        try:
            with holding_warnings():
                estimator = self.fitted(self.model, stacked, replace(self.settings, se="ml"))
                estimator.prepare_refits()
                return estimator.refit(given)
        except SemmedError:
            return Refits(np.empty((len(self.estimates.values), 0)), np.zeros(weights.size, bool))

    def _stacked(self, columns: dict[str, np.ndarray], groups: np.ndarray, design: Design) -> Sample:
        """The rows of a batch as one Sample, centred as the imputations are."""
        sample = self.sample.imputations[0]
        before = self.imputer.sample.centres
        shifts = {name: before.get(name, 0.0) - sample.centres.get(name, 0.0) for name in sample.columns}
        return replace(
            sample,
            n=len(groups),
            columns={name: columns[name] + shift for name, shift in shifts.items()},
            stated_design=design,
            groups=tuple(
                replace(group, rows=np.flatnonzero(groups == place))
                for place, group in enumerate(sample.groups)
            ),
            rows=np.arange(len(groups)),
        )

    def note(self) -> str:
        return f"{super().note()} Each imputation ends its own chain of {self.imputer.rounds} rounds."
