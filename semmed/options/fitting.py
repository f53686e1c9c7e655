"""The options of every function that fits a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from semmed import limits
from semmed.arguments import as_list, column_name, names
from semmed.errors import OptionError
from semmed.families import FAMILIES
from semmed.options.reading import ReadOptions
from semmed.options.running import Jobs, Progress, Seed
from semmed.options.table import About, Flag, Form, Names

Coding = Literal["indicator", "sequential", "helmert", "effect"]
Equality = Literal[
    "loadings",
    "intercepts",
    "means",
    "thresholds",
    "regressions",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
]

TWO_LEVELS_ONLY = (
    "semmed fits two levels, with one column of clusters: three levels and crossed factors are not "
    "supported. If the other factor has few levels, give it as a categorical covariate."
)
_STANDARD_ERRORS_IN_R = {
    **dict.fromkeys(
        ("boot", "bootstrap"),
        "Leave it out: effects get bootstrap intervals by default, from `boot` resamples.",
    ),
    **dict.fromkeys(
        ("robust", "robust.huber.white", "robust.sem"), "For robust standard errors, write se='hc0'."
    ),
    "standard": "Write se='ml'.",
}
_MOST_LEVELS_MEANT = 4  # a longer list holds each row's cluster, and not the names of columns


def _one_column_of_clusters(option: str, value: object) -> str | None:
    if 1 < len(as_list(value)) <= _MOST_LEVELS_MEANT:
        raise OptionError(f"`{option}` takes the name of one column. {TWO_LEVELS_ONLY}")
    return column_name(option, value)


def _without_blanks(_: str, value: object) -> tuple[str, ...]:
    """lavaan writes "" for none."""
    return tuple(name for name in names(value) if name)


@dataclass(frozen=True, kw_only=True)
class Options(ReadOptions):
    estimator: Annotated[
        Literal["ml", "mlr", "wlsmv", "lms"] | None,
        About(
            "Estimation",
            "By default 'ml', or 'wlsmv' with `ordered`. 'mlr' adds robust standard errors, a scaled test of "
            "fit and robust fit indices, as in lavaan. 'lms' fits latent products by their likelihood, with "
            "no product indicators.",
            ignores_case=True,
            choice_implies={"mlr": "mlr", "wlsmv": "wlsmv"},
        ),
    ] = None
    ordered: Annotated[
        bool | Names,
        About(
            "Estimation",
            "The binary and ordered indicators, mediators and outcomes. Each is taken as a normal response "
            "cut at thresholds, and the model is fitted by WLSMV, as in lavaan.",
            "True names all of them.",
            flag=Flag(switch="--all-ordered", switch_means="all but the predictors"),
            implies=("wlsmv",),
        ),
    ] = False
    se: Annotated[
        Literal["ml", "ols", "hc0", "hc1", "hc2", "hc3"] | None,
        About(
            "Estimation",
            "The standard errors. 'ml' is as lavaan (divisor N, z tests), and 'ols' as SPSS (divisor N - q, "
            "t tests of paths). The others are robust to unequal variances. By default 'ml', but 'ols' for "
            "the plain regressions of process, modmed and repeated.",
            hints=_STANDARD_ERRORS_IN_R,
        ),
    ] = None
    family: Annotated[
        Mapping[str, str] | None,
        About(
            "Estimation",
            "The regression of each mediator or outcome that is not linear, such as a binary one or a count.",
            'As in `{"vote": "logit"}`.',
            flag=Flag("vote=logit", "NAME=FAMILY"),
            registry=FAMILIES,
            implies=("families",),
        ),
    ] = None
    fixed_x: Annotated[
        bool,
        About(
            "Estimation",
            "Condition on the observed predictors, or else estimate their means, variances and covariances "
            "too.",
        ),
    ] = True
    std_lv: Annotated[
        bool,
        About(
            "Estimation",
            "Scale each latent variable by a (residual) variance of 1, not by its first loading.",
        ),
    ] = False

    missing: Annotated[
        Literal["listwise", "fiml", "fiml.x", "impute", "pairwise"],
        About(
            "Missing values",
            "Drop incomplete rows, or use them by full-information maximum likelihood. 'fiml.x' also keeps "
            "rows that lack a predictor. 'ml' and 'ml.x' mean the same, as in lavaan. 'impute' fills in the "
            "missing values in a way that agrees with the model's products and families, and pools the fits. "
            "'pairwise', with `ordered`, takes each correlation from the rows that have both variables.",
            aliases={"ml": "fiml", "ml.x": "fiml.x"},
            choice_implies={"fiml": "fiml", "fiml.x": "fiml", "impute": "imputed"},
        ),
    ] = "listwise"
    imputations: Annotated[
        int,
        About(
            "Missing values",
            "The number of imputations, where `missing` is 'impute'.",
            least=2,
            limit=limits.IMPUTATIONS,
        ),
    ] = 50
    auxiliary: Annotated[
        Names,
        About("Missing values", "Further columns that help to impute."),
    ] = ()
    imputed_by: Annotated[
        str | None,
        About(
            "Missing values",
            "The column that numbers stacked, ready-made imputations; rows marked 0 are left out.",
            "Or give `data` as a list of them.",
            form=Form.COLUMN,
            implies=("pooled",),
        ),
    ] = None

    categorical: Annotated[
        Names,
        About(
            "Variables",
            "Number columns that hold groups. Text is categorical by itself, unless it spells numbers.",
        ),
    ] = ()
    coding: Annotated[
        Mapping[str, Coding] | None,
        About(
            "Variables",
            "What a categorical predictor's slopes compare. By default 'indicator': each level less the "
            "first. 'sequential': each level less the one before. 'helmert': the mean of the later levels "
            "less each level. 'effect': each level but the first, less the mean of all.",
            'As in `{"g": "sequential"}`.',
            flag=Flag("group=helmert", "NAME=CODING"),
            implies=("categorical",),
        ),
    ] = None
    reference: Annotated[
        Mapping[str, object] | None,
        About(
            "Variables",
            "The level of a predictor that comes first. Columns named here or in `coding` are categorical.",
            'As in `{"g": "control"}`.',
            flag=Flag("group=control", "NAME=LEVEL"),
            implies=("categorical",),
        ),
    ] = None
    levels: Annotated[
        Mapping[str, Sequence[object]] | None,
        About(
            "Variables",
            "The order of a column's values, or of their labels. It orders an ordered variable, a "
            "categorical predictor or `group`. The last of two is the event.",
            'As in `{"trust": ["Low", "Medium", "High"]}`.',
            flag=Flag("trust=Low,High", "NAME=VALUES"),
        ),
    ] = None
    center: Annotated[
        bool | Names,
        About(
            "Variables",
            "The columns to centre. Probe points stay in the data's own units.",
            "True centres the continuous factors of products.",
            flag=Flag(by_name="--center-column", switch_means="the continuous factors of products"),
        ),
    ] = False

    cluster: Annotated[
        str | None,
        About(
            "Groups and surveys",
            "A column of clusters: standard errors allow for them, and whole clusters are resampled.",
            form=Form.COLUMN,
            check=_one_column_of_clusters,
        ),
    ] = None
    group: Annotated[
        str | None,
        About(
            "Groups and surveys",
            "A column of groups, in the order of `levels` or of first appearance. The model is fitted in "
            "each, and tables gain a column for them. In syntax, `c(a1, a2)*x` gives each group its label or "
            "value.",
            form=Form.COLUMN,
            implies=("groups",),
        ),
    ] = None
    group_equal: Annotated[
        Equality | Sequence[Equality],
        About(
            "Groups and surveys",
            "The kinds of parameter that are equal in all groups, as in lavaan.",
            flag=Flag("loadings,intercepts", "KIND"),
            check=_without_blanks,
        ),
    ] = ()
    group_partial: Annotated[
        Names,
        About(
            "Groups and surveys",
            "The exceptions to `group_equal`, as in lavaan.",
            'As in `["F =~ x2"]`.',
            flag=Flag("F=~x2", "PARAMETER"),
            check=_without_blanks,
        ),
    ] = ()
    weights: Annotated[
        str | None,
        About(
            "Groups and surveys",
            "A column of a survey's sampling weights. `cluster` is then the primary sampling unit.",
            form=Form.COLUMN,
            implies=("survey",),
        ),
    ] = None
    strata: Annotated[
        str | None,
        About(
            "Groups and surveys",
            "A column of a survey's strata. `cluster` is then the primary sampling unit.",
            form=Form.COLUMN,
            implies=("survey",),
        ),
    ] = None

    boot: Annotated[
        int,
        About(
            "Running",
            "The number of bootstrap resamples. They are drawn on first need, and serve every question.",
            least=0,
            limit=limits.RESAMPLES,
        ),
    ] = 5000
    seed: Seed = 0
    engine: Annotated[
        Literal["auto", "semopy"],
        About("Running", "What refits the resamples. 'semopy' refits the same ones, one by one."),
    ] = "auto"
    n_jobs: Jobs = None
    progress: Progress = None
