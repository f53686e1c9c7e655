"""Pooling against mice, and the imputer against known populations. All data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import close, numbered, ols, refused, run_r, simulated, warns, with_indicators

import semmed

FULL = simulated(120)[["x", "w", "m", "y", "c", "group", "site"]]
GAPPY = FULL.assign(m=FULL["m"].mask(FULL.index % 3 == 0), w=FULL["w"].mask(FULL.index % 5 == 0))
COPIES = [
    GAPPY.fillna(FULL[["m", "w"]] + np.random.default_rng(seed).normal(0, 0.5, (120, 2)))
    for seed in range(12)
]
STACKED = pd.concat([own.assign(**{".imp": number}) for number, own in enumerate([GAPPY, *COPIES])])
IN_MICE = """
parts <- split(d, d$.imp)[-1]
each <- function(formula) as.mira(lapply(parts, function(own) lm(formula, own)))
for (formula in c(y ~ x + m * w, y ~ x + I(m * (w - 5)) + w + m)) {
    pooled <- pool(each(formula)); shown <- summary(pooled, conf.int = TRUE)
    write.table(cbind(shown[, -1], pooled$pooled$fmi), col.names = FALSE)
}
"""


def test_pooling_is_that_of_mice():
    names = ["row", "estimate", "se", "statistic", "df", "p", "lower", "upper", "fmi"]
    theirs = pd.read_csv(run_r("mice", IN_MICE, STACKED), sep=" ", names=names).drop(columns=["row", "df"])
    fit = numbered(3, STACKED, imputed_by=".imp", se="ols")
    close(
        fit.coefficients().loc[["y ~ 1", "y ~ x", "y ~ m", "y ~ w", "y ~ m:w"], theirs.columns],
        theirs[:5],
        1e-7,
    )
    # A simple slope has degrees of freedom of its own: those of the same model centred there.
    close(fit.direct("m", "y", at={"w": 5})[names[1:4] + names[5:8]].iloc[0], theirs.iloc[-1][:-1], 1e-7)


def test_lists_files_and_stacks_agree(tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in range(12)]
    for own, path in zip(COPIES, paths, strict=True):
        own.to_csv(path, index=False)
    STACKED.rename(columns={".imp": "Imputation_"}).to_csv(tmp_path / "all.csv", index=False)
    fits = [
        numbered(5, COPIES),
        numbered(5, paths),
        numbered(5, tmp_path / "all.csv", imputed_by="Imputation_"),
    ]
    fits.append(numbered(5, COPIES, center=True))
    table, *others = (fit.indirect(method="delta2")[["at_w", "estimate", "se"]] for fit in fits)
    for other in others:
        close(other, table, 1e-7)
    everyone = pd.concat(COPIES)["w"]
    close(table["at_w"], everyone.mean() + everyone.std() * np.array([-1, 0, 1]))
    assert fits[0].n == 120


def test_tests_of_fit_follow_the_rule_d2():
    own = np.array([120 * np.log(ols("y ~ m", d).ssr / ols("y ~ m + x + w", d).ssr) for d in COPIES])
    r = (1 + 1 / 12) * np.sqrt(own).var(ddof=1)
    f = (own.mean() / 2 - 13 / 11 * r) / (1 + r)
    expected = [2 * f, stats.f.sf(f, 2, 2 ** (-3 / 12) * 11 * (1 + 1 / r) ** 2)]
    full, partial = (semmed.fit(f"m ~ x + w; y ~ m{more}", COPIES) for more in ("", " + x + w"))
    close(full.fit_indices()[["chisq", "p"]], expected, 1e-6)
    close(semmed.compare(full, partial)[["chisq_diff", "p"]].iloc[1], expected, 1e-6)
    assert np.isnan(full.fit_indices()["aic"])


def population(kind, n=6000):
    """Complete rows, the model, and which columns lose values where the outcome is high."""
    rng = np.random.default_rng(3)
    x, w, e, u, v = rng.normal(size=(5, n))
    w, syntax, options = 4 + 0.4 * x + w, "m ~ x + w + x:w; y ~ x + m + w + m:w", {}
    if kind == "two-valued":
        w = 1.0 * (w > 4.3)
    m = (0.4 + 0.3 * (w - w.mean())) * x + 0.3 * w + e
    if kind == "binary mediator":
        m, options = 1.0 * (m - 1.2 > 0), {"family": {"m": "probit"}}
    if kind == "count mediator":
        m, options = (
            1.0 * rng.poisson(np.exp(0.2 * (m - e)) * rng.gamma(2, 0.5, n)),
            {"family": {"m": "negbin"}},
        )
    y = 0.2 * x + (0.4 + 0.35 * (w - w.mean())) * (m - m.mean()) + u
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": y})
    if kind == "square":
        data["y"], syntax = 0.3 * m + 0.25 * (m - 1) ** 2 + u, "m ~ x + w + x:w; y ~ m + m:m"
    if kind == "nominal":
        level = np.digitize(0.5 * x + v, [-0.5, 0.6])
        data["w"], data["m"] = np.array(["a", "b", "c"])[level], np.array([0, 0.8, 0.3])[level] * x + e
        data["y"] = np.array([0.7, 0, 0.4])[level] * data["m"] + 0.5 * level + u
    if kind in ("logit", "ordered_probit", "poisson"):
        eta, options = y - u, {"family": {"y": kind}}
        drawn = (
            rng.random(n) < special.expit(1.5 * eta),
            np.digitize(y, [-1, 0, 1]),
            rng.poisson(np.exp(0.4 * eta)),
        )
        data["y"] = 1.0 * drawn[("logit", "ordered_probit", "poisson").index(kind)]
    if kind == "groups":
        data = data.assign(arm=v > 0, y=np.where(v > 0, y, u - 0.5 * m))
        options = {"group": "arm"}
    return data, syntax, options


def with_gaps(data, names=("m", "w")):
    rng, chance = np.random.default_rng(4), np.where(data["y"] > data["y"].mean(), 0.5, 0.05)
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < chance) for name in names})


KINDS = ["continuous", "two-valued", "nominal", "square", "groups", "binary mediator", "count mediator"]


@pytest.mark.parametrize("kind", [*KINDS, "logit", "ordered_probit", "poisson"])
def test_the_imputer_recovers_the_complete_datas_slopes(kind):
    data, syntax, options = population(kind, 4000)
    gappy = with_gaps(data)
    complete, imputed, listwise = (
        semmed.fit(syntax, own, **options, **more).coefficients().filter(regex="[^~] ~ ", axis=0)
        for own, more in ((data, {}), (gappy, {"missing": "impute", "imputations": 6}), (gappy, {}))
    )
    assert (np.abs(imputed["estimate"] - complete["estimate"]) < 2.5 * imputed["se"]).all()
    assert (np.abs(listwise["estimate"] - complete["estimate"]) > 2.5 * imputed["se"]).any()


def test_normal_gaps_give_what_fiml_gives():
    data, latent = with_indicators(simulated(1500), ["m"])
    data = with_gaps(data, ["m_1", "m_2", "x"])
    imputed, fiml = (
        semmed.mediate(data, x="x", m="M", y="y", latent=latent, missing=missing).indirect(method="delta1")
        for missing in ("impute", "fiml.x")
    )
    assert abs(imputed["estimate"][0] - fiml["estimate"][0]) < 0.3 * fiml["se"][0]
    close(imputed["se"] / fiml["se"], 1, 0.05)


def test_an_auxiliary_column_mends_gaps_that_depend_on_it():
    data, rng = simulated(3000), np.random.default_rng(0)
    data["proxy"] = data["m"] + rng.normal(0, 0.4, 3000)
    gappy = data.assign(m=data["m"].mask((data["proxy"] > 3.3) & (rng.random(3000) < 0.8)))
    truth = numbered(0, data).coefficients().loc["m ~ x"]
    helped, plain = (
        numbered(0, gappy, missing="impute", imputations=10, auxiliary=own).coefficients().loc["m ~ x"]
        for own in (["proxy", "group"], [])
    )
    assert (
        abs(helped["estimate"] - truth["estimate"])
        < truth["se"]
        < abs(plain["estimate"] - truth["estimate"]) / 3
    )


def test_effects_with_a_family_average_over_the_imputed_covariates():
    data = simulated(400).assign(y=lambda d: 1 * (d["y"] > 5))
    options = {"family": {"y": "logit"}, "covariates": ["c"]}
    imputed = numbered(
        0, data.assign(c=data["c"].mask(data.index < 20)), missing="impute", imputations=5, **options
    )
    close(
        imputed.indirect(method="delta1")["estimate"],
        numbered(0, data, **options).indirect(method="delta1")["estimate"],
        3e-3,
    )


@pytest.mark.parametrize("kind", ["continuous", "groups"])
def test_the_bootstrap_imputes_each_resample(kind):
    """Imputing first would leave out what the gaps cost, and give errors near the complete data's."""
    data, syntax, options = population(kind, 1200)
    fit = semmed.fit(syntax, with_gaps(data), missing="impute", imputations=25, boot=100, **options)
    rubin, resampled = (
        fit.coefficients(method=own).filter(like="m ~ ", axis=0) for own in ("delta1", "percentile")
    )
    assert 0.9 < (resampled["se"] / rubin["se"]).mean() < 1.15
    assert np.sqrt(1 - rubin["fmi"].mean()) < 0.85
    assert (
        np.abs((resampled["lower"] + resampled["upper"]) / 2 - rubin["estimate"]) < 0.7 * rubin["se"]
    ).all()


