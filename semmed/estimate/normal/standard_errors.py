"""The covariance of the estimates, for each kind of standard error."""

from functools import cached_property

import numpy as np

from semmed.errors import EstimationError, warn
from semmed.estimate.estimates import Estimates
from semmed.estimate.leverage import LEVERAGE_POWER
from semmed.estimate.linalg import inverse_root
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.regression import classical_root, influence
from semmed.estimate.normal.solution import Solution
from semmed.estimate.sandwich import sandwich_root

_SAME_INFORMATION = 1e-3
_LEAST_SHARE = 1e-6


def _residual_df(problem: Problem, se: str, of_slopes: bool) -> dict[int, int]:
    """Under least squares, N less its equation's predictors for each column of slopes, or of covariances."""
    if se == "ml" or problem.regressions is None:
        return {}
    by_parameter = np.zeros(problem.structure.size, int)
    for regression in problem.regressions:
        places = regression.slopes if of_slopes else regression.covariances
        by_parameter[places] = problem.statistics.n - len(regression.predictors)
    by_column = by_parameter[problem.structure.free[problem.user_scale.copied_entries]]
    return {column: df for column, df in zip(problem.user_scale.copied_columns, by_column, strict=True) if df}


def degrees_of_freedom(problem: Problem, se: str) -> np.ndarray:
    """For each column of the Estimates. They are infinite where its test uses z."""
    degrees = np.full(len(problem.user_scale.index), np.inf)
    for column, df in _residual_df(problem, se, of_slopes=True).items():
        degrees[column] = min(df, problem.sample.design.df)
    return degrees


def inverse_information_root(hessian: np.ndarray, n: int) -> np.ndarray:
    """A root of the inverse of the information, which is N / 2 times the Hessian of the loss."""
    root = inverse_root(hessian * n / 2)
    if np.isnan(root).any():
        raise EstimationError(
            "The information matrix is not positive definite, so some parameters are not identified by these "
            "data. Simplify the model."
        )
    return root


def check_informed(observed: np.ndarray, complete: np.ndarray) -> None:
    """Missing values must leave some of the information that complete rows would give, in every direction.

    Along a ridge of the likelihood only rounding is left, which may be positive.
    """
    root = inverse_root(complete)
    if np.isfinite(root).all() and np.linalg.eigvalsh(root.T @ observed @ root)[0] < _LEAST_SHARE:
        raise EstimationError(
            "The missing values leave some parameters unidentified: no row informs them. Look for a variable "
            "that a whole condition or level lacks, and leave that variable or those rows out."
        )


class StandardErrors:
    """From a problem's solution to its Estimates, with the covariance that `se` and the design ask for.

    That is a sandwich if `is_robust`. Otherwise it is the classical one of each regression if `by_equation`,
    or the inverse of the information. `uses_semopy` says, once `estimates` has run, whether semopy's
    information gave it.
    """

    def __init__(
        self, problem: Problem, solution: Solution, se: str, is_mlr: bool = False, by_equation: bool = False
    ) -> None:
        self.problem = problem
        self.solution = solution
        self.theta = solution.theta
        self.design = problem.sample.design
        self.statistics = problem.statistics
        self.se = "ml" if is_mlr else se  # MLR's sandwich has the divisor N and z tests
        self.is_robust = is_mlr or self.se.startswith("hc") or self.design.needs_sandwich
        # With a mediator in a product the columns are not jointly normal, so each equation stands apart.
        self.by_equation = by_equation or self.se == "ols" or bool(problem.partable.links)
        self.uses_semopy = False

    def estimates(self) -> Estimates:
        return Estimates(
            index=self.problem.user_scale.index,
            values=self.problem.columns(self.theta) * self.variance_factors,
            root=self.jacobian @ self._root(),
            df=degrees_of_freedom(self.problem, self.se),
            is_fixed=self.problem.user_scale.is_fixed,
        )

    @cached_property
    def variance_factors(self) -> np.ndarray:
        """A factor for each column: least squares reports residual variances with the divisor N - q."""
        factors = np.ones(len(self.problem.user_scale.index))
        for column, df in _residual_df(self.problem, self.se, of_slopes=False).items():
            factors[column] = self.statistics.n / df
        return factors

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Columns of the Estimates by inner parameters."""
        return self.problem.jacobian(self.theta) * self.variance_factors[:, None]

    def scores(self, cases: np.ndarray) -> np.ndarray:
        """Parameters by cases. The scores of least squares already hold their bread."""
        if self.problem.regressions is None:
            return self.problem.scores(self.theta, cases)
        statistics = self.statistics
        assert statistics.rows is not None
        return influence(
            self.problem.regressions,
            self.theta,
            statistics.moments[0],
            statistics.rows[:, cases],
            statistics.n,
            self.se,
            clusters=self.design.unit[cases] if self.design.is_clustered else None,
        )

    @cached_property
    def bread(self) -> np.ndarray:
        if self.problem.regressions is not None:
            return np.eye(len(self.theta))
        root = self._inverse_information_root(observed=True)
        return root @ root.T

    def _inverse_information_root(self, observed: bool) -> np.ndarray:
        problem = self.problem
        hessian = problem.observed_hessian(self.theta) if observed else problem.expected_hessian(self.theta)
        if self.statistics.has_missing:
            check_informed(hessian, problem.expected_hessian(self.theta))
        return inverse_information_root(hessian, self.statistics.n)

    def _root(self) -> np.ndarray:
        """A root of the covariance of the inner parameters."""
        if self.is_robust:
            corrects = self.se not in LEVERAGE_POWER  # those adjust each cluster for its leverage instead
            return sandwich_root(self.design, self.bread, self.scores, corrects)
        regressions = self.problem.regressions
        if regressions is not None and self.by_equation:
            moments = self.statistics.moments[0, ..., None]
            unbiased = self.se == "ols"
            roots = classical_root(regressions, self.theta[:, None], moments, self.statistics.n, unbiased)
            root = roots[:, 0]  # of the only sample
        else:
            root = self._inverse_information_root(observed=self.statistics.has_missing)
        return self._from_semopy(root) if self.solution.information else root

    def _from_semopy(self, ours: np.ndarray) -> np.ndarray:
        """A root of the inverse of semopy's information: the one nearest ours, so a seed's draws stay."""
        root = ours.copy()
        for places, information in self.solution.information:
            block = ours[np.ix_(places, places)]
            ratio = block.T @ information @ block  # the identity, if the two agree
            if not np.abs(ratio - np.eye(len(ratio))).max() < _SAME_INFORMATION:
                warn(
                    "semopy's information matrix disagrees with the one that semmed computes from the same "
                    "estimates. The standard errors are semmed's own."
                )
                return ours
            root[np.ix_(places, places)] = block @ inverse_root(ratio)
        self.uses_semopy = True
        return root
