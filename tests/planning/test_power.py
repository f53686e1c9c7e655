import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import numbered, refused, simulated, warns

import semmed

MEDIUM = {"a1": "medium", "b1": "medium"}


def t_test_power(noncentrality, df, alpha=0.05):
    critical = stats.t.isf(alpha / 2, df)
    return stats.nct.sf(critical, df, noncentrality) + stats.nct.sf(critical, df, -noncentrality)


def slope_power(slope, n, alpha=0.05):
    """Exact, for one standard normal predictor."""
    return integrate.quad(
        lambda s: t_test_power(slope * np.sqrt(s), n - 2, alpha) * stats.chi2.pdf(s, n - 1), n / 10, 3 * n
    )[0]


def assert_near(table, expected):
    assert (np.abs(table["power"] - expected) < 3.5 * table["se"]).all(), table


def test_one_slope_against_the_noncentral_t():
    table = semmed.power(
        {"b": 0.3}, model="y ~ b*x", effect="direct", n=[80, 30], test="delta1", alpha=0.01, reps=40_000
    )
    assert list(table) == ["n", "test", "power", "se", "path"]
    assert_near(table, [slope_power(0.3, 80, 0.01), slope_power(0.3, 30, 0.01)])


@pytest.mark.parametrize("n", [20, 21])
@pytest.mark.parametrize("test", ["delta1", ["delta1", "percentile"]])
def test_two_groups_from_moments_and_from_rows(n, test):
    table = semmed.power(
        {"y ~ x": 0.5}, model="y ~ x", effect="direct", two_groups=True, n=n, test=test, reps=10_000, boot=100
    )
    assert_near(table[:1], t_test_power(0.5 * np.sqrt(n - n % 2 / n), n - 2))


def test_reliability_attenuates_as_theory_says():
    correlation = 0.5 / np.sqrt(1.25) * np.sqrt(0.7 * 0.6)
    table = semmed.power(
        {"b": 0.5},
        model="y ~ b*x",
        effect="direct",
        reliability={"x": 0.7, "y": 0.6},
        n=60,
        test="delta1",
        reps=40_000,
    )
    assert_near(table, slope_power(correlation / np.sqrt(1 - correlation**2), 60))


def test_a_correlated_covariate_costs_what_its_variance_inflation_says():
    table = semmed.power(
        {"b": 0.1, "x ~~ c": 0.6},
        model="y ~ b*x + c",
        x="x",
        effect="direct",
        n=1000,
        test="delta1",
        reps=40_000,
    )
    assert_near(table, slope_power(0.08, 999))


def test_a_zero_effect_gives_the_type_one_error():
    assert_near(semmed.power({"b1": 2}, n=200, test=["joint", "product", "montecarlo"], reps=4000), 0.05)


def test_a_model_that_needs_maximum_likelihood():
    """Two outcomes with one slope hold twice the cases of one."""
    table = semmed.power(
        {"b": 0.1},
        model="y ~ b*x; v ~ b*x; y ~~ 0*v",
        y="y",
        effect="direct",
        n=300,
        test="delta1",
        reps=4000,
    )
    assert_near(table, slope_power(0.1, 600))


def test_simulated_studies_agree_with_real_analyses():
    rng, tests, found = np.random.default_rng(0), ["delta2", "prodclin", "bca"], []
    for _ in range(250):
        x, w, first, second = rng.normal(size=(4, 60))
        m = 0.39 * x + first
        fit = numbered(
            3, pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.2 * (1 + w) * m + second}), se="ols", boot=400
        )
        found.append([fit.indirect(at={"w": 1}, method=test)["p"][0] < 0.05 for test in tests])
    table = semmed.power(
        {"a1": 0.39, "b1": 0.2, "b3": 0.2}, model=3, at={"w": 1}, n=60, test=tests, boot=400, reps=2000
    )
    assert_near(table.assign(se=np.sqrt(0.25 / 250 + 0.25 / 2000)), np.mean(found, axis=0))


def test_the_index_of_model_2_has_the_power_of_its_weaker_slope():
    index = semmed.power({"a3": 0.2, "b1": 3}, model=2, effect="index", n=150, test="joint", reps=5000)
    slope = semmed.power(
        {"p": 0.2}, model="m ~ x + w + p*x:w; d := p", effect="d", n=150, test="delta1", reps=5000, seed=1
    )
    assert_near(index.assign(se=index["se"] * 2**0.5), slope["power"])


def test_a_pilot_is_the_population():
    data = simulated(400)
    pilot = semmed.fit("y ~ z", data.assign(y=data["y"] + 0.4 * data["z"]))
    slope, variance = pilot.coefficients().loc[["y ~ z", "y ~~ y"], "estimate"]
    table = semmed.power(pilot, effect="direct", n=120, test="delta1", reps=5000)
    assert_near(table, slope_power(slope * data["z"].std(ddof=0) / variance**0.5, 120))


