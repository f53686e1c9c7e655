"""Probability curves: the outcome's mean as the cause moves, with the mediators following it and not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from semmed.effects.integration.contrast import contrast
from semmed.effects.integration.tracer import Case, Counterfactuals, Setting
from semmed.effects.slopes import Point
from semmed.errors import ModelError
from semmed.inference.analysis import Analysis
from semmed.inference.methods import delta
from semmed.present.figures import COLOURS, add_legend, line_style, literal
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import quantity
from semmed.present.text.numbers import percent

_STEPS = 25


def _panel(ax: Axes, analysis: Analysis, case: Case, point: Point, level: float) -> None:
    tracer, probes, family = analysis.tracer, analysis.probes, analysis.model.family(case.y)
    assert isinstance(tracer, Counterfactuals)
    if has_range := probes.has_range(case.x):
        values = places = np.union1d(np.linspace(*probes.span(case.x), _STEPS), [case.x0]).tolist()
    else:
        values = probes.by_rule(case.x, "sd")
        ax.set_xticks(places := list(range(len(values))), [literal(probes.shown(case.x, v)) for v in values])
        ax.margins(x=0.2)

    def mean(setting: Setting, scale: str = "difference") -> Any:
        return contrast([(1.0, tracer.mean(case, point, setting))], scale)

    # On these scales the limits cannot leave the range of a probability or a count.
    scale = "difference" if not family else "ratio" if family.kind == "count" else "odds_ratio"
    found = [delta(mean((value, (), None), scale), analysis.uncertainty, 0) for value in values]
    band = np.array([(own.estimate, *own.limits(level)) for own in found], float).T
    band = band if not family else np.exp(band) if scale == "ratio" else 1 / (1 + np.exp(-band))
    has_mediators, marker = bool(tracer.worlds((case.x, case.y)).mediators), None if has_range else "o"
    name = "The mediators follow" if has_mediators else "Estimate"
    ax.plot(places, band[0], linewidth=1.8, marker=marker, label=name, **line_style(0))
    look: dict[str, Any] = {"color": COLOURS[0], "label": f"{percent(level)} limits (delta method)"}
    if has_range:
        ax.fill_between(places, *band[1:], alpha=0.18, linewidth=0, **look)
    else:
        ax.vlines(places, *band[1:], linewidth=1.2, **look)
    if has_mediators:
        held = [analysis.value(mean((case.x0, (case.x, case.y), value))) for value in values]
        name = literal(f"They stay as at {analysis.described({case.x: case.x0})}")
        ax.plot(places, held, linewidth=1.8, marker=marker and "s", label=name, **line_style(1))
    ax.set_xlabel(literal(case.x))
    category = {} if case.category is None else {case.y: tracer.cells(case)["category"]}
    entitle(ax, analysis, f"{case.x} -> {case.y}", {**category, **point})


def cases(analysis: Analysis, x: Sequence[str], y: Sequence[str], at: Any) -> list[tuple[Case, Point]]:
    tracer = analysis.tracer
    if not isinstance(tracer, Counterfactuals):
        raise ModelError("Curves are for a fit with a `family`; this one has straight lines. Plot 'slopes'.")
    totals = tracer.total(x, y)
    tracer.check(totals, at)
    return [
        (case, point)
        for pair in dict.fromkeys((q.arrows[0][0], q.outcome) for q in totals)
        for case in {case.category: case for case in tracer.cases(pair)}.values()
        for point in analysis.probes.points(tracer.moderators(pair), at)
    ]


def draw(cases: Mapping[Analysis, Sequence[tuple[Case, Point]]], level: float, given: Any) -> Axes:
    outcomes = list(dict.fromkeys(case.y for own in cases.values() for case, _ in own))
    grid = Grid(cases, given, share=len(outcomes) == 1)
    for ax, view, (case, point) in grid.cells:
        _panel(ax, view, case, point, level)
    grid.align()
    label = quantity(next(iter(cases)), outcomes[0]) if len(outcomes) == 1 else "mean or probability"
    label = "probability" if "each category" in label else label
    return add_legend(grid.axes, literal(label[0].upper() + label[1:]), given is None)
