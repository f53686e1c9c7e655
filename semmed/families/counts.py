"""What the families of counts share. Their variance is mean + dispersion·mean²; Poisson's dispersion is 0."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from semmed import limits
from semmed.errors import DataError, listing, warn
from semmed.families import FAMILIES
from semmed.families.family import Family, TrialFit
from semmed.families.log_linear import LogLinear, log1p_over
from semmed.families.records import Fitted, Further, Values
from semmed.families.words import Words

_ONE_PERCENT = 2.326  # of the normal distribution lies above
_NO_DISPERSION = 1e-10


@dataclass(frozen=True)
class Spread:
    """How much counts vary about their fitted means, against Poisson counts."""

    ratio: float  # of the variance to the mean, by Pearson's statistic
    z: float  # the score test of Dean and Lawless (1989)
    dispersion: float  # by moments

    @classmethod
    def of(cls, fitted: Fitted) -> "Spread":
        counts = fitted.y
        means = np.maximum(np.exp(fitted.predictors[0][0]), 1e-300)
        weights = fitted.weights / fitted.weights.mean()
        squares = (counts - means) ** 2
        excess = weights @ (squares - counts)
        return cls(
            ratio=weights @ (squares / means) / max(len(counts) - fitted.n_parameters, 1),
            z=excess / np.sqrt(2 * np.sum((weights * means) ** 2)),
            dispersion=excess / (weights @ means**2),
        )

    @property
    def is_over(self) -> bool:
        return bool(self.z > _ONE_PERCENT and self.ratio > 1.1)

    @property
    def is_under(self) -> bool:
        return bool(self.z < -_ONE_PERCENT and self.ratio < 0.9)

    @property
    def in_words(self) -> str:
        return f"it varies {self.ratio:.1f} times as much as a Poisson count would"


def count_words(title: str, variance: str = "") -> Words:
    return Words(
        title=title,
        adjective="count",
        predicate="a count",
        values="counts",
        coefficient_units="log counts",
        exponentiated_slope="Rate ratio",
        equation="The expected count of {name} is exp(η), where",
        averaging="{name} is a count: each of its values is weighted by its probability.",
        mean="expected count of {name}",
        ratio="rate ratio",
        difference="difference in counts",
        separated="zeros from the other counts",
        long_tail="the count '{name}' has too long a tail. Use log(1 + {name}) as a linear mediator.",
        base_rate="mean count",
        variance=variance,
    )


class Count(LogLinear):
    largest_mean = 1e12

    def words_for_range(self, lowest: float, highest: float) -> Words:
        """A count that is only ever 0 or 1 is an event, whose mean is a probability."""
        if (lowest, highest) != (0, 1):
            return self.words
        of_events = FAMILIES["logit"].words
        return replace(
            self.words, mean=of_events.mean, ratio=of_events.ratio, difference=of_events.difference
        )

    def check_numbers(self, name: str, values: np.ndarray, rows: Iterable[object]) -> None:
        def refuse(wrong: np.ndarray, what: str, way_out: str) -> None:
            if len(wrong):
                examples = listing((f"{value:.12g}" for value in np.unique(wrong)), most=4)
                raise DataError(
                    f"'{name}' has the family '{self.name}', so it must hold counts, but it holds {what} in "
                    f"{len(wrong)} of its rows: {examples}. {way_out}"
                )

        negative = values[values < 0]
        refuse(negative, "negative values", "If they mark missing values, list them in `na_values`.")
        fractions = values[values % 1 != 0]
        refuse(fractions, "values that are not whole numbers", "Correct them, or leave the family out.")
        distinct = np.unique(values)
        if len(distinct) == 2 and distinct.tolist() != [0, 1]:
            warn(
                f"'{name}' holds only {distinct[0]:g} and {distinct[1]:g}, which its family takes as "
                "counts. If they stand for no and yes, the ratios are no risk ratios: code them 0 and 1."
            )

    def separation_constraints(self, y: np.ndarray, design: np.ndarray) -> np.ndarray:
        """No row's η may rise, and only a zero's may fall."""
        with_constant = np.column_stack([design, np.ones(len(y))])
        return np.vstack([-with_constant, with_constant[y > 0]])

    def _warn_if_underdispersed(
        self, fitted: Fitted, spread: Spread, is_robust: bool, is_mediator: bool
    ) -> None:
        if not spread.is_under:
            return
        finding = f"'{fitted.name}' is underdispersed: {spread.in_words}."
        if is_mediator:
            better = "logit" if fitted.y.max() == 1 else "ordered_logit"
            warn(
                f"{finding} Effects through it sum over Poisson counts, so they may be biased. Use "
                f"family={{'{fitted.name}': '{better}'}}, or leave its family out."
            )
        elif not is_robust:
            warn(f"{finding} The standard errors are too large. Use se='hc0'.")

    def variance(self, mean: Values, dispersion: Values) -> Values:
        return mean + dispersion * mean**2

    def nodes(self, eta: Values, further: Further, step: float) -> Iterator[tuple[Values, Values]]:
        """P(k + 1) = P(k)·mean·(1 + dispersion·k) / ((1 + dispersion·mean)·(k + 1))."""
        mean = np.exp(eta)
        dispersion = _at_least_poisson(further.dispersion)
        # In logs, as the probability of zero underflows when the mean is in the hundreds.
        log_probability = -mean * log1p_over(dispersion * mean)
        log_factor = eta - np.log1p(dispersion * mean)
        for k in count():
            yield float(k), np.exp(log_probability)
            log_probability = log_probability + log_factor + np.log((1 + dispersion * k) / (k + 1))

    def log_mean_of_exp(self, eta: Values, further: Further, slope: Values) -> Values:
        """-log(1 - dispersion·g) / dispersion, where g = mean·(exp(slope) - 1) is the Poisson's value."""
        of_poisson = np.exp(eta) * np.expm1(slope)
        return of_poisson * log1p_over(-_at_least_poisson(further.dispersion) * of_poisson)

    def draws(self, eta: np.ndarray, further: Further, rng: np.random.Generator) -> np.ndarray:
        rate = np.exp(eta)
        if np.all(further.dispersion > _NO_DISPERSION):
            rate = rate * rng.gamma(1 / further.dispersion, further.dispersion, eta.shape)
        return rng.poisson(rate).astype(float)

    def for_imputation(self, values: np.ndarray, trial_fit: TrialFit) -> Family | None:
        """The family that suits the counts' spread, or None, for a linear regression, if none does.

        With robust standard errors, a Poisson equation states only the mean. Draws that took its variance
        too would tie the missing values more loosely or more tightly to the count than the data do, and bias
        the slopes.
        """
        n_distinct = len(np.unique(values))
        if n_distinct == 2:
            return FAMILIES["ordered_logit"]
        fitted = trial_fit(FAMILIES["poisson"])
        if fitted is None:
            return self
        spread = Spread.of(fitted)
        if spread.is_over:
            return FAMILIES["negbin"]
        if spread.is_under:
            return FAMILIES["ordered_logit"] if n_distinct <= limits.LEVELS.most else None
        return self


def _at_least_poisson(dispersion: Values) -> Values:
    """A normal draw of a small dispersion can be negative. The Poisson is the nearest distribution."""
    return np.maximum(dispersion, 0.0)
