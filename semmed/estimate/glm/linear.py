"""Linear equations whose normal residuals covary, or one such equation alone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import DataError
from semmed.estimate.glm.equations import Equations, design_matrix, whitened
from semmed.estimate.glm.leverage import inflated
from semmed.estimate.linalg import SINGULAR, cholesky, inverse, regress
from semmed.model.parameters import Parameter, Term, canonical

_STORED_PRODUCTS = 8_000_000


class LinearEquations(Equations):
    """y = B x + e with Cov(e) = Σ, for m targets on all their k predictors. The parameters free a part of it.

    The coordinates are B, target by target, and then the lower triangle of Σ. `rows` is cases by k + m: the
    predictors x, whitened, and as y the residuals of least squares, scaled. So the start is B = 0 and Σ = I.
    `data` holds the weighted cross products of `rows`.
    """

    def __init__(
        self, group: int, sample: Sample, weights: np.ndarray, parameters: Sequence[Parameter]
    ) -> None:
        super().__init__(group, sample, weights)
        self.parameters = list(parameters)
        self.targets = tuple(dict.fromkeys(p.lhs[0] for p in parameters if p.op == "~"))
        terms = list(dict.fromkeys(canonical(p.rhs) for p in parameters if p.op == "~"))
        predictors, to_terms = whitened(design_matrix(sample, terms))
        self.k = k = len(to_terms)
        self.m = m = len(self.targets)
        limits.COVARYING.check(k * m + m * (m + 1) / 2)

        slopes, residuals, scales = self._least_squares(terms, predictors, to_terms)
        self.rows = np.hstack([predictors, residuals / scales])

        i, j = self.lower = np.tril_indices(m)
        cells = np.arange(len(i))
        self.duplication = np.zeros((m, m, len(cells)))  # from the lower triangle to the matrix
        self.duplication[i, j, cells] = self.duplication[j, i, cells] = 1
        self.start = np.concatenate([np.zeros(k * m), i == j])
        # The inner slopes count from those of least squares, which the residuals in `rows` have lost.
        self.shift = np.concatenate([(slopes / scales).T.ravel(), np.zeros(len(cells))])
        self.to_inner = np.zeros((len(self.start), len(parameters)))  # coordinates by parameters
        for column, p in zip(self.to_inner.T, parameters, strict=True):
            target = self.targets.index(p.lhs[0])
            if p.op == "~":
                term = terms.index(canonical(p.rhs))
                column[target * k : (target + 1) * k] = to_terms[:, term] / scales[target]
            else:
                partner = self.targets.index(p.rhs[0])
                column[k * m :] = self.duplication[target, partner] / (scales[target] * scales[partner])

    def _least_squares(
        self, terms: list[Term], predictors: np.ndarray, to_terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Regress each target on its terms: slopes (k by m), residuals (cases by m) and their SDs.

        `predictors` is cases by k and whitened, and `predictors @ to_terms` gives the `terms`. The slopes are
        those of the whitened predictors, kept within the span of the target's own terms. No weights are used.
        """
        outcomes = design_matrix(self.sample, [(name,) for name in self.targets])
        slopes = np.zeros((self.k, self.m))
        for t, name in enumerate(self.targets):
            used = [
                terms.index(canonical(p.rhs)) for p in self.parameters if p.op == "~" and p.lhs == (name,)
            ]
            span = np.linalg.qr(to_terms[:, used])[0]
            slopes[:, t] = span @ span.T @ (predictors.T @ outcomes[:, t]) / self.sample.n
        variances = outcomes.var(axis=0)
        residuals = np.subtract(outcomes, predictors @ slopes, out=outcomes)
        scales = np.sqrt(np.mean(residuals**2, axis=0))
        is_exact = scales**2 <= SINGULAR * variances
        if is_exact.any():
            raise DataError(
                f"The predictors of '{self.targets[is_exact.argmax()]}' explain it exactly. Leave out the "
                "one that repeats it, or use more rows."
            )
        return slopes, residuals, scales

    @cached_property
    def _products(self) -> np.ndarray:
        """Each case's cross products, flattened: cases by (k + m)²."""
        return (self.rows[:, :, None] * self.rows[:, None]).reshape(len(self.rows), -1)

    def condensed(self, weights: np.ndarray) -> np.ndarray:
        """For each sample, the cross products of `rows`, with the total weight in a last diagonal cell."""
        size = self.k + self.m
        data = np.zeros((len(weights), size + 1, size + 1))
        if len(weights) > 1 and self.rows.size * size < _STORED_PRODUCTS:
            data[:, :-1, :-1] = (weights @ self._products).reshape(-1, size, size)
        else:
            data[:, :-1, :-1] = [(self.rows.T * of_sample) @ self.rows for of_sample in weights]
        data[:, -1, -1] = weights.sum(axis=1)
        return data

    def _matrices(self, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each sample, [-B I], which turns a row into its residuals e, and their covariance Σ."""
        n_slopes = self.k * self.m
        slopes = inner[:, :n_slopes].reshape(-1, self.m, self.k)
        identity = np.broadcast_to(np.eye(self.m), (len(inner), self.m, self.m))
        covariance = np.einsum("ijc,sc->sij", self.duplication, inner[:, n_slopes:])
        return np.concatenate([-slopes, identity], axis=2), covariance

    def loglik(self, inner: np.ndarray, data: np.ndarray) -> np.ndarray:
        """-(N log|2πΣ| + tr(Σ⁻¹ E'E)) / 2 in the data's units, where E holds all rows' residuals."""
        to_residuals, covariance = self._matrices(inner)
        precision, log_determinant = inverse(covariance)
        squares = to_residuals @ data[:, :-1, :-1] @ to_residuals.transpose(0, 2, 1)
        constant = self.m * np.log(2 * np.pi) + self._log_variances
        return -(data[:, -1, -1] * (log_determinant + constant) + (precision * squares).sum(axis=(1, 2))) / 2

    @cached_property
    def _log_variances(self) -> float:
        """What scaling the residuals has taken from log|Σ|."""
        variances = [place for place, p in enumerate(self.parameters) if p.op == "~~" and p.lhs == p.rhs]
        return -float(np.log(self.to_inner[:, variances].sum(axis=0)).sum())

    def derivatives(self, inner: np.ndarray, data: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """With P = Σ⁻¹, the gradient is P E'X by B, and (P E'E P - N P) / 2 by Σ.

        The information is P ⊗ X'X for B, and P ⊗ (P E'E P - N P / 2) for Σ, with P ⊗ X'E P between them.
        Unless `exact`, E'E and X'E take their expectations, N Σ and 0.
        """
        k = self.k
        n_samples = len(data)
        total_weight = data[:, -1:, -1:]
        duplication = self.duplication.reshape(self.m**2, -1)
        to_residuals, covariance = self._matrices(np.broadcast_to(inner, (n_samples, inner.shape[1])))
        precision = inverse(covariance)[0]
        to_weighted = precision @ to_residuals
        with_rows = to_weighted @ data[:, :-1, :-1]
        by_slopes = with_rows[..., :k]  # P E'X
        squares = with_rows @ to_weighted.transpose(0, 2, 1)  # P E'E P
        excess = (squares - total_weight * precision).reshape(n_samples, -1)
        gradient = np.hstack([by_slopes.reshape(n_samples, -1), excess @ duplication / 2])

        slopes = slice(k * self.m)
        cells = slice(k * self.m, None)
        information = np.zeros((n_samples, len(self.start), len(self.start)))
        information[:, slopes, slopes] = _kronecker(precision, data[:, :k, :k])
        expected = total_weight * precision / 2
        curvature = squares - expected if exact else expected
        information[:, cells, cells] = duplication.T @ _kronecker(precision, curvature) @ duplication
        if exact:
            across = _kronecker(precision, by_slopes.transpose(0, 2, 1)) @ duplication
            information[:, slopes, cells] = across
            information[:, cells, slopes] = across.transpose(0, 2, 1)
        return gradient, information

    def solved(self, data: np.ndarray) -> np.ndarray:
        """Least squares, as samples by coordinates. NaN where Σ is not positive definite."""
        slopes, squares = regress(np.moveaxis(data[:, :-1, :-1], 0, -1).copy(), self.k)
        covariance = squares / data[:, -1, -1]
        inner = np.hstack([slopes.T.reshape(len(data), -1), covariance[self.lower].T])
        is_definite = covariance[0, 0] > SINGULAR if self.m == 1 else cholesky(covariance.T)[:, 0, 0] > 0
        return np.where(is_definite[:, None], inner, np.nan)

    def scores(self, inner: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Coordinates by rows: P e x' by B, and (P e e' P - P) / 2 by Σ, with P = Σ⁻¹."""
        (to_residuals,), (covariance,) = self._matrices(inner[None])
        precision = np.linalg.inv(covariance)
        values = self.rows[rows].T
        weighted = precision @ to_residuals @ values
        by_slopes = (weighted[:, None] * values[: self.k]).reshape(-1, len(rows))
        i, j = self.lower
        by_cells = (weighted[i] * weighted[j] - precision[i, j, None]) * np.where(i == j, 0.5, 1)[:, None]
        return np.vstack([by_slopes, by_cells])

    def residuals(self, inner: np.ndarray) -> np.ndarray:
        (to_residuals,), _ = self._matrices(inner[None])
        return to_residuals @ self.rows.T

    def inflated_scores(self, inner: np.ndarray, rows: np.ndarray, power: float) -> np.ndarray:
        """The scores with those of the slopes adjusted for leverage, which all targets have in common."""
        x = self.rows[:, : self.k]

        def row_information(cases: np.ndarray) -> np.ndarray:
            return x[cases, :, None] * x[cases, None]

        n_slopes = self.k * self.m
        scores = self.scores(inner, rows)
        by_slopes = scores[:n_slopes].reshape(self.m, self.k, -1)
        adjusted = inflated(self, by_slopes, rows, row_information, (x.T * self.weights) @ x, power)
        scores[:n_slopes] = adjusted.reshape(n_slopes, -1)
        return scores


def _kronecker(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The Kronecker product of two stacks, sample by sample."""
    products = left[:, :, None, :, None] * right[:, None, :, None, :]
    return products.reshape(len(left), left.shape[1] * right.shape[1], -1)
