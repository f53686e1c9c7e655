"""The Estimator of linear models with == constraints, or with parameters that groups share."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import EstimationError
from semmed.estimate import indices
from semmed.estimate.blocks import Part, joined_estimates, naming_group, scattered, weights_by_part
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits
from semmed.estimate.normal import discrepancy, solution
from semmed.estimate.normal.constraints import constrained_labels
from semmed.estimate.normal.far_origin import naming_far_predictors
from semmed.estimate.normal.joint_likelihood import GroupMoments, JointLikelihood
from semmed.estimate.normal.large_samples import QuickRefit, is_large
from semmed.estimate.normal.modification import modification_indices
from semmed.estimate.normal.problem import REFIT_TOLERANCE, Problem
from semmed.estimate.normal.resampled import ResampledMoments
from semmed.estimate.normal.robust import FittedGroup, ScaledTest
from semmed.estimate.normal.standard_errors import check_informed, inverse_information_root
from semmed.estimate.normal.start import generic_point
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.sandwich import sandwich_root
from semmed.estimate.settings import Settings
from semmed.model.groups import Tie
from semmed.model.parameters import Model

_CHUNK_CELLS = 2_000_000


class JointEstimator(Estimator):
    """Maximum likelihood of all groups together, under their `ties` and the model's == constraints.

    `theta` holds the joint parameters, and `thetas` each group's. Both are in inner units. `directions`,
    joint parameters by directions, spans the moves that the constraints allow.
    """

    def __init__(
        self,
        model: Model,
        sample: Sample,
        settings: Settings,
        parts: Sequence[Part],
        ties: Sequence[Tie] = (),
    ) -> None:
        super().__init__(model, sample, settings)
        self.parts = parts
        self.ties = ties
        applies = {
            "matrix": not sample.has_rows,
            "constrained": bool(model.constraints),
            "tied": len(parts) > 1,
            "ml": True,
        }
        self.methods = tuple(method for method in applies if applies[method])
        self.require(*settings.features)

        self.problems = [self._problem(g) for g in range(len(parts))]
        self.partable = self.problems[0].partable
        self.shares = np.array([part.share for part in parts])
        self.likelihood = JointLikelihood(model, self.problems, ties)
        with naming_far_predictors(self.problems[0].far_predictors):
            self.theta = self._solved()
        self.thetas = self.likelihood.split(self.theta)
        self.directions = self.likelihood.free_directions(self.theta)
        partables = [problem.partable for problem in self.problems]
        self.estimates, self.blocks = joined_estimates(
            parts, partables, self._group_estimates(), self._root()
        )

        cells = sum(problem.statistics.moments.size for problem in self.problems)
        most = min(250, _CHUNK_CELLS // cells)
        if len(parts) > 1:
            most = min(most, 4 * _CHUNK_CELLS // sample.n)
        self.chunk = max(10, most)

    def _problem(self, g: int) -> Problem:
        """The Problem of group `g`, told which of its parameters a tie or a constraint holds."""
        part = self.parts[g]
        labels = constrained_labels(self.model)
        tied = {key for tie in self.ties for group, key in tie if group == g}
        tied |= {p.key for p in part.partable.reported if p.label in labels}
        with naming_group(part):
            return Problem(part.model, part.sample, part.partable, frozenset(tied))

    def _stack(self, size: int = 1) -> GroupMoments:
        """The sample itself, `size` times."""
        return self.likelihood.stack([p.statistics.moments for p in self.problems], self.shares, size)

    def _solved(self) -> np.ndarray:
        """The joint parameters at the highest maximum from several starts, checked for identification."""
        likelihood = self.likelihood
        group_starts = [problem.starts() for problem in self.problems]
        n_starts = min(map(len, group_starts))
        starts = likelihood.joined([of_group[:n_starts] for of_group in group_starts])
        anywhere = generic_point(starts[0])
        likelihood.standardize_constraints(anywhere, self._stack())
        self._check_identified(anywhere, at_estimates=False)

        stack = self._stack(n_starts)
        maxima = likelihood.solve(starts, stack, solution.TOLERANCE)
        by_group = zip(self.problems, likelihood.split(np.nan_to_num(maxima)), strict=True)
        admissible = np.all([problem.is_admissible(theta.T) for problem, theta in by_group], axis=0)
        with np.errstate(all="ignore"):
            losses, _ = likelihood.loss_and_gradient(maxima, stack)
        theta, _ = solution.highest(maxima, losses, admissible, self.sample.n)
        if not np.isfinite(theta).all():
            raise EstimationError(
                "The fit has not converged. Look for constraints that contradict each other or the data, or "
                "for a factor whose indicators hardly correlate; or simplify the model."
            )

        self._check_identified(theta, at_estimates=True)
        for part, problem, of_group in zip(self.parts, self.problems, likelihood.split(theta), strict=True):
            with naming_group(part):
                solution.warn_if_inadmissible(problem, of_group)
        return theta

    def _check_identified(self, theta: np.ndarray, at_estimates: bool) -> None:
        """Raise if the expected Hessian at the joint `theta`, with the constraints' penalty, is singular."""
        with np.errstate(all="ignore"):
            (hessian,) = self.likelihood.expected_hessian(theta[None], self._stack())
        # Each group's free entries, with the place of the joint parameter that each one follows.
        entries = [
            (p, int(np.argmax(to_group[place] != 0)))
            for problem, to_group in zip(self.problems, self.likelihood.maps, strict=True)
            for p, place in problem.structure.free_entries()
        ]
        solution.check_identified(hessian, entries, at_estimates)

    @cached_property
    def _groups(self) -> list[FittedGroup]:
        return list(map(FittedGroup, self.parts, self.problems, self.thetas, self.likelihood.maps))

    def _group_estimates(self) -> list[Estimates]:
        """Each group's columns, as yet without their covariance."""
        estimates = []
        for group in self._groups:
            values = group.problem.columns(group.theta)
            estimates.append(
                Estimates(
                    index=group.problem.user_scale.index,
                    values=values,
                    root=np.zeros((len(values), 0)),
                    df=np.full(len(values), np.inf),
                    is_fixed=group.problem.user_scale.is_fixed,
                )
            )
        return estimates

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """Columns of the Estimates by joint parameters."""
        return np.vstack([group.problem.jacobian(group.theta) @ group.from_joint for group in self._groups])

    def _joint_hessian(
        self, of_group: Callable[[Problem, np.ndarray], np.ndarray], likelihood: JointLikelihood
    ) -> np.ndarray:
        """Add up one kind of Hessian over the groups, by the parameters of `likelihood`."""
        groups = zip(self.problems, self.thetas, likelihood.maps, self.shares, strict=True)
        return np.sum(
            [share * to_group.T @ of_group(p, theta) @ to_group for p, theta, to_group, share in groups],
            axis=0,
        )

    def _along_directions(self, hessian: np.ndarray) -> np.ndarray:
        return self.directions.T @ hessian @ self.directions

    def _constrained_root(self, hessian: np.ndarray) -> np.ndarray:
        """A root of the inverse information, within the directions that the constraints allow."""
        return self.directions @ inverse_information_root(self._along_directions(hessian), self.sample.n)

    def _inverse_information_root(self, observed: bool) -> np.ndarray:
        """Joint parameters by directions, from the `observed` information or else the expected one."""
        (expected,) = self.likelihood.unpenalized_hessian(self.theta[None], self._stack())
        hessian = self._joint_hessian(Problem.observed_hessian, self.likelihood) if observed else expected
        if self.sample.has_gaps:
            check_informed(self._along_directions(hessian), self._along_directions(expected))
        return self._constrained_root(hessian)

    @cached_property
    def _bread(self) -> np.ndarray:
        root = self._inverse_information_root(observed=True)
        return root @ root.T

    def _scores(self, rows: np.ndarray) -> np.ndarray:
        """Joint parameters by rows."""

        def of_group(g: int, cases: np.ndarray) -> np.ndarray:
            return self.likelihood.maps[g].T @ self.problems[g].scores(self.thetas[g], cases)

        return scattered(self.parts, rows, of_group)

    def _root(self) -> np.ndarray:
        """A root of the covariance of the Estimates."""
        if self.settings.se == "hc0" or self.sample.design.needs_sandwich:
            return sandwich_root(self.sample.design, self._jacobian @ self._bread, self._scores)
        # The moments that a model implies for a mediator's product are not those of its equation's rows.
        observed = self.sample.has_gaps or bool(self.partable.links and not self.model.indicators)
        return self._jacobian @ self._inverse_information_root(observed)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self._jacobian @ self._bread @ self._scores(rows)

    def prepare_refits(self) -> None:
        _ = self._refit_likelihood, self._resampled, self._quick_refit

    @cached_property
    def _resampled(self) -> list[ResampledMoments]:
        return [ResampledMoments(problem) for problem in self.problems]

    @cached_property
    def _refit_likelihood(self) -> JointLikelihood:
        likelihood = JointLikelihood(self.model, self.problems, self.ties, for_refits=True)
        if likelihood.constraints and self.likelihood.constraints:
            likelihood.constraints.scales = self.likelihood.constraints.scales
        return likelihood

    @cached_property
    def _quick_refit(self) -> QuickRefit[GroupMoments] | None:
        """The refit with one Hessian for all resamples, or None where each needs the full search."""
        likelihood = self._refit_likelihood
        if likelihood.constraints or likelihood.profiled.any():
            return None
        if not is_large(self.sample.design.n_units, likelihood.size):
            return None
        hessian = self._joint_hessian(Problem.refit_hessian, likelihood)
        cells = max(resampled.cells for resampled in self._resampled)
        return QuickRefit(likelihood, likelihood.joined(self.thetas), hessian, cells)

    def _full_search(self, moments: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
        """Fit many samples, starting from this fit. The result is samples by joint parameters.

        Each group's `moments` are patterns by columns by columns by samples, and `shares` is samples by
        groups.
        """
        likelihood = self._refit_likelihood
        resamples = list(map(Problem.refit_stack, self.problems, moments))
        sample = [problem.refit_stack(problem.statistics.moments[..., None]) for problem in self.problems]
        return likelihood.solve(
            likelihood.joined(self.thetas),
            likelihood.stack(resamples, shares, len(shares)),
            REFIT_TOLERANCE,
            typical=likelihood.stack(sample, self.shares, 1),
        )

    def refit(self, weights: Weights) -> Refits:
        """Fit all groups together in each sample: quickly if that may be, and else by the full search."""
        group_weights, shares = weights_by_part(self.parts, weights)
        shares = np.broadcast_to(shares, (weights.size, len(self.parts)))
        pairs = list(zip(self._resampled, group_weights, strict=True))
        if self._quick_refit:
            stacks, batches = zip(*(resampled.stacked(w) for resampled, w in pairs), strict=True)
            no_multipliers = np.zeros((weights.size, 0))
            joint = self._quick_refit(GroupMoments(stacks, shares, no_multipliers), REFIT_TOLERANCE)
            strays = np.isnan(joint).any(axis=1)
            if strays.any():
                moments = [resampled.by_pattern(w).moments[..., strays] for resampled, w in pairs]
                joint[strays] = self._full_search(moments, shares[strays])
        else:
            batches = tuple(resampled.by_pattern(w) for resampled, w in pairs)
            joint = self._full_search([batch.moments for batch in batches], shares)

        fitted = np.isfinite(joint).all(axis=1)
        columns = []
        admissible = np.ones(fitted.sum(), bool)
        for g, of_group in enumerate(self._refit_likelihood.split(joint[fitted])):
            theta = self.problems[g].with_zero_intercepts(of_group)
            columns.append(self._resampled[g].columns(theta, batches[g], fitted))
            admissible &= self.problems[g].is_admissible(theta)
        return Refits(np.vstack(columns), fitted, int((~admissible).sum()))

    @property
    def _saved(self) -> int:
        """How many of the groups' parameters the ties and constraints take away."""
        return sum(problem.structure.size for problem in self.problems) - self.directions.shape[1]

    @cached_property
    def scaled_test(self) -> ScaledTest | None:
        if self.settings.estimator != "mlr":
            return None
        return ScaledTest(self.sample.design, self._groups, self.directions, self._bread, self._scores)

    def fit_indices(self) -> pd.Series:
        return self._fit_indices.copy()

    @cached_property
    def _fit_indices(self) -> pd.Series:
        totals = [discrepancy.totals(group.problem, group.theta) for group in self._groups]
        plain = indices.fit_indices(totals, self._saved, list(self.shares * self.sample.n))
        return self.scaled_test.indices(plain) if self.scaled_test else plain

    def likelihood_scope(self) -> LikelihoodScope:
        scopes = [discrepancy.likelihood_scope(problem) for problem in self.problems]
        return LikelihoodScope(scopes[0].variables, sum(scope.parameters for scope in scopes) - self._saved)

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
            root = self._constrained_root(self._joint_hessian(Problem.pattern_hessian, self.likelihood))
        group = self._groups[block]
        n = self.sample.n * self.shares[block]
        return modification_indices(group.problem, group.theta, n, group.from_joint @ root)
