"""The normal likelihood of resamples in which many patterns each lack a few values.

One precision P = Σ⁻¹ serves all patterns. Take a row z with zeros in its missing columns m. Given its other
values, the missing ones have the covariance V = (P[m, m])⁻¹ and the mean -V (P z)[m].
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from semmed.estimate.linalg import inverse, tiny_inverse

_TINY = 3  # the largest block for which `tiny_inverse` is used


class _EquallyIncomplete(NamedTuple):
    """The cases that lack the same number of values."""

    cases: np.ndarray
    slots: np.ndarray  # cases by missing values: places in the first two axes of `lacking`, flattened
    cells: np.ndarray  # cases by missing values by missing values: places in a flattened P


class MissingCells:
    """Where the incomplete rows lack values. Both arguments are the k columns by those cases.

    `rows` has 0 for each missing value. `groups` sorts the cases by how many values they lack.
    `sum_into_cells` adds up a number for each of all groups' `cells`, into a flattened k by k matrix.
    """

    def __init__(self, rows: np.ndarray, is_missing: np.ndarray) -> None:
        k = len(rows)
        rank = np.cumsum(is_missing, axis=1) - 1  # of a case among those that lack a column
        most = rank.max() + 1
        self.lacking = np.zeros((k, most, k))  # for each column, the rows that lack it, padded with zeros
        columns, cases = np.nonzero(is_missing)
        self.lacking[columns, rank[columns, cases]] = rows.T[cases]

        self.groups = []
        counts = is_missing.sum(axis=0)
        for count in np.unique(counts):
            cases = np.flatnonzero(counts == count)
            missing = np.nonzero(is_missing[:, cases].T)[1].reshape(-1, count)
            slots = missing * most + rank[missing, cases[:, None]]
            self.groups.append(_EquallyIncomplete(cases, slots, missing[:, :, None] * k + missing[:, None]))

        cells = np.concatenate([group.cells.ravel() for group in self.groups])
        self.sum_into_cells = sparse.csr_array(
            (np.ones(len(cells)), (cells, np.arange(len(cells)))), (k * k, len(cells))
        )


@dataclass(frozen=True)
class IncompleteMoments:
    """Many samples' moments, summed over the patterns with 0 for each missing value."""

    missing: MissingCells
    moments: np.ndarray  # samples by columns by columns
    shares: np.ndarray  # samples by incomplete cases: each one's share of the total weight

    def __len__(self) -> int:
        return len(self.moments)

    def __getitem__(self, samples: np.ndarray | slice) -> "IncompleteMoments":
        return IncompleteMoments(self.missing, self.moments[samples], self.shares[samples])

    def loss_and_misfit(self, implied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's loss, and its derivative by Σ, which is `implied`: samples by columns by columns.

        The derivative is P - P M P, with P = Σ⁻¹ and M the moments expected of the complete rows. The loss is
        that of the rows with zeros in their missing columns m, and each incomplete row z adds its share of
        log|P[m, m]| + μ'(P z)[m], where μ is the conditional mean of its missing values.
        """
        lacking = self.missing.lacking
        n_samples, k, _ = implied.shape
        precision, loss = inverse(implied)
        # From here on, the samples run along the last axis.
        by_cell = np.ascontiguousarray(precision.reshape(n_samples, -1).T)
        pulls = (lacking @ by_cell.reshape(k, k, n_samples)).reshape(-1, n_samples)  # (P z)[m]

        weighted_means = np.zeros(pulls.shape)
        squares = []
        for cases, slots, cells in self.missing.groups:
            share = self.shares[:, cases].T
            covariance, log_determinant = _inverted(by_cell[cells])
            pull = pulls[slots]
            mean = -np.einsum("rijs,rjs->ris", covariance, pull)
            loss = loss + (share * (log_determinant + (mean * pull).sum(axis=1))).sum(axis=0)
            weighted_means[slots] = share[:, None] * mean
            square = covariance + mean[:, None] * mean[:, :, None]
            squares.append((share[:, None, None] * square).reshape(-1, n_samples))

        # What the missing values add to the moments: their products with present ones, and with each other.
        with_present = np.swapaxes(lacking, 1, 2) @ weighted_means.reshape(k, -1, n_samples)
        among_missing = (self.missing.sum_into_cells @ np.vstack(squares)).reshape(k, k, n_samples)
        added = with_present + np.swapaxes(with_present, 0, 1) + among_missing
        expected = self.moments + np.moveaxis(added, -1, 0)
        loss = loss + np.einsum("sij,sij->s", precision, self.moments)
        return loss, precision - precision @ expected @ precision


def _inverted(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and log determinants of blocks that are cases by rows by columns by samples."""
    if blocks.shape[1] <= _TINY:
        inverses, log_determinants = tiny_inverse(blocks.transpose(1, 2, 0, 3))
        return inverses.transpose(2, 0, 1, 3), log_determinants
    stack = blocks.transpose(0, 3, 1, 2)
    with np.errstate(invalid="ignore"):  # they are NaN where Σ is not positive definite
        return np.linalg.inv(stack).transpose(0, 2, 3, 1), np.linalg.slogdet(stack)[1]
