"""Finding the summaries.

A row is one if its numbers are statistics of the cases, more exactly than chance explains. A word such as
"Total", or an empty row above, lowers the bar.
"""

from collections.abc import Sequence
from itertools import compress, pairwise

import numpy as np

from semmed.data.footers import suspects
from semmed.data.footers.agreement import STATISTICS, USUAL, chance_of, most_misses
from semmed.data.footers.sheet import N_LAST, Sheet
from semmed.data.footers.words import Word, words_in

# A row is a summary if a case would agree as well no more often than this.
_BY_CHANCE = 1e-4
_BY_CHANCE_ABOVE_CASES = 1e-6  # summaries seldom have cases below them
_BY_CHANCE_WITH_A_HINT = 1e-2
# A total lies beyond all cases if it is so many times the largest.
_BEYOND = 1.5
_BEYOND_IN_A_PHRASE = 4  # a firm can be called "Total SA"
_BLOCKS_TRIED = 6
_COST_OF_A_MISS = 10  # the factor by which a cell that disagrees weakens the evidence


def _statistics_meant(word: Word) -> Sequence[str]:
    if word.statistic == "sum":
        return "sum", "mean"  # a row called "Total" often holds the means of all cases
    return () if word.statistic == "other" else (word.statistic,)


class Search:
    """Goes down the suspect rows, and holds each against the cases above it."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.words = words_in(sheet)
        self.summaries: list[int] = []

    def run(self) -> list[int]:
        """Find the rows that are summaries, from the top down."""
        certain = {
            *suspects.subtotals(self.sheet),
            *suspects.total_on_top(self.sheet),
            *self._closing_words(),
            *self._words_beyond_all_cases(),
            *self._words_under_blocks(),
        }
        unnamed = suspects.near_the_end(self.sheet)
        verdicts: dict[tuple, bool] = {}  # a word that repeats is judged at its first row
        for row in sorted({*certain, *self.words, *self.sheet.last_rows}):
            word = self.words.get(row)
            if word and word.kind not in verdicts:
                verdicts[word.kind] = self._is_named_summary(row, word)
            if row in certain or (word and verdicts[word.kind]):
                is_summary = True
            elif row in self.sheet.last_rows and self._follows_summary(row):
                is_summary = self._least_chance(row, list(STATISTICS)) is not None
            else:
                is_summary = row in unnamed and self._is_unnamed_summary(row)
            if is_summary:
                self.summaries.append(row)
        return self.summaries

    def _closing_words(self) -> list[int]:
        """The last rows, if each has a word and they plainly are no cases."""
        rows: list[int] = []
        for row in reversed(self.sheet.last_rows):
            if row in self.words:
                rows.insert(0, row)
            elif self.sheet.filled_columns(row):
                break
        for start in range(len(rows)):
            if self._are_plainly_no_cases(rows[start:]):
                return rows[start:]
        return []

    def _are_plainly_no_cases(self, rows: list[int]) -> bool:
        """Whether the first of these rows, which all have a word, opens a footer.

        It does if it is set apart from the cases, and its word is no repeated answer; or if its word begins
        the row, and stands in a column of numbers or above other headings.
        """
        words = [self.words[row] for row in rows]
        top = words[0]
        alike = [word for word in words if word.is_plain == top.is_plain and word.is_first]
        # Cases that were sorted by an answer such as "Average" all have that one word.
        is_varied = len({word.statistic for word in alike}) > 1
        are_headings = is_varied or (top.is_plain and len(alike) > 1 and top.is_unique)
        is_apart = rows[0] > 0 and self.sheet.is_set_apart(rows[0]) and (top.is_unique or is_varied)
        return is_apart or (top.is_first and (top.is_among_numbers or are_headings))

    def _words_beyond_all_cases(self) -> list[int]:
        """The rows called totals or counts in which most numbers exceed those of every case.

        They need not agree with the cases: rows may have been sorted, added or removed since.
        """
        rows = [
            row for row, word in self.words.items() if word.statistic in ("sum", "count") and word.is_plain
        ]
        if not rows:
            return []
        sizes = np.abs(self.sheet.numbers)
        largest_case = np.fmax.reduce(np.delete(sizes, rows, axis=0), axis=0, initial=0)
        factors = np.array([_BEYOND if self.words[row].is_alone else _BEYOND_IN_A_PHRASE for row in rows])
        n_beyond = np.sum(sizes[rows] > np.outer(factors, largest_case), axis=1)
        n_filled = np.sum(~np.isnan(sizes[rows]), axis=1)
        return list(compress(rows, n_beyond > n_filled / 2))

    def _words_under_blocks(self) -> list[int]:
        """All rows of a repeated word, if one summarizes its block. The others may be out of date."""
        all_rows = np.arange(self.sheet.n_rows)
        has_word = np.isin(all_rows, list(self.words))
        summaries = []
        for kind in {word.kind for word in self.words.values() if not word.is_single}:
            repeats = self._rows_of_kind(kind)
            for previous, row in list(pairwise([-1, *repeats]))[:_BLOCKS_TRIED]:
                in_block = ~has_word & (all_rows > previous) & (all_rows < row)
                chance = self._chance_against(in_block, row, _statistics_meant(self.words[row]))
                if chance is not None and chance <= _BY_CHANCE:
                    summaries += repeats
                    break
        return summaries

    def _rows_of_kind(self, kind: tuple[str, str, bool]) -> list[int]:
        return sorted(row for row, word in self.words.items() if word.kind == kind)

    def _is_named_summary(self, row: int, word: Word) -> bool:
        """Whether a row with a word such as "Total" is a summary.

        At the table's end, it is enough that it follows another summary; or that it agrees with the cases at
        all, if it begins with a word that does not repeat, and that is plain or has another under it.
        Otherwise it must agree better than chance explains.
        """
        ends_table = not self.has_cases_below(self._rows_of_kind(word.kind)[-1])
        if ends_table and self._follows_summary(row):
            return True
        chance = self._least_chance(row, _statistics_meant(word))
        if chance is None:
            return False
        if word.is_single and ends_table and word.is_first and (word.is_plain or row + 1 in self.words):
            return True
        has_hint = ends_table or (word.is_single and word.is_plain)
        return chance <= (_BY_CHANCE_WITH_A_HINT if has_hint else _BY_CHANCE)

    def _is_unnamed_summary(self, row: int) -> bool:
        """Whether a row is a summary by its numbers alone: sums, means, SDs or counts of the cases above.

        They must agree far better than chance explains. The bar is higher if cases follow, and lower if the
        row is set apart.
        """
        if row <= 2:
            return False
        chance = self._least_chance(row, USUAL)
        if chance is None or chance > _BY_CHANCE_WITH_A_HINT or self._has_cell_of_a_case(row):
            return False
        numbers = self.sheet.numbers
        recurs_below = np.any(np.all(numbers[row + 1 :] == numbers[row], axis=1))
        if recurs_below:
            return False  # cases that were given the means for all their missing values
        bar = _BY_CHANCE_ABOVE_CASES if self.has_cases_below(row) else _BY_CHANCE
        return chance <= bar or self.sheet.is_set_apart(row)

    def _has_cell_of_a_case(self, row: int) -> bool:
        """Whether a cell is no statistic and lies among the values above, as a running number does not."""
        above = np.delete(self.sheet.numbers[:row], self.summaries, axis=0)
        for column in self.sheet.filled_columns(row):
            cell = self.sheet.numbers[row, column]
            cases = above[~np.isnan(above[:, column]), column]
            if len(cases) and cases.min() <= cell <= cases.max() and chance_of(cell, cases, USUAL) is None:
                return True
        return False

    def _follows_summary(self, row: int) -> bool:
        """Whether no number stands between the last summary and this row."""
        if not self.summaries:
            return False
        return not any(map(self.sheet.filled_columns, range(self.summaries[-1] + 1, row)))

    def has_cases_below(self, row: int) -> bool:
        """Whether a later row has numbers and no word, or more rows follow than a footer can have."""
        rows_below = range(row + 1, self.sheet.n_rows)
        if len(rows_below) >= N_LAST:
            return True
        return any(below not in self.words and self.sheet.filled_columns(below) for below in rows_below)

    def _least_chance(self, row: int, statistics: Sequence[str]) -> float | None:
        """The lesser chance of a row's agreement: with all cases above it, or with their last block.

        A row at the top is held against the cases below. None means that it does not agree.
        """
        all_rows = np.arange(self.sheet.n_rows)
        is_case_above = all_rows < row
        is_case_above[self.summaries] = False
        if not is_case_above.any():
            is_case_below = all_rows > row
            is_case_below[list(self.words)] = False
            return self._chance_against(is_case_below, row, statistics)
        chances = [self._chance_against(is_case_above, row, statistics)]
        last_case = np.flatnonzero(is_case_above)[-1]
        earlier_summaries = [summary for summary in self.summaries if summary < last_case]
        if earlier_summaries:
            in_last_block = is_case_above & (all_rows > earlier_summaries[-1])
            chances.append(self._chance_against(in_last_block, row, statistics))
        return min((chance for chance in chances if chance is not None), default=None)

    def _chance_against(self, is_case: np.ndarray, row: int, statistics: Sequence[str]) -> float | None:
        """The product of the chances of a row's cells, against these cases. None if too many disagree."""
        columns = self.sheet.filled_columns(row)
        if not columns:
            return None
        chance = 1.0
        n_misses = 0
        for column in columns:
            values = self.sheet.numbers[:, column]
            chance_of_cell = chance_of(values[row], values[is_case & ~np.isnan(values)], statistics)
            if chance_of_cell is not None:
                chance *= chance_of_cell
                continue
            chance *= _COST_OF_A_MISS
            n_misses += 1
            if n_misses > most_misses(len(columns)):
                return None
        return chance
