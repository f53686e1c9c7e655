"""What a question to a fit refuses, beyond what each way of fitting lacks."""

from semmed.errors import ModelError
from semmed.support.records import needs, refusals

REFUSALS = [
    *refusals("bootstrap", "boot=0", "There are no resamples. Use method='montecarlo'."),
    *refusals(
        "product",
        "compound_effect",
        "This one is a sum, a contrast, a ratio or standardized. Use method='montecarlo'.",
    ),
    *refusals(
        "effect_sizes",
        "delta product",
        "Effect sizes are far from normal. Use method 'percentile', 'bc', 'bca' or 'montecarlo'.",
    ),
    *refusals(
        "standardize=xy",
        "paired",
        "Every case is in both conditions, so the predictor has no SD. Use standardize='y', for effects in "
        "SDs of the outcome's difference.",
    ),
    *refusals(
        "invariance",
        "wlsmv",
        "With `ordered`, its steps are not nested. Fit the model with and without "
        "group_equal=['loadings', 'thresholds'], and use `compare`.",
        ModelError,
    ),
    *refusals(
        "plot_of_slopes",
        "scopes",
        "Over the cases, it would blend the two. Plot the 'band' of a moderated effect, or its "
        "'distribution'.",
        ModelError,
    ),
]

NEEDS = [
    *needs(
        "move_or_ratio",
        "families",
        "This fit is linear, so its effects are differences per unit of the predictor. Multiply one by the "
        "size of the move or, if the predictor is in a product, use decomposition(x0, x1).",
    ),
    *needs(
        "e_values",
        "outcome_with_family",
        "An E-value is about a ratio of risks or rates. Give the outcome one as well, or fit every equation "
        "as linear and use `sensitivity`.",
        ModelError,
    ),
    *needs("picked_path", "effect=indirect", "It picks an indirect path. Leave it out."),
    *needs("plot_of_curves", "families", "This fit has straight lines. Plot 'slopes'.", ModelError),
    *needs("plot_of_clusters", "multilevel", "It shows random slopes. Fit the model that way.", ModelError),
]
