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


def _ends(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def two_valued(sample: Sample) -> dict[str, tuple[float, float]]:
    """The lower and the upper value of each two-valued variable."""
    names = [name for name in sample.columns if sample.kind(name) is Kind.TWO_VALUED]
    return {name: _ends(sample.observed(name)) for name in names}


def _moderates_itself(model: Model, cause: str) -> bool:
    """A cause that moves two factors of a product moderates its own total effect."""
    moved = nx.descendants(model.arrows, cause)
    return any(sum(factor in moved for factor in term) > 1 for term in model.products)


def check_moderators(model: Model, at: Mapping[str, object]) -> None:
    """Refuse a name in `at` that moderates nothing, not even its own total effect."""
    known = paths.stated_moderators(model)
    if not at.keys() <= set(known):
        known += [name for name in model.arrows if name not in known and _moderates_itself(model, name)]
    for name in at:
        if name not in known:
            raise OptionError(
                f"`at` names '{name}', which is no moderator in this model. {suggestion(name, known)}"
            )


class Probes:
    """What a fit knows of its variables' values: their means, ranges, usual probe points and labels."""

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
        """Whether the model's variable is a column of the data, and not a factor or a latent response."""
        return name in self.sample.columns and name not in self.latent_responses

    def has_range(self, name: str) -> bool:
        """Whether there are values between the ends to ask about."""
        return self.sample.kind(name).has_range

    def centre_and_sd(self, name: str) -> tuple[float, float]:
        if not self.is_observed(name):
            return 0.0, self._latent_sd(name)
        values = self.pooled.original(name)
        weights = self.pooled.weights_of(name)
        return weighted.mean(values, weights), weighted.sd(values, weights)

    def _latent_sd(self, name: str) -> float:
        """The root of its variance, averaged over the groups."""
        estimates = self.slopes.estimates
        key = covariance_key(name, name)
        indices = estimates.indices if self.pooled.groups else [estimates.index]
        variance = estimates.values[[index[key] for index in indices]] @ (self.pooled.group_shares or [1.0])
        return float(np.sqrt(variance)) if variance >= 0 else np.nan

    def mean(self, name: str) -> Effect:
        """The mean in the data's own units. Under FIML it is the model's: that of the rest is biased."""
        slopes = self.slopes
        sample = self.sample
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
        """An equation's prediction at a point, with the other predictors at their means.

        It is in the data's own units or, with a family, in those of the link.
        """
        slopes = self.slopes
        predictors = {name for p in slopes.partable.model.equations[target] for name in p.rhs}
        means = {name: self.mean(name) for name in sorted(predictors - slopes.coded(point).keys())}
        prediction = slopes.prediction(target, {**means, **point}) + self._of_covariances(target, point)
        return prediction if slopes.model.family(target) else self.sample.in_own_units(target, prediction)

    def _of_covariances(self, target: str, point: Point) -> Effect:
        """What the mean of a product of the other predictors adds to the product of their means."""
        sample = self.sample.stacked
        weights = sample.design.weights
        held = self.slopes.coded(point)
        added = Effect()
        for p in self.slopes.partable.model.equations[target]:
            others = [name for name in p.rhs if name not in held]
            if len(others) > 1 and all(map(self.is_observed, others)):
                columns = [sample.columns[name] for name in others]
                mean_of_product = weighted.mean(np.prod(columns, axis=0), weights)
                excess = mean_of_product - prod(weighted.mean(column, weights) for column in columns)
                held_factors = prod(held[name] for name in p.rhs if name in held)
                added += self.slopes.column(p.key) * excess * held_factors
        return added

    def _span(self, name: str) -> tuple[float, float]:
        """A variable's lowest and highest value. A latent one reaches three SDs to either side of zero."""
        if is_condition(self.slopes.model, name):
            return 0.0, 1.0
        if not self.is_observed(name):
            reach = _LATENT_REACH * self.centre_and_sd(name)[1]
            return -reach, reach
        return _ends(self.sample.observed(name))

    def within_span(self, name: str) -> np.ndarray:
        """An observed variable's values. One that was imputed beyond an end counts as at that end."""
        return np.clip(self.sample.original(name), *self.span(name))

    def share(self, name: str, lower: float, upper: float) -> float:
        """The share of the cases between two values; for a latent variable, that of a normal population."""
        if self.is_observed(name):
            values = self.within_span(name)
            is_between = (values >= lower) & (values <= upper)
            return weighted.mean(is_between.astype(float), self.sample.weights_of(name))
        centre, sd = self.centre_and_sd(name)
        if self.pooled.groups:  # this group's own
            centre = float(self.mean(name)(self.slopes.estimates.values))
            sd = float(self.slopes.sd(name)(self.slopes.estimates.values))
        return float(special.ndtr((upper - centre) / sd) - special.ndtr((lower - centre) / sd))

    def typical(self, name: str) -> Any:
        """The mean, or the reference level."""
        category = self.sample.categories.get(name)
        return category.levels[0] if category else self.centre_and_sd(name)[0]

    def _by_rule(self, name: str, rule: str) -> list[Any]:
        """A moderator's probe points: its levels, its two values, or numbers by the rule."""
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
        return np.unique(self._percentiles(name, as_process=rule == "process")).tolist()

    def _percentiles(self, name: str, as_process: bool) -> np.ndarray:
        """The 16th, 50th and 84th percentiles of a variable, over all groups.

        PROCESS puts a percentile at position p·(N + 1), and numpy by default at 1 + p·(N - 1).
        """
        values = self.pooled.original(name)
        weights = self.pooled.weights_of(name)
        if weights is None:
            return np.percentile(values, _PERCENTILES, method="weibull" if as_process else "linear")
        shares = _PERCENTILES / 100
        ranks = shares * (len(values) + 1) if as_process else 1 + shares * (len(values) - 1)
        return weighted.at_ranks(values, weights, ranks)

    def rule(self, name: str, at: At) -> str | None:
        """The rule that `at` sets for a moderator, or None if it gives values."""
        if not isinstance(at, Mapping):
            return "sd" if at is None else choice("at", at, _RULES)
        given = at.get(name, "sd")
        if not isinstance(given, str) or given not in _RULES:
            return None
        category = self.sample.categories.get(name)
        is_a_level = name in at and category and given in category.levels  # a level may be called "range"
        return None if is_a_level else given

    def values(self, name: str, at: At) -> list[Any]:
        """One moderator's probe points, ascending."""
        rule = self.rule(name, at)
        if rule:
            values = self.by_rule(name, rule)
        else:
            assert isinstance(at, Mapping)
            values = self._given(name, as_list(at[name]))
        self.warn_if_outside(name, values, is_given=not rule)
        return values

    def warn_if_outside(self, name: str, values: Sequence[float], is_given: bool = True) -> None:
        """Warn of the first value beyond an observed variable's range. `is_given` means by the user."""
        if not self.is_observed(name):
            return
        low, high = self.span(name)
        slack = 1e-9 * (high - low)
        outside = [value for value in values if not low - slack <= value <= high + slack]
        if not outside:
            return
        message = (
            f"The probe point {name} = {outside[0]:.6g} lies outside the data ({low:.6g} to {high:.6g}), so "
            "the effect there is an extrapolation."
        )
        if is_given and name in self.sample.centres:
            message += " `at` is in the data's own units, not centred ones."
        warn(message)

    def _given(self, name: str, given: list[object]) -> list[Any]:
        """The user's probe points for one moderator, checked, without repeats and in order."""
        limits.PROBE_POINTS.check(len(given))
        if not given:
            raise OptionError(f"`at` gives no value for '{name}'. Give one, or leave the name out.")
        category = self.sample.categories.get(name)
        if category:
            return sorted({category.level(value) for value in given}, key=category.levels.index)
        values = {self._as_number(name, value) for value in given}
        if name in self.sample.recodings:
            low, high = self.span(name)
            for value in values:
                if not low <= value <= high:
                    raise OptionError(
                        f"'{name}' holds {low:g} and {high:g}, so it cannot be {value:g}. Give values as the "
                        "data hold them, not as their codes 0 and 1."
                    )
        return sorted(values)

    def _as_number(self, name: str, value: object) -> float:
        """The number that a user's value stands for, which may be a label or a code with another score."""
        if isinstance(value, np.bool_):
            value = bool(value)
        if isinstance(value, Real):
            value = self.sample.rescored.get(name, {}).get(value, value)
        elif isinstance(value, str):
            by_label = {label: code for code, label in self.sample.labels.get(name, {}).items()}
            value = by_label.get(value, value)
        return number(f"at['{name}']", value)

    def check(self, at: object) -> None:
        if isinstance(at, Mapping):
            check_moderators(self.slopes.model, at)
        elif isinstance(at, str):
            choice("at", at, _RULES)
        elif at is not None:
            raise OptionError(
                f"`at` is 'percentiles', 'process', 'range' or a dict such as {{'w': [1, 2]}}, not {at!r}."
            )

    def points(self, moderators: Sequence[str], at: At) -> list[Point]:
        """Every combination of probe points, ascending, with the first moderator varying slowest."""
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
        label = self.sample.labels.get(name, {}).get(value)
        if label is not None:
            return str(label)
        return f"{value:.0f}" if value % 1 == 0 else self.number(name, value)

    def number(self, name: str, value: float, digits: int = 3) -> str:
        """A number with the decimals that give the variable's range so many digits."""
        low, high = self.span(name)
        decimals = int(np.clip(digits - 1 - np.floor(np.log10(high - low)), 0, 12)) if high > low else digits
        return f"{value:.{decimals}f}"
