"""Links between a linear predictor η and a mean or a probability."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from semmed.families.quadrature import logistic_normal
from semmed.families.records import Values


@dataclass(frozen=True)
class Link(ABC):
    @abstractmethod
    def __call__(self, mean: Values) -> Values:
        """The linear predictor that gives this mean."""

    @abstractmethod
    def inverse(self, eta: Values) -> np.ndarray: ...

    @abstractmethod
    def mean_over_normal(self, mean: Values, variance: Values | None = None) -> Values:
        """E inverse(η) for a normal η. No variance stands for a fixed η."""


class Log(Link):
    def __call__(self, mean: Values) -> Values:
        return np.log(mean)

    def inverse(self, eta: Values) -> np.ndarray:
        return np.exp(eta)

    def mean_over_normal(self, mean: Values, variance: Values | None = None) -> Values:
        return np.exp(mean if variance is None else mean + variance / 2)


class CumulativeLink(Link):
    """Its inverse is the distribution function F of a symmetric latent residual, whose density is f."""

    name: ClassVar[str]
    distribution: ClassVar[str]
    title: ClassVar[str]  # of a regression with this link
    coefficient_units: ClassVar[str]
    exponentiated_slope: ClassVar[str | None]

    @abstractmethod
    def log_cdf(self, z: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_cdf_derivatives(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first derivative of log F(z), and minus the second."""

    @abstractmethod
    def density(self, z: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def density_decay(self, z: np.ndarray) -> np.ndarray:
        """-f'(z) / f(z)."""

    @abstractmethod
    def residuals(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Random draws from F."""


class Logit(CumulativeLink):
    name = "logit"
    distribution = "logistic"
    title = "logistic"
    coefficient_units = "log odds"
    exponentiated_slope = "Odds ratio"

    def __call__(self, mean: Values) -> Values:
        return special.logit(mean)

    def inverse(self, eta: Values) -> np.ndarray:
        return special.expit(eta)

    def mean_over_normal(self, mean: Values, variance: Values | None = None) -> Values:
        if variance is None:
            return 1 / (1 + np.exp(-mean))  # faster than expit
        return logistic_normal(np.asarray(mean), np.sqrt(variance))

    def log_cdf(self, z: np.ndarray) -> np.ndarray:
        return special.log_expit(z)

    def log_cdf_derivatives(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # 1 - F and F·(1 - F). They are computed in place, since a bootstrap spends most of its time here.
        upper_tail = np.exp(z)
        upper_tail += 1
        np.reciprocal(upper_tail, out=upper_tail)
        curvature = 1 - upper_tail
        curvature *= upper_tail
        return upper_tail, curvature

    def density(self, z: np.ndarray) -> np.ndarray:
        tail = np.exp(-np.abs(z))
        return tail / (1 + tail) ** 2

    def density_decay(self, z: np.ndarray) -> np.ndarray:
        return np.tanh(z / 2)

    def residuals(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.logistic(size=shape)


class Probit(CumulativeLink):
    name = "probit"
    distribution = "normal"
    title = "probit"
    coefficient_units = "probits"
    exponentiated_slope = None

    def __call__(self, mean: Values) -> Values:
        return special.ndtri(mean)

    def inverse(self, eta: Values) -> np.ndarray:
        return special.ndtr(eta)

    def mean_over_normal(self, mean: Values, variance: Values | None = None) -> Values:
        return special.ndtr(mean if variance is None else mean / np.sqrt(1 + variance))

    def log_cdf(self, z: np.ndarray) -> np.ndarray:
        return special.log_ndtr(z)

    def log_cdf_derivatives(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mills_ratio = np.sqrt(2 / np.pi) / special.erfcx(z * -np.sqrt(0.5))  # f / F, also far in the tail
        return mills_ratio, mills_ratio * (mills_ratio + z)

    def density(self, z: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * np.square(z)) / np.sqrt(2 * np.pi)

    def density_decay(self, z: np.ndarray) -> np.ndarray:
        return z

    def residuals(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.normal(size=shape)
