"""The Estimator of two conditions: plain regressions whose intercepts are the condition's slopes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import listing, warn
from semmed.estimate.estimates import Key, covariance_key, unexplained_key
from semmed.estimate.estimator import Estimator, Refits, parameter_table
from semmed.estimate.linalg import square_root
from semmed.estimate.normal.estimator import NormalEstimator
from semmed.estimate.paired.centring import centre_anew, standard_error_ratios
from semmed.estimate.paired.description import PairedDescription
from semmed.estimate.paired.levels import LevelTerms
from semmed.estimate.resampling.weights import Given, Weights, of_rows
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.paired import PairedRoles, as_regression
from semmed.model.parameters import CONSTANT, Model, Parameter

_CHUNK_CELLS = 4_000_000
_MATTERS = 1.1  # a test at .05 then rejects 7.5% of true hypotheses


class PairedEstimator(Estimator):
    """Regressions of the differences between two conditions, fitted by the `inner` NormalEstimator.

    Their intercepts are renamed as the condition's slopes. Further columns follow the inner ones: with a
    moderator, the terms that the mean levels add, unless `is_reduced`; with one mediator and no moderator,
    the variance of its difference given its mean.
    """

    described_by = PairedDescription
    methods = ("paired",)

    def __init__(self, model: Model, sample: Sample, settings: Settings, is_reduced: bool = False) -> None:
        super().__init__(model, sample, settings)
        assert isinstance(model.roles, PairedRoles)
        self.roles = roles = model.roles
        self.require(*settings.features)
        self.inner = inner = self._fit_regressions()
        self.engine = inner.engine
        self.why_refits_fail = inner.why_refits_fail
        self.chunk = max(1, min(inner.chunk, _CHUNK_CELLS // sample.n))

        table = parameter_table(model, sample)
        slopes = [p for p in table.reported if p.is_slope]
        covariances = [p for p in table.reported if p.op == "~~" and p.key in inner.estimates.index]
        self.partable = replace(table, reported=(*slopes, *covariances), links=())
        index = {key: column for key, column in inner.estimates.index.items() if key[1] != "~"}
        index |= {p.key: inner.estimates.index[as_regression(p, roles.x).key] for p in slopes}
        self.estimates = replace(inner.estimates, index=index, labels={})

        self._moment_columns: list[int] = []
        # The roles' covariates are the mediators' means, so one covariate means one mediator.
        if len(roles.covariates) == 1 and not roles.w and roles.pairs[0][0] in model.variables:
            self._add_unexplained(roles.pairs[0][0], roles.covariates[0])
        self.levels = LevelTerms(table.model, roles, sample) if roles.w and not is_reduced else None
        if self.levels:
            self._add_level_terms(self.levels)

    def _fit_regressions(self) -> NormalEstimator:
        plain = Model(tuple(as_regression(p, self.roles.x) for p in self.model.parameters))
        # A slope fixed at zero keeps a difference with an intercept alone among the equations.
        bare = [y for y in self.model.equations if y not in plain.equations]
        zeros = [Parameter((y,), "~", self.roles.covariates[:1], value=0.0) for y in bare]
        # As one model, the regressions would hold a difference uncorrelated with its mean.
        return NormalEstimator(
            Model((*plain.parameters, *zeros)), self.sample, self.settings, by_equation=True
        )

    def _add_level_terms(self, levels: LevelTerms) -> None:
        """Append the columns of the `levels`, whose standard errors allow for the levels' own regressions."""
        columns = self.sample.columns
        weights = self.sample.design.weights
        self._regressions = levels.regressions(columns, partial(np.average, weights=weights))
        self.partable = replace(self.partable, derived=levels.derived(self._regressions))
        self._level_influence = levels.influence(columns, self._regressions, weights)
        of_regressions = self._extend_root(self._level_influence.reshape(-1, self.sample.n))
        of_regressions = of_regressions.reshape(*self._level_influence.shape[:2], -1)
        estimates = self.estimates
        # Each has the degrees of freedom of its equation.
        slopes = [self.partable.model.equations[p.lhs[0]][0] for p in levels.parameters]
        self._append(
            [p.key for p in levels.parameters],
            levels.values(estimates.values, estimates.index, self._regressions),
            levels.root(estimates, self._regressions, of_regressions),
            estimates.df[[estimates.index[p.key] for p in slopes]],
        )

    def _extend_root(self, influence: np.ndarray) -> np.ndarray:
        """A root for further estimates, from each case's influence on them. The Estimates' root grows by it.

        It is their regression on the slopes with which they covary, and new columns for what that leaves.
        Under normal theory, the outcome's slopes are not among those, since its equation holds the levels.
        """
        design = self.sample.design
        estimates = self.estimates
        is_robust = design.needs_sandwich or self.settings.se.startswith("hc")
        slopes = [p for p in self.partable.reported if p.is_slope and (is_robust or p.lhs != (self.roles.y,))]
        places = [estimates.index[p.key] for p in slopes]
        sds = np.linalg.norm(estimates.root[places], axis=1, keepdims=True)

        def scores(rows: np.ndarray) -> np.ndarray:
            return np.vstack([self.inner.influence(rows)[places] / sds, influence[:, rows]])

        # The first k scores are the slopes', over their standard errors so that units do not matter.
        k = len(slopes)
        covariance = meat(design, scores, k + len(influence))
        on_slopes = np.linalg.lstsq(covariance[:k, :k], covariance[:k, k:], rcond=1e-12)[0].T
        new_columns = square_root(covariance[k:, k:] - on_slopes @ covariance[:k, k:])
        self.estimates = replace(estimates, root=np.pad(estimates.root, ((0, 0), (0, len(new_columns)))))
        return np.hstack([on_slopes @ (estimates.root[places] / sds), new_columns])

    def _append(self, keys: list[Key], values: np.ndarray, root: np.ndarray, df: np.ndarray | float) -> None:
        estimates = self.estimates
        self.estimates = replace(
            estimates,
            index=estimates.index | {key: place for place, key in enumerate(keys, len(estimates.values))},
            values=np.append(estimates.values, values),
            root=np.vstack([estimates.root, root]),
            df=np.append(estimates.df, df),
            is_fixed=np.append(estimates.is_fixed, np.zeros(len(keys), bool)),
        )

    def _add_unexplained(self, m: str, mean: str) -> None:
        """The sensitivity analysis needs the variance of the mediator's difference, given its mean."""
        estimates = self.estimates
        pairs = ((m, m), (m, mean), (mean, mean))
        self._moment_columns = [estimates.index[covariance_key(*pair)] for pair in pairs]
        _, covariance, mean_variance = estimates.values[self._moment_columns]
        slope = covariance / mean_variance
        # The gradient of var(m) - cov² / var(mean), by those three moments.
        self._unexplained_gradient = np.array([1, -2 * slope, slope**2])
        value = self._with_unexplained(estimates.values[:, None])[-1]
        root = self._unexplained_gradient @ estimates.root[self._moment_columns]
        self._append([unexplained_key(m, self.roles.y)], value, root, np.inf)

    def _with_unexplained(self, columns: np.ndarray) -> np.ndarray:
        """Columns by samples, with that of `_add_unexplained` at the end if the fit has it."""
        if not self._moment_columns:
            return columns
        variance, covariance, mean_variance = columns[self._moment_columns]
        return np.vstack([columns, variance - covariance**2 / mean_variance])

    def follow_design(self) -> None:
        super().follow_design()
        if not self.roles.w:  # with a moderator, the standard errors of effects allow for the centres
            self._warn_of_uncertain_centres()

    def _warn_of_uncertain_centres(self) -> None:
        """A slope on a mediator's mean passes the uncertainty of that mean's centre on to the condition's."""
        ratios = standard_error_ratios(self.estimates, self.partable.model, self.roles, self.sample)
        faults = [f"that of {name} should be {r:.2f} times as large" for name, r in ratios if r > _MATTERS]
        if faults:
            warn(
                "Normal-theory and Monte Carlo standard errors take the centre of a mediator's mean as "
                f"known, which matters here: {listing(faults)}. Use method='percentile', which centres anew."
            )

    def prepare_refits(self) -> None:
        self.inner.prepare_refits()

    def seconds(self, weights: Weights) -> float:
        return self.inner.seconds(weights)

    def refit(self, weights: Weights) -> Refits:
        """Refit the regressions, centre the mean levels anew in each sample, and add the further columns."""
        # Drawn once, so that the regressions and the means below have the same weights.
        drawn = Given(weights.design, weights.of_units())
        columns, fitted, inadmissible = self.inner.refit(drawn)
        rows = of_rows(drawn)[fitted]

        def average(values: np.ndarray) -> np.ndarray:
            return rows @ values / rows.sum(axis=1)

        means = {name: average(self.sample.columns[name]) for name in self.roles.covariates}
        centre_anew(columns, self.estimates.index, self.partable.model, self.roles, means)
        if self.levels:
            regressions = self.levels.regressions(self.sample.columns, average)
            columns = np.vstack([columns, self.levels.values(columns, self.estimates.index, regressions)])
        return Refits(self._with_unexplained(columns), fitted, inadmissible)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        influence = self.inner.influence(rows)
        if self.levels:
            by_case = replace(self.estimates, root=influence)
            on_level_terms = self.levels.root(by_case, self._regressions, self._level_influence[..., rows])
            return np.vstack([influence, on_level_terms])
        if self._moment_columns:
            return np.vstack([influence, self._unexplained_gradient @ influence[self._moment_columns]])
        return influence

    def fit_indices(self) -> pd.Series:
        """The means are covariates of some equations only, so there is no χ² of fit."""
        return self.inner.fit_indices()[["loglik", "npar", "aic", "bic", "n"]]

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return self.inner.implied_covariance()

    def without_mediators(self, model: Model, block: int = 0) -> Estimator | None:
        """Without the differences their means go too, which leaves the paired t test."""
        slopes = [p for p in model.parameters if p.rhs != CONSTANT]
        if not any(name in p.rhs for name, _ in self.roles.pairs for p in slopes):
            slopes = [p for p in slopes if set(self.roles.covariates).isdisjoint(p.rhs)]
        settings = replace(self.settings, boot=0)
        reduced = PairedEstimator(
            Model(tuple(slopes), roles=self.roles), self.sample, settings, is_reduced=True
        )
        reduced.follow_design()
        return reduced

    def note(self) -> str:
        note = (
            f"{self.inner.note()} The means are centred anew in each resample; normal-theory standard errors "
            "take their centres as known, as Montoya and Hayes (2017) do."
        )
        if self.levels:
            note += (
                f" An effect of {self.roles.x} at a value of {self.roles.w} holds each mean at its average "
                "there, so it can differ from what the coefficients alone give. Its standard error allows "
                "for that average's."
            )
        return note
