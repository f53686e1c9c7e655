"""The scaled and shifted tests of fit and of nested models (Asparouhov and Muthén, 2010)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from semmed.estimate import indices
from semmed.estimate.estimator import LikelihoodRatio


def scaled_and_shifted(chisq: float, df: float, spread: np.ndarray) -> float:
    """`spread` is the covariance of the terms whose squares make `chisq`. The result has mean df."""
    if not df:
        return 0.0
    scale = np.sqrt(df / np.sum(spread * spread.T))
    return float(max(scale * (chisq - np.trace(spread)) + df, 0.0))


@dataclass
class Misfit:
    """All in units in which the diagonal weights are 1."""

    values: np.ndarray
    gaps: np.ndarray
    derivatives: np.ndarray
    covariance: np.ndarray
    units: np.ndarray  # by which each statistic was multiplied
    is_pair: np.ndarray  # which statistics are covariances

    @property
    def df(self) -> int:
        return len(self.gaps) - self.derivatives.shape[1]

    @property
    def chisq(self) -> float:
        return float(self.gaps @ self.gaps) if self.df else 0.0

    @cached_property
    def _basis(self) -> np.ndarray:
        return np.linalg.qr(self.derivatives)[0]

    def indices(self, srmr: float, n: int, groups: int) -> pd.Series:
        """The baseline has no covariances, given the causes. The plain chi-square has no p."""
        basis, df, own, size = self._basis, self.df, self.is_pair, n / groups - 1
        scaled = scaled_and_shifted(self.chisq, df, self.covariance - basis @ (basis.T @ self.covariance))
        baseline, pairs = float(np.sum(self.values[own] ** 2)), int(own.sum())
        baseline_scaled = scaled_and_shifted(baseline, pairs, self.covariance[np.ix_(own, own)])
        found = indices.from_chi_square(self.chisq, df, baseline, pairs, size) | {"p": np.nan}
        found |= {"srmr": srmr, "baseline_chisq": baseline, "baseline_df": pairs}
        found |= {"npar": self.derivatives.shape[1], "n": n}
        return pd.Series(found | indices.scaled(scaled, df, baseline_scaled, pairs, size), dtype=float)

    def difference(self, freer: "Misfit") -> LikelihoodRatio:
        """Satorra's (2000) test, from the directions in which only the freer model can move."""
        chisq, df = self.chisq - freer.chisq, self.df - freer.df
        chisq = 0.0 if -1e-6 <= chisq < 0 else chisq
        if not df or chisq < 0:
            return LikelihoodRatio(chisq, df, np.nan)
        # This model's directions among the freer one's, found in the statistics' own units, as in lavaan.
        plain = np.linalg.qr(freer.derivatives / freer.units[:, None])[0]
        shared = freer.units[:, None] * plain @ (plain.T @ (self.derivatives / self.units[:, None]))
        further = freer._basis @ linalg.svd(freer._basis.T @ shared)[0][:, -df:]
        chisq = scaled_and_shifted(chisq, df, further.T @ freer.covariance @ further)
        return LikelihoodRatio(chisq, df, special.chdtrc(df, chisq))
