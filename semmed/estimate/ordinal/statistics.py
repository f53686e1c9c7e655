"""What WLSMV fits: each variable's thresholds or mean, slopes and variance, then each pair's covariance."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import DataError, quoted, warn
from semmed.estimate.linalg import cholesky
from semmed.estimate.ordinal.margins import Causes, Linear, MarginFit, Probit, Weighting, tally
from semmed.estimate.ordinal.pairs import PairFit, Polychoric, pair_of
from semmed.model.defaults import ParameterTable
from semmed.model.ordered import observed_causes
from semmed.model.parameters import term_name


class Statistics:
    """The `weights` of the `values` are their inverse variances, were there no clusters."""

    def __init__(self, partable: ParameterTable, sample: Sample) -> None:
        self.model = model = partable.model
        self.sample = sample
        self.causes = sorted(partable.fixed)
        self.names = sorted(name for name in model.observed if (name,) not in partable.fixed)
        k, cuts = len(self.names), sum(len(sample.scores[name]) - 1 for name in model.ordered)
        limits.ORDINAL_STATISTICS.check(
            cuts + 2 * (k - len(model.ordered)) + k * (len(self.causes) + (k - 1) / 2)
        )
        limits.ORDINAL_CELLS.check(sample.n * k * (k - 1) / 2)
        columns = [np.prod([sample.columns[name] for name in term], axis=0) for term in self.causes]
        self.x = np.array(columns).reshape(-1, sample.n).T
        causes = Causes.of(self.x)
        self._check_causes(causes)
        self.margins = [
            (Probit if name in model.ordered else Linear)(name, sample.columns[name], causes)
            for name in self.names
        ]
        self.pairs = [pair_of(*two) for two in combinations(self.margins, 2)]
        given = sample.design.weights
        self.own_weights = np.ones((1, sample.n)) if given is None else given[None]
        weighting = self._weighting(self.own_weights)
        with np.errstate(all="ignore"):
            self.margin_fits = [margin.fit(weighting, None) for margin in self.margins]
            self._check_margins()
            self.pair_fits = list(self._pairs(weighting, self.margin_fits, [None] * len(self.pairs)))
            self._check_pairs(weighting)
        self.values, self.weights = self._stacked(self.margin_fits, iter(self.pair_fits))[0]

    def _weighting(self, weights: np.ndarray) -> Weighting:
        plain, given = np.ascontiguousarray(weights.T), self.sample.design.weights
        return Weighting(plain, None if given is None else plain * given[:, None])

    def _pairs(self, weighting: Weighting, fits: list[MarginFit], starts: list) -> Iterator[PairFit]:
        named = dict(zip(self.names, fits, strict=True))
        for pair, start in zip(self.pairs, starts, strict=True):
            yield pair.fit(weighting, (named[pair.margins[0].name], named[pair.margins[1].name]), start)

    def _stacked(self, margins: list[MarginFit], pairs: Iterator[PairFit]) -> np.ndarray:
        values, variances = [], []
        for margin, fit in zip(self.margins, margins, strict=True):
            values.append(fit.beta @ margin.to_user.T + margin.origin)
            variances.append((fit.squared_weights[:, None] @ (fit.influence @ margin.to_user.T) ** 2)[:, 0])
        for own in pairs:
            values.append(own.covariance[:, None])
            variances.append((own.squared_weights * own.influence**2).sum(axis=1, keepdims=True))
        return np.stack([np.hstack(values), 1 / np.hstack(variances)], axis=1)

    def resampled(self, weights: np.ndarray) -> np.ndarray:
        """From samples by rows to each sample's values and weights. NaN marks those that have none."""
        weighting, starts = self._weighting(weights), [fit.rho[0] for fit in self.pair_fits]
        with np.errstate(all="ignore"):
            own = zip(self.margins, self.margin_fits, strict=True)
            fits = [margin.fit(weighting, fit.beta) for margin, fit in own]
            return self._stacked(fits, self._pairs(weighting, fits, starts))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        """Statistics by rows."""
        margins = zip(self.margins, self.margin_fits, strict=True)
        pairs = zip(self.pairs, self.pair_fits, strict=True)
        return np.vstack(
            [margin.to_user @ fit.influence[0, margin.cell[rows]].T for margin, fit in margins]
            + [fit.influence[:, pair.cell[rows]] for pair, fit in pairs]
        )

    def moments_of_causes(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's means and covariances, with lavaan's divisor N - 1."""
        centre, shares = self.x.mean(axis=0), weights / weights.sum(axis=1, keepdims=True)
        centred = self.x - centre
        shift = shares @ centred
        squares = np.zeros((len(weights), len(centre), len(centre)))
        for i, column in enumerate(centred.T):
            squares[:, i] = (shares * column) @ centred
        return centre + shift, (squares - shift[:, None] * shift[..., None]) / (1 - 1 / self.sample.n)

    @property
    def correlations(self) -> np.ndarray:
        """Of the variables' responses, given the causes."""
        found = np.zeros((len(self.names),) * 2)
        found[np.triu_indices(len(found), 1)] = [fit.rho[0] for fit in self.pair_fits]
        return found + found.T + np.eye(len(found))

    @property
    def sds(self) -> np.ndarray:
        own = zip(self.margins, self.margin_fits, strict=True)
        return np.array([1.0 if m.levels else m.sd * np.sqrt(fit.beta[0, -1]) for m, fit in own])

    def _check_causes(self, causes: Causes) -> None:
        x = causes.patterns[causes.pattern]
        if self.causes and np.isnan(cholesky(x.T @ x)).any():
            null = np.abs(np.linalg.eigh(x.T @ x)[1][:, 0])
            names = [term_name(term) for term, own in zip(self.causes, null, strict=True) if own > 1e-3]
            raise DataError(f"The causes {quoted(names)} are constant or collinear. Leave one out.")

    def _check_margins(self) -> None:
        for margin, fit in zip(self.margins, self.margin_fits, strict=True):
            if not margin.levels and len(margin.values) == 2:
                owners = (c.name for c in self.sample.categories.values() if margin.name in c.indicators)
                name = next(owners, margin.name)
                if margin.name in observed_causes(self.model):
                    raise DataError(
                        f"The cause '{name}' holds groups, which WLSMV cannot take as normal. Leave it out "
                        f"of variances and covariances, and write F ~ {name} in place of F ~~ {name}."
                    )
                raise DataError(f"'{name}' has only two values. List it in `ordered`.")
            if not np.isfinite(fit.influence).all():
                raise DataError(
                    f"The causes {quoted(map(term_name, self.causes))} predict '{margin.name}', or one of "
                    "its categories, perfectly, so its slopes have no estimate. Merge categories or leave "
                    "a cause out."
                )
            if isinstance(margin, Linear):
                z = ((margin.y - fit.predictors[0, 0]) / np.sqrt(fit.beta[0, -1]))[margin.cell]
                z = z[margin.is_present[margin.cell]]
                skew, excess, noise = np.mean(z**3), np.mean(z**4) - 3, np.sqrt(6 / len(z))
                if abs(skew) > max(1, 3 * noise) or excess > max(2, 8 * noise):
                    warn(
                        f"'{margin.name}' is far from normal (skewness {skew:.1f}, excess kurtosis "
                        f"{excess:.1f}), and WLSMV's errors and test assume that continuous variables are "
                        "normal. Transform it, or use method='percentile'."
                    )

    def _check_pairs(self, weighting: Weighting) -> None:
        mended = []
        for pair, fit in zip(self.pairs, self.pair_fits, strict=True):
            names, is_perfect = quoted(m.name for m in pair.margins), not np.isfinite(fit.influence).all()
            both = np.unique(pair.cell)
            both = both[pair.is_present[both]]
            if any(
                len(np.unique(m.code[own[both]])) < 2 for m, own in zip(pair.margins, pair.own, strict=True)
            ):
                raise DataError(
                    f"Too few rows have both {names}, so they have no correlation. Leave one of them out."
                )
            if isinstance(pair, Polychoric):
                table = tally(pair.cell, len(pair.own[0]), weighting.plain) * pair.is_present
                is_perfect |= pair.is_staircase(table)
                mended += [names] * int(pair.has_empty_quarter(table)[0])
            if is_perfect:
                cause = "Empty cells in their table put" if isinstance(pair, Polychoric) else "The data put"
                raise DataError(
                    f"{names} cannot be told apart. {cause} their correlation at 1 or -1. Leave one out, or "
                    "combine the two."
                )
        if mended:
            more = f" So do {len(mended) - 1} more pairs." * (len(mended) > 1)
            warn(
                f"The table of {mended[0]} has an empty cell, which puts their correlation at 1 or -1.{more} "
                "As in lavaan, half a case was moved there, and the results depend on that choice. Consider "
                "leaving an item out."
            )
        values, vectors = np.linalg.eigh(self.correlations)
        if values[0] < 1e-8:
            own = np.abs(vectors[:, 0])
            names = quoted(name for name, size in zip(self.names, own, strict=True) if size > own.max() / 2)
            warn(
                f"The matrix of polychoric correlations is not positive definite (smallest eigenvalue "
                f"{values[0]:.3f}), mostly because of {names}. No population has such correlations, so the "
                "fit is doubtful. Merge rare categories, or leave an item out."
            )
