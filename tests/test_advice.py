"""The way out that a message gives is followed once, and must lead to the right number."""

import ast
import re

import numpy as np
import pytest
import statsmodels.api as sm
from support import close, ols, refused, said, simulated, with_indicators

import semmed

DATA = simulated(300).assign(site=lambda own: own.index % 40)
ROLES = {"x": "x", "m": "m", "y": "y"}


def refusal(function, *arguments, **options):
    with refused(None) as caught:
        function(*arguments, **options)
    return str(caught.value)


def test_an_offset_is_a_fixed_slope():
    data = DATA.assign(y=np.floor(np.exp(DATA["y"] / 3 + DATA["c"])))
    assert "write 1*column" in refusal(semmed.fit, "y ~ x + offset(c)", data, family={"y": "poisson"})
    found = semmed.fit("y ~ x + 1*c", data, family={"y": "poisson"}).coefficients().loc["y ~ x", "estimate"]
    model = sm.GLM(data["y"], sm.add_constant(data["x"]), sm.families.Poisson(), offset=data["c"])
    close(found, model.fit().params["x"], 1e-6)


@pytest.mark.parametrize(
    ("syntax", "way_out"),
    [
        ("Surv(y, c) ~ x", "no survival models"),
        ("cbind(y, c) ~ x", "give each trial a row"),
        ("y ~ factor(site)", "list it in `categorical`"),
        ("ordered(y) ~ x", "list it in `ordered`"),
        ("y ~ x + cluster(site)", "the option `cluster`"),
        ("y ~ poly(x, 2)", "x \\+ x:x"),
        ("y ~ log(m)", "as a column of the data. For a mediator, use that column in its own equation"),
    ],
)
def test_only_a_plain_function_is_to_be_computed_as_a_column(syntax, way_out):
    with refused(way_out):
        semmed.fit(syntax, DATA)


@pytest.mark.parametrize(
    ("function", "options", "in_order"),
    [
        (semmed.mediate, {}, "give family={'group': 'ordered_logit'} or list the column in `ordered`."),
        (
            semmed.mediate,
            {"y": "Y", "latent": {"Y": ["y", "m2", "m3"]}},
            "state it in `levels`, and list the column in `ordered`.",
        ),
        (semmed.multilevel, {"cluster": "site"}, "recode it as scores, which `levels` alone does not do."),
    ],
)
def test_categories_without_an_order_are_not_to_be_numbered(function, options, in_order):
    message = refusal(function, DATA, **ROLES | {"m": "group"} | options)
    assert f"{in_order} If they have none" in message


def test_a_curve_in_a_covariate_raises_no_alarm():
    data = DATA.eval("square = w * w\ncross = x * w")
    assert not said(semmed.mediate, data, **ROLES, covariates=["w", "square"])[1]
    gappy = data.assign(**data[["w", "square"]].mask(data["site"] == 0))
    assert (
        semmed.mediate(gappy, **ROLES, covariates=["w", "square"], missing="impute", imputations=5).n == 300
    )
    (message,) = said(semmed.fit, "m ~ x + w + square; y ~ m", data)[1]
    assert "Effects of 'w' then leave that curve out; those of other predictors hold. Write w:w" in message
    (message,) = said(semmed.mediate, data, **ROLES, covariates=["w", "cross"])[1]
    assert "factor is zero. Leave it out, and choose a `model` with that product" in message


