"""A resample is a vector of counts, and its moments are those counts times the rows' cross products."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from semmed.estimate.moments import Table
from semmed.workers import chunk_sizes

_BLOCK_UNITS = 1024
_CACHE_CELLS = 2**16 - 1
_KEPT_CELLS = 8_000_000

Piece = tuple[int, np.ndarray | slice, np.ndarray]
"""A pattern, the units of a block that have it, and their cross products."""


def draw_counts(rng: np.random.Generator, totals: np.ndarray, units: int) -> np.ndarray:
    """Resamples by units: how often each unit is drawn, when each resample draws its total.

    Small types keep the work in the processor's cache, so a call takes one block of units at most.
    """
    size = int(totals.sum())
    # Raw bits cut into equal shares are twice as fast as `integers`, which redraws the few beyond the last.
    picks = rng.bit_generator.random_raw(size // 4 + 1).view(np.uint16)[:size]
    picks //= np.uint16((2**16 - (units == 1)) // units)
    if 2**16 % units or units == 1:
        beyond = np.flatnonzero(picks >= units)
        picks[beyond] = rng.integers(units, size=len(beyond))
    counts = np.zeros(len(totals) * units, np.uint16)
    starts = np.arange(0, len(counts), units, dtype=np.uint16 if len(counts) < 2**16 else np.intp)
    cells: np.ndarray = np.repeat(starts, totals)
    cells += picks
    np.add.at(counts, cells.astype(np.intp, copy=False), np.uint16(1))
    return counts.astype(float).reshape(len(totals), units)


def cross_products(rows: np.ndarray) -> np.ndarray:
    """The upper triangle of each case's outer product, along the first axis."""
    return np.concatenate([rows[i] * rows[i:] for i in range(len(rows))])


@cache
def _square(k: int) -> np.ndarray:
    places = np.zeros((k, k), int)
    places[np.triu_indices(k)] = np.arange(k * (k + 1) // 2)
    return np.maximum(places, places.T)


def unpacked(triangles: np.ndarray, k: int) -> np.ndarray:
    """From triangles by samples to full matrices, along the last but one axis."""
    return np.take(triangles, _square(k), axis=-2)


class Reweighting:
    """Moments of resamples and jackknife samples. A unit is a row, or a cluster.

    Units are taken in blocks, so that memory does not grow with their number.
    """

    def __init__(self, table: Table) -> None:
        assert table.rows is not None
        self.rows, self.pattern, self.n_patterns = table.rows, table.pattern, len(table.present)
        self.unit = np.arange(table.n) if table.clusters is None else table.clusters
        self.n_units = int(self.unit.max()) + 1
        self.k = len(self.rows)
        self.width = self.k * (self.k + 1) // 2
        self.total = table.moments * table.n
        size = min(_BLOCK_UNITS, max(64, _KEPT_CELLS // 4 // self.width))
        self.sizes = np.diff([*range(0, self.n_units, size), self.n_units])
        order = np.argsort(self.unit, kind="stable")
        self.blocks = np.split(order, np.searchsorted(self.unit[order], np.cumsum(self.sizes)[:-1]))
        small = min(table.n, self.n_units * self.n_patterns) * self.width <= _KEPT_CELLS
        self.kept = [list(self._pieces(cases)) for cases in self.blocks] if small else None

    def _sums(self, cases: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups that occur, which must ascend, and their summed cross products."""
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        rows = self.rows[:, cases]
        if len(starts) == len(cases):
            return group, cross_products(rows)
        return group[starts], np.concatenate(
            [np.add.reduceat(rows[i] * rows[i:], starts, 1) for i in range(self.k)]
        )

    def _pieces(self, cases: np.ndarray) -> Iterator[Piece]:
        first = self.unit[cases[0]]
        for pattern in np.unique(self.pattern[cases]) if self.n_patterns > 1 else [0]:
            own = cases[self.pattern[cases] == pattern]
            units, sums = self._sums(own, self.unit[own] - first)
            yield pattern, units if self.n_patterns > 1 else slice(None), np.ascontiguousarray(sums.T)

    def bootstrap(self, rng: np.random.Generator, size: int) -> np.ndarray:
        sums = np.zeros((self.n_patterns, size, self.width))
        # Drawing each block's total first, then its units, is the same as drawing from all units.
        totals = rng.multinomial(self.n_units, self.sizes / self.n_units, size=size).T
        for block, units in enumerate(self.sizes):
            pieces = self.kept[block] if self.kept else list(self._pieces(self.blocks[block]))
            step = max(7, _CACHE_CELLS // units, self.width // 20, 4 * len(pieces))
            for first in range(0, size, step):
                counts = draw_counts(rng, totals[block, first : first + step], units)
                for pattern, own, products in pieces:
                    sums[pattern, first : first + step] += counts[:, own] @ products
        return self._normalized(unpacked(np.swapaxes(sums, 1, 2), self.k))

    def jackknife(self, group: np.ndarray, first: int, size: int) -> np.ndarray:
        """The moments without each of `size` groups of units in turn. `group` is each unit's."""
        own = group[self.unit] - first
        cases = np.flatnonzero((own >= 0) & (own < size))
        cells = self.pattern[cases] * size + own[cases]
        order = np.argsort(cells, kind="stable")
        sums = np.zeros((self.width, self.n_patterns * size))
        for part in np.array_split(order, len(order) * self.k // 1_000_000 + 1):
            found, products = self._sums(cases[part], cells[part])
            sums[:, found] += products
        left_out = unpacked(np.swapaxes(sums.reshape(self.width, self.n_patterns, size), 0, 1), self.k)
        return self._normalized(self.total[..., None] - left_out)

    @staticmethod
    def _normalized(sums: np.ndarray) -> np.ndarray:
        sums /= sums[:, 0, 0].sum(axis=0)
        return sums


def shared_bootstrap(rng: np.random.Generator, rows: np.ndarray, size: int) -> np.ndarray:
    """For columns by samples by cases: triangles by samples by resamples. One set of counts serves all."""
    k, samples, n = rows.shape
    sizes = np.array(chunk_sizes(n, int(np.clip(_KEPT_CELLS // 7 // size, 64, _BLOCK_UNITS))))
    totals = rng.multinomial(n, sizes / n, size=size).T
    sums = np.zeros((k * (k + 1) // 2 * samples, size))
    for own, block in zip(totals, np.split(rows, np.cumsum(sizes)[:-1], axis=-1), strict=True):
        sums += (
            cross_products(block / np.sqrt(n)).reshape(len(sums), -1)
            @ draw_counts(rng, own, block.shape[-1]).T
        )
    return sums.reshape(-1, samples, size)


def shared_jackknife(rows: np.ndarray, groups: int) -> np.ndarray:
    """The same without each group of neighbouring cases in turn."""
    starts = np.linspace(0, rows.shape[-1], groups, endpoint=False).astype(int)
    sums = np.concatenate([np.add.reduceat(rows[i] * rows[i:], starts, axis=-1) for i in range(len(rows))])
    kept = sums.sum(axis=-1, keepdims=True) - sums
    return kept / kept[0]
