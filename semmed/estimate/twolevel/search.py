"""The maximum of a two-level likelihood, and its curvature."""

from dataclasses import dataclass

import numpy as np

from semmed.estimate.derivatives import hessian_from_gradient
from semmed.estimate.optimizer import minimize
from semmed.estimate.twolevel.likelihood import TwoLevelLikelihood

_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Search:
    """The optimizer's view: the deviance per cluster, of steps from `origin` that are near 1 in size."""

    likelihood: TwoLevelLikelihood
    origin: np.ndarray
    units: np.ndarray

    @classmethod
    def around(cls, likelihood: TwoLevelLikelihood, origin: np.ndarray, data: np.ndarray) -> "Search":
        """A search from `origin`, in units that give the expected Hessian a diagonal of ones there."""
        with np.errstate(all="ignore"):
            curvature = np.diag(likelihood.expected_hessian(origin[None], data)[0])
            units = np.sqrt(likelihood.clusters.count / curvature)
        return cls(likelihood, origin, np.where(np.isfinite(units), units, 1.0))

    def loss_and_gradient(self, steps: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self.likelihood.deviance(self.origin + steps * self.units, data)
        count = self.likelihood.clusters.count
        return value / count, gradient * self.units / count

    def expected_hessian(self, steps: np.ndarray, data: np.ndarray) -> np.ndarray:
        hessian = self.likelihood.expected_hessian(self.origin + steps * self.units, data)
        return hessian * np.outer(self.units, self.units) / self.likelihood.clusters.count

    def refitted(self, data: np.ndarray) -> np.ndarray:
        """Samples by parameters, NaN where there is no convergence."""
        return self.origin + self.units * minimize(self, np.zeros(len(self.origin)), data, 1e-9)

    def observed_information(self, data: np.ndarray) -> np.ndarray:
        """The information at the origin and in `units`, by central differences of the exact gradient."""

        def gradients(points: np.ndarray) -> np.ndarray:
            return self.loss_and_gradient(points, data.repeat(len(points), axis=0))[1]

        size = len(self.origin)
        hessian = hessian_from_gradient(gradients, np.zeros(size), 1e-5, batches=size // 20 + 1)
        return hessian * self.likelihood.clusters.count / 2


def maximum(likelihood: TwoLevelLikelihood, starts: np.ndarray, data: np.ndarray) -> np.ndarray | None:
    """The parameters at the maximum, or None if no row of `starts` converges.

    It is the best that the first two starts reach, or else the first that a later one does.
    """
    best = None
    least = np.inf
    for number, start in enumerate(starts):
        if best is not None and number >= 2:
            break
        search = Search.around(likelihood, start, data)
        theta = start + search.units * minimize(search, np.zeros((1, len(start))), data, _TOLERANCE)
        if not np.isfinite(theta).all():
            continue
        deviance = likelihood.deviance(theta, data)[0][0]
        if deviance < least - 1e-6:
            best = theta[0]
            least = deviance
    return best


def heading(likelihood: TwoLevelLikelihood, start: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Where some short steps of scoring lead, which shows what a search that fails runs toward.

    Unlike `minimize` and `newton`, it seeks no maximum: it returns its last point, and takes no full step.
    """
    search = Search.around(likelihood, start, data)
    theta = np.zeros((1, len(start)))
    fractions = 0.5 ** np.arange(1, 12)[:, None]
    with np.errstate(all="ignore"):
        for _ in range(30):
            loss, gradient = search.loss_and_gradient(theta, data)
            hessian = search.expected_hessian(theta, data)[0]
            if not np.isfinite(hessian).all():
                break
            tried = theta - fractions * np.linalg.lstsq(hessian, gradient[0], rcond=None)[0]
            better = search.loss_and_gradient(tried, data.repeat(len(tried), axis=0))[0] < loss
            if not better.any():
                break
            theta = tried[[better.argmax()]]
    return start + search.units * theta[0]
