"""The data in inner units, and their cross products by pattern of missing values.

Column 0 is the constant, so row 0 of a matrix of raw moments holds the means.
"""

from dataclasses import dataclass

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import DataError, quoted
from semmed.estimate.linalg import SINGULAR, inverse
from semmed.estimate.normal.scaling import Scaling
from semmed.estimate.normal.structure import Structure
from semmed.model.parameters import term_name

_EM_ITERATIONS = 20_000


@dataclass(frozen=True)
class SampleStatistics:
    n: int
    rows: np.ndarray | None  # columns by cases, with 0 for each missing value; None for a covariance matrix
    pattern: np.ndarray  # each case's pattern of missing values
    present: np.ndarray  # patterns by columns
    moments: np.ndarray  # each pattern's cross products over N: patterns by columns by columns
    saturated: np.ndarray  # the ML estimate of the moments under no model

    @property
    def has_missing(self) -> bool:
        return not self.present.all()

    @property
    def coverage(self) -> np.ndarray:
        """For each column, the share of the cases that have it."""
        return self.moments[:, 0, 0] @ self.present


def centred(moments: np.ndarray) -> np.ndarray:
    """The covariances that go with one matrix of raw moments. The constant keeps its place, with zeros."""
    return moments - np.outer(moments[0], moments[0])


def sample_statistics(structure: Structure, scaling: Scaling, sample: Sample) -> SampleStatistics:
    """A sample's moments in inner units, from its rows or its covariance matrix. They must have full rank."""
    k = structure.n_observed
    n = sample.n
    names = [term_name(node) for node in structure.nodes[:k]]
    if n < k:
        raise DataError(
            f"Too few rows: the model has {k - 1} columns and products, which need at least {k} cases, and "
            f"the data have {n}. Use more data or a smaller model."
        )

    present = np.ones((1, k), bool)
    if sample.covariance is not None:
        rows = None
        pattern = np.zeros(0, int)
        scales = scaling.scales[1:k]
        covariance = sample.covariance.loc[names[1:], names[1:]].to_numpy()
        moments = np.eye(k)[None]  # a matrix has no means, so they are taken as zero
        moments[0, 1:, 1:] = covariance * (n - 1) / n / np.outer(scales, scales)
    else:
        rows = scaling.inner(structure, sample.columns)
        pattern = np.zeros(n, int)
        is_missing = np.isnan(rows)
        if is_missing.any():
            present, pattern = np.unique(~is_missing.T, axis=0, return_inverse=True)
            pattern = pattern.ravel()
            rows[is_missing] = 0.0
        weighted = rows if sample.design.weights is None else rows * np.sqrt(sample.design.weights)
        parts = [weighted] if len(present) == 1 else [weighted[:, pattern == p] for p in range(len(present))]
        moments = np.array([part @ part.T for part in parts]) / n

    seen_together = present.T @ present
    if not seen_together.all():
        pair = (names[i] for i in np.argwhere(~seen_together)[0])
        raise DataError(f"No row has both {quoted(pair)}, so their covariance is unknown. Leave one out.")
    saturated = saturated_moments(moments, present)
    _check_rank(saturated, names, has_rows=rows is not None)
    return SampleStatistics(n, rows, pattern, present, moments, saturated)


def pattern_inverses(implied: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pattern, the inverse and log determinant of the block of `implied` that it has.

    The inverses have zeros in the missing columns. The patterns run along a new axis, after any samples.
    """
    if present.all():
        return inverse(implied[..., None, :, :])
    both = present[:, :, None] & present[:, None, :]
    inverses, log_determinants = inverse(np.where(both, implied[..., None, :, :], np.eye(present.shape[1])))
    return inverses * both, log_determinants


def saturated_moments(moments: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The ML estimate Σ of the moments under no model, by the EM algorithm where values are missing.

    A pattern with precision P, share s and moments M is completed by the regression B = Σ P. It adds
    B M B' + s (Σ - B Σ) to the next Σ.

    `moments` is patterns by columns by columns, and `present` patterns by columns.
    """
    if present.all():
        return moments.sum(axis=0)
    shares = moments[:, 0, 0]
    coverage = ((present.T * shares) @ present)[0]
    means = moments[:, 0].sum(axis=0) / coverage
    variances = np.einsum("pii->i", moments) / coverage - means**2
    current = np.outer(means, means) + np.diag(variances)
    for _ in range(_EM_ITERATIONS):
        slopes = current @ pattern_inverses(current, present)[0]
        if np.isnan(slopes).any():
            break
        predicted = slopes @ moments @ np.swapaxes(slopes, 1, 2)
        unexplained = shares[:, None, None] * (current - slopes @ current)
        expected = (predicted + unexplained).sum(axis=0)
        change = np.abs(expected - current).max()
        current = (expected + expected.T) / 2
        if change < 1e-12:
            break
    return current


def _check_rank(moments: np.ndarray, names: list[str], has_rows: bool) -> None:
    """Name the first column that the ones before it determine."""
    i = _first_redundant(moments)
    if i is None:
        return
    slopes = np.abs(np.linalg.solve(moments[:i, :i], moments[:i, i]))
    partners = [names[j] for j in range(1, i) if slopes[j] > 1e-4 * slopes.max()]
    if not has_rows:
        raise DataError(
            "The covariance matrix is not positive definite: no data have these values for "
            f"{quoted([*partners, names[i]])}. Look for a typing error, or a matrix from pairwise deletion."
        )
    fault = f"collinear with {quoted(partners)}" if partners else "constant, or nearly so"
    raise DataError(
        f"'{names[i]}' is {fault}, so the covariance matrix is not positive definite and the effects cannot "
        "be told apart. Leave a column out; if a product is involved, look for an empty group, or "
        "set `center`."
    )


def _first_redundant(moments: np.ndarray) -> int | None:
    """The first column of which those before it leave all but nothing, by Gaussian elimination."""
    residual = moments.copy()
    for i in range(len(residual)):
        if not residual[i, i] > 10 * SINGULAR * moments[i, i]:
            return i
        with_later = residual[i, i + 1 :]
        residual[i + 1 :, i + 1 :] -= np.outer(with_later, with_later / residual[i, i])
    return None
