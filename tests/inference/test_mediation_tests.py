"""The causal steps and the six tests, cell by cell."""

import numpy as np
import pytest
from support import close, numbered, numbers, ols, simulated

import semmed

STEPS = (("y ~ x", "x"), ("m ~ x", "x"), ("y ~ x + m", "m"), ("y ~ x + m", "x"))


def test_each_causal_step_is_a_regression():
    data = simulated(40)
    table = numbered(0, data, se="ols").causal_steps(level=0.9)
    results = [(ols(formula, data), name) for formula, name in STEPS]
    close(
        table[["estimate", "se", "statistic", "p", "lower", "upper"]],
        [[r.params[n], r.bse[n], r.tvalues[n], r.pvalues[n], *r.conf_int(0.1).loc[n]] for r, n in results],
    )
    assert list(table.index) == ["total", "x -> m", "m -> y", "direct"]
    assert table["path"].tolist() == ["x -> m -> y"] * 4
    assert table["must_be"].tolist() == ["significant"] * 3 + ["smaller than the total effect"]


@pytest.mark.parametrize("alpha", [1e-12, 1e-3, 0.5])
def test_a_step_is_met_at_the_chosen_level(alpha):
    data = simulated(60)
    fit = numbered(0, data, se="ols", boot=0)
    met = [ols(formula, data).pvalues[name] < alpha for formula, name in STEPS[:3]]
    assert fit.causal_steps(level=1 - alpha)["met"].tolist() == [*met, True]
    assert fit.mediation_tests(level=1 - alpha)["significant"][:2].tolist() == [all(met), all(met[1:])]


def test_the_steps_at_a_probe_point_are_those_of_centred_regressions():
    data = simulated()
    moved = data.assign(w=data["w"] - 3)
    table = numbered(2, data, se="ols").causal_steps(at={"w": 3})
    expected = [ols(formula.replace("x", "x*w"), moved).pvalues[name] for formula, name in STEPS]
    close(table[["at_w", "p"]], np.column_stack([[3] * 4, expected]))


@pytest.mark.parametrize(("at", "w"), [({"w": 3}, 3), (None, simulated()["w"].mean())])
def test_a_moderator_of_the_direct_effect_alone_is_held_at_one_value(at, w):
    data = simulated()
    table = semmed.process(data, model=5, x="x", m="m", y="y", w="w").causal_steps(at=at)
    close(table.loc["direct", "estimate"], ols("y ~ x*w + m", data.assign(w=data["w"] - w)).params["x"])


def test_the_evidence_of_the_six_tests():
    data = simulated(40)
    fit = numbered(0, data, se="ols", boot=400)
    table = fit.mediation_tests(level=0.9)
    results = [(ols(formula, data), name) for formula, name in STEPS]
    c, a, b = (
        f"{r.params[n]:.4g}, "
        + ("p < .001" if r.pvalues[n] < 0.001 else f"p = {r.pvalues[n]:.3f}".replace("0.", "."))
        for r, n in results[:3]
    )
    arrows, direct = f"x -> m: {a}; m -> y: {b}", results[3][0].params["x"]
    assert table["evidence"][:3].tolist() == [
        f"total: {c}; {arrows}; direct: {direct:.4g}, smaller than the total",
        arrows,
        "first-order delta method: the interval holds zero",
    ]
    close(table["estimate"], results[1][0].params["x"] * results[2][0].params["m"])
    assert table[["se", "statistic", "lower", "upper"]][:2].isna().all(axis=None)
    assert table["significant"].dtype == bool
    for method in ("delta1", "prodclin", "percentile", "bc"):
        close(numbers(table.loc[[method]]), numbers(fit.indirect(method=method, level=0.9)))


def test_the_six_tests_of_no_effect_without_resamples():
    data = simulated().assign(m=simulated(seed=2)["c"])
    table = numbered(0, data, boot=0).mediation_tests()
    assert table["significant"].dtype == "boolean"
    assert table["significant"][:4].tolist() == [False] * 4
    assert table["significant"][4:].isna().all()
    assert (
        table["evidence"][3:].tolist()
        == ["PRODCLIN: the interval holds zero"] + ["There are no resamples."] * 2
    )


def test_a_negative_effect_is_significant_but_fails_the_steps_under_suppression():
    fit = numbered(0, simulated().assign(y=lambda d: 2 * d["x"] - d["y"]), boot=200)
    table = fit.mediation_tests()
    assert table["significant"].tolist() == [False] + [True] * 5
    assert table["evidence"].iloc[0].endswith(", not smaller than the total")
    assert table.loc["delta1", "evidence"] == "first-order delta method: the interval leaves out zero"
    assert fit.causal_steps()["met"].tolist() == [True, True, True, False]


def test_a_fixed_arrow_is_not_tested():
    fit = semmed.fit("m ~ x; y ~ x + 0.5*m", simulated(40), boot=0)
    joint = fit.mediation_tests().loc["joint"]
    close(joint["p"], fit.coefficients().loc["m ~ x", "p"])
    assert joint["evidence"].endswith("; m -> y: 0.5, fixed")


def test_a_tiny_p_is_given_as_a_bound():
    data = simulated()
    a, b = ols("m ~ x", data).params["x"], ols("y ~ x + m", data).params["m"]
    evidence = numbered(0, data, boot=0).mediation_tests().loc["joint", "evidence"]
    assert evidence == f"x -> m: {a:.4g}, p < .001; m -> y: {b:.4g}, p < .001"


def test_a_bootstrap_without_an_interval_gives_no_verdict():
    table = numbered(0, boot=1).mediation_tests()
    assert list(table) == [
        "path",
        "significant",
        "estimate",
        "se",
        "statistic",
        "p",
        "lower",
        "upper",
        "evidence",
    ]
    assert table["significant"].isna().tolist() == [False] * 4 + [True] * 2
    assert table.loc["percentile", "evidence"] == "percentile bootstrap: no interval"
