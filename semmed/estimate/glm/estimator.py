"""The Estimator of models in which some equations have a family."""

from collections.abc import Sequence
from functools import cached_property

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
from semmed.estimate.glm.empty_levels import EmptyLevels
from semmed.estimate.glm.family_equation import FamilyEquation
from semmed.estimate.glm.system import Ties, components, with_tied_values
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

_CHUNK_CELLS = 2_000_000
_LEVERAGE_POWER = {"hc2": 0.5, "hc3": 1.0}
_OFTEN_MISSED = 3  # a level that so few units have is missed in 5% of resamples or more


class FamilyEstimator(Estimator):
    def __init__(
        self, model: Model, sample: Sample, settings: Settings, parts: Sequence[Part], ties: Ties = ()
    ) -> None:
        super().__init__(model, sample, settings)
        self.methods = ("families", *["groups"] * (len(parts) > 1), *["tied"] * bool(ties))
        asked = {
            "latent": model.indicators,
            "fiml": "fiml" in sample.missing,
            "fixed_x": not model.fixed_x,
            "constraints": model.constraints,
        }
        self.require(*(name for name, used in asked.items() if used), *settings.features)
        self.parts = with_tied_values(parts, ties)
        self.partable, self.weights = self.parts[0].partable, [self._weights(part) for part in parts]
        self.components = components(self.parts, ties, self.weights)
        if not all(component.is_plain for component in self.components):
            self.methods += ("ml",)
            self.require(*settings.features)
        with np.errstate(all="ignore"):
            self.thetas, roots, logliks = zip(*map(self._solved, self.components), strict=True)
            self.inverse_root, self.loglik = linalg.block_diag(*roots), sum(logliks)
            self.columns = Columns(self.parts, self.weights, self.components, self.thetas)
            self._warn_of_dependence()
        if "ml" not in self.methods and settings.se != "ml":
            self.columns.correct_for_degrees(settings.se, sample.design)
        self.estimates, self.blocks = self.columns.estimates(self._root()), self.columns.blocks
        cells = sample.n + sum(component.size**2 for component in self.components)
        self.chunk = max(4, min(1250, _CHUNK_CELLS // cells))
        self.why_refits_fail = "a predictor separated the outcome, or a category was empty"

    def _weights(self, part: Part) -> np.ndarray:
        own = part.sample.design.weights
        own = np.ones(part.sample.n) if own is None else own
        return own * (part.share * self.sample.n / own.sum())

    def _solved(self, component: Component) -> tuple[np.ndarray, np.ndarray, float]:
        """The maximum, a root of its inverse information, and its height."""
        data = component.condensed([own[None] for own in self.weights])
        theta = component.maximize(component.nearest([e.start for e in component.equations]), data)
        root = inverse_root(component.derivatives(theta, data)[1][0]) if component.size else np.zeros((0, 0))
        discrete = [e for e in component.equations if isinstance(e, FamilyEquation)]
        if not np.isfinite(root).all() or not np.isfinite(loglik := component.loglik(theta, data)[0]):
            for equation in discrete:
                with naming_group(self.parts[equation.group]):
                    diagnostics.check_separation(equation)
            targets = dict.fromkeys(name for e in component.equations for name in e.targets)
            raise EstimationError(
                f"The equation of {quoted(targets)} has not converged, or is not identified. Look for "
                "extreme values, fixed values far from the data, and residuals that covary with a "
                "predictor's; or simplify the model."
            )
        for own, inner in zip(component.equations, component.inner(theta[0]), strict=True):
            if isinstance(own, FamilyEquation):
                with naming_group(self.parts[own.group]):
                    is_mediator = bool(self.model.arrows.out_degree(own.targets[0]))
                    own.family.warn_of_fit(
                        own.fitted(inner), is_robust=self._is_robust, is_mediator=is_mediator
                    )
        return theta[0], root, loglik

    def _warn_of_dependence(self) -> None:
        if self._is_robust or len(nx.dag_longest_path(self.model.arrows)) > len(self.model.equations):
            return  # the sandwich allows for it, and a single chain has nothing in parallel
        residuals = [dict[str, np.ndarray]() for _ in self.parts]
        for component, theta in zip(self.components, self.thetas, strict=True):
            for e, inner in zip(component.equations, component.inner(theta), strict=True):
                residuals[e.group] |= zip(e.targets, e.residuals(inner), strict=True)
        for part, own in zip(self.parts, residuals, strict=True):
            with naming_group(part):
                diagnostics.warn_of_dependent_equations(self.model, own)

    @property
    def _is_robust(self) -> bool:
        return self.settings.se.startswith("hc") or self.sample.design.needs_sandwich

    def _root(self) -> np.ndarray:
        """Of the covariance of the coordinates."""
        root, power = self.inverse_root, _LEVERAGE_POWER.get(self.settings.se, 0.0)
        if not self._is_robust:
            return root
        middle = meat(self.sample.design, lambda rows: self._scores(rows, power), len(root), not power)
        return root @ root.T @ square_root(middle)

    def _scores(self, rows: np.ndarray, power: float = 0.0) -> np.ndarray:
        def own(g: int, cases: np.ndarray) -> np.ndarray:
            found = [np.zeros((component.size, len(cases))) for component in self.components]
            for total, component, theta in zip(found, self.components, self.thetas, strict=True):
                for e, inner, own in zip(
                    component.equations, component.inner(theta), component.maps, strict=True
                ):
                    if e.group == g:
                        total += own.T @ (
                            e.inflated_scores(inner, cases, power) if power else e.scores(inner, cases)
                        )
            return np.vstack(found)

        return scattered(self.parts, rows, own)

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self.columns.jacobian @ self.inverse_root @ self.inverse_root.T @ self._scores(rows)

    @cached_property
    def _shared(self) -> list[tuple[Component, np.ndarray, EmptyLevels]]:
        found = []
        for c, theta in zip(self.components, self.thetas, strict=True):
            start = c.nearest(
                [e.restart(inner) for e, inner in zip(c.equations, c.inner(theta), strict=True)]
            )
            with np.errstate(all="ignore"):
                found.append((c, start, EmptyLevels(c, theta, self.parts, self.weights)))
        return found

    def prepare_refits(self) -> None:
        is_first = "_shared" not in vars(self)
        rare = {
            name
            for *_, own in self._shared
            for name, units in own.fewest_units.items()
            if units <= _OFTEN_MISSED
        }
        if is_first and rare:
            self.resamples.warn(
                f"Many resamples lack a rare level of {quoted(sorted(rare))}, and keep the sample's "
                "prediction for it. So bootstrap intervals of that level's own coefficient are too narrow."
            )

    def seconds(self, weights: Weights) -> float:
        return weights.size * 4e-8 * self.sample.n * len(self.model.families)

    def refit(self, weights: Weights) -> Refits:
        batches, shares = weights_by_part(self.parts, weights)
        rows = [of_rows(batch) for batch in batches]
        with np.errstate(all="ignore"):
            if len(rows) > 1:
                totals = np.broadcast_to(shares, (weights.size, len(rows))).T * self.sample.n
                rows = [
                    own * (total / own.sum(axis=1))[:, None] for own, total in zip(rows, totals, strict=True)
                ]
            theta = np.hstack(
                [c.refit(start, c.condensed(rows), e.held(rows)) for c, start, e in self._shared]
            )
        fitted = np.isfinite(theta).all(axis=1)
        return Refits(self.columns(theta[fitted].T), fitted)

    def fit_indices(self) -> pd.Series:
        return pd.Series(
            indices.from_likelihood(self.loglik, len(self.inverse_root), self.sample.n), dtype=float
        )

    def likelihood_scope(self) -> LikelihoodScope:
        # A probability cannot be compared with a density.
        names = (
            f"{name} (with a family)" if self.model.family(name) else name for name in self.model.equations
        )
        return LikelihoodScope(frozenset(names), len(self.inverse_root))

    def note(self) -> str:
        return "Fitted by semmed's own maximum-likelihood solver, since semopy has no families."
