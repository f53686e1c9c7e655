"""Parameters, simple slopes and predictions as Effects. Everything else is built from these."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import factorial, prod
from typing import Any

from semmed import support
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

Ends = tuple[float, float] | tuple[str, str]
"""The two values of a variable, or the two levels, that a slope compares."""

_FUNCTIONS = {"exp": jet.exp, "log": jet.log, "abs": jet.absolute}


@dataclass(frozen=True)
class Slopes:
    """A fit's equations, which give their parameters, simple slopes and predictions as Effects.

    `model` names categorical variables whole, as users do; `partable` has their indicators. `two_valued`
    has the lower and the upper value of each such variable, in the data's own units.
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
        """The mean of a column as it is analysed, so after any centring."""
        return Effect(offset=1.0) if is_condition(self.model, name) else self.column(mean_key(name))

    def intercept(self, target: str) -> Effect:
        key = ((target,), "~", CONSTANT)
        fitted = self.column(key) if key in self.estimates.index else Effect()
        if not self.partable.product_indicators:
            return fitted
        # With product indicators a latent product is centred, which leaves its mean in the fitted intercept.
        model = self.partable.model
        products = [p for p in model.equations[target] if len(p.rhs) > 1 and model.is_latent(p.rhs)]
        return fitted - total(self.column(p.key) * self.covariance(*p.rhs) for p in products)

    def covariance(self, first: str, second: str) -> Effect:
        return self.column(covariance_key(first, second))

    def sd(self, name: str) -> Effect:
        if is_condition(self.model, name):
            raise support.error("standardize=xy", beside="paired")
        return self.covariance(name, name) ** 0.5

    def correlation(self, first: str, second: str) -> Effect:
        return self.covariance(first, second) / (self.sd(first) * self.sd(second))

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

    def ends(self, name: str, column: str) -> Ends | None:
        """The two values that a column compares, or None if its variable has a range and so a derivative."""
        if name not in self.categories:
            return self.two_valued.get(name)
        levels = self.categories[name].ends(column)
        if not levels:
            raise OptionError(
                f"This compares two levels of '{name}', but '{column}' compares means of levels. Leave out "
                "`coding`, or use 'sequential'."
            )
        return levels

    def contrast(self, column: str) -> dict[str, float] | None:
        """The weights of the levels, if a column compares means of them and so has no `ends`."""
        category = self.categories.get(self.variable(column))
        return category.contrast(column) if category and not category.ends(column) else None

    def has_range(self, column: str) -> bool:
        name = self.variable(column)
        return name not in self.categories and name not in self.two_valued

    def coded(self, point: Point) -> dict[str, Any]:
        """The point as the equations see it: a value for each column, recoded and centred."""
        values: dict[str, Any] = {}
        for name, value in point.items():
            if name in self.categories:
                codes = self.categories[name].coded(value)
                values |= {column: code - self.centres.get(column, 0.0) for column, code in codes.items()}
            else:
                code = self.recodings[name].to_code(value) if name in self.recodings else value
                values[name] = code - self.centres[name] if name in self.centres else code
        return values

    def terms(self, target: str, by: Term) -> list[tuple[Parameter, int, Term]]:
        """The terms of an equation's derivative by some columns.

        Each is a parameter, times a whole number, times the factors that remain: b·x·x·w by x is (b, 2, x·w).
        """
        terms = [(p, 1, p.rhs) for p in self.partable.equation(target)]
        for name in by:
            terms = [
                (p, multiple * factors.count(name), without(factors, name))
                for p, multiple, factors in terms
                if name in factors
            ]
        return terms

    def derivative(self, target: str, by: Term, point: Point) -> Effect:
        """An equation's derivative at a point. By one column, this is the simple slope of its arrow."""
        values = self.coded(point)
        return total(
            self.column(p.key) * (multiple * prod(values[name] for name in factors))
            for p, multiple, factors in self.terms(target, by)
        )

    def prediction(self, target: str, point: Point) -> Effect:
        return self.derivative(target, (), point) + self.intercept(target)

    def change(self, target: str, source: str, start: object, end: object, point: Point) -> Effect:
        """How much the prediction moves when only `source` does."""
        before = self.coded({**point, source: start})
        after = self.coded({**point, source: end})
        columns = self.indicators(source)
        changes = []
        for p in self.partable.equation(target):
            moving = [name for name in p.rhs if name in columns]
            if moving:
                step = prod(after[name] for name in moving) - prod(before[name] for name in moving)
                resting = prod(after[name] for name in p.rhs if name not in columns)
                changes.append(self.column(p.key) * step * resting)
        return total(changes)

    def _centred(self, target: str, term: Term) -> Effect:
        """A term's coefficient once every variable of the equation is centred: its Taylor coefficient."""
        at_means = total(
            self.column(p.key) * multiple * product(map(self.mean, factors))
            for p, multiple, factors in self.terms(target, term)
        )
        if term == CONSTANT:
            return at_means + self.intercept(target) - self.mean(target)
        return at_means / prod(factorial(term.count(name)) for name in set(term))

    def standardized(self, p: Parameter, kind: str) -> Effect:
        """A parameter in SDs of its outcome, and with "xy" as in the same equation on z-scores."""
        value = self.column(p.key)
        if p.op == "|":
            return value / self.sd(p.lhs[0])
        if p.op == "~~":
            return self._standardized_covariance(p)
        if p.op == "=~":
            return value * product(map(self.sd, p.lhs)) / self.sd(p.rhs[0])
        target = p.lhs[0]
        if kind == "y":
            return value / self.sd(target)
        if any(len(slope.rhs) > 1 for slope in self.partable.model.equations.get(target, ())):
            value = self._centred(target, p.rhs)
        return value * product(map(self.sd, p.rhs)) / self.sd(target)

    def _standardized_covariance(self, p: Parameter) -> Effect:
        """A covariance as a correlation, of residuals where those covary; a variance as a share."""
        value = self.column(p.key)
        if p.lhs != p.rhs:
            variances = [(term, "~~", term) for term in (p.lhs, p.rhs)]
            if all(key in self.estimates.index for key in variances):
                return value / product(map(self.column, variances)) ** 0.5
        elif p.lhs[0] in self.partable.model.equations:
            value = self.residual_variance(p.lhs[0])
        elif not self.partable.model.is_endogenous(p.lhs):
            return Effect(offset=1.0)
        return value / product(map(self.sd, p.lhs + p.rhs))

    @cached_property
    def definitions(self) -> dict[str, Effect]:
        """The `:=` parameters, in the order of the syntax. One may use another that is written after it."""
        known = {p.label: self.column(p.key) for p in reversed(self.partable.reported) if p.label}
        known |= {label: self._column(column) for label, column in self.estimates.labels.items()}
        written = dict(self.model.definitions)
        while not known.keys() >= written.keys():
            for name, expression in written.items():
                if name not in known and known.keys() >= set(expression.names()):
                    known[name] = _as_effect(expression, known)
        return {name: known[name] for name in written}


def _as_effect(expression: Expression, labels: Mapping[str, Effect]) -> Effect:
    parts = [_as_effect(argument, labels) for argument in expression.args]
    match expression.op:
        case "number":
            return Effect(offset=float(expression.atom))
        case "name":
            return labels[str(expression.atom)]
        case "+":
            return total(parts)
        case "*":
            return product(parts)
        case "/":
            return parts[0] / parts[1]
        case "^":
            return parts[0] ** parts[1]
        case "neg":
            return -parts[0]
        case "sqrt":
            return parts[0] ** 0.5
        case function:
            return applied(_FUNCTIONS[function], parts[0])
