"""Any Estimator, fitted to each imputation and pooled by Rubin's rules."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from semmed.data.sample import Sample
from semmed.errors import DataError, EstimationError, by_kind, holding_warnings, quoted, warn, with_context
from semmed.estimate import indices
from semmed.estimate.clustering import Clustering, averaged
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import Estimator, LikelihoodRatio, LikelihoodScope, Refits
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

Fitter = Callable[[Model, Sample, Settings], Estimator]

_FEW_DEGREES = 30
_AVERAGED = ("srmr", "srmr_within", "srmr_between", "baseline_df", "npar", "n", "clusters")


def fitted_to_each(model: Model, sample: Sample, settings: Settings, fitted: Fitter) -> list[Estimator]:
    """A fit to each imputation. Each kind of warning is given once, with how often it arose."""
    count = len(sample.imputations)
    fits = []
    warnings_by_imputation = []
    for number, imputation in enumerate(settings.workers.watched(sample.imputations, count, "Fitting"), 1):
        opening = f"In imputation {number}: " if number > 1 else ""  # what the first refuses, they all do
        with holding_warnings() as messages, with_context(opening):
            fits.append(fitted(model, imputation, settings))
        warnings_by_imputation.append([message.removeprefix(opening) for message in messages])
    for message, times in by_kind(warnings_by_imputation):
        warn(message if times == count else f"In {times} of {count} imputations: {message}")
    return fits


def rubins_rules(each: Sequence[Estimates]) -> Estimates:
    """The mean of m estimates, with the covariance W + (1 + 1/m) B.

    W is the mean of their covariances, and B the covariance between them. Roots side by side add covariances.
    """
    count = len(each)
    values = np.array([estimates.values for estimates in each]).T  # (columns, imputations)
    mean = values[:, 0] + (values - values[:, :1]).mean(axis=1)  # exact where all are the same
    between = (values - mean[:, None]) * np.sqrt((1 + 1 / count) / (count - 1))
    root = between
    for estimates in each:
        root = np.hstack([root, estimates.root / np.sqrt(count)])
        if root.shape[1] > len(root):  # the same covariance from a square root
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
    return replace(each[0], values=mean, root=root, between=between)


def pooled_chi_square(statistics: Sequence[float], df: float) -> tuple[float, float]:
    """The rule D2 of Li, Meng, Raghunathan and Rubin (1991): its F times `df`, and its p.

    F = (mean(χ²) / df - r (m + 1) / (m - 1)) / (1 + r), with r = (1 + 1/m) var(√χ²) for m imputations.
    """
    if not df > 0:
        return 0.0, np.nan
    m = len(statistics)
    chisq = np.maximum(statistics, 0)
    r = max((1 + 1 / m) * np.sqrt(chisq).var(ddof=1), 1e-12)
    f = max((chisq.mean() / df - (m + 1) / (m - 1) * r) / (1 + r), 0.0)
    second_df = min(df ** (-3 / m) * (m - 1) * (1 + 1 / r) ** 2, 1e9)
    return f * df, special.fdtrc(df, second_df, f)


def _pooled_indices(table: pd.DataFrame, n_groups: int) -> pd.Series:
    """Pool a `table` with a row of fit indices for each imputation.

    Each chi-square is pooled by the rule D2, and CFI, TLI and RMSEA follow from the pooled ones. The SRMR and
    the counts are averaged. The rest is NaN: there is no pooled likelihood, so no AIC or BIC.
    """
    pooled = {name: table[name].mean() for name in _AVERAGED if name in table}
    if "chisq" in table:
        df = table["df"].iloc[0]
        baseline_df = pooled["baseline_df"]
        size = pooled["n"] / n_groups
        chisq, p = pooled_chi_square(table["chisq"], df)
        baseline = pooled["baseline_chisq"] = pooled_chi_square(table["baseline_chisq"], baseline_df)[0]
        pooled |= indices.from_chi_square(chisq, df, baseline, baseline_df, size)
        pooled["p"] = p
        if "chisq_scaled" in table:
            pooled["chisq_scaled"], pooled["p_scaled"] = pooled_chi_square(table["chisq_scaled"], df)
        if "baseline_chisq_scaled" in table:  # WLSMV, whose plain statistic has no p
            baseline = pooled_chi_square(table["baseline_chisq_scaled"], baseline_df)[0]
            pooled = indices.scaled(pooled["chisq_scaled"], df, baseline, baseline_df, size - 1) | pooled
            pooled["p"] = np.nan
    for ending in ("", "_scaled"):
        statistics = table.get(f"products_chisq{ending}")
        if statistics is not None and statistics.notna().all() and table["products_df"].iloc[0]:
            df = pooled["products_df"] = table["products_df"].iloc[0]
            pooled[f"products_chisq{ending}"], pooled[f"products_p{ending}"] = pooled_chi_square(
                statistics, df
            )
    return pd.Series(pooled, dtype=float).reindex(table.columns)


def _free_parameters(fit: Estimator) -> set[str]:
    return {
        f"{p.name} ({block.name})" for block in fit.blocks for p in block.partable.reported if p.value is None
    }


def _check_same_model(first: Estimator, later: Estimator, number: int) -> None:
    """Raise if imputation `number` gave other parameters than the first. With levels, the data have a say."""
    first_clusters = first.clustering()
    later_clusters = later.clustering()
    if first_clusters and later_clusters:
        names = set(first_clusters.constant) ^ set(later_clusters.constant)
        names |= set(first_clusters.balanced) ^ set(later_clusters.balanced)
        if names:
            raise DataError(
                f"Imputations 1 and {number} differ in whether {quoted(sorted(names))} varies within "
                "and between clusters, so they give different models. Impute at the variable's level."
            )
        return
    names = _free_parameters(first) ^ _free_parameters(later)
    if names:
        raise EstimationError(
            f"{quoted(sorted(names))} had to be fixed at 0 in some imputations only, so they give "
            "different models. Fix it in the syntax, as in y ~~ 0*y."
        )


def _check_orientation(fits: Sequence[Estimator]) -> None:
    """Raise if a factor's loadings change sign between the imputations.

    A factor without a fixed loading may come out either way round, and the average would cancel.
    """
    first = fits[0]
    tables = [(block.index, block.partable) for block in first.blocks] or [
        (first.estimates.index, first.partable)
    ]
    for index, partable in tables:
        for factor in first.model.indicators:
            columns = [index[p.key] for p in partable.reported if p.op == "=~" and p.lhs == (factor,)]
            loadings = np.array([fit.estimates.values[columns] for fit in fits])  # (imputations, indicators)
            if columns and (loadings @ loadings[0] < 0).any():
                raise EstimationError(
                    f"The loadings of '{factor}' change sign between the imputations, so they cannot be "
                    "pooled. List its strongest indicator first."
                )


class Pooled(Estimator):
    """The `fits` to a sample's imputations, as one fit with their estimates pooled by Rubin's rules.

    `method` is its own key in the table of support, which stands before those of the fits.
    """

    prefers_bootstrap = False

    def __init__(self, sample: Sample, fits: Sequence[Estimator], method: str = "pooled") -> None:
        first = fits[0]
        super().__init__(first.model, sample, first.settings)
        for number, later in enumerate(fits[1:], 2):
            _check_same_model(first, later, number)
        _check_orientation(fits)
        self.fits = fits
        self.partable = first.partable
        self.models_clusters = first.models_clusters
        self.described_by = first.described_by
        self.methods = (method, *dict.fromkeys(name for fit in fits for name in fit.methods))
        self.engine = "semopy" if all(fit.engine == "semopy" for fit in fits) else "semmed"
        self.blocks = tuple(
            replace(block, sample=sample.in_groups[place] if sample.groups else sample)
            for place, block in enumerate(first.blocks)
        )
        self.estimates = rubins_rules([fit.estimates for fit in fits])

    def warn_if_too_few(self) -> None:
        """Warn if the imputations are all alike, or too few for the share of a slope that is missing."""
        estimates = self.estimates
        if not np.any(estimates.between):
            warn("The imputations do not differ in the model's variables, so there was nothing to pool.")
            return
        slopes = [
            column
            for index in estimates.indices or [estimates.index]
            for (_, op, predictor), column in index.items()
            if op == "~" and predictor
        ]
        share = max((estimates.missing_share({column: 1.0}) for column in slopes), default=0)
        count = len(self.fits)
        if share**2 > (count - 1) / _FEW_DEGREES:  # Rubin's df are (m - 1) / share²
            # About one imputation for each percent, rounded to tens.
            enough = max(20, round(100 * share, -1))
            warn(
                f"Missing values make up {share:.0%} of a slope's variance. For that, {count} imputations "
                f"are too few: intervals will be too narrow. Use at least {enough:.0f}."
            )

    def refit(self, weights: Weights) -> Refits:
        raise NotImplementedError("The table of support refuses the bootstrap of ready-made imputations.")

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return np.mean([fit.influence(rows) for fit in self.fits], axis=0)

    def fit_indices(self) -> pd.Series:
        table = pd.DataFrame([fit.fit_indices() for fit in self.fits])
        return _pooled_indices(table, len(self.sample.groups) or 1)

    def clustering(self) -> Clustering | None:
        each = list(filter(None, (fit.clustering() for fit in self.fits)))
        return averaged(each) if each else None

    def likelihood_scope(self) -> LikelihoodScope:
        return self.fits[0].likelihood_scope()

    def likelihood_ratio(self, freer: Estimator) -> LikelihoodRatio:
        """The tests of each imputation, pooled by the rule D2; or the lowest, if the fits are not nested."""
        assert isinstance(freer, Pooled)
        tests = [fit.likelihood_ratio(partner) for fit, partner in zip(self.fits, freer.fits, strict=True)]
        df = tests[0].df
        if min(test.chisq for test in tests) < 0 or not df:  # the models are not nested
            return min(tests)
        chisq, p = pooled_chi_square([test.chisq for test in tests], df)
        return LikelihoodRatio(chisq, df, p)

    def note(self) -> str:
        note = f"{self.fits[0].note()} Estimates and their covariance are pooled by Rubin's rules."
        has_tests = (self.fit_indices().reindex(["df", "products_df"]) > 0).any()
        return f"{note} Tests of fit are pooled by the rule D2." if has_tests else note

    def without_mediators(self, model: Model, block: int = 0) -> Estimator | None:
        reduced = list(filter(None, (fit.without_mediators(model, block) for fit in self.fits)))
        return Pooled(self.blocks[block].sample if self.blocks else self.sample, reduced) if reduced else None

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return sum(fit.implied_covariance(block) for fit in self.fits) / len(self.fits)

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return sum(fit.residuals(block) for fit in self.fits) / len(self.fits)

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        """Each index pooled by the rule D2, with the mean of its expected changes."""

        def pooled(statistics: pd.Series) -> float:
            return pooled_chi_square(statistics.to_numpy(), 1)[0] if len(statistics) > 1 else np.nan

        stacked = pd.concat([fit.modification_indices(block) for fit in self.fits])
        table = stacked.groupby(level=0, sort=False).agg({"mi": pooled, "epc": "mean"})
        return table.dropna().sort_values("mi", ascending=False, kind="stable")
