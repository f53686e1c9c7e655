"""What a multilevel fit knows of its clusters, beyond the Estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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


def averaged(own: Sequence[Clustering]) -> Clustering:
    """Over imputations. What they disagree on about a cluster adds to its uncertainty."""

    def intraclass() -> dict[str, tuple[float, float]]:
        each = [one.intraclass() for one in own]
        return {name: tuple(np.mean([one[name] for one in each], axis=0)) for name in each[0]}

    def predicted() -> tuple[np.ndarray, np.ndarray]:
        means, within = [], np.zeros(())
        for one in own:
            mean, covariance = one.predicted()
            means.append(mean)
            within = within + covariance / len(own)
        apart = np.array(means) - (mean := np.mean(means, axis=0))
        between = np.einsum("mci,mck->cik", apart, apart) / (len(own) - 1)
        return mean, within + (1 + 1 / len(own)) * between

    covariance = np.mean([one.covariance for one in own], axis=0)
    return replace(own[0], covariance=covariance, intraclass=intraclass, predicted=predicted)
