"""One model fitted to many simulated samples at once: their slopes, errors and resamples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates
from semmed.estimate.linalg import inverse_root
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.regression import classical_root, least_squares
from semmed.estimate.normal.reweighting import shared_bootstrap, shared_jackknife, unpacked
from semmed.estimate.normal.solution import solve
from semmed.estimate.normal.standard_errors import degrees
from semmed.estimate.optimizer import minimize
from semmed.estimate.resampling.weights import JACKKNIFE_GROUPS
from semmed.model.parameters import Model

_CACHE_CELLS = 300_000


class Batches:
    """`reference` is a sample from the same population, which sets the inner units and the start.

    Only the columns of slopes are right. Errors are by least squares where that fits, else by ML.
    """

    def __init__(self, model: Model, reference: Sample) -> None:
        self.problem = problem = Problem(model, reference)
        self.partable, self.n_columns = problem.partable, problem.structure.n_observed
        self.is_regression = problem.regressions is not None
        size = problem.structure.size
        self.start = np.zeros(size) if problem.regressions is not None else solve(problem).theta
        self.offset = problem.user_scale.slopes(np.zeros((size, 1)))
        self.weights = problem.user_scale.slopes(np.eye(size)) - self.offset
        # This sets the size of a chunk, and so a seed's samples. Further columns must leave it alone.
        self.cells = (len(self.weights) - len(problem.user_scale.means)) * size
        self.lost_degrees = reference.n - degrees(problem, "ols")
        self.reference = self.estimates(problem.statistics.moments[0, ..., None], reference.n)

    def inner(self, columns: dict[str, np.ndarray], constant: np.ndarray) -> np.ndarray:
        """Columns by samples by cases."""
        return self.problem.scaling.inner(self.problem.structure, columns, constant)

    def from_rows(self, rows: np.ndarray, n: int) -> Estimates:
        stack = np.swapaxes(rows, 0, 1)
        return self.estimates(np.moveaxis(stack @ np.swapaxes(stack, 1, 2) / n, 0, -1), n)

    def estimates(self, moments: np.ndarray, n: int) -> Estimates:
        """NaN for a sample that cannot be fitted."""
        problem = self.problem
        if problem.regressions is not None:
            regressions = [regression for regression in problem.regressions if not regression.is_nuisance]
            theta = least_squares(regressions, len(self.start), moments)
            root = classical_root(regressions, theta, moments, n, unbiased=True)
        else:
            stack = np.ascontiguousarray(np.moveaxis(moments, -1, 0))[:, None]
            theta = minimize(problem.likelihood, self.start, stack, 1e-11).T
            with np.errstate(all="ignore"):
                root = np.moveaxis(
                    inverse_root(problem.likelihood.expected_hessian(theta.T, stack) * n / 2), 0, 1
                )
        user_scale = problem.user_scale
        values, root = self.weights @ theta + self.offset, np.tensordot(self.weights, root, 1)
        return Estimates(user_scale.index, values, root, n - self.lost_degrees, user_scale.is_fixed)

    def refit(self, triangles: np.ndarray, columns: list[int]) -> dict[int, np.ndarray]:
        """Some columns, each samples by resamples."""
        flat, k = triangles.reshape(len(triangles), -1), self.problem.structure.n_observed
        step = max(1000, _CACHE_CELLS // k**2)
        parts = [
            self.weights[columns]
            @ self.problem.refit(unpacked(flat[:, first : first + step], k)[None], self.start)
            for first in range(0, flat.shape[1], step)
        ]
        values = (np.hstack(parts) + self.offset[columns]).reshape(len(columns), *triangles.shape[1:])
        return dict(zip(columns, values, strict=True))


@dataclass
class BatchResamples:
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
        return self.batches.refit(
            shared_jackknife(self.rows, min(self.rows.shape[-1], JACKKNIFE_GROUPS)), self.columns
        )
