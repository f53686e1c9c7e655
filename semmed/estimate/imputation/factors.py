"""The joint distribution as a chain of regressions: each variable on all before it, and on their products.

Causes come first, then the model's equations in causal order, then the auxiliary columns. So each of the
model's equations is nested in a regression here, and no path or covariance is held at zero by the draws.
An auxiliary column that splits the cases into unlike parts comes before all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

import networkx as nx
import numpy as np
from scipy import special

from semmed import limits
from semmed.data.clusters import Clusters
from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.errors import DataError, quoted
from semmed.estimate.dispersion import Dispersion
from semmed.estimate.imputation.discrete import Count, Cumulative, Multinomial, Regression
from semmed.model.families import FAMILIES
from semmed.model.parameters import Model

_SPARE_ROWS = 10


@dataclass(frozen=True)
class Variable:
    """`values` are numbers, or places among the rows of `levels`, which hold the sample's columns."""

    name: str
    column_names: tuple[str, ...]
    values: np.ndarray
    levels: np.ndarray | None
    regression: Regression | None  # None for a linear one
    centre: np.ndarray
    scale: np.ndarray

    def columns(self, values: np.ndarray) -> np.ndarray:
        """As the sample holds them: from chains by rows to chains by columns by rows."""
        return values[:, None] if self.levels is None else np.swapaxes(self.levels[values.astype(int)], 1, 2)

    def standardized(self, values: np.ndarray) -> np.ndarray:
        return (self.columns(values) - self.centre) / self.scale


def _variable(name: str, model: Model, sample: Sample) -> Variable:
    family, category = model.family(name), sample.categories.get(name)
    names = category.indicators if category else (name,)
    values, levels = sample.columns[names[0]], None
    regression: Regression | None = Count(family) if family and family.kind == "count" else None
    if category:
        values, levels, regression = (
            category.places(sample.columns),
            category.codes,
            Multinomial(len(category.levels)),
        )
    elif sample.kind(name) in (Kind.TWO_VALUED, Kind.ORDERED):
        values, levels = _as_places(values)
        regression = Cumulative(family or FAMILIES["logit"], len(levels))
    columns = np.array([sample.columns[own] for own in names])
    centre, scale = np.nanmean(columns, axis=1, keepdims=True), np.nanstd(columns, axis=1, keepdims=True)
    return Variable(name, names, values, levels, regression, centre, scale)


