"""When two series that a model takes as unrelated clearly are not. The fit and the effects both ask here."""

import numpy as np

from semmed.data.design import Design

LEAST_BETWEEN_RESIDUALS = 0.15  # it moves the standard error of a sum by 7%
_BY_CHANCE = 3.3  # z at p = .001


def independent_cases(design: Design) -> float:
    """How many there are at least, since the cases of a cluster may be all alike."""
    return design.n_units if design.is_clustered else design.effective_n


def clear_correlation(
    first: np.ndarray, second: np.ndarray, *, n: float, least: float, weights: np.ndarray | None = None
) -> float | None:
    """Their correlation, if it is beyond `least` and beyond chance in `n` independent cases."""
    covariance = np.cov(first, second, aweights=weights)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    return correlation if abs(correlation) > max(least, _BY_CHANCE / np.sqrt(n)) else None
