"""The gamma family on simulated data, against statsmodels, scipy and interventions on known populations."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import integrate, optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support import close, numbers, refused, said, slope_names, warns

import semmed
from semmed.cli.main import main
from semmed.families import FAMILIES

ROLES = {"x": "x", "m": "m", "y": "y"}
OUTCOME = {"family": {"y": "gamma"}}
LOG_LINK = sm.families.Gamma(sm.families.links.Log())
DELTA = {"method": "delta1"}


def amounts(rng, mean, shape):
    return rng.gamma(shape, mean / shape)


def costs(n=400, seed=0, shape=2.0):
    """A normal mediator and a gamma outcome."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, n)
    c = rng.normal(size=n)
    m = 0.5 * x + 0.3 * c + rng.normal(size=n)
    y = amounts(rng, np.exp(4 + 0.2 * x + 0.4 * m - 0.2 * c), shape)
    design = {"site": np.arange(n) % 40, "arm": np.arange(n) % 2, "weight": rng.integers(1, 4, n)}
    return pd.DataFrame({"x": x, "c": c, "m": m, "y": y, **design})


def waits(n=600, seed=0, shape=0.5):
    """A gamma mediator, with an outcome of each kind."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 2, n)
    c = rng.normal(size=n)
    m = amounts(rng, np.exp(0.6 * x + 0.2 * c), shape)
    outcomes = {
        "event": 1 * (rng.random(n) < special.expit(-2 + 0.3 * x + 1.2 * m)),
        "count": rng.poisson(np.exp(1 + 0.2 * x - 0.4 * m)),
        "cost": amounts(rng, np.exp(1 + 0.2 * x + 0.05 * m), 3),
        "y": 0.2 * x + 0.5 * m + rng.normal(size=n),
    }
    return pd.DataFrame({"x": x, "c": c, "m": m, **outcomes})


def glm(formula, data, weights=None, **options):
    """By Newton's method, statsmodels takes the observed information, as semmed does."""
    model = smf.glm(formula, data, family=LOG_LINK, freq_weights=weights)
    return model.fit(model.fit().params, method="newton", tol=1e-12, **options)


def likeliest_dispersion(y, means):
    return 1 / stats.gamma.fit(y / means, floc=0, fscale=None)[0]


def gamma_loglik(y, means, dispersion):
    return stats.gamma.logpdf(y, 1 / dispersion, scale=means * dispersion).sum()


def coefficients_of(fit, formula, result):
    return fit.coefficients().loc[slope_names(formula, result)]


# The fit


@pytest.mark.parametrize("root", [0.05, 0.7, 3.0])
def test_the_density_and_its_derivatives(root):
    family = FAMILIES["gamma"]

    def outside(point):
        return stats.gamma.logpdf(2.1, point[1] ** -2, scale=np.exp(point[0]) * point[1] ** 2)

    point = np.array([0.7, root])
    y = np.array([2.1])
    predictors = list(point.reshape(2, 1, 1))
    close(family.log_density(y, predictors), outside(point))
    scores, informations = family.derivatives(y, predictors)
    close(np.ravel(scores), approx_fprime(point, outside, centered=True).ravel(), 1e-6)
    close(np.ravel(informations), -approx_hess3(point, outside)[np.triu_indices(2)], 1e-3)


