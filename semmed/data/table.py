"""The user's table as it was opened, before any column is checked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd


def as_text(column: pd.Series) -> pd.Series:
    """The column with each cell as text. Missing cells stay missing."""
    return column.astype(str).mask(column.isna())


@dataclass(frozen=True)
class Table:
    """A frame whose cells are as the user gave them, with the options by which its columns are to be read."""

    frame: pd.DataFrame
    rows: pd.Index  # what messages call each row: its number in a file, or its label in a DataFrame
    na_values: object = None  # the option, as it was given
    decimal: str | None = None
    is_file: bool = False
    summary_rows: tuple[int, ...] = ()  # the places that totals and their like had, before they were left out
    imputed_by: str | None = None  # the column that numbers the imputations of an R list

    @cached_property
    def header(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    def series(self, place: int) -> pd.Series:
        """The column at a place. It is kept, since several checks ask for it and pandas is slow."""
        if place not in self._series:
            frame = self.frame
            is_unique = frame.columns.is_unique
            self._series[place] = frame[frame.columns[place]] if is_unique else frame.iloc[:, place]
        return self._series[place]

    @cached_property
    def _series(self) -> dict[int, pd.Series]:
        return {}

    def part(self, is_kept: np.ndarray) -> "Table":
        return replace(self, frame=self.frame[is_kept], rows=self.rows[is_kept])

    def without(self, summaries: list[int]) -> "Table":
        """The table without the rows at these places, which are added to `summary_rows`."""
        if not summaries:
            return self
        is_case = np.ones(len(self.frame), bool)
        is_case[summaries] = False
        n_at_first = len(self.frame) + len(self.summary_rows)
        places_at_first = np.delete(np.arange(n_at_first), list(self.summary_rows))
        left_out = (*self.summary_rows, *places_at_first[summaries].tolist())
        return replace(self.part(is_case), summary_rows=left_out)
