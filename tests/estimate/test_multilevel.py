"""Multilevel fits against lme4 and nlme, and against the likelihood written out in full."""

import numpy as np
import pandas as pd
import pytest
from nested import STACKED, has_r, in_r, nested
from scipy import stats
from support import close, refused, warns

import semmed

DATA = nested()
SLOPES = ["a1", "b1", "cp"]
SCRIPT = """
for (method in c("REML", "ML")) {
  f <- stacked(method); k <- c("sm", "sm:x", "sy", "x:sy", "sy:m"); g <- nlme::getVarCov(f)
  put(method, c(nlme::fixef(f)[k], sqrt(diag(vcov(f)))[k], g["sm:x", "sy:m"], logLik(f)))
}
u <- coef(f); put("own", c(u[["sm:x"]], u[["sy:m"]]))
d <- transform(d, xw = x * w, mz = m * z, late = 1 * (shift == "late"), night = 1 * (shift == "night"))
for (v in c("x", "m", "z", "c", "xw", "mz", "late", "night")) {
  d[[paste0(v, ".b")]] <- ave(d[[v]], d$id); d[[paste0(v, ".w")]] <- d[[v]] - ave(d[[v]], d$id)
}
mixed <- function(name, formula) put(name, coef(summary(lme4::lmer(formula, d)))[, 1:2])
mixed("model4 m", m ~ x.w + xw.w + late.w + night.w + x.b + w + xw.b + late.b + night.b + (1 | id))
mixed("model4 y", y ~ x.w + xw.w + m.w + z.w + mz.w + late.w + night.w +
      x.b + w + xw.b + m.b + z.b + mz.b + late.b + night.b + (1 | id))
mixed("211 m", m ~ kind + (1 | id))
mixed("211 y", y ~ m.w + kind + m.b + (1 | id))
put("221 climate", coef(summary(lm(climate ~ treated + c.b, d[!duplicated(d$id), ])))[, 1:2])
mixed("221 y", y ~ c.w + treated + climate + c.b + (1 | id))
put("icc", as.data.frame(lme4::VarCorr(lme4::lmer(y ~ (1 | id), d)))$vcov)
"""


def fitted(data=DATA, **options):
    return semmed.multilevel(data, **{"x": "x", "m": "m", "y": "y", "cluster": "id"} | options)


@pytest.fixture(scope="module")
def r():
    if not has_r("lme4", "nlme"):
        pytest.skip("R with lme4 and nlme is not installed")
    return in_r(STACKED + SCRIPT, DATA)


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_random_slopes_are_nlmes(r, method):
    fit = fitted(random=SLOPES, split=False, reml=method == "REML")
    table = fit.coefficients().loc[["m ~ 1", "m ~ x", "y ~ 1", "y ~ x", "y ~ m"]]
    (_, a, _, direct, b), covariance = r[method][:5], r[method][10]
    close(np.r_[table["estimate"], table["se"]], r[method][:10], 2e-4)
    close(fit.fit_indices()["loglik"], r[method][11], 1e-7)
    close(fit.indirect()["estimate"], a * b + covariance, 2e-4)
    close(fit.total()["estimate"], a * b + covariance + direct, 2e-4)
    assert "scope" not in fit.indirect()


def test_each_clusters_effect_follows_nlmes_slopes(r):
    fit = fitted(random=SLOPES, split=False, reml=False)
    clustering = fit._analysis.estimator.clustering()
    a, b = ([p.label for p in clustering.random].index(label) for label in ("a1", "b1"))
    own = r["own"].reshape(2, -1).prod(axis=0)[DATA["id"].unique()] + clustering.predicted()[1][:, a, b]
    close(fit.plot("clusters").lines[-1].get_ydata(), np.sort(own), 1e-3)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("model4", {"model": 4, "w": "w", "z": "z", "covariates": ["shift"]}),
        ("211", {"x": "kind"}),
        ("221", {"x": "treated", "m": "climate", "covariates": ["c"]}),
    ],
)
def test_scopes_are_lme4s(r, name, options):
    table = fitted(**options).coefficients()
    for target in (options.get("m", "m"), "y"):
        rows = table[table.index.str.startswith(f"{target} ~ ")]
        rows = rows.iloc[np.argsort(rows.index != f"{target} ~ 1", kind="stable")]
        close(np.r_[rows["estimate"], rows["se"]], r[f"{name} {target}"], 2e-5)


