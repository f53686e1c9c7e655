"""What the condition adds to a difference through the mediators' mean levels, where a moderator moves those.

An equation has the term e(w) · L for each mediator's centred mean L. Without a moderator L averages zero.
With one it averages g(w), its regression on the moderator, so the effect of the condition at w holds
e(w) · g(w). That product is written out as further terms of the condition.
"""

from collections.abc import Callable, Mapping
from math import prod

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.estimates import Estimates, Key
from semmed.estimate.linalg import regress
from semmed.model.defaults import DerivedTerm
from semmed.model.paired import PairedRoles
from semmed.model.parameters import CONSTANT, Model, Parameter, Term

Columns = Mapping[str, np.ndarray]


class LevelTerms:
    """The products e(w) · g(w), written out as coefficients of the condition times each of the `terms`.

    At the moderator's value w, e(w) is the slope of a mediator's mean level, and g(w) is that level's
    average. Both are sums of the `linear` terms. `model` has indicators in place of a categorical moderator.
    """

    def __init__(self, model: Model, roles: PairedRoles, sample: Sample) -> None:
        assert roles.w
        category = sample.categories.get(roles.w)
        columns = category.indicators if category else (roles.w,)
        self.linear: list[Term] = [CONSTANT, *((name,) for name in columns)]  # the terms of e and of g
        self.terms = self.linear
        # The `codes` are as many values of the moderator as there are terms.
        if category:
            codes = category.codes
        elif sample.kind(roles.w).has_range:
            self.terms = [*self.linear, (roles.w, roles.w)]
            codes = np.array([[-1.0], [0.0], [1.0]])
        else:
            codes = np.unique(sample.columns[roles.w])[:, None]
        self.multiplication = self._multiplication(dict(zip(columns, codes.T, strict=True)), len(codes))
        self.condition = roles.x
        self.level_names = roles.covariates
        levels_by_target = {
            target: [name for name in roles.covariates if model.arrows.has_edge(name, target)]
            for target in model.equations
        }
        self.levels_by_target = {target: names for target, names in levels_by_target.items() if names}

    def _multiplication(self, points: Columns, count: int) -> np.ndarray:
        """Terms by linear terms by linear terms: each product of two, as a sum of `terms`.

        The sum is the one that equals the product at `count` values of the moderator, which `points` holds by
        column.
        """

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

    def regressions(self, columns: Columns, average: Callable[[np.ndarray], np.ndarray | float]) -> Columns:
        """Each mean level's regression g on the moderator, as linear terms by samples.

        `average` gives a column's mean in each sample. Each level counts from its mean in that sample.
        """
        count = len(self.linear)
        # Moments about the moderator's mean lose no digits to a calendar year.
        origins = np.array([columns[name].mean() for (name,) in self.linear[1:]])
        moderators = [
            columns[name] - origin for (name,), origin in zip(self.linear[1:], origins, strict=True)
        ]
        variables = [np.ones_like(moderators[0]), *moderators, *(columns[name] for name in self.level_names)]
        moments = np.array([[average(first * second) for second in variables] for first in variables])
        means = moments[0, count:].copy()
        slopes = regress(moments.reshape(len(variables), len(variables), -1), count)[0]
        slopes = slopes.reshape(count, *means.shape)
        # Centre each level, and move the intercept back to where the moderator is zero.
        slopes[0] -= means + np.tensordot(origins, slopes[1:], 1)
        return {name: slopes[:, place] for place, name in enumerate(self.level_names)}

    def influence(self, columns: Columns, regressions: Columns, weights: np.ndarray | None) -> np.ndarray:
        """Levels by linear terms by samples by cases: what each case adds to the `regressions`, by weight."""
        ones = np.ones_like(columns[self.level_names[0]])
        design = np.stack([ones, *(columns[name] for (name,) in self.linear[1:])], axis=-1)
        root_weights = np.sqrt(ones if weights is None else weights)[..., None]
        # (X'WX)⁻¹ X', with the linear terms first
        projection = np.moveaxis(np.linalg.pinv(design * root_weights) / root_weights[..., None, :, 0], -2, 0)
        n, n_terms = design.shape[-2:]
        of_levels = []
        for name in self.level_names:
            residual = columns[name] - np.einsum("...ni,i...->...n", design, regressions[name])
            of_levels.append(projection * residual * np.sqrt(n / (n - n_terms)))
        return np.array(of_levels)

    def root(self, estimates: Estimates, regressions: Columns, of_regressions: np.ndarray) -> np.ndarray:
        """The root's rows for the `parameters`, by the product rule. `of_regressions` are those of g."""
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
        of_targets = []
        for target, levels in self.levels_by_target.items():
            parts = []
            for level in levels:
                slopes = columns[[index[key] for key in self._slope_keys(target, level)]]
                parts.append(
                    np.einsum("tij,i...,j...->t...", self.multiplication, slopes, regressions[level])
                )
            of_targets.append(sum(parts))
        return np.concatenate(of_targets)

    def derived(self, regressions: Columns) -> tuple[DerivedTerm, ...]:
        """For one sample, each of the `parameters` with the weights that make it."""
        derived = []
        for place, parameter in enumerate(self.parameters):
            target = parameter.lhs[0]
            products = self.multiplication[place % len(self.terms)]
            weights: list[tuple[Key, float]] = []
            for level in self.levels_by_target[target]:
                of_slopes = products @ regressions[level].ravel()
                weights += zip(self._slope_keys(target, level), of_slopes.tolist(), strict=True)
            derived.append(DerivedTerm(parameter, tuple(weights)))
        return tuple(derived)
