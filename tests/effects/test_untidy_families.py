"""Families beside other features, and on data that are not quite what their equations assume."""

import html
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from support import close, ols, refused, said, warns

import semmed


def events(rng, eta):
    return 1 * (rng.random(len(eta)) < expit(eta))


def paragraph(fit, folder, **options):
    fit.report(folder / "r.html", method="delta1", **options)
    return html.unescape(re.sub("<[^>]+>", "", (folder / "r.html").read_text("utf-8")))


@cache
def switched():
    """Simulated. A binary mediator switches on the effect of w."""
    rng = np.random.default_rng(0)
    x, w = rng.integers(2, size=800), rng.normal(size=800)
    m = events(rng, x - 0.5)
    return pd.DataFrame(
        {"x": x, "w": w, "m": m, "y": m + (0.1 + 0.8 * m) * w + 0.5 * m * x + rng.normal(size=800)}
    )


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (-1, 1), (10, 20)])
@pytest.mark.parametrize(
    "how", [{"family": {"m": "logit"}}, {"categorical": ["m"]}], ids=["family", "linear"]
)
def test_a_binary_mediator_is_set_and_shown_in_the_datas_own_units(codes, how):
    data = switched().assign(m=np.take(codes, switched()["m"]))
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=3, **how)
    slopes = ols("y ~ x + m*w", switched()).params
    for at in (None, {"m": codes}):
        table = fit.direct("w", "y", at=at)
        close(table["at_m"], codes)
        close(table["estimate"], [slopes["w"], slopes["w"] + slopes["m:w"]], 1e-6)

    fit, slopes = semmed.mediate(data, x="x", m="m", y="y", model=1, **how), ols("y ~ x*m", switched()).params
    held = [fit.decomposition(0, 1, m=code, method="delta1")["estimate"] for code in codes]
    close([own["controlled_direct"] for own in held], [slopes["x"], slopes["x"] + slopes["x:m"]], 1e-6)
    close(held[0]["total"], ols("y ~ x", switched()).params["x"], 1e-6)
    assert ("with m = " + str(codes[1]) in " ".join(str(fit.summary(method="delta1")).split())) == (
        "family" in how
    )


def test_the_code_of_a_value_is_refused_in_its_place():
    fit = semmed.mediate(switched().eval("m = m + 1"), x="x", m="m", y="y", model=1, family={"m": "logit"})
    with refused("'m' holds 1 and 2, so it cannot be 0"):
        fit.decomposition(0, 1, m=0)


def skewed(n, draw):
    rng = np.random.default_rng(1)
    x, residual = rng.integers(2, size=n), draw(rng, n)
    return pd.DataFrame({"x": x, "m": x + residual, "y": events(rng, -3.5 + 0.3 * x + 0.8 * (x + residual))})


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_skewed_mediator_gets_a_warning_with_the_effect_over_its_own_residuals(scale):
    data = skewed(20_000, lambda rng, n: rng.exponential(2, n))
    fit = semmed.mediate(data, x="x", m="m", y="y", family={"y": "logit"})
    table, (message,) = said(fit.indirect, method="delta1", scale=scale)

    first = ols("m ~ x", data)
    intercept, direct, b = sm.Logit(data["y"], sm.add_constant(data[["x", "m"]])).fit(disp=0).params
    level = first.params["Intercept"] + first.resid
    treated, untreated, both = (
        expit(intercept + direct * x + b * (level + first.params["x"] * seen)).mean()
        for x, seen in ((1, 0), (0, 0), (1, 1))
    )
    # The warning names the effect that is furthest off.
    kind, actual = ("direct", treated / untreated) if scale == "ratio" else ("total indirect", both - treated)
    table = fit.direct(scale=scale) if scale == "ratio" else table
    shape = f"skewness {stats.skew(first.resid):.1f}, excess kurtosis {stats.kurtosis(first.resid):.1f}"
    assert f"The residuals of 'm' are not normal ({shape})" in message
    assert f"the {kind} effect of x is {actual:.4g} and not {table['estimate'].item():.4g}" in message


@pytest.mark.parametrize(
    ("n", "draw"),
    [(20_000, lambda rng, n: rng.normal(2, 2, n)), (2000, lambda rng, n: 3 + rng.exponential(0.3, n))],
    ids=["normal", "skewed, but too narrow to matter"],
)
def test_other_mediators_get_none(n, draw):
    fit = semmed.mediate(skewed(n, draw), x="x", m="m", y="y", family={"y": "logit"})
    assert not said(fit.indirect, method="delta1")[1]


