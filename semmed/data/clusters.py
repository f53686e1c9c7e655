"""How a column varies within and between clusters. Every judgement of a variable's level is made here."""

from functools import cached_property

import numpy as np
from scipy import special

_ROUNDING = 1e-7  # of a column's SD; files often keep cluster means in single precision
_BY_CHANCE = 5e-5
_MOST_BALANCED_F = 0.5  # losing a share of a balanced design's rows gives about that share as F
_LEAST_FULL_CLUSTERS = 5
_LEAST_ICC = 0.05


class Clusters:
    """`unit` numbers each row's cluster from 0, with none left out."""

    def __init__(self, unit: np.ndarray) -> None:
        self.unit = unit
        self.sizes = np.bincount(unit)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def df_within(self) -> int:
        return len(self.unit) - len(self)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each row's cluster mean."""
        return (np.bincount(self.unit, values) / self.sizes)[self.unit]

    def deviations(self, values: np.ndarray) -> np.ndarray:
        """From each row's cluster mean."""
        return values - self.means(values)

    def mean_squares(self, values: np.ndarray) -> tuple[float, float]:
        """Between and within clusters, as in a one-way analysis of variance."""
        centred = values - values.mean()
        means = self.means(centred)
        between = np.sum(means**2) / (len(self) - 1)
        within = np.sum((centred - means) ** 2) / max(self.df_within, 1)
        return float(between), float(within)

    def is_constant(self, values: np.ndarray) -> bool:
        """Whether no cluster's rows differ."""
        centred = values - values.mean()
        return bool(np.std(self.deviations(centred)) <= _ROUNDING * centred.std())

    def varying(self, values: np.ndarray) -> np.ndarray:
        """For each cluster, whether its rows differ."""
        centred = values - values.mean()
        is_apart = np.abs(self.deviations(centred)) > _ROUNDING * centred.std()
        return np.bincount(self.unit, is_apart) > 0

    def is_balanced(self, values: np.ndarray) -> bool:
        """Whether the design gives all clusters one mean, even if some have lost rows."""
        return self.means_agree(values) or self.means_are_too_alike(values, self.mean_squares(values)[1])

    def means_agree(self, values: np.ndarray) -> bool:
        """To the last digits, in all clusters or in those that have all their rows."""
        means = self.means(values - values.mean())
        if np.std(means) <= _ROUNDING * values.std():
            return True
        counts = np.bincount(self.sizes)
        is_telling = (counts > len(self) / 2) | (counts >= max(_LEAST_FULL_CLUSTERS, len(self) / 10))
        if not is_telling.any():
            return False
        is_full = self.sizes == np.flatnonzero(is_telling)[-1]
        if not self.varying(values)[is_full].all():
            return False
        return bool(np.std(means[is_full[self.unit]]) <= _ROUNDING * values.std())

    def means_are_too_alike(self, values: np.ndarray, variance_within: float) -> bool:
        """Whether they differ far less than the means of independent draws with this variance would.

        Clusters are compared with those of their own size, since dropping out also lowers the mean of time.
        """
        sizes, by_size = np.unique(self.sizes[self.unit], return_inverse=True)
        centred = values - values.mean()
        apart = self.means(centred) - Clusters(by_size).means(centred)
        for squares, df in (
            (np.sum(self.means(centred) ** 2), len(self) - 1),
            (np.sum(apart**2), len(self) - len(sizes)),
        ):
            ratio = squares / (df * variance_within) if df and variance_within else np.inf
            if ratio < _MOST_BALANCED_F and special.fdtr(df, self.df_within, ratio) < _BY_CHANCE:
                return True
        return False

    def intraclass_correlation(self, values: np.ndarray) -> float:
        """By the method of moments, for clusters of any sizes."""
        between, within = self.mean_squares(values)
        size = (len(values) - np.sum(self.sizes**2.0) / len(values)) / (len(self) - 1)
        return (between - within) / (between + (size - 1) * within)

    def plainly_differ(self, values: np.ndarray) -> bool:
        """Whether the clusters' means differ by more than chance, and by enough to matter."""
        between, within = self.mean_squares(values)
        if not within:
            return True
        p = special.fdtrc(len(self) - 1, self.df_within, between / within)
        return bool(p < 1e-3 and self.intraclass_correlation(values) > _LEAST_ICC)