@pytest.mark.parametrize("shape", [0.1, 0.5, 2.0, 1e4])
def test_the_estimates_are_those_of_statsmodels(shape):
    data = costs(shape=shape)
    fit = semmed.mediate(data, **ROLES, covariates="c", **OUTCOME)
    formula = "y ~ x + m + c"
    pearsons = glm(formula, data)
    dispersion = likeliest_dispersion(data["y"], pearsons.mu)
    table = coefficients_of(fit, formula, pearsons)
    close(table["estimate"], pearsons.params)
    close(table["se"] / pearsons.bse.to_numpy(), np.sqrt(dispersion / pearsons.scale), 1e-6)

    row = fit.coefficients().loc["y | dispersion"]
    information_of_shape = len(data) * (special.polygamma(1, 1 / dispersion) - dispersion)
    close(row["estimate"] / dispersion, 1, 1e-6)
    close(row["se"] * np.sqrt(information_of_shape) / dispersion**2, 1, 1e-5)
    # The deviance of statsmodels clips tiny amounts, which a small shape has.
    saturated, fitted, null = (
        gamma_loglik(data["y"], mu, 1) for mu in (data["y"], pearsons.mu, data["y"].mean())
    )
    close(fit.r_squared["y"], (fitted - null) / (saturated - null))

    loglik = gamma_loglik(data["y"], pearsons.mu, dispersion) + smf.ols("m ~ x + c", data).fit().llf
    close(fit.fit_indices()[["loglik", "npar", "aic"]], [loglik, 9, 18 - 2 * loglik])


def test_robust_and_clustered_standard_errors():
    data = costs()
    formula = "y ~ x + m"
    robust = glm(formula, data, cov_type="HC0")
    close(
        coefficients_of(semmed.mediate(data, **ROLES, **OUTCOME, se="hc0"), formula, robust)["se"], robust.bse
    )
    clustered = glm(formula, data, cov_type="cluster", cov_kwds={"groups": data["site"]})
    fit = semmed.mediate(data, **ROLES, **OUTCOME, cluster="site", se="hc1")
    close(coefficients_of(fit, formula, clustered)["se"], clustered.bse, 1e-4)


def test_hc3_is_near_the_jackknife():
    data = costs(120)
    left_out = np.array([glm("y ~ x + m", data.drop(row)).params["m"] for row in data.index])
    fit = semmed.mediate(data, **ROLES, **OUTCOME, se="hc3")
    close(fit.coefficients().loc["y ~ m", "se"] / (left_out.std() * np.sqrt(119)), 1, 0.02)


def test_weights_count_as_repeated_rows_do():
    data = costs()
    repeated = data.loc[data.index.repeat(data["weight"])]
    outside = glm("y ~ x + m", repeated)
    fit = semmed.mediate(data, **ROLES, **OUTCOME, weights="weight")
    close(coefficients_of(fit, "y ~ x + m", outside)["estimate"], outside.params)
    close(
        fit.coefficients().loc["y | dispersion", "estimate"],
        likeliest_dispersion(repeated["y"], outside.mu),
        1e-6,
    )
    close(fit.r_squared["y"], 1 - outside.deviance / outside.null_deviance)


def test_groups_have_their_own_dispersion_unless_it_is_held_equal():
    data = pd.concat(
        [costs(shape=1).assign(arm="a"), costs(seed=1, shape=4).assign(arm="b")], ignore_index=True
    )
    means = glm("y ~ arm * (x + m)", data).mu
    expected = [
        likeliest_dispersion(data["y"][data["arm"] == arm], means[data["arm"] == arm]) for arm in "ab"
    ]
    for equal, dispersions in ((None, expected), ("residuals", [likeliest_dispersion(data["y"], means)] * 2)):
        table = semmed.mediate(data, **ROLES, **OUTCOME, group="arm", group_equal=equal).coefficients()
        close(table.loc["y | dispersion", "estimate"], dispersions, 1e-6)


def test_an_offset_stays_in_the_null_model():
    data = costs()
    fit = semmed.fit("y ~ x + m + 1*c", data, **OUTCOME)
    full, null = (
        smf.glm(formula, data, offset=data["c"], family=LOG_LINK).fit(tol=1e-13)
        for formula in ("y ~ x + m", "y ~ 1")
    )
    close(fit.r_squared["y"], 1 - full.deviance / null.deviance, 1e-6)


