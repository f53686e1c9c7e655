"""Rows without a word whose numbers look like a summary. All rows are screened at once."""

import numpy as np

from semmed.data.footers.agreement import most_misses
from semmed.data.footers.sheet import Sheet

_LONGEST_BLOCK = 2000
_LEAST_BLOCK_ALONE, _LEAST_BLOCKS = 10, 3  # by chance, a few small numbers sum to the next


def near_the_end(sheet: Sheet) -> list[int]:
    """The last rows that lie near the sum, mean, SD or count of those above, in two columns or in all."""
    is_filled = ~np.isnan(sheet.numbers)
    values, start = np.where(is_filled, sheet.numbers, 0.0), sheet.last.start

    def above(terms: np.ndarray) -> np.ndarray:
        return terms[:start].sum(axis=0) + np.cumsum(terms[start:], axis=0) - terms[start:]

    cells, counts, sums = sheet.numbers[start:], above(is_filled), above(values)
    means = sums / counts
    spreads = np.sqrt(np.maximum(above(values**2) - counts * means**2, 0) / (counts - 1))
    slack = np.maximum(0.05 * spreads, 0.06 * (cells % 1 != 0))
    is_near = np.minimum(np.abs(cells - means), np.abs(cells - spreads)) <= slack
    is_near |= (np.abs(cells - sums) <= 0.1 * np.abs(cells)) | (cells == counts)
    needed = np.clip(is_filled[start:].sum(axis=1), 1, 2)
    return (start + np.flatnonzero(is_near.sum(axis=1) >= needed)).tolist()


def _first_sum(block: np.ndarray) -> int | None:
    """The first row of `block` that is the sum of those above it, and far beyond each of them."""
    is_filled = ~np.isnan(block)
    values = np.where(is_filled, block, 0.0)
    sums, largest = np.cumsum(values, axis=0)[:-1], np.maximum.accumulate(np.abs(values))[:-1]
    agrees = np.abs(block[1:] - sums) <= 1e-3 * np.abs(sums)
    misses = (is_filled[1:] & ~agrees).sum(axis=1)
    n_beyond = (agrees & (np.abs(sums) > 2 * largest)).sum(axis=1)
    rows = np.flatnonzero((n_beyond >= 2) & (misses <= most_misses(is_filled[1:].sum(axis=1))))
    return int(rows[0]) + 1 if len(rows) else None


def total_on_top(sheet: Sheet) -> list[int]:
    """As the whole country stands above its regions in official tables."""
    is_short = _LEAST_BLOCK_ALONE < sheet.n <= _LONGEST_BLOCK
    return [0] if is_short and _first_sum(sheet.numbers[::-1]) == sheet.n - 1 else []


def subtotals(sheet: Sheet) -> list[int]:
    """From the top, the rows that each hold the sums of the block above them."""
    found: list[int] = []
    start = 0
    while (row := _first_sum(sheet.numbers[start : start + _LONGEST_BLOCK])) is not None:
        found.append(start + row)
        start += row + 1
    return found if len(found) >= _LEAST_BLOCKS or (found and found[0] >= _LEAST_BLOCK_ALONE) else []
