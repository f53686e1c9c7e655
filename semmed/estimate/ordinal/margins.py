"""The first stage: each variable's regression on the observed causes, for a batch of weight vectors.

Rows that agree in the causes and the variable are one cell, so without causes the work does not grow with N.
A cell's likelihood depends on two linear forms of the parameters: the ends of an ordered variable's
interval, or a continuous one's mean and variance.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from semmed.estimate.linalg import inverse
from semmed.estimate.newton import Samples, newton
from semmed.families.ordered import ORDERED_PROBIT, interval_scores

FAR = 30.0  # stands for the infinite ends of the outer categories


def tally(cell: np.ndarray, n_cells: int, weights: np.ndarray) -> np.ndarray:
    """The total weights, samples by cells, from each row's `cell` and weights that are rows by samples."""
    n = len(cell)
    indicators = sparse.csc_array((np.ones(n), cell, np.arange(n + 1)), (n_cells, n))
    return np.ascontiguousarray((indicators @ weights).T)


class Weighting(NamedTuple):
    """Rows by samples. A row counts by `plain` in an estimate, and by `squared` in its variance."""

    plain: np.ndarray
    squared: np.ndarray | None = None  # None if it equals `plain`, as it does without sampling weights

    def of_cells(self, cell: np.ndarray, n_cells: int) -> tuple[np.ndarray, np.ndarray]:
        """The totals of `plain` and of `squared`, each samples by cells."""
        plain = tally(cell, n_cells, self.plain)
        squared = plain if self.squared is None else tally(cell, n_cells, self.squared)
        return plain, squared


@dataclass(frozen=True)
class Causes:
    """The distinct rows of the causes as z-scores, and each row's place among them."""

    patterns: np.ndarray  # patterns by causes
    pattern: np.ndarray  # of each row
    means: np.ndarray
    sds: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "Causes":
        """`columns` is rows by causes. Without any cause, all rows share one empty pattern."""
        means = columns.mean(axis=0)
        sds = columns.std(axis=0)
        if not columns.shape[1]:
            return cls(columns[:1], np.zeros(len(columns), int), means, sds)
        patterns, pattern = np.unique(columns, axis=0, return_inverse=True)
        return cls((patterns - means) / np.where(sds > 0, sds, 1), pattern.ravel(), means, sds)


class MarginFit(NamedTuple):
    """One variable's regression in each sample. It is in inner units, and NaN where there is no fit."""

    beta: np.ndarray  # samples by parameters
    linear_forms: np.ndarray  # 2 by samples by cells
    influence: np.ndarray  # samples by cells by parameters
    squared_weights: np.ndarray  # samples by cells


