"""Populations from which studies are simulated: from stated coefficients, or from a pilot study."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from math import prod
from typing import Any

import networkx as nx
import numpy as np

from semmed import support
from semmed.arguments import number
from semmed.data.kinds import kind_of_numbers
from semmed.data.recoding import Recoding
from semmed.data.sample import Sample
from semmed.errors import ModelError, OptionError, quoted, suggestion, warn
from semmed.estimate.estimates import Key
from semmed.estimate.linalg import square_root
from semmed.inference.analysis import Analysis
from semmed.model.categories import Category, expanded
from semmed.model.features import features_of
from semmed.model.parameters import CONSTANT, Model, Parameter
from semmed.planning.free_relations import Shift, free_relations
from semmed.workers import Stream, generator

SIZES = {"small": 0.14, "halfway": 0.26, "medium": 0.39, "large": 0.59}
_REFERENCE_ROWS = 2000

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Population:
    """Each variable is its equation, plus its normal part or its given value, plus measurement error."""

    model: Model
    values: dict[Key, float]
    normal: tuple[str, ...]
    root: np.ndarray  # of the covariance of the normal parts
    grouped: str | None = None  # a cause that is -1 and 1 in turn
    pilot_rows: Columns = field(default_factory=dict)
    error_sds: dict[str, float] = field(default_factory=dict)
    categories: dict[str, Category] = field(default_factory=dict)
    centres: dict[str, float] = field(default_factory=dict)
    recodings: dict[str, Recoding] = field(default_factory=dict)
    adjusted_for: tuple[str, ...] = ()  # the pilot's variables whose own slopes the study is not about
    shifts: dict[str, Shift] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        """Whether a sample's moments can be drawn without its rows."""
        return not self.model.products and not self.pilot_rows

    @property
    def two_valued(self) -> dict[str, tuple[float, float]]:
        """The lower and upper value of each such cause. Mediators are simulated as continuous."""
        found = {self.grouped: (-1.0, 1.0)} if self.grouped else {}
        for name, values in self.pilot_rows.items():
            if not kind_of_numbers(values).has_range:
                centre = self.centres.get(name, 0.0)
                found[name] = (float(values.min() + centre), float(values.max() + centre))
        return found

    def rows(self, rng: np.random.Generator, samples: int, n: int) -> tuple[Columns, np.ndarray]:
        """Each variable as samples by cases, and the constant."""
        noise = rng.standard_normal((len(self.normal) + len(self.error_sds), samples, n))
        given = {self.grouped: np.resize([-1.0, 1.0], n)} if self.grouped else {}
        if self.pilot_rows:
            picks = rng.integers(len(next(iter(self.pilot_rows.values()))), size=(samples, n))
            self._add_absent_levels(picks)
            given = {name: values[picks] for name, values in self.pilot_rows.items()}
        return self._built(noise, given, np.ones(n))

    def _add_absent_levels(self, picks: np.ndarray) -> None:
        """In place. A sample that lacks a rare level of a covariate gets one case of it.

        Least squares fits that case exactly, so the other slopes are those of the sample without the level.
        """
        slots = count()
        for name in self.adjusted_for:
            category = self.categories.get(name)
            levels = category.places(self.pilot_rows) if category else self.pilot_rows[name]
            if category or not kind_of_numbers(levels).has_range:
                drawn = levels[picks]
                for level, row in zip(*np.unique(levels, return_index=True), strict=True):
                    picks[~(drawn == level).any(axis=1), next(slots) % picks.shape[1]] = row

    def few_rows(self, rng: np.random.Generator, samples: int, n: int) -> tuple[Columns, np.ndarray]:
        """For linear populations: a few rows with the cross products of n cases (Bartlett's method)."""
        p, f = len(self.normal) + len(self.error_sds), 1 + bool(self.grouped)
        if n < p + f:
            return self.rows(rng, samples, n)
        noise = rng.standard_normal((p, samples, f + p)) * np.tri(p, f + p, f - 1)[:, None]
        diagonal = np.arange(p)
        noise[diagonal, :, f + diagonal] = np.sqrt(rng.chisquare((n - f - diagonal)[:, None], (p, samples)))
        constant, groups = np.zeros((2, f + p))
        constant[0], groups[:2] = np.sqrt(n), (-(n % 2) / np.sqrt(n), np.sqrt(n - n % 2 / n))
        return self._built(noise, {self.grouped: groups} if self.grouped else {}, constant)

    def _built(self, noise: np.ndarray, given: Columns, constant: np.ndarray) -> tuple[Columns, np.ndarray]:
        size, model = len(self.normal), expanded(self.model, self.categories)
        true = dict(zip(self.normal, np.tensordot(self.root, noise[:size], 1), strict=True))
        for name in (name for name in nx.topological_sort(model.graph) if name in true):
            true[name] += self.values.get(((name,), "~", CONSTANT), 0.0) * constant
            for p in model.equations.get(name, ()):
                if weight := self.values.get(p.key):
                    true[name] += prod(((given | true)[factor] for factor in p.rhs), start=weight)
            true[name] += self.shift(name, given | true)
        for (name, sd), error in zip(self.error_sds.items(), noise[size:], strict=True):
            true[name] = true[name] + sd * error
        return true | {
            name: np.broadcast_to(values, noise.shape[1:]) for name, values in given.items()
        }, constant

    def shift(self, name: str, columns: Columns) -> np.ndarray | float:
        """The part of a residual that goes with variables outside its equation."""
        terms = self.shifts[name].weights.items() if name in self.shifts else ()
        return sum((prod((columns[factor] for factor in term), start=weight) for term, weight in terms), 0.0)

    def reference(self) -> Sample:
        columns, _ = self.rows(generator(0, Stream.SIMULATION), 1, _REFERENCE_ROWS)
        columns = {name: values[0] for name, values in columns.items()}
        return Sample(_REFERENCE_ROWS, columns, categories=self.categories, centres=self.centres)

    def moments(self) -> dict[str, tuple[float, float]]:
        """Each variable's mean and SD: exact if linear, and otherwise to about two parts in a thousand."""
        n = 10**18 if self.is_linear else 400_000
        columns, constant = (self.few_rows if self.is_linear else self.rows)(
            generator(0, Stream.SIMULATION), 1, n
        )
        means = {name: float(values[0] @ constant / n) for name, values in columns.items()}
        return {
            name: (m, float(np.linalg.norm(columns[name] - m * constant) / n**0.5))
            for name, m in means.items()
        }

    def mean(self, name: str) -> float:
        """In the data's own units."""
        if name in self.pilot_rows:
            own = float(self.pilot_rows[name].mean())
        else:
            own = (
                self.moments()[name][0]
                if name in self.model.equations
                else self.values.get(((name,), "~", CONSTANT), 0.0)
            )
        own += self.centres.get(name, 0.0)
        return self.recodings[name].to_data(own) if name in self.recodings else own

    def measured_with(self, reliability: Any) -> "Population":
        if not isinstance(reliability, Mapping):
            raise OptionError("`reliability` is a dict from variables to their reliability: {'m': 0.8}.")
        moments, sds = self.moments(), {}
        for name, given in reliability.items():
            if name not in self.normal:
                cause = (
                    "taken as given, without error" if name in self.model.variables else "not in the model"
                )
                raise OptionError(
                    f"`reliability` names '{name}', which is {cause}. {suggestion(name, self.normal)}"
                )
            if not 0 < (share := number(f"reliability['{name}']", given)) <= 1:
                raise OptionError(
                    f"A reliability lies above 0 and at most at 1, but that of '{name}' is {given!r}."
                )
            sds[name] = moments[name][1] * np.sqrt(1 / share - 1)
        return replace(self, error_sds=sds)


