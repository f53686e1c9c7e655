"""A resample's moments are its weights times the rows' cross products.

Cross products are kept as triangles: the upper triangle of a symmetric matrix, row by row. Its first cell is
the constant's square, so a sum of triangles begins with the total weight.
"""

from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from semmed.data.design import Design
from semmed.estimate.resampling import weights
from semmed.estimate.resampling.weights import BLOCK_UNITS, Bootstrap, Jackknife, Weights, unit_blocks
from semmed.workers import chunk_sizes

_STORED_CELLS = 8_000_000
_SMALL_PRODUCT = 1_000_000


class _PatternProducts(NamedTuple):
    """The cross products of the cases that have one pattern of missing values, in one block of units."""

    pattern: int
    units: np.ndarray | slice  # those with such cases, counted from the block's first
    triangles: np.ndarray  # one for each of those units


class _WeightedBlock(NamedTuple):
    """A block of units, with the weights that some samples give them."""

    block: int
    products: list[_PatternProducts]
    samples: slice
    counts: np.ndarray  # those samples by the block's units


def cross_products(rows: np.ndarray) -> np.ndarray:
    """From columns along the first axis to each case's triangle along it."""
    return np.concatenate([rows[i] * rows[i:] for i in range(len(rows))])


def _summed_cross_products(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The triangles summed over runs of cases, which lie along the last axis and begin at `starts`."""
    return np.concatenate([np.add.reduceat(rows[i] * rows[i:], starts, axis=-1) for i in range(len(rows))])


@cache
def _places_in_triangle(k: int) -> np.ndarray:
    places = np.zeros((k, k), int)
    places[np.triu_indices(k)] = np.arange(k * (k + 1) // 2)
    return np.maximum(places, places.T)


def unpacked(triangles: np.ndarray, k: int) -> np.ndarray:
    """From triangles along the last but one axis to full k by k matrices in its place."""
    return np.take(triangles, _places_in_triangle(k), axis=-2)


def _add_product(sums: np.ndarray, counts: np.ndarray, triangles: np.ndarray) -> None:
    """sums += counts @ triangles, in slabs where those are so small that BLAS does not copy them first."""
    most_rows = _SMALL_PRODUCT // max(triangles.size, 1)
    n_slabs = 1 if most_rows < 30 else ceil(len(counts) / most_rows)
    step = ceil(len(counts) / n_slabs)
    for first in range(0, len(counts), step):
        sums[first : first + step] += counts[first : first + step] @ triangles


class Reweighting:
    """The moments of resamples, worked out on one block of units at a time. `rows` is columns by cases."""

    def __init__(self, design: Design, rows: np.ndarray, pattern: np.ndarray, moments: np.ndarray) -> None:
        """`pattern` gives each case's pattern, and `moments` are the sample's, one matrix for each pattern.

        Block b holds the units from `edges[b]` up to `edges[b + 1]`. `stored` keeps all blocks' cross
        products, or is None if they are too large and must be made anew for each batch.
        """
        self.rows = rows if design.weights is None else rows * np.sqrt(design.weights)
        self.pattern = pattern
        self.unit = design.unit
        self.n_patterns = len(moments)
        self.k = len(rows)
        self.width = self.k * (self.k + 1) // 2  # the length of a triangle
        self.total = moments[:, *np.triu_indices(self.k)] * design.n  # patterns by triangles

        self.block_size = min(BLOCK_UNITS, max(64, _STORED_CELLS // 4 // self.width))
        sizes = [size for of_stratum in unit_blocks(design, self.block_size) for size in of_stratum]
        self.edges = np.cumsum([0, *sizes])
        order = np.argsort(self.unit, kind="stable")
        self.block_cases = np.split(order, np.searchsorted(self.unit[order], self.edges[1:-1]))
        can_store = min(design.n, design.n_units * self.n_patterns) * self.width <= _STORED_CELLS
        self.stored = [self._products(block) for block in range(len(sizes))] if can_store else None

    def moments(self, batch: Weights) -> np.ndarray:
        """Patterns by columns by columns by samples."""
        if isinstance(batch, Jackknife) and len(batch.design.stratum_sizes) == 1:
            sums = self._sums_by_subtraction(batch)
        else:
            sums = self._sums_by_weighting(batch)
        total_weights = sums[:, 0].sum(axis=0)
        with np.errstate(invalid="ignore"):  # a resample of clusters can miss a whole group
            return unpacked(np.divide(sums, total_weights, order="C"), self.k)

    def summed_over_patterns(self, batch: Weights, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moments as samples by columns by columns, and the weight of some `units` over the total."""
        sums = np.zeros((batch.size, self.width))
        unit_weights = np.zeros((batch.size, len(units)))
        block_of_unit = np.searchsorted(self.edges, units, "right") - 1
        for block, _, samples, counts in self._weighted_blocks(batch):
            sums[samples] += counts @ self._triangles_by_unit[block]
            is_inside = block_of_unit == block
            unit_weights[samples, is_inside] = counts[:, units[is_inside] - self.edges[block]]
        total_weights = sums[:, :1]
        with np.errstate(invalid="ignore"):
            return (sums / total_weights)[:, _places_in_triangle(self.k)], unit_weights / total_weights

    def _sums_by_weighting(self, batch: Weights) -> np.ndarray:
        """Patterns by triangles by samples."""
        sums = np.zeros((self.n_patterns, batch.size, self.width))
        for _, products, samples, counts in self._weighted_blocks(batch):
            for pattern, units, triangles in products:
                _add_product(sums[pattern, samples], counts[:, units], triangles)
        return np.swapaxes(sums, 1, 2)

    def _sums_by_subtraction(self, batch: Jackknife) -> np.ndarray:
        """Patterns by triangles by samples. Subtracting a few rows costs far less than weighting all."""
        sample_without = batch.group[self.unit] - batch.first  # for each case
        cases = np.flatnonzero((sample_without >= 0) & (sample_without < batch.size))
        cells = self.pattern[cases] * batch.size + sample_without[cases]
        order = np.argsort(cells, kind="stable")
        left_out = np.zeros((self.width, self.n_patterns * batch.size))
        for part in np.array_split(order, len(order) * self.k // 1_000_000 + 1):
            occurring, triangles = self._sums_by_group(cases[part], cells[part])
            left_out[:, occurring] += triangles
        by_pattern = left_out.reshape(self.width, self.n_patterns, batch.size)
        return self.total[..., None] - np.swapaxes(by_pattern, 0, 1)

    def _sums_by_group(self, cases: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups that occur, and triangles by those groups. The cases' groups must ascend."""
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        rows = self.rows[:, cases]
        if len(starts) == len(cases):
            return group, cross_products(rows)
        return group[starts], _summed_cross_products(rows, starts)

    def _products(self, block: int) -> list[_PatternProducts]:
        """The cross products of one block, summed by unit, for each pattern that occurs in it."""
        cases = self.block_cases[block]
        first, end = self.edges[block : block + 2]
        patterns = np.unique(self.pattern[cases]) if self.n_patterns > 1 or not len(cases) else [0]
        products = []
        for pattern in patterns:
            of_pattern = cases[self.pattern[cases] == pattern]
            units, sums = self._sums_by_group(of_pattern, self.unit[of_pattern] - first)
            index = slice(None) if len(units) == end - first else units  # a slice copies no weights
            products.append(_PatternProducts(pattern, index, np.ascontiguousarray(sums.T)))
        return products

    def _weighted_blocks(self, batch: Weights) -> Iterator[_WeightedBlock]:
        """A bootstrap's weights are drawn as they are needed. Others come as one matrix."""
        matrix = None if isinstance(batch, Bootstrap) else batch.of_units()
        draws = batch.blocks(self.block_size) if isinstance(batch, Bootstrap) else iter(())
        parts: Iterable[tuple[slice, np.ndarray]]
        for block in range(len(self.block_cases)):
            products = self.stored[block] if self.stored else self._products(block)
            if matrix is None:
                parts = next(draws).counts(least_step=max(self.width // 20, 4 * len(products)))
            else:
                parts = [(slice(None), matrix[:, self.edges[block] : self.edges[block + 1]])]
            for samples, counts in parts:
                yield _WeightedBlock(block, products, samples, counts)

    @cached_property
    def _triangles_by_unit(self) -> list[np.ndarray]:
        """For each block, units by triangles, whatever the cases' patterns."""
        blocks = [np.zeros((size, self.width)) for size in np.diff(self.edges)]
        for sums, products in zip(blocks, self.stored or (), strict=True):
            for _, units, triangles in products:
                sums[units] += triangles
        return blocks


def shared_bootstrap(rng: np.random.Generator, rows: np.ndarray, size: int) -> np.ndarray:
    """From columns by samples by cases to moments, as triangles by samples by `size` resamples.

    One set of counts serves all samples.
    """
    k, n_samples, n = rows.shape
    block_sizes = np.array(chunk_sizes(n, int(np.clip(_STORED_CELLS // 7 // size, 64, BLOCK_UNITS))))
    block_totals = rng.multinomial(n, block_sizes / n, size=size).T
    blocks = np.split(rows, np.cumsum(block_sizes)[:-1], axis=-1)
    sums = np.zeros((k * (k + 1) // 2 * n_samples, size))
    for totals, block in zip(block_totals, blocks, strict=True):
        triangles = cross_products(block / np.sqrt(n)).reshape(len(sums), -1)
        sums += triangles @ weights.draw_counts(rng, totals, block.shape[-1]).T
    return sums.reshape(-1, n_samples, size)


def shared_jackknife(rows: np.ndarray, groups: int) -> np.ndarray:
    """From columns by samples by cases to moments, as triangles by samples by `groups`.

    Each leaves out one group of neighbouring cases.
    """
    starts = np.linspace(0, rows.shape[-1], groups, endpoint=False).astype(int)
    sums = _summed_cross_products(rows, starts)
    kept = sums.sum(axis=-1, keepdims=True) - sums
    return kept / kept[0]
