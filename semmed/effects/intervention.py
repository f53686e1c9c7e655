"""The effect of setting a cause when a mediator also moderates: the mediator follows the cause.

Each variable is a polynomial in what the intervention leaves to chance: the residuals, and the other
causes' deviations from their means. The effect is the mean of the outcome's change.
"""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import networkx as nx

from semmed.effects.effect import Effect, total
from semmed.effects.slopes import Ends, Point, Slopes
from semmed.errors import ModelError
from semmed.estimate.estimates import covariance_key
from semmed.model import paths
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical
from semmed.model.paths import Arrow

Polynomial = dict[Term, Effect]
"""The coefficient of each product of the parts that are left to chance. Each part has its variable's name."""

_ONE = Effect(offset=1.0)


def _constant(value: Effect | float) -> Polynomial:
    return {CONSTANT: _ONE * value}


def _sum(polynomials: Iterable[Polynomial]) -> Polynomial:
    coefficients: dict[Term, list[Effect]] = {}
    for polynomial in polynomials:
        for term, coefficient in polynomial.items():
            coefficients.setdefault(term, []).append(coefficient)
    return {term: total(parts) for term, parts in coefficients.items()}


class Intervention:
    """The effect of the column `cause` of `x` on `y` along some arrows. The other arrows see x unmoved.

    It is a difference per unit for two-valued and nominal causes, and a derivative otherwise.
    """

    def __init__(self, slopes: Slopes, pair: Arrow, cause: str, arrows: Sequence[Arrow]) -> None:
        self.slopes = slopes
        self.x, self.y = pair
        self.cause = cause
        self.arrows = set(arrows)
        graph = paths.between(slopes.model, *pair)
        self.held = [name for name in paths.moderators(slopes.model, graph.edges) if name not in graph]
        self.moves = self._weighted_moves()
        for name in graph:
            if name in slopes.two_valued and name != self.x and self._powers(name).of_level[self.y] > 1:
                raise self.refusal(f"the two-valued mediator '{name}' multiplies its own consequences")
        self.moderators = self._variables_read()

    def _weighted_moves(self) -> list[tuple[float, Ends | None]]:
        """A contrast of several levels is a weighted sum of the steps from one of them to the others."""
        contrast = self.slopes.contrast(self.cause)
        if not contrast:
            return [(1.0, self.slopes.ends(self.x, self.cause))]
        first, *others = contrast
        return [(contrast[level], (first, level)) for level in others]

    def _variables_read(self) -> tuple[str, ...]:
        """The variables whose probe point the effect depends on, found by working it out anywhere."""
        categories = self.slopes.categories
        anywhere = {
            name: categories[name].levels[0] if name in categories else 1.0 for name in (*self.held, self.x)
        }
        read: set[str] = set()
        for _, ends in self.moves:
            move = _Move(self, anywhere, ends)
            move.effect()
            read |= move.read
        return tuple(name for name in anywhere if name in read)

    def at(self, point: Point) -> Effect:
        return total(_Move(self, point, ends).effect() * weight for weight, ends in self.moves)

    def degree(self, moderator: str) -> int:
        return self._powers(moderator).of_change[self.y]

    def _powers(self, variable: str) -> "_Powers":
        """The highest power of `variable` in each level and each change, worked out in causal order."""
        model = self.slopes.model
        of_level: dict[str, int] = {}
        of_change = {self.x: 0}
        for name in nx.topological_sort(model.arrows):
            terms = [p.rhs for p in model.equations.get(name, ())]
            of_terms = [sum(of_level[factor] for factor in term) for term in terms]
            is_set = name in (variable, self.x, *self.held)
            of_level[name] = int(name == variable) if is_set else max(of_terms, default=0)
            # By the product rule, one factor's change stands in place of its level.
            of_changed_terms = [
                power - of_level[factor] + of_change[factor]
                for term, power in zip(terms, of_terms, strict=True)
                for factor in term
                if (factor, name) in self.arrows
            ]
            if of_changed_terms:
                of_change[name] = max(of_changed_terms)
        return _Powers(of_level, of_change)

    def refusal(self, reason: str) -> ModelError:
        return ModelError(
            f"The total effect of '{self.x}' on '{self.y}' does not follow from the coefficients here: "
            f"{reason}. Ask for `indirect` and `direct` at chosen values of the mediators."
        )


