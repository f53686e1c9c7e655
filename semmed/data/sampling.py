"""From the columns that say how the rows were sampled to a Design and to groups."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from semmed import limits
from semmed.data import suspects
from semmed.data.columns import Column, Order, Use, level_names
from semmed.data.design import FEW_UNITS, Design
from semmed.errors import DataError, OptionError, quoted, warn

FEW_CLUSTERS = 30  # for tests by z; those of a survey, by t, need fewer
TOO_FEW = "With so few, standard errors and intervals tend to be too small, and tests reject too often."
_FEW_EFFECTIVE = 20  # clusters or rows, when they are counted by how unevenly they weigh
_LEAST_GROUP_SIZE = 3
_ONE_CLUSTER = "`cluster` needs several clusters, but '{}' has one. Leave the option out."


@dataclass(frozen=True)
class DesignColumns:
    """The user's names for the columns that say how the rows were sampled."""

    cluster: str | None = None
    group: str | None = None
    weights: str | None = None
    strata: str | None = None

    @property
    def given(self) -> dict[str, str]:
        """The name of each role's column, for the roles that have one."""
        return {role: name for role, name in vars(self).items() if name is not None}

    @property
    def is_survey(self) -> bool:
        return self.weights is not None or self.strata is not None


@dataclass(frozen=True)
class Group:
    name: str
    value: object  # what tables show: the data's own value, or its label
    rows: np.ndarray  # places in the sample, ascending
    level: object = None  # as the data hold it


class Sampling:
    """The design's columns in all rows as read, by role: cluster, group, weights or strata.

    `read` gives a column, as numbers or as categories, and `index` is what messages call each row. In every
    method, `keep` says for each row as read whether the sample keeps it.
    """

    def __init__(self, names: DesignColumns, read: Callable[[str, Use], Column], index: pd.Index) -> None:
        self.names = names
        self.index = index
        self.columns = {
            role: read(name, Use.VARIABLE if role == "weights" else Use.IDS)
            for role, name in names.given.items()
        }
        self.values = {role: column.values for role, column in self.columns.items()}
        for role in self.columns:
            if role != "weights":
                self._check_ids(role)
        if names.weights is not None:
            self._check_weights()
        if names.strata is not None:
            self._refuse(
                np.isnan(self.values["strata"]), "strata", "has no stratum", "Give it one, or remove it."
            )

    def _refuse(self, faulty: np.ndarray, role: str, fault: str, way_out: str) -> None:
        if faulty.any():
            n_more = faulty.sum() - 1
            more = f", as do {n_more} more" if n_more else ""
            row = self.index[np.argmax(faulty)]
            raise DataError(f"In column '{self.names.given[role]}', row {row} {fault}{more}. {way_out}")

    def _check_ids(self, role: str) -> None:
        name = self.names.given[role]
        column = self.columns[role]
        counts = column.counts
        levels = list(compress(column.levels or (), counts))
        if column.order is not Order.STATED:
            suspects.check_levels(name, levels, counts[counts > 0], column.labels)
        if role != "group":  # groups are checked under the names that they are shown by
            suspects.check_ids(name, levels, counts[counts > 0])

    def _check_weights(self) -> None:
        if self.columns["weights"].levels is not None:
            raise DataError(f"`weights` needs numbers, but '{self.names.weights}' holds categories.")
        weights = self.values["weights"]
        way_out = "Correct it, or give it the weight 0 to leave it out."
        self._refuse(np.isnan(weights), "weights", "has a missing weight", way_out)
        self._refuse(weights < 0, "weights", "has a negative weight", way_out)
        if not weights.any():
            raise DataError(f"All weights in '{self.names.weights}' are 0. Name another column as `weights`.")

    @property
    def by_name(self) -> dict[str, Column]:
        return {self.names.given[role]: column for role, column in self.columns.items()}

    @property
    def gaps(self) -> dict[str, np.ndarray]:
        """The rows without a cluster or a group, which are dropped."""
        given = self.names.given
        return {given[role]: np.isnan(self.values[role]) for role in ("cluster", "group") if role in given}

    def weighted(self, keep: np.ndarray) -> np.ndarray:
        """The kept rows that have any weight."""
        if "weights" not in self.values:
            return keep
        is_weightless = keep & (self.values["weights"] == 0)
        if is_weightless.any():
            warn(
                f"{is_weightless.sum()} rows have the weight 0 in '{self.names.weights}', and are not "
                "counted in N."
            )
        return keep & ~is_weightless

    def groups(self, keep: np.ndarray) -> tuple[Group, ...]:
        """The groups, in the order that the option `levels` states, or else as they first appear in the data.

        That order comes from all rows as read, but a group's `rows` are places among those that `keep` marks.
        """
        name = self.names.group
        if name is None:
            return ()
        column = self.columns["group"]
        codes = pd.unique(column.values[~np.isnan(column.values)]).astype(int)
        if column.order is Order.STATED:
            codes.sort()
        limits.GROUPS.check(len(codes), f"Column '{name}': ")
        if len(codes) < 2:
            raise DataError(f"`group` needs several groups, but '{name}' has one. Leave the option out.")
        assert column.levels is not None
        group_levels = [column.levels[code] for code in codes]
        shown_names = level_names(name, group_levels, column.labels)
        groups = []
        for code, level, shown in zip(codes, group_levels, shown_names, strict=True):
            rows = np.flatnonzero(column.values[keep] == code)
            if len(rows) < _LEAST_GROUP_SIZE:
                raise DataError(
                    f"Group '{shown}' of '{name}' is too small: it has {len(rows)} usable rows. "
                    "Merge it with another group, or remove its rows."
                )
            value = shown if level in column.labels else level
            groups.append(Group(shown, value, rows, level))
        return tuple(groups)

    def design(self, keep: np.ndarray, groups: tuple[Group, ...]) -> Design:
        """The design of the kept rows. Few clusters and very uneven weights give a warning."""
        design = self._survey(keep) if self.names.is_survey else self._simple(keep, groups)
        # A survey keeps its empty units, but only those with rows show the standard error.
        if design.is_clustered and len(np.unique(design.unit)) < 2:
            raise DataError(
                f"All rows that count are in one cluster of '{self.names.cluster}', so nothing shows their "
                "standard error. Analyse a wider subpopulation."
            )
        lack = lack_of_clusters(design)
        if lack:
            warn(f"'{self.names.cluster}' has {lack}. {TOO_FEW}")
        if not groups:
            warn_of_uneven_weights(design)
        return design

    def _simple(self, keep: np.ndarray, groups: tuple[Group, ...]) -> Design:
        """The design without weights or strata. Groups are strata, unless a cluster has rows in several."""
        n = int(keep.sum())
        is_clustered = "cluster" in self.values
        unit = pd.factorize(self.values["cluster"][keep])[0] if is_clustered else np.arange(n)
        if is_clustered and not unit.any():
            raise DataError(_ONE_CLUSTER.format(self.names.cluster))
        if groups:
            stratum = np.zeros(n, int)
            for place, group in enumerate(groups):
                stratum[group.rows] = place
            nested_unit, sizes = _numbered(stratum, unit)
            splits_a_cluster = sizes.sum() > unit.max() + 1
            if not splits_a_cluster:
                return Design(n, nested_unit, sizes, is_clustered=is_clustered)
        return Design(n, unit if is_clustered else None, is_clustered=is_clustered)

    def _survey(self, keep: np.ndarray) -> Design:
        """The design with weights or strata.

        Units and strata are counted in all rows as read that have a unit, so the rows that `keep` drops take
        none away.
        """
        unit = self.values.get("cluster", np.arange(len(keep)))
        has_unit = ~np.isnan(unit)
        strata = self.values.get("strata", np.zeros(len(keep)))
        codes, stratum = np.unique(strata[has_unit], return_inverse=True)
        limits.STRATA.check(len(codes))
        nested_unit, sizes = _numbered(stratum, pd.factorize(unit[has_unit])[0])
        if sizes.min() < 2:
            raise DataError(self._message_of_single_units(codes[sizes < 2]))
        weights = self.values["weights"][keep] if "weights" in self.values else None
        if weights is not None:
            weights = weights / weights.max()  # so that their sum cannot overflow
            weights /= weights.mean()
        return Design(
            n=int(keep.sum()),
            clusters=nested_unit[keep[has_unit]],
            strata=sizes,
            weights=weights,
            is_clustered="cluster" in self.values,
            is_survey=True,
        )

    def _message_of_single_units(self, stratum_codes: np.ndarray) -> str:
        if self.names.strata is None:
            return _ONE_CLUSTER.format(self.names.cluster)
        column = self.columns["strata"]
        assert column.levels is not None
        levels = [column.levels[int(code)] for code in stratum_codes]
        shown = quoted(column.labels.get(level, level) for level in levels)
        return (
            f"In '{self.names.strata}', the stratum {shown} has only one sampling unit, so its variance is "
            "unknown. Merge it with a similar stratum."
        )


