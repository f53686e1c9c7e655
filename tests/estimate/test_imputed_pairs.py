"""Imputation beside other features: nothing that the complete data would give or say is lost."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from support import close, refused, said

import semmed
from semmed.errors import by_kind

ROLES = {"x": "x", "m": "m", "y": "y"}
COUNTS = {
    "events": lambda rng, mean: 1 * (rng.random(len(mean)) < mean / 2),
    "bounded": lambda rng, mean: rng.binomial(4, mean / 2),
    "overdispersed": lambda rng, mean: rng.poisson(5 * mean * rng.gamma(1, 1, len(mean))),
    "large and bounded": lambda rng, mean: rng.binomial(150, mean / 2),
}


@pytest.mark.parametrize("kind", COUNTS)
def test_a_poisson_working_model_keeps_its_slope(kind):
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=3000)
    m = 0.5 * x + rng.uniform(-1.5, 1.5, 3000)
    data = pd.DataFrame({"x": x, "m": m, "y": COUNTS[kind](rng, np.exp(0.05 * x + 0.3 * m))})
    whole = sm.GLM(data["y"], sm.add_constant(data[["x", "m"]]), sm.families.Poisson()).fit()
    gappy = data.assign(m=data["m"].mask(rng.random(3000) < 0.5), y=data["y"].mask(data.index % 50 == 0))
    fit = semmed.mediate(gappy, **ROLES, family={"y": "poisson"}, se="hc0", missing="impute", imputations=6)
    close(fit.coefficients().loc["y ~ m", "estimate"], whole.params["m"], 0.025)


def test_dependent_mediators_are_still_warned_of():
    rng = np.random.default_rng(1)
    x, shared = rng.integers(2, size=1000), rng.normal(size=1000)
    m, k = 0.8 * x + 1.5 * shared + rng.normal(0, 0.5, 1000), rng.random(1000) < expit(x + 3 * shared)
    data = pd.DataFrame({"x": x, "m": m, "k": 1 * k, "y": 1 * (rng.random(1000) < expit(m + k - 2))})
    options = ROLES | {"m": ["m", "k"], "family": {"k": "logit", "y": "logit"}}
    gappy = data.assign(m=data["m"].mask(data.index < 10))
    fits = semmed.mediate(data, **options), semmed.mediate(gappy, **options, missing="impute", imputations=5)
    whole, pooled = (said(fit.total, method="delta1")[1] for fit in fits)
    assert len(by_kind([whole, pooled])) == len(whole) == len(pooled) == 1


def test_no_kind_of_warning_is_crowded_out_by_another():
    rng = np.random.default_rng(2)
    counts = {f"m{i}": rng.poisson(3 * rng.gamma(1, 1, 300)).astype(float) for i in range(7)}
    data = pd.DataFrame({"x": rng.normal(size=300), "y": rng.normal(size=300), **counts})
    options = ROLES | {"m": list(counts), "family": dict.fromkeys(counts, "poisson")}
    imputations = [data.assign(m0=data["m0"] + 9 * k * (data.index < 20)) for k in range(4)]
    messages = said(semmed.mediate, imputations, **options)[1]
    assert [own.split()[0] for own in messages if "overdispersed" in own] == [f"'{name}'" for name in counts]


def test_warnings_that_differ_in_their_numbers_alone_are_of_one_kind():
    runs = [
        ["'m1' varies 2.5 times, in 1,200 rows", "'m2' varies 3"],
        ["'m1' varies -1e-05 times, in 7 rows"],
    ]
    assert by_kind(runs) == [(runs[0][0], 2), (runs[0][1], 1)]


def likert_moderator():
    rng = np.random.default_rng(3)
    x, w = rng.integers(2, size=500), np.clip(np.round(rng.normal(4, 1.9, 500)), 1, 7)
    m = x + 0.4 * x * (w - 4) + rng.normal(0, 1.5, 500)
    return pd.DataFrame(
        {
            "x": x,
            "w": np.where(rng.random(500) < 0.25, np.nan, w),
            "m": m,
            "y": 0.5 * m + rng.normal(size=500),
        }
    )


@pytest.mark.parametrize("center", [False, True])
def test_the_observed_range_is_that_of_the_observed_values(center):
    fit = semmed.mediate(
        likert_moderator(), **ROLES, w="w", model=2, missing="impute", imputations=20, center=center
    )
    text = " ".join(str(fit.summary(method="delta1")).split())
    assert re.findall(r"observed range of w \((\S+) to (\S+)\)", text)[0] == ("1", "7")
    close(fit.indirect(at="range", method="delta1")["at_w"].iloc[[0, -1]], [1, 7])
    regions = fit.johnson_neyman("w").regions.query("inside_data")
    beyond = (fit._analysis.sample.stacked.original("w") > regions["lower"].max()).mean()
    close(regions["share"].iloc[-1], beyond)
    assert "lies outside the data (1 to 7)" in said(fit.indirect, at={"w": 8}, method="delta1")[1][0]


def test_two_values_stay_two_where_an_imputer_has_filled_in_others():
    data = likert_moderator().assign(w=lambda own: 1.0 * (own["w"] > 4))
    imputations = [data.assign(w=data["w"].mask(data.index < 30, 0.3 * k - 0.1)) for k in range(5)]
    close(semmed.mediate(imputations, **ROLES, w="w", model=2).indirect(method="delta1")["at_w"], [0, 1])


def test_a_ratio_of_means_needs_no_more_than_positive_observed_values():
    rng = np.random.default_rng(4)
    x = rng.integers(2, size=1500)
    m = 1 * (rng.random(1500) < expit(2 * x - 1))
    cost = pd.Series((100 + 80 * m) * rng.gamma(2, 0.5, 1500)).mask(rng.random(1500) < 0.1)
    data = pd.DataFrame({"x": x, "m": m, "y": cost})
    fit = semmed.mediate(data, **ROLES, family={"m": "logit"}, missing="impute", imputations=5)
    assert fit._analysis.sample.original("y").min() < 0
    ratio = fit.indirect(scale="ratio", method="delta1")
    assert (
        abs(ratio["estimate"].item() - (100 + 80 * expit(1)) / (100 + 80 * expit(-1)))
        < 2.5 * ratio["se"].item()
    )


@pytest.mark.parametrize("levels", [(0, 1), ("stayed", "moved")])
def test_an_auxiliary_column_that_splits_the_cases_leaves_no_bias(levels):
    rng, n = np.random.default_rng(0), 12_000
    x, moved = rng.integers(2, size=n), rng.random(n) < 0.3
    m = 0.5 * x + 3 * moved + rng.normal(size=n)
    y = 0.4 * m + 2.5 * moved + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "m": m, "y": y, "a": np.take(levels, 1 * moved)})
    data.loc[moved & (rng.random(n) < 0.7), ["m", "y"]] = np.nan
    fit = semmed.mediate(data, x="x", m="m", y="y", missing="impute", auxiliary=["a"], imputations=10)
    found, spread = fit.coefficients().loc["y ~ m"], 0.3 * 0.7
    # One normal regression for both parts gives a slope eight standard errors lower.
    assert abs(found["estimate"] - (0.4 + 2.5 * 3 * spread / (1 + 9 * spread))) < 2 * found["se"] < 0.025


def three_arms(seed):
    """The mediator was not measured in the last, so nothing splits that arm's effect."""
    rng, arm = np.random.default_rng(seed), np.repeat(list("abc"), 100)
    m = 0.5 * (arm == "b") + 1.5 * (arm == "c") + rng.normal(size=300)
    y = 0.6 * m + rng.normal(size=300)
    return pd.DataFrame({"x": arm, "m": np.where(arm == "c", np.nan, m), "y": y, "half": np.arange(300) % 2})


