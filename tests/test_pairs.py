"""Each design of examples/every_design.py with each option, against a value from outside.

An option's function builds a population in which the option matters. It returns what semmed gives with the
option, the outside value, and what semmed gives without it, which must be far off: so an option that is
ignored fails. A pair may be refused, by name. A new option is one function below.
"""

import re
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from calls import NAMES, calls, study

import semmed
from semmed.model.paired import paired_roles

N = 1200
OPTIONS = {}


@dataclass
class Held:
    found: object
    outside: object
    ignored: object
    tolerance: object


def option(name, unless=lambda call: False):
    """`name` is what a refusal must hold. `unless` tells the designs that have the option already."""

    def register(function):
        OPTIONS[name] = function, unless
        return function

    return register


def has(*options):
    return lambda call: any(name in call.options for name in options)


@cache
def plain(name):
    return calls(study(N))[name]


def disturbed(name, mediator=0.0, outcome=0.0, **columns):
    """The design in a population with more of the mediator, which passes on its share, and of the outcome."""
    data = study(N).assign(**columns)
    for column in ("m", "m1", "m2", "m3", "m_after"):
        data[column] += mediator
    for column in ("y", "y_after"):
        data[column] += 0.4 * mediator + outcome
    return calls(data)[name]


def cause(name):
    return plain(name).values_of_cause(plain(name).data)


def noise(seed, size=N):
    return np.random.default_rng(seed).normal(size=size)


def indirect(call, fit, column="estimate", **options):
    """At the same point whatever the rows, and for a move of the cause that is the same too."""
    at = {call.options["w"]: 1} if "w" in call.options else None
    ends = {"x0": 0, "x1": 1} if "family" in call.options else {}
    table = fit.indirect(at=at, method="delta1", **ends, **options)
    return (table.sort_values("group", kind="stable") if "group" in table else table)[column].to_numpy()


def slack(call, errors, least=1e-3):
    """Two runs of the imputer on other rows differ by its own noise."""
    return errors * (max(least, 0.3) if call.options.get("missing") == "impute" else least)


def effect_against(call, outside, least=1e-3, **options):
    fit = call.fit(**options)
    tolerance = slack(call, indirect(call, fit, "se"), least)
    return Held(indirect(call, fit), outside(), indirect(call, call.fit()), tolerance)


@option("weights", unless=has("weights"))
def weights(name):
    """A weight of k gives the estimates of k copies."""
    heavy = np.arange(N) % 5 == 0
    call = disturbed(name, 1.2 * heavy * cause(name), weight=1 + 5 * heavy)
    copies = call.data.loc[call.data.index.repeat(call.data["weight"])]
    # WLSMV weighs its statistics by their variance, which copies and weights do not give alike.
    least = 0.25 if "ordered" in call.options else 0.01
    return effect_against(call, lambda: indirect(call, call.fit(copies)), least, weights="weight")


@option("group", unless=has("group"))
def group(name):
    """Each group has the estimates of its own rows."""
    half = np.arange(N) // 10 % 4 // 2
    call = disturbed(name, 0.8 * half * cause(name), half=half)
    fit = call.fit(group="half")
    outside = np.concatenate([indirect(call, call.fit(call.data[half == g])) for g in (0, 1)])
    tolerance = slack(call, indirect(call, fit, "se"))
    return Held(indirect(call, fit), outside, np.tile(indirect(call, call.fit()), 2), tolerance)


UNITS = 30


@cache
def in_units(name):
    """The first slope differs between units, and above all between their three strata."""
    unit = np.arange(N) // (N // UNITS)
    slopes = 0.45 * (unit % 3 - 1) + 0.1 * noise(1, UNITS)[unit]
    slopes *= 1 + plain(name).is_paired
    return disturbed(name, slopes * cause(name), unit=unit, stratum=unit % 3)


@cache
def left_out(name):
    """Units by effects: the estimates without each unit in turn."""
    call = in_units(name)
    return np.array([indirect(call, call.fit(call.data[call.data["unit"] != k])) for k in range(UNITS)])


