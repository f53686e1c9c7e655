"""The columns of a multilevel fit's Estimates, and which of them each scope reports.

The fixed effects come first, then the cells of G and of R. What follows is not reported: the intercepts
within clusters, which total effects need beside a product with a mediator, and constants of the sample.
"""

from dataclasses import replace
from math import prod

import numpy as np

from semmed.estimate.estimates import Key, covariance_key, mean_key, residual_key
from semmed.estimate.estimator import Block
from semmed.estimate.mixed.layout import BETWEEN, BOTH, WITHIN, Equation, Layout
from semmed.estimate.mixed.system import System
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Parameter
from semmed.model.random_slopes import effect_name


class Scopes:
    def __init__(self, layout: Layout, system: System) -> None:
        self.layout, self.system, self.sample = layout, system, layout.sample
        lower, upper = (WITHIN, BETWEEN) if layout.split else (BOTH, BOTH)
        self.reported = [(p.scope, p.parameter) for p in system.fixed]
        names = [(effect_name(layout.model, system.fixed[i].parameter),) for i in system.random]
        self.random: dict[tuple[int, int], int] = {}
        for row, column in zip(*system.likelihood.g, strict=True):
            self.random[system.random[column], system.random[row]] = len(self.reported)
            self.reported.append((upper, Parameter(names[column], "~~", names[row])))
        for row, column in zip(*system.likelihood.r, strict=True):
            one, other = layout.equations[column], layout.equations[row]
            scope = upper if one.of_clusters else lower
            self.reported.append((scope, Parameter((one.target,), "~~", (other.target,))))
        self.indices: dict[str, dict[Key, int]] = {lower: {}, upper: {}}
        for place, (scope, p) in enumerate(self.reported):
            self.indices[scope][p.key] = place
        self.intercepts = self._intercepts_within()
        self.constants: list[float] = []
        for scope in self.indices:
            for name, values in self.sample.columns.items():
                self._add(scope, mean_key(name), values.mean())
            for place, equation in enumerate(layout.equations):
                self._add_variances(scope, place, equation)

    def _intercepts_within(self) -> np.ndarray:
        """As weights on the fixed effects: the within slopes then pass through the mean prediction."""
        fixed, rows = self.system.fixed, list[list[float]]()
        means = [np.mean(prod(self.sample.columns[name] for name in p.parameter.rhs)) for p in fixed]
        signed = [-mean if p.scope == WITHIN else mean for p, mean in zip(fixed, means, strict=True)]
        for target in dict.fromkeys(p.parameter.lhs for p in fixed if p.scope == WITHIN):
            self.indices[WITHIN][target, "~", CONSTANT] = len(self.reported) + len(rows)
            rows.append([mean * (p.parameter.lhs == target) for p, mean in zip(fixed, signed, strict=True)])
        return np.reshape(rows, (len(rows), len(fixed)))

    def _add(self, scope: str, key: Key, value: float) -> None:
        self.indices[scope][key] = len(self.reported) + len(self.intercepts) + len(self.constants)
        self.constants.append(float(value))

    def _add_variances(self, scope: str, place: int, equation: Equation) -> None:
        """For R²: the variance that the model implies in this scope, and what its fixed slopes leave."""
        system, target = self.system, equation.target
        g, r = (own[0] for own in system.in_units(*system.likelihood.covariances(system.theta[None])))
        own = np.array([p.scope == scope and p.parameter.lhs == (target,) for p in system.fixed])
        if not own.any():
            return
        columns = np.array([p.values for p, wanted in zip(system.fixed, own, strict=True) if wanted])
        z = np.array([system.fixed[i].values * own[i] for i in system.random])
        left = np.sum(g * (z @ z.T)) / self.sample.n + r[place, place] * (
            scope != BETWEEN or equation.of_clusters
        )
        explained = np.var(system.coefficients(system.state)[0, own] @ columns)
        self._add(scope, residual_key(target), left)
        self._add(scope, covariance_key(target, target), left + explained)

    def completed(self, fixed: np.ndarray, variances: np.ndarray, constant: float = 1.0) -> np.ndarray:
        """All columns by samples, from samples by fixed effects and by variances."""
        constants = np.outer(self.constants, np.full(len(fixed), constant))
        return np.vstack([fixed.T, variances.T, self.intercepts @ fixed.T, constants])

    def block(self, scope: str) -> Block:
        layout, own = self.layout, [p for p in self.system.fixed if p.scope == scope]
        idle = {WITHIN: layout.constant, BETWEEN: layout.balanced, BOTH: ()}[scope]
        model = replace(
            layout.model, parameters=tuple(dict.fromkeys(p.stated for p in own)), constants=frozenset(idle)
        )
        coded = replace(model, parameters=tuple(p.parameter for p in own))
        reported = tuple(p for where, p in self.reported if where == scope)
        causes = tuple((name,) for name in coded.variables if name not in layout.model.equations)
        partable = ParameterTable(coded, reported, (), (), causes, (), True)
        return Block("scope", scope, scope, model, partable, self.sample, self.indices[scope])
