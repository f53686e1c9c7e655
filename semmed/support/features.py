"""The features that the table of support is about: the key of each, and what a message calls it.

An option has the key of its name, and one of its choices the key `name=choice`, unless its entry in the
table of options says otherwise.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A way of fitting. A fit has one or more, and all their refusals apply."""

    title: str
    fitted_by: str


METHODS = {
    "regression": Method("plain regressions", "semopy"),
    "ml": Method("maximum likelihood for a structural model", "semopy"),
    "constrained": Method("constraints", "semmed"),
    "groups": Method("several groups", "semopy"),
    "tied": Method("parameters that are equal across groups", "semmed"),
    "survey": Method("a survey design", "semopy"),
    "families": Method("`family`", "semmed"),
    "multilevel": Method("`multilevel`", "semmed"),
    "pooled": Method("ready-made imputations", "semopy"),
    "imputed": Method("`missing='impute'`", "semopy"),
    "twolevel": Method("two levels in syntax", "semmed"),
    "paired": Method("`repeated`", "semopy"),
    "wlsmv": Method("WLSMV", "semmed"),
    "lms": Method("LMS", "semmed"),
    "matrix": Method("a covariance matrix", "semopy"),
}

# These can be asked of any way of fitting, and a test holds each against each.
COMMON_FEATURES = {
    "products": "A product of variables",
    "latent": "A latent variable",
    "categorical": "The option `categorical`",
    "levels": "The option `levels`",
    "center": "The option `center`",
    "cluster": "The option `cluster`",
    "group": "The option `group`",
    "weights": "The option `weights`",
    "strata": "The option `strata`",
    "fiml": "The option `missing='fiml'`",
    "fixed_x": "The option `fixed_x=False`",
    "constraints": "A constraint with `==`",
    "mlr": "`estimator='mlr'`",
    "se=ols": "`se='ols'`",
    "se=hc0": "`se='hc0'`",
    "se=hc1": "`se='hc1'`",
    "se=hc2": "`se='hc2'`",
    "se=hc3": "`se='hc3'`",
    "engine=semopy": "`engine='semopy'`",
    "delta": "The delta method",
    "product": "The distribution of the product",
    "montecarlo": "The Monte Carlo method",
    "bootstrap": "The bootstrap",
    "bca": "The BCa bootstrap",
    "standardize": "The option `standardize`",
    "effects": "`indirect`, `direct` or `total`",
    "defined": "`defined`",
    "mediation_tests": "`mediation_tests` or `causal_steps`",
    "effect_sizes": "`effect_sizes`",
    "decomposition": "`decomposition`",
    "sensitivity": "`sensitivity`",
    "fit_indices": "`fit_indices`",
    "compare": "`compare`",
    "modification_indices": "`modification_indices`",
    "residuals": "`residuals`",
    "reliability": "`reliability`",
    "explain": "`explain`",
    "to_lavaan": "`to_lavaan`",
    "to_semopy": "`to_semopy`",
}

_OF_FITS = {
    "families": "The option `family`",
    "imputed": "The option `missing='impute'`",
    "imputations": "The option `imputations`",
    "auxiliary": "The option `auxiliary`",
    "imputed_by": "The option `imputed_by`",
    "listed": "A list of imputations as `data`",
    "missing=pairwise": "The option `missing='pairwise'`",
    "ordered": "The option `ordered`",
    "wlsmv": "WLSMV for `ordered` variables",
    "estimator=ml": "`estimator='ml'`",
    "estimator=lms": "`estimator='lms'`",
    "estimator=wlsmv": "`estimator='wlsmv'`",
    "se=ml": "`se='ml'`",
    "std_lv": "The option `std_lv`",
    "group_equal": "The option `group_equal`",
    "group_equal=residuals": "`group_equal='residuals'`",
    "group_partial": "The option `group_partial`",
    "serial": "The option `serial`",
    "several_mediators": "Two or more pairs in `m`",
    "centred_difference": "`center` for any column but the moderator",
    "decomposition_flag": "The flag `--decomposition` or `--controlled`",
}