def test_the_bootstrap_imputes_beside_a_family():
    data, syntax, options = population("logit", 300)
    fit = semmed.fit(syntax, with_gaps(data, "m"), missing="impute", imputations=10, boot=32, **options)
    rubin, resampled = (
        fit.coefficients(method=own).filter(like="y ~ ", axis=0) for own in ("delta1", "percentile")
    )
    assert 0.75 < (resampled["se"] / rubin["se"]).mean() < 1.35


def test_a_seed_repeats_on_any_number_of_workers():
    def interval(**options):
        return numbered(5, GAPPY, missing="impute", imputations=30, boot=60, **options).indirect(
            method="percentile"
        )

    pd.testing.assert_frame_equal(interval(n_jobs=1), interval(n_jobs=2), check_exact=True)
    assert (interval(seed=1)["estimate"] != interval()["estimate"]).all()


def test_chains_that_disagree_warn():
    data = simulated(3000)
    with warns("have not converged.*'m'"):
        semmed.fit(
            "m ~ x", data.assign(m=data["m"].where(data["x"].rank() < 8)), missing="impute", imputations=5
        )
    with warnings.catch_warnings(action="error"):
        numbered(5, GAPPY, missing="impute").indirect()


def test_the_summary_shows_the_gaps(tmp_path):
    fit = numbered(5, GAPPY, missing="impute", auxiliary="c")
    summary = fit.summary()
    assert {row["column"]: row["n"] for row in summary.to_dict()["gaps"]} == {"m": 40, "w": 24}
    assert [row["n"] for row in summary.to_dict()["gap_patterns"]] == [64, 32, 16, 8]
    assert "in 47% of the cases" in " ".join(str(summary).split())
    fit.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8").count("imputed 50 times") == 2