@pytest.mark.parametrize("options", [{}, {"group": "half", "group_equal": "regressions"}], ids=str)
def test_fiml_refuses_an_unmeasured_arm_whatever_the_rounding(options):
    for seed in range(12):
        with pytest.raises(semmed.EstimationError):
            semmed.mediate(three_arms(seed), missing="fiml", **ROLES, **options)
    with refused("no row informs them"):
        semmed.mediate(three_arms(8), missing="fiml", **ROLES, **options)


def test_fiml_fits_an_arm_with_two_values():
    data = three_arms(0)
    data.loc[[298, 299], "m"] = 1.0, 2.0
    fit, messages = said(semmed.mediate, data, missing="fiml", **ROLES)
    assert not messages and fit.coefficients()["se"].max() < 1


@pytest.mark.parametrize(
    ("coded", "level"), [({"a": "a", "b": "b", "c": "c"}, "c"), ({"a": 1, "b": 1, "c": 2}, "2")]
)
def test_imputing_names_an_unmeasured_arm(coded, level):
    data = three_arms(0).assign(x=lambda own: own["x"].map(coded))
    _, messages = said(semmed.mediate, data, missing="impute", imputations=3, **ROLES)
    assert f"'m' has no value in the rows where 'x' is '{level}'." in " ".join(messages)