def test_the_summary_has_lme4s_intraclass_correlation(r):
    summary = fitted(random=["a1", "b1"]).summary(method="delta1")
    close(pd.DataFrame(summary.to_dict()["icc"]).iloc[-1]["icc"], r["icc"][0] / r["icc"].sum(), 1e-5)
    for words in ("a 1-1-1 design", "Within clusters: Effects", "Slope of y on m", "a1 with b1"):
        assert words in str(summary)


def test_parallel_mediators_maximize_the_dense_likelihood():
    """Also the error of each variance, which R does not give, from that likelihood's curvature."""
    data = nested(40, 6)
    fit = fitted(data, m=["m", "m2"], random=["a1_1", "b1_1"], reml=False)
    table = fit.coefficients()
    fixed, spread = table[~table.index.str.contains("~~")], table[table.index.str.contains("~~")]
    data = data.sort_values("id").assign(**{"1": 1.0})
    targets, effects = ["m", "m2", "y"], ["a0_1", "a0_2", "b0", "a1_1", "b1_1"]

    def column(name, scope):
        target, source = name.split(" ~ ")
        values = data[source].to_numpy().reshape(40, 6)
        means = values.mean(axis=1, keepdims=True) + 0 * values
        return np.kron(np.eye(3)[targets.index(target)], means if scope == "between" else values - means)

    x = np.stack([column(name, scope) for name, scope in fixed["scope"].items()], axis=-1)
    z = [column(f"{t} ~ 1", "between") for t in targets] + [column(n, "within") for n in ("m ~ x", "y ~ m")]
    z, y = np.stack(z, axis=-1), np.hstack([data[t].to_numpy().reshape(40, 6) for t in targets])

    def loglik(values):
        g, res = np.zeros((5, 5)), np.zeros((3, 3))
        for name, value in zip(spread.index, values, strict=True):
            matrix, names = (g, effects) if name.split()[0] in effects else (res, targets)
            i, k = map(names.index, name.split(" ~~ "))
            matrix[i, k] = matrix[k, i] = value
        root = np.linalg.cholesky(z @ g @ z.swapaxes(1, 2) + np.kron(res, np.eye(6)))
        white = np.linalg.solve(root, np.dstack([x, y])).reshape(y.size, -1)
        beta = np.linalg.solve(white[:, :-1].T @ white[:, :-1], white[:, :-1].T @ white[:, -1])
        density = stats.norm.logpdf(white @ np.r_[-beta, 1]).sum()
        return density - np.log(np.einsum("jii->ji", root)).sum(), beta

    values, steps = spread["estimate"].to_numpy(), np.diag(spread["se"]) * 1e-3
    top, beta = loglik(values)
    close(fit.fit_indices()["loglik"], top)
    close(fixed["estimate"], beta, 1e-7)
    assert "m ~~ m2" in spread.index and "a0_1 ~~ a0_2" in spread.index and "a0_1 ~~ b0" not in spread.index
    up, down = (np.array([loglik(values + sign * step)[0] for step in steps]) for sign in (1, -1))
    close((up - down) / 2e-3, 0, 1e-3)
    # Along a column of the inverse information, the curvature gives back that variance.
    vcov = fit.vcov.iloc[table.index.str.contains("~~"), table.index.str.contains("~~")].to_numpy()
    for step in vcov / spread["se"].to_numpy()[:, None] * 1e-3:
        close((2 * top - loglik(values + step)[0] - loglik(values - step)[0]) / 1e-6, 1, 2e-3)


