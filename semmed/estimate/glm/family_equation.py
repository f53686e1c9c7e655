"""The equation of a variable with a family."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize

from semmed.data.sample import Sample
from semmed.errors import DataError
from semmed.estimate.glm.equations import Equations, design_matrix, whitened
from semmed.estimate.glm.leverage import inflated
from semmed.families.family import Family
from semmed.families.records import Derivatives, Fitted, Observed, Whitened
from semmed.model.families import threshold_keys
from semmed.model.parameters import CONSTANT, Parameter

Rows = slice | np.ndarray

_CACHE_CELLS = 24_000  # blocks of this size stay in the processor's cache
_BLOCK_ROWS = 1024
_STORED_PRODUCTS = 8_000_000


class FamilyEquation(Equations):
    """The family gives each row's log likelihood l as a function of predictors u_i = A_i @ inner + o_i.

    The A_i are `designs`, each rows by coordinates. The o_i are `offsets`, each a vector of rows; only
    ordered categories have any, to put the open ends of the lowest and the highest category far away.

    The gradient is Σ_i A_i' (w·∂l/∂u_i), and the information is -Σ_ij A_i' diag(w·∂²l/∂u_i∂u_j) A_j. The
    weights w are `data`, as samples by rows. `inner` is samples by coordinates where it comes with `data`.
    """

    def __init__(
        self, group: int, sample: Sample, weights: np.ndarray, family: Family, parameters: Sequence[Parameter]
    ) -> None:
        """`parameters` are the coefficients, then any thresholds or dispersion. `weights` has one per row."""
        super().__init__(group, sample, weights)
        self.family = family
        self.parameters = list(parameters)
        self.targets = parameters[0].lhs
        self.name = self.targets[0]
        self.y = sample.columns[self.name]
        scores = sample.scores.get(self.name, ())
        self.observed = Observed(self.name, self.y, weights, scores, sample.labels.get(self.name, {}))
        coordinates = family.coordinates(self.observed, self._whitened_design())
        self.to_inner, self.start, self.designs, self.offsets = coordinates
        # A family's inner coordinates are just `to_inner @ parameters`, with nothing subtracted.
        self.shift = np.zeros(len(self.start))
        self._design_pairs = list(combinations_with_replacement(self.designs, 2))
        self._upper_triangle = np.triu_indices(len(self.start))

    def _whitened_design(self) -> Whitened:
        """The equation's terms, whitened. Beside thresholds, which replace the constant, they are centred."""
        design = design_matrix(self.sample, [p.rhs for p in self.parameters if p.op == "~"])
        if self.family.has_thresholds:
            means = design.mean(axis=0)
            return Whitened(*whitened(design - means), means)
        if not np.ptp(self.y):
            raise DataError(f"'{self.name}' is constant, so it has no equation to estimate.")
        return Whitened(*whitened(design), np.zeros(design.shape[1]))

    @property
    def free_slopes(self) -> list[Parameter]:
        return [p for p in self.parameters if p.is_slope and p.value is None]

    def _predictors(self, inner: np.ndarray, rows: Rows) -> list[np.ndarray]:
        """Each predictor as samples by rows."""
        predictors = [inner @ design[rows].T for design in self.designs]
        for predictor, offset in zip(predictors, self.offsets, strict=False):
            predictor += offset[rows]
        return predictors

    def _row_derivatives(self, inner: np.ndarray, rows: Rows) -> Derivatives:
        return self.family.derivatives(self.y[rows], self._predictors(inner, rows))

    def _blocks(self, inner: np.ndarray, data: np.ndarray) -> Iterator[tuple[slice, slice]]:
        """Some samples with some rows. Where one `inner` serves all samples, each block has them all."""
        n_rows = min(self.sample.n, max(_BLOCK_ROWS, _CACHE_CELLS // len(data)))
        n_samples = len(data) if len(inner) == 1 else _CACHE_CELLS // n_rows
        for first_row in range(0, self.sample.n, n_rows):
            for first_sample in range(0, len(data), n_samples):
                yield slice(first_sample, first_sample + n_samples), slice(first_row, first_row + n_rows)

    def loglik(self, inner: np.ndarray, data: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(data))
        for samples, rows in self._blocks(inner, data):
            log_densities = self.family.log_density(self.y[rows], self._predictors(inner[samples], rows))
            totals[samples] += (log_densities * data[samples, rows]).sum(axis=1)
        return totals

    def derivatives(self, inner: np.ndarray, data: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, samples by coordinates, and each sample's observed information, `exact` or not."""
        gradient = np.zeros((len(data), len(self.start)))
        triangles = np.zeros((len(data), len(self._upper_triangle[0])))
        stored_products = self._stored_products if len(data) > 1 else None
        for samples, rows in self._blocks(inner, data):
            weights = data[samples, rows]
            scores, informations = self._row_derivatives(inner[samples], rows)
            for score, design in zip(scores, self.designs, strict=True):
                gradient[samples] += _weighted_sums(weights, score, design[rows])
            if stored_products:
                for information, products in zip(informations, stored_products, strict=True):
                    triangles[samples] += _weighted_sums(weights, information, products[rows])
            else:
                self._add_sample_by_sample(triangles[samples], weights, informations, rows)
        return gradient, self._symmetric(triangles)

    def _add_sample_by_sample(
        self, triangles: np.ndarray, weights: np.ndarray, informations: Sequence[np.ndarray], rows: slice
    ) -> None:
        """Adds these rows' part to each sample's information, in place."""
        for information, (left, right) in zip(informations, self._design_pairs, strict=True):
            for triangle, diagonal in zip(triangles, weights * information, strict=True):
                square = (left[rows].T * diagonal) @ right[rows]
                triangle += (square if left is right else square + square.T)[self._upper_triangle]

    def _products(self, rows: Rows) -> list[np.ndarray]:
        """For each pair of predictors, their designs' products: rows by the information's upper triangle."""
        i, j = self._upper_triangle
        products = []
        for left, right in self._design_pairs:
            product = left[rows][:, i] * right[rows][:, j]
            if left is not right:
                product += right[rows][:, i] * left[rows][:, j]
            products.append(product)
        return products

    @cached_property
    def _stored_products(self) -> list[np.ndarray] | None:
        """With these, one matrix product gives all resamples' information. None if they are too large."""
        cells = self.sample.n * len(self._upper_triangle[0]) * len(self._design_pairs)
        if cells >= _STORED_PRODUCTS:
            return None
        return [np.ascontiguousarray(product) for product in self._products(slice(None))]

    def _symmetric(self, triangles: np.ndarray) -> np.ndarray:
        """A matrix for each row of upper triangles."""
        places = np.zeros((len(self.start), len(self.start)), int)
        places[self._upper_triangle] = places.T[self._upper_triangle] = np.arange(triangles.shape[1])
        return triangles[:, places]

    def scores(self, inner: np.ndarray, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            by_predictor = self._row_derivatives(inner[None], rows).scores
        pairs = zip(by_predictor, self.designs, strict=True)
        return np.sum([score * design[rows].T for score, design in pairs], axis=0)

    def residuals(self, inner: np.ndarray) -> np.ndarray:
        """The score of raising η: that of the intercept, or of lowering all thresholds together."""
        thresholds = threshold_keys(self.name, self.observed.scores)
        is_intercept = np.array([p.rhs == CONSTANT for p in self.parameters], float)
        is_threshold = np.array([p.key in thresholds for p in self.parameters], float)
        direction = self.to_inner @ (is_intercept - is_threshold)
        return direction[None] @ self.scores(inner, np.arange(self.sample.n))

    def inflated_scores(self, inner: np.ndarray, rows: np.ndarray, power: float) -> np.ndarray:
        """Coordinates by `rows`: scores adjusted for each unit's share of the observed information."""

        def row_information(some_rows: np.ndarray) -> np.ndarray:
            by_pair = self._row_derivatives(inner[None], some_rows).informations
            pairs = zip(by_pair, self._products(some_rows), strict=True)
            return self._symmetric(np.sum([second.T * products for second, products in pairs], axis=0))

        with np.errstate(all="ignore"):
            _, information = self.derivatives(inner[None], self.weights[None], exact=True)
            scores = self.scores(inner, rows)[None]
            return inflated(self, scores, rows, row_information, information[0], power)[0]

    def is_estimable(self, data: np.ndarray) -> np.ndarray:
        return self.family.is_estimable(self.observed, data)

    def restart(self, inner: np.ndarray) -> np.ndarray:
        return self.family.restart(inner)

    def fitted(self, inner: np.ndarray) -> Fitted:
        predictors = self._predictors(inner[None], slice(None))
        return Fitted(self.name, self.y, self.weights, predictors, len(inner), len(self.free_slopes))

    def pseudo_r_squared(self, inner: np.ndarray) -> float:
        return self.family.pseudo_r_squared(self.fitted(inner), self.fitted(self._null_maximum()))

    def _null_maximum(self) -> np.ndarray:
        """The inner coordinates of the equation without its free slopes. Fixed slopes stay in it."""
        fixed_slopes = np.array([p.value or 0.0 if p.is_slope else 0.0 for p in self.parameters])
        directions = self.to_inner[:, [not p.is_slope for p in self.parameters]]
        directions = directions / np.linalg.norm(directions, axis=0)
        # The fixed slopes count from their terms' means, which keeps the start near the maximum.
        moved = self.to_inner @ fixed_slopes
        start = self.start + moved - directions @ np.linalg.lstsq(directions, moved, rcond=None)[0]
        if not (self.family.has_dispersion or fixed_slopes.any()):
            return start  # the family's start is the maximum of an equation with no slopes
        data = self.weights[None]

        def loss(distances: np.ndarray) -> tuple[float, np.ndarray]:
            point = (start + directions @ distances)[None]
            gradient, _ = self.derivatives(point, data, exact=True)
            return -self.loglik(point, data)[0], -gradient[0] @ directions

        best = optimize.minimize(loss, np.zeros(directions.shape[1]), jac=True, method="BFGS")
        return start + directions @ best.x


def _weighted_sums(weights: np.ndarray, factors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Σ over rows of weight·factor·column, as samples by columns. One row of factors may serve them all."""
    if len(factors) < len(weights):
        return weights @ (factors.T * columns)
    return (weights * factors) @ columns
