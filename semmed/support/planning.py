"""What `power` and `sample_size` refuse."""

from semmed.errors import ModelError
from semmed.support.records import needs, refusals

_POPULATIONS = [
    *refusals(
        "latent",
        "stated",
        "Power is simulated for observed variables. Write the model with one variable for each, and state "
        "how well it is measured with `reliability`.",
        ModelError,
    ),
    *refusals("twolevel", "stated", "Use Models 0 to 5 with `cluster_size`."),
    *refusals(
        "multilevel twolevel",
        "pilot",
        "State its slopes, and the variances of the predictor and the residuals within clusters, as "
        "`coefficients`, as in {'a1': 0.4, 'x ~~ x': 2, 'm ~~ m': 1.3}: those left out are 1. Give as `icc` "
        "the share of each that lies between clusters, and take `cluster_size` and `random` from its "
        "summary.",
    ),
    *refusals(
        "latent",
        "pilot",
        "Power is simulated for observed variables. Fit the pilot to scale scores, and leave `reliability` "
        "out: its slopes then hold the measurement error.",
        ModelError,
    ),
    *refusals(
        "ordered", "pilot", "Fit its variables as linear or, if they are binary, with `family`.", ModelError
    ),
    *refusals(
        "group",
        "pilot",
        "Power is simulated for one group. Fit the pilot to one group's rows, or to all.",
        ModelError,
    ),
    *refusals("model two_groups", "pilot", "A pilot brings its own model and predictor. Leave it out."),
    *refusals("family base_rate dispersion", "pilot", "A pilot brings its own families. Leave it out."),
]

_FAMILIES = [
    *refusals(
        "causal_steps product",
        "family",
        "It needs linear equations. Use test='joint', 'montecarlo' or 'percentile'.",
    ),
    *refusals(
        "ordered_outcome",
        "stated",
        "Power is for one effect, but such an outcome has one for each category. Plan with it as linear, or "
        "as binary.",
    ),
    *refusals("ordered_family", "stated_values", "Plan for a linear or a binary variable instead."),
    *refusals(
        "reliability",
        "variable_with_family",
        "It adds normal measurement error, which such a variable cannot have. Leave that variable out.",
    ),
    *refusals("base_rate dispersion", "variable_without_family", "Give it one with `family`."),
    *refusals("dispersion", "family_without_dispersion", "Leave that variable out, or change its family."),
]

_TWO_CONDITIONS = [
    *refusals("family base_rate dispersion two_groups cluster_size", "repeated", "Leave one of the two out."),
    *refusals("unpaired_pilot", "repeated", "Fit the pilot with `semmed.repeated`, or leave the option out."),
    *refusals(
        "other_model",
        "repeated",
        "Give 0, or 5 for a moderator w of every arrow. For several mediators, give a pilot study fitted by "
        "`semmed.repeated`.",
    ),
]

_CLUSTERS = [
    *refusals("pilot syntax", "cluster_size", "State the coefficients of one of Models 0 to 5."),
    *refusals(
        "family reliability",
        "cluster_size",
        "It is not simulated in clusters, and without it the power is too high. To see by how much, run "
        "`power` without clusters, with and without it.",
    ),
    *refusals(
        "bootstrap causal_steps",
        "cluster_size",
        "It is not simulated in clusters. Give test='montecarlo', the default method of `multilevel`.",
    ),
    *refusals(
        "moderating_mediator",
        "cluster_size",
        "It is not simulated in clusters. Plan for the indirect or the direct effect.",
    ),
]

_EFFECTS = [
    *refusals(
        "test_of_slopes",
        "compound_effect",
        "It needs a single product, which a sum or a path with two random slopes is not. Use 'montecarlo' "
        "or, without clusters, 'percentile'.",
    ),
    *refusals(
        "planned_total",
        "mediator_product",
        "That makes the total depend on variances, which are not simulated. Plan for an indirect path, with "
        "another test.",
        ModelError,
    ),
]

REFUSALS = [*_POPULATIONS, *_FAMILIES, *_TWO_CONDITIONS, *_CLUSTERS, *_EFFECTS]

NEEDS = [
    *needs("icc between random scope", "cluster_size", "It is about clusters. Give their size."),
    *needs("moderator", "effect=index", "For a conditional effect, give `at`."),
    *needs(
        "causal_steps",
        "effect=indirect",
        "The causal steps test one indirect path. Choose that, or another test.",
    ),
]
