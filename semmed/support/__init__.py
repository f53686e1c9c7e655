"""What each way of fitting supports. The refusals, the manual's page and a test all read this table.

A fit has one or more `METHODS`, and supports a feature unless one of them refuses it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from semmed.errors import OptionError

FEATURES = {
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


@dataclass(frozen=True)
class Method:
    """`title` follows "with" in a refusal. `refuses` gives each missing feature its reason and way out."""

    title: str
    fitted_by: str
    refuses: Mapping[str, str] = field(default_factory=dict)


def _all(features: str, way_out: str) -> dict[str, str]:
    return dict.fromkeys(features.split(), way_out)


_NO_SCALED_TEST = "It has no scaled test of fit. For the robust errors alone, write se='hc0'."
_NO_ENGINE = "It refits resamples, and there are none. Leave `engine` out."
BLENDS = (
    "That blends the effects within and between clusters; for the effect within, adjust for the cluster "
    "means of the cause and the mediator."
)
_ONE_TABLE = "That program fits one table. Export a fit with missing='listwise', or of one imputation."

METHODS = {
    "regression": Method("plain regressions", "semopy"),
    "ml": Method(
        "maximum likelihood for a structural model",
        "semopy",
        _all(
            "se=ols se=hc1 se=hc2 se=hc3",
            "It needs plain regressions on complete data: no latent variables, missing values, equal or "
            "fixed parameters, product beside fixed_x=False, or correlated residuals in equations with "
            "different predictors (final outcomes covary unless you write y1 ~~ 0*y2). Use se='ml', or "
            "se='hc0' for robust errors.",
        ),
    ),
    "constrained": Method(
        "constraints",
        "semmed",
        _all("se=ols se=hc1 se=hc2 se=hc3", "Use se='ml', or se='hc0' for robust errors.")
        | _all(
            "engine=semopy to_semopy", "semopy cannot hold them. Give equal parameters one label instead."
        ),
    ),
    "groups": Method(
        "several groups",
        "semopy",
        _all("to_semopy", "A semopy model holds one group. Fit that group's rows by themselves."),
    ),
    "tied": Method(
        "parameters that are equal across groups",
        "semmed",
        _all("se=ols se=hc1 se=hc2 se=hc3", "Use se='ml', or se='hc0' for robust errors.")
        | _all("engine=semopy to_semopy", "semopy cannot hold them. Fit the groups without them."),
    ),
    "survey": Method(
        "a survey design",
        "semopy",
        _all("se=ols se=hc1 se=hc2 se=hc3", "The design decides the errors. Leave `se` out.")
        | _all("to_semopy", "semopy knows no weights or strata. See `to_lavaan`."),
    ),
    "families": Method(
        "`family`",
        "semmed",
        _all("latent reliability", "Use scale scores, or leave `family` out.")
        | _all("mlr", _NO_SCALED_TEST)
        | _all(
            "fiml",
            "FIML assumes normal variables. Use missing='impute' or, with clusters or weights, imputations "
            "made for that design.",
        )
        | _all("fixed_x", "Its equations always condition on their causes. Leave it out.")
        | _all("constraints", "Give equal parameters one label, or fix a value, as in 0.5*x.")
        | _all("engine=semopy to_semopy", "semopy has linear equations only. Leave one of the two out.")
        | _all("product", "An effect is then no product of slopes. Use method='montecarlo'.")
        | _all("standardize", "For the effect of one SD of the cause, give `x0` and `x1` that far apart.")
        | _all(
            "effect_sizes",
            "Kappa squared and the other effect sizes need linear equations. Report the effect on "
            "its own scale, or as a ratio with scale='ratio'.",
        )
        | _all("mediation_tests", "These tests compare linear slopes. Use `indirect` and `coefficients`.")
        | _all("sensitivity", "It needs linear equations. If the outcome has a family, see `e_values`.")
        | _all(
            "modification_indices residuals",
            "The model implies no covariance matrix. Fit it with the further path, and use `compare`.",
        )
        | _all(
            "to_lavaan", "lavaan would fit another model. In R, fit each equation with glm, glm.nb or polr."
        ),
    ),
    "multilevel": Method(
        "`multilevel`",
        "semmed",
        _all("latent reliability", "Use scale scores.")
        | _all("group", "Give the groups as a categorical moderator, or fit each by itself.")
        | _all("weights strata", f"For design-based standard errors, use `mediate` with `cluster`. {BLENDS}")
        | _all("fiml", "Leave `missing` out: a cluster keeps its complete rows, however few.")
        | _all("fixed_x", "Its equations always condition on their causes. Leave it out.")
        | _all("constraints defined", "It takes no syntax. See `contrasts` and `differences`.")
        | _all(
            "mlr se=ols se=hc0 se=hc1 se=hc2 se=hc3",
            "Leave it out. For intervals that do not rest on normal residuals, use method='percentile'.",
        )
        | _all("engine=semopy to_semopy to_lavaan", "That program has no such model. In R, use nlme.")
        | _all(
            "standardize effect_sizes",
            "A variable has an SD at each level. Report the effect in its units, or rescale the columns.",
        )
        | _all(
            "mediation_tests decomposition sensitivity explain",
            "It is defined for one level with fixed slopes. Use `indirect`, `direct` and `total`.",
        )
        | _all(
            "compare modification_indices residuals",
            "It has no χ² of fit. Fit one table with reml=False, and see the log likelihood and AIC in "
            "`fit_indices`.",
        ),
    ),
    "pooled": Method(
        "ready-made imputations",
        "semopy",
        _all(
            "bootstrap bca",
            "A valid bootstrap resamples first and imputes after. Use method='montecarlo'.",
        )
        | _all("engine=semopy", _NO_ENGINE)
        | _all("fiml", "They have no gaps left. Leave `missing` out.")
        | _all("to_lavaan to_semopy", _ONE_TABLE),
    ),
    "imputed": Method(
        "`missing='impute'`",
        "semopy",
        _all(
            "cluster weights strata",
            "The imputer takes the cases as a simple random sample. Impute with a method for your design, "
            "and give the imputations as `data`.",
        )
        | _all("bca", "Its resamples are imputed anew, in batches. Use method='percentile' or 'bc'.")
        | _all("engine=semopy", "Its resamples are imputed anew, in batches. Leave `engine` out.")
        | _all("to_lavaan to_semopy", _ONE_TABLE),
    ),
    "twolevel": Method(
        "two levels in syntax",
        "semmed",
        _all(
            "products",
            "A product has no latent parts. Use `multilevel`; or multiply the columns, and define the "
            "effects at the moderator's values with :=.",
        )
        | _all("center", "Without products it would change the intercepts alone. Leave it out.")
        | _all("mlr", _NO_SCALED_TEST)
        | _all("group", "Fit each group's rows by themselves.")
        | _all("weights strata", f"For design-based standard errors, fit one level with `cluster`. {BLENDS}")
        | _all("fiml", "Leave `missing` out: a cluster keeps its complete rows, however few.")
        | _all("constraints", "Give equal parameters one label, or fix a value, as in 0.5*x.")
        | _all("se=ols se=hc1 se=hc2 se=hc3", "Use se='ml', or se='hc0' for robust errors.")
        | _all("engine=semopy to_semopy", "semopy has no such model. See `to_lavaan`.")
        | _all("modification_indices", "See `residuals`, or fit the further path and use `compare`.")
        | _all("explain", "Each level has its own paths. See `indirect` and `vcov`."),
    ),
    "paired": Method(
        "`repeated`",
        "semopy",
        _all("latent reliability", "Use scale scores.")
        | _all("group", "Give the groups as the moderator `w`.")
        | _all("mlr", _NO_SCALED_TEST)
        | _all("fiml", "A difference needs both conditions. Use `multilevel` on long data.")
        | _all("fixed_x", "Its equations always condition on their causes. Leave it out.")
        | _all("constraints defined", "It takes no syntax. See `contrasts` and `differences`.")
        | _all("to_semopy", "semopy would not know the condition. See `to_lavaan`.")
        | _all(
            "compare modification_indices residuals",
            "It is a set of regressions with no χ² of fit. See `coefficients` and `interaction_tests`.",
        ),
    ),
    "wlsmv": Method(
        "WLSMV",
        "semmed",
        _all("fiml", "FIML assumes normal variables. Use missing='impute' or 'pairwise'.")
        | _all("fixed_x", "Its equations always condition on their causes. Leave it out.")
        | _all("constraints", "Give equal parameters one label, or fix a value, as in 0.5*x.")
        | _all("mlr", "Leave `estimator` out, or leave `ordered` out to take the items as continuous.")
        | _all("se=ols se=hc0 se=hc1 se=hc2 se=hc3", "It has robust errors of its own. Leave `se` out.")
        | _all("engine=semopy to_semopy", "semopy has no such model. See `to_lavaan`.")
        | _all("modification_indices", "See `residuals`, or fit the further path and use `compare`.")
        | _all(
            "sensitivity",
            "Fix the residuals' covariance in the syntax instead, as in m ~~ 0.2*y, and read their "
            "correlation in coefficients(standardize='xy').",
        ),
    ),
    "lms": Method(
        "LMS",
        "semmed",
        _all("group constraints", "Use product indicators on complete rows: leave `estimator` out.")
        | _all("mlr se=ols se=hc1 se=hc2 se=hc3", "Use se='ml', or se='hc0' for robust errors.")
        | _all(
            "engine=semopy to_semopy to_lavaan", "That program has no LMS. Use product indicators to export."
        )
        | _all(
            "modification_indices residuals", "There is no test of fit. Ask the model without its products."
        )
        | _all("sensitivity", "It needs linear moments. Use product indicators: leave `estimator` out."),
    ),
    "matrix": Method(
        "a covariance matrix",
        "semopy",
        _all(
            "products",
            "It needs rows of data. If the matrix holds the product, use that variable's name. `indirect` "
            "then holds where the moderator is 0: define the others, as in ind := (a1 + a3*4)*b.",
        )
        | _all(
            "categorical levels center cluster group weights strata fiml",
            "It needs rows of data. Leave it out.",
        )
        | _all("mlr se=hc0 se=hc1 se=hc2 se=hc3", "It needs rows of data. Leave it out.")
        | _all("bootstrap bca", "There are no resamples without rows of data. Use method='montecarlo'.")
        | _all("engine=semopy", _NO_ENGINE),
    ),
}


def page() -> str:
    """Who fits each method and what it refuses, in Markdown, as docs/support.md shows it."""
    lines = ["|  | Fitted by |", "|---|---|"]
    lines += [f"| With {method.title} | {method.fitted_by} |" for method in METHODS.values()]
    for method in METHODS.values():
        by_reason: dict[str, list[str]] = {}
        for feature in filter(method.refuses.__contains__, FEATURES):
            name = FEATURES[feature].removeprefix("The option ")
            by_reason.setdefault(method.refuses[feature], []).append(name[0].lower() + name[1:])
        if by_reason:
            lines += ["", f"## With {method.title}", "", "| Refused | Why, and what to do |", "|---|---|"]
            lines += [f"| {', '.join(names)} | {reason} |" for reason, names in by_reason.items()]
    return "\n".join([*lines, ""])


def refusal(methods: Iterable[str], feature: str) -> str | None:
    name = FEATURES[feature]
    for method in (METHODS[key] for key in methods):
        if feature in method.refuses:
            return f"{name} is not available with {method.title}. {method.refuses[feature]}"
    return None


def require(methods: Iterable[str], features: Iterable[str]) -> None:
    for feature in features:
        if message := refusal(methods, feature):
            raise OptionError(message)
