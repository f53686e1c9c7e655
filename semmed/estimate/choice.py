"""Which Estimator fits a model. This is the one place that knows them all."""

from semmed.data.sample import Sample
from semmed.estimate.blocks import Part
from semmed.estimate.estimator import Estimator, Settings, parameter_table
from semmed.estimate.normal.batches import Batches, BatchResamples
from semmed.estimate.normal.estimator import NormalEstimator
from semmed.estimate.normal.joint import JointEstimator
from semmed.model.parameters import Model
from semmed.workers import single_threaded

__all__ = ["BatchResamples", "Batches", "estimator_for"]


def estimator_for(model: Model, sample: Sample, settings: Settings) -> Estimator:
    with single_threaded():
        if model.constraints:
            return JointEstimator(
                model, sample, settings, [Part(model, parameter_table(model, sample), sample)]
            )
        return NormalEstimator(model, sample, settings)
