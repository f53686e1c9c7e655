"""Tests of fit that follow the design, where the likelihood itself knows no clusters or weights."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from semmed.errors import SemmedError, holding_warnings, warn
from semmed.estimate.choice import estimator_for
from semmed.estimate.estimator import Estimator

_AS_IF_SIMPLE = "take the cases for a simple random sample, so they overstate the misfit"


def with_scaled_test(estimator: Estimator) -> pd.Series:
    """The fit indices. As in lavaan with clusters, MLR's scaled and robust ones join the plain ones."""
    plain = estimator.fit_indices()
    if not _is_unscaled(estimator, plain) or not estimator.supports("mlr"):
        return plain
    settings = replace(estimator.settings, estimator="mlr", se="hc0", engine="auto")
    with holding_warnings(), suppress(SemmedError):
        robust = estimator_for(estimator.model, estimator.sample, settings).fit_indices()
        if pd.notna(robust["chisq_scaled"]):
            return pd.concat([plain, robust.drop(plain.index)])
    return plain


def _is_unscaled(estimator: Estimator, indices: pd.Series) -> bool:
    return estimator.ignores_design and indices.get("df", 0) > 0 and "chisq_scaled" not in indices


def warn_if_unscaled(estimator: Estimator, indices: pd.Series) -> None:
    """Warn a reader, who is shown the scaled test wherever there is one, that here there is none."""
    if _is_unscaled(estimator, indices):
        warn(f"The chi-square and the fit indices {_AS_IF_SIMPLE}. This fit has no scaled test.")


def warn_of_plain_indices(estimator: Estimator, indices: pd.Series) -> None:
    """Warn a reader who is given the plain indices beside a scaled test that was not asked for."""
    if "chisq_scaled" in indices and _is_unscaled(estimator, estimator.fit_indices()):
        warn(
            f"`chisq`, `p` and the plain fit indices {_AS_IF_SIMPLE}. Report `chisq_scaled`, `p_scaled` and "
            "the robust indices, which follow the design and are those of estimator='mlr'."
        )
