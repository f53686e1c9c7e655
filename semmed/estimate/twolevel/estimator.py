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
from semmed.estimate.twolevel.boundary import fitted
from semmed.estimate.twolevel.clusters import Clusters
from semmed.estimate.twolevel.description import TwoLevelDescription
from semmed.estimate.twolevel.likelihood import Likelihood
from semmed.estimate.twolevel.search import Search, maximum
from semmed.estimate.twolevel.tables import independence, level_tables, warn_of_blended_causes
from semmed.model.levels import SCOPES, TwoLevels, in_scopes
from semmed.model.unrelated_causes import warn_of_unrelated_causes

_CHUNK_CELLS = 1_000_000


class TwoLevelEstimator(Estimator):
    described_by = TwoLevelDescription
    methods = ("twolevel",)
    prefers_bootstrap = False
    models_clusters = True

    def __init__(self, model: TwoLevels, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.require(*settings.features)
        levels = in_scopes(model)
        self.partables = tables = level_tables(levels, sample)
        limits.TWO_LEVEL_PARAMETERS.check(sum(len(own.reported) for own in tables))
        self.partable = tables[0]
        self.clusters = clusters = Clusters(sample, [own.model.observed for own in tables])
        warn_of_blended_causes(levels, sample)
        self.saturated = clusters.saturated(clusters.whole, clusters.rough(), 1e-9, 1500)
        likelihood = Likelihood(tables, clusters)
        self.data = likelihood.data(self.saturated, clusters.whole)
        if (df := self._df(likelihood)) < 0:
            raise ModelError(
                f"The model is not identified: it has {-df} more parameters than moments. Fix some."
            )
        tables[1], likelihood, theta = fitted(tables, likelihood, self.saturated)
        self.likelihood = likelihood
        self.theta, self.search = theta, Search.around(likelihood, theta, self.data)
        self.root = self._root()
        self._set_estimates(levels)
        self._warn_of_boundary()
        with with_context("At level 2: "):  # the caller does this for `partable`, which is level 1's
            warn_of_unrelated_causes(tables[1], sample.categories)
        cells = self.data.size * 4 + likelihood.size**2 * 2 + len(clusters.size)
        self.chunk = int(np.clip(_CHUNK_CELLS // cells, 1, 250))

    def _df(self, likelihood: Likelihood) -> int:
        pairs = [(len(own.places), len(own.causes)) for own in likelihood.levels]
        moments = sum(p * (p + 1) - k * (k + 1) for p, k in pairs) // 2
        return moments + len(likelihood.explained) - likelihood.size

    def _root(self) -> np.ndarray:
        """Of the inverse of the observed information, which is lavaan's choice for two levels."""
        size = self.likelihood.size
        values, vectors = np.linalg.eigh(self.search.expected_hessian(np.zeros((1, size)), self.data)[0])
        root = inverse_root(self.search.observed_information(self.data)[None])[0]
        if values[0] < 1e-10 or not np.isfinite(root).all():
            names = [
                f"{level.structure.entries[e].name} ({scope})"
                for scope, level in zip(SCOPES, self.likelihood.levels, strict=True)
                for e, number in zip(level.free, level.number, strict=True)
                if abs(vectors[number, 0]) > 0.05
            ]
            raise ModelError(
                f"The model is not identified in these data: see {listing(names)}. Fix one of them, or take "
                "a variable that hardly differs between clusters out of level 2."
            )
        return self.search.units[:, None] * root

    def _columns(self, theta: np.ndarray, data: np.ndarray) -> list[dict[Key, np.ndarray]]:
        theta, found = self.likelihood.natural(theta, data), []
        nodes = self.likelihood.nodes(theta, data)
        for level, at, table in zip(self.likelihood.levels, nodes, self.partables, strict=True):
            structure, zero = level.structure, np.zeros(len(theta))
            values = structure.entry_values(theta[:, level.own].T)
            own: dict[Key, np.ndarray] = {
                p.key: values[structure.entry[p.key]] if p.value != 0 else zero for p in table.reported
            }
            for a, b in combinations_with_replacement(table.model.variables, 2):
                own[covariance_key(a, b)] = at.covariance[:, structure.place[(a,)], structure.place[(b,)]]
            own |= {residual_key(y): own[(y,), "~~", (y,)] for y in table.model.equations}
            found.append(own)
        return found

    def _stacked(self, theta: np.ndarray, data: np.ndarray) -> np.ndarray:
        return np.array([column for own in self._columns(theta, data) for column in own.values()])

    def _set_estimates(self, levels: list) -> None:
        blocks, fixed = [], list[bool]()
        columns = self._columns(self.theta[None], self.data)
        for scope, model, table, own in zip(SCOPES, levels, self.partables, columns, strict=True):
            index = {key: len(fixed) + place for place, key in enumerate(own)}
            stated = {p.key for p in table.reported if p.value is not None}
            fixed += [key in stated for key in own]
            blocks.append(Block("scope", scope, scope, model, table, self.sample, index))

        def stacked(points: np.ndarray) -> np.ndarray:
            return self._stacked(points, self.data.repeat(len(points), axis=0)).T

        self.spread = root = complex_step(stacked, self.theta, directions=self.root.T).T
        if self.settings.se == "hc0":
            root = root @ square_root(self._scores.T @ self._scores)
        values = self._stacked(self.theta[None], self.data)[:, 0]
        self.blocks = tuple(blocks)
        estimates = Estimates(blocks[0].index, values, root, np.full(len(values), np.inf), np.array(fixed))
        self.estimates = with_blocks(estimates, blocks)

    @cached_property
    def _scores(self) -> np.ndarray:
        """Clusters by the columns of `root`."""
        count, held, found = len(self.clusters.size), self.data[:, : -self.clusters.whole.size], []
        for some in np.array_split(np.arange(count), count * (count + self.data.size) // _CHUNK_CELLS + 1):
            statistics = self.clusters.statistics(1.0 * (some[:, None] == np.arange(count)))
            data = np.hstack([held.repeat(len(some), axis=0), statistics])
            found.append(self.likelihood.deviance(np.tile(self.theta, (len(some), 1)), data)[1])
        return -np.vstack(found) @ self.root / 2

    def influence(self, rows: np.ndarray) -> np.ndarray:
        unit = self.sample.design.unit[rows]
        return self.spread @ self._scores[unit].T / self.clusters.size[unit]

    def _residual_correlations(self, theta: np.ndarray, scope: int) -> np.ndarray:
        """With -1 for a negative variance, and 0 for one that is fixed at 0."""
        level = self.likelihood.levels[scope]
        k = level.structure.n_fixed
        residuals = level.structure.matrices(theta[:, level.own], np.eye(k))[1]
        sd = np.sqrt(np.abs(np.einsum("sii->si", residuals)))
        sd = np.where(sd > 0, sd, 1.0)
        return residuals / sd[:, :, None] / sd[:, None]

    def _is_inadmissible(self, theta: np.ndarray, scope: int) -> np.ndarray:
        return np.linalg.eigvalsh(self._residual_correlations(theta, scope))[:, 0] < -1e-8

    def _warn_of_boundary(self) -> None:
        for scope, block in enumerate(self.blocks):
            variances = [p for p in block.partable.reported if p.op == "~~" and p.lhs == p.rhs]
            if negative := [p.lhs[0] for p in variances if self.estimates.values[block.index[p.key]] < 0]:
                warn(
                    f"The (residual) variance of {listing(negative)} {block.name} clusters is negative, "
                    "beyond the boundary of 0. As in lavaan, the estimate is kept. If it is small beside its "
                    f"error, fix it at level {scope + 1}: {negative[0]} ~~ 0*{negative[0]}. It can then "
                    "predict nothing at that level."
                )
            elif self._is_inadmissible(self.theta[None], scope)[0]:
                warn(
                    f"The (residual) covariances {block.name} clusters are beyond the boundary: they imply a "
                    f"correlation beyond 1. As in lavaan, they are kept. Simplify level {scope + 1}."
                )
        level, between = self.likelihood.levels[1], np.diag(self.saturated.between[0])
        noise = np.diag(self.saturated.within[0]) / self.clusters.size.mean()
        if faint := [self.clusters.names[i] for i in level.causes if between[i] < 0.1 * noise[i]]:
            warn(
                f"The clusters differ in {listing(faint)} hardly more than by chance, so its slopes between "
                "clusters are barely identified: do not report them. Use it at level 1 only."
            )

    def seconds(self, weights: Weights) -> float:
        return weights.size * 1e-6 * self.data.size

    def refit(self, weights: Weights) -> Refits:
        statistics = self.clusters.statistics(weights.of_units())
        with np.errstate(all="ignore"):
            steps = 100 if self.likelihood.has_causes else 0
            held = self.clusters.saturated(statistics, self.saturated, 1e-4, steps)
            data = self.likelihood.data(held, statistics)
            theta = self.search.refitted(data)
        if not (fitted := np.isfinite(theta).all(axis=1)).any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)
        theta = theta[fitted]
        inadmissible = self._is_inadmissible(theta, 0) | self._is_inadmissible(theta, 1)
        return Refits(self._stacked(theta, data[fitted]), fitted, int(inadmissible.sum()))

    def fit_indices(self) -> pd.Series:
        return self._indices.copy()

    @cached_property
    def _indices(self) -> pd.Series:
        clusters, likelihood, n = self.clusters, self.likelihood, self.sample.n
        least = clusters.deviance(self.saturated, clusters.whole)[0][0]
        own, df = likelihood.deviance(self.theta[None], self.data)[0][0], self._df(likelihood)
        baseline = Likelihood(independence(self.partables), clusters)
        theta = maximum(baseline, baseline.starts(self.saturated)[:1], self.data)
        worst = np.nan if theta is None else baseline.deviance(theta[None], self.data)[0][0] - least
        cells = n * len(clusters.places[0]) + len(clusters.size) * (clusters.p - len(clusters.places[0]))
        loglik = -(own + cells * np.log(2 * np.pi) - self._deviance_of_causes()) / 2
        srmr = [np.sqrt(np.mean(r[np.tril_indices(len(r))] ** 2)) for r in map(self._misfit, (0, 1))]
        chisq = max(own - least, 0.0) if df else 0.0
        found = indices.from_chi_square(chisq, df, worst, self._df(baseline), n)
        found |= {"cfi": np.nan} if theta is None else {}
        found |= {"srmr": sum(srmr), "srmr_within": srmr[0], "srmr_between": srmr[1]}
        found |= {"baseline_chisq": worst, "baseline_df": self._df(baseline)}
        return pd.Series(found | indices.from_likelihood(loglik, likelihood.size, n), dtype=float)

    def _given(self, scope: int) -> list[str]:
        other = self.partables[1 - scope].model.observed
        return [name for (name,) in self.partables[scope].fixed if name not in other]

    def _deviance_of_causes(self) -> float:
        """What lavaan takes off: that of the causes which are at one level only."""
        found, unit = 0.0, self.sample.design.unit
        for scope in (0, 1):
            if columns := [self.sample.columns[name] for name in self._given(scope)]:
                columns = (
                    [np.bincount(unit, own) / self.clusters.size for own in columns] if scope else columns
                )
                spread = 2 * np.pi * np.exp(1) * np.atleast_2d(np.cov(columns, ddof=0))
                found += len(columns[0]) * np.linalg.slogdet(spread)[1]
        return found

    def _misfit(self, scope: int) -> np.ndarray:
        def correlations(covariance: np.ndarray) -> np.ndarray:
            own = covariance[0][np.ix_(*[self.clusters.places[scope]] * 2)]
            sd = np.sqrt(np.where(np.diag(own) > 0, np.diag(own), np.nan))
            return own / np.outer(sd, sd)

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
        names = {
            f"{name} {scope} clusters" + ", as a cause" * ((name,) in table.fixed)
            for place, (scope, table) in enumerate(zip(SCOPES, self.partables, strict=True))
            for name in set(table.model.observed) - set(self._given(place))
        }
        return LikelihoodScope(frozenset(names), self.likelihood.size)

    def note(self) -> str:
        return (
            "Fitted by semmed's own estimator: two-level maximum likelihood, with errors from the observed "
            "information. A variable of both levels is split into latent parts within and between clusters."
        )
