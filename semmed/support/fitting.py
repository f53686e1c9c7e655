"""What a fit refuses."""

from semmed.errors import ModelError
from semmed.support.records import needs, refusals

_SMALL_SAMPLE_ERRORS = "se=ols se=hc1 se=hc2 se=hc3"
_ML_OR_HC0 = "Use se='ml', or se='hc0' for robust standard errors."
_NO_SCALED_TEST = "It has no scaled test of fit. For robust standard errors alone, write se='hc0'."
_NO_ENGINE = "It refits resamples, and there are none. Leave `engine` out."
_NO_SYNTAX = "It takes no syntax. See `contrasts` and `differences`."
_NO_SEMOPY_MODEL = "semopy has no such model. See `to_lavaan`."
_CONDITIONS_ON_CAUSES = "Its equations always condition on their predictors. Leave it out."
_LABEL_OR_FIX = "Give equal parameters one label, or fix a value, as in 0.5*x."
_KEEPS_COMPLETE_ROWS = "Leave `missing` out: a cluster keeps its complete rows, however few."
_RESIDUALS_OR_COMPARE = "See `residuals`, or fit the further path and use `compare`."
_LINEAR = "Its equations are linear. Leave `family` out."
_ONE_FLAT_SAMPLE = "Take the variables as continuous, or fit one level with `cluster`."
_ESTIMATOR_OR_ORDERED = "Leave `estimator` out, or leave `ordered` out to take the items as continuous."
_ONE_TABLE = "That program fits one table. Export a fit with missing='listwise', or of one imputation."
_BLENDS = (
    "That blends the effects within and between clusters; for the effect within, adjust for the cluster "
    "means of the predictor and the mediator."
)

_LINEAR_MODELS = [
    *refusals(
        _SMALL_SAMPLE_ERRORS,
        "ml",
        "It needs plain regressions on complete data: no latent variables, missing values, equal or "
        "fixed parameters, product beside fixed_x=False, or correlated residuals in equations with "
        "different predictors (final outcomes covary unless you write y1 ~~ 0*y2). Use se='ml', or "
        "se='hc0' for robust standard errors.",
    ),
    *refusals(_SMALL_SAMPLE_ERRORS, "constrained tied", _ML_OR_HC0),
    *refusals(
        "engine=semopy to_semopy",
        "constrained",
        "semopy cannot hold them. Give equal parameters one label instead.",
    ),
    *refusals("engine=semopy to_semopy", "tied", "semopy cannot hold them. Fit the groups without them."),
    *refusals("to_semopy", "groups", "A semopy model holds one group. Fit that group's rows by themselves."),
    *refusals(_SMALL_SAMPLE_ERRORS, "survey", "The design decides the standard errors. Leave `se` out."),
    *refusals("to_semopy", "survey", "semopy knows no weights or strata. See `to_lavaan`."),
    *refusals(
        f"se=ml {_SMALL_SAMPLE_ERRORS}", "mlr", "It has robust standard errors of its own. Leave `se` out."
    ),
]

_FAMILIES = [
    *refusals("latent reliability", "families", "Use scale scores, or leave `family` out."),
    *refusals("mlr", "families", _NO_SCALED_TEST),
    *refusals(
        "fiml",
        "families",
        "FIML assumes normal variables. Use missing='impute' or, with clusters or weights, imputations "
        "made for that design.",
    ),
    *refusals("fixed_x", "families", _CONDITIONS_ON_CAUSES),
    *refusals("constraints", "families", _LABEL_OR_FIX),
    *refusals(
        "engine=semopy to_semopy", "families", "semopy has linear equations only. Leave one of the two out."
    ),
    *refusals("product", "families", "An effect is then no product of slopes. Use method='montecarlo'."),
    *refusals(
        "standardize",
        "families",
        "For the effect of one SD of the predictor, give `x0` and `x1` that far apart.",
    ),
    *refusals(
        "effect_sizes",
        "families",
        "Kappa squared and the other effect sizes need linear equations. Report the effect on "
        "its own scale, or as a ratio with scale='ratio'.",
    ),
    *refusals(
        "mediation_tests", "families", "These tests compare linear slopes. Use `indirect` and `coefficients`."
    ),
    *refusals(
        "sensitivity", "families", "It needs linear equations. If the outcome has a family, see `e_values`."
    ),
    *refusals(
        "modification_indices residuals",
        "families",
        "The model implies no covariance matrix. Fit it with the further path, and use `compare`.",
    ),
    *refusals(
        "to_lavaan",
        "families",
        "lavaan would fit another model. In R, fit each equation with glm, glm.nb or polr.",
    ),
]

