"""From the covariances of normal responses to those of the item scores (Green and Yang, 2009)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from semmed.data.sample import Sample
from semmed.estimate.ordinal.bivariate import density, dependence


class _Steps(NamedTuple):
    """An item's score as a step function of its standardized response."""

    thresholds: np.ndarray
    rises: np.ndarray


def of_scores(covariance: np.ndarray, sds: np.ndarray, items: Sequence[str], sample: Sample) -> np.ndarray:
    """The covariances of the scores, items by items.

    `covariance` is that of the responses, whose SDs are `sds`, or a part of it such as the factors'.
    Two ordered items have Σ rise rise' (P(both below their thresholds) - P(one below) P(the other below)).
    With a continuous item, an ordered one's covariance is scaled by the score's slope on its response.
    """
    ordered = {i: _steps(name, sample) for i, name in enumerate(items) if sample.scores.get(name)}
    slopes = np.ones(len(items))
    for i, steps in ordered.items():
        slopes[i] = density(steps.thresholds) @ steps.rises / sds[i]
    score_covariance = covariance * np.outer(slopes, slopes)
    for i, first in ordered.items():
        for j, second in ordered.items():
            rho = np.clip(covariance[i, j] / (sds[i] * sds[j]), -1 + 1e-15, 1 - 1e-15)
            at_thresholds = dependence(first.thresholds[:, None], second.thresholds[None], np.array(rho))
            score_covariance[i, j] = first.rises @ at_thresholds @ second.rises
    return score_covariance


def _steps(name: str, sample: Sample) -> _Steps:
    scores = sample.scores[name]
    is_below = sample.original(name)[:, None] <= scores[:-1]
    shares_below = np.average(is_below, axis=0, weights=sample.weights_of(name))
    return _Steps(special.ndtri(shares_below), np.diff(scores))
