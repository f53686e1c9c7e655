"""What a method believes about an estimate: a normal distribution, draws, or a product of normals.

Each describes one sample or, in a power study, many at once. Its numbers are then arrays over the samples,
and draws have a further, last axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from semmed.errors import warn
from semmed.inference.product.distribution import ProductNormal

FEWEST_DRAWS = 20

BySample = np.ndarray
"""A number for each sample. For one sample it has no axes, and may be a numpy scalar."""


class Sampling(Protocol):
    """What a method believes about an estimate. `p` is the smallest 1 - level whose limits leave out zero."""

    @property
    def estimate(self) -> BySample: ...

    @property
    def se(self) -> BySample: ...

    @property
    def statistic(self) -> BySample: ...

    @property
    def p(self) -> BySample: ...

    def limits(self, level: float) -> tuple[BySample, BySample]: ...


_NONE: BySample = np.array(np.nan)


def critical_value(level: float, df: float) -> float:
    """The two-sided one of t or, with infinite `df`, of z."""
    share = (1 + level) / 2
    return special.ndtri(share) if np.isinf(df) else special.stdtrit(df, share)


@dataclass(frozen=True)
class NormalTheory:
    """estimate / se follows t with `df`, or z if that is infinite. A negative variance gives no test."""

    estimate: BySample
    variance: BySample
    df: float = np.inf

    @cached_property
    def se(self) -> BySample:
        return np.sqrt(np.where(self.variance < 0, np.nan, self.variance))

    @cached_property
    def statistic(self) -> BySample:
        return self.estimate / np.where(self.se > 0, self.se, np.nan)

    @property
    def p(self) -> BySample:
        lower_tail = -np.abs(self.statistic)
        return 2 * (special.ndtr(lower_tail) if np.isinf(self.df) else special.stdtr(self.df, lower_tail))

    def limits(self, level: float) -> tuple[BySample, BySample]:
        margin = critical_value(level, self.df) * self.se
        return self.estimate - margin, self.estimate + margin


@dataclass(frozen=True)
class FromDraws:
    """Limits that are quantiles of draws, among which NaN is left out.

    The limit for the normal quantile z is at the share Φ(z0 + (z0 + z) / (1 - a (z0 + z))) of the draws, with
    the bias correction z0 and the `acceleration` a. With both at zero, that is the percentile interval.
    """

    estimate: BySample
    draws: np.ndarray  # (samples..., draws)
    corrects_bias: bool = False
    acceleration: BySample | float = 0.0
    statistic = _NONE

    @cached_property
    def _count(self) -> BySample:
        return self.draws.shape[-1] - np.isnan(self.draws).sum(axis=-1)

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.draws, axis=-1)

    @cached_property
    def _has_too_few(self) -> bool:
        """Whether too few draws differ. Three clusters allow ten resamples, however many are drawn."""
        if self.draws.ndim > 1:
            return False
        draws = self._sorted[: self._count]
        thinned = draws[:: len(draws) // (2 * FEWEST_DRAWS) + 1]  # these nearly always settle it
        return _count_distinct(thinned) < FEWEST_DRAWS and _count_distinct(draws) < FEWEST_DRAWS

    def _at_rank(self, rank: BySample | int) -> BySample:
        """The draw at a rank from 0, which is rounded down and kept within the draws."""
        place = np.fmax(np.minimum(rank, self._count - 1), 0).astype(int)
        if self.draws.ndim == 1:
            return self._sorted[place]
        return np.take_along_axis(self._sorted, np.asarray(place)[..., None], axis=-1)[..., 0]

    @cached_property
    def _bias(self) -> BySample | float:
        """z0 = Φ⁻¹(the share of draws below the estimate), kept half a draw from 0 and 1."""
        if not self.corrects_bias:
            return 0.0
        count = np.maximum(self._count, 1)
        share_below = (self.draws < np.asarray(self.estimate)[..., None]).sum(axis=-1) / count
        return special.ndtri(np.clip(share_below, 0.5 / count, 1 - 0.5 / count))

    @property
    def se(self) -> BySample:
        draws = self.draws[~np.isnan(self.draws)]
        return draws.std(ddof=1) if len(draws) > 1 else _NONE

    @property
    def p(self) -> BySample:
        """Twice the tail of the z whose limit is zero. Draws cannot show a p below 1 over their number."""
        if self._has_too_few:
            return _NONE
        n_negative = (self.draws < 0).sum(axis=-1)
        last_negative = self._at_rank(n_negative - 1)
        first_positive = self._at_rank(n_negative)
        with np.errstate(all="ignore"):
            rank_of_zero = n_negative - 1 - last_negative / (first_positive - last_negative)
            # The formula for a limit, solved for z.
            shifted = special.ndtri(rank_of_zero / (self._count - 1)) - self._bias
            stretch = 1 + self.acceleration * shifted
            z = shifted / stretch - self._bias
            is_beyond_draws = (n_negative == 0) | (n_negative == self._count) | (stretch <= 0)
            p = np.where(is_beyond_draws, 0.0, 2 * special.ndtr(-np.abs(z)))
            if self.draws.ndim == 1 and self._at_rank(0) == 0:  # zero is a bound, as it is for a dispersion
                p = np.minimum(2 * np.sum(self.draws == 0) / self._count, 1.0)
            is_defined = (self._count > 1) & np.isfinite(self.acceleration)
            return np.where(is_defined, np.maximum(p, 1 / self._count), np.nan)

    def limits(self, level: float) -> tuple[BySample, BySample]:
        if self._has_too_few:
            warn(
                f"Fewer than {FEWEST_DRAWS} different draws are too few for an interval, so none is given. "
                "Raise `boot` or, if few resamples differ or can be fitted, use method='montecarlo'."
            )
            return _NONE, _NONE
        if np.min(self._count) * (1 - level) / 2 < 2:
            warn(
                f"{np.min(self._count)} draws are too few for a {level:.4g} interval: its limits are "
                "their extremes."
            )
        z = critical_value(level, np.inf)
        return self._limit(-z), self._limit(z)

    def _limit(self, z: float) -> BySample:
        """The limit for the normal quantile z, interpolated between the two nearest draws."""
        shifted = self._bias + z
        stretch = np.maximum(1 - self.acceleration * shifted, 1e-12)
        rank = special.ndtr(self._bias + shifted / stretch) * (self._count - 1)
        below = self._at_rank(rank)
        above = self._at_rank(rank + 1)
        return below + rank % 1 * (above - below)


def _count_distinct(ascending: np.ndarray) -> int:
    return int(np.sum(np.diff(ascending) > 1e-11 * np.abs(ascending[1:]))) + 1


@dataclass(frozen=True)
class FromProduct:
    """Quantiles of a product of normals, stretched about the estimate from its own SD to `se`."""

    estimate: BySample
    distribution: ProductNormal
    se: BySample
    stretch: BySample | float = 1.0
    statistic = _NONE

    @property
    def p(self) -> BySample:
        with np.errstate(all="ignore"):
            stretched_to_zero = np.where(
                self.estimate == 0, 0.0, self.estimate - self.estimate / self.stretch
            )
        return np.where(self.stretch > 0, 2 * self.distribution._nearer_tail(stretched_to_zero), 1.0)

    def limits(self, level: float) -> tuple[BySample, BySample]:
        lower, upper = self.distribution.interval(level)
        return self._stretched(lower), self._stretched(upper)

    def _stretched(self, quantile: BySample) -> BySample:
        return self.estimate + (quantile - self.estimate) * self.stretch