def lack_of_clusters(design: Design) -> str | None:
    """A phrase such as "only 12 clusters", if they are too few to show how much clusters vary."""
    if not design.is_clustered:
        return None
    sizes = np.bincount(design.unit)
    n_with_rows = np.count_nonzero(sizes)
    if n_with_rows < (FEW_UNITS if design.is_survey else FEW_CLUSTERS):
        return f"only {n_with_rows} clusters" + (" with rows" if n_with_rows < design.n_units else "")
    effective = round(sizes.sum() ** 2 / np.sum(sizes**2.0))  # as Kish's effective size
    if effective < min(_FEW_EFFECTIVE, 0.75 * n_with_rows):
        return f"{n_with_rows} clusters, whose sizes are so uneven that they count as only {effective}"
    return None


def warn_of_uneven_weights(design: Design) -> None:
    """Warn if a few rows outweigh the rest. Being fitted exactly, they hide the sampling error."""
    if design.weights is None:
        return
    if design.effective_n < min(_FEW_EFFECTIVE, design.n / 2):
        warn(
            f"The weights are so uneven that {design.n} rows count as {design.effective_n:.1f}; the heaviest "
            f"has {design.weights.max() / design.n:.0%} of the weight. Standard errors and intervals tend "
            "to be too small. Check the weights, or trim them."
        )


def _numbered(stratum: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's unit, numbered stratum by stratum, and the number of units in each stratum."""
    # Each pair of stratum and unit becomes one number, which sorts by stratum first.
    span = int(unit.max()) + 1
    pairs, numbers = np.unique(stratum * span + unit, return_inverse=True)
    return numbers, np.bincount(pairs // span)


def check_roles(
    names: DesignColumns, places: Mapping[str, int], used: Mapping[str, int], ordered: Collection[int]
) -> None:
    """Refuse a column with two roles that do not go together.

    `places` has the places in the data of the design's columns, `used` those of the model's, and `ordered`
    those of the columns in `levels`.
    """
    if names.weights is not None and places[names.weights] in ordered:
        raise OptionError(f"`levels` names '{names.weights}', whose numbers are the `weights`. Leave it out.")
    if names.group is not None and places[names.group] in used.values():
        raise OptionError(
            f"'{names.group}' is both the `group` and a variable of the model, and is constant within each "
            "group. Take it out of the model, or leave `group` out and use it as a moderator."
        )
