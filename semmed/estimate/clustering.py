"""What a multilevel fit knows of its clusters, beyond the Estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semmed.model.parameters import Parameter


@dataclass(frozen=True)
class Clustering:
    design: str  # the levels of cause, mediator and outcome, such as "2-1-1"
    sizes: np.ndarray  # the number of cases in each cluster
    constant: tuple[str, ...]  # the variables that are constant within clusters
    balanced: tuple[str, ...]  # the variables with the same mean in every cluster
    random: tuple[Parameter, ...]  # the coefficients that vary between clusters
    columns: tuple[int, ...]  # where the Estimates hold those coefficients' means
    covariance: np.ndarray  # of the random effects
    intraclass: Callable[[], dict[str, tuple[float, float]]]
    """Each variable's variance between and within clusters, with no predictors."""
    predicted: Callable[[], tuple[np.ndarray, np.ndarray]]
    """For each cluster, the mean and covariance of its random effects, given its data and the estimates."""


def averaged(imputations: Sequence[Clustering]) -> Clustering:
    """Pool the imputations. What they disagree on about a cluster adds to its uncertainty."""
    m = len(imputations)

    def intraclass() -> dict[str, tuple[float, float]]:
        variances = [imputation.intraclass() for imputation in imputations]
        return {name: tuple(np.mean([each[name] for each in variances], axis=0)) for name in variances[0]}

    def predicted() -> tuple[np.ndarray, np.ndarray]:
        """Rubin's rules for each cluster: the covariance is W + (1 + 1 / m) B."""
        means = []
        within = np.zeros(())
        for imputation in imputations:
            mean, covariance = imputation.predicted()
            means.append(mean)
            within = within + covariance / m
        pooled_mean = np.mean(means, axis=0)
        deviations = np.array(means) - pooled_mean
        between = np.einsum("mci,mck->cik", deviations, deviations) / (m - 1)
        return pooled_mean, within + (1 + 1 / m) * between

    covariance = np.mean([imputation.covariance for imputation in imputations], axis=0)
    return replace(imputations[0], covariance=covariance, intraclass=intraclass, predicted=predicted)