def test_the_link_scale_needs_no_normal_mediator():
    fit = semmed.mediate(
        skewed(20_000, lambda rng, n: rng.exponential(2, n)), x="x", m="m", y="y", family={"y": "logit"}
    )
    assert not said(fit.indirect, method="delta1", scale="link", x0=0, x1=1)[1]


@pytest.mark.parametrize("family", ["poisson", "negbin", "logit", "ordered_logit"])
def test_mcfaddens_r_squared_does_not_credit_a_fixed_slope(family):
    rng = np.random.default_rng(2)
    x, m, offset = rng.normal(size=(3, 600))
    eta = 0.2 * m + offset + 5
    y = {
        "poisson": rng.poisson(np.exp(eta - 5)),
        "negbin": rng.poisson(np.exp(eta - 5) * rng.gamma(2, 0.5, 600)),
        "logit": events(rng, eta - 5),
        "ordered_logit": np.digitize(eta + rng.logistic(size=600), [4, 6]),
    }[family]
    data = pd.DataFrame({"x": x, "m": m, "y": y, "o": offset + 5})
    fit = semmed.fit("m ~ x; y ~ x + m + 1*o", data, family={"y": family})

    def loglik(columns):
        if family == "ordered_logit":
            # statsmodels' ordered model needs a predictor: this one carries nothing.
            model = OrderedModel(y, data[columns] if columns else 1e-9 * data[["x"]], data["o"], "logit")
            return model.fit(method="bfgs", disp=0, gtol=1e-8, skip_hessian=True).llf
        model = {"poisson": sm.Poisson, "negbin": sm.NegativeBinomial, "logit": sm.Logit}[family]
        own = model(y, data[columns].assign(one=1.0), offset=offset)
        return own.fit(
            method="bfgs", disp=0, gtol=1e-8, maxiter=500, skip_hessian=True, warn_convergence=False
        ).llf

    close(fit.r_squared["y"], 1 - loglik(["x", "m"]) / loglik([]), 1e-5)


@pytest.mark.parametrize(
    ("family", "scale", "unit"), [({"m": "logit"}, None, 0), ({"m": "logit", "y": "poisson"}, "ratio", 1)]
)
def test_an_effect_that_the_model_fixes_at_none_is_not_tested(family, scale, unit):
    data = switched().assign(c=np.sin(np.arange(800)), y=np.floor(np.exp(switched()["y"] / 3)))
    covariates = [] if scale else ["c"]
    fit = semmed.process(
        data, model=5, x="x", m="m", y="y", w="w", covariates=covariates, family=family, boot=50
    )
    for method in ("percentile", "delta2", "montecarlo"):
        table, messages = said(fit.moderation_index, method=method, scale=scale)
        assert table["estimate"].eq(unit).all() and table["se"].eq(0).all() and table["p"].isna().all()
        assert not messages


def test_a_tiny_effect_is_still_tested():
    rng = np.random.default_rng(3)
    cents, w = rng.normal(5e6, 1e6, 900), rng.normal(size=900)
    m = cents / 1e6 * (1 + 0.5 * w) + rng.normal(size=900)
    data = pd.DataFrame({"x": cents, "w": w, "m": m, "y": events(rng, m - 5)})
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=2, family={"y": "logit"})
    assert (fit.moderation_index(method="delta1")["se"] > 0).all()


def test_forty_mediators_get_first_order_errors():
    rng = np.random.default_rng(4)
    x = rng.normal(size=600)
    mediators = {f"m{i}": 0.3 * x + rng.normal(size=600) for i in range(40)}
    data = pd.DataFrame({"x": x, "y": events(rng, 0.3 * x + 0.6 * mediators["m0"]), **mediators})
    fit = semmed.mediate(data, x="x", m=list(mediators), y="y", family={"y": "logit"})
    found, link = (fit.indirect(through="m0", method="delta1", scale=own) for own in (None, "link"))
    close(found["statistic"] / link["statistic"], 1, 0.1)
    with refused("limit of 450. Use method='delta1'"):
        fit.indirect(through="m0", method="delta2")


@cache
def arms():
    rng = np.random.default_rng(5)
    arm = rng.choice(["a", "b", "c"], 400)
    m = 0.5 * (arm == "b") + 1.2 * (arm == "c") + rng.normal(size=400)
    return pd.DataFrame({"arm": arm, "m": m, "y": events(rng, 0.8 * m - 1)})


