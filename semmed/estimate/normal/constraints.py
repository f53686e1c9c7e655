"""The == lines of a model, as functions of the inner parameters."""

from collections.abc import Mapping

import numpy as np

from semmed.model.parameters import Expression, Model

_COMPLEX_STEP = 1e-30


class Constraints:
    """`free` gives each label its parameter and scale, and `fixed` the other labels' values."""

    def __init__(
        self, model: Model, free: Mapping[str, tuple[int, float]], fixed: Mapping[str, float]
    ) -> None:
        self.sides, self.definitions, self.fixed = model.constraints, dict(model.definitions), dict(fixed)
        self.free = {name: free[name] for name in sorted(constrained_labels(model)) if name in free}
        self.places = np.unique([place for place, _ in self.free.values()]).astype(int)
        self.scales = np.ones(len(self.sides))

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For samples by parameters: each constraint's gap, and its derivatives by the parameters."""
        values = {name: np.float64(value) for name, value in self.fixed.items()} | {
            name: scale * (theta[:, place, None] + 1j * _COMPLEX_STEP * (np.r_[self.places, -1] == place))
            for name, (place, scale) in self.free.items()
        }

        def evaluated(expression: Expression) -> np.ndarray:
            for name in expression.names():
                if name not in values:
                    values[name] = evaluated(self.definitions[name])
            return np.broadcast_to(expression.evaluate(values), (len(theta), len(self.places) + 1))

        with np.errstate(all="ignore"):
            gaps = np.stack([evaluated(left) - evaluated(right) for left, right in self.sides], axis=1)
        gaps = gaps / self.scales[:, None]
        jacobian = np.zeros((*gaps.shape[:2], theta.shape[1]))
        jacobian[..., self.places] = gaps.imag[..., :-1] / _COMPLEX_STEP
        # The root or log of a negative number is no value, though complex numbers have one.
        return np.where(gaps.imag[..., -1] == 0, gaps.real[..., -1], np.nan), jacobian


def constrained_labels(model: Model) -> set[str]:
    definitions = dict(model.definitions)
    found = {name for pair in model.constraints for side in pair for name in side.names()}
    while more := {name for used in found & definitions.keys() for name in definitions[used].names()} - found:
        found |= more
    return found
