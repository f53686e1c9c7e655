"""The third stage: diagonally weighted least squares on the statistics of all groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semmed.errors import EstimationError, ModelError, quoted
from semmed.estimate.optimizer import minimize
from semmed.estimate.ordinal.group import GroupModel
from semmed.estimate.ordinal.start import start_and_scales
from semmed.estimate.ordinal.structure import Matrices
from semmed.model.groups import Tie

_MOST_SEPARATE_JACOBIANS = 12  # larger batches share that of their median


class _FreeParameter(NamedTuple):
    number: int
    start: float
    scale: float


class DiagonalLeastSquares:
    """The loss (s - σ(θ))' W (s - σ(θ)), where s holds all groups' statistics in a row and W is diagonal.

    Group g's parameters are `theta @ to_groups[g]`, and its statistics stop at `ends[g]`. The `data` of the
    methods are samples by (s, the diagonal of W) by statistics.
    """

    def __init__(self, groups: Sequence[GroupModel], ties: Sequence[Tie]) -> None:
        self.structures = [group.structure for group in groups]
        self.ends = np.cumsum([len(group.statistics.values) for group in groups])
        self._entry_names: dict[int, list[str]] = {}  # by parameter

        tie_of = {member: t for t, members in enumerate(ties) for member in members}
        parameters: dict[object, _FreeParameter] = {}
        numbers_by_group = []
        for g, group in enumerate(groups):
            structure = group.structure
            starts, scales = start_and_scales(structure, group.statistics)
            numbers = np.zeros(structure.size, int)
            for e in np.flatnonzero(structure.free >= 0):
                entry = structure.entries[e]
                identity = tie_of.get((g, entry.key), (g, structure.free[e]))
                # Equal entries start where the first of them does.
                parameter = parameters.setdefault(
                    identity, _FreeParameter(len(parameters), starts[e], scales[e])
                )
                numbers[structure.free[e]] = parameter.number
                starts[e] = parameter.start
                scales[e] = parameter.scale
                self._entry_names.setdefault(parameter.number, []).append(entry.name)
            structure.start_at(starts, scales)
            numbers_by_group.append(numbers)
        self.size = len(parameters)
        self.to_groups = [1.0 * (np.arange(self.size)[:, None] == numbers) for numbers in numbers_by_group]

    def matrices(self, theta: np.ndarray) -> list[Matrices]:
        """Each group's model at the rows of theta."""
        groups = zip(self.structures, self.to_groups, strict=True)
        return [structure.matrices(theta @ to_group) for structure, to_group in groups]

    def implied(self, theta: np.ndarray) -> np.ndarray:
        """σ(θ), samples by statistics."""
        groups = zip(self.structures, self.matrices(theta), strict=True)
        return np.hstack([structure.implied(matrices) for structure, matrices in groups])

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Δ = ∂σ / ∂θ at one vector θ, statistics by parameters."""
        groups = zip(self.structures, self.to_groups, strict=True)
        return np.vstack(
            [structure.derivatives(theta @ to_group) @ to_group.T for structure, to_group in groups]
        )

    def loss_and_gradient(self, theta: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loss = np.zeros(len(theta))
        gradient = np.zeros_like(theta)
        data_by_group = np.split(data, self.ends[:-1], axis=2)
        for structure, to_group, group_data in zip(
            self.structures, self.to_groups, data_by_group, strict=True
        ):
            group_loss, group_gradient = structure.loss_and_gradient(theta @ to_group, group_data)
            loss += group_loss
            gradient += group_gradient @ to_group.T
        return loss, gradient

    def expected_hessian(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        """2 Δ'WΔ, samples by parameters by parameters."""
        points = theta if len(theta) <= _MOST_SEPARATE_JACOBIANS else [np.median(theta, axis=0)]
        delta = np.array([self.derivatives(point) for point in points])
        return 2 * (delta.swapaxes(1, 2) * data[:, 1, None]) @ delta

    def solution(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The parameters that fit one sample. If the start fails, five points near it are tried."""
        excess = self.size - self.ends[-1]
        if excess > 0:
            raise ModelError(
                f"The model is not identified: it has {excess} more free parameters than the data have "
                "thresholds, slopes and correlations. Fix some, or add indicators."
            )
        data = np.array([[values, weights]])
        nudges = np.random.default_rng(0).normal(0, 0.1, (5, self.size))
        for start in (np.zeros(self.size), *nudges):
            theta = minimize(self, start[None], data, 1e-15)[0]
            if np.isfinite(theta).all():
                self._check_identified(theta, weights)
                return theta
        self._check_identified(nudges[0] / 10, weights)
        raise EstimationError(
            "WLSMV did not converge. Check that each factor's first indicator is a strong one, that its "
            "indicators correlate, and that no category is very rare."
        )

    def _check_identified(self, theta: np.ndarray, weights: np.ndarray) -> None:
        """Raise unless the weighted derivatives W^½ Δ have full rank, and name what is undetermined."""
        weighted = self.derivatives(theta) * np.sqrt(weights)[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        normalized = weighted / np.where(lengths > 1e-10, lengths, np.inf)
        _, singular_values, directions = np.linalg.svd(normalized, full_matrices=False)
        null_space = directions[singular_values < 1e-6]
        undetermined = np.flatnonzero((np.abs(null_space) > 0.01).any(axis=0))
        if undetermined.size:
            names = dict.fromkeys(name for number in undetermined for name in self._entry_names[int(number)])
            raise ModelError(
                f"The model is not identified: the data cannot determine {quoted(names)}. Fix one, or add "
                "indicators. An ordered variable needs no factor of its own."
            )
