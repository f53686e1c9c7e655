"""How far one group's implied moments are from its sample's: chi-square, likelihood and residuals."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from semmed.estimate.estimator import LikelihoodScope
from semmed.estimate.normal.moments import SampleStatistics, pattern_inverses, saturated_moments
from semmed.estimate.normal.problem import Problem
from semmed.model.parameters import canonical


def _implied(problem: Problem, theta: np.ndarray) -> np.ndarray:
    f = problem.structure.n_fixed
    return problem.structure.implied(theta[None], problem.statistics.saturated[:f, :f])[0]


def implied_moments(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Of the observed columns."""
    k = problem.structure.n_observed
    return _implied(problem, theta)[:k, :k]


def baseline_moments(problem: Problem) -> np.ndarray:
    return _independent(problem.statistics, problem.structure.n_fixed, free_causes(problem))


def totals(problem: Problem, theta: np.ndarray) -> dict[str, float]:
    """This group's part of the fit indices."""
    structure, statistics = problem.structure, problem.statistics
    n, k, f = statistics.n, structure.n_observed, structure.n_fixed
    implied, best = implied_moments(problem, theta), _loss(statistics.saturated, statistics)
    moments, causes = (k * (k + 1) - f * (f + 1)) // 2, free_causes(problem)
    with_means = (
        statistics.has_gaps or problem.partable.model.states_means or problem.sample.whole is not None
    )
    return {
        "chisq": n * (_loss(implied, statistics) - best),
        "df": moments - structure.size,
        "baseline_chisq": n * (_loss(baseline_moments(problem), statistics) - best),
        "baseline_df": moments - 2 * (k - f) - len(causes) * (len(causes) - 1) // 2,
        "srmr": _srmr(implied, statistics.saturated, with_means),
        "loglik": _log_likelihood(problem, implied),
        "npar": len(counted(problem, with_means)),
        "n": n,
    }


def likelihood_scope(problem: Problem) -> LikelihoodScope:
    structure = problem.structure
    own = set(range(structure.n_fixed, structure.n_observed)).difference(_given_columns(problem))
    return LikelihoodScope(frozenset(structure.nodes[i][0] for i in own), len(counted(problem, True)))


def _covariance(problem: Problem, moments: np.ndarray) -> pd.DataFrame:
    """Of the single variables among these nodes, in the model's order and the data's units."""
    place, scales = problem.structure.place, problem.scaling.scales[: len(moments)]
    names = [name for name in problem.partable.model.variables if place[(name,)] < len(moments)]
    own = [place[(name,)] for name in names]
    covariance = (moments - np.outer(moments[0], moments[0])) * np.outer(scales, scales)
    return pd.DataFrame(covariance[np.ix_(own, own)], index=names, columns=names)


def implied_covariance(problem: Problem, theta: np.ndarray) -> pd.DataFrame:
    return _covariance(problem, _implied(problem, theta))


def residuals(problem: Problem, theta: np.ndarray) -> pd.DataFrame:
    observed, implied = (
        (covariance := _covariance(problem, moments)) / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        for moments in (problem.statistics.saturated, implied_moments(problem, theta))
    )
    return observed - implied


def _loss(implied: np.ndarray, statistics: SampleStatistics) -> float:
    weights, logs = pattern_inverses(implied, statistics.present)
    return statistics.moments[:, 0, 0] @ logs + np.einsum("pij,pji->", weights, statistics.moments)


def free_causes(problem: Problem) -> list[int]:
    """Observed causes that would be fixed but for `fixed_x`; like fixed ones, they covary in the baseline."""
    model = problem.partable.model
    return [] if model.fixed_x else [problem.structure.place[term] for term in model.default_causes]


def _given_columns(problem: Problem) -> list[int]:
    """Columns that have a distribution only to make room for a product, or for the gaps in a cause."""
    structure = problem.structure
    causes = free_causes(problem) if problem.frees_causes else []
    return [
        place
        for place in range(structure.n_fixed, structure.n_observed)
        if len(structure.nodes[place]) > 1 or place not in structure.reported_nodes or place in causes
    ]


def _log_likelihood(problem: Problem, implied: np.ndarray) -> float:
    """Of the model's own variables. A given column is conditioned on just before those that it affects."""
    structure, statistics, model = problem.structure, problem.statistics, problem.partable.model
    constants = (statistics.moments[:, 0, 0] @ statistics.present) * np.log(
        2 * np.pi * problem.scaling.scales[: len(implied)] ** 2
    )

    def marginal(columns: set[int]) -> float:
        own = np.isin(np.arange(len(implied)), list(columns))
        return (
            -statistics.n
            / 2
            * (_loss(implied, replace(statistics, present=statistics.present & own)) + constants[own].sum())
        )

    def affected(place: int) -> frozenset[int]:
        term = structure.nodes[place]
        terms = [p.lhs for p in problem.partable.auxiliary if p.op == "=~" and p.rhs == term] or [term]
        targets = {
            y for y, slopes in model.equations.items() if any(canonical(p.rhs) in terms for p in slopes)
        }
        names = targets.union(*(nx.descendants(model.graph, y) for y in targets))
        return frozenset(structure.place[(name,)] for name in names if name not in model.indicators)

    everything = set(range(len(implied)))
    found = marginal(everything) - marginal(set(range(structure.n_fixed)))
    waiting = {place: affected(place) for place in _given_columns(problem)}
    while waiting:
        before = everything.difference(waiting, *waiting.values())
        most = max(waiting.values(), key=len)
        step = {place for place, reach in waiting.items() if reach == most}
        found -= marginal(before | step) - marginal(before)
        waiting = {place: reach for place, reach in waiting.items() if place not in step}
    return found


def counted(problem: Problem, with_means: bool) -> np.ndarray:
    """The places of the parameters of the log likelihood."""
    structure, given = problem.structure, _given_columns(problem)
    reported = {p.key for p in problem.partable.reported}
    # A hidden covariance between two of the model's own variables is in the likelihood too.
    own = np.array([len(node) == 1 for node in structure.nodes])
    own[given] = False
    wanted = np.array([p.key in reported for p in structure.entries]) | (
        own[structure.row] & own[structure.column]
    )
    wanted &= structure.free >= 0
    wanted &= ~np.isin(structure.row, given) & (with_means | ~structure.is_intercept)
    return np.unique(structure.free[wanted])


def _independent(statistics: SampleStatistics, f: int, causes: list[int]) -> np.ndarray:
    """The baseline: only the observed causes covary."""
    overall = statistics.moments.sum(axis=0)
    shares = statistics.moments[:, 0, 0] @ statistics.present
    means = overall[0] / shares
    moments = np.outer(means, means) + np.diag(np.diag(overall) / shares - means**2)
    moments[:f, :f] = overall[:f, :f]
    if causes:
        block = np.array([0, *causes])
        own = saturated_moments(statistics.moments[:, block[:, None], block], statistics.present[:, block])
        means[block] = own[0]
        variances = np.diag(moments) - moments[0] ** 2
        moments = np.outer(means, means) + np.diag(variances)
        moments[np.ix_(block, block)] = own
    return moments


def _srmr(implied: np.ndarray, observed: np.ndarray, with_means: bool) -> float:
    model, sample = ((m - np.outer(m[0], m[0]))[1:, 1:] for m in (implied, observed))
    spread = np.sqrt(np.diag(sample))
    residuals = ((sample - model) / np.outer(spread, spread))[np.tril_indices(len(spread))]
    if with_means:
        residuals = np.r_[residuals, (observed - implied)[0, 1:] / spread]
    return np.sqrt(np.mean(residuals**2))
