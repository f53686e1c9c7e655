"""Ordered categories, which enter later equations as their scores: P(Y <= k) = F(t_k - η)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from semmed import limits
from semmed.errors import DataError
from semmed.families.categorical import Categorical
from semmed.families.links import CumulativeLink, Logit, Probit
from semmed.families.records import Coordinates, Derivatives, Further, Observed, Predictors, Values, Whitened
from semmed.families.words import Words

_FAR = 500.0  # stands for the infinite ends of the outer categories


def interval_probability(link: CumulativeLink, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """F(upper) - F(lower), at least 1e-300. It is not a number where the thresholds have crossed."""
    side = np.where(lower > 0, -1.0, 1.0)  # an interval above 0 keeps its digits in the upper tail
    probability = side * (link.inverse(side * upper) - link.inverse(side * lower))
    return np.where(probability < 0, np.nan, np.maximum(probability, 1e-300))


def interval_scores(link: CumulativeLink, upper: np.ndarray, lower: np.ndarray) -> list[np.ndarray]:
    """The derivatives of log(F(upper) - F(lower)) by its two ends."""
    probability = interval_probability(link, upper, lower)
    return [link.density(upper) / probability, -link.density(lower) / probability]


class Ordered(Categorical):
    has_thresholds = True

    @property
    def words(self) -> Words:
        equation = "The probability of {name} up to each category is F(t - η), where t is {thresholds},"
        shared = self._shared_words(f"ordered {self.link.title}", "ordered", equation)
        return replace(shared, mean="probability of each category of {name}")

    def check_categories(self, name: str, categories: Sequence[object], counts: np.ndarray) -> None:
        limits.LEVELS.check(len(categories), f"'{name}' has the family '{self.name}'. ")

    def further_parameters(self, n_categories: int) -> list[str]:
        return [f"t{number}" for number in range(1, n_categories)]

    def coordinates(self, observed: Observed, design: Whitened) -> Coordinates:
        codes = np.searchsorted(observed.scores, observed.y)
        totals = np.bincount(codes, observed.weights, len(observed.scores))
        if not totals.all():
            empty = observed.labels[observed.scores[int(totals.argmin())]]
            raise DataError(
                f"The category '{empty}' of '{observed.name}' is empty. Merge it with a neighbour."
            )
        n_thresholds = len(observed.scores) - 1
        # The inner thresholds are those at the means of the design's columns.
        to_inner = linalg.block_diag(design.triangle, np.eye(n_thresholds))
        to_inner[-n_thresholds:, :-n_thresholds] = -design.means
        thresholds = self.link(totals.cumsum()[:-1] / totals.sum())
        start = np.append(np.zeros(len(design.triangle)), thresholds)

        def design_of_end(threshold_of_row: np.ndarray) -> np.ndarray:
            indicators = threshold_of_row[:, None] == np.arange(n_thresholds)
            is_finite = indicators.any(axis=1, keepdims=True)
            return np.hstack([-design.basis * is_finite, indicators])

        designs = [design_of_end(codes), design_of_end(codes - 1)]
        offsets = [np.where(codes == n_thresholds, _FAR, 0.0), np.where(codes == 0, -_FAR, 0.0)]
        return Coordinates(to_inner, start, designs, offsets)

    def log_density(self, y: np.ndarray, predictors: Predictors) -> np.ndarray:
        """The predictors are t - η, for the thresholds above and below the row's category."""
        return np.log(interval_probability(self.link, *predictors))

    def derivatives(self, y: np.ndarray, predictors: Predictors) -> Derivatives:
        upper, lower = predictors
        by_upper, by_lower = interval_scores(self.link, upper, lower)
        informations = [
            by_upper * (by_upper + self.link.density_decay(upper)),
            by_upper * by_lower,
            by_lower * (by_lower + self.link.density_decay(lower)),
        ]
        return Derivatives([by_upper, by_lower], informations)

    def is_estimable(self, observed: Observed, weights: np.ndarray) -> np.ndarray:
        """Every category must occur."""
        totals = weights @ (observed.y[:, None] == observed.scores)
        return (totals > 0).all(axis=1)

    def expected(self, eta: Values, further: Further) -> Values:
        return sum(score * probability for score, probability in self.nodes(eta, further, step=1.0))

    def outcome_mean(
        self, eta: Values, variance: Values | None, further: Further, category: int | None
    ) -> Values:
        assert category is not None
        thresholds = further.thresholds
        if category == len(thresholds):
            return self.link.mean_over_normal(eta - thresholds[-1], variance)
        up_to = self.link.mean_over_normal(thresholds[category] - eta, variance)
        if category == 0:
            return up_to
        return up_to - self.link.mean_over_normal(thresholds[category - 1] - eta, variance)

    def nodes(self, eta: Values, further: Further, step: float) -> Iterator[tuple[Values, Values]]:
        below: Values = 0.0
        for score, threshold in zip(further.scores, [*further.thresholds, np.inf], strict=True):
            up_to = self.link.mean_over_normal(threshold - eta)
            yield score, up_to - below
            below = up_to

    def draws(self, eta: np.ndarray, further: Further, rng: np.random.Generator) -> np.ndarray:
        latent = eta + self.link.residuals(rng, eta.shape)
        return np.array(further.scores)[np.digitize(latent, np.array(further.thresholds))]


ORDERED_LOGIT = Ordered("ordered_logit", Logit())
ORDERED_PROBIT = Ordered("ordered_probit", Probit())
