"""What a family is. The data, the fit, the imputer, the effects, planning and the words all ask it here.

A new family extends `categorical.Categorical` or `log_linear.LogLinear`, which answer most of this. One that
is neither also needs a regression of its own in `estimate/imputation/regressions.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from semmed.families.links import Link
from semmed.families.records import (
    Coordinates,
    Derivatives,
    Fitted,
    Further,
    Observed,
    Predictors,
    Values,
    Whitened,
)
from semmed.families.words import Words

TrialFit = Callable[["Family"], Fitted | None]
"""Fits a family to a variable's complete rows, or gives None if they are too few."""


class StandIn(NamedTuple):
    """The distribution that a power study draws from, where a pilot's values do not follow their family."""

    family: "Family"
    dispersion: float


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of a variable, given the linear predictor η of its equation."""

    name: str
    link: Link

    has_categories: ClassVar[bool] = False  # its values are a few levels, which may be words
    has_thresholds: ClassVar[bool] = False  # they replace its intercept, and each category has an effect
    has_dispersion: ClassVar[bool] = False
    is_bounded: ClassVar[bool] = False  # its values have a largest, so no mean over them is infinite
    is_continuous: ClassVar[bool] = False  # it has a density, and its nodes lie on a grid
    has_exponential_mean: ClassVar[bool] = False  # its mean is exp(η)

    scales: ClassVar[tuple[str, ...]]  # on which its means can be compared
    unbounded_scale: ClassVar[str]  # the one of them on which a confidence interval cannot leave its range

    # Words

    @property
    @abstractmethod
    def words(self) -> Words: ...

    def words_for_range(self, lowest: float, highest: float) -> Words:
        """The words for the mean of a variable whose values lie between these two."""
        return self.words

    # The values that it accepts

    def check_numbers(self, name: str, values: np.ndarray, rows: Iterable[object]) -> None:
        """Without categories: refuse values that it cannot have. `rows` is what messages call their rows."""
        return

    def check_categories(self, name: str, categories: Sequence[object], counts: np.ndarray) -> None:
        """With categories: refuse too many or too few. `counts` is how often each occurs."""
        return

    def unit(self, values: np.ndarray) -> float:
        """The size against which tolerances and priors are set. It is 1 unless the user chooses the units."""
        return 1.0

    # The likelihood

    def further_parameters(self, n_categories: int) -> list[str]:
        """The names of the parameters that follow the coefficients."""
        return ["dispersion"] if self.has_dispersion else []

    @abstractmethod
    def coordinates(self, observed: Observed, design: Whitened) -> Coordinates:
        """How the predictors follow from the parameters, and where the search for those starts."""

    @abstractmethod
    def log_density(self, y: np.ndarray, predictors: Predictors) -> np.ndarray:
        """The log likelihood as samples by rows. `y` is a vector of rows, or samples by rows."""

    @abstractmethod
    def derivatives(self, y: np.ndarray, predictors: Predictors) -> Derivatives: ...

    def is_estimable(self, observed: Observed, weights: np.ndarray) -> np.ndarray:
        """For weights as samples by rows, whether each sample can have a maximum."""
        return np.ones(len(weights), bool)

    def restart(self, inner: np.ndarray) -> np.ndarray:
        """Where resamples start, given the sample's maximum."""
        return inner

    def pseudo_r_squared(self, fitted: Fitted, null: Fitted) -> float:
        """McFadden's R²: 1 less the ratio of the log likelihood to that of the null model."""
        loglik = self.log_density(fitted.y, fitted.predictors)[0] @ fitted.weights
        null_loglik = self.log_density(null.y, null.predictors)[0] @ null.weights
        return float(1 - loglik / null_loglik)

    def may_nest(self, other: "Family") -> bool:
        """Whether an equation of one family can be a special case of an equation of the other."""
        return self.link == other.link and self.is_continuous == other.is_continuous

    # Checks of a fit

    def separation_constraints(self, y: np.ndarray, design: np.ndarray) -> np.ndarray | None:
        """A matrix A, such that the likelihood rises for ever along d if A @ d >= 0, and not all 0.

        Its first columns belong to those of `design`, which is rows by slopes. None if that cannot happen.
        """
        return None

    def warn_of_fit(self, fitted: Fitted, *, is_robust: bool, is_mediator: bool) -> None:
        """Warn where the data do not suit the family. `is_robust` is about the standard errors."""
        return

    # The distribution

    def expected(self, eta: Values, further: Further) -> Values:
        """E(Y)."""
        return self.link.mean_over_normal(eta)

    def outcome_mean(
        self, eta: Values, variance: Values | None, further: Further, category: int | None
    ) -> Values:
        """What effects compare, where η is normal with this mean and variance: E(Y), or P(Y = category)."""
        return self.link.mean_over_normal(eta, variance)

    @abstractmethod
    def nodes(self, eta: Values, further: Further, step: float) -> Iterator[tuple[Values, Values]]:
        """Values in ascending order, each with its probability. A count's have no end.

        A continuous family's get denser as `step` falls from 1, and the last lies so far out that it adds
        nothing to any finite mean.
        """

    @abstractmethod
    def log_mean_of_exp(self, eta: Values, further: Further, slope: Values) -> Values:
        """log E exp(slope·Y), which is not finite where the tail is too long."""

    @abstractmethod
    def draws(self, eta: np.ndarray, further: Further, rng: np.random.Generator) -> np.ndarray:
        """Random values, in the shape of `eta`."""

    # Imputation and planning

    def for_imputation(self, values: np.ndarray, trial_fit: TrialFit) -> "Family | None":
        """The family that imputes a variable with these values present, or None for a linear regression."""
        return self

    def stand_in_for_pilot(self, fitted: Fitted, n_cases: int) -> StandIn | None:
        """None where the pilot follows the family. Imputations make its rows more than its cases."""
        return None

    def check_simulated(self, name: str, eta: np.ndarray) -> None:
        """Refuse a planned population whose values are too extreme to draw."""
        return

    def checked_rate(self, option: str, rate: object) -> float:
        """The mean that the option `base_rate` states. A family with thresholds has none."""
        raise NotImplementedError

    def intercept_for(self, rate: float, eta: np.ndarray) -> float:
        """What must be added to the cases' η, for their means to average `rate`."""
        raise NotImplementedError
