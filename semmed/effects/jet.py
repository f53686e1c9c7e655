"""Numbers that carry their exact first and second derivatives through arithmetic."""

from dataclasses import dataclass
from typing import Any

import numpy as np


def _outer(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return one[:, None] * other[None]


@dataclass(frozen=True)
class Jet:
    """Derivatives run along the first axes, simulated samples along the last. A Hessian of zeros is 0.0."""

    value: Any
    gradient: np.ndarray
    hessian: Any = 0.0
    wants_hessian: bool = True  # a function that takes it by differences may otherwise leave it at zero

    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)
        return Jet(self.value + other, self.gradient, self.hessian)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = _outer(self.gradient, other.gradient)
        return Jet(
            self.value * other.value,
            self.gradient * other.value + other.gradient * self.value,
            cross + np.swapaxes(cross, 0, 1) + self.hessian * other.value + other.hessian * self.value,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def through(self, value: Any, slope: Any, curvature: Any) -> "Jet":
        """The chain rule, for a function with this value and these derivatives here."""
        return Jet(
            value,
            slope * self.gradient,
            slope * self.hessian + curvature * _outer(self.gradient, self.gradient),
        )


Number = Jet | np.ndarray | float
"""What the arithmetic of effects works on: a value, draws of it, or a value with its derivatives."""


def power(base: Any, exponent: float) -> Any:
    if not isinstance(base, Jet):
        return np.power(base, exponent)
    x, p = base.value, exponent
    slope = p * np.power(x, p - 1) if p else 0.0
    return base.through(np.power(x, p), slope, p * (p - 1) * np.power(x, p - 2) if p not in (0, 1) else 0.0)


def exp(x: Any) -> Any:
    return x.through(*[np.exp(x.value)] * 3) if isinstance(x, Jet) else np.exp(x)


def log(x: Any) -> Any:
    return x.through(np.log(x.value), 1 / x.value, -1 / x.value**2) if isinstance(x, Jet) else np.log(x)


def absolute(x: Any) -> Any:
    return x.through(np.abs(x.value), np.sign(x.value), 0.0) if isinstance(x, Jet) else np.abs(x)