def by_arm(**options):
    return semmed.mediate(arms(), x="arm", m="m", y="y", family={"y": "logit"}, **options)


@pytest.mark.parametrize("coding", ["indicator", "sequential", "helmert"])
def test_the_words_name_the_levels_that_are_compared(coding, tmp_path):
    fit = by_arm(coding={"arm": coding})
    assert "indirect effect of arm (b vs. c) on y through m was negative" in paragraph(
        fit, tmp_path, x0="c", x1="b"
    )
    assert "indirect effect of arm (c vs. a) on y through m was positive" in paragraph(fit, tmp_path)


@pytest.mark.parametrize("coding", ["sequential", "effect"])
def test_a_row_can_be_picked_under_any_coding(coding):
    coded, plain = by_arm(coding={"arm": coding}), by_arm()
    for question in ("indirect", "e_values"):
        close(
            *(getattr(own, question)("arm[c]", method="delta1")["estimate"] for own in (coded, plain)), 1e-6
        )
    tests = {"n": 60, "x": "arm[b]", "test": ["joint", "delta1"], "reps": 20}
    close(semmed.power(coded, **tests)["power"], semmed.power(plain, **tests)["power"])
    with refused("no such move. Choose from 'arm\\[b\\]' or 'arm\\[c\\]'"):
        coded.indirect(coded.coefficients().index[1].removeprefix("m ~ "))


@pytest.mark.parametrize("unit", [1e4, 1e9])
def test_a_ratio_near_one_keeps_the_digits_that_show_its_side(unit, tmp_path):
    data = arms().assign(x=unit * (arms()["m"] + np.sin(np.arange(400))))
    fit = semmed.mediate(data, x="x", m="m", y="y", family={"y": "logit"})
    text = paragraph(fit, tmp_path, scale="odds_ratio")
    estimate, lower = map(float, re.search(r"was above 1, OR = ([\d.]+), 95% CI \[([\d.]+)", text).groups())
    assert 1 < lower <= estimate < 1 + 1 / unit


def test_an_idle_lms_is_not_reported(tmp_path):
    assert "LMS" not in paragraph(by_arm(estimator="lms"), tmp_path)


def risks(n=4000):
    rng = np.random.default_rng(6)
    x = rng.integers(2, size=n)
    m = 0.5 * x + rng.uniform(-1.5, 1.5, n)
    return pd.DataFrame({"x": x, "m": m, "y": 1 * (rng.random(n) < np.exp(-0.7 + 0.05 * x + 0.3 * m))})


def test_a_poisson_equation_of_events_speaks_of_risks_and_needs_robust_errors(tmp_path):
    with warns("'y' is underdispersed.*too large. Use se='hc0'"):
        semmed.mediate(risks(), x="x", m="m", y="y", family={"y": "poisson"})
    fit, messages = said(semmed.mediate, risks(), x="x", m="m", y="y", family={"y": "poisson"}, se="hc0")
    assert not messages
    assert "ratios of the probability of y = 1" in paragraph(fit, tmp_path, scale="ratio")
    with warns("'y' is underdispersed.*Effects through it.*'logit'"):
        semmed.mediate(risks(), x="x", m="y", y="m", family={"y": "poisson"}, se="hc0")


def test_the_joint_test_takes_the_slope_where_the_cause_ends():
    values = {"a1": 0.4, "b1": 0.4, "b2": -0.4}
    design = {"model": 1, "two_groups": True, "family": {"y": "logit"}, "base_rate": {"y": 0.4}}
    at_end, at_start = (
        semmed.power(values, n=300, test=["joint", "delta1"], reps=40, at=at, **design)
        for at in (None, {"x": -1})
    )
    # The second slope is 0 at x = 1, and 0.8 at x = -1.
    assert (at_end["power"] < 0.2).all()
    assert (at_start["power"] > 0.8).all()
    assert at_start["at_x"].eq(-1).all()


