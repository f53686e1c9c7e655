"""The Estimator of syntax with `level:` blocks."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import ModelError, listing, warn, with_context
from semmed.estimate import indices
from semmed.estimate.block import Block
from semmed.estimate.blocks import with_blocks
from semmed.estimate.derivatives import complex_step
from semmed.estimate.estimates import Estimates, Key, covariance_key, residual_key
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.settings import Settings
from semmed.estimate.twolevel.boundary import fit_within_bounds
from semmed.estimate.twolevel.clusters import ClusterStatistics
from semmed.estimate.twolevel.description import TwoLevelDescription
from semmed.estimate.twolevel.likelihood import TwoLevelLikelihood
from semmed.estimate.twolevel.search import Search, maximum
from semmed.estimate.twolevel.tables import independence, level_tables, warn_of_blended_causes
from semmed.model.levels import SCOPES, TwoLevels, in_scopes
from semmed.model.parameters import Model
from semmed.model.unrelated_causes import warn_of_unrelated_causes

_CHUNK_CELLS = 1_000_000


class TwoLevelEstimator(Estimator):
    """Maximum likelihood of a structure within clusters (scope 0) and one between them (scope 1).

    `theta` holds the estimated parameters of the `likelihood`, and `root` a root of their covariance.
    `data` is the sample as the one row that the likelihood reads.
    """

    described_by = TwoLevelDescription
    methods = ("twolevel",)
    prefers_bootstrap = False
    models_clusters = True

    def __init__(self, model: TwoLevels, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.require(*settings.features)
        levels = in_scopes(model)
        self.partables = tables = level_tables(levels, sample)
        limits.TWO_LEVEL_PARAMETERS.check(sum(len(table.reported) for table in tables))
        self.partable = tables[0]
        self.clusters = clusters = ClusterStatistics(sample, [table.model.observed for table in tables])
        warn_of_blended_causes(levels, sample)
        self.saturated = clusters.saturated(clusters.whole, clusters.rough(), 1e-9, 1500)
        likelihood = TwoLevelLikelihood(tables, clusters)
        self.data = likelihood.data(self.saturated, clusters.whole)
        if likelihood.df < 0:
            raise ModelError(
                f"The model is not identified: it has {-likelihood.df} more parameters than moments. "
                "Fix some."
            )
        tables[1], self.likelihood, self.theta = fit_within_bounds(tables, likelihood, self.saturated)
        self.search = Search.around(self.likelihood, self.theta, self.data)
        self.root = self._root()
        self._set_estimates(levels)
        self._warn_of_boundary()
        self._warn_of_faint_causes()
        with with_context("At level 2: "):  # the caller does this for `partable`, which is level 1's
            warn_of_unrelated_causes(tables[1], sample.categories)
        cells = self.data.size * 4 + self.likelihood.size**2 * 2 + clusters.count
        self.chunk = int(np.clip(_CHUNK_CELLS // cells, 1, 250))

    def _root(self) -> np.ndarray:
        """A root of the inverse of the observed information, which is lavaan's choice for two levels."""
        size = self.likelihood.size
        values, vectors = np.linalg.eigh(self.search.expected_hessian(np.zeros((1, size)), self.data)[0])
        root = inverse_root(self.search.observed_information(self.data)[None])[0]
        if values[0] < 1e-10 or not np.isfinite(root).all():
            names = [
                f"{p.name} ({scope})"
                for scope, level in zip(SCOPES, self.likelihood.levels, strict=True)
                for p, number in zip(level.free_entries, level.number, strict=True)
                if abs(vectors[number, 0]) > 0.05
            ]
            raise ModelError(
                f"The model is not identified in these data: see {listing(names)}. Fix one of them, or take "
                "a variable that hardly differs between clusters out of level 2."
            )
        return self.search.units[:, None] * root

    def _columns(self, theta: np.ndarray, data: np.ndarray) -> list[dict[Key, np.ndarray]]:
        """For each level, its columns of the Estimates by key. Each has a value for each row of theta."""
        theta = self.likelihood.natural(theta, data)
        nodes = self.likelihood.nodes(theta, data)
        zero = np.zeros(len(theta))
        of_levels = []
        for level, at, table in zip(self.likelihood.levels, nodes, self.partables, strict=True):
            structure = level.structure
            values = structure.entry_values(theta[:, level.parameters].T)
            columns: dict[Key, np.ndarray] = {
                p.key: values[structure.entry[p.key]] if p.value != 0 else zero for p in table.reported
            }
            for a, b in combinations_with_replacement(table.model.variables, 2):
                columns[covariance_key(a, b)] = at.covariance[:, structure.place[(a,)], structure.place[(b,)]]
            columns |= {residual_key(y): columns[(y,), "~~", (y,)] for y in table.model.equations}
            of_levels.append(columns)
        return of_levels

    def _stacked(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The values of the Estimates, columns by samples."""
        return np.array([column for columns in self._columns(theta, data) for column in columns.values()])

    def _set_estimates(self, levels: list[Model]) -> None:
        """Set the `blocks` of both levels and the `estimates`, whose covariance is by the delta method."""
        blocks = []
        is_fixed: list[bool] = []
        of_levels = self._columns(self.theta[None], self.data)
        for scope, model, table, columns in zip(SCOPES, levels, self.partables, of_levels, strict=True):
            index = {key: place for place, key in enumerate(columns, len(is_fixed))}
            stated = {p.key for p in table.reported if p.value is not None}
            is_fixed += [key in stated for key in columns]
            blocks.append(Block("scope", scope, scope, model, table, self.sample, index))

        def stacked(points: np.ndarray) -> np.ndarray:
            return self._stacked(points, self.data.repeat(len(points), axis=0)).T

        self._plain_root = complex_step(stacked, self.theta, directions=self.root.T).T
        root = self._plain_root
        if self.settings.se == "hc0":
            root = root @ square_root(self._scores.T @ self._scores)
        values = self._stacked(self.theta[None], self.data)[:, 0]
        self.blocks = tuple(blocks)
        estimates = Estimates(blocks[0].index, values, root, np.full(len(values), np.inf), np.array(is_fixed))
        self.estimates = with_blocks(estimates, blocks)

    @cached_property
    def _scores(self) -> np.ndarray:
        """Each cluster's scores, as clusters by the columns of `root`, along which the information is I."""
        everyone = np.arange(self.clusters.count)
        saturated = self.data[:, : -self.clusters.whole.size]
        n_batches = len(everyone) * (len(everyone) + self.data.size) // _CHUNK_CELLS + 1
        gradients = []
        for batch in np.array_split(everyone, n_batches):
            each_alone = self.clusters.statistics(1.0 * (batch[:, None] == everyone))
            data = np.hstack([saturated.repeat(len(batch), axis=0), each_alone])
            gradients.append(self.likelihood.deviance(np.tile(self.theta, (len(batch), 1)), data)[1])
        return -np.vstack(gradients) @ self.root / 2

    def influence(self, rows: np.ndarray) -> np.ndarray:
        """The rows of a cluster share its influence equally."""
        unit = self.sample.design.unit[rows]
        return self._plain_root @ self._scores[unit].T / self.clusters.size_of_cluster[unit]

    def _residual_correlations(self, theta: np.ndarray, scope: int) -> np.ndarray:
        """A level's residual correlations. The diagonal has -1 for a negative variance, and 0 for a zero."""
        level = self.likelihood.levels[scope]
        k = level.structure.n_fixed
        residuals = level.structure.matrices(theta[:, level.parameters], np.eye(k))[1]
        sd = np.sqrt(np.abs(np.einsum("sii->si", residuals)))
        sd = np.where(sd > 0, sd, 1.0)
        return residuals / sd[:, :, None] / sd[:, None]

    def _is_inadmissible(self, theta: np.ndarray, scope: int) -> np.ndarray:
        return np.linalg.eigvalsh(self._residual_correlations(theta, scope))[:, 0] < -1e-8

    def _warn_of_boundary(self) -> None:
        for scope, block in enumerate(self.blocks):
            variances = [p for p in block.partable.reported if p.op == "~~" and p.lhs == p.rhs]
            negative = [p.lhs[0] for p in variances if self.estimates.values[block.index[p.key]] < 0]
            if negative:
                warn(
                    f"The (residual) variance of {listing(negative)} {block.name} clusters is negative, "
                    "beyond the boundary of 0. As in lavaan, the estimate is kept. If it is small beside its "
                    f"standard error, fix it at level {scope + 1}: {negative[0]} ~~ 0*{negative[0]}. It can "
                    "then predict nothing at that level."
                )
            elif self._is_inadmissible(self.theta[None], scope)[0]:
                warn(
                    f"The (residual) covariances {block.name} clusters are beyond the boundary: they imply a "
                    f"correlation beyond 1. As in lavaan, they are kept. Simplify level {scope + 1}."
                )

    def _warn_of_faint_causes(self) -> None:
        """Warn of causes whose variance between clusters is under a tenth of a cluster mean's noise."""
        level = self.likelihood.levels[1]
        between = np.diag(self.saturated.between[0])
        noise = np.diag(self.saturated.within[0]) / self.clusters.size_of_cluster.mean()
        faint = [self.clusters.names[i] for i in level.causes if between[i] < 0.1 * noise[i]]
        if faint:
            warn(
                f"The clusters differ in {listing(faint)} hardly more than by chance, so its slopes between "
                "clusters are barely identified: do not report them. Use it at level 1 only."
            )

    def seconds(self, weights: Weights) -> float:
        return weights.size * 1e-6 * self.data.size

    def refit(self, weights: Weights) -> Refits:
        statistics = self.clusters.statistics(weights.of_units())
        with np.errstate(all="ignore"):
            # The model reads the saturated moments only for its causes.
            steps = 100 if self.likelihood.has_causes else 0
            held = self.clusters.saturated(statistics, self.saturated, 1e-4, steps)
            data = self.likelihood.data(held, statistics)
            theta = self.search.refitted(data)
        fitted = np.isfinite(theta).all(axis=1)
        if not fitted.any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)
        theta = theta[fitted]
        inadmissible = self._is_inadmissible(theta, 0) | self._is_inadmissible(theta, 1)
        return Refits(self._stacked(theta, data[fitted]), fitted, int(inadmissible.sum()))

    def fit_indices(self) -> pd.Series:
        return self._indices.copy()

    @cached_property
    def _indices(self) -> pd.Series:
        """The fit indices, against the saturated model and a baseline in which only the causes covary."""
        n = self.sample.n
        df = self.likelihood.df
        saturated_deviance = self.clusters.deviance(self.saturated, self.clusters.whole).value[0]
        deviance = self.likelihood.deviance(self.theta[None], self.data)[0][0]
        chisq = max(deviance - saturated_deviance, 0.0) if df else 0.0

        baseline = TwoLevelLikelihood(independence(self.partables), self.clusters)
        theta = maximum(baseline, baseline.starts(self.saturated)[:1], self.data)
        baseline_deviance = np.nan if theta is None else baseline.deviance(theta[None], self.data)[0][0]
        baseline_chisq = baseline_deviance - saturated_deviance

        table = indices.from_chi_square(chisq, df, baseline_chisq, baseline.df, n)
        if theta is None:
            table["cfi"] = np.nan
        within, between = map(self._srmr, (0, 1))
        table |= {"srmr": within + between, "srmr_within": within, "srmr_between": between}
        table |= {"baseline_chisq": baseline_chisq, "baseline_df": baseline.df}
        table |= indices.from_likelihood(self._log_likelihood(deviance), self.likelihood.size, n)
        return pd.Series(table, dtype=float)

    def _srmr(self, scope: int) -> float:
        misfit = self._misfit(scope)
        return float(np.sqrt(np.mean(misfit[np.tril_indices(len(misfit))] ** 2)))

    def _log_likelihood(self, deviance: float) -> float:
        at_level_1 = len(self.clusters.places[0])
        n_values = self.sample.n * at_level_1 + self.clusters.count * (self.clusters.p - at_level_1)
        return float(-(deviance + n_values * np.log(2 * np.pi) - self._deviance_of_causes()) / 2)

    def _given(self, scope: int) -> list[str]:
        """The fixed causes that are at this level only."""
        elsewhere = self.partables[1 - scope].model.observed
        return [name for (name,) in self.partables[scope].fixed if name not in elsewhere]

    def _deviance_of_causes(self) -> float:
        """What lavaan takes off: n log |2πe S| for the covariance S of the causes at one level only."""
        deviance = 0.0
        for scope in (0, 1):
            columns = [self.sample.columns[name] for name in self._given(scope)]
            if not columns:
                continue
            if scope == 1:
                totals = [np.bincount(self.sample.design.unit, column) for column in columns]
                columns = [total / self.clusters.size_of_cluster for total in totals]
            covariance = np.atleast_2d(np.cov(columns, ddof=0))
            deviance += len(columns[0]) * np.linalg.slogdet(2 * np.pi * np.exp(1) * covariance)[1]
        return deviance

    def _misfit(self, scope: int) -> np.ndarray:
        """The saturated model's correlations at one level, less the implied ones."""
        places = self.clusters.places[scope]

        def correlations(of_all_columns: np.ndarray) -> np.ndarray:
            covariance = of_all_columns[0][np.ix_(places, places)]
            variances = np.diag(covariance)
            sd = np.sqrt(np.where(variances > 0, variances, np.nan))
            return covariance / np.outer(sd, sd)

        implied = self.likelihood.moments(self.theta[None], self.data)[0]
        return correlations(self.saturated[scope]) - correlations(implied[scope])

    def residuals(self, block: int = 0) -> pd.DataFrame:
        names = list(self.partables[block].model.observed)
        return pd.DataFrame(self._misfit(block), names, names)

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        names = [name for (name,) in self.likelihood.levels[block].structure.nodes[1:]]
        covariance = self.likelihood.nodes(self.theta[None], self.data)[block].covariance[0]
        return pd.DataFrame(covariance[1:, 1:], names, names)

    def likelihood_scope(self) -> LikelihoodScope:
        """A cause of both levels stays in the likelihood, with moments that count as no parameters."""
        names = set()
        for place, (scope, table) in enumerate(zip(SCOPES, self.partables, strict=True)):
            for name in set(table.model.observed) - set(self._given(place)):
                role = ", as a predictor" if (name,) in table.fixed else ""
                names.add(f"{name} {scope} clusters{role}")
        return LikelihoodScope(frozenset(names), self.likelihood.size)

    def note(self) -> str:
        return (
            "Fitted by semmed's own estimator: two-level maximum likelihood, with standard errors from the "
            "observed information. A variable of both levels is split into latent parts within and between "
            "clusters."
        )
