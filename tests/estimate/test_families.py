"""Equations with a family: estimates, errors and resamples, against statsmodels and R."""

import io
import pickle
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_hess
from support import close, refused, warns

import semmed
from semmed.cli.main import main
from semmed.estimate.resampling.weights import Bootstrap, of_rows

COLUMN = {
    "logit": "event",
    "probit": "event",
    "poisson": "count",
    "negbin": "visits",
    "ordered_logit": "grade",
    "ordered_probit": "grade",
}
NEWTON = {"method": "newton", "disp": 0, "tol": 1e-12, "maxiter": 100}


def simulated(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x, w, e, u = rng.standard_normal((4, n))
    m = 0.5 * x + e
    eta = 0.2 + 0.3 * x + 0.4 * m + 0.15 * m * w
    columns = {
        "event": 1 * (eta > rng.logistic(size=n)),
        "count": rng.poisson(np.exp(0.2 + 0.3 * x + 0.4 * m)),
        "visits": rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)),
        "grade": 1 + np.digitize(eta + rng.logistic(size=n), [-1, 0, 1.5]),
        "site": np.arange(n) % 30,
        "arm": np.where(np.arange(n) % 7 < 3, "a", "b"),
        "pw": rng.integers(1, 4, n),
    }
    return pd.DataFrame({"x": x + 2, "w": w + 4, "m": m + 3, "m2": 0.3 * x + 0.5 * e + u, **columns})


DATA = simulated()


def fitted(family, data=DATA, right="x + m + w + m:w", **options):
    y = COLUMN[family]
    return semmed.fit(f"m ~ x\n{y} ~ {right}", data, family={y: family}, **options)


def of(fit, name):
    table = fit.coefficients()
    return table[[label.split()[0] == name for label in table.index]]


def statsmodels(family, data=DATA, **options):
    """Estimates and errors in semmed's order, with the result."""
    formula = f"{COLUMN[family]} ~ x + m + w + m:w"
    if family.startswith("ordered"):
        design = data[["x", "m", "w"]].assign(mw=data["m"] * data["w"])
        model = OrderedModel(data["grade"], design, distr=family.removeprefix("ordered_"))
        result = model.fit(model.fit(method="bfgs", disp=0).params, **NEWTON | {"tol": 1e-7})
        # It estimates the first threshold, and the logarithms of the steps to the others.
        jacobian = np.eye(7)
        jacobian[4:, 4:] = np.tri(3) * np.r_[1, np.exp(result.params.iloc[5:])]
        values = np.r_[result.params.iloc[:4], model.transform_threshold_params(result.params)[1:-1]]
        return values, np.sqrt(np.diag(jacobian @ result.cov_params().to_numpy() @ jacobian.T)), result
    model = getattr(smf, family.replace("negbin", "negativebinomial"))(formula, data)
    start = model.fit(disp=0, maxiter=200).params if family == "negbin" else None
    result = model.fit(start, **NEWTON, **options)
    return result.params.to_numpy(), result.bse.to_numpy(), result


@pytest.mark.parametrize("family", COLUMN)
def test_each_family_agrees_with_statsmodels(family):
    fit, (values, errors, result) = fitted(family), statsmodels(family)
    own, linear = of(fit, COLUMN[family]), smf.ols("m ~ x", DATA).fit()
    close(own["estimate"], values, 1e-5)
    close(own["se"], errors, 1e-3 if family.startswith("ordered") else 1e-7)  # its Hessian is numerical
    close(own["p"], 2 * stats.norm.sf(np.abs(own["estimate"] / own["se"])))
    close(fit.r_squared, [linear.rsquared, result.prsquared], 1e-6)
    size, loglik = len(values) + 3, result.llf + linear.llf
    close(
        fit.fit_indices()[["loglik", "aic", "bic"]],
        [loglik, 2 * size - 2 * loglik, np.log(300) * size - 2 * loglik],
    )


