"""How a column varies within and between clusters. Every judgement of a variable's level is made here."""

from functools import cached_property

import numpy as np
from scipy import special

_ROUNDING = 1e-7  # of a column's SD; files often keep cluster means in single precision
_TOO_ALIKE_P = 5e-5  # below it, means are too alike to be those of independent draws
_MOST_BALANCED_F = 0.5  # losing a share of a balanced design's rows gives about that share as F
_LEAST_FULL_CLUSTERS = 5  # fewer of one size could agree by chance
# Means plainly differ if their F test has a smaller p, and their intraclass correlation is larger.
_DIFFERENT_P = 1e-3
_LEAST_ICC = 0.05


class Clusters:
    """The clusters of a sample. `unit` numbers each row's cluster from 0, with none left out.

    Every method takes `values` of shape (rows,).
    """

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
        """Each row's deviation from its cluster mean."""
        return values - self.means(values)

    def mean_squares(self, values: np.ndarray) -> tuple[float, float]:
        """The mean squares between and within clusters, as in a one-way analysis of variance."""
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
        if self.means_agree(values):
            return True
        _, variance_within = self.mean_squares(values)
        return self.means_are_too_alike(values, variance_within)

    def means_agree(self, values: np.ndarray) -> bool:
        """Whether the means agree to the last digits, in all clusters or in those with all their rows."""
        means = self.means(values - values.mean())
        tolerance = _ROUNDING * values.std()
        if np.std(means) <= tolerance:
            return True
        # The full size is the largest that many clusters have.
        n_of_size = np.bincount(self.sizes)
        is_common = (n_of_size > len(self) / 2) | (n_of_size >= max(_LEAST_FULL_CLUSTERS, len(self) / 10))
        if not is_common.any():
            return False
        is_full = self.sizes == np.flatnonzero(is_common)[-1]
        if not self.varying(values)[is_full].all():
            return False
        return bool(np.std(means[is_full[self.unit]]) <= tolerance)

    def means_are_too_alike(self, values: np.ndarray, variance_within: float) -> bool:
        """Whether the means differ far less than those of independent draws with this variance would.

        Clusters are also compared with those of their own size, since dropping out lowers the mean of time.
        """

        def is_too_small(sum_of_squares: float, df: int) -> bool:
            """Whether F = mean square between / `variance_within` lies far in its lower tail."""
            if not df or not variance_within:
                return False
            f = sum_of_squares / (df * variance_within)
            return bool(f < _MOST_BALANCED_F and special.fdtr(df, self.df_within, f) < _TOO_ALIKE_P)

        centred = values - values.mean()
        means = self.means(centred)
        if is_too_small(np.sum(means**2), len(self) - 1):
            return True
        sizes, size_of_row = np.unique(self.sizes[self.unit], return_inverse=True)
        means_by_size = Clusters(size_of_row).means(centred)
        return is_too_small(np.sum((means - means_by_size) ** 2), len(self) - len(sizes))

    def intraclass_correlation(self, values: np.ndarray) -> float:
        """The estimate by the method of moments, (MSB - MSW) / (MSB + (n0 - 1) MSW).

        For J clusters of sizes n_j and N rows, the typical size is n0 = (N - sum(n_j²) / N) / (J - 1).
        """
        between, within = self.mean_squares(values)
        typical_size = (len(values) - np.sum(self.sizes**2.0) / len(values)) / (len(self) - 1)
        return (between - within) / (between + (typical_size - 1) * within)

    def plainly_differ(self, values: np.ndarray) -> bool:
        """Whether the clusters' means differ by more than chance, and by enough to matter."""
        between, within = self.mean_squares(values)
        if not within:
            return True
        p = special.fdtrc(len(self) - 1, self.df_within, between / within)
        return bool(p < _DIFFERENT_P and self.intraclass_correlation(values) > _LEAST_ICC)
