"""Power where a moderator has two values, or a mediator moderates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import refused

import semmed


def planned(population, **options):
    return semmed.power(population, **{"n": 200, "test": "delta1", "reps": 50} | options)


def pilot_data(n=300):
    rng = np.random.default_rng(4)
    x, c, g = rng.normal(3, 1, n), rng.normal(5, 1, n), rng.choice([1.0, 3.0], n, p=[0.8, 0.2])
    m = x * (2 - g) + 0.5 * c + rng.normal(size=n)
    return pd.DataFrame({"x": x, "c": c, "g": g, "m": m, "y": m * (2 - g + x / 5) + rng.normal(size=n)})


@pytest.mark.parametrize("center", [False, True, ["g"]])
def test_the_index_of_two_groups_is_their_difference_per_unit(center):
    data = pilot_data()
    ab = [
        np.polyfit(own["x"], own["m"], 1)[0]
        * np.linalg.lstsq(own[["m", "x"]].assign(one=1), own["y"], rcond=None)[0][0]
        for _, own in data.groupby("g")
    ]
    pilot = semmed.mediate(data, x="x", m="m", y="y", w="g", model=5, center=center, boot=0)
    table = planned(pilot, effect="index")
    assert table.attrs["value"] == pytest.approx((ab[1] - ab[0]) / 2)
    assert "at_g" not in table


def test_power_for_a_total_beside_x_times_m_is_that_of_comparing_the_groups():
    values = {"a0": 1.0, "a1": 0.2, "b1": 0.3, "b2": 0.1}
    table = planned(values, model=1, effect="total", two_groups=True, reps=4000)
    # E[Y | x] = (0.3 + 0.1 x)(1 + 0.2 x), and the variance of Y is 1 + (0.3 + 0.1 x)².
    total = (0.4 * 1.2 - 0.2 * 0.8) / 2
    assert table.attrs["value"] == pytest.approx(total)
    assert table["power"][0] == pytest.approx(stats.norm.cdf(total / np.sqrt(1.1 / 200) - 1.96), abs=0.03)


@pytest.mark.parametrize("center", [False, ["x", "m", "c"]])
def test_a_pilots_total_averages_over_its_covariates(center):
    data = pilot_data()
    a = np.linalg.lstsq(data[["x", "c"]].assign(one=1), data["m"], rcond=None)[0]
    b = np.linalg.lstsq(data[["x", "m", "c"]].assign(xm=data["x"] * data["m"], one=1), data["y"], rcond=None)[
        0
    ]

    def y(x):
        m = a[0] * x + a[1] * data["c"] + a[2]
        return np.mean(b[0] * x + b[1] * m + b[3] * x * m)

    pilot = semmed.mediate(data, x="x", m="m", y="y", model=1, covariates="c", center=center, boot=0)
    table = planned(pilot, effect="total", at={"x": 2}, test=["delta1", "percentile"], boot=100)
    assert table.attrs["value"] == pytest.approx(y(2.5) - y(1.5))


@pytest.mark.parametrize("options", [{"effect": "total"}, {"test": "causal_steps", "through": "m"}])
def test_a_total_that_takes_variances_is_refused(options):
    model = "m ~ a*x; k ~ x; m ~~ k; y ~ x + b*m + k + m:k + x:m:k + x:m + x:k"
    with refused("depend on variances"):
        planned({"a": 0.3, "b": 0.3}, model=model, **options)