@pytest.mark.parametrize("family", ["logit", "probit", "poisson", "negbin"])
def test_robust_and_cluster_errors_agree_with_statsmodels(family):
    y = COLUMN[family]
    close(of(fitted(family, se="hc0"), y)["se"], statsmodels(family, cov_type="HC0")[1], 1e-6)
    clustered = statsmodels(family, cov_type="cluster", cov_kwds={"groups": DATA["site"]})[1]
    close(of(fitted(family, se="hc1", cluster="site"), y)["se"], clustered, 1e-6)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_leverage_surveys_and_ordered_sandwiches_agree_with_r(tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    script = """
        d <- read.csv("d.csv"); f <- event ~ x + m + w + m:w; tight <- glm.control(1e-14)
        g <- glm(f, binomial, d, control = tight); se <- function(v) sqrt(diag(v))[1:4]
        o <- MASS::polr(factor(grade) ~ x + m + w + m:w, d, Hess = TRUE, control = list(reltol = 1e-14))
        design <- survey::svydesign(~site, weights = ~pw, data = d)
        s <- survey::svyglm(f, design, family = quasibinomial, control = tight)
        write.csv(data.frame(
            hc2 = se(sandwich::vcovHC(g, "HC2")), hc3 = se(sandwich::vcovHC(g, "HC3")),
            ordered = se(sandwich::sandwich(o)), weighted = coef(s)[1:4], survey = se(vcov(s))))
    """
    run = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    if "there is no package" in run.stderr:
        pytest.skip("R lacks MASS, sandwich or survey")
    r = pd.read_csv(io.StringIO(run.stdout))
    for se in ("hc2", "hc3"):
        close(of(fitted("logit", se=se), "event")["se"][:4], r[se], 1e-6)
    close(of(fitted("ordered_logit", se="hc0"), "grade")["se"][:4], r["ordered"], 1e-3)
    survey = of(fitted("logit", weights="pw", cluster="site"), "event")[:4]
    close(survey[["estimate", "se"]], r[["weighted", "survey"]], 1e-6)


@pytest.mark.parametrize("cluster", [None, "site"])
@pytest.mark.parametrize("se", ["ml", "ols", "hc0", "hc1", "hc2", "hc3"])
def test_linear_equations_are_as_without_a_family(se, cluster):
    roles = {"model": 7, "x": "x", "m": ["m", "m2"], "w": "w", "se": se, "cluster": cluster}
    mixed = semmed.process(DATA, y="event", family={"event": "logit"}, **roles).coefficients()
    linear = semmed.process(DATA, y="visits", **roles).coefficients()
    shared = [name for name in linear.index if not name.startswith("visits")]
    assert "m ~~ m2" in shared
    assert "event ~~ event" not in mixed.index
    close(mixed.loc[shared, ["estimate", "se", "p"]], linear.loc[shared, ["estimate", "se", "p"]], 1e-6)


def test_process_keeps_z_tests_for_the_family():
    fit = semmed.process(DATA, model=14, x="x", m="m", w="w", y="event", family={"event": "logit"})
    close(of(fit, "event")["p"], statsmodels("logit")[2].pvalues)


def test_equal_and_fixed_parameters_maximize_the_joint_likelihood():
    syntax = "m ~ a*x; m2 ~ w; m ~~ m2; event ~ 0.25*x + a*m + b*m2 + b*w; ab := a*b"
    fit, d = semmed.fit(syntax, DATA, family={"event": "probit"}), DATA

    def loss(t):
        residuals = np.column_stack([d["m"] - t[0] - t[1] * d["x"], d["m2"] - t[2] - t[3] * d["w"]])
        eta = t[4] + 0.25 * d["x"] + t[1] * d["m"] + t[5] * (d["m2"] + d["w"])
        normal = stats.multivariate_normal(cov=[[t[6], t[7]], [t[7], t[8]]]).logpdf(residuals)
        return -normal.sum() - stats.norm.logcdf(eta * (2 * d["event"] - 1)).sum()

    names = ["m ~ 1", "m ~ x", "m2 ~ 1", "m2 ~ w", "event ~ 1", "event ~ w", "m ~~ m", "m ~~ m2", "m2 ~~ m2"]
    table = fit.coefficients()
    theta = table.loc[names, "estimate"].to_numpy()
    close(optimize.approx_fprime(theta, loss, 1e-7), 0, 2e-3)
    close(table.loc[names, "se"], np.sqrt(np.diag(np.linalg.inv(approx_hess(theta, loss)))), 1e-5)
    close(table.loc[["event ~ x", "event ~ m", "event ~ m2"], "estimate"], [0.25, theta[1], theta[5]])
    close(fit.fit_indices()[["loglik", "npar"]], [-loss(theta), 9])
    close(fit.defined(method="delta1")["estimate"], theta[1] * theta[5])
    with refused("se='ols'"):
        semmed.fit(syntax, DATA, family={"event": "probit"}, se="ols")


def test_groups_with_equal_slopes_are_one_regression_with_an_indicator():
    fit = fitted("poisson", right="x + m", group="arm", group_equal=["regressions"])
    result = smf.poisson("count ~ 0 + arm + x + m", DATA).fit(**NEWTON)
    own = of(fit, "count")
    close(own["estimate"], result.params.iloc[[0, 2, 3, 1, 2, 3]])
    close(own["se"], result.bse.iloc[[0, 2, 3, 1, 2, 3]])
    pooled = fitted("ordered_logit", right="x + m", group="arm", group_equal=["regressions", "thresholds"])
    close(of(pooled, "grade")["se"][:5], of(fitted("ordered_logit", right="x + m"), "grade")["se"])


def test_nested_fits_compare_by_their_likelihoods():
    table = semmed.compare(fitted("logit"), fitted("logit", right="x + m"))
    reduced = smf.logit("event ~ x + m", DATA).fit(disp=0)
    close(table[["chisq_diff", "df_diff"]].iloc[1], [2 * (statsmodels("logit")[2].llf - reduced.llf), 2])
    with warns("only two values"), refused("cannot be compared"):
        semmed.compare(fitted("logit"), semmed.fit("m ~ x; event ~ x + m", DATA))


def test_origins_and_units_do_not_matter():
    moved = DATA.assign(w=DATA["w"] + 2020, m=DATA["m"] * 1e6, x=DATA["x"] * 1e-6)
    for family in ("logit", "ordered_probit", "negbin"):
        rows = [f"{COLUMN[family]} ~ {term}" for term in ("x", "m:w")]
        own, plain = (fitted(family, data).coefficients().loc[rows, "statistic"] for data in (moved, DATA))
        close(own, plain, 1e-7)


def test_large_counts_agree_with_statsmodels():
    rng = np.random.default_rng(1)
    data = DATA.assign(visits=rng.poisson(np.exp(8 + 0.3 * DATA["m"]) * rng.gamma(5, 0.2, 300)))
    own, (values, errors, _) = of(fitted("negbin", data), "visits"), statsmodels("negbin", data)
    close(own[["estimate", "se"]].T, [values, errors], 1e-6)


def resampled(fit, size):
    """Each resample's rows, and the reported parameters of those that could be fitted."""
    estimator = fit._analysis.estimator
    batch = Bootstrap(estimator.sample.design, 0, 0, size)
    refits = estimator.refit(batch)
    rows = [np.repeat(np.arange(fit.n), own.astype(int)) for own in of_rows(batch)]
    return rows, refits.columns[: len(estimator.partable.reported)].T, refits.fitted


@pytest.mark.parametrize("family", COLUMN)
def test_resamples_are_fits_to_the_rows_drawn(family):
    rows, draws, _ = resampled(fitted(family, cluster="site"), 3)
    for picks, draw in zip(rows, draws, strict=True):
        with warnings.catch_warnings(action="ignore"):
            close(draw, fitted(family, DATA.iloc[picks]).coefficients()["estimate"], 1e-6)


@pytest.mark.parametrize("family", ["logit", "negbin", "ordered_probit"])
def test_influence_is_what_a_row_adds(family):
    def estimates(weight):
        data = DATA.assign(pw=np.where(DATA.index == 5, weight, 1.0))
        return fitted(family, data, weights="pw").coefficients()["estimate"]

    slope = (estimates(1.01) - estimates(0.99)) / 0.02
    close(fitted(family)._analysis.estimator.influence(np.array([5]))[: len(slope), 0], slope, 1e-5)


def test_a_dispersion_of_zero_is_poisson_and_resamples_may_leave_it():
    data = DATA.assign(visits=np.random.default_rng(0).binomial(90, 0.01, 300))
    with warns("no more than a Poisson"):
        fit = fitted("negbin", data, boot=300)
    values, errors, _ = statsmodels("poisson", data.assign(count=data["visits"]))
    close(of(fit, "visits")[["estimate", "se"]].T, [[*values, 0], [*errors, 0]], 1e-7)
    rows, draws, is_fitted = resampled(fit, 300)
    assert is_fitted.all()
    assert 0 < np.mean(draws[:, 7] > 1e-3) < 0.5
    assert fit.coefficients(method="percentile").loc["visits | dispersion", "p"] > 0.5
    for own, draw in zip(rows[:20], draws, strict=False):
        y = data["visits"].iloc[own]
        means = statsmodels("poisson", data.iloc[own].assign(count=y))[2].predict()
        assert (draw[7] > 1e-9) == (np.sum((y - means) ** 2 - y) > 0)  # the score at 0


def test_separated_resamples_are_counted():
    # Two rows alone stand against a perfect prediction by m.
    data = DATA.assign(event=1 * (DATA["m"] > 3))
    data.loc[[data["m"].idxmax(), data["m"].idxmin()], "event"] = 0, 1
    against = {data["m"].idxmax(), data["m"].idxmin()}
    for family in ("logit", "probit"):
        fit = fitted(family, data, right="m", boot=200)
        rows, _, is_fitted = resampled(fit, 200)
        assert list(is_fitted) == [not against.isdisjoint(own) for own in rows]
        with warns(f"{(~is_fitted).sum()} of 200 resamples could not be fitted .a predictor separated"):
            fit.coefficients(method="percentile")


def test_a_resample_without_a_level_is_the_fit_without_it():
    data = DATA.assign(place=np.where(DATA.index < 2, "a", np.where(DATA.index % 2, "b", "c")))
    data.loc[:1, "count"] = 1, 2
    fit = semmed.fit("m ~ x + place; count ~ m + x + place", data, family={"count": "poisson"}, boot=100)
    with warns("lack a rare level of 'place'"):
        fit.coefficients(method="percentile")
    rows, draws, is_fitted = resampled(fit, 40)
    assert is_fitted.all()
    lacking = [(own, draw) for own, draw in zip(rows, draws, strict=True) if own.min() > 1]
    assert lacking
    for own, draw in lacking[:2]:
        close(draw[1], smf.ols("m ~ x + place", data.iloc[own]).fit().params["x"], 1e-7)
        poisson = smf.glm("count ~ m + x + place", data.iloc[own], family=sm.families.Poisson()).fit()
        close(draw[5:7], poisson.params[["m", "x"]], 1e-6)


def test_workers_and_pickling_change_nothing():
    one, two = (fitted("probit", boot=2600, n_jobs=n_jobs) for n_jobs in (1, 2))
    expected = one.coefficients(method="percentile")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(two)).coefficients(method="percentile"), expected)


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("logit", {"event": 1 * (DATA["m"] > 3)}, "^'m' separates the categories of 'event'"),
        ("probit", {"event": 1 * (DATA["m"] > DATA["x"] + 1)}, "^'x' and 'm' together separate"),
        ("logit", {"w": 1 * ((DATA.index < 20) & (DATA["event"] == 1))}, "^'w' separates"),
        ("poisson", {"w": 1 * ((DATA.index < 40) & (DATA["count"] == 0))}, "^'w' separates the zeros"),
        ("negbin", {"w": 1 * ((DATA.index < 40) & (DATA["visits"] == 0))}, "^'w' separates the zeros"),
        ("ordered_logit", {"grade": np.digitize(DATA["x"], [1, 2, 3])}, "^'x' separates"),
        ("logit", {"w": 2 * DATA["x"] - 1}, "'x' and 'w' are collinear"),
        ("logit", {"w": (3.1 * DATA["x"]).astype("float32")}, "'x' and 'w' are collinear"),
        ("ordered_logit", {"w": 2 * DATA["x"] - 1}, "'x' and 'w' are collinear"),
        (
            "logit",
            {"event": DATA["event"].mask(DATA.index == 3, 2)},
            "beside '0' and '1' it holds '2' .n = 1",
        ),
        ("poisson", {"count": DATA["count"].mask(DATA.index == 3, -2)}, "'count'.* negative values.*: -2"),
        ("negbin", {"visits": DATA["visits"].mask(DATA.index == 3, 1.5)}, "'visits'.* not whole.*: 1.5"),
        ("poisson", {"count": DATA["arm"]}, "must hold counts, but it holds the categories 'a' and 'b'"),
        ("ordered_probit", {"grade": pd.Categorical(DATA["grade"], range(1, 6))}, "'5' of 'grade' is empty"),
    ],
)
def test_bad_data_are_named(family, change, message):
    with refused(message):
        fitted(family, DATA.assign(**change), right="x + m + w")