def test_the_error_of_the_effect_is_bauers():
    fit = fitted(random=SLOPES, split=False)
    names = ["m ~ x", "y ~ m", "a1 ~~ b1"]
    (a, b, _), v = fit.coefficients().loc[names, "estimate"], fit.vcov.loc[names, names].to_numpy()
    variance = (
        b**2 * v[0, 0] + a**2 * v[1, 1] + v[0, 0] * v[1, 1] + 2 * a * b * v[0, 1] + v[0, 1] ** 2 + v[2, 2]
    )
    close(fit.indirect(method="delta2")["se"], variance**0.5)
    close(fit.indirect()["se"], variance**0.5, 1e-3)


def test_every_effect_has_its_covariances_once():
    fit = fitted(nested(80, 10), m=["m", "m2"], model=3, w="z", random=["a1", "b1", "b3_1"], split=False)
    value, at = fit.coefficients()["estimate"], {"at": {"z": 2}, "method": "delta1"}
    index = value["m ~ x"] * value["y ~ m:z"] + value["a1_1 ~~ b3_1"]
    first = value["m ~ x"] * value["y ~ m"] + value["a1_1 ~~ b1_1"] + 2 * index
    second = value["m2 ~ x"] * (value["y ~ m2"] + 2 * value["y ~ m2:z"]) + value["a1_2 ~~ b1_2"]
    close(fit.indirect(**at)["estimate"], [first, second])
    close(fit.contrasts(**at)["estimate"], first - second)
    close(fit.total_indirect(**at)["estimate"], first + second)
    close(fit.moderation_index(method="delta1")["estimate"][0], index)


@pytest.mark.parametrize("split", [False, True])
def test_the_total_of_model_1_is_what_an_intervention_gives(split):
    rng, id = np.random.default_rng(1), np.arange(12000) // 10
    x, e, u = rng.normal(size=(3, len(id))) + 0.5 * rng.normal(size=(3, 1200))[:, id]
    shared, a, b = 0.3 * rng.normal(size=(3, 1200))[:, id]

    def world(x):
        m = 2 + (0.5 + shared + a) * x + e
        return pd.DataFrame({"x": x, "m": m, "y": 0.2 * x + (0.4 + shared + b + 0.3 * x) * m + u, "id": id})

    truth = (world(0 * x + 1.5)["y"] - world(0 * x + 0.5)["y"]).mean()
    fit = fitted(world(x), model=1, random=["a1", "b1"], split=split)
    close(fit.total(at={"x": 1}, method="delta1")["estimate"][0], truth, 0.012)


def test_resamples_are_fits_to_the_drawn_clusters():
    from semmed.estimate.resampling.weights import Bootstrap

    fit = fitted(random=["a1", "b1"], boot=3)
    estimator = fit._analysis.estimator
    rows = [own for _, own in DATA.groupby("id", sort=False)]
    draws = estimator.resamples.bootstrap.T
    for counts, draw in zip(Bootstrap(estimator.sample.design, 0, 0, 3).of_units(), draws, strict=True):
        picks = np.repeat(range(len(rows)), counts.astype(int))
        again = fitted(pd.concat(rows[j].assign(id=k) for k, j in enumerate(picks)), random=["a1", "b1"])
        count = len(again.coefficients())
        close(draw[:count], again._analysis.estimates.values[:count], 1e-4)


def test_units_and_origins_change_nothing():
    moved = DATA.assign(x=DATA["x"] * 1e4 + 1e8, m=DATA["m"] * 1e-5 + 1, w=DATA["w"] + 2000)
    for split in (True, False):
        one, other = (
            fitted(data, model=2, w="w", random=SLOPES, split=split).indirect(method="delta2")
            for data in (DATA, moved)
        )
        close(other[["estimate", "se"]] * 1e4, one[["estimate", "se"]], 1e-4)


