"""Populations with binary, count or ordered variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import networkx as nx
import numpy as np
from scipy import optimize

from semmed.arguments import number, proportion
from semmed.data.responses import KINDS
from semmed.data.sample import Sample
from semmed.errors import OptionError, warn
from semmed.estimate.dispersion import Dispersion
from semmed.inference.analysis import Analysis
from semmed.model.categories import expanded
from semmed.model.families import Family, dispersion_key, threshold_key
from semmed.model.parameters import CONSTANT, Model, Parameter
from semmed.planning.population import Columns, Population, from_pilot
from semmed.workers import Stream, generator

_ROWS = 400_000  # which give a base rate to about one part in a thousand
_LARGEST_MEAN = 1e12


@dataclass(frozen=True)
class FamilyPopulation(Population):
    """A variable with a family is drawn given its linear predictor, and has no normal part."""

    scores: dict[str, tuple[float, ...]] = field(default_factory=dict)
    events: frozenset[str] = frozenset()  # counts that are only ever 0 or 1, as in a model of risk ratios
    se: str = "ml"  # of the planned analysis

    @property
    def is_linear(self) -> bool:
        return False

    def rows(self, rng: np.random.Generator, samples: int, n: int) -> tuple[Columns, np.ndarray]:
        unrelated = Population(self.model, {}, self.normal, self.root, self.grouped, self.pilot_rows)
        columns, constant = replace(unrelated, categories=self.categories).rows(rng, samples, n)
        model = expanded(self.model, self.categories)
        for name in (name for name in nx.topological_sort(model.graph) if name in self.normal):
            eta = self.predictor(model, name, columns)
            family = model.family(name)
            columns[name] = self._drawn(name, family, eta, rng) if family else eta + columns[name]
        for name, sd in self.error_sds.items():
            columns[name] = columns[name] + sd * rng.standard_normal((samples, n))
        return columns, constant

    def predictor(self, model: Model, name: str, columns: Columns) -> np.ndarray:
        eta = np.full(columns[name].shape, self.values.get(((name,), "~", CONSTANT), 0.0))
        for p in model.equations.get(name, ()):
            eta += prod((columns[factor] for factor in p.rhs), start=self.values.get(p.key, 0.0))
        return eta + self.shift(name, columns)

    def _drawn(self, name: str, family: Family, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if family.kind == "count":
            if eta.max() > np.log(_LARGEST_MEAN):
                raise OptionError(f"These slopes give '{name}' counts beyond {_LARGEST_MEAN:g}. Lower them.")
            if name in self.events:
                return 1.0 * (rng.random(eta.shape) < family.mean(eta))
            alpha = self.values.get(dispersion_key(name), 0.0)
            frailty = rng.gamma(1 / alpha, alpha, eta.shape) if alpha > 1e-10 else 1.0
            return rng.poisson(family.mean(eta) * frailty).astype(float)
        latent = eta + (rng.logistic if family.link == "logit" else rng.normal)(size=eta.shape)
        if family.kind == "binary":
            return (latent > 0).astype(float)
        scores = np.array(self.scores[name])
        return scores[
            np.digitize(latent, [self.values[threshold_key(name, k)] for k in range(1, len(scores))])
        ]

    def sample(self, rng: np.random.Generator, n: int) -> Sample:
        return Sample(
            n,
            {name: values[0] for name, values in self.rows(rng, 1, n)[0].items()},
            categories=self.categories,
            centres=self.centres,
            recodings=self.recodings,
            labels={name: {score: f"{score:g}" for score in own} for name, own in self.scores.items()},
            scores=self.scores,
            stated_kinds={name: KINDS[family.kind] for name, family in self.model.families},
        )

    def measured_with(self, reliability: Any) -> Population:
        for name in filter(self.model.family, reliability if isinstance(reliability, Mapping) else ()):
            raise OptionError(f"`reliability` adds normal error, which '{name}' cannot have. Leave it out.")
        return super().measured_with(reliability)


def of_pilot(pilot: Analysis) -> FamilyPopulation:
    """Counts vary as much as the pilot's do, also where its Poisson equation states only their mean."""
    population = FamilyPopulation(**vars(from_pilot(pilot)), scores=pilot.sample.scores)
    sample = pilot.sample.stacked
    weights = np.ones(sample.n) if sample.design.weights is None else sample.design.weights
    for name in (name for name, family in pilot.model.families if family.name == "poisson"):
        counts, equation = sample.columns[name], pilot.partable.model.equations[name]
        means = np.exp(population.predictor(pilot.partable.model, name, sample.columns))
        # Imputations repeat the cases, and must not count as more of them.
        dispersion = Dispersion.of(counts, means, weights, len(equation) + 1)
        dispersion = replace(dispersion, z=dispersion.z * np.sqrt(pilot.sample.n / sample.n))
        if counts.max() == 1:
            population = replace(population, events=population.events | {name}, se="hc0")
        elif dispersion.is_over:
            values = population.values | {dispersion_key(name): dispersion.excess}
            population = replace(population, values=values, se="hc0")
            warn(
                f"In the pilot, '{name}' varies {dispersion.ratio:.1f} times as much as a Poisson count. It "
                "is simulated with that overdispersion, and each study gets robust standard errors."
            )
        elif dispersion.is_under:
            warn(f"In the pilot, '{name}' varies less than the Poisson counts that are simulated for it.")
    return population


