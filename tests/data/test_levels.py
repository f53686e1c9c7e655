"""The option `levels`. The outside value is the fit of the same data, coded as numbers by hand."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from sheets import ROLES, N, effect, saved, study
from support import close, refused, said, warns

import semmed
from semmed.cli.main import main

WORDS = ["Disagree", "Neutral, or so", "Agree"]
CODED = study().assign(m=lambda d: np.digitize(d["m"], [4.3, 5.7]) + 1, y=lambda d: 1 * (d["y"] > 20))
WORDED = CODED.assign(m=np.array(WORDS)[CODED["m"] - 1], y=np.array(["nein", "Ja"])[CODED["y"]])
LEVELS = {"m": WORDS, "y": ["nein", "Ja"]}
FAMILY = {"family": {"m": "ordered_logit", "y": "logit"}}


@pytest.mark.parametrize("options", [FAMILY, {"ordered": True}])
@pytest.mark.parametrize("kind", [object, "category", pd.CategoricalDtype(ordered=True)])
def test_words_in_their_order(options, kind):
    estimates, messages = effect(WORDED.astype({"m": kind, "y": kind}), levels=LEVELS, **options)
    expected, usual = effect(CODED, **options)
    close(estimates, expected, 1e-6)
    assert messages == usual


def test_every_message_about_order_names_it():
    assert all("`levels`" in message for message in effect(WORDED, **FAMILY)[1][:2])
    assert "`levels`" in effect(WORDED.assign(m=study()["m"]))[1][0]
    for options in ({}, {"reference": {"y": "nein"}}):
        with refused("`levels`"):
            effect(WORDED, **options)


@pytest.mark.parametrize("options", [{}, {"family": {"y": "logit"}}])
@pytest.mark.parametrize(
    ("values", "listed"),
    [([0, 1], [1, 0]), ([1, 2], ["2", "1"]), ([False, True], [True, False]), (["a", "b"], ["b", "a"])],
)
def test_the_last_of_two_is_the_event(options, values, listed):
    data = study().assign(y=np.array(values)[CODED["y"]])
    estimates, messages = effect(data, levels={"y": listed}, **options)
    close(estimates, effect(data.assign(y=1 - CODED["y"]), **options)[0], 1e-6)
    assert not [message for message in messages if "coded" in message]


def test_labels_stand_for_their_codes(tmp_path):
    data = CODED.assign(m=np.array([2, 3, 1])[CODED["m"] - 1], y=2 - CODED["y"])
    labels = {"m": dict(zip([2, 3, 1], WORDS, strict=True)), "y": {1: "Ja", 2: "nein"}}
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"), variable_value_labels=labels)
    close(effect(tmp_path / "a.sav", levels=LEVELS, **FAMILY)[0], effect(CODED, **FAMILY)[0], 1e-6)


def test_a_category_that_nobody_chose_keeps_its_score():
    with warns("category 'Unsure' of 'm' is empty"):
        fit = semmed.mediate(
            WORDED, **ROLES, levels=LEVELS | {"m": [WORDS[0], "Unsure", *WORDS[1:]]}, **FAMILY
        )
    expected = semmed.mediate(CODED.assign(m=CODED["m"].map({1: 1, 2: 3, 3: 4})), **ROLES, **FAMILY)
    close(fit.coefficients()["estimate"], expected.coefficients()["estimate"], 1e-6)


def test_it_orders_groups_and_predictors():
    data = study().assign(g=WORDED["m"], h=np.resize([1, 2, 3], N))
    fit = semmed.mediate(data, **ROLES, group="g", levels={"g": ["Absent", *WORDS]})
    assert fit.indirect(method="delta1")["group"].tolist() == WORDS
    close(fit.indirect(method="delta1")["estimate"], [effect(data[data["g"] == g])[0][0, 0] for g in WORDS])
    levels = {"g": WORDS, "h": [3, 1, 2]}
    slopes = semmed.fit("y ~ g", data, levels=levels, coding={"g": "sequential"}).coefficients()
    means = data.groupby("g")["y"].mean()[WORDS]
    close(slopes.loc[slopes.index.str.startswith("y ~ g["), "estimate"], np.diff(means))
    assert {"y ~ h[1]", "y ~ h[2]"} <= set(semmed.fit("y ~ h", data, levels=levels).coefficients().index)


def test_the_summary_states_the_order():
    text = " ".join(
        str(semmed.mediate(WORDED, **ROLES, levels=LEVELS, ordered=True, boot=0).summary()).split()
    )
    assert "The categories of m are, from low to high, Disagree, Neutral, or so and Agree." in text
    assert "In y, Ja counts as 1 and nein as 0." in text


def test_a_reversed_moderator_says_which_step_its_index_is():
    data = study().assign(b=np.resize([0, 1], N))
    with warns("its index are for the step from 1 to 0"):
        semmed.fit("m ~ x; b ~ x; y ~ m + b + m:b + x", data, levels={"b": [1, 0]})


def test_labels_that_are_digits():
    data = CODED.copy()
    data.attrs["value_labels"] = {"m": {1: "0", 2: "1", 3: "2+"}}
    close(effect(data, levels={"m": ["0", "1", "2+"]}, **FAMILY)[0], effect(CODED, **FAMILY)[0])
    data.attrs["value_labels"] = {"m": {1: "3", 2: "2", 3: "1"}}
    with refused("could mean the codes of 'm' or their labels"):
        effect(data, levels={"m": ["1", "2", "3"]}, **FAMILY)
    assert "category '4' of 'm' is empty" in effect(CODED, levels={"m": [1, 2, 3, 4]}, **FAMILY)[1][0]
    with refused("gives a linear equation no scores"):
        effect(CODED, levels={"m": [1, 2, 3]})


@pytest.mark.parametrize("values", [pd.to_datetime(["2020-01-01", "2021-01-01", None]), ["b", "a", None]])
def test_a_columns_own_values_can_be_listed(values):
    data = study().assign(g=np.resize(values, N))
    fit = semmed.mediate(data, **ROLES, group="g", levels={"g": reversed(data["g"].unique())})
    close(fit.indirect(method="delta1")["estimate"][0], effect(data[1::3])[0][0, 0])
    assert "iterator" not in fit._origin.call


def test_with_imputations():
    def filled(data):
        return [data.fillna({"m": fill}) for fill in data["m"][1:4]]

    is_missing = np.arange(N) % 6 == 0
    words = WORDED.assign(m=WORDED["m"].mask(is_missing))
    codes = CODED.assign(m=CODED["m"].mask(is_missing))
    options = {"missing": "impute", "imputations": 3, **FAMILY}
    close(effect(words, levels=LEVELS, **options)[0], effect(codes, **options)[0], 1e-6)
    close(effect(filled(words), levels=LEVELS, **FAMILY)[0], effect(filled(codes), **FAMILY)[0], 1e-6)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"m": WORDS[:2]}, r"'m' holds 'Agree' \(first in row \d+\), which `levels` does not list"),
        ({"m": [*WORDS[:2], "agree"]}, "It lists 'agree', which the column lacks"),
        ({"m": [*WORDS, "Agree "]}, "twice"),
        ({"m": WORDS, "M": WORDS[::-1]}, "names 'M' twice"),
        ({"mm": WORDS}, "no column. Did you mean 'm'"),
        ({"m": set(WORDS)}, "in their order"),
        ({"m": "Agree"}, "two or more"),
        (WORDS, "dict by column"),
    ],
)
def test_mistakes_are_named(levels, message):
    with refused(message):
        effect(WORDED, levels=levels, **FAMILY)


def test_amounts_have_no_levels():
    data = study().assign(count=np.resize([1, 2, 3], N))
    for options in ({"y": "count", "family": {"count": "poisson"}}, {"weights": "count"}):
        with refused("`levels` names 'count'"):
            effect(data, levels={"count": [3, 2, 1]}, **options)


def test_the_flags(tmp_path, capsys):
    data = WORDED.assign(x=WORDED["x"].mask(WORDED.index < 3, 8))
    line = (
        "--x x --m m --y y --family m=ordered_logit --family y=logit --method delta1 --format json --footer 5"
    )
    more = ["--levels", "m=Disagree,`Neutral, or so`,Agree", "--levels=y=nein,Ja", "--na-values-of", "x=8,9"]
    with pytest.raises(SystemExit):
        said(main, ["mediate", str(saved(data, "csv", tmp_path)), *line.split(), *more])
    (row,) = json.loads(capsys.readouterr().out)["indirect"]
    close(row["estimate"], effect(CODED[3:-5].query("x != 8 and x != 9"), **FAMILY)[0][0, 0], 1e-6)