def test_a_scope_answers_only_for_causes_that_vary_in_it():
    fit = fitted(x="treated", model=1, random=["b1"])
    assert set(fit.indirect(method="delta1")["scope"]) == set(fit.direct()["scope"]) == {"between"}
    assert set(fit.direct("m", "y")["scope"]) == {"within", "between"}
    with refused("Did you mean 'treated'"):
        fit.indirect("treatd")
    balanced = nested(30, 4).sort_values("id").assign(time=np.arange(120) % 4)
    fit = fitted(balanced, x="time")
    assert fit.indirect(method="delta1")["scope"].tolist() == ["within"]
    assert "same mean of time" in " ".join(str(fit.summary(method="delta1")).split())
    fit = fitted(balanced, model=2, w="time")
    assert fit.indirect(at={"time": 1}, method="delta1")["scope"].tolist() == ["within", "between"]
    assert fit.moderation_index(method="delta1")["scope"].tolist() == ["within", "between"]


def test_a_variance_on_the_boundary_warns_and_keeps_an_error():
    data = nested(30, 6)
    centred = data["x"] - data.groupby("id")["x"].transform("mean")
    own = (centred * data["m"]).groupby(data["id"]).sum() / (centred**2).groupby(data["id"]).sum()
    data["m"] += (0.5 - own[data["id"]].to_numpy()) * centred  # every cluster's slope is now 0.5
    with warns("variance of 'm ~ x' between clusters is estimated as zero"):
        fit = fitted(data, random=["a1"])
    close(fit.indirect(method="delta1")["se"][0], fitted(data).indirect(method="delta1")["se"][0], 1e-5)
    assert fit.coefficients().loc["a1 ~~ a1", "se"] > 0.01


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"x": "treated", "random": ["a1"]}, "'treated' is constant within"),
        (DATA, {"random": ["a7"]}, "no slope of the model"),
        (DATA, {"random": ["1 | item"]}, "crossed factors"),
        (DATA, {"cluster": ["id", "kind"]}, "three levels"),
        (DATA.assign(id=DATA.index), {}, "has one case"),
        (DATA, {"cluster": "kind"}, "Too few clusters"),
        (DATA, {"y": "climate"}, "outcome 'climate' is constant"),
        (DATA, {"m": "climate"}, "1-2-1"),
        (DATA, {"x": "treated", "m": ["m", "climate"]}, "at one level"),
        (DATA.assign(c=DATA["x"] + DATA["w"]), {"covariates": "c"}, r"collinear with 'x \(within\)'"),
        (DATA.assign(y=DATA["m"] + DATA["w"]), {}, "no residual within"),
        (DATA, {"family": {"y": "logit"}}, "`family` is not available"),
        (nested(30, 2).sort_values("id").assign(x=[0, 1] * 30), {"random": "a1"}, "not identified"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with refused(message):
        fitted(data, **options)


def test_the_command(tmp_path, capsys):
    from semmed.cli.main import main

    DATA.to_csv(file := tmp_path / "d.csv", index=False)
    line = f"multilevel {file} --x x --m m --y y --cluster id --random a1,b1 --no-split --no-reml"
    with pytest.raises(SystemExit) as stop:
        main([*line.split(), "--method", "delta1", "--plot", str(tmp_path / "own.svg")])
    expected = fitted(random=["a1", "b1"], split=False, reml=False).summary(method="delta1")
    assert not stop.value.code and str(expected) in capsys.readouterr().out
    assert "by rank" in (tmp_path / "own.svg").read_text()


def test_a_random_slope_is_not_named_like_a_variable():
    data = nested().rename(columns={"c": "a1"})
    options = {"covariates": "a1", "cluster": "id", "random": ["a1", "b1"]}
    names = semmed.multilevel(data, x="x", m="m", y="y", **options).coefficients().index
    assert "(m ~ x) ~~ b1" in names