def test_the_likelihood_ratio_test():
    data = costs()
    logliks = []
    for formula in ("y ~ x + m", "y ~ m"):
        means = glm(formula, data).mu
        logliks.append(gamma_loglik(data["y"], means, likeliest_dispersion(data["y"], means)))
    fits = [semmed.fit(syntax, data, **OUTCOME) for syntax in ("y ~ x + m", "y ~ 0*x + m")]
    close(semmed.compare(*fits).iloc[1][["chisq_diff", "df_diff"]], [2 * (logliks[0] - logliks[1]), 1], 1e-6)


def test_a_density_is_not_compared_with_probabilities():
    data = costs().eval("y = y // 1 + 1")
    fits = [semmed.mediate(data, **ROLES, family={"y": family}) for family in ("gamma", "negbin")]
    with refused("'y' has a density in some of the fits and probabilities in others"):
        semmed.compare(*fits)


def test_the_bootstrap_is_near_a_plain_loop():
    data = costs(200)
    rng = np.random.default_rng(1)
    products = []
    for _ in range(300):
        drawn = data.iloc[rng.integers(200, size=200)]
        design = np.column_stack([np.ones(200), drawn["x"], drawn["m"]])
        a = np.polyfit(drawn["x"], drawn["m"], 1)[0]
        products.append(a * sm.GLM(drawn["y"].to_numpy(), design, LOG_LINK).fit().params[2])
    table, messages = said(semmed.mediate(data, **ROLES, **OUTCOME, boot=2000).indirect, scale="link")
    assert not messages
    close(table["se"] / np.std(products), 1, 0.13)


# Effects


def test_effects_on_a_gamma_outcome():
    """Through a normal mediator, the mean is lognormal's, and the indirect ratio is exp(ab)."""
    data = costs()
    fit = semmed.mediate(data, **ROLES, covariates="c", **OUTCOME)
    first = smf.ols("m ~ x + c", data).fit()
    b = glm("y ~ x + m + c", data).params

    def mean(x, x_of_mediator):
        m = first.predict(data.assign(x=x_of_mediator))
        eta = b["Intercept"] + b["x"] * x + b["m"] * m + b["c"] * data["c"]
        return np.exp(eta + b["m"] ** 2 * first.ssr / len(data) / 2).mean()

    close(fit.indirect(**DELTA)["estimate"], mean(1, 1) - mean(1, 0))
    close(fit.direct(**DELTA)["estimate"], mean(1, 0) - mean(0, 0))
    close(fit.indirect(scale="ratio", **DELTA)["estimate"], np.exp(first.params["x"] * b["m"]))
    close(fit.indirect(scale="link", **DELTA)["estimate"], first.params["x"] * b["m"])
    with refused("needs a binary or ordered outcome"):
        fit.indirect(scale="odds_ratio")


OUTCOMES = {
    "event": ("logit", lambda x, m: special.expit(-2 + 0.3 * x + 1.2 * m)),
    "count": ("poisson", lambda x, m: np.exp(1 + 0.2 * x - 0.4 * m)),
    "cost": ("gamma", lambda x, m: np.exp(1 + 0.2 * x + 0.05 * m)),
    "y": (None, lambda x, m: 0.2 * x + 0.5 * m),
}


def through_gamma(data, y, **options):
    family = {"m": "gamma", y: OUTCOMES[y][0]} if OUTCOMES[y][0] else {"m": "gamma"}
    return semmed.mediate(data, x="x", m="m", y=y, family=family, **options)


@pytest.mark.parametrize("y", OUTCOMES)
def test_a_gamma_mediator_against_an_intervention(y):
    rng = np.random.default_rng(5)
    untreated = amounts(rng, np.exp(0.2 * rng.normal(size=1_000_000)), 0.5)
    treated = untreated * np.exp(0.6)
    outcome = OUTCOMES[y][1]
    fit = through_gamma(waits(40_000), y, covariates="c")
    indirect = (outcome(1, treated) - outcome(1, untreated)).mean()
    direct = (outcome(1, untreated) - outcome(0, untreated)).mean()
    for question, truth in ((fit.indirect, indirect), (fit.direct, direct)):
        table, messages = said(question, **DELTA)
        assert not messages
        assert abs(table["estimate"].item() - truth) < 3 * table["se"].item() < 0.35 * abs(truth)


