"""Changes to the data that must leave the effects, the warnings and the sentences as they were.

Each change is made to each design of examples/every_design.py. A new change is one function below.
"""

import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pytest
from calls import NAMES, Call, calls, study
from support import said

from semmed.errors import by_kind
from semmed.present.report.apa import results_paragraphs
from semmed.present.summary.assembly import summary_of
from semmed.present.summary.request import Request

CALLS = calls(study(600))
CHANGES = {}
EXACTLY = 1e-3  # in standard errors; iterative fits stop a little apart


@dataclass
class Changed:
    call: Call
    tolerance: float = EXACTLY  # of the effects, in standard errors, and as a share of those
    expects: str = "^$"  # the warnings that the change itself earns
    unit: float = 1.0  # of the cause, in the old one
    ends: dict = field(default_factory=dict)  # the move of the cause that is the old one
    words: tuple = ()  # new values that stand where numbers stood


def change(function):
    """It gives the Changed call, or None where the design has nothing of the kind to change."""
    CHANGES[function.__name__] = function
    return function


@change
def lose_a_few_rows(call):
    return Changed(call.on(call.data.sample(frac=0.99, random_state=0).sort_index()), 0.4)


def _with_gaps(call):
    """A few values missing in each role, but for those that the design sets."""
    data, rng = call.data.copy(), np.random.default_rng(0)
    set_by_design = {"treated", "visit", "arm"} if call.has_levels else set()
    for column in (name for role in "xmyw" for name in call.columns(role)[:1] if name not in set_by_design):
        data[column] = data[column].mask(data.index.isin(rng.choice(len(data), 4)))
    return data


@change
def impute_a_few_values(call):
    if call.is_paired or call.options.keys() & {"cluster", "estimator"}:
        return None  # semmed's imputer refuses these, and they take ready-made imputations
    imputing = call.on(_with_gaps(call)).given(
        missing="impute", imputations=call.options.get("imputations", 8)
    )
    return Changed(imputing, 0.5)


@change
def bring_ready_made_imputations(call):
    if "missing" in call.options:
        return None
    gaps = _with_gaps(call)
    donors = (call.data.sample(frac=1, random_state=k).set_axis(gaps.index) for k in range(8))
    imputations = [gaps.fillna(donor) for donor in donors]
    return Changed(call.on(imputations), 0.5)


def _by_origin(call):
    """WLSMV's weights, and so a little of its estimates, depend on where the thresholds are taken."""
    return 0.02 if "thresholds" in call.options.get("group_equal", ()) else EXACTLY


def _moved_cause(call, times, plus):
    if call.is_paired:
        return None
    cause = call.data[call.cause]
    ends = {}
    if "family" in call.options and times != 1:
        ends = {"x0": times * cause.mean(), "x1": times * (cause.mean() + 1)}
    changed = call.on(call.data.assign(**{call.cause: times * cause + plus}))
    return Changed(changed, _by_origin(call), "it was centred", unit=1 if ends else 1 / times, ends=ends)


@change
def add_2000_to_the_cause(call):
    return _moved_cause(call, 1, 2000)


@change
def rescale_the_cause(call):
    return _moved_cause(call, 1000, 0)


@change
def add_2000_to_the_moderator(call):
    columns = call.columns("w")
    return Changed(call.on(call.data.assign(**call.data[columns] + 2000))) if columns else None


def _recoded(call, codes):
    """Every two-valued column of the model, and the groups."""
    used = [name for role in "xmyw" for name in call.columns(role)] + [call.options.get("group")]
    columns = [name for name in used if name and set(call.data[name].dropna()) == {0, 1}]
    if not columns:
        return None
    data = call.data.assign(**{name: call.data[name].map(dict(enumerate(codes))) for name in columns})
    return Changed(
        call.on(data), expects="was coded 0 for", words=tuple(filter(str.isalpha, map(str, codes)))
    )


@change
def code_two_values_as_1_and_2(call):
    return _recoded(call, [1, 2])


