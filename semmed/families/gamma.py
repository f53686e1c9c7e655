"""Positive, skewed amounts with the mean μ = exp(η) and the variance φ·μ², where φ is the dispersion.

With the shape k = 1/φ, the ratio r = y/μ and half the deviance d = r - 1 - log r:

    log f(y) = k·log k - k - log Γ(k) - k·d - log y

The dispersion is estimated by maximum likelihood, together with the slopes. So the log likelihood is a
maximum, as AIC and likelihood-ratio tests need, and each resample has a dispersion of its own. Unlike
Pearson's estimate, it gives the variance only if the amounts are shaped as a gamma, so that is checked.
"""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from semmed.errors import DataError, listing, warn
from semmed.families.family import Family, StandIn, TrialFit
from semmed.families.links import Log
from semmed.families.log_linear import LogLinear, log1p_over
from semmed.families.records import Derivatives, Fitted, Further, Observed, Predictors, Values
from semmed.families.words import Words

_LEAST_DISPERSION = 1e-12  # a normal draw of a small one can be negative
_LEAST_RATIO = 1e-100  # a draw with a small shape can underflow to 0
_GRID = (-12.0, 36.0)  # it covers shapes from 0.01 up
_MISFIT_THAT_MATTERS = 1.2  # of the variance; it moves standard errors by a tenth
_BY_CHANCE = 2.326  # one percent of the normal distribution lies above


class Gamma(LogLinear):
    has_dispersion = True
    is_continuous = True
    largest_mean = 1e50

    @property
    def words(self) -> Words:
        return Words(
            title="gamma",
            adjective="gamma",
            predicate="a gamma variable",
            values="amounts",
            coefficient_units="log units",
            exponentiated_slope="Ratio of means",
            equation="The mean of {name} is exp(η), where",
            averaging="{name} has a gamma distribution about its mean, and is integrated out.",
            r_squared="deviance R²",
            coding=" with a log link",
            long_tail=(
                "the gamma mediator '{name}' has too long a tail for an equation that is exponential in it. "
                "Use log({name}) as a linear mediator."
            ),
            example_rate=100,
            variance="dispersion * mean^2",
        )

    def check_numbers(self, name: str, values: np.ndarray, rows: Iterable[object]) -> None:
        is_wrong = values <= 0
        if not is_wrong.any():
            return
        wrong = listing((f"{value:.12g}" for value in np.unique(values[is_wrong])), most=4)
        places = listing(compress(rows, is_wrong), most=6)
        if values.min() < 0:
            way_out = "If they mark missing values, list them in `na_values`. If not, leave the family out."
        else:
            way_out = (
                "If a zero marks a missing value, list it in `na_values`. If it is real, leave the family "
                "out and use se='hc3', or fit two models: 'logit' for whether there is any amount, and "
                "'gamma' for the rows that have one."
            )
        raise DataError(
            f"'{name}' has the family '{self.name}', so it must be above 0, but it holds {wrong} in "
            f"{'rows' if is_wrong.sum() > 1 else 'row'} {places}. {way_out}"
        )

    def unit(self, values: np.ndarray) -> float:
        return float(values.mean())

    def variance(self, mean: Values, dispersion: Values) -> Values:
        return dispersion * mean**2

    def typical_root(self, observed: Observed) -> float:
        """The root of the mean deviance about the mean."""
        log_mean = np.log(np.average(observed.y, weights=observed.weights))
        return float(np.sqrt(2 * np.average(_half_deviance(observed.y, log_mean), weights=observed.weights)))

    def log_density(self, y: np.ndarray, predictors: Predictors) -> np.ndarray:
        shape = 1 / predictors[1][:, :1] ** 2
        constant = shape * np.log(shape) - shape - special.gammaln(shape)
        return constant - shape * _half_deviance(y, predictors[0]) - np.log(y)

    def derivatives(self, y: np.ndarray, predictors: Predictors) -> Derivatives:
        root = predictors[1][:, :1]
        shape = 1 / root**2
        log_ratio = np.log(y) - predictors[0]
        excess = np.expm1(log_ratio)  # r - 1
        by_eta = shape * excess
        by_shape = np.log(shape) - special.digamma(shape) - (excess - log_ratio)
        of_shape = special.zeta(2, shape) - 1 / shape
        # The chain rule. The shape has the derivatives -2·k / root and 6·k² by the root.
        informations = [by_eta + shape, 2 / root * by_eta, 4 * shape**3 * of_shape - 6 * shape**2 * by_shape]
        return Derivatives([by_eta, -2 * shape / root * by_shape], informations)

    def pseudo_r_squared(self, fitted: Fitted, null: Fitted) -> float:
        """The share of the null model's deviance that the slopes explain.

        McFadden's R² would change with the units, as the logarithm of a density does.
        """
        deviance = _half_deviance(fitted.y, fitted.predictors[0][0]) @ fitted.weights
        null_deviance = _half_deviance(null.y, null.predictors[0][0]) @ null.weights
        return float(1 - deviance / null_deviance)

    def warn_of_fit(self, fitted: Fitted, *, is_robust: bool, is_mediator: bool) -> None:
        shape = _ShapeCheck.of(fitted, n_cases=len(fitted.y))
        if not shape.misfits or (is_robust and not is_mediator):
            return
        message = f"'{fitted.name}' is not shaped as a gamma variable: {shape.in_words}."
        if not is_robust:
            message += (
                f" The standard errors are too {shape.error_in_words}. Use se='hc3' or, with fixed or equal "
                "slopes, se='hc0'."
            )
        if is_mediator:
            message += (
                " Where a later equation is not linear in it, effects through it may be biased: compare them "
                f"with those of log({fitted.name}) as a linear mediator."
            )
        warn(message)

    def nodes(self, eta: Values, further: Further, step: float) -> Iterator[tuple[Values, Values]]:
        """The trapezoid rule in u, where log r = (u - exp(-u - 4)) / sqrt(1 + k).

        The density of log r is proportional to exp(-k·d). Near its peak, u is about its z-score. Further
        left, the exponential squeezes the long tail of a small shape into a few nodes. On the right, the
        nodes stop where the density has fallen by a factor of about exp(-400).
        """
        dispersion = np.maximum(further.dispersion, _LEAST_DISPERSION)
        shape = 1 / dispersion
        u = np.arange(*_GRID, step).reshape(-1, *np.ones(np.ndim(shape), int))  # nodes by draws
        squeeze = np.exp(-u - 4)
        furthest = np.log1p(28 * np.sqrt(dispersion) + 400 * dispersion)
        log_ratios = np.minimum((u - squeeze) / np.sqrt(1 + shape), furthest)
        weights = np.exp(-shape * (np.expm1(log_ratios) - log_ratios)) * (1 + squeeze)
        weights /= weights.sum(axis=0)
        mean = np.exp(eta)
        for log_ratio, weight in zip(log_ratios, weights, strict=True):
            if np.all((log_ratio < 0) & (weight < 1e-18)):
                continue
            yield mean * np.exp(log_ratio), weight
            if not np.any(log_ratio < furthest):
                return

    def log_mean_of_exp(self, eta: Values, further: Further, slope: Values) -> Values:
        """-log(1 - φ·slope·μ) / φ."""
        at_mean = slope * np.exp(eta)
        return at_mean * log1p_over(-np.maximum(further.dispersion, 0.0) * at_mean)

    def draws(self, eta: np.ndarray, further: Further, rng: np.random.Generator) -> np.ndarray:
        ratios = rng.gamma(1 / further.dispersion, further.dispersion, eta.shape)
        return np.exp(eta) * np.maximum(ratios, _LEAST_RATIO)

    def for_imputation(self, values: np.ndarray, trial_fit: TrialFit) -> Family | None:
        """Itself. Draws of the wrong shape get a warning, since no robust standard error mends them."""
        fitted = trial_fit(self)
        if fitted is None:
            return self
        shape = _ShapeCheck.of(fitted, n_cases=len(fitted.y))
        if shape.misfits:
            warn(
                f"The imputations take '{fitted.name}' for a gamma variable, but {shape.in_words}. So the "
                f"standard errors may be too {shape.error_in_words}, even robust ones. Compare the results "
                f"with those of missing='listwise', or of log({fitted.name}) without a family."
            )
        return self

    def stand_in_for_pilot(self, fitted: Fitted, n_cases: int) -> StandIn | None:
        """Amounts vary as much as the pilot's do, also where its shape is no gamma's."""
        shape = _ShapeCheck.of(fitted, n_cases)
        if not shape.misfits:
            return None
        warn(
            f"In the pilot, '{fitted.name}' is not shaped as a gamma variable: {shape.in_words}. It is "
            "simulated with the pilot's variance, and each study gets robust standard errors."
        )
        return StandIn(self, shape.pearson)


