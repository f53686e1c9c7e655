"""The variables that the imputer holds, each with its kind of regression, and their order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from scipy import special

from semmed.data.clusters import Clusters
from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.estimate.imputation.regressions import Cumulative, Exponential, Multinomial, Regression
from semmed.families import FAMILIES
from semmed.families.family import Family
from semmed.families.log_linear import LogLinear
from semmed.families.records import Fitted
from semmed.model.parameters import Model

_SPARE_ROWS = 10


@dataclass(frozen=True)
class Variable:
    """`values` are numbers, or places among the rows of `levels`, which hold the sample's columns."""

    name: str
    column_names: tuple[str, ...]
    values: np.ndarray
    centre: np.ndarray  # columns by 1, as is `scale`
    scale: np.ndarray
    family: Family | None = None  # as the model states it, or as the variable's kind suggests
    levels: np.ndarray | None = None
    regression: Regression | None = None  # None for a linear one

    @property
    def present(self) -> np.ndarray:
        return self.values[~np.isnan(self.values)]

    def columns(self, values: np.ndarray) -> np.ndarray:
        """The sample's columns for these values: from chains by rows to chains by columns by rows."""
        return values[:, None] if self.levels is None else np.swapaxes(self.levels[values.astype(int)], 1, 2)

    def standardized(self, values: np.ndarray) -> np.ndarray:
        return (self.columns(values) - self.centre) / self.scale


def variables_in_order(model: Model, sample: Sample, auxiliary: Sequence[str]) -> list[Variable]:
    """Complete causes, incomplete causes, the model's equations in causal order, then the auxiliary columns.

    An auxiliary column that splits the cases into unlike parts comes before all.
    """

    def stage(variable: Variable) -> int:
        if model.is_endogenous((variable.name,)):
            return 2
        return 1 if np.isnan(variable.values).any() else 0

    # Indicators stand as early as they can, in the place of their latent variable.
    causal = nx.lexicographical_topological_sort(model.graph, lambda name: (name not in model.measures, name))
    of_model = sorted(
        (_variable(name, model, sample) for name in causal if name in model.observed), key=stage
    )
    first: list[Variable] = []
    last: list[Variable] = []
    for name in auxiliary:
        variable = _variable(name, model, sample)
        (first if _splits(variable, of_model) else last).append(variable)
    return first + of_model + last


def _variable(name: str, model: Model, sample: Sample) -> Variable:
    """A variable with a family gets its regression later, from `with_regression`."""
    category = sample.categories.get(name)
    column_names = category.indicators if category else (name,)
    columns = np.array([sample.columns[column] for column in column_names])
    centre = np.nanmean(columns, axis=1, keepdims=True)
    scale = np.nanstd(columns, axis=1, keepdims=True)
    if category:
        places = category.places(sample.columns)
        regression = Multinomial(len(category.levels))
        return Variable(name, column_names, places, centre, scale, None, category.codes, regression)
    variable = Variable(name, column_names, columns[0], centre, scale, model.family(name))
    if sample.kind(name) in (Kind.TWO_VALUED, Kind.ORDERED):
        return _with_levels(replace(variable, family=variable.family or FAMILIES["ordered_logit"]))
    return variable


def _with_levels(variable: Variable) -> Variable:
    """The variable with each value replaced by its place among the distinct ones."""
    if variable.levels is not None:
        return variable
    levels = np.unique(variable.present)
    places = np.where(np.isnan(variable.values), np.nan, np.searchsorted(levels, variable.values))
    return replace(variable, values=places, levels=levels[:, None])


def with_regression(variable: Variable, design: np.ndarray, y: np.ndarray) -> Variable:
    """The variable with the regression that its family chooses, on the complete rows' `design` and `y`."""
    if variable.family is None:
        return variable
    n_columns = design.shape[1]
    unit = variable.family.unit(variable.present)

    def trial_fit(family: Family) -> Fitted | None:
        assert isinstance(family, LogLinear)
        if len(y) <= n_columns + _SPARE_ROWS or not y.any():
            return None
        regression = Exponential(family, unit)
        predictors = regression.predictors(regression.mode(design, y), design)
        return Fitted(variable.name, y, np.ones(len(y)), predictors, n_columns, n_columns - 1)

    chosen = variable.family.for_imputation(variable.present, trial_fit)
    if chosen is None:
        return variable
    if isinstance(chosen, LogLinear):
        return replace(variable, regression=Exponential(chosen, unit))
    if not chosen.has_categories:
        raise NotImplementedError(f"No regression imputes the family '{chosen.name}'.")
    regression = Cumulative(chosen, len(np.unique(variable.present)))
    return replace(_with_levels(variable), regression=regression)


def _splits(auxiliary: Variable, variables: Sequence[Variable]) -> bool:
    """Whether a complete auxiliary column's levels differ much in a variable, and in how often it is missing.

    That variable is then a mixture, which one normal regression would fill with too few values of one part.
    """
    if auxiliary.levels is None or np.isnan(auxiliary.values).any():
        return False
    for variable in variables:
        if variable.family or variable.regression:
            continue
        is_missing = np.isnan(variable.values)
        is_missed_unevenly = _explains(auxiliary.values, is_missing.astype(float), least=0.02)
        if is_missed_unevenly and _explains(auxiliary.values[~is_missing], variable.present, least=0.05):
            return True
    return False


def _explains(levels: np.ndarray, values: np.ndarray, least: float) -> bool:
    """Whether the levels' share of the variance is beyond `least`, and beyond chance."""
    groups = Clusters(np.unique(levels, return_inverse=True)[1])
    by_chance = special.chdtri(max(len(groups) - 1, 1), 1e-3) / len(values)
    return bool(np.var(groups.means(values)) > max(least, by_chance) * np.var(values))
