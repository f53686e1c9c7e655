"""A model and its data, ready to be solved for the sample or for any reweighting of it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import ModelError
from semmed.estimate import scaling, structure
from semmed.estimate.likelihood import Likelihood
from semmed.estimate.linalg import cholesky
from semmed.estimate.moments import tabulate
from semmed.estimate.optimizer import minimize
from semmed.estimate.regression import least_squares
from semmed.estimate.units import Units
from semmed.model.categories import expanded
from semmed.model.defaults import complete
from semmed.model.table import CONSTANT, Model

_STACK_CELLS = 150_000  # stacks of this size stay in the processor's cache


class Problem:
    """Moments of many samples are patterns by columns by columns by samples."""

    def __init__(self, model: Model, sample: Sample) -> None:
        if not sample.has_rows and any(p.op == "~" and p.rhs == CONSTANT for p in model.parameters):
            raise ModelError("A covariance matrix holds no means, so the model cannot have '~ 1'. Remove it.")
        self.sample, model = sample, expanded(model, sample.categories)
        # No model can condition on a cause that some rows lack.
        self.frees_causes = (
            sample.missing == "fiml.x"
            and model.fixed_x
            and not all(model.is_endogenous((name,)) for name in sample.incomplete)
        )
        model = replace(model, fixed_x=False) if self.frees_causes else model
        self.complete = complete(model, sample.has_rows, bool(sample.incomplete))
        self.scaling, self.structure = scaling.choose(self.complete, structure.build(self.complete), sample)
        self.table = tabulate(self.structure, self.scaling, sample)
        self.units = Units(self.complete, self.structure, self.scaling, sample.n, self.table.has_gaps)
        self.districts = None if self.table.has_gaps else self.structure.districts

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.structure, self.table.present)

    @cached_property
    def _centred_likelihood(self) -> Likelihood:
        return Likelihood(self.structure.without_intercepts(), self.table.present)

    def refit(self, moments: np.ndarray, start: np.ndarray, tolerance: float = 1e-11) -> np.ndarray:
        """Parameters by samples; NaN where a sample cannot be fitted. It solves only what `Units` needs."""
        if self.districts is not None:
            return least_squares([d for d in self.districts if not d.is_nuisance], len(start), moments[0])
        stack, likelihood = np.ascontiguousarray(np.moveaxis(moments, -1, 0)), self.likelihood
        if self.structure.has_free_means and not self.table.has_gaps:
            likelihood = self._centred_likelihood
            stack = stack - stack[:, :, 0, :, None] * stack[:, :, 0, None, :]
            stack[:, :, 0, 0] = 1.0
        size = likelihood.structure.size
        theta = np.zeros((len(stack), len(start)))
        step = max(16, 2 * _STACK_CELLS // max(size**2, stack[0].size))
        for first in range(0, len(stack), step):
            part = slice(first, first + step)
            theta[part, :size] = minimize(likelihood, start[:size], stack[part], tolerance)
        return theta.T

    def recentred(self, moments: np.ndarray) -> np.ndarray:
        """The moments with each product indicator formed from that sample's own centred columns."""
        if not self.complete.product_indicators:
            return moments
        place, scales = self.structure.place, self.scaling.scales
        means = moments[:, 0].sum(axis=0)
        change = np.tile(np.eye(len(means)), (moments.shape[-1], 1, 1, 1))
        for term in self.complete.product_indicators:
            product, one, other = place[term], place[term[:1]], place[term[1:]]
            ratio = scales[one] * scales[other] / scales[product]
            change[:, 0, product, one] -= ratio * means[other]
            change[:, 0, product, other] -= ratio * means[one]
        return np.moveaxis(change @ np.moveaxis(moments, -1, 0) @ np.swapaxes(change, 2, 3), 0, -1)

    def is_admissible(self, theta: np.ndarray) -> np.ndarray:
        """For parameters by samples: whether the residuals' covariance matrix is one."""
        if self.districts is not None:
            return np.ones(theta.shape[1], bool)
        residuals = self.structure.matrices(theta.T, np.eye(self.structure.n_fixed))[1]
        return np.isfinite(cholesky(residuals + 1e-9 * np.eye(residuals.shape[1]))[:, 0, 0])