@pytest.mark.parametrize("ordered", [False, True])
def test_the_lines_that_relate_the_causes_can_be_pasted(ordered):
    data, _ = with_indicators(DATA, ["x"])
    data["y"] = np.digitize(data["y"], [4, 5, 6])
    syntax, options = "X =~ x_1 + x_2 + x_3; m ~ X + w + group; y ~ m + X", {"ordered": ["y"] * ordered}
    (message,) = said(semmed.fit, syntax, data, **options)[1]
    assert not said(semmed.fit, f"{syntax}; {message.partition('add: ')[2]}", data, **options)[1]


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ({}, "use missing='impute'."),
        ({"cluster": "site"}, "that allow for this model and design as `data`."),
        ({"w": "W", "latent": {"W": ["w_1", "w_2", "w_3"]}}, "estimator='lms' with missing='fiml'."),
        ({"w": "W", "latent": {"W": ["w_1", "w_2", "w_3"]}, "group": "half"}, "(m: 30)."),
    ],
)
def test_the_way_to_keep_incomplete_rows_suits_the_design(options, way_out):
    data = with_indicators(DATA, ["w"])[0].assign(m=DATA["m"].mask(DATA.index < 30), half=DATA.index % 2)
    messages = said(semmed.mediate, data, **ROLES | {"w": "w", "model": 3} | options)[1]
    assert messages[0].endswith(way_out)


def test_a_lone_case_is_not_sent_to_other_robust_errors():
    data = DATA.assign(x=1 * (DATA.index == 0))
    assert "occurs only once" in said(semmed.mediate, data, **ROLES, se="hc1")[1][0]
    assert "hc1" not in refusal(semmed.mediate, data, **ROLES, se="hc3")
    assert not said(semmed.mediate, DATA.assign(x=1 * (DATA.index < 2)), **ROLES)[1]


def test_the_other_mediators_stay_in_a_sensitivity_analysis():
    fit = semmed.mediate(DATA, **ROLES | {"m": ["m", "m2"]})
    assert "keep the others in the outcome's alone" in refusal(fit.sensitivity)
    advised = semmed.fit("m ~ x; y ~ x + m + m2", DATA).sensitivity([0], x="x", method="delta1")
    close(advised["estimate"], fit.indirect(through="m", method="delta1")["estimate"])


def test_cluster_means_turn_a_blended_effect_into_one_within():
    message = refusal(semmed.multilevel, DATA, **ROLES, cluster="site", weights="w")
    assert "adjust for the cluster means of the predictor and the mediator" in message
    data = DATA.join(DATA.groupby("site")[["x", "m"]].transform("mean").add_suffix("_mean"))
    found = semmed.mediate(data, **ROLES, covariates=["x_mean", "m_mean"], cluster="site")
    a, b = ols("m ~ x + C(site)", data).params["x"], ols("y ~ x + m + C(site)", data).params["m"]
    close(found.indirect(method="delta1")["estimate"], a * b)


def test_the_sample_size_for_large_clusters_needs_no_max_n():
    found = semmed.sample_size({"a1": 0.6, "b1": 0.6}, test="joint", cluster_size=11, icc=0.1, reps=100)
    assert found["n"].item() < 10
    with refused(re.escape("`max_n`: n=2 is too small")):
        semmed.sample_size({"a1": 0.6, "b1": 0.6}, test="joint", max_n=2)


def test_compare_names_the_true_obstacle():
    data = DATA.assign(y=1 * (DATA["y"] > 5))
    linear = semmed.mediate(data, **ROLES)
    assert "a family in some of the fits only" in refusal(
        semmed.compare, linear, semmed.mediate(data, **ROLES, family={"y": "logit"})
    )
    assert "their order differ" in refusal(semmed.compare, linear, semmed.mediate(data.iloc[::-1], **ROLES))


def test_a_pilot_says_what_its_simulation_leaves_out():
    pilot = semmed.mediate(DATA, **ROLES, se="hc3")
    assert (
        "normal residuals of equal variance" in said(semmed.power, pilot, n=50, test="joint", reps=10)[1][0]
    )
    data, latent = with_indicators(DATA, ["m"])
    with refused("leave `reliability` out"):
        semmed.power(semmed.mediate(data, **ROLES | {"m": "M"}, latent=latent), n=50)


