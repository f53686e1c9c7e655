"""Populations in which some variables have a family."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod

import networkx as nx
import numpy as np

from semmed import support
from semmed.arguments import positive
from semmed.data.kinds import kind_of_family
from semmed.data.sample import Sample
from semmed.errors import OptionError, quoted
from semmed.families import FAMILIES
from semmed.families.family import Family, StandIn
from semmed.families.records import Fitted, Further
from semmed.inference.analysis import Analysis
from semmed.model.categories import expanded
from semmed.model.families import dispersion_key, further_values
from semmed.model.parameters import CONSTANT, Model, Parameter
from semmed.planning.population import Columns, Population, from_pilot
from semmed.workers import Stream, generator

_ROWS = 400_000  # which give a base rate to about one part in a thousand


@dataclass(frozen=True)
class FamilyPopulation(Population):
    """A variable with a family is drawn given its linear predictor, and has no normal part."""

    scores: dict[str, tuple[float, ...]] = field(default_factory=dict)
    stand_ins: dict[str, StandIn] = field(default_factory=dict)  # where a pilot does not follow its family

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def se(self) -> str:
        """The standard errors of the planned analysis: robust ones, if a family does not hold."""
        return "hc0" if self.stand_ins else "ml"

    def rows(self, rng: np.random.Generator, samples: int, n: int) -> tuple[Columns, np.ndarray]:
        columns, constant = self.rows_before(None, rng, samples, n)
        for name, sd in self.error_sds.items():
            columns[name] = columns[name] + sd * rng.standard_normal((samples, n))
        return columns, constant

    def rows_before(
        self, last: str | None, rng: np.random.Generator, samples: int, n: int
    ) -> tuple[Columns, np.ndarray]:
        """Draw the variables, (samples, n), and the constant, (n,), without measurement error.

        Those before `last` in causal order follow their equations, as all do if it is None. The others are
        only noise.
        """
        # Without any values, each variable is drawn as its normal part or its given value alone.
        unrelated = Population(
            self.model, {}, self.normal, self.root, self.grouped, self.pilot_rows, categories=self.categories
        )
        columns, constant = unrelated.rows(rng, samples, n)
        model = expanded(self.model, self.categories)
        for name in nx.topological_sort(model.graph):
            if name == last:
                break
            if name in self.normal:
                eta = self.predictor(model, name, columns)
                family = model.family(name)
                columns[name] = self._draws(name, family, eta, rng) if family else eta + columns[name]
        return columns, constant

    def predictor(self, model: Model, name: str, columns: Columns) -> np.ndarray:
        """A variable's linear predictor, shaped as its column: the intercept, the terms and any `shift`."""
        eta = np.full(columns[name].shape, self.intercept(name))
        for p in model.equations.get(name, ()):
            eta += prod((columns[factor] for factor in p.rhs), start=self.values.get(p.key, 0.0))
        return eta + self.shift(name, columns)

    def further(self, name: str, family: Family) -> Further:
        return further_values(name, family, self.scores.get(name, ()), lambda key: self.values[key])

    def _draws(self, name: str, family: Family, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        family.check_simulated(name, eta)
        stand_in = self.stand_ins.get(name)
        if stand_in:
            return stand_in.family.draws(eta, Further(dispersion=stand_in.dispersion), rng)
        return family.draws(eta, self.further(name, family), rng)

    def sample(self, rng: np.random.Generator, n: int) -> Sample:
        columns, _ = self.rows(rng, 1, n)
        return Sample(
            n,
            {name: values[0] for name, values in columns.items()},
            categories=self.categories,
            centres=self.centres,
            recodings=self.recodings,
            labels={name: {score: f"{score:g}" for score in scores} for name, scores in self.scores.items()},
            scores=self.scores,
            stated_kinds={name: kind_of_family(family) for name, family in self.model.families},
        )

    def measured_with(self, reliability: object) -> Population:
        unreliable = reliability if isinstance(reliability, Mapping) else ()
        for name in unreliable:
            if self.model.family(name):
                support.require(["variable_with_family"], ["reliability"], f"for '{name}'")
        return super().measured_with(reliability)


def of_pilot(pilot: Analysis) -> FamilyPopulation:
    """The pilot's population, in which each family may name a distribution that suits its values better."""
    population = FamilyPopulation(**vars(from_pilot(pilot)), scores=pilot.sample.scores)
    model = pilot.partable.model
    sample = pilot.sample.stacked
    weights = np.ones(sample.n) if sample.design.weights is None else sample.design.weights
    stand_ins = {}
    for name, family in model.families:
        if family.has_categories:  # any probabilities of categories can be drawn as they are
            continue
        eta = population.predictor(model, name, sample.columns)[None]
        root = np.full(eta.shape, np.sqrt(population.further(name, family).dispersion))
        n_slopes = len(model.equations[name])
        fitted = Fitted(name, sample.columns[name], weights, [eta, root], n_slopes + 1, n_slopes)
        stand_in = family.stand_in_for_pilot(fitted, pilot.sample.n)
        if stand_in:
            stand_ins[name] = stand_in
    return replace(population, stand_ins=stand_ins)


def with_base_rates(population: Population, base_rate: object, dispersion: object) -> FamilyPopulation:
    """The population with its dispersions, and with intercepts that give the base rates.

    A base rate is the variable's mean over all cases.
    """
    model = population.model
    rates = _by_variable("base_rate", base_rate, model)
    dispersions = _by_variable("dispersion", dispersion, model)
    _check_no_residuals(population)
    values = dict(population.values)
    for name, family in model.families:
        _check_level_is_stated(name, family, name in rates, has_intercept=((name,), "~", CONSTANT) in values)
        _check_dispersion_is_stated(name, family, name in dispersions)
        if name in dispersions:
            values[dispersion_key(name)] = positive(f"dispersion['{name}']", dispersions[name])
    stated = FamilyPopulation(**vars(replace(population, values=values)))
    # Each intercept enters `values` in place, since the later variables depend on it.
    for name in nx.topological_sort(model.graph):
        its_family = model.family(name)
        if its_family and name in rates:
            rate = its_family.checked_rate(f"base_rate['{name}']", rates[name])
            columns, _ = stated.rows_before(name, generator(0, Stream.SIMULATION), 1, _ROWS)
            eta = stated.predictor(model, name, columns)
            values[(name,), "~", CONSTANT] = its_family.intercept_for(rate, eta)
    return stated


def _by_variable(option: str, given: object, model: Model) -> Mapping[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(f"`{option}` is a dict from variables to numbers, such as {{'y': 0.3}}.")
    for name in given:
        if not model.family(name):
            support.require(["variable_without_family"], [option], f"for '{name}'")
    return given


def _check_no_residuals(population: Population) -> None:
    for (lhs, op, rhs), value in population.values.items():
        states_residual = op == "~~" and (value or lhs == rhs)
        if states_residual and any(map(population.model.family, lhs + rhs)):
            name = Parameter(lhs, op, rhs).name
            raise OptionError(f"'{name}' takes no value: a variable with a family has no residual.")


def _check_level_is_stated(name: str, family: Family, has_rate: bool, has_intercept: bool) -> None:
    if family.has_thresholds:
        support.require(["stated_values"], ["ordered_family"], f"of '{name}'")
    if has_rate and has_intercept:
        raise OptionError(f"`base_rate` sets the intercept of '{name}', which has a value. Give only one.")
    if not (has_rate or has_intercept):
        words = family.words
        raise OptionError(
            f"The simulation needs the {words.base_rate} of '{name}'. Give "
            f"base_rate={{'{name}': {words.example_rate}}}."
        )


def _check_dispersion_is_stated(name: str, family: Family, is_stated: bool) -> None:
    if is_stated and not family.has_dispersion:
        with_dispersion = quoted((key for key, known in FAMILIES.items() if known.has_dispersion), "or")
        named = f"for '{name}', whose family is '{family.name}', not {with_dispersion}"
        support.require(["family_without_dispersion"], ["dispersion"], named)
    if family.has_dispersion and not is_stated:
        raise OptionError(
            f"'{name}' has variance {family.words.variance}. Give it, as in dispersion={{'{name}': 0.5}}."
        )