_MULTILEVEL = [
    *refusals("latent std_lv reliability", "multilevel", "Use scale scores."),
    *refusals(
        "group group_equal group_partial",
        "multilevel",
        "Give the groups as a categorical moderator, or fit each by itself.",
    ),
    *refusals(
        "weights strata",
        "multilevel",
        f"For design-based standard errors, use `mediate` with `cluster`. {_BLENDS}",
    ),
    *refusals(
        "families",
        "multilevel",
        "Its equations are linear. For standard errors that allow for clusters, use `mediate` with `family` "
        f"and `cluster`. {_BLENDS}",
    ),
    *refusals("wlsmv", "multilevel", _ONE_FLAT_SAMPLE),
    *refusals("fiml", "multilevel", _KEEPS_COMPLETE_ROWS),
    *refusals("fixed_x", "multilevel", _CONDITIONS_ON_CAUSES),
    *refusals("constraints defined", "multilevel", _NO_SYNTAX),
    *refusals(
        f"mlr se=hc0 {_SMALL_SAMPLE_ERRORS}",
        "multilevel",
        "Leave it out. For intervals that do not rest on normal residuals, use method='percentile'.",
    ),
    *refusals(
        "engine=semopy to_semopy to_lavaan", "multilevel", "That program has no such model. In R, use nlme."
    ),
    *refusals(
        "standardize effect_sizes",
        "multilevel",
        "A variable has an SD at each level. Report the effect in its units, or rescale the columns.",
    ),
    *refusals(
        "mediation_tests decomposition sensitivity explain",
        "multilevel",
        "It is defined for one level with fixed slopes. Use `indirect`, `direct` and `total`.",
    ),
    *refusals(
        "compare modification_indices residuals",
        "multilevel",
        "It has no χ² of fit. Fit one table with reml=False, and see the log likelihood and AIC in "
        "`fit_indices`.",
    ),
]

_IMPUTATIONS = [
    *refusals(
        "bootstrap bca",
        "pooled",
        "A valid bootstrap resamples first and imputes after. Use method='montecarlo'.",
    ),
    *refusals("engine=semopy", "pooled", _NO_ENGINE),
    *refusals("fiml", "pooled", "They have no missing values left. Leave `missing` out."),
    *refusals(
        "imputed missing=pairwise",
        "pooled",
        "The data are imputed already. Leave `missing` out, or give the original rows.",
    ),
    *refusals("imputed_by", "listed", "Give the list, or one stacked table with `imputed_by`, but not both."),
    *refusals(
        "cluster weights strata",
        "imputed",
        "The imputer takes the cases as a simple random sample. Impute with a method for your design, "
        "and give the imputations as `data`.",
    ),
    *refusals(
        "latent_product",
        "imputed",
        "The imputer does not model it, and would shrink it. Use estimator='lms' with missing='fiml', or "
        "missing='listwise', or scale scores in place of the latent variables.",
        ModelError,
    ),
    *refusals(
        "bca", "imputed", "Its resamples are imputed anew, in batches. Use method='percentile' or 'bc'."
    ),
    *refusals("engine=semopy", "imputed", "Its resamples are imputed anew, in batches. Leave `engine` out."),
    *refusals("to_lavaan to_semopy", "pooled imputed", _ONE_TABLE),
]

