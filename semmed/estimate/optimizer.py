"""Maximum likelihood for all resamples at once, by Fisher scoring with BFGS updates.

Parameters are samples by parameters throughout, and the data have the samples along their first axis too.
"""

from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from semmed.estimate.linalg import inverse

_ITERATIONS = 600
_ITERATIONS_WITHOUT_SCORING = 30
_SCORING_INTERVAL = 25
_SCORING_STEPS_FROM_AFAR = 15
_RUNAWAY = 1e4  # in inner units, where sound parameters are near 1
_LONGEST_STEP = 1.0  # times the largest parameter, if that is beyond 1
_LEAST_DAMPING = 1e-12


class Stacked(Protocol):
    """The data of many samples, of which some can be picked. An array is such a thing."""

    def __len__(self) -> int: ...

    def __getitem__(self, samples: np.ndarray | slice, /) -> Self: ...


Data = TypeVar("Data", bound=Stacked)
_Data_contra = TypeVar("_Data_contra", contravariant=True)


class Objective(Protocol[_Data_contra]):
    """A loss for each sample, such as its deviance per case."""

    def loss_and_gradient(
        self, theta: np.ndarray, data: _Data_contra, /
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def expected_hessian(self, theta: np.ndarray, data: _Data_contra, /) -> np.ndarray: ...


def minimize(
    objective: Objective[Data],
    start: np.ndarray,
    data: Data,
    tolerance: float,
    shared_inverse: np.ndarray | None = None,
    scoring: bool = True,
) -> np.ndarray:
    """Each sample's minimum, as samples by parameters, with NaN where the search has not converged.

    A step is -H⁻¹g, and the search has converged when g'H⁻¹g is below `tolerance`. Now and then H is set to
    the sample's expected Hessian, as in Fisher scoring. In between it gets BFGS updates, which cost far
    less, and converge faster where the model does not fit exactly.

    `start` is one vector near all the solutions, or a row for each sample from afar.
    `shared_inverse` is one H⁻¹ for the first steps of all samples, such as that of the sample from which
    they were drawn. It can serve alone, without `scoring`. The search then gives up early, and a sample
    that it leaves at NaN may still have a minimum.
    """
    solutions = np.full((len(data), start.shape[-1]), np.nan)
    active = np.arange(len(data))
    theta = np.broadcast_to(start, solutions.shape).copy()
    damping = np.ones(len(data))  # the share of its step that each sample tries; a refusal lowers it
    # The early iterations that score anew: each of them from afar, and just one from a near start.
    first_scorings = range(_SCORING_STEPS_FROM_AFAR) if start.ndim == 2 else (2,)

    with np.errstate(all="ignore"):
        loss, gradient = objective.loss_and_gradient(theta, data)
        inverse_hessian: _InverseForEach | _SharedInverse
        if shared_inverse is None:
            inverse_hessian = _InverseForEach(inverse_expected_hessian(objective, theta, data))
        else:
            inverse_hessian = _SharedInverse(shared_inverse)

        for iteration in range(_ITERATIONS if scoring else _ITERATIONS_WITHOUT_SCORING):
            is_early = shared_inverse is None and iteration > 0 and iteration in first_scorings
            if scoring and (is_early or (iteration + 1) % _SCORING_INTERVAL == 0):
                inverse_hessian = _InverseForEach(inverse_expected_hessian(objective, theta, data))
            direction = -inverse_hessian.times(gradient)
            gain = -_dots(gradient, direction)  # g'H⁻¹g
            converged = np.abs(gain) < tolerance
            solutions[active[converged]] = theta[converged] + direction[converged]

            largest = np.abs(theta).max(axis=1)
            going = ~converged & np.isfinite(gain) & (damping > _LEAST_DAMPING) & (largest < _RUNAWAY)
            if not going.any():
                break
            if not going.all():
                state = (active, theta, largest, loss, gradient, direction, gain, damping)
                active, theta, largest, loss, gradient, direction, gain, damping = (a[going] for a in state)
                data = data[going]
                inverse_hessian.keep(going)

            reach = _LONGEST_STEP * np.maximum(1, largest)
            length = damping * np.minimum(1, reach / np.abs(direction).max(axis=1))
            step = length[:, None] * direction
            tried = theta + step
            new_loss, new_gradient = objective.loss_and_gradient(tried, data)
            # Armijo's condition, with room for rounding.
            accepted = new_loss <= loss - 1e-4 * length * gain + 1e-13 * (1 + np.abs(loss))
            new_gradient = np.where(accepted[:, None], new_gradient, gradient)
            inverse_hessian.update(_Secant.of(step, new_gradient - gradient))
            theta = np.where(accepted[:, None], tried, theta)
            loss = np.where(accepted, new_loss, loss)
            gradient = new_gradient
            damping = np.where(accepted, np.minimum(1, damping * 4), damping / 3)
    return solutions


def inverse_expected_hessian(objective: Objective[Data], theta: np.ndarray, data: Data) -> np.ndarray:
    """Samples by parameters by parameters. A small ridge lets a search pass points of no identification."""
    hessian = objective.expected_hessian(theta, data)
    diagonal = np.einsum("sii->si", hessian)
    diagonal += 1e-9 * diagonal + 1e-14
    return inverse(hessian)[0]


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("si,si->s", left, right)


class _Secant(NamedTuple):
    """A step s and the change y of the gradient along it, for each sample.

    BFGS turns H⁻¹ into (I - w s y') H⁻¹ (I - w y s') + w s s'. The weight w is 1 / s'y, or 0 to skip the
    update where the loss did not curve upward.
    """

    step: np.ndarray
    change: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, step: np.ndarray, change: np.ndarray) -> "_Secant":
        curvature = _dots(step, change)
        return cls(step, change, np.where(curvature > 0, 1 / curvature, 0.0))


class _InverseForEach:
    """H⁻¹ as a matrix for each sample."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices = matrices

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return (self.matrices @ vectors[:, :, None])[:, :, 0]

    def update(self, secant: _Secant) -> None:
        """The update multiplied out is s v' + v s', with v = w (s (1 + w y'H⁻¹y) / 2 - H⁻¹y)."""
        s, y, w = secant
        predicted = self.times(y)
        v = w[:, None] * (s * (1 + w * _dots(y, predicted))[:, None] / 2 - predicted)
        self.matrices += np.stack([s, v], axis=2) @ np.stack([v, s], axis=1)

    def keep(self, samples: np.ndarray) -> None:
        self.matrices = self.matrices[samples]


class _SharedInverse:
    """H⁻¹ as one matrix for all samples and each sample's secants, which spares a matrix for each."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix
        self.secants: list[_Secant] = []

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """By the two-loop recursion, which applies the updates without forming them."""
        vectors = vectors.copy()
        projections = []
        for s, y, w in reversed(self.secants):
            projections.append(w * _dots(s, vectors))
            vectors -= projections[-1][:, None] * y
        vectors = vectors @ self.matrix
        for (s, y, w), projection in zip(self.secants, reversed(projections), strict=True):
            vectors += (projection - w * _dots(y, vectors))[:, None] * s
        return vectors

    def update(self, secant: _Secant) -> None:
        self.secants.append(secant)

    def keep(self, samples: np.ndarray) -> None:
        self.secants = [_Secant(s[samples], y[samples], w[samples]) for s, y, w in self.secants]
