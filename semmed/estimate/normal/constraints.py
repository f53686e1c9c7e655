"""The == lines of a model, as functions of the inner parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from semmed.estimate.derivatives import complex_step
from semmed.model.parameters import Expression, Model


class FreeLabel(NamedTuple):
    """A label stands for `scale` times the inner parameter at `place`."""

    place: int
    scale: float


class Constraints:
    """A constraint's violation is its left side less its right, over its element of `scales`.

    `free` and `fixed` say what each label stands for. Parameters are samples by parameters.
    """

    def __init__(self, model: Model, free: Mapping[str, FreeLabel], fixed: Mapping[str, float]) -> None:
        self.sides = model.constraints
        self.definitions = dict(model.definitions)
        self.fixed = {name: np.float64(value) for name, value in fixed.items()}
        self.free = {name: free[name] for name in sorted(constrained_labels(model)) if name in free}
        self.places = sorted({label.place for label in self.free.values()})
        self.scales = np.ones(len(self.sides))

    def violations(self, theta: np.ndarray) -> np.ndarray:
        """Samples by constraints. NaN where a side takes the root or log of a negative number."""
        return self._evaluated(theta[:, self.places])

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """Samples by constraints by parameters."""
        jacobian = np.zeros((len(theta), len(self.sides), theta.shape[1]))
        jacobian[..., self.places] = complex_step(self._evaluated, theta[:, self.places]).transpose(1, 2, 0)
        return jacobian

    def _evaluated(self, used: np.ndarray) -> np.ndarray:
        """From the parameters at `places` to the violations, both along the last axis."""
        values: dict[str, np.ndarray | np.float64] = dict(self.fixed)
        for name, (place, scale) in self.free.items():
            values[name] = scale * used[..., self.places.index(place)]

        def value_of(expression: Expression) -> np.ndarray:
            for name in expression.names():
                if name not in values:
                    values[name] = value_of(self.definitions[name])
            return expression.evaluate(values)

        violations = np.empty((*used.shape[:-1], len(self.sides)), used.dtype)
        with np.errstate(all="ignore"):
            for c, (left, right) in enumerate(self.sides):
                violations[..., c] = value_of(left) - value_of(right)
        return violations / self.scales


def constrained_labels(model: Model) -> set[str]:
    """The names in the == lines, and those in the := lines that these use."""
    definitions = dict(model.definitions)
    waiting = [name for sides in model.constraints for side in sides for name in side.names()]
    labels = set()
    while waiting:
        name = waiting.pop()
        if name in definitions and name not in labels:
            waiting += definitions[name].names()
        labels.add(name)
    return labels
