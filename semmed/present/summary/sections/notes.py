"""The notes at the end: which method gave what, and all that the other sections remarked."""

from semmed.inference.methods import METHODS
from semmed.present.summary.summary import Summary
from semmed.present.text import families, prose
from semmed.present.text.blocks import Heading, Items


def notes(summary: Summary) -> None:
    analysis = summary.analysis
    texts = [_on_indirect_effects(summary)] if analysis.has_indirect_paths() else []
    texts.append("Coefficients and direct effects have normal-theory tests and intervals.")
    texts += families.notes(analysis, summary.listed.indirect)
    texts.append(analysis.estimator.note())
    summary.blocks += [Heading("Notes"), Items(texts + summary.remarks)]


def _on_indirect_effects(summary: Summary) -> str:
    intervals = prose.intervals_in_words(summary.analysis, summary.indirect_method, summary.level)
    tests = "Their tests, and the regions," if summary.curves else "Their tests"
    test_method = METHODS[summary.test_method].title
    words = f"Indirect and total effects have {intervals}. {tests} are by the {test_method}."
    if METHODS[summary.method].approach != "normal":
        words += " Where test and interval disagree, trust the interval."
    return words
