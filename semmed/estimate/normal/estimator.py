"""The Estimator of linear models on one sample."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import OptionError
from semmed.estimate.estimator import Estimator, Refits, Settings
from semmed.estimate.normal import backend
from semmed.estimate.normal.empty_levels import EmptyLevels
from semmed.estimate.normal.export import to_semopy
from semmed.estimate.normal.indices import fit_indices
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.reweighting import Reweighting
from semmed.estimate.normal.solution import refitted_by_semopy, solve
from semmed.estimate.normal.standard_errors import StandardErrors
from semmed.estimate.resampling.weights import Bootstrap, Weights
from semmed.model.parameters import Model, Parameter, term_name

_CHUNK_CELLS = 2_000_000


class NormalEstimator(Estimator):
    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.problem = problem = Problem(model, sample)
        self.partable, is_regression = problem.partable, problem.regressions is not None
        self.methods = ("matrix",) * (not sample.has_rows) + ("regression" if is_regression else "ml",)
        self.require(*settings.features)
        if settings.engine == "semopy" and not backend.can_hold(problem):
            raise OptionError("The model is too large for engine='semopy'. Use engine='auto'.")
        self.solution = solve(
            problem, wants_information=settings.se == "ml" and not sample.design.needs_sandwich
        )
        self.engine = self.solution.engine
        self.errors = StandardErrors(problem, self.solution, settings.se)
        self.estimates = self.errors.estimates()
        self.uses_semopy = settings.engine == "semopy" or not self.solution.batches_agree
        by_time = 1250 if sample.n <= 2000 and is_regression else 250
        self.chunk = max(10, min(by_time, _CHUNK_CELLS // problem.statistics.moments.size))
        if is_regression:
            self.why_refits_fail = "a column was constant or collinear"

    @cached_property
    def _shared(self) -> tuple[Reweighting, EmptyLevels]:
        statistics, design = self.problem.statistics, self.sample.design
        assert statistics.rows is not None
        return (
            Reweighting(design, statistics.rows, statistics.pattern, statistics.moments),
            EmptyLevels(self.problem, self.sample, design.unit),
        )

    def prepare_refits(self) -> None:
        _ = self._shared

    def seconds(self, weights: Weights) -> float:
        if self.uses_semopy:
            return 0.0  # semopy holds Python's lock, so threads would not help
        statistics = self.problem.statistics
        fit = 1e-8 * statistics.moments.size if self.problem.regressions else 3e-4
        return weights.size * (fit + 7e-9 * statistics.n * (1 if isinstance(weights, Bootstrap) else 0.02))

    def refit(self, weights: Weights) -> Refits:
        problem, start = self.problem, self.solution.theta
        reweighting, empty_levels = self._shared
        moments = problem.recentred(reweighting.moments(weights))
        lost = empty_levels.fill(moments)
        theta = (
            refitted_by_semopy(problem, moments, start) if self.uses_semopy else problem.refit(moments, start)
        )
        if not (fitted := np.isfinite(theta).all(axis=0)).all():
            theta, moments = theta[:, fitted], moments[..., fitted]
        columns = problem.user_scale.columns(theta, moments[0] if len(moments) == 1 else moments.sum(axis=0))
        columns *= self.errors.variance_factors[:, None]
        if lost is not None:
            columns[lost[:, fitted]] = np.nan
        return Refits(columns, fitted, int((~problem.is_admissible(theta)).sum()))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self.errors.jacobian @ self.errors.bread @ self.errors.scores(rows)

    def fit_indices(self) -> pd.Series:
        return fit_indices(self.problem, self.solution.theta)

    def note(self) -> str:
        if self.engine != "semopy":
            return f"Fitted by semmed's own solver, because {self.solution.why_not_semopy}."
        errors = ", with errors from its information matrix" * self.errors.uses_semopy
        return f"Fitted by semopy{errors}; semmed's own solver gave the start and checked the answer."

    def implied_covariance(self) -> pd.DataFrame:
        structure, scales = self.problem.structure, self.problem.scaling.scales
        fixed = self.problem.statistics.saturated[: structure.n_fixed, : structure.n_fixed]
        moments = structure.implied(self.solution.theta[None], fixed)[0]
        covariance = (moments - np.outer(moments[0], moments[0])) * np.outer(scales, scales)
        own = [place for place, node in enumerate(structure.nodes) if len(node) == 1]
        names = [term_name(structure.nodes[place]) for place in own]
        return pd.DataFrame(covariance[np.ix_(own, own)], index=names, columns=names)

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
