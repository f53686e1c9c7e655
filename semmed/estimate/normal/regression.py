"""Least squares for all resamples at once, and its standard errors."""

from collections.abc import Sequence

import numpy as np

from semmed.errors import DataError
from semmed.estimate.linalg import VECTORIZED_UP_TO, cholesky, inverse_root, regress, regress_earlier
from semmed.estimate.normal.structure import Regression

_LEVERAGE_POWER = {"hc2": 0.5, "hc3": 1.0}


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
        if se in _LEVERAGE_POWER and not regression.is_nuisance:
            residuals = _inflated(residuals, whitened, se, clusters)
        elif se in ("ols", "hc1"):
            residuals = residuals * np.sqrt((n - (clusters is not None)) / (n - len(design)))
        found[regression.slopes] = (root @ whitened)[:, None] * residuals
    return found


def _inflated(
    residuals: np.ndarray, whitened: np.ndarray, se: str, clusters: np.ndarray | None
) -> np.ndarray:
    """Residuals times a power of (I - H)^-1, with H the leverage of a row or of a cluster."""

    def factor(leverage: np.ndarray) -> np.ndarray:
        if leverage.max(initial=0) > 1 - 1e-9:
            raise DataError(
                f"se='{se}' is undefined here: one case or cluster decides a coefficient alone, "
                "as in a group of one. Merge that group with another. Other robust standard errors would be "
                "far too small for that coefficient."
            )
        return (1 - leverage) ** -_LEVERAGE_POWER[se]

    if clusters is None:
        return residuals * factor(np.einsum("in,in->n", whitened, whitened))
    parts = []
    edges = np.flatnonzero(np.diff(clusters)) + 1
    for own, design in zip(
        np.split(residuals, edges, axis=1), np.split(whitened, edges, axis=1), strict=True
    ):
        _, singular, basis = np.linalg.svd(design, full_matrices=False)
        parts.append(own + (own @ basis.T * (factor(singular**2) - 1)) @ basis)
    return np.hstack(parts)
