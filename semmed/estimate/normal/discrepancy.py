"""How far one group's implied moments are from its sample's: chi-square, likelihood and residuals."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from semmed.estimate.estimator import LikelihoodScope
from semmed.estimate.normal.moments import SampleStatistics, centred, pattern_inverses, saturated_moments
from semmed.estimate.normal.problem import Problem
from semmed.model.parameters import canonical


def totals(problem: Problem, theta: np.ndarray) -> dict[str, float]:
    """This group's part of the fit indices. A chi-square is N times the loss beyond the saturated model's.

    Of the k observed columns, the model conditions on the first f; both counts include the constant.
    """
    structure = problem.structure
    statistics = problem.statistics
    n = statistics.n
    k = structure.n_observed
    f = structure.n_fixed
    implied = implied_moments(problem, theta)
    least_loss = _loss(statistics.saturated, statistics)
    n_moments = (k * (k + 1) - f * (f + 1)) // 2  # means and covariances, but for the fixed columns' own
    n_causes = len(free_causes(problem))
    is_a_group = problem.sample.whole is not None
    with_means = statistics.has_missing or problem.partable.model.states_means or is_a_group
    return {
        "chisq": n * (_loss(implied, statistics) - least_loss),
        "df": n_moments - structure.size,
        "baseline_chisq": n * (_loss(baseline_moments(problem), statistics) - least_loss),
        # The baseline has a mean and a variance for each other column, and the free causes' covariances.
        "baseline_df": n_moments - 2 * (k - f) - n_causes * (n_causes - 1) // 2,
        "srmr": _srmr(implied, statistics.saturated, with_means),
        "loglik": _log_likelihood(problem, implied),
        "npar": len(counted_parameters(problem, with_means)),
        "n": n,
    }


def _implied_of_nodes(problem: Problem, theta: np.ndarray) -> np.ndarray:
    f = problem.structure.n_fixed
    return problem.structure.implied(theta[None], problem.statistics.saturated[:f, :f])[0]


def implied_moments(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The raw moments that the model implies for the observed columns, in inner units."""
    k = problem.structure.n_observed
    return _implied_of_nodes(problem, theta)[:k, :k]


def baseline_moments(problem: Problem) -> np.ndarray:
    """The raw moments under the baseline model, in which only the observed exogenous variables covary."""
    statistics = problem.statistics
    f = problem.structure.n_fixed
    summed = statistics.moments.sum(axis=0)
    means = summed[0] / statistics.coverage
    variances = np.diag(summed) / statistics.coverage - means**2
    moments = np.outer(means, means) + np.diag(variances)
    moments[:f, :f] = summed[:f, :f]

    causes = free_causes(problem)
    if causes:
        # The causes are saturated among themselves. With missing values, that moves their means too.
        block = np.array([0, *causes])
        of_causes = saturated_moments(
            statistics.moments[:, block[:, None], block], statistics.present[:, block]
        )
        means[block] = of_causes[0]
        variances = np.diag(moments) - moments[0] ** 2
        moments = np.outer(means, means) + np.diag(variances)
        moments[np.ix_(block, block)] = of_causes
    return moments


def free_causes(problem: Problem) -> list[int]:
    """Observed causes that would be fixed but for `fixed_x`; like fixed ones, they covary in the baseline."""
    model = problem.partable.model
    return [] if model.fixed_x else [problem.structure.place[term] for term in model.default_causes]


def _loss(implied: np.ndarray, statistics: SampleStatistics) -> float:
    """The sum over the patterns of share · log|Σ| + tr(Σ⁻¹M), each on the columns that it has."""
    precisions, log_determinants = pattern_inverses(implied, statistics.present)
    shares = statistics.moments[:, 0, 0]
    return shares @ log_determinants + np.einsum("pij,pji->", precisions, statistics.moments)


def _srmr(implied: np.ndarray, observed: np.ndarray, with_means: bool) -> float:
    """The root mean square of the residual covariances, and perhaps means, in the sample's SDs."""
    model = centred(implied)[1:, 1:]
    sample = centred(observed)[1:, 1:]
    sds = np.sqrt(np.diag(sample))
    residuals = ((sample - model) / np.outer(sds, sds))[np.tril_indices(len(sds))]
    if with_means:
        residuals = np.r_[residuals, (observed - implied)[0, 1:] / sds]
    return np.sqrt(np.mean(residuals**2))


def implied_covariance(problem: Problem, theta: np.ndarray) -> pd.DataFrame:
    return _covariance_table(problem, _implied_of_nodes(problem, theta))


