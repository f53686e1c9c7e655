"""The imputer's regressions that are not linear, for many chains at once.

`theta` is chains by parameters, `x` is chains by columns by rows with the constant first, and `y` and
`weights` are chains by rows.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from semmed.families.family import Family
from semmed.families.log_linear import LogLinear
from semmed.families.records import Further

_PRIOR_PRECISION = 1 / 25  # on standardized columns; it keeps a separated outcome's slopes finite
_STEPS_TO_FIT = 12
_SHORTENINGS = 12
_FAR = 35.0  # on the link's scale
_FAR_LOG_DISPERSION = 12


def _linear(slopes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """X b, as chains by rows."""
    return (slopes[:, None] @ x)[:, 0]


def _summed(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """X' w, as chains by columns."""
    return (x @ weights[..., None])[..., 0]


def crossed(x: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """X' diag(w) X, as chains by columns by columns."""
    weighted = x if weights is None else x * weights[:, None]
    return weighted @ np.swapaxes(x, 1, 2)


class Regression(ABC):
    @abstractmethod
    def start(self, n_columns: int, y: np.ndarray) -> np.ndarray:
        """One vector of parameters, from the vector of the outcomes that are present."""

    @abstractmethod
    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each row's log likelihood, as chains by rows."""

    @abstractmethod
    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each chain's gradient and information."""

    def improved(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One Newton step toward the posterior's mode, shortened until it climbs; and the precision."""

        def log_posterior(point: np.ndarray) -> np.ndarray:
            loglik = (self.loglik(point, x, y) * weights).sum(axis=1)
            return loglik - _PRIOR_PRECISION / 2 * (point**2).sum(axis=1)

        gradient, information = self.derivatives(theta, x, y, weights)
        precision = information + _PRIOR_PRECISION * np.eye(theta.shape[1])
        step = np.linalg.solve(precision, (gradient - _PRIOR_PRECISION * theta)[..., None])[..., 0]
        height = log_posterior(theta) - 1e-9
        for _ in range(_SHORTENINGS):
            climbs = log_posterior(theta + step) >= height
            if climbs.all():
                break
            step[~climbs] /= 3
        return theta + np.where(climbs[:, None], step, 0.0), precision


class Cumulative(Regression):
    """A family with thresholds, for levels that count from 0. The thresholds follow the slopes."""

    def __init__(self, family: Family, n_levels: int) -> None:
        self.family = family
        self.n_thresholds = n_levels - 1

    def start(self, n_columns: int, y: np.ndarray) -> np.ndarray:
        up_to = np.cumsum(np.bincount(y.astype(int), minlength=self.n_thresholds + 1) + 0.5)
        return np.append(np.zeros(n_columns - 1), self.family.link(up_to[:-1] / up_to[-1]))

    def _predictors(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """t - η, for the thresholds above and below each row's level."""
        eta = _linear(theta[:, : -self.n_thresholds], x[:, 1:])
        thresholds = np.sort(theta[:, -self.n_thresholds :])
        edges = np.pad(thresholds, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        levels = y.astype(int)
        ends = [np.take_along_axis(edges, places, axis=1) for places in (levels + 1, levels)]
        return [np.clip(end - eta, -_FAR, _FAR) for end in ends]

    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.family.log_density(y, self._predictors(theta, x, y))

    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        scores, informations = self.family.derivatives(y, self._predictors(theta, x, y))
        # Each predictor's derivatives by the parameters, as chains by parameters by rows.
        thresholds = np.arange(self.n_thresholds)[:, None]
        upper = np.concatenate([-x[:, 1:], y[:, None] == thresholds], axis=1)
        lower = np.concatenate([-x[:, 1:], y[:, None] - 1 == thresholds], axis=1)
        gradient = _summed(upper, weights * scores[0]) + _summed(lower, weights * scores[1])
        of_upper, of_both, of_lower = (weights * information for information in informations)
        mixed = (upper * of_both[:, None]) @ np.swapaxes(lower, 1, 2)
        information = crossed(upper, of_upper) + mixed + np.swapaxes(mixed, 1, 2) + crossed(lower, of_lower)
        return gradient, information


class Multinomial(Regression):
    """A logit of each level against level 0, for levels without an order."""

    def __init__(self, n_levels: int) -> None:
        self.n_logits = n_levels - 1

    def start(self, n_columns: int, y: np.ndarray) -> np.ndarray:
        return np.zeros(self.n_logits * n_columns)

    def _log_probabilities(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Chains by levels by rows."""
        logits = theta.reshape(len(theta), self.n_logits, -1) @ x
        return special.log_softmax(np.pad(logits, ((0, 0), (1, 0), (0, 0))), axis=1)

    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.take_along_axis(self._log_probabilities(theta, x), y.astype(int)[:, None], axis=1)[:, 0]

    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        p = np.exp(self._log_probabilities(theta, x))
        levels = range(1, self.n_logits + 1)
        gradient = np.hstack([_summed(x, weights * ((y == k) - p[:, k])) for k in levels])
        blocks = [[crossed(x, weights * p[:, k] * ((j == k) - p[:, j])) for j in levels] for k in levels]
        return gradient, np.block(blocks)


class Exponential(Regression):
    """A family with the mean `unit`·exp(η). If it has a dispersion, its log follows the slopes."""

    def __init__(self, family: LogLinear, unit: float = 1.0) -> None:
        self.family = family
        self.log_unit = np.log(unit)

    def start(self, n_columns: int, y: np.ndarray) -> np.ndarray:
        theta = np.zeros(n_columns + self.family.has_dispersion)
        theta[0] = np.log(y.mean()) - self.log_unit
        return theta

    def _eta(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.log_unit + np.clip(_linear(theta[:, : x.shape[1]], x), -_FAR, _FAR / 2)

    def _dispersion(self, theta: np.ndarray) -> np.ndarray:
        """Chains by 1."""
        if not self.family.has_dispersion:
            return np.zeros((len(theta), 1))
        return np.exp(np.clip(theta[:, -1:], -_FAR_LOG_DISPERSION, _FAR_LOG_DISPERSION))

    def predictors(self, theta: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        return [self._eta(theta, x), np.sqrt(self._dispersion(theta))]

    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.family.log_density(y, self.predictors(theta, x))

    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The information is the expected one for the slopes, and the squared score for the dispersion.

        Unlike the observed information, it is positive definite everywhere, so it can serve as a precision.
        """
        eta, root = self.predictors(theta, x)
        scores = self.family.derivatives(y, [eta, root]).scores
        mean = np.exp(eta)
        gradient = _summed(x, weights * scores[0])
        information = crossed(x, weights * mean**2 / self.family.variance(mean, root**2))
        if not self.family.has_dispersion:
            return gradient, information
        by_log_dispersion = scores[1] * root / 2
        information = np.pad(information, ((0, 0), (0, 1), (0, 1)))
        information[:, -1, -1] = (weights * by_log_dispersion**2).sum(axis=1)
        return np.column_stack([gradient, (weights * by_log_dispersion).sum(axis=1)]), information

    def mode(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The posterior's mode, for one chain's predictors and a vector of outcomes."""
        theta = self.start(x.shape[1], y)[None]
        for _ in range(_STEPS_TO_FIT):
            theta, _ = self.improved(theta, x, y[None], np.ones((1, len(y))))
        return theta

    def draws(self, theta: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.family.draws(self._eta(theta, x), Further(dispersion=self._dispersion(theta)), rng)
