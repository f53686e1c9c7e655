"""Each cluster's own effect, in rising order, beside the average."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from semmed import limits
from semmed.effects.effect import Effect
from semmed.effects.path_tracer import PathTracer
from semmed.errors import ModelError
from semmed.estimate.clustering import Clustering
from semmed.estimate.linalg import square_root
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.present.figures import COLOURS, add_legend, literal, panels, set_title
from semmed.present.text.numbers import percent
from semmed.workers import Stream, generator

_DRAWS = 4000


def cluster_effects(analysis: Analysis, clustering: Clustering, effect: Effect, level: float) -> np.ndarray:
    """Clusters by mean, lower and upper limit, given the cluster's data. The estimates count as known."""
    (means, covariances), values = clustering.predicted(), analysis.estimates.values
    rng = generator(analysis.uncertainty.seed, Stream.MONTE_CARLO)
    half = rng.standard_normal((means.shape[1], _DRAWS // 2))
    # With exactly these first two moments, the mean of a product of two slopes is exact.
    white = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    noise, found = np.hstack([white, -white]), []
    for mean, root in zip(means, square_root(covariances), strict=True):
        own = dict(zip(clustering.columns, mean[:, None] + root @ noise, strict=True))
        draws = effect({column: values[column] + own.get(column, 0.0) for column in effect.support})
        found.append([draws.mean(), *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])])
    return np.array(found)


def draw(whole: Analysis, kind: str, named: Sequence[list[str]], at: Any, level: float, ax: Any) -> Axes:
    """`named` holds the causes, outcomes and mediators that were asked for."""
    whole.estimator.require("plot_of_clusters")
    clustering = whole.description.clustering
    assert clustering
    view = Blocks(whole).views[0]  # only the slopes within clusters are random
    slopes = {c for c, p in zip(clustering.columns, clustering.random, strict=True) if p.is_slope}
    cases = []
    if view.tracer.pairs(*named[:2]):
        own = {q.name: q for q in PathTracer(view.slopes).of_kind(kind, *named)}
        cases = [
            (q, own[q.name].at(point), point)
            for q, point in view.cases(view.tracer.of_kind(kind, *named), at)
        ]
    if not (cases := [case for case in cases if slopes.intersection(case[1].support)]):
        raise ModelError(
            "This effect has no random slope, so it is the same in all clusters. Name its slopes in "
            "`random`, which needs a cause that varies within clusters."
        )
    limits.PANELS.check(len(cases))
    axes = panels(len(cases), ax)
    for panel, (estimand, effect, point) in zip(axes, cases, strict=True):
        found = cluster_effects(view, clustering, effect, level)
        mean, lower, upper = found[np.argsort(found[:, 0])].T
        ranks, average = np.arange(1, len(mean) + 1), view.infer(estimand.at(point), None, level)
        label = f"Average, with its {percent(level)} interval"
        panel.axhspan(average["lower"], average["upper"], color=COLOURS[1], alpha=0.15, linewidth=0)
        panel.axhline(average["estimate"], color=COLOURS[1], linestyle="--", label=label)
        panel.axhline(0, color="0.3", linewidth=0.8)
        panel.vlines(ranks, lower, upper, color=COLOURS[0], alpha=0.45, linewidth=0.9)
        label = f"Predicted for a cluster, with its {percent(level)} interval"
        panel.plot(ranks, mean, "o", color=COLOURS[0], markersize=3, label=label)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.set_xlabel(literal(f"Clusters of {view.sample.design_columns.cluster}, by rank"))
        set_title(panel, estimand.name, view.described(point))
    return add_legend(axes, f"{kind.replace('_', ' ').capitalize()} effect", ax is None)
