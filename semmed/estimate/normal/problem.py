"""A model and its data, ready to be solved for the sample or for any reweighting of it."""

from functools import cached_property

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.estimate.estimates import Key
from semmed.estimate.estimator import parameter_table
from semmed.estimate.linalg import cholesky
from semmed.estimate.normal import scaling, structure
from semmed.estimate.normal.far_origin import FarLikelihood, far_predictors, minimize_profiled
from semmed.estimate.normal.likelihood import NormalLikelihood
from semmed.estimate.normal.moments import sample_statistics
from semmed.estimate.normal.regression import least_squares
from semmed.estimate.normal.start import starting_values
from semmed.estimate.normal.structure import Regression
from semmed.estimate.normal.user_scale import UserScale
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Model

REFIT_TOLERANCE = 1e-11
STACK_CELLS = 300_000  # stacks of this size stay in the processor's cache


class Problem:
    """One group's structure, inner units and moments.

    The moments of many samples are patterns by columns by columns by samples. A stack has the samples first.
    """

    def __init__(
        self,
        model: Model,
        sample: Sample,
        partable: ParameterTable | None = None,
        tied: frozenset[Key] = frozenset(),
    ) -> None:
        """`tied` has the keys of the parameters that a constraint or another group holds too."""
        if not sample.has_rows and any(p.op == "~" and p.rhs == CONSTANT for p in model.parameters):
            raise ModelError("A covariance matrix holds no means, so the model cannot have '~ 1'. Remove it.")
        self.sample = sample
        self.partable = partable or parameter_table(model, sample)
        self.frees_causes = model.fixed_x and not self.partable.model.fixed_x  # for their missing values
        unscaled = structure.build(self.partable, tied)
        self.scaling, self.structure = scaling.choose(self.partable, unscaled, sample)
        self.statistics = sample_statistics(self.structure, self.scaling, sample)
        has_missing = self.statistics.has_missing
        self.user_scale = UserScale(self.partable, self.structure, self.scaling, sample.n, has_missing)
        self.regressions = None if has_missing else self.structure.regressions

    @property
    def reported_regressions(self) -> list[Regression]:
        return [regression for regression in self.regressions or () if not regression.is_nuisance]

    @cached_property
    def likelihood(self) -> NormalLikelihood:
        if self.far_predictors:
            return FarLikelihood(self.structure, self.statistics.present, self.statistics.saturated[0])
        return NormalLikelihood(self.structure, self.statistics.present)

    @cached_property
    def far_predictors(self) -> list[str]:
        """The predictors that could not be centred, and lie far from zero."""
        return far_predictors(self.structure, self.statistics.saturated[0])

    @cached_property
    def profiled(self) -> np.ndarray:
        """Marks the parameters that a search solves for at each of its points."""
        if not self.far_predictors:
            return np.zeros(self.structure.size, bool)
        return np.isin(np.arange(self.structure.size), self.structure.free[self.structure.is_intercept])

    def starts(self) -> np.ndarray:
        return starting_values(self.structure, self.statistics.saturated, self.user_scale.entry_scales)

    def expected_hessian(self, theta: np.ndarray) -> np.ndarray:
        """The sample's expected Hessian of the loss, as if no value were missing."""
        return self.likelihood.expected_hessian(theta[None], self.statistics.moments[None])[0]

    def observed_hessian(self, theta: np.ndarray) -> np.ndarray:
        return self.likelihood.observed_hessian(theta, self.statistics.moments)

    def pattern_hessian(self, theta: np.ndarray) -> np.ndarray:
        """The sample's expected Hessian of the loss, given its patterns of missing values."""
        return self.likelihood.pattern_hessian(theta, self.statistics.moments)

    def scores(self, theta: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Parameters by cases."""
        statistics = self.statistics
        assert statistics.rows is not None
        return self.likelihood.scores(
            theta, statistics.moments, statistics.rows[:, cases], statistics.pattern[cases]
        )

    def columns(self, theta: np.ndarray) -> np.ndarray:
        """The columns of the sample's Estimates."""
        return self.user_scale.columns(theta[:, None], self.statistics.moments.sum(axis=0)[..., None])[:, 0]

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """Columns of the Estimates by inner parameters."""
        return self.user_scale.derivatives(theta, self.statistics.moments.sum(axis=0))

    def is_admissible(self, theta: np.ndarray) -> np.ndarray:
        """For parameters by samples: whether the residuals' covariance matrix is positive semidefinite."""
        if self.regressions is not None:
            return np.ones(theta.shape[1], bool)
        values = self.structure.entry_values(theta).T
        residuals = self.structure.residuals(values, np.eye(self.structure.n_fixed))
        return np.isfinite(cholesky(residuals + 1e-9 * np.eye(residuals.shape[1]))[:, 0, 0])

    @cached_property
    def refit_likelihood(self) -> NormalLikelihood:
        """The likelihood for resamples. It lacks the intercepts, where those only reproduce the means."""
        if self.structure.has_free_means and not self.statistics.has_missing:
            return NormalLikelihood(self.structure.without_intercepts(), self.statistics.present)
        return self.likelihood

    def refit_stack(self, moments: np.ndarray) -> np.ndarray:
        """Many samples' moments as `refit_likelihood` takes them: stacked, and centred if need be."""
        stack = np.ascontiguousarray(np.moveaxis(moments, -1, 0))
        if self.refit_likelihood is not self.likelihood:
            stack = stack - stack[:, :, 0, :, None] * stack[:, :, 0, None, :]
            stack[:, :, 0, 0] = 1.0
        return stack

    def refit_hessian(self, theta: np.ndarray) -> np.ndarray:
        """The sample's observed Hessian of `refit_likelihood`."""
        likelihood = self.refit_likelihood
        (moments,) = self.refit_stack(self.statistics.moments[..., None])
        return likelihood.observed_hessian(theta[: likelihood.structure.size], moments)

    def with_zero_intercepts(self, theta: np.ndarray) -> np.ndarray:
        """From samples by the parameters of `refit_likelihood` to all parameters by samples."""
        return np.pad(theta, ((0, 0), (0, self.structure.size - theta.shape[1]))).T

    def refit(self, moments: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Parameters by samples, with 0 for those of no interest; NaN where a sample cannot be fitted.

        `moments` is patterns by columns by columns by samples, and `start` one vector of all parameters.
        """
        if self.regressions is not None:
            return least_squares(self.reported_regressions, len(start), moments[0])
        likelihood = self.refit_likelihood
        size = likelihood.structure.size
        stack = self.refit_stack(moments)
        theta = np.zeros((len(stack), len(start)))
        at_once = max(16, STACK_CELLS // max(size**2, stack[0].size))
        for first in range(0, len(stack), at_once):
            part = slice(first, first + at_once)
            theta[part, :size] = minimize_profiled(
                likelihood, start[:size], stack[part], REFIT_TOLERANCE, self.profiled[:size]
            )
        return theta.T

    def recentred(self, moments: np.ndarray) -> np.ndarray:
        """The moments with each product indicator formed from that sample's own centred columns.

        With means a and b, (x - a)(w - b) is xw - bx - aw, up to a constant that its intercept absorbs.
        """
        if not self.partable.product_indicators:
            return moments
        place = self.structure.place
        scales = self.scaling.scales
        means = moments[:, 0].sum(axis=0)
        # From the old columns to the new: samples by 1, for all patterns, by columns by columns.
        change = np.tile(np.eye(len(means)), (moments.shape[-1], 1, 1, 1))
        for term in self.partable.product_indicators:
            xw = place[term]
            x = place[term[:1]]
            w = place[term[1:]]
            ratio = scales[x] * scales[w] / scales[xw]
            change[:, 0, xw, x] -= ratio * means[w]
            change[:, 0, xw, w] -= ratio * means[x]
        return np.moveaxis(change @ np.moveaxis(moments, -1, 0) @ np.swapaxes(change, 2, 3), 0, -1)
