"""With unequal clusters, the likelihood can grow without end as a variance between them falls below zero."""

import numpy as np

from semmed.errors import EstimationError, warn
from semmed.estimate.twolevel.clusters import Moments
from semmed.estimate.twolevel.likelihood import TwoLevelLikelihood
from semmed.estimate.twolevel.search import heading, maximum
from semmed.estimate.twolevel.tables import with_zero_variance
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import Parameter


def fit_within_bounds(
    tables: list[ParameterTable], likelihood: TwoLevelLikelihood, saturated: Moments
) -> tuple[ParameterTable, TwoLevelLikelihood, np.ndarray]:
    """Level 2's table, the likelihood, and the parameters at its maximum.

    If the first two starts reach no maximum because a variance between clusters runs below zero, it is
    fixed at zero and the search begins again. The table and the likelihood are then the new ones.
    """
    data = likelihood.data(saturated, likelihood.clusters.whole)
    starts = likelihood.starts(saturated)
    theta = maximum(likelihood, starts[:2], data)
    if theta is not None:
        return tables[1], likelihood, theta

    variance = _runaway(likelihood, starts[0], data)
    if variance:
        warn(
            f"The search found no maximum while the (residual) variance of {variance.lhs[0]} between "
            "clusters could be negative, so that was fixed on the boundary, at 0, with its covariances."
        )
        tables = [tables[0], with_zero_variance(tables[1], variance)]
        return fit_within_bounds(tables, TwoLevelLikelihood(tables, likelihood.clusters), saturated)

    theta = maximum(likelihood, starts[2:], data)
    if theta is None:
        raise EstimationError(
            "The two-level model did not converge. Often a variable hardly differs between clusters: "
            "simplify level 2, or fix small residual variances there, as in y ~~ 0*y."
        )
    return tables[1], likelihood, theta


def _runaway(likelihood: TwoLevelLikelihood, start: np.ndarray, data: np.ndarray) -> Parameter | None:
    """Of the variables that vary within clusters too, the one whose variance between them falls furthest."""
    level = likelihood.levels[1]
    clusters = likelihood.clusters
    within = {clusters.names[place] for place in clusters.places[0]}
    theta = heading(likelihood, start, data)
    falls = {
        p: theta[number] / abs(start[number])
        for p, number in zip(level.free_entries, level.number, strict=True)
        if p.op == "~~" and p.lhs == p.rhs and p.lhs[0] in within and not p.label and theta[number] < 0
    }
    return min(falls, key=lambda p: falls[p], default=None)
