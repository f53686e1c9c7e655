"""The Effect: a function of the estimates. Every interval method works on any of them."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from semmed.effects import jet
from semmed.effects.jet import Jet
from semmed.estimate.estimates import Estimates


def _multiply(*factors: Any) -> Any:
    return reduce(operator.mul, factors)


def _add(*terms: Any) -> Any:
    return reduce(operator.add, terms)


@dataclass(frozen=True, eq=False)
class Effect:
    """Either linear, `offset + Σ weight · column`, or a `function` of other effects.

    Arithmetic keeps linear effects linear and products flat, so a path shows its factors.
    """

    weights: dict[int, float] = field(default_factory=dict)
    offset: float = 0.0
    function: Callable[..., Any] | None = None
    arguments: tuple["Effect", ...] = ()

    __array_ufunc__ = None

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
        parts = self.arguments if self.function is _multiply else (self,)
        return parts if all(part.is_linear for part in parts) else None

    def __add__(self, other: "Effect | float") -> "Effect":
        return total((self, _lifted(other)))

    def __mul__(self, other: "Effect | float") -> "Effect":
        other = _lifted(other)
        if self.is_zero or other.is_zero:
            # Zero times the inverse of a fixed zero stays undefined.
            return ZERO if np.isfinite(self.offset + other.offset) else Effect(offset=np.nan)
        if self.is_constant and not other.is_constant:
            return other * self
        if other.is_constant and self.is_linear:
            by = other.offset
            return Effect({column: weight * by for column, weight in self.weights.items()}, self.offset * by)
        mine, theirs = (e.arguments if e.function is _multiply else (e,) for e in (self, other))
        if other.is_constant and mine[0].is_linear:
            return applied(_multiply, mine[0] * other, *mine[1:])
        return applied(_multiply, *mine, *theirs)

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
            if waiting := [part for part in stack[-1].arguments if part not in steps]:
                stack += waiting
            else:
                steps[stack.pop()] = None
        return list(steps)

    @cached_property
    def support(self) -> list[int]:
        """The columns on which the effect depends."""
        return sorted({column for step in self._steps for column in step.weights})

    def _run(self, linear: Callable[["Effect"], Any]) -> Any:
        last_use = {part: step for step in self._steps for part in step.arguments}
        found: dict[Effect, Any] = {}
        with np.errstate(all="ignore"):
            for step in self._steps:
                found[step] = (
                    step.function(*(found[a] for a in step.arguments)) if step.function else linear(step)
                )
                for part in {part for part in step.arguments if last_use[part] is step}:
                    del found[part]
        return found[self]

    def _combined(self, columns: Any) -> Any:
        return sum(
            (weight * columns[column] for column, weight in self.weights.items()), np.float64(self.offset)
        )

    def __call__(self, columns: Any) -> Any:
        """The effect on estimates, or on a whole matrix of draws. Columns run along the first axis."""
        return self._run(lambda step: step._combined(columns))

    def root(self, estimates: Estimates) -> dict[int, np.ndarray]:
        """For each column of the support, its loadings on as few independent standard normals as will do."""
        rows: Any = np.moveaxis(estimates.root[self.support], 0, -1)
        if rows.shape[-2] > rows.shape[-1]:
            rows = np.linalg.qr(rows, mode="r")
        return dict(zip(self.support, np.moveaxis(rows, (-1, -2), (0, 1)), strict=True))

    def loadings(self, estimates: Estimates) -> np.ndarray:
        """A linear effect's row of the root of the covariance. Its length is the standard error."""
        return np.sum([weight * estimates.root[column] for column, weight in self.weights.items()], axis=0)

    def is_held(self, estimates: Estimates) -> bool:
        """Whether constraints leave it no variance, though its columns have some."""
        if not self.support:
            return False
        apart = np.zeros((len(estimates.values), len(self.support)))
        apart[self.support, range(len(self.support))] = np.linalg.norm(estimates.root[self.support], axis=1)
        # Differences, since not every effect has derivatives; central ones cancel what the constraints bend.
        centre = estimates.values[:, None]
        own, free = (
            np.linalg.norm(self(centre + 1e-4 * root) - self(centre - 1e-4 * root))
            for root in (estimates.root, apart)
        )
        return bool(own < 1e-6 * free)

    def expand(self, estimates: Estimates, wants_hessian: bool = True) -> Jet:
        """Value, gradient and Hessian, by those normals: the covariance is then the identity."""
        if not self.support:
            return Jet(self(estimates.values), np.zeros((1, *estimates.values.shape[1:])))
        root = self.root(estimates)

        def linear(step: Effect) -> Any:
            value = step._combined(estimates.values)
            gradient: Any = sum(weight * root[column] for column, weight in step.weights.items())
            return Jet(value, gradient, wants_hessian=wants_hessian) if step.weights else value

        return self._run(linear)


ZERO = Effect()


def _lifted(value: "Effect | float") -> Effect:
    return value if isinstance(value, Effect) else Effect(offset=float(value))


def applied(function: Callable[..., Any], *arguments: Effect) -> Effect:
    if all(argument.is_constant for argument in arguments):
        with np.errstate(all="ignore"):
            return Effect(offset=float(function(*(np.float64(argument.offset) for argument in arguments))))
    return Effect(function=function, arguments=arguments)


def total(effects: Iterable[Effect]) -> Effect:
    weights: dict[int, float] = {}
    offset, others = 0.0, []
    for effect in effects:
        if not effect.is_linear:
            others.append(effect)
        offset += effect.offset
        for column, weight in effect.weights.items():
            weights[column] = weights.get(column, 0.0) + weight
    parts = others + [Effect(weights, offset)] * bool(weights or offset or not others)
    return parts[0] if len(parts) == 1 else applied(_add, *parts)


def product(effects: Iterable["Effect | float"]) -> Effect:
    return reduce(operator.mul, effects, Effect(offset=1.0))
