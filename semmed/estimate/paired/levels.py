"""What the condition adds to a difference through the mediators' mean levels, where a moderator moves those.

An equation has the term e(w) · L for each mediator's centred mean L. Without a moderator L averages zero.
With one it averages g(w), its regression on the moderator, so the effect of the condition at w holds
e(w) · g(w). That product is written out as further terms of the condition.
"""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates, Key
from semmed.estimate.linalg import regress
from semmed.model.defaults import DerivedTerm
from semmed.model.paired import PairedRoles
from semmed.model.parameters import CONSTANT, Model, Parameter, Term

Columns = Mapping[str, np.ndarray]


class LevelTerms:
    """`model` has indicators in place of a categorical moderator."""

    def __init__(self, model: Model, roles: PairedRoles, sample: Sample) -> None:
        assert roles.w
        category = sample.categories.get(roles.w)
        columns = category.indicators if category else (roles.w,)
        self.linear: list[Term] = [CONSTANT, *((name,) for name in columns)]  # the terms of e and of g
        if category:
            codes, self.terms = category.codes, self.linear
        elif sample.kind(roles.w).has_range:
            codes, self.terms = np.array([[-1.0], [0.0], [1.0]]), [*self.linear, (roles.w, roles.w)]
        else:
            codes, self.terms = np.unique(sample.columns[roles.w])[:, None], self.linear
        self.multiplication = self._multiplication(dict(zip(columns, codes.T, strict=True)), len(codes))
        self.condition, self.level_names = roles.x, roles.covariates
        levels_by_target = {
            target: [name for name in roles.covariates if model.arrows.has_edge(name, target)]
            for target in model.equations
        }
        self.levels_by_target = {target: names for target, names in levels_by_target.items() if names}

    def _multiplication(self, points: Columns, count: int) -> np.ndarray:
        """Terms by linear terms by linear terms: each product of two, as a sum of `terms`."""

        def at_points(terms: list[Term]) -> np.ndarray:
            return np.array([prod((points[name] for name in term), start=np.ones(count)) for term in terms]).T

        linear = at_points(self.linear)
        return np.einsum("tp,pi,pj->tij", np.linalg.inv(at_points(self.terms)), linear, linear)

    @property
    def parameters(self) -> list[Parameter]:
        return [
            Parameter((target,), "derived", (self.condition, *term))
            for target in self.levels_by_target
            for term in self.terms
        ]

    def regressions(self, columns: Columns, average: Callable[[np.ndarray], Any]) -> Columns:
        """The coefficients of each g, by samples. `average` gives a column's mean in each sample."""
        count = len(self.linear)
        # Moments about the moderator's mean lose no digits to a calendar year.
        origins = np.array([columns[name].mean() for (name,) in self.linear[1:]])
        moderators = [
            columns[name] - origin for (name,), origin in zip(self.linear[1:], origins, strict=True)
        ]
        variables = [np.ones_like(moderators[0]), *moderators, *(columns[name] for name in self.level_names)]
        moments = np.array([[average(one * other) for other in variables] for one in variables])
        means = moments[0, count:].copy()
        slopes = regress(moments.reshape(len(variables), len(variables), -1), count)[0]
        slopes = slopes.reshape(count, *means.shape)
        slopes[0] -= means + np.tensordot(origins, slopes[1:], 1)
        return {name: slopes[:, place] for place, name in enumerate(self.level_names)}

    def influence(self, columns: Columns, regressions: Columns, weights: np.ndarray | None) -> np.ndarray:
        """Levels by linear terms by samples by cases: what each case adds to the `regressions`, by weight."""
        ones = np.ones_like(columns[self.level_names[0]])
        design = np.stack([ones, *(columns[name] for (name,) in self.linear[1:])], axis=-1)
        root = np.sqrt(ones if weights is None else weights)[..., None]
        solved = np.moveaxis(np.linalg.pinv(design * root) / root[..., None, :, 0], -2, 0)
        count, terms = design.shape[-2:]
        found = []
        for name in self.level_names:
            residual = columns[name] - np.einsum("...ni,i...->...n", design, regressions[name])
            found.append(solved * residual * np.sqrt(count / (count - terms)))
        return np.array(found)

    def root(self, estimates: Estimates, regressions: Columns, of_regressions: np.ndarray) -> np.ndarray:
        """That of the `parameters`, by the product rule. `of_regressions` is their part of the same root."""
        fixed = {name: coefficients[..., None] for name, coefficients in regressions.items()}
        moving = dict(zip(self.level_names, of_regressions, strict=True))
        through_slopes = self.values(estimates.root, estimates.index, fixed)
        return through_slopes + self.values(estimates.values[..., None], estimates.index, moving)

    def _slope_keys(self, target: str, level: str) -> list[Key]:
        return [Parameter((target,), "~", (level, *term)).key for term in self.linear]

    def values(self, columns: np.ndarray, index: Mapping[Key, int], regressions: Columns) -> np.ndarray:
        """The `parameters` by samples, from the estimates by samples.

        They are linear in the estimates, so the rows of a covariance's root can stand in for those.
        """
        found = []
        for target, levels in self.levels_by_target.items():
            parts = []
            for level in levels:
                slopes = columns[[index[key] for key in self._slope_keys(target, level)]]
                parts.append(
                    np.einsum("tij,i...,j...->t...", self.multiplication, slopes, regressions[level])
                )
            found.append(sum(parts))
        return np.concatenate(found)

    def derived(self, regressions: Columns) -> tuple[DerivedTerm, ...]:
        """For one sample, each of the `parameters` with the weights that make it."""
        found = []
        for place, parameter in enumerate(self.parameters):
            target, products = parameter.lhs[0], self.multiplication[place % len(self.terms)]
            weights = [
                (key, float(weight))
                for level in self.levels_by_target[target]
                for key, weight in zip(
                    self._slope_keys(target, level), products @ regressions[level].ravel(), strict=True
                )
            ]
            found.append(DerivedTerm(parameter, tuple(weights)))
        return tuple(found)
