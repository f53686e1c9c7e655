"""An effect along a moderator or a residual correlation, and power along the sample size."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from semmed.arguments import proportion
from semmed.effects.causal import Sensitivity
from semmed.errors import OptionError
from semmed.inference.analysis import Analysis, Case, EffectCurve
from semmed.inference.band import midpoints
from semmed.inference.methods import METHODS
from semmed.present.figures import (
    COLOURS,
    MARKERS,
    GivenAxes,
    add_legend,
    line_style,
    literal,
    panels,
    set_title,
)
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import axis_label
from semmed.present.text.numbers import bounded, percent
from semmed.present.text.region_words import boundary_digits

_BARS = 30
_STRIP = 0.11  # of the panel's height, for the moderator's distribution


def _band(ax: Axes, x: np.ndarray, curve: np.ndarray, name: str, null: float = 0.0) -> None:
    """Draw an estimate with its band, which the legend calls `name`, and a line at the `null` value.

    `curve` has the estimate, the lower and the upper limit, with shape (3, len(x)).
    """
    estimate, lower, upper = curve
    ax.plot(x, estimate, color="black", linewidth=1.6, label="Estimate")
    ax.fill_between(x, lower, upper, color=COLOURS[0], alpha=0.18, linewidth=0)
    for limit, label in ((lower, name), (upper, None)):
        ax.plot(x, limit, color=COLOURS[0], linewidth=1.1, linestyle="--", label=label)
    ax.axhline(null, color="0.35", linewidth=0.8)
    ax.margins(x=0)


def _mark(ax: Axes, x: float, text: str, name: str) -> None:
    """A vertical line with its text on the right or, in the last fifth of the panel, on the left."""
    ax.axvline(x, color="black", linewidth=1, linestyle=":", label=name)
    is_near_edge = x > np.average(ax.get_xlim(), weights=(1, 4))
    ax.annotate(
        text,
        (x, 1),
        xycoords=("data", "axes fraction"),
        xytext=(-3 if is_near_edge else 3, -3),
        textcoords="offset points",
        ha="right" if is_near_edge else "left",
        va="top",
        rotation=90,
        fontsize=8.5,
    )


def _mark_boundaries(ax: Axes, analysis: Analysis, curve: EffectCurve) -> None:
    """Mark the Johnson-Neyman boundaries within the data. Those too close for a label each share one."""
    low, high = curve.band.span
    boundaries = curve.band.boundaries
    inside = boundaries[(boundaries > low) & (boundaries < high)]
    if not len(inside):
        return
    is_apart = np.diff(inside) > 0.04 * (high - low)
    digits = boundary_digits(analysis, curve, 3 if is_apart.all() else 4)
    for close in np.split(inside, np.flatnonzero(is_apart) + 1):
        texts = [analysis.probes.number(curve.moderator, value, digits) for value in close]
        text = ", ".join(texts) if len(texts) < 5 else f"{len(texts)} from {texts[0]} to {texts[-1]}"
        labelled = close[-1] if close[-1] <= low + 0.8 * (high - low) else close[0]  # on the text's side
        for value in close:
            _mark(ax, value, text if value == labelled else "", "Johnson-Neyman boundary")


def _histogram(analysis: Analysis, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The heights and edges of the moderator's bars. One with few values gets a bar for each."""
    low, high = analysis.probes.span(name)
    edges = np.linspace(low, high, _BARS + 1)
    if not analysis.probes.is_observed(name):
        return np.array([analysis.probes.share(name, *ends) for ends in pairwise(edges)]), edges
    values = analysis.sample.observed(name)
    distinct = np.unique(values)
    if len(distinct) <= _BARS:
        edges = np.r_[low, midpoints(distinct), high]
    return np.histogram(values, edges)[0].astype(float), edges


def _distribution_beneath(ax: Axes, analysis: Analysis, name: str) -> None:
    heights, edges = _histogram(analysis, name)
    ax.bar(
        edges[:-1],
        _STRIP * heights / heights.max(),
        np.diff(edges),
        transform=ax.get_xaxis_transform(),
        align="edge",
        color="0.6",
        edgecolor="white",
        linewidth=0.5,
        label="Distribution of the moderator",
    )


