"""Under WLSMV, a numbered model adjusts for observed causes as they are, also beside a latent one."""

import numpy as np
import pandas as pd
import pytest
from support import close, exported_to_lavaan, lavaan, refused, said, warns

import semmed

LATENT = {name: [f"{name.lower()}{i}" for i in (1, 2, 3)] for name in "XM"}
ITEMS = [*LATENT["X"], *LATENT["M"]]
MEASURED = "X =~ x1 + x2 + x3; M =~ m1 + m2 + m3; "
CONFOUNDERS = {
    "two values": lambda rng, n: (own := rng.integers(0, 2, n), own),
    "three words": lambda rng, n: (own := rng.choice(["east", "north", "west"], n), 1.5 * (own == "north")),
    "a lopsided scale": lambda rng, n: (own := rng.binomial(3, 0.2, n), own),
    "skewed": lambda rng, n: (own := rng.exponential(size=n), own),
}


def study(kind="two values", n=3000):
    """Simulated. The confounder c raises all three variables; a and b are 0.3, with no direct effect."""
    rng = np.random.default_rng(0)
    c, shift = CONFOUNDERS[kind](rng, n)
    x = shift + rng.normal(size=n)
    m = shift + 0.3 * x + rng.normal(size=n)
    y = shift + 0.3 * m + rng.normal(size=n)
    responses = {item: {"x": x, "m": m}[item[0]] + rng.normal(0, 0.7, n) for item in ITEMS} | {"y": y}
    graded = {name: pd.qcut(values, 5, labels=False) for name, values in responses.items()}
    return pd.DataFrame(graded | {"c": c, "half": np.arange(n) % 2})


def mediate(data, **options):
    roles = {"x": "X", "m": "M", "y": "y", "covariates": "c", "latent": LATENT, "ordered": True}
    return semmed.mediate(data, **roles | options)


@pytest.mark.parametrize("kind", CONFOUNDERS)
def test_a_confounder_leaves_no_direct_effect(kind):
    fit, messages = said(mediate, study(kind))
    direct, indirect = fit.direct().iloc[0], fit.indirect(method="delta1").iloc[0]
    # The first item's response has variance 1.49 given c, and y's about 1.1.
    truth = 0.09 * np.sqrt(1.49 / (1 + 0.09 * 1.09))
    assert not messages and "c" not in fit.coefficients().index.str.extract(r"(\w+) \|")[0].tolist()
    assert abs(direct["estimate"]) < 3 * direct["se"] < 0.12
    assert abs(indirect["estimate"] - truth) < 3 * indirect["se"] < 0.04


def test_it_is_lavaans_model_with_the_latent_cause_regressed():
    data = study(n=800)
    syntax = MEASURED + "X ~ c; M ~ X + c; y ~ X + M + c"
    theirs = lavaan(syntax, data, "fit <- lavaan::sem(model, data = d, ordered = TRUE)")[0]
    names = ["X ~ c", "M ~ X", "y ~ M", "y ~ X", "y ~ c"]
    close(mediate(data).coefficients().loc[names, ["estimate", "se"]], theirs.loc[names, ["est", "se"]], 1e-4)


def test_no_path_runs_through_a_latent_covariate():
    fit = mediate(study(), x="c", covariates="X")
    slopes = fit.coefficients()["estimate"]
    assert slopes["X ~ c"] > 0.5 and fit.indirect(method="delta1")["path"].tolist() == ["c -> M -> y"]
    close(fit.total(method="delta1")["estimate"], slopes["y ~ c"] + slopes["M ~ c"] * slopes["y ~ M"])


def test_equal_regressions_leave_the_causes_relation_free_also_in_r():
    data = study(n=1200)
    fit = mediate(data, group="half", group_equal="regressions")
    slopes = fit.coefficients()["estimate"]
    assert slopes["X ~ c"].nunique() == 2 and slopes["M ~ c"].nunique() == 1
    close(exported_to_lavaan(fit, data)[1]["chisq.scaled"], fit.fit_indices()["chisq_scaled"], 1e-3)


def test_pairwise_deletion_drops_the_rows_that_lack_a_cause():
    data = study(n=800)
    data["c"] = data["c"].mask(data.index % 10 == 0)
    close(mediate(data, missing="pairwise").direct()["estimate"], mediate(data.dropna()).direct()["estimate"])


def test_a_covariance_of_groups_in_syntax_is_named():
    syntax = MEASURED + "X ~~ c; M ~ X + c"
    with warns("The predictor 'c' has a covariance"):
        semmed.fit(syntax, study(n=800), ordered=True)
    with refused("write F ~ c in place of F ~~ c"):
        semmed.fit(syntax, study("three words", 800), ordered=ITEMS)
