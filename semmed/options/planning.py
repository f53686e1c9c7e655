"""The options of `power` and `sample_size`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from semmed import limits
from semmed.arguments import proportion
from semmed.families import FAMILIES
from semmed.options.running import Jobs, Progress, Seed
from semmed.options.table import About, Flag, Form, Names, Record

EffectKind = Literal["indirect", "index", "direct", "total", "total_indirect"]


@dataclass(frozen=True, kw_only=True)
class PlanOptions(Record):
    effect: Annotated[
        EffectKind | str,
        About(
            "The effect",
            "The effect to find, or the label of a `:=` line. 'index' is that of moderated mediation.",
        ),
    ] = "indirect"
    x: Annotated[str | None, About("The effect", "The path's predictor, where there are several.")] = None
    y: Annotated[str | None, About("The effect", "The path's outcome, where there are several.")] = None
    through: Annotated[Names, About("The effect", "The path's mediators, in order.")] = ()
    moderator: Annotated[
        str | None,
        About("The effect", "The moderator of an index, where there are several."),
    ] = None

    two_groups: Annotated[
        bool,
        About(
            "The population",
            "The predictor is two groups of equal size, coded -1 and 1, so a slope is half their difference.",
        ),
    ] = False
    repeated: Annotated[
        bool,
        About(
            "The population",
            "Each case is measured in two conditions. The model is 0, or 5 with a moderator. m and y are the "
            "differences, so a1 is the mediator's mean difference in SDs of that difference.",
        ),
    ] = False
    reliability: Annotated[
        Mapping[str, float] | None,
        About(
            "The population",
            "Each variable's reliability. The coefficients are those of the true scores, and the analysis "
            "uses the fallible ones.",
            'As in `{"m": 0.8}`.',
            flag=Flag("m=0.8"),
        ),
    ] = None
    family: Annotated[
        Mapping[str, str] | None,
        About(
            "The population",
            "The regression of each mediator or outcome that is not linear. Its slopes are on the link's "
            "scale. An ordered one needs a pilot study in place of this.",
            'As in `{"y": "logit"}`.',
            flag=Flag("y=logit", "NAME=FAMILY", commas=True),
            registry=FAMILIES,
        ),
    ] = None
    base_rate: Annotated[
        Mapping[str, float] | None,
        About(
            "The population",
            "For each variable with a family, its share of events or its mean over all cases.",
            'As in `{"y": 0.3}`.',
            flag=Flag("y=0.3"),
        ),
    ] = None
    dispersion: Annotated[
        Mapping[str, float] | None,
        About(
            "The population",
            "The dispersion of each variable whose family has one. A 'negbin' count has the variance "
            "mean + dispersion * mean².",
            'As in `{"y": 0.5}`.',
            flag=Flag("y=0.5"),
        ),
    ] = None

    cluster_size: Annotated[
        int | Sequence[int] | None,
        About(
            "Clusters",
            "The cases in each cluster, for a multilevel analysis. The sample size then counts the clusters.",
            form=Form.NUMBERS,
        ),
    ] = None
    icc: Annotated[
        float | Mapping[str, float] | None,
        About(
            "Clusters",
            "The share of each predictor's or residual's variance that lies between clusters: one number for "
            "all, or one for each variable.",
            form=Form.NUMBER_OR_BY_NAME,
            flag=Flag("m=0.2"),
        ),
    ] = None
    between: Annotated[
        Names,
        About("Clusters", "The variables that are constant within clusters: x for 2-1-1, x and m for 2-2-1."),
    ] = ()
    random: Annotated[
        Mapping[str, float] | None,
        About(
            "Clusters",
            "The variances and covariances of random slopes.",
            'As in `{"a1": 0.1, "b1": 0.1, "a1 ~~ b1": 0.05}`.',
            flag=Flag("a1=0.1,b1=0.1,a1~~b1=0.05"),
        ),
    ] = None
    scope: Annotated[
        Literal["within", "between"] | None,
        About("Clusters", "The effect within or between clusters: by default within, if there is one."),
    ] = None

    boot: Annotated[
        int,
        About(
            "Running",
            "The resamples or Monte Carlo draws in each simulated study.",
            least=1,
            limit=limits.RESAMPLES,
        ),
    ] = 1000
    alpha: Annotated[float, About("Running", "The two-sided level of the test.", check=proportion)] = 0.05
    seed: Seed = 0
    n_jobs: Jobs = None
    progress: Progress = None
