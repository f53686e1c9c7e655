"""A model and its data, ready to be solved for the sample or for any reweighting of it."""

from functools import cached_property

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.estimate.estimator import parameter_table
from semmed.estimate.linalg import cholesky
from semmed.estimate.normal import scaling, structure
from semmed.estimate.normal.far_origin import FarLikelihood, far_predictors, minimize_profiled
from semmed.estimate.normal.likelihood import Likelihood
from semmed.estimate.normal.moments import sample_statistics
from semmed.estimate.normal.regression import least_squares
from semmed.estimate.normal.user_scale import UserScale
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Model

_STACK_CELLS = 150_000  # stacks of this size stay in the processor's cache


class Problem:
    """Moments of many samples are patterns by columns by columns by samples."""

    def __init__(
        self,
        model: Model,
        sample: Sample,
        partable: ParameterTable | None = None,
        tied: frozenset[object] = frozenset(),
    ) -> None:
        if not sample.has_rows and any(p.op == "~" and p.rhs == CONSTANT for p in model.parameters):
            raise ModelError("A covariance matrix holds no means, so the model cannot have '~ 1'. Remove it.")
        self.sample, self.partable = sample, partable or parameter_table(model, sample)
        self.frees_causes = model.fixed_x and not self.partable.model.fixed_x
        self.scaling, self.structure = scaling.choose(
            self.partable, structure.build(self.partable, tied), sample
        )
        self.statistics = sample_statistics(self.structure, self.scaling, sample)
        self.user_scale = UserScale(
            self.partable, self.structure, self.scaling, sample.n, self.statistics.has_gaps
        )
        self.regressions = None if self.statistics.has_gaps else self.structure.regressions

    @cached_property
    def likelihood(self) -> Likelihood:
        if self.far:
            return FarLikelihood(self.structure, self.statistics.present, self.statistics.saturated[0])
        return Likelihood(self.structure, self.statistics.present)

    @cached_property
    def far(self) -> list[str]:
        """The predictors that could not be centred, and lie far from zero."""
        return far_predictors(self.structure, self.statistics.saturated[0])

    @cached_property
    def profiled(self) -> np.ndarray:
        """Marks the parameters that a search solves for at each of its points."""
        structure = self.structure
        return np.isin(np.arange(structure.size), structure.free[structure.is_intercept]) & bool(self.far)

    def scores(self, theta: np.ndarray, cases: np.ndarray) -> np.ndarray:
        statistics = self.statistics
        assert statistics.rows is not None
        return self.likelihood.scores(
            theta, statistics.moments, statistics.rows[:, cases], statistics.pattern[cases]
        )

    @cached_property
    def refit_likelihood(self) -> Likelihood:
        """Without the intercepts, where those only reproduce the means."""
        if self.structure.has_free_means and not self.statistics.has_gaps:
            return Likelihood(self.structure.without_intercepts(), self.statistics.present)
        return self.likelihood

    def refit_stack(self, moments: np.ndarray) -> np.ndarray:
        """The moments as `refit_likelihood` takes them."""
        stack = np.ascontiguousarray(np.moveaxis(moments, -1, 0))
        if self.refit_likelihood is not self.likelihood:
            stack = stack - stack[:, :, 0, :, None] * stack[:, :, 0, None, :]
            stack[:, :, 0, 0] = 1.0
        return stack

    def refit_hessian(self, theta: np.ndarray) -> np.ndarray:
        """The sample's observed one, for `refit_likelihood`."""
        likelihood, whole = self.refit_likelihood, self.refit_stack(self.statistics.moments[..., None])[0]
        return likelihood.observed_hessian(theta[: likelihood.structure.size], whole)

    def refit(self, moments: np.ndarray, start: np.ndarray, tolerance: float = 1e-11) -> np.ndarray:
        """Parameters by samples, without those of no interest; NaN where a sample cannot be fitted."""
        if self.regressions is not None:
            return least_squares([d for d in self.regressions if not d.is_nuisance], len(start), moments[0])
        stack, likelihood = self.refit_stack(moments), self.refit_likelihood
        size = likelihood.structure.size
        theta = np.zeros((len(stack), len(start)))
        step = max(16, 2 * _STACK_CELLS // max(size**2, stack[0].size))
        for first in range(0, len(stack), step):
            part = slice(first, first + step)
            theta[part, :size] = minimize_profiled(
                likelihood, start[:size], stack[part], tolerance, self.profiled[:size]
            )
        return theta.T

    def recentred(self, moments: np.ndarray) -> np.ndarray:
        """The moments with each product indicator formed from that sample's own centred columns."""
        if not self.partable.product_indicators:
            return moments
        place, scales = self.structure.place, self.scaling.scales
        means = moments[:, 0].sum(axis=0)
        change = np.tile(np.eye(len(means)), (moments.shape[-1], 1, 1, 1))
        for term in self.partable.product_indicators:
            product, one, other = place[term], place[term[:1]], place[term[1:]]
            ratio = scales[one] * scales[other] / scales[product]
            change[:, 0, product, one] -= ratio * means[other]
            change[:, 0, product, other] -= ratio * means[one]
        return np.moveaxis(change @ np.moveaxis(moments, -1, 0) @ np.swapaxes(change, 2, 3), 0, -1)

    def is_admissible(self, theta: np.ndarray) -> np.ndarray:
        """For parameters by samples: whether the residuals' covariance matrix is one."""
        if self.regressions is not None:
            return np.ones(theta.shape[1], bool)
        residuals = self.structure.residuals(
            self.structure.entry_values(theta).T, np.eye(self.structure.n_fixed)
        )
        return np.isfinite(cholesky(residuals + 1e-9 * np.eye(residuals.shape[1]))[:, 0, 0])
