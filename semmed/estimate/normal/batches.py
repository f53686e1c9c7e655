"""One model fitted to many simulated samples at once: their slopes, standard errors and resamples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates
from semmed.estimate.linalg import inverse_root
from semmed.estimate.normal.problem import REFIT_TOLERANCE, STACK_CELLS, Problem
from semmed.estimate.normal.regression import classical_root, least_squares
from semmed.estimate.normal.reweighting import shared_bootstrap, shared_jackknife, unpacked
from semmed.estimate.normal.solution import solve
from semmed.estimate.normal.standard_errors import degrees_of_freedom
from semmed.estimate.optimizer import minimize
from semmed.estimate.resampling.weights import JACKKNIFE_GROUPS
from semmed.model.parameters import Model


class Batches:
    """A linear model, ready to be fitted to many simulated samples at once.

    `reference` is a sample from the same population, which sets the inner units and the start. Only the
    columns of slopes are right. Standard errors are by least squares where that fits, else by ML.
    """

    def __init__(self, model: Model, reference: Sample) -> None:
        self.problem = problem = Problem(model, reference)
        self.partable = problem.partable
        self.n_columns = problem.structure.n_observed
        self.is_regression = problem.regressions is not None
        size = problem.structure.size
        self.start = np.zeros(size) if self.is_regression else solve(problem).theta
        # The columns of the Estimates are `offset + to_columns @ theta`.
        self.offset = problem.user_scale.slopes(np.zeros((size, 1)))
        self.to_columns = problem.user_scale.slopes(np.eye(size)) - self.offset
        # This sets the size of a chunk, and so a seed's samples. Further columns must leave it alone.
        self.cells = (len(self.to_columns) - len(problem.user_scale.means)) * size
        # For each column, N less its degrees of freedom, which is the same at any N.
        self.lost_degrees = reference.n - degrees_of_freedom(problem, "ols")
        self.reference = self.estimates(problem.statistics.moments[0, ..., None], reference.n)

    def inner(self, columns: dict[str, np.ndarray], constant: np.ndarray) -> np.ndarray:
        """The simulated data in inner units, as columns by samples by cases."""
        return self.problem.scaling.inner(self.problem.structure, columns, constant)

    def from_rows(self, rows: np.ndarray, n: int) -> Estimates:
        """Fit the samples that `inner` gives."""
        stack = np.swapaxes(rows, 0, 1)
        moments = stack @ np.swapaxes(stack, 1, 2) / n
        return self.estimates(np.moveaxis(moments, 0, -1), n)

    def estimates(self, moments: np.ndarray, n: int) -> Estimates:
        """Fit moments that are columns by columns by samples. A sample that cannot be fitted gets NaN."""
        problem = self.problem
        if self.is_regression:
            theta = least_squares(problem.reported_regressions, len(self.start), moments)
            root = classical_root(problem.reported_regressions, theta, moments, n, unbiased=True)
        else:
            stack = np.ascontiguousarray(np.moveaxis(moments, -1, 0))[:, None]
            theta = minimize(problem.likelihood, self.start, stack, REFIT_TOLERANCE).T
            with np.errstate(all="ignore"):
                information = problem.likelihood.expected_hessian(theta.T, stack) * n / 2
                root = np.moveaxis(inverse_root(information), 0, 1)
        return Estimates(
            index=problem.user_scale.index,
            values=self.to_columns @ theta + self.offset,
            root=np.tensordot(self.to_columns, root, 1),
            df=n - self.lost_degrees,
            is_fixed=problem.user_scale.is_fixed,
        )

    def refit(self, triangles: np.ndarray, columns: list[int]) -> dict[int, np.ndarray]:
        """Fit the resamples of all samples, and give each of some `columns` as samples by resamples.

        `triangles` holds their moments, as cells of the upper triangle by samples by resamples.
        """
        flat = triangles.reshape(len(triangles), -1)
        at_once = max(1000, STACK_CELLS // self.n_columns**2)
        parts = []
        for first in range(0, flat.shape[1], at_once):
            moments = unpacked(flat[:, first : first + at_once], self.n_columns)
            parts.append(self.to_columns[columns] @ self.problem.refit(moments[None], self.start))
        values = (np.hstack(parts) + self.offset[columns]).reshape(len(columns), *triangles.shape[1:])
        return dict(zip(columns, values, strict=True))


@dataclass
class BatchResamples:
    """The resamples of every simulated sample in `rows`, for some `columns` of the Estimates."""

    batches: Batches
    rows: np.ndarray
    columns: list[int]
    boot: int
    rng: np.random.Generator
    available = True

    @cached_property
    def bootstrap(self) -> dict[int, np.ndarray]:
        return self.batches.refit(shared_bootstrap(self.rng, self.rows, self.boot), self.columns)

    @cached_property
    def jackknife(self) -> dict[int, np.ndarray]:
        groups = min(self.rows.shape[-1], JACKKNIFE_GROUPS)
        return self.batches.refit(shared_jackknife(self.rows, groups), self.columns)
