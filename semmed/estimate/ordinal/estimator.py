"""The Estimator of models with ordered variables: WLSMV, in the stages of margins, pairs and model."""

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
from semmed.estimate.ordinal.group import GroupModel
from semmed.estimate.ordinal.least_squares import DiagonalLeastSquares
from semmed.estimate.ordinal.misfit import Misfit
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

_CHUNK_CELLS = 3_000_000


class OrdinalEstimator(Estimator):
    """WLSMV: diagonally weighted least squares on each group's thresholds, slopes and covariances.

    `theta` holds the estimated parameters of `least_squares`, and `matrices` each group's model there.
    """

    described_by = OrdinalDescription
    prefers_bootstrap = False
    why_refits_fail = "a category was empty, a correlation was 1 or -1, or they did not converge"

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.methods = ("wlsmv", "groups") if sample.groups else ("wlsmv",)
        self.require(*settings.features)
        self.require(*(f"group_equal={kind}" for kind in model.group_equal))
        self.parts, ties = parts_and_ties(model, sample)
        self.partable = self.parts[0].partable
        self.groups: list[GroupModel] = []
        for part in self.parts:
            with naming_group(part):
                self.groups.append(GroupModel(part))
            limits.ORDINAL_STATISTICS.check(len(self.groups[0].statistics.values) * len(self.parts))
        self.least_squares = DiagonalLeastSquares(self.groups, ties)

        by_group = [group.statistics for group in self.groups]
        values = np.concatenate([statistics.values for statistics in by_group])
        weights = np.concatenate([statistics.weights for statistics in by_group])
        # As in lavaan, a group counts by its size less one.
        self._shrinking = np.concatenate([np.full(len(s.values), 1 - 1 / s.sample.n) for s in by_group])
        self.theta = self.least_squares.solution(values, weights * self._shrinking / sample.n)
        self.matrices = self.least_squares.matrices(self.theta[None])
        self.misfit = self._misfit(values, weights)
        self._set_estimates()
        for part, group, matrices in zip(self.parts, self.groups, self.matrices, strict=True):
            with naming_group(part):
                group.warn_if_inadmissible(matrices)

        margin_cells = sum(margin.designs.size for statistics in by_group for margin in statistics.margins)
        cells = margin_cells + 2 * sample.n + self.least_squares.size * len(values)
        self.chunk = int(np.clip(_CHUNK_CELLS // cells, 1, 250))

    def _misfit(self, values: np.ndarray, weights: np.ndarray) -> Misfit:
        """The Misfit at the estimates, from all groups' statistics and their diagonal weights."""
        units = np.sqrt(weights)
        residuals = values - self.least_squares.implied(self.theta[None])[0]
        covariance = meat(self.sample.design, self._statistics_influence, len(values))
        return Misfit(
            values=values * units * np.sqrt(self._shrinking),
            residuals=residuals * units * np.sqrt(self._shrinking),
            derivatives=self.least_squares.derivatives(self.theta) * units[:, None],
            covariance=covariance * np.outer(units, units),
            units=units,
            is_pair=np.concatenate([group.statistics.is_pair for group in self.groups]),
        )

    def _statistics_influence(self, rows: np.ndarray) -> np.ndarray:
        """Each row's influence, all groups' statistics by rows. It is 0 outside the row's group."""
        ends = self.least_squares.ends

        def of_group(g: int, cases: np.ndarray) -> np.ndarray:
            part = self.parts[g]
            influence = self.groups[g].statistics.influence(cases)
            rescaling = part.sample.n / (part.share * self.sample.n)  # a group's weights have mean 1
            before_and_after = (ends[g] - len(influence), ends[-1] - ends[g])
            return np.pad(influence * rescaling, (before_and_after, (0, 0)))

        return scattered(self.parts, rows, of_group)

    def _set_estimates(self) -> None:
        """Set the `estimates` and `blocks`, with their covariance by the delta method.

        The parameters have the covariance B Γ B', with the bread B = (Δ'WΔ)⁻¹ Δ'W. Γ is the statistics'
        covariance, Δ their derivatives by the parameters, and W the diagonal weights.
        """
        of_groups = []
        jacobians = []
        for group, to_group, matrices in zip(
            self.groups, self.least_squares.to_groups, self.matrices, strict=True
        ):
            jacobian = group.jacobian(self.theta @ to_group) @ to_group.T
            is_fixed = ~jacobian.any(axis=1)
            is_fixed[len(group.partable.reported) :] = False  # the causes' moments vary between resamples
            values = group.columns(matrices, group.cause_moments)[:, 0]
            of_groups.append(Estimates(group.index, values, jacobian, np.full(len(values), np.inf), is_fixed))
            jacobians.append(jacobian)
        jacobian = np.vstack(jacobians)
        bread = linalg.pinv(self.misfit.derivatives, rtol=1e-14)
        self._by_statistics = jacobian @ bread * self.misfit.units
        # lavaan's divisor is N less the number of groups. A design has its own correction.
        divisor = 1 if self.sample.design.needs_sandwich else 1 - len(self.groups) / self.sample.n
        root = jacobian @ square_root(bread @ self.misfit.covariance @ bread.T / divisor)
        partables = [part.partable for part in self.parts]
        self.estimates, self.blocks = joined_estimates(self.parts, partables, of_groups, root)

    def seconds(self, weights: Weights) -> float:
        cells = sum(pair.n_cells for group in self.groups for pair in group.statistics.pairs)
        return weights.size * (3e-4 + 1e-6 * cells)

    def refit(self, weights: Weights) -> Refits:
        """Fit margins, pairs and model anew in each resample, the diagonal weights included."""
        row_weights = [of_rows(batch) for batch in weights_by_part(self.parts, weights)[0]]
        resampled = [
            group.statistics.resampled(rows) for group, rows in zip(self.groups, row_weights, strict=True)
        ]
        data = np.concatenate(resampled, axis=2)
        data[:, 1] *= self._shrinking / np.hstack(row_weights).sum(axis=1, keepdims=True)

        theta = np.full((weights.size, self.least_squares.size), np.nan)
        has_statistics = np.isfinite(data).all(axis=(1, 2))
        if has_statistics.any():
            theta[has_statistics] = minimize(self.least_squares, self.theta, data[has_statistics], 1e-12)
        fitted = np.isfinite(theta).all(axis=1)
        if not fitted.any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)

        columns = []
        inadmissible = np.zeros(fitted.sum(), bool)
        solutions = self.least_squares.matrices(theta[fitted])
        for group, matrices, rows in zip(self.groups, solutions, row_weights, strict=True):
            columns.append(group.columns(matrices, group.statistics.moments_of_causes(rows[fitted])))
            inadmissible |= group.is_inadmissible(matrices)
        return Refits(np.vstack(columns), fitted, int(inadmissible.sum()))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self._by_statistics @ self._statistics_influence(rows)

    def fit_indices(self) -> pd.Series:
        groups = zip(self.parts, self.groups, self.matrices, strict=True)
        srmr = sum(part.share * group.srmr(matrices) for part, group, matrices in groups)
        return self.misfit.indices(srmr, self.sample.n, len(self.parts))

    def _chained(self) -> list[str]:
        """The ordered variables that lead to another within a chain of three modelled variables."""
        graph = self.model.graph.subgraph(self.groups[0].structure.nodes)
        ordered = set(self.model.ordered)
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
        chained = self._chained()
        if chained:
            text += (
                f" The ordered responses that follow from {listing(chained)} keep their variance of 1. "
                "lavaan 0.6.14 can miss that in such a chain, so its standard errors, residual variances and "
                "slopes may differ. To check the test of fit there, write parameterization = 'theta'."
            )
        return text

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        """An ordered variable stands for its latent response."""
        return self.groups[block].implied_covariance(self.matrices[block])

    def residuals(self, block: int = 0) -> pd.DataFrame:
        """The polychoric correlations less the implied ones, both given the causes."""
        return self.groups[block].residuals(self.matrices[block])

    def likelihood_scope(self) -> LikelihoodScope:
        return LikelihoodScope(frozenset(self.groups[0].statistics.names), self.least_squares.size)

    def likelihood_ratio(self, freer: Estimator) -> LikelihoodRatio:
        assert isinstance(freer, OrdinalEstimator)
        ours = self.misfit
        theirs = freer.misfit
        if len(ours.values) != len(theirs.values) or not np.allclose(ours.values, theirs.values, atol=1e-5):
            raise ModelError(
                "WLSMV compares fits to the same statistics, so both need the same ordered variables, "
                "observed predictors, products and groups. Keep each predictor in both models, and fix its "
                "paths at 0, as in 0*x."
            )
        return ours.difference(theirs)
