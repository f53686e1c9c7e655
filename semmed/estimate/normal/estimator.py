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
from semmed.estimate.linalg import inverse_root
from semmed.estimate.normal import backend, discrepancy
from semmed.estimate.normal.export import to_semopy
from semmed.estimate.normal.far_origin import naming_far_predictors
from semmed.estimate.normal.large_samples import Nearby, is_large
from semmed.estimate.normal.modification import modification_indices
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.resampled import ResampledMoments
from semmed.estimate.normal.robust import ScaledTest
from semmed.estimate.normal.solution import refitted_by_semopy, solve
from semmed.estimate.normal.standard_errors import StandardErrors, inverse_information_root
from semmed.estimate.resampling.weights import Bootstrap, Weights
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model, Parameter

_CHUNK_CELLS = 2_000_000


class NormalEstimator(Estimator):
    def __init__(self, model: Model, sample: Sample, settings: Settings, by_equation: bool = False) -> None:
        """With `by_equation`, a regression's errors follow from its own predictors, not from the model."""
        super().__init__(model, sample, settings)
        self.problem = problem = Problem(model, sample)
        self.partable, is_regression = problem.partable, problem.regressions is not None
        self.methods = ("matrix",) * (not sample.has_rows) + ("regression" if is_regression else "ml",)
        self.require(*settings.features)
        if settings.engine == "semopy" and not backend.can_hold(problem):
            raise OptionError("The model is too large for engine='semopy'. Use engine='auto'.")
        with naming_far_predictors(problem.far):
            is_normal_theory = settings.se == "ml" and not sample.design.needs_sandwich
            self.solution = solve(problem, wants_information=is_normal_theory and not by_equation)
        self.engine = self.solution.engine
        self.errors = StandardErrors(
            problem, self.solution, settings.se, settings.estimator == "mlr", by_equation
        )
        self.estimates = self.errors.estimates()
        self.uses_semopy = settings.engine == "semopy" or not self.solution.batches_agree
        by_time = 1250 if sample.n <= 2000 and is_regression else 250
        self.chunk = max(10, min(by_time, _CHUNK_CELLS // problem.statistics.moments.size))
        if is_regression:
            self.why_refits_fail = "a column was constant or collinear"

    @cached_property
    def _shared(self) -> ResampledMoments:
        return ResampledMoments(self.problem)

    def prepare_refits(self) -> None:
        _ = self._shared, self._nearby

    @cached_property
    def _nearby(self) -> Nearby | None:
        problem, theta = self.problem, self.solution.theta
        if problem.regressions is not None or self.uses_semopy or self.solution.has_rivals:
            return None
        start = theta[: problem.refit_likelihood.structure.size]
        if problem.far or not is_large(self.sample.design.n_units, len(start)):
            return None
        return Nearby(
            problem.refit_likelihood, start, inverse_root(problem.refit_hessian(theta)), self._shared.cells
        )

    def seconds(self, weights: Weights) -> float:
        if self.uses_semopy:
            return 0.0  # semopy holds Python's lock, so threads would not help
        statistics = self.problem.statistics
        fit = 1e-8 * statistics.moments.size if self.problem.regressions else 3e-4
        return weights.size * (fit + 7e-9 * statistics.n * (1 if isinstance(weights, Bootstrap) else 0.02))

    def refit(self, weights: Weights) -> Refits:
        problem, start = self.problem, self.solution.theta
        if self._nearby:
            stack, moments, lost = self._shared.stacked(weights)
            theta = np.pad(self._nearby(stack).T, ((0, len(start) - len(self._nearby.start)), (0, 0)))
            if (strays := np.isnan(theta).any(axis=0)).any():
                theta[:, strays] = problem.refit(self._shared(weights)[0][..., strays], start)
        else:
            moments, lost = self._shared(weights)
            theta = (
                refitted_by_semopy(problem, moments, start)
                if self.uses_semopy
                else problem.refit(moments, start)
            )
        if not (fitted := np.isfinite(theta).all(axis=0)).all():
            theta = theta[:, fitted]
        columns = self._shared.columns(theta, moments, lost, fitted)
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
        if self.settings.estimator != "mlr":
            return None
        problem, theta, same = self.problem, self.solution.theta, np.eye(len(self.solution.theta))
        root = inverse_information_root(
            problem.likelihood.observed_hessian(theta, problem.statistics.moments), self.sample.n
        )
        part = Part(self.model, self.partable, self.sample)
        return ScaledTest(
            self.sample.design,
            [part],
            [problem],
            [theta],
            [same],
            same,
            root @ root.T,
            partial(problem.scores, theta),
        )

    def note(self) -> str:
        if self.engine != "semopy":
            return f"Fitted by semmed's own solver, because {self.solution.why_not_semopy}."
        errors = ", with errors from its information matrix" * self.errors.uses_semopy
        return f"Fitted by semopy{errors}; semmed's own solver gave the start and checked the answer."

    def likelihood_scope(self) -> LikelihoodScope:
        return discrepancy.likelihood_scope(self.problem)

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return discrepancy.implied_covariance(self.problem, self.solution.theta)

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return discrepancy.residuals(self.problem, self.solution.theta)

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        problem, theta, n = self.problem, self.solution.theta, self.sample.n
        root = inverse_information_root(
            problem.likelihood.pattern_hessian(theta, problem.statistics.moments), n
        )
        return modification_indices(problem, theta, n, root)

    def start_values(self) -> dict[Parameter, float]:
        if not self.solution.has_rivals:
            return {}
        structure = self.problem.structure
        values = structure.entry_values(self.solution.theta) * self.problem.user_scale.entry_scales
        return {
            p: values[e] for e, p in enumerate(structure.entries) if structure.free[e] >= 0 and p.op != "~"
        }

    def to_semopy(self) -> Any:
        return to_semopy(self.problem, self.solution.theta, self.estimates)
