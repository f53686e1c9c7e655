"""MLR: Yuan and Bentler's scaled test, in the form of Mplus and lavaan, and the robust fit indices.

A likelihood ratio's expectation is the difference of two traces, each of inverse information times the
covariance of the scores. The design gives that covariance, so clusters, weights and strata all count.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from semmed import limits
from semmed.data.design import Design
from semmed.errors import warn
from semmed.estimate import indices
from semmed.estimate.blocks import Part
from semmed.estimate.estimator import LikelihoodRatio
from semmed.estimate.normal import discrepancy
from semmed.estimate.normal.likelihood import Likelihood
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.structure import Structure
from semmed.estimate.sandwich import meat
from semmed.model.parameters import Parameter

_COMPLEX_STEP = 1e-30


class _Unstructured:
    """One group's means and covariances as parameters, without those of the fixed columns."""

    def __init__(self, design: Design, part: Part, problem: Problem) -> None:
        self.design, self.part, self.problem, self.statistics = design, part, problem, problem.statistics
        self.weight, k, f = part.share * design.n, problem.structure.n_observed, problem.structure.n_fixed
        self.row, self.column = (own[1:] for own in np.tril_indices(k))
        self.is_free = self.row >= f
        limits.SCALED_MOMENTS.check(self.is_free.sum())
        causes = np.isin(np.arange(k), discrepancy.free_causes(problem))
        is_own = (self.column == 0) | (self.row == self.column) | (causes[self.row] & causes[self.column])
        self.in_baseline = self.is_free & is_own

    def values(self, moments: np.ndarray) -> np.ndarray:
        """From raw moments, which may be stacked, to means and covariances."""
        centred = (
            moments[..., self.row, self.column] - moments[..., 0, self.row] * moments[..., 0, self.column]
        )
        return np.where(self.column == 0, moments[..., 0, self.row], centred)

    def _likelihood(self, moments: np.ndarray, free: np.ndarray) -> tuple[Likelihood, np.ndarray]:
        nodes, values = self.problem.structure.nodes[: len(moments)], self.values(moments)
        entries = tuple(
            Parameter(nodes[i], "~~" if j else "~", nodes[j])
            for i, j in zip(self.row, self.column, strict=True)
        )
        places = np.where(free, np.cumsum(free) - 1, -1)
        structure = Structure(
            nodes,
            1,
            len(nodes),
            entries,
            self.column == 0,
            self.row,
            self.column,
            places,
            values,
            frozenset(),
        )
        return Likelihood(structure, self.statistics.present), values[free]

    def _information_and_meat(
        self, moments: np.ndarray, free: np.ndarray, is_saturated: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        statistics, rows = self.statistics, self.part.rows
        likelihood, theta = self._likelihood(moments, free)
        if is_saturated and not statistics.has_gaps:
            hessian = likelihood.expected_hessian(theta[None], statistics.moments[None])[0]
        else:
            hessian = likelihood.observed_hessian(theta, statistics.moments)

        def scores(cases: np.ndarray) -> np.ndarray:
            assert statistics.rows is not None
            inside = np.ones(len(cases), bool) if rows is None else np.isin(cases, rows)
            own = cases if rows is None else np.searchsorted(rows, cases[inside])
            found = np.zeros((len(theta), len(cases)))
            found[:, inside] = likelihood.scores(
                theta, statistics.moments, statistics.rows[:, own], statistics.pattern[own]
            )
            return found

        return hessian * self.weight / 2, meat(self.design, scores, len(theta))

    @cached_property
    def saturated(self) -> tuple[np.ndarray, np.ndarray]:
        return self._information_and_meat(self.statistics.saturated, self.is_free, True)

    @cached_property
    def baseline(self) -> tuple[np.ndarray, np.ndarray]:
        return self._information_and_meat(discrepancy.baseline_moments(self.problem), self.in_baseline, False)

    def complete_information(self) -> np.ndarray:
        likelihood, theta = self._likelihood(self.statistics.saturated, self.is_free)
        return likelihood.expected_hessian(theta[None], self.statistics.moments[None])[0] * self.weight / 2

    def complete_chi_square(self, implied: np.ndarray) -> float:
        """Had the sample been complete, with the moments that it has under no model."""
        ratio = np.linalg.solve(implied, self.statistics.saturated)
        return self.weight * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(ratio))

    def derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Of the free means and covariances by the model's parameters."""
        moved = (
            discrepancy.implied_moments(self.problem, theta + step)
            for step in np.eye(len(theta)) * 1j * _COMPLEX_STEP
        )
        return np.array([self.values(own).imag[self.is_free] for own in moved]).T / _COMPLEX_STEP


