"""The first stage: each variable's own regression on the causes, for a batch of weight vectors.

Rows that agree in the causes and the variable are one cell, so without causes the work does not grow with N.
A variable's likelihood has two predictors that are linear in its parameters: the ends of an ordered
variable's interval, or a continuous one's mean and variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from semmed.estimate.linalg import inverse
from semmed.estimate.newton import Samples, newton
from semmed.families.ordered import ORDERED_PROBIT, interval_scores

FAR = 30.0  # stands for the infinite ends of the outer categories


def tally(cell: np.ndarray, count: int, weights: np.ndarray) -> np.ndarray:
    """From rows by samples to samples by cells: the weights times the cells' indicators."""
    indicators = sparse.csc_array((np.ones(len(cell)), cell, np.arange(len(cell) + 1)), (count, len(cell)))
    return np.ascontiguousarray((indicators @ weights).T)


class Weighting(NamedTuple):
    """Rows by samples. A row counts by `plain` in an estimate, and by `squared` in its variance."""

    plain: np.ndarray
    squared: np.ndarray | None = None

    def of_cells(self, cell: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        plain = tally(cell, count, self.plain)
        return plain, plain if self.squared is None else tally(cell, count, self.squared)


@dataclass(frozen=True)
class Causes:
    """The distinct rows of the causes as z-scores, and each row's place among them."""

    patterns: np.ndarray
    pattern: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "Causes":
        means, sds = columns.mean(axis=0), columns.std(axis=0)
        if not columns.shape[1]:
            return cls(columns[:1], np.zeros(len(columns), int), means, sds)
        patterns, pattern = np.unique(columns, axis=0, return_inverse=True)
        return cls((patterns - means) / np.where(sds > 0, sds, 1), pattern.ravel(), means, sds)


class MarginFit(NamedTuple):
    """Samples run along the first axis. Parameters are in inner units, and NaN where there is no fit."""

    beta: np.ndarray
    predictors: np.ndarray  # 2 by samples by cells
    influence: np.ndarray  # samples by cells by parameters
    squared_weights: np.ndarray


class Margin:
    """The statistics in the data's units are `beta @ to_user.T + origin`."""

    designs: np.ndarray  # 2 by cells by parameters
    offsets: np.ndarray
    to_user: np.ndarray
    origin: np.ndarray
    levels = 0  # of an ordered variable
    sd = 1.0

    def __init__(self, name: str, values: np.ndarray, causes: Causes) -> None:
        self.name, self.causes = name, causes
        # A gap takes the lowest value, in a cell of its own that counts for nothing.
        gaps = np.isnan(values)
        self.values, code = np.unique(np.where(gaps, np.nanmin(values), values), return_inverse=True)
        cells, self.cell = np.unique(
            2 * (causes.pattern * len(self.values) + code) + gaps, return_inverse=True
        )
        (self.pattern, self.code), self.is_present = np.divmod(cells // 2, len(self.values)), cells % 2 == 0

    def predictors(self, beta: np.ndarray) -> np.ndarray:
        return beta @ self.designs.transpose(0, 2, 1) + self.offsets[:, None]

    def fit(self, weighting: Weighting, start: np.ndarray | None) -> MarginFit:
        weights, squared = weighting.of_cells(self.cell, len(self.code))
        beta = self._estimates(weights * self.is_present, start)
        predictors = self.predictors(beta)
        scores = self._by_parameters(self._slopes(predictors) * self.is_present)
        # Outer products stand for the information, as in lavaan and Mplus.
        information = (scores * weights[..., None]).transpose(0, 2, 1) @ scores
        return MarginFit(beta, predictors, scores @ inverse(information)[0], squared)

    def _by_parameters(self, slopes: np.ndarray) -> np.ndarray:
        return slopes[0][..., None] * self.designs[0] + slopes[1][..., None] * self.designs[1]

    def _estimates(self, weights: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        raise NotImplementedError

    def _slopes(self, predictors: np.ndarray) -> np.ndarray:
        """Of each cell's log likelihood, by the two predictors."""
        raise NotImplementedError


class Probit(Margin):
    """Thresholds, then slopes. The predictors are the upper and the lower end."""

    def __init__(self, name: str, values: np.ndarray, causes: Causes) -> None:
        super().__init__(name, values, causes)
        self.levels, x = len(self.values), causes.patterns[self.pattern]
        cuts, edges = self.levels - 1, np.array([self.code + 1, self.code])
        self.offsets = FAR * (edges == self.levels) - FAR * (edges == 0)
        which = np.eye(cuts + 2)[edges][..., 1:-1]
        self.designs = np.concatenate([which, -x * (self.offsets == 0)[..., None]], axis=2)
        self.to_user = np.diag(np.r_[np.ones(cuts), 1 / causes.sds])
        self.to_user[:cuts, cuts:] = causes.means / causes.sds
        self.origin = np.zeros(len(self.to_user))

    def _slopes(self, predictors: np.ndarray) -> np.ndarray:
        return np.array(interval_scores(ORDERED_PROBIT.link, *predictors))

    def _estimates(self, weights: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        totals, cuts = weights @ np.eye(self.levels)[self.code], self.levels - 1
        beta = np.zeros((len(weights), len(self.origin)))
        beta[:, :cuts] = special.ndtri(totals.cumsum(axis=1)[:, :-1] / totals.sum(axis=1, keepdims=True))
        if len(self.origin) > cuts and start is not None:
            beta[:] = start
        beta[(totals <= 0).any(axis=1)] = np.nan
        if len(self.origin) == cuts:
            return beta
        wanted = (totals > 0).all(axis=1)

        def step_at(beta: np.ndarray, samples: Samples) -> np.ndarray:
            return self._newton_step(beta, weights[samples])

        def keeping_order(beta: np.ndarray, step: np.ndarray, samples: np.ndarray) -> np.ndarray:
            """No step closes more than two thirds of the distance between two thresholds."""
            closed_shares = -np.diff(step[:, :cuts]) / np.diff(beta[:, :cuts])
            return step / np.maximum(1, 1.5 * closed_shares.max(axis=1, initial=0))[:, None]

        return newton(step_at, beta, wanted, tolerance=1e-6, iterations=40, shortened=keeping_order)

    def _newton_step(self, beta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        predictors = self.predictors(beta)
        slopes = self._slopes(predictors)
        scores = self._by_parameters(slopes)
        information = (scores * weights[..., None]).transpose(0, 2, 1) @ scores
        for curvature, design in zip(weights * slopes * predictors, self.designs, strict=True):
            information += (design.T * curvature[:, None]) @ design
        return (weights[:, None] @ scores @ inverse(information)[0])[:, 0]


class Linear(Margin):
    """The intercept, slopes and residual variance of a z-score. The predictors are mean and variance."""

    def __init__(self, name: str, values: np.ndarray, causes: Causes) -> None:
        super().__init__(name, values, causes)
        self.sd = float(np.nanstd(values))
        self.y = (self.values[self.code] - np.nanmean(values)) / self.sd
        self.x = np.column_stack([np.ones(len(self.y)), causes.patterns[self.pattern]])
        self.designs = np.zeros((2, len(self.y), self.x.shape[1] + 1))
        self.designs[0, :, :-1], self.designs[1, :, -1] = self.x, 1
        self.offsets = np.zeros((2, len(self.y)))
        self.to_user = self.sd * np.diag(np.r_[1, 1 / causes.sds, self.sd])
        self.to_user[0, 1:-1] = -self.sd * causes.means / causes.sds
        self.origin = np.nanmean(values) * np.eye(len(self.to_user))[0]

    def _slopes(self, predictors: np.ndarray) -> np.ndarray:
        mean, variance = predictors
        pull = (self.y - mean) / variance
        return np.array([pull, (pull * pull - 1 / variance) / 2])

    def _estimates(self, weights: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        weighted = self.x.T * weights[:, None]
        slopes = (inverse(weighted @ self.x)[0] @ (weighted @ self.y)[..., None])[..., 0]
        variance = (weights * (self.y - slopes @ self.x.T) ** 2).sum(axis=1) / weights.sum(axis=1)
        return np.column_stack([slopes, np.where(variance > 1e-11, variance, np.nan)])