def residuals(problem: Problem, theta: np.ndarray) -> pd.DataFrame:
    """The observed correlations less the implied ones."""

    def correlations(moments: np.ndarray) -> pd.DataFrame:
        covariance = _covariance_table(problem, moments)
        variances = np.diag(covariance)
        return covariance / np.sqrt(np.outer(variances, variances))

    return correlations(problem.statistics.saturated) - correlations(implied_moments(problem, theta))


def _covariance_table(problem: Problem, moments: np.ndarray) -> pd.DataFrame:
    """The covariances of the variables that `moments` holds, in the model's order and the data's units."""
    place = problem.structure.place
    scales = problem.scaling.scales[: len(moments)]
    names = [name for name in problem.partable.model.variables if place[(name,)] < len(moments)]
    nodes = [place[(name,)] for name in names]
    covariance = centred(moments) * np.outer(scales, scales)
    return pd.DataFrame(covariance[np.ix_(nodes, nodes)], index=names, columns=names)


def likelihood_scope(problem: Problem) -> LikelihoodScope:
    structure = problem.structure
    explained = set(range(structure.n_fixed, structure.n_observed)).difference(_given_columns(problem))
    variables = frozenset(structure.nodes[node][0] for node in explained)
    return LikelihoodScope(variables, len(counted_parameters(problem, with_means=True)))


def counted_parameters(problem: Problem, with_means: bool) -> np.ndarray:
    """The places in theta of the parameters that the log likelihood counts, as for AIC.

    Those of the `_given_columns` are left out, and so are the intercepts unless `with_means`.
    """
    structure = problem.structure
    given = _given_columns(problem)
    reported = {p.key for p in problem.partable.reported}
    is_reported = np.array([p.key in reported for p in structure.entries])
    # A hidden covariance between two of the model's own variables is in the likelihood too.
    is_variable = np.array([len(node) == 1 for node in structure.nodes])
    is_variable[given] = False
    joins_variables = is_variable[structure.row] & is_variable[structure.column]

    is_counted = (is_reported | joins_variables) & (structure.free >= 0) & ~np.isin(structure.row, given)
    if not with_means:
        is_counted &= ~structure.is_intercept
    return np.unique(structure.free[is_counted])


def _given_columns(problem: Problem) -> list[int]:
    """Columns with a distribution only to make room for a product, or for a predictor's missing values."""
    structure = problem.structure
    causes = free_causes(problem) if problem.frees_causes else []
    return [
        place
        for place in range(structure.n_fixed, structure.n_observed)
        if len(structure.nodes[place]) > 1 or place not in structure.reported_nodes or place in causes
    ]


def _log_likelihood(problem: Problem, implied: np.ndarray) -> float:
    """The log likelihood of the model's own variables in the data's units, at the `implied` raw moments.

    It is that of all columns given the fixed ones, less the density of the `_given_columns`. These are taken
    out in turn, first those that affect the most. Each density is conditional on the columns that are
    neither given ones still to be taken out nor downstream of those.
    """
    statistics = problem.statistics
    k = len(implied)
    constants = statistics.coverage * np.log(2 * np.pi * problem.scaling.scales[:k] ** 2)

    def marginal(columns: set[int]) -> float:
        is_kept = np.isin(np.arange(k), list(columns))
        loss = _loss(implied, replace(statistics, present=statistics.present & is_kept))
        return -statistics.n / 2 * (loss + constants[is_kept].sum())

    everything = set(range(k))
    loglik = marginal(everything) - marginal(set(range(problem.structure.n_fixed)))
    waiting = {place: _affected_by(problem, place) for place in _given_columns(problem)}
    while waiting:
        before = everything.difference(waiting, *waiting.values())
        widest = max(waiting.values(), key=len)
        earliest = {place for place, affected in waiting.items() if affected == widest}
        loglik -= marginal(before | earliest) - marginal(before)
        waiting = {place: affected for place, affected in waiting.items() if place not in earliest}
    return loglik


def _affected_by(problem: Problem, place: int) -> frozenset[int]:
    """The observed variables downstream of a given column, or of the latent product that it indicates."""
    model = problem.partable.model
    term = problem.structure.nodes[place]
    terms = [p.lhs for p in problem.partable.auxiliary if p.op == "=~" and p.rhs == term] or [term]
    targets = {y for y, slopes in model.equations.items() if any(canonical(p.rhs) in terms for p in slopes)}
    names = targets.union(*(nx.descendants(model.graph, y) for y in targets))
    return frozenset(problem.structure.place[(name,)] for name in names if name not in model.indicators)
