"""MLR: Yuan and Bentler's scaled test, in the form of Mplus and lavaan, and the robust fit indices.

A likelihood ratio's expectation is the difference of two traces, each of inverse information times the
covariance of the scores. The design gives that covariance, so clusters, weights and strata all count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from semmed import limits
from semmed.data.design import Design
from semmed.errors import warn
from semmed.estimate import indices
from semmed.estimate.blocks import Part
from semmed.estimate.derivatives import complex_step
from semmed.estimate.estimator import LikelihoodRatio
from semmed.estimate.indices import Misfit
from semmed.estimate.normal import discrepancy
from semmed.estimate.normal.likelihood import NormalLikelihood
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.structure import Structure
from semmed.estimate.sandwich import Scores, meat
from semmed.model.parameters import Parameter


class FittedGroup(NamedTuple):
    """One group of a fit, or its whole sample. Its `theta` is `from_joint` times the fit's parameters."""

    part: Part
    problem: Problem
    theta: np.ndarray
    from_joint: np.ndarray


class _Sandwich(NamedTuple):
    information: np.ndarray
    meat: np.ndarray

    @property
    def trace(self) -> float:
        """tr(information⁻¹ meat). It is about the number of parameters, if the likelihood is the true one."""
        return float(np.trace(np.linalg.solve(self.information, self.meat)))


class _Unstructured:
    """One group's means and covariances as parameters, without those of the fixed columns.

    They are the cells `row`, `column` of the lower triangle of the moments. Column 0 holds the means.
    """

    def __init__(self, design: Design, group: FittedGroup) -> None:
        self.design = design
        self.group = group
        self.statistics = group.problem.statistics
        self.n = group.part.share * design.n
        structure = group.problem.structure
        self.row, self.column = np.array(np.tril_indices(structure.n_observed))[:, 1:]
        self.is_free = self.row >= structure.n_fixed
        limits.SCALED_MOMENTS.check(self.is_free.sum())

        is_cause = np.isin(np.arange(structure.n_observed), discrepancy.free_causes(group.problem))
        is_mean_or_variance = (self.column == 0) | (self.row == self.column)
        self.in_baseline = self.is_free & (is_mean_or_variance | (is_cause[self.row] & is_cause[self.column]))

    def _values(self, moments: np.ndarray) -> np.ndarray:
        """From raw moments to means and covariances."""
        means = moments[0]
        covariances = moments[self.row, self.column] - means[self.row] * means[self.column]
        return np.where(self.column == 0, means[self.row], covariances)

    def _likelihood(self, moments: np.ndarray, is_free: np.ndarray) -> tuple[NormalLikelihood, np.ndarray]:
        """The likelihood as a function of some cells, and their values. The rest stay as in `moments`."""
        nodes = self.group.problem.structure.nodes[: len(moments)]
        values = self._values(moments)
        cells = zip(self.row, self.column, strict=True)
        structure = Structure(
            nodes=nodes,
            n_fixed=1,
            n_observed=len(nodes),
            entries=tuple(Parameter(nodes[i], "~~" if j else "~", nodes[j]) for i, j in cells),
            is_path=self.column == 0,
            row=self.row,
            column=self.column,
            free=np.where(is_free, np.cumsum(is_free) - 1, -1),
            value=values,
            reported_nodes=frozenset(),
        )
        return NormalLikelihood(structure, self.statistics.present), values[is_free]

    def _meat(self, likelihood: NormalLikelihood, theta: np.ndarray) -> np.ndarray:
        """The design's covariance of this group's total score under `likelihood`, at its `theta`."""
        statistics = self.statistics
        members = self.group.part.rows

        def scores(rows: np.ndarray) -> np.ndarray:
            """For rows of the whole sample, with zeros for those of other groups."""
            assert statistics.rows is not None
            is_member = np.ones(len(rows), bool) if members is None else np.isin(rows, members)
            cases = rows if members is None else np.searchsorted(members, rows[is_member])
            padded = np.zeros((len(theta), len(rows)))
            padded[:, is_member] = likelihood.scores(
                theta, statistics.moments, statistics.rows[:, cases], statistics.pattern[cases]
            )
            return padded

        return meat(self.design, scores, len(theta))

    @cached_property
    def saturated(self) -> _Sandwich:
        likelihood, theta = self._likelihood(self.statistics.saturated, self.is_free)
        if self.statistics.has_missing:
            information = likelihood.observed_hessian(theta, self.statistics.moments) * self.n / 2
        else:
            information = self.complete_information()
        return _Sandwich(information, self._meat(likelihood, theta))

    @cached_property
    def baseline(self) -> _Sandwich:
        likelihood, theta = self._likelihood(
            discrepancy.baseline_moments(self.group.problem), self.in_baseline
        )
        information = likelihood.observed_hessian(theta, self.statistics.moments) * self.n / 2
        return _Sandwich(information, self._meat(likelihood, theta))

    def complete_information(self) -> np.ndarray:
        """The saturated model's information, had no value been missing."""
        likelihood, theta = self._likelihood(self.statistics.saturated, self.is_free)
        return likelihood.expected_hessian(theta[None], self.statistics.moments[None])[0] * self.n / 2

    def complete_chi_square(self, implied: np.ndarray) -> float:
        """N (tr(Σ⁻¹M) - log|Σ⁻¹M| - k), as if the saturated moments M were those of a complete sample."""
        ratio = np.linalg.solve(implied, self.statistics.saturated)
        return self.n * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(ratio))

    def model_jacobian(self) -> np.ndarray:
        """The free means and covariances by the fit's parameters."""

        def free_values(points: np.ndarray) -> np.ndarray:
            implied = (discrepancy.implied_moments(self.group.problem, point) for point in points)
            return np.array([self._values(moments)[self.is_free] for moments in implied])

        return complex_step(free_values, self.group.theta).T @ self.group.from_joint

    def baseline_jacobian(self) -> np.ndarray:
        """The free means and covariances by the baseline's parameters."""
        return np.eye(self.is_free.sum())[:, self.in_baseline[self.is_free]]


