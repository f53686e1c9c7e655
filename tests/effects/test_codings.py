"""Codings of groups and the second-order index, against differences of plain conditional effects."""

import numpy as np
import pytest
from support import close, ols, refused, simulated

import semmed

DATA = simulated().assign(
    g=lambda d: np.array(list("abcd"))[np.argsort(np.argsort(d.w + d.c)) % 97 % 4],
    two=lambda d: 3.0 * (d.c > d.c.median()) + 1,
)
CONTRASTS = {
    "indicator": [[-1, 1, 0, 0], [-1, 0, 1, 0], [-1, 0, 0, 1]],
    "sequential": [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1]],
    "helmert": [[-1, 1 / 3, 1 / 3, 1 / 3], [0, -1, 1 / 2, 1 / 2], [0, 0, -1, 1]],
    "effect": (np.eye(4) - 1 / 4)[1:],
}


def process(model, data=DATA, **options):
    return semmed.process(data, model=model, **{"x": "x", "m": "m", "y": "y", "boot": 60, **options})


def estimates(table):
    return table["estimate"].to_numpy()


@pytest.mark.parametrize(("coding", "weights"), CONTRASTS.items())
def test_a_coded_cause_compares_the_means_that_its_name_says(coding, weights):
    fit, means = process(4, x="g", coding={"g": coding}), DATA.groupby("g")[["m", "y"]].mean()
    close(estimates(fit.indirect()), weights @ means["m"].to_numpy() * ols("y ~ g + m", DATA).params["m"])
    close(estimates(fit.total()), weights @ means["y"].to_numpy())
    close(fit.omnibus()["statistic"][0], ols("m ~ g", DATA).fvalue)


@pytest.mark.parametrize(("coding", "weights"), CONTRASTS.items())
def test_totals_follow_the_coding_where_the_mediator_moderates(coding, weights):
    means = DATA.groupby("g")["y"].mean().to_numpy()
    close(estimates(process(74, x="g", coding={"g": coding}).total()), weights @ means)


@pytest.mark.parametrize("model", [7, 58])
@pytest.mark.parametrize(("coding", "weights"), CONTRASTS.items())
def test_a_coded_moderator_keeps_its_effects_and_its_index_is_their_contrast(model, coding, weights):
    plain, fit = process(model, w="g").indirect(), process(model, w="g", coding={"g": coding})
    close(fit.indirect()[["estimate", "lower", "upper"]], plain[["estimate", "lower", "upper"]])
    close(estimates(fit.moderation_index()), weights @ estimates(plain))


def test_columns_are_named_by_what_they_compare():
    names = {
        "sequential": ["g[b - a]", "g[c - b]", "g[d - c]"],
        "helmert": ["g[later - a]", "g[later - b]", "g[d - c]"],
        "effect": ["g[b - mean]", "g[c - mean]", "g[d - mean]"],
    }
    for coding, expected in names.items():
        assert process(7, w="g", coding={"g": coding}).moderation_index()["moderator"].tolist() == expected


def test_the_reference_goes_first_and_makes_numbers_groups():
    data = DATA.assign(g=DATA["g"].map({"a": 1, "b": 2, "c": 3, "d": 4}))
    table, means = process(4, data, x="g", reference={"G": 3}).direct("g", "m"), data.groupby("g")["m"].mean()
    assert table["path"].tolist() == ["g[1] -> m", "g[2] -> m", "g[4] -> m"]
    close(estimates(table), means[[1, 2, 4]] - means[3])


def test_gaps_in_a_recoded_cause_stay_gaps():
    data = DATA.assign(g=DATA["g"].mask(DATA.index % 9 == 0))
    plain, coded = (
        estimates(process(4, data, x="g", missing="fiml.x", coding={"g": coding}).direct(method="delta1"))
        for coding in ("indicator", "sequential")
    )
    close(np.cumsum(coded), plain, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coding": "helmert"}, "is a dict"),
        ({"coding": {"g": "poly"}}, "Choose from"),
        ({"coding": {"y": "effect"}}, "no predictor, moderator or covariate"),
        ({"reference": {"g": "e"}}, "no level 'e'"),
    ],
)
def test_mistaken_codings_are_refused(options, message):
    with refused(message):
        process(4, x="g", **options)


@pytest.mark.parametrize("model", [11, 18, 21, 60, 68, 72, 75])
def test_the_second_order_index_is_the_mixed_derivative(model):
    # Effects are at most quadratic in each moderator, so central differences are exact.
    fit = process(model, w="w", z="z")
    corners = estimates(fit.indirect(at={"w": [3, 5], "z": [0, 1]}, method="delta1"))
    table = fit.moderation_index(order=2, at={"w": 4, "z": 0.5})
    close(estimates(table), [corners @ [1, -1, -1, 1] / 2])
    assert table[["moderator", "second_moderator"]].to_numpy().tolist() == [["w", "z"]]


@pytest.mark.parametrize("model", [21, 72])
@pytest.mark.parametrize("coding", ["indicator", "helmert"])
def test_between_groups_it_is_a_difference_of_differences(model, coding):
    fit = process(model, w="g", z="two", coding={"g": coding})
    cells = estimates(fit.indirect(method="delta1")).reshape(4, 2)
    found = fit.moderation_index(order=2, method="delta1")
    close(estimates(found), CONTRASTS[coding] @ (cells[:, 1] - cells[:, 0]) / 3)


def test_moderators_that_only_add_have_no_second_order_index():
    fit = process(9, w="w", z="z")
    with refused("no index of moderated moderated"):
        fit.moderation_index(order=2)
    with refused("`order` is 1"):
        fit.moderation_index(order=3)