@pytest.mark.parametrize(
    ("syntax", "options", "message"),
    [
        ("", {"family": "logit"}, "{'event': 'logit'}"),
        ("", {"family": {"event": "binomial"}}, "Choose from 'logit'"),
        ("", {"family": {"evnt": "logit"}}, "Did you mean 'event'"),
        ("", {"family": {"x": "logit"}}, "'x', which has no equation"),
        ("", {"center": ["event"]}, "`center` lists 'event'"),
        ("", {"data": None, "cov": DATA[["x", "m", "event"]].cov(), "n": 300}, "needs rows of data"),
        ("event ~~ m", {}, "'event' has no residual"),
        ("x ~~ x", {}, "conditions on its predictors"),
        ("grade ~ m + 1", {"family": {"event": "logit", "grade": "ordered_logit"}}, "thresholds of 'grade'"),
    ],
)
def test_bad_requests_are_named(syntax, options, message):
    with refused(message):
        semmed.fit(
            f"m ~ x; event ~ x + m\n{syntax}", **{"data": DATA, "family": {"event": "logit"}} | options
        )


def test_too_many_covarying_mediators_are_refused():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 62))).add_prefix("m")
    data = wide.join(DATA[["x", "event"]])
    with refused("covarying linear equations exceeds the limit"):
        semmed.mediate(data, x="x", m=list(wide), y="event", family={"event": "logit"})


