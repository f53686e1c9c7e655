"""Several groups, against lavaan and against fits of each group by itself. All data are simulated."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
from support import close, lavaan, numbered, ols, refused, said, simulated, warns, with_indicators

import semmed

DATA, LATENT = with_indicators(simulated(450), ["x", "m", "y"])
DATA = DATA.assign(arm=np.array(["b", "a", "c"])[np.arange(450) % 3], pw=1 + np.arange(450) % 6)
DATA.loc[DATA["arm"] == "a", ["m", "m_1", "m_2", "m_3"]] *= 1.5
DATA["gappy"] = DATA["m"].mask(np.arange(450) % 7 == 0)
MEASURED = "".join(f"{name} =~ {' + '.join(items)}\n" for name, items in LATENT.items())
PATHS = MEASURED + "M ~ c(a1, a2, a3)*X\nY ~ c(b1, b2, b3)*M + X\ngap := a2*b2 - a1*b1"
EQUAL = ["loadings", "intercepts"]
CASES = {
    "values and one label": ("m ~ c(0, NA, NA)*x + k*c\ny ~ c(b, b, b3)*m + x", {}),
    "a constraint": ("m ~ c(a1, a2, a3)*x\ny ~ c(b1, b2, b3)*m + x\na1*b1 == a2*b2", {}),
    "gaps": ("gappy ~ x\ny ~ gappy + x", {"missing": "fiml", "group_equal": ["regressions"]}),
    "robust": ("m ~ x + w + x:w\ny ~ m + x", {"se": "hc0", "group_equal": ["regressions", "residuals"]}),
    "configural": (PATHS, {}),
    "partly scalar": (PATHS, {"group_equal": EQUAL, "group_partial": ["M =~ m_3", "m_3 ~ 1"]}),
    "unit variances": (PATHS, {"group_equal": EQUAL, "std_lv": True}),
    "equal means": (PATHS, {"group_equal": [*EQUAL, "means", "lv.variances"]}),
}
IN_R = {"missing": '"ml"', "se": '"robust.huber.white"', "std_lv": "TRUE"}


def same_as_lavaan(fit, table, indices=None):
    ours = fit.coefficients()
    for g, own in enumerate((rows for _, rows in ours.groupby("group", sort=False)), 1):
        theirs = table[table["group"] == g].reindex(own.index).dropna(subset="est")
        assert len(theirs) >= sum("~~" not in name for name in own.index)
        own = own.loc[theirs.index]
        assert (np.abs(own["estimate"] - theirs["est"]) <= 0.005 * theirs["se"] + 1e-9).all()
        close(own["se"], theirs["se"], 2e-3)
    if indices is not None:
        names = {"loglik": "logl", "p": "pvalue"}
        asked = ["chisq", "df", "cfi", "tli", "rmsea", "srmr", "loglik", "npar", "aic", "bic"]
        close(fit.fit_indices()[asked], indices[[names.get(name, name) for name in asked]], 1e-4)


@pytest.mark.parametrize("case", CASES)
def test_as_in_lavaan(case):
    syntax, options = CASES[case]
    written = "".join(
        f", {name.replace('_', '.')} = {IN_R.get(name) or 'c(' + repr(value)[1:-1] + ')'}"
        for name, value in options.items()
    )
    fit = semmed.fit(syntax, DATA, group="arm", **options)
    table, indices = lavaan(syntax, DATA, f'fit <- lavaan::sem(model, d, group = "arm"{written})')
    same_as_lavaan(fit, table, indices)
    if ":=" in syntax:
        close(
            fit.defined(method="delta1").loc["gap", ["estimate", "se"]], table.loc["gap", ["est", "se"]], 1e-3
        )
        close(fit.differences(method="delta1")["se"].iloc[0], table.loc["gap", "se"], 1e-3)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda: numbered(5, DATA, group="arm"),
        lambda: numbered(2, DATA, group="arm", group_equal=["regressions"], weights="pw", se="hc0"),
        lambda: semmed.fit(PATHS, DATA, group="arm", group_equal=EQUAL, group_partial="m_3~1", std_lv=True),
        lambda: semmed.fit(
            "m ~ c(0, NA, NA)*x + c; y ~ m + x", DATA.assign(y=DATA["y"].shift()), group="arm"
        ),
    ],
)
def test_the_export_gives_the_same_effects_in_r(fitted):
    fit = fitted()
    text = fit.to_lavaan()
    table, _ = lavaan(
        text,
        DATA.assign(y=DATA["y"].shift()) if fit.n < 450 else DATA,
        "\n".join(re.findall(r"# \[R\] (.*)", text)),
    )
    ours, theirs = (
        fit.indirect(method="delta1"),
        table.filter(like="indirect", axis=0),
    )
    close(ours[["estimate", "se"]], theirs[["est", "se"]], 2e-3)


def test_equal_residuals_beside_a_product_give_the_pooled_regression():
    pooled = ols("y ~ 0 + arm + arm:(x + m + w + m:w)", DATA)
    table = numbered(3, DATA, group="arm", group_equal="residuals").coefficients().loc["y ~ m:w"]
    names = [f"arm[{arm}]:m:w" for arm in "bac"]
    close(table["estimate"], pooled.params[names], 1e-6)
    close(table["se"], pooled.bse[names] * np.sqrt(pooled.df_resid / 450), 1e-5)


def test_free_groups_are_their_own_fits_at_common_probe_points():
    fit = numbered(5, DATA, group="arm", se="hc3", center=True)
    points = DATA["w"].mean() + DATA["w"].std() * np.array([-1, 0, 1])
    own = [numbered(5, DATA[DATA["arm"] == arm], se="hc3") for arm in "bac"]
    expected = pd.concat(one.indirect(at={"w": points}, method="delta2") for one in own)
    table = fit.indirect(method="delta2")
    assert table["group"].tolist() == list("bbbaaaccc")
    close(table[["at_w", "estimate", "se"]], expected[["at_w", "estimate", "se"]], 1e-6)
    gaps = fit.differences(at={"w": 4}, method="delta1")
    rows = pd.concat(one.indirect(at={"w": 4}, method="delta1") for one in own)[["estimate", "se"]].to_numpy()
    assert gaps[["first", "second"]].iloc[2].tolist() == ["arm = a, w = 4", "arm = c, w = 4"]
    close(gaps["estimate"], rows[[1, 2, 2], 0] - rows[[0, 0, 1], 0], 1e-6)
    close(gaps["se"], np.hypot(rows[[1, 2, 2], 1], rows[[0, 0, 1], 1]), 1e-6)
    close(fit.johnson_neyman("w").boundaries["a"], own[1].johnson_neyman("w").boundaries, 1e-5)
    close(fit.r_squared["c"], own[2].r_squared)


@pytest.mark.parametrize("equal", [[], ["residuals"]])
def test_resamples_stay_within_groups(equal):
    """A group of 12 among 450 rows would often be too small to fit, were it not kept at its size."""
    data = DATA.assign(arm=np.arange(450) < 12)
    fit = semmed.fit("m ~ x; y ~ m", data, group="arm", group_equal=equal, boot=400)
    draws = fit._analysis.estimator.resamples.bootstrap
    rng, rows = np.random.default_rng(0), data[12:][["x", "m"]].to_numpy()
    slopes = [np.polyfit(*rows[rng.integers(438, size=438)].T, 1)[0] for _ in range(1000)]
    assert draws.shape[1] == 400
    close(fit.direct("x", "m", method="bca")["se"].iloc[1] / np.std(slopes), 1, 0.06)


@pytest.mark.parametrize("equal", [[], ["residuals"]])
def test_clusters_that_span_groups_make_their_estimates_covary(equal):
    """With the same rows in both groups, and each pair a cluster, the difference has no error at all."""
    twice = pd.concat([DATA.assign(arm=arm, case=range(450)) for arm in "ab"])
    fit = numbered(0, twice, group="arm", cluster="case", group_equal=equal, boot=50)
    for method in ("delta1", "percentile"):
        assert fit.differences(method=method)["se"].iloc[0] < 1e-6
    close(
        fit.indirect(method="delta1")["se"],
        numbered(0, twice[:450], cluster="case").indirect(method="delta1")["se"][0],
        1e-4,
    )


def test_every_table_names_its_group():
    fit = numbered(2, DATA, group="arm", covariates=["group"], boot=100)
    plain, whole = (
        numbered(0, DATA, group="arm", boot=100),
        {"defined", "differences", "fit_indices", "invariance"},
    )
    asked = 0
    for name, method in inspect.getmembers(semmed.Fit, inspect.isfunction):
        if name in whole | {"e_values"} or method.__annotations__.get("return") is not pd.DataFrame:
            continue
        table = plain.decomposition(0, 1) if name == "decomposition" else None
        if name in ("contrasts", "modification_indices"):
            table = getattr(semmed.fit("m + m2 ~ x; y ~ m + m2", DATA, group="arm", boot=100), name)()
        table = getattr(fit, name)() if table is None else table
        assert list(dict.fromkeys(table["group"])) == list("bac"), name
        asked += 1
    assert asked > 12
    assert fit.vcov.shape[0] == len(fit.coefficients())
    close(np.sqrt(np.diag(fit.vcov)), fit.coefficients()["se"])


def test_the_syntax_of_a_numbered_model_repeats_its_fit():
    fit = numbered(3, DATA, group="arm")
    close(
        semmed.fit(fit.syntax, DATA, group="arm").coefficients()["estimate"], fit.coefficients()["estimate"]
    )


def test_invariance_is_that_of_lavaans_tutorial():
    syntax = "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
    table = semmed.fit(syntax, semmed.datasets.holzinger39(), group="school").invariance()
    close(table["chisq"][:3], [115.85, 124.04, 164.10], 1e-4)
    close(table[["chisq_diff", "df_diff"]][1:3], [[8.192, 6], [40.059, 6]], 1e-4)


def test_the_summary_says_which_group_is_first():
    text = " ".join(str(numbered(0, DATA, group="arm", boot=100).summary()).split())
    assert "b (n = 150), a (n = 150) and c (n = 150); the first is b" in text
    assert "resamples within groups" in text
    assert "arm = b arm = a" in text


def test_latent_paths_need_equal_loadings():
    with warns("loadings of 'X', 'M' and 'Y' differ"):
        fit = semmed.fit(PATHS, DATA, group="arm")
    with warns("cannot be compared"):
        fit.differences(method="delta1")


def test_rows_without_a_group_are_counted():
    with warns(r"5 of 450 rows.*arm: 5"):
        assert numbered(0, DATA.assign(arm=DATA["arm"].mask(DATA.index < 5)), group="arm").n == 445


@pytest.mark.parametrize(
    ("syntax", "change", "options", "message"),
    [
        ("y ~ c(a, b)*x", {}, {}, "2 entries.*3 groups"),
        ("y ~ c(a, b)*x", {}, {"group": None}, "Name a column as `group`"),
        ("y ~ x", {"arm": np.arange(450) < 2}, {}, "Group 'True' of 'arm' is too small"),
        ("y ~ x + m + w + c", {"arm": np.arange(450) < 4}, {}, "In group 'True': Too few rows"),
        ("y ~ x", {"x": DATA["x"].mask(DATA["arm"] == "c", 1)}, {}, "In group 'c': Column 'x' is constant"),
        (
            "y ~ group",
            {"group": DATA["group"].mask(DATA["arm"] + DATA["group"] == "alow", "high")},
            {},
            "In group 'a'.*'low'",
        ),
        ("y ~ x + arm", {}, {}, "both the `group` and a variable"),
        ("y ~ x", {}, {"group": "c"}, "number of groups"),
        ("y ~ x", {}, {"group_equal": "regresions"}, "Did you mean 'regressions'"),
        ("y ~ x", {}, {"group_equal": "regressions", "group_partial": "y ~ m"}, "no parameter"),
        ("y ~ c(0, NA, NA)*x", {}, {"group_equal": "regressions"}, "fixes it differently"),
        ("y ~ x", {}, {"group": None, "group_equal": "regressions"}, "Name their column"),
    ],
)
def test_mistakes_are_named(syntax, change, options, message):
    with refused(message):
        semmed.fit(syntax, DATA.assign(**change), **{"group": "arm"} | options)


def test_groups_that_were_fitted_alike_share_one_note():
    text = " ".join(str(numbered(0, group="group").summary(method="delta1")).split())
    assert text.count("Each group is fitted by itself. Fitted by semopy") == text.count("Fitted by") == 1


def test_equal_slopes_give_a_factor_no_common_unit():
    data, latent = with_indicators(simulated(600), ["m"])
    options = {"latent": latent, "group": "group", "group_equal": "regressions", "group_partial": "y ~ M"}
    with warns("The loadings of 'M' differ between the groups"):
        semmed.mediate(data, x="x", m="M", y="y", **options).differences(method="delta1")


def test_equal_intercepts_of_items_are_not_extended_to_a_mediator_in_silence():
    data, latent = with_indicators(simulated(600), ["y"])
    options = {"x": "x", "m": "m", "y": "Y", "latent": latent, "group": "group"}
    options["group_equal"] = ["loadings", "intercepts"]
    with warns("also holds 'm ~ 1' equal"):
        semmed.mediate(data, **options)
    assert not said(semmed.mediate, data, group_partial="m ~ 1", **options)[1]


def test_an_unidentified_model_with_equal_slopes_names_its_parameters():
    with refused("not identified.*'m ~~ y'"):
        semmed.fit("m ~ a*x; y ~ x + m; m ~~ y", DATA, group="arm")


def test_a_tie_elsewhere_leaves_a_moderated_outcome_its_own_errors():
    table = semmed.fit("m ~ a*x; y ~ x + m + w + m:w", DATA, group="arm").coefficients()
    for arm, rows in DATA.groupby("arm", observed=True):
        theirs = ols("y ~ x + m * w", rows)
        ours = table[table["group"] == arm].loc[["y ~ m", "y ~ m:w"], "se"]
        close(ours, theirs.bse[["m", "m:w"]] * np.sqrt(theirs.df_resid / len(rows)), 1e-4)
