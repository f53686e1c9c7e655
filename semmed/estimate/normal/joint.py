"""The Estimator of linear models with == constraints, or with parameters that groups share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import EstimationError
from semmed.estimate import indices
from semmed.estimate.blocks import Part, joined_estimates, naming_group, scattered, weights_by_part
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.normal import discrepancy, solution
from semmed.estimate.normal.constraints import constrained_labels
from semmed.estimate.normal.far_origin import naming_far_predictors
from semmed.estimate.normal.joint_likelihood import Stack, System
from semmed.estimate.normal.large_samples import Nearby, is_large
from semmed.estimate.normal.modification import modification_indices
from semmed.estimate.normal.problem import Problem
from semmed.estimate.normal.resampled import ResampledMoments
from semmed.estimate.normal.robust import ScaledTest
from semmed.estimate.normal.standard_errors import check_informed, inverse_information_root
from semmed.estimate.normal.start import starting_values
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.groups import Tie
from semmed.model.parameters import Model

_CHUNK_CELLS = 2_000_000


class JointEstimator(Estimator):
    def __init__(
        self,
        model: Model,
        sample: Sample,
        settings: Settings,
        parts: Sequence[Part],
        ties: Sequence[Tie] = (),
    ) -> None:
        super().__init__(model, sample, settings)
        self.parts, self.ties = parts, ties
        self.methods = (
            *["matrix"] * (not sample.has_rows),
            *["constrained"] * bool(model.constraints),
            *["tied"] * (len(parts) > 1),
            "ml",
        )
        self.require(*settings.features)
        self.problems = [self._problem(g) for g in range(len(parts))]
        self.partable, self.system = self.problems[0].partable, System(model, self.problems, ties)
        self.shares = np.array([part.share for part in parts])
        with naming_far_predictors(self.problems[0].far):
            self.theta = self._solved()
        self.thetas = self.system.split(self.theta)
        self.directions = self.system.free_directions(self.theta)
        self.estimates, self.blocks = joined_estimates(
            parts, [p.partable for p in self.problems], self._own_estimates(), self._root()
        )
        cells = sum(problem.statistics.moments.size for problem in self.problems)
        self.chunk = max(
            10, min(250, _CHUNK_CELLS // cells, 4 * _CHUNK_CELLS // sample.n if len(parts) > 1 else 250)
        )

    def _problem(self, g: int) -> Problem:
        part, labels = self.parts[g], constrained_labels(self.model)
        tied = {key for tie in self.ties for own, key in tie if own == g}
        tied |= {p.key for p in part.partable.reported if p.label in labels}
        with naming_group(part):
            return Problem(part.model, part.sample, part.partable, frozenset(tied))

    def _stack(self, size: int = 1) -> Stack:
        return self.system.stack([p.statistics.moments for p in self.problems], self.shares, size)

    def _solved(self) -> np.ndarray:
        system, problems = self.system, self.problems
        own = [
            starting_values(p.structure, p.statistics.saturated, p.user_scale.entry_scales) for p in problems
        ]
        starts = system.joined([s[: min(map(len, own))] for s in own])
        anywhere = starts[0] + np.random.default_rng(0).uniform(0.01, 0.03, system.size)
        system.standardize_constraints(anywhere, self._stack())
        self._check_identified(anywhere, "")
        stack = self._stack(len(starts))
        found = system.solve(starts, stack, solution.TOLERANCE)
        thetas = system.split(np.nan_to_num(found))
        admissible = np.all(
            [p.is_admissible(theta.T) for p, theta in zip(problems, thetas, strict=True)], axis=0
        )
        with np.errstate(all="ignore"):
            losses = system.loss_and_gradient(found, stack)[0]
        theta, _ = solution.highest(found, losses * self.sample.n, admissible, self.sample.n)
        if not np.isfinite(theta).all():
            raise EstimationError(
                "The fit has not converged. Look for constraints that contradict each other or the data, or "
                "for a factor whose indicators hardly correlate; or simplify the model."
            )
        self._check_identified(theta, " by these data")
        for part, problem, values in zip(self.parts, problems, system.split(theta), strict=True):
            with naming_group(part):
                solution.warn_if_inadmissible(problem, values)
        return theta

    def _check_identified(self, theta: np.ndarray, where: str) -> None:
        with np.errstate(all="ignore"):
            hessian = self.system.expected_hessian(theta[None], self._stack())[0]
        names = [
            (p.name, int(np.argmax(own[free] != 0)))
            for problem, own in zip(self.problems, self.system.maps, strict=True)
            for p, free in zip(problem.structure.entries, problem.structure.free, strict=True)
            if free >= 0
        ]
        solution.check_identified(hessian, names, where)

    def _own_estimates(self) -> list[Estimates]:
        found = []
        for problem, theta in zip(self.problems, self.thetas, strict=True):
            scale = problem.user_scale
            values = scale.columns(theta[:, None], problem.statistics.moments.sum(axis=0)[..., None])[:, 0]
            found.append(
                Estimates(
                    scale.index,
                    values,
                    np.zeros((len(values), 0)),
                    np.full(len(values), np.inf),
                    scale.is_fixed,
                )
            )
        return found

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """Columns of the Estimates by inner parameters."""
        parts = zip(self.problems, self.thetas, self.system.maps, strict=True)
        return np.vstack(
            [
                p.user_scale.derivatives(theta, p.statistics.moments.sum(axis=0)) @ own
                for p, theta, own in parts
            ]
        )

    def _inverse_information_root(self, observed: bool) -> np.ndarray:
        directions = self.directions
        hessian = expected = self.system.information(self.theta[None], self._stack())[0]
        if observed:
            parts = zip(self.problems, self.thetas, self.system.maps, self.shares, strict=True)
            hessian = sum(
                share * own.T @ p.likelihood.observed_hessian(theta, p.statistics.moments) @ own
                for p, theta, own, share in parts
            )
        if self.sample.has_gaps:
            check_informed(directions.T @ hessian @ directions, directions.T @ expected @ directions)
        return directions @ inverse_information_root(directions.T @ hessian @ directions, self.sample.n)

    @cached_property
    def _bread(self) -> np.ndarray:
        root = self._inverse_information_root(observed=True)
        return root @ root.T

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        def own(g: int, cases: np.ndarray) -> np.ndarray:
            return self.system.maps[g].T @ self.problems[g].scores(self.thetas[g], cases)

        return scattered(self.parts, rows, own)

    def _root(self) -> np.ndarray:
        if self.settings.se == "hc0" or self.sample.design.needs_sandwich:
            return (
                self._jacobian
                @ self._bread
                @ square_root(meat(self.sample.design, self._scores, self.system.size))
            )
        # The moments that a model implies for a mediator's product are not those of its equation's rows.
        observed = self.sample.has_gaps or bool(self.partable.links and not self.model.indicators)
        return self._jacobian @ self._inverse_information_root(observed)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self._jacobian @ self._bread @ self._scores(rows)

    @cached_property
    def _shared(self) -> tuple[list[ResampledMoments], System]:
        system = System(self.model, self.problems, self.ties, centred=True)
        if system.constraints and self.system.constraints:
            system.constraints.scales = self.system.constraints.scales
        return [ResampledMoments(problem) for problem in self.problems], system

    def prepare_refits(self) -> None:
        _ = self._shared, self._nearby

    @cached_property
    def _nearby(self) -> Nearby | None:
        resampled, system = self._shared
        if (
            system.constraints
            or system.profiled.any()
            or not is_large(self.sample.design.n_units, system.size)
        ):
            return None
        parts = zip(self.problems, self.thetas, system.maps, self.shares, strict=True)
        hessian = np.sum(
            [share * own.T @ p.refit_hessian(theta) @ own for p, theta, own, share in parts], axis=0
        )
        return Nearby(
            system, system.joined(self.thetas), inverse_root(hessian), max(own.cells for own in resampled)
        )

    def _carefully(self, moments: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
        system = self._shared[1]
        stack = system.stack(
            [p.refit_stack(m) for p, m in zip(self.problems, moments, strict=True)], shares, len(shares)
        )
        # Constraints bend the loss too much for one sample's information to serve the others.
        whole = [p.refit_stack(p.statistics.moments[..., None]) for p in self.problems]
        typical = None if system.constraints else system.stack(whole, self.shares, 1)
        return system.solve(system.joined(self.thetas), stack, 1e-11, typical)

    def refit(self, weights: Weights) -> Refits:
        (resampled, system), (batches, shares) = self._shared, weights_by_part(self.parts, weights)
        pairs, shares = (
            list(zip(resampled, batches, strict=True)),
            np.broadcast_to(shares, (weights.size, len(batches))),
        )
        if self._nearby:
            stacks, moments, lost = zip(*(own.stacked(batch) for own, batch in pairs), strict=True)
            found = self._nearby(Stack(stacks, shares, np.zeros((weights.size, 0))))
            if (strays := np.isnan(found).any(axis=1)).any():
                found[strays] = self._carefully(
                    [own(batch)[0][..., strays] for own, batch in pairs], shares[strays]
                )
        else:
            moments, lost = zip(*(own(batch) for own, batch in pairs), strict=True)
            found = self._carefully(moments, shares)
        fitted = np.isfinite(found).all(axis=1)
        columns, admissible = [], np.ones(fitted.sum(), bool)
        for g, (problem, own) in enumerate(zip(self.problems, system.split(found[fitted]), strict=True)):
            theta = np.pad(own.T, ((0, problem.structure.size - own.shape[1]), (0, 0)))
            columns.append(resampled[g].columns(theta, moments[g], lost[g], fitted))
            admissible &= problem.is_admissible(theta)
        return Refits(np.vstack(columns), fitted, int((~admissible).sum()))

    @property
    def _saved(self) -> int:
        return sum(problem.structure.size for problem in self.problems) - self.directions.shape[1]

    @cached_property
    def scaled_test(self) -> ScaledTest | None:
        if self.settings.estimator != "mlr":
            return None
        own = self.parts, self.problems, self.thetas, self.system.maps
        return ScaledTest(self.sample.design, *own, self.directions, self._bread, self._scores)

    def fit_indices(self) -> pd.Series:
        return self._fit_indices.copy()

    @cached_property
    def _fit_indices(self) -> pd.Series:
        plain = indices.fit_indices(
            [discrepancy.totals(*pair) for pair in zip(self.problems, self.thetas, strict=True)],
            self._saved,
            list(self.shares * self.sample.n),
        )
        return self.scaled_test.indices(plain) if self.scaled_test else plain

    def likelihood_scope(self) -> LikelihoodScope:
        own = [discrepancy.likelihood_scope(problem) for problem in self.problems]
        return LikelihoodScope(own[0].variables, sum(scope.parameters for scope in own) - self._saved)

    def note(self) -> str:
        held = "these constraints" if self.ties or self.model.constraints else "several groups"
        return f"Fitted by semmed's own maximum-likelihood solver, since semopy cannot hold {held}."

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return discrepancy.implied_covariance(self.problems[block], self.thetas[block])

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return discrepancy.residuals(self.problems[block], self.thetas[block])

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        root = self._inverse_information_root(observed=False)
        if self.sample.has_gaps:
            parts = zip(self.problems, self.thetas, self.system.maps, self.shares, strict=True)
            hessian = sum(
                share * own.T @ p.likelihood.pattern_hessian(theta, p.statistics.moments) @ own
                for p, theta, own, share in parts
            )
            root = self.directions @ inverse_information_root(
                self.directions.T @ hessian @ self.directions, self.sample.n
            )
        weight = self.sample.n * self.shares[block]
        return modification_indices(
            self.problems[block], self.thetas[block], weight, self.system.maps[block] @ root
        )
