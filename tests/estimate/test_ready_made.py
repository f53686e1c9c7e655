"""Ready-made imputations with levels and two conditions, and as other programs save them. Simulated data."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.api as sm
from support import refused, warns

import semmed
from semmed.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::semmed.SemmedWarning")

ROLES = {"x": "x", "m": "m", "y": "y"}
LEVELS = "level: 1\nm ~ x\ny ~ m + x\nlevel: 2\nm ~ x\ny ~ m + x + w"
GAP = np.arange(240) % 5 == 0


def imputations():
    rng = np.random.default_rng(3)
    g = np.sort(np.concatenate([np.arange(40), rng.integers(40, size=200)]))
    u, e = rng.normal(size=(6, 40))[:, g], rng.normal(size=(7, 240))
    x = 100 + u[0] + e[0]
    m = (0.5 + 0.4 * u[1]) * (x - 100) + u[2] + e[1]
    y = (0.4 + 0.2 * u[1] + 0.3 * u[3]) * m + u[4] + e[2]
    data = pd.DataFrame(
        {"g": g, "x": x, "m": m, "y": y, "w": 50 + u[5], "v": 9 + e[3], "k": 1.0 * (e[6] > 0)}
    )
    data = data.assign(m2=m + 0.5 + e[4], y2=y + 0.4 * e[4] + e[5])
    return [data.assign(**{c: data[c] + GAP * rng.normal(size=240) for c in "mv"}) for _ in range(4)]


def rubin(estimates, errors):
    spread = np.mean(np.square(errors), axis=0) + (1 + 1 / len(errors)) * np.var(estimates, axis=0, ddof=1)
    return np.mean(estimates, axis=0), np.sqrt(spread)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda data: semmed.multilevel(data, **ROLES, cluster="g", random=["a1", "b1"]),
        lambda data: semmed.multilevel(data, **ROLES, cluster="g", w="w", model=2, split=False),
        lambda data: semmed.fit(LEVELS, data, cluster="g"),
    ],
)
def test_levels_follow_rubins_rules(fitted):
    fit, each = fitted(imputations()), [fitted(own).coefficients() for own in imputations()]
    expected = rubin([own["estimate"] for own in each], [own["se"] for own in each])
    np.testing.assert_allclose(fit.coefficients()[["estimate", "se"]].T, expected, rtol=1e-8, atol=1e-12)
    text = str(fit.summary())
    assert "Missing values" in text and "AIC" not in text


def test_the_pooled_effect_holds_the_pooled_covariance_of_the_slopes():
    fit = semmed.multilevel(imputations(), **ROLES, cluster="g", random=["a1", "b1"])
    table = fit.coefficients()
    a, b = (table.query("scope == 'within'").loc[name, "estimate"] for name in ("m ~ x", "y ~ m"))
    assert fit.indirect()["estimate"].iloc[0] == pytest.approx(a * b + table.loc["a1 ~~ b1", "estimate"])
    assert len(fit.plot("clusters").lines[-1].get_ydata()) == 40


def test_probe_points_in_each_scope_come_from_all_imputations():
    table = semmed.multilevel(imputations(), **ROLES, cluster="g", w="v", model=3).indirect()
    mean = pd.concat(imputations())["v"].mean()
    np.testing.assert_allclose(table.filter(regex="^(at_)?v$").iloc[[1, 4], 0], mean)


def test_two_conditions_are_pooled_regressions_with_one_centre():
    fit = semmed.repeated(imputations(), m=("m", "m2"), y=("y", "y2"), w="v", center=True)
    centre, each = pd.concat(imputations())["v"].mean(), []
    for own in imputations():
        each.append(sm.OLS(own["m2"] - own["m"], sm.add_constant(own["v"] - centre)).fit())
    table = fit.coefficients().set_index("label").loc[["a1", "a3"], ["estimate", "se"]]
    np.testing.assert_allclose(table.T, rubin([r.params for r in each], [r.bse for r in each]), rtol=1e-7)
    assert fit.summary().to_dict()["gaps"] == [{"column": c, "n": 48, "share": 0.2} for c in "mv"]


def test_a_cluster_variable_imputed_case_by_case_is_named():
    rng = np.random.default_rng(0)
    data = [own.assign(w=own["w"] + (own["g"] < 6) * rng.normal(size=240)) for own in imputations()]
    with refused("'w' is constant within clusters where it was observed"):
        semmed.multilevel(data, **ROLES, cluster="g", covariates=["w"])


def stacked():
    """Every imputation fills the gaps of k alike."""
    each = imputations()
    original = each[0].assign(m=each[0]["m"].mask(GAP), k=each[0]["k"].mask(np.arange(240) < 12))
    return pd.concat([own.assign(Imputation_=i) for i, own in enumerate([original, *each])])


@pytest.mark.parametrize("form", ["frame", "sav", "labels"])
def test_the_original_rows_give_the_gaps(form, tmp_path):
    data = stacked()
    if form == "sav":
        labels = {"Imputation_": {0: "Original data"}}
        pyreadstat.write_sav(data, data := str(tmp_path / "stacked.sav"), variable_value_labels=labels)
    elif form == "labels":
        data["Imputation_"] = data["Imputation_"].astype(str).replace("0", "Original data")
        data.to_csv(data := tmp_path / "stacked.csv", index=False)
    summary = semmed.mediate(data, **ROLES, covariates=["k"], imputed_by="Imputation_").summary()
    assert {row["column"]: row["n"] for row in summary.to_dict()["gaps"]} == {"m": 48, "k": 12}
    assert "Missing values, by column" in str(summary) and summary.to_dict()["imputations"] == 4


def test_imputations_of_the_incomplete_cases_alone_are_named():
    data = stacked()
    data = data[(data["Imputation_"] == 0) | np.tile(GAP, 5)]
    with warns("has 240 rows, but each imputation has 48"):
        semmed.mediate(data, **ROLES, imputed_by="Imputation_")


def test_the_command_line_takes_several_files(tmp_path, capsys):
    files = [str(tmp_path / f"{i}.csv") for i in range(4)]
    for own, name in zip(imputations(), files, strict=True):
        own.to_csv(name, index=False)
    for name, syntax in (("a.txt", "m ~ x; y ~ m"), ("b.txt", "m ~ x; y ~ m + x")):
        (tmp_path / name).write_text(syntax)
    models, roles = [str(tmp_path / "a.txt"), str(tmp_path / "b.txt")], ["--x", "x", "--m", "m", "--y", "y"]
    for arguments, expected in (
        (["multilevel", *files, *roles, "--cluster", "g"], "4 ready-made"),
        (["modmed", *files, "dv=y/med=m/dvmodel=m w/mmodel=x"], "4 ready-made"),
        (["fit", models[0], *files], "4 ready-made"),
        (["compare", *models, *files], "Likelihood-ratio"),
        (["mediate", files[0], *roles, "m2"], "extra argument 'm2'"),
    ):
        with pytest.raises(SystemExit):
            main(arguments)
        assert expected in " ".join("".join(capsys.readouterr()).split())


def test_a_handmade_product_is_not_imputed():
    data = imputations()[0].assign(m=lambda own: own["m"].mask(GAP)).eval("mv = m * v")
    with refused(r"'mv' is the product.*missing values.*Write (m:v|v:m)"):
        semmed.fit("m ~ x; y ~ m + v + mv", data, missing="impute")


def test_different_samples_are_not_pooled_in_silence():
    data = imputations()[0]
    with warns("If these are different samples"):
        semmed.mediate([data[:120], data[120:]], **ROLES)


@pytest.mark.parametrize(
    ("fitted", "way"),
    [
        (lambda data: semmed.mediate(data, **ROLES, group="k"), "use missing='impute'"),
        (lambda data: semmed.multilevel(data, **ROLES, cluster="g"), "give ready-made"),
        (lambda data: semmed.repeated(data, m=("m", "m2"), y=("y", "y2")), "give ready-made"),
    ],
)
def test_dropped_rows_point_to_a_way_that_is_open(fitted, way):
    with warns(f"48 of 240 rows.*To keep them, {way}"):
        fitted(imputations()[0].assign(m=lambda own: own["m"].mask(GAP)))


def test_imputations_that_give_different_models_are_named():
    data = imputations()
    data[1] = data[1].assign(m=data[1]["m"] - data[1].groupby("g")["m"].transform("mean"))
    with refused("1 and 2 differ in whether 'm' varies"):
        semmed.multilevel(data, **ROLES, cluster="g")


def test_a_comparison_of_levels_does_not_claim_to_ignore_the_clusters(recwarn):
    fits = [semmed.fit(own, imputations(), cluster="g") for own in (LEVELS, LEVELS.replace("+ w", "+ 0*w"))]
    assert semmed.compare(*fits)["df_diff"].iloc[1] == 1
    assert not [own for own in recwarn if "likelihood-ratio" in str(own.message)]
