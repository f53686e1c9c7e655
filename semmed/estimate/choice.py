"""Which Estimator fits a model. This is the one place that knows them all."""

from semmed.data.sample import Sample
from semmed.estimate.estimator import Estimator, Settings
from semmed.estimate.normal.batches import Batches, BatchResamples
from semmed.estimate.normal.estimator import NormalEstimator
from semmed.model.parameters import Model
from semmed.workers import single_threaded

__all__ = ["BatchResamples", "Batches", "estimator_for"]


def estimator_for(model: Model, sample: Sample, settings: Settings) -> Estimator:
    with single_threaded():
        return NormalEstimator(model, sample, settings)
