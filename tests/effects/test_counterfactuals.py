"""Effects of fits with a family, against interventions on known populations."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats
from structural import FAMILIES, Equation, as_fitted, families, intervened, sample, summed, syntax
from support import close, refused, warns

import semmed
from semmed.effects.integration import contrast, shortcut
from semmed.effects.integration.change import Change
from semmed.effects.integration.tracer import Counterfactuals
from semmed.families.links import Logit

XY = {"x": "x", "y": "y", "method": "delta1"}


def simple(m, y, **more):
    return {
        "m": Equation(m, {"1": -0.4, "x": 0.7, "c": 0.3}),
        "y": Equation(y, {"1": -0.3, "x": 0.3, "m": 0.2, "x:m": -0.08, "c": -0.4, **more}),
    }


def fitted(equations, n=400, more="", **options):
    data = sample(equations, n)
    return data, semmed.fit(syntax(equations) + more, data, family=families(equations) or None, **options)


@pytest.mark.parametrize(("m", "y"), list(product(FAMILIES, repeat=2))[1:])
def test_every_pair_of_families(m, y):
    data, fit = fitted(equations := simple(m, y), 500)
    tables = [question(**XY) for question in (fit.indirect, fit.direct, fit.total)]

    def effects(mean):
        both, cause_only, neither = mean(1, 1), mean(1, 0), mean(0, 0)
        return both - cause_only, cause_only - neither, both - neither

    true = effects(lambda x, for_m: intervened(equations, x, ("x", "m", "y"), for_m, power=12))
    exact = effects(partial(summed, as_fitted(equations, fit), data))
    for table, in_population, at_estimates in zip(tables, true, exact, strict=True):
        assert (abs(table["estimate"] - in_population) < 4 * table["se"]).all()
        np.testing.assert_allclose(table["estimate"], at_estimates, atol=1e-8)


def serial(first, second, y):
    return {
        "m": Equation(first, {"1": -0.4, "x": 0.8, "c": 0.3}),
        "k": Equation(second, {"1": -0.2, "x": -0.4, "m": 0.4}),
        "y": Equation(y, {"1": 0.1, "x": 0.3, "m": 0.3, "k": 0.25, "c": -0.4}),
    }


def parallel(first, second, y, **more):
    found = serial(first, second, y)
    found["k"] = Equation(second, {"1": -0.2, "x": -0.6}, shares={"m": 0.7} if first == second else {})
    found["y"].slopes |= more
    return found


SEVERAL = {
    "correlated": parallel("linear", "linear", "logit"),
    "mixed": parallel("logit", "linear", "ordered_probit"),
    "count and ordered": parallel("poisson", "ordered_logit", "negbin"),
    "a product of mediators": parallel("linear", "linear", "logit", **{"m:k": 0.3}),
    "a binary moderating mediator": parallel("probit", "linear", "poisson", **{"m:k": 0.3}),
    "a square": parallel("linear", "logit", "linear", **{"m:m": 0.3}),
    "serial": serial("linear", "linear", "probit"),
    "then binary": serial("linear", "logit", "logit"),
    "then a count": serial("linear", "poisson", "linear"),
    "binary, and only added": serial("logit", "probit", "linear"),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_each_path_through_several_mediators(name):
    equations = SEVERAL[name]
    data, fit = fitted(equations, more="\nm ~~ k" * bool(equations["k"].shares))
    # The effect on a middle category is tiny, so the brute force needs more points there.
    power = 19 if "ordered" in equations["y"].family else 16
    mean = partial(intervened, as_fitted(equations, fit), rows=data, power=power)
    both = mean(1)
    for path, rows in fit.indirect(**XY).groupby("path"):
        assert (abs(rows["estimate"] - both + mean(1, path.split(" -> "), 0)) < 0.03 * rows["se"]).all()
    rows = fit.total_indirect(**XY)
    assert (abs(rows["estimate"] - both + mean(0, ("x", "y"), 1)) < 0.03 * rows["se"]).all()


@pytest.mark.parametrize(("first", "way_out"), [("linear", "Add '.*~~"), ("probit", "predict the other")])
def test_mediators_that_go_together_unstated_get_a_warning(first, way_out):
    equations = parallel(first, "linear", "logit")
    equations["k"].shares = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted(equations)[1].indirect(**XY)
    equations["k"].shares = {"m": 0.7}
    with warns(f"as independent.*{way_out}"):
        fitted(equations)[1].indirect(**XY)


def test_a_discrete_mediator_on_and_off_a_path_is_refused():
    data, fit = fitted(equations := serial("logit", "linear", "logit"), boot=0)
    with refused(r"x -> m -> y is not identified.*binary mediator 'm'"):
        fit.indirect(**XY)
    mean = partial(intervened, as_fitted(equations, fit), rows=data)
    expected = mean(1) - mean(1, ("x", "k", "y"), 0)
    assert fit.indirect(through="k", **XY)["estimate"].item() == pytest.approx(expected[0], abs=1e-4)


@pytest.mark.parametrize("number", [4, 6, 7, 15, 59, 80])
def test_linear_equations_give_the_product_of_slopes(number):
    equations = serial("linear", "linear", "linear")
    roles = {"w": "w"} if number in (7, 15, 59) else {}
    data = sample(equations, 200).assign(j=lambda d: np.sin(d.index) + d["k"])
    fit = semmed.process(data, model=number, x="x", m=["m", "k", "j"], y="y", covariates=["c"], **roles)
    analysis, at = fit._analysis, {"w": 0.7} if roles else None
    tracer = Counterfactuals(analysis.probes, analysis.estimator.require, Change())
    for kind in ("indirect", "direct", "total", "total_indirect"):
        found = analysis.table(tracer.of_kind(kind, (), (), ()), at, "delta2", 0.95)
        expected = getattr(fit, kind)(at=at, method="delta2")
        np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-5)


@pytest.fixture(scope="module")
def moderated():
    equations = simple("linear", "logit", w=0.2, **{"m:w": 0.6})
    equations["m"].slopes |= {"w": 0.1, "x:w": 0.3}
    data, fit = fitted(equations, boot=600)
    return fit, partial(intervened, as_fitted(equations, fit), rows=data, power=16)


@pytest.mark.parametrize(
    ("scale", "compared"),
    [
        ("difference", np.subtract),
        ("ratio", np.divide),
        ("odds_ratio", lambda a, b: a / (1 - a) / (b / (1 - b))),
    ],
)
def test_scales_parts_index_and_differences(moderated, scale, compared):
    fit, mean = moderated
    asked, apart = XY | {"scale": scale}, np.subtract if scale == "difference" else np.divide

    def indirect(w):
        return compared(mean(1, w=w), mean(0, ("x", "y"), 1, w=w))[0]

    parts = fit.decomposition(0, 1, m=0.5, at={"w": 1}, **asked)["estimate"]
    pure = compared(mean(1, ("x", "y"), 0, w=1), mean(0, w=1))[0]
    expected = {
        "pure_direct": compared(mean(0, ("x", "y"), 1, w=1), mean(0, w=1))[0],
        "pure_indirect": pure,
        "mediated_interaction": apart(indirect(1), pure),
        "total": compared(mean(1, w=1), mean(0, w=1))[0],
        "natural_indirect": indirect(1),
        "controlled_direct": compared(mean(1, w=1, m=0.5), mean(0, w=1, m=0.5))[0],
    }
    assert parts[list(expected)].to_dict() == pytest.approx(expected, abs=2e-4)
    difference = fit.differences(at={"w": [0, 1]}, **asked)["estimate"].item()
    assert difference == pytest.approx(apart(indirect(1), indirect(0)), abs=2e-4)
    step = apart(indirect(1.01), indirect(0.99))
    index = fit.moderation_index(at={"w": 1}, **asked)["estimate"].item()
    assert index == pytest.approx(step / 0.02 if scale == "difference" else step**50, abs=3e-4)


def test_a_ratio_is_tested_as_its_logarithm(moderated):
    row = moderated[0].indirect(at={"w": 1}, scale="ratio", **XY).iloc[0]
    assert row["lower"] * row["upper"] == pytest.approx(row["estimate"] ** 2)
    assert row["statistic"] == pytest.approx(np.log(row["estimate"]) * row["estimate"] / row["se"])
    assert np.log(row["upper"] / row["estimate"]) == pytest.approx(1.959964 * row["se"] / row["estimate"])


@pytest.mark.parametrize(("method", "scale"), [("delta2", "ratio"), ("percentile", "difference")])
def test_a_limit_meets_no_effect_at_each_boundary(moderated, method, scale):
    asked, null = XY | {"method": method, "scale": scale}, float(scale == "ratio")
    found = moderated[0].johnson_neyman("w", **asked)
    assert len(found.boundaries) and np.isfinite(found.regions[["lower", "upper"]]).all(axis=None)
    rows = moderated[0].indirect(at={"w": list(found.boundaries)}, **asked)
    assert ((rows[["lower", "upper"]] - null).abs().min(axis=1) < 2e-3 * rows["se"]).all()
    band = found.band.iloc[[0, 37, 100]]
    rows = moderated[0].indirect(at={"w": list(band["at_w"])}, **asked)
    np.testing.assert_allclose(band[["estimate", "upper"]], rows[["estimate", "upper"]], atol=1e-4)


def test_the_link_scale_is_the_product_of_slopes(moderated):
    fit, b = moderated[0], moderated[0].coefficients()["estimate"]
    slopes = (b["m ~ x"] + b["m ~ x:w"]) * (b["y ~ m"] + b["y ~ m:w"] + b["y ~ x:m"])
    assert fit.indirect(at={"w": 1, "x": 1}, scale="link", **XY)["estimate"].item() == pytest.approx(slopes)
    moved = fit.indirect(at={"w": 1}, scale="link", x0=0.5, x1=1, **XY)
    assert moved["estimate"].item() == pytest.approx(slopes / 2)


def test_e_values(moderated):
    table = moderated[0].e_values(at={"w": 1}, x0=1, x1=0, **XY)
    ratio = moderated[0].indirect(at={"w": 1}, x0=1, x1=0, scale="ratio", **XY).iloc[0]
    assert ratio["upper"] < 1
    for column, rr in (("e_value", 1 / ratio["estimate"]), ("e_limit", 1 / ratio["upper"])):
        # A confounder with this ratio on both sides has a bounding factor equal to the effect.
        e = table.loc["indirect", column]
        assert e**2 / (2 * e - 1) == pytest.approx(rr)
    wide = moderated[0].e_values(at={"w": 1}, level=1 - 1e-9, **XY).loc["direct"]
    assert wide["lower"] < 1 < wide["upper"] and wide["e_limit"] == 1


def test_the_controlled_direct_effect_of_a_linear_fit():
    data, fit = fitted(simple("linear", "linear"), center=True)
    b = semmed.fit(fit.syntax, data).coefficients()["estimate"]
    found = fit.decomposition(0, 2, m=1.5, **XY).loc["controlled_direct", "estimate"]
    assert found == pytest.approx(2 * (b["y ~ x"] + 1.5 * b["y ~ x:m"]))


def test_weights_groups_and_centring_change_only_the_rows():
    data = sample(equations := simple("linear", "logit"), 300).assign(times=lambda d: 1 + 3 * (d["c"] > 0))
    fit = partial(semmed.fit, syntax(equations), family={"y": "logit"})

    def indirect(data, **options):
        return fit(data, **options).indirect(scale="ratio", **XY)["estimate"].to_numpy()

    assert indirect(data, weights="times") == pytest.approx(indirect(data.loc[data.index.repeat(data.times)]))
    assert indirect(data, center=["m"]) == pytest.approx(indirect(data))
    alone = np.concatenate([indirect(rows) for _, rows in data.groupby("times")])
    assert sorted(indirect(data, group="times")) == pytest.approx(sorted(alone))


def test_labels_name_the_move_the_categories_and_the_controlled_value():
    data = sample(simple("logit", "ordered_logit"), 600)
    plain = semmed.mediate(data, x="x", m="m", y="y", model=1, family={"m": "logit", "y": "ordered_logit"})
    grades = pd.Categorical.from_codes(data["y"].rank(method="dense").astype(int) - 1, ["low", "mid", "high"])
    named = data.assign(x=data["x"].map({0: "control", 1: "drug"}), m=data["m"] + 1, y=grades.as_ordered())
    fit = semmed.mediate(named, x="x", m="m", y="y", model=1, family={"m": "logit", "y": "ordered_logit"})
    found = fit.decomposition("drug", "control", m=1, **XY)
    assert found.loc["total", "category"].tolist() == ["low", "mid", "high"]
    assert found[["x0", "x1"]].iloc[0].tolist() == ["drug", "control"]
    np.testing.assert_allclose(found["estimate"], plain.decomposition(1, 0, m=0, **XY)["estimate"], atol=1e-9)


@pytest.mark.parametrize("y", ["logit", "poisson"])
def test_few_rows_stand_for_all_within_the_tolerance(monkeypatch, y):
    _, fit = fitted(simple("linear", y, w=0.5), 300, boot=2000)
    effect = fit._analysis.tracer.indirect(["x"])[0].at({})
    draws = fit._analysis.uncertainty.resampled.bootstrap
    quick = effect(draws)
    monkeypatch.setattr(contrast, "_EXACT_CELLS", np.inf)
    exact = effect(draws)
    assert 0 < np.abs(quick - exact).max() < shortcut.TOLERANCE * exact.std()


@pytest.mark.parametrize("sd", [0.1, 0.7, 1.0, 2.6, 5.9, 7.0, 40.0])
def test_the_logistic_normal_integral(sd):
    for mean in (-7.0, -0.5, 2.0):
        expected = integrate.quad(
            lambda z, mean=mean: special.expit(mean + sd * z) * stats.norm.pdf(z), -9, 9, points=[0], limit=99
        )[0]
        found = Logit().mean_over_normal(np.array([mean]), np.array([sd**2]))
        assert found[0] == pytest.approx(expected, abs=5e-9)


@pytest.mark.parametrize(
    ("m", "y", "ask", "message"),
    [
        ("logit", "logit", lambda f: f.indirect(scale="link"), "linear mediators, but 'm' is binary"),
        ("linear", "poisson", lambda f: f.total(scale="odds_ratio"), "binary or ordered outcome"),
        ("logit", "linear", lambda f: f.total(scale="ratio"), "negative values"),
        ("logit", "linear", lambda f: f.e_values(), "for 'y'. needs an outcome with a `family`"),
        ("linear", "logit", lambda f: f.indirect(x0=1, x1=1), "does not move"),
        ("linear", "logit", lambda f: f.indirect(x0=[0, 1]), "one value of 'x'"),
        ("linear", "logit", lambda f: f.indirect(x0={"m": 0}), "'m', which is no predictor"),
        ("linear", "logit", lambda f: f.indirect(scale="risk"), "scale"),
        ("linear", "logit", lambda f: f.direct(at={"m": 0}), "cannot set 'm'"),
        ("linear", "logit", lambda f: f.decomposition(0, 1, m={"k": 0}), "holds every mediator"),
        ("linear", "logit", lambda f: f.plot("sensitivity"), "e_values"),
        ("linear", "ordered_logit", lambda f: f.johnson_neyman("x"), "Give `category`"),
        ("linear", "linear", lambda f: f.indirect(x0=0), "needs `family`. This fit is linear"),
    ],
)
def test_refusals(m, y, ask, message):
    data = sample(equations := simple(m, y), 200)
    fit = semmed.mediate(data, x="x", m="m", y="y", model=1, family=families(equations) or None)
    with refused(message):
        ask(fit)


def test_an_infinite_mean_is_not_passed_off_as_a_number():

    data = sample({"m": Equation("negbin", {"1": 0.0, "x": 0.5}, spread=1.5)}, 500).query("m < 9")
    data["y"] = np.random.default_rng(0).poisson(np.exp(0.8 * data["m"] - 1))
    fit = semmed.mediate(data, x="x", m="m", y="y", family={"m": "negbin", "y": "poisson"})
    with refused(r"mean of 'y'.*infinite"):
        fit.indirect(method="delta1")


@pytest.mark.parametrize(("scale", "sign"), [("difference", "-"), ("ratio", "/")])
def test_a_contrast_of_two_paths(scale, sign):
    equations = parallel("logit", "linear", "logit")
    data, fit = fitted(equations)
    mean = partial(intervened, as_fitted(equations, fit), rows=data, power=16)
    row = fit.contrasts(**XY, scale=scale).iloc[0]
    first, second = (
        mean(1, own.strip("()").split(" -> "), 0).item() for own in row["path"].split(f" {sign} ")
    )
    assert abs(row["estimate"] - (second - first if sign == "-" else second / first)) < 0.03 * row["se"]
    assert abs(row["estimate"] - (sign == "/")) > row["se"]


def test_each_category_has_its_own_contrast():
    fit = fitted(parallel("linear", "linear", "ordered_logit"), more="\nm ~~ k")[1]
    first, second = (own.to_numpy() for _, own in fit.indirect(**XY).groupby("path", sort=False)["estimate"])
    close(fit.contrasts(**XY)["estimate"], first - second)


def test_the_categories_of_one_path_make_no_contrast():
    fit = fitted(simple("linear", "ordered_logit"))[1]
    with refused("A contrast needs two indirect paths"):
        fit.contrasts(**XY)


def test_an_index_by_a_categorical_moderator_is_a_difference_between_its_levels():
    equations = simple("linear", "logit")
    data = sample(equations, 600).assign(g=np.resize([*"abc"], 600))
    data["m"] += data["x"] * data["g"].map({"a": 0, "b": 1, "c": -1})
    fit = semmed.mediate(data, x="x", m="m", y="y", w="g", model=2, family={"y": "logit"})
    effects = fit.indirect(method="delta1")["estimate"].to_numpy()
    close(fit.moderation_index(method="delta1")["estimate"], effects[1:] - effects[0])


@pytest.mark.parametrize("interaction", [0, -0.3])
def test_a_total_on_the_link_scale_is_the_change_in_the_mean_predictor(interaction):
    equations = simple("linear", "logit", **{"x:m": interaction})
    if not interaction:
        del equations["y"].slopes["x:m"]
    data, fit = fitted(equations)
    a, b = (as_fitted(equations, fit)[name].slopes for name in "my")
    treated = a["1"] + a["x"] + a["c"] * data["c"].mean()
    product = b.get("x:m", 0)
    close(fit.total(**XY, scale="link")["estimate"], b["x"] + b["m"] * a["x"] + product * treated)
    if not interaction:
        close(fit.total_indirect(**XY, scale="link")["estimate"], b["m"] * a["x"])
