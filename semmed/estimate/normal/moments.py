"""The data in inner units, and their cross products by pattern of missing values."""

from dataclasses import dataclass

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import DataError, quoted
from semmed.estimate.linalg import SINGULAR, inverse
from semmed.estimate.normal.scaling import Scaling
from semmed.estimate.normal.structure import Structure
from semmed.model.parameters import term_name


@dataclass(frozen=True)
class SampleStatistics:
    """`rows` is columns by cases, with 0 in the gaps. `present` is patterns by columns.

    `moments` holds each pattern's cross products over N, so they add up to the moments of complete data.
    `saturated` holds the ML moments under no model.
    """

    n: int
    rows: np.ndarray | None
    pattern: np.ndarray
    present: np.ndarray
    moments: np.ndarray
    saturated: np.ndarray

    @property
    def has_gaps(self) -> bool:
        return not self.present.all()


def sample_statistics(structure: Structure, scaling: Scaling, sample: Sample) -> SampleStatistics:
    k, n = structure.n_observed, sample.n
    names = [term_name(node) for node in structure.nodes[:k]]
    if n < k:
        raise DataError(
            f"Too few rows: the model has {k - 1} columns and products, which need at least {k} "
            "cases, and the "
            f"data have {n}. Use more data or a smaller model."
        )
    rows, pattern, present = None, np.zeros(0, int), np.ones((1, k), bool)
    if sample.covariance is not None:
        moments, scales = np.eye(k)[None], scaling.scales[1:k]
        covariance = sample.covariance.loc[names[1:], names[1:]].to_numpy()
        moments[0, 1:, 1:] = covariance * (n - 1) / n / np.outer(scales, scales)
    else:
        rows, pattern = scaling.inner(structure, sample.columns), np.zeros(n, int)
        if (gaps := np.isnan(rows)).any():
            present, pattern = np.unique(~gaps.T, axis=0, return_inverse=True)
            rows[gaps], pattern = 0.0, pattern.ravel()
        own = rows if sample.design.weights is None else rows * np.sqrt(sample.design.weights)
        parts = [own] if len(present) == 1 else [own[:, pattern == p] for p in range(len(present))]
        moments = np.array([part @ part.T for part in parts]) / n
    if not (coverage := present.T @ present).all():
        pair = (names[i] for i in np.argwhere(~coverage)[0])
        raise DataError(f"No row has both {quoted(pair)}, so their covariance is unknown. Leave one out.")
    saturated = saturated_moments(moments, present)
    _check_rank(saturated, names, has_rows=rows is not None)
    return SampleStatistics(n, rows, pattern, present, moments, saturated)


def pattern_inverses(implied: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pattern's inverse, with zeros in its gaps, and its log determinant, along a new axis."""
    if present.all():
        return inverse(implied[..., None, :, :])
    both = present[:, :, None] & present[:, None, :]
    inverses, logs = inverse(np.where(both, implied[..., None, :, :], np.eye(present.shape[1])))
    return inverses * both, logs


def saturated_moments(moments: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The ML moments under no model, by expectation and maximization where there are gaps."""
    if present.all():
        return moments.sum(axis=0)
    shares = moments[:, 0, 0]
    coverage = (present.T * shares) @ present
    means = moments[:, 0].sum(axis=0) / coverage[0]
    current = np.outer(means, means) + np.diag(np.einsum("pii->i", moments) / coverage[0] - means**2)
    for _ in range(20_000):
        fill = current @ pattern_inverses(current, present)[0]
        if np.isnan(fill).any():
            break
        new = (
            fill @ moments @ np.swapaxes(fill, 1, 2) + shares[:, None, None] * (current - fill @ current)
        ).sum(0)
        change, current = np.abs(new - current).max(), (new + new.T) / 2
        if change < 1e-12:
            break
    return current


def _check_rank(moments: np.ndarray, names: list[str], has_rows: bool) -> None:
    """Name the first column that the ones before it determine."""
    rest = moments.copy()
    for i in range(len(rest)):
        if rest[i, i] > 10 * SINGULAR * moments[i, i]:
            rest[i + 1 :, i + 1 :] -= np.outer(rest[i, i + 1 :], rest[i, i + 1 :] / rest[i, i])
            continue
        weights = np.abs(np.linalg.solve(moments[:i, :i], moments[:i, i]))
        partners = [names[j] for j in range(1, i) if weights[j] > 1e-4 * weights.max()]
        if not has_rows:
            raise DataError(
                f"The covariance matrix is not positive definite: no data have these values for "
                f"{quoted([*partners, names[i]])}. Look for a typing error, or a matrix from "
                "pairwise deletion."
            )
        cause = f"collinear with {quoted(partners)}" if partners else "constant, or nearly so"
        raise DataError(
            f"'{names[i]}' is {cause}, so the covariance matrix is not positive definite and the "
            "effects cannot "
            "be told apart. Leave a column out; if a product is involved, look for an empty group, or "
            "set `center`."
        )
