"""Counts whose variance is their mean, exp(η)."""

from dataclasses import replace

import numpy as np
from scipy import special

from semmed.errors import warn
from semmed.families.counts import Count, Spread, count_words
from semmed.families.family import StandIn
from semmed.families.links import Log
from semmed.families.negative_binomial import NEGBIN
from semmed.families.records import Derivatives, Fitted, Further, Predictors
from semmed.families.words import Words


class Poisson(Count):
    @property
    def words(self) -> Words:
        return count_words("Poisson")

    def log_density(self, y: np.ndarray, predictors: Predictors) -> np.ndarray:
        eta = predictors[0]
        return y * eta - np.exp(eta) - special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, predictors: Predictors) -> Derivatives:
        mean = np.exp(predictors[0])
        return Derivatives([y - mean], [mean])

    def warn_of_fit(self, fitted: Fitted, *, is_robust: bool, is_mediator: bool) -> None:
        spread = Spread.of(fitted)
        if spread.is_over:
            harm = (
                "The robust standard errors allow for that, but the likelihood and the counts' distribution "
                "are wrong"
                if is_robust
                else "The standard errors are too small"
            )
            warn(
                f"'{fitted.name}' is overdispersed: {spread.in_words}. {harm}. Use "
                f"family={{'{fitted.name}': '{NEGBIN.name}'}}."
            )
        self._warn_if_underdispersed(fitted, spread, is_robust, is_mediator)

    def stand_in_for_pilot(self, fitted: Fitted, n_cases: int) -> StandIn | None:
        """Counts vary as much as the pilot's do, also where its equation states only their mean."""
        if fitted.y.max() == 1:
            return StandIn(_Events(self.name, self.link), dispersion=0.0)
        spread = Spread.of(fitted)
        # Imputations repeat the cases, and must not count as more of them.
        spread = replace(spread, z=spread.z * np.sqrt(n_cases / len(fitted.y)))
        if spread.is_over:
            warn(
                f"In the pilot, '{fitted.name}' varies {spread.ratio:.1f} times as much as a Poisson count. "
                "It is simulated with that overdispersion, and each study gets robust standard errors."
            )
            return StandIn(NEGBIN, spread.dispersion)
        if spread.is_under:
            warn(
                f"In the pilot, '{fitted.name}' varies less than the Poisson counts that are simulated for "
                "it."
            )
        return None


class _Events(Poisson):
    """Counts that are only ever 0 or 1, as in a model of risk ratios."""

    def draws(self, eta: np.ndarray, further: Further, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(eta.shape) < np.exp(eta)).astype(float)


POISSON = Poisson("poisson", Log())
