"""The second stage: each pair's correlation, given the two margins, for a batch of weight vectors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semmed.estimate.ordinal.bivariate import between, density, dependence, unlikely
from semmed.estimate.ordinal.margins import Linear, Margin, MarginFit, Weighting

LARGEST = 0.999

Scores = Callable[[np.ndarray], tuple[np.ndarray, Callable[[], np.ndarray]]]
"""From correlations to the cells' scores, and on demand their slopes by the margins' four predictors."""


class PairFit(NamedTuple):
    rho: np.ndarray  # NaN where it is 1 or -1
    covariance: np.ndarray
    influence: np.ndarray  # on the covariance: samples by cells
    squared_weights: np.ndarray


class Pair:
    """A continuous margin comes before an ordered one. `own` has each cell's place in the two margins."""

    def __init__(self, first: Margin, second: Margin) -> None:
        self.margins, width = (first, second), len(second.code)
        joint = first.cell * width + second.cell
        self.is_table = bool(first.levels) and not first.causes.means.size
        if self.is_table:
            cells, cell = np.arange(len(first.code) * width), joint
        else:
            cells, cell = np.unique(joint, return_inverse=True)
        self.cell, self.own = cell.astype(np.int32), np.divmod(cells, width)
        self.is_present = first.is_present[self.own[0]] & second.is_present[self.own[1]]

    def fit(self, weighting: Weighting, fits: tuple[MarginFit, MarginFit], start: float | None) -> PairFit:
        weights, squared = weighting.of_cells(self.cell, len(self.own[0]))
        scores = self._scores(*(fit.predictors[..., own] for fit, own in zip(fits, self.own, strict=True)))
        weights = weights * self.is_present
        rho = _root(scores, self._mended(weights), start or 0.0, 1e-9 if start is None else 1e-5)
        score, others = scores(rho[:, None])
        score = score * self.is_present
        weighted = weights * score
        information = (weighted * score).sum(axis=1)[:, None]
        influence, units = score / information, np.ones(len(rho))
        for margin, fit, own, slopes in zip(self.margins, fits, self.own, others(), strict=True):
            moved = -((weighted * slopes) @ margin.designs[:, own]).sum(axis=0) / information
            if not margin.levels:
                moved[:, -1] += rho / (2 * fit.beta[:, -1])
                units *= margin.sd * np.sqrt(fit.beta[:, -1])
            influence += (fit.influence @ moved[..., None])[:, own, 0]
        return PairFit(rho, rho * units, influence * units[:, None], squared)

    def _mended(self, weights: np.ndarray) -> np.ndarray:
        return weights

    def _scores(self, first: np.ndarray, second: np.ndarray) -> Scores:
        raise NotImplementedError

    def _standardized(self, which: int, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margin, sd = self.margins[which], np.sqrt(predictors[1])
        assert isinstance(margin, Linear)
        return (margin.y[self.own[which]] - predictors[0]) / sd, sd


def _by_mean_and_variance(by_z: np.ndarray, z: np.ndarray, sd: np.ndarray) -> list[np.ndarray]:
    return [-by_z / sd, -(by_z * z + 1) / (2 * sd * sd)]


class Pearson(Pair):
    def _scores(self, first: np.ndarray, second: np.ndarray) -> Scores:
        (u, sd_u), (v, sd_v) = self._standardized(0, first), self._standardized(1, second)

        def scores(rho: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
            left = 1 - rho * rho
            by_u, by_v = (rho * v - u) / left, (rho * u - v) / left
            return rho / left + by_u * by_v, lambda: np.array(
                [_by_mean_and_variance(by_u, u, sd_u), _by_mean_and_variance(by_v, v, sd_v)]
            )

        return scores


class Polyserial(Pair):
    def _scores(self, first: np.ndarray, second: np.ndarray) -> Scores:
        z, sd = self._standardized(0, first)

        def scores(rho: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
            root = np.sqrt(1 - rho * rho)
            ends = np.where(np.abs(second) < 29, (second - rho * z) / root, 2 * second)
            by_ends = density(ends) / (between(*ends) * root) * np.array([1, -1])[:, None, None]
            return (by_ends * (rho * second - z)).sum(axis=0) / root**2, lambda: np.array(
                [_by_mean_and_variance(-z - rho * by_ends.sum(axis=0), z, sd), by_ends]
            )

        return scores


class Polychoric(Pair):
    """A cell is a rectangle. Neighbours share corners, and those at infinity add nothing."""

    def __init__(self, first: Margin, second: Margin) -> None:
        super().__init__(first, second)
        one = first.code[self.own[0]] + np.array([1, 0])[:, None, None]
        other = second.code[self.own[1]] + np.array([1, 0])[:, None]
        is_finite = (one % first.levels > 0) & (other % second.levels > 0)
        names = (first.pattern[self.own[0]] * first.levels + one) * second.levels + other
        _, found, corner = np.unique(np.where(is_finite, names, -1), return_index=True, return_inverse=True)
        self.corner = corner.reshape(names.shape).astype(np.int32)  # 0 is at infinity
        self.source = np.unravel_index(found[1:], names.shape)

    def has_empty_quarter(self, weights: np.ndarray) -> np.ndarray:
        return (self.is_table and self.is_present.sum() == 4) & (
            (weights[:, self.is_present] == 0).sum(axis=1) == 1
        )

    def _mended(self, weights: np.ndarray) -> np.ndarray:
        """As in lavaan, the one empty cell of a 2 by 2 table gets half a case, and the margins stay."""
        if not (empty := self.has_empty_quarter(weights)).any():
            return weights
        table, found, diagonal = weights[:, self.is_present], weights.copy(), np.array([1, -1, -1, 1])
        signs = diagonal * diagonal[table.argmin(axis=1), None]
        moved = np.where(signs < 0, table, 1).min(axis=1) / 2  # light weights have less to give
        found[:, self.is_present] += (empty * moved)[:, None] * signs
        return found

    def is_staircase(self, weights: np.ndarray) -> bool:
        """Whether no two cases of a sample disagree with the trend, so that the maximum is at 1 or -1."""
        if not self.is_table:
            return False
        one, other = (own[self._mended(weights)[0] > 0] for own in self.own)
        order = (one - one[:, None]) * (other - other[:, None])
        return bool((order >= 0).all() or (order <= 0).all())

    def _scores(self, first: np.ndarray, second: np.ndarray) -> Scores:
        up, across, cell = self.source
        h, k = first[up, :, cell].T, second[across, :, cell].T
        apart, signs = between(*first) * between(*second), np.array([1, -1])[:, None, None]

        def over_cells(at_corners: np.ndarray) -> np.ndarray:
            padded = np.column_stack([np.zeros(len(at_corners)), at_corners])
            (a, b), (c, d) = self.corner
            return padded[:, a] - padded[:, b] - padded[:, c] + padded[:, d]

        def scores(rho: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
            root = np.sqrt(1 - rho * rho)
            chance = apart + over_cells(dependence(h, k, rho))
            if (tiny := chance < 1e-10).any():
                own = np.broadcast_to(rho, tiny.shape)[tiny]
                chance[tiny] = np.maximum(unlikely(first[:, tiny], second[:, tiny], own), 1e-300)

            def by_ends(own: np.ndarray, other: np.ndarray) -> np.ndarray:
                return signs * density(own) * between(*((end - rho * own) / root for end in other)) / chance

            score = over_cells(density(h) * density((k - rho * h) / root) / root) / chance
            return score, lambda: np.array([by_ends(first, second), by_ends(second, first)])

        return scores


def _root(scores: Scores, weights: np.ndarray, start: float, tolerance: float) -> np.ndarray:
    """Each sample's correlation at which its weighted scores sum to zero, or NaN.

    This is a root in one dimension, by secants inside a shrinking bracket. Unlike `newton`, it needs no
    second derivative, and cannot leave the range from -1 to 1.
    """
    rho = np.full(len(weights), start)
    low, high, before, earlier = rho * 0 - 1, rho * 0 + 1, rho * np.nan, rho * np.nan
    moving = np.ones(len(rho), bool)
    for _ in range(60):
        score = scores(rho[:, None])[0]
        total = (weights * score).sum(axis=1)
        secant = (earlier - total) / (rho - before)
        step = total / np.where(secant > 0, secant, (weights * score * score).sum(axis=1))
        low, high = np.where(total > 0, rho, low), np.where(total < 0, rho, high)
        # At most half-way to a side that is still open.
        new = np.clip(rho + step, np.where(low > -1, -1, (rho - 1) / 2), np.where(high < 1, 1, (rho + 1) / 2))
        new = np.where((new < low) | (new > high), (low + high) / 2, new)
        before, earlier, rho = rho, total, np.where(moving, new, rho)
        moving &= (np.abs(rho - before) > tolerance) & (np.abs(rho) < (1 + LARGEST) / 2)
        if not moving.any():
            break
    return np.where(moving | (np.abs(rho) > LARGEST), np.nan, rho)


def pair_of(one: Margin, other: Margin) -> Pair:
    if one.levels and other.levels:
        return Polychoric(one, other)
    if one.levels or other.levels:
        return Polyserial(*sorted((one, other), key=lambda margin: margin.levels))
    return Pearson(one, other)
