"""The Wald test of several effects at once."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from semmed.effects.effect import Effect, applied
from semmed.effects.jet import Jet
from semmed.errors import ModelError, warn
from semmed.estimate.estimates import Estimates
from semmed.inference.methods import degrees_of_freedom
from semmed.inference.uncertainty import Uncertainty

_SINGULAR = 1e-6  # rounding leaves about 1e-8 in the root of a singular covariance


def _stacked(*jets: Jet) -> Jet:
    return Jet(np.array([jet.value for jet in jets]), np.array([jet.gradient for jet in jets]))


def _chi_square(effects: Sequence[Effect], estimates: Estimates) -> tuple[float, int] | None:
    """The Wald statistic and its degrees of freedom, or None if there is no test.

    They are z'R⁻z and the rank of R, for the effects' z values and their correlation matrix R = LL', where
    L is `loadings`. That is |u|² for the shortest u with Lu = z. If there is no such u, there is no test.
    """
    together = applied(_stacked, *effects).expand(estimates, wants_hessian=False)
    ses = np.linalg.norm(together.gradient, axis=1)
    # An effect without variance gets a z of 0 if it is zero, and else one too large for a test.
    ses = np.where(ses > 0, ses, np.finfo(float).tiny ** 0.25)
    loadings = together.gradient / ses[:, None]  # (effects, independent normals)
    z = together.value / ses
    if not (np.isfinite(loadings).all() and np.abs(z).max() < 1 / _SINGULAR):
        return None
    shortest, _, rank, _ = np.linalg.lstsq(loadings, z, rcond=_SINGULAR)
    is_solved = np.abs(loadings @ shortest - z).max() <= 10 * _SINGULAR * np.abs(z).max()
    return (float(shortest @ shortest), int(rank)) if rank > 0 and is_solved else None


def wald(
    effects: Sequence[Effect], uncertainty: Uncertainty, name: str = "these effects"
) -> dict[str, float]:
    """Test that all the effects are zero: by F for least-squares slopes, and else by chi-square.

    Effects that repeat each other count once. Any other singular covariance gives no test.
    """
    effects = [effect for effect in effects if effect.support]
    if not effects:
        raise ModelError("These effects are all fixed, so there is nothing to test.")
    test = _chi_square(effects, uncertainty.estimates)
    if test is None:
        warn(
            f"There is no joint test of {name}: the covariance of the estimates is singular. That happens "
            "with fewer clusters than coefficients, or when the clusters are also a predictor."
        )
        return {"statistic": np.nan, "df": len(effects), "df_residual": np.nan, "p": np.nan}
    chisq, df = test
    residual_dfs = [degrees_of_freedom(effect, uncertainty.estimates) for effect in effects]
    if np.isinf(max(residual_dfs)):
        return {"statistic": chisq, "df": df, "df_residual": np.nan, "p": special.chdtrc(df, chisq)}
    df_residual = min(residual_dfs)
    f = chisq / df
    return {"statistic": f, "df": df, "df_residual": df_residual, "p": special.fdtrc(df, df_residual, f)}
