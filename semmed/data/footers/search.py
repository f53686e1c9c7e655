"""Finding the summaries.

A row is one if its numbers are statistics of the cases, more exactly than chance explains. A word such as
"Total", or an empty row above, lowers the bar.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from semmed.data.footers import suspects
from semmed.data.footers.agreement import STATISTICS, USUAL, chance_of, most_misses
from semmed.data.footers.sheet import N_LAST, Sheet
from semmed.data.footers.words import Word, words_in

_BY_CHANCE, _BY_CHANCE_ABOVE_CASES, _BY_CHANCE_WITH_A_HINT = 1e-4, 1e-6, 1e-2
_BEYOND, _BEYOND_IN_A_PHRASE = 1.5, 4  # times the largest case; a firm can be called "Total SA"
_BLOCKS_TRIED = 6


def _statistics(word: Word) -> Sequence[str]:
    """A row called "Total" often holds the means of all cases."""
    return {"sum": ("sum", "mean"), "other": ()}.get(word.statistic, (word.statistic,))


class Search:
    """Goes down the suspect rows, and holds each against the cases above it."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.words = words_in(sheet)
        self.found: list[int] = []

    def run(self) -> list[int]:
        sure = {*suspects.subtotals(self.sheet), *suspects.total_on_top(self.sheet)}
        sure |= {*self._closing_words(), *self._words_beyond_all_cases(), *self._words_under_blocks()}
        unnamed = suspects.near_the_end(self.sheet)
        verdicts: dict[tuple, bool] = {}  # a word that repeats is judged at its first row
        for row in sorted({*sure, *self.words, *self.sheet.last}):
            word = self.words.get(row)
            if word and word.kind not in verdicts:
                verdicts[word.kind] = self._is_named_summary(row, word)
            if row in sure or (word and verdicts[word.kind]):
                self.found.append(row)
            elif row in self.sheet.last and self._follows_summary(row):
                if self._chance(row, list(STATISTICS)) is not None:
                    self.found.append(row)
            elif row in unnamed and self._is_unnamed_summary(row):
                self.found.append(row)
        return self.found

    def _closing_words(self) -> list[int]:
        """The last rows, if each has a word and they plainly are no cases."""
        rows: list[int] = []
        for row in reversed(self.sheet.last):
            if row in self.words:
                rows.insert(0, row)
            elif self.sheet.filled(row):
                break
        for place, row in enumerate(rows):
            word, below = self.words[row], [self.words[own] for own in rows[place:]]
            alike = [own for own in below if own.is_plain == word.is_plain and own.is_first]
            # Cases that were sorted by an answer such as "Average" all have that one word.
            is_varied = len({own.statistic for own in alike}) > 1
            are_headings = is_varied or (word.is_plain and len(alike) > 1 and word.is_unique)
            is_apart = row > 0 and self.sheet.is_set_apart(row) and (word.is_unique or is_varied)
            if is_apart or (word.is_first and (word.is_among_numbers or are_headings)):
                return rows[place:]
        return []

    def _words_beyond_all_cases(self) -> list[int]:
        """Totals and counts need not agree to show: rows may have been sorted, added or removed since."""
        rows = [row for row, word in self.words.items() if word.statistic in ("sum", "count")]
        rows = [row for row in rows if self.words[row].is_plain]
        if not rows:
            return []
        sizes = np.abs(self.sheet.numbers)
        largest = np.fmax.reduce(np.delete(sizes, rows, axis=0), axis=0, initial=0)
        factors = np.array([_BEYOND if self.words[row].is_alone else _BEYOND_IN_A_PHRASE for row in rows])
        n_beyond = np.sum(sizes[rows] > np.outer(factors, largest), axis=1)
        n_filled = np.sum(~np.isnan(sizes[rows]), axis=1)
        return [
            row for row, beyond, filled in zip(rows, n_beyond, n_filled, strict=True) if beyond > filled / 2
        ]

    def _words_under_blocks(self) -> list[int]:
        """All rows of a repeated word, if one summarizes its block. The others may be out of date."""
        rows = np.arange(self.sheet.n)
        is_word = np.isin(rows, list(self.words))
        found = []
        for kind in {word.kind for word in self.words.values() if not word.is_single}:
            own = sorted(row for row, word in self.words.items() if word.kind == kind)
            for start, row in list(pairwise([-1, *own]))[:_BLOCKS_TRIED]:
                block = ~is_word & (rows > start) & (rows < row)
                chance = self._chance_against(block, row, _statistics(self.words[row]))
                if chance is not None and chance <= _BY_CHANCE:
                    found += own
                    break
        return found

    def _is_named_summary(self, row: int, word: Word) -> bool:
        last = max(own for own, other in self.words.items() if other.kind == word.kind)
        ends_table = not self.has_cases_below(last)
        if ends_table and self._follows_summary(row):
            return True
        chance = self._chance(row, _statistics(word))
        if chance is None:
            return False
        if word.is_single and ends_table and word.is_first and (word.is_plain or row + 1 in self.words):
            return True
        has_hint = ends_table or (word.is_single and word.is_plain)
        return chance <= (_BY_CHANCE_WITH_A_HINT if has_hint else _BY_CHANCE)

    def _is_unnamed_summary(self, row: int) -> bool:
        numbers = self.sheet.numbers
        chance = self._chance(row, USUAL) if row > 2 else None
        if chance is None or chance > _BY_CHANCE_WITH_A_HINT or self._has_cell_of_a_case(row):
            return False
        if np.any(np.all(numbers[row + 1 :] == numbers[row], axis=1)):
            return False  # cases that were given the means for all their missing values
        bar = _BY_CHANCE_ABOVE_CASES if self.has_cases_below(row) else _BY_CHANCE
        return chance <= bar or self.sheet.is_set_apart(row)

    def _has_cell_of_a_case(self, row: int) -> bool:
        """One that is no statistic, and lies among the other values, as a running number does not."""
        above = np.delete(self.sheet.numbers[:row], self.found, axis=0)
        for column in self.sheet.filled(row):
            cell, cases = self.sheet.numbers[row, column], above[~np.isnan(above[:, column]), column]
            if len(cases) and cases.min() <= cell <= cases.max() and chance_of(cell, cases, USUAL) is None:
                return True
        return False

    def _follows_summary(self, row: int) -> bool:
        return bool(self.found) and not any(map(self.sheet.filled, range(self.found[-1] + 1, row)))

    def has_cases_below(self, row: int) -> bool:
        below = range(row + 1, self.sheet.n)
        return len(below) >= N_LAST or any(own not in self.words and self.sheet.filled(own) for own in below)

    def _chance(self, row: int, statistics: Sequence[str]) -> float | None:
        """The least: against all cases above, against their last block, or at the top against those below."""
        rows = np.arange(self.sheet.n)
        above = rows < row
        above[self.found] = False
        if not above.any():
            below = rows > row
            below[list(self.words)] = False
            return self._chance_against(below, row, statistics)
        last_case = np.flatnonzero(above)[-1]
        start = max((own for own in self.found if own < last_case), default=-1)
        choices = [above] if start < 0 else [above, above & (rows > start)]
        chances = [self._chance_against(cases, row, statistics) for cases in choices]
        return min((chance for chance in chances if chance is not None), default=None)

    def _chance_against(self, cases: np.ndarray, row: int, statistics: Sequence[str]) -> float | None:
        """The product over the row's cells; None if too many disagree."""
        columns = self.sheet.filled(row)
        chance, misses = 1.0, 0
        for column in columns:
            values = self.sheet.numbers[:, column]
            found = chance_of(values[row], values[cases & ~np.isnan(values)], statistics)
            chance *= 10 if found is None else found
            misses += found is None
            if misses > most_misses(len(columns)):
                return None
        return chance if columns else None
