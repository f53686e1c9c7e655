"""The Estimator of models in which some equations have a family."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import networkx as nx
import numpy as np
import pandas as pd
from scipy import linalg

from semmed.data.sample import Sample
from semmed.errors import EstimationError, quoted
from semmed.estimate import indices
from semmed.estimate.blocks import Part, naming_group, scattered, weights_by_part
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits
from semmed.estimate.glm import diagnostics
from semmed.estimate.glm.columns import Columns
from semmed.estimate.glm.component import Component
from semmed.estimate.glm.description import FamilyDescription
from semmed.estimate.glm.empty_levels import EmptyLevels
from semmed.estimate.glm.equations import Equations
from semmed.estimate.glm.family_equation import FamilyEquation
from semmed.estimate.glm.system import Ties, components, with_tied_values
from semmed.estimate.leverage import LEVERAGE_POWER
from semmed.estimate.linalg import inverse_root
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.estimate.sandwich import sandwich_root
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

_CHUNK_CELLS = 2_000_000
_OFTEN_MISSED = 3  # a level that so few units have is missed in 5% of resamples or more


class _Solution(NamedTuple):
    """A component at its maximum."""

    component: Component
    theta: np.ndarray
    root: np.ndarray  # of the inverse information
    loglik: float

    @property
    def equations(self) -> list[tuple[Equations, np.ndarray]]:
        """Each of its equations, with that one's inner coordinates."""
        return list(zip(self.component.equations, self.component.inner(self.theta), strict=True))


class _Restart(NamedTuple):
    """What all resamples of a component share."""

    component: Component
    start: np.ndarray
    empty_levels: EmptyLevels