_OF_QUESTIONS = {
    "boot=0": "`boot=0`",
    "standardize=xy": "`standardize='xy'`",
    "move_or_ratio": "`x0`, `x1` or a ratio as `scale`",
    "picked_path": "The option `through`",
    "invariance": "`invariance`",
    "e_values": "`e_values`",
    "outcome_with_family": "An outcome with a `family`",
    "scopes": "Separate slopes within and between clusters",
    "plot_of_slopes": "A plot of simple slopes",
    "plot_of_curves": "A plot of kind 'curves'",
    "plot_of_clusters": "A plot of kind 'clusters'",
}

_OF_MODELS = {
    "twolevel": "Syntax with `level:`",
    "multilevel": "A multilevel fit",
    "latent_product": "A latent product",
    "product_indicators": "Product indicators",
    "second_order_factor": "A second-order factor in a latent product",
    "unscaled_factor": "A factor that does not set its product's scale",
    "product_parameter": "A variance, covariance or mean of a product",
    "modelled_product": "A product of modelled variables",
    "response_variance": "The variance of an ordered variable",
    "threshold": "A threshold",
    "by_group": "The modifier `c()`",
}

_OF_READING = {
    "sep": "The option `sep`",
    "decimal": "The option `decimal`",
    "encoding": "The option `encoding`",
    "header": "The option `header`",
    "sheet": "The option `sheet`",
    "na_values": "The option `na_values`",
    "names": "The option `names`",
    "footer": "The option `footer`",
    "text_file": "A text file",
    "workbook": "A workbook",
    "r_file": "An R file",
    "labelled_file": "An SPSS, Stata or SAS file",
    "por_file": "A portable SPSS file",
    "parquet_file": "A parquet file",
    "frame": "A DataFrame",
    "matrix_frame": "A DataFrame as `cov`",
}

_OF_PLANS = {
    "stated": "`power` or `sample_size`",
    "pilot": "A pilot study",
    "unpaired_pilot": "A pilot that `semmed.repeated` has not fitted",
    "model": "The option `model`",
    "syntax": "A model in syntax",
    "other_model": "A `model` other than 0 or 5",
    "two_groups": "The option `two_groups`",
    "repeated": "The option `repeated`",
    "family": "The option `family`",
    "base_rate": "The option `base_rate`",
    "dispersion": "The option `dispersion`",
    "stated_values": "Stated values as `coefficients`",
    "ordered_family": "An ordered family",
    "ordered_outcome": "An ordered outcome",
    "variable_with_family": "A variable that has a family",
    "variable_without_family": "A variable that has no family",
    "family_without_dispersion": "A family that has no dispersion",
    "cluster_size": "The option `cluster_size`",
    "icc": "The option `icc`",
    "between": "The option `between`",
    "random": "The option `random`",
    "scope": "The option `scope`",
    "moderator": "The option `moderator`",
    "effect=index": "`effect='index'`",
    "effect=indirect": "`effect='indirect'`",
    "causal_steps": "`test='causal_steps'`",
    "test_of_slopes": "The joint test or the distribution of the product",
    "compound_effect": "An effect that is not a single product of slopes",
    "moderating_mediator": "The total effect through a mediator that also moderates",
    "mediator_product": "A product of mediators",
    "planned_total": "Power for the total effect or the causal steps",
}

FEATURES = COMMON_FEATURES | _OF_FITS | _OF_QUESTIONS | _OF_MODELS | _OF_READING | _OF_PLANS
"""Each feature as the subject of a sentence."""


def title_of(feature: str) -> str:
    """A feature as the object of a sentence, after "with" or "needs"."""
    if feature in METHODS:
        return METHODS[feature].title
    name = FEATURES[feature].removeprefix("The option ")
    return name[0].lower() + name[1:]
