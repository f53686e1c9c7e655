"""What a method believes about an estimate: a normal distribution, draws, or a product of normals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import special

from semmed.errors import warn
from semmed.inference.product.distribution import ProductNormal

FEWEST_DRAWS = 20


class Sampling(Protocol):
    """What a method believes about an estimate. `p` is the smallest 1 - level whose limits leave out zero."""

    @property
    def estimate(self) -> Any: ...

    @property
    def se(self) -> Any: ...

    @property
    def statistic(self) -> Any: ...

    @property
    def p(self) -> Any: ...

    def limits(self, level: float) -> tuple[Any, Any]: ...


def critical_value(level: float, df: float) -> float:
    return special.ndtri((1 + level) / 2) if np.isinf(df) else special.stdtrit(df, (1 + level) / 2)


@dataclass(frozen=True)
class NormalTheory:
    estimate: Any
    variance: Any
    df: float = np.inf

    @cached_property
    def se(self) -> Any:
        return np.sqrt(np.where(self.variance < 0, np.nan, self.variance))

    @cached_property
    def statistic(self) -> Any:
        return self.estimate / np.where(self.se > 0, self.se, np.nan)

    @property
    def p(self) -> Any:
        below = -np.abs(self.statistic)
        return 2 * (special.ndtr(below) if np.isinf(self.df) else special.stdtr(self.df, below))

    def limits(self, level: float) -> tuple[Any, Any]:
        margin = critical_value(level, self.df) * self.se
        return self.estimate - margin, self.estimate + margin


@dataclass(frozen=True)
class FromDraws:
    """Quantiles of draws, at shares moved by a bias correction and an acceleration. NaN is left out."""

    estimate: Any
    draws: np.ndarray
    corrects_bias: bool = False
    acceleration: Any = 0.0
    statistic = np.nan

    @cached_property
    def _count(self) -> Any:
        return self.draws.shape[-1] - np.isnan(self.draws).sum(axis=-1)

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.draws, axis=-1)

    @cached_property
    def _is_handful(self) -> bool:
        """Whether too few draws differ. Three clusters allow ten resamples, however many are drawn."""
        if self.draws.ndim > 1:
            return False
        draws = self._sorted[: self._count]
        # Some of them nearly always settle it.
        tried = (draws[:: len(draws) // (2 * FEWEST_DRAWS) + 1], draws)
        return all(np.sum(np.diff(own) > 1e-11 * np.abs(own[1:])) + 1 < FEWEST_DRAWS for own in tried)

    def _ranked(self, rank: Any) -> Any:
        rank = np.fmax(np.minimum(rank, self._count - 1), 0).astype(int)
        if self.draws.ndim == 1:
            return self._sorted[rank]
        return np.take_along_axis(self._sorted, np.asarray(rank)[..., None], axis=-1)[..., 0]

    @cached_property
    def _bias(self) -> Any:
        if not self.corrects_bias:
            return 0.0
        return special.ndtri(
            self._kept_inside(
                (self.draws < np.asarray(self.estimate)[..., None]).sum(axis=-1) / np.maximum(self._count, 1)
            )
        )

    def _kept_inside(self, share: Any) -> Any:
        least = 0.5 / np.maximum(self._count, 1)
        return np.clip(share, least, 1 - least)

    @property
    def se(self) -> Any:
        draws = self.draws[~np.isnan(self.draws)]
        return draws.std(ddof=1) if len(draws) > 1 else np.nan

    @property
    def p(self) -> Any:
        """From the place of zero among the draws. They cannot show a p below 1 over their number."""
        if self._is_handful:
            return np.nan
        below = (self.draws < 0).sum(axis=-1)
        left, right = self._ranked(below - 1), self._ranked(below)
        with np.errstate(all="ignore"):
            share = (below - 1 - left / (right - left)) / (self._count - 1)
            t = special.ndtri(share) - self._bias
            stretch = 1 + self.acceleration * t
            p = 2 * special.ndtr(-np.abs(t / stretch - self._bias))
            p = np.where((below == 0) | (below == self._count) | (stretch <= 0), 0.0, p)
            if self.draws.ndim == 1 and self._ranked(0) == 0:  # zero is a bound, as it is for a dispersion
                p = np.minimum(2 * np.sum(self.draws == 0) / self._count, 1.0)
            is_defined = (self._count > 1) & np.isfinite(self.acceleration)
            return np.where(is_defined, np.maximum(p, 1 / self._count), np.nan)

    def limits(self, level: float) -> tuple[Any, Any]:
        if self._is_handful:
            warn(
                f"Fewer than {FEWEST_DRAWS} different draws are too few for an interval, so none is given. "
                "Raise `boot` or, if few resamples differ or can be fitted, use method='montecarlo'."
            )
            return np.nan, np.nan
        if np.min(self._count) * (1 - level) / 2 < 2:
            warn(
                f"{np.min(self._count)} draws are too few for a {level:.4g} interval: its limits are "
                "their extremes."
            )
        z = critical_value(level, np.inf)
        return self._quantile(-z), self._quantile(z)

    def _quantile(self, z: float) -> Any:
        shifted = self._bias + z
        stretch = np.maximum(1 - self.acceleration * shifted, 1e-12)
        rank = special.ndtr(self._bias + shifted / stretch) * (self._count - 1)
        left = self._ranked(rank)
        return left + rank % 1 * (self._ranked(rank + 1) - left)


@dataclass(frozen=True)
class FromProduct:
    """Quantiles of a product of normals, stretched about the estimate from its own SD to `se`."""

    estimate: Any
    distribution: ProductNormal
    se: Any
    stretch: Any = 1.0
    statistic = np.nan

    @property
    def p(self) -> Any:
        with np.errstate(all="ignore"):
            zero = np.where(self.estimate == 0, 0.0, self.estimate - self.estimate / self.stretch)
        return np.where(self.stretch > 0, 2 * self.distribution._nearer_tail(zero), 1.0)

    def limits(self, level: float) -> tuple[Any, Any]:
        lower, upper = (
            self.estimate + (q - self.estimate) * self.stretch for q in self.distribution.interval(level)
        )
        return lower, upper
