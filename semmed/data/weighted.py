"""Descriptive statistics under sampling weights, which may be None. Their scale does not matter."""

import numpy as np


def mean(values: np.ndarray, weights: np.ndarray | None) -> float:
    """The weighted mean of the values that are present."""
    if weights is None:
        plain_mean = values.mean()
        if not np.isnan(plain_mean):
            return float(plain_mean)
    present = ~np.isnan(values)
    return float(np.average(values[present], weights=None if weights is None else weights[present]))


def sd(values: np.ndarray, weights: np.ndarray | None) -> float:
    """The weighted standard deviation. Its variance has the factor N / (N - 1)."""
    if weights is None:
        return float(values.std(ddof=1))
    variance = mean((values - mean(values, weights)) ** 2, weights)
    return float(np.sqrt(variance * len(values) / (len(values) - 1)))


def at_ranks(values: np.ndarray, weights: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The values at ranks from 1 to N, where each case takes up as many ranks as its share of the weight.

    `values` and `weights` have shape (N,). Each value stands in the middle of its ranks, and the result is
    interpolated between those.
    """
    order = np.lexsort((weights, values))
    n_ranks = weights[order] / weights.mean()
    middle_ranks = np.cumsum(n_ranks) - (n_ranks - 1) / 2
    return np.interp(ranks, middle_ranks, values[order])