class Margin(ABC):
    """One variable's regression on the causes, with the parameters `beta` in inner units.

    A cell holds the rows that agree in the causes and in the variable, and `cell` gives each row's. Its
    likelihood depends on two linear forms, `designs @ beta + offsets`: the ends of an ordered variable's
    interval, or a continuous one's mean and variance. In the data's units the parameters are `to_user @
    beta + origin`.
    """

    designs: np.ndarray  # 2 by cells by parameters
    offsets: np.ndarray  # 2 by cells
    to_user: np.ndarray  # parameters by parameters
    origin: np.ndarray
    levels = 0  # of an ordered variable
    sd = 1.0  # of a continuous one

    def __init__(self, name: str, values: np.ndarray, causes: Causes) -> None:
        self.name = name
        self.causes = causes
        # A missing value takes the lowest value, in a separate cell that counts for nothing.
        is_missing = np.isnan(values)
        filled = np.where(is_missing, np.nanmin(values), values)
        self.values, code_of_row = np.unique(filled, return_inverse=True)
        # One number for the pattern, the value and, in its last bit, whether that is missing.
        cell_ids = 2 * (causes.pattern * len(self.values) + code_of_row) + is_missing
        distinct_ids, self.cell = np.unique(cell_ids, return_inverse=True)

        # Each cell's place among the causes' patterns, and among the variable's values.
        self.pattern, self.code = np.divmod(distinct_ids // 2, len(self.values))
        self.is_present = distinct_ids % 2 == 0
        self.n_cells = len(distinct_ids)

    def in_user_units(self, beta: np.ndarray) -> np.ndarray:
        """The statistics in the data's units. Both they and `beta` are samples by parameters."""
        return beta @ self.to_user.T + self.origin

    def fit(self, weighting: Weighting, start: np.ndarray | None) -> MarginFit:
        """Maximum likelihood, with a cell's influence as its scores times the inverse of the information."""
        weights, squared_weights = weighting.of_cells(self.cell, self.n_cells)
        beta = self._estimates(weights * self.is_present, start)
        linear_forms = self._linear_forms(beta)
        scores = self._parameter_scores(self._form_scores(linear_forms) * self.is_present)
        # Outer products stand for the information, as in lavaan and Mplus.
        information = _outer_products(scores, weights)
        return MarginFit(beta, linear_forms, scores @ inverse(information)[0], squared_weights)

    def _linear_forms(self, beta: np.ndarray) -> np.ndarray:
        return beta @ self.designs.transpose(0, 2, 1) + self.offsets[:, None]

    def _parameter_scores(self, form_scores: np.ndarray) -> np.ndarray:
        """The chain rule, from 2 by samples by cells to samples by cells by parameters."""
        return form_scores[0][..., None] * self.designs[0] + form_scores[1][..., None] * self.designs[1]

    @abstractmethod
    def _estimates(self, weights: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """Samples by parameters, from weights that are samples by cells."""

    @abstractmethod
    def _form_scores(self, linear_forms: np.ndarray) -> np.ndarray:
        """The derivatives of each cell's log likelihood by its linear forms, 2 by samples by cells."""


def _outer_products(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ w s s' over the cells, for each sample."""
    return (scores * weights[..., None]).transpose(0, 2, 1) @ scores


class Probit(Margin):
    """An ordered probit regression: P(category c) = Φ(τ[c + 1] - x'b) - Φ(τ[c] - x'b).

    The parameters are the thresholds τ, then the slopes b. The linear forms are the two arguments of Φ.
    """

    def __init__(self, name: str, values: np.ndarray, causes: Causes) -> None:
        super().__init__(name, values, causes)
        self.levels = len(self.values)
        n_thresholds = self.levels - 1
        edges = np.array([self.code + 1, self.code])  # upper and lower, from 0 for -∞ to `levels` for +∞
        self.offsets = FAR * (edges == self.levels) - FAR * (edges == 0)
        of_thresholds = np.eye(n_thresholds + 2)[edges][..., 1:-1]
        of_slopes = -causes.patterns[self.pattern] * (self.offsets == 0)[..., None]
        self.designs = np.concatenate([of_thresholds, of_slopes], axis=2)

        self.to_user = np.diag(np.r_[np.ones(n_thresholds), 1 / causes.sds])
        self.to_user[:n_thresholds, n_thresholds:] = causes.means / causes.sds
        self.origin = np.zeros(len(self.to_user))

    def _form_scores(self, linear_forms: np.ndarray) -> np.ndarray:
        return np.array(interval_scores(ORDERED_PROBIT.link, *linear_forms))

    def _estimates(self, weights: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """The thresholds and slopes, samples by parameters. A sample with an empty category has NaN.

        Without slopes, the thresholds are the normal quantiles of the cumulative shares. With them,
        Newton's method goes on from those, or from `start`. `weights` is samples by cells.
        """
        n_thresholds = self.levels - 1
        has_slopes = len(self.origin) > n_thresholds
        totals = weights @ np.eye(self.levels)[self.code]  # samples by categories
        shares_below = totals.cumsum(axis=1)[:, :-1] / totals.sum(axis=1, keepdims=True)
        beta = np.zeros((len(weights), len(self.origin)))
        beta[:, :n_thresholds] = special.ndtri(shares_below)
        if has_slopes and start is not None:
            beta[:] = start
        beta[(totals <= 0).any(axis=1)] = np.nan
        if not has_slopes:
            return beta

        def step_at(beta: np.ndarray, samples: Samples) -> np.ndarray:
            return self._newton_step(beta, weights[samples])

        def keeping_order(beta: np.ndarray, step: np.ndarray, samples: np.ndarray) -> np.ndarray:
            """No step closes more than two thirds of the distance between two thresholds."""
            closed_shares = -np.diff(step[:, :n_thresholds]) / np.diff(beta[:, :n_thresholds])
            return step / np.maximum(1, 1.5 * closed_shares.max(axis=1, initial=0))[:, None]

        has_all_categories = (totals > 0).all(axis=1)
        return newton(
            step_at, beta, has_all_categories, tolerance=1e-6, iterations=40, shortened=keeping_order
        )

    def _newton_step(self, beta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The inverse of the observed information times the scores, samples by parameters.

        Since φ'(z) = -z φ(z), that information is the scores' outer products plus a term for each end of a
        cell's interval. `weights` is samples by cells.
        """
        ends = self._linear_forms(beta)
        end_scores = self._form_scores(ends)
        scores = self._parameter_scores(end_scores)
        information = _outer_products(scores, weights)
        for curvature, design in zip(weights * end_scores * ends, self.designs, strict=True):
            information += (design.T * curvature[:, None]) @ design
        return (weights[:, None] @ scores @ inverse(information)[0])[:, 0]


class Linear(Margin):
    """A normal regression of a continuous variable's z-score.

    The parameters are the intercept, the slopes and the residual variance. The linear forms are the mean
    and the variance.
    """

    def __init__(self, name: str, values: np.ndarray, causes: Causes) -> None:
        super().__init__(name, values, causes)
        mean = np.nanmean(values)
        self.sd = float(np.nanstd(values))
        self.y = (self.values[self.code] - mean) / self.sd
        self.x = np.column_stack([np.ones(self.n_cells), causes.patterns[self.pattern]])
        self.designs = np.zeros((2, self.n_cells, self.x.shape[1] + 1))
        self.designs[0, :, :-1] = self.x
        self.designs[1, :, -1] = 1
        self.offsets = np.zeros((2, self.n_cells))

        self.to_user = self.sd * np.diag(np.r_[1, 1 / causes.sds, self.sd])
        self.to_user[0, 1:-1] = -self.sd * causes.means / causes.sds
        self.origin = np.zeros(len(self.to_user))
        self.origin[0] = mean

    def _form_scores(self, linear_forms: np.ndarray) -> np.ndarray:
        mean, variance = linear_forms
        by_mean = (self.y - mean) / variance
        by_variance = (by_mean * by_mean - 1 / variance) / 2
        return np.array([by_mean, by_variance])

    def _estimates(self, weights: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """Weighted least squares, (X'WX)⁻¹ X'Wy, and the mean of the squared residuals."""
        xw = self.x.T * weights[:, None]
        slopes = (inverse(xw @ self.x)[0] @ (xw @ self.y)[..., None])[..., 0]
        variance = (weights * (self.y - slopes @ self.x.T) ** 2).sum(axis=1) / weights.sum(axis=1)
        return np.column_stack([slopes, np.where(variance > 1e-11, variance, np.nan)])
