"""The maximum of a two-level likelihood, and its curvature."""

from dataclasses import dataclass

import numpy as np

from semmed.estimate.derivatives import hessian_from_gradient
from semmed.estimate.optimizer import minimize
from semmed.estimate.twolevel.likelihood import Likelihood

_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Search:
    """The optimizer's view: the deviance per cluster, of steps from `origin` that are near 1 in size."""

    likelihood: Likelihood
    origin: np.ndarray
    units: np.ndarray

    @classmethod
    def around(cls, likelihood: Likelihood, origin: np.ndarray, data: np.ndarray) -> "Search":
        with np.errstate(all="ignore"):
            curvature = np.diag(likelihood.expected_hessian(origin[None], data)[0])
            units = np.sqrt(len(likelihood.clusters.size) / curvature)
        return cls(likelihood, origin, np.where(np.isfinite(units), units, 1.0))

    def loss_and_gradient(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = self.likelihood.deviance(self.origin + theta * self.units, moments)
        count = len(self.likelihood.clusters.size)
        return value / count, gradient * self.units / count

    def expected_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        found = self.likelihood.expected_hessian(self.origin + theta * self.units, moments)
        return found * np.outer(self.units, self.units) / len(self.likelihood.clusters.size)

    def refitted(self, data: np.ndarray) -> np.ndarray:
        """Samples by parameters, NaN where there is no convergence."""
        return self.origin + self.units * minimize(self, np.zeros(len(self.origin)), data, 1e-9)

    def observed_information(self, data: np.ndarray) -> np.ndarray:
        """At the origin and in `units`, by central differences of the exact gradient."""

        def gradients(points: np.ndarray) -> np.ndarray:
            return self.loss_and_gradient(points, data.repeat(len(points), axis=0))[1]

        size = len(self.origin)
        hessian = hessian_from_gradient(gradients, np.zeros(size), 1e-5, batches=size // 20 + 1)
        return hessian * len(self.likelihood.clusters.size) / 2


def maximum(likelihood: Likelihood, starts: np.ndarray, data: np.ndarray) -> np.ndarray | None:
    """The best that the first two starts reach, or else the first that a later one does."""
    best, least = None, np.inf
    for number, start in enumerate(starts):
        if best is not None and number >= 2:
            break
        search = Search.around(likelihood, start, data)
        theta = start + search.units * minimize(search, np.zeros((1, len(start))), data, _TOLERANCE)
        if np.isfinite(theta).all() and (value := likelihood.deviance(theta, data)[0][0]) < least - 1e-6:
            best, least = theta[0], value
    return best


def heading(likelihood: Likelihood, start: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Where some short steps of scoring lead, which shows what a search that fails runs toward.

    Unlike `minimize` and `newton`, it seeks no maximum: it returns its last point, and takes no full step.
    """
    search, theta = Search.around(likelihood, start, data), np.zeros((1, len(start)))
    with np.errstate(all="ignore"):
        for _ in range(30):
            loss, gradient = search.loss_and_gradient(theta, data)
            hessian = search.expected_hessian(theta, data)[0]
            if not np.isfinite(hessian).all():
                break
            tried = (
                theta
                - 0.5 ** np.arange(1, 12)[:, None] * np.linalg.lstsq(hessian, gradient[0], rcond=None)[0]
            )
            better = search.loss_and_gradient(tried, data.repeat(len(tried), axis=0))[0] < loss
            if not better.any():
                break
            theta = tried[[better.argmax()]]
    return start + search.units * theta[0]
