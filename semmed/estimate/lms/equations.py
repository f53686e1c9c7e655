"""The model as residuals: a matrix that turns all variables and products into them, and their covariance.

With t the terms, the random variables v follow v = A t + e, where e is normal with the covariance S.
"""

import numpy as np

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.estimate.paths import covariance_matrix, free_numbers, rows_and_columns, target_and_source
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Term, canonical


def observed_values(term: Term, sample: Sample) -> np.ndarray:
    """The product of a term's columns, which for the constant is 1 in every row."""
    return np.prod([np.ones(sample.n), *(sample.columns[name] for name in term)], axis=0)


class Equations:
    """The model v = A t + e, for the `random` variables v and residuals e with the covariance S.

    The `terms` t are the random variables, the constant, the fixed causes and the products, in that order.
    Each of the `entries` is a path or a cell of S, whose `row` and `column` are places among the terms.
    """

    def __init__(self, partable: ParameterTable, sample: Sample) -> None:
        self.model = model = partable.model
        self.random = [(name,) for name in model.variables if (name,) not in partable.fixed]
        self.terms = [*self.random, CONSTANT, *partable.fixed, *map(canonical, model.products)]
        self.place = {term: place for place, term in enumerate(self.terms)}

        self.entries = partable.reported
        self.free = free_numbers(self.entries)
        self.size = int(self.free.max()) + 1
        self.to_parameters = 1.0 * (self.free == np.arange(self.size)[:, None])  # parameters by entries
        self.fixed_values = np.array([p.value or 0.0 for p in self.entries])
        self.is_path = np.array([p.op != "~~" for p in self.entries])
        self.row, self.column = rows_and_columns(self.entries, self.place)
        self.regressors = self._regressors(sample)
        self._check_residuals()

    def _regressors(self, sample: Sample) -> np.ndarray:
        """Entries by terms: what each path multiplies, as weights on the terms.

        Unless the model states means, a latent variable's zero lies where its observed causes are at theirs.
        """
        model = self.model
        regressors = np.eye(len(self.terms))[self.column]
        if model.states_means:
            return regressors
        for e in np.flatnonzero(self.is_path):
            target, source = target_and_source(self.entries[e])
            if model.is_latent(target) and source != CONSTANT and not model.is_latent(source):
                mean = weighted.mean(observed_values(source, sample), sample.design.weights)
                regressors[e, self.place[CONSTANT]] = -mean
        return regressors

    def _check_residuals(self) -> None:
        for p in self.entries:
            if p.op == "~~" and p.lhs == p.rhs and p.value == 0:
                raise ModelError(
                    f"LMS needs a residual in every variable, but '{p.name}' is 0. In place of a latent "
                    "variable with one indicator, use that column itself, or fix its error variance above 0."
                )

    def entry_values(self, theta: np.ndarray) -> np.ndarray:
        """The values of all entries. Parameters and entries run along the last axis."""
        return self.fixed_values + theta @ self.to_parameters

    def matrices(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A, random variables by terms, and S, random variables by random variables. Leading axes stay."""
        values = self.entry_values(theta)
        is_path = self.is_path
        n_random = len(self.random)
        in_equations = np.eye(n_random)[:, self.row[is_path]] * values[..., None, is_path]
        paths = in_equations @ self.regressors[is_path]
        covariance = covariance_matrix(
            values[..., ~is_path], self.row[~is_path], self.column[~is_path], n_random
        )
        return paths, covariance
