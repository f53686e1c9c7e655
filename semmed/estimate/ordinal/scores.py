"""From the covariances of normal responses to those of the item scores (Green and Yang, 2009)."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from semmed.data.sample import Sample
from semmed.estimate.ordinal.bivariate import density, dependence


def of_scores(covariance: np.ndarray, sds: np.ndarray, items: Sequence[str], sample: Sample) -> np.ndarray:
    """`covariance` is of the responses, whose SDs are `sds`, or of a part of them."""
    cuts = {}
    for i, name in enumerate(items):
        if scores := sample.scores.get(name):
            below = np.average(sample.original(name)[:, None] <= scores[:-1], 0, sample.weights_of(name))
            cuts[i] = special.ndtri(below), np.diff(scores)
    slopes = [density(cuts[i][0]) @ cuts[i][1] / sds[i] if i in cuts else 1.0 for i in range(len(items))]
    found = covariance * np.outer(slopes, slopes)
    for i, (first, rises) in cuts.items():
        for j, (second, others) in cuts.items():
            rho = np.clip(covariance[i, j] / (sds[i] * sds[j]), -1 + 1e-15, 1 - 1e-15)
            found[i, j] = rises @ dependence(first[:, None], second[None], np.array(rho)) @ others
    return found
