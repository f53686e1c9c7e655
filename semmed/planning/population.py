"""Populations from which studies are simulated: from stated coefficients, or from a pilot study."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from math import prod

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
from semmed.model.parameters import CONSTANT, Model, Parameter, Term
from semmed.planning.free_relations import Shift, free_relations
from semmed.workers import Stream, generator

SIZES = {"small": 0.14, "halfway": 0.26, "medium": 0.39, "large": 0.59}
_REFERENCE_ROWS = 2000
_COEFFICIENT_NAME = re.compile(r"(?P<lhs>[^~]+)(?P<op>~~?)(?P<rhs>[^~]+)")

Columns = dict[str, np.ndarray]
"""Each variable's simulated values, as samples by cases."""


@dataclass(frozen=True)
class Population:
    """What samples are drawn from: a model, the `values` of its parameters, and its sources of chance.

    Each variable is its equation, plus its normal part or its given value, plus measurement error.
    """

    model: Model
    values: dict[Key, float]
    normal: tuple[str, ...]  # the variables that have a normal part
    root: np.ndarray  # R, with R R' the covariance of the normal parts
    grouped: str | None = None  # a predictor that is -1 and 1 in turn
    pilot_rows: Columns = field(default_factory=dict)  # the exogenous variables, drawn with replacement
    error_sds: dict[str, float] = field(default_factory=dict)  # of the measurement errors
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
        """The lower and upper value of each predictor that has only two. Mediators are continuous."""
        ends = {self.grouped: (-1.0, 1.0)} if self.grouped else {}
        for name, values in self.pilot_rows.items():
            if not kind_of_numbers(values).has_range:
                centre = self.centres.get(name, 0.0)
                ends[name] = (float(values.min() + centre), float(values.max() + centre))
        return ends

    def intercept(self, name: str) -> float:
        return self.values.get(((name,), "~", CONSTANT), 0.0)

    def rows(self, rng: np.random.Generator, samples: int, n: int) -> tuple[Columns, np.ndarray]:
        """Draw each variable, (samples, n). The constant, (n,), comes with them."""
        noise = rng.standard_normal((len(self.normal) + len(self.error_sds), samples, n))
        given = {self.grouped: np.resize([-1.0, 1.0], n)} if self.grouped else {}
        if self.pilot_rows:
            n_pilot = len(next(iter(self.pilot_rows.values())))
            picks = rng.integers(n_pilot, size=(samples, n))
            self._add_absent_levels(picks)
            given = {name: values[picks] for name, values in self.pilot_rows.items()}
        constant = np.ones(n)
        return self._columns_from(noise, given, constant), constant

    def _add_absent_levels(self, picks: np.ndarray) -> None:
        """Give one case of a covariate's rare level to each sample that lacks it.

        `picks`, (samples, n), are rows of the pilot, and change in place. Least squares fits the added case
        exactly, so the other slopes are those of the sample without the level.
        """
        slots = count()
        for name in self.adjusted_for:
            category = self.categories.get(name)
            levels = category.places(self.pilot_rows) if category else self.pilot_rows[name]
            if not category and kind_of_numbers(levels).has_range:
                continue
            drawn = levels[picks]
            for level, first_row in zip(*np.unique(levels, return_index=True), strict=True):
                lacks_level = ~(drawn == level).any(axis=1)
                picks[lacks_level, next(slots) % picks.shape[1]] = first_row

    def few_rows(self, rng: np.random.Generator, samples: int, n: int) -> tuple[Columns, np.ndarray]:
        """Draw a few rows that have the cross products of n cases (Bartlett's method). For linear models.

        Rotate the n cases so that the f given columns (the constant, and any groups) span the first f axes.
        Of the p columns of noise, column i = 0, 1, ... is then standard normal on the first f + i axes, the
        root of a chi-square with n - f - i degrees of freedom on the next, and zero on the rest.
        Each variable is (samples, f + p), and the constant (f + p,).
        """
        n_noise = len(self.normal) + len(self.error_sds)
        n_given = 2 if self.grouped else 1
        n_axes = n_given + n_noise
        if n < n_axes:
            return self.rows(rng, samples, n)
        is_normal = np.tri(n_noise, n_axes, n_given - 1)
        noise = rng.standard_normal((n_noise, samples, n_axes)) * is_normal[:, None]
        i = np.arange(n_noise)
        df = n - n_given - i
        noise[i, :, n_given + i] = np.sqrt(rng.chisquare(df[:, None], (n_noise, samples)))

        constant = np.zeros(n_axes)
        constant[0] = np.sqrt(n)
        given = {}
        if self.grouped:
            surplus = n % 2  # of the group at -1
            groups = np.zeros(n_axes)
            groups[0] = -surplus / np.sqrt(n)
            groups[1] = np.sqrt(n - surplus / n)
            given[self.grouped] = groups
        return self._columns_from(noise, given, constant), constant

    def _columns_from(self, noise: np.ndarray, given: Columns, constant: np.ndarray) -> Columns:
        """Run the equations in causal order, and then add measurement error.

        `noise` is (normal parts + measurement errors, samples, cases).
        """
        n_normal = len(self.normal)
        model = expanded(self.model, self.categories)
        drawn = dict(zip(self.normal, np.tensordot(self.root, noise[:n_normal], 1), strict=True))
        true_scores = given | drawn  # the same arrays, which the loop completes in place
        for name in nx.topological_sort(model.graph):
            if name not in drawn:
                continue
            drawn[name] += self.intercept(name) * constant
            for p in model.equations.get(name, ()):
                slope = self.values.get(p.key)
                if slope:
                    drawn[name] += prod((true_scores[factor] for factor in p.rhs), start=slope)
            drawn[name] += self.shift(name, true_scores)
        for (name, sd), error in zip(self.error_sds.items(), noise[n_normal:], strict=True):
            drawn[name] = drawn[name] + sd * error
        return drawn | {name: np.broadcast_to(values, noise.shape[1:]) for name, values in given.items()}

    def shift(self, name: str, columns: Columns) -> np.ndarray | float:
        """The part of a residual that goes with variables outside its equation."""
        terms = self.shifts[name].weights.items() if name in self.shifts else ()
        return sum((prod((columns[factor] for factor in term), start=weight) for term, weight in terms), 0.0)

    def reference(self) -> Sample:
        """One large sample that is the same for every seed. It sets the units and the starting values."""
        columns, _ = self.rows(generator(0, Stream.SIMULATION), 1, _REFERENCE_ROWS)
        columns = {name: values[0] for name, values in columns.items()}
        return Sample(_REFERENCE_ROWS, columns, categories=self.categories, centres=self.centres)

    def moments(self) -> dict[str, tuple[float, float]]:
        """Each variable's mean and SD: exact if linear, and otherwise to about two parts in a thousand."""
        # `few_rows` costs the same for any n, and at this one nothing is left to chance.
        n = 10**18 if self.is_linear else 400_000
        draw = self.few_rows if self.is_linear else self.rows
        columns, constant = draw(generator(0, Stream.SIMULATION), 1, n)
        moments = {}
        for name, values in columns.items():
            mean = float(values[0] @ constant / n)
            sd = float(np.linalg.norm(values - mean * constant) / n**0.5)
            moments[name] = (mean, sd)
        return moments

    def mean(self, name: str) -> float:
        """A variable's mean, in the data's own units."""
        if name in self.pilot_rows:
            mean = float(self.pilot_rows[name].mean())
        elif name in self.model.equations:
            mean, _ = self.moments()[name]
        else:
            mean = self.intercept(name)
        mean += self.centres.get(name, 0.0)
        return self.recodings[name].to_data(mean) if name in self.recodings else mean

    def measured_with(self, reliability: object) -> "Population":
        """The population with measurement error, whose SD is the true SD times √(1 / reliability - 1)."""
        if not isinstance(reliability, Mapping):
            raise OptionError("`reliability` is a dict from variables to their reliability: {'m': 0.8}.")
        moments = self.moments()
        error_sds = {}
        for name, given in reliability.items():
            if name not in self.normal:
                is_known = name in self.model.variables
                problem = "taken as given, without measurement error" if is_known else "not in the model"
                raise OptionError(
                    f"`reliability` names '{name}', which is {problem}. {suggestion(name, self.normal)}"
                )
            true_share = number(f"reliability['{name}']", given)
            if not 0 < true_share <= 1:
                raise OptionError(
                    f"A reliability lies above 0 and at most at 1, but that of '{name}' is {given!r}."
                )
            _, true_sd = moments[name]
            error_sds[name] = true_sd * np.sqrt(1 / true_share - 1)
        return replace(self, error_sds=error_sds)


