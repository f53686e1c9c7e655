"""Tests of fit and comparisons beside clusters, groups and constrained intercepts."""

import numpy as np
import pandas as pd
import pytest
from support import close, lavaan, numbers, ols, refused, said, warns

import semmed

PUPILS = semmed.datasets.holzinger39()
FACTORS = {"T": ["x4", "x5", "x6"], "S": ["x7", "x8", "x9"]}
FULL = "m ~ x; y ~ m"


def schools(count=40, sizes=30):
    """Simulated full mediation, in which the schools differ in the cause and in the outcome."""
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(count), sizes)
    x, level = rng.normal(size=(2, count))[:, school]
    m = 0.5 * x + rng.normal(size=len(x))
    columns = {"x": x, "m": m, "y": 0.5 * m + level + rng.normal(size=len(x))}
    return pd.DataFrame(columns | {"school": school, "half": school % 2, "weight": 1 + school % 3})


def test_clusters_bring_lavaans_scaled_test():
    fit = semmed.fit(FULL, schools(), cluster="school")
    indices, (message,) = said(fit.fit_indices)
    assert "Report `chisq_scaled`" in message
    theirs = lavaan(FULL, schools(), "fit <- lavaan::sem(model, d, cluster = 'school')")[1]
    close(indices[["chisq", "chisq_scaled"]], theirs[["chisq", "chisq.scaled"]], 1e-3)
    summary, messages = said(fit.summary, method="delta1")
    assert f"scaled χ²(1) = {theirs['chisq.scaled']:.2f}" in str(summary)
    assert not messages


@pytest.mark.parametrize("options", [{"group": "half"}, {"weights": "weight"}, {"se": "hc3"}], ids=str)
def test_the_scaled_test_is_mlrs_beside_other_options(options):
    robust = semmed.fit(FULL, schools(), cluster="school", **options | {"estimator": "mlr", "se": None})
    expected, messages = said(robust.fit_indices)
    close(semmed.fit(FULL, schools(), cluster="school", **options).fit_indices()[expected.index], expected)
    assert not messages


def test_a_model_without_a_test_or_without_clusters_gets_no_word():
    for fit in (semmed.fit(FULL, schools()), semmed.fit(f"{FULL} + x", schools(), cluster="school")):
        indices, messages = said(fit.fit_indices)
        assert "chisq_scaled" not in indices and not messages


@pytest.mark.parametrize(
    ("count", "sizes", "options", "expected"),
    [
        (20, 10, {"estimator": "mlr"}, "only 20 clusters"),
        (29, 10, {}, "only 29 clusters"),
        (30, 10, {}, None),
        (40, [200] * 4 + [5] * 36, {}, "40 clusters, whose sizes are so uneven that they count as only 6"),
        (20, 10, {"weights": "weight"}, None),  # a survey's tests use t
        (19, 10, {"weights": "weight"}, "only 19 clusters"),
        (40, 10, {"group": "half"}, "In group '0': There are only 20 clusters"),
    ],
)
def test_few_clusters_are_warned_of(count, sizes, options, expected):
    messages = said(semmed.fit, FULL, schools(count, sizes), cluster="school", **options)[1]
    assert expected in messages[0] if expected else not messages


@pytest.mark.parametrize(
    "other", [{"group": "school"}, {"group": "school", "group_equal": "loadings"}], ids=str
)
def test_the_criteria_of_a_pooled_and_a_grouped_fit_count_alike(other):
    roles = {"x": "x1", "m": "T", "y": "S", "latent": FACTORS}
    table = semmed.compare(semmed.mediate(PUPILS, **roles), semmed.mediate(PUPILS, **roles, **other))
    test = table.iloc[1]
    close(table["aic"].diff().iloc[1], test["chisq_diff"] - 2 * test["df_diff"])
    close(table["bic"].diff().iloc[1], test["chisq_diff"] - np.log(len(PUPILS)) * test["df_diff"])


@pytest.mark.parametrize("options", [{}, {"estimator": "mlr"}, {"missing": "fiml"}], ids=str)
def test_equal_intercepts_take_a_year_as_cause(options):
    data = PUPILS.assign(x5=PUPILS["x5"].mask(PUPILS.index % 9 == 0)) if "missing" in options else PUPILS
    roles = {"x": "born", "m": "T", "y": "S", "latent": FACTORS, "group": "school", "boot": 40}
    near, far = (
        semmed.mediate(
            data.eval(f"born = {year} - ageyr"), group_equal=["loadings", "intercepts"], **roles, **options
        )
        for year in (13, 1939)
    )
    close(far.fit_indices()["chisq"], near.fit_indices()["chisq"], 1e-6)
    for method in ("delta1", "percentile"):
        close(numbers(far.indirect(method=method)), numbers(near.indirect(method=method)), 1e-3)


