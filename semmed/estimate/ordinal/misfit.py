"""The scaled and shifted tests of fit and of nested models (Asparouhov and Muthén, 2010)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from semmed.estimate import indices
from semmed.estimate.estimator import LikelihoodRatio


def scaled_and_shifted(chisq: float, df: float, u_gamma: np.ndarray) -> float:
    """a (chisq - tr UΓ) + df with a = √(df / tr (UΓ)²), which has the mean and variance of a chi-square.

    Γ is the covariance of the statistics, and U projects them on the terms whose squares make `chisq`.
    """
    if not df:
        return 0.0
    scale = np.sqrt(df / np.sum(u_gamma * u_gamma.T))
    return float(max(scale * (chisq - np.trace(u_gamma)) + df, 0.0))


@dataclass
class Misfit:
    """A fit's statistics and residuals, in units in which the diagonal weights are 1."""

    values: np.ndarray
    residuals: np.ndarray  # the values less the implied ones
    derivatives: np.ndarray  # Δ, statistics by parameters
    covariance: np.ndarray  # Γ, statistics by statistics
    units: np.ndarray  # by which each statistic was multiplied
    is_pair: np.ndarray  # which statistics are covariances

    @property
    def df(self) -> int:
        return len(self.residuals) - self.derivatives.shape[1]

    @property
    def chisq(self) -> float:
        return float(self.residuals @ self.residuals) if self.df else 0.0

    @cached_property
    def _basis(self) -> np.ndarray:
        """Q, an orthonormal basis of Δ's columns. The test of fit has U = I - Q Q'."""
        return np.linalg.qr(self.derivatives)[0]

    def indices(self, srmr: float, n: int, groups: int) -> pd.Series:
        """The fit indices. Their baseline has no covariances given the causes. The plain χ² has no p."""
        u_gamma = self.covariance - self._basis @ (self._basis.T @ self.covariance)
        scaled = scaled_and_shifted(self.chisq, self.df, u_gamma)

        baseline = float(np.sum(self.values[self.is_pair] ** 2))
        baseline_df = int(self.is_pair.sum())
        among_pairs = self.covariance[np.ix_(self.is_pair, self.is_pair)]
        baseline_scaled = scaled_and_shifted(baseline, baseline_df, among_pairs)

        size = n / groups - 1
        table = indices.from_chi_square(self.chisq, self.df, baseline, baseline_df, size) | {"p": np.nan}
        table |= {"srmr": srmr, "baseline_chisq": baseline, "baseline_df": baseline_df}
        table |= {"npar": self.derivatives.shape[1], "n": n}
        table |= indices.scaled(scaled, self.df, baseline_scaled, baseline_df, size)
        return pd.Series(table, dtype=float)

    def difference(self, freer: "Misfit") -> LikelihoodRatio:
        """Satorra's (2000) test, from the directions in which only the freer model can move."""
        df = self.df - freer.df
        chisq = self.chisq - freer.chisq
        if -1e-6 <= chisq < 0:  # the two fits are equal but for rounding
            chisq = 0.0
        if not df or chisq < 0:
            return LikelihoodRatio(chisq, df, np.nan)
        # This model's directions among the freer one's, in the statistics' unweighted units, as in lavaan.
        freer_basis = np.linalg.qr(freer.derivatives / freer.units[:, None])[0]
        coordinates = freer_basis.T @ (self.derivatives / self.units[:, None])
        shared = freer.units[:, None] * freer_basis @ coordinates
        only_freer = freer._basis @ linalg.svd(freer._basis.T @ shared)[0][:, -df:]
        chisq = scaled_and_shifted(chisq, df, only_freer.T @ freer.covariance @ only_freer)
        return LikelihoodRatio(chisq, df, special.chdtrc(df, chisq))
