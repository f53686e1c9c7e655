"""Likelihood-ratio tests of nested fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from semmed.errors import DataError, ModelError, quoted, warn
from semmed.estimate.estimator import Estimator


def compare(estimators: Sequence[Estimator], names: Sequence[str]) -> pd.DataFrame:
    for estimator in estimators:
        estimator.require("compare")
        _check_same_rows(estimators[0], estimator)
    scopes = [estimator.likelihood_scope() for estimator in estimators]
    if odd := frozenset.union(*(scope.variables ^ scopes[0].variables for scope in scopes)):
        raise ModelError(
            f"The fits do not explain the same variables, so their likelihoods cannot be compared: see "
            f"{quoted(sorted(odd))}. Keep each variable in every model, and fix its paths at 0."
        )
    order = np.argsort([-scope.parameters for scope in scopes], kind="stable")
    indices = pd.DataFrame([estimators[i].fit_indices() for i in order], index=[names[i] for i in order])
    table = indices.reindex(columns=["chisq", "df", "aic", "bic"])
    # From the likelihoods, since a model that lacks a product has other columns behind its chi-square.
    table["chisq_diff"] = -2 * indices["loglik"].diff()
    table["df_diff"] = -pd.Series([scopes[i].parameters for i in order], table.index).diff()
    untestable = (table["df_diff"] == 0) | (table["chisq_diff"] < -1e-4)
    table["chisq_diff"] = table["chisq_diff"].mask(table["chisq_diff"].between(-1e-4, 0), 0.0)
    table["p"] = special.chdtrc(table["df_diff"].mask(untestable), table["chisq_diff"].clip(lower=0))
    if untestable.any():
        warn(
            f"{quoted(table.index[untestable])} is not nested in the fit above it, so there is no test. "
            "Compare them by AIC or BIC."
        )
    if any(e.settings.se.startswith("hc") or e.sample.design.needs_sandwich for e in estimators):
        warn(
            "The likelihood-ratio test takes the cases as independent and normal, whatever `se` and "
            "`cluster` say. Test the difference as a := parameter, whose errors follow them."
        )
    return table


def _check_same_rows(first: Estimator, other: Estimator) -> None:
    one, two = first.sample, other.sample
    if one.has_rows and two.has_rows and one.n == two.n:
        pairs = [
            [sample.columns[name] + sample.centres.get(name, 0.0) for sample in (one, two)]
            for name in one.columns.keys() & two.columns.keys()
            if name in first.model.observed
        ]
        if all(np.allclose(a, b, rtol=1e-10, equal_nan=True) for a, b in pairs):
            return
    elif one.covariance is not None and two.covariance is not None and one.n == two.n:
        shared = one.covariance.columns.intersection(two.covariance.columns)
        if np.allclose(one.covariance.loc[shared, shared], two.covariance.loc[shared, shared]):
            return
    raise DataError(
        f"The fits are not on the same rows (N = {one.n} and N = {two.n}), so they cannot be compared. Fit "
        "both to one table, from which rows with a gap in either model's variables were dropped first."
    )
