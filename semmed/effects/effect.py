"""The Effect: a function of the estimates. Every interval method works on any of them."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from semmed.effects import jet
from semmed.effects.jet import Jet, Number
from semmed.estimate.estimates import Estimates

Columns = np.ndarray | Sequence[float] | Mapping[int, Number]
"""Values of the columns of the Estimates, by their places: the estimates themselves, or draws of them."""


def _multiply(*factors: Number) -> Number:
    return reduce(operator.mul, factors)


def _add(*terms: Number) -> Number:
    return reduce(operator.add, terms)


@dataclass(frozen=True, eq=False)
class Effect:
    """Either linear, `offset + Σ weight · column`, or a `function` of other effects.

    Arithmetic keeps linear effects linear and products flat, so a path shows its factors.
    """

    weights: dict[int, float] = field(default_factory=dict)
    offset: float = 0.0
    function: Callable[..., Number] | None = None
    arguments: tuple["Effect", ...] = ()

    __array_ufunc__ = None  # so that a numpy number times an Effect comes to `__rmul__`

    @property
    def is_linear(self) -> bool:
        return self.function is None

    @property
    def is_constant(self) -> bool:
        return self.is_linear and not self.weights

    @property
    def is_zero(self) -> bool:
        return self.is_constant and self.offset == 0

    @property
    def is_logarithm(self) -> bool:
        """Whether it stands for a ratio. It is then tested as it is, and shown after exponentiation."""
        return False

    @property
    def factors(self) -> tuple["Effect", ...] | None:
        """The linear effects whose product this is, if it is one."""
        return self._multiplied if all(part.is_linear for part in self._multiplied) else None

    @property
    def _multiplied(self) -> tuple["Effect", ...]:
        """Its factors of any kind. An effect that is no product is its own only factor."""
        return self.arguments if self.function is _multiply else (self,)

    def __add__(self, other: "Effect | float") -> "Effect":
        return total((self, _lifted(other)))

    def __mul__(self, other: "Effect | float") -> "Effect":
        """The product. A constant goes into the weights of a linear effect, or of a linear first factor."""
        other = _lifted(other)
        if self.is_zero or other.is_zero:
            # Zero times the inverse of a fixed zero stays undefined.
            return ZERO if np.isfinite(self.offset + other.offset) else Effect(offset=np.nan)
        if self.is_constant and not other.is_constant:
            return other * self
        if other.is_constant and self.is_linear:
            weights = {column: weight * other.offset for column, weight in self.weights.items()}
            return Effect(weights, self.offset * other.offset)
        first, *rest = self._multiplied
        if other.is_constant and first.is_linear:
            return applied(_multiply, first * other, *rest)
        return applied(_multiply, first, *rest, *other._multiplied)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Effect":
        return self * -1.0

    def __sub__(self, other: "Effect | float") -> "Effect":
        return self + -other

    def __rsub__(self, other: float) -> "Effect":
        return -self + other

    def __pow__(self, exponent: "Effect | float") -> "Effect":
        exponent = _lifted(exponent)
        if not exponent.is_constant:
            return applied(jet.exp, applied(jet.log, self) * exponent)
        return applied(lambda base: jet.power(base, exponent.offset), self)

    def __truediv__(self, other: "Effect | float") -> "Effect":
        return self * _lifted(other) ** -1.0

    @cached_property
    def _steps(self) -> list["Effect"]:
        """Each part once, after the parts that it needs. No recursion: a total can be hundreds deep."""
        steps: dict[Effect, None] = {}
        stack = [self]
        while stack:
            waiting = [part for part in stack[-1].arguments if part not in steps]
            if waiting:
                stack += waiting
            else:
                steps[stack.pop()] = None
        return list(steps)

    @cached_property
    def support(self) -> list[int]:
        """The columns on which the effect depends."""
        return sorted({column for step in self._steps for column in step.weights})

    def _run(self, of_linear: Callable[["Effect"], Number]) -> Any:
        """Work out each step from those before it. Results go once they are used, since draws are large."""
        last_use = {part: step for step in self._steps for part in step.arguments}
        results: dict[Effect, Number] = {}
        with np.errstate(all="ignore"):
            for step in self._steps:
                if step.function:
                    results[step] = step.function(*(results[part] for part in step.arguments))
                else:
                    results[step] = of_linear(step)
                for part in set(step.arguments):
                    if last_use[part] is step:
                        del results[part]
        return results[self]

    def _linear_value(self, columns: Columns) -> Any:
        terms = (weight * columns[column] for column, weight in self.weights.items())
        return sum(terms, np.float64(self.offset))

    def __call__(self, columns: Columns) -> Any:
        """The effect on the estimates, or on draws of them. It has the shape and type of one column."""
        return self._run(lambda step: step._linear_value(columns))

    def root(self, estimates: Estimates) -> dict[int, np.ndarray]:
        """For each column of the support, its loadings on as few independent standard normals as will do.

        Each has the shape (normals, samples...). A QR decomposition leaves no more normals than columns.
        """
        loadings = np.moveaxis(estimates.root[self.support], 0, -1)  # (samples..., normals, columns)
        if loadings.shape[-2] > loadings.shape[-1]:
            loadings = np.asarray(np.linalg.qr(loadings, mode="r"))
        return dict(zip(self.support, np.moveaxis(loadings, (-1, -2), (0, 1)), strict=True))

    def loadings(self, estimates: Estimates) -> np.ndarray:
        """A linear effect's row of the root of the covariance. Its length is the standard error."""
        return np.sum([weight * estimates.root[column] for column, weight in self.weights.items()], axis=0)

    def is_held(self, estimates: Estimates) -> bool:
        """Whether constraints leave it no variance, though its columns have some.

        It compares the effect's spread under the estimates' covariance with that if they were independent.
        """
        if not self.support:
            return False
        as_independent = np.zeros((len(estimates.values), len(self.support)))
        ses = np.linalg.norm(estimates.root[self.support], axis=1)
        as_independent[self.support, range(len(self.support))] = ses
        centre = estimates.values[:, None]

        def spread(root: np.ndarray) -> float:
            # Differences, since not every effect has derivatives; central ones cancel what constraints bend.
            return float(np.linalg.norm(self(centre + 1e-4 * root) - self(centre - 1e-4 * root)))

        return spread(estimates.root) < 1e-6 * spread(as_independent)

    def expand(self, estimates: Estimates, wants_hessian: bool = True) -> Jet:
        """Value, gradient and Hessian by the normals of `root`, whose covariance is the identity."""
        if not self.support:
            return Jet(self(estimates.values), np.zeros((1, *estimates.values.shape[1:])))
        root = self.root(estimates)

        def of_linear(step: Effect) -> Number:
            value = step._linear_value(estimates.values)
            if not step.weights:
                return value
            gradient = reduce(
                operator.add, (weight * root[column] for column, weight in step.weights.items())
            )
            return Jet(value, gradient, wants_hessian=wants_hessian)

        return self._run(of_linear)


ZERO = Effect()


def _lifted(value: "Effect | float") -> Effect:
    return value if isinstance(value, Effect) else Effect(offset=float(value))


def applied(function: Callable[..., Number], *arguments: Effect) -> Effect:
    """The effect that is a function of others. Of constants, it is worked out at once."""
    if all(argument.is_constant for argument in arguments):
        with np.errstate(all="ignore"):
            value = function(*(np.float64(argument.offset) for argument in arguments))
        return Effect(offset=float(np.asarray(value)))
    return Effect(function=function, arguments=arguments)


def total(effects: Iterable[Effect]) -> Effect:
    """The sum, in which all linear effects become one."""
    weights: dict[int, float] = {}
    offset = 0.0
    terms = []
    for effect in effects:
        if not effect.is_linear:
            terms.append(effect)
        offset += effect.offset
        for column, weight in effect.weights.items():
            weights[column] = weights.get(column, 0.0) + weight
    if weights or offset or not terms:
        terms.append(Effect(weights, offset))
    return terms[0] if len(terms) == 1 else applied(_add, *terms)


def product(effects: Iterable["Effect | float"]) -> Effect:
    return reduce(operator.mul, effects, Effect(offset=1.0))