def test_imputations_numbered_from_zero_lose_none_in_silence():
    data, rng = three_arms(0).assign(x=np.arange(300) % 7), np.random.default_rng(0)
    filled = [data.fillna({"m": pd.Series(rng.normal(size=300))}).assign(number=k) for k in range(4)]
    for first, is_warned in ((filled[0], True), (data.assign(number=0), False)):
        _, messages = said(semmed.mediate, pd.concat([first, *filled[1:]]), imputed_by="number", **ROLES)
        assert any("number the imputations from 1" in message for message in messages) == is_warned


@pytest.mark.parametrize("seed", [5, 7])
def test_a_region_ends_where_the_pooled_t_test_does(seed):
    rng = np.random.default_rng(seed)
    x, w, e, u = rng.normal(size=(4, 40))
    m = 0.4 * x + 0.5 * x * w + e
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.4 * m + u})
    data["m"] = data["m"].mask((w > 0.4) & (rng.random(40) < 0.75))
    fit = semmed.process(data, model=7, w="w", missing="impute", **ROLES)
    boundaries = fit.johnson_neyman("w", x="x", y="m", effect="direct").boundaries
    close(fit.direct("x", "m", at={"w": list(boundaries)})["p"], [0.05, 0.05])


def test_only_the_gaps_that_drop_rows_are_counted():
    data = three_arms(0).assign(x=lambda own: (own.index % 7.0).where(own.index % 10 > 0))
    assert "for missing values (x: 30)." in said(semmed.mediate, data, missing="fiml", **ROLES)[1][0]


def test_a_column_that_was_rescaled_in_each_imputation_is_not_unmeasured():
    data, rng = three_arms(0).assign(x=np.arange(300) % 2), np.random.default_rng(0)
    filled = [data.fillna({"m": pd.Series(rng.normal(size=300))}) for _ in range(4)]
    _, messages = said(semmed.mediate, [own.assign(m=own["m"] / own["m"].std()) for own in filled], **ROLES)
    assert "has no value" not in " ".join(messages)


def test_pooled_modification_indices_put_the_omitted_path_first():
    rng = np.random.default_rng(0)
    x, c, e, u = rng.normal(size=(4, 500))
    data = pd.DataFrame({"x": x, "c": c, "m": x + e, "y": x + e + c + u})
    data["m"] = data["m"].mask(data.index % 9 == 0)
    table = semmed.fit("m ~ x + c; y ~ m", data, missing="impute", imputations=4).modification_indices()
    assert table.index[0] == "y ~ c" and table["mi"].is_monotonic_decreasing and len(table) > 2
