"""Probe points: the values of the moderators at which effects are shown."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product
from math import prod
from numbers import Real
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np
from scipy import special

from semmed import limits
from semmed.arguments import as_list, choice, number
from semmed.data import weighted
from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.effects.effect import Effect
from semmed.effects.slopes import Point, Slopes
from semmed.errors import OptionError, suggestion, warn
from semmed.estimate.estimates import covariance_key
from semmed.model import paths
from semmed.model.paired import is_condition
from semmed.model.parameters import CONSTANT, Model

Rule = Literal["sd", "percentiles", "process", "range"]
At = Rule | Mapping[str, Any] | None
"""The user's choice of probe points: one rule for all moderators, or a rule or values for each."""

_RULES = get_args(Rule)
_PERCENTILES = np.array([16, 50, 84])
_RANGE_STEPS = 21
_LATENT_REACH = 3


def two_valued(sample: Sample) -> dict[str, tuple[float, float]]:
    """The lower and the upper value of each two-valued variable."""
    names = [name for name in sample.columns if sample.kind(name) is Kind.TWO_VALUED]
    return {name: (float(sample.observed(name).min()), float(sample.observed(name).max())) for name in names}


def check_moderators(model: Model, at: Mapping[str, Any]) -> None:
    known = list(model.multilevel.moderators) if model.multilevel else paths.all_moderators(model)
    # A cause that moves two factors of a product moderates its own total effect.
    for name in model.arrows if at.keys() - set(known) else ():
        moved = nx.descendants(model.arrows, name)
        if name not in known and any(sum(f in moved for f in term) > 1 for term in model.products):
            known.append(name)
    for name in at:
        if name not in known:
            raise OptionError(
                f"`at` names '{name}', which is no moderator in this model. {suggestion(name, known)}"
            )


