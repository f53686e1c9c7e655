"""Likelihood-ratio tests of nested fits."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from semmed.data.design import Design
from semmed.data.sample import Sample
from semmed.errors import DataError, ModelError, quoted, warn
from semmed.estimate.estimator import Estimator


def compare(estimators: Sequence[Estimator], names: Sequence[str]) -> pd.DataFrame:
    """The fits from the freest down, each tested against the one above it."""
    for estimator in estimators:
        estimator.require("compare")
        _check_same_rows(estimators[0], estimator)
        _check_same_design(estimators[0], estimator)
    _check_same_likelihood(estimators)
    counts = np.array([estimator.likelihood_scope().parameters for estimator in estimators])
    order = np.argsort(-counts, kind="stable")
    fits = [estimators[place] for place in order]
    indices = pd.DataFrame([fit.fit_indices() for fit in fits], index=[names[place] for place in order])
    table = indices.reindex(columns=["chisq", "df", "aic", "bic"])
    # As in lavaan, a fit's own count holds the means only where they matter, as they do in groups.
    if "loglik" in indices and np.ptp(counts[order] - indices["npar"]):
        table["aic"] = 2 * counts[order] - 2 * indices["loglik"]
        table["bic"] = np.log(indices["n"]) * counts[order] - 2 * indices["loglik"]
    _add_tests(table, fits)
    if "chisq_scaled" in indices:
        table.insert(1, "chisq_scaled", indices["chisq_scaled"])
    else:
        _warn_of_plain_test(estimators)
    return table


def _add_tests(table: pd.DataFrame, fits: Sequence[Estimator]) -> None:
    """Add each fit's test against the one above it to the `table`, and warn of those that have none."""
    tests = [later.likelihood_ratio(freer) for freer, later in pairwise(fits)]
    table[["chisq_diff", "df_diff", "p"]] = [(np.nan,) * 3, *tests]
    cannot_nest = np.array([False, *(not _may_nest(freer, later) for freer, later in pairwise(fits))])
    table.loc[cannot_nest, ["chisq_diff", "p"]] = np.nan
    is_untested = (table["df_diff"] == 0) | (table["chisq_diff"] < 0) | cannot_nest
    if is_untested.any():
        message = (
            f"{quoted(table.index[is_untested])} is not nested in the fit above it, so there is no test."
        )
        warn(f"{message} Compare them by AIC or BIC." if table["aic"].notna().all() else message)


def _warn_of_plain_test(estimators: Sequence[Estimator]) -> None:
    """Warn that the unscaled test ignores whatever made the standard errors robust, if anything did."""
    has_robust_errors = any(estimator.settings.se.startswith("hc") for estimator in estimators)
    if all(estimator.models_clusters for estimator in estimators):
        if has_robust_errors:
            warn(
                "The likelihood-ratio test takes both levels as normal, whatever `se` says. Test the "
                "difference as a := parameter."
            )
    elif has_robust_errors or any(estimator.sample.design.needs_sandwich for estimator in estimators):
        can_scale = all(estimator.supports("mlr") for estimator in estimators)
        way_out = "Use estimator='mlr' for a scaled test, or test" if can_scale else "Test"
        warn(
            "The likelihood-ratio test takes the cases as independent and normal, whatever `se` and the "
            f"design say. {way_out} the difference as a := parameter."
        )


