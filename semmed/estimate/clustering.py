"""What a multilevel fit knows of its clusters, beyond the Estimates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semmed.model.parameters import Parameter


@dataclass(frozen=True)
class Clustering:
    design: str  # the levels of cause, mediator and outcome, such as "2-1-1"
    sizes: np.ndarray
    constant: tuple[str, ...]  # the variables that are constant within clusters
    balanced: tuple[str, ...]  # those with the same mean in every cluster
    random: tuple[Parameter, ...]  # the coefficients that vary between clusters
    columns: tuple[int, ...]  # of their means in the Estimates
    covariance: np.ndarray
    intraclass: Callable[[], dict[str, tuple[float, float]]]
    """Each variable's variance between and within clusters, with no predictors."""
    predicted: Callable[[], tuple[np.ndarray, np.ndarray]]
    """For each cluster, the mean and covariance of its random effects, given its data and the estimates."""