def test_a_multilevel_pilot_is_restated_by_its_variances_within_clusters():
    pilot = semmed.multilevel(DATA, **ROLES, cluster="site")
    assert "residuals within clusters" in refusal(semmed.power, pilot, n=40)
    rng = np.random.default_rng(0)
    e, u = rng.normal(size=(2, 4000, 40 * 4))  # deviations from the clusters' means have 4 df in each
    b = 0.15 + (e * u).sum(axis=1) * np.sqrt(0.8) / (e * e).sum(axis=1)
    expected = np.mean(np.abs(b) * np.sqrt((e * e).sum(axis=1) / 0.8) > 1.96)
    stated = {"a1": 0.5, "b1": 0.15, "y ~~ y": 0.8}
    icc = {"x": 0.2, "m": 0.2, "y": 0.6}
    found = semmed.power(stated, n=40, cluster_size=5, icc=icc, test="joint", reps=200)["power"].item()
    assert abs(found - expected) < 0.1


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ({"x": "group"}, {}),
        ({"x": "group"}, {"effect": "total_indirect"}),
        ({"x": "group", "m": ["m", "m2"]}, {}),
        ({"m": ["m", "m2"]}, {}),
        ({"w": "w", "z": "z", "model": 4}, {"effect": "index"}),
    ],
)
def test_the_advice_on_picking_an_effect_picks_one(model, asked):
    pilot, options = semmed.mediate(DATA, **ROLES | model), {"n": 100, "reps": 20, "test": "delta1"} | asked
    message = refusal(semmed.power, pilot, **options)
    picked = {name: ast.literal_eval(value) for name, value in re.findall(r"(\w+)=('.*?'|\[.*?\])", message)}
    if picked.pop("effect", None):
        assert len(semmed.power(pilot, **options, effect="total_indirect")) == 1
    assert f"could be '{semmed.power(pilot, **options, **picked)['path'][0]}'" in message


def test_differences_name_contrasts_only_where_there_are_some():
    parallel = semmed.mediate(DATA, x="x", m=["m", "m2"], y="y")
    assert "use `contrasts`" in refusal(parallel.differences) and len(parallel.contrasts(method="delta1"))
    assert "`reference` or `coding`" in refusal(semmed.mediate(DATA, **ROLES | {"x": "group"}).differences)


def test_a_matrix_given_as_data_is_named():
    matrix = DATA[["x", "m", "y", "w", "z", "c", "m2", "m3"]].corr()
    assert "semmed.fit(syntax, cov=matrix" in " ".join(said(semmed.mediate, matrix, **ROLES)[1])
    found = semmed.fit("m ~ x", cov=matrix, n=len(DATA)).coefficients().loc["m ~ x", "estimate"]
    close(found, matrix.loc["m", "x"])


def test_a_family_in_clusters_is_sent_to_standard_errors_that_allow_for_them():
    data = DATA.assign(y=1 * (DATA["y"] > 5))
    options = {**ROLES, "cluster": "site", "family": {"y": "logit"}}
    assert "use `mediate` with `family` and `cluster`" in refusal(semmed.multilevel, data, **options)
    slope = semmed.mediate(data, **options).coefficients().loc["y ~ m"]
    model = sm.GLM(data["y"], sm.add_constant(data[["x", "m"]]), sm.families.Binomial())
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": data["site"]})
    close(slope["estimate"], expected.params["m"], 1e-6)
    close(slope["se"] / expected.bse["m"], 1, 0.02)  # the programs differ in their small-sample factors


def test_two_conditions_take_imputations_that_are_made_elsewhere():
    pairs = {"m": ("m", "m2"), "y": ("y", "c")}
    assert "give the imputations as `data`" in refusal(semmed.repeated, DATA, **pairs, missing="impute")
    imputations = [DATA.assign(m2=DATA["m2"].mask(DATA.index < 30, filling)) for filling in (0, 2)]
    pooled = semmed.repeated(imputations, **pairs).coefficients().set_index("label")
    close(pooled.loc["a1", "estimate"], np.mean([(data["m2"] - data["m"]).mean() for data in imputations]))


def test_mlr_needs_no_choice_of_standard_errors():
    assert "Leave `se` out" in refusal(semmed.mediate, DATA, **ROLES, estimator="mlr", se="hc3")
    robust = semmed.mediate(DATA, **ROLES, estimator="mlr").coefficients().loc["m ~ x", "se"]
    close(robust, ols("m ~ x", DATA).HC0_se["x"], 1e-6)