@pytest.mark.parametrize("shape", [0.1, 0.5, 30])
@pytest.mark.parametrize(("y", "inverse_link"), [("event", special.expit), ("count", np.exp)])
def test_a_gamma_mediator_against_quadrature(y, inverse_link, shape):
    """The standard error, too, is held against differences of that integral."""
    fit = through_gamma(waits(shape=shape), y, model=1)
    names = ["m ~ 1", "m ~ x", "m | dispersion", f"{y} ~ 1", f"{y} ~ x", f"{y} ~ m", f"{y} ~ x:m"]

    def indirect(estimates):
        a0, a1, dispersion, b0, direct, b1, b2 = estimates

        def difference(p):
            untreated = np.exp(a0) * dispersion * special.gammaincinv(1 / dispersion, p)
            before, after = inverse_link(b0 + direct + (b1 + b2) * untreated * np.exp([0, a1]))
            return after - before

        return integrate.quad(difference, 0, 1, epsabs=1e-11, limit=200)[0]

    estimates = fit.coefficients().loc[names, "estimate"].to_numpy()
    gradient = approx_fprime(estimates, indirect, 1e-4, centered=True).ravel()
    table = fit.indirect(**DELTA)
    close(table["estimate"], indirect(estimates), 2e-6)
    close(table["se"] / np.sqrt(gradient @ fit.vcov.loc[names, names] @ gradient), 1, 1e-3)


def test_a_gamma_mediator_between_a_normal_one_and_an_event():
    def population(rng, n, x, x_of_mediators):
        first = 0.5 * x_of_mediators + rng.normal(size=n)
        second = amounts(rng, np.exp(0.3 * x_of_mediators + 0.4 * first), 0.7)
        return first, second, special.expit(-1.5 + 0.2 * x + 0.3 * first + 0.8 * second)

    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 30_000)
    first, second, chance = population(rng, len(x), x, x)
    data = pd.DataFrame({"x": x, "m1": first, "m2": second, "y": 1 * (rng.random(len(x)) < chance)})
    fit = semmed.process(data, model=6, x="x", m=["m1", "m2"], y="y", family={"m2": "gamma", "y": "logit"})
    after, before = (population(np.random.default_rng(1), 10**6, 1, end)[2].mean() for end in (1, 0))
    table = fit.total_indirect(**DELTA)
    assert abs(table["estimate"].item() - (after - before)) < 3 * table["se"].item() < 0.015


def exponential_in_the_mediator(slope, n=2000):
    """With shape 1 and the mean e, E exp(slope·m) is infinite from a slope of 0.37."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, n)
    m = amounts(rng, np.exp(x), 1)
    event = 1 * (rng.random(n) < special.expit(0.3 * m - 1))
    cost = amounts(rng, np.exp(slope * m), 5)
    return pd.DataFrame(
        {"x": x, "m": m, "event": event, "cost": cost, "y": np.log(cost) + rng.normal(size=n)}
    )


@pytest.mark.parametrize(
    ("syntax", "families"),
    [
        ("m ~ x; cost ~ x + m", {}),
        ("m ~ x; event ~ m; cost ~ x + m + event", {"event": "logit"}),
        ("m ~ x; cost ~ m; y ~ x + cost", {}),
    ],
    ids=["by formula", "by nodes", "behind a linear outcome"],
)
def test_an_infinite_mean_is_refused(syntax, families):
    family = {"m": "gamma", "cost": "gamma"} | families
    with refused("infinite.* the gamma mediator 'm' has too long a tail"):
        semmed.fit(syntax, exponential_in_the_mediator(0.45), family=family).total(**DELTA)
    finite = semmed.fit(syntax, exponential_in_the_mediator(0.2), family=family).total(**DELTA)
    assert np.isfinite(numbers(finite)).all(axis=None)


@pytest.mark.parametrize("syntax", ["m ~ x; cost ~ x + m + {}*m:m", "c ~ x; m ~ x + c; cost ~ x + c + {}*m"])
def test_a_mean_that_is_infinite_beyond_the_nodes_gets_a_warning(syntax):
    """exp(b·m²) outgrows any gamma tail. So does exp(b·m), where a normal mediator can make m's mean huge."""
    family = {"m": "gamma", "cost": "gamma"}
    data = waits(shape=5)
    with warns("may be infinite"):
        semmed.fit(syntax.format(0.0001), data, family=family).total(**DELTA)
    _, messages = said(semmed.fit(syntax.format(-0.0001), data, family=family).total, **DELTA)
    assert not any("infinite" in message for message in messages)