def _keys(name: str, model: Model) -> list[Key]:
    """The parameters that a label, or a name such as 'x ~~ w', stands for."""
    if labelled := [p.key for p in model.parameters if p.label == name]:
        return labelled
    if match := re.fullmatch(r"([^~]+)(~~?)([^~]+)", name):
        lhs, rhs = (
            tuple(part.strip().strip("`") for part in side.split(":")) for side in (match[1], match[3])
        )
        key = Parameter(lhs, match[2], rhs).key
        is_covariance = (
            match[2] == "~~" and len(lhs + rhs) == 2 and set(model.variables).issuperset(lhs + rhs)
        )
        if is_covariance or key in {p.key for p in model.parameters}:
            return [key]
    known = list(dict.fromkeys(p.label or p.name for p in model.parameters if p.rhs != CONSTANT))
    raise OptionError(f"The model has no label '{name}'. Its coefficients are {quoted(known)}.")


def _root(values: dict[Key, float], names: tuple[str, ...]) -> np.ndarray:
    matrix = np.array(
        [[values.get(Parameter((a,), "~~", (b,)).key, float(a == b)) for a in names] for b in names]
    )
    spread = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    correlations = matrix / np.outer(spread, spread)
    if np.linalg.eigvalsh(correlations)[0] < 1e-10:
        raise OptionError(
            "No population has these variances and covariances: their matrix is not positive definite. "
            "Variances that are not stated are 1."
        )
    return spread[:, None] * square_root(correlations)