def test_the_command_line_takes_families(tmp_path, capsys):
    DATA.to_csv(file := tmp_path / "d.csv", index=False)
    flags = "--model 4 --x x --m grade --y event --family event=logit --family grade=ordered_probit"
    with pytest.raises(SystemExit):
        main(["process", str(file), *flags.split()])
    shown = capsys.readouterr().out
    assert "ordered probit" in shown
    assert f"{smf.logit('event ~ x + grade', DATA).fit(disp=0).params['grade']:.4f}" in shown


def test_overdispersion_points_to_negbin():
    with warns("'count' is overdispersed.*'negbin'"):
        fitted("poisson", DATA.assign(count=DATA["visits"]))


def test_text_and_other_codes_give_the_same_fit():
    expected = fitted("logit").coefficients()
    for codes, event in ((["no", "yes"], "yes"), ([1, 2], "2")):
        with warns(f"1 for '{event}', which is the event"):
            found = fitted("logit", DATA.assign(event=np.array(codes)[DATA["event"]]))
        pd.testing.assert_frame_equal(found.coefficients(), expected)

    def as_mediator(grade):
        syntax = "grade ~ x; m2 ~ x + grade"
        return semmed.fit(syntax, DATA.assign(grade=grade), family={"grade": "ordered_logit"}).coefficients()

    words = pd.Categorical.from_codes(DATA["grade"] - 1, ["poor", "fair", "good", "best"], ordered=True)
    pd.testing.assert_frame_equal(as_mediator(words), as_mediator(DATA["grade"]))
    with warns("states no order.*best < fair < good < poor"):
        as_mediator(np.array(words))
    with warns("category 4 of 'grade' is empty"):
        skipping = as_mediator(scores := DATA["grade"].replace(4, 5))
    close(
        skipping.loc["m2 ~ grade", "estimate"], smf.ols("m2 ~ x + s", DATA.assign(s=scores)).fit().params["s"]
    )