def stated(model: Model, coefficients: Mapping[str, object], grouped: str | None) -> Population:
    """The population that `coefficients` state. Other slopes are 0, and other variances 1."""
    support.require(["stated"], features_of(model))
    values = _stated_values(model, coefficients)
    for (lhs, op, rhs), value in values.items():
        if op == "~~" and value and len(lhs + rhs) > 2:
            raise OptionError(
                "A product's covariances follow from its factors, so they take no value. Leave them out."
            )
    if grouped:
        if model.is_endogenous((grouped,)):
            raise OptionError(
                f"`two_groups` is for a predictor that has no equation of its own, but '{grouped}' has one."
            )
        _refuse_covariances(values, {grouped}, {grouped}, "The groups are assigned at random: leave it out.")
    normal = tuple(name for name in model.variables if name != grouped)
    return Population(model, values, normal, _covariance_root(values, normal), grouped)


def _stated_values(model: Model, coefficients: Mapping[str, object]) -> dict[Key, float]:
    """The values that the model fixes, and those of `coefficients`."""
    fixed = {p.key: p.value for p in model.parameters if p.value is not None}
    values = dict(fixed)
    for name, given in coefficients.items():
        if isinstance(given, str) and given not in SIZES:
            raise OptionError(f"'{given}' is no size for '{name}'. Give a number, or {quoted(SIZES, 'or')}.")
        value = SIZES[given] if isinstance(given, str) else number(f"coefficients['{name}']", given)
        for key in _keys_named(str(name), model):
            if key in values and values[key] != value:
                problem = "is fixed in the model" if key in fixed else "is given twice"
                raise OptionError(f"'{name}' {problem}, at {values[key]:g}. Give it one value.")
            values[key] = value
    return values


