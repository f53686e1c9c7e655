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
from semmed.model.parameters import Parameter, canonical

_STORED_PRODUCTS = 8_000_000


class LinearEquations(Equations):
    """A regression of all the targets on all their predictors, of which the parameters free a part.

    The coordinates are each target's slopes, then the lower triangle of the residuals' covariance. `rows`
    holds the predictors, whitened, and the residuals of least squares, scaled. `data` are its moments.
    """

    def __init__(
        self, group: int, sample: Sample, weights: np.ndarray, parameters: Sequence[Parameter]
    ) -> None:
        super().__init__(group, sample, weights)
        self.parameters = list(parameters)
        self.targets = tuple(dict.fromkeys(p.lhs[0] for p in parameters if p.op == "~"))
        terms = list(dict.fromkeys(canonical(p.rhs) for p in parameters if p.op == "~"))
        basis, triangle = whitened(design_matrix(sample, terms))
        self.k, self.m = k, m = len(triangle), len(self.targets)
        limits.COVARYING.check(k * m + m * (m + 1) / 2)
        residuals, slopes = design_matrix(sample, [(name,) for name in self.targets]), np.zeros((k, m))
        for t, name in enumerate(self.targets):
            own = [terms.index(canonical(p.rhs)) for p in parameters if p.op == "~" and p.lhs == (name,)]
            span = np.linalg.qr(triangle[:, own])[0]
            slopes[:, t] = span @ span.T @ (basis.T @ residuals[:, t]) / sample.n
        spread = residuals.var(axis=0)
        residuals -= basis @ slopes
        scales = np.sqrt(np.mean(residuals**2, axis=0))
        if (exact := scales**2 <= SINGULAR * spread).any():
            raise DataError(
                f"The predictors of '{self.targets[exact.argmax()]}' explain it exactly. Leave out the one "
                "that repeats it, or use more rows."
            )
        self.rows = np.hstack([basis, residuals / scales])
        i, j = self.lower = np.tril_indices(m)
        self.spread = np.zeros((m, m, len(i)))  # from the triangle to the matrix
        self.spread[i, j, np.arange(len(i))] = self.spread[j, i, np.arange(len(i))] = 1
        self.start = np.concatenate([np.zeros(k * m), i == j])
        self.shift = np.concatenate([(slopes / scales).T.ravel(), np.zeros(len(i))])
        self.to_inner = np.zeros((len(self.start), len(parameters)))
        for column, p in zip(self.to_inner.T, parameters, strict=True):
            one = self.targets.index(p.lhs[0])
            if p.op == "~":
                column[one * k : (one + 1) * k] = triangle[:, terms.index(canonical(p.rhs))] / scales[one]
            else:
                other = self.targets.index(p.rhs[0])
                column[k * m :] = self.spread[one, other] / (scales[one] * scales[other])

    @cached_property
    def _products(self) -> np.ndarray:
        return (self.rows[:, :, None] * self.rows[:, None]).reshape(len(self.rows), -1)

    def condensed(self, weights: np.ndarray) -> np.ndarray:
        """The moments, bordered by the total weight."""
        size = self.k + self.m
        found = np.zeros((len(weights), size + 1, size + 1))
        if len(weights) > 1 and self.rows.size * size < _STORED_PRODUCTS:
            found[:, :-1, :-1] = (weights @ self._products).reshape(-1, size, size)
        else:
            found[:, :-1, :-1] = [(self.rows.T * own) @ self.rows for own in weights]
        found[:, -1, -1] = weights.sum(axis=1)
        return found

    def _parts(self, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What turns `rows` into residuals, and their covariance."""
        k, m = self.k, self.m
        slopes = inner[:, : k * m].reshape(-1, m, k)
        filters = np.concatenate([-slopes, np.broadcast_to(np.eye(m), (len(inner), m, m))], axis=2)
        return filters, np.einsum("ijc,sc->sij", self.spread, inner[:, k * m :])

    def loglik(self, inner: np.ndarray, data: np.ndarray) -> np.ndarray:
        filters, covariance = self._parts(inner)
        precision, logdet = inverse(covariance)
        squares = filters @ data[:, :-1, :-1] @ filters.transpose(0, 2, 1)
        constant = self.m * np.log(2 * np.pi) + self._log_variances
        return -(data[:, -1, -1] * (logdet + constant) + (precision * squares).sum(axis=(1, 2))) / 2

    @cached_property
    def _log_variances(self) -> float:
        own = [place for place, p in enumerate(self.parameters) if p.op == "~~" and p.lhs == p.rhs]
        return -float(np.log(self.to_inner[:, own].sum(axis=0)).sum())

    def derivatives(self, inner: np.ndarray, data: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        k, km, size, total = self.k, self.k * self.m, len(data), data[:, -1:, -1:]
        filters, covariance = self._parts(np.broadcast_to(inner, (size, inner.shape[1])))
        precision, spread = inverse(covariance)[0], self.spread.reshape(self.m**2, -1)
        filters = precision @ filters
        crossed = filters @ data[:, :-1, :-1]
        squares = crossed @ filters.transpose(0, 2, 1)
        excess = (squares - total * precision).reshape(size, -1)
        gradient = np.hstack([crossed[..., :k].reshape(size, -1), excess @ spread / 2])
        information = np.zeros((size, len(self.start), len(self.start)))
        information[:, :km, :km] = _kronecker(precision, data[:, :k, :k])
        other = squares - total * precision / 2 if exact else total * precision / 2
        information[:, km:, km:] = spread.T @ _kronecker(precision, other) @ spread
        if exact:
            information[:, :km, km:] = _kronecker(precision, crossed[..., :k].transpose(0, 2, 1)) @ spread
            information[:, km:, :km] = information[:, :km, km:].transpose(0, 2, 1)
        return gradient, information

    def solved(self, data: np.ndarray) -> np.ndarray:
        slopes, squares = regress(np.moveaxis(data[:, :-1, :-1], 0, -1).copy(), self.k)
        covariance = squares / data[:, -1, -1]
        found = np.hstack([slopes.T.reshape(len(data), -1), covariance[self.lower].T])
        is_definite = covariance[0, 0] > SINGULAR if self.m == 1 else cholesky(covariance.T)[:, 0, 0] > 0
        return np.where(is_definite[:, None], found, np.nan)

    def scores(self, inner: np.ndarray, rows: np.ndarray) -> np.ndarray:
        filters, covariance = self._parts(inner[None])
        precision, own = np.linalg.inv(covariance[0]), self.rows[rows].T
        residuals, (i, j) = precision @ filters[0] @ own, self.lower
        squares = (residuals[i] * residuals[j] - precision[i, j, None]) * np.where(i == j, 0.5, 1)[:, None]
        return np.vstack([(residuals[:, None] * own[: self.k]).reshape(-1, len(rows)), squares])

    def residuals(self, inner: np.ndarray) -> np.ndarray:
        return self._parts(inner[None])[0][0] @ self.rows.T

    def inflated_scores(self, inner: np.ndarray, rows: np.ndarray, power: float) -> np.ndarray:
        found, basis, km = self.scores(inner, rows), self.rows[:, : self.k], self.k * self.m
        found[:km] = inflated(
            self,
            found[:km].reshape(self.m, self.k, -1),
            rows,
            lambda own: basis[own, :, None] * basis[own, None],
            (basis.T * self.weights) @ basis,
            power,
        ).reshape(km, -1)
        return found


def _kronecker(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    found = one[:, :, None, :, None] * other[:, None, :, None, :]
    return found.reshape(len(one), one.shape[1] * other.shape[1], -1)