@pytest.mark.parametrize("kind", ["overdispersed", "events"])
def test_power_from_a_poisson_pilot_is_that_of_its_own_population(kind):
    rng = np.random.default_rng(7)

    def drawn(n):
        x = rng.integers(2, size=n)
        m = x + rng.uniform(-1.5, 1.5, n)
        if kind == "events":
            return pd.DataFrame({"x": x, "m": m, "y": 1 * (rng.random(n) < np.exp(-0.7 + 0.17 * m))})
        return pd.DataFrame({"x": x, "m": m, "y": rng.poisson(np.exp(1.5 + 0.17 * m) * rng.gamma(1, 1, n))})

    def finds_b(data):
        own = sm.GLM(data["y"], sm.add_constant(data[["x", "m"]]), sm.families.Poisson())
        return own.fit(cov_type="HC0").pvalues["m"] < 0.05

    pilot = semmed.mediate(drawn(40_000), x="x", m="m", y="y", family={"y": "poisson"}, se="hc0")
    found, messages = said(semmed.power, pilot, n=200, test="joint", reps=200)
    assert abs(found["power"].item() - np.mean([finds_b(drawn(200)) for _ in range(300)])) < 0.12
    assert ["simulated with that overdispersion" in own for own in messages] == [True] * (kind != "events")


def misfit(kind, n=10_000):
    """Simulated. The mediator does not vary as its equation says, or it does, "as modelled"."""
    rng = np.random.default_rng(8)
    x, c = rng.integers(2, size=n), rng.normal(size=n)
    m, family = {
        "spread": (0.3 * x + (1 + 0.5 * x) * rng.normal(size=n), {}),
        "spread, as modelled": (0.3 * x + 1.3 * rng.normal(size=n), {}),
        "count": (rng.poisson(3, n) * (rng.random(n) < 0.4 + 0.25 * x), {"m": "negbin"}),
        "count, as modelled": (rng.poisson((1.2 + 0.75 * x) * rng.gamma(1, 1, n)), {"m": "negbin"}),
    }[kind]
    data = pd.DataFrame({"x": x, "c": c, "m": m, "y": events(rng, -2.5 + 0.9 * m + 0.3 * c)})
    return data, family


@pytest.mark.parametrize("kind", ["spread", "count"])
@pytest.mark.parametrize("outcome", ["logit", "ordered_logit"])
def test_a_mediator_that_varies_otherwise_is_warned_of_with_the_size_of_the_bias(kind, outcome):
    def total(kind):
        data, family = misfit(kind)
        fit = semmed.mediate(data, x="x", m="m", y="y", covariates=["c"], family=family | {"y": outcome})
        table, messages = said(fit.total, method="delta1")
        return ols("y ~ x + c", data).params["x"] - table["estimate"].iloc[-1], messages

    missed, (message,) = total(kind)
    side, size = re.search(r"total effect of x.* is too (low|high) by about ([\d.]+),", message).groups()
    assert side == ("low" if outcome == "logit" else "high")  # the first category loses what the last gains
    close(float(size), missed, 0.005)
    assert not total(f"{kind}, as modelled")[1]


def test_numbers_in_descending_order_are_given_as_the_data_hold_them():
    rng = np.random.default_rng(9)
    x = rng.integers(2, size=600)
    m = np.digitize(x + rng.logistic(size=600), [-1, 0.5, 2]) + 1
    data = pd.DataFrame({"x": x, "m": m, "y": 0.5 * x * m + rng.normal(size=600)})
    with warns("in the order 4 < 3 < 2 < 1, so they were scored 1 to 4"):
        descending = data.assign(m=pd.Categorical(m, [4, 3, 2, 1], ordered=True))
        fit = semmed.mediate(descending, x="x", m="m", y="y", model=1, family={"m": "ordered_logit"})
    slopes = ols("y ~ x*m", data).params
    for value in (4, "4"):
        found = fit.decomposition(0, 1, m=value, method="delta1").loc["controlled_direct", "estimate"]
        close(found, slopes["x"] + 4 * slopes["x:m"], 1e-6)


def test_events_coded_1_and_2_are_no_counts():
    with warns("holds only 1 and 2.*code them 0 and 1"):
        semmed.mediate(risks().eval("y = y + 1"), x="x", m="m", y="y", family={"y": "poisson"}, se="hc0")


def test_an_offset_is_no_cause():
    data = risks(500).assign(days=np.log(np.arange(500) % 7 + 1))
    fit = semmed.fit("m ~ x; y ~ x + m + 1*days", data, family={"y": "poisson"}, se="hc0")
    assert fit.direct(x0=0, x1=1)["path"].tolist() == ["x -> y"]
    assert fit.direct("days")["path"].tolist() == ["days -> y"]


