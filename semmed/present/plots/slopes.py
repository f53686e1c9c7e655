"""Simple slopes over the data."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from semmed import support
from semmed.effects.probes import At
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.model import paths
from semmed.model.families import further_values
from semmed.present.figures import MARKERS, GivenAxes, line_style, literal
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import filled_in

_MOST_DOTS = 3000

Lines = tuple[paths.Arrow, Point, list[Point]]  # a panel's arrow and point, and the point of each line


def _dots(ax: Axes, analysis: Analysis, source: str, target: str) -> None:
    """Draw the cases, if both ends of the arrow are observed. Of very many, a random part is drawn."""
    sample = analysis.sample
    if not all(map(analysis.probes.is_observed, (*analysis.slopes.indicators(source), target))):
        return
    category = sample.categories.get(source)
    x = category.places(sample.columns) if category else sample.columns[source]
    y = sample.columns[target]
    y = y if analysis.model.family(target) else sample.in_own_units(target, y)
    points = np.column_stack([sample.in_own_units(source, x), y])
    places, counts = np.unique(points[~np.isnan(points).any(axis=1)], axis=0, return_counts=True)
    if len(places) > _MOST_DOTS:
        chosen = np.random.default_rng(0).choice(len(places), _MOST_DOTS, replace=False)
        places = places[chosen]
        counts = counts[chosen]
        ax.annotate(
            f"{_MOST_DOTS:,} of the points",
            (1, 0),
            xycoords="axes fraction",
            ha="right",
            va="bottom",
            fontsize=8,
        )
    # Cases with the same values share a dot, whose area counts them.
    ax.scatter(
        places[:, 0],
        places[:, 1],
        s=counts * min(10, 170 / counts.max()),
        color="0.55",
        alpha=0.45,
        linewidths=0,
    )


def _height(analysis: Analysis, target: str, point: Point) -> float:
    """The prediction; with a family, the mean that it gives, such as a probability or an expected score."""
    eta = analysis.value(analysis.probes.expected(target, point))
    family = analysis.model.family(target)
    if not family:
        return eta
    scores = analysis.sample.scores.get(target, ())
    further = further_values(target, family, scores, lambda key: analysis.value(analysis.slopes.column(key)))
    return float(family.expected(eta, further))


def _axis_label(analysis: Analysis, target: str) -> str:
    if target in analysis.description.latent_responses:
        return f"{target}, latent response"
    family = analysis.model.family(target)
    return filled_in(family.words.axis, analysis, target) if family else target


def cases(analysis: Analysis, arrows: Sequence[paths.Arrow], at: At) -> list[Lines]:
    """A line for each value of the first moderator, and a panel for each of the others'."""
    if analysis.description.is_level:
        raise support.error("plot_of_slopes", beside="scopes")
    probes = analysis.probes
    panels = []
    for arrow in arrows:
        moderators = [name for name in paths.moderators(analysis.model, [arrow]) if name != arrow[0]]
        lines = probes.points(moderators[:1], at)
        panels += [(arrow, rest, lines) for rest in probes.points(moderators[1:], at)]
    return panels


def draw(cases: Mapping[Analysis, Sequence[Lines]], given: GivenAxes) -> Axes:
    """A panel for each of the `cases`, with the target's prediction along the arrow's source."""
    arrows = {arrow for panels in cases.values() for arrow, _, _ in panels}
    grid = Grid(cases, given, share=len(arrows) == 1)
    for ax, analysis, ((source, target), rest, lines) in grid.cells:
        probes = analysis.probes
        _dots(ax, analysis, source, target)
        if probes.has_range(source):
            # The span of a variable that is not observed counts from its mean.
            shift = 0 if probes.is_observed(source) else analysis.value(probes.mean(source))
            low, high = probes.span(source)
            values = places = (shift + np.linspace(low, high, 25)).tolist()
        else:
            values = probes.by_rule(source, "sd")
            places = list(range(len(values))) if source in analysis.sample.categories else values
            ax.set_xticks(places, [literal(probes.shown(source, value)) for value in values])
            ax.margins(x=0.15)
        for number, point in enumerate(lines):
            heights = [_height(analysis, target, {**rest, **point, source: value}) for value in values]
            marker = None if probes.has_range(source) else MARKERS[number % len(MARKERS)]
            ax.plot(
                places,
                heights,
                linewidth=1.8,
                marker=marker,
                label=literal(analysis.described(point)),
                **line_style(number),
            )
        ax.set(xlabel=literal(source), ylabel=literal(_axis_label(analysis, target)))
        entitle(ax, analysis, f"{source} -> {target}", rest)
        if lines[0]:
            ax.legend(fontsize=8.5, framealpha=0.9, edgecolor="none")
    grid.align()
    return grid.axes[0]
