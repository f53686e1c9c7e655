"""A model that changes with a variable's zero says so, and one that does not keeps quiet.

Which is which comes from the fits themselves: centring either moves the effects or leaves them.
"""

import numpy as np
import pytest
from nested import nested
from scipy.special import expit
from support import said, simulated

import semmed

DATA = simulated(600).assign(half=lambda own: 1 * (own["z"] + own["x"] + own["c"] > 1))
DATA["grade"] = np.random.default_rng(0).binomial(3, expit(DATA["y"] - 5))
AT = {"at": {"w": 5}, "method": "delta1"}
OUTCOME = "y ~ x + m"
GROUPS = {"group": "half"}
CASES = {
    "free": (f"m ~ x + w + x:w; {OUTCOME}", GROUPS),
    "a fixed product": (f"m ~ x + w + 0.2*x:w; {OUTCOME}", {}),
    "a fixed slope": (f"m ~ 0*x + w + x:w; {OUTCOME}", {}),
    "a fixed slope and no product": (f"m ~ 0.5*x + w + 0*x:w; {OUTCOME}", {}),
    "a fixed intercept": (f"m ~ 0*1 + x + w + x:w; {OUTCOME}", {}),
    "one label": (f"m ~ a*x + w + x:w; {OUTCOME}", GROUPS),
    "one label for both": (f"m ~ a*x + w + b*x:w; {OUTCOME}", GROUPS),
    "equal within a group": (f"m ~ a*x + a*c + w + x:w; {OUTCOME}", {}),
    "a constraint": ("m ~ a*x + w + x:w; y ~ x + b*m; a == b", {}),
    "all slopes equal": (f"m ~ x + w + x:w; {OUTCOME}", GROUPS | {"group_equal": "regressions"}),
    "but the product": (
        f"m ~ x + w + x:w; {OUTCOME}",
        GROUPS | {"group_equal": "regressions", "group_partial": "m ~ x:w"},
    ),
    "intercepts": (f"m ~ x + w + x:w; {OUTCOME}", GROUPS | {"group_equal": "intercepts"}),
    "intercepts and slopes": (
        f"m ~ x + w + x:w; {OUTCOME}",
        GROUPS | {"group_equal": ["intercepts", "regressions"]},
    ),
    "thresholds": (
        "m ~ x + w + x:w; grade ~ x + m",
        GROUPS | {"group_equal": "thresholds", "family": {"grade": "ordered_logit"}},
    ),
}


def moves(plain, centred, **asked):
    one, other = (fit.indirect(x="x", **asked)["estimate"] for fit in (plain, centred))
    return not np.allclose(one, other, rtol=0, atol=1e-5)


def is_warned(messages):
    return any("with `center`" in message for message in messages)


@pytest.mark.parametrize("case", CASES)
def test_a_warning_comes_where_centring_moves_the_effects(case):
    syntax, options = CASES[case]
    centred, messages = said(semmed.fit, syntax, DATA, center=True, **options)
    move = {"x0": 1, "x1": 2} if "family" in options else {}
    assert is_warned(messages) == moves(semmed.fit(syntax, DATA, **options), centred, **AT, **move)


@pytest.mark.parametrize(
    ("options", "where"),
    [
        ({"w": "w"}, "where 'w' is 0"),
        ({"w": "w", "center": True}, "at the mean of 'w'"),
        ({"w": "group"}, "where the codes of 'group' are all 0"),
    ],
)
def test_the_warning_says_where_the_slopes_are_equal(options, where):
    equal = {"group_equal": "regressions", "group_partial": f"m ~ x:{options['w']}"}
    _, messages = said(semmed.mediate, DATA, x="x", m="m", y="y", model=2, **GROUPS, **equal, **options)
    assert any(message.startswith("'m ~ x' is constrained") and where in message for message in messages)


def test_equal_intercepts_at_a_plain_zero_are_what_was_asked():
    assert not said(semmed.fit, f"m ~ x; {OUTCOME}", DATA, group_equal="intercepts", **GROUPS)[1]


@pytest.mark.parametrize("random", [["a1"], ["a3"], ["a1", "a3"], ["a1", "a2", "a3"]], ids="+".join)
def test_a_random_product_needs_its_lower_slopes_random(random):
    rng, data = np.random.default_rng(1), nested(80, 12)
    own = rng.normal(0, 0.4, (2, 80))[:, data["id"]]
    data = data.assign(
        m=data["m"] + (own[0] * data["x"] + own[1]) * data["z"], x=data["x"] + 2, z=data["z"] + 2
    )
    options = {"x": "x", "m": "m", "y": "y", "w": "z", "model": 2, "cluster": "id", "random": random}
    centred, messages = said(semmed.multilevel, data, center=True, split=False, **options)
    plain = semmed.multilevel(data, split=False, **options)
    assert is_warned(messages) == moves(plain, centred, at={"z": 2}, method="delta1")


def test_exceptions_to_nothing_are_named():
    _, messages = said(semmed.fit, OUTCOME, DATA, group_partial="y ~ m", **GROUPS)
    assert any("does nothing without" in message for message in messages)
