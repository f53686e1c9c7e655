"""Parameters, simple slopes and predictions as Effects. Everything else is built from these."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import factorial, prod
from typing import Any

from semmed.data.recoding import Recoding
from semmed.effects import jet
from semmed.effects.effect import Effect, applied, product, total
from semmed.errors import OptionError
from semmed.estimate.estimates import Estimates, Key, covariance_key, mean_key, residual_key
from semmed.model.categories import Category
from semmed.model.defaults import ParameterTable
from semmed.model.paired import is_condition
from semmed.model.parameters import CONSTANT, Expression, Model, Parameter, Term, without

Point = Mapping[str, Any]
"""Values of variables: numbers in the data's own units, level names, or Effects."""

_FUNCTIONS = {"exp": jet.exp, "log": jet.log, "abs": jet.absolute}


@dataclass(frozen=True)
class Slopes:
    """`model` names categorical variables whole, as users do; `partable` has their indicators.

    `two_valued` has the lower and the upper value of each such variable, in the data's own units.
    """

    model: Model
    partable: ParameterTable
    estimates: Estimates
    categories: Mapping[str, Category] = field(default_factory=dict)
    centres: Mapping[str, float] = field(default_factory=dict)
    two_valued: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    recodings: Mapping[str, Recoding] = field(default_factory=dict)

    def column(self, key: Key) -> Effect:
        return self._column(self.estimates.index[key])

    def _column(self, column: int) -> Effect:
        if self.estimates.is_fixed[column]:
            return Effect(offset=float(self.estimates.values[column].flat[0]))
        return Effect({column: 1.0})

    def mean(self, name: str) -> Effect:
        """Of a column as it is analysed, so after any centring."""
        return Effect(offset=1.0) if is_condition(self.model, name) else self.column(mean_key(name))

    def intercept(self, target: str) -> Effect:
        key, model = ((target,), "~", CONSTANT), self.partable.model
        # A latent product is fitted centred, which leaves its mean in the fitted intercept.
        return (self.column(key) if key in self.estimates.index else Effect()) - total(
            self.column(p.key) * self.covariance(*p.rhs)
            for p in model.equations[target]
            if len(p.rhs) > 1 and model.is_latent(p.rhs) and not model.integrates
        )

    def covariance(self, one: str, other: str) -> Effect:
        return self.column(covariance_key(one, other))

    def sd(self, name: str) -> Effect:
        if is_condition(self.model, name):
            raise OptionError(
                "Every case is in both conditions, so the cause has no SD. Use standardize='y', for "
                "effects in SDs of the outcome's difference."
            )
        return self.covariance(name, name) ** 0.5

    def correlation(self, one: str, other: str) -> Effect:
        return self.covariance(one, other) / (self.sd(one) * self.sd(other))

    def residual_variance(self, name: str) -> Effect:
        return self.column(residual_key(name))

    def indicators(self, name: str) -> tuple[str, ...]:
        """The columns that stand for a variable: itself, or one for each level but the reference."""
        return self.categories[name].indicators if name in self.categories else (name,)

    @cached_property
    def _variables(self) -> dict[str, str]:
        return {name: c.name for c in self.categories.values() for name in c.indicators}

    def variable(self, column: str) -> str:
        """The variable that a column stands for."""
        return self._variables.get(column, column)

    def ends(self, name: str, column: str) -> tuple[Any, Any] | None:
        """The two values that a column compares, or None if its variable has a range and so a derivative."""
        if not (category := self.categories.get(name)):
            return self.two_valued.get(name)
        if not (found := category.ends(column)):
            raise OptionError(
                f"This compares two levels of '{name}', but '{column}' compares means of levels. Leave out "
                "`coding`, or use 'sequential'."
            )
        return found

    def contrast(self, column: str) -> dict[str, float] | None:
        """The weights of the levels, if a column compares means of them and so has no `ends`."""
        category = self.categories.get(self.variable(column))
        return category.contrast(column) if category and not category.ends(column) else None

    def has_range(self, column: str) -> bool:
        name = self.variable(column)
        return name not in self.categories and name not in self.two_valued

    def coded(self, point: Point) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in point.items():
            if name in self.categories:
                codes = self.categories[name].coded(value)
                found |= {column: code - self.centres.get(column, 0.0) for column, code in codes.items()}
            else:
                code = self.recodings[name].to_code(value) if name in self.recodings else value
                found[name] = code - self.centres[name] if name in self.centres else code
        return found

    def terms(self, target: str, by: Term) -> list[tuple[Parameter, int, Term]]:
        """The derivative of an equation by some columns: each parameter, its multiple and its factors."""
        found = [(p, 1, p.rhs) for p in self.partable.equation(target)]
        for name in by:
            found = [
                (p, times * rest.count(name), without(rest, name)) for p, times, rest in found if name in rest
            ]
        return found

    def derivative(self, target: str, by: Term, point: Point) -> Effect:
        """By one column, this is the simple slope of its arrow."""
        values = self.coded(point)
        return total(
            self.column(p.key) * (times * prod(values[name] for name in rest))
            for p, times, rest in self.terms(target, by)
        )

    def prediction(self, target: str, point: Point) -> Effect:
        return self.derivative(target, (), point) + self.intercept(target)

    def change(self, target: str, source: str, start: Any, end: Any, point: Point) -> Effect:
        """How much the prediction moves when only `source` does."""
        before, after = (self.coded({**point, source: value}) for value in (start, end))
        moving = set(self.indicators(source))
        return total(
            self.column(p.key)
            * (prod(after[n] for n in p.rhs if n in moving) - prod(before[n] for n in p.rhs if n in moving))
            * prod(after[n] for n in p.rhs if n not in moving)
            for p in self.partable.equation(target)
            if moving.intersection(p.rhs)
        )

    def _centred(self, target: str, term: Term) -> Effect:
        """A term's coefficient once every variable of the equation is centred."""
        found = total(
            self.column(p.key) * times * product(map(self.mean, rest))
            for p, times, rest in self.terms(target, term)
        )
        if term == CONSTANT:
            return found + self.intercept(target) - self.mean(target)
        return found / prod(factorial(term.count(name)) for name in set(term))

    def standardized(self, p: Parameter, kind: str) -> Effect:
        """A parameter in SDs of its outcome, and with "xy" as in the same equation on z-scores."""
        value = self.column(p.key)
        if p.op == "|":
            return value / self.sd(p.lhs[0])
        if p.op == "~~":
            own = [(term, "~~", term) for term in (p.lhs, p.rhs)]
            if p.lhs != p.rhs and all(key in self.estimates.index for key in own):
                return value / (self.column(own[0]) * self.column(own[1])) ** 0.5
            if p.lhs == p.rhs and p.lhs[0] in self.partable.model.equations:
                value = self.residual_variance(p.lhs[0])
            elif p.lhs == p.rhs and not self.partable.model.is_endogenous(p.lhs):
                return Effect(offset=1.0)
            return value / product(map(self.sd, p.lhs + p.rhs))
        target, sources = (p.rhs[0], p.lhs) if p.op == "=~" else (p.lhs[0], p.rhs)
        has_products = any(len(own.rhs) > 1 for own in self.partable.model.equations.get(target, ()))
        if kind == "xy" and p.op == "~" and has_products:
            value = self._centred(target, p.rhs)
        return (
            value * product(map(self.sd, sources if kind == "xy" or p.op == "=~" else ())) / self.sd(target)
        )

    @cached_property
    def definitions(self) -> dict[str, Effect]:
        """The `:=` parameters, in the order of the syntax."""
        written = dict(self.model.definitions)
        known = {p.label: self.column(p.key) for p in reversed(self.partable.reported) if p.label}
        known |= {label: self._column(column) for label, column in self.estimates.labels.items()}

        def built(e: Expression) -> Effect:
            if e.op == "number":
                return Effect(offset=float(e.atom))
            if e.op == "name":
                return known[str(e.atom)]
            parts = [built(argument) for argument in e.args]
            if e.op in ("+", "*"):
                return (total if e.op == "+" else product)(parts)
            if e.op in ("/", "^"):
                return parts[0] / parts[1] if e.op == "/" else parts[0] ** parts[1]
            if e.op in _FUNCTIONS:
                return applied(_FUNCTIONS[e.op], parts[0])
            return -parts[0] if e.op == "neg" else parts[0] ** 0.5

        while waiting := [name for name in written if name not in known]:
            for name in waiting:
                if all(used in known for used in written[name].names()):
                    known[name] = built(written[name])
        return {name: known[name] for name in written}
