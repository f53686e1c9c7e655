"""The equation of a binary, count or ordered variable."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, optimize

from semmed.data.sample import Sample
from semmed.errors import DataError
from semmed.estimate.glm import densities
from semmed.estimate.glm.equations import Equations, design_matrix, whitened
from semmed.estimate.glm.leverage import inflated
from semmed.model.families import Family
from semmed.model.parameters import CONSTANT, Parameter

_CACHE_CELLS = 24_000  # blocks of this size stay in the processor's cache
_BLOCK_ROWS = 1024
_STORED_PRODUCTS = 8_000_000


class DiscreteEquation(Equations):
    """`designs` turn the coordinates into the predictors of `density`.

    The parameter of a dispersion is its root. `start` has no slopes.
    """

    density: densities.Density

    def __init__(
        self, group: int, sample: Sample, weights: np.ndarray, family: Family, parameters: Sequence[Parameter]
    ) -> None:
        super().__init__(group, sample, weights)
        self.family, self.parameters, self.targets = family, list(parameters), parameters[0].lhs
        self.y = sample.columns[self.targets[0]]
        self.terms = [p.rhs for p in parameters if p.op == "~"]
        design = design_matrix(sample, self.terms)
        if family.kind == "ordered":
            self._set_ordered(design)
        else:
            self._set_binary_or_count(design)
        self.shift = np.zeros(len(self.start))
        self.pairs = list(combinations_with_replacement(self.designs, 2))
        self.upper = np.triu_indices(len(self.start))

    def _set_binary_or_count(self, design: np.ndarray) -> None:
        family, y, mean = self.family, self.y, np.average(self.y, weights=self.weights)
        if not np.ptp(y):
            raise DataError(f"'{self.targets[0]}' is constant, so it has no equation to estimate.")
        basis, self.to_inner = whitened(design)
        self.start = basis.mean(axis=0) * family.linked(mean)
        if family.kind == "binary":
            self.density, self.designs = densities.Binary(family, y), [basis * (2 * y - 1)[:, None]]
        elif not family.has_dispersion:
            self.density, self.designs = densities.Poisson(family, y), [basis]
        else:
            unit = np.sqrt(max(y.var(), mean)) / mean
            self.to_inner = linalg.block_diag(self.to_inner, 1 / unit)
            self.start, self.density = np.append(self.start, 0.7), densities.NegativeBinomial(family, y)
            self.designs = [np.pad(basis, ((0, 0), (0, 1))), np.zeros((len(y), len(self.start)))]
            self.designs[1][:, -1] = unit

    def _set_ordered(self, design: np.ndarray) -> None:
        name, scores = self.targets[0], self.sample.scores[self.targets[0]]
        codes = np.searchsorted(scores, self.y)
        totals = np.bincount(codes, self.weights, len(scores))
        if not totals.all():
            empty = self.sample.labels[name][scores[totals.argmin()]]
            raise DataError(f"The category '{empty}' of '{name}' is empty. Merge it with a neighbour.")
        means, cuts = design.mean(axis=0), len(scores) - 1
        basis, triangle = whitened(design - means)
        self.to_inner = linalg.block_diag(triangle, np.eye(cuts))
        self.to_inner[-cuts:, :-cuts] = -means
        thresholds = self.family.linked(totals.cumsum()[:-1] / totals.sum())
        self.start = np.concatenate([np.zeros(len(triangle)), thresholds])
        self.density = densities.Ordered(self.family, codes)
        sides = [codes[:, None] == np.arange(cuts) + below for below in (0, 1)]
        self.designs = [np.hstack([-basis * own.any(axis=1, keepdims=True), own]) for own in sides]

    def _predictors(self, inner: np.ndarray, rows: densities.Rows) -> list[np.ndarray]:
        return [inner @ design[rows].T for design in self.designs]

    def _blocks(self, inner: np.ndarray, data: np.ndarray) -> Iterator[tuple[slice, slice, list[np.ndarray]]]:
        """Samples, rows, and their predictors."""
        height = min(self.sample.n, max(_BLOCK_ROWS, _CACHE_CELLS // len(data)))
        step = len(data) if len(inner) == 1 else _CACHE_CELLS // height
        for top in range(0, self.sample.n, height):
            for first in range(0, len(data), step):
                samples, rows = slice(first, first + step), slice(top, top + height)
                yield samples, rows, self._predictors(inner[samples], rows)

    def loglik(self, inner: np.ndarray, data: np.ndarray) -> np.ndarray:
        found = np.zeros(len(data))
        for samples, rows, predictors in self._blocks(inner, data):
            found[samples] += (self.density.log(predictors, rows) * data[samples, rows]).sum(axis=1)
        return found

    def _products(self, rows: densities.Rows) -> list[np.ndarray]:
        """For each second derivative: rows by the information's upper triangle."""
        i, j = self.upper
        return [
            a[rows][:, i] * b[rows][:, j] + (0 if a is b else b[rows][:, i] * a[rows][:, j])
            for a, b in self.pairs
        ]

    @cached_property
    def _stored(self) -> list[np.ndarray] | None:
        cells = self.sample.n * len(self.upper[0]) * len(self.pairs)
        return (
            list(map(np.ascontiguousarray, self._products(slice(None)))) if cells < _STORED_PRODUCTS else None
        )

    def _square(self, triangles: np.ndarray) -> np.ndarray:
        place = np.zeros((len(self.start),) * 2, int)
        place[self.upper] = place.T[self.upper] = np.arange(triangles.shape[1])
        return triangles[:, place]

    def derivatives(self, inner: np.ndarray, data: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        gradient, triangles = (
            np.zeros((len(data), len(self.start))),
            np.zeros((len(data), len(self.upper[0]))),
        )
        for samples, rows, predictors in self._blocks(inner, data):
            weights, (firsts, seconds) = data[samples, rows], self.density.derivatives(predictors, rows)
            for first, design in zip(firsts, self.designs, strict=True):
                gradient[samples] += _weighted_sums(weights, first, design[rows])
            if len(data) > 1 and self._stored:
                for second, products in zip(seconds, self._stored, strict=True):
                    triangles[samples] += _weighted_sums(weights, second, products[rows])
                continue
            for second, (a, b) in zip(seconds, self.pairs, strict=True):
                for triangle, own in zip(triangles[samples], weights * second, strict=True):
                    square = (a[rows].T * own) @ b[rows]
                    triangle += (square if a is b else square + square.T)[self.upper]
        return gradient, self._square(triangles)

    def scores(self, inner: np.ndarray, rows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            firsts, _ = self.density.derivatives(self._predictors(inner[None], rows), rows)
        return np.sum([first * d[rows].T for first, d in zip(firsts, self.designs, strict=True)], axis=0)

    def residuals(self, inner: np.ndarray) -> np.ndarray:
        """The score of the intercept, or of lowering all thresholds together."""
        if self.family.kind == "ordered":
            shift = [-1.0 * (p.op == "|") for p in self.parameters]
        else:
            shift = [1.0 * (p.rhs == CONSTANT) for p in self.parameters]
        return (self.to_inner @ shift)[None] @ self.scores(inner, np.arange(self.sample.n))

    def inflated_scores(self, inner: np.ndarray, rows: np.ndarray, power: float) -> np.ndarray:
        def informations(own: np.ndarray) -> np.ndarray:
            _, seconds = self.density.derivatives(self._predictors(inner[None], own), own)
            return self._square(
                np.sum([h.T * p for h, p in zip(seconds, self._products(own), strict=True)], 0)
            )

        with np.errstate(all="ignore"):
            whole = self.derivatives(inner[None], self.weights[None], True)[1][0]
            return inflated(self, self.scores(inner, rows)[None], rows, informations, whole, power)[0]

    def is_estimable(self, data: np.ndarray) -> np.ndarray:
        if self.family.kind != "ordered":
            return super().is_estimable(data)
        return (data @ (self.y[:, None] == self.sample.scores[self.targets[0]]) > 0).all(axis=1)

    def restart(self, inner: np.ndarray) -> np.ndarray:
        # At a dispersion of 0 every sample's gradient is 0, so none would leave it.
        if self.family.has_dispersion and abs(inner[-1]) < 0.01:
            return np.append(inner[:-1], 0.2)
        return inner

    def means(self, inner: np.ndarray) -> np.ndarray:
        """The expected counts."""
        return np.exp(self.designs[0] @ inner)

    def mcfadden(self, inner: np.ndarray) -> float:
        """1 less the ratio of the log likelihood to that without the free slopes. Fixed ones stay in both."""
        start, places = self._null_model()

        def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
            point, data = (start + places @ free)[None], self.weights[None]
            return -self.loglik(point, data)[0], -self.derivatives(point, data, True)[0][0] @ places

        null = loss(np.zeros(places.shape[1]))[0]
        if self.family.has_dispersion or any(p.is_slope and p.value for p in self.parameters):
            null = optimize.minimize(loss, np.zeros(places.shape[1]), jac=True, method="BFGS").fun
        return float(1 + self.loglik(inner[None], self.weights[None])[0] / null)

    def _null_model(self) -> tuple[np.ndarray, np.ndarray]:
        """Its first coordinates, and the directions in which its intercept, thresholds or dispersion move."""
        slopes = np.array([(p.value or 0.0) * p.is_slope for p in self.parameters])
        places = self.to_inner[:, [not p.is_slope for p in self.parameters]]
        places = places / np.linalg.norm(places, axis=0)
        # The fixed slopes count from their terms' means, which keeps the start near the maximum.
        moved = self.to_inner @ slopes
        return self.start + moved - places @ np.linalg.lstsq(places, moved, rcond=None)[0], places


def _weighted_sums(weights: np.ndarray, factors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if len(factors) < len(weights):
        return weights @ (factors.T * columns)
    return (weights * factors) @ columns
