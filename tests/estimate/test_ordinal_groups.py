"""WLSMV in groups: paths compare on one unit, or a warning says that there is none."""

import numpy as np
import pandas as pd
import pytest
from support import close, exported_to_lavaan, said

import semmed

ITEMS = {"M": ["m1", "m2", "m3"]}
LIKERT = [-1.5, -0.5, 0.5, 1.5]


def two_groups(cuts, shift=0.0, spread=1.0, n=6000):
    """Simulated, with the same paths in both groups. The second has a shift and wider residuals."""
    rng, group = np.random.default_rng(0), np.arange(n) % 2
    x, e, u, *noise = rng.normal(size=(6, n))
    m = 0.5 * x + e * np.where(group, spread, 1)
    y = 0.5 * m + 0.2 * x + shift * group + u * np.where(group, spread, 1)
    items = {f"m{i}": np.digitize(m + 0.8 * own, LIKERT) for i, own in enumerate(noise, 1)}
    return pd.DataFrame({"g": group, "x": x, "y": np.digitize(y, cuts), **items})


def fitted(data, equal, **options):
    roles = {"x": "x", "m": "M", "y": "y", "latent": ITEMS, "ordered": True}
    return said(semmed.mediate, data, group="g", group_equal=equal, **roles | options)


@pytest.mark.parametrize(
    ("cuts", "spread"),
    [([0.8], 1), ([0, 0.8], 1.6), (LIKERT, 1.6)],
    ids=["binary", "three categories", "five categories"],
)
def test_an_outcome_that_is_commoner_in_one_group_is_no_moderation(cuts, spread):
    data = two_groups(cuts, shift=0.4, spread=spread)
    fit, messages = fitted(data, ["loadings", "thresholds"])
    effects = fit.indirect(method="delta1")
    assert (np.abs(effects["estimate"] - 0.25 / np.hypot(0.5, 1)) < 2.5 * effects["se"]).all()
    assert fit.differences(method="delta1")["p"].item() > 0.05
    assert fit.fit_indices()["p_scaled"] > 0.05
    assert ["Two categories cannot link" in message for message in messages] == [True] * (len(cuts) == 1)

    table, indices = exported_to_lavaan(fit, data)
    close(effects[["estimate", "se"]], table.query("op == ':='")[["est", "se"]], 1e-3)
    close(fit.fit_indices()[["chisq", "df"]], indices[["chisq", "df"]], 1e-3)


def test_equal_intercepts_show_as_misfit_and_not_as_moderation():
    fit, _ = fitted(two_groups([0.8], shift=0.4), ["loadings", "thresholds", "intercepts"])
    assert fit.fit_indices()["p_scaled"] < 0.001
    assert abs(fit.differences(method="delta1")["estimate"].item()) < 0.07


def test_a_threshold_that_is_set_free_does_not_link_the_units():
    _, messages = fitted(two_groups([0, 0.8]), ["loadings", "thresholds"], group_partial=["y | t1"])
    assert "no common unit for 'y'" in messages[0]


@pytest.mark.parametrize("equal", [[], ["loadings"]])
def test_without_equal_thresholds_there_is_no_unit_and_the_advice_gives_one(equal):
    data = two_groups(LIKERT, spread=1.6)
    fit, messages = fitted(data, equal)
    assert "'M'" in messages[0] and "group_equal=['loadings', 'thresholds']" in messages[0]
    assert "no common unit for 'y'" in messages[1] and "Add 'thresholds'" in messages[1]
    assert said(fit.differences, method="delta1")[1] == messages
    advised, messages = fitted(data, ["loadings", "thresholds"])
    assert not messages
    assert advised.differences(method="delta1")["p"].item() > 0.05


def test_a_factor_of_continuous_items_keeps_its_own_intercepts():
    data = two_groups([0, 0.8], shift=0.4, n=1000)
    syntax = "M =~ m1 + m2 + m3; M ~ x; y ~ M + x"
    fit = semmed.fit(syntax, data, ordered=["y"], group="g", group_equal=["loadings", "thresholds"])
    assert "M ~ 1" not in fit.coefficients().index
    assert "m1 ~ c(intercept_m1_g1, intercept_m1_g2)*1" in fit.to_lavaan()
