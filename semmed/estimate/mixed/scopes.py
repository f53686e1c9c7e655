"""The columns of a multilevel fit's Estimates, and which of them each scope reports.

The fixed effects come first, then the cells of G and of R. What follows is not reported: the intercepts
within clusters, which total effects need beside a product with a mediator, and constants of the sample.
"""

from dataclasses import replace
from math import prod

import numpy as np

from semmed.estimate.block import Block, Occasions
from semmed.estimate.estimates import Key, covariance_key, mean_key, residual_key
from semmed.estimate.mixed import balance
from semmed.estimate.mixed.layout import BETWEEN, BOTH, WITHIN, Equation, Layout
from semmed.estimate.mixed.solution import MixedSolution
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Parameter
from semmed.model.random_slopes import effect_name


class Scopes:
    """The place of each quantity among the columns of the Estimates, and a Block for each scope.

    The columns are the `reported` parameters, the `intercepts` within clusters and the `constants`, in
    that order. `indices` finds a column by scope and key. The `lower` scope is that within clusters and
    the `upper` that between them; in a fit that is not split they are one.
    """

    def __init__(self, layout: Layout, solution: MixedSolution) -> None:
        self.layout = layout
        self.solution = solution
        self.sample = layout.sample
        lower = WITHIN if layout.split else BOTH
        upper = BETWEEN if layout.split else BOTH
        self.reported = [(p.scope, p.parameter) for p in solution.fixed]
        self.random: dict[tuple[int, int], int] = {}  # as in the Estimates
        self._report_random_effects(upper)
        self._report_residuals(lower, upper)
        self.indices: dict[str, dict[Key, int]] = {lower: {}, upper: {}}
        for place, (scope, p) in enumerate(self.reported):
            self.indices[scope][p.key] = place
        self.adjustment = balance.adjustment(layout, solution)
        self.borrowed = balance.borrowed(layout, solution)
        for predictor in self.borrowed:
            self.indices[BETWEEN][predictor.parameter.key] = self.indices[WITHIN][predictor.parameter.key]
        self.intercepts, self.centred_means = self._intercepts_within(lower)
        self.constants: list[float] = []
        for scope in self.indices:
            for name, values in self.sample.columns.items():
                self._add(scope, mean_key(name), values.mean())
            for place, equation in enumerate(layout.equations):
                self._add_variances(scope, place, equation)

    def _report_random_effects(self, scope: str) -> None:
        random = self.solution.random
        names = [(effect_name(self.layout.model, self.solution.fixed[i].parameter),) for i in random]
        for row, column in zip(*self.solution.likelihood.g_cells, strict=True):
            self.random[random[column], random[row]] = len(self.reported)
            self.reported.append((scope, Parameter(names[column], "~~", names[row])))

    def _report_residuals(self, lower: str, upper: str) -> None:
        for row, column in zip(*self.solution.likelihood.r_cells, strict=True):
            first = self.layout.equations[column]
            second = self.layout.equations[row]
            scope = upper if first.of_clusters else lower
            self.reported.append((scope, Parameter((first.target,), "~~", (second.target,))))

    def _intercepts_within(self, scope: str) -> tuple[np.ndarray, np.ndarray]:
        """The intercepts with which the slopes of deviations pass through the mean prediction.

        Each is a row of weights on the fixed effects, plus the mean of a centred response.
        """
        fixed = self.solution.fixed
        rows: list[list[float]] = []
        offsets: list[float] = []
        means = [np.mean(prod(self.sample.columns[name] for name in p.parameter.rhs)) for p in fixed]
        signed = [-mean if p.is_deviation else mean for p, mean in zip(fixed, means, strict=True)]
        for target in dict.fromkeys(p.parameter.lhs for p in fixed if p.is_deviation):
            self.indices[scope][target, "~", CONSTANT] = len(self.reported) + len(rows)
            rows.append([mean * (p.parameter.lhs == target) for p, mean in zip(fixed, signed, strict=True)])
            offsets.append(self.sample.columns[target[0]].mean() if target[0] in self.layout.centred else 0.0)
        return np.reshape(rows, (len(rows), len(fixed))), np.array(offsets)

    def _add(self, scope: str, key: Key, value: float) -> None:
        """Append a column that is the same in all resamples."""
        self.indices[scope][key] = len(self.reported) + len(self.intercepts) + len(self.constants)
        self.constants.append(float(value))

    def _add_variances(self, scope: str, place: int, equation: Equation) -> None:
        """For R²: the variance that the model implies in this scope, and what its fixed slopes leave."""
        solution = self.solution
        target = equation.target
        belongs = np.array([p.scope == scope and p.parameter.lhs == (target,) for p in solution.fixed])
        if not belongs.any():
            return
        fixed_columns = np.array([solution.fixed[i].values for i in np.flatnonzero(belongs)])
        explained = np.var(solution.coefficients(solution.profile)[0, belongs] @ fixed_columns)

        g = solution.random_covariance
        random_columns = np.reshape(
            [solution.fixed[i].values * belongs[i] for i in solution.random], (len(g), self.sample.n)
        )
        unexplained = np.sum(g * (random_columns @ random_columns.T)) / self.sample.n  # the mean of z'Gz
        if scope != BETWEEN or equation.of_clusters:
            unexplained += solution.residual_covariance[place, place]
        self._add(scope, residual_key(target), unexplained)
        self._add(scope, covariance_key(target, target), unexplained + explained)

    def completed(self, fixed: np.ndarray, variances: np.ndarray, constant: float = 1.0) -> np.ndarray:
        """All columns by samples, from samples by fixed effects and by variances.

        With `constant` at 0 the map is linear, and so applies to the rows of a covariance's root.
        """
        constants = np.outer(self.constants, np.full(len(fixed), constant))
        intercepts = self.intercepts @ fixed.T + constant * self.centred_means[:, None]
        return np.vstack([self.adjustment @ fixed.T, variances.T, intercepts, constants])

    @property
    def blocks(self) -> tuple[Block, ...]:
        """A Block for each scope. With every response centred, there is nothing between clusters."""
        used = {scope for scope, _ in self.reported}
        return tuple(self._block(scope) for scope in self.indices if scope in used)

    def _block(self, scope: str) -> Block:
        """The model of one scope. Between clusters it includes the terms `borrowed` from within them."""
        layout = self.layout
        borrowed = self.borrowed if scope == BETWEEN else []
        predictors = [p for p in self.solution.fixed if p.scope == scope or any(p is q for q in borrowed)]
        predictors.sort(key=lambda p: list(layout.model.equations).index(p.stated.lhs[0]))
        idle = {WITHIN: layout.constant, BETWEEN: layout.balanced, BOTH: ()}[scope]
        stated = tuple(dict.fromkeys(p.stated for p in predictors))
        model = replace(layout.model, parameters=stated, constants=frozenset(idle))
        coded = replace(model, parameters=tuple(p.parameter for p in predictors))
        reported = tuple(p for where, p in self.reported if where == scope)
        causes = tuple((name,) for name in coded.variables if name not in layout.model.equations)
        partable = ParameterTable(coded, reported, (), (), causes, (), True)
        block = Block("scope", scope, scope, model, partable, self.sample, self.indices[scope])
        if not borrowed:
            return block
        columns = [p.parameter.rhs[0] for p in borrowed if len(p.parameter.rhs) == 1]
        means = {name: float(self.sample.columns[name].mean()) for name in columns}
        return replace(block, occasions=Occasions(means, self._block(WITHIN)))
