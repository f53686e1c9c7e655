"""The tables of effects, and their tests."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import comb

import pandas as pd

from semmed.effects.estimand import Estimand
from semmed.effects.integration.worlds import NotIdentified
from semmed.inference.analysis import Analysis
from semmed.inference.methods import METHODS
from semmed.inference.rows import EffectRow, labelled_table, table_of
from semmed.present.summary.summary import Summary, with_source
from semmed.present.text.blocks import Heading, Paragraph, Table

_MOST_CONTRASTS = 45
_HEADINGS = {None: "Effects", "y": "Effects, in SDs of the outcome", "xy": "Effects, standardized"}
_SCALE_IS_NOTED = ("direct", "indirect", "total_indirect", "total")


def opening(summary: Summary) -> None:
    if not summary.listed.pairs:
        return
    summary.blocks.append(Heading(_HEADINGS[summary.request.standardize]))
    if summary.tracer.names_scale:
        summary.data["scale"] = summary.tracer.scale
        summary.blocks.append(Paragraph(summary.scale_in_words))


def direct(summary: Summary) -> None:
    _add_arrows(summary, "direct", "Direct effect", summary.analysis, summary.listed.direct)


def simple_slopes(summary: Summary) -> None:
    """The simple slopes of the moderated arrows that are not listed as direct effects."""
    listed = summary.listed
    slopes = [slope for slope in listed.moderated_arrows if slope.arrows[0] not in listed.pairs]
    title = "Simple slopes"
    if summary.tracer.names_scale:
        title += ", on the scale of their coefficients"
    _add_arrows(summary, "simple_slopes", title, summary.analysis.on_link, slopes)


def indirect(summary: Summary) -> None:
    title = "Conditional indirect effect" if summary.listed.moderated_paths else "Indirect effect"
    add_with_intervals(summary, "indirect", title, summary.listed.indirect)


def index(summary: Summary) -> None:
    if summary.listed.moderated_paths:
        indices = summary.tracer.indices(summary.listed.indirect)
        add_with_intervals(summary, "index", "Index of moderated mediation", indices)


def total_indirect(summary: Summary) -> None:
    sums = summary.listed.totals(summary.listed.pairs_with_mediators(at_least=2), direct=False)
    add_with_intervals(summary, "total_indirect", "Total indirect effect", sums)


def contrasts(summary: Summary) -> None:
    alike = Counter((path.cause, path.outcome, path.category) for path in summary.listed.indirect)
    count = sum(comb(size, 2) for size in alike.values())
    if count > _MOST_CONTRASTS:
        summary.remark(f"The {count} contrasts of paths are not listed. See `contrasts`.")
    elif count:
        with suppress(NotIdentified):  # a remark names the path
            add_with_intervals(summary, "contrasts", "Contrast of paths", summary.tracer.contrasts())


def total(summary: Summary) -> None:
    totals = summary.listed.totals(summary.listed.pairs_with_mediators(at_least=1), direct=True)
    if any(estimand.intervention for estimand in totals):
        summary.remark("In the total effect, a mediator that also moderates follows the predictor.")
    add_with_intervals(summary, "total", "Total effect", totals)


def tests(summary: Summary) -> None:
    if summary.tests:
        summary.blocks += [Heading("Normal-theory tests of the same effects"), *summary.tests]


def defined_beside_effects(summary: Summary) -> None:
    """The `:=` parameters of a fit without groups or levels."""
    if not summary.description.block:
        _add_defined(summary, needs_heading=not summary.listed.pairs)


def defined_across_blocks(summary: Summary) -> None:
    """The `:=` parameters of a fit in groups or levels, which may use the labels of them all."""
    if summary.of_blocks:
        _add_defined(summary, needs_heading=True)


def _add_defined(summary: Summary, needs_heading: bool) -> None:
    if not summary.model.definitions:
        return
    if needs_heading:
        summary.blocks.append(Heading("Definitions"))
    method = summary.method_for_sums
    summary.defined = summary.analysis.defined_rows(method, summary.level)
    frame = summary.data["defined"] = labelled_table(summary.defined).reset_index(names="label")
    table = summary.table(f"Defined parameters{summary.unstandardized} ({METHODS[method].title})", frame)
    summary.blocks.append(with_source(table, summary.intervals_note(next(iter(summary.defined.values())))))


def _add_arrows(
    summary: Summary, key: str, title: str, analysis: Analysis, estimands: Sequence[Estimand]
) -> None:
    """Add a table of single arrows under `key`, with normal-theory tests and intervals."""
    if not estimands:
        return
    estimands = summary.tracer.standardized(estimands, summary.request.standardize)
    cases = analysis.cases(estimands, summary.request.at, "delta1", summary.level)
    rows = summary.rows[key] = analysis.rows(cases, "delta1", summary.level)
    frame = summary.data[key] = table_of(rows)
    are_plain_slopes = not any(estimand.standardized or estimand.move for estimand in estimands)
    statistic = summary.description.slope_statistic if are_plain_slopes else "z"
    summary.blocks.append(_shown(summary, key, title, frame, rows, statistic=statistic))


def add_with_intervals(summary: Summary, key: str, title: str, estimands: Sequence[Estimand]) -> None:
    """Add a table of these effects under `key`, with tests and confidence intervals.

    If tests and intervals come from different methods, the data still hold both in one row. In print, the
    intervals stand here, and the tests wait in `summary.tests` for a section of their own.
    """
    if not estimands:
        return
    analysis = summary.analysis
    estimands = summary.tracer.standardized(estimands, summary.request.standardize)
    cases = analysis.cases(estimands, summary.request.at, summary.test_method, summary.level)
    method = summary.method
    if method != summary.method_for_sums and any(path.at(point).factors is None for path, point in cases):
        method = summary.method_for_sums
        summary.remark(f"{title}: no single product, so the intervals are Monte Carlo ones.")
    tested = analysis.rows(cases, summary.test_method, summary.level)
    if method == summary.test_method:
        summary.rows[key] = tested
        summary.data[key] = table_of(tested)
        summary.blocks.append(_shown(summary, key, title, summary.data[key], tested))
        return

    intervals = analysis.rows(cases, method, summary.level)
    summary.rows[key] = [test.with_interval_of(row) for test, row in zip(tested, intervals, strict=True)]
    test_frame = table_of(tested).drop(columns=["lower", "upper"])
    interval_frame = table_of(intervals).drop(columns=["statistic", "p"])
    if not METHODS[method].has_draws:
        interval_frame = interval_frame.drop(columns="se")
    further = interval_frame.filter(["se", "lower", "upper"]).rename(columns={"se": "interval_se"})
    summary.data[key] = test_frame.join(further)
    se_header = "Boot SE" if METHODS[method].approach == "bootstrap" else "MC SE"
    summary.blocks.append(_by(method, _shown(summary, key, title, interval_frame, intervals, se=se_header)))
    summary.tests.append(_by(summary.test_method, _shown(summary, key, title, test_frame, tested)))


def _by(method: str, table: Table) -> Table:
    return replace(table, title=f"{table.title} ({METHODS[method].title})")


def _shown(
    summary: Summary, key: str, title: str, frame: pd.DataFrame, rows: Sequence[EffectRow], **headers: str
) -> Table:
    if rows[0].estimand.kind in ("total", "total_indirect"):  # the title says so
        frame = frame.assign(path=[f"{row.estimand.cause} -> {row.estimand.outcome}" for row in rows])
    table = summary.effect_table(title, frame, rows[0], **headers)
    return with_source(table, summary.scale_in_words) if key in _SCALE_IS_NOTED else table