def _check_same_likelihood(estimators: Sequence[Estimator]) -> None:
    """Raise unless the fits have one estimator, comparable families and the same explained variables."""
    # LMS is maximum likelihood too, so it may be compared with a plain fit.
    kinds = {estimator.settings.estimator.replace("lms", "ml") for estimator in estimators}
    if len(kinds) > 1:
        raise ModelError(f"The fits have the estimators {quoted(sorted(kinds))}. Give them all the same one.")
    with_family = _not_in_all([{name for name, _ in estimator.model.families} for estimator in estimators])
    if with_family:
        raise ModelError(
            f"{quoted(with_family)} has a family in some of the fits only, so their likelihoods "
            "cannot be compared. Give it a family in all of them, or in none."
        )
    with_density = _not_in_all(
        [{name for name, family in fit.model.families if family.is_continuous} for fit in estimators]
    )
    if with_density:
        raise ModelError(
            f"{quoted(with_density)} has a density in some of the fits and probabilities in others, "
            "so their likelihoods cannot be compared. Give it the same family in all of them."
        )
    explained = _not_in_all([set(estimator.likelihood_scope().variables) for estimator in estimators])
    if explained:
        way_out = "Keep each variable in every model, and fix its paths at 0."
        if len({(fit.partable.model.fixed_x, fit.sample.missing) for fit in estimators}) > 1:
            way_out = (
                "Give all the same `fixed_x` and `missing`, which decide whether predictors are explained."
            )
        raise ModelError(
            "The fits do not explain the same variables, so their likelihoods cannot be compared: see "
            f"{quoted(explained)}. {way_out}"
        )


def _not_in_all(sets: Sequence[set[str]]) -> list[str]:
    return sorted(set.union(*sets) - set.intersection(*sets))


def _may_nest(freer: Estimator, other: Estimator) -> bool:
    """Whether one fit can be a case of the freer: not with another link, nor with groups that cut across."""
    families = dict(other.model.families)
    if not all(family.may_nest(families[name]) for name, family in freer.model.families):
        return False
    # Without groups, the freer fit may hold them as a predictor.
    return all(
        any(np.isin(group.rows, wider.rows).all() for wider in other.sample.groups)
        for group in (freer.sample.groups if other.sample.groups else ())
    )


def _check_same_rows(first: Estimator, later: Estimator) -> None:
    observed = first.model.observed
    if first.sample.imputations or later.sample.imputations:
        if not _have_same_rows(first.sample.stacked, later.sample.stacked, observed):
            raise DataError(
                "The fits are not on the same imputations, so they cannot be compared. Give both the same "
                "ready-made ones, or test the difference as a := parameter."
            )
    elif first.sample.n != later.sample.n:
        raise DataError(
            f"The fits are not on the same rows (N = {first.sample.n} and N = {later.sample.n}), so they "
            "cannot be compared. Fit both to one table, from which rows with a missing value in either "
            "model's variables were dropped."
        )
    elif not _have_same_rows(first.sample, later.sample, observed):
        raise DataError(
            "The fits are not on the same rows: their values or their order differ, so they cannot be "
            "compared. Fit both to one table."
        )


def _have_same_rows(first: Sample, later: Sample, observed: Sequence[str]) -> bool:
    """Whether the samples agree in the variables that both have, however they were centred."""
    if first.n != later.n or first.has_rows != later.has_rows:
        return False
    if first.covariance is not None and later.covariance is not None:
        shared = first.covariance.columns.intersection(later.covariance.columns)
        return np.allclose(first.covariance.loc[shared, shared], later.covariance.loc[shared, shared])

    def uncentred(sample: Sample, name: str) -> np.ndarray:
        return sample.columns[name] + sample.centres.get(name, 0.0)

    return all(
        np.allclose(uncentred(first, name), uncentred(later, name), rtol=1e-10, equal_nan=True)
        for name in first.columns.keys() & later.columns.keys() & set(observed)
    )


def _check_same_design(first: Estimator, later: Estimator) -> None:
    """Raise if the weights differ; or the clusters or strata, where the test depends on those."""
    designs = (first.sample.design, later.sample.design)
    weights = [1.0 if design.weights is None else design.weights for design in designs]
    if not np.allclose(weights[0], weights[1]):
        raise DataError("The fits have different weights, so they cannot be compared. Give both the same.")
    # Any other test ignores the design, and says so.
    follows_design = first.settings.estimator == "mlr" or first.model.ordered or first.models_clusters
    if follows_design and not np.array_equal(_partition(designs[0]), _partition(designs[1])):
        raise DataError(
            "The fits have different clusters or strata, so they cannot be compared. Give both the same "
            "`cluster` and `strata`."
        )


def _partition(design: Design) -> list[np.ndarray]:
    """Each row's unit and stratum, numbered as they first occur, so that their labels do not matter."""
    return [pd.factorize(design.unit)[0], pd.factorize(design.stratum[design.unit])[0]]
