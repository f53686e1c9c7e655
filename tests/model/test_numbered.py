import numpy as np
import pytest
from support import close, numbered, ols, refused, simulated

import semmed
from semmed.model.numbered import PROCESS


def test_there_are_43_process_numbers():
    assert sorted(PROCESS) == [*range(1, 23), 28, 29, *range(58, 77)]


@pytest.mark.parametrize(
    ("number", "first", "second"),
    [
        (5, "x", "x*w + m"),
        (7, "x*w", "x + m"),
        (10, "x*w + x*z", "x*w + x*z + m"),
        (13, "x*w*z", "x*w + m"),
        (15, "x", "x*w + m*w"),
        (20, "x", "x*w + m*w*z"),
        (28, "x*w", "x*z + m*z"),
        (66, "x*w", "x*z + m*w + m*z"),
        (73, "x*w*z", "x*w*z + m*w*z"),
        (74, "x", "x*m"),
    ],
)
def test_process_numbers_fit_their_equations(number, first, second):
    data = simulated()
    roles = {name: name for name in "wz" if name in first + second}
    fit = semmed.process(data, model=number, x="x", m="m", y="y", **roles)
    close(fit.r_squared, [ols(f"m ~ {first}", data).rsquared, ols(f"y ~ {second}", data).rsquared])


@pytest.mark.parametrize("number", PROCESS)
def test_every_process_number_has_a_finite_summary(number):
    roles = {name: name for name in "wz" if name in PROCESS[number]} | (
        {"m": ["m", "m2"]} if number > 3 else {}
    )
    found = semmed.process(simulated(), model=number, x="x", y="y", boot=100, **roles).summary().to_dict()
    assert np.isfinite([row["upper"] for row in found["indirect" if number > 3 else "direct"]]).all()


@pytest.mark.parametrize(
    ("model", "dvmodel", "mmodel"),
    [(0, "m", "x"), (1, "m x", "x"), (2, "m", "x w"), (3, "m w", "x"), (4, "m z", "x w"), (5, "m w", "x w")],
)
def test_modmed_lists_select_the_model(model, dvmodel, mmodel):
    assert (
        semmed.modmed(simulated(), dv="y", med="m", dvmodel=dvmodel, mmodel=mmodel).syntax
        == numbered(model).syntax
    )


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"model": 2}, "role `w`"),
        ({"w": "w"}, "no role `w`"),
        ({"covariates": ["m"]}, "more than once"),
        ({"model": 7}, "semmed.process"),
    ],
)
def test_roles_are_checked(roles, message):
    with refused(message):
        semmed.mediate(simulated(), x="x", m="m", y="y", **roles)


def test_another_process_number_points_to_syntax():
    with refused("written as syntax"):
        semmed.process(simulated(), model=80, x="x", m="m", y="y")
