"""Each row's log likelihood, with its derivatives by one or two predictors that are linear in the parameters.

Predictors are samples by rows. `derivatives` gives the first ones, and the second ones with their sign
changed, in the order (0, 0), (0, 1), (1, 1).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from semmed.model.families import Family

Arrays = Sequence[np.ndarray]
Rows = slice | np.ndarray

_TABULATED_COUNTS = 2_000
_SERIES_BELOW = 1e-3


class Density(ABC):
    def __init__(self, family: Family, y: np.ndarray) -> None:
        self.family, self.y = family, y

    @abstractmethod
    def log(self, predictors: Arrays, rows: Rows) -> np.ndarray: ...

    @abstractmethod
    def derivatives(self, predictors: Arrays, rows: Rows) -> tuple[Arrays, Arrays]: ...


class Binary(Density):
    """The predictor is eta for an event, and -eta otherwise."""

    def log(self, predictors: Arrays, rows: Rows) -> np.ndarray:
        return (special.log_ndtr if self.family.link == "probit" else special.log_expit)(predictors[0])

    def derivatives(self, predictors: Arrays, rows: Rows) -> tuple[Arrays, Arrays]:
        z = predictors[0]
        if self.family.link == "probit":
            hazard = np.sqrt(2 / np.pi) / special.erfcx(z * -np.sqrt(0.5))
            return [hazard], [hazard * (hazard + z)]
        other = np.exp(z)
        other += 1
        np.reciprocal(other, out=other)
        curvature = 1 - other
        curvature *= other
        return [other], [curvature]


class Poisson(Density):
    def log(self, predictors: Arrays, rows: Rows) -> np.ndarray:
        y = self.y[rows]
        return y * predictors[0] - np.exp(predictors[0]) - special.gammaln(y + 1)

    def derivatives(self, predictors: Arrays, rows: Rows) -> tuple[Arrays, Arrays]:
        mean = np.exp(predictors[0])
        return [self.y[rows] - mean], [mean]


class NegativeBinomial(Density):
    """The second predictor is the root of the dispersion, so that Poisson is no boundary but a point."""

    def _rising(self, alpha: np.ndarray, y: np.ndarray, order: int) -> np.ndarray:
        """The sum of log(1 + j alpha) over j < y; or its derivative; or its second one, made positive."""
        if (most := int(y.max())) <= _TABULATED_COUNTS:
            j = np.arange(most)
            terms = (j / (1 + j * alpha)) ** order if order else np.log1p(j * alpha)
            return np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))[:, y.astype(int)]
        distinct, place = np.unique(y, return_inverse=True)
        y, size = distinct, 1 / alpha
        # The gamma functions cancel where alpha y is small. There, sums of powers of j take over.
        s1 = y * (y - 1) / 2
        s2, s3 = s1 * (2 * y - 1) / 3, s1**2
        s4 = s2 * (6 * s1 - 1) / 5
        if order == 0:
            exact = special.gammaln(y + size) - special.gammaln(size) + y * np.log(alpha)
            series = alpha * (s1 - alpha * (s2 / 2 - alpha * (s3 / 3 - alpha * s4 / 4)))
        elif order == 1:
            exact = size * (y - size * (special.psi(y + size) - special.psi(size)))
            series = s1 - alpha * (s2 - alpha * (s3 - alpha * s4))
        else:
            first = special.psi(y + size) - special.psi(size)
            second = special.zeta(2, size) - special.zeta(2, y + size)
            exact = size**2 * (y - 2 * size * first + size**2 * second)
            series = s2 - alpha * (2 * s3 - 3 * alpha * s4)
        return np.where(alpha * y < 10 * _SERIES_BELOW, series, exact)[:, place]

    def log(self, predictors: Arrays, rows: Rows) -> np.ndarray:
        y, mean, alpha = self.y[rows], np.exp(predictors[0]), predictors[1][:, :1] ** 2 + 1e-100
        spread = (y + 1 / alpha) * np.log1p(alpha * mean)
        return self._rising(alpha, y, 0) + y * predictors[0] - spread - special.gammaln(y + 1)

    def derivatives(self, predictors: Arrays, rows: Rows) -> tuple[Arrays, Arrays]:
        y, mean, root = self.y[rows], np.exp(predictors[0]), predictors[1][:, :1]
        alpha = root**2 + 1e-100
        x = alpha * mean
        damped = mean / (1 + x)
        # -log(1 + x) / x has the derivatives `gap` and `-bend`.
        small, share = x < _SERIES_BELOW, alpha * damped
        excess = np.log1p(x) - share
        gap = np.where(small, 1 / 2 - x * (2 / 3 - x * (3 / 4 - 0.8 * x)), excess / (x * x))
        bend = np.where(small, 2 / 3 - x * (3 / 2 - 2.4 * x), (2 * excess - share**2) / (x * x * x))
        by_alpha = self._rising(alpha, y, 1) - y * damped + mean * mean * gap
        curvature = self._rising(alpha, y, 2) - y * damped**2 + mean * mean * mean * bend
        by_eta = (y - mean) / (1 + x)
        return [by_eta, 2 * root * by_alpha], [
            damped * (1 + alpha * y) / (1 + x),
            2 * root * by_eta * damped,
            4 * alpha * curvature - 2 * by_alpha,
        ]


class Ordered(Density):
    """The predictors are t - eta for the thresholds above and below the row's category, whose code is `y`."""

    def __init__(self, family: Family, y: np.ndarray) -> None:
        super().__init__(family, y)
        self.ends = 500.0 * (y == y.max()), -500.0 * (y == 0)  # as good as infinite

    def _between(self, predictors: Arrays, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        upper, lower = (z + end[rows] for z, end in zip(predictors, self.ends, strict=True))
        side = np.copysign(1.0, -upper - lower)  # the nearer tail keeps its digits
        mass = side * (self.family.cdf(side * upper) - self.family.cdf(side * lower))
        return upper, lower, np.where(mass < 0, np.nan, np.maximum(mass, 1e-300))

    def log(self, predictors: Arrays, rows: Rows) -> np.ndarray:
        return np.log(self._between(predictors, rows)[2])

    def derivatives(self, predictors: Arrays, rows: Rows) -> tuple[Arrays, Arrays]:
        upper, lower, mass = self._between(predictors, rows)
        above, below = self.family.density(upper) / mass, -self.family.density(lower) / mass
        if self.family.link == "logit":
            upper, lower = np.tanh(upper / 2), np.tanh(lower / 2)
        return [above, below], [above * (above + upper), above * below, below * (below + lower)]
