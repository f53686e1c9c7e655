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
    found, raised, count = [], list[list[str]](), len(sample.imputations)
    for number, own in enumerate(settings.workers.watched(sample.imputations, count, "Fitting"), 1):
        # What the first imputation refuses, they all do.
        with holding_warnings() as messages, with_context(f"In imputation {number}: " * (number > 1)):
            found.append(fitted(model, own, settings))
        raised.append([message.removeprefix(f"In imputation {number}: ") for message in messages])
    for message, times in by_kind(raised):
        warn(f"In {times} of {count} imputations: " * (times < count) + message)
    return found


def rubins_rules(own: Sequence[Estimates]) -> Estimates:
    count, values = len(own), np.array([estimates.values for estimates in own]).T
    mean = values[:, 0] + (values - values[:, :1]).mean(axis=1)  # exact where all are the same
    between = (values - mean[:, None]) * np.sqrt((1 + 1 / count) / (count - 1))
    root = between
    for estimates in own:
        root = np.hstack([root, estimates.root / np.sqrt(count)])
        if root.shape[1] > len(root):
            root = np.transpose(np.linalg.qr(root.T, mode="r"))
    return replace(own[0], values=mean, root=root, between=between)


def pooled_chi_square(statistics: Sequence[float], df: float) -> tuple[float, float]:
    """The rule D2 of Li, Meng, Raghunathan and Rubin (1991): its F times `df`, and its p."""
    if not df > 0:
        return 0.0, np.nan
    count, own = len(statistics), np.maximum(statistics, 0)
    excess = max((1 + 1 / count) * np.sqrt(own).var(ddof=1), 1e-12)
    ratio = max((own.mean() / df - (count + 1) / (count - 1) * excess) / (1 + excess), 0.0)
    return ratio * df, special.fdtrc(
        df, min(df ** (-3 / count) * (count - 1) * (1 + 1 / excess) ** 2, 1e9), ratio
    )