_TWO_LEVELS = [
    *refusals(
        "products",
        "twolevel",
        "A product has no latent parts. Use `multilevel`; or multiply the columns, and define the "
        "effects at the moderator's values with :=.",
    ),
    *refusals("center", "twolevel", "Without products it would change the intercepts alone. Leave it out."),
    *refusals("mlr", "twolevel", _NO_SCALED_TEST),
    *refusals("group", "twolevel", "Fit each group's rows by themselves."),
    *refusals(
        "by_group", "twolevel", "It is for groups, which cannot go with 'level:'. Give one label.", ModelError
    ),
    *refusals(
        "weights strata",
        "twolevel",
        f"For design-based standard errors, fit one level with `cluster`. {_BLENDS}",
    ),
    *refusals("families", "twolevel", _LINEAR),
    *refusals("wlsmv", "twolevel", _ONE_FLAT_SAMPLE),
    *refusals("fiml", "twolevel", _KEEPS_COMPLETE_ROWS),
    *refusals(
        "imputed", "twolevel", "Impute with a method for clusters, and give the imputations as `data`."
    ),
    *refusals("constraints", "twolevel", _LABEL_OR_FIX),
    *refusals(_SMALL_SAMPLE_ERRORS, "twolevel", _ML_OR_HC0),
    *refusals("engine=semopy to_semopy", "twolevel", _NO_SEMOPY_MODEL),
    *refusals("modification_indices", "twolevel", _RESIDUALS_OR_COMPARE),
    *refusals("explain", "twolevel", "Each level has its own paths. See `indirect` and `vcov`."),
]

_TWO_CONDITIONS = [
    *refusals("latent std_lv reliability", "paired", "Use scale scores."),
    *refusals("group", "paired", "Give the groups as the moderator `w`."),
    *refusals("mlr", "paired", _NO_SCALED_TEST),
    *refusals("families", "paired", _LINEAR),
    *refusals("wlsmv", "paired", _ONE_FLAT_SAMPLE),
    *refusals("fiml", "paired", "A difference needs both conditions. Use `multilevel` on long data."),
    *refusals(
        "imputed", "paired", "Impute the columns of both conditions, and give the imputations as `data`."
    ),
    *refusals("fixed_x", "paired", _CONDITIONS_ON_CAUSES),
    *refusals(
        "centred_difference", "paired", "A centred difference has no effect. Centre the moderator alone."
    ),
    *refusals("constraints defined", "paired", _NO_SYNTAX),
    *refusals("to_semopy", "paired", "semopy would not know the condition. See `to_lavaan`."),
    *refusals(
        "compare modification_indices residuals",
        "paired",
        "It is a set of regressions with no χ² of fit. See `coefficients` and `interaction_tests`.",
    ),
]

_ORDERED = [
    *refusals("fiml", "wlsmv", "FIML assumes normal variables. Use missing='impute' or 'pairwise'."),
    *refusals("fixed_x", "wlsmv", _CONDITIONS_ON_CAUSES),
    *refusals("constraints", "wlsmv", _LABEL_OR_FIX),
    *refusals("mlr", "wlsmv", _ESTIMATOR_OR_ORDERED),
    *refusals(
        f"se=hc0 {_SMALL_SAMPLE_ERRORS}", "wlsmv", "It has robust standard errors of its own. Leave `se` out."
    ),
    *refusals("engine=semopy to_semopy", "wlsmv", _NO_SEMOPY_MODEL),
    *refusals("modification_indices", "wlsmv", _RESIDUALS_OR_COMPARE),
    *refusals(
        "sensitivity",
        "wlsmv",
        "Fix the residuals' covariance in the syntax instead, as in m ~~ 0.2*y, and read their "
        "correlation in coefficients(standardize='xy').",
    ),
    *refusals(
        "group_equal=residuals",
        "wlsmv",
        "In the delta parameterization, the residual variance of an `ordered` variable is no parameter. "
        "Leave it out.",
    ),
    *refusals("estimator=ml estimator=lms", "ordered", f"That implies WLSMV. {_ESTIMATOR_OR_ORDERED}"),
    *refusals(
        "families",
        "ordered",
        "Use `family` for effects on the observed categories, or else `ordered` or thresholds in the syntax "
        "for effects on a latent response.",
    ),
    *refusals(
        "modelled_product",
        "ordered",
        "A product must be of observed predictors that have no variance or covariance in the syntax. For "
        "observed variables use `family`; for latent ones, take the items as continuous, with "
        "estimator='lms'.",
        ModelError,
    ),
    *refusals(
        "response_variance",
        "ordered",
        "The response behind it has variance 1, so its residual variance is what the model leaves. "
        "Remove it.",
        ModelError,
    ),
]

