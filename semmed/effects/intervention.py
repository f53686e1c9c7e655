"""The effect of setting a cause when a mediator also moderates: the mediator follows the cause.

Each variable is a polynomial in what the intervention leaves to chance: the residuals, and the other
causes' deviations from their means. The effect is the mean of the outcome's change.
"""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import Any

import networkx as nx

from semmed.effects.effect import Effect, total
from semmed.effects.slopes import Point, Slopes
from semmed.errors import ModelError
from semmed.estimate.estimates import covariance_key
from semmed.model import paths
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical
from semmed.model.paths import Arrow

Polynomial = dict[Term, Effect]
Ends = tuple[Any, Any] | None

_ONE = Effect(offset=1.0)


def _sum(parts: Iterable[Polynomial]) -> Polynomial:
    found: dict[Term, list[Effect]] = {}
    for part in parts:
        for term, weight in part.items():
            found.setdefault(term, []).append(weight)
    return {term: total(weights) for term, weights in found.items()}


class Intervention:
    """The effect of the column `cause` of `x` on `y` along some arrows. The other arrows see x unmoved.

    It is a difference per unit for two-valued and nominal causes, and a derivative otherwise.
    """

    def __init__(self, slopes: Slopes, pair: Arrow, cause: str, arrows: Sequence[Arrow]) -> None:
        self.slopes, (self.x, self.y), self.cause, self.arrows = slopes, pair, cause, set(arrows)
        self.equations = slopes.partable.model.equations
        graph = paths.between(slopes.model, *pair)
        self.held = [name for name in paths.moderators(slopes.model, graph.edges) if name not in graph]
        # A contrast of several levels is a weighted sum of the steps from one of them to the others.
        self.steps: list[tuple[float, Ends]]
        if contrast := slopes.contrast(cause):
            first, *others = contrast
            self.steps = [(contrast[level], (first, level)) for level in others]
        else:
            self.steps = [(1.0, slopes.ends(self.x, cause))]
        for name in graph:
            if name in slopes.two_valued and name != self.x and self._powers(name)[0][self.y] > 1:
                raise self._refusal(f"the two-valued mediator '{name}' multiplies its own consequences")
        used: set[str] = set()
        categories = slopes.categories
        anywhere = {n: categories[n].levels[0] if n in categories else 1.0 for n in (*self.held, self.x)}
        self._effect(anywhere, used)
        self.moderators = tuple(name for name in anywhere if name in used)

    def at(self, point: Point) -> Effect:
        return self._effect(point, set())

    def degree(self, moderator: str) -> int:
        return self._powers(moderator)[1][self.y]

    def _powers(self, variable: str) -> tuple[dict[str, int], dict[str, int]]:
        """The highest power of one variable in each variable's level, and in its change."""
        model, level, change = self.slopes.model, dict[str, int](), {self.x: 0}
        for name in nx.topological_sort(model.arrows):
            is_set = name in (variable, self.x, *self.held)
            terms = [] if is_set else [p.rhs for p in model.equations.get(name, ())]
            level[name] = max((sum(level[f] for f in term) for term in terms), default=int(name == variable))
            if moved := [
                change[factor] - level[factor] + sum(level[f] for f in p.rhs)
                for p in model.equations.get(name, ())
                for factor in p.rhs
                if (factor, name) in self.arrows
            ]:
                change[name] = max(moved)
        return level, change

    def _refusal(self, reason: str) -> ModelError:
        return ModelError(
            f"The total effect of '{self.x}' on '{self.y}' does not follow from the coefficients here: "
            f"{reason}. Ask for `indirect` and `direct` at chosen values of the mediators."
        )

    def _product(self, factors: Iterable[Polynomial]) -> Polynomial:
        def times(one: Polynomial, other: Polynomial) -> Polynomial:
            if max(map(len, one)) + max(map(len, other)) > 2:
                raise self._refusal("its products make it depend on the skewness of the variables")
            return _sum({canonical(s + t): a * b} for s, a in one.items() for t, b in other.items())

        return reduce(times, factors)

    def _effect(self, point: Point, used: set[str]) -> Effect:
        return total(self._step(point, used, ends) * weight for weight, ends in self.steps)

    def _step(self, point: Point, used: set[str], ends: Ends) -> Effect:
        slopes, x = self.slopes, self.x

        def moves(factor: str, target: str) -> bool:
            return (slopes.variable(factor), target) in self.arrows

        @cache
        def level(name: str, end: int | None) -> Polynomial:
            """With x at its first or second end or, for None, at the probe point."""
            variable = slopes.variable(name)
            if variable == x and ends and end is not None:
                return {(): _ONE * slopes.coded({x: ends[end]})[name]}
            if variable in (x, *self.held) and variable in point:
                used.add(variable)
                return {(): _ONE * slopes.coded({variable: point[variable]})[name]}
            if variable == x:
                return {(): slopes.mean(name)}
            if name not in self.equations:
                return {(): slopes.mean(name), (name,): _ONE}
            terms = (
                self._product([{(): slopes.column(p.key)}, *(seen(f, name, end) for f in p.rhs)])
                for p in self.equations[name]
            )
            return _sum([{(): slopes.intercept(name), (name,): _ONE}, *terms])

        def seen(factor: str, target: str, end: int | None) -> Polynomial:
            return level(factor, end if ends and moves(factor, target) else None)

        @cache
        def change(name: str) -> Polynomial:
            if slopes.variable(name) == x:
                if ends and x in slopes.categories:
                    start, end = (slopes.coded({x: value})[name] for value in ends)
                    return {(): _ONE * (end - start)}
                return {(): _ONE * (name == self.cause)}
            # The product rule. With the second end before the changed factor and the first end after it,
            # the same sum is exactly the difference between the ends.
            return _sum(
                self._product(
                    [{CONSTANT: slopes.column(p.key)}]
                    + [change(f) if j == i else seen(f, name, int(j < i)) for j, f in enumerate(p.rhs)]
                )
                for p in self.equations[name]
                for i, factor in enumerate(p.rhs)
                if moves(factor, name)
            )

        return total(
            weight * self._covariance(term) if term else weight
            for term, weight in change(self.y).items()
            if len(term) != 1
        )

    def _covariance(self, pair: Term) -> Effect:
        """Of two parts left to chance."""
        slopes, (one, other) = self.slopes, pair
        known = slopes.estimates.index
        if one == other and one in self.equations:
            return slopes.residual_variance(one)
        if one in self.equations or other in self.equations:
            if (key := Parameter((one,), "~~", (other,)).key) in known:
                return slopes.column(key)
            if not any({*link} == {(one,), (other,)} for link in slopes.partable.links):
                return Effect()
        elif covariance_key(one, other) in known:
            return slopes.covariance(one, other)
        raise self._refusal(f"it depends on how '{one}' and '{other}' covary, which the model leaves open")
