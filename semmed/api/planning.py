"""Power and sample size."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, TypedDict, Unpack

import pandas as pd

from semmed import limits
from semmed.api.building import Names, model_from
from semmed.arguments import as_list, known_options, names, one_name, proportion, switch, whole
from semmed.errors import OptionError, quoted, with_context
from semmed.model import numbered, paths
from semmed.model.checks import warn_of_missing_lower_terms
from semmed.model.families import with_families
from semmed.model.levels import TwoLevels
from semmed.model.paired import paired_roles
from semmed.planning.cluster_study import ClusterStudy, nesting
from semmed.planning.family_population import FamilyPopulation, of_pilot, with_base_rates
from semmed.planning.family_study import FamilyStudy
from semmed.planning.paired_study import PairedStudy, paired_population
from semmed.planning.population import Population, from_pilot, stated
from semmed.planning.search import Search, power_rows
from semmed.planning.study import Simulation, Study, Target, checked_tests
from semmed.results.fit import Fit
from semmed.workers import Workers, fixed_seed


class Design(TypedDict, total=False):
    effect: str
    x: str | None
    y: str | None
    through: Names | None
    moderator: str | None
    two_groups: bool
    repeated: bool
    reliability: Mapping[str, float] | None
    family: Mapping[str, str] | None
    base_rate: Mapping[str, float] | None
    dispersion: Mapping[str, float] | None
    cluster_size: int | Sequence[int] | None
    icc: float | Mapping[str, float] | None
    between: Names | None
    random: Mapping[str, float] | None
    scope: str | None
    n_jobs: int | None
    progress: bool | None


class _Default(str):
    """Tells a default from the same word given by the user."""


_USUAL = _Default("percentile")


def power(
    coefficients: Mapping[str, float | str] | Fit,
    *,
    n: int | Sequence[int],
    model: Any = 0,
    at: Mapping[str, Any] | None = None,
    test: Names = _USUAL,
    reps: int = 1000,
    boot: int = 1000,
    alpha: float = 0.05,
    seed: Any = 0,
    **design: Unpack[Design],
) -> pd.DataFrame:
    """The share of simulated studies that find an effect. For a zero effect, that is the Type I error.

    Causes, moderators and residuals are independent and standard normal unless stated otherwise.

    Parameters
    ----------
    coefficients : dict or Fit
        Population values by label (``"a1"``, ``"b1"``, ``"cp"``) or by name (``"y ~ x"``, ``"x ~~ w"``); the
        other slopes are 0. A value may be ``"small"``, ``"halfway"``, ``"medium"`` or ``"large"``: .14, .26,
        .39 or .59. A fitted pilot study gives both the model and the population.
    n : int or list of int
        Sample sizes.
    model : int, str or Path
        A number from 0 to 5, whose variables are named x, m, y, w and z; or syntax.
    at : dict, optional
        A value for each moderator. By default its mean.
    test : str or list of str
        Any interval method, ``"joint"`` or ``"causal_steps"``. All see the same samples. With
        `cluster_size`, the default is ``"montecarlo"``, as in `multilevel`.
    reps, boot : int
        Simulated studies, and the resamples or Monte Carlo draws in each.
    alpha : float
        The two-sided level of the test.
    seed : int, Generator or None
        It repeats the result.

    Other Parameters
    ----------------
    effect : str
        ``"indirect"`` (the default), ``"index"`` (of moderated mediation), ``"direct"``, ``"total"``,
        ``"total_indirect"``, or the label of a ``:=`` line.
    x, y, through, moderator
        They pick the path, and the moderator of an index, where there are several.
    two_groups : bool
        The cause is two groups of equal size, coded -1 and 1, so a slope is half their difference.
    repeated : bool
        Each case is measured in two conditions, as for `repeated`. `model` is 0, or 5 with a moderator.
        m and y are the differences, so ``"a1"`` is the mediator's mean difference in SDs of that difference.
    reliability : dict
        Each variable's reliability. The coefficients are those of the true scores, and the analysis uses
        the fallible ones.
    family, base_rate : dict
        A binary or count mediator or outcome, as in `fit`, and its share of events or its mean count over
        all cases: ``family={"y": "logit"}, base_rate={"y": 0.3}``. Its slopes are on the link's scale.
    dispersion : dict
        Of each ``"negbin"`` variable, whose variance is mean + dispersion * mean².
    cluster_size : int or list of int
        Cases in each cluster, for a study that `multilevel` will analyse. `n` then counts the clusters.
    icc : float or dict
        With clusters: the share of each cause's or residual's variance that lies between them.
    between : list of str
        The variables that are constant within clusters: ``["x"]`` for 2-1-1, ``["x", "m"]`` for 2-2-1.
    random : dict
        Variances and covariances of random slopes: ``{"a1": 0.1, "b1": 0.1, "a1 ~~ b1": 0.05}``.
    scope : {"within", "between"}
        By default the effect within clusters, if there is one.
    n_jobs, progress
        As in `fit`.

    Returns
    -------
    DataFrame
        `n`, `test`, `power`, and its Monte Carlo error `se`; then the `path` that they are for, and an
        `at_` column for each of its moderators.

    Examples
    --------
    >>> import semmed
    >>> semmed.power({"a1": "medium", "b1": "medium"}, n=[50, 100], test="joint", reps=20000).round(2)
         n   test  power   se         path
    0   50  joint   0.55  0.0  x -> m -> y
    1  100  joint   0.93  0.0  x -> m -> y
    """
    tests = checked_tests("montecarlo" if test is _USUAL and as_list(design.get("cluster_size")) else test)
    limits.REPLICATIONS.check(reps := whole("reps", reps, 1))
    rows = []
    for cases in as_list(design.get("cluster_size")) or [None]:
        study = _study("power", coefficients, model, at, boot, alpha, seed, design | {"cluster_size": cases})
        if not (sizes := [study.checked_n(size) for size in as_list(n)]):
            raise OptionError("`n` needs at least one sample size.")
        named = {} if cases is None else {"cluster_size": int(cases)}
        rows += [{"n": row["n"]} | named | row for row in power_rows(study, sizes, tests, reps)]
    return _described(pd.DataFrame(rows), study)


def sample_size(
    coefficients: Mapping[str, float | str] | Fit,
    *,
    test: Names,
    power: float = 0.8,
    model: Any = 0,
    at: Mapping[str, Any] | None = None,
    reps: int | None = None,
    boot: int = 1000,
    alpha: float = 0.05,
    seed: Any = 0,
    max_n: int = 100_000,
    **design: Unpack[Design],
) -> pd.DataFrame:
    """The least number of cases with which a test reaches a stated power.

    Parameters
    ----------
    coefficients, test, model, at, boot, alpha, seed, **design
        As in `power`.
    power : float
        The power to reach.
    reps : int, optional
        Simulated studies near the answer: 1,000 to 40,000 by default, by what the test costs.
    max_n : int
        Where the search gives up.

    Returns
    -------
    DataFrame
        A row per test: `n`; the `power` there with its Monte Carlo error `se`; and `n_lower` and `n_upper`,
        95% limits for that error in `n`. If the target cannot be reached, `n` is missing and `note` says so.
        `path` and the `at_` columns are as in `power`.

    Examples
    --------
    >>> import semmed
    >>> semmed.sample_size({"a1": "medium", "b1": "medium"}, test=["joint", "delta1"])[["test", "n"]]
         test   n
    0   joint  74
    1  delta1  90
    """
    tests, power = checked_tests(test), proportion("power", power)
    if power <= proportion("alpha", alpha):
        raise OptionError(f"`power` must be above alpha={alpha:g}, but is {power:g}.")
    if reps is not None:
        limits.REPLICATIONS.check(reps := whole("reps", reps, 100))
    study = _study("sample_size", coefficients, model, at, boot, alpha, seed, design)
    with with_context("`max_n`: "):
        most = study.checked_n(min(whole("max_n", max_n, 1), study.most_n))
    searches = [Search(study, name, power, reps, most) for name in tests]
    table = pd.DataFrame([search.result() for search in searches])
    kinds = {name: "Int64" if table[name].isna().any() else int for name in ("n", "n_lower", "n_upper")}
    return _described(table.astype(kinds), study)


def _study(
    function: str, coefficients: Any, model: Any, at: Any, boot: int, alpha: float, seed: Any, design: Design
) -> Study:
    known_options(function, design, Design.__annotations__)
    x, y, through = (names(design.get(role)) for role in ("x", "y", "through"))
    target = Target(
        design.get("effect", "indirect"), x, y, through, one_name("moderator", design.get("moderator")), at
    )
    population = _population(coefficients, model, target, design)
    if design.get("reliability") is not None:
        population = population.measured_with(design["reliability"])
    limits.RESAMPLES.check(boot := whole("boot", boot, 1))
    workers = Workers(design.get("n_jobs"), design.get("progress"))
    simulation = Simulation(boot, proportion("alpha", alpha), fixed_seed(seed), workers)
    if design.get("cluster_size") is not None:
        return _in_clusters(coefficients, population, target, simulation, design)
    for name in (name for name in ("icc", "between", "random", "scope") if design.get(name) is not None):
        raise OptionError(f"`{name}` is about clusters. Give their size as `cluster_size`.")
    if paired_roles(population.model):
        return PairedStudy(population, target, simulation)
    if isinstance(population, FamilyPopulation):
        return FamilyStudy(population, target, simulation)
    return Study(population, target, simulation)


def _in_clusters(
    coefficients: Any, population: Population, target: Target, simulation: Simulation, design: Design
) -> Study:
    if isinstance(coefficients, Fit) or not population.model.roles:
        raise OptionError(
            "`cluster_size` goes with stated coefficients of Models 0 to 5, not syntax or a pilot."
        )
    for name in (name for name in ("family", "reliability") if design.get(name) is not None):
        raise OptionError(
            f"`{name}` is not simulated in clusters, and without it the power is too high. To see by how "
            "much, run `power` without clusters, with and without it."
        )
    size, between = whole("cluster_size", design["cluster_size"], 2), names(design.get("between"))
    nest = nesting(population.model, size, design.get("icc"), between, design.get("random"))
    return ClusterStudy(population, nest, design.get("scope"), target, simulation)


def _population(coefficients: Any, model: Any, target: Target, design: Design) -> Population:
    two_groups = bool(design.get("two_groups"))
    of_families = [name for name in ("family", "base_rate", "dispersion") if design.get(name) is not None]
    if is_repeated := switch("repeated", design.get("repeated", False)):
        others = (
            of_families + ["two_groups"] * two_groups + ["cluster_size"] * bool(design.get("cluster_size"))
        )
        if others:
            raise OptionError(f"`{others[0]}` cannot go with `repeated`. Leave one of the two out.")
    if isinstance(coefficients, Fit):
        fitted = coefficients._analysis.model
        if is_repeated and not paired_roles(fitted):
            raise OptionError("With `repeated`, the pilot must be fitted by `semmed.repeated`.")
        if fitted.multilevel or isinstance(fitted, TwoLevels):
            raise OptionError(
                "A multilevel fit cannot serve as a pilot. State its slopes, and the variances of the cause "
                "and the residuals within clusters, as `coefficients`, as in {'a1': 0.4, 'x ~~ x': 2, "
                "'m ~~ m': 1.3}: those left out are 1. Give as `icc` the share of each that lies between "
                "clusters, and take `cluster_size` and `random` from its summary."
            )
        if model != 0 or two_groups:
            raise OptionError(
                "A pilot study brings its own model and cause. Leave out `model` and `two_groups`."
            )
        if of_families:
            raise OptionError(f"A pilot study brings its own families. Leave out `{of_families[0]}`.")
        return (of_pilot if fitted.families else from_pilot)(coefficients._analysis)
    if isinstance(coefficients, pd.Series):
        coefficients = coefficients.to_dict()
    if not isinstance(coefficients, Mapping):
        raise OptionError(
            "`coefficients` is a dict such as {'a1': 0.39, 'b1': 'medium'}, or a fitted pilot model."
        )
    if is_repeated:
        return paired_population(model, coefficients)
    built = numbered.placeholder(model) if isinstance(model, Integral | float) else model_from(model)
    if isinstance(built, TwoLevels):
        raise OptionError(
            "Power is not simulated for 'level:' syntax. Use Models 0 to 5 with `cluster_size`."
        )
    built = with_families(built, design.get("family"))
    warn_of_missing_lower_terms(built)
    causes = (
        list(dict.fromkeys(x for x, _ in paths.ends(built, target.x, target.y))) if two_groups else [None]
    )
    if len(causes) > 1:
        raise OptionError(f"`two_groups` could be about {quoted(causes, 'or')}. Name the cause with `x`.")
    population = stated(built, coefficients, causes[0])
    if built.families or design.get("base_rate") or design.get("dispersion"):
        return with_base_rates(population, design.get("base_rate"), design.get("dispersion"))
    return population


def _described(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    if isinstance(study, ClusterStudy):
        table["scope"] = study.scope
    table["path"] = study.estimand.name
    for name, value in study.point.items():
        table[f"at_{name}"] = value
    table.attrs.update(effect=study.title, value=study.true_value(study.effect), alpha=study.simulation.alpha)
    return table
