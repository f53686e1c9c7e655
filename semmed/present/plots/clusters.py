"""Each cluster's own effect, in rising order, beside the average."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from semmed import limits
from semmed.effects.effect import Effect
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import At
from semmed.errors import ModelError
from semmed.estimate.clustering import Clustering
from semmed.estimate.linalg import square_root
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.inference.rows import EffectRow
from semmed.present.figures import COLOURS, GivenAxes, add_legend, literal, panels, set_title
from semmed.present.text.numbers import percent
from semmed.workers import Stream, generator

_DRAWS = 4000


def _exact_normals(seed: int, size: int) -> np.ndarray:
    """Draws, shape (size, draws), whose means are exactly 0 and whose covariance is exactly the identity.

    The mean of a product of two slopes is then exact.
    """
    half = generator(seed, Stream.MONTE_CARLO).standard_normal((size, _DRAWS // 2))
    whitened = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([whitened, -whitened])


def cluster_effects(analysis: Analysis, clustering: Clustering, effect: Effect, level: float) -> np.ndarray:
    """Each cluster's mean, lower and upper limit of the effect given its data, shape (clusters, 3).

    They come from normal draws of the cluster's random effects, added to the estimates, which count as known.
    """
    means, covariances = clustering.predicted()
    values = analysis.estimates.values
    normals = _exact_normals(analysis.uncertainty.seed, means.shape[1])
    of_clusters = []
    for mean, root in zip(means, square_root(covariances), strict=True):
        deviations = dict(zip(clustering.columns, mean[:, None] + root @ normals, strict=True))
        draws = effect({column: values[column] + deviations.get(column, 0.0) for column in effect.support})
        of_clusters.append([draws.mean(), *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])])
    return np.array(of_clusters)


def _panel(ax: Axes, of_clusters: np.ndarray, average: EffectRow) -> None:
    mean, lower, upper = of_clusters[np.argsort(of_clusters[:, 0])].T
    ranks = np.arange(1, len(mean) + 1)
    with_interval = f"with its {percent(average.level)} interval"
    ax.axhspan(average.lower, average.upper, color=COLOURS[1], alpha=0.15, linewidth=0)
    ax.axhline(average.estimate, color=COLOURS[1], linestyle="--", label=f"Average, {with_interval}")
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.vlines(ranks, lower, upper, color=COLOURS[0], alpha=0.45, linewidth=0.9)
    label = f"Predicted for a cluster, {with_interval}"
    ax.plot(ranks, mean, "o", color=COLOURS[0], markersize=3, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw(
    whole: Analysis,
    kind: str,
    x: Sequence[str],
    y: Sequence[str],
    through: Sequence[str],
    at: At,
    level: float,
    given: GivenAxes,
) -> Axes:
    """A panel for each effect of this `kind` that has a random slope, at each probe point.

    `whole` is the analysis of both levels, and `given` the user's Axes, if any.
    """
    whole.estimator.require("plot_of_clusters")
    clustering = whole.description.clustering
    assert clustering
    view = Blocks(whole).views[0]  # only the slopes within clusters are random
    random = {column for column, p in zip(clustering.columns, clustering.random, strict=True) if p.is_slope}
    cases = []
    if view.tracer.pairs(x, y):
        # A cluster's own effect is the plain product, without the covariance that the average adds.
        plain = {effect.name: effect for effect in PathTracer(view.slopes).of_kind(kind, x, y, through)}
        for averaged, point in view.cases(view.tracer.of_kind(kind, x, y, through), at):
            effect = plain[averaged.name].at(point)
            if random.intersection(effect.support):
                cases.append((averaged, point, effect))
    if not cases:
        raise ModelError(
            "This effect has no random slope, so it is the same in all clusters. Name its slopes in "
            "`random`, which needs a predictor that varies within clusters."
        )
    limits.PANELS.check(len(cases))
    axes = panels(len(cases), given)
    for ax, (averaged, point, effect) in zip(axes, cases, strict=True):
        _panel(ax, cluster_effects(view, clustering, effect, level), view.row(averaged, point, None, level))
        ax.set_xlabel(literal(f"Clusters of {view.sample.design_columns.cluster}, by rank"))
        set_title(ax, averaged.name, view.described(point))
    return add_legend(axes, f"{kind.replace('_', ' ').capitalize()} effect", given is None)
