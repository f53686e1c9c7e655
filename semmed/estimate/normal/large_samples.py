"""The quick refit of large samples, whose resamples' maxima all lie near the sample's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semmed.estimate.optimizer import Objective, minimize

_UNITS_PER_PARAMETER = 6
_STACK_CELLS = 90_000  # so that a stack stays in the processor's cache


def is_large(units: int, parameters: int) -> bool:
    return units >= _UNITS_PER_PARAMETER * parameters


@dataclass(frozen=True)
class Nearby:
    """`root` is that of the inverse Hessian at `start`, and `cells` counts one resample's moments."""

    likelihood: Objective
    start: np.ndarray
    root: np.ndarray
    cells: int

    def __call__(self, stack: Any) -> np.ndarray:
        """Samples by parameters, NaN for the few that must be fitted the careful way."""
        step = max(16, _STACK_CELLS // self.cells)
        parts = (stack[first : first + step] for first in range(0, len(stack), step))
        return np.vstack(
            [
                minimize(self.likelihood, self.start, part, 1e-11, self.root @ self.root.T, scoring=False)
                for part in parts
            ]
        )