def jackknife(estimates, strata):
    parts = [estimates[np.arange(UNITS) % strata == k] for k in range(strata)]
    squares = sum(((part - part.mean(axis=0)) ** 2).sum(axis=0) for part in parts)
    size = UNITS / strata
    return np.sqrt(squares * size / (size - 1)) * (UNITS - 1) / UNITS


def error_against(call, outside, ignored, **options):
    found = indirect(call, call.fit(**options), "se")
    outside = outside()
    return Held(found, outside, indirect(call, call.fit(**ignored), "se"), 0.15 * outside)


@option("cluster", unless=has("cluster"))
def cluster(name):
    """The jackknife over the clusters."""
    return error_against(in_units(name), lambda: jackknife(left_out(name), 1), {}, cluster="unit")


@option("strata", unless=has("strata"))
def strata(name):
    """The jackknife within the strata."""
    call, outside = in_units(name), lambda: jackknife(left_out(name), 3)
    call.fit(strata="stratum")  # a refusal is then of the strata
    return error_against(call, outside, {"cluster": "unit"}, cluster="unit", strata="stratum")


def unequal_variances(name):
    spread = cause(name) ** 2 if plain(name).cause == "x" else 3 * (np.arange(N) % 2)
    return disturbed(name, 0.7 * spread * noise(2), row=np.arange(N))


def checked_target(model):
    """The mediator. In two conditions its equation can be a bare mean, so there it is the outcome."""
    return list(model.equations)[-1 if paired_roles(model) else 0]


def first_equation(fit):
    """The coefficients of the `checked_target`, in each group."""
    table = fit.coefficients()
    return table[table.index.str.startswith(f"{checked_target(fit._blocks.views[0].model)} ~ ")]


def by_statsmodels(fit, kind):
    """The standard errors of the first equation, by Rubin's rules if there are imputations."""
    errors = []
    for view in fit._blocks.views:
        target = checked_target(view.model)
        terms = [p.rhs for p in view.partable.reported if p.op == "~" and p.lhs == (target,)]
        family, fits = view.model.family(target), []
        for sample in view.sample.imputations or [view.sample]:
            columns = [np.prod([np.ones(sample.n), *map(sample.columns.get, term)], axis=0) for term in terms]
            model = (sm.Probit if family else sm.OLS)(sample.columns[target], np.column_stack(columns))
            fits.append(model.fit(cov_type=kind, **{"disp": 0} if family else {}))
        between = np.var([own.params for own in fits], axis=0, ddof=1) if len(fits) > 1 else 0
        errors += [np.sqrt(np.mean([own.bse**2 for own in fits], axis=0) + (1 + 1 / len(fits)) * between)]
    return np.concatenate(errors)


def standard_errors(name, se):
    call = unequal_variances(name)
    call = call.on(call.data.iloc[:120])  # so few that the kinds differ
    fit, other = call.fit(se=se), call.fit(se="ml")
    if "latent" in call.options or call.has_levels:
        return as_in_clusters_of_one(unequal_variances(name), se=se)
    outside = by_statsmodels(fit, "nonrobust" if se == "ols" else se.upper())
    return Held(first_equation(fit)["se"], outside, first_equation(other)["se"], 1e-4 * outside)


def as_in_clusters_of_one(call, **options):
    """The sandwich over clusters, which the jackknife confirms above, with a cluster for each row."""
    found, ignored = (indirect(call, call.fit(**own), "se") for own in (options, {}))
    outside = indirect(call, call.fit(cluster="row"), "se")
    return Held(found, outside, ignored, 0.003 * outside)


def _has_own_errors(call):
    """A probit mediator has no least squares, and statsmodels no HC1 to HC3 for it."""
    return has("estimator", "weights", "cluster")(call) or call.is_discrete("m")


for kind in ("ols", "hc0", "hc1", "hc2", "hc3"):
    option(f"se='{kind}'", unless=_has_own_errors)(partial(standard_errors, se=kind))


@option("mlr", unless=has("estimator", "weights", "cluster"))
def mlr(name):
    call = unequal_variances(name)
    fit = call.fit(estimator="mlr")
    if "latent" in call.options:
        return as_in_clusters_of_one(call, estimator="mlr")
    outside = by_statsmodels(fit, "HC0")
    return Held(first_equation(fit)["se"], outside, first_equation(call.fit())["se"], 1e-4 * outside)


