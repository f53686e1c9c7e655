"""Two values, coded 0 and 1: P(Y = 1) = F(η)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from semmed.arguments import proportion
from semmed.errors import DataError, listing, quoted, warn
from semmed.families.categorical import Categorical
from semmed.families.family import Family, TrialFit
from semmed.families.links import Logit, Probit
from semmed.families.ordered import Ordered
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

_EVENTS_PER_SLOPE = 5  # with fewer, intervals often fail (Vittinghoff and McCulloch, 2007)
_MOST_LISTED = 7


class Binary(Categorical):
    @property
    def words(self) -> Words:
        shared = self._shared_words(self.link.title, "binary", "The probability of {event} is F(η), where")
        return replace(
            shared,
            coding=", with {event} as the event",
            mean="probability of {event}",
            axis="Probability of {event}",
            base_rate="share of events",
            example_rate=0.3,
        )

    @property
    def _as_ordered(self) -> Ordered:
        return Ordered(f"ordered_{self.link.name}", self.link)

    def check_categories(self, name: str, categories: Sequence[object], counts: np.ndarray) -> None:
        if len(categories) == 2:
            return
        by_frequency = np.argsort(-counts, kind="stable")
        if len(categories) <= _MOST_LISTED:
            usual = quoted(categories[i] for i in sorted(by_frequency[:2]))
            rarer = listing(f"'{categories[i]}' (n = {counts[i]})" for i in by_frequency[2:])
            holding = f"beside {usual} it holds {rarer}"
        else:
            holding = f"it holds {len(categories)}, such as {quoted(categories[i] for i in by_frequency[:3])}"
        raise DataError(
            f"'{name}' has the family '{self.name}', so it must hold two values, but {holding}. Recode it, "
            f"list codes of missing values in `na_values`, or use '{self._as_ordered.name}'."
        )

    def coordinates(self, observed: Observed, design: Whitened) -> Coordinates:
        share_of_events = np.average(observed.y, weights=observed.weights)
        start = design.basis.mean(axis=0) * self.link(share_of_events)
        signs = 2 * observed.y - 1
        return Coordinates(design.triangle, start, [design.basis * signs[:, None]])

    def log_density(self, y: np.ndarray, predictors: Predictors) -> np.ndarray:
        """log F(z), where the predictor z is η for an event and -η otherwise."""
        return self.link.log_cdf(predictors[0])

    def derivatives(self, y: np.ndarray, predictors: Predictors) -> Derivatives:
        score, information = self.link.log_cdf_derivatives(predictors[0])
        return Derivatives([score], [information])

    def warn_of_fit(self, fitted: Fitted, *, is_robust: bool, is_mediator: bool) -> None:
        n_rarer = min(np.count_nonzero(fitted.y), np.count_nonzero(fitted.y == 0))
        if n_rarer < _EVENTS_PER_SLOPE * fitted.n_free_slopes:
            warn(
                f"Only {n_rarer} rows have the rarer value of '{fitted.name}', which is fewer than "
                f"{_EVENTS_PER_SLOPE} per slope. Slopes then tend to be too large, and intervals are "
                "doubtful."
            )

    def nodes(self, eta: Values, further: Further, step: float) -> Iterator[tuple[Values, Values]]:
        probability = self.link.mean_over_normal(eta)
        yield 0.0, 1 - probability
        yield 1.0, probability

    def draws(self, eta: np.ndarray, further: Further, rng: np.random.Generator) -> np.ndarray:
        latent = eta + self.link.residuals(rng, eta.shape)
        return (latent > 0).astype(float)

    def for_imputation(self, values: np.ndarray, trial_fit: TrialFit) -> Family:
        """Two values are two ordered categories, with minus the intercept as their threshold."""
        return self._as_ordered

    def checked_rate(self, option: str, rate: object) -> float:
        return proportion(option, rate)

    def intercept_for(self, rate: float, eta: np.ndarray) -> float:
        def excess(intercept: float) -> float:
            return self.link.inverse(intercept + eta).mean() - rate

        too_low = self.link(rate) - eta.max() - 1
        too_high = self.link(rate) - eta.min() + 1
        return optimize.brentq(excess, too_low, too_high, xtol=1e-6)


LOGIT = Binary("logit", Logit())
PROBIT = Binary("probit", Probit())