_LATENT_PRODUCTS = [
    *refusals("group constraints", "lms", "Use product indicators on complete rows: leave `estimator` out."),
    *refusals(f"mlr {_SMALL_SAMPLE_ERRORS}", "lms", _ML_OR_HC0),
    *refusals(
        "engine=semopy to_semopy to_lavaan",
        "lms",
        "That program has no LMS. Use product indicators to export.",
    ),
    *refusals(
        "modification_indices residuals",
        "lms",
        "There is no test of fit. Ask the model without its products.",
    ),
    *refusals(
        "sensitivity", "lms", "It needs linear moments. Use product indicators: leave `estimator` out."
    ),
    *refusals(
        "product_parameter",
        "lms",
        "A product follows from its factors, so this is no parameter. Remove it.",
        ModelError,
    ),
    *refusals(
        "std_lv",
        "product_indicators",
        "A latent product's scale comes from fixed first loadings. Leave it out, and ask for "
        "standardize='xy'.",
        ModelError,
    ),
    *refusals(
        "second_order_factor",
        "product_indicators",
        "Measure the factor by parcels or scale scores instead.",
        ModelError,
    ),
    *refusals(
        "unscaled_factor",
        "product_indicators",
        "It needs a fixed first loading (no NA*), and either several indicators or one without measurement "
        "error.",
        ModelError,
    ),
]

_MATRICES = [
    *refusals(
        "products",
        "matrix",
        "It needs rows of data. If the matrix holds the product, use that variable's name. `indirect` "
        "then holds where the moderator is 0: define the others, as in ind := (a1 + a3*4)*b.",
    ),
    *refusals(
        "categorical levels center cluster group weights strata fiml mlr se=hc0 se=hc1 se=hc2 se=hc3",
        "matrix",
        "It needs rows of data. Leave it out.",
    ),
    *refusals(
        "twolevel families wlsmv imputed imputed_by", "matrix", "It needs rows of data. Give `data` instead."
    ),
    *refusals(
        "bootstrap bca", "matrix", "There are no resamples without rows of data. Use method='montecarlo'."
    ),
    *refusals("engine=semopy", "matrix", _NO_ENGINE),
]

REFUSALS = [
    *_LINEAR_MODELS,
    *_FAMILIES,
    *_MULTILEVEL,
    *_IMPUTATIONS,
    *_TWO_LEVELS,
    *_TWO_CONDITIONS,
    *_ORDERED,
    *_LATENT_PRODUCTS,
    *_MATRICES,
]

NEEDS = [
    *needs(
        "imputations auxiliary", "imputed", "It is about semmed's own imputations. Add that, or leave it out."
    ),
    *needs("group_equal group_partial", "group", "It is about groups. Name their column as `group`."),
    *needs("missing=pairwise", "ordered", "Leave `missing` out, or choose another."),
    *needs(
        "estimator=wlsmv",
        "ordered",
        "Name an ordered indicator, mediator or outcome there, or write ordered=True for all. For continuous "
        "variables, use estimator='mlr'.",
    ),
    *needs("threshold", "wlsmv", "That is a fit to ordered data. Leave it out here.", ModelError),
    *needs("twolevel", "cluster", "Name the column of clusters."),
    *needs("serial", "several_mediators", "Give them in their causal order.", ModelError),
    *needs("decomposition_flag", "families", "Give --family or, in Python, see `decomposition`."),
]
