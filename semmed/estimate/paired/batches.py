"""Least squares on differences for many simulated samples at once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from math import prod

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import parameter_table
from semmed.estimate.linalg import inverse_root, regress, square_root
from semmed.estimate.paired.centring import centre_anew
from semmed.estimate.paired.levels import LevelTerms
from semmed.estimate.resampling.weights import jackknife_groups
from semmed.model.paired import PairedRoles
from semmed.model.parameters import Model

Columns = Mapping[str, np.ndarray]  # each is samples by cases
_CELLS = 2_000_000


class PairedBatches:
    """The columns of its Estimates are the slopes, and then any terms of the mean levels."""

    is_regression = False  # the total effect needs no second set of batches

    def __init__(self, model: Model, roles: PairedRoles, reference: Sample) -> None:
        self.partable, self.roles = parameter_table(model, reference), roles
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
        means = {name: columns[name] for name in self.roles.covariates}
        return {**columns, **{name: own - own.mean(axis=1, keepdims=True) for name, own in means.items()}}

    def _rows(self, columns: Columns, target: str) -> np.ndarray:
        """The predictors and then the target, by samples and cases."""
        terms = [p.rhs for p in self.equations[target]] + [(target,)]
        return np.array([prod(columns[name] for name in term) for term in terms])

    def fitted(self, columns: Columns) -> Estimates:
        columns, size = self._centred(columns), len(self.index)
        count, n = columns[self.roles.y].shape
        values, df, root = np.empty((size, count)), np.empty(size), np.zeros((size, count, size))
        fits: list[tuple[list, np.ndarray, np.ndarray]] = []
        for target, slopes in self.equations.items():
            rows, own = self._rows(columns, target), np.array([self.index[p.key] for p in slopes])
            x, y = rows[:-1].swapaxes(0, 1), rows[-1]
            unit = inverse_root(x @ x.swapaxes(1, 2))
            solved = unit @ (unit.swapaxes(1, 2) @ (x @ y[..., None]))
            values[own], df[own] = solved[..., 0].T, n - len(own)
            residual = (y - (solved * x).sum(axis=1)) / np.sqrt(n - len(own))
            # Parallel mediators covary, so each takes its share of the earlier ones' errors.
            for terms, other, direction in fits:
                if terms == [p.rhs for p in slopes]:
                    share = (residual * direction).sum(axis=1)
                    root[own[:, None], :, other] = np.moveaxis(unit * share[:, None, None], 0, -1)
                    residual = residual - share[:, None] * direction
            sd = np.linalg.norm(residual, axis=1)
            root[own[:, None], :, own] = np.moveaxis(unit * sd[:, None, None], 0, -1)
            fits.append(([p.rhs for p in slopes], own, residual / sd[:, None]))
        slopes_alone = Estimates(self.index, values, root, df, np.zeros(size, bool))
        return self._with_level_terms(slopes_alone, self.levels, columns) if self.levels else slopes_alone

    def _with_level_terms(self, estimates: Estimates, levels: LevelTerms, columns: Columns) -> Estimates:
        regressions = levels.regressions(columns, partial(np.mean, axis=1))
        # The levels are taken as independent of the differences, as they are under equal variances.
        influence = levels.influence(columns, regressions, None)
        flat = np.moveaxis(influence.reshape(-1, *influence.shape[2:]), 1, 0)
        further = np.moveaxis(square_root(flat @ flat.swapaxes(1, 2)), 0, 1)
        of_regressions = np.pad(further, ((0, 0), (0, 0), (len(self.index), 0)))
        estimates = replace(estimates, root=np.pad(estimates.root, ((0, 0), (0, 0), (0, len(further)))))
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
        """Slopes by samples by weight vectors."""
        columns, found = self._centred(columns), []
        for target, slopes in self.equations.items():
            rows = self._rows(columns, target)
            moments = np.empty((len(rows), len(rows), rows.shape[1] * len(weights)))
            for i, j in zip(*np.triu_indices(len(rows)), strict=True):
                moments[i, j] = moments[j, i] = ((rows[i] * rows[j]) @ weights.T).ravel()
            found.append(regress(moments, len(slopes))[0].reshape(len(slopes), -1, len(weights)))
        means = {name: columns[name] @ weights.T / weights.sum(axis=1) for name in self.roles.covariates}
        centre_anew(slopes_found := np.vstack(found), self.index, self.partable.model, self.roles, means)
        if not self.levels:
            return slopes_found
        regressions = self.levels.regressions(columns, lambda v: v @ weights.T / weights.sum(axis=1))
        return np.concatenate([slopes_found, self.levels.values(slopes_found, self.index, regressions)])


class PairedResamples:
    """All samples of a batch share the weights."""

    available = True

    def __init__(self, batches: PairedBatches, columns: Columns, boot: int, rng: np.random.Generator) -> None:
        self.batches, self.columns, self.boot = batches, columns, boot
        self.n, self.seed = columns[batches.roles.y].shape[1], int(rng.integers(2**53))

    def _parts(self, count: int) -> list[np.ndarray]:
        return np.array_split(np.arange(count), min(count, count * self.n // _CELLS + 1))

    @cached_property
    def bootstrap(self) -> np.ndarray:
        rng, n, found = np.random.default_rng(self.seed), self.n, []
        for size in map(len, self._parts(self.boot)):
            picks = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, None]
            counts = np.bincount(picks.ravel(), minlength=size * n).reshape(size, n)
            found.append(self.batches.refitted(self.columns, counts.astype(float)))
        return np.concatenate(found, axis=-1)

    @cached_property
    def jackknife(self) -> np.ndarray:
        group = jackknife_groups(self.n, self.seed)
        kept = (1.0 * (group != some[:, None]) for some in self._parts(int(group.max()) + 1))
        return np.concatenate([self.batches.refitted(self.columns, own) for own in kept], axis=-1)
