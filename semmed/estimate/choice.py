"""Which Estimator fits a model. This is the one place that knows them all.

The rarer ones are imported on first use, which keeps the first call short.
"""

from semmed import support
from semmed.data.sample import Sample
from semmed.estimate.blocks import parts_and_ties
from semmed.estimate.estimator import Estimator
from semmed.estimate.normal.batches import Batches, BatchResamples
from semmed.estimate.normal.estimator import NormalEstimator
from semmed.estimate.normal.joint import JointEstimator
from semmed.estimate.paired.batches import PairedBatches, PairedResamples
from semmed.estimate.paired.estimator import PairedEstimator
from semmed.estimate.pooling import Pooled, fitted_to_each
from semmed.estimate.separate import SeparateGroups
from semmed.estimate.settings import Settings
from semmed.model.groups import for_groups
from semmed.model.levels import TwoLevels
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model
from semmed.workers import single_threaded

__all__ = ["BatchResamples", "Batches", "PairedBatches", "PairedResamples", "estimator_for"]


def estimator_for(model: Model, sample: Sample, settings: Settings) -> Estimator:
    """Fit the model to a sample that has been read, with the Estimator that suits both."""
    if sample.design.is_survey:
        support.require(["survey"], settings.features)
    with single_threaded():
        model = for_groups(model, len(sample.groups) or 1, sample.categories)
        estimator = _pooled(model, sample, settings)
    estimator.follow_design()
    return estimator


def _pooled(model: Model, sample: Sample, settings: Settings) -> Estimator:
    """The fit to each imputation, pooled; or the plain fit, if there are none."""
    if sample.imputations:  # semmed's own too, when another model is fitted to them
        support.require(["pooled"], settings.features)
        pooled = Pooled(sample, fitted_to_each(model, sample, settings, _fitted))
    elif sample.missing == "impute":
        from semmed.estimate.imputation.estimator import Imputed

        support.require(["imputed"], settings.features)
        pooled = Imputed(model, sample, settings, _fitted)
    else:
        return _fitted(model, sample, settings)
    pooled.warn_if_too_few()
    return pooled


def _fitted(model: Model, sample: Sample, settings: Settings) -> Estimator:
    """The fit to one table."""
    if isinstance(model, TwoLevels):
        from semmed.estimate.twolevel.estimator import TwoLevelEstimator

        return TwoLevelEstimator(model, sample, settings)
    if paired_roles(model):
        return PairedEstimator(model, sample, settings)
    if model.multilevel:
        from semmed.estimate.mixed.estimator import MixedEstimator

        return MixedEstimator(model, sample, settings)
    if model.ordered:
        from semmed.estimate.ordinal.estimator import OrdinalEstimator

        return OrdinalEstimator(model, sample, settings)
    if model.integrates:
        from semmed.estimate.lms.estimator import LMSEstimator

        return LMSEstimator(model, sample, settings)
    if model.families:
        from semmed.estimate.glm.estimator import FamilyEstimator

        return FamilyEstimator(model, sample, settings, *parts_and_ties(model, sample))
    if not (sample.groups or model.constraints):
        return NormalEstimator(model, sample, settings)
    parts, ties = parts_and_ties(model, sample)
    if not (ties or model.constraints or settings.estimator == "mlr"):  # its test is of all groups together
        return SeparateGroups(model, sample, settings, parts, _fitted)
    return JointEstimator(model, sample, settings, parts, ties)
