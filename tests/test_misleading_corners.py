"""Numbers and words that would mislead unless they are mended or warned of."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import said, warns

import semmed


def study(n=300):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal([3, 5, 2], 1, (n, 3)), columns=["x", "w", "z"])
    data["g"], data["site"] = rng.choice([-1, 1], n), np.arange(n) % 25
    data["m"] = 0.6 * data["x"] + rng.normal(size=n)
    return data.assign(y=0.4 * data["m"] * data["x"] + rng.normal(size=n))


def test_the_causal_steps_compare_total_and_direct_at_the_same_cause():
    data = study()
    fit = semmed.mediate(data, x="x", m="m", y="y", model=1, boot=0)
    a = np.polyfit(data["x"], data["m"], 1)
    b = np.linalg.lstsq(data[["x", "m"]].assign(xm=data["x"] * data["m"], one=1), data["y"], rcond=None)[0]
    direct = fit.causal_steps(at={"x": [1, 5]}).loc["direct"]
    assert list(direct["estimate"]) == pytest.approx(b[0] + b[2] * np.polyval(a, [1, 5]))
    assert direct["met"].all()
    held = fit.causal_steps(at={"x": 1, "m": 4}).loc["direct", "estimate"]
    assert held == pytest.approx(b[0] + b[2] * 4)


def test_a_region_without_any_interval_is_not_called_insignificant():
    fit = semmed.mediate(study(), x="x", m="m", y="y", w="w", model=2, boot=15)
    words = repr(fit.johnson_neyman("w", method="percentile"))
    assert "cannot be tested" in words
    assert "significant" not in words


def test_a_region_along_two_values_is_warned_of():
    fit = semmed.mediate(study(), x="x", m="m", y="y", w="g", model=2, boot=0)
    with warns("'g' has only two values"):
        fit.johnson_neyman("g")


@pytest.mark.parametrize(
    ("roles", "name"),
    [({"x": "treated"}, "treated"), ({"x": "x", "covariates": "site", "categorical": "site"}, "site")],
)
def test_a_level_within_one_cluster_is_warned_of(roles, name):
    data = study().assign(treated=lambda d: 1 * (d["site"] == 0))
    with warns(f"A level of '{name}' occurs in one cluster only"):
        semmed.mediate(data, m="m", y="y", cluster="site", **roles)


@pytest.mark.parametrize("centre", [0, 1])
def test_a_three_way_product_made_by_hand_is_recognized(centre):
    data = study()
    factors = data[["x", "w", "z"]]
    data["made"] = (factors - centre * factors.mean()).prod(axis=1)
    with warns(r"'made' is the product of.*Write [xwz]:[xwz]:[xwz] "):
        semmed.fit("m ~ x + w + z + x:w + x:z + w:z + made; y ~ m", data)


def test_a_product_with_a_rare_group_is_recognized_in_a_large_sample():
    data = study(4000).assign(
        rare=lambda d: 1 * d.index.isin(range(1, 11)), made=lambda d: d["x"] * d["rare"]
    )
    with warns(r"'made' is the product of.*Write x:rare "):
        semmed.fit("m ~ x + rare + made; y ~ m", data)


@pytest.mark.parametrize("n", range(100, 106))
def test_the_product_is_named_and_not_its_factor(n):
    with warns(r"'made' is the product of.*Write x:g "):
        semmed.fit("m ~ x + g + made; y ~ m", study(n).assign(made=lambda d: d["x"] * d["g"]))


def test_written_products_and_groups_of_many_clusters_raise_no_alarm():
    data = study().assign(site=lambda d: d.index % 40)
    data = data.assign(arm=data["site"] % 2, kind=np.take(list("abc"), data.index % 3))
    syntax = "m ~ x + g + arm + kind + x:g + x:arm + g:arm + x:g:arm + x:kind + z; y ~ m + w + w:w"
    with warnings.catch_warnings(action="error"):
        assert semmed.fit(syntax, data, cluster="site").n == len(data)


@pytest.mark.parametrize(("x", "other"), [("first", "second"), ("second", "first")])
def test_helmert_codes_made_by_hand_are_no_product(x, other):
    rng, level = np.random.default_rng(0), np.arange(300) % 3
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["m", "y"])
    data = data.assign(first=np.take([-2 / 3, 1 / 3, 1 / 3], level), second=np.take([0, -0.5, 0.5], level))
    assert not said(semmed.mediate, data, x=x, m="m", y="y", covariates=[other])[1]
