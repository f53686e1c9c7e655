"""Power and sample size."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from semmed import limits
from semmed.arguments import as_list, proportion, whole
from semmed.errors import OptionError, with_context
from semmed.options.planning import PlanOptions
from semmed.options.signatures import takes
from semmed.options.table import Names
from semmed.planning.choice import Plan, study_of
from semmed.planning.search import Search, power_rows
from semmed.planning.study import TESTS, Study, checked_tests
from semmed.results.fit import Fit


class _Default(str):
    """Tells a default from the same word given by the user."""


_USUAL_TEST = _Default("percentile")


@takes(PlanOptions, choices={"test": TESTS})
def power(
    coefficients: Mapping[str, float | str] | Fit,
    *,
    n: int | Sequence[int],
    model: int | str | os.PathLike[str] = 0,
    at: Mapping[str, object] | None = None,
    test: Names = _USUAL_TEST,
    reps: int = 1000,
    **options: object,
) -> pd.DataFrame:
    """The share of simulated studies that find an effect. For a zero effect, that is the Type I error.

    Predictors, moderators and residuals are independent and standard normal unless stated otherwise.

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
    reps : int
        The number of simulated studies.
    **options
        Those in the manual's table of options. `help` and your editor list them too.

    Returns
    -------
    DataFrame
        `n`, `test`, `power`, and its Monte Carlo standard error `se`; then the `path` that they are for,
        and an `at_` column for each of its moderators.

    Examples
    --------
    >>> import semmed
    >>> semmed.power({"a1": "medium", "b1": "medium"}, n=[50, 100], test="joint", reps=20000).round(2)
         n   test  power   se         path
    0   50  joint   0.55  0.0  x -> m -> y
    1  100  joint   0.93  0.0  x -> m -> y
    """
    chosen = PlanOptions.of("power", options)
    cluster_sizes = as_list(chosen.cluster_size)
    tests = checked_tests("montecarlo" if test is _USUAL_TEST and cluster_sizes else test)
    reps = _checked_reps(reps, least=1)
    plan = _plan(coefficients, model, at)
    rows = []
    for cluster_size in cluster_sizes or [None]:
        study = study_of(plan, replace(chosen, cluster_size=cluster_size))
        sizes = [study.checked_n(size) for size in as_list(n)]
        if not sizes:
            raise OptionError("`n` needs at least one sample size.")
        beside_n = {} if cluster_size is None else {"cluster_size": int(cluster_size)}
        rows += [{"n": row["n"]} | beside_n | row for row in power_rows(study, sizes, tests, reps)]
    return _described(pd.DataFrame(rows), study)


@takes(PlanOptions, choices={"test": TESTS})
def sample_size(
    coefficients: Mapping[str, float | str] | Fit,
    *,
    test: Names,
    power: float = 0.8,
    model: int | str | os.PathLike[str] = 0,
    at: Mapping[str, object] | None = None,
    reps: int | None = None,
    max_n: int = 100_000,
    **options: object,
) -> pd.DataFrame:
    """The least number of cases with which a test reaches a stated power.

    Parameters
    ----------
    coefficients, test, model, at
        As in `power`.
    power : float
        The power to reach.
    reps : int, optional
        Simulated studies near the answer: 1,000 to 40,000 by default, by what the test costs.
    max_n : int
        Where the search gives up.
    **options
        Those in the manual's table of options. `help` and your editor list them too.

    Returns
    -------
    DataFrame
        A row per test: `n`; the `power` there with its Monte Carlo standard error `se`; and `n_lower` and
        `n_upper`, 95% limits for that error in `n`. If the target cannot be reached, `n` is missing and
        `note` says so. `path` and the `at_` columns are as in `power`.

    Examples
    --------
    >>> import semmed
    >>> semmed.sample_size({"a1": "medium", "b1": "medium"}, test=["joint", "delta1"])[["test", "n"]]
         test   n
    0   joint  74
    1  delta1  90
    """
    chosen = PlanOptions.of("sample_size", options)
    tests = checked_tests(test)
    power = proportion("power", power)
    if power <= chosen.alpha:
        raise OptionError(f"`power` must be above alpha={chosen.alpha:g}, but is {power:g}.")
    if reps is not None:
        reps = _checked_reps(reps, least=100)
    study = study_of(_plan(coefficients, model, at), chosen)
    with with_context("`max_n`: "):
        largest_n = study.checked_n(min(whole("max_n", max_n, 1), study.most_n))
    searches = [Search(study, name, power, reps, largest_n) for name in tests]
    table = pd.DataFrame([search.result() for search in searches])
    dtypes = {name: "Int64" if table[name].isna().any() else int for name in ("n", "n_lower", "n_upper")}
    return _described(table.astype(dtypes), study)


def _checked_reps(given: object, least: int) -> int:
    reps = whole("reps", given, least)
    limits.REPLICATIONS.check(reps)
    return reps


def _plan(coefficients: object, model: object, at: object) -> Plan:
    if isinstance(coefficients, pd.Series):
        coefficients = coefficients.to_dict()
    if isinstance(coefficients, Fit):
        return Plan(coefficients._analysis, model, at)
    if not isinstance(coefficients, Mapping):
        raise OptionError(
            "`coefficients` is a dict such as {'a1': 0.39, 'b1': 'medium'}, or a fitted pilot model."
        )
    return Plan(coefficients, model, at)


def _described(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The table with the effect that it is about."""
    if study.scope:
        table["scope"] = study.scope
    table["path"] = study.estimand.name
    for name, value in study.point.items():
        table[f"at_{name}"] = value
    table.attrs.update(effect=study.title, value=study.true_value(study.effect), alpha=study.simulation.alpha)
    return table
