"""Counts with the mean μ = exp(η) and the variance μ + α·μ², where α is the dispersion.

log P(y) = Σ_{j<y} log(1 + j·α) + y·η - (y + 1/α)·log(1 + α·μ) - log y!
"""

import numpy as np
from scipy import special

from semmed.errors import warn
from semmed.families.counts import Count, Spread, count_words
from semmed.families.links import Log
from semmed.families.records import Derivatives, Fitted, Observed, Predictors
from semmed.families.words import Words

_TABULATED_COUNTS = 2_000
_SERIES_BELOW = 1e-3
_LEAST_DISPERSION = 1e-100  # keeps 1 / α finite


class NegativeBinomial(Count):
    has_dispersion = True

    @property
    def words(self) -> Words:
        return count_words("negative binomial", variance="mean + dispersion * mean^2")

    def typical_root(self, observed: Observed) -> float:
        return _variation(observed.y, observed.weights)

    def log_density(self, y: np.ndarray, predictors: Predictors) -> np.ndarray:
        eta = predictors[0]
        alpha = predictors[1][:, :1] ** 2 + _LEAST_DISPERSION
        damping = (y + 1 / alpha) * np.log1p(alpha * np.exp(eta))
        return _rising_sum(alpha, y, order=0) + y * eta - damping - special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, predictors: Predictors) -> Derivatives:
        mean = np.exp(predictors[0])
        root = predictors[1][:, :1]
        alpha = root**2 + _LEAST_DISPERSION
        x = alpha * mean
        damped_mean = mean / (1 + x)
        slope, curvature = _log1p_over_derivatives(x, alpha * damped_mean)

        by_eta = (y - mean) / (1 + x)
        by_alpha = _rising_sum(alpha, y, order=1) - y * damped_mean + mean * mean * slope
        of_alpha = _rising_sum(alpha, y, order=2) - y * damped_mean**2 + mean * mean * mean * curvature
        # The chain rule, with α = root².
        informations = [
            damped_mean * (1 + alpha * y) / (1 + x),
            2 * root * by_eta * damped_mean,
            4 * alpha * of_alpha - 2 * by_alpha,
        ]
        return Derivatives([by_eta, 2 * root * by_alpha], informations)

    def restart(self, inner: np.ndarray) -> np.ndarray:
        # At a dispersion of 0 every sample's gradient is 0, so none would leave it.
        return np.append(inner[:-1], 0.2) if abs(inner[-1]) < 0.01 else inner

    def warn_of_fit(self, fitted: Fitted, *, is_robust: bool, is_mediator: bool) -> None:
        root = fitted.predictors[1][0, 0]
        if abs(root) < 1e-6 * _variation(fitted.y, fitted.weights):
            warn(
                f"'{fitted.name}' varies no more than a Poisson count, so its dispersion is at the bound of "
                f"0 and has no test. The other estimates are those of family={{'{fitted.name}': 'poisson'}}."
            )
        self._warn_if_underdispersed(fitted, Spread.of(fitted), is_robust, is_mediator)


def _variation(counts: np.ndarray, weights: np.ndarray) -> float:
    """The coefficient of variation, and at least a Poisson count's."""
    mean = np.average(counts, weights=weights)
    return np.sqrt(max(counts.var(), mean)) / mean


def _log1p_over_derivatives(x: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Minus the first derivative of log(1 + x) / x, and the second. `share` is x / (1 + x)."""
    is_small = x < _SERIES_BELOW
    excess = np.log1p(x) - share
    slope = np.where(is_small, 1 / 2 - x * (2 / 3 - x * (3 / 4 - 0.8 * x)), excess / (x * x))
    curvature = np.where(is_small, 2 / 3 - x * (3 / 2 - 2.4 * x), (2 * excess - share**2) / (x * x * x))
    return slope, curvature


def _rising_sum(alpha: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
    """Σ_{j<y} log(1 + j·α) for order 0, its derivative by α for 1, and minus the second derivative for 2.

    `alpha` is samples by 1, and `y` is rows, or samples by rows. The result is samples by rows.
    """
    largest = int(y.max())
    if largest <= _TABULATED_COUNTS:
        j = np.arange(largest)
        terms = (j / (1 + j * alpha)) ** order if order else np.log1p(j * alpha)
        table = np.zeros((len(alpha), largest + 1))
        terms.cumsum(axis=1, out=table[:, 1:])
        places = y.astype(int)
    else:
        distinct, places = np.unique(y, return_inverse=True)
        table = _rising_sum_by_formula(alpha, distinct, order)
    return table[:, places] if y.ndim == 1 else np.take_along_axis(table, places.reshape(y.shape), axis=1)


def _rising_sum_by_formula(alpha: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
    """Gamma functions give the sum, but cancel where α·y is small. There, a series in α takes over."""
    size = 1 / alpha
    # The sums of j, j², j³ and j⁴ over j < y.
    s1 = y * (y - 1) / 2
    s2 = s1 * (2 * y - 1) / 3
    s3 = s1**2
    s4 = s2 * (6 * s1 - 1) / 5
    if order == 0:
        exact = special.gammaln(y + size) - special.gammaln(size) + y * np.log(alpha)
        series = alpha * (s1 - alpha * (s2 / 2 - alpha * (s3 / 3 - alpha * s4 / 4)))
    elif order == 1:
        exact = size * (y - size * (special.psi(y + size) - special.psi(size)))
        series = s1 - alpha * (s2 - alpha * (s3 - alpha * s4))
    else:
        digammas = special.psi(y + size) - special.psi(size)
        trigammas = special.zeta(2, size) - special.zeta(2, y + size)
        exact = size**2 * (y - 2 * size * digammas + size**2 * trigammas)
        series = s2 - alpha * (2 * s3 - 3 * alpha * s4)
    return np.where(alpha * y < 10 * _SERIES_BELOW, series, exact)


NEGBIN = NegativeBinomial("negbin", Log())