class FamilyEstimator(Estimator):
    """Maximum likelihood by components: sets of equations that share no parameter with the rest.

    Each component is solved by itself, in its own coordinates. `columns` turns the coordinates of all of
    them, one after the other, into the Estimates. `parts` are the groups, or the whole sample alone.
    """

    described_by = FamilyDescription

    def __init__(
        self, model: Model, sample: Sample, settings: Settings, parts: Sequence[Part], ties: Ties = ()
    ) -> None:
        super().__init__(model, sample, settings)
        self.methods = ("families",)
        if len(parts) > 1:
            self.methods += ("groups",)
        if ties:
            self.methods += ("tied",)
        asked = {
            "latent": model.indicators,
            "fiml": "fiml" in sample.missing,
            "fixed_x": not model.fixed_x,
            "constraints": model.constraints,
        }
        self.require(*(name for name, used in asked.items() if used), *settings.features)
        self.parts = with_tied_values(parts, ties)
        self.partable = self.parts[0].partable
        self.weights = [self._weights(part) for part in parts]
        self.components = components(self.parts, ties, self.weights)
        are_plain_regressions = all(component.is_plain for component in self.components)
        if not are_plain_regressions:
            self.methods += ("ml",)
            # The table of support is asked again, now that the fit has one more method.
            self.require(*settings.features)

        with np.errstate(all="ignore"):
            self.solutions = [self._solved(component) for component in self.components]
            thetas = [solution.theta for solution in self.solutions]
            self.columns = Columns(self.parts, self.weights, self.components, thetas)
            self._warn_of_dependence()
        self.inverse_root = linalg.block_diag(*(solution.root for solution in self.solutions))
        self.loglik = sum(solution.loglik for solution in self.solutions)
        if are_plain_regressions and settings.se != "ml":
            self.columns.correct_for_degrees(settings.se, sample.design)
        self.estimates = self.columns.estimates(self._covariance_root())
        self.blocks = self.columns.blocks

        cells = sample.n + sum(component.size**2 for component in self.components)
        self.chunk = max(4, min(1250, _CHUNK_CELLS // cells))
        self.why_refits_fail = "a predictor separated the outcome, or a category was empty"

    def _weights(self, part: Part) -> np.ndarray:
        """A group's weights, which add up to its share of N."""
        weights = part.sample.design.weights
        if weights is None:
            weights = np.ones(part.sample.n)
        return weights * (part.share * self.sample.n / weights.sum())

    def _solved(self, component: Component) -> _Solution:
        """The component's maximum in the sample. It raises if there is none, and warns of a poor fit."""
        data = component.condensed([weights[None] for weights in self.weights])
        start = component.nearest([equations.start for equations in component.equations])
        theta = component.maximize(start, data)
        root = inverse_root(component.derivatives(theta, data)[1][0]) if component.size else np.zeros((0, 0))
        loglik = component.loglik(theta, data)[0] if np.isfinite(root).all() else np.nan
        if not np.isfinite(loglik):
            self._explain_failure(component)
        solution = _Solution(component, theta[0], root, loglik)
        for equation, inner in solution.equations:
            if isinstance(equation, FamilyEquation):
                is_mediator = bool(self.model.arrows.out_degree(equation.name))
                fitted = equation.fitted(inner)
                with naming_group(self.parts[equation.group]):
                    equation.family.warn_of_fit(fitted, is_robust=self._is_robust, is_mediator=is_mediator)
        return solution

    def _explain_failure(self, component: Component) -> NoReturn:
        """Raise the error of separation if there is any, and otherwise that of no convergence."""
        for equation in component.equations:
            if isinstance(equation, FamilyEquation):
                with naming_group(self.parts[equation.group]):
                    diagnostics.check_separation(equation)
        targets = dict.fromkeys(name for equations in component.equations for name in equations.targets)
        raise EstimationError(
            f"The equation of {quoted(targets)} has not converged, or is not identified. Look for "
            "extreme values, fixed values far from the data, and residuals that covary with a "
            "predictor's; or simplify the model."
        )

    def _warn_of_dependence(self) -> None:
        """Warn if, in any group, equations that are fitted as independent have correlated residuals."""
        if self._is_robust or len(nx.dag_longest_path(self.model.arrows)) > len(self.model.equations):
            return  # the sandwich allows for it, and a single chain has nothing in parallel
        by_group: list[dict[str, np.ndarray]] = [{} for _ in self.parts]
        for solution in self.solutions:
            for equations, inner in solution.equations:
                by_group[equations.group].update(
                    zip(equations.targets, equations.residuals(inner), strict=True)
                )
        for part, residuals in zip(self.parts, by_group, strict=True):
            with naming_group(part):
                diagnostics.warn_of_dependent_equations(self.model, residuals)

    @property
    def _is_robust(self) -> bool:
        return self.settings.se.startswith("hc") or self.sample.design.needs_sandwich

    def _covariance_root(self) -> np.ndarray:
        """A square root of the coordinates' covariance."""
        if not self._is_robust:
            return self.inverse_root
        power = LEVERAGE_POWER.get(self.settings.se, 0.0)
        bread = self.inverse_root @ self.inverse_root.T
        return sandwich_root(
            self.sample.design, bread, partial(self._scores, power=power), corrects=not power
        )

    def _scores(self, rows: np.ndarray, power: float = 0.0) -> np.ndarray:
        """Coordinates by rows of the whole sample. A `power` adjusts them for leverage."""

        def of_group(group: int, cases: np.ndarray) -> np.ndarray:
            return np.vstack(
                [_component_scores(solution, group, cases, power) for solution in self.solutions]
            )

        return scattered(self.parts, rows, of_group)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self.columns.jacobian @ self.inverse_root @ self.inverse_root.T @ self._scores(rows)

    @cached_property
    def _restarts(self) -> list[_Restart]:
        restarts = []
        for solution in self.solutions:
            component = solution.component
            start = component.nearest([equations.restart(inner) for equations, inner in solution.equations])
            with np.errstate(all="ignore"):
                empty_levels = EmptyLevels(component, solution.theta, self.parts, self.weights)
            restarts.append(_Restart(component, start, empty_levels))
        return restarts

    def prepare_refits(self) -> None:
        """Work out the `_restarts`, and warn of levels that many resamples lack. Both happen only once."""
        if "_restarts" in vars(self):
            return
        often_missed = {
            covariate
            for restart in self._restarts
            for covariate, n_units in restart.empty_levels.fewest_units.items()
            if n_units <= _OFTEN_MISSED
        }
        if often_missed:
            self.resamples.warn(
                f"Many resamples lack a rare level of {quoted(sorted(often_missed))}, and keep the sample's "
                "prediction for it. So bootstrap intervals of that level's own coefficient are too narrow."
            )

    def seconds(self, weights: Weights) -> float:
        return weights.size * 4e-8 * self.sample.n * len(self.model.families)

    def refit(self, weights: Weights) -> Refits:
        """Refit each component to all of a batch's samples. A sample counts if each has a maximum in it."""
        batches, shares = weights_by_part(self.parts, weights)
        by_group = [of_rows(batch) for batch in batches]  # each is samples by the group's rows
        with np.errstate(all="ignore"):
            if len(by_group) > 1:
                # A group's sampling weights have mean 1 within it. Rescaled to its share of N in each sample,
                # they give it its due say in the parameters that groups share.
                totals = np.broadcast_to(shares, (weights.size, len(by_group))).T * self.sample.n
                by_group = [
                    rows * (total / rows.sum(axis=1))[:, None]
                    for rows, total in zip(by_group, totals, strict=True)
                ]
            thetas = [
                component.refit(start, component.condensed(by_group), empty_levels.held(by_group))
                for component, start, empty_levels in self._restarts
            ]
        theta = np.hstack(thetas)  # samples by coordinates
        fitted = np.isfinite(theta).all(axis=1)
        return Refits(self.columns(theta[fitted].T), fitted)

    def fit_indices(self) -> pd.Series:
        return pd.Series(
            indices.from_likelihood(self.loglik, len(self.inverse_root), self.sample.n), dtype=float
        )

    def likelihood_scope(self) -> LikelihoodScope:
        # A family's likelihood is not compared with a linear equation's.
        names = (
            f"{name} (with a family)" if self.model.family(name) else name for name in self.model.equations
        )
        return LikelihoodScope(frozenset(names), len(self.inverse_root))

    def note(self) -> str:
        return "Fitted by semmed's own maximum-likelihood solver, since semopy has no families."


def _component_scores(solution: _Solution, group: int, rows: np.ndarray, power: float) -> np.ndarray:
    """A component's coordinates by some of one group's rows."""
    total = np.zeros((solution.component.size, len(rows)))
    for (equations, inner), to_inner in zip(solution.equations, solution.component.maps, strict=True):
        if equations.group == group:
            scores = equations.inflated_scores(inner, rows, power) if power else equations.scores(inner, rows)
            total += to_inner.T @ scores
    return total
