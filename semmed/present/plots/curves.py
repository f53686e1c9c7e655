"""An effect along a moderator or a residual correlation, and power along the sample size."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from semmed.arguments import proportion
from semmed.effects.causal import Sensitivity
from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point
from semmed.errors import OptionError
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.methods import METHODS
from semmed.present.figures import COLOURS, MARKERS, add_legend, line_style, literal, panels, set_title
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import axis_label
from semmed.present.text.numbers import bounded, percent
from semmed.present.text.region_words import boundary_digits

_STRIP = 0.11  # of the panel's height, for the moderator's distribution


def _band(ax: Axes, x: Any, curve: Any, name: str, null: float = 0.0) -> None:
    estimate, lower, upper = curve
    ax.plot(x, estimate, color="black", linewidth=1.6, label="Estimate")
    ax.fill_between(x, lower, upper, color=COLOURS[0], alpha=0.18, linewidth=0)
    for limit, label in ((lower, name), (upper, None)):
        ax.plot(x, limit, color=COLOURS[0], linewidth=1.1, linestyle="--", label=label)
    ax.axhline(null, color="0.35", linewidth=0.8)
    ax.margins(x=0)


def _mark(ax: Axes, x: float, text: str, name: str) -> None:
    ax.axvline(x, color="black", linewidth=1, linestyle=":", label=name)
    side = -1 if x > np.average(ax.get_xlim(), weights=(1, 4)) else 1
    place: dict[str, Any] = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "ha": "left" if side > 0 else "right",
    }
    ax.annotate(text, (x, 1), xytext=(3 * side, -3), va="top", rotation=90, fontsize=8.5, **place)


def _mark_boundaries(ax: Axes, analysis: Analysis, curve: EffectCurve) -> None:
    """Boundaries too close for a label each share one."""
    (low, high), values = curve.band.span, curve.band.boundaries
    values = values[(values > low) & (values < high)]
    is_far = np.diff(values) > 0.04 * (high - low)
    digits = boundary_digits(analysis, curve, 3 if is_far.all() else 4)
    for group in np.split(values, np.flatnonzero(is_far) + 1):
        texts = [analysis.probes.number(curve.moderator, value, digits) for value in group]
        text = ", ".join(texts) if len(texts) < 5 else f"{len(texts)} from {texts[0]} to {texts[-1]}"
        for value in group:
            outermost = group[-1] if group[-1] <= low + 0.8 * (high - low) else group[0]
            _mark(ax, value, text * bool(value == outermost), "Johnson-Neyman boundary")


def _distribution_beneath(ax: Axes, analysis: Analysis, name: str) -> None:
    low, high = analysis.probes.span(name)
    edges = np.linspace(low, high, 31)
    if analysis.probes.is_observed(name):
        values = analysis.sample.observed(name)
        if len(levels := np.unique(values)) <= 30:
            edges = np.r_[low, (levels[1:] + levels[:-1]) / 2, high]
        heights = np.histogram(values, edges)[0].astype(float)
    else:
        heights = np.array(
            [analysis.probes.share(name, a, b) for a, b in zip(edges, edges[1:], strict=False)]
        )
    label = "Distribution of the moderator"
    look: dict[str, Any] = {
        "align": "edge",
        "color": "0.6",
        "edgecolor": "white",
        "linewidth": 0.5,
        "label": label,
    }
    ax.bar(
        edges[:-1],
        _STRIP * heights / heights.max(),
        np.diff(edges),
        transform=ax.get_xaxis_transform(),
        **look,
    )


def bands(cases: Mapping[Analysis, Sequence[EffectCurve]], given: Any) -> Axes:
    grid, curves = Grid(cases, given), [curve for own in cases.values() for curve in own]
    limits = np.hstack([curve.band.outline[1] for curve in curves])
    null = float(curves[0].band.is_ratio)
    bottom, top = min(np.nanmin(limits), null), max(np.nanmax(limits), null)
    for ax, analysis, curve in grid.cells:
        band, (low, high) = curve.band, curve.band.span
        kind = (
            f"{percent(band.level)} {'simultaneous ' * band.simultaneous}band ({METHODS[band.method].title})"
        )
        _band(ax, *band.outline, kind, null)
        ax.set(xlim=(low, high), xlabel=literal(curve.moderator))
        for start, end, _ in band.regions():
            if start < high and end > low:
                ax.axvspan(
                    max(start, low), min(end, high), color="0.93", linewidth=0, zorder=0, label="Significant"
                )
        _mark_boundaries(ax, analysis, curve)
        _distribution_beneath(ax, analysis, curve.moderator)
        ax.set_ylim(bottom - 0.19 * (top - bottom), top + 0.06 * (top - bottom))
        entitle(ax, analysis, curve.estimand.title, curve.point)
    grid.align()
    is_path = curves[0].estimand.kind == "indirect"
    label = "Conditional indirect effect" if is_path else "Conditional effect"
    label = axis_label(analysis, curves[0].estimand, label).replace(" (", "\n(", 1)
    return add_legend(grid.axes, "\n".join(map(literal, label.split("\n"))), given is None)


def sensitivity(
    cases: Mapping[Analysis, Sequence[tuple[Estimand, Point]]], method: str, level: float, given: Any
) -> Axes:
    models = {
        view: Sensitivity(view.tracer, [path for path, _ in own], view.estimator.tied())
        for view, own in cases.items()
    }
    grid, rho = Grid(cases, given), np.linspace(-0.9, 0.9, 37)
    for ax, analysis, (path, point) in grid.cells:
        confounded = models[analysis]
        rows = pd.DataFrame([analysis.infer(confounded.effect(path, point, r), method, level) for r in rho])
        _band(
            ax,
            rho,
            rows[["estimate", "lower", "upper"]].to_numpy().T,
            f"{percent(level)} band ({METHODS[method].title})",
        )
        ax.plot(0, analysis.value(path.at(point)), "o", color="black", label="Without confounding")
        zero = confounded.vanishing_point(point)
        _mark(ax, zero, f"ρ = {bounded(zero, 2)}", "The effect vanishes")
        ax.set_xlabel("Residual correlation ρ")
        entitle(ax, analysis, path.name, point)
    grid.align()
    return add_legend(grid.axes, "Indirect effect", given is None)


def power_curves(table: pd.DataFrame, target: float | None, given: Any) -> Axes:
    if not isinstance(table, pd.DataFrame) or not {"n", "test", "power", "se"} <= set(table):
        raise OptionError("`plot_power` takes the table that `power` returns, with n, test, power and se.")
    (ax,) = panels(1, given)
    if target is not None:
        ax.axhline(proportion("target", target), color="0.6", linewidth=0.8)
    if in_clusters := "cluster_size" in table:
        table = table.assign(test=table["test"] + ", clusters of " + table["cluster_size"].astype(str))
    for number, (test, rows) in enumerate(table.sort_values("n", kind="stable").groupby("test", sort=False)):
        look = {
            "marker": MARKERS[number % len(MARKERS)],
            "markersize": 4.5,
            "label": literal(test),
            **line_style(number),
        }
        ax.errorbar(rows["n"], rows["power"], 1.96 * rows["se"], capsize=2, elinewidth=0.8, **look)
    ax.set(xlabel="Number of clusters" if in_clusters else "Sample size", ylim=(0, 1.02))
    set_title(ax, table.attrs.get("effect", ""), "Bars: 95% limits of the Monte Carlo error")
    return add_legend([ax], "Power", given is None)
