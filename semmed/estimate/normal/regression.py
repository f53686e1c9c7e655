"""Least squares for all resamples at once, and its standard errors."""

from collections.abc import Sequence

import numpy as np

from semmed.estimate.leverage import LEVERAGE_POWER, inflated_residuals
from semmed.estimate.linalg import VECTORIZED_UP_TO, cholesky, inverse_root, regress, regress_earlier
from semmed.estimate.normal.structure import Regression


def least_squares(regressions: Sequence[Regression], size: int, moments: np.ndarray) -> np.ndarray:
    """Parameters by samples, from moments with the samples along the last axis."""
    theta = np.zeros((size, moments.shape[-1]))
    waiting = sorted(regressions, key=lambda regression: len(regression.regressors))
    while waiting:
        regression = waiting.pop()
        given, k = regression.regressors.tolist(), len(regression.regressors)
        # A mediator's regression is the first part of its outcome's, if its columns are swept first.
        nested = [
            r for r in waiting if len(r.targets) == 1 and k <= VECTORIZED_UP_TO and {*r.columns} <= {*given}
        ]
        order = list(dict.fromkeys([*(given.index(c) for r in nested[:1] for c in r.columns), *range(k)]))
        columns = np.concatenate([regression.regressors[order], regression.targets])
        swept = moments[columns[:, None], columns]
        theta[regression.slopes[order]], theta[regression.covariances] = regress(swept, k)
        for own in nested[:1]:
            theta[own.slopes], theta[own.covariances] = regress_earlier(swept, len(own.regressors))
            waiting = [other for other in waiting if other is not own]
    return theta


def classical_root(
    regressions: Sequence[Regression], theta: np.ndarray, moments: np.ndarray, n: int, unbiased: bool
) -> np.ndarray:
    """The root of the covariance, parameters by samples by parameters, under normal residuals."""
    root = np.zeros((*theta.shape, len(theta)))
    for regression in regressions:
        k, m = regression.slopes.shape
        divisor = np.sqrt(n - k * unbiased)
        design = inverse_root(
            np.moveaxis(moments[regression.regressors[:, None], regression.regressors], -1, 0)
        )
        noise = cholesky(np.moveaxis(theta[regression.covariances], -1, 0))
        places = regression.slopes.ravel()
        block = np.einsum("sia,sjb->ijabs", design, noise).reshape(k * m, k * m, theta.shape[1])
        root[places[:, None], :, places] = block / divisor
        i, j = np.tril_indices(m)
        pairs = (
            noise[:, i[:, None], i] * noise[:, j[:, None], j]
            + noise[:, i[:, None], j] * noise[:, j[:, None], i]
        )
        places = regression.covariances[i, j]
        root[places[:, None], :, places] = np.moveaxis(pairs * np.where(i == j, 0.5**0.5, 1), 0, -1) / divisor
    return root


def influence(
    regressions: Sequence[Regression],
    theta: np.ndarray,
    moments: np.ndarray,
    rows: np.ndarray,
    n: int,
    se: str,
    clusters: np.ndarray | None,
) -> np.ndarray:
    """What each of some rows adds to each estimate. A cluster's rows must stand together."""
    found = np.zeros((len(theta), rows.shape[1]))
    for regression in regressions:
        design = rows[regression.regressors]
        residuals = rows[regression.targets] - theta[regression.slopes].T @ design
        products = residuals[:, None] * residuals - theta[regression.covariances][..., None]
        found[regression.covariances] = products / n
        root = inverse_root(moments[np.ix_(regression.regressors, regression.regressors)] * n)
        whitened = root.T @ design
        if se in LEVERAGE_POWER and not regression.is_nuisance:
            residuals = inflated_residuals(residuals, whitened, clusters, LEVERAGE_POWER[se])
        elif se in ("ols", "hc1"):
            residuals = residuals * np.sqrt((n - (clusters is not None)) / (n - len(design)))
        found[regression.slopes] = (root @ whitened)[:, None] * residuals
    return found