def test_a_two_valued_outcome_points_to_family():
    with warns("family={'event': 'logit'}"):
        semmed.mediate(DATA, x="x", m="m", y="event")


def test_an_equation_without_free_parameters():
    rng = np.random.default_rng(0)
    x, m = rng.normal(size=(2, 300))
    data = pd.DataFrame({"x": x, "m": m, "y": rng.poisson(np.exp(0.4 * x) * rng.gamma(2, 0.5, 300))})
    syntax = "m ~ 0.1*x + 0*1; m ~~ 1*m; y ~ x + m"
    fit = semmed.fit(syntax, data, family={"y": "poisson"}, boot=50)
    expected = sm.Poisson(data["y"], sm.add_constant(data[["x", "m"]])).fit(disp=0).params
    close(fit.coefficients().loc[["y ~ 1", "y ~ x", "y ~ m"], "estimate"], expected, 1e-6)
    assert fit.indirect(method="percentile")["se"].item() > 0


def test_counts_in_a_categorical_column_are_their_numbers():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "y": 2 * rng.poisson(2, 200)})
    fit = semmed.fit("y ~ x", data.astype({"y": "category"}), family={"y": "poisson"})
    expected = sm.Poisson(data["y"], sm.add_constant(data["x"])).fit(disp=0).params
    close(fit.coefficients().loc[["y ~ 1", "y ~ x"], "estimate"], expected, 1e-6)