def _trace(information: np.ndarray, covariance: np.ndarray) -> float:
    return float(np.trace(np.linalg.solve(information, covariance)))


@dataclass
class ScaledTest:
    """Group g's parameters are `maps[g] @ theta`, and the constraints let theta move along `directions`."""

    design: Design
    parts: Sequence[Part]
    problems: Sequence[Problem]
    thetas: Sequence[np.ndarray]
    maps: Sequence[np.ndarray]
    directions: np.ndarray
    bread: np.ndarray
    scores: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def _own_traces(self) -> np.ndarray:
        return np.einsum("ij,ji->i", self.bread, meat(self.design, self.scores, len(self.bread)))

    @property
    def _counted_trace(self) -> float:
        """Without the parameters that only let products covary, which the log likelihood leaves out too."""
        own = zip(self.problems, self.maps, strict=True)
        return self._own_traces[
            np.any([own[discrepancy.counted(p, True)].any(axis=0) for p, own in own], axis=0)
        ].sum()

    def scaled(self, test: LikelihoodRatio, freer: "ScaledTest") -> LikelihoodRatio:
        """Satorra and Bentler's (2001) scaled difference."""
        if not test.df or test.chisq < 0:
            return test
        if not (factor := (freer._counted_trace - self._counted_trace) / test.df) > 0:
            warn(
                "The scaled difference is negative, as can happen in small samples, so there is no test. "
                "Test the difference as a := parameter."
            )
            return LikelihoodRatio(np.nan, test.df, np.nan)
        return LikelihoodRatio(test.chisq / factor, test.df, special.chdtrc(test.df, test.chisq / factor))

    def indices(self, plain: pd.Series) -> pd.Series:
        df, baseline_df, n = plain["df"], plain["baseline_df"], plain["n"] / len(self.parts)
        if not df:
            return pd.concat(
                [plain, indices.robust(indices.Misfit(0.0, 0, 0.0), indices.Misfit(1.0, 0, 0.0), n)]
            )
        groups = [_Unstructured(self.design, *pair) for pair in zip(self.parts, self.problems, strict=True)]
        saturated = sum(_trace(*group.saturated) for group in groups)
        expected = saturated - self._own_traces.sum()
        if not expected > 0:
            warn(
                "The scaling factor is negative, so there is no scaled test. The sample is too small for it."
            )
            expected = np.nan
        if any(problem.statistics.has_gaps for problem in self.problems):
            own, baseline = self._had_it_been_complete(groups)
        else:
            own = plain["chisq"], expected
            baseline = plain["baseline_chisq"], saturated - sum(_trace(*group.baseline) for group in groups)
        found = indices.robust(
            indices.Misfit(own[0], df, own[1]), indices.Misfit(baseline[0], baseline_df, baseline[1]), n
        )
        chisq = plain["chisq"] * df / expected
        found[["chisq_scaled", "p_scaled", "scaling_factor"]] = (
            chisq,
            special.chdtrc(df, chisq),
            expected / df,
        )
        return pd.concat([plain, found])

    def _had_it_been_complete(self, groups: Sequence[_Unstructured]) -> list[tuple[float, float]]:
        """The model's and the baseline's chi-square, each with its expectation (Zhang and Savalei, 2023)."""
        information, covariance = (
            linalg.block_diag(*own) for own in zip(*(g.saturated for g in groups), strict=True)
        )
        complete = linalg.block_diag(*(group.complete_information() for group in groups))
        inverse = np.linalg.inv(information)
        own = zip(groups, self.thetas, self.maps, strict=True)
        derivatives = (
            np.vstack([group.derivatives(theta) @ to_own for group, theta, to_own in own]) @ self.directions,
            linalg.block_diag(*(np.eye(g.is_free.sum())[:, g.in_baseline[g.is_free]] for g in groups)),
        )
        implied = (
            list(map(discrepancy.implied_moments, self.problems, self.thetas)),
            list(map(discrepancy.baseline_moments, self.problems)),
        )
        found = []
        for moments, delta in zip(implied, derivatives, strict=True):
            left = inverse - delta @ np.linalg.solve(delta.T @ information @ delta, delta.T)
            chisq = sum(map(_Unstructured.complete_chi_square, groups, moments))
            found.append((chisq, float(np.sum((complete @ left) * (covariance @ left).T))))
        return found
