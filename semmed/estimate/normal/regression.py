"""Least squares for all resamples at once, and its standard errors.

Moments are raw cross products over N, as columns by columns by samples.
"""

from collections.abc import Sequence

import numpy as np

from semmed.estimate.leverage import LEVERAGE_POWER, inflated_residuals
from semmed.estimate.linalg import VECTORIZED_UP_TO, cholesky, inverse_root, regress, regress_earlier
from semmed.estimate.normal.structure import Regression


def least_squares(regressions: Sequence[Regression], size: int, moments: np.ndarray) -> np.ndarray:
    """All `size` parameters by samples. Those of other regressions than these stay 0."""
    theta = np.zeros((size, moments.shape[-1]))
    waiting = sorted(regressions, key=lambda regression: len(regression.predictors))
    while waiting:
        regression = waiting.pop()
        predictors = regression.predictors.tolist()
        k = len(predictors)
        # A mediator's regression is the first part of its outcome's, if its columns are swept first.
        nested = _nested_in(predictors, waiting)
        swept_first = [] if nested is None else [predictors.index(column) for column in nested.columns]
        order = list(dict.fromkeys([*swept_first, *range(k)]))

        columns = np.concatenate([regression.predictors[order], regression.targets])
        swept = moments[columns[:, None], columns]
        theta[regression.slopes[order]], theta[regression.covariances] = regress(swept, k)
        if nested is not None:
            theta[nested.slopes], theta[nested.covariances] = regress_earlier(swept, len(nested.predictors))
            waiting = [unsolved for unsolved in waiting if unsolved is not nested]
    return theta


def _nested_in(predictors: list[int], candidates: Sequence[Regression]) -> Regression | None:
    """The first regression of a single target whose columns are all among these predictors."""
    if len(predictors) > VECTORIZED_UP_TO:
        return None
    return next((r for r in candidates if len(r.targets) == 1 and set(r.columns) <= set(predictors)), None)


def classical_root(
    regressions: Sequence[Regression], theta: np.ndarray, moments: np.ndarray, n: int, unbiased: bool
) -> np.ndarray:
    """A root of the estimates' covariance under normal residuals, as parameters by samples by parameters.

    With residual covariance Σ, the slopes have the covariance Sxx⁻¹ ⊗ Σ / d. The estimates of σij and σkl
    have the covariance (σik σjl + σil σjk) / d. The divisor d is N, less the predictors if `unbiased`.
    """
    root = np.zeros((*theta.shape, len(theta)))
    for regression in regressions:
        k, m = regression.slopes.shape
        root_of_divisor = np.sqrt(n - k if unbiased else n)
        among_predictors = moments[regression.predictors[:, None], regression.predictors]
        x_root = inverse_root(np.moveaxis(among_predictors, -1, 0))
        e_root = cholesky(np.moveaxis(theta[regression.covariances], -1, 0))

        places = regression.slopes.ravel()
        kronecker = np.einsum("sia,sjb->ijabs", x_root, e_root).reshape(k * m, k * m, theta.shape[1])
        root[places[:, None], :, places] = kronecker / root_of_divisor

        i, j = np.tril_indices(m)
        places = regression.covariances[i, j]
        # With Σ = L L', cell ij has L[i, a] L[j, b] + L[i, b] L[j, a] in column ab, over √2 where a = b.
        pairs = (
            e_root[:, i[:, None], i] * e_root[:, j[:, None], j]
            + e_root[:, i[:, None], j] * e_root[:, j[:, None], i]
        )
        pairs = pairs * np.where(i == j, 0.5**0.5, 1)
        root[places[:, None], :, places] = np.moveaxis(pairs, 0, -1) / root_of_divisor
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
    """What each of some cases adds to one sample's estimates, as parameters by cases.

    That is (X'X)⁻¹ x e for the slopes, with the residual e adjusted as `se` asks, and (e e' - Σ) / N for the
    residual covariances. `rows` is columns by those cases, and a cluster's cases must stand together.
    """
    added = np.zeros((len(theta), rows.shape[1]))
    for regression in regressions:
        x = rows[regression.predictors]
        residuals = rows[regression.targets] - theta[regression.slopes].T @ x
        excess = residuals[:, None] * residuals - theta[regression.covariances][..., None]
        added[regression.covariances] = excess / n

        root = inverse_root(moments[np.ix_(regression.predictors, regression.predictors)] * n)
        whitened = root.T @ x
        if se in LEVERAGE_POWER and not regression.is_nuisance:
            residuals = inflated_residuals(residuals, whitened, clusters, LEVERAGE_POWER[se])
        elif se in ("ols", "hc1"):
            numerator = n if clusters is None else n - 1
            residuals = residuals * np.sqrt(numerator / (n - len(x)))
        added[regression.slopes] = (root @ whitened)[:, None] * residuals
    return added