def test_nodes_agree_with_the_formula_under_an_exponential_outcome():
    """A slope fixed at 0 makes the mediator feed another, so that it needs nodes."""
    data = exponential_in_the_mediator(0.3)
    family = {"m": "gamma", "cost": "gamma"}
    by_formula = semmed.fit("m ~ x; cost ~ x + m", data, family=family)
    by_nodes = semmed.fit(
        "m ~ x; event ~ m; cost ~ x + m + 0*event", data, family=family | {"event": "logit"}
    )
    close(numbers(by_nodes.total(**DELTA)), numbers(by_formula.total(**DELTA)), 1e-5)


def test_resamples_with_an_infinite_mean_get_a_warning():
    data = exponential_in_the_mediator(0.33, n=300)
    fit = semmed.fit("m ~ x; cost ~ x + m", data, family={"m": "gamma", "cost": "gamma"}, boot=300)
    with warns("undefined"):
        fit.indirect()


# Units


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("missing", ["listwise", "impute"])
def test_results_do_not_depend_on_the_units(unit, missing):
    data = waits(300, shape=2)
    data = data.assign(m=data["m"].mask(data.index % 7 == 0), cost=data["cost"].mask(data.index % 7 == 1))
    options = {"missing": missing, "imputations": 3} if missing == "impute" else {}

    def fitted(by):
        scaled = data.assign(m=data["m"] * by, cost=data["cost"] * by)
        family = {"m": "gamma", "event": "logit", "cost": "gamma"}
        return semmed.fit("m ~ x; event ~ m; cost ~ x + m + event", scaled, family=family, boot=50, **options)

    plain = fitted(1)
    rescaled = fitted(unit)
    close(rescaled.r_squared, plain.r_squared, 1e-6)
    for method in ("delta2", "percentile"):
        limits = ["estimate", "lower", "upper"]
        close(rescaled.total(method=method)[limits] / unit, plain.total(method=method)[limits], 1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_power_does_not_depend_on_the_units(unit):
    def planned(by):
        family = {"family": {"m": "gamma", "y": "poisson"}, "dispersion": {"m": 0.5}}
        paths = {"a1": 0.2, "b1": -0.3 / by}
        return semmed.power(paths, n=80, test="joint", reps=40, base_rate={"m": by, "y": 2}, **family)

    rescaled = planned(unit)
    plain = planned(1)
    close([rescaled["power"].item(), rescaled.attrs["value"]], [plain["power"].item(), plain.attrs["value"]])


# Checks


def test_zeros_and_negative_amounts_are_named():
    data = costs().set_axis(range(1000, 1400))
    data.loc[1001, "m"] = np.nan
    with refused("must be above 0, but it holds 0 in rows 1003 and 1250. If a zero marks"):
        semmed.mediate(
            data.assign(y=data["y"].mask(data.index.isin([1001, 1003, 1250]), 0)), **ROLES, **OUTCOME
        )
    with refused("it holds -2.5 in row 1007. If they mark"):
        semmed.mediate(data.assign(y=data["y"].mask(data.index == 1007, -2.5)), **ROLES, **OUTCOME)
    with refused("must hold amounts, but it holds the categories"):
        semmed.mediate(data.assign(y=np.where(data["x"], "much", "little")), **ROLES, **OUTCOME)


def lognormal():
    data = costs(600)
    return data.assign(
        y=np.exp(0.4 * data["m"] + 0.2 * data["x"] + np.random.default_rng(3).normal(size=600))
    )


def test_amounts_of_another_shape_get_a_warning():
    assert not said(semmed.mediate, costs(600), **ROLES, **OUTCOME)[1]
    with warns("not shaped as a gamma variable.* too small. Use se='hc3'"):
        semmed.mediate(lognormal(), **ROLES, **OUTCOME)
    assert not said(semmed.mediate, lognormal(), **ROLES, **OUTCOME, se="hc0")[1]
    with warns("effects through it may be biased"):
        semmed.fit("y ~ m; c ~ y", lognormal(), **OUTCOME, se="hc0")


def test_the_advice_on_another_shape_can_be_followed_with_a_fixed_slope():
    syntax = "m ~ x; y ~ 0.2*x + m"
    with warns("with fixed or equal slopes, se='hc0'"):
        semmed.fit(syntax, lognormal(), **OUTCOME)
    assert not said(semmed.fit, syntax, lognormal(), **OUTCOME, se="hc0")[1]


# Imputation


@pytest.mark.parametrize("incomplete", ["y", "m"])
def test_imputing_with_amounts_of_another_shape_gets_a_warning(incomplete):
    def imputed(data):
        gappy = data.assign(**{incomplete: data[incomplete].mask(np.arange(600) % 5 == 0)})
        return semmed.mediate(gappy, **ROLES, **OUTCOME, se="hc3", missing="impute", imputations=40)

    assert not said(imputed, costs(600))[1]
    with warns("imputations take 'y' for a gamma variable.* too small, even robust ones"):
        imputed(lognormal())


@pytest.mark.parametrize(("incomplete", "by"), [("m", "cost"), ("cost", "m"), ("x", "cost")])
def test_imputation_recovers_the_complete_data(incomplete, by):
    """Values are missing at random, where another variable is high."""
    rng = np.random.default_rng(2)
    n = 5000
    x = rng.normal(size=n)
    m = amounts(rng, np.exp(5 + 0.5 * x), 1.5)
    data = pd.DataFrame({"x": x, "m": m, "cost": amounts(rng, np.exp(9 + 0.4 * x - 0.003 * m), 2)})
    is_lost = rng.random(n) < 0.7 * data[by].rank(pct=True) ** 2
    gappy = data.assign(**{incomplete: data[incomplete].mask(is_lost)})
    syntax = "m ~ x; cost ~ x + m"
    family = {"m": "gamma", "cost": "gamma"}
    complete = semmed.fit(syntax, data, family=family).coefficients()
    imputed, messages = said(semmed.fit, syntax, gappy, family=family, missing="impute", imputations=10)
    assert all("imputations are too few" in message for message in messages)

    def distance(fit):
        return ((fit.coefficients()["estimate"] - complete["estimate"]) / complete["se"]).abs().max()

    assert distance(imputed) < 2
    if by == "cost":
        assert distance(semmed.fit(syntax, gappy, family=family)) > 5


# Planning


def test_power_against_a_plain_simulation():
    a, b, dispersion, n = 0.35, 0.2, 0.8, 100
    rng = np.random.default_rng(0)
    rejections = []
    for _ in range(500):
        x = rng.normal(size=n)
        m = a * x + rng.normal(size=n)
        y = amounts(rng, np.exp(b * m), 1 / dispersion)
        first = sm.OLS(m, sm.add_constant(x)).fit()
        second = sm.GLM(y, np.column_stack([np.ones(n), x, m]), LOG_LINK).fit()
        rejections.append(max(first.pvalues[1], second.pvalues[2]) < 0.05)
    plan = OUTCOME | {"base_rate": {"y": 250}, "dispersion": {"y": dispersion}}
    table = semmed.power({"a1": a, "b1": b}, n=n, test="joint", reps=500, **plan)
    assert abs(table["power"].item() - np.mean(rejections)) < 3 * np.sqrt(2 * 0.25 / 500)
    # The mean over all cases is 250, and the cause moves from 0 to 1.
    close(table.attrs["value"] / (250 * np.exp(-((a * b) ** 2) / 2) * np.expm1(a * b)), 1, 2e-3)


def test_sample_size_against_large_sample_theory():
    """The path a is sure to be found, and b has the variance dispersion / N."""
    plan = OUTCOME | {"base_rate": {"y": 250}, "dispersion": {"y": 2}}
    table = semmed.sample_size({"a1": 0.8, "b1": 0.3}, test="joint", reps=300, **plan)
    expected = optimize.brentq(lambda n: stats.norm.cdf(0.3 * np.sqrt(n / 2) - 1.96) - 0.8, 10, 1000)
    close(table["n"].item() / expected, 1, 0.15)


def test_a_plan_needs_the_mean_and_the_dispersion():
    with refused("needs the mean of 'y'"):
        semmed.power({"a1": 0.3, "b1": 0.3}, n=50, **OUTCOME)
    with refused(r"variance dispersion \* mean"):
        semmed.power({"a1": 0.3, "b1": 0.3}, n=50, **OUTCOME, base_rate={"y": 9})


@pytest.mark.parametrize(("outcome", "mean", "rate"), [("poisson", 10, 2), ("logit", 100, 0.3)])
def test_a_slope_too_steep_for_the_mediators_units_is_named(outcome, mean, rate):
    plan = {"family": {"m": "gamma", "y": outcome}, "base_rate": {"m": mean, "y": rate}}
    with refused("slopes of 'm' are per raw unit"):
        semmed.power({"a1": 0.4, "b1": 0.3}, n=100, test="joint", reps=10, dispersion={"m": 0.5}, **plan)


def test_a_pilot_of_another_shape_keeps_its_variance():
    data = lognormal()
    pilot = semmed.mediate(data, **ROLES, **OUTCOME, se="hc0")
    with warns("In the pilot, 'y' is not shaped as a gamma"):
        table = semmed.power(pilot, n=600, effect="direct", test="delta1", reps=150)
    outside = glm("y ~ x + m", data)
    z = abs(outside.tvalues["x"])
    close(table["power"], stats.norm.cdf(z - 1.96) + stats.norm.cdf(-z - 1.96), 0.1)


# Words


def test_its_words():
    fit = through_gamma(waits(), "cost", boot=100)
    summary = " ".join(str(fit.summary(scale="ratio")).split())
    assert "cost follows a gamma regression with a log link." in summary
    assert "Outcome cost, gamma: deviance R² = " in summary
    assert "Effects are ratios of the mean of cost" in summary
    explanation = str(fit.explain())
    assert "m has a gamma distribution about its mean" in explanation
    for word in ("count", "probability", "McFadden", "rate ratio"):
        assert word not in summary + explanation
    with refused("'m' is a gamma variable"):
        fit.indirect(scale="link")


def test_its_flag(tmp_path, capsys):
    data = costs()
    data.to_csv(tmp_path / "costs.csv", index=False)
    roles = "--x x --m m --y y --family y=gamma --scale ratio --method delta1 --format json"
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["mediate", str(tmp_path / "costs.csv"), *roles.split()])
    printed = pd.read_json(io.StringIO(capsys.readouterr().out), typ="series")
    a = smf.ols("m ~ x", data).fit().params["x"]
    close(printed["indirect"][0]["estimate"], np.exp(a * glm("y ~ x + m", data).params["m"]))
