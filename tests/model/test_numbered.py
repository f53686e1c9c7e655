import numpy as np
import pytest
from populations import PROCESS_EQUATIONS, moderators_in
from support import close, numbered, ols, refused, simulated

import semmed
from semmed.model.numbered import PROCESS, placeholder, process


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
        semmed.process(simulated(), model=93, x="x", m="m", y="y")


SERIAL = {
    80: ("x", "x", "x + m + m2", "x + m + m2 + c"),
    81: ("x", "x + m", "x + m", "x + m + m2 + c"),
    82: ("x", "x + m", "x", "x + c", "x + m + m2 + c + z"),
    83: ("x*w", "x + m", "x + m + m2", "x + m + m2 + c"),
    84: ("x*w", "x*w + m", "x*w + m + m2", "x + m + m2 + c"),
    85: ("x*w", "x*w + m", "x*w + m + m2", "x*w + m + m2 + c"),
    86: ("x*w", "x + m", "x + m + m2", "x*w + m + m2 + c"),
    87: ("x", "x + m", "x + m + m2", "x + m + m2 + c*w"),
    88: ("x", "x + m", "x + m + m2", "x + (m + m2 + c)*w"),
    89: ("x", "x + m", "x + m + m2", "(x + m + m2 + c)*w"),
    90: ("x", "x + m", "x + m + m2", "x*w + m + m2 + c*w"),
    91: ("x", "x + m*w", "x + (m + m2)*w", "x + m + m2 + c"),
    92: ("x*w", "(x + m)*w", "(x + m + m2)*w", "(x + m + m2 + c)*w"),
}


@pytest.mark.parametrize(("number", "equations"), SERIAL.items())
def test_models_80_to_92_fit_their_equations(number, equations):
    data, mediators = simulated(), ["m", "m2", "c", "z"][: len(equations) - 1]
    fit = semmed.process(data, model=number, x="x", m=mediators, y="y", w="w" if number > 82 else None)
    results = [ols(f"{y} ~ {terms}", data) for y, terms in zip([*mediators, "y"], equations, strict=True)]
    close(fit.r_squared, [result.rsquared for result in results])
    slopes = fit.coefficients().filter(like=" ~ ", axis=0)
    close(np.sort(slopes["se"]), np.sort(np.concatenate([result.bse for result in results])))
    drawn = semmed.diagram(number, "conceptual", process=True, format="dot")
    assert drawn.count('label="m') == {80: 3, 81: 3, 82: 4}.get(number, 2)


def test_model_82_needs_its_four_mediators():
    with refused("four mediators"):
        semmed.process(simulated(), model=82, x="x", m=["m", "m2"], y="y")


@pytest.mark.parametrize("number", PROCESS)
def test_no_label_holds_two_slopes_equal_by_accident(number):
    roles = placeholder(number, is_process=True).variables
    cast = {role: [role] for role in "xywz" if role in roles}
    cast["m"] = ["m1", "m2", "m3", "m4"] if number > 3 else []
    labels = [p.label for p in process(number, cast).parameters if p.label]
    assert len(set(labels)) == len(labels)
