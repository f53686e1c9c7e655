"""Models whose intercepts are constrained, with a predictor far from zero, such as a year of birth.

Centring the columns would change such a model. Left raw, their moments lose digits, and each step in a slope
needs a huge step in the intercepts. So the likelihood is worked out on centred moments, and the search solves
for the intercepts at each of its points: given the other parameters, the loss is quadratic in them.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from semmed.errors import EstimationError, quoted
from semmed.estimate import optimizer
from semmed.estimate.normal.likelihood import Likelihood
from semmed.estimate.normal.structure import Structure
from semmed.model.parameters import CONSTANT, Parameter, term_name

_FAR = 10  # SDs


def far_predictors(structure: Structure, means: np.ndarray) -> list[str]:
    """Those that lie far from zero in inner units. `means` are of the observed nodes."""
    sources = np.unique(structure.column[structure.is_path & ~structure.is_intercept])
    observed = sources[sources < structure.n_observed]
    return [term_name(structure.nodes[node]) for node in observed if abs(means[node]) > _FAR]


@contextmanager
def naming_far_predictors(names: Sequence[str]) -> Iterator[None]:
    """They are the likeliest reason why a fit fails."""
    try:
        yield
    except EstimationError as error:
        if names:
            error.args = (
                f"{error} First try centring {quoted(names)}, which lies far from zero: see `center`.",
            )
        raise


def _with_own_intercepts(structure: Structure) -> Structure:
    """Every entry is a parameter by itself, and after them comes an intercept for each random node."""
    kept, rows = structure.without_intercepts(), np.arange(structure.n_fixed, len(structure.nodes))
    count = len(kept.entries) + len(rows)
    return replace(
        kept,
        entries=(*kept.entries, *(Parameter(structure.nodes[row], "~", CONSTANT) for row in rows)),
        is_path=np.r_[kept.is_path, np.ones(len(rows), bool)],
        row=np.r_[kept.row, rows],
        column=np.r_[kept.column, np.zeros(len(rows), int)],
        free=np.arange(count),
        value=np.zeros(count),
    )


class FarLikelihood(Likelihood):
    """The same function of the same parameters, from moments about the `means`.

    A centred node's intercept is its raw one, less its mean, plus each slope times its source's mean.
    """

    def __init__(self, structure: Structure, present: np.ndarray, means: np.ndarray) -> None:
        super().__init__(structure, present)
        self.centred = Likelihood(_with_own_intercepts(structure), present)
        origins = np.r_[1.0, means[1:], np.zeros(len(structure.nodes) - len(means))]
        into = (np.arange(len(origins))[:, None] == structure.row) * structure.is_path
        from_entries = np.vstack(
            [
                np.eye(len(structure.entries))[~structure.is_intercept],
                (into * origins[structure.column])[structure.n_fixed :],
            ]
        )
        self.weights = from_entries @ (structure.free[:, None] == np.arange(structure.size))
        self.offset = from_entries @ structure.entry_values(np.zeros(structure.size))
        self.offset[structure.n_fixed - len(origins) :] -= origins[structure.n_fixed :]
        # A pattern has zeros for the columns that it lacks, and those stay.
        self.centring = np.tile(np.eye(len(means)), (len(present), 1, 1))
        self.centring[:, 1:, 0] = -means[1:] * present[:, 1:]

    def _arguments(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.offset + theta @ self.weights.T, self.centring @ moments @ self.centring.swapaxes(1, 2)

    def loss_and_gradient(self, theta: np.ndarray, moments: Any) -> tuple[np.ndarray, np.ndarray]:
        loss, gradient = self.centred.loss_and_gradient(*self._arguments(theta, moments))
        return loss, gradient @ self.weights

    def expected_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        return self.weights.T @ self.centred.expected_hessian(*self._arguments(theta, moments)) @ self.weights

    def extended(self, row: np.ndarray, column: np.ndarray, is_path: np.ndarray) -> Likelihood:
        return Likelihood(self.structure, self.present).extended(row, column, is_path)


class _Profile:
    """The likelihood as a function of the other parameters."""

    def __init__(self, likelihood: optimizer.Objective, is_intercept: np.ndarray) -> None:
        self.likelihood = likelihood
        self.intercepts, self.others = np.flatnonzero(is_intercept), np.flatnonzero(~is_intercept)

    def completed(self, others: np.ndarray, moments: Any) -> np.ndarray:
        """Samples by all parameters, with the best intercepts."""
        theta = np.zeros((len(others), len(self.intercepts) + len(self.others)))
        theta[:, self.others] = others

        def gradient(point: np.ndarray) -> np.ndarray:
            return self.likelihood.loss_and_gradient(point, moments)[1][:, self.intercepts]

        # Differences of a quadratic's gradient are exact, with missing values too. The second step takes
        # away what rounding left of the first.
        at_zero = gradient(theta)
        moves = np.eye(theta.shape[1])[self.intercepts]
        hessian = np.stack([gradient(theta + move) - at_zero for move in moves], axis=1)
        inverse = np.linalg.pinv(np.nan_to_num(hessian, posinf=0, neginf=0))
        theta[:, self.intercepts] -= np.einsum("sij,sj->si", inverse, at_zero)
        theta[:, self.intercepts] -= np.einsum("sij,sj->si", inverse, gradient(theta))
        return theta

    def loss_and_gradient(self, theta: np.ndarray, moments: Any) -> tuple[np.ndarray, np.ndarray]:
        loss, gradient = self.likelihood.loss_and_gradient(self.completed(theta, moments), moments)
        return loss, gradient[:, self.others]

    def expected_hessian(self, theta: np.ndarray, moments: Any) -> np.ndarray:
        hessian = self.likelihood.expected_hessian(self.completed(theta, moments), moments)
        hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
        across = hessian[:, self.intercepts[:, None], self.others]
        absorbed = np.linalg.pinv(hessian[:, self.intercepts[:, None], self.intercepts]) @ across
        return hessian[:, self.others[:, None], self.others] - across.swapaxes(1, 2) @ absorbed


def minimize_profiled(
    likelihood: optimizer.Objective,
    start: np.ndarray,
    moments: Any,
    tolerance: float,
    is_intercept: np.ndarray,
) -> np.ndarray:
    """As `minimize`, which it is where no parameter is marked."""
    if not is_intercept.any():
        return optimizer.minimize(likelihood, start, moments, tolerance)
    profile = _Profile(likelihood, is_intercept)
    with np.errstate(all="ignore"):
        return profile.completed(
            optimizer.minimize(profile, start[..., profile.others], moments, tolerance), moments
        )
