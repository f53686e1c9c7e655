import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import close, numbered, ols, refused, simulated

import semmed


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", range(1, 6))
def test_z_is_critical_at_every_boundary_and_none_is_missed(model, seed):
    fit, name = numbered(model, simulated(seed=seed)), "w" if model > 1 else "x"
    held = {"z": -1} if model == 4 else {}
    region = fit.johnson_neyman(name, at=held)
    assert len(region.boundaries)
    for boundary in region.boundaries:
        close(
            fit.indirect(at={**held, name: boundary}, method="delta2")["statistic"].abs(),
            stats.norm.ppf(0.975),
            1e-7,
        )
    grid = fit.indirect(at={**held, name: np.linspace(-20, 30, 200)}, method="delta2")
    inside = [region.regions.query(f"lower < {value} < upper").size > 0 for value in grid[f"at_{name}"]]
    assert inside == (grid["p"] < 0.05).tolist()


def test_one_arrow_under_ols_uses_t():
    data = simulated()
    boundaries = semmed.process(data, model=1, x="x", y="m", w="w").johnson_neyman("w").boundaries
    assert len(boundaries) == 2
    for boundary in boundaries:
        close(ols("m ~ x*w", data.assign(w=data["w"] - boundary)).pvalues["x"], 0.05)


def test_an_empty_region_and_a_full_one():
    data = simulated()
    noise = data.assign(m=np.random.default_rng(5).normal(size=len(data)))
    nowhere = numbered(3, noise).johnson_neyman("w")
    assert nowhere.regions.empty
    assert "nowhere" in str(nowhere)
    everywhere = numbered(0, data, covariates=["c"]).johnson_neyman("c")
    assert everywhere.regions.iloc[0].tolist() == [-np.inf, np.inf, 1, 1.0, True]


@pytest.mark.parametrize("method", ["percentile", "bca", "montecarlo", "product"])
def test_significance_changes_at_the_boundary_of_other_methods(method):
    fit = numbered(2, boot=1000)
    boundaries = fit.johnson_neyman("w", method=method).boundaries
    assert len(boundaries)
    for boundary in boundaries:
        sides = fit.indirect(at={"w": [boundary - 1e-7, boundary + 1e-7]}, method=method)
        assert (sides["lower"] * sides["upper"] > 0).sum() == 1


def test_a_simultaneous_band_of_a_line_is_just_inside_scheffes():
    region = semmed.process(simulated(), model=1, x="x", y="m", w="w", se="ml").johnson_neyman(
        "w", simultaneous=True
    )
    assert 2.38 < region.critical < np.sqrt(stats.chi2.ppf(0.95, 2)) + 0.015


def test_a_category_has_no_region():
    with refused("categorical"):
        semmed.process(simulated(), model=7, x="x", m="m", y="y", w="group").johnson_neyman("group")


def test_the_six_tests_and_the_causal_steps():
    data = simulated(80)
    fit = numbered(0, data, se="ols")
    expected = [
        ols(formula, data).pvalues[name]
        for formula, name in (("y ~ x", "x"), ("m ~ x", "x"), ("y ~ x + m", "m"), ("y ~ x + m", "x"))
    ]
    close(fit.causal_steps()["p"], expected)
    tests = fit.mediation_tests()
    assert list(tests.index) == ["causal_steps", "joint", "delta1", "prodclin", "percentile", "bc"]
    close(tests.loc[["causal_steps", "joint"], "p"], [max(expected[:3]), max(expected[1:3])])
    suppressed = numbered(0, simulated().assign(y=lambda d: d["y"] - 2 * d["x"])).mediation_tests()
    assert suppressed["significant"].tolist() == [False, True, True, True, True, True]


@pytest.mark.parametrize("effect", ["indirect", "direct", "total"])
def test_a_band_holds_the_effects_own_intervals(effect):
    data = simulated()
    fit, grid = numbered(5, data), np.linspace(data["w"].min(), data["w"].max(), 101)
    region = fit.johnson_neyman("w", effect=effect, level=0.8)
    table = getattr(fit, effect)(at={"w": grid}, method="delta2", level=0.8)
    close(region.band, table[["at_w", "estimate", "lower", "upper"]])
    close(region.critical, stats.norm.ppf(0.9))


def test_a_simultaneous_band_under_ols_is_as_far_out_on_t_as_it_is_on_z():
    data = simulated(30)
    by_z, by_t = (
        semmed.process(data, model=1, x="x", y="m", w="w", se=se).johnson_neyman("w", simultaneous=True)
        for se in ("ml", "ols")
    )
    close(stats.t.sf(by_t.critical, 30 - 4), stats.norm.sf(by_z.critical))
    w, estimate, lower, upper = by_t.band.iloc[0]
    margin = by_t.critical * ols("m ~ x*w", data.assign(w=data["w"] - w)).bse["x"]
    close([estimate - lower, upper - estimate], margin)


@pytest.mark.parametrize("method", ["delta2", "product"])
def test_a_region_narrower_than_any_grid_is_found(method):
    """The level is set so that the effect is significant only about the place of its smallest p."""
    rng = np.random.default_rng(0)
    x, w, first, second = rng.normal(size=(4, 100))
    m = 0.4 * x + first
    data = pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.3 * m + second})
    fit = numbered(5, data)
    best = optimize.minimize_scalar(
        lambda value: fit.indirect(at={"w": value}, method=method)["p"][0], bounds=(-1, 1)
    )
    ((lower, upper),) = fit.johnson_neyman(
        "w", method=method, level=1 - best.fun * 1.00001
    ).regions.to_numpy()[:, :2]
    assert lower < best.x < upper < lower + 0.01


@pytest.mark.parametrize("method", ["delta2", "product", "percentile"])
@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_the_regions_of_a_skewed_moderator_move_with_its_units(method, unit):
    data = simulated().assign(w=lambda d: np.exp(2.5 * d["w"]))
    one, other = (
        numbered(5, data.assign(w=data["w"] * own), boot=200).johnson_neyman("w", method=method).boundaries
        / own
        for own in (1, unit)
    )
    close(other / one, 1, 1e-5)


def test_the_boundaries_of_a_curved_slope():
    data = simulated().assign(m=lambda d: d["m"] + d["x"] * ((d["w"] - 4) ** 2 - 1))
    fit = semmed.fit("m ~ x + w + w:w + x:w + x:w:w", data, se="ols")
    boundaries = fit.johnson_neyman("w").boundaries
    assert len(boundaries) == 4
    for boundary in boundaries:
        close(ols("m ~ x*(w + I(w**2))", data.assign(w=data["w"] - boundary)).pvalues["x"], 0.05, 1e-7)


def test_a_categorical_moderator_is_held_at_its_reference_level():
    fit = semmed.process(simulated(), model=2, x="x", y="m", w="w", z="group")
    assert str(fit.johnson_neyman("w")).startswith("At group = control, ")
    close(fit.johnson_neyman("w").boundaries, fit.johnson_neyman("w", at={"group": "control"}).boundaries)


@pytest.mark.parametrize("method", ["montecarlo", "percentile"])
def test_a_simultaneous_band_from_draws_is_wider_than_a_pointwise_one(method):
    region = numbered(2, boot=1000).johnson_neyman("w", method=method, simultaneous=True)
    assert 2.2 < region.critical < 3.2
    at = numbered(2, boot=1000).indirect(at={"w": region.boundaries}, method=method)
    close(at["estimate"].abs() / at["se"], region.critical, 1e-6)