def test_a_pilot_with_groups_and_centring():
    pilots = [
        semmed.mediate(simulated(), x="group", m="m", y="y", w="w", model=3, center=center)
        for center in (False, True)
    ]
    one, other = (semmed.power(pilot, x="group[high]", at={"w": 3.5}, n=50, test="joint") for pilot in pilots)
    assert one.attrs["value"] == pytest.approx(
        pilots[0].indirect("group[high]", at={"w": 3.5})["estimate"][0]
    )
    assert_near(one, other["power"])


def test_fritz_and_mackinnons_sample_sizes():
    table = semmed.sample_size(
        {"a1": "halfway", "b1": "halfway", "cp": "small"}, test=["causal_steps", "joint", "delta1"]
    )
    np.testing.assert_allclose(table["n"], [224, 159, 196], rtol=0.025)
    assert (
        (table["n_lower"] <= table["n"]) & (table["n"] <= table["n_upper"]) & (table["power"] >= 0.8)
    ).all()


def test_the_search_stands_up_to_noise():
    sizes = [
        semmed.sample_size(MEDIUM | {"cp": 0.59}, test="causal_steps", reps=2000, seed=seed)["n"][0]
        for seed in range(80, 110)
    ]
    assert 68 <= min(sizes) <= max(sizes) <= 80  # the published value is 74


def test_a_target_out_of_reach_is_said():
    with warns("cannot be reached"):
        table = semmed.sample_size(MEDIUM | {"cp": -0.5}, test=["causal_steps", "joint"])
    assert table["n"].isna().tolist() == [True, False]


def test_workers_change_nothing():
    one, two = (
        semmed.power(MEDIUM, n=50, test=["bca", "montecarlo"], reps=300, n_jobs=jobs) for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_progress_bar_goes_to_standard_error(capsys):
    semmed.power(MEDIUM, n=50, reps=100, progress=True)
    out, err = capsys.readouterr()
    assert "Simulating N = 50" in err
    assert not out


@pytest.mark.parametrize(
    ("coefficients", "options", "message"),
    [
        ({"a3": 0.3}, {}, "no label 'a3'"),
        ({"a1": "huge"}, {}, "no size"),
        (MEDIUM, {"n": 3}, "too small"),
        (MEDIUM, {"test": "sobel"}, "delta1"),
        (MEDIUM, {"at": {"w": 1}}, "no moderator"),
        (MEDIUM, {"reliability": {"m": 1.2}}, "at most at 1"),
        (MEDIUM, {"effect": "total", "test": "joint"}, "single product"),
        (MEDIUM | {"m ~~ y": 2}, {}, "not positive definite"),
        ({}, {"model": "F =~ a + b + c; y ~ F"}, "reliability"),
        ({}, {"model": "m ~ 0.3*x; y ~ 0.3*m"}, "Label its slopes"),
        ({}, {"model": "m + k ~ x; y ~ m + k"}, "Pick one"),
    ],
)
def test_bad_input(coefficients, options, message):
    with refused(message):
        semmed.power(coefficients, **{"n": 100} | options)


def test_a_zero_effect_has_no_sample_size():
    with refused("is zero"):
        semmed.sample_size({"a1": 0.3}, test="percentile")


def test_of_several_paths_the_labelled_one_is_meant():
    with warns("the one path with labels"):
        table = semmed.power({"a": 0.3, "b": 0.4}, model="m ~ c + a*x; y ~ c + x + b*m", n=50, test="joint")
    assert table.attrs["value"] == pytest.approx(0.12)


def test_samples_that_cannot_be_fitted_are_counted():
    """A cause that is rarely 1 is constant in many small samples. As a covariate, it would be left out."""
    data = simulated().assign(c=lambda d: (d.index < 10) * 1.0).eval("y = y + 3 * x + 30 * c")
    pilot, asked = semmed.fit("y ~ x + c", data), {"x": "c", "effect": "direct", "test": "delta1"}
    assert semmed.power(pilot, n=20, **asked | {"x": "x"})["power"].item() > 0.99
    with warns("could not be fitted"):
        assert_near(semmed.power(pilot, n=20, **asked), 1 - 0.95**20)
    with warns("could not be fitted"):
        semmed.sample_size(pilot, reps=2000, **asked)


def test_a_seed_gives_the_released_samples():
    found = semmed.power(
        {"a1": 0.39, "b1": 0.39}, model=1, at={"x": 1}, n=50, test=["delta1", "percentile"], reps=200
    )
    assert found["power"].tolist() == [0.18, 0.275]  # from commit 317b8a7