def with_base_rates(population: Population, base_rate: Any, dispersion: Any) -> FamilyPopulation:
    """Each intercept is set so that, over all cases, the share of events or the mean count is the rate."""
    model, values = population.model, dict(population.values)
    rates, alphas = _by_variable("base_rate", base_rate, model), _by_variable("dispersion", dispersion, model)
    for (lhs, op, rhs), value in values.items():
        if op == "~~" and (value or lhs == rhs) and any(map(model.family, lhs + rhs)):
            name = Parameter(lhs, op, rhs).name
            raise OptionError(f"'{name}' takes no value: a variable with a family has no residual.")
    for name, family in model.families:
        _check_stated(name, family, name in rates, ((name,), "~", CONSTANT) in values, name in alphas)
        if name in alphas:
            values[dispersion_key(name)] = _positive(f"dispersion['{name}']", alphas[name])
    found = FamilyPopulation(**vars(replace(population, values=values)))
    for name in (name for name in nx.topological_sort(model.graph) if name in rates):
        family = dict(model.families)[name]
        rate = (proportion if family.kind == "binary" else _positive)(f"base_rate['{name}']", rates[name])
        columns, _ = found.rows(generator(0, Stream.SIMULATION), 1, _ROWS)
        values[(name,), "~", CONSTANT] = _intercept(family, found.predictor(model, name, columns), rate)
    return found


def _by_variable(option: str, given: Any, model: Model) -> Mapping[str, Any]:
    if not isinstance(given := {} if given is None else given, Mapping):
        raise OptionError(f"`{option}` is a dict from variables to numbers, such as {{'y': 0.3}}.")
    for name in (name for name in given if not model.family(name)):
        raise OptionError(f"`{option}` names '{name}', which has no family. Give it one with `family`.")
    return given


def _check_stated(name: str, family: Family, has_rate: bool, has_intercept: bool, has_alpha: bool) -> None:
    if family.kind == "ordered":
        raise OptionError(
            f"Power is not simulated from stated values for the ordered variable '{name}'. Plan for a "
            "linear or a binary one instead."
        )
    if has_rate and has_intercept:
        raise OptionError(f"`base_rate` sets the intercept of '{name}', which has a value. Give only one.")
    if not (has_rate or has_intercept):
        what, example = ("share of events", 0.3) if family.kind == "binary" else ("mean count", 2)
        raise OptionError(f"Power depends on the {what} of '{name}'. Give base_rate={{'{name}': {example}}}.")
    if has_alpha and not family.has_dispersion:
        raise OptionError(f"`dispersion` goes with the family 'negbin', but '{name}' has '{family.name}'.")
    if family.has_dispersion and not has_alpha:
        raise OptionError(
            f"'{name}' has variance mean + dispersion * mean^2. Give it, as in dispersion={{'{name}': 0.5}}."
        )


def _positive(name: str, value: Any) -> float:
    if (found := number(name, value)) <= 0:
        raise OptionError(f"`{name}` must be above 0, not {value!r}.")
    return found


def _intercept(family: Family, eta: np.ndarray, rate: float) -> float:
    if family.kind == "count":
        return float(np.log(rate / np.exp(eta).mean()))
    low, high = family.linked(rate) - eta.max() - 1, family.linked(rate) - eta.min() + 1
    return optimize.brentq(lambda b: family.mean(b + eta).mean() - rate, low, high, xtol=1e-6)
