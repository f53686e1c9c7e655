"""Least squares on differences for many simulated samples at once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import parameter_table
from semmed.estimate.linalg import inverse_root, regress, square_root
from semmed.estimate.paired.centring import centre_anew
from semmed.estimate.paired.levels import LevelTerms
from semmed.estimate.resampling.weights import jackknife_groups
from semmed.model.paired import PairedRoles
from semmed.model.parameters import Model, Term

Columns = Mapping[str, np.ndarray]  # each is samples by cases
_CELLS = 2_000_000


class _Residual(NamedTuple):
    """What an equation's residuals add to those of earlier equations with the same predictors."""

    terms: list[Term]
    places: np.ndarray  # of the equation's slopes
    direction: np.ndarray  # samples by cases, of length 1


class PairedBatches:
    """A model of two conditions, ready to be fitted to many simulated samples at once.

    The columns of its Estimates are the slopes, and then any terms of the mean levels. `reference` is a
    sample from the same population. A power study sizes its chunks by `n_columns`, the width of the largest
    regression, and `cells`, the size of the slopes' covariance matrix.
    """

    is_regression = False  # the total effect needs no second set of batches

    def __init__(self, model: Model, roles: PairedRoles, reference: Sample) -> None:
        self.partable = parameter_table(model, reference)
        self.roles = roles
        self.equations = self.partable.model.equations
        keys = [p.key for slopes in self.equations.values() for p in slopes]
        self.index = {key: place for place, key in enumerate(keys)}
        self.n_columns = max(map(len, self.equations.values())) + 1
        self.cells = len(keys) ** 2
        self.levels = LevelTerms(self.partable.model, roles, reference) if roles.w else None
        if self.levels:
            regressions = self.levels.regressions(reference.columns, np.mean)
            self.partable = replace(self.partable, derived=self.levels.derived(regressions))
        self.reference = self.fitted({name: values[None] for name, values in reference.columns.items()})

    def _centred(self, columns: Columns) -> Columns:
        """The columns, with the mediators' mean levels centred in each sample."""
        centred = dict(columns)
        for name in self.roles.covariates:
            centred[name] = columns[name] - columns[name].mean(axis=1, keepdims=True)
        return centred

    def _rows(self, columns: Columns, target: str) -> np.ndarray:
        """The predictors and then the target, by samples and cases."""
        terms = [p.rhs for p in self.equations[target]] + [(target,)]
        return np.array([prod(columns[name] for name in term) for term in terms])

    def fitted(self, columns: Columns) -> Estimates:
        """Each sample's slopes (X'X)⁻¹X'y, with the root s R of their covariance, where R R' = (X'X)⁻¹.

        s is the residual SD. Each of the `columns` is samples by cases. The values are slopes by samples, and
        the root is slopes by samples by slopes.
        """
        columns = self._centred(columns)
        size = len(self.index)
        n_samples, n = columns[self.roles.y].shape
        values = np.empty((size, n_samples))
        df = np.empty(size)
        root = np.zeros((size, n_samples, size))
        earlier_residuals: list[_Residual] = []
        for target, slopes in self.equations.items():
            terms = [p.rhs for p in slopes]
            places = np.array([self.index[p.key] for p in slopes])
            rows = self._rows(columns, target)
            x = rows[:-1].swapaxes(0, 1)  # samples by predictors by cases
            y = rows[-1]
            unit_root = inverse_root(x @ x.swapaxes(1, 2))
            coefficients = unit_root @ (unit_root.swapaxes(1, 2) @ (x @ y[..., None]))
            values[places] = coefficients[..., 0].T
            df[places] = n - len(places)

            residual = (y - (coefficients * x).sum(axis=1)) / np.sqrt(n - len(places))
            # Parallel mediators covary, so each takes its share of the earlier ones' residuals.
            for earlier in earlier_residuals:
                if earlier.terms == terms:
                    share = (residual * earlier.direction).sum(axis=1)
                    root[places[:, None], :, earlier.places] = np.moveaxis(
                        unit_root * share[:, None, None], 0, -1
                    )
                    residual = residual - share[:, None] * earlier.direction
            sd = np.linalg.norm(residual, axis=1)
            root[places[:, None], :, places] = np.moveaxis(unit_root * sd[:, None, None], 0, -1)
            earlier_residuals.append(_Residual(terms, places, residual / sd[:, None]))
        slopes_alone = Estimates(self.index, values, root, df, np.zeros(size, bool))
        return self._with_level_terms(slopes_alone, self.levels, columns) if self.levels else slopes_alone

    def _with_level_terms(self, estimates: Estimates, levels: LevelTerms, columns: Columns) -> Estimates:
        """The slopes' `estimates`, followed by the terms that the mean levels add to the condition."""
        regressions = levels.regressions(columns, lambda values: values.mean(axis=1))
        # The levels are taken as independent of the differences, as they are under equal variances.
        # So their regressions get new columns of the root.
        influence = levels.influence(columns, regressions, None)
        by_sample = np.moveaxis(influence.reshape(-1, *influence.shape[2:]), 1, 0)
        new_columns = np.moveaxis(square_root(by_sample @ by_sample.swapaxes(1, 2)), 0, 1)
        of_regressions = np.pad(new_columns, ((0, 0), (0, 0), (len(self.index), 0)))
        estimates = replace(estimates, root=np.pad(estimates.root, ((0, 0), (0, 0), (0, len(new_columns)))))
        root = levels.root(estimates, regressions, of_regressions.reshape(*influence.shape[:3], -1))
        keys = [*self.index, *(p.key for p in levels.parameters)]
        df = [estimates.df[self.index[self.equations[p.lhs[0]][0].key]] for p in levels.parameters]
        return Estimates(
            {key: place for place, key in enumerate(keys)},
            np.concatenate([estimates.values, levels.values(estimates.values, self.index, regressions)]),
            np.concatenate([estimates.root, root]),
            np.append(estimates.df, df),
            np.zeros(len(keys), bool),
        )

    def refitted(self, columns: Columns, weights: np.ndarray) -> np.ndarray:
        """The columns of the Estimates by samples by weight vectors. `weights` is those vectors by cases."""
        columns = self._centred(columns)
        of_equations = []
        for target, slopes in self.equations.items():
            rows = self._rows(columns, target)
            moments = np.empty((len(rows), len(rows), rows.shape[1] * len(weights)))
            for i, j in zip(*np.triu_indices(len(rows)), strict=True):
                moments[i, j] = moments[j, i] = ((rows[i] * rows[j]) @ weights.T).ravel()
            of_equations.append(regress(moments, len(slopes))[0].reshape(len(slopes), -1, len(weights)))
        coefficients = np.vstack(of_equations)

        def average(values: np.ndarray) -> np.ndarray:
            return values @ weights.T / weights.sum(axis=1)

        means = {name: average(columns[name]) for name in self.roles.covariates}
        centre_anew(coefficients, self.index, self.partable.model, self.roles, means)
        if not self.levels:
            return coefficients
        regressions = self.levels.regressions(columns, average)
        return np.concatenate([coefficients, self.levels.values(coefficients, self.index, regressions)])


