"""Fit indices, as lavaan defines them."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from scipy import optimize, special

from semmed.estimate.normal.moments import SampleStatistics, pattern_inverses, saturated_moments
from semmed.estimate.normal.problem import Problem
from semmed.model.parameters import canonical


def fit_indices(problem: Problem, theta: np.ndarray) -> pd.Series:
    structure, statistics = problem.structure, problem.statistics
    n, k, f = statistics.n, structure.n_observed, structure.n_fixed
    fixed = statistics.saturated[:f, :f]
    implied = structure.implied(theta[None], fixed)[0, :k, :k]
    loss, best = _loss(implied, statistics), _loss(statistics.saturated, statistics)
    moments = (k * (k + 1) - f * (f + 1)) // 2
    causes = _free_causes(problem)
    df = moments - structure.size
    baseline_df = moments - 2 * (k - f) - len(causes) * (len(causes) - 1) // 2
    chisq = max(n * (loss - best), 0.0) if df else 0.0
    baseline = n * (_loss(_independent(statistics, f, causes), statistics) - best)

    excess = max(chisq - df, 0.0)
    with_means = statistics.has_gaps or problem.partable.model.states_means
    loglik, npar = _log_likelihood(problem, implied), _counted_parameters(problem, with_means)
    return pd.Series(
        {
            "chisq": chisq,
            "df": df,
            "p": special.chdtrc(df, chisq) if df else np.nan,
            "cfi": 1 - excess / max(excess, baseline - baseline_df) if excess else 1.0,
            "tli": 1 - (chisq / df - 1) / (baseline / baseline_df - 1) if df and baseline_df else 1.0,
            "rmsea": np.sqrt(excess / (df * n)) if df else 0.0,
            "rmsea_lower": _rmsea_limit(chisq, df, n, 0.95),
            "rmsea_upper": _rmsea_limit(chisq, df, n, 0.05),
            "srmr": _srmr(implied, statistics.saturated, with_means),
            "baseline_chisq": baseline,
            "baseline_df": baseline_df,
            "loglik": loglik,
            "npar": npar,
            "aic": 2 * npar - 2 * loglik,
            "bic": npar * np.log(n) - 2 * loglik,
            "n": n,
        },
        dtype=float,
    )


def _loss(implied: np.ndarray, statistics: SampleStatistics) -> float:
    weights, logs = pattern_inverses(implied, statistics.present)
    return statistics.moments[:, 0, 0] @ logs + np.einsum("pij,pji->", weights, statistics.moments)


def _free_causes(problem: Problem) -> list[int]:
    """Observed causes that would be fixed but for `fixed_x`; like fixed ones, they covary in the baseline."""
    model = problem.partable.model
    written = {term for p in model.parameters if not p.is_slope for term in (p.lhs, p.rhs)}
    causes = [(name,) for name in model.observed if not model.is_endogenous((name,))]
    return [] if model.fixed_x else [problem.structure.place[term] for term in causes if term not in written]


def _given_columns(problem: Problem) -> list[int]:
    """Columns that have a distribution only to make room for a product, or for the gaps in a cause."""
    structure = problem.structure
    causes = _free_causes(problem) if problem.frees_causes else []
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


def _counted_parameters(problem: Problem, with_means: bool) -> int:
    structure, given = problem.structure, _given_columns(problem)
    reported = {p.key for p in problem.partable.reported}
    # A hidden covariance between two of the model's own variables is in the likelihood too.
    own = np.array([len(node) == 1 for node in structure.nodes])
    own[given] = False
    counted = np.array([p.key in reported for p in structure.entries]) | (
        own[structure.row] & own[structure.column]
    )
    counted &= structure.free >= 0
    counted &= ~np.isin(structure.row, given) & (with_means | ~structure.is_intercept)
    return len(np.unique(structure.free[counted]))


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


def _rmsea_limit(chisq: float, df: int, n: int, share: float) -> float:
    if not df or special.chdtr(df, chisq) < share:
        return 0.0
    noncentrality = optimize.brentq(
        lambda shift: special.chndtr(chisq, df, shift) - share, 0, 4 * chisq + 100
    )
    return np.sqrt(noncentrality / (df * n))


def _srmr(implied: np.ndarray, observed: np.ndarray, with_means: bool) -> float:
    model, sample = ((m - np.outer(m[0], m[0]))[1:, 1:] for m in (implied, observed))
    spread = np.sqrt(np.diag(sample))
    residuals = ((sample - model) / np.outer(spread, spread))[np.tril_indices(len(spread))]
    if with_means:
        residuals = np.r_[residuals, (observed - implied)[0, 1:] / spread]
    return np.sqrt(np.mean(residuals**2))
