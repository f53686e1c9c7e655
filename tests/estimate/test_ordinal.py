"""WLSMV against lavaan, plain refits and known populations."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import close, exported_to_lavaan, lavaan, refused, run_r, simulated, warns, with_indicators

import semmed
from semmed.estimate.ordinal.bivariate import dependence, remote_rectangle_probability
from semmed.estimate.resampling.weights import Given

X, M, Y = ([f"{name}_{i}" for i in (1, 2, 3)] for name in "xmy")
FACTORS = "X =~ x_1 + x_2 + x_3; M =~ m_1 + m_2 + m_3; Y =~ y_1 + y_2 + y_3; M ~ a*X; Y ~ b*M"
MODELS = {
    "items": (FACTORS + " + X", X + M + Y),
    "nested": (FACTORS + "; x_1 | u*t1; m_1 | u*t1 + 0.5*t2", X + M + Y),
    "mixed": ("M =~ m_1 + m_2 + m_3; M ~ x + w + x:w; m2 ~ M; y ~ M + m2 + x", M),
    "paths": ("mo ~ x + w; yo ~ mo + x", ["mo", "yo"]),
}


def cut(values, shares):
    return 1 + np.digitize(values, np.quantile(values, shares))


@cache
def items():
    """Simulated, with four, two and three categories."""
    data = with_indicators(simulated(400), ["x", "m", "y"])[0]
    shares = [[0.4, 0.7, 0.9], [0.3], [0.2, 0.5]] * 3
    own = {name: cut(data[name], own) for name, own in zip(X + M + Y, shares, strict=True)}
    return data.assign(**own, mo=cut(data["m"], [0.3, 0.7]), yo=cut(data["y"], [0.6]))


def fitted(name, data=None, **options):
    syntax, ordered = MODELS[name]
    return semmed.fit(syntax, items() if data is None else data, ordered=ordered, **options)


def estimates(fit):
    return fit.coefficients()[["estimate", "se"]]


@cache
def from_lavaan():
    script = "; d$X = NULL; fits = list(); "
    for name, (syntax, ordered) in MODELS.items():
        script += f"fits${name} = sem('{syntax}', d, ordered = c({json.dumps(ordered)[1:-1]})); "
    script += (
        "for (f in fits) { write.csv(parameterEstimates(f, standardized = TRUE)[c('lhs', 'op', 'rhs', 'est', "
        "'se', 'std.all')]); cat('====\\n'); write.csv(c(fitMeasures(f))); cat('====\\n') }; "
        "cat(lavTestLRT(fits$items, fits$nested)[2, 'Chisq diff'])"
    )
    *parts, difference = (printed := run_r("lavaan", script, items())).read().split("====\n")
    tables = [pd.read_csv(type(printed)(part), index_col=0) for part in parts]
    for table in tables[::2]:
        table.index = (
            table["lhs"] + " " + table["op"].replace("~1", "~") + " " + table["rhs"].fillna("1")
        ).array
    return dict(zip(MODELS, zip(tables[::2], tables[1::2], strict=True), strict=True)), float(difference)


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_lavaan(name):
    (table, indices), fit = from_lavaan()[0][name], fitted(name)
    ours = fit.coefficients()
    table = table.loc[ours.index]
    close(ours["estimate"], table["est"], 1e-4)
    close(ours["se"][table["se"] > 0], table["se"][table["se"] > 0], 1e-4)
    if name != "mixed":  # beside a product, semmed's are those of z-scores
        close(fit.coefficients(standardize="xy")["estimate"], table["std.all"], 1e-4)
    keys = ["chisq", "df", "npar", "chisq_scaled", "cfi_scaled", "tli_scaled", "rmsea_scaled", "srmr"]
    theirs = [*(key.replace("_", ".") for key in keys), "pvalue.scaled", "rmsea.ci.upper.scaled"]
    close(fit.fit_indices()[[*keys, "p_scaled", "rmsea_scaled_upper"]], indices["x"][theirs], 1e-4)


@pytest.mark.parametrize("equal", [["loadings", "thresholds"], ["regressions"]])
def test_groups_agree_with_lavaan(equal):
    data = items().assign(half=items().index // 230)
    syntax = FACTORS.replace("a*", "").replace("b*", "")
    call = f"group = 'half', group.equal = c({json.dumps(equal)[1:-1]}), ordered = TRUE"
    table, indices = lavaan(syntax, data, f"fit = lavaan::sem(model, d, {call})")
    fit = semmed.fit(syntax, data, ordered=True, group="half", group_equal=equal, boot=300)
    for g, ours in fit.coefficients().groupby("group"):
        theirs = table[table["group"] == g + 1].loc[ours.index]
        close(ours["estimate"], theirs["est"], 1e-4)
        close(ours["se"][theirs["se"] > 0], theirs["se"][theirs["se"] > 0], 1e-4)
    keys = ["chisq", "df", "chisq_scaled", "cfi_scaled", "rmsea_scaled", "srmr"]
    close(fit.fit_indices()[keys], indices[[key.replace("_", ".") for key in keys]], 1e-4)
    normal, resampled = (fit.indirect(method=own)["se"] for own in ("delta2", "percentile"))
    close(resampled / normal, 1, 0.15)
    with refused("steps are not nested"):
        fit.invariance()


@pytest.mark.parametrize("name", ["items", "mixed"])
def test_pairwise_gaps_agree_with_lavaan_through_the_export(name):
    own = items()[[*X, *M, *Y, "m2"]]
    data = items().assign(**own.mask(np.random.default_rng(0).random(own.shape) < 0.15))
    fit = fitted(name, data, missing="pairwise")
    table, indices = exported_to_lavaan(fit, data)
    ours = estimates(fit).loc[lambda own: own.index.str.contains(r"=~| ~ |\|")]
    close(ours, table.loc[ours.index, ["est", "se"]], 1e-4)
    close(fit.fit_indices()["chisq_scaled"], indices["chisq.scaled"], 1e-4)
    assert "pair by pair" in " ".join(str(fit.summary()).split())
    close(fit.reliability(), fitted(name).reliability(), 0.03)


def test_a_chain_of_ordered_responses_keeps_their_variances_at_one_and_says_so():
    x, first, second, third = np.random.default_rng(1).normal(size=(4, 8000))
    a = 0.6 * x + 0.8 * first
    b = 0.6 * a + 0.8 * second
    c = 0.3 * a + 0.5 * b + np.sqrt(0.48) * third
    data = pd.DataFrame({name: cut(own, [0.3, 0.7]) for name, own in {"a": a, "b": b, "c": c}.items()})
    fit = semmed.fit("Z =~ z; a ~ Z; b ~ a; c ~ a + b", data.assign(z=x), ordered=list("abc"))
    names = ["b ~ a", "c ~ a", "c ~ b"]
    close(fit.coefficients().loc[names, "estimate"], [0.6, 0.3, 0.5], 0.035)
    assert "follow from a and b keep their variance" in " ".join(str(fit.summary(method="delta1")).split())
    assert "lavaan" not in str(fitted("paths").summary(method="delta1"))


def test_compare_gives_lavaans_scaled_difference():
    table = semmed.compare(fitted("nested"), fitted("items"))
    close(table[["chisq_diff", "df_diff"]].iloc[1], [from_lavaan()[1], 3], 1e-4)
    with refused("same ordered variables, observed predictors"):
        semmed.compare(fitted("paths"), semmed.fit("mo ~ x; yo ~ mo + x", items(), ordered=True))


def test_text_items_give_the_same_fit_here_and_in_the_export():
    words = np.array(["", "never", "at times", "often"])
    data = items().assign(mo=pd.Categorical(words[items()["mo"]], words[1:], ordered=True))
    fit = semmed.mediate(data, x="x", m="mo", y="yo", covariates="w", ordered=["yo"])
    plain = semmed.fit("mo ~ x + w; yo ~ x + mo + w", items(), ordered=True)
    close(estimates(fit).loc[estimates(plain).index], estimates(plain), 1e-6)
    table, _ = exported_to_lavaan(fit, data)
    close(
        fit.indirect(method="delta1")[["estimate", "se"]].iloc[0], table.loc["indirect1", ["est", "se"]], 1e-4
    )


@pytest.mark.parametrize("rho", [-0.99, -0.5, 0.2, 0.9, 0.95])
def test_the_bivariate_normal(rho):
    points = np.array([[0, 0], [0, -1], [1.5, 0], [-2, 0.7], [1, 2.5]])
    found = dependence(*points.T, np.array(rho)) + stats.norm.cdf(points).prod(axis=1)
    close(found, stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(points), 1e-5)


@pytest.mark.parametrize("rho", [0.85, 0.95, -0.97])
def test_a_careless_answer_keeps_its_tiny_chance(rho):
    ends = np.sort(np.sign(rho) * np.array([2.0, 30.0]))[::-1]
    found = remote_rectangle_probability(np.array([[-1.5], [-2.5]]), ends[:, None], np.array([rho]))
    given = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.sf(2, abs(rho) * x, np.sqrt(1 - rho**2)),
        -2.5,
        -1.5,
        epsabs=0,
    )
    close(found / given[0], 1, 1e-6)


@pytest.mark.parametrize("name", ["nested", "mixed"])
def test_a_batched_resample_is_the_fit_to_its_rows(name):
    estimator = fitted(name)._analysis.estimator
    counts = np.random.default_rng(0).multinomial(400, np.full(400, 1 / 400), 20)
    refits = estimator.refit(Given(estimator.sample.design, counts.astype(float)))
    assert refits.fitted.all()
    alone = fitted(name, items().iloc[np.repeat(np.arange(400), counts[7])])
    close(refits.columns[:, 7], alone._analysis.estimates.values, 1e-5)


def test_a_chain_of_ordered_mediators_recovers_its_population():
    """Each response has variance 1, so the slopes are the correlations."""
    x, *noise = np.random.default_rng(0).normal(size=(4, 6000))
    responses = [x]
    for own in noise:
        responses.append(0.6 * responses[-1] + 0.8 * own)
    data = pd.DataFrame({name: cut(own, [0.5, 0.8]) for name, own in zip("abcd", responses, strict=True)})
    fit = semmed.fit("b ~ a; c ~ b; d ~ c + b; a | t1", data, ordered=True, boot=600)
    table = fit.coefficients().loc[["b ~ a", "c ~ b", "d ~ c", "d ~ b", "c ~~ c", "d ~~ d"]]
    assert (abs(table["estimate"] - [0.6, 0.6, 0.6, 0, 0.64, 0.64]) < 3 * table["se"]).all()
    close(table["se"] / fit.coefficients(method="percentile")["se"][table.index], 1, 0.05)
    close(fit.r_squared, 0.36, 0.03)


def test_clusters_of_copies_add_nothing():
    copies = fitted("items", pd.concat([items().assign(id=np.arange(400))] * 3), cluster="id")
    close(estimates(copies), estimates(fitted("items")), 1e-6)


def test_imputed_items_are_pooled_and_resampled():
    gaps = items().assign(mo=items()["mo"].mask(items().index % 7 == 0))
    fit = fitted("paths", gaps, missing="impute", imputations=8, boot=40)
    found, whole = (own.indirect(x="x", method="delta1").iloc[0] for own in (fit, fitted("paths")))
    assert abs(found["estimate"] - whole["estimate"]) < whole["se"]
    close(fit.indirect(x="x", method="percentile")["se"] / found["se"], 1, 0.2)
    same = fitted("items", [items(), items().assign(x_1=items()["x_1"].where(items().index > 0, 3))])
    keys = ["chisq_scaled", "cfi_scaled", "rmsea_scaled"]
    close(same.fit_indices()[keys], fitted("items").fit_indices()[keys], 0.03)


def test_the_summary_names_the_scale_and_the_estimator():
    text = " ".join(str(fitted("paths").summary()).split())
    for words in (
        "scale of that latent response",
        "`family`",
        "WLSMV",
        "scaled χ²(1)",
        "mo | t2",
        "Monte Carlo",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("syntax", "changes", "options", "message"),
    [
        (FACTORS, {"x_2": 1}, {}, "'x_2' is constant"),
        (FACTORS, {"x_2": np.arange(400) % 36}, {}, "'x_2' is taken as ordered, but has 36"),
        (FACTORS, {"x_3": lambda d: d.x_1.clip(2)}, {}, "'x_1' and 'x_3' cannot be told apart. Empty cells"),
        ("mo ~ x; yo ~ mo", {"yo": lambda d: d.mo}, {}, "'mo' and 'yo' cannot be told apart"),
        ("mo ~ x; yo ~ mo", {"yo": lambda d: 1 * (d.x > 2)}, {}, "predict 'yo'"),
        ("mo ~ x + w; yo ~ mo", {"w": lambda d: 2 * d.x}, {}, "'w' and 'x' are constant or collinear"),
        ("mo ~ x; yo ~ mo", {}, {"ordered": ["mo"]}, "'yo' has only two values"),
        ("mo ~ x; yo ~ mo + w + mo:w", {}, {}, r"\('mo:w'\) is not available"),
        ("mo ~ x; mo | t3", {}, {}, "has the thresholds 't1' and 't2'"),
        ("mo ~ x; mo ~~ mo", {}, {}, "has variance 1"),
        ("F =~ mo; F ~ x", {}, {}, "not identified"),
        ("mo ~ x", {}, {"ordered": ["m0"]}, "'m0', which is not in the model"),
        ("mo ~ x", {}, {"ordered": ["x"]}, "conditions on its predictors"),
        ("mo ~ x", {}, {"ordered": None, "estimator": "WLSMV"}, "needs `ordered`. Name an ordered indicator"),
        ("mo ~ x", {}, {"family": {"mo": "ordered_logit"}}, "`family` is not available with `ordered`"),
    ],
)
def test_bad_input_is_named(syntax, changes, options, message):
    with refused(message):
        semmed.fit(syntax, items().assign(**changes), **{"ordered": True} | options)


def test_an_empty_cell_of_two_binary_items_gets_half_a_case():
    data = pd.DataFrame(np.repeat([[0, 0], [0, 1], [1, 1]], [50, 30, 20], axis=0), columns=["a", "b"])
    with warns("'a' and 'b' has an empty cell"):
        rho = semmed.fit("b ~ a; a | t1", data, ordered=True).coefficients().loc["b ~ a", "estimate"]
    close(stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([stats.norm.ppf(0.8), 0]), 0.495, 1e-4)


def test_correlations_that_no_population_has_are_named():
    rows = np.repeat([[0, 0, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]], 50, axis=0)
    data = pd.DataFrame([*rows, [1, 0, 0], [0, 1, 0]], columns=list("abc"))
    with warns("inadmissible"), warns("not positive definite.*'a', 'b' and 'c'"):
        semmed.fit("c ~ a + b; a ~~ b", data, ordered=True)
