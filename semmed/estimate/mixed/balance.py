"""Terms with a balanced factor, such as time or arm × time, which have a slope within clusters alone.

Their cluster means still differ a little: rows were lost, or the other factor is a mediator. Between
clusters these differences carry the slope within them, and the other slopes are adjusted for that.
"""

from math import prod

import numpy as np
from scipy import stats

from semmed.errors import quoted, warn
from semmed.estimate.mixed.layout import BETWEEN, WITHIN, Layout, Predictor
from semmed.estimate.mixed.solution import MixedSolution


def _balanced_places(layout: Layout, p: Predictor) -> list[int]:
    """The places of a term's balanced factors. None count if the equation has no between part."""
    if p.scope != WITHIN or not set(layout.centred).isdisjoint(p.stated.lhs + p.stated.rhs):
        return []
    return [place for place, name in enumerate(p.stated.rhs) if name in layout.balanced]


def _leftover(layout: Layout, p: Predictor) -> np.ndarray | None:
    """The term's cluster means, less what they would be with its balanced factors at their mean.

    There is a value for each row. None stands for a term that needs no adjustment.
    """
    places = _balanced_places(layout, p)
    others = [name for place, name in enumerate(p.stated.rhs) if place not in places]
    # A balanced cause moves a mediator within clusters alone, so their product confounds nothing between.
    if not places or (layout.x in p.stated.rhs and not set(others).isdisjoint(layout.mediators)):
        return None
    columns = [layout.sample.columns[name] for name in p.parameter.rhs]
    balanced = np.asarray(prod(columns[place] for place in places))
    rest = prod(column for place, column in enumerate(columns) if place not in places)
    return layout.clusters.means(rest * (balanced - balanced.mean()))


def adjustment(layout: Layout, solution: MixedSolution) -> np.ndarray:
    """The matrix that takes the fitted fixed effects to the adjusted ones.

    A column that was left out adds its slope, times its regression on the others, to theirs. That regression
    has the weights that generalized least squares gives the clusters.
    """
    fixed = solution.fixed
    matrix = np.eye(len(fixed))
    sizes = layout.clusters.sizes[layout.clusters.unit]
    targets = [equation.target for equation in layout.equations]
    for place, p in enumerate(fixed):
        leftover = _leftover(layout, p)
        if leftover is None:
            continue
        between = [i for i, q in enumerate(fixed) if q.scope == BETWEEN and q.stated.lhs == p.stated.lhs]
        intercept_variance = solution.random_covariance.diagonal()[solution.random.index(between[0])]
        residual_variance = solution.residual_covariance.diagonal()[targets.index(p.stated.lhs[0])]
        weights = (sizes * intercept_variance + residual_variance) ** -0.5
        basis, triangle = np.linalg.qr(np.column_stack([fixed[i].values * weights for i in between]))
        matrix[between, place] -= np.linalg.solve(triangle, basis.T @ (leftover * weights))
    return matrix


def warn_of_informative_dropout(layout: Layout, solution: MixedSolution) -> None:
    """Warn if the size of a cluster correlates with its mean residual in some equation.

    Slopes of deviations allow for dropout by a cluster's level, but not by its earlier residuals.
    """
    sizes = layout.clusters.sizes
    balanced = [name for name in layout.balanced if name not in layout.centred]
    if not (layout.split and balanced and np.ptp(sizes)):
        return
    slopes = adjustment(layout, solution) @ solution.coefficients(solution.profile)[0]
    for equation in layout.equations:
        if equation.of_clusters or equation.is_centred:
            continue
        residual = equation.response.copy()
        for p, slope in zip(solution.fixed, slopes, strict=True):
            if p.stated.lhs == (equation.target,):
                leftover = _leftover(layout, p)
                residual -= slope * (p.values if leftover is None else p.values + leftover)
        test = stats.pearsonr(sizes, np.bincount(layout.clusters.unit, residual) / sizes)
        if test.pvalue < 1e-3 and abs(test.statistic) > 0.1:
            warn(
                f"How many rows a cluster has goes with its level of '{equation.target}' (r = "
                f"{test.statistic:.2f}). If rows were lost because of earlier values, the slopes of "
                f"{quoted(balanced)} within clusters are biased. Compare with split=False, which allows for "
                "such dropout."
            )
            return


def borrowed(layout: Layout, solution: MixedSolution) -> list[Predictor]:
    """The terms by which a balanced moderator changes effects between clusters, and its own terms."""
    candidates = [
        p
        for p in solution.fixed
        if _balanced_places(layout, p) and not (layout.x in p.stated.rhs and layout.x in layout.balanced)
    ]
    products = [p for p in candidates if len(_balanced_places(layout, p)) < len(p.stated.rhs)]
    moderators = {name for p in products for name in p.stated.rhs if name in layout.balanced}
    return [p for p in candidates if not moderators.isdisjoint(p.stated.rhs)]
