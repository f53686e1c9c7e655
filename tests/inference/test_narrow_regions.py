"""Regions must say what the interval says, at every value of the moderator."""

import numpy as np
import pandas as pd
import pytest

import semmed


def skewed(spread=1.5, seed=1, boot=400):
    """Both slopes change sign among the bulk of the cases, within the first hundredths of the range."""
    rng = np.random.default_rng(seed)
    x, e, u = rng.normal(size=(3, 800))
    w = np.exp(rng.normal(0, spread, 800))
    m = (0.6 - 0.3 * w) * x + e
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": (0.6 - 0.2 * w) * m + u})
    return semmed.mediate(data, x="x", m="m", y="y", w="w", model=5, boot=boot), w


def said(regions, values):
    return [regions["sign"][(regions["lower"] <= v) & (v <= regions["upper"])].sum() for v in values]


def signs(table):
    return (1 * (table["lower"] > 0) - (table["upper"] < 0)).tolist()


@pytest.mark.parametrize(
    ("method", "spread"),
    [("percentile", 1.5), ("bc", 2.5), ("bca", 2), ("product", 2.5), ("montecarlo", 2), ("delta2", 2.5)],
)
def test_regions_on_a_skewed_moderator_agree_with_the_intervals(method, spread):
    fit, _ = skewed(spread)
    found = fit.johnson_neyman("w", method=method)
    beside = found.boundaries[:, None] + [-1e-3, -1e-5, 1e-5, 1e-3]
    table = fit.indirect(at={"w": [*np.linspace(0.5, 5, 30), *beside.ravel()]}, method=method)
    assert set(signs(table)) == {-1, 0, 1}
    assert said(found.regions, table["at_w"]) == signs(table)


def test_a_bootstrap_limit_that_wavers_about_zero_is_followed():
    rng = np.random.default_rng(1)
    x, w, e, u = rng.normal(size=(4, 60))
    m = (0.4 + 0.1 * w) * x + e
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": (0.4 - 0.1 * w) * m + u})
    fit = semmed.mediate(data, x="x", m="m", y="y", w="w", model=5, boot=300)
    found = fit.johnson_neyman("w", method="bc")
    assert np.diff(found.boundaries).min() < np.ptp(w) / 200
    near = found.boundaries[:, None] + np.linspace(-0.03, 0.03, 20)
    table = fit.indirect(at={"w": near.ravel()}, method="bc")
    assert said(found.regions, table["at_w"]) == signs(table)


def test_a_simultaneous_band_covers_the_bulk_of_a_skewed_moderator():
    fit, w = skewed(2.5)
    found = fit.johnson_neyman("w", method="percentile", simultaneous=True)
    table = fit.indirect(at={"w": np.linspace(0.5, 5, 60)})
    margin = found.critical * table["se"]
    expected = signs(pd.DataFrame({"lower": table["estimate"] - margin, "upper": table["estimate"] + margin}))
    assert set(expected) == {-1, 0, 1}
    assert said(found.regions, table["at_w"]) == expected


def test_the_drawn_band_leaves_out_zero_where_the_regions_do():
    from matplotlib import pyplot

    found = skewed(2)[0].johnson_neyman("w", method="percentile")
    _, lower, upper = found.plot().lines[:3]
    pyplot.close("all")
    values = np.linspace(0.5, 5, 200)
    drawn = {"lower": np.interp(values, *lower.get_data()), "upper": np.interp(values, *upper.get_data())}
    assert signs(pd.DataFrame(drawn)) == said(found.regions, values)
