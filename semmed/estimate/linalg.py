"""Linear algebra on stacks of small matrices. A singular matrix gives NaN, never an error.

The stack's axes come first, unless a function says otherwise.
"""

import numpy as np
from scipy.linalg import lapack

SINGULAR = 1e-11
"""A column counts as a copy of the others when they leave less than this share of it unexplained."""

VECTORIZED_UP_TO = 20
"""With more predictors, `regress` calls LAPACK for each matrix, and leaves nothing for `regress_earlier`."""


def regress(moments: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The slopes Sxx⁻¹ Sxy and residual moments Syy - Syx Sxx⁻¹ Sxy, where x are the first k variables.

    The stack's axis comes last: `moments` is variables by variables by samples, the slopes are k by outcomes
    by samples. Gaussian elimination overwrites `moments`.
    """
    if k > VECTORIZED_UP_TO:
        return _regress_each(moments, k)
    least_pivots = SINGULAR * np.maximum(np.einsum("ii...->i...", moments)[:k], SINGULAR)
    for i in range(k):
        pivot = moments[i, i]
        ratios = moments[i, i + 1 :] / np.where(pivot > least_pivots[i], pivot, np.nan)
        for j in range(i + 1, k):  # the upper triangle is enough
            moments[j, j:] -= moments[i, j] * ratios[j - i - 1 :]
        moments[k:, k:] -= moments[i, k:, None] * ratios[None, k - i - 1 :]
        moments[i, i + 1 :] = ratios
    return _back_substituted(moments, moments[:k, k:]), moments[k:, k:]


def regress_earlier(swept: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Regress variable k on those before it, from what `regress` has left of a stack with more predictors."""
    return _back_substituted(swept, swept[:k, k : k + 1].copy()), swept[k : k + 1, k : k + 1]


def _back_substituted(swept: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Finish the `slopes` in place, from the unit upper triangle that elimination has left in `swept`."""
    for i in range(len(slopes) - 1, 0, -1):
        slopes[:i] -= swept[:i, i, None] * slopes[i]
    return slopes


def _regress_each(moments: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """`regress` by one Cholesky solve for each sample, with the same shapes."""
    stack = np.ascontiguousarray(np.moveaxis(moments, -1, 0))
    slopes = np.full((len(stack), k, stack.shape[1] - k), np.nan)
    for sample, matrix in enumerate(stack):
        factor, solution, failed = lapack.dposv(matrix[:k, :k], matrix[:k, k:])
        if not failed and np.all(factor.diagonal() ** 2 > SINGULAR * matrix.diagonal()[:k]):
            slopes[sample] = solution
    residuals = stack[:, k:, k:] - stack[:, k:, :k] @ slopes
    return np.moveaxis(slopes, 0, -1), np.moveaxis(residuals, 0, -1)


def cholesky(stack: np.ndarray) -> np.ndarray:
    """Lower triangular L with L L' equal to each matrix, or NaN where that is not positive definite."""
    try:
        factors = np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        factors = np.empty(stack.shape)
        for place in np.ndindex(stack.shape[:-2]):
            factor, failed = lapack.dpotrf(stack[place], lower=True)
            factors[place] = np.nan if failed else factor
    has_full_rank = np.all(_diagonals(factors) ** 2 > SINGULAR * _diagonals(stack), axis=-1)
    factors[~has_full_rank] = np.nan
    return factors


def inverse_root(stack: np.ndarray) -> np.ndarray:
    """Upper triangular R with R R' equal to the inverse of each positive definite matrix."""
    return transposed(_lower_inverse(cholesky(stack)))


def inverse(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and the log determinants of positive definite matrices."""
    root = _lower_inverse(cholesky(stack))
    log_determinants = -2 * np.log(_diagonals(root)).sum(axis=-1)
    return transposed(root) @ root, log_determinants


def _lower_inverse(factors: np.ndarray) -> np.ndarray:
    """Invert lower triangular matrices by forward substitution, a row of all of them at a time."""
    reciprocals = 1 / _diagonals(factors)
    inverses = np.zeros(factors.shape)
    _diagonals(inverses)[:] = reciprocals
    multipliers = factors * -reciprocals[..., None]
    for i in range(1, factors.shape[-1]):
        np.matmul(multipliers[..., i : i + 1, :i], inverses[..., :i, :i], out=inverses[..., i : i + 1, :i])
    return inverses


def _diagonals(stack: np.ndarray) -> np.ndarray:
    """A view of the diagonals, through which they can be written."""
    return np.einsum("...ii->...i", stack)


def tiny_inverse(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and log determinants by Gauss-Jordan elimination. The stack's axes come last."""
    inverses = stack.copy()
    determinants = np.ones(stack.shape[2:])
    for i in range(len(inverses)):
        pivot = inverses[i, i].copy()
        determinants *= pivot
        multipliers = inverses[:, i].copy()
        multipliers[i] = 0.0
        inverses[:, i] = 0.0
        inverses[i, i] = 1.0
        inverses[i] /= pivot
        inverses -= multipliers[:, None] * inverses[i]
    return inverses, np.log(determinants)


def transposed(stack: np.ndarray) -> np.ndarray:
    # A copy, because numpy multiplies contiguous stacks several times faster.
    return np.ascontiguousarray(np.swapaxes(stack, -1, -2))


def square_root(matrix: np.ndarray) -> np.ndarray:
    """R with R R' equal to a positive semidefinite matrix, or to each of a stack."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]
