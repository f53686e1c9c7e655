"""The second stage: each pair's correlation, given the two margins, for a batch of weight vectors.

A name such as `by_mean` is the derivative of each cell's log likelihood by that quantity.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semmed.estimate.ordinal.bivariate import (
    density,
    dependence,
    interval_probability,
    remote_rectangle_probability,
)
from semmed.estimate.ordinal.margins import FAR, Linear, Margin, MarginFit, Weighting

_LARGEST_CORRELATION = 0.999
_END_SIGNS = np.array([1, -1])[:, None, None]  # of an interval's upper and lower end in its probability


class Scores(NamedTuple):
    """The derivatives of each cell's log likelihood. The search needs `by_rho` alone, so the rest waits."""

    by_rho: np.ndarray  # samples by cells
    by_margins: Callable[[], np.ndarray]  # gives 2 margins by 2 linear forms by samples by cells


ScoresAt = Callable[[np.ndarray], Scores]
"""The scores as a function of the correlations, which are samples by 1."""


class PairFit(NamedTuple):
    rho: np.ndarray  # of each sample; NaN where it is 1 or -1
    covariance: np.ndarray
    influence: np.ndarray  # on the covariance: samples by cells
    squared_weights: np.ndarray  # samples by cells


class Pair(ABC):
    """Two variables, whose cells cross those of their margins. A continuous one precedes an ordered one."""

    def __init__(self, first: Margin, second: Margin) -> None:
        self.margins = (first, second)
        cell_ids = first.cell * second.n_cells + second.cell
        # Two ordered variables without causes have a contingency table, which keeps its empty cells.
        self.is_table = bool(first.levels) and not first.causes.means.size
        if self.is_table:
            distinct_ids = np.arange(first.n_cells * second.n_cells)
            cell = cell_ids
        else:
            distinct_ids, cell = np.unique(cell_ids, return_inverse=True)
        self.cell = cell.astype(np.int32)  # of each row
        self.n_cells = len(distinct_ids)
        self.margin_cells = np.divmod(distinct_ids, second.n_cells)  # each cell's place in the two margins
        self.is_present = first.is_present[self.margin_cells[0]] & second.is_present[self.margin_cells[1]]

    def fit(self, weighting: Weighting, fits: tuple[MarginFit, MarginFit], start: float | None) -> PairFit:
        """The correlation by maximum likelihood with the margins held, and the covariance that it gives.

        With s the scores of rho and t those of a margin's parameters, a cell's influence on rho is
        s / Σ w s², less its influence on each margin times Σ w s t / Σ w s².

        The sums run over the cells, whose weights are w. Without a `start`, rho is sought from 0 and to
        more digits.
        """
        weights, squared_weights = weighting.of_cells(self.cell, self.n_cells)
        weights = weights * self.is_present
        scores_at = self._scores_given(
            fits[0].linear_forms[..., self.margin_cells[0]], fits[1].linear_forms[..., self.margin_cells[1]]
        )
        tolerance = 1e-9 if start is None else 1e-5
        rho = _solve_for_rho(scores_at, self._without_empty_cell(weights), start or 0.0, tolerance)

        scores = scores_at(rho[:, None])
        score = scores.by_rho * self.is_present
        weighted_score = weights * score
        information = (weighted_score * score).sum(axis=1)[:, None]
        influence = score / information
        sd_product = np.ones(len(rho))
        for margin, fit, cells, by_forms in zip(
            self.margins, fits, self.margin_cells, scores.by_margins(), strict=True
        ):
            sensitivity = -((weighted_score * by_forms) @ margin.designs[:, cells]).sum(axis=0) / information
            if not margin.levels:  # the covariance moves with the residual SD too
                variance = fit.beta[:, -1]
                sensitivity[:, -1] += rho / (2 * variance)
                sd_product *= margin.sd * np.sqrt(variance)
            influence += (fit.influence @ sensitivity[..., None])[:, cells, 0]
        return PairFit(rho, rho * sd_product, influence * sd_product[:, None], squared_weights)

    def _without_empty_cell(self, weights: np.ndarray) -> np.ndarray:
        return weights

    @abstractmethod
    def _scores_given(self, first: np.ndarray, second: np.ndarray) -> ScoresAt:
        """The scores at these linear forms of the two margins, each 2 by samples by cells."""

    def _standardized(self, which: int, linear_forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A continuous margin's standardized residuals and their SD, each samples by cells."""
        margin = self.margins[which]
        assert isinstance(margin, Linear)
        mean, variance = linear_forms
        sd = np.sqrt(variance)
        return (margin.y[self.margin_cells[which]] - mean) / sd, sd


def _by_mean_and_variance(by_z: np.ndarray, z: np.ndarray, sd: np.ndarray) -> list[np.ndarray]:
    """The chain rule for z = (y - mean) / sd, in a log likelihood that also has the term -log sd."""
    return [-by_z / sd, -(by_z * z + 1) / (2 * sd * sd)]


class Pearson(Pair):
    """Two continuous variables, whose standardized residuals u and v are bivariate normal."""

    def _scores_given(self, first: np.ndarray, second: np.ndarray) -> ScoresAt:
        u, sd_u = self._standardized(0, first)
        v, sd_v = self._standardized(1, second)

        def scores_at(rho: np.ndarray) -> Scores:
            unexplained = 1 - rho * rho
            by_u = (rho * v - u) / unexplained
            by_v = (rho * u - v) / unexplained

            def by_margins() -> np.ndarray:
                return np.array([_by_mean_and_variance(by_u, u, sd_u), _by_mean_and_variance(by_v, v, sd_v)])

            return Scores(rho / unexplained + by_u * by_v, by_margins)

        return scores_at


class Polyserial(Pair):
    """A continuous variable z and an ordered one, whose response given z is N(rho z, 1 - rho²)."""

    def _scores_given(self, first: np.ndarray, second: np.ndarray) -> ScoresAt:
        z, sd = self._standardized(0, first)
        ends = second
        is_finite = np.abs(ends) < FAR - 1

        def scores_at(rho: np.ndarray) -> Scores:
            residual_sd = np.sqrt(1 - rho * rho)
            # An end that stands for infinity must stay far out, whatever z is.
            ends_given_z = np.where(is_finite, (ends - rho * z) / residual_sd, 2 * ends)
            probability = interval_probability(*ends_given_z)
            by_ends = density(ends_given_z) / (probability * residual_sd) * _END_SIGNS

            def by_margins() -> np.ndarray:
                by_z = -z - rho * by_ends.sum(axis=0)
                return np.array([_by_mean_and_variance(by_z, z, sd), by_ends])

            return Scores((by_ends * (rho * ends - z)).sum(axis=0) / residual_sd**2, by_margins)

        return scores_at


class Polychoric(Pair):
    """Two ordered variables. A cell is a rectangle under the bivariate normal density.

    Neighbours share corners, so each is evaluated once, and those at infinity add nothing.
    """

    def __init__(self, first: Margin, second: Margin) -> None:
        super().__init__(first, second)
        in_first, in_second = self.margin_cells
        # The corners run along the axes: end of the first variable, end of the second, cell.
        first_edge = first.code[in_first] + np.array([1, 0])[:, None, None]
        second_edge = second.code[in_second] + np.array([1, 0])[:, None]
        is_finite = (first_edge % first.levels > 0) & (second_edge % second.levels > 0)
        corner_ids = (first.pattern[in_first] * first.levels + first_edge) * second.levels + second_edge
        _, first_uses, corner = np.unique(
            np.where(is_finite, corner_ids, -1), return_index=True, return_inverse=True
        )
        self.corner = corner.reshape(corner_ids.shape).astype(np.int32)  # 0 is at infinity
        self.finite_corners = np.unravel_index(first_uses[1:], corner_ids.shape)

    def has_empty_quarter(self, weights: np.ndarray) -> np.ndarray:
        """For each sample, whether the pair is a 2 by 2 table with exactly one empty cell."""
        is_two_by_two = self.is_table and self.is_present.sum() == 4
        n_empty = (weights[:, self.is_present] == 0).sum(axis=1)
        return is_two_by_two & (n_empty == 1)

    def _without_empty_cell(self, weights: np.ndarray) -> np.ndarray:
        """As in lavaan, the one empty cell of a 2 by 2 table gets half a case, and the margins stay."""
        has_empty = self.has_empty_quarter(weights)
        if not has_empty.any():
            return weights
        table = weights[:, self.is_present]
        diagonal = np.array([1, -1, -1, 1])
        signs = diagonal * diagonal[table.argmin(axis=1), None]  # +1 on the empty cell's diagonal
        moved = np.where(signs < 0, table, 1).min(axis=1) / 2  # light weights have less to give
        filled = weights.copy()
        filled[:, self.is_present] += (has_empty * moved)[:, None] * signs
        return filled

    def is_staircase(self, weights: np.ndarray) -> bool:
        """Whether no two cases of a sample disagree with the trend, so that the maximum is at 1 or -1."""
        if not self.is_table:
            return False
        is_occupied = self._without_empty_cell(weights)[0] > 0
        rows, columns = (cells[is_occupied] for cells in self.margin_cells)
        concordance = (rows - rows[:, None]) * (columns - columns[:, None])
        return bool((concordance >= 0).all() or (concordance <= 0).all())

    def _over_rectangles(self, at_corners: np.ndarray) -> np.ndarray:
        """The signed sum over each cell's four corners, from samples by finite corners."""
        padded = np.column_stack([np.zeros(len(at_corners)), at_corners])
        (both_upper, first_upper), (second_upper, both_lower) = self.corner
        return (
            padded[:, both_upper] - padded[:, first_upper] - padded[:, second_upper] + padded[:, both_lower]
        )

    def _scores_given(self, first: np.ndarray, second: np.ndarray) -> ScoresAt:
        """The scores as a function of rho, given each cell's interval on the first and second response.

        The intervals are (upper end, lower end) by samples by cells. The corners (h, k) are samples by
        finite corners. The derivative of P(X < h, Y < k) by rho is the bivariate density at (h, k).
        """
        first_end, second_end, cell = self.finite_corners
        h = first[first_end, :, cell].T
        k = second[second_end, :, cell].T
        if_independent = interval_probability(*first) * interval_probability(*second)

        def scores_at(rho: np.ndarray) -> Scores:
            residual_sd = np.sqrt(1 - rho * rho)
            probability = if_independent + self._over_rectangles(dependence(h, k, rho))
            is_remote = probability < 1e-10
            if is_remote.any():
                their_rho = np.broadcast_to(rho, is_remote.shape)[is_remote]
                exact = remote_rectangle_probability(first[:, is_remote], second[:, is_remote], their_rho)
                probability[is_remote] = np.maximum(exact, 1e-300)

            def by_ends(ends: np.ndarray, partner_ends: np.ndarray) -> np.ndarray:
                upper, lower = ((end - rho * ends) / residual_sd for end in partner_ends)
                return _END_SIGNS * density(ends) * interval_probability(upper, lower) / probability

            def by_margins() -> np.ndarray:
                return np.array([by_ends(first, second), by_ends(second, first)])

            joint_density = density(h) * density((k - rho * h) / residual_sd) / residual_sd
            return Scores(self._over_rectangles(joint_density) / probability, by_margins)

        return scores_at


def _solve_for_rho(scores_at: ScoresAt, weights: np.ndarray, start: float, tolerance: float) -> np.ndarray:
    """Each sample's correlation at which its weighted scores sum to zero, or NaN.

    This is a root in one dimension, by secants inside a shrinking bracket. Unlike `newton`, it needs no
    second derivative, and cannot leave the range from -1 to 1.

    `weights` is samples by cells.
    """
    rho = np.full(len(weights), start)
    low = np.full_like(rho, -1)
    high = np.full_like(rho, 1)
    previous_rho = previous_total = np.full(len(rho), np.nan)
    moving = np.ones(len(rho), bool)
    for _ in range(60):
        score = scores_at(rho[:, None]).by_rho
        total = (weights * score).sum(axis=1)
        secant = (previous_total - total) / (rho - previous_rho)
        information = np.where(secant > 0, secant, (weights * score * score).sum(axis=1))
        low = np.where(total > 0, rho, low)
        high = np.where(total < 0, rho, high)

        # At most half-way to a side that is still open, and by bisection if that leaves the bracket.
        least = np.where(low > -1, -1, (rho - 1) / 2)
        most = np.where(high < 1, 1, (rho + 1) / 2)
        proposed = np.clip(rho + total / information, least, most)
        proposed = np.where((proposed < low) | (proposed > high), (low + high) / 2, proposed)

        previous_rho = rho
        previous_total = total
        rho = np.where(moving, proposed, rho)
        moving &= (np.abs(rho - previous_rho) > tolerance) & (np.abs(rho) < (1 + _LARGEST_CORRELATION) / 2)
        if not moving.any():
            break
    return np.where(moving | (np.abs(rho) > _LARGEST_CORRELATION), np.nan, rho)


def pair_of(first: Margin, second: Margin) -> Pair:
    if first.levels and second.levels:
        return Polychoric(first, second)
    if first.levels:
        return Polyserial(second, first)
    if second.levels:
        return Polyserial(first, second)
    return Pearson(first, second)
