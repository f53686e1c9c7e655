"""Rows without a word whose numbers look like a summary. All rows are screened at once."""

import numpy as np

from semmed.data.footers.agreement import most_misses
from semmed.data.footers.sheet import Sheet

_LONGEST_BLOCK = 2000  # of rows that are added up in search of their subtotal
# By chance, a few small numbers sum to the next. So there must be a long block, or several.
_LEAST_BLOCK_ALONE = 10
_LEAST_BLOCKS = 3


def near_the_end(sheet: Sheet) -> list[int]:
    """The last rows that lie near the sum, mean, SD or count of those above, in two columns or in all."""
    is_filled = ~np.isnan(sheet.numbers)
    values = np.where(is_filled, sheet.numbers, 0.0)
    start = sheet.last_rows.start

    def sums_above(terms: np.ndarray) -> np.ndarray:
        """For each of the last rows, the column sums of all rows above it: shape (last rows, columns)."""
        return terms[:start].sum(axis=0) + np.cumsum(terms[start:], axis=0) - terms[start:]

    counts = sums_above(is_filled)
    sums = sums_above(values)
    means = sums / counts
    sds = np.sqrt(np.maximum(sums_above(values**2) - counts * means**2, 0) / (counts - 1))

    cells = sheet.numbers[start:]
    rounding = np.where(cells % 1 != 0, 0.06, 0.0)  # to one decimal
    slack = np.maximum(0.05 * sds, rounding)
    is_near_mean_or_sd = np.minimum(np.abs(cells - means), np.abs(cells - sds)) <= slack
    is_near_sum = np.abs(cells - sums) <= 0.1 * np.abs(cells)
    is_near = is_near_mean_or_sd | is_near_sum | (cells == counts)
    n_needed = np.clip(is_filled[start:].sum(axis=1), 1, 2)  # two, or one if the row has no more
    return (start + np.flatnonzero(is_near.sum(axis=1) >= n_needed)).tolist()


def _first_sum(block: np.ndarray) -> int | None:
    """The first row of `block` that is the sum of those above it, and far beyond each of them.

    `block` has shape (rows, columns), with NaN where there is no number. Two columns must show such a sum,
    and few may disagree.
    """
    is_filled = ~np.isnan(block)
    values = np.where(is_filled, block, 0.0)
    # From here on, the arrays begin at the block's second row.
    sums_above = np.cumsum(values, axis=0)[:-1]
    agrees = np.abs(block[1:] - sums_above) <= 1e-3 * np.abs(sums_above)
    if np.count_nonzero(agrees) < 2:  # as in most tables, which are spared the rest
        return None
    largest_above = np.maximum.accumulate(np.abs(values))[:-1]
    n_misses = (is_filled[1:] & ~agrees).sum(axis=1)
    n_beyond = (agrees & (np.abs(sums_above) > 2 * largest_above)).sum(axis=1)
    rows = np.flatnonzero((n_beyond >= 2) & (n_misses <= most_misses(is_filled[1:].sum(axis=1))))
    return int(rows[0]) + 1 if len(rows) else None


def total_on_top(sheet: Sheet) -> list[int]:
    """The first row, if it is the sum of all others, as a country stands above its regions."""
    is_one_block = _LEAST_BLOCK_ALONE < sheet.n_rows <= _LONGEST_BLOCK
    return [0] if is_one_block and _first_sum(sheet.numbers[::-1]) == sheet.n_rows - 1 else []


def subtotals(sheet: Sheet) -> list[int]:
    """From the top, the rows that each hold the sums of the block above them."""
    rows: list[int] = []
    start = 0
    while True:
        block_length = _first_sum(sheet.numbers[start : start + _LONGEST_BLOCK])
        if block_length is None:
            break
        rows.append(start + block_length)
        start += block_length + 1
    has_long_block = bool(rows) and rows[0] >= _LEAST_BLOCK_ALONE
    return rows if has_long_block or len(rows) >= _LEAST_BLOCKS else []
