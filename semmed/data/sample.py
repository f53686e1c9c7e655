"""The Sample: the rows that a model uses, as numbers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed.data.design import Design
from semmed.data.kinds import Kind, kind_of_numbers
from semmed.data.recoding import Recoding
from semmed.data.sampling import DesignColumns, Group
from semmed.model.categories import Category

_LEAST_OBSERVED = 10  # fewer, as where ready-made imputations differ in nearly every row, describe nothing


@dataclass(frozen=True)
class Sample:
    """Columns as they are analysed: categories as indicators, `recodings` made and `centres` subtracted.

    A sample given as a covariance matrix has `covariance` in place of `columns`.
    """

    n: int
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    covariance: pd.DataFrame | None = None
    categories: dict[str, Category] = field(default_factory=dict)
    centres: dict[str, float] = field(default_factory=dict)
    recodings: dict[str, Recoding] = field(default_factory=dict)
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)  # of values in the data's own units
    variable_labels: dict[str, str] = field(default_factory=dict)  # as SPSS and Stata files have them
    stated_design: Design | None = None  # by default, a simple random sample
    design_columns: DesignColumns = field(default_factory=DesignColumns)
    groups: tuple[Group, ...] = ()
    whole: "Sample | None" = None  # the sample of which this is one group
    sources: dict[str, str] = field(default_factory=dict)  # the data's own name of each column used
    missing_marks: dict[str, list[object]] = field(default_factory=dict)
    truths: tuple[str, ...] = ()  # the sources whose 1 and 0 were written as true and false
    with_units: tuple[str, ...] = ()  # the variables whose numbers were text, such as "45%"
    spelled: tuple[str, ...] = ()  # those with levels that differ as text alone, such as 1.1 and 1.10
    summary_rows: tuple[int, ...] = ()  # the places of totals and their like, which `rows` does not count
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # the places of the rows kept
    n_read: int = 0
    missing: str = "listwise"
    scores: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of ordered variables, ascending
    rescored: dict[str, dict[Any, float]] = field(default_factory=dict)  # scores of numbers out of order
    stated_orders: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of responses, by `levels`
    stated_kinds: dict[str, Kind] = field(default_factory=dict)  # those that follow from a family
    auxiliary: tuple[str, ...] = ()  # variables that only help to impute
    imputations: tuple["Sample", ...] = ()  # the same sample, filled in several times
    has_original: bool = False  # whether the cells that ready-made imputations fill are known, not inferred

    @property
    def has_rows(self) -> bool:
        return self.covariance is None

    @cached_property
    def incomplete(self) -> list[str]:
        """The columns with missing values that the estimator must handle itself."""
        if self.whole is not None:
            return self.whole.incomplete
        if "fiml" not in self.missing:
            return []
        return [name for name, values in self.columns.items() if np.isnan(values).any()]

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """The kind of each observed variable, and of each indicator of a nominal one."""
        if self.whole is not None:
            return self.whole.kinds
        if self.covariance is not None:
            return dict.fromkeys(self.covariance.columns, Kind.CONTINUOUS)
        numbers = {name: kind_of_numbers(self.observed(name)) for name in self.columns}
        return numbers | dict.fromkeys(self.categories, Kind.NOMINAL) | self.stated_kinds

    @property
    def has_gaps(self) -> bool:
        return bool(self.incomplete)

    def kind(self, name: str) -> Kind:
        return self.kinds.get(name, Kind.LATENT)

    @cached_property
    def design(self) -> Design:
        return self.stated_design or Design(self.n)

    @property
    def clusters(self) -> np.ndarray | None:
        return self.design.clusters if self.design.is_clustered else None

    @cached_property
    def in_groups(self) -> tuple["Sample", ...]:
        """Each group as a sample by itself."""
        return tuple(
            replace(
                self,
                n=len(group.rows),
                columns={name: values[group.rows] for name, values in self.columns.items()},
                stated_design=self.design.part(group.rows),
                groups=(),
                whole=self,
                rows=self.rows[group.rows],
                imputations=tuple(filled.in_groups[place] for filled in self.imputations),
            )
            for place, group in enumerate(self.groups)
        )

    @cached_property
    def stacked(self) -> "Sample":
        """The rows to describe and to average over: the sample's own, or those of all its imputations."""
        if not self.imputations:
            return self
        count = len(self.imputations)
        weights = self.design.weights
        columns = {
            name: np.concatenate([filled.columns[name] for filled in self.imputations])
            for name in self.columns
        }
        design = Design(count * self.n, weights=None if weights is None else np.tile(weights, count))
        return replace(self, n=design.n, columns=columns, stated_design=design, groups=(), imputations=())

    def _filled(self, name: str) -> "Sample":
        """The stacked imputations if they fill values of this column, and else the sample itself."""
        return self.stacked if self.imputations and np.isnan(self.columns[name]).any() else self

    @cached_property
    def group_shares(self) -> list[float]:
        """Each group's share of the sample's weight."""
        weights = self.design.weights
        if weights is None:
            return [len(group.rows) / self.n for group in self.groups]
        return [weights[group.rows].sum() / self.n for group in self.groups]

    def weights_of(self, name: str) -> np.ndarray | None:
        """The sampling weights of the values that `original` gives."""
        filled = self._filled(name)
        weights = filled.design.weights
        return None if weights is None else weights[~np.isnan(filled.columns[name])]

    def in_own_units(self, name: str, analysed: Any) -> Any:
        """Numbers, an array or an Effect on the scale of an analysed column, in the data's own units."""
        values = analysed + self.centres.get(name, 0.0)
        return self.recodings[name].to_data(values) if name in self.recodings else values

    def original(self, name: str) -> np.ndarray:
        """The values that are present or imputed, in the data's own units. They estimate the distribution."""
        values = self._filled(name).columns[name]
        return self.in_own_units(name, values[~np.isnan(values)])

    def observed(self, name: str) -> np.ndarray:
        """The values that the data hold, in their own units. Whatever describes the data takes these."""
        values = self.columns[name][~np.isnan(self.columns[name])]
        if self.imputations and len(values) < min(_LEAST_OBSERVED, self.n / 2):
            return self.original(name)
        return self.in_own_units(name, values)
