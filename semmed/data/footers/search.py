"""Finding the summaries.

A row is one if its numbers are statistics of the cases, more exactly than chance explains. A word such as
"Total", or an empty row above, lowers the bar.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semmed.data.cells import is_number
from semmed.data.footers.agreement import STATISTICS, USUAL, chance_of
from semmed.data.footers.words import is_plain_word, statistic_named
from semmed.data.table import Table

N_FIRST, N_LAST, _N_UNNAMED = 3, 20, 4  # the rows in which words are sought, and those tried without one
_MOST_COLUMNS = 12
_BY_CHANCE, _BY_CHANCE_ABOVE_CASES, _BY_CHANCE_WITH_A_HINT = 1e-4, 1e-5, 1e-2


@dataclass(frozen=True)
class _Word:
    column: str
    cell: str
    statistic: str
    is_single: bool  # whether no other cell of its column names this statistic
    is_first: bool  # whether it is single, and its row begins with it
    is_among_numbers: bool

    @property
    def is_plain(self) -> bool:
        return is_plain_word(self.cell)

    @property
    def kind(self) -> tuple[str, str]:
        return self.column, self.statistic


class Search:
    """Goes down the suspect rows, and holds each against the cases above it."""

    def __init__(self, table: Table, places: Sequence[int]) -> None:
        self.table, self.places, self.n = table, places, len(table.frame)
        self.edge = sorted({*range(min(N_FIRST, self.n)), *range(max(self.n - N_LAST, 0), self.n)})
        self._cells = dict(zip(self.edge, table.frame.iloc[self.edge].to_numpy(object), strict=True))
        self._numbers: dict[int, np.ndarray] = {}
        self.words = self._words()
        self.is_case = np.ones(self.n, bool)
        self.found: list[int] = []

    def cells(self, row: int) -> np.ndarray:
        return self._cells[row] if row in self._cells else self.table.frame.iloc[[row]].to_numpy(object)[0]

    def numbers(self, place: int) -> np.ndarray:
        if place not in self._numbers:
            column = self.table.series(place)
            if column.dtype.kind not in "fiub":
                column = pd.to_numeric(column.astype(object), errors="coerce")
            self._numbers[place] = column.to_numpy(float, na_value=np.nan)
        return self._numbers[place]

    def filled(self, row: int) -> list[int]:
        """The columns in which a row has a number."""
        cells = self.cells(row)
        return [place for place in self.places if is_number(cells[place]) and not pd.isna(cells[place])]

    def _words(self) -> dict[int, _Word]:
        """A table with summaries has one at an end, so only the columns with a word there are searched."""
        table = self.table
        places = {
            i for cells in self._cells.values() for i, cell in enumerate(cells) if statistic_named(cell)
        }
        columns = [(table.header[i], table.series(i), i) for i in sorted(places, reverse=True)]
        if any(map(statistic_named, table.frame.index[self.edge])):
            columns.append(("the index", table.frame.index.to_series(), -1))
        words = {}
        for name, column, place in columns:
            codes, distinct = pd.factorize(column.astype(str))
            named = np.array([*map(statistic_named, distinct), None], object)[codes]
            rows = np.flatnonzero(pd.notna(named)).tolist()
            counts = Counter(named[rows])
            has_numbers = all(map(is_number, column.iloc[1 : min(self.n // 2, 100)].dropna()))
            for row in (row for row in rows if counts[named[row]] <= max(1, self.n / 3)):
                cell, is_single = str(distinct[codes[row]]).strip(), counts[named[row]] == 1
                is_first = is_single and all(map(is_blank, self.cells(row)[: max(place, 0)]))
                words[row] = _Word(name, cell, named[row], is_single, is_first, has_numbers)
        return words

    def chance(self, row: int, cases: np.ndarray, statistics: Sequence[str]) -> float | None:
        """Of the whole row. A few cells may disagree, such as a running number."""
        places = self.filled(row)[:_MOST_COLUMNS]
        chance, misses = 1.0, 0
        for place in places:
            values = self.numbers(place)
            present = values[cases & np.isfinite(values)]
            found = chance_of(values[row], present, statistics) if np.isfinite(values[row]) else None
            chance *= 10 if found is None else found
            misses += found is None
            if misses > (len(places) + 1) // 4:
                return None
        return chance if places else None

    def least_chance(self, row: int, statistics: Sequence[str]) -> float | None:
        """Against all cases above, against the last block of them, and at the top against those below."""
        rows = np.arange(self.n)
        above = self.is_case & (rows < row)
        if not above.any():
            below = rows > row
            below[list(self.words)] = False
            return self.chance(row, below, statistics)
        start = max((own for own in self.found if above[own:].any()), default=-1)
        choices = [above] if start < 0 else [above, above & (rows > start)]
        chances = [self.chance(row, cases, statistics) for cases in choices]
        return min((chance for chance in chances if chance is not None), default=None)

    def has_cases_below(self, row: int) -> bool:
        below = range(row + 1, self.n)
        return len(below) >= N_LAST or any(own not in self.words and self.filled(own) for own in below)

    def is_set_apart(self, row: int) -> bool:
        """By an empty row above, or by an empty cell in a column that has no other."""
        table = self.table
        if table.is_file and table.rows[row] > table.rows[row - 1] + 1:
            return True
        blank = [place for place, cell in enumerate(self.cells(row)) if is_blank(cell)]
        is_under_empty_row = all(map(is_blank, self.cells(row - 1)))
        return is_under_empty_row or any(table.series(place).iloc[:row].notna().all() for place in blank)

    def is_unnamed_summary(self, row: int) -> bool:
        if self.follows_summary(row):
            return self.least_chance(row, list(STATISTICS)) is not None
        chance = self.least_chance(row, USUAL) if row > 2 else None
        if chance is None or chance > _BY_CHANCE_WITH_A_HINT:
            return False
        if any(self.repeats(row, other) for other in range(row + 1, self.n)):
            return False  # cases that were given the means for all their missing values
        bar = _BY_CHANCE_ABOVE_CASES if self.has_cases_below(row) else _BY_CHANCE
        return chance <= bar or self.is_set_apart(row)

    def repeats(self, row: int, other: int) -> bool:
        return all(self.numbers(place)[row] == self.numbers(place)[other] for place in self.filled(row))

    def follows_summary(self, row: int) -> bool:
        return bool(self.found) and not any(map(self.filled, range(self.found[-1] + 1, row)))

    def is_named_summary(self, row: int, word: _Word) -> bool:
        last = max(own for own, other in self.words.items() if other.kind == word.kind)
        ends_table = not self.has_cases_below(last)
        is_heading = word.is_first and word.is_plain
        if (is_heading and (ends_table or not row)) or (ends_table and self.follows_summary(row)):
            return True
        statistics = {"sum": ("sum", "mean"), "other": ()}.get(word.statistic, (word.statistic,))
        chance = self.least_chance(row, statistics)
        if chance is None:
            return False
        # Max and Min are also people.
        is_no_name = word.is_plain or word.is_among_numbers or row + 1 in self.words or self.is_set_apart(row)
        if word.is_single and ends_table and is_no_name:
            return True
        return chance <= (_BY_CHANCE_WITH_A_HINT if word.is_single or ends_table else _BY_CHANCE)

    def summaries(self) -> list[int]:
        last = [row for row in self.edge if row >= self.n - N_LAST and self.filled(row)][-_N_UNNAMED:]
        verdicts: dict[tuple[str, str], bool] = {}  # a word that repeats is judged at its first row
        for row in sorted({*self.words, *last}):
            is_summary = False
            if word := self.words.get(row):
                if word.kind not in verdicts:
                    verdicts[word.kind] = self.is_named_summary(row, word)
                is_summary = verdicts[word.kind]
            if is_summary or (row in last and self.is_unnamed_summary(row)):
                self.found.append(row)
                self.is_case[row] = False
        return self.found


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True
