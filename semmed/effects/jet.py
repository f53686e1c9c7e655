"""Numbers that carry their exact first and second derivatives through arithmetic."""

from dataclasses import dataclass

import numpy as np

from semmed.families.records import Values


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, None] * second[None]


@dataclass(frozen=True)
class Jet:
    """A value with its derivatives by k coordinates. Further, last axes hold simulated samples."""

    value: Values  # (samples...)
    gradient: np.ndarray  # (k, samples...)
    hessian: Values = 0.0  # (k, k, samples...), or 0.0 while it is all zeros
    wants_hessian: bool = True  # a function that takes it by differences may otherwise leave it at zero

    __array_ufunc__ = None  # so that array * Jet comes to `__rmul__`

    def __add__(self, other: "Number") -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)
        return Jet(self.value + other, self.gradient, self.hessian)

    def __mul__(self, other: "Number") -> "Jet":
        """(fg)' = f'g + g'f, and (fg)'' = f'g'ᵀ + g'f'ᵀ + f''g + g''f."""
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

    def through(self, value: Values, slope: Values, curvature: Values) -> "Jet":
        """The chain rule, for a function that has this value and these two derivatives here."""
        hessian = slope * self.hessian + curvature * _outer(self.gradient, self.gradient)
        return Jet(value, slope * self.gradient, hessian)


Number = Jet | Values
"""What the arithmetic of effects works on: a value, draws of it, or a value with its derivatives."""


def power(base: Number, exponent: float) -> Number:
    if not isinstance(base, Jet):
        return np.power(base, exponent)
    # Derivatives that vanish are set, since at a base of zero their formula gives 0 · ∞.
    slope = 0.0 if exponent == 0 else exponent * np.power(base.value, exponent - 1)
    curvature = 0.0 if exponent in (0, 1) else exponent * (exponent - 1) * np.power(base.value, exponent - 2)
    return base.through(np.power(base.value, exponent), slope, curvature)


def exp(x: Number) -> Number:
    if not isinstance(x, Jet):
        return np.exp(x)
    value = np.exp(x.value)
    return x.through(value, value, value)


def log(x: Number) -> Number:
    if not isinstance(x, Jet):
        return np.log(x)
    return x.through(np.log(x.value), 1 / x.value, -1 / x.value**2)


def absolute(x: Number) -> Number:
    if not isinstance(x, Jet):
        return np.abs(x)
    return x.through(np.abs(x.value), np.sign(x.value), 0.0)
