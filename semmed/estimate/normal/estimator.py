"""The Estimator of linear models on one sample."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import OptionError
from semmed.estimate import indices
from semmed.estimate.blocks import Part
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits
from semmed.estimate.normal import backend, discrepancy
from semmed.estimate.normal.export import to_semopy
from semmed.estimate.normal.far_origin import naming_far_predictors
from semmed.estimate.normal.large_samples import QuickRefit, is_large
from semmed.estimate.normal.likelihood import Moments
from semmed.estimate.normal.modification import modification_indices
from semmed.estimate.normal.problem import REFIT_TOLERANCE, Problem
from semmed.estimate.normal.resampled import ResampledMoments
from semmed.estimate.normal.robust import FittedGroup, ScaledTest
from semmed.estimate.normal.solution import refitted_by_semopy, solve
from semmed.estimate.normal.standard_errors import StandardErrors, inverse_information_root
from semmed.estimate.resampling.weights import Bootstrap, Weights
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model, Parameter

_CHUNK_CELLS = 2_000_000


class NormalEstimator(Estimator):
    """A linear model on one group, by least squares where that is its ML fit, and else by a search.

    `problem` holds the model and the moments in inner units, `solution` their maximum, and `errors` the
    covariance of the estimates.
    """

    def __init__(self, model: Model, sample: Sample, settings: Settings, by_equation: bool = False) -> None:
        """With `by_equation`, a regression's standard errors follow from its own predictors alone."""
        super().__init__(model, sample, settings)
        self.problem = problem = Problem(model, sample)
        self.partable = problem.partable
        is_regression = problem.regressions is not None
        method = "regression" if is_regression else "ml"
        self.methods = (method,) if sample.has_rows else ("matrix", method)
        self.require(*settings.features)
        if settings.engine == "semopy" and not backend.can_hold(problem):
            raise OptionError("The model is too large for engine='semopy'. Use engine='auto'.")

        is_normal_theory = settings.se == "ml" and not sample.design.needs_sandwich
        with naming_far_predictors(problem.far_predictors):
            self.solution = solve(problem, wants_information=is_normal_theory and not by_equation)
        self.engine = self.solution.engine
        self.errors = StandardErrors(
            problem, self.solution, settings.se, settings.estimator == "mlr", by_equation
        )
        self.estimates = self.errors.estimates()

        self.refits_by_semopy = settings.engine == "semopy" or not self.solution.batches_agree
        most = 1250 if sample.n <= 2000 and is_regression else 250
        self.chunk = max(10, min(most, _CHUNK_CELLS // problem.statistics.moments.size))
        if is_regression:
            self.why_refits_fail = "a column was constant or collinear"

    def prepare_refits(self) -> None:
        _ = self._resampled, self._quick_refit

    @cached_property
    def _resampled(self) -> ResampledMoments:
        return ResampledMoments(self.problem)

    @cached_property
    def _quick_refit(self) -> QuickRefit[Moments] | None:
        """The refit with one Hessian for all resamples, or None where each needs a fit of its own."""
        problem = self.problem
        if problem.regressions is not None or self.refits_by_semopy or self.solution.has_rivals:
            return None
        likelihood = problem.refit_likelihood
        size = likelihood.structure.size
        if problem.far_predictors or not is_large(self.sample.design.n_units, size):
            return None
        theta = self.solution.theta
        return QuickRefit(likelihood, theta[:size], problem.refit_hessian(theta), self._resampled.cells)

    def seconds(self, weights: Weights) -> float:
        if self.refits_by_semopy:
            return 0.0  # semopy holds Python's lock, so threads would not help
        statistics = self.problem.statistics
        fitting = 1e-8 * statistics.moments.size if self.problem.regressions else 3e-4
        weighting = 7e-9 * statistics.n * (1 if isinstance(weights, Bootstrap) else 0.02)
        return weights.size * (fitting + weighting)

    def refit(self, weights: Weights) -> Refits:
        """Fit each sample's moments, starting from this fit. Here `theta` is inner parameters by samples."""
        problem = self.problem
        start = self.solution.theta
        if self._quick_refit:
            stack, batch = self._resampled.stacked(weights)
            theta = problem.with_zero_intercepts(self._quick_refit(stack, REFIT_TOLERANCE))
            strays = np.isnan(theta).any(axis=0)  # these need the full search
            if strays.any():
                theta[:, strays] = problem.refit(
                    self._resampled.by_pattern(weights).moments[..., strays], start
                )
        else:
            batch = self._resampled.by_pattern(weights)
            if self.refits_by_semopy:
                theta = refitted_by_semopy(problem, batch.moments, start)
            else:
                theta = problem.refit(batch.moments, start)

        fitted = np.isfinite(theta).all(axis=0)
        if not fitted.all():
            theta = theta[:, fitted]
        columns = self._resampled.columns(theta, batch, fitted)
        columns *= self.errors.variance_factors[:, None]
        return Refits(columns, fitted, int((~problem.is_admissible(theta)).sum()))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self.errors.jacobian @ self.errors.bread @ self.errors.scores(rows)

    def fit_indices(self) -> pd.Series:
        return self._fit_indices.copy()

    @cached_property
    def _fit_indices(self) -> pd.Series:
        plain = indices.fit_indices([discrepancy.totals(self.problem, self.solution.theta)])
        return self.scaled_test.indices(plain) if self.scaled_test else plain

    @cached_property
    def scaled_test(self) -> ScaledTest | None:
        """MLR's test, with the sample as its only group and no constraints; None for other estimators."""
        if self.settings.estimator != "mlr":
            return None
        problem = self.problem
        theta = self.solution.theta
        identity = np.eye(len(theta))
        root = inverse_information_root(problem.observed_hessian(theta), self.sample.n)
        group = FittedGroup(Part(self.model, self.partable, self.sample), problem, theta, identity)
        return ScaledTest(
            self.sample.design, [group], identity, root @ root.T, partial(problem.scores, theta)
        )

    def note(self) -> str:
        if self.engine != "semopy":
            return f"Fitted by semmed's own solver, because {self.solution.why_not_semopy}."
        errors = ", with standard errors from its information matrix" if self.errors.uses_semopy else ""
        return f"Fitted by semopy{errors}; semmed's own solver gave the start and checked the answer."

    def likelihood_scope(self) -> LikelihoodScope:
        return discrepancy.likelihood_scope(self.problem)

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return discrepancy.implied_covariance(self.problem, self.solution.theta)

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return discrepancy.residuals(self.problem, self.solution.theta)

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        theta = self.solution.theta
        root = inverse_information_root(self.problem.pattern_hessian(theta), self.sample.n)
        return modification_indices(self.problem, theta, self.sample.n, root)

    def start_values(self) -> dict[Parameter, float]:
        """Where there are several maxima: the free loadings, variances and covariances, in user units."""
        if not self.solution.has_rivals:
            return {}
        structure = self.problem.structure
        values = structure.entry_values(self.solution.theta) * self.problem.user_scale.entry_scales
        return {
            p: values[e] for e, p in enumerate(structure.entries) if structure.free[e] >= 0 and p.op != "~"
        }

    def to_semopy(self) -> Any:
        return to_semopy(self.problem, self.solution.theta, self.estimates)