def _as_places(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's place among the distinct ones, and those as a column."""
    levels = np.unique(values[~np.isnan(values)])
    return np.where(np.isnan(values), np.nan, np.searchsorted(levels, values)), levels[:, None]


def _as_it_varies(variable: Variable, regression: Count, design: np.ndarray, counts: np.ndarray) -> Variable:
    """A count with a regression that suits its spread, judged on the complete rows.

    With robust errors, a Poisson equation states only the mean. Draws that took its variance too would
    tie the missing values more loosely or more tightly to the count than the data do, and bias the slopes.
    """
    distinct = np.unique(variable.values[~np.isnan(variable.values)])
    is_under = len(distinct) == 2
    if not is_under and len(counts) > design.shape[1] + _SPARE_ROWS and counts.any():
        means = Count(FAMILIES["poisson"]).fitted_means(design, counts)
        dispersion = Dispersion.of(counts, means, np.ones(len(counts)), design.shape[1])
        if dispersion.is_over and not regression.has_dispersion:
            return replace(variable, regression=Count(FAMILIES["negbin"]))
        is_under = dispersion.is_under
    if not is_under:
        return variable
    if len(distinct) > limits.LEVELS.most:
        return replace(variable, regression=None)
    values, levels = _as_places(variable.values)
    return replace(
        variable, values=values, levels=levels, regression=Cumulative(FAMILIES["logit"], len(levels))
    )


def _in_order(model: Model, sample: Sample, auxiliary: Sequence[str]) -> list[Variable]:
    # Indicators stand as early as they can, in the place of their latent variable.
    causal = nx.lexicographical_topological_sort(model.graph, lambda name: (name not in model.measures, name))
    found = [_variable(name, model, sample) for name in causal if name in model.observed]
    found.sort(key=lambda v: 2 if model.is_endogenous((v.name,)) else np.isnan(v.values).any())
    helpers = [_variable(name, model, sample) for name in auxiliary]
    first = [helper.name for helper in helpers if _splits(helper, found)]
    return [v for v in helpers if v.name in first] + found + [v for v in helpers if v.name not in first]


def _splits(helper: Variable, variables: Sequence[Variable]) -> bool:
    """Whether a complete auxiliary column's levels differ much in a variable, and in how often it is missing.

    That variable is then a mixture, which one normal regression would fill with too few values of one part.
    """
    if helper.levels is None or np.isnan(helper.values).any():
        return False

    def explains(levels: np.ndarray, values: np.ndarray, least: float) -> bool:
        groups = Clusters(np.unique(levels, return_inverse=True)[1])
        by_chance = special.chdtri(max(len(groups) - 1, 1), 1e-3) / len(values)
        return bool(np.var(groups.means(values)) > max(least, by_chance) * np.var(values))

    for variable in (v for v in variables if v.regression is None):
        gaps = np.isnan(variable.values)
        is_missed_unevenly = explains(helper.values, 1.0 * gaps, 0.02)
        if is_missed_unevenly and explains(helper.values[~gaps], variable.values[~gaps], 0.05):
            return True
    return False


class Factors:
    """One design holds all regressions: each variable's predictors are the columns before its own."""

    def __init__(self, model: Model, sample: Sample, auxiliary: Sequence[str]) -> None:
        self.variables = variables = _in_order(model, sample, auxiliary)
        place = {variable.name: v for v, variable in enumerate(variables)}
        products = {
            lower
            for term in model.products
            for order in range(2, len(term) + 1)
            for lower in combinations(sorted(map(place.__getitem__, term)), order)
        }
        # Each term is the places of its factors, and follows the last of them.
        self.terms = sorted({(v,) for v in place.values()} | products, key=lambda t: (t[-1], len(t), t))
        widths = [prod(len(variables[v].column_names) for v in term) for term in self.terms]
        edges = np.cumsum([1, *widths])
        limits.IMPUTED_COLUMNS.check(edges[-1])
        self.width, self.spans = (
            int(edges[-1]),
            dict(zip(self.terms, map(slice, edges, edges[1:]), strict=True)),
        )
        self.before = [int(self.spans[(v,)].start) for v in range(len(variables))]
        gaps = np.isnan([variable.values for variable in variables])
        self._check_enough(gaps)
        self.complete, self.incomplete = np.flatnonzero(~gaps.any(axis=0)), np.flatnonzero(gaps.any(axis=0))
        # Places among the incomplete rows.
        self.gaps = {v: np.flatnonzero(own[self.incomplete]) for v, own in enumerate(gaps) if own.any()}
        self.modelled = range(min(self.gaps, default=len(variables)), len(variables))
        self.complete_design = self.design([variable.values[None, self.complete] for variable in variables])
        for v in self.modelled:
            if isinstance(regression := variables[v].regression, Count):
                design, counts = self.complete_design[:, : self.before[v]], variables[v].values[self.complete]
                variables[v] = _as_it_varies(variables[v], regression, design, counts)
        self.linear = [v for v in self.modelled if variables[v].regression is None]
        self.discrete = {v: own for v in self.modelled if (own := variables[v].regression) is not None}

    def _check_enough(self, gaps: np.ndarray) -> None:
        together = ~gaps @ ~gaps.T
        if not together.all():
            pair = (self.variables[v].name for v in np.argwhere(~together)[0])
            raise DataError(
                f"No row has both {quoted(pair)}, so nothing shows how they are related. Leave one out."
            )
        for v, variable in enumerate(self.variables):
            if (present := (~gaps[v]).sum()) < self.before[v] + 3:
                raise DataError(
                    f"'{variable.name}' has {present} values, too few to impute it from {self.before[v] - 1} "
                    "columns. Use fewer covariates or auxiliary columns."
                )

    def _columns(self, term: tuple[int, ...], design: np.ndarray) -> np.ndarray:
        found = design[:, self.spans[term[:1]]]
        for v in term[1:]:
            found = (found[:, :, None] * design[:, None, self.spans[(v,)]]).reshape(
                len(design), -1, design.shape[2]
            )
        return found

    def design(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Chains by columns by rows."""
        design = np.ones((len(values[0]), self.width, values[0].shape[1]))
        for v, own in enumerate(values) if design.size else ():
            self.set(design, v, own)
        return design

    def set(self, design: np.ndarray, v: int, values: np.ndarray) -> None:
        """Gives one variable other values, in place, and its products with it."""
        design[:, self.spans[(v,)]] = self.variables[v].standardized(values)
        for term in (term for term in self.terms if len(term) > 1 and v in term):
            design[:, self.spans[term]] = self._columns(term, design)

    def is_squared(self, v: int) -> bool:
        return any(term.count(v) > 1 for term in self.terms)
