"""From a batch of weights to one problem's moments, and from its solutions to the Estimates' columns."""

from functools import cached_property

import numpy as np

from semmed.estimate.normal.empty_levels import EmptyLevels
from semmed.estimate.normal.few_missing import GappyMoments, Gaps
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

    @cached_property
    def few_gaps(self) -> tuple[Gaps, np.ndarray] | None:
        """With their rows, where filling those costs less than a pass over each pattern."""
        problem, statistics = self.problem, self.problem.statistics
        is_plain = self.reweighting.kept and not (
            problem.partable.product_indicators or self.empty_levels.blocks
        )
        if not (statistics.has_gaps and is_plain) or statistics.rows is None:
            return None
        is_gap = ~statistics.present[statistics.pattern].T
        cases = np.flatnonzero(is_gap.any(axis=0))
        work = (is_gap.sum(axis=0) ** 2).sum() + is_gap.sum(axis=1).max() * len(is_gap)
        return (
            (Gaps(statistics.rows[:, cases], is_gap[:, cases]), cases)
            if 4 * work < statistics.moments.size
            else None
        )

    @property
    def cells(self) -> int:
        """Of one resample in `stacked`."""
        moments = self.problem.statistics.moments
        return moments[0].size if self.few_gaps else moments.size

    def stacked(self, weights: Weights) -> tuple[np.ndarray | GappyMoments, np.ndarray, np.ndarray | None]:
        """The batch for `refit_likelihood`; then what a call gives, but perhaps summed over the patterns."""
        if self.few_gaps is None:
            moments, lost = self(weights)
            return self.problem.refit_stack(moments), moments, lost
        (gaps, cases), design = self.few_gaps, self.problem.sample.design
        summed, shares = self.reweighting.of_all_patterns(weights, design.unit[cases])
        shares = shares if design.weights is None else shares * design.weights[cases]
        return GappyMoments(gaps, summed, shares), np.moveaxis(summed, 0, -1)[None], None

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