class _Powers(NamedTuple):
    """The highest power of one variable in each variable's level, and in its change."""

    of_level: dict[str, int]
    of_change: dict[str, int]


class _Move:
    """One move of the cause at one probe point: between two `ends` or, without them, by a tiny step."""

    def __init__(self, intervention: Intervention, point: Point, ends: Ends | None) -> None:
        self.intervention = intervention
        self.slopes = intervention.slopes
        self.equations = self.slopes.partable.model.equations
        self.point = point
        self.ends = ends
        self.read: set[str] = set()  # the variables whose value in `point` was needed
        self.level = cache(self._level)
        self.change = cache(self._change)

    def effect(self) -> Effect:
        """The mean of the outcome's change. A single part left to chance has mean zero."""
        return total(
            coefficient * self._covariance(*term) if term else coefficient
            for term, coefficient in self.change(self.intervention.y).items()
            if len(term) != 1
        )

    def _is_moved(self, factor: str, target: str) -> bool:
        return (self.slopes.variable(factor), target) in self.intervention.arrows

    def _code(self, column: str, value: object) -> float:
        return self.slopes.coded({self.slopes.variable(column): value})[column]

    def _level(self, column: str, end: int | None) -> Polynomial:
        """A column's value with x at its first (0) or second (1) end or, for None, at the probe point."""
        x = self.intervention.x
        variable = self.slopes.variable(column)
        if variable == x and self.ends and end is not None:
            return _constant(self._code(column, self.ends[end]))
        if variable in (x, *self.intervention.held) and variable in self.point:
            self.read.add(variable)
            return _constant(self._code(column, self.point[variable]))
        if variable == x:
            return {CONSTANT: self.slopes.mean(column)}
        if column not in self.equations:
            return {CONSTANT: self.slopes.mean(column), (column,): _ONE}
        terms = [
            self._times_slope(p, [self._as_seen(factor, column, end) for factor in p.rhs])
            for p in self.equations[column]
        ]
        return _sum([{CONSTANT: self.slopes.intercept(column), (column,): _ONE}, *terms])

    def _as_seen(self, factor: str, target: str, end: int | None) -> Polynomial:
        """A factor's level in one equation. An arrow outside the intervention sees x at the probe point."""
        return self.level(factor, end if self.ends and self._is_moved(factor, target) else None)

    def _change(self, column: str) -> Polynomial:
        """How a column changes with the move, along the intervention's arrows."""
        if self.slopes.variable(column) == self.intervention.x:
            if self.ends and self.intervention.x in self.slopes.categories:
                start, end = self.ends
                return _constant(self._code(column, end) - self._code(column, start))
            return _constant(float(column == self.intervention.cause))
        # The product rule. With the second end before the changed factor and the first end after it, the
        # same sum is exactly the difference between the ends.
        terms = []
        for p in self.equations[column]:
            for place, changed in enumerate(p.rhs):
                if self._is_moved(changed, column):
                    before = [self._as_seen(factor, column, 1) for factor in p.rhs[:place]]
                    after = [self._as_seen(factor, column, 0) for factor in p.rhs[place + 1 :]]
                    terms.append(self._times_slope(p, [*before, self.change(changed), *after]))
        return _sum(terms)

    def _times_slope(self, p: Parameter, factors: Iterable[Polynomial]) -> Polynomial:
        return reduce(self._times, factors, {CONSTANT: self.slopes.column(p.key)})

    def _times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        if max(map(len, first)) + max(map(len, second)) > 2:
            raise self.intervention.refusal("its products make it depend on the skewness of the variables")
        return _sum({canonical(s + t): a * b} for s, a in first.items() for t, b in second.items())

    def _covariance(self, first: str, second: str) -> Effect:
        """The covariance of two parts left to chance: residuals, or deviations from a mean."""
        known = self.slopes.estimates.index
        if first == second and first in self.equations:
            return self.slopes.residual_variance(first)
        if first in self.equations or second in self.equations:
            key = Parameter((first,), "~~", (second,)).key
            if key in known:
                return self.slopes.column(key)
            if not any({*link} == {(first,), (second,)} for link in self.slopes.partable.links):
                return Effect()
        elif covariance_key(first, second) in known:
            return self.slopes.covariance(first, second)
        raise self.intervention.refusal(
            f"it depends on how '{first}' and '{second}' covary, which the model leaves open"
        )