class Probes:
    def __init__(self, slopes: Slopes, sample: Sample, latent_responses: Sequence[str] = ()) -> None:
        self.slopes = slopes
        self.sample = sample
        self.latent_responses = latent_responses
        self.pooled = sample.whole or sample  # groups are probed at the same points
        self.by_rule = cache(self._by_rule)
        self.span = cache(self._span)

    def __reduce__(self) -> tuple:
        return Probes, (self.slopes, self.sample, self.latent_responses)

    def is_observed(self, name: str) -> bool:
        """An ordered variable that stands for its latent response is not."""
        return name in self.sample.columns and name not in self.latent_responses

    def has_range(self, name: str) -> bool:
        """Whether there are values between the ends to ask about."""
        return self.sample.kind(name).has_range

    def centre_and_sd(self, name: str) -> tuple[float, float]:
        if not self.is_observed(name):
            return 0.0, self._latent_sd(name)
        values, weights = self.pooled.original(name), self.pooled.weights_of(name)
        return weighted.mean(values, weights), weighted.sd(values, weights)

    def _latent_sd(self, name: str) -> float:
        estimates, key = self.slopes.estimates, covariance_key(name, name)
        indices = estimates.indices if self.pooled.groups else [estimates.index]
        variance = estimates.values[[index[key] for index in indices]] @ (self.pooled.group_shares or [1.0])
        return float(np.sqrt(variance)) if variance >= 0 else np.nan

    def mean(self, name: str) -> Effect:
        """In the data's own units. Under FIML, that of the values which are present would be biased."""
        slopes, sample = self.slopes, self.sample
        if self.is_observed(name) and name not in sample.incomplete:
            return Effect(offset=weighted.mean(sample.original(name), sample.weights_of(name)))
        if self.latent_responses:
            return slopes.mean(name)  # of a latent response, which has no units of the data
        if slopes.model.products:
            return sample.in_own_units(name, slopes.mean(name))
        if name in slopes.model.equations:
            return self.expected(name, {})
        key = ((name,), "~", CONSTANT)  # of a factor, free in later groups if the intercepts are equal
        return sample.in_own_units(name, slopes.column(key) if key in slopes.estimates.index else Effect())

    def expected(self, target: str, point: Point) -> Effect:
        """In the data's own units or, with a family, the link's. The other predictors are at their means."""
        slopes = self.slopes
        others = {name for p in slopes.partable.model.equations[target] for name in p.rhs} - set(
            slopes.coded(point)
        )
        means = {name: self.mean(name) for name in sorted(others)}
        prediction = slopes.prediction(target, {**means, **point}) + self._of_covariances(target, point)
        return prediction if slopes.model.family(target) else self.sample.in_own_units(target, prediction)

    def _of_covariances(self, target: str, point: Point) -> Effect:
        """What the mean of a product of the other predictors adds to the product of their means."""
        slopes, sample = self.slopes, self.sample.stacked
        values, weights, found = slopes.coded(point), sample.design.weights, Effect()
        for p in slopes.partable.model.equations[target]:
            others = [name for name in p.rhs if name not in values]
            if len(others) > 1 and all(map(self.is_observed, others)):
                columns = [sample.columns[name] for name in others]
                excess = weighted.mean(np.prod(columns, axis=0), weights)
                excess -= prod(weighted.mean(column, weights) for column in columns)
                found += slopes.column(p.key) * excess * prod(values[n] for n in p.rhs if n in values)
        return found

    def _span(self, name: str) -> tuple[float, float]:
        if is_condition(self.slopes.model, name):
            return 0.0, 1.0
        if not self.is_observed(name):
            reach = _LATENT_REACH * self.centre_and_sd(name)[1]
            return -reach, reach
        values = self.sample.observed(name)
        return float(values.min()), float(values.max())

    def within_span(self, name: str) -> np.ndarray:
        """An observed variable's values. One that was imputed beyond an end counts as at that end."""
        return np.clip(self.sample.original(name), *self.span(name))

    def share(self, name: str, lower: float, upper: float) -> float:
        """Of the cases between two values; for a latent variable, of a normal population."""
        if not self.is_observed(name):
            centre, sd = self.centre_and_sd(name)
            if self.pooled.groups:
                values = self.slopes.estimates.values
                centre, sd = float(self.mean(name)(values)), float(self.slopes.sd(name)(values))
            return float(np.diff(special.ndtr((np.array([lower, upper]) - centre) / sd))[0])
        values = self.within_span(name)
        return weighted.mean(1.0 * ((values >= lower) & (values <= upper)), self.sample.weights_of(name))

    def typical(self, name: str) -> Any:
        """The mean, or the reference level."""
        category = self.sample.categories.get(name)
        return category.levels[0] if category else self.centre_and_sd(name)[0]

    def _by_rule(self, name: str, rule: str) -> list[Any]:
        if name in self.sample.categories:
            return list(self.sample.categories[name].levels)
        if not self.has_range(name):
            return list(self.span(name))
        if rule == "range":
            return np.linspace(*self.span(name), _RANGE_STEPS).tolist()
        centre, sd = self.centre_and_sd(name)
        if not sd > 0:
            raise OptionError(
                f"'{name}' has no positive variance, so it has no default probe points. Give `at`."
            )
        if rule == "sd":
            return [centre - sd, centre, centre + sd]
        if not self.is_observed(name):
            return (sd * special.ndtri(_PERCENTILES / 100)).tolist()
        # PROCESS puts a percentile at position p·(N + 1), and numpy by default at 1 + p·(N - 1).
        values, shares = self.pooled.original(name), _PERCENTILES / 100
        if (weights := self.pooled.weights_of(name)) is not None:
            ranks = shares * (len(values) + 1) if rule == "process" else 1 + shares * (len(values) - 1)
            return np.unique(weighted.at_ranks(values, weights, ranks)).tolist()
        method: Any = "weibull" if rule == "process" else "linear"
        return np.unique(np.percentile(values, _PERCENTILES, method=method)).tolist()

    def rule(self, name: str, at: Any) -> str | None:
        """The rule that `at` sets for a moderator, or None if it gives values."""
        if not isinstance(at, Mapping):
            return "sd" if at is None else choice("at", at, _RULES)
        given = at.get(name, "sd")
        if not isinstance(given, str) or given not in _RULES:
            return None
        category = self.sample.categories.get(name)
        return None if name in at and category and given in category.levels else given

    def values(self, name: str, at: Any) -> list[Any]:
        if rule := self.rule(name, at):
            found = self.by_rule(name, rule)
        else:
            found = self._given(name, as_list(at[name]))
        self.warn_if_outside(name, found, is_given=not rule)
        return found

    def warn_if_outside(self, name: str, found: Sequence[Any], is_given: bool = True) -> None:
        if self.is_observed(name):
            low, high = self.span(name)
            slack = 1e-9 * (high - low)
            if outside := [value for value in found if not low - slack <= value <= high + slack]:
                centred = " `at` is in the data's own units, not centred ones." * (
                    name in self.sample.centres and is_given
                )
                warn(
                    f"The probe point {name} = {outside[0]:.6g} lies outside the data ({low:.6g} to "
                    f"{high:.6g}), "
                    f"so the effect there is an extrapolation.{centred}"
                )

    def _given(self, name: str, given: list[Any]) -> list[Any]:
        limits.PROBE_POINTS.check(len(given))
        if not given:
            raise OptionError(f"`at` gives no value for '{name}'. Give one, or leave the name out.")
        if category := self.sample.categories.get(name):
            return sorted({category.level(value) for value in given}, key=category.levels.index)
        given = [bool(value) if isinstance(value, np.bool_) else value for value in given]
        by_label = {label: value for value, label in self.sample.labels.get(name, {}).items()}
        scores = self.sample.rescored.get(name, {})
        given = [scores.get(value, value) if isinstance(value, Real) else value for value in given]
        values = {number(f"at['{name}']", by_label.get(v, v) if isinstance(v, str) else v) for v in given}
        if name in self.sample.recodings:
            low, high = self.span(name)
            for value in (value for value in values if not low <= value <= high):
                raise OptionError(
                    f"'{name}' holds {low:g} and {high:g}, so it cannot be {value:g}. Give values as the "
                    "data hold them, not as their codes 0 and 1."
                )
        return sorted(values)

    def check(self, at: Any) -> None:
        if at is not None and not isinstance(at, Mapping | str):
            raise OptionError(
                f"`at` is 'percentiles', 'process', 'range' or a dict such as {{'w': [1, 2]}}, not {at!r}."
            )
        if not isinstance(at, Mapping):
            self.rule("", at)
            return
        check_moderators(self.slopes.model, at)

    def points(self, moderators: Sequence[str], at: Any) -> list[Point]:
        """Every combination, ascending, with the first moderator varying slowest."""
        self.check(at)
        values = [self.values(name, at) for name in moderators]
        limits.PROBE_POINTS.check(prod(map(len, values)))
        return [dict(zip(moderators, combination, strict=True)) for combination in product(*values)]

    def rank(self, point: Point) -> list[float]:
        """A key that sorts points: numbers by size, and levels in their own order."""
        categories = self.sample.categories
        return [
            categories[name].levels.index(value) if name in categories else value
            for name, value in point.items()
        ]

    def shown(self, name: str, value: Any) -> str:
        """A value as readers know it: its label, or a short number."""
        if isinstance(value, str):
            return value
        value = float(f"{value:.14g}")  # centring leaves rounding in the last digits
        if (label := self.sample.labels.get(name, {}).get(value)) is not None:
            return str(label)
        return f"{value:.0f}" if value % 1 == 0 else self.number(name, value)

    def number(self, name: str, value: float, digits: int = 3) -> str:
        """With the decimals that give the variable's range so many digits."""
        low, high = self.span(name)
        decimals = int(np.clip(digits - 1 - np.floor(np.log10(high - low)), 0, 12)) if high > low else digits
        return f"{value:.{decimals}f}"
