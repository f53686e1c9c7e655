"""Two-valued variables, mediators that moderate, and tests that cannot be made. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from support import close, numbered, ols, refused, said, simulated, warns, with_indicators

import semmed
from semmed.estimate.choice import Batches

DELTA = {"method": "delta1"}


def two_valued(data, name, low=1.0, high=4.0):
    return data.assign(**{name: np.where(data[name] > data[name].median(), high, low)})


def pushed(equations, data, **fixed):
    """The mean outcome when some columns are set and each case keeps its least-squares residuals."""
    world = data.assign(**fixed)
    for formula in equations:
        result = ols(formula, data)
        world[formula.split()[0]] = result.predict(world) + result.resid
    return world["y"].mean()


def syntax(equations):
    return "\n".join(equations).replace("I(m ** 2)", "m:m").replace("I(m ** 3)", "m:m:m")


@pytest.mark.parametrize("center", [False, ["w"]])
def test_a_two_valued_moderator_has_one_index(center):
    data = two_valued(simulated(), "w")
    a, b = ols("m ~ x*w", data).params, ols("y ~ x*w + m*w", data).params
    low, high = ((a["x"] + a["x:w"] * w) * (b["m"] + b["m:w"] * w) for w in (1, 4))
    fit = numbered(5, data, center=center)
    index = fit.moderation_index(**DELTA)
    assert len(index) == 1 and "at_w" not in index
    close(index["estimate"], (high - low) / 3)
    scaled = fit.moderation_index(standardize="xy", **DELTA)["estimate"]
    close(scaled, (high - low) / 3 * data["x"].std() / data["y"].std())
    assert fit.indirect(at="range", **DELTA)["at_w"].round(9).tolist() == [1, 4]


def test_the_standardized_index_of_groups_is_a_difference():
    data = simulated()
    fit = semmed.mediate(data, x="x", m="m", y="y", w="group", model=5)
    rows = [data[data["group"] == level] for level in ("control", "high", "low")]
    effects = np.array([ols("m ~ x", d).params["x"] * ols("y ~ x + m", d).params["m"] for d in rows])
    expected = (effects[1:] - effects[0]) * data["x"].std() / data["y"].std()
    close(fit.moderation_index(standardize="xy", **DELTA)["estimate"], expected)


FOLLOWING = [
    ["m ~ x + c", "y ~ x + m + x:m + c"],
    ["m ~ x + c", "y ~ x + m + I(m ** 2) + c"],
    ["m ~ x + c", "y ~ x + m + I(m ** 2) + I(m ** 3)"],
    ["m ~ x + c", "m2 ~ x + c", "y ~ x + m + m2 + m:m2"],
    ["m ~ x + c + z + c:z", "y ~ x + m + x:m"],
    ["m ~ x + c", "m2 ~ x + m + x:m + c", "y ~ x + m + m2 + m:m2"],
    ["m ~ x + w + x:w + group", "y ~ x + m + w + x:m + m:w"],
]


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("equations", FOLLOWING)
def test_a_total_is_what_setting_the_cause_does(equations, center):
    data, held = simulated(2000), {"w": 5.0} if "x:w" in equations[0] else {}
    # Second moments have the divisor N - 1 in semmed, and N in the pushed sample.
    tolerance = (
        1e-3 if any("** 3" in e or "c:z" in e or e.startswith("m2 ~ x + m") for e in equations) else 1e-6
    )
    slope = (pushed(equations, data, x=3.0001, **held) - pushed(equations, data, x=2.9999, **held)) / 2e-4
    fit = semmed.fit(syntax(equations), data, center=center)
    close(fit.total("x", "y", at={"x": 3, **held}, **DELTA)["estimate"], [slope], tolerance)

    data = two_valued(data, "x")
    difference = (pushed(equations, data, x=4.0, **held) - pushed(equations, data, x=1.0, **held)) / 3
    table = semmed.fit(syntax(equations), data, center=center).total("x", "y", at=held, **DELTA)
    assert len(table) == 1
    close(table["estimate"], [difference], tolerance)


def test_everything_built_on_the_total_follows():
    data = simulated()
    fit = semmed.mediate(data, x="group", m="m", y="y", model=1, boot=200)
    means = data.groupby("group")["y"].mean()
    differences = (means - means["control"])[["high", "low"]].to_numpy()
    close(fit.total()["estimate"], differences)
    close(fit.causal_steps().loc["total", "estimate"], np.repeat(differences, 3))
    shares = fit.effect_sizes().loc["proportion_mediated", "estimate"]
    close(shares, fit.indirect()["estimate"] / np.repeat(differences, 3))
    assert (fit.omnibus()["path"] == "group -> y (total)").sum() == 1
    assert "Total effect" in str(fit.summary())


def test_the_regions_of_a_total_end_where_its_interval_meets_zero():
    fit = semmed.fit("m ~ x; y ~ x + m + m:m", simulated().assign(y=lambda d: d["y"] + (d["m"] - 3) ** 2))
    boundaries = fit.johnson_neyman("x", effect="total").boundaries
    assert len(boundaries) == 2
    close(fit.total(at={"x": boundaries}, method="delta2")["p"], [0.05, 0.05], 1e-6)
    assert "at_x" in fit.causal_steps()


def test_a_total_with_a_latent_mediator():
    rng = np.random.default_rng(0)
    x, e, u = rng.normal(size=(3, 20000))
    m = 0.5 * x + e
    data = pd.DataFrame({"x": x + 3, "m": m, "y": 0.2 * x + 0.4 * m + 0.3 * x * m + u})
    data, latent = with_indicators(data, ["m"])
    fit = semmed.mediate(data, x="x", m="M", y="y", model=1, latent=latent)
    close(fit.total(at={"x": [2, 4]}, **DELTA)["estimate"], [0.1, 0.7], 0.03)


def test_totals_that_the_coefficients_do_not_give_are_refused():
    fit = semmed.fit("m ~ x; y ~ x + m + m:m + m:m:m + x:m:m:m", simulated(), boot=0)
    with refused("skewness"):
        fit.total()
    with warns("only two values"):
        fit = semmed.fit("m ~ x; m2 ~ x + m; y ~ x + m + m2 + m:m2", two_valued(simulated(), "m"), boot=0)
    with refused("two-valued mediator 'm'"):
        fit.total()


def test_simulated_samples_have_the_intercepts_that_a_total_needs():
    data = simulated()
    analysis = numbered(5, data)._analysis
    estimates = Batches(analysis.model, analysis.sample).reference
    close(estimates.values[estimates.index[("m",), "~", ()]], ols("m ~ x*w", data).params["Intercept"])


def test_groups_that_interact_are_tested_at_each_probe_point():
    data = simulated()
    table = semmed.process(data, model=1, x="group", w="w", y="y").omnibus(at={"w": [3, 5]})
    tests = [
        ols("y ~ group*w", data.assign(w=data["w"] - w)).f_test("group[T.high] = 0, group[T.low] = 0")
        for w in (3, 5)
    ]
    close(table.dropna(subset="at_w")[["statistic", "p"]], [[t.fvalue, t.pvalue] for t in tests])
    assert table.loc[table["at_w"].isna(), "path"].tolist() == ["y ~ group:w"]


@pytest.mark.parametrize("options", [{}, {"center": True}])
@pytest.mark.parametrize(
    "formula", ["y ~ x + w + z + x:w + x:z + w:z + x:w:z + c", "y ~ m + I(m ** 2) + I(m ** 3)"]
)
def test_standardized_coefficients_are_those_of_z_scores(formula, options):
    data = simulated().drop(columns="group")
    expected = ols(formula, (data - data.mean()) / data.std()).params
    found = semmed.fit(syntax([formula]), data, **options).coefficients(standardize="xy")["estimate"]
    close(found[[syntax([f"y ~ {term}"]).replace("Intercept", "1") for term in expected.index]], expected)


@pytest.mark.parametrize("fiml", [False, True])
def test_standardized_latent_and_fiml_slopes_are_those_of_z_scores(fiml):
    data = simulated(20000).drop(columns="group")
    expected = ols("y ~ x*w", (data - data.mean()) / data.std()).params[["x", "w", "x:w"]]
    if fiml:
        data = data.assign(y=data["y"].mask(data.index % 9 == 0))
        fit = semmed.fit("y ~ x + w + x:w; m ~ x + w + x:w", data, missing="fiml")
    else:
        data = with_indicators(data, ["x"])[0].drop(columns="x")
        fit = semmed.fit("x =~ x_1 + x_2 + x_3; y ~ x + w + x:w; x ~~ w", data)
    close(fit.coefficients(standardize="xy").loc[["y ~ x", "y ~ w", "y ~ x:w"], "estimate"], expected, 0.015)


def test_sensitivity_where_a_predictor_of_y_also_predicts_m():
    x, w, e, u = np.random.default_rng(0).normal(size=(4, 100000))
    m = 0.5 * x + 0.8 * w + e
    data = pd.DataFrame({"x": x, "w": w + 4, "m": m, "y": (0.3 + 0.2 * w) * m + 0.4 * e + 0.84**0.5 * u})
    close(numbered(3, data).sensitivity([0.4], at={"w": 4}, **DELTA)["estimate"], [0.15], 0.01)
    partial = np.corrcoef(ols("m ~ x + w", data).resid, ols("y ~ x + w", data).resid)[0, 1]
    close(semmed.fit("m ~ x; y ~ x + m + w", data).sensitivity([0], x="x", **DELTA)["rho_zero"], [partial])
    with refused("how much of 'm' is explained by 'w'"):
        semmed.fit("m ~ x; y ~ x + m + 0.1*w", data).sensitivity(x="x")


@pytest.mark.parametrize("formula", ["y ~ site", "y ~ x + site"])
@pytest.mark.parametrize("se", ["ml", "ols"])
def test_a_singular_covariance_gives_no_test(formula, se):
    fit = semmed.fit(formula, simulated(), categorical=["site"], cluster="site", se=se, boot=0)
    with warns("no joint test"):
        assert fit.omnibus()[["statistic", "p"]].isna().all(axis=None)
        assert ("no F test" in str(fit.summary())) == (se == "ols")


def test_a_calendar_year_is_no_singularity():
    data = simulated()
    fit = semmed.fit("y ~ x + w + x:w", data.assign(w=data["w"] + 2000), se="ols")
    assert f"F(3, 196) = {ols('y ~ x*w', data).fvalue:.2f}" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::semmed.SemmedWarning")
@pytest.mark.parametrize("options", [{"boot": 8}, {"cluster": "group", "boot": 500}])
def test_a_handful_of_resamples_gives_no_interval(options, tmp_path):
    fit = numbered(0, **options)
    for method in ("percentile", "bca"):
        with warns("too few for an interval"):
            assert fit.indirect(method=method)[["p", "lower", "upper"]].isna().all(axis=None)
    assert fit.mediation_tests()["significant"].isna().tolist() == [False] * 4 + [True] * 2
    fit.report(tmp_path / "report.html")
    assert "too few for an interval" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("kind", [np.array, pd.Series, pd.Categorical, pd.Index])
def test_levels_may_come_as_an_array(kind):
    fit = semmed.mediate(simulated(), x="x", m="m", y="y", w="group", model=2)
    assert fit.indirect(at={"group": kind(["low", "high", "low"])}, **DELTA)["at_group"].tolist() == [
        "high",
        "low",
    ]
    with refused("no level"):
        fit.indirect(at={"group": ["low", pd.NA]})


def test_a_route_through_a_loading_is_warned_of_and_can_be_defined():
    data = simulated()
    model = "change =~ 1*m2; m2 ~ 1*m; m2 ~~ 0*m2; change ~ x + own*m; y ~ change + m; whole := 1 + own"
    fit = semmed.fit(model, data)
    with warns("'m' also reaches 'm2' through the loading 'change =~ m2'.*define the sum with :="):
        fit.total("m", "m2", method="delta1")
    close(fit.defined(method="delta1")["estimate"], ols("m2 ~ x + m", data).params["m"], 1e-5)
    assert not said(fit.total, "x", "y", method="delta1")[1]
