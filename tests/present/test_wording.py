"""What an author would otherwise have to mend by hand."""

import pytest
from support import DEMOCRACY, simulated

import semmed
from semmed.present.report.apa import results_paragraphs
from semmed.present.summary.assembly import summary_of
from semmed.present.summary.request import Request


def results(fit):
    return " ".join(results_paragraphs(summary_of(fit._analysis, fit._origin, Request(method="delta1"))))


@pytest.mark.parametrize(
    ("coding", "first", "second"),
    [
        ("sequential", "high vs. control", "low vs. high"),
        ("helmert", "the later levels vs. control", "low vs. high"),
        ("effect", "high vs. the mean of all", "low vs. the mean of all"),
    ],
)
def test_a_contrast_is_told_in_words(coding, first, second):
    text = results(semmed.mediate(simulated(), x="group", m="m", y="y", coding={"group": coding}))
    assert text.index(f"of group ({first}) on y") < text.index(f"of group ({second}) on y")
    assert "group[" not in text


def test_a_negative_fit_index_has_a_minus_sign():
    assert "TLI = −." in results(semmed.fit("m ~ 0*x; y ~ m + x", simulated()))


@pytest.mark.parametrize(("syntax", "is_said"), [(DEMOCRACY, True), ("y1 ~ x1 + x2; y5 ~ y1", False)])
def test_a_diagram_says_that_it_leaves_residual_covariances_out(syntax, is_said):
    assert ("Residual covariances are not drawn" in semmed.diagram(syntax, format="tikz")) == is_said
    assert "not drawn" not in semmed.diagram(syntax, format="tikz", covariances=True)
