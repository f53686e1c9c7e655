"""Linear algebra on stacks of small matrices. A singular matrix gives NaN, never an error."""

import numpy as np
from scipy.linalg import lapack

SINGULAR = 1e-11
"""A column counts as a copy of the others when they leave less than this share of it unexplained."""

VECTORIZED_UP_TO = 20


def regress(moments: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and residual moments of the last variables on the first k. The stack's axis comes last.

    `moments` is overwritten.
    """
    if k > VECTORIZED_UP_TO:
        return _regress_each(moments, k)
    floor = SINGULAR * np.maximum(np.einsum("ii...->i...", moments)[:k], SINGULAR)
    for i in range(k):
        pivot = moments[i, i]
        ratios = moments[i, i + 1 :] / np.where(pivot > floor[i], pivot, np.nan)
        for j in range(i + 1, k):  # the upper triangle is enough
            moments[j, j:] -= moments[i, j] * ratios[j - i - 1 :]
        moments[k:, k:] -= moments[i, k:, None] * ratios[None, k - i - 1 :]
        moments[i, i + 1 :] = ratios
    return _substituted(moments, moments[:k, k:]), moments[k:, k:]


def regress_earlier(swept: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Column k on those before it, from what `regress` has left of a stack with more regressors."""
    return _substituted(swept, swept[:k, k : k + 1].copy()), swept[k : k + 1, k : k + 1]


def _substituted(swept: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    for i in range(len(slopes) - 1, 0, -1):
        slopes[:i] -= swept[:i, i, None] * slopes[i]
    return slopes


def _regress_each(moments: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    stack = np.ascontiguousarray(np.moveaxis(moments, -1, 0))
    slopes = np.full((len(stack), k, stack.shape[1] - k), np.nan)
    for matrix, found in zip(stack, slopes, strict=True):
        factor, solution, failed = lapack.dposv(matrix[:k, :k], matrix[:k, k:])
        if not failed and np.all(factor.diagonal() ** 2 > SINGULAR * matrix.diagonal()[:k]):
            found[:] = solution
    return np.moveaxis(slopes, 0, -1), np.moveaxis(stack[:, k:, k:] - stack[:, k:, :k] @ slopes, 0, -1)


def cholesky(stack: np.ndarray) -> np.ndarray:
    """Lower factors; NaN where a matrix is not positive definite. The stack's axes come first."""
    try:
        factors = np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        factors = np.empty(stack.shape)
        for place in np.ndindex(stack.shape[:-2]):
            factor, failed = lapack.dpotrf(stack[place], lower=True)
            factors[place] = np.nan if failed else factor
    pivots = np.einsum("...ii->...i", factors) ** 2
    factors[~np.all(pivots > SINGULAR * np.einsum("...ii->...i", stack), axis=-1)] = np.nan
    return factors


def inverse_root(stack: np.ndarray) -> np.ndarray:
    """Upper triangular matrices R whose R R' are the inverses."""
    return transposed(_lower_inverse(cholesky(stack)))


def _lower_inverse(factors: np.ndarray) -> np.ndarray:
    found, reciprocals = np.zeros(factors.shape), 1 / np.einsum("...ii->...i", factors)
    np.einsum("...ii->...i", found)[:] = reciprocals
    steps = factors * -reciprocals[..., None]
    for i in range(1, factors.shape[-1]):
        np.matmul(steps[..., i : i + 1, :i], found[..., :i, :i], out=found[..., i : i + 1, :i])
    return found


def inverse(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and log determinants of positive definite matrices."""
    root = _lower_inverse(cholesky(stack))
    return transposed(root) @ root, -2 * np.log(np.einsum("...ii->...i", root)).sum(axis=-1)


def tiny_inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the log determinant, for matrices along the first two axes: Gauss and Jordan on all at once."""
    found, determinant = matrix.copy(), np.ones(matrix.shape[2:])
    for i in range(len(found)):
        pivot, column = found[i, i].copy(), found[:, i].copy()
        determinant *= pivot
        column[i], found[:, i], found[i, i] = 0.0, 0.0, 1.0
        found[i] /= pivot
        found -= column[:, None] * found[i]
    return found, np.log(determinant)


def transposed(stack: np.ndarray) -> np.ndarray:
    # A copy, because numpy multiplies contiguous stacks several times faster.
    return np.ascontiguousarray(np.swapaxes(stack, -1, -2))


def square_root(matrix: np.ndarray) -> np.ndarray:
    """R with R R' equal to a positive semidefinite matrix, or to each of a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