def test_the_joint_test_of_a_direct_effect_beside_x_times_m_is_that_effects_test():
    design = {"two_groups": True, "family": {"y": "logit"}, "n": 300, "reps": 30}
    values = {"a1": 0.7, "b1": 0.3, "b2": 0.5, "b0": 0, "cp": 0.337}
    joint, delta = semmed.power(values, model=1, effect="direct", test=["joint", "delta1"], **design)["power"]
    assert joint == delta < 0.2
    with warns("on the link's scale"):
        semmed.power({"a1": 0.6, "b0": 0}, model=2, effect="index", at={"w": 0}, test="joint", **design)


@pytest.mark.parametrize("family", [None, {"m": "poisson"}])
def test_a_rare_level_of_a_pilots_covariate_costs_no_power(family):
    rng = np.random.default_rng(10)
    x = rng.normal(size=800)
    m = rng.poisson(np.exp(2 + 0.2 * x))
    kind = np.where(np.arange(800) < 4, "a", np.where(np.arange(800) % 2, "b", "c"))
    data = pd.DataFrame({"x": x, "m": m, "kind": kind, "y": 0.2 * m + rng.normal(size=800)})
    pilot = semmed.mediate(data, x="x", m="m", y="y", covariates=["kind"], family=family)
    found, messages = said(semmed.power, pilot, n=100, test="joint", reps=40)
    assert found["power"].item() > 0.9 and not messages


def test_a_decomposition_averages_over_the_square_of_a_covariate():
    data = switched().assign(m=lambda own: own["m"] + own["w"] ** 2)
    written = semmed.fit("m ~ x + w + w:w; y ~ x + m + x:m + w + w:w", data)
    by_hand = semmed.mediate(
        data.eval("square = w * w"), x="x", m="m", y="y", model=1, covariates=["w", "square"]
    )
    close(*(fit.decomposition(0, 1, x="x", method="delta1")["estimate"] for fit in (written, by_hand)))


def trial_with_moderator(n, shift=0.0, spread=1.0):
    """Simulated. w shifts or spreads the mediator; x raises it by 0.6 at both levels."""
    rng = np.random.default_rng(11)
    x, w = rng.integers(2, size=(2, n))
    m = 0.6 * x + shift * w + np.where(w, spread, 1) * rng.normal(size=n)
    outcomes = {"y": events(rng, 1.2 * m - 0.3), "straight": m + m * w + rng.normal(size=n)}
    return pd.DataFrame({"x": x, "w": w, "m": m, **outcomes})


def test_a_mediator_that_goes_with_a_later_equations_variable_is_warned_of():
    data = trial_with_moderator(20_000, shift=1.5)
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=3, family={"y": "logit"})
    (message,) = said(fit.total, method="delta1")[1]
    r = np.corrcoef(ols("m ~ x", data).resid, data["w"])[0, 1]
    assert message == (
        "The effects on 'y' take 'm' as unrelated to 'w', which its equation lacks, but its residual "
        f"correlates with it by {r:.2f}, so the effects may be biased. Let 'w' predict 'm' too, in syntax or "
        "by another `model`."
    )
    advised = semmed.fit("m ~ x + w; y ~ x + m + w + m:w", data, family={"y": "logit"})
    table, messages = said(advised.total, "x", method="delta1")
    close(table["estimate"], data.groupby(["w", "x"])["y"].mean().unstack().diff(axis=1)[1], 0.01)
    assert not messages


@pytest.mark.parametrize(("terms", "count"), [("m + w", 0), ("m + w + m:w", 1)])
def test_in_a_straight_equation_such_a_variable_matters_only_in_a_product(terms, count):
    data = trial_with_moderator(2000, shift=1.5)
    fit = semmed.fit(f"m ~ x; straight ~ x + {terms}; y ~ x", data, family={"y": "logit"})
    messages = said(fit.total, "x", "straight", method="delta1")[1]
    assert sum("as unrelated to 'w'" in own for own in messages) == count


def test_a_spread_that_differs_with_the_moderator_is_warned_of():
    data = trial_with_moderator(20_000, spread=1.3)
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=2, family={"y": "logit"})
    table, (message,) = said(fit.total, method="delta1")
    observed = data.groupby(["w", "x"])["y"].mean().unstack().diff(axis=1)[1]
    size = re.search(r"with 'x' or 'w',.* of x at w = 0 is too low by about ([\d.]+),", message)[1]
    close(float(size), observed[0] - table["estimate"].iloc[0], 0.004)