def _half_deviance(y: np.ndarray, eta: Values) -> np.ndarray:
    log_ratio = np.log(y) - eta
    return np.expm1(log_ratio) - log_ratio


class _ShapeCheck(NamedTuple):
    """Pearson's dispersion, the mean of (r - 1)², against that of maximum likelihood."""

    pearson: float
    ratio: float
    z: float

    @classmethod
    def of(cls, fitted: Fitted, n_cases: int) -> "_ShapeCheck":
        """For gamma amounts, n times the variance of the difference is 2φ² + 2φ³ - φ⁴ / (ψ′(1/φ) - φ).

        That is the variance of (r - 1)², less the part that the scores of η and of the shape explain.
        """
        phi = fitted.predictors[1][0, 0] ** 2
        shares = fitted.weights / fitted.weights.sum()
        pearson = shares @ (fitted.y * np.exp(-fitted.predictors[0][0]) - 1) ** 2
        effective_n = n_cases / (len(shares) * shares @ shares)
        # For a small dispersion the terms cancel, and the first of their series serves.
        variance = (
            8 / 3 * phi**3
            if phi < 1e-3
            else 2 * phi**2 + 2 * phi**3 - phi**4 / (special.zeta(2, 1 / phi) - phi)
        )
        return cls(pearson, pearson / phi, (pearson - phi) / np.sqrt(variance / effective_n))

    @property
    def misfits(self) -> bool:
        return bool(abs(self.z) > _BY_CHANCE and max(self.ratio, 1 / self.ratio) > _MISFIT_THAT_MATTERS)

    @property
    def in_words(self) -> str:
        return f"it varies {self.ratio:.1f} times as much as the fitted gamma distribution would"

    @property
    def error_in_words(self) -> str:
        """What standard errors are, if they rest on the fitted distribution: too "small", or too "large"."""
        return "small" if self.ratio > 1 else "large"


GAMMA = Gamma("gamma", Log())
