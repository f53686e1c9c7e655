"""Models whose intercepts are constrained, with a predictor far from zero, such as a year of birth.

Centring the columns would change such a model. Left raw, their moments lose digits, and each step in a slope
needs a huge step in the intercepts. So the likelihood is worked out on centred moments, and the search solves
for the intercepts at each of its points: given the other parameters, the loss is quadratic in them.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic

import numpy as np

from semmed.errors import EstimationError, quoted
from semmed.estimate.normal.likelihood import Moments, NormalLikelihood
from semmed.estimate.normal.structure import Structure
from semmed.estimate.optimizer import Data, Objective, minimize
from semmed.model.parameters import CONSTANT, Parameter, term_name

_FAR = 10  # SDs


def far_predictors(structure: Structure, means: np.ndarray) -> list[str]:
    """The predictors that lie far from zero, given the observed nodes' means in inner units."""
    sources = np.unique(structure.column[structure.is_path & ~structure.is_intercept])
    observed = sources[sources < structure.n_observed]
    return [term_name(structure.nodes[node]) for node in observed if abs(means[node]) > _FAR]


@contextmanager
def naming_far_predictors(names: Sequence[str]) -> Iterator[None]:
    """If a fit fails, name its far predictors, which are the likeliest reason."""
    try:
        yield
    except EstimationError as error:
        if names:
            error.args = (
                f"{error} First try centring {quoted(names)}, which lies far from zero: see `center`.",
            )
        raise


class FarLikelihood(NormalLikelihood):
    """The normal likelihood of a structure's own parameters, worked out from moments about the means.

    A centred node's intercept is its raw one, less its mean, plus each slope times its source's mean. So the
    parameters of the `centred` model are `offset + to_centred @ theta`: the structure's entries without its
    intercepts, and then an intercept for each random node. Random nodes are all but the constant and the
    columns on which the model conditions. A pattern's moments M become C M C', with C its matrix in
    `centring`.
    """

    def __init__(self, structure: Structure, present: np.ndarray, means: np.ndarray) -> None:
        """`present` is patterns by columns. `means` has one for each column, the constant included."""
        super().__init__(structure, present)
        self.centred = NormalLikelihood(_with_free_intercepts(structure), present)
        n_nodes = len(structure.nodes)
        random_nodes = slice(structure.n_fixed, None)
        # One for each node. The constant's 1 carries the raw intercept over; latent nodes are not moved.
        origins = np.r_[1.0, means[1:], np.zeros(n_nodes - len(means))]
        leads_into = (np.arange(n_nodes)[:, None] == structure.row) * structure.is_path  # nodes by entries
        to_intercepts = (leads_into * origins[structure.column])[random_nodes]  # random nodes by entries
        # `from_entries` is centred parameters by entries, and `to_centred` centred parameters by raw ones.
        from_entries = np.vstack([np.eye(len(structure.entries))[~structure.is_intercept], to_intercepts])
        self.to_centred = from_entries @ (structure.free[:, None] == np.arange(structure.size))
        # The fixed entries' part, less each node's own mean in its intercept.
        self.offset = from_entries @ structure.entry_values(np.zeros(structure.size))
        self.offset[-len(to_intercepts) :] -= origins[random_nodes]
        # Patterns by columns by columns. A pattern has zeros for the columns that it lacks, and those stay.
        self.centring = np.tile(np.eye(len(means)), (len(present), 1, 1))
        self.centring[:, 1:, 0] = -means[1:] * present[:, 1:]

    def _centred_arguments(self, theta: np.ndarray, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        assert isinstance(moments, np.ndarray)  # the quick refit, which sums the patterns, is not used
        return self.offset + theta @ self.to_centred.T, self.centring @ moments @ self.centring.swapaxes(1, 2)

    def loss_and_gradient(self, theta: np.ndarray, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
        loss, gradient = self.centred.loss_and_gradient(*self._centred_arguments(theta, moments))
        return loss, gradient @ self.to_centred

    def expected_hessian(self, theta: np.ndarray, moments: Moments) -> np.ndarray:
        hessian = self.centred.expected_hessian(*self._centred_arguments(theta, moments))
        return self.to_centred.T @ hessian @ self.to_centred

    def extended(self, row: np.ndarray, column: np.ndarray, is_path: np.ndarray) -> NormalLikelihood:
        return NormalLikelihood(self.structure, self.present).extended(row, column, is_path)


def _with_free_intercepts(structure: Structure) -> Structure:
    """The structure with an intercept of its own for each node that is not conditioned on.

    Those come last. Each other entry, even a fixed or tied one, becomes a parameter by itself.
    """
    kept = structure.without_intercepts()
    random = np.arange(structure.n_fixed, len(structure.nodes))
    size = len(kept.entries) + len(random)
    return replace(
        kept,
        entries=(*kept.entries, *(Parameter(structure.nodes[node], "~", CONSTANT) for node in random)),
        is_path=np.r_[kept.is_path, np.ones(len(random), bool)],
        row=np.r_[kept.row, random],
        column=np.r_[kept.column, np.zeros(len(random), int)],
        free=np.arange(size),
        value=np.zeros(size),
    )


class _Profile(Generic[Data]):
    """The profile likelihood: a function of the remaining parameters, with the intercepts at their best."""

    def __init__(self, likelihood: Objective[Data], is_intercept: np.ndarray) -> None:
        self.likelihood = likelihood
        self.intercepts = np.flatnonzero(is_intercept)
        self.remaining = np.flatnonzero(~is_intercept)

    def completed(self, remaining: np.ndarray, moments: Data) -> np.ndarray:
        """From samples by remaining parameters to samples by all, with the intercepts by Newton's method."""
        theta = np.zeros((len(remaining), len(self.intercepts) + len(self.remaining)))
        theta[:, self.remaining] = remaining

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

    def loss_and_gradient(self, theta: np.ndarray, moments: Data) -> tuple[np.ndarray, np.ndarray]:
        loss, gradient = self.likelihood.loss_and_gradient(self.completed(theta, moments), moments)
        return loss, gradient[:, self.remaining]

    def expected_hessian(self, theta: np.ndarray, moments: Data) -> np.ndarray:
        """Hrr - Hri Hii⁻¹ Hir, with i the intercepts and r the remaining parameters."""
        hessian = self.likelihood.expected_hessian(self.completed(theta, moments), moments)
        hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
        i = self.intercepts
        r = self.remaining
        across = hessian[:, i[:, None], r]
        absorbed = np.linalg.pinv(hessian[:, i[:, None], i]) @ across
        return hessian[:, r[:, None], r] - across.swapaxes(1, 2) @ absorbed


def minimize_profiled(
    likelihood: Objective[Data], start: np.ndarray, moments: Data, tolerance: float, is_intercept: np.ndarray
) -> np.ndarray:
    """Run `minimize` on the parameters that `is_intercept` does not mark, and solve for those it does."""
    if not is_intercept.any():
        return minimize(likelihood, start, moments, tolerance)
    profile = _Profile(likelihood, is_intercept)
    with np.errstate(all="ignore"):
        remaining = minimize(profile, start[..., profile.remaining], moments, tolerance)
        return profile.completed(remaining, moments)