@pytest.mark.parametrize("seed", range(6))
def test_clusters_that_differ_by_chance_raise_no_alarm_of_misfit(seed):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(30), 200)
    m = 0.5 * (site % 2) + rng.normal(0, 0.7, 30)[site] + rng.normal(size=len(site))
    data = pd.DataFrame({"site": site, "x": site % 2, "m": m, "y": rng.poisson(np.exp(0.4 * m))})
    fit = semmed.mediate(data, x="x", m="m", y="y", family={"y": "poisson"}, cluster="site")
    assert not [own for own in said(fit.indirect, method="delta1")[1] if "does not vary as" in own]


def test_regions_of_one_category_are_that_categorys():
    rng = np.random.default_rng(12)
    x, w = rng.integers(2, size=600), rng.normal(size=600)
    m = x * (0.3 + 0.6 * w) + rng.normal(size=600)
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": np.digitize(m + rng.logistic(size=600), [-1, 1])})
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=2, family={"y": "ordered_logit"})
    for category, sign in ((0, -1), (2, 1)):
        last = fit.johnson_neyman("w", category=category, method="delta1").regions.iloc[-1]
        rows = fit.indirect(at={"w": last["lower"]}, method="delta1").set_index("category")
        assert last["sign"] == sign
        close(rows.loc[category, "p"], 0.05, 1e-4)


def test_an_unreliable_mediator_costs_a_family_power():
    plan = {"family": {"y": "logit"}, "base_rate": {"y": 0.5}, "n": 200, "reps": 150, "test": "joint"}
    rng, found = np.random.default_rng(13), []
    for _ in range(300):
        x = rng.normal(size=200)
        m = 0.6 * x + rng.normal(size=200)
        measured = m + rng.normal(0, np.sqrt(1.36), 200)
        own = sm.Logit(events(rng, 0.5 * m), sm.add_constant(np.c_[x, measured])).fit(disp=0)
        found.append(own.pvalues[2] < 0.05)
    power = semmed.power({"a1": 0.6, "b1": 0.5}, reliability={"m": 0.5}, **plan)["power"].item()
    assert abs(power - np.mean(found)) < 0.12 and power < 0.7  # it is .88 without the error


PARALLEL = {
    "logit": lambda eta, noise: 1 * (eta + noise > 0),
    "ordered_probit": lambda eta, noise: np.digitize(eta + noise, [-1, 0, 1]),
    "poisson": lambda eta, noise: stats.poisson.ppf(stats.norm.cdf(noise), np.exp(eta / 2)),
    None: lambda eta, noise: eta + noise,
}


def in_parallel(family, correlation):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 2000))
    one, other = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 2000).T
    data = pd.DataFrame({"x": x, "u": 1 * (x / 2 + one > 0), "v": PARALLEL[family](x / 2, other), "y": y})
    return data, {"u": "probit"} | ({"v": family} if family else {})


@pytest.mark.parametrize("further", ["", "y ~ u + v + x"], ids=["outcomes", "mediators"])
@pytest.mark.parametrize("family", PARALLEL)
def test_parallel_equations_that_go_together_are_named(family, further):
    def found(correlation, **options):
        data, families = in_parallel(family, correlation)
        messages = said(semmed.fit, f"u ~ x; v ~ x; {further}", data, family=families, **options)[1]
        return re.findall(r"correlate by (\S+), but with a family", " ".join(messages))

    assert 0.4 < float(*found(0.7)) < 0.7 and -0.7 < float(*found(-0.7)) < -0.4
    assert not found(0.0) and not found(0.7, se="hc0")


def test_robust_errors_of_a_sum_over_two_outcomes_are_the_bootstraps():
    data, families = in_parallel("logit", 0.7)
    fit = semmed.fit("u ~ a*x; v ~ b*x; sum := a + b", data, family=families, se="hc0", boot=1500)
    close(fit.defined(method="delta1")["se"] / fit.defined(method="percentile")["se"], 1, 0.03)


def test_one_of_two_outcomes_can_be_asked_for():
    data, families = in_parallel("logit", 0.0)
    fit = semmed.fit("y ~ x; u ~ x + y; v ~ x + y", data, family=families)
    for question in (fit.indirect, fit.direct, fit.total):
        both, one = question("x", ["u", "v"], method="delta1"), question("x", "v", method="delta1")
        assert len(both) == 2 and one["path"].tolist() == both["path"].tolist()[1:]
