"""From what the user asked for to a fitted Estimator: the options that change the model, and the checks."""

from dataclasses import replace

import numpy as np

from semmed import limits, support
from semmed.data import levels
from semmed.data.gaps import warn_of_unmeasured_levels
from semmed.data.sample import Sample
from semmed.data.sources import Source, sample_of
from semmed.errors import quoted, warn
from semmed.estimate.choice import estimator_for
from semmed.estimate.estimator import Estimator
from semmed.estimate.settings import Settings
from semmed.model.checks import warn_of_missing_lower_terms
from semmed.model.defaults import with_unit_variances
from semmed.model.families import with_families
from semmed.model.features import design_of, features_of
from semmed.model.groups import with_equalities
from semmed.model.integration import for_integration
from semmed.model.ordered import given_observed_causes, observed_causes, with_ordered
from semmed.model.origins import warn_of_fixed_lower_slopes, warn_of_restricted_lower_terms
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model, term_name
from semmed.model.unrelated_causes import warn_of_unrelated_causes
from semmed.options.fitting import Options
from semmed.workers import Workers, fixed_seed

_MOST_SKEWNESS = 0.5


def settled(options: Options) -> Options:
    """The options with a seed that repeats the run, and with `levels` checked and as lists."""
    seed = fixed_seed(options.seed)
    options = replace(options, seed=seed, given={**options.given, "seed": seed})
    if options.levels is None:
        return options
    orders = levels.checked(options.levels)
    return replace(options, levels=orders, given={**options.given, "levels": orders})


def estimator_of(model: Model, source: Source, options: Options, usual_se: str) -> Estimator:
    """Fit a model with `settled` options. `usual_se` is the default where they leave a choice."""
    # A clash among the options comes before any complaint about the variables that they name.
    asked = [*design_of(model), *source.features, *options.features]
    support.require(asked, asked)
    model = _with_estimation(model, source, options)
    latent_products = [term_name(term) for term in model.products if model.is_latent(term)]
    if latent_products:
        support.require(asked, ["latent_product"], named=quoted(latent_products))
    support.check([*asked, *features_of(model)])
    model = _with_restrictions(model, options)
    settings = _settings(model, options, usual_se)
    warn_of_missing_lower_terms(model)

    sample = sample_of(model, source, options)
    if _needs_conditioning(model, sample):
        model = given_observed_causes(model)
        if options.missing == "pairwise":  # a row must now have its predictors
            sample = sample_of(model, source, options)
    warn_of_unmeasured_levels(model, sample)

    estimator = estimator_for(model, sample, settings)
    _warn_of_origins(estimator)
    if not paired_roles(model):  # no syntax could name its differences
        warn_of_unrelated_causes(estimator.partable, sample.categories)
    return estimator


def _with_estimation(model: Model, source: Source, options: Options) -> Model:
    """The model with the options that decide its estimator."""
    model = replace(with_families(model, options.family), fixed_x=options.fixed_x)
    if "wlsmv" in [*options.features, *features_of(model)]:
        return with_ordered(model, options.ordered, source.ordered_columns)
    return for_integration(model) if options.estimator == "lms" else model


def _with_restrictions(model: Model, options: Options) -> Model:
    """The model with the options that fix parameters, or hold them equal."""
    if options.std_lv:
        model = with_unit_variances(model)
    if options.group_partial and not options.group_equal:
        warn("`group_partial` lists exceptions to `group_equal`, so it does nothing without that.")
    return with_equalities(model, options.group_equal, options.group_partial)


def _settings(model: Model, options: Options, usual_se: str) -> Settings:
    """What the Estimator needs of the options, with the estimator and the standard errors decided."""
    if model.ordered:
        estimator = "wlsmv"
    elif model.integrates:  # without a latent product, "lms" is plain maximum likelihood
        estimator = "lms"
    else:
        estimator = "mlr" if options.estimator == "mlr" else "ml"
    return Settings(
        estimator=estimator,
        se=options.se or _default_se(model, options, usual_se),
        boot=options.boot,
        seed=fixed_seed(options.seed),
        engine=options.engine,
        imputations=options.imputations,
        workers=Workers(options.n_jobs, options.progress),
    )


def _default_se(model: Model, options: Options, usual_se: str) -> str:
    if options.estimator == "mlr":
        return "hc0"
    is_survey = "weights" in options.given or "strata" in options.given
    needs_likelihood = "fiml" in options.missing or model.ordered or model.group_equal or is_survey
    return "ml" if needs_likelihood else usual_se


def _needs_conditioning(model: Model, sample: Sample) -> bool:
    """Whether a numbered model lets a latent cause covary with observed ones that cannot pass for normal."""
    has_latent_cause = any(not model.is_endogenous((name,)) for name in model.indicators)
    if not (model.ordered and model.roles and has_latent_cause):
        return False
    return any(
        not sample.kind(name).has_range or _is_far_from_normal(sample.observed(name))
        for name in observed_causes(model)
    )


def _is_far_from_normal(values: np.ndarray) -> bool:
    is_coarse = len(np.unique(values)) <= limits.ORDERED_LEVELS.most
    skewness = np.mean((values - values.mean()) ** 3) / values.std() ** 3
    return is_coarse or abs(skewness) > _MOST_SKEWNESS


def _warn_of_origins(estimator: Estimator) -> None:
    """Warn of restrictions whose meaning depends on where a variable is zero."""
    clustering = estimator.clustering()
    if clustering:
        warn_of_fixed_lower_slopes(clustering.random)
    if estimator.models_clusters:
        return
    sample = estimator.sample
    # For each column, the words that say where it is zero.
    origins = {name: f"where '{name}' is {sample.in_own_units(name, 0.0):g}" for name in sample.columns}
    recoded = {name: f"at the mean of '{name}', which is centred" for name in sample.centres}
    for category in sample.categories.values():
        recoded |= dict.fromkeys(category.indicators, f"where the codes of '{category.name}' are all 0")
    if sample.groups and estimator.blocks:
        tables = [(block.model, block.partable.reported) for block in estimator.blocks]
    else:
        tables = [(estimator.model, estimator.partable.reported)]
    warn_of_restricted_lower_terms(tables, origins | recoded, recoded)
