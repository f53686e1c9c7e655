import numpy as np
import pytest
from populations import PROCESS_EQUATIONS, moderators_in
from support import close, numbered, ols, refused, simulated

import semmed


@pytest.mark.parametrize("number", [0, 23, 27, 30, 57, 77])
def test_a_number_between_the_templates_is_refused(number):
    with refused("not built in"):
        semmed.process(simulated(), model=number, x="x", m="m", y="y")


@pytest.mark.parametrize("number", [number for number in PROCESS_EQUATIONS if number not in (1, 2, 3, 6)])
def test_process_numbers_fit_their_equations(number):
    data, (first, second) = simulated(), PROCESS_EQUATIONS[number]
    roles = moderators_in(first, second)
    fit = semmed.process(data, model=number, x="x", m="m", y="y", **roles)
    close(fit.r_squared, [ols(f"m ~ {first}", data).rsquared, ols(f"y ~ {second}", data).rsquared])


@pytest.mark.parametrize("number", PROCESS_EQUATIONS)
def test_every_process_number_has_a_finite_summary(number):
    roles = moderators_in(*PROCESS_EQUATIONS[number]) | ({"m": ["m", "m2"]} if number > 3 else {})
    found = semmed.process(simulated(), model=number, x="x", y="y", boot=100, **roles).summary().to_dict()
    limits = [row["upper"] for row in found["indirect" if number > 3 else "direct"]]
    assert limits and np.isfinite(limits).all()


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
