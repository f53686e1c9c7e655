"""Likelihood-ratio tests of nested fits."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from semmed.data.sample import Sample
from semmed.errors import DataError, ModelError, quoted, warn
from semmed.estimate.estimator import Estimator


def compare(estimators: Sequence[Estimator], names: Sequence[str]) -> pd.DataFrame:
    for estimator in estimators:
        estimator.require("compare")
        _check_same_rows(estimators[0], estimator)
    if len(kinds := {estimator.settings.estimator.replace("lms", "ml") for estimator in estimators}) > 1:
        raise ModelError(f"The fits have the estimators {quoted(sorted(kinds))}. Give them all the same one.")
    families = [{name for name, _ in estimator.model.families} for estimator in estimators]
    if odd_families := set.union(*families) - set.intersection(*families):
        raise ModelError(
            f"{quoted(sorted(odd_families))} has a family in some of the fits only, so their likelihoods "
            "cannot be compared. Give it a family in all of them, or in none."
        )
    densities = [{name for name, family in e.model.families if family.is_continuous} for e in estimators]
    odd_densities = set.union(*densities) - set.intersection(*densities)
    if odd_densities:
        raise ModelError(
            f"{quoted(sorted(odd_densities))} has a density in some of the fits and probabilities in others, "
            "so their likelihoods cannot be compared. Give it the same family in all of them."
        )
    scopes = [estimator.likelihood_scope() for estimator in estimators]
    if odd := frozenset.union(*(scope.variables ^ scopes[0].variables for scope in scopes)):
        way_out = "Keep each variable in every model, and fix its paths at 0."
        if len({(e.partable.model.fixed_x, e.sample.missing) for e in estimators}) > 1:
            way_out = "Give all the same `fixed_x` and `missing`, which decide whether causes are explained."
        raise ModelError(
            f"The fits do not explain the same variables, so their likelihoods cannot be compared: see "
            f"{quoted(sorted(odd))}. {way_out}"
        )
    order = np.argsort([-scope.parameters for scope in scopes], kind="stable")
    indices = pd.DataFrame([estimators[i].fit_indices() for i in order], index=[names[i] for i in order])
    table = indices.reindex(columns=["chisq", "df", "aic", "bic"])
    counts = np.array([scopes[i].parameters for i in order])
    # As in lavaan, a fit's own count holds the means only where they matter, as they do in groups.
    if "loglik" in indices and np.ptp(counts - indices["npar"]):
        table["aic"], table["bic"] = (
            own * counts - 2 * indices["loglik"] for own in (2, np.log(indices["n"]))
        )
    tests = [estimators[later].likelihood_ratio(estimators[freer]) for freer, later in pairwise(order)]
    table[["chisq_diff", "df_diff", "p"]] = [(np.nan,) * 3, *tests]
    apart = [
        False,
        *(not _may_nest(estimators[freer], estimators[later]) for freer, later in pairwise(order)),
    ]
    table.loc[apart, ["chisq_diff", "p"]] = np.nan
    untestable = (table["df_diff"] == 0) | (table["chisq_diff"] < 0) | np.array(apart)
    if untestable.any():
        warn(
            f"{quoted(table.index[untestable])} is not nested in the fit above it, so there is no test."
            + (" Compare them by AIC or BIC." if table["aic"].notna().all() else "")
        )
    if "chisq_scaled" in indices:
        table.insert(1, "chisq_scaled", indices["chisq_scaled"])
    elif all(e.models_clusters for e in estimators):
        if any(e.settings.se.startswith("hc") for e in estimators):
            warn(
                "The likelihood-ratio test takes both levels as normal, whatever `se` says. Test the "
                "difference as a := parameter."
            )
    elif any(e.settings.se.startswith("hc") or e.sample.design.needs_sandwich for e in estimators):
        scaled = all(e.supports("mlr") for e in estimators)
        warn(
            "The likelihood-ratio test takes the cases as independent and normal, whatever `se` and "
            "the design say. "
            + ("Use estimator='mlr' for a scaled test, or test" if scaled else "Test")
            + " the difference as a := parameter."
        )
    return table


def _may_nest(freer: Estimator, other: Estimator) -> bool:
    """Not with another link function, nor with groups that cut across the freer fit's."""
    families = dict(other.model.families)
    if not all(family.may_nest(families[name]) for name, family in freer.model.families):
        return False
    # Without groups, the freer fit may hold them as a predictor.
    return all(
        any(np.isin(group.rows, wider.rows).all() for wider in other.sample.groups)
        for group in (freer.sample.groups if other.sample.groups else ())
    )


def _check_same_rows(first: Estimator, other: Estimator) -> None:
    one, two = first.sample, other.sample
    if one.imputations or two.imputations:
        if not _same_rows(one.stacked, two.stacked, first):
            raise DataError(
                "The fits are not on the same imputations, so they cannot be compared. Give both the same "
                "ready-made ones, or test the difference as a := parameter."
            )
    elif not _same_rows(one, two, first):
        if one.n == two.n:
            raise DataError(
                "The fits are not on the same rows: their values or their order differ, so they cannot be "
                "compared. Fit both to one table."
            )
        raise DataError(
            f"The fits are not on the same rows (N = {one.n} and N = {two.n}), so they cannot be compared. "
            "Fit both to one table, from which rows with a gap in either model's variables were dropped."
        )
    weights = [1.0 if own.design.weights is None else own.design.weights for own in (one, two)]
    if not np.allclose(weights[0], weights[1]):
        raise DataError("The fits have different weights, so they cannot be compared. Give both the same.")
    if first.settings.estimator == "mlr" or first.model.ordered or first.models_clusters:
        # Otherwise the test ignores the design, and says so.
        parts = [
            pd.factorize(labels)[0]
            for own in (one.design, two.design)
            for labels in (own.unit, own.stratum[own.unit])
        ]
        if not np.array_equal(parts[:2], parts[2:]):
            raise DataError(
                "The fits have different clusters or strata, so they cannot be compared. Give both the same "
                "`cluster` and `strata`."
            )


def _same_rows(one: Sample, two: Sample, first: Estimator) -> bool:
    if one.has_rows and two.has_rows and one.n == two.n:
        pairs = [
            [sample.columns[name] + sample.centres.get(name, 0.0) for sample in (one, two)]
            for name in one.columns.keys() & two.columns.keys()
            if name in first.model.observed
        ]
        return all(np.allclose(a, b, rtol=1e-10, equal_nan=True) for a, b in pairs)
    if one.covariance is not None and two.covariance is not None and one.n == two.n:
        shared = one.covariance.columns.intersection(two.covariance.columns)
        return np.allclose(one.covariance.loc[shared, shared], two.covariance.loc[shared, shared])
    return False