class PairedResamples:
    """The resamples of a batch of simulated samples, which all share the weight vectors."""

    available = True

    def __init__(self, batches: PairedBatches, columns: Columns, boot: int, rng: np.random.Generator) -> None:
        self.batches = batches
        self.columns = columns
        self.boot = boot
        self.n = columns[batches.roles.y].shape[1]
        self.seed = int(rng.integers(2**53))

    def _parts(self, count: int) -> list[np.ndarray]:
        """The numbers of so many weight vectors, in parts that bound the memory."""
        return np.array_split(np.arange(count), min(count, count * self.n // _CELLS + 1))

    @cached_property
    def bootstrap(self) -> np.ndarray:
        rng = np.random.default_rng(self.seed)
        n = self.n
        refits = []
        for size in map(len, self._parts(self.boot)):
            # Each resample counts in a range of its own, so that one `bincount` serves them all.
            picks = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, None]
            counts = np.bincount(picks.ravel(), minlength=size * n).reshape(size, n)
            refits.append(self.batches.refitted(self.columns, counts.astype(float)))
        return np.concatenate(refits, axis=-1)

    @cached_property
    def jackknife(self) -> np.ndarray:
        group = jackknife_groups(self.n, self.seed)
        refits = []
        for left_out in self._parts(int(group.max()) + 1):
            is_kept = group != left_out[:, None]
            refits.append(self.batches.refitted(self.columns, is_kept.astype(float)))
        return np.concatenate(refits, axis=-1)
