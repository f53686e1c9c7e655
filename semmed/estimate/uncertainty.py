"""The covariance of the estimates, for each kind of standard error."""

from collections.abc import Iterator

import numpy as np

from semmed.errors import EstimationError, OptionError
from semmed.estimate.estimates import Estimates
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.problem import Problem
from semmed.estimate.regression import classical_root, influence

STANDARD_ERRORS = ("ml", "ols", "hc0", "hc1", "hc2", "hc3")
_BLOCK_CELLS = 2_000_000


def check_kind(problem: Problem, se: str) -> None:
    if se.startswith("hc") and problem.table.rows is None:
        raise OptionError(f"se='{se}' needs rows of data, not a covariance matrix. Use se='ml' or se='ols'.")
    if se not in ("ml", "hc0") and problem.districts is None:
        raise OptionError(
            f"se='{se}' needs plain regressions on complete data, but this model has latent "
            "variables, missing "
            "values, equal or fixed parameters, or correlated residuals in equations with "
            "different predictors "
            "(final outcomes covary unless you write y1 ~~ 0*y2). Use se='ml', or se='hc0' for robust errors."
        )


def estimates(problem: Problem, theta: np.ndarray, se: str) -> Estimates:
    moments, units = problem.table.moments.sum(axis=0), problem.units
    values = units.columns(theta[:, None], moments[..., None])[:, 0]
    root = units.derivatives(theta, moments) @ _root(problem, theta, se)
    factors = variance_factors(problem, se)
    return Estimates(
        units.index, values * factors, root * factors[:, None], degrees(problem, se), units.is_fixed
    )


def _least_squares_columns(problem: Problem, se: str, kind: str) -> Iterator[tuple[int, int]]:
    """The columns of slopes or of covariances, each with its equation's residual degrees of freedom."""
    structure = problem.structure
    residual = np.zeros(structure.size, int)
    for district in (problem.districts or ()) if se != "ml" else ():
        residual[getattr(district, kind)] = problem.table.n - len(district.regressors)
    for column, entry in problem.units.copies.T:
        if structure.free[entry] >= 0 and residual[structure.free[entry]]:
            yield column, residual[structure.free[entry]]


def variance_factors(problem: Problem, se: str) -> np.ndarray:
    """Least squares reports residual variances with divisor N - q."""
    factors = np.ones(len(problem.units.index))
    for column, df in _least_squares_columns(problem, se, "covariances"):
        factors[column] = problem.table.n / df
    return factors


def degrees(problem: Problem, se: str) -> np.ndarray:
    found, clusters = np.full(len(problem.units.index), np.inf), problem.table.clusters
    most = np.inf if clusters is None else clusters.max()
    for column, df in _least_squares_columns(problem, se, "slopes"):
        found[column] = min(df, most)
    return found


def _root(problem: Problem, theta: np.ndarray, se: str) -> np.ndarray:
    table = problem.table
    robust = se.startswith("hc") or table.clusters is not None
    if problem.districts is not None and robust:
        return square_root(_meat(problem, theta, se))
    # With a mediator in a product the columns are not jointly normal, so each equation stands on its own.
    if problem.districts is not None and (se == "ols" or problem.complete.links):
        return classical_root(
            problem.districts, theta[:, None], table.moments[0, ..., None], table.n, se == "ols"
        )[:, 0]
    if robust or table.has_gaps:
        hessian = problem.likelihood.observed_hessian(theta, table.moments)
    else:
        hessian = problem.likelihood.expected_hessian(theta[None], table.moments[None])[0]
    root = inverse_root(hessian * table.n / 2)
    if np.isnan(root).any():
        raise EstimationError(
            "The information matrix is not positive definite, so some parameters are not identified by these "
            "data. Simplify the model."
        )
    return root @ root.T @ square_root(_meat(problem, theta, se)) if robust else root


def _meat(problem: Problem, theta: np.ndarray, se: str) -> np.ndarray:
    """The summed outer products of what each row, or each cluster, contributes."""
    table, meat = problem.table, np.zeros((len(theta), len(theta)))
    assert table.rows is not None
    for cases in _blocks(table.n, table.clusters, _BLOCK_CELLS // len(theta) + 1):
        rows, clusters = table.rows[:, cases], None if table.clusters is None else table.clusters[cases]
        if problem.districts is not None:
            parts = influence(problem.districts, theta, table.moments[0], rows, table.n, se, clusters)
        else:
            parts = problem.likelihood.scores(theta, table.moments, rows, table.pattern[cases])
        if clusters is not None:
            parts = np.add.reduceat(parts, np.flatnonzero(np.diff(clusters, prepend=-1)), axis=1)
        meat += parts @ parts.T
    if table.clusters is None or se in ("hc2", "hc3"):
        return meat
    return meat * (table.clusters.max() + 1) / table.clusters.max()


def _blocks(n: int, clusters: np.ndarray | None, size: int) -> list[np.ndarray]:
    """The cases in blocks of about `size`, with each cluster whole and together."""
    if clusters is None:
        return np.split(np.arange(n), range(size, n, size))
    order = np.argsort(clusters, kind="stable")
    edges = np.unique(np.searchsorted(clusters[order], clusters[order][size::size]))
    return np.split(order, edges[edges > 0])
