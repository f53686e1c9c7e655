"""A resample is a vector of weights. These are batches of them, made from the design alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semmed.data.design import Design
from semmed.workers import Stream, chunk_sizes, generator

BLOCK_UNITS = 1024
SAFE_UNITS = 30  # a level that so many units have is missed once in 1e13 resamples
JACKKNIFE_GROUPS = 1000
"""With more units than this, the jackknife leaves out random groups, which estimates the same skewness."""

_CACHE_CELLS = 2**16 - 1


def draw_counts(rng: np.random.Generator, totals: np.ndarray, units: int) -> np.ndarray:
    """Resamples by units: how often each unit is drawn, when each resample draws its total.

    Small types keep the work in the processor's cache, so a call takes one block of units at most.
    """
    size = int(totals.sum())
    # Raw bits cut into equal shares are twice as fast as `integers`, which redraws the few beyond the last.
    picks = rng.bit_generator.random_raw(size // 4 + 1).view(np.uint16)[:size]
    share = 2**16 - 1 if units == 1 else 2**16 // units  # 2**16 itself does not fit the type
    picks //= np.uint16(share)
    if share * units < 2**16:
        beyond = np.flatnonzero(picks >= units)
        picks[beyond] = rng.integers(units, size=len(beyond))

    # The picks stand resample after resample. Each adds 1 to its cell of the flattened result.
    counts = np.zeros(len(totals) * units, np.uint16)
    starts = np.arange(0, len(counts), units, dtype=np.uint16 if len(counts) < 2**16 else np.intp)
    cells: np.ndarray = np.repeat(starts, totals)
    cells += picks
    np.add.at(counts, cells.astype(np.intp, copy=False), np.uint16(1))
    return counts.astype(float).reshape(len(totals), units)


def unit_blocks(design: Design, most: int) -> list[list[int]]:
    """For each stratum, the sizes of the blocks into which its units are cut."""
    return [chunk_sizes(int(units), most) for units in design.stratum_sizes]


@dataclass(frozen=True)
class BlockDraw:
    """One block of units, with how many of them each resample takes."""

    rng: np.random.Generator
    totals: np.ndarray
    units: int
    rescaling: float  # the weight of one draw

    def counts(self, least_step: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield slices of the resamples, each with its weights as resamples by the block's units.

        A slice is as long as fits the processor's cache, but the step between slices is at least
        `least_step`.
        """
        step = max(7, _CACHE_CELLS // self.units, least_step)
        for first in range(0, len(self.totals), step):
            resamples = slice(first, first + step)
            counts = draw_counts(self.rng, self.totals[resamples], self.units)
            yield resamples, counts if self.rescaling == 1 else counts * self.rescaling


@dataclass(frozen=True)
class Bootstrap:
    """Units drawn within strata. A survey draws one fewer in each, and rescales (Rao and Wu, 1988)."""

    design: Design
    seed: int
    chunk: int  # the number of this batch
    size: int  # the number of resamples in it
    part: tuple[int, ...] = ()  # gives each group a stream of its own

    def blocks(self, most: int = BLOCK_UNITS) -> Iterator[BlockDraw]:
        """Draw block by block, in the order of `unit_blocks`, so that memory does not grow with the units."""
        rng = generator(self.seed, Stream.BOOTSTRAP, self.chunk, *self.part)
        for sizes in map(np.array, unit_blocks(self.design, most)):
            units = sizes.sum()
            drawn = units - 1 if self.design.is_survey else units
            # Drawing each block's total first, then its units, is the same as drawing from all units.
            block_totals = rng.multinomial(drawn, sizes / units, size=self.size).T
            for size, totals in zip(sizes, block_totals, strict=True):
                yield BlockDraw(rng, totals, size, units / drawn)

    def of_units(self) -> np.ndarray:
        """Resamples by units, without the sampling weights."""
        weights = np.empty((self.size, self.design.n_units))
        first = 0
        for block in self.blocks():
            for resamples, counts in block.counts():
                weights[resamples, first : first + block.units] = counts
            first += block.units
        return weights


@dataclass(frozen=True)
class Jackknife:
    """The sample without each of `size` groups of units in turn. The rest of its stratum makes up for it."""

    design: Design
    group: np.ndarray  # the group of each unit
    first: int  # the group that the first sample lacks
    size: int

    def of_units(self) -> np.ndarray:
        """Samples by units, without the sampling weights."""
        left_out = np.arange(self.first, self.first + self.size)
        kept = (self.group != left_out[:, None]).astype(float)
        sizes = self.design.stratum_sizes
        n_kept = np.add.reduceat(kept, np.cumsum(sizes) - sizes, axis=1)  # samples by strata
        rescaling = np.where(n_kept > 0, sizes / np.maximum(n_kept, 1), 0)
        weights = rescaling[:, self.design.stratum] * kept
        if sizes.min() == sizes.max():
            return weights
        # A unit's absence moves an estimate by n / (n - 1) times its influence: twice, in a stratum of two.
        # BCa needs the influences in proportion, so smaller strata go only a part of the way.
        reach = (1 - 1 / sizes) / (1 - 1 / sizes.max())
        return 1 + reach[self.design.stratum] * (weights - 1)


@dataclass(frozen=True)
class Given:
    """Weights that were drawn for a larger sample, of which this design is a part."""

    design: Design
    matrix: np.ndarray

    @property
    def size(self) -> int:
        return len(self.matrix)

    def of_units(self) -> np.ndarray:
        return self.matrix


Weights = Bootstrap | Jackknife | Given


def of_rows(weights: Weights) -> np.ndarray:
    """Samples by rows, with the sampling weights."""
    design = weights.design
    matrix = weights.of_units()
    if design.clusters is not None:
        matrix = matrix[:, design.clusters]
    return matrix if design.weights is None else matrix * design.weights


def jackknife_groups(units: int, seed: int) -> np.ndarray:
    """The group with which each unit is left out."""
    if units <= JACKKNIFE_GROUPS:
        return np.arange(units)
    return generator(seed, Stream.JACKKNIFE).permutation(units) % JACKKNIFE_GROUPS
