"""The covariance of the estimates, for each kind of standard error."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from semmed.errors import EstimationError, warn
from semmed.estimate.estimates import Estimates
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.regression import classical_root, influence
from semmed.estimate.normal.solution import Solution
from semmed.estimate.sandwich import meat

_SAME = 1e-3
_LEAST_SHARE = 1e-6


def _least_squares_columns(problem: Problem, se: str, kind: str) -> Iterator[tuple[int, int]]:
    """The columns of slopes or of covariances, each with its equation's residual degrees of freedom."""
    structure = problem.structure
    residual = np.zeros(structure.size, int)
    for regression in (problem.regressions or ()) if se != "ml" else ():
        residual[getattr(regression, kind)] = problem.statistics.n - len(regression.regressors)
    for column, entry in problem.user_scale.copies.T:
        if structure.free[entry] >= 0 and residual[structure.free[entry]]:
            yield column, residual[structure.free[entry]]


def degrees(problem: Problem, se: str) -> np.ndarray:
    found = np.full(len(problem.user_scale.index), np.inf)
    for column, df in _least_squares_columns(problem, se, "slopes"):
        found[column] = min(df, problem.sample.design.df)
    return found


def inverse_information_root(hessian: np.ndarray, n: int) -> np.ndarray:
    root = inverse_root(hessian * n / 2)
    if np.isnan(root).any():
        raise EstimationError(
            "The information matrix is not positive definite, so some parameters are not identified by these "
            "data. Simplify the model."
        )
    return root


def check_informed(observed: np.ndarray, complete: np.ndarray) -> None:
    """The gaps must leave some of the information that complete rows would give, in every direction.

    Along a ridge of the likelihood only rounding is left, which may be positive.
    """
    root = inverse_root(complete)
    if np.isfinite(root).all() and np.linalg.eigvalsh(root.T @ observed @ root)[0] < _LEAST_SHARE:
        raise EstimationError(
            "The missing values leave some parameters unidentified: no row informs them. Look for a variable "
            "that a whole condition or level lacks, and leave that variable or those rows out."
        )


class StandardErrors:
    def __init__(
        self, problem: Problem, solution: Solution, se: str, is_mlr: bool = False, by_equation: bool = False
    ) -> None:
        se = "ml" if is_mlr else se  # its sandwich has the divisor N and z tests
        self.problem, self.solution, self.theta, self.se = problem, solution, solution.theta, se
        self.design, self.statistics = problem.sample.design, problem.statistics
        self.is_robust = is_mlr or se.startswith("hc") or self.design.needs_sandwich
        # With a mediator in a product the columns are not jointly normal, so each equation stands apart.
        self.by_equation = by_equation or se == "ols" or bool(problem.partable.links)
        self.uses_semopy = False

    def estimates(self) -> Estimates:
        user_scale = self.problem.user_scale
        values = user_scale.columns(self.theta[:, None], self.statistics.moments.sum(axis=0)[..., None])[:, 0]
        df = degrees(self.problem, self.se)
        return Estimates(
            user_scale.index,
            values * self.variance_factors,
            self.jacobian @ self._root(),
            df,
            user_scale.is_fixed,
        )

    @cached_property
    def variance_factors(self) -> np.ndarray:
        """Least squares reports residual variances with divisor N - q."""
        factors = np.ones(len(self.problem.user_scale.index))
        for column, df in _least_squares_columns(self.problem, self.se, "covariances"):
            factors[column] = self.statistics.n / df
        return factors

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Columns of the Estimates by inner parameters."""
        return (
            self.problem.user_scale.derivatives(self.theta, self.statistics.moments.sum(axis=0))
            * self.variance_factors[:, None]
        )

    def scores(self, cases: np.ndarray) -> np.ndarray:
        """Parameters by rows. Those of least squares already hold their bread."""
        statistics, regressions = self.statistics, self.problem.regressions
        assert statistics.rows is not None
        if regressions is None:
            return self.problem.scores(self.theta, cases)
        clusters = self.design.unit[cases] if self.design.is_clustered else None
        return influence(
            regressions,
            self.theta,
            statistics.moments[0],
            statistics.rows[:, cases],
            statistics.n,
            self.se,
            clusters,
        )

    @cached_property
    def bread(self) -> np.ndarray:
        if self.problem.regressions is not None:
            return np.eye(len(self.theta))
        root = self._inverse_information_root(observed=True)
        return root @ root.T

    def _inverse_information_root(self, observed: bool) -> np.ndarray:
        likelihood, moments = self.problem.likelihood, self.statistics.moments

        def expected() -> np.ndarray:
            return likelihood.expected_hessian(self.theta[None], moments[None])[0]

        hessian = likelihood.observed_hessian(self.theta, moments) if observed else expected()
        if self.statistics.has_gaps:
            check_informed(hessian, expected())
        return inverse_information_root(hessian, self.statistics.n)

    def _root(self) -> np.ndarray:
        problem, statistics = self.problem, self.statistics
        if self.is_robust:
            corrects = self.se not in ("hc2", "hc3")  # those adjust each cluster for its leverage instead
            return self.bread @ square_root(meat(self.design, self.scores, len(self.theta), corrects))
        if problem.regressions is not None and self.by_equation:
            moments, unbiased = statistics.moments[0, ..., None], self.se == "ols"
            root = classical_root(problem.regressions, self.theta[:, None], moments, statistics.n, unbiased)[
                :, 0
            ]
        else:
            root = self._inverse_information_root(observed=statistics.has_gaps)
        return self._from_semopy(root) if self.solution.information else root

    def _from_semopy(self, own: np.ndarray) -> np.ndarray:
        """A root of the inverse of semopy's information: the one nearest ours, so a seed's draws stay."""
        root = own.copy()
        for places, information in self.solution.information:
            block = own[np.ix_(places, places)]
            ratio = block.T @ information @ block
            if not np.abs(ratio - np.eye(len(ratio))).max() < _SAME:
                warn(
                    "semopy's information matrix disagrees with the one that semmed computes from the same "
                    "estimates. The standard errors are semmed's own."
                )
                return own
            root[np.ix_(places, places)] = block @ inverse_root(ratio)
        self.uses_semopy = True
        return root
