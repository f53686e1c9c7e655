"""What fitted each kind of model, what it warns of, and why it says that resamples fail."""

from contextlib import suppress

import pytest
from seeded import CASES
from support import said
from wording import check_prose

import semmed


def losing_a_resample(refit):
    def losing(weights):
        found = refit(weights)
        return found._replace(columns=found.columns[:, 1:])

    return losing


def asked(case):
    fit = CASES[case](boot=60)
    estimator = fit._analysis.estimator
    estimator.refit = losing_a_resample(estimator.refit)
    for question, method in ((fit.indirect, "percentile"), (fit.differences, "delta1")):
        with suppress(semmed.SemmedError):
            question(method=method)
    return [f"Engine: {fit.engine}. Prefers the bootstrap: {estimator.prefers_bootstrap}.", estimator.note()]


@pytest.mark.parametrize("case", CASES)
def test_the_notes_and_warnings(case):
    notes, messages = said(asked, case)
    check_prose(f"notes of {case}", [*notes, *dict.fromkeys(messages)])
