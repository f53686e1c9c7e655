"""Fit indices, as lavaan defines them."""

import numpy as np
import pandas as pd
from scipy import optimize, special

from semmed.estimate.moments import Table, pattern_inverses
from semmed.estimate.problem import Problem


def fit_indices(problem: Problem, theta: np.ndarray) -> pd.Series:
    structure, table = problem.structure, problem.table
    n, k, f = table.n, structure.n_observed, structure.n_fixed
    fixed = table.saturated[:f, :f]
    implied = structure.implied(theta[None], fixed)[0, :k, :k]
    loss, best = _loss(implied, table), _loss(table.saturated, table)
    moments = (k * (k + 1) - f * (f + 1)) // 2
    df, baseline_df = moments - structure.size, moments - 2 * (k - f)
    chisq = max(n * (loss - best), 0.0) if df else 0.0
    baseline = n * (_loss(_independent(table, f), table) - best)

    excess = max(chisq - df, 0.0)
    shares = (table.moments[:, 0, 0] @ table.present)[f:]
    own_units = shares @ (np.log(2 * np.pi) + 2 * np.log(problem.scaling.scales[f:k]))
    loglik = -n / 2 * (loss - np.linalg.slogdet(fixed)[1] - f + own_units)
    with_means = table.has_gaps or problem.complete.model.states_means
    npar = structure.size - (0 if with_means else k - f)
    return pd.Series(
        {
            "chisq": chisq,
            "df": df,
            "p": special.chdtrc(df, chisq) if df else np.nan,
            "cfi": 1 - excess / max(excess, baseline - baseline_df) if excess else 1.0,
            "tli": 1 - (chisq / df - 1) / (baseline / baseline_df - 1) if df and baseline_df else 1.0,
            "rmsea": np.sqrt(excess / (df * n)) if df else 0.0,
            "rmsea_lower": _rmsea_limit(chisq, df, n, 0.95),
            "rmsea_upper": _rmsea_limit(chisq, df, n, 0.05),
            "srmr": _srmr(implied, table.saturated, with_means),
            "baseline_chisq": baseline,
            "baseline_df": baseline_df,
            "loglik": loglik,
            "npar": npar,
            "aic": 2 * npar - 2 * loglik,
            "bic": npar * np.log(n) - 2 * loglik,
            "n": n,
        },
        dtype=float,
    )


def _loss(implied: np.ndarray, table: Table) -> float:
    weights, logs = pattern_inverses(implied, table.present)
    return table.moments[:, 0, 0] @ logs + np.einsum("pij,pji->", weights, table.moments)


def _independent(table: Table, f: int) -> np.ndarray:
    """The baseline: only the fixed columns covary."""
    overall = table.moments.sum(axis=0)
    shares = table.moments[:, 0, 0] @ table.present
    means = overall[0] / shares
    moments = np.outer(means, means) + np.diag(np.diag(overall) / shares - means**2)
    moments[:f, :f] = overall[:f, :f]
    return moments


def _rmsea_limit(chisq: float, df: int, n: int, share: float) -> float:
    if not df or special.chdtr(df, chisq) < share:
        return 0.0
    noncentrality = optimize.brentq(
        lambda shift: special.chndtr(chisq, df, shift) - share, 0, 4 * chisq + 100
    )
    return np.sqrt(noncentrality / (df * n))


def _srmr(implied: np.ndarray, observed: np.ndarray, with_means: bool) -> float:
    model, sample = ((m - np.outer(m[0], m[0]))[1:, 1:] for m in (implied, observed))
    spread = np.sqrt(np.diag(sample))
    residuals = ((sample - model) / np.outer(spread, spread))[np.tril_indices(len(spread))]
    if with_means:
        residuals = np.r_[residuals, (observed - implied)[0, 1:] / spread]
    return np.sqrt(np.mean(residuals**2))
