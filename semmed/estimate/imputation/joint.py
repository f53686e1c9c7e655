"""The joint distribution as a chain of regressions: each variable on all before it, and on their products.

The model's equations stand in causal order. So each of them is nested in a regression here, and no path or
covariance is held at zero by the draws.
"""

from collections.abc import Sequence
from itertools import combinations
from math import prod

import numpy as np

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import DataError, quoted
from semmed.estimate.imputation.variables import variables_in_order, with_regression
from semmed.model.parameters import Model


class JointModel:
    """One design holds all regressions: each variable's predictors are the columns before its own.

    A variable is known by its place `v` in `variables`, and a term by the places of its factors.
    """

    def __init__(self, model: Model, sample: Sample, auxiliary: Sequence[str]) -> None:
        self.variables = variables_in_order(model, sample, auxiliary)
        self.n = sample.n
        self.terms = self._terms(model)
        widths = [prod(len(self.variables[v].column_names) for v in term) for term in self.terms]
        edges = np.cumsum([1, *widths])  # the constant comes first
        self.width = int(edges[-1])
        limits.IMPUTED_COLUMNS.check(self.width)
        self.spans = dict(zip(self.terms, map(slice, edges, edges[1:]), strict=True))
        self.n_predictors = [int(self.spans[(v,)].start) for v in range(len(self.variables))]

        is_missing = np.isnan([variable.values for variable in self.variables])
        self._check_enough(~is_missing)
        self.complete = np.flatnonzero(~is_missing.any(axis=0))
        self.incomplete = np.flatnonzero(is_missing.any(axis=0))
        # For each variable with missing values, their places among the incomplete rows.
        self.missing = {
            v: np.flatnonzero(rows[self.incomplete]) for v, rows in enumerate(is_missing) if rows.any()
        }
        self.complete_design = self.design(
            [variable.values[None, self.complete] for variable in self.variables]
        )

        # The variables before the first incomplete one are only conditioned on.
        modelled = range(min(self.missing, default=len(self.variables)), len(self.variables))
        for v in modelled:
            predictors = self.complete_design[:, : self.n_predictors[v]]
            variable = self.variables[v]
            self.variables[v] = with_regression(variable, predictors, variable.values[self.complete])
        regressions = {v: self.variables[v].regression for v in modelled}
        self.linear = [v for v, regression in regressions.items() if regression is None]
        self.nonlinear = {v: regression for v, regression in regressions.items() if regression is not None}

    def _terms(self, model: Model) -> list[tuple[int, ...]]:
        """The variables, and the products with their lower orders. A product follows its last factor."""
        place = {variable.name: v for v, variable in enumerate(self.variables)}
        terms: set[tuple[int, ...]] = {(v,) for v in place.values()}
        for product in model.products:
            factors = sorted(place[name] for name in product)
            for order in range(2, len(factors) + 1):
                terms.update(combinations(factors, order))
        return sorted(terms, key=lambda term: (term[-1], len(term), term))

    def _check_enough(self, is_present: np.ndarray) -> None:
        """`is_present` is variables by rows."""
        occur_together = is_present @ is_present.T
        if not occur_together.all():
            pair = (self.variables[v].name for v in np.argwhere(~occur_together)[0])
            raise DataError(
                f"No row has both {quoted(pair)}, so nothing shows how they are related. Leave one out."
            )
        for v, variable in enumerate(self.variables):
            n_present = is_present[v].sum()
            if n_present < self.n_predictors[v] + 3:
                raise DataError(
                    f"'{variable.name}' has {n_present} values, too few to impute it from "
                    f"{self.n_predictors[v] - 1} columns. Use fewer covariates or auxiliary columns."
                )

    def design(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Chains by columns by rows, from each variable's values as chains by rows."""
        n_chains, n_rows = values[0].shape
        design = np.ones((n_chains, self.width, n_rows))
        if n_rows:
            for v, of_variable in enumerate(values):
                self.put(design, v, of_variable)
        return design

    def put(self, design: np.ndarray, v: int, values: np.ndarray) -> None:
        """Gives one variable other values, in place, and its products with it."""
        design[:, self.spans[(v,)]] = self.variables[v].standardized(values)
        for term in self.terms:
            if len(term) > 1 and v in term:
                design[:, self.spans[term]] = self._product_columns(term, design)

    def _product_columns(self, term: tuple[int, ...], design: np.ndarray) -> np.ndarray:
        n_chains, _, n_rows = design.shape
        columns = design[:, self.spans[term[:1]]]
        for v in term[1:]:
            all_pairs = columns[:, :, None] * design[:, None, self.spans[(v,)]]
            columns = all_pairs.reshape(n_chains, -1, n_rows)
        return columns

    def is_squared(self, v: int) -> bool:
        return any(term.count(v) > 1 for term in self.terms)
