"""The Estimator of models with ordered variables: diagonally weighted least squares, with robust errors."""

import networkx as nx
import numpy as np
import pandas as pd
from scipy import linalg

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import ModelError, listing
from semmed.estimate.blocks import joined_estimates, naming_group, parts_and_ties, scattered, weights_by_part
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import Estimator, LikelihoodRatio, LikelihoodScope, Refits
from semmed.estimate.linalg import square_root
from semmed.estimate.optimizer import minimize
from semmed.estimate.ordinal.description import OrdinalDescription
from semmed.estimate.ordinal.group import Group
from semmed.estimate.ordinal.misfit import Misfit
from semmed.estimate.ordinal.system import System
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

_CHUNK_CELLS = 3_000_000


class OrdinalEstimator(Estimator):
    described_by = OrdinalDescription
    prefers_bootstrap = False
    why_refits_fail = "a category was empty, a correlation was 1 or -1, or they did not converge"

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.methods = ("wlsmv",) + ("groups",) * bool(sample.groups)
        self.require(*settings.features)
        self.require(*(f"group_equal={kind}" for kind in model.group_equal))
        self.parts, ties = parts_and_ties(model, sample)
        self.partable, self.groups = self.parts[0].partable, list[Group]()
        for part in self.parts:
            with naming_group(part):
                self.groups.append(Group(part))
            limits.ORDINAL_STATISTICS.check(len(self.groups[0].statistics.values) * len(self.parts))
        self.system, own = System(self.groups, ties), [group.statistics for group in self.groups]
        values, weights = np.hstack([[statistics.values, statistics.weights] for statistics in own])
        # As in lavaan, a group counts by its size less one.
        self._shrinking = np.concatenate([[1 - 1 / s.sample.n] * len(s.values) for s in own])
        self.theta = self.system.solution(np.array([values, weights * self._shrinking / sample.n]))
        self.matrices, root = self.system.matrices(self.theta[None]), np.sqrt(weights)
        covariance = meat(sample.design, self._statistics_influence, len(values))
        self.misfit = Misfit(
            values * root * np.sqrt(self._shrinking),
            (values - self.system.implied(self.theta[None])[0]) * root * np.sqrt(self._shrinking),
            self.system.derivatives(self.theta) * root[:, None],
            covariance * np.outer(root, root),
            root,
            np.concatenate([np.arange(len(s.values))[::-1] < len(s.pairs) for s in own]),
        )
        self._set_estimates()
        for part, group, m in zip(self.parts, self.groups, self.matrices, strict=True):
            with naming_group(part):
                group.warn_if_inadmissible(m)
        cells = sum(margin.designs.size for s in own for margin in s.margins) + 2 * sample.n
        self.chunk = int(np.clip(_CHUNK_CELLS // (cells + self.system.size * len(root)), 1, 250))

    def _statistics_influence(self, rows: np.ndarray) -> np.ndarray:
        def of_group(g: int, cases: np.ndarray) -> np.ndarray:
            part, own, ends = self.parts[g], self.groups[g].statistics.influence(cases), self.system.ends
            rescaling = part.sample.n / (part.share * self.sample.n)  # its own weights have mean 1
            return np.pad(own * rescaling, ((ends[g] - len(own), ends[-1] - ends[g]), (0, 0)))

        return scattered(self.parts, rows, of_group)

    def _set_estimates(self) -> None:
        own, jacobians = [], []
        for group, to_own, m in zip(self.groups, self.system.maps, self.matrices, strict=True):
            jacobians.append(jacobian := group.jacobian(self.theta @ to_own) @ to_own.T)
            is_fixed = ~jacobian.any(axis=1)
            is_fixed[len(group.partable.reported) :] = False  # the causes' moments vary between resamples
            values = group.columns(m, group.moments)[:, 0]
            own.append(Estimates(group.index, values, jacobian, np.full(len(values), np.inf), is_fixed))
        jacobian, bread = np.vstack(jacobians), linalg.pinv(self.misfit.derivatives, rtol=1e-14)
        self._by_statistics = jacobian @ bread * self.misfit.units
        # lavaan's divisor is N less the number of groups. A design has its own correction.
        divisor = 1 if self.sample.design.needs_sandwich else 1 - len(own) / self.sample.n
        root = jacobian @ square_root(bread @ self.misfit.covariance @ bread.T / divisor)
        partables = [part.partable for part in self.parts]
        self.estimates, self.blocks = joined_estimates(self.parts, partables, own, root)

    def seconds(self, weights: Weights) -> float:
        cells = sum(len(pair.own[0]) for group in self.groups for pair in group.statistics.pairs)
        return weights.size * (3e-4 + 1e-6 * cells)

    def refit(self, weights: Weights) -> Refits:
        rows = [of_rows(batch) for batch in weights_by_part(self.parts, weights)[0]]
        parts = [group.statistics.resampled(own) for group, own in zip(self.groups, rows, strict=True)]
        moments = np.concatenate(parts, axis=2)
        moments[:, 1] *= self._shrinking / np.hstack(rows).sum(axis=1, keepdims=True)
        theta = np.full((weights.size, self.system.size), np.nan)
        if (usable := np.isfinite(moments).all(axis=(1, 2))).any():
            theta[usable] = minimize(self.system, self.theta, moments[usable], 1e-12)
        if not (fitted := np.isfinite(theta).all(axis=1)).any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)
        columns, inadmissible = [], np.zeros(fitted.sum(), bool)
        for group, m, own in zip(self.groups, self.system.matrices(theta[fitted]), rows, strict=True):
            columns.append(group.columns(m, group.statistics.moments_of_causes(own[fitted])))
            inadmissible |= group.is_inadmissible(m)
        return Refits(np.vstack(columns), fitted, int(inadmissible.sum()))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self._by_statistics @ self._statistics_influence(rows)

    def fit_indices(self) -> pd.Series:
        own = zip(self.parts, self.groups, self.matrices, strict=True)
        srmr = sum(part.share * group.srmr(m) for part, group, m in own)
        return self.misfit.indices(srmr, self.sample.n, len(self.parts))

    def _chained(self) -> list[str]:
        """The ordered variables that lead to another within a chain of three modelled variables."""
        graph, ordered = self.model.graph.subgraph(self.groups[0].structure.nodes), set(self.model.ordered)
        return [
            name
            for name in self.model.ordered
            if any(
                graph.in_degree(name) or graph.in_degree(later) > 1 or not graph.has_edge(name, later)
                for later in nx.descendants(graph, name) & ordered
            )
        ]

    def note(self) -> str:
        text = (
            "Fitted by semmed's own WLSMV: diagonally weighted least squares on thresholds and polychoric "
            "correlations, in the delta parameterization, with a scaled and shifted test."
        )
        if chained := self._chained():
            text += (
                f"The ordered responses that follow from {listing(chained)} keep their variance of 1. "
                "lavaan 0.6.14 can miss that in such a chain, so its errors, residual variances and slopes "
                "may differ. To check the test of fit there, write parameterization = 'theta'."
            )
        return text

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        """An ordered variable stands for its latent response."""
        return self.groups[block].implied_covariance(self.matrices[block])

    def residuals(self, block: int = 0) -> pd.DataFrame:
        """Of the polychoric correlations, given the causes."""
        return self.groups[block].residuals(self.matrices[block])

    def likelihood_scope(self) -> LikelihoodScope:
        return LikelihoodScope(frozenset(self.groups[0].statistics.names), self.system.size)

    def likelihood_ratio(self, freer: Estimator) -> LikelihoodRatio:
        assert isinstance(freer, OrdinalEstimator)
        ours, theirs = self.misfit, freer.misfit
        if len(ours.values) != len(theirs.values) or not np.allclose(ours.values, theirs.values, atol=1e-5):
            raise ModelError(
                "WLSMV compares fits to the same statistics, so both need the same ordered variables, "
                "observed causes, products and groups. Keep each cause in both models, and fix its paths at "
                "0, as in 0*x."
            )
        return ours.difference(theirs)