@change
def code_two_values_as_words(call):
    return _recoded(call, ["absent", "present"])


@change
def spell_the_ids_otherwise(call):
    columns = [call.options[role] for role in ("cluster", "strata") if role in call.options]
    spelled = {name: "No. " + (1000 - call.data[name]).astype(str) for name in columns}
    return Changed(call.on(call.data.assign(**spelled))) if columns else None


@change
def reorder_the_rows(call):
    """The first row stays, since it says which group sets the units."""
    order = np.r_[0, 1 + np.random.default_rng(0).permutation(len(call.data) - 1)]
    return Changed(call.on(call.data.iloc[order]), 0.3 if "imputations" in call.options else EXACTLY)


@change
def reorder_the_groups(call):
    return Changed(call.on(call.data.iloc[::-1])) if "group" in call.options else None


def _with_level(call, role):
    """The moderator or the group goes with the level of a variable, and with none of its slopes."""
    by = call.options.get("group") or call.options.get("w")
    columns = call.columns(role)
    if by not in call.data or not columns or any(map(call.is_discrete, columns)):
        return None
    return Changed(
        call.on(call.data.assign(**call.data[columns].add(2 * call.data[by], axis=0))), _by_origin(call)
    )


@change
def let_the_moderator_go_with_the_outcomes_level(call):
    return _with_level(call, "y")


@change
def let_the_moderator_go_with_the_mediators_level(call):
    return _with_level(call, "m")


@change
def let_the_group_go_with_the_causes_level(call):
    return _with_level(call, "x") if "group" in call.options else None


def results(call, ends):
    """The effects, the kinds of warning, and the findings in words."""

    def analysed():
        fit = call.fit()
        tables = [
            getattr(fit, name)(call.cause, method="delta1", **ends)
            for name in ("indirect", "direct", "total")
        ]
        tables = [
            table.sort_values("group", kind="stable") if "group" in table else table for table in tables
        ]
        summary = summary_of(fit._analysis, fit._origin, Request(method="delta1", **ends))
        return pd.concat(tables), results_paragraphs(summary)[1:]

    (effects, paragraphs), warnings = said(analysed)
    return effects, [message for message, _ in by_kind([warnings])], paragraphs


@cache
def before(name):
    return results(CALLS[name], {})


def without_numbers(text, words):
    """Also without the levels that a cause in words has beside its name."""
    for word in words:
        text = text.replace(word, "#")
    text = re.sub(r"(?<![a-z])[−-]?[\d.#]*[\d#](e[−-]\d+)?", "#", text)
    return re.sub(r" \(# vs\. #\)|\[#\]", "", text).replace("&lt; #", "= #")


CASES = [(name, kind) for name in NAMES for kind in CHANGES if CHANGES[kind](CALLS[name])]


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_a_harmless_change_changes_nothing(name, kind):
    changed = CHANGES[kind](CALLS[name])
    old_effects, old_warnings, old_words = before(name)
    effects, warnings, words = results(changed.call, changed.ends)

    assert len(effects) == len(old_effects)
    estimates, errors = (effects[column].to_numpy() / changed.unit for column in ("estimate", "se"))
    old_errors = old_effects["se"].to_numpy()
    assert np.abs((estimates - old_effects["estimate"].to_numpy()) / old_errors).max() < changed.tolerance
    assert np.abs(errors / old_errors - 1).max() < max(changed.tolerance / 4, EXACTLY)

    def masked(texts):
        if changed.tolerance > 0.1:  # a few rows can turn the verdict on a weak direct effect
            texts = [
                re.sub(r"was (positive|negative|not significant)(?=,[^\[]*<i>p)", "", own) for own in texts
            ]
        return sorted(without_numbers(text, changed.words) for text in texts)

    assert masked(own for own in warnings if not re.search(changed.expects, own)) == masked(old_warnings)
    assert masked(words) == masked(old_words)


def test_every_change_meets_some_design():
    assert {kind for _, kind in CASES} == set(CHANGES)
