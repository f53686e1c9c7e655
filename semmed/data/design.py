"""How the rows were sampled. Every resample and every sandwich comes from this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

FEW_UNITS = 20  # with fewer, a survey's tests by t are not to be trusted


@dataclass(frozen=True, eq=False)
class Design:
    """How `n` rows were sampled: in which units and strata, and with which weights.

    Units are what was drawn: clusters, or else rows. They are numbered stratum by stratum. A survey keeps the
    units whose rows were all dropped, so `strata` may count more than `clusters` holds.
    """

    n: int
    clusters: np.ndarray | None = None  # each row's unit, unless that is its place
    strata: np.ndarray | None = None  # the number of units in each
    weights: np.ndarray | None = None  # with mean 1
    is_clustered: bool = False
    is_survey: bool = False

    @cached_property
    def unit(self) -> np.ndarray:
        """Each row's unit."""
        return np.arange(self.n) if self.clusters is None else self.clusters

    @cached_property
    def stratum_sizes(self) -> np.ndarray:
        return np.array([self.unit.max() + 1]) if self.strata is None else self.strata

    @cached_property
    def stratum(self) -> np.ndarray:
        """Each unit's stratum."""
        return np.repeat(np.arange(len(self.stratum_sizes)), self.stratum_sizes)

    def part(self, rows: np.ndarray) -> "Design":
        """Some rows as a sample by themselves, with their units in the same order."""
        units = np.unique(self.unit[rows], return_inverse=True)[1] if self.is_clustered else None
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        return Design(
            len(rows), units, weights=weights, is_clustered=self.is_clustered, is_survey=self.is_survey
        )

    @property
    def is_stratified_by_groups(self) -> bool:
        return self.strata is not None and not self.is_survey

    @property
    def n_units(self) -> int:
        return int(self.stratum_sizes.sum())

    @property
    def effective_n(self) -> float:
        """Kish's effective size, (sum of weights)² / (sum of squared weights)."""
        return float(self.n if self.weights is None else self.n**2 / (self.weights**2).sum())

    @property
    def needs_sandwich(self) -> bool:
        """Whether standard errors that take the rows for a simple random sample would be wrong."""
        return self.is_clustered or self.is_survey

    @cached_property
    def df(self) -> float:
        """Units less strata, or infinity where the design does not limit the degrees of freedom."""
        if not self.needs_sandwich:
            return np.inf
        return self.df_within(slice(None))

    def df_within(self, rows: np.ndarray | slice) -> int:
        """The degrees of freedom of an estimate from these rows alone: units less strata.

        A stratum without any of the rows adds nothing to its standard error, so it does not count. Nor do a
        survey's empty units, if they are nearly all.
        """
        units_with_rows = np.unique(self.unit[rows])
        sizes = self.stratum_sizes[np.unique(self.stratum[units_with_rows])]
        if self.is_survey and len(units_with_rows) < min(FEW_UNITS, sizes.sum() / 2):
            return max(len(units_with_rows) - len(sizes), 1)
        return int((sizes - 1).sum())
