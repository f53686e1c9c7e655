"""What WLSMV fits: each variable's thresholds or mean, slopes and variance, then each pair's covariance."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from semmed import limits
from semmed.data.sample import Sample
from semmed.estimate.ordinal import checks
from semmed.estimate.ordinal.margins import Causes, Linear, Margin, MarginFit, Probit, Weighting
from semmed.estimate.ordinal.pairs import PairFit, pair_of
from semmed.model.defaults import ParameterTable


class Moments(NamedTuple):
    means: np.ndarray  # samples by variables
    covariance: np.ndarray  # samples by variables by variables


class Statistics:
    """One group's statistics: `values`, and as `weights` their inverse variances, were there no clusters.

    `names` are the modelled observed variables, and `causes` the terms on which all are conditional.
    """

    def __init__(self, partable: ParameterTable, sample: Sample) -> None:
        self.model = partable.model
        self.sample = sample
        self.causes = sorted(partable.fixed)
        self.names = sorted(name for name in self.model.observed if (name,) not in partable.fixed)
        self._check_size()

        columns = [np.prod([sample.columns[name] for name in term], axis=0) for term in self.causes]
        self.x = np.array(columns).reshape(-1, sample.n).T  # rows by causes
        causes = Causes.of(self.x)
        checks.check_causes(causes, self.causes)
        self.margins = [self._margin(name, causes) for name in self.names]
        self.pairs = [pair_of(first, second) for first, second in combinations(self.margins, 2)]

        sampling_weights = sample.design.weights
        self.row_weights = np.ones((1, sample.n)) if sampling_weights is None else sampling_weights[None]
        weighting = self._weighting(self.row_weights)
        with np.errstate(all="ignore"):
            self.margin_fits = [margin.fit(weighting, None) for margin in self.margins]
            for margin, fit in zip(self.margins, self.margin_fits, strict=True):
                checks.check_margin(margin, fit, self.causes, self.model, sample)
            self.pair_fits = list(self._fit_pairs(weighting, self.margin_fits, [None] * len(self.pairs)))
            checks.check_pairs(self.pairs, self.pair_fits, weighting)
            checks.warn_if_not_positive_definite(self.correlations, self.names)
        self.values, self.weights = self._values_and_weights(self.margin_fits, self.pair_fits)[0]

    def _check_size(self) -> None:
        n_variables = len(self.names)
        n_continuous = n_variables - len(self.model.ordered)
        n_thresholds = sum(len(self.sample.scores[name]) - 1 for name in self.model.ordered)
        n_slopes = n_variables * len(self.causes)
        n_pairs = n_variables * (n_variables - 1) / 2
        limits.ORDINAL_STATISTICS.check(n_thresholds + 2 * n_continuous + n_slopes + n_pairs)
        limits.ORDINAL_CELLS.check(self.sample.n * n_pairs)

    def _margin(self, name: str, causes: Causes) -> Margin:
        regression = Probit if name in self.model.ordered else Linear
        return regression(name, self.sample.columns[name], causes)

    def _weighting(self, weights: np.ndarray) -> Weighting:
        plain = np.ascontiguousarray(weights.T)
        sampling_weights = self.sample.design.weights
        return Weighting(plain, None if sampling_weights is None else plain * sampling_weights[:, None])

    def _fit_pairs(
        self, weighting: Weighting, margin_fits: list[MarginFit], starts: Sequence[float | None]
    ) -> Iterator[PairFit]:
        """One pair at a time, so that a batch of resamples never holds the influences of all."""
        fit_of = dict(zip(self.names, margin_fits, strict=True))
        for pair, start in zip(self.pairs, starts, strict=True):
            first, second = pair.margins
            yield pair.fit(weighting, (fit_of[first.name], fit_of[second.name]), start)

    def _values_and_weights(self, margin_fits: list[MarginFit], pair_fits: Iterable[PairFit]) -> np.ndarray:
        """The statistics and their diagonal weights, as samples by (values, weights) by statistics.

        A diagonal weight is 1 / Σ w² influence², summed over the rows, whose weights are w.
        """
        values = []
        variances = []
        for margin, fit in zip(self.margins, margin_fits, strict=True):
            values.append(margin.in_user_units(fit.beta))
            influence = fit.influence @ margin.to_user.T
            variances.append((fit.squared_weights[:, None] @ influence**2)[:, 0])
        for pair_fit in pair_fits:
            values.append(pair_fit.covariance[:, None])
            variances.append((pair_fit.squared_weights * pair_fit.influence**2).sum(axis=1, keepdims=True))
        return np.stack([np.hstack(values), 1 / np.hstack(variances)], axis=1)

    def resampled(self, row_weights: np.ndarray) -> np.ndarray:
        """From samples by rows to samples by (values, weights) by statistics. NaN marks a failure."""
        weighting = self._weighting(row_weights)
        starts = [fit.rho[0] for fit in self.pair_fits]
        with np.errstate(all="ignore"):
            margin_fits = [
                margin.fit(weighting, fit.beta)
                for margin, fit in zip(self.margins, self.margin_fits, strict=True)
            ]
            return self._values_and_weights(margin_fits, self._fit_pairs(weighting, margin_fits, starts))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        """What each of these rows adds to the statistics per unit of its weight, statistics by rows."""
        on_margins = [
            margin.to_user @ fit.influence[0, margin.cell[rows]].T
            for margin, fit in zip(self.margins, self.margin_fits, strict=True)
        ]
        on_pairs = [
            fit.influence[:, pair.cell[rows]] for pair, fit in zip(self.pairs, self.pair_fits, strict=True)
        ]
        return np.vstack(on_margins + on_pairs)

    def moments_of_causes(self, row_weights: np.ndarray) -> Moments:
        """Each sample's means and covariances, with lavaan's divisor N - 1, from samples by rows."""
        shares = row_weights / row_weights.sum(axis=1, keepdims=True)
        centre = self.x.mean(axis=0)
        centred = self.x - centre
        centred_means = shares @ centred
        products = np.zeros((len(row_weights), len(centre), len(centre)))
        for i, column in enumerate(centred.T):
            products[:, i] = (shares * column) @ centred
        covariance = (products - centred_means[:, None] * centred_means[..., None]) / (1 - 1 / self.sample.n)
        return Moments(centre + centred_means, covariance)

    @property
    def is_pair(self) -> np.ndarray:
        """Which statistics are the covariance of a pair."""
        return np.arange(len(self.values)) >= len(self.values) - len(self.pairs)

    @property
    def correlations(self) -> np.ndarray:
        """The correlation matrix of the variables' responses, given the causes."""
        size = len(self.names)
        upper = np.zeros((size, size))
        upper[np.triu_indices(size, 1)] = [fit.rho[0] for fit in self.pair_fits]
        return upper + upper.T + np.eye(size)

    @property
    def sds(self) -> np.ndarray:
        """The SDs of the variables' responses, given the causes."""
        fitted = zip(self.margins, self.margin_fits, strict=True)
        return np.array(
            [1.0 if margin.levels else margin.sd * np.sqrt(fit.beta[0, -1]) for margin, fit in fitted]
        )
