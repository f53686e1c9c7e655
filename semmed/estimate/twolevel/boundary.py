"""With unequal clusters, the likelihood can grow without end as a variance between them falls below zero."""

import numpy as np

from semmed.errors import EstimationError, warn
from semmed.estimate.twolevel.clusters import Moments
from semmed.estimate.twolevel.likelihood import Likelihood
from semmed.estimate.twolevel.search import heading, maximum
from semmed.estimate.twolevel.tables import with_zero_variance
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import Parameter


def fitted(
    tables: list[ParameterTable], likelihood: Likelihood, saturated: Moments
) -> tuple[ParameterTable, Likelihood, np.ndarray]:
    """Level 2's parameters and the likelihood, with any such variance fixed at zero, and the maximum."""
    data, starts = likelihood.data(saturated, likelihood.clusters.whole), likelihood.starts(saturated)
    theta = maximum(likelihood, starts[:2], data)
    if theta is None and (variance := _runaway(likelihood, starts[0], data)):
        warn(
            f"The search found no maximum while the (residual) variance of {variance.lhs[0]} between "
            "clusters could be negative, so that was fixed on the boundary, at 0, with its covariances."
        )
        tables = [tables[0], with_zero_variance(tables[1], variance)]
        return fitted(tables, Likelihood(tables, likelihood.clusters), saturated)
    if theta is None and (theta := maximum(likelihood, starts[2:], data)) is None:
        raise EstimationError(
            "The two-level model did not converge. Often a variable hardly differs between clusters: "
            "simplify level 2, or fix small residual variances there, as in y ~~ 0*y."
        )
    return tables[1], likelihood, theta


def _runaway(likelihood: Likelihood, start: np.ndarray, data: np.ndarray) -> Parameter | None:
    """Of the variables that vary within clusters too, the one whose variance between them falls furthest."""
    level, clusters, theta = likelihood.levels[1], likelihood.clusters, heading(likelihood, start, data)
    within = {clusters.names[place] for place in clusters.places[0]}
    negative = {
        p: theta[number] / abs(start[number])
        for p, number in zip((level.structure.entries[e] for e in level.free), level.number, strict=True)
        if p.op == "~~" and p.lhs == p.rhs and p.lhs[0] in within and not p.label and theta[number] < 0
    }
    return min(negative, key=negative.__getitem__, default=None)
