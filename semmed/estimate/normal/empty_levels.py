"""Resamples that lack a level of a covariate. They lose that level's coefficient, and nothing else."""

from typing import NamedTuple

import numpy as np

from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.estimate.normal.problem import Problem
from semmed.estimate.resampling.weights import SAFE_UNITS
from semmed.model.parameters import CONSTANT, Model


class _Covariate(NamedTuple):
    """A categorical covariate with a rare level."""

    nodes: np.ndarray  # the columns that code it
    mentions: np.ndarray  # columns of the Estimates by those nodes: whether the key names the node


class EmptyLevels:
    """Fills each empty direction of a covariate's columns with noise that is related to nothing.

    Its slope is then 0, and all others are those of the model without it.
    """

    def __init__(self, problem: Problem) -> None:
        """Find the covariates with a rare level. Their coefficients must be free, and no value missing."""
        model = problem.partable.model
        structure = problem.structure
        keys = list(problem.user_scale.index)
        self.scaling = problem.scaling
        self.is_intercept = np.array([key[2] == CONSTANT for key in keys])
        self.covariates: list[_Covariate] = []

        multiplied = {factor for term in model.products for factor in term}
        for name, columns in _categorical_columns(model, problem.sample).items():
            if multiplied.intersection(columns) or model.is_endogenous(columns):
                continue
            if model.roles and name == model.roles.x:
                continue
            nodes = np.array([structure.place[(column,)] for column in columns])
            is_free = structure.is_unconstrained[np.isin(structure.column, nodes)].all()
            is_complete = problem.statistics.present[:, nodes].all()
            if is_free and is_complete and _has_rare_level(problem.sample, columns):
                mentions = np.array([[column in key[0] + key[2] for column in columns] for key in keys])
                self.covariates.append(_Covariate(nodes, mentions))

    def fill(self, moments: np.ndarray) -> np.ndarray | None:
        """Fill the empty directions of `moments`, patterns by columns by columns by samples, in place.

        It returns the columns of the Estimates by samples, marked where they cannot be estimated; or None if
        no covariate has a rare level.
        """
        if not self.covariates:
            return None
        inestimable = np.zeros((len(self.is_intercept), moments.shape[-1]), bool)
        for nodes, mentions in self.covariates:
            means = moments[:, 0, nodes].sum(axis=0)
            covariance = moments[:, nodes[:, None], nodes].sum(axis=0) - means[:, None] * means
            variances, axes = np.linalg.eigh(np.moveaxis(covariance, -1, 0))
            onto_empty = np.einsum("sik,sk,sjk->ijs", axes, variances < 1e-10, axes)  # a projection
            pattern_shares = moments[:, :1, :1]
            moments[:, nodes[:, None], nodes] += pattern_shares * onto_empty
            inestimable |= mentions @ (np.einsum("iis->is", onto_empty) > 1e-9)

            # The intercepts hold where the columns are zero, which may lie in an empty direction.
            from_zero = means + (self.scaling.centres / self.scaling.scales)[nodes, None]
            unreachable = np.abs(np.einsum("ijs,js->is", onto_empty, from_zero)).max(axis=0)
            inestimable[self.is_intercept] |= unreachable > 1e-6
        return inestimable


def _categorical_columns(model: Model, sample: Sample) -> dict[str, tuple[str, ...]]:
    """The columns that code each categorical or two-valued variable."""
    columns = {name: category.indicators for name, category in sample.categories.items()}
    coded = {column for indicators in columns.values() for column in indicators}
    for name in model.observed:
        if name not in coded and sample.kind(name) is Kind.TWO_VALUED:
            columns[name] = (name,)
    return columns


def _has_rare_level(sample: Sample, columns: tuple[str, ...]) -> bool:
    # Irrational weights give each level, whatever its coding, a number of its own.
    level = sum(sample.columns[name] * np.sqrt(place + np.pi) for place, name in enumerate(columns))
    unit = sample.design.unit
    return any(len(np.unique(unit[level == value])) < SAFE_UNITS for value in np.unique(level))
