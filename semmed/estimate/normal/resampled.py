"""From a batch of weights to one problem's moments, and from its solutions to the Estimates' columns."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from semmed.estimate.normal.empty_levels import EmptyLevels
from semmed.estimate.normal.few_missing import IncompleteMoments, MissingCells
from semmed.estimate.normal.likelihood import Moments
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.reweighting import Reweighting
from semmed.estimate.resampling.weights import Weights


class BatchMoments(NamedTuple):
    moments: np.ndarray  # patterns by columns by columns by samples
    inestimable: np.ndarray | None  # columns of the Estimates by samples: what an empty level takes away


class ResampledMoments:
    """One problem's moments under batches of weights, with products recentred and empty levels filled."""

    def __init__(self, problem: Problem) -> None:
        statistics = problem.statistics
        design = problem.sample.design
        assert statistics.rows is not None
        self.problem = problem
        self.rows = statistics.rows
        self.reweighting = Reweighting(design, statistics.rows, statistics.pattern, statistics.moments)
        self.empty_levels = EmptyLevels(problem)

    def by_pattern(self, weights: Weights) -> BatchMoments:
        moments = self.problem.recentred(self.reweighting.moments(weights))
        inestimable = self.empty_levels.fill(moments)
        return BatchMoments(moments, inestimable)

    @cached_property
    def _few_missing(self) -> tuple[MissingCells, np.ndarray] | None:
        """The missing cells and their cases, if filling them in costs less than a pass over each pattern."""
        statistics = self.problem.statistics
        adjusts_moments = self.problem.partable.product_indicators or self.empty_levels.covariates
        if not statistics.has_missing or not self.reweighting.stored or adjusts_moments:
            return None
        is_missing = ~statistics.present[statistics.pattern].T
        work = (is_missing.sum(axis=0) ** 2).sum() + is_missing.sum(axis=1).max() * len(is_missing)
        if 4 * work >= statistics.moments.size:
            return None
        cases = np.flatnonzero(is_missing.any(axis=0))
        return MissingCells(self.rows[:, cases], is_missing[:, cases]), cases

    @property
    def cells(self) -> int:
        """The size of one resample's moments in `stacked`."""
        moments = self.problem.statistics.moments
        return moments[0].size if self._few_missing else moments.size

    def stacked(self, weights: Weights) -> tuple[Moments, BatchMoments]:
        """The moments for `refit_likelihood`, and those for `columns`. Their patterns may be summed."""
        if self._few_missing is None:
            batch = self.by_pattern(weights)
            return self.problem.refit_stack(batch.moments), batch
        missing, cases = self._few_missing
        design = self.problem.sample.design
        summed, shares = self.reweighting.summed_over_patterns(weights, design.unit[cases])
        if design.weights is not None:
            shares = shares * design.weights[cases]
        return IncompleteMoments(missing, summed, shares), BatchMoments(
            np.moveaxis(summed, 0, -1)[None], None
        )

    def columns(self, theta: np.ndarray, batch: BatchMoments, fitted: np.ndarray) -> np.ndarray:
        """Columns of the Estimates by the `fitted` samples of the batch, which alone are in `theta`."""
        moments = batch.moments if fitted.all() else batch.moments[..., fitted]
        summed = moments[0] if len(moments) == 1 else moments.sum(axis=0)
        columns = self.problem.user_scale.columns(theta, summed)
        if batch.inestimable is not None:
            columns[batch.inestimable[:, fitted]] = np.nan
        return columns
