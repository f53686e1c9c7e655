"""The resampled effect beside the normal and product densities, with each method's limits beneath."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from semmed.effects.effect import Effect
from semmed.errors import ModelError
from semmed.inference.analysis import Analysis, Case
from semmed.inference.methods import METHODS, sampling
from semmed.inference.sampling import FromDraws, FromProduct, Sampling
from semmed.present.figures import GivenAxes, add_legend, line_style, literal
from semmed.present.plots.grid import Grid, entitle
from semmed.present.text.families import axis_label
from semmed.present.text.numbers import percent

_ROW = 0.11  # between the intervals of two methods, where the highest density is 1


def _by_method(analysis: Analysis, effect: Effect) -> dict[str, Sampling]:
    """The effect's sampling distribution under each method that suits it and this fit."""
    approaches = {"normal", "simulation"}
    if len(effect.factors or ()) > 1 and analysis.estimator.supports("product"):
        approaches.add("product")
    if analysis.description.default_interval == "percentile":  # where it is not, it can take minutes
        approaches.add("bootstrap")
    names = [name for name, method in METHODS.items() if method.approach in approaches]
    return {name: sampling(effect, analysis.uncertainty, name) for name in names}


def _densities(ax: Axes, by_method: Mapping[str, Sampling], default: str) -> tuple[float, float]:
    """Draw the histogram of the default method's draws under the densities. Returns the ends of the axis."""
    drawn = by_method[default]
    assert isinstance(drawn, FromDraws)
    normal = by_method["delta2"]
    low, high = np.nanquantile(drawn.draws, [0.001, 0.999])
    low = min(low, normal.estimate - 3.5 * normal.se)
    high = max(high, normal.estimate + 3.5 * normal.se)
    x = np.linspace(low, high, 240)
    counts, edges = np.histogram(drawn.draws, 50, (x[0], x[-1]))
    heights = counts / np.diff(edges) / np.isfinite(drawn.draws).sum()
    z = (x - normal.estimate) / normal.se
    densities = {"Normal": np.exp(-(z**2) / 2) / normal.se / np.sqrt(2 * np.pi)}
    product = by_method.get("product")
    if isinstance(product, FromProduct):
        densities["Product"] = product.distribution.pdf(x)
    peak = max(heights.max(), densities["Normal"].max())
    label = "Monte Carlo draws" if default == "montecarlo" else "Resamples"
    ax.stairs(heights / peak, edges, fill=True, color="0.8", label=label)
    for number, (name, density) in enumerate(densities.items()):
        ax.plot(x, density / peak, linewidth=1.5, label=name, **line_style(1 - number))
    return x[0], x[-1]


def _intervals(ax: Axes, by_method: Mapping[str, Sampling], level: float) -> None:
    """Draw each method's interval in a row of its own, beneath the densities."""
    heights = -_ROW * np.arange(1, len(by_method) + 1)
    lower, upper = np.array([distribution.limits(level) for distribution in by_method.values()], float).T
    ax.hlines(heights, lower, upper, color="black", linewidth=1.4, label=f"{percent(level)} interval")
    ax.plot(np.full(len(heights), by_method["delta2"].estimate), heights, "o", color="black", markersize=3.5)
    ax.set_yticks(heights, list(by_method), fontsize=8.5)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(heights[-1] - _ROW, 1.15))


def draw(cases: Mapping[Analysis, Sequence[Case]], level: float, given: GivenAxes) -> Axes:
    """A panel for each effect at each probe point. Ratios are shown as their logarithms."""
    for of_block in cases.values():
        for estimand, point in of_block:
            if not estimand.at(point).support:
                raise ModelError(
                    f"{estimand.name} is fixed in the model, so it has no distribution. Pick another effect."
                )
    grid = Grid(cases, given, height=4.8, share=False)
    for ax, analysis, (estimand, point) in grid.cells:
        by_method = _by_method(analysis, estimand.at(point))
        low, high = _densities(ax, by_method, analysis.description.default_interval)
        _intervals(ax, by_method, level)
        if low < 0 < high:
            ax.axvline(0, color="0.35", linewidth=0.8)
        label = axis_label(analysis, estimand, "Effect")
        ax.set_xlabel(literal(label.replace("(", "(log ", 1) if estimand.null else label))
        entitle(ax, analysis, estimand.title, point)
    grid.align()
    return add_legend(grid.axes, "", given is None)
