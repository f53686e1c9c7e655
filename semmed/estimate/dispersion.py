"""Whether counts vary as a Poisson equation says. The fit, the imputer and planning all ask here."""

from dataclasses import dataclass

import numpy as np

_ONE_PERCENT = 2.326  # of the normal distribution lies above


@dataclass(frozen=True)
class Dispersion:
    ratio: float  # of the variance to the mean, by Pearson's statistic
    z: float  # the score test of Dean and Lawless (1989)
    excess: float  # by moments, the factor in: variance = mean + excess · mean²

    @classmethod
    def of(cls, counts: np.ndarray, means: np.ndarray, weights: np.ndarray, parameters: int) -> "Dispersion":
        means = np.maximum(means, 1e-300)
        weights = weights / weights.mean()
        squares = (counts - means) ** 2
        beyond = weights @ (squares - counts)
        return cls(
            ratio=weights @ (squares / means) / max(len(counts) - parameters, 1),
            z=beyond / np.sqrt(2 * np.sum((weights * means) ** 2)),
            excess=beyond / (weights @ means**2),
        )

    @property
    def is_over(self) -> bool:
        return bool(self.z > _ONE_PERCENT and self.ratio > 1.1)

    @property
    def is_under(self) -> bool:
        return bool(self.z < -_ONE_PERCENT and self.ratio < 0.9)
