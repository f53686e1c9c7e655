"""What the families with the mean exp(η) share."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy import linalg

from semmed.arguments import positive
from semmed.errors import OptionError
from semmed.families.family import Family
from semmed.families.records import Coordinates, Observed, Values, Whitened

_FIRST_ROOT = 0.7  # as a share of the typical one, since the slopes will explain a part


class LogLinear(Family):
    """The first predictor is η. With a dispersion, the second is its root, the same in all rows.

    The root has no bound, so a dispersion of 0 is a point like any other.
    """

    has_exponential_mean = True
    scales = ("difference", "ratio", "link")
    unbounded_scale = "ratio"

    largest_mean: ClassVar[float]  # that a power study can draw

    @abstractmethod
    def variance(self, mean: Values, dispersion: Values) -> Values: ...

    def typical_root(self, observed: Observed) -> float:
        """With a dispersion: roughly its root in an equation without slopes."""
        raise NotImplementedError

    def coordinates(self, observed: Observed, design: Whitened) -> Coordinates:
        mean = np.average(observed.y, weights=observed.weights)
        start = design.basis.mean(axis=0) * np.log(mean)
        if not self.has_dispersion:
            return Coordinates(design.triangle, start, [design.basis])
        typical_root = self.typical_root(observed)
        to_eta = np.pad(design.basis, ((0, 0), (0, 1)))
        to_root = np.zeros(to_eta.shape)
        to_root[:, -1] = typical_root
        to_inner = linalg.block_diag(design.triangle, 1 / typical_root)
        return Coordinates(to_inner, np.append(start, _FIRST_ROOT), [to_eta, to_root])

    def check_simulated(self, name: str, eta: np.ndarray) -> None:
        if eta.max() > np.log(self.largest_mean):
            raise OptionError(
                f"These slopes give '{name}' {self.words.values} beyond {self.largest_mean:g}. Lower them."
            )

    def checked_rate(self, option: str, rate: object) -> float:
        return positive(option, rate)

    def intercept_for(self, rate: float, eta: np.ndarray) -> float:
        return float(np.log(rate / np.exp(eta).mean()))


def log1p_over(x: Values) -> np.ndarray:
    """log(1 + x) / x, which is 1 at x = 0."""
    is_zero = x == 0
    return np.where(is_zero, 1.0, np.log1p(x) / np.where(is_zero, 1.0, x))
