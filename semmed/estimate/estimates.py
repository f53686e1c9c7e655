"""Estimates: a named vector with its covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from semmed.model.parameters import CONSTANT, Term

Key = tuple[Term, str, Term]
"""A parameter's key, or one of the kinds below."""


def covariance_key(first: str, second: str) -> Key:
    """The covariance of two variables themselves, not of their residuals."""
    return (min(first, second),), "covariance", (max(first, second),)


def residual_key(name: str) -> Key:
    """A residual variance with the same divisor as the covariances."""
    return (name,), "residual", (name,)


def mean_key(name: str) -> Key:
    """The mean of a variable as it is analysed. Only models with products have these columns."""
    return (name,), "mean", CONSTANT


def unexplained_key(mediator: str, outcome: str) -> Key:
    """The variance of a mediator that the outcome's other predictors leave, if they are not all its own."""
    return (mediator,), "unexplained", (outcome,)


@dataclass(frozen=True)
class Estimates:
    """Columns run along the first axis, as they do in resamples. Further axes hold simulated samples.

    The covariance is `root @ root.T`. Kept as a root, it loses no digits when large terms cancel, as they
    do with a calendar year as moderator. `df` is infinite where tests use z.
    """

    index: dict[Key, int]
    values: np.ndarray
    root: np.ndarray
    df: np.ndarray
    is_fixed: np.ndarray
    labels: dict[str, int] = field(default_factory=dict)  # in a fit with blocks, the labels of all blocks
    indices: tuple[dict[Key, int], ...] = ()  # each block's index
    random: dict[tuple[int, int], int] = field(default_factory=dict)
    """For two coefficients that vary between clusters, the column of their covariance."""
    between: np.ndarray | None = None  # if pooled: the part of the root that is due to missing values

    def missing_share(self, weights: Mapping[int, float]) -> float:
        """The share of the variance of a weighted sum of columns that is due to missing values."""
        assert self.between is not None
        columns = list(weights)
        coefficients = np.array(list(weights.values()))
        between = np.sum((coefficients @ self.between[columns]) ** 2)
        total = np.sum((coefficients @ self.root[columns]) ** 2)
        return float(between / total) if total else 0.0

    def pooled_df(self, weights: Mapping[int, float], complete: float) -> float:
        """Barnard and Rubin's (1999) degrees of freedom of a weighted sum of columns.

        `complete` is what they would be with no value missing. The missing share has mice's floor.
        """
        assert self.between is not None
        share = max(self.missing_share(weights), 1e-4)
        rubins = (self.between.shape[1] - 1) / share**2
        if np.isinf(complete):
            return rubins
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        return rubins * observed / (rubins + observed)

    def missing_information(self, column: int) -> float:
        """The fraction of missing information, as mice gives it."""
        share = self.missing_share({column: 1.0})
        df = self.pooled_df({column: 1.0}, self.df[column])
        return np.nan if self.is_fixed[column] else share + (1 - share) * 2 / (df + 3)
