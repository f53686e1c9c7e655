"""A resample's moments are its weights times the rows' cross products."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from semmed.data.design import Design
from semmed.estimate.resampling import weights
from semmed.estimate.resampling.weights import BLOCK_UNITS, Bootstrap, Jackknife, Weights, unit_blocks
from semmed.workers import chunk_sizes

_KEPT_CELLS = 8_000_000
_SMALL_PRODUCT = 1_000_000

Piece = tuple[int, np.ndarray | slice, np.ndarray]
"""A pattern, the units of a block that have it, and their cross products."""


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


def _add_product(sums: np.ndarray, counts: np.ndarray, products: np.ndarray) -> None:
    """In slabs, where those are small enough for BLAS to multiply them without copying them first."""
    most = _SMALL_PRODUCT // max(products.size, 1)
    step = len(counts) if most < 30 else -(-len(counts) // -(-len(counts) // most))
    for first in range(0, len(counts), step):
        sums[first : first + step] += counts[first : first + step] @ products


class Reweighting:
    """Moments of resamples: patterns by columns by columns by samples. `rows` is columns by cases."""

    def __init__(self, design: Design, rows: np.ndarray, pattern: np.ndarray, moments: np.ndarray) -> None:
        self.rows = rows if design.weights is None else rows * np.sqrt(design.weights)
        self.pattern, self.n_patterns, self.unit = pattern, len(moments), design.unit
        self.k = len(rows)
        self.width = self.k * (self.k + 1) // 2
        self.total = moments[:, *np.triu_indices(self.k)] * design.n
        self.most = min(BLOCK_UNITS, max(64, _KEPT_CELLS // 4 // self.width))
        self.edges = np.cumsum([0, *(size for sizes in unit_blocks(design, self.most) for size in sizes)])
        order = np.argsort(self.unit, kind="stable")
        self.blocks = np.split(order, np.searchsorted(self.unit[order], self.edges[1:-1]))
        small = min(design.n, design.n_units * self.n_patterns) * self.width <= _KEPT_CELLS
        self.kept = [list(self._pieces(block)) for block in range(len(self.blocks))] if small else None

    def moments(self, batch: Weights) -> np.ndarray:
        if isinstance(batch, Jackknife) and len(batch.design.stratum_sizes) == 1:
            sums = self._without(batch.group, batch.first, batch.size)
        else:
            sums = self._weighted(batch)
        with np.errstate(invalid="ignore"):  # a resample of clusters can miss a whole group
            return unpacked(np.divide(sums, sums[:, 0].sum(axis=0), order="C"), self.k)

    def _sums(self, cases: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups that occur, which must ascend, and their summed cross products."""
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        rows = self.rows[:, cases]
        if len(starts) == len(cases):
            return group, cross_products(rows)
        return group[starts], np.concatenate(
            [np.add.reduceat(rows[i] * rows[i:], starts, 1) for i in range(self.k)]
        )

    def _pieces(self, block: int) -> Iterator[Piece]:
        cases, (first, end) = self.blocks[block], self.edges[block : block + 2]
        for pattern in np.unique(self.pattern[cases]) if self.n_patterns > 1 or not len(cases) else [0]:
            own = cases[self.pattern[cases] == pattern]
            units, sums = self._sums(own, self.unit[own] - first)
            yield pattern, units if len(units) < end - first else slice(None), np.ascontiguousarray(sums.T)

    def _counted(self, batch: Weights) -> Iterator[tuple[int, list[Piece], slice, np.ndarray]]:
        """Each block and its pieces, with some samples and their weights on its units."""
        whole = None if isinstance(batch, Bootstrap) else batch.of_units()
        draws = batch.blocks(self.most) if isinstance(batch, Bootstrap) else iter(())
        for block in range(len(self.blocks)):
            pieces = self.kept[block] if self.kept else list(self._pieces(block))
            parts = (
                next(draws).counts(max(self.width // 20, 4 * len(pieces)))
                if whole is None
                else [(slice(None), whole[:, self.edges[block] : self.edges[block + 1]])]
            )
            for samples, counts in parts:
                yield block, pieces, samples, counts

    def _weighted(self, batch: Weights) -> np.ndarray:
        sums = np.zeros((self.n_patterns, batch.size, self.width))
        for _, pieces, samples, counts in self._counted(batch):
            for pattern, own, products in pieces:
                _add_product(sums[pattern, samples], counts[:, own], products)
        return np.swapaxes(sums, 1, 2)

    @cached_property
    def _merged(self) -> list[np.ndarray]:
        """Each block's cross products by unit, whatever their patterns."""
        found = [np.zeros((size, self.width)) for size in np.diff(self.edges)]
        for sums, pieces in zip(found, self.kept or (), strict=True):
            for _, own, products in pieces:
                sums[own] += products
        return found

    def of_all_patterns(self, batch: Weights, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Samples first: the moments summed over the patterns, and the shares that some units get."""
        sums, weights = np.zeros((batch.size, self.width)), np.zeros((batch.size, len(units)))
        block_of = np.searchsorted(self.edges, units, "right") - 1
        for block, _, samples, counts in self._counted(batch):
            sums[samples] += counts @ self._merged[block]
            weights[samples, block_of == block] = counts[:, units[block_of == block] - self.edges[block]]
        with np.errstate(invalid="ignore"):
            return (sums / sums[:, :1])[:, _square(self.k)], weights / sums[:, :1]

    def _without(self, group: np.ndarray, first: int, size: int) -> np.ndarray:
        """Taking the few rows that are left out from the total costs far less than weighting all."""
        own = group[self.unit] - first
        cases = np.flatnonzero((own >= 0) & (own < size))
        cells = self.pattern[cases] * size + own[cases]
        order = np.argsort(cells, kind="stable")
        sums = np.zeros((self.width, self.n_patterns * size))
        for part in np.array_split(order, len(order) * self.k // 1_000_000 + 1):
            found, products = self._sums(cases[part], cells[part])
            sums[:, found] += products
        return self.total[..., None] - np.swapaxes(sums.reshape(self.width, self.n_patterns, size), 0, 1)


def shared_bootstrap(rng: np.random.Generator, rows: np.ndarray, size: int) -> np.ndarray:
    """For columns by samples by cases: triangles by samples by resamples. One set of counts serves all."""
    k, samples, n = rows.shape
    sizes = np.array(chunk_sizes(n, int(np.clip(_KEPT_CELLS // 7 // size, 64, BLOCK_UNITS))))
    totals = rng.multinomial(n, sizes / n, size=size).T
    sums = np.zeros((k * (k + 1) // 2 * samples, size))
    for own, block in zip(totals, np.split(rows, np.cumsum(sizes)[:-1], axis=-1), strict=True):
        sums += (
            cross_products(block / np.sqrt(n)).reshape(len(sums), -1)
            @ weights.draw_counts(rng, own, block.shape[-1]).T
        )
    return sums.reshape(-1, samples, size)


def shared_jackknife(rows: np.ndarray, groups: int) -> np.ndarray:
    """The same without each group of neighbouring cases in turn."""
    starts = np.linspace(0, rows.shape[-1], groups, endpoint=False).astype(int)
    sums = np.concatenate([np.add.reduceat(rows[i] * rows[i:], starts, axis=-1) for i in range(len(rows))])
    kept = sums.sum(axis=-1, keepdims=True) - sums
    return kept / kept[0]
