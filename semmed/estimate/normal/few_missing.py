"""The normal likelihood of resamples in which many patterns each lack a few values.

One inverse serves all patterns: a row's gaps are filled from the small block of it that they span.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from semmed.estimate.linalg import inverse, tiny_inverse

_TINY = 3


class Gaps:
    """Where the incomplete rows lack values. `rows` is columns by those cases, with 0 in the gaps."""

    def __init__(self, rows: np.ndarray, is_gap: np.ndarray) -> None:
        k, counts = len(rows), is_gap.sum(axis=0)
        self.classes = []  # the cases that lack equally many values, and those values' columns
        for count in np.unique(counts):
            cases = np.flatnonzero(counts == count)
            self.classes.append((cases, np.nonzero(is_gap[:, cases].T)[1].reshape(-1, count)))
        # For each column, the rows that lack it, padded with zeros. `slots` finds a gap among them.
        rank = np.cumsum(is_gap, axis=1) - 1
        self.lacking = np.zeros((k, rank.max() + 1, k))
        columns, cases = np.nonzero(is_gap)
        self.lacking[columns, rank[columns, cases]] = rows.T[cases]
        self.slots = [own * self.lacking.shape[1] + rank[own, cases[:, None]] for cases, own in self.classes]
        self.cells = [own[:, :, None] * k + own[:, None] for _, own in self.classes]
        cells = np.concatenate([own.ravel() for own in self.cells])
        self.into_cells = sparse.csr_array(
            (np.ones(len(cells)), (cells, np.arange(len(cells)))), (k * k, len(cells))
        )


@dataclass(frozen=True)
class GappyMoments:
    """Samples along the first axis: the moments with 0 in the gaps, and each incomplete row's share."""

    gaps: Gaps
    moments: np.ndarray
    shares: np.ndarray

    def __len__(self) -> int:
        return len(self.moments)

    def __getitem__(self, samples: np.ndarray | slice) -> "GappyMoments":
        return GappyMoments(self.gaps, self.moments[samples], self.shares[samples])

    def loss_and_misfit(self, implied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss, and its derivative by the implied moments."""
        gaps, (size, k, _), (weights, loss) = self.gaps, implied.shape, inverse(implied)
        by_cell = np.ascontiguousarray(weights.reshape(size, -1).T)
        pulls = (gaps.lacking @ by_cell.reshape(k, k, size)).reshape(-1, size)
        weighted, squares = np.zeros(pulls.shape), []
        for (cases, _), slots, cells in zip(gaps.classes, gaps.slots, gaps.cells, strict=True):
            share, block = self.shares[:, cases].T, by_cell[cells]
            if slots.shape[1] <= _TINY:
                doubt, logs = tiny_inverse(block.transpose(1, 2, 0, 3))
                doubt = doubt.transpose(2, 0, 1, 3)
            else:
                with np.errstate(invalid="ignore"):  # NaN, where the implied moments are none
                    block = block.transpose(0, 3, 1, 2)
                    doubt, logs = np.linalg.inv(block).transpose(0, 2, 3, 1), np.linalg.slogdet(block)[1]
            pull = pulls[slots]
            fill = -np.einsum("rijs,rjs->ris", doubt, pull)
            weighted[slots] = share[:, None] * fill
            loss = loss + (share * (logs + (fill * pull).sum(axis=1))).sum(axis=0)
            squares.append(
                (share[:, None, None] * (doubt + fill[:, None] * fill[:, :, None])).reshape(-1, size)
            )
        crossed = np.swapaxes(gaps.lacking, 1, 2) @ weighted.reshape(k, -1, size)
        added = (
            crossed + np.swapaxes(crossed, 0, 1) + (gaps.into_cells @ np.vstack(squares)).reshape(k, k, size)
        )
        expected = self.moments + np.moveaxis(added, -1, 0)
        return loss + np.einsum("sij,sij->s", weights, self.moments), weights - weights @ expected @ weights
