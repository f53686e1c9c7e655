"""The resampled effect beside the normal and product densities, with each method's limits beneath."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point
from semmed.errors import ModelError
from semmed.inference.analysis import Analysis
from semmed.inference.methods import METHODS, sampling
from semmed.inference.sampling import FromDraws, FromProduct
from semmed.present.figures import add_legend, line_style, literal
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import axis_label
from semmed.present.text.numbers import percent

_ROW = 0.11


def _panel(ax: Axes, analysis: Analysis, effect: Effect, level: float) -> None:
    absent = {
        "product": len(effect.factors or ()) < 2 or not analysis.estimator.supports("product"),
        # Where the bootstrap is not the default, it can take minutes.
        "bootstrap": analysis.uncertainty.default_method == "montecarlo",
    }
    found = {
        name: sampling(effect, analysis.uncertainty, name)
        for name, m in METHODS.items()
        if not absent.get(m.approach)
    }
    drawn, normal, product = found[analysis.uncertainty.default_method], found["delta2"], found.get("product")
    assert isinstance(drawn, FromDraws)
    low, high = np.nanquantile(drawn.draws, [0.001, 0.999])
    x = np.linspace(
        min(low, normal.estimate - 3.5 * normal.se), max(high, normal.estimate + 3.5 * normal.se), 240
    )
    counts, edges = np.histogram(drawn.draws, 50, (x[0], x[-1]))
    heights = counts / np.diff(edges) / np.isfinite(drawn.draws).sum()
    densities = {
        "Normal": np.exp(-(((x - normal.estimate) / normal.se) ** 2) / 2) / normal.se / np.sqrt(2 * np.pi)
    }
    if isinstance(product, FromProduct):
        densities["Product"] = product.distribution.pdf(x)
    peak = max(heights.max(), densities["Normal"].max())
    ax.stairs(
        heights / peak,
        edges,
        fill=True,
        color="0.8",
        label="Monte Carlo draws" if absent["bootstrap"] else "Resamples",
    )
    for number, (name, density) in enumerate(densities.items()):
        ax.plot(x, density / peak, linewidth=1.5, label=name, **line_style(1 - number))
    rows = -_ROW * np.arange(1, len(found) + 1)
    lower, upper = np.array([one.limits(level) for one in found.values()], float).T
    ax.hlines(rows, lower, upper, color="black", linewidth=1.4, label=f"{percent(level)} interval")
    ax.plot(np.full(len(rows), normal.estimate), rows, "o", color="black", markersize=3.5)
    if x[0] < 0 < x[-1]:
        ax.axvline(0, color="0.35", linewidth=0.8)
    ax.set_yticks(rows, list(found), fontsize=8.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(rows[-1] - _ROW, 1.15))


def draw(cases: Mapping[Analysis, Sequence[tuple[Estimand, Point]]], level: float, given: Any) -> Axes:
    for estimand, point in (case for own in cases.values() for case in own):
        if not estimand.at(point).support:
            raise ModelError(
                f"{estimand.name} is fixed in the model, so it has no distribution. Pick another effect."
            )
    grid = Grid(cases, given, height=4.8, share=False)
    for ax, analysis, (estimand, point) in grid.cells:
        _panel(ax, analysis, estimand.at(point), level)
        label = axis_label(analysis, estimand, "Effect")
        ax.set_xlabel(literal(label.replace("(", "(log ", 1) if estimand.null else label))
        entitle(ax, analysis, estimand.title, point)
    grid.align()
    return add_legend(grid.axes, "", given is None)
