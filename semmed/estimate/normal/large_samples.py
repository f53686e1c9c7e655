"""The quick refit of large samples, whose resamples all have nearly the sample's maximum and Hessian."""

from typing import Generic

import numpy as np

from semmed.estimate.linalg import inverse
from semmed.estimate.optimizer import Data, Objective, minimize

_UNITS_PER_PARAMETER = 6
_STACK_CELLS = 90_000  # so that a stack stays in the processor's cache


def is_large(units: int, parameters: int) -> bool:
    return units >= _UNITS_PER_PARAMETER * parameters


class QuickRefit(Generic[Data]):
    """A short search for each resample, from the sample's maximum `start` and with its `hessian`.

    `cells` counts the numbers in one resample's moments.
    """

    def __init__(
        self, likelihood: Objective[Data], start: np.ndarray, hessian: np.ndarray, cells: int
    ) -> None:
        self.likelihood = likelihood
        self.start = start
        self.inverse_hessian = inverse(hessian)[0]
        self.at_once = max(16, _STACK_CELLS // cells)

    def __call__(self, stack: Data, tolerance: float) -> np.ndarray:
        """Samples by parameters, with NaN for the few that need a full search."""
        parts = (stack[first : first + self.at_once] for first in range(0, len(stack), self.at_once))
        return np.vstack(
            [
                minimize(self.likelihood, self.start, part, tolerance, self.inverse_hessian, scoring=False)
                for part in parts
            ]
        )