def second_slope(fit):
    """Of the outcome on the mediator, in the first scope or in each group."""
    table = fit.coefficients()
    table = table[table.index.str.fullmatch(r"y ~ [mM]|y\w* (minus|diff).* ~ m\w* (minus|diff)[^:]*")]
    return table.iloc[:1] if "scope" in table else table


def _takes_no_covariates(call):
    return call.function in (semmed.fit, semmed.repeated)


@option("covariates", unless=_takes_no_covariates)
def covariates(name):
    """The slope of the same cases, had nothing confounded it."""
    confounder = noise(3)
    call = disturbed(name, confounder, confounder, c=confounder)
    outside = second_slope(plain(name).fit())
    found, ignored = (second_slope(call.fit(**own))["estimate"] for own in ({"covariates": ["c"]}, {}))
    return Held(found, outside["estimate"], ignored, 1.6 * outside["se"])


@option("categorical", unless=_takes_no_covariates)
def categorical(name):
    """Indicators made by hand."""
    code = np.random.default_rng(4).integers(3, size=N)
    call = disturbed(name, 2.0 * (code == 1), 2.0 * (code == 1), code=code, one=code == 1, two=code == 2)
    least = 0.25 if "ordered" in call.options else 0.01  # WLSMV's weights depend on the reference level
    by_hand = second_slope(call.fit(covariates=["one", "two"]))
    options = {"categorical": ["code"], "reference": {"code": 2}, "coding": {"code": "helmert"}}
    found, ignored = (second_slope(call.fit(covariates=["code"], **own))["estimate"] for own in (options, {}))
    return Held(found, by_hand["estimate"], ignored, slack(call, by_hand["se"], least))


@option("levels", unless=_takes_no_covariates)
def levels(name):
    """Steps between ordered words, from columns made by hand."""
    code = np.random.default_rng(4).integers(3, size=N)
    words = ["low", "medium", "high"]
    call = disturbed(name, 1.0 * code, 1.0 * code, word=np.array(words)[code], one=code > 0, two=code > 1)

    def steps(pattern, **options):
        table = call.fit(**options).coefficients()
        return table.loc[table.index.str.contains(pattern), ["estimate", "se"]].to_numpy().T

    by_hand, errors = steps(" ~ (?:one|two)", covariates=["one", "two"])
    options = {"covariates": ["word"], "coding": {"word": "sequential"}}
    found, ignored = (steps(" ~ word", **options, **own)[0] for own in ({"levels": {"word": words}}, {}))
    return Held(found, by_hand, ignored, slack(call, errors, 0.01))


@option("center", unless=lambda call: call.is_paired and "w" not in call.options)
def center(name):
    """A column centred by hand."""
    call = plain(name)
    column = "m" if call.function is semmed.multilevel else call.cause or call.options["w"]
    call = call.on(call.data.assign(**{column: call.data[column] + 3}))
    found, ignored = (call.fit(**own).coefficients() for own in ({"center": [column]}, {}))
    mean = np.average(call.data[column], weights=call.data.get(call.options.get("weights")))
    by_hand = call.fit(call.data.assign(**{column: call.data[column] - mean})).coefficients()
    return Held(found["estimate"], by_hand["estimate"], ignored["estimate"], 0.01 * by_hand["se"] + 1e-9)


@option("w", unless=lambda call: "w" in call.options or call.function is semmed.fit)
def moderator(name):
    """The first slope at each value is that of the cases with that value."""
    half = np.arange(N) // 10 % 4 // 2
    call = disturbed(name, 0.8 * half * cause(name), half=half)

    def first_slope(fit, **at):
        mediator = fit.indirect(method="delta1", **at)["path"].iloc[0].split(" -> ")[1]
        ends = {"x0": 0, "x1": 1} if "family" in call.options else {}
        table = fit.direct(y=mediator, **at, **ends)
        return table.iloc[:1] if "scope" in table else table

    fit = call.fit(w="half", **{} if call.is_paired else {"model": 2})
    found = pd.concat([first_slope(fit, at={"half": value}) for value in (0, 1)])
    outside = pd.concat([first_slope(call.fit(call.data[half == value])) for value in (0, 1)])
    ignored = np.tile(first_slope(call.fit())["estimate"], 2)
    return Held(found["estimate"], outside["estimate"], ignored, 1.2 * outside["se"].to_numpy())


