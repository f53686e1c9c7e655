"""Power with a binary or count variable, against quadrature and large-sample theory."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import close, refused, warns

import semmed
from semmed.cli.main import main
from semmed.options.planning import PlanOptions
from semmed.planning.choice import Plan, study_of

NODES, WEIGHTS = special.roots_hermitenorm(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
BINARY = {"family": {"y": "logit"}, "base_rate": {"y": 0.2}}


def intercept(sd, rate):
    return optimize.brentq(lambda b0: WEIGHTS @ special.expit(b0 + sd * NODES) - rate, -9, 9)


def wald_power(b, information):
    return stats.norm.cdf(b * np.sqrt(information) - 1.96)


def test_a_binary_outcome():
    """The path a is sure to be found, so the power is that of b. M's residual is all that informs it."""
    a, b, n = 0.6, 0.3, 300
    table = semmed.power({"a1": a, "b1": b}, n=n, test="joint", reps=300, **BINARY)
    b0 = intercept(b * np.hypot(a, 1), 0.2)
    close(
        table.attrs["value"],
        WEIGHTS @ (special.expit(b0 + b * (a + NODES)) - special.expit(b0 + b * NODES)),
        2e-4,
    )
    x, e = (grid.ravel() for grid in np.meshgrid(NODES, NODES))
    design, p = np.array([x**0, x, a * x + e]), special.expit(b0 + b * (a * x + e))
    information = (design * np.outer(WEIGHTS, WEIGHTS).ravel() * p * (1 - p)) @ design.T
    assert abs(table["power"][0] - wald_power(b, n / np.linalg.inv(information)[2, 2])) < 3 * table["se"][0]


def test_the_sample_size_for_a_binary_mediator():
    """Now b is sure to be found, and a is half the log odds ratio of a two-by-two table."""
    design = {"family": {"m": "logit"}, "base_rate": {"m": 0.5}, "two_groups": True}
    table = semmed.sample_size({"a1": 0.4, "b1": 2}, test="joint", reps=200, **design)
    high = special.expit(0.4)
    close(table.attrs["value"], 2 * (2 * high - 1), 1e-4)
    close(wald_power(0.4, table["n"][0] * high * (1 - high)), 0.8, 0.05)


def test_counts_have_their_mean_and_dispersion():
    design = {"family": {"y": "negbin"}, "base_rate": {"y": 3}, "dispersion": {"y": 0.5}}
    study = study_of(Plan({"a1": 0.4, "b1": 0.3}), PlanOptions.of("power", design))
    y, variance = study.population.sample(np.random.default_rng(0), 200_000).columns["y"], 0.09 * 1.16
    close([y.mean(), y.var()], [3, 3 + 9 * (1.5 * np.exp(variance) - 1)], 0.015)
    close(study.true_value(study.effect), 3 * np.exp((0.09 - variance) / 2) * np.expm1(0.12), 2e-3)


def test_intervals_find_a_large_effect_and_seldom_a_missing_one():
    asked = {"n": 200, "test": ["percentile", "montecarlo", "delta1"], "reps": 20, "boot": 100, **BINARY}
    found = semmed.power({"a1": 0.8, "b1": 1.2}, n_jobs=2, **asked)
    assert (found["power"] == 1).all()
    null = [semmed.power({"a1": 0.8}, n_jobs=n_jobs, **asked | {"reps": 30}) for n_jobs in (1, 2)]
    pd.testing.assert_frame_equal(*null)
    assert null[0].attrs["value"] == 0
    assert (null[0]["power"] < 0.25).all()


def test_a_pilot_brings_its_families():
    roles = {"x": "educ", "m": "PID", "y": "vote", "family": {"vote": "logit", "PID": "ordered_logit"}}
    pilot = semmed.mediate(semmed.datasets.anes96(), **roles)
    table = semmed.power(pilot, n=5000, test="delta1", reps=5)
    close(table.attrs["value"], pilot.indirect(method="delta1")["estimate"])
    assert table["power"][0] == 1
    halves = semmed.datasets.anes96().assign(half=lambda d: d.index % 2)
    with refused("simulated for one group"):
        semmed.power(semmed.mediate(halves, **roles, group="half"), n=100)


def test_the_command_line_gives_the_same(capsys):
    line = (
        "power a1=.5 b1=.3 --n 80 --test joint --reps 20 --family y=negbin --base-rate y=2 --dispersion y=1"
    )
    with pytest.raises(SystemExit):
        main([*line.split(), "--format", "csv"])
    design = {"family": {"y": "negbin"}, "base_rate": {"y": 2}, "dispersion": {"y": 1}}
    expected = semmed.power({"a1": 0.5, "b1": 0.3}, n=80, test="joint", reps=20, **design)
    close(pd.read_csv(io.StringIO(capsys.readouterr().out))["power"], expected["power"])


def test_separated_samples_are_counted():
    with warns("At N = 12, .* could not be fitted"):
        semmed.power({"a1": 0.4, "b1": 2}, n=12, test="joint", reps=20, **BINARY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"base_rate": None}, "share of events of 'y'"),
        ({"base_rate": {"y": 20}}, "between 0 and 1"),
        ({"base_rate": {"y": 0.2, "m": 0.2}}, "for 'm'.* has no family"),
        ({"family": None}, "for 'y'.* has no family"),
        ({"family": {"y": "negbin"}}, "dispersion={'y'"),
        ({"dispersion": {"y": 1}}, "whose family is 'logit', not 'negbin'"),
        ({"family": {"y": "ordered_logit"}}, "ordered family .of 'y'"),
        ({"reliability": {"y": 0.8}}, "normal measurement error"),
        ({"test": "product"}, "needs linear equations"),
        ({"test": "joint", "effect": "total"}, "single product"),
    ],
)
def test_bad_plans_are_named(change, message):
    with refused(message):
        semmed.power({"a1": 0.4, "b1": 0.4}, n=100, **BINARY | change)