def _refuse_covariances(values: dict[Key, float], one: set[str], others: set[str], way_out: str) -> None:
    for (lhs, op, rhs), value in values.items():
        if op == "~~" and value and one & {*lhs, *rhs} and others & {*lhs, *rhs}:
            raise ModelError(f"'{Parameter(lhs, op, rhs).name}' cannot be simulated here. {way_out}")


def stated(model: Model, coefficients: Mapping[Any, Any], grouped: str | None) -> Population:
    support.require(["stated"], features_of(model))
    values = {p.key: p.value for p in model.parameters if p.value is not None}
    fixed = set(values)
    for name, given in coefficients.items():
        if isinstance(given, str) and given not in SIZES:
            raise OptionError(f"'{given}' is no size for '{name}'. Give a number, or {quoted(SIZES, 'or')}.")
        value = SIZES[given] if isinstance(given, str) else number(f"coefficients['{name}']", given)
        for key in _keys(str(name), model):
            if key in values and values[key] != value:
                cause = "is fixed in the model" if key in fixed else "is given twice"
                raise OptionError(f"'{name}' {cause}, at {values[key]:g}. Give it one value.")
            values[key] = value
    if any(len(lhs + rhs) > 2 and op == "~~" and value for (lhs, op, rhs), value in values.items()):
        raise OptionError(
            "A product's covariances follow from its factors, so they take no value. Leave them out."
        )
    if grouped:
        if model.is_endogenous((grouped,)):
            raise OptionError(
                f"`two_groups` is for a cause that nothing predicts, but '{grouped}' has an equation."
            )
        _refuse_covariances(values, {grouped}, {grouped}, "The groups are assigned at random: leave it out.")
    normal = tuple(name for name in model.variables if name != grouped)
    return Population(model, values, normal, _root(values, normal), grouped)


def _without(shifts: dict[str, Shift], values: dict[Key, float]) -> dict[Key, float]:
    """The variances that the shifts leave to the residuals, which are then independent."""
    left = dict(values)
    for key in values:
        lhs, op, rhs = key
        if op == "~~" and lhs[0] in shifts:
            left[key] *= (1 - shifts[lhs[0]].share) if lhs == rhs else 0.0
    return left


def from_pilot(pilot: Analysis) -> Population:
    """The pilot's estimates, its own rows for the exogenous variables, and normal residuals."""
    model, sample = pilot.partable.model, pilot.sample
    for caution in pilot.description.cautions_as_pilot():
        warn(caution)
    values = {
        p.key: float(pilot.estimates.values[pilot.estimates.index[p.key]]) for p in pilot.partable.reported
    }
    causes = [name for name in model.variables if name not in model.equations]
    way_out = "State the population's coefficients instead of a pilot."
    _refuse_covariances(values, set(causes), set(model.equations), way_out)
    shifts = free_relations(pilot)
    if sample.covariance is not None:
        values |= {
            Parameter((a,), "~~", (b,)).key: sample.covariance.loc[a, b] for a in causes for b in causes
        }
        root = _root(_without(shifts, values), model.variables)
        return Population(pilot.model, values, model.variables, root, shifts=shifts)
    normal = tuple(model.equations)
    sample = sample.stacked  # with imputations, the complete rows are no fair sample of the causes
    whole = ~np.isnan([sample.columns[name] for name in causes]).any(axis=0)
    rows = {name: sample.columns[name][whole] for name in causes}
    return Population(
        pilot.model,
        values,
        normal,
        _root(_without(shifts, values), normal),
        shifts=shifts,
        pilot_rows=rows,
        categories=sample.categories,
        centres=sample.centres,
        recodings=sample.recodings,
    )