def test_other_ways_point_here():
    with warns("dropped.*missing='impute'"):
        numbered(5, GAPPY)
    with refused("missing='impute'"):
        numbered(5, GAPPY, missing="fiml")
    with warns("imputed_by='.imp'"):
        numbered(5, STACKED)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([COPIES[0], COPIES[1][:-1]], {}, "Imputations 1 and 2 have 120 and 119 rows"),
        ([COPIES[0], GAPPY], {}, r"In imputation 2: Missing values are left \(m: 40"),
        ([COPIES[0], COPIES[1].replace("low", "Low")], {"covariates": "group"}, "levels of 'group'"),
        ([COPIES[0], COPIES[1].assign(site=np.arange(120) % 30)], {"cluster": "site"}, "differ in 'site'"),
        (COPIES[:1], {}, "two or more"),
        (COPIES, {"missing": "impute"}, "imputed already"),
        (GAPPY, {"missing": "impute", "cluster": "site"}, "`cluster` is not available"),
        (GAPPY, {"missing": "impute", "auxiliary": "m"}, "has already"),
        (GAPPY, {"auxiliary": "c"}, "needs `missing='impute'`"),
        (
            GAPPY.assign(w=GAPPY["w"].where(GAPPY["m"].isna())),
            {"missing": "impute"},
            "No row has both 'w' and 'm'",
        ),
    ],
)
def test_mistakes_are_named(data, options, message):
    with refused(message):
        numbered(5, data, **options)


def test_a_latent_product_is_not_imputed():
    data, latent = with_indicators(GAPPY, ["m"])
    with refused(r"latent product \('M:w'\)"):
        semmed.mediate(data, x="x", m="M", y="y", w="w", model=3, latent=latent, missing="impute")
