"""The Estimator of models with ordered variables: diagonally weighted least squares, with robust errors."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import EstimationError, ModelError, quoted, warn
from semmed.estimate.estimates import Estimates, covariance_key, mean_key, residual_key
from semmed.estimate.estimator import (
    Estimator,
    LikelihoodRatio,
    LikelihoodScope,
    Refits,
    Settings,
    parameter_table,
)
from semmed.estimate.linalg import square_root
from semmed.estimate.optimizer import minimize
from semmed.estimate.ordinal.misfit import Misfit
from semmed.estimate.ordinal.start import start_and_scales
from semmed.estimate.ordinal.statistics import Statistics
from semmed.estimate.ordinal.structure import COMPLEX_STEP, Matrices, Structure
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.model.parameters import Model

_CHUNK_CELLS = 3_000_000


class OrdinalEstimator(Estimator):
    methods = ("wlsmv",)
    prefers_bootstrap = False
    why_refits_fail = "a category was empty, a correlation was 1 or -1, or they did not converge"

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.require(*settings.features)
        self.partable = parameter_table(model, sample)
        self.statistics = statistics = Statistics(self.partable, sample)
        self.structure = structure = Structure(self.partable, statistics)
        structure.start_at(*start_and_scales(structure, statistics))
        self.theta = self._solution()
        self.matrices = structure.matrices(self.theta[None])
        root, pairs = np.sqrt(statistics.weights), len(statistics.pairs)
        self.misfit = Misfit(
            statistics.values * root,
            (statistics.values - structure.implied(self.matrices)[0]) * root,
            self._identified(self.theta) * root[:, None],
            statistics.covariance * np.outer(root, root),
            root,
            pairs,
            sample.n,
        )
        self.estimates = self._estimates()
        self._warn_if_inadmissible()
        cells = sum(margin.designs.size for margin in statistics.margins) + 2 * sample.n
        self.chunk = int(np.clip(_CHUNK_CELLS // (cells + structure.size * len(root)), 1, 250))

    def _solution(self) -> np.ndarray:
        structure, statistics = self.structure, self.statistics
        if (excess := structure.size - len(statistics.values)) > 0:
            raise ModelError(
                f"The model is not identified: it has {excess} more free parameters than the data have "
                "thresholds, slopes and correlations. Fix some, or add indicators."
            )
        moments = np.array([[statistics.values, statistics.weights / self.sample.n]])
        nudges = np.random.default_rng(0).normal(0, 0.1, (5, structure.size))
        for start in (0 * nudges[0], *nudges):
            if np.isfinite(theta := minimize(structure, start[None], moments, 1e-15)[0]).all():
                return theta
        self._identified(nudges[0])
        raise EstimationError(
            "WLSMV did not converge. Check that each factor's first indicator is a strong one, that its "
            "indicators correlate, and that no category is very rare."
        )

    def _identified(self, theta: np.ndarray) -> np.ndarray:
        """The derivatives of the statistics, if they tell all parameters apart."""
        structure = self.structure
        derivatives = structure.derivatives(theta)
        weighted = derivatives * np.sqrt(self.statistics.weights)[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        lengths = np.where(lengths > 1e-9, lengths, np.inf)
        _, values, vectors = np.linalg.svd(weighted / lengths, full_matrices=False)
        if (lost := np.flatnonzero((np.abs(vectors[values < 1e-6]) > 0.01).any(axis=0))).size:
            names = [p.name for p, own in zip(structure.entries, structure.free, strict=True) if own in lost]
            raise ModelError(
                f"The model is not identified: the data cannot determine {quoted(names)}. Fix one, or add "
                "indicators. An ordered variable needs no factor of its own."
            )
        return derivatives

    def _estimates(self) -> Estimates:
        structure, statistics, model = self.structure, self.statistics, self.partable.model
        causes = {
            term[0]: len(structure.nodes) + i for i, term in enumerate(statistics.causes) if len(term) == 1
        }
        self.place = structure.place | causes
        self._pairs = list(
            combinations_with_replacement([name for name in model.arrows if name in self.place], 2)
        )
        self._pairs += [(name, name) for name in self.place if name not in model.arrows]
        self._pairs += [(p.lhs[0], p.rhs[0]) for p in structure.entries if p.op == "~~" and p.lhs != p.rhs]
        self._pairs = list({covariance_key(*pair): pair for pair in self._pairs}.values())
        keys = [p.key for p in structure.entries] + [((name,), "~~", (name,)) for name in model.ordered]
        keys += [*map(residual_key, model.equations), *map(mean_key, self.place)]
        keys += [covariance_key(*pair) for pair in self._pairs]

        self.moments = statistics.moments_of_causes(statistics.own_weights)
        moved = (self._columns(structure.matrices(own), *self.moments) for own in structure.steps(self.theta))
        jacobian = np.hstack([own.imag for own in moved]) / COMPLEX_STEP
        bread, n = np.linalg.pinv(self.misfit.derivatives, 1e-14), self.sample.n
        self._by_statistics = jacobian @ bread * np.sqrt(statistics.weights)
        # lavaan's divisor is N - 1. A design has its own correction.
        divisor = 1 if self.sample.design.needs_sandwich else (n - 1) / n
        root = jacobian @ square_root(bread @ self.misfit.covariance @ bread.T / divisor)
        is_fixed = ~jacobian.any(axis=1)
        is_fixed[len(self.partable.reported) :] = False  # the causes' moments vary between resamples
        values = self._columns(self.matrices, *self.moments)[:, 0]
        return Estimates(
            {key: i for i, key in enumerate(keys)}, values, root, np.full(len(keys), np.inf), is_fixed
        )

    def _unconditional(
        self, m: Matrices, means: np.ndarray, spread: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The means and covariances of the nodes and then the causes."""
        count, n, q = len(m.total), len(self.structure.nodes), means.shape[1]
        slopes = np.concatenate([m.reduced[..., 1:], np.broadcast_to(np.eye(q), (count, q, q))], axis=1)
        centres, covariance = (slopes @ means[..., None])[..., 0], slopes @ spread @ slopes.swapaxes(1, 2)
        centres[:, :n] += m.reduced[..., 0]
        covariance[:, :n, :n] += m.covariance
        return centres, covariance

    def _columns(self, m: Matrices, means: np.ndarray, spread: np.ndarray) -> np.ndarray:
        centres, covariance = self._unconditional(m, means, spread)
        own = [self.place[name] for name in (*self.partable.model.ordered, *self.partable.model.equations)]
        one, other = np.array([[self.place[name] for name in pair] for pair in self._pairs]).T
        parts = m.entries, m.residuals[:, own, own], centres[:, list(self.place.values())]
        return np.hstack([*parts, covariance[:, one, other]]).T

    def _is_inadmissible(self, m: Matrices) -> np.ndarray:
        sds = np.sqrt(np.abs(np.einsum("sii->si", m.covariance))) + 1e-100
        return np.linalg.eigvalsh(m.residuals / sds[:, None] / sds[..., None])[:, 0] < -1e-8

    def _warn_if_inadmissible(self) -> None:
        if not self._is_inadmissible(self.matrices)[0]:
            return
        residuals, nodes = self.matrices.residuals[0], self.structure.nodes
        if negative := [name for name, own in zip(nodes, residuals.diagonal(), strict=True) if own < 0]:
            found = f"The (residual) variance of {quoted(negative)} is negative"
        else:
            names = [nodes[i] for i in np.flatnonzero(np.abs(np.linalg.eigh(residuals)[1][:, 0]) > 0.2)]
            found = f"The covariances of {quoted(names)} imply a correlation beyond 1"
        warn(f"{found}, so the solution is inadmissible. The model may be wrong, or the sample too small.")

    def seconds(self, weights: Weights) -> float:
        return weights.size * (3e-4 + 1e-6 * sum(len(pair.own[0]) for pair in self.statistics.pairs))

    def refit(self, weights: Weights) -> Refits:
        rows, structure = of_rows(weights), self.structure
        moments = self.statistics.resampled(rows)
        moments[:, 1] /= rows.sum(axis=1, keepdims=True)
        theta = np.full((len(rows), structure.size), np.nan)
        if (usable := np.isfinite(moments).all(axis=(1, 2))).any():
            theta[usable] = minimize(structure, self.theta, moments[usable], 1e-12)
        if not (fitted := np.isfinite(theta).all(axis=1)).any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)
        m = structure.matrices(theta[fitted])
        columns = self._columns(m, *self.statistics.moments_of_causes(rows[fitted]))
        return Refits(columns, fitted, int(self._is_inadmissible(m).sum()))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self._by_statistics @ self.statistics.influence(rows)

    def fit_indices(self) -> pd.Series:
        sds = self.statistics.sds
        implied = self.matrices.covariance[0, : len(sds), : len(sds)] / np.outer(sds, sds)
        gaps = (self.statistics.correlations - implied)[np.triu_indices(len(sds))]
        return self.misfit.indices(float(np.sqrt(np.mean(gaps**2))))

    def note(self) -> str:
        return (
            "Fitted by semmed's own WLSMV: diagonally weighted least squares on thresholds and polychoric "
            "correlations, in the delta parameterization, with a scaled and shifted test."
        )

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        """An ordered variable stands for its latent response."""
        names, own = list(self.place), list(self.place.values())
        covariance = self._unconditional(self.matrices, *self.moments)[1][0]
        return pd.DataFrame(covariance[np.ix_(own, own)], index=names, columns=names)

    def residuals(self, block: int = 0) -> pd.DataFrame:
        """Of the polychoric correlations, given the causes."""
        names = self.statistics.names
        implied = self.matrices.covariance[0, : len(names), : len(names)]
        gaps = self.statistics.correlations - implied / np.sqrt(np.outer(*[implied.diagonal()] * 2))
        order = [name for name in self.partable.model.observed if name in names]
        return pd.DataFrame(gaps, index=names, columns=names).loc[order, order]

    def likelihood_scope(self) -> LikelihoodScope:
        return LikelihoodScope(frozenset(self.statistics.names), self.structure.size)

    def likelihood_ratio(self, freer: Estimator) -> LikelihoodRatio:
        assert isinstance(freer, OrdinalEstimator)
        if self.statistics.causes != freer.statistics.causes or {*self.model.ordered} != {
            *freer.model.ordered
        }:
            raise ModelError(
                "WLSMV compares fits to the same statistics, so both need the same ordered variables, "
                "observed causes and products. Keep each in both models, and fix its paths at 0, as in 0*x."
            )
        return self.misfit.difference(freer.misfit)