@dataclass
class ScaledTest:
    """MLR's scaled test of one fit, and its scaled difference from another.

    `bread`, the inverse of the observed information, and `scores` are by the fit's parameters, which the
    constraints let move along `directions`.
    """

    design: Design
    groups: Sequence[FittedGroup]
    directions: np.ndarray
    bread: np.ndarray
    scores: Scores

    @cached_property
    def _trace_terms(self) -> np.ndarray:
        """The diagonal of bread times meat: each parameter's part of the model's trace."""
        return np.einsum("ij,ji->i", self.bread, meat(self.design, self.scores, len(self.bread)))

    @property
    def _counted_trace(self) -> float:
        """The trace without the parameters that only let products covary, as the log likelihood has it."""
        is_counted = np.zeros(len(self.bread), bool)
        for group in self.groups:
            counted = discrepancy.counted_parameters(group.problem, with_means=True)
            is_counted |= group.from_joint[counted].any(axis=0)
        return self._trace_terms[is_counted].sum()

    def scaled(self, test: LikelihoodRatio, freer: "ScaledTest") -> LikelihoodRatio:
        """Satorra and Bentler's (2001) scaled difference: the `test` over the traces' difference per df."""
        if not test.df or test.chisq < 0:
            return test
        factor = (freer._counted_trace - self._counted_trace) / test.df
        if not factor > 0:
            warn(
                "The scaled difference is negative, as can happen in small samples, so there is no test. "
                "Test the difference as a := parameter."
            )
            return LikelihoodRatio(np.nan, test.df, np.nan)
        chisq = test.chisq / factor
        return LikelihoodRatio(chisq, test.df, special.chdtrc(test.df, chisq))

    def indices(self, plain: pd.Series) -> pd.Series:
        """The `plain` fit indices, followed by the scaled test and the robust indices."""
        df = plain["df"]
        n = plain["n"] / len(self.groups)
        if not df:  # with no degrees of freedom, these stand-ins give the indices of a perfect fit
            return pd.concat([plain, indices.robust(Misfit(0.0, 0, 0.0), Misfit(1.0, 0, 0.0), n)])

        groups = [_Unstructured(self.design, group) for group in self.groups]
        saturated_trace = sum(group.saturated.trace for group in groups)
        expected = saturated_trace - self._trace_terms.sum()
        if not expected > 0:
            warn(
                "The scaling factor is negative, so there is no scaled test. The sample is too small for it."
            )
            expected = np.nan
        if any(group.statistics.has_missing for group in groups):
            model, baseline = self._had_it_been_complete(groups, df, plain["baseline_df"])
        else:
            baseline_trace = sum(group.baseline.trace for group in groups)
            model = Misfit(plain["chisq"], df, expected)
            baseline = Misfit(plain["baseline_chisq"], plain["baseline_df"], saturated_trace - baseline_trace)

        robust = indices.robust(model, baseline, n)
        # The test is of the data as they are, even where the indices are those of complete data.
        robust["chisq_scaled"] = plain["chisq"] * df / expected
        robust["p_scaled"] = special.chdtrc(df, robust["chisq_scaled"])
        robust["scaling_factor"] = expected / df
        return pd.concat([plain, robust])

    def _had_it_been_complete(
        self, groups: Sequence[_Unstructured], df: float, baseline_df: float
    ) -> tuple[Misfit, Misfit]:
        """The model's and the baseline's chi-square, each with its expectation (Zhang and Savalei, 2023).

        The expectation is tr(C U B U), with U = W⁻¹ - Δ (Δ'W Δ)⁻¹ Δ'. W and B are the saturated model's
        information and meat, C is its information with complete data, and Δ is the tested model's Jacobian.
        """
        information = linalg.block_diag(*(group.saturated.information for group in groups))
        covariance = linalg.block_diag(*(group.saturated.meat for group in groups))
        complete = linalg.block_diag(*(group.complete_information() for group in groups))
        inverse = np.linalg.inv(information)

        def misfit(implied: list[np.ndarray], delta: np.ndarray, df: float) -> Misfit:
            chisq = sum(map(_Unstructured.complete_chi_square, groups, implied))
            u = inverse - delta @ np.linalg.solve(delta.T @ information @ delta, delta.T)
            return Misfit(chisq, df, float(np.sum((complete @ u) * (covariance @ u).T)))

        model = misfit(
            [discrepancy.implied_moments(group.problem, group.theta) for group in self.groups],
            np.vstack([group.model_jacobian() for group in groups]) @ self.directions,
            df,
        )
        baseline = misfit(
            [discrepancy.baseline_moments(group.problem) for group in self.groups],
            linalg.block_diag(*(group.baseline_jacobian() for group in groups)),
            baseline_df,
        )
        return model, baseline
