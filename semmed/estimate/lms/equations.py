"""The model as residuals: a matrix that turns all variables and products into them, and their covariance."""

import numpy as np

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.estimate.paths import covariance_matrix, free_numbers, rows_and_columns, target_and_source
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Term, canonical


def observed_values(term: Term, sample: Sample) -> np.ndarray:
    return np.prod([np.ones(sample.n), *(sample.columns[name] for name in term)], axis=0)


class Equations:
    """Terms run: the random variables, the constant, the fixed causes, the products.

    A path's `pattern` is what it multiplies, as weights on the terms.
    """

    def __init__(self, partable: ParameterTable, sample: Sample) -> None:
        self.model = model = partable.model
        self.random = [(name,) for name in model.variables if (name,) not in partable.fixed]
        self.terms = [*self.random, CONSTANT, *partable.fixed, *map(canonical, model.products)]
        self.place = {term: place for place, term in enumerate(self.terms)}
        self.entries = partable.reported
        self.free = free_numbers(self.entries)
        self.size = int(self.free.max()) + 1
        self.fixed = np.array([p.value or 0.0 for p in self.entries])
        self.is_path = np.array([p.op != "~~" for p in self.entries])
        self.row, self.column = rows_and_columns(self.entries, self.place)
        self.pattern = np.eye(len(self.terms))[self.column]
        for e, (target, source) in enumerate(map(target_and_source, self.entries)):
            # A latent variable's zero lies where its observed causes are at their means.
            if (
                self.is_path[e]
                and model.is_latent(target)
                and source
                and not model.is_latent(source)
                and not model.states_means
            ):
                self.pattern[e, self.place[CONSTANT]] = -weighted.mean(
                    observed_values(source, sample), sample.design.weights
                )
        self.to_parameters = 1.0 * (self.free == np.arange(self.size)[:, None])
        for p in (p for p in self.entries if p.op == "~~" and p.lhs == p.rhs and p.value == 0):
            raise ModelError(
                f"LMS needs a residual in every variable, but '{p.name}' is 0. In place of a latent "
                "variable with one indicator, use that column itself, or fix its error variance above 0."
            )

    def entry_values(self, theta: np.ndarray) -> np.ndarray:
        """Parameters and entries run along the last axis."""
        return self.fixed + theta @ self.to_parameters

    def matrices(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of each random variable's equation, and the residuals' covariance."""
        values, is_path, count = self.entry_values(theta), self.is_path, len(self.random)
        paths = (np.eye(count)[:, self.row[is_path]] * values[..., None, is_path]) @ self.pattern[is_path]
        covariance = covariance_matrix(
            values[..., ~is_path], self.row[~is_path], self.column[~is_path], count
        )
        return paths, covariance
