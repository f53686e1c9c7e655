"""Resamples that lack a level of a covariate. They lose that level's coefficient, and nothing else."""

import numpy as np

from semmed.data.kinds import Kind
from semmed.data.sample import Sample
from semmed.estimate.normal.problem import Problem
from semmed.model.parameters import CONSTANT

_SAFE_UNITS = 30  # a level that so many units have is missed once in 1e13 resamples


class EmptyLevels:
    """Fills each empty direction of a variable's columns with noise that is related to nothing.

    Its slope is then 0, and all others are those of the model without it.
    """

    def __init__(self, problem: Problem, sample: Sample, unit: np.ndarray) -> None:
        model, structure, keys = problem.partable.model, problem.structure, list(problem.user_scale.index)
        self.scaling, self.n_columns = problem.scaling, len(keys)
        self.intercepts = np.array([key[2] == CONSTANT for key in keys])
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        coded = {name for category in sample.categories.values() for name in category.indicators}
        variables = {name: category.indicators for name, category in sample.categories.items()} | {
            name: (name,)
            for name in model.observed
            if name not in coded and sample.kind(name) is Kind.TWO_VALUED
        }
        factors = {factor for term in model.products for factor in term}
        for name, columns in variables.items():
            if factors.intersection(columns) or model.is_endogenous(columns):
                continue
            places = np.array([structure.place[(column,)] for column in columns])
            is_free = structure.is_own[np.isin(structure.column, places)].all()
            if (model.roles and name == model.roles.x) or not is_free:
                continue
            if problem.statistics.present[:, places].all() and _has_rare_level(sample, columns, unit):
                mentions = np.array([[column in key[0] + key[2] for column in columns] for key in keys])
                self.blocks.append((places, mentions))

    def fill(self, moments: np.ndarray) -> np.ndarray | None:
        """Changes the moments in place, and marks the columns that each sample cannot estimate."""
        if not self.blocks:
            return None
        lost = np.zeros((self.n_columns, moments.shape[-1]), bool)
        for places, mentions in self.blocks:
            means = moments[:, 0, places].sum(axis=0)
            covariance = moments[:, places[:, None], places].sum(axis=0) - means[:, None] * means
            values, vectors = np.linalg.eigh(np.moveaxis(covariance, -1, 0))
            empty = np.einsum("sik,sk,sjk->ijs", vectors, values < 1e-10, vectors)
            moments[:, places[:, None], places] += moments[:, :1, :1] * empty
            lost |= mentions @ (np.einsum("iis->is", empty) > 1e-9)
            from_zero = means + (self.scaling.centres / self.scaling.scales)[places, None]
            lost[self.intercepts] |= np.abs(np.einsum("ijs,js->is", empty, from_zero)).max(axis=0) > 1e-6
        return lost


def _has_rare_level(sample: Sample, columns: tuple[str, ...], unit: np.ndarray) -> bool:
    # Irrational weights give each level, whatever its coding, a number of its own.
    level = sum(sample.columns[name] * np.sqrt(place + np.pi) for place, name in enumerate(columns))
    return any(len(np.unique(unit[level == value])) < _SAFE_UNITS for value in np.unique(level))