def _band_panel(ax: Axes, analysis: Analysis, curve: EffectCurve) -> None:
    """Draw one effect's band, its regions of significance, and the moderator's distribution."""
    band = curve.band
    low, high = band.span
    kind = "simultaneous band" if band.simultaneous else "band"
    name = f"{percent(band.level)} {kind} ({METHODS[band.method].title})"
    _band(ax, *band.outline, name, curve.estimand.null)
    ax.set(xlim=(low, high), xlabel=literal(curve.moderator))
    for start, end, _ in band.regions():
        if start < high and end > low:
            ax.axvspan(
                max(start, low), min(end, high), color="0.93", linewidth=0, zorder=0, label="Significant"
            )
    _mark_boundaries(ax, analysis, curve)
    _distribution_beneath(ax, analysis, curve.moderator)


def bands(curves: Mapping[Analysis, Sequence[EffectCurve]], given: GivenAxes) -> Axes:
    """A panel for each curve of each group or level, all with one vertical scale."""
    grid = Grid(curves, given)
    estimand = grid.cells[0][2].estimand
    shown = np.hstack([curve.band.outline[1] for _, _, curve in grid.cells])
    bottom = min(np.nanmin(shown), estimand.null)
    top = max(np.nanmax(shown), estimand.null)
    for ax, analysis, curve in grid.cells:
        _band_panel(ax, analysis, curve)
        ax.set_ylim(bottom - 0.19 * (top - bottom), top + 0.06 * (top - bottom))  # room for the strip
        entitle(ax, analysis, curve.estimand.title, curve.point)
    grid.align()
    name = "Conditional indirect effect" if estimand.kind == "indirect" else "Conditional effect"
    lines = axis_label(analysis, estimand, name).replace(" (", "\n(", 1).split("\n")
    return add_legend(grid.axes, "\n".join(map(literal, lines)), given is None)


def sensitivity(
    cases: Mapping[Analysis, Sequence[Case]], method: str, level: float, given: GivenAxes
) -> Axes:
    """A panel for each indirect effect, along the correlation of the residuals of mediator and outcome."""
    by_block = {
        view: Sensitivity(view.tracer, [path for path, _ in of_block], view.estimator.tied())
        for view, of_block in cases.items()
    }
    grid = Grid(cases, given)
    correlations = np.linspace(-0.9, 0.9, 37)
    for ax, analysis, (path, point) in grid.cells:
        confounded = by_block[analysis]
        rows = [
            analysis.plain_row(confounded.effect(path, point, rho), method, level) for rho in correlations
        ]
        curve = np.array([(row.estimate, row.lower, row.upper) for row in rows]).T
        _band(ax, correlations, curve, f"{percent(level)} band ({METHODS[method].title})")
        ax.plot(0, analysis.value(path.at(point)), "o", color="black", label="Without confounding")
        vanishing = confounded.vanishing_point(point)
        _mark(ax, vanishing, f"ρ = {bounded(vanishing, 2)}", "The effect vanishes")
        ax.set_xlabel("Residual correlation ρ")
        entitle(ax, analysis, path.name, point)
    grid.align()
    return add_legend(grid.axes, "Indirect effect", given is None)


def power_curves(table: pd.DataFrame, target: float | None, given: GivenAxes) -> Axes:
    """Power along the sample size, with a line for each test, and one at the `target` power."""
    if not isinstance(table, pd.DataFrame) or not {"n", "test", "power", "se"} <= set(table):
        raise OptionError("`plot_power` takes the table that `power` returns, with n, test, power and se.")
    (ax,) = panels(1, given)
    if target is not None:
        ax.axhline(proportion("target", target), color="0.6", linewidth=0.8)
    in_clusters = "cluster_size" in table
    if in_clusters:
        table = table.assign(test=table["test"] + ", clusters of " + table["cluster_size"].astype(str))
    for number, (test, rows) in enumerate(table.sort_values("n", kind="stable").groupby("test", sort=False)):
        ax.errorbar(
            rows["n"],
            rows["power"],
            1.96 * rows["se"],
            capsize=2,
            elinewidth=0.8,
            marker=MARKERS[number % len(MARKERS)],
            markersize=4.5,
            label=literal(test),
            **line_style(number),
        )
    ax.set(xlabel="Number of clusters" if in_clusters else "Sample size", ylim=(0, 1.02))
    set_title(ax, table.attrs.get("effect", ""), "Bars: 95% limits of the Monte Carlo error")
    return add_legend([ax], "Power", given is None)