class Pooled(Estimator):
    prefers_bootstrap = False

    def __init__(self, sample: Sample, own: Sequence[Estimator], method: str = "pooled") -> None:
        first = own[0]
        super().__init__(first.model, sample, first.settings)
        self.own, self.partable, self.models_clusters = own, first.partable, first.models_clusters
        self.described_by = first.described_by
        self.methods = (method, *dict.fromkeys(name for one in own for name in one.methods))
        self.engine = "semopy" if all(one.engine == "semopy" for one in own) else "semmed"
        self.blocks = tuple(
            replace(block, sample=sample.in_groups[g] if sample.groups else sample)
            for g, block in enumerate(first.blocks)
        )
        self._check_same_model()
        self._check_orientation()
        self.estimates = rubins_rules([one.estimates for one in own])

    def _check_same_model(self) -> None:
        """With levels, the data have a say in which parameters there are."""

        def free(one: Estimator) -> set[str]:
            return {
                f"{p.name} ({block.name})"
                for block in one.blocks
                for p in block.partable.reported
                if p.value is None
            }

        first = self.own[0]
        for number, other in enumerate(self.own[1:], 2):
            if (one := first.clustering()) and (two := other.clustering()):
                if names := {*one.constant} ^ {*two.constant} | {*one.balanced} ^ {*two.balanced}:
                    raise DataError(
                        f"Imputations 1 and {number} differ in whether {quoted(sorted(names))} varies within "
                        "and between clusters, so they give different models. Impute at the variable's level."
                    )
            elif names := free(first) ^ free(other):
                raise EstimationError(
                    f"{quoted(sorted(names))} had to be fixed at 0 in some imputations only, so they give "
                    "different models. Fix it in the syntax, as in y ~~ 0*y."
                )

    def _check_orientation(self) -> None:
        """A factor without a fixed loading may come out either way round, and the average would cancel."""
        for block in self.blocks or [None]:
            index, reported = (
                (block.index, block.partable.reported)
                if block
                else (self.own[0].estimates.index, self.partable.reported)
            )
            for name in self.model.indicators:
                columns = [index[p.key] for p in reported if p.op == "=~" and p.lhs == (name,)]
                loadings = np.array([one.estimates.values[columns] for one in self.own])
                if columns and (loadings @ loadings[0] < 0).any():
                    raise EstimationError(
                        f"The loadings of '{name}' change sign between the imputations, so they cannot be "
                        "pooled. List its strongest indicator first."
                    )

    def warn_if_too_few(self) -> None:
        estimates, count = self.estimates, len(self.own)
        slopes = [
            column
            for index in estimates.indices or [estimates.index]
            for key, column in index.items()
            if key[1] == "~" and key[2]
        ]
        if not np.any(estimates.between):
            warn("The imputations do not differ in the model's variables, so there was nothing to pool.")
        elif (share := max((estimates.missing_share({c: 1.0}) for c in slopes), default=0)) ** 2 > (
            count - 1
        ) / _FEW_DEGREES:
            warn(
                f"The gaps make up {share:.0%} of a slope's variance. For that, {count} imputations are too "
                f"few: intervals will be too narrow. Use at least {max(20, round(100 * share, -1)):.0f}."
            )

    def refit(self, weights: Weights) -> Refits:
        raise NotImplementedError

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return np.mean([one.influence(rows) for one in self.own], axis=0)

    def fit_indices(self) -> pd.Series:
        """There is no pooled likelihood, so there is no AIC or BIC."""
        table = pd.DataFrame([one.fit_indices() for one in self.own])
        found = {name: table[name].mean() for name in _AVERAGED if name in table}
        if "chisq" in table:
            df = table["df"].iloc[0]
            chisq, p = pooled_chi_square(table["chisq"], df)
            found["baseline_chisq"] = pooled_chi_square(table["baseline_chisq"], found["baseline_df"])[0]
            size = found["n"] / (len(self.sample.groups) or 1)
            found |= indices.from_chi_square(
                chisq, df, found["baseline_chisq"], found["baseline_df"], size
            ) | {"p": p}
        if "chisq_scaled" in table:
            found["chisq_scaled"], found["p_scaled"] = pooled_chi_square(table["chisq_scaled"], found["df"])
        for end in ("", "_scaled"):
            own = table.get(f"products_chisq{end}")
            if own is not None and own.notna().all() and (df := table["products_df"].iloc[0]):
                chisq, p = pooled_chi_square(own, df)
                found |= {f"products_chisq{end}": chisq, "products_df": df, f"products_p{end}": p}
        if "baseline_chisq_scaled" in table:
            baseline = pooled_chi_square(table["baseline_chisq_scaled"], found["baseline_df"])[0]
            scaled = indices.scaled(found["chisq_scaled"], df, baseline, found["baseline_df"], size - 1)
            found = scaled | found | {"p": np.nan}
        return pd.Series(found, dtype=float).reindex(table.columns)

    def clustering(self) -> Clustering | None:
        own = [found for one in self.own if (found := one.clustering())]
        return averaged(own) if own else None

    def likelihood_scope(self) -> LikelihoodScope:
        return self.own[0].likelihood_scope()

    def likelihood_ratio(self, freer: Estimator) -> LikelihoodRatio:
        assert isinstance(freer, Pooled)
        own = [one.likelihood_ratio(other) for one, other in zip(self.own, freer.own, strict=True)]
        if min(test.chisq for test in own) < 0 or not own[0].df:
            return min(own)
        chisq, p = pooled_chi_square([test.chisq for test in own], own[0].df)
        return LikelihoodRatio(chisq, own[0].df, p)

    def note(self) -> str:
        has_tests = (self.fit_indices().reindex(["df", "products_df"]) > 0).any()
        tests = " Tests of fit are pooled by the rule D2." * bool(has_tests)
        return f"{self.own[0].note()} Estimates and their covariance are pooled by Rubin's rules.{tests}"

    def without_mediators(self, model: Model, block: int = 0) -> Estimator | None:
        reduced = [own for one in self.own if (own := one.without_mediators(model, block))]
        return Pooled(self.blocks[block].sample if self.blocks else self.sample, reduced) if reduced else None

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return sum(one.implied_covariance(block) for one in self.own) / len(self.own)

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return sum(one.residuals(block) for one in self.own) / len(self.own)

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        by_name = pd.concat([one.modification_indices(block) for one in self.own]).groupby(
            level=0, sort=False
        )
        table = by_name.agg(
            {
                "mi": lambda own: pooled_chi_square(own.to_numpy(), 1)[0] if len(own) > 1 else np.nan,
                "epc": "mean",
            }
        )
        return table.dropna().sort_values("mi", ascending=False, kind="stable")