def test_a_fixed_intercept_beside_a_year_is_lavaans():
    data, syntax = PUPILS.eval("born = 100 - ageyr"), "T =~ x4 + x5 + x6; T ~ born; x4 ~ 0*1"
    table, indices = lavaan(syntax, data)
    fit = semmed.fit(syntax, data)
    close(fit.fit_indices()["chisq"], indices["chisq"], 1e-4)
    close(fit.coefficients().loc["T ~ born", ["estimate", "se"]], table.loc["T ~ born", ["est", "se"]], 1e-4)


def test_a_cause_too_far_to_fit_is_named():
    with refused("First try centring 'born'"):
        data = PUPILS.eval("born = 3e4 - ageyr")
        semmed.mediate(
            data,
            x="born",
            m="T",
            y="S",
            latent=FACTORS,
            group="school",
            group_equal=["loadings", "intercepts"],
        )


def test_wlsmv_compares_thresholds_near_the_data():
    data = PUPILS.assign(**{name: pd.qcut(PUPILS[name], 4, labels=False) for name in FACTORS["T"]})
    options = {"ordered": FACTORS["T"], "group": "school", "group_equal": ["loadings", "thresholds"]}
    syntax = "T =~ x4 + x5 + x6; T ~ ageyr; x9 ~ T + ageyr"
    with warns("'ageyr' lies far from zero.*so it was centred"):
        found = semmed.fit(syntax, data, **options)
    by_hand = semmed.fit(syntax, data.assign(ageyr=data["ageyr"] - data["ageyr"].mean()), **options)
    close(found.coefficients()["estimate"], by_hand.coefficients()["estimate"], 1e-6)


def arms(levels):
    """Simulated. The first slope differs between the groups, and the others do not."""
    rng, row = np.random.default_rng(1), np.arange(900)
    arm, group = row % len(levels), row // 450
    m = (0.1 + 0.8 * group) * arm + rng.normal(size=900)
    return pd.DataFrame(
        {"arm": np.take(levels, arm), "g": group, "m": m, "y": 0.5 * m + rng.normal(size=900)}
    )


@pytest.mark.parametrize(
    ("levels", "partial"),
    [("ab", ["m ~ arm[b]"]), ("ab", ["m~arm"]), ("abc", ["m ~ arm"]), ("abc", ["m ~ arm[b]", "m ~ arm[c]"])],
)
def test_an_exception_may_name_a_categorical_cause_or_its_levels(levels, partial):
    data, options = arms(list(levels)), {"group": "g", "group_equal": "regressions", "group_partial": partial}
    expected = np.concatenate([ols("m ~ arm", own).params[1:] for _, own in data.groupby("g")])
    close(
        semmed.mediate(data, x="arm", m="m", y="y", **options).direct("arm", "m")["estimate"], expected, 1e-6
    )
    close(semmed.fit("m ~ arm; y ~ m + arm", data, **options).direct("arm", "m")["estimate"], expected, 1e-6)


def test_a_numbered_model_frees_all_levels_or_none():
    options = {"group": "g", "group_equal": "regressions", "group_partial": "m ~ arm[c]"}
    with refused("all levels of a variable or none. Name 'm ~ arm'"):
        semmed.mediate(arms(list("abc")), x="arm", m="m", y="y", **options)


@pytest.mark.parametrize("center", [False, ["c"]])
def test_under_fiml_a_decomposition_takes_the_estimated_mean_of_a_covariate(center):
    rng = np.random.default_rng(2)
    x, (c, e, u) = rng.integers(2, size=4000), rng.normal(size=(3, 4000))
    m = 0.5 * x + c + e
    data = pd.DataFrame({"x": x, "c": c + 3, "m": m, "y": 0.2 * x + (0.4 + 0.5 * x) * m + 0.3 * c + u})
    gappy = data.assign(c=data["c"].mask((m > 0) & (rng.random(4000) < 0.7)))
    options = {"x": "x", "m": "m", "y": "y", "model": 1, "covariates": ["c"], "center": center}
    fit = semmed.mediate(gappy, **options, missing="fiml.x")
    found, whole = (
        own.decomposition(0, 1, method="delta1") for own in (fit, semmed.mediate(data, **options))
    )
    close(found["estimate"], whole["estimate"], 0.02)
    close(found.loc["total", "estimate"], fit.total(method="delta1")["estimate"])


def test_a_fit_does_not_follow_later_edits_of_the_table():
    data = schools().assign(w=lambda own: own["weight"] + 4.0)
    fit, untouched = (semmed.mediate(own, x="x", m="m", y="y", w="w", model=2) for own in (data, data.copy()))
    data.loc[:, "w"] = data["w"] - 6
    close(numbers(fit.indirect(method="delta1")), numbers(untouched.indirect(method="delta1")))
