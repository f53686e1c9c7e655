"""Fit indices from a model's and its baseline's chi-square, as lavaan defines them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special


class Misfit(NamedTuple):
    """A chi-square, and what is expected of it if its model is true: for normal data, `df`."""

    chisq: float
    df: float
    expected: float

    @property
    def excess(self) -> float:
        return self.chisq - self.expected


def fit_indices(
    groups: Sequence[Mapping[str, float]], saved: int = 0, weights: Sequence[float] = ()
) -> pd.Series:
    """The indices of a fit to one or more groups.

    Each group gives chisq, df, baseline_chisq, baseline_df, srmr, loglik, npar and n. Without a chi-square,
    the last three are enough. `saved` is the number of the groups' parameters that constraints take away.
    `weights` are the numbers of cases that the groups stand for.
    """
    if len(weights):
        groups = [_standing_for(group, n) for group, n in zip(groups, weights, strict=True)]

    def total(name: str) -> float:
        return sum(group[name] for group in groups)

    n = total("n")
    of_likelihood = from_likelihood(total("loglik"), total("npar") - saved, n)
    if np.isnan(groups[0].get("chisq", np.nan)):
        return pd.Series(dict.fromkeys(groups[0], np.nan) | of_likelihood, dtype=float)

    df = total("df") + saved
    chisq = max(total("chisq"), 0.0) if df else 0.0
    baseline = total("baseline_chisq")
    baseline_df = total("baseline_df")
    return pd.Series(
        {
            **from_chi_square(chisq, df, baseline, baseline_df, n / len(groups)),
            "srmr": sum(group["srmr"] * group["n"] for group in groups) / n,
            "baseline_chisq": baseline,
            "baseline_df": baseline_df,
            **of_likelihood,
        },
        dtype=float,
    )


def _standing_for(group: Mapping[str, float], n: float) -> dict[str, float]:
    """The group's totals, with those that are sums over its cases rescaled to `n` cases."""
    sums = ("chisq", "baseline_chisq", "loglik")
    return {name: value * n / group["n"] if name in sums else value for name, value in group.items()}


def from_likelihood(loglik: float, npar: float, n: float) -> dict[str, float]:
    return {
        "loglik": loglik,
        "npar": npar,
        "aic": 2 * npar - 2 * loglik,
        "bic": npar * np.log(n) - 2 * loglik,
        "n": n,
    }


def from_chi_square(
    chisq: float, df: float, baseline: float, baseline_df: float, n: float
) -> dict[str, float]:
    """The test, CFI, TLI, and RMSEA with its 90% confidence interval. `n` counts the cases per group."""
    excess = max(chisq - df, 0.0)
    return {
        "chisq": chisq,
        "df": df,
        "p": special.chdtrc(df, chisq) if df else np.nan,
        "cfi": 1 - excess / max(excess, baseline - baseline_df) if excess else 1.0,
        "tli": 1 - (chisq / df - 1) / (baseline / baseline_df - 1) if df and baseline_df else 1.0,
        "rmsea": np.sqrt(excess / (df * n)) if df else 0.0,
        "rmsea_lower": _rmsea_limit(chisq, df, n, 0.95),
        "rmsea_upper": _rmsea_limit(chisq, df, n, 0.05),
    }


def robust(model: Misfit, baseline: Misfit, n: float) -> pd.Series:
    """MLR's indices, from each chi-square's excess over its expectation. `n` counts the cases per group.

    The scaling factor is the model's expected chi-square over its df. CFI, TLI and RMSEA have the usual
    formulas, with that excess in place of χ² - df.
    """
    df = model.df
    excess = model.excess
    factor = model.expected / df if df else np.nan
    chisq = model.chisq / factor if df else 0.0

    def rmsea_limit(share_below: float) -> float:
        return _rmsea_limit(chisq, df, n / factor, share_below) if np.isfinite(chisq) else np.nan

    return pd.Series(
        {
            "chisq_scaled": chisq,
            "p_scaled": special.chdtrc(df, chisq) if df else np.nan,
            "scaling_factor": factor,
            "cfi_robust": 1.0 if excess <= 0 else 1 - excess / max(excess, baseline.excess),
            "tli_robust": 1 - (excess / df) / (baseline.excess / baseline.df) if df and baseline.df else 1.0,
            "rmsea_robust": np.sqrt(np.maximum(excess, 0) / (df * n)) if df else 0.0,
            "rmsea_robust_lower": rmsea_limit(0.95),
            "rmsea_robust_upper": rmsea_limit(0.05),
        },
        dtype=float,
    )


def scaled(chisq: float, df: float, baseline: float, baseline_df: float, n: float) -> dict[str, float]:
    """WLSMV's indices: the usual formulas, applied to scaled chi-squares."""
    usual = from_chi_square(chisq, df, baseline, baseline_df, n)
    return {
        **{f"{name}_scaled": usual[name] for name in ("chisq", "p", "cfi", "tli", "rmsea")},
        "rmsea_scaled_lower": usual["rmsea_lower"],
        "rmsea_scaled_upper": usual["rmsea_upper"],
        "baseline_chisq_scaled": baseline,
    }


def _rmsea_limit(chisq: float, df: float, n: float, share_below: float) -> float:
    """√(λ / (df n)) for the noncentrality λ that puts `share_below` of the distribution below `chisq`."""
    if not df or special.chdtr(df, chisq) < share_below:
        return 0.0
    noncentrality = optimize.brentq(
        lambda shift: special.chndtr(chisq, df, shift) - share_below, 0, 4 * chisq + 100
    )
    return np.sqrt(noncentrality / (df * n))
