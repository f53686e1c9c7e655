"""From a batch of weights to one problem's moments, and from its solutions to the Estimates' columns."""

import numpy as np

from semmed.estimate.normal.empty_levels import EmptyLevels
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.reweighting import Reweighting
from semmed.estimate.resampling.weights import Weights


class ResampledMoments:
    def __init__(self, problem: Problem) -> None:
        statistics, design = problem.statistics, problem.sample.design
        assert statistics.rows is not None
        self.problem = problem
        self.reweighting = Reweighting(design, statistics.rows, statistics.pattern, statistics.moments)
        self.empty_levels = EmptyLevels(problem, problem.sample, design.unit)

    def __call__(self, weights: Weights) -> tuple[np.ndarray, np.ndarray | None]:
        """The moments, and the columns that each sample cannot estimate."""
        moments = self.problem.recentred(self.reweighting.moments(weights))
        return moments, self.empty_levels.fill(moments)

    def columns(
        self, theta: np.ndarray, moments: np.ndarray, lost: np.ndarray | None, fitted: np.ndarray
    ) -> np.ndarray:
        """`theta` holds the `fitted` samples alone."""
        moments = moments if fitted.all() else moments[..., fitted]
        columns = self.problem.user_scale.columns(
            theta, moments[0] if len(moments) == 1 else moments.sum(axis=0)
        )
        if lost is not None:
            columns[lost[:, fitted]] = np.nan
        return columns
