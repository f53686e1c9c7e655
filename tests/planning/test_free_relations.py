"""A pilot whose mediator goes with a later cause, against studies drawn from the population itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from support import close, ols, said

import semmed
from semmed.planning.family_population import of_pilot
from semmed.planning.population import from_pilot

ROLES = {"x": "x", "m": "m", "y": "y", "w": "w", "model": 3}


def is_significant(y, first, *others):
    design = np.column_stack([first, *others])
    slopes, squares = np.linalg.lstsq(design, y, rcond=None)[:2]
    df = len(y) - design.shape[1]
    se = np.sqrt(squares[0] / df * np.linalg.inv(design.T @ design)[0, 0])
    return abs(slopes[0]) / se > stats.t.ppf(0.975, df)


def moderated(rng, n):
    x, w, e, u = rng.normal(size=(4, n))
    m = 0.6 * x + 0.8 * (w := w + 0.4 * x) + e
    return pd.DataFrame({"x": x, "w": w, "m": m, "y": 0.25 * m + 0.05 * m * w + u})


def in_two_conditions(rng, n):
    m1, y1, e, u = rng.normal(size=(4, n))
    return pd.DataFrame({"m1": m1, "m2": m1 + 0.6 + 1.5 * e, "y1": y1, "y2": y1 + 0.3 * e + u})


@pytest.mark.parametrize("in_syntax", [False, True])
def test_a_moderator_of_the_second_stage(in_syntax):
    rng, one, found = np.random.default_rng(0), np.ones(100), []
    data = moderated(rng, 50_000)
    pilot = semmed.fit("m ~ x; y ~ x + m + w + m:w", data) if in_syntax else semmed.mediate(data, **ROLES)
    for _ in range(2000):
        x, w, m, y = moderated(rng, 100).to_numpy().T
        found.append(is_significant(m, x, one) and is_significant(y, m, one, x, w, m * w))
    power = semmed.power(pilot, x="x", at={"w": 0}, n=100, test="joint", reps=4000)["power"]
    close(power - np.mean(found), 0, 0.04)


def test_a_mediator_that_spreads_in_the_second_condition():
    rng, one, found = np.random.default_rng(0), np.ones(100), []
    pilot = semmed.repeated(in_two_conditions(rng, 50_000), m=("m1", "m2"), y=("y1", "y2"))
    for _ in range(2000):
        m1, m2, y1, y2 = in_two_conditions(rng, 100).to_numpy().T
        found.append(is_significant(m2 - m1, one) and is_significant(y2 - y1, m2 - m1, one, m1 + m2))
    close(semmed.power(pilot, n=100, test="joint", reps=4000)["power"] - np.mean(found), 0, 0.04)


@pytest.mark.parametrize("family", [None, {"y": "logit"}], ids=str)
def test_parallel_mediators_keep_their_slopes_and_covariances(family):
    rng = np.random.default_rng(1)
    data = moderated(rng, 5000)
    data = data.assign(k=data["m"] - 1.5 * data["w"] + rng.normal(size=5000), y=1 * (data["y"] > 0))
    pilot = semmed.mediate(data, **ROLES | {"m": ["m", "k"]}, family=family)._analysis
    columns, _ = (of_pilot if family else from_pilot)(pilot).rows(rng, 1, 400_000)
    drawn = pd.DataFrame({name: columns[name][0] for name in "xwmk"})
    close(drawn.cov(), data[[*"xwmk"]].cov(), 0.015)
    close(ols("m ~ x", drawn).params, ols("m ~ x", data).params, 0.01)


@pytest.mark.parametrize("slope", [0, 1])
def test_a_mediator_with_a_family_gets_a_warning(slope):
    rng = np.random.default_rng(2)
    data = moderated(rng, 1000)
    data["m"] = 1 * (rng.random(1000) < expit(data["x"] + slope * data["w"]))
    pilot = semmed.mediate(data, **ROLES, family={"m": "logit"})
    _, messages = said(semmed.power, pilot, at={"w": 0}, n=100, test="joint", reps=2)
    assert any("'m' goes with 'w'" in message for message in messages) == bool(slope)


def with_a_baseline(rng, n):
    x, base, e1, e2, e3, e4, u = rng.normal(size=(7, n))
    m1, m3 = 0.5 * x + base + e1, 0.4 * x + 0.5 * e1 + e3
    m2, m4 = 0.4 * m1 + e2, 0.4 * m3 + 0.8 * e2 + e4
    return pd.DataFrame({"x": x, "base": base, "m1": m1, "m2": m2, "m3": m3, "m4": m4, "y": m2 + m4 + u})


PILOTS = {
    "a covariate of the outcome": lambda data: semmed.fit("m1 ~ x; y ~ m1 + x + base", data),
    "from a matrix": lambda data: semmed.fit("m1 ~ x; y ~ m1 + x + base", cov=data.cov(), n=len(data)),
    "parallel in syntax": lambda data: semmed.fit("m2 ~ x; m4 ~ x; y ~ m2 + m4 + x", data),
    "two chains": lambda data: semmed.process(data, model=82, x="x", m=["m1", "m2", "m3", "m4"], y="y"),
}


@pytest.mark.parametrize("name", PILOTS)
def test_the_simulated_variables_go_together_as_the_pilots_do(name):
    rng = np.random.default_rng(3)
    data = with_a_baseline(rng, 5000)
    columns, _ = from_pilot(PILOTS[name](data)._analysis).rows(rng, 1, 400_000)
    drawn = pd.DataFrame({own: values[0] for own, values in columns.items()})
    close(drawn.cov(), data[drawn.columns].cov(), 0.015)


@pytest.mark.parametrize("syntax", ["m3 ~ x; y ~ m3 + base", "m1 ~ x; m2 ~ m1; y ~ m2; m2 ~~ y"])
def test_a_model_that_holds_or_needs_its_omissions_is_simulated_as_it_is(syntax):
    data = with_a_baseline(np.random.default_rng(3), 5000).eval("y = m3 + base + y - m2 - m4")
    assert not from_pilot(semmed.fit(syntax, data)._analysis).shifts