@option("standardize")
def standardize(name):
    """The effect over the outcome's SD: within each group, weighted, and within clusters for that scope."""
    call = disturbed(name, outcome=2 * noise(5))
    fit, data = call.fit(), call.data
    found = indirect(call, fit, standardize="y")
    y = data["y_after"] - data["y0"] if call.is_paired else data["y"]
    if call.has_levels:
        y = (y - y.groupby(data["site"]).transform("mean")) / np.sqrt(1 - 1 / 10)
    weights = data.get(call.options.get("weights"), 0 * y + 1)
    groups = data.get(call.options.get("group"), 0 * y)
    sds = [np.sqrt(np.cov(y[groups == g], aweights=weights[groups == g])) for g in np.unique(groups)]
    outside = indirect(call, fit) / sds
    return Held(found, outside, indirect(call, fit), 0.02 * np.abs(outside))


def missing_at_random(name, missing):
    """The complete data, of which cases with an extreme outcome then mostly lose their mediator."""
    call = disturbed(name, outcome=0.6 * study(N)["m"])
    outcome = call.data[call.columns("y")[-1]]
    distance = (outcome - outcome.mean()) / outcome.std()
    is_extreme = distance > 0 if "family" in call.options else np.abs(distance) > 0.7
    lost = is_extreme & (np.random.default_rng(6).random(N) < 0.8)
    data = call.data.assign(**{column: call.data[column].mask(lost) for column in call.columns("m")})
    fit = call.fit(data, missing=missing, **{"imputations": 10} if missing == "impute" else {})
    fits = fit, call.fit(), call.fit(data)
    found, outside, ignored = (pd.concat([first_equation(own), second_slope(own)]) for own in fits)
    return Held(found["estimate"], outside["estimate"], ignored["estimate"], 2 * found["se"])


for kind in ("fiml", "impute"):
    option(f"missing='{kind}'", unless=has("missing"))(partial(missing_at_random, missing=kind))


@option("imputations", unless=has("missing"))
def ready_made_imputations(name):
    """Rubin's rules, by hand."""
    completed = [disturbed(name, 0.2 * k * cause(name)).data for k in range(3)]
    tables = [first_equation(plain(name).fit(data)) for data in completed]
    estimates, errors = (np.array([table[column] for table in tables]) for column in ("estimate", "se"))
    pooled = np.sqrt(np.mean(errors**2, axis=0) + 4 / 3 * np.var(estimates, axis=0, ddof=1))
    found = first_equation(plain(name).fit(completed))
    outside = np.r_[estimates.mean(axis=0), pooled]
    return Held(np.r_[found["estimate"], found["se"]], outside, np.r_[estimates[0], errors[0]], 1e-6)


PAIRS = [(name, key) for name in NAMES for key, (_, unless) in OPTIONS.items() if not unless(plain(name))]


@cache
def outcome_of(name, key):
    try:
        return OPTIONS[key][0](name)
    except semmed.SemmedError as error:
        return error


@pytest.mark.parametrize(("name", "key"), PAIRS)
def test_a_pair_is_right_or_refused_by_name(name, key):
    held = outcome_of(name, key)
    if isinstance(held, semmed.SemmedError):
        assert re.search("not available|cannot|would shrink|enters the product|has no SD", str(held)), held
        assert key.lower().rstrip("'").rpartition("'")[2] in str(held).lower(), held
        return
    found, outside, ignored, tolerance = (np.asarray(own, float) for own in vars(held).values())
    assert found.size and found.shape == outside.shape
    assert (np.abs(found - outside) <= tolerance).all(), held
    assert (np.abs(ignored - outside) > 2 * tolerance).any(), held


@pytest.mark.parametrize("key", OPTIONS)
def test_an_option_is_open_to_several_designs(key):
    assert sum(isinstance(outcome_of(*pair), Held) for pair in PAIRS if pair[1] == key) >= 4
