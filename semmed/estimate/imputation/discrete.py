"""Regressions of discrete variables, for many chains at once.

Parameters are chains by parameters, predictors are chains by columns by rows with the constant first, and
outcomes are chains by rows.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from semmed.model.families import Family

_PRIOR_PRECISION = 1 / 25  # on standardized columns; it keeps a separated outcome's slopes finite
_STEPS_TO_FIT = 12
_FAR = 35.0
_TINY = 1e-300


def _linear(slopes: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (slopes[:, None] @ x)[:, 0]


def _crossed(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (x * weights[:, None]) @ np.swapaxes(x, 1, 2)


def _summed(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (x @ weights[..., None])[..., 0]


class Regression(ABC):
    @abstractmethod
    def start(self, columns: int, y: np.ndarray) -> np.ndarray:
        """One vector of parameters, from the outcomes that are present."""

    @abstractmethod
    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Of each row."""

    @abstractmethod
    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the information."""

    def improved(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One Newton step toward the posterior's mode, shortened until it climbs; and the precision."""

        def height(point: np.ndarray) -> np.ndarray:
            return (self.loglik(point, x, y) * weights).sum(axis=1) - _PRIOR_PRECISION / 2 * (point**2).sum(
                axis=1
            )

        gradient, precision = self.derivatives(theta, x, y, weights)
        precision += _PRIOR_PRECISION * np.eye(theta.shape[1])
        step = np.linalg.solve(precision, (gradient - _PRIOR_PRECISION * theta)[..., None])[..., 0]
        before = height(theta) - 1e-9
        for _ in range(12):
            if (climbs := height(theta + step) >= before).all():
                break
            step[~climbs] /= 3
        return theta + np.where(climbs[:, None], step, 0.0), precision


class Cumulative(Regression):
    """Two or more ordered levels, counted from 0. The thresholds follow the slopes."""

    def __init__(self, family: Family, levels: int) -> None:
        self.family, self.cuts = family, levels - 1

    def start(self, columns: int, y: np.ndarray) -> np.ndarray:
        below = np.cumsum(np.bincount(y.astype(int), minlength=self.cuts + 1) + 0.5)
        return np.r_[np.zeros(columns - 1), self.family.linked(below[:-1] / below[-1])]

    def _ends(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The category's limits less the linear predictor, and its probability."""
        cuts = np.pad(np.sort(theta[:, -self.cuts :]), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        eta, place = _linear(theta[:, : -self.cuts], x[:, 1:]), y.astype(int)
        lower, upper = (np.clip(np.take_along_axis(cuts, place + k, 1) - eta, -_FAR, _FAR) for k in (0, 1))
        side = np.where(lower + upper > 0, -1.0, 1.0)  # the lower tail keeps more digits
        return lower, upper, np.abs(self.family.cdf(side * upper) - self.family.cdf(side * lower)) + _TINY

    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.log(self._ends(theta, x, y)[2])

    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        *ends, chance = self._ends(theta, x, y)
        scores, bending = np.zeros((*theta.shape, y.shape[1])), np.zeros((*theta.shape, theta.shape[1]))
        for k, (sign, end) in enumerate(zip((-1, 1), ends, strict=True)):
            by_parameter = np.concatenate(
                [-x[:, 1:], y[:, None] + k - 1 == np.arange(self.cuts)[:, None]], axis=1
            )
            scores += by_parameter * (sign * self.family.density(end) / chance)[:, None]
            bending += _crossed(by_parameter, weights * sign * self.family.density_slope(end) / chance)
        return _summed(scores, weights), _crossed(scores, weights) - bending


class Multinomial(Regression):
    """Levels without an order, counted from 0."""

    def __init__(self, levels: int) -> None:
        self.others = levels - 1

    def start(self, columns: int, y: np.ndarray) -> np.ndarray:
        return np.zeros(self.others * columns)

    def _logs(self, theta: np.ndarray, x: np.ndarray) -> np.ndarray:
        eta = theta.reshape(len(theta), self.others, -1) @ x
        return special.log_softmax(np.pad(eta, ((0, 0), (1, 0), (0, 0))), axis=1)

    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.take_along_axis(self._logs(theta, x), y.astype(int)[:, None], 1)[:, 0]

    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        chances, levels = np.exp(self._logs(theta, x))[:, 1:], range(self.others)
        gradient = np.hstack([_summed(x, weights * ((y == k + 1) - chances[:, k])) for k in levels])
        blocks = [
            [_crossed(x, weights * chances[:, k] * ((j == k) - chances[:, j])) for j in levels]
            for k in levels
        ]
        return gradient, np.block(blocks)


class Count(Regression):
    """Poisson, or negative binomial with the log of its dispersion after the slopes."""

    def __init__(self, family: Family) -> None:
        self.has_dispersion = family.has_dispersion

    def start(self, columns: int, y: np.ndarray) -> np.ndarray:
        return np.r_[np.log(y.mean()), np.zeros(columns - 1 + self.has_dispersion)]

    def _mean_and_size(self, theta: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        eta = np.clip(_linear(theta[:, : x.shape[1]], x), -_FAR, _FAR / 2)
        return np.exp(eta), np.exp(-np.clip(theta[:, -1:], -12, 12))

    def loglik(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        mean, size = self._mean_and_size(theta, x)
        if not self.has_dispersion:
            return y * np.log(mean) - mean - special.gammaln(y + 1)
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return ways + y * np.log(mean / (mean + size)) - size * np.log1p(mean / size)

    def derivatives(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, size = self._mean_and_size(theta, x)
        if not self.has_dispersion:
            return _summed(x, weights * (y - mean)), _crossed(x, weights * mean)
        share = size / (mean + size)
        by_size = (
            special.digamma(y + size) - special.digamma(size) + np.log(share) + (mean - y) / (mean + size)
        )
        information = np.pad(_crossed(x, weights * mean * share), ((0, 0), (0, 1), (0, 1)))
        information[:, -1, -1] = (weights * (size * by_size) ** 2).sum(axis=1)
        gradient = _summed(x, weights * (y - mean) * share), -(weights * size * by_size).sum(axis=1)
        return np.column_stack(gradient), information

    def fitted_means(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For one chain's predictors, and its counts."""
        theta = self.start(x.shape[1], y)[None]
        for _ in range(_STEPS_TO_FIT):
            theta, _ = self.improved(theta, x, y[None], np.ones((1, len(y))))
        return self._mean_and_size(theta, x)[0][0]

    def drawn(self, theta: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        mean, size = self._mean_and_size(theta, x)
        return 1.0 * rng.poisson(rng.gamma(size, mean / size) if self.has_dispersion else mean)
