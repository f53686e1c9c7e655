"""Curves of the outcome's mean as the cause moves, with the mediators following it and not."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from semmed.effects.integration.contrast import MEANS_FROM_RATIOS, Contrast, contrast
from semmed.effects.integration.tracer import Case, Counterfactuals
from semmed.effects.integration.worlds import Setting, Value
from semmed.effects.probes import At
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.inference.methods import delta
from semmed.present.figures import COLOURS, GivenAxes, add_legend, line_style, literal
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import quantity
from semmed.present.text.numbers import percent

_STEPS = 25


def _mean(
    analysis: Analysis, case: Case, point: Point, setting: Setting, scale: str = "difference"
) -> Contrast:
    tracer = analysis.tracer
    assert isinstance(tracer, Counterfactuals)
    return contrast([(1.0, tracer.mean(case, point, setting))], scale)


def _band(analysis: Analysis, case: Case, point: Point, values: Sequence[Value], level: float) -> np.ndarray:
    """The outcome's mean, lower and upper limit at these values of the predictor: shape (3, values).

    With a family, the delta method works on its unbounded scale, and the limits are turned back into means.
    """
    family = analysis.model.family(case.y)
    scale = family.unbounded_scale if family else "difference"
    means = (_mean(analysis, case, point, Setting(value), scale) for value in values)
    tests = [delta(mean, analysis.uncertainty, 0) for mean in means]
    band = np.array([(test.estimate, *test.limits(level)) for test in tests], float).T
    return MEANS_FROM_RATIOS[scale](band) if family else band


def _panel(ax: Axes, analysis: Analysis, case: Case, point: Point, level: float) -> None:
    """Draw the outcome's mean along the predictor: with the mediators following it, and held as at x0."""
    tracer = analysis.tracer
    assert isinstance(tracer, Counterfactuals)
    probes = analysis.probes
    has_range = probes.has_range(case.x)
    if has_range:
        values = np.union1d(np.linspace(*probes.span(case.x), _STEPS), [case.x0]).tolist()
        places = values
    else:
        values = probes.by_rule(case.x, "sd")
        places = list(range(len(values)))
        ax.set_xticks(places, [literal(probes.shown(case.x, value)) for value in values])
        ax.margins(x=0.2)

    means, lower, upper = _band(analysis, case, point, values, level)
    has_mediators = bool(tracer.worlds(case.pair).mediators)
    label = "The mediators follow" if has_mediators else "Estimate"
    ax.plot(places, means, linewidth=1.8, marker=None if has_range else "o", label=label, **line_style(0))
    label = f"{percent(level)} limits (delta method)"
    if has_range:
        ax.fill_between(places, lower, upper, alpha=0.18, linewidth=0, color=COLOURS[0], label=label)
    else:
        ax.vlines(places, lower, upper, linewidth=1.2, color=COLOURS[0], label=label)
    if has_mediators:
        settings = (Setting(case.x0, case.pair, value) for value in values)
        held = [analysis.value(_mean(analysis, case, point, setting)) for setting in settings]
        label = literal(f"They stay as at {analysis.described({case.x: case.x0})}")
        ax.plot(places, held, linewidth=1.8, marker=None if has_range else "s", label=label, **line_style(1))
    ax.set_xlabel(literal(case.x))
    category = {} if case.category is None else {case.y: tracer.cells(case)["category"]}
    entitle(ax, analysis, f"{case.x} -> {case.y}", {**category, **point})


def _axis_label(analysis: Analysis, outcomes: Sequence[str]) -> str:
    if len(outcomes) > 1:
        return "Mean or probability"
    family = analysis.model.family(outcomes[0])
    if family and family.has_thresholds:  # each panel names its category
        return "Probability"
    label = quantity(analysis, outcomes[0])
    return label[0].upper() + label[1:]


def cases(analysis: Analysis, x: Sequence[str], y: Sequence[str], at: At) -> list[tuple[Case, Point]]:
    """A panel for each cause and outcome, each category and each probe point."""
    tracer = analysis.tracer
    analysis.estimator.require("plot_of_curves")
    assert isinstance(tracer, Counterfactuals)
    totals = tracer.total(x, y)
    tracer.check(totals, at)
    return [
        (case, point)
        for pair in dict.fromkeys((q.arrows[0][0], q.outcome) for q in totals)
        for case in {case.category: case for case in tracer.cases(pair)}.values()
        for point in analysis.probes.points(tracer.moderators(pair), at)
    ]


def draw(cases: Mapping[Analysis, Sequence[tuple[Case, Point]]], level: float, given: GivenAxes) -> Axes:
    outcomes = list(dict.fromkeys(case.y for panels in cases.values() for case, _ in panels))
    grid = Grid(cases, given, share=len(outcomes) == 1)
    for ax, view, (case, point) in grid.cells:
        _panel(ax, view, case, point, level)
    grid.align()
    return add_legend(grid.axes, literal(_axis_label(next(iter(cases)), outcomes)), given is None)
