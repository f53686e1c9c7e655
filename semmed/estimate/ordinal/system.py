"""All groups' statistics in a row, as a function of one vector of parameters."""

from collections.abc import Sequence

import numpy as np

from semmed.errors import EstimationError, ModelError, quoted
from semmed.estimate.optimizer import minimize
from semmed.estimate.ordinal.group import Group
from semmed.estimate.ordinal.start import start_and_scales
from semmed.estimate.ordinal.structure import Matrices
from semmed.model.groups import Tie

_OWN_DERIVATIVES = 12  # larger batches share those of their median


class System:
    """Group g's parameters are `theta @ maps[g]`. `moments` has the statistics and their weights."""

    def __init__(self, groups: Sequence[Group], ties: Sequence[Tie]) -> None:
        self.groups, self.structures = groups, [group.structure for group in groups]
        tie = {member: t for t, members in enumerate(ties) for member in members}
        first: dict[object, tuple[int, float, float]] = {}  # equal parameters start where the first does
        self.names: dict[int, list[str]] = {}
        places = []
        for g, (group, structure) in enumerate(zip(groups, self.structures, strict=True)):
            (values, scales), own = (
                start_and_scales(structure, group.statistics),
                np.zeros(structure.size, int),
            )
            for e in np.flatnonzero(structure.free >= 0):
                p, local = structure.entries[e], structure.free[e]
                found = first.setdefault(tie.get((g, p.key), (g, local)), (len(first), values[e], scales[e]))
                own[local], values[e], scales[e] = found
                self.names.setdefault(found[0], []).append(p.name)
            structure.start_at(values, scales)
            places.append(own)
        self.size = len(first)
        self.maps = [1.0 * (np.arange(self.size)[:, None] == own) for own in places]
        self.ends = np.cumsum([len(group.statistics.values) for group in groups])

    def matrices(self, theta: np.ndarray) -> list[Matrices]:
        return [own.matrices(theta @ to_own) for own, to_own in zip(self.structures, self.maps, strict=True)]

    def implied(self, theta: np.ndarray) -> np.ndarray:
        return np.hstack(
            [own.implied(m) for own, m in zip(self.structures, self.matrices(theta), strict=True)]
        )

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Statistics by parameters."""
        parts = zip(self.structures, self.maps, strict=True)
        return np.vstack([own.derivatives(theta @ to_own) @ to_own.T for own, to_own in parts])

    def loss_and_gradient(self, theta: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loss, gradient = np.zeros(len(theta)), np.zeros_like(theta)
        parts = np.split(moments, self.ends[:-1], axis=2)
        for structure, to_own, own in zip(self.structures, self.maps, parts, strict=True):
            found = structure.loss_and_gradient(theta @ to_own, own)
            loss += found[0]
            gradient += found[1] @ to_own.T
        return loss, gradient

    def expected_hessian(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        points = theta if len(theta) <= _OWN_DERIVATIVES else [np.median(theta, axis=0)]
        delta = np.array([self.derivatives(own) for own in points])
        return 2 * (delta.swapaxes(1, 2) * moments[:, 1, None]) @ delta

    def solution(self, moments: np.ndarray) -> np.ndarray:
        """Of one sample."""
        if (excess := self.size - self.ends[-1]) > 0:
            raise ModelError(
                f"The model is not identified: it has {excess} more free parameters than the data have "
                "thresholds, slopes and correlations. Fix some, or add indicators."
            )
        nudges = np.random.default_rng(0).normal(0, 0.1, (5, self.size))
        for start in (0 * nudges[0], *nudges):
            if np.isfinite(theta := minimize(self, start[None], moments[None], 1e-15)[0]).all():
                self._check_identified(theta, moments[1])
                return theta
        self._check_identified(nudges[0] / 10, moments[1])
        raise EstimationError(
            "WLSMV did not converge. Check that each factor's first indicator is a strong one, that its "
            "indicators correlate, and that no category is very rare."
        )

    def _check_identified(self, theta: np.ndarray, weights: np.ndarray) -> None:
        weighted = self.derivatives(theta) * np.sqrt(weights)[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        _, values, vectors = np.linalg.svd(weighted / np.where(lengths > 1e-10, lengths, np.inf), False)
        if (lost := np.flatnonzero((np.abs(vectors[values < 1e-6]) > 0.01).any(axis=0))).size:
            names = dict.fromkeys(name for own in lost for name in self.names[int(own)])
            raise ModelError(
                f"The model is not identified: the data cannot determine {quoted(names)}. Fix one, or add "
                "indicators. An ordered variable needs no factor of its own."
            )