def _keys_named(name: str, model: Model) -> list[Key]:
    """The parameters that a label, or a name such as 'x ~~ w', stands for."""
    labelled = [p.key for p in model.parameters if p.label == name]
    if labelled:
        return labelled
    parts = _COEFFICIENT_NAME.fullmatch(name)
    if parts:
        named = Parameter(_term_of(parts["lhs"]), parts["op"], _term_of(parts["rhs"]))
        variables = named.lhs + named.rhs
        is_covariance = named.op == "~~" and len(variables) == 2 and set(variables) <= set(model.variables)
        if is_covariance or named.key in {p.key for p in model.parameters}:
            return [named.key]
    known = list(dict.fromkeys(p.label or p.name for p in model.parameters if p.rhs != CONSTANT))
    raise OptionError(f"The model has no label '{name}'. Its coefficients are {quoted(known)}.")


def _term_of(text: str) -> Term:
    return tuple(factor.strip().strip("`") for factor in text.split(":"))


def _covariance_root(values: dict[Key, float], names: tuple[str, ...]) -> np.ndarray:
    """R, (names, names), with R R' the covariance matrix. What `values` lack is as in the identity."""
    covariance = np.array(
        [[values.get(Parameter((a,), "~~", (b,)).key, float(a == b)) for a in names] for b in names]
    )
    sds = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlations = covariance / np.outer(sds, sds)
    if np.linalg.eigvalsh(correlations)[0] < 1e-10:
        raise OptionError(
            "No population has these variances and covariances: their matrix is not positive definite. "
            "Variances that are not stated are 1."
        )
    return sds[:, None] * square_root(correlations)


def _refuse_covariances(values: dict[Key, float], first: set[str], second: set[str], way_out: str) -> None:
    """Raise for a variance or covariance, other than zero, that involves a variable of each set."""
    for (lhs, op, rhs), value in values.items():
        involved = {*lhs, *rhs}
        if op == "~~" and value and involved & first and involved & second:
            raise ModelError(f"'{Parameter(lhs, op, rhs).name}' cannot be simulated here. {way_out}")


def from_pilot(pilot: Analysis) -> Population:
    """The pilot's estimates, its own rows for the exogenous variables, and normal residuals."""
    for caution in pilot.description.cautions_as_pilot():
        warn(caution)
    model = pilot.partable.model
    estimates = pilot.estimates
    values = {p.key: float(estimates.values[estimates.index[p.key]]) for p in pilot.partable.reported}
    exogenous = [name for name in model.variables if name not in model.equations]
    way_out = "State the population's coefficients instead of a pilot."
    _refuse_covariances(values, set(exogenous), set(model.equations), way_out)
    shifts = free_relations(pilot)

    covariance = pilot.sample.covariance
    if covariance is not None:  # there are no rows to draw, so the exogenous variables are normal too
        values |= {
            Parameter((a,), "~~", (b,)).key: covariance.loc[a, b] for a in exogenous for b in exogenous
        }
        root = _covariance_root(_left_to_residuals(values, shifts), model.variables)
        return Population(pilot.model, values, model.variables, root, shifts=shifts)

    sample = pilot.sample.stacked  # with imputations, the complete rows are no fair sample of the predictors
    is_complete = ~np.isnan([sample.columns[name] for name in exogenous]).any(axis=0)
    normal = tuple(model.equations)
    return Population(
        pilot.model,
        values,
        normal,
        _covariance_root(_left_to_residuals(values, shifts), normal),
        shifts=shifts,
        pilot_rows={name: sample.columns[name][is_complete] for name in exogenous},
        categories=sample.categories,
        centres=sample.centres,
        recodings=sample.recodings,
    )


def _left_to_residuals(values: dict[Key, float], shifts: dict[str, Shift]) -> dict[Key, float]:
    """The values with the variances that the shifts leave to the residuals, which are then independent."""
    left = dict(values)
    for key in values:
        lhs, op, rhs = key
        if op == "~~" and lhs[0] in shifts:
            left[key] *= (1 - shifts[lhs[0]].share) if lhs == rhs else 0.0
    return left
