"""Fit indices from a model's and its baseline's chi-square, as lavaan defines them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import optimize, special

_SUMMED = ("chisq", "df", "baseline_chisq", "baseline_df", "loglik", "npar", "n")


def fit_indices(
    groups: Sequence[Mapping[str, float]], saved: int = 0, weights: Sequence[float] = ()
) -> pd.Series:
    """Each group gives `srmr` and the sums above. Constraints have `saved` some of their parameters.

    `weights` are the numbers of cases that the groups stand for. Without a chi-square, the likelihood is all.
    """
    if len(weights):
        groups = [_standing_for(group, n) for group, n in zip(groups, weights, strict=True)]
    if np.isnan(groups[0].get("chisq", np.nan)):
        loglik, npar, n = (sum(g[name] for g in groups) for name in ("loglik", "npar", "n"))
        return pd.Series(
            dict.fromkeys(groups[0], np.nan) | from_likelihood(loglik, npar - saved, n), dtype=float
        )
    chisq, df, baseline, baseline_df, loglik, npar, n = (sum(g[name] for g in groups) for name in _SUMMED)
    df, npar = df + saved, npar - saved
    chisq = max(chisq, 0.0) if df else 0.0
    return pd.Series(
        {
            **from_chi_square(chisq, df, baseline, baseline_df, n / len(groups)),
            "srmr": sum(g["srmr"] * g["n"] for g in groups) / n,
            "baseline_chisq": baseline,
            "baseline_df": baseline_df,
            **from_likelihood(loglik, npar, n),
        },
        dtype=float,
    )


def _standing_for(group: Mapping[str, float], n: float) -> dict[str, float]:
    scaled = ("chisq", "baseline_chisq", "loglik")
    return {name: value * n / group["n"] if name in scaled else value for name, value in group.items()}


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
    """`n` is the number of cases per group."""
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


def robust(
    chisq: float,
    df: float,
    expected: float,
    baseline: float,
    baseline_df: float,
    baseline_expected: float,
    n: float,
) -> pd.Series:
    """MLR's indices, from each chi-square's excess over what is `expected` of it if its model is true."""
    excess, baseline_excess, factor = (
        chisq - expected,
        baseline - baseline_expected,
        expected / df if df else np.nan,
    )
    scaled = chisq / factor if df else 0.0
    found = {
        "chisq_scaled": scaled,
        "p_scaled": special.chdtrc(df, scaled) if df else np.nan,
        "scaling_factor": factor,
        "cfi_robust": 1.0 if excess <= 0 else 1 - excess / max(excess, baseline_excess),
        "tli_robust": 1 - (excess / df) / (baseline_excess / baseline_df) if df and baseline_df else 1.0,
        "rmsea_robust": np.sqrt(np.maximum(excess, 0) / (df * n)) if df else 0.0,
    }
    for end, share in (("lower", 0.95), ("upper", 0.05)):
        found[f"rmsea_robust_{end}"] = (
            _rmsea_limit(scaled, df, n / factor, share) if np.isfinite(scaled) else np.nan
        )
    return pd.Series(found, dtype=float)


def scaled(chisq: float, df: float, baseline: float, baseline_df: float, n: float) -> dict[str, float]:
    """WLSMV's indices: the usual ones, of scaled chi-squares."""
    found = from_chi_square(chisq, df, baseline, baseline_df, n)
    names = {name: f"{name}_scaled" for name in ("chisq", "p", "cfi", "tli", "rmsea")}
    names |= {f"rmsea_{end}": f"rmsea_scaled_{end}" for end in ("lower", "upper")}
    return {new: found[old] for old, new in names.items()} | {"baseline_chisq_scaled": baseline}


def _rmsea_limit(chisq: float, df: float, n: float, share: float) -> float:
    if not df or special.chdtr(df, chisq) < share:
        return 0.0
    noncentrality = optimize.brentq(
        lambda shift: special.chndtr(chisq, df, shift) - share, 0, 4 * chisq + 100
    )
    return np.sqrt(noncentrality / (df * n))
