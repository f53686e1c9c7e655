"""A sample in parts, such as groups: their rows, their weights and their columns of the Estimates."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from semmed.data.sample import Sample
from semmed.errors import with_context
from semmed.estimate.block import Block
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import parameter_table
from semmed.estimate.resampling.weights import Bootstrap, Given, Weights
from semmed.model import groups
from semmed.model.defaults import ParameterTable
from semmed.model.groups import Tie
from semmed.model.parameters import Model


@dataclass(frozen=True)
class Part:
    """One group's model and sample. A sample without groups is its own only part, with no `rows`."""

    model: Model
    partable: ParameterTable
    sample: Sample
    rows: np.ndarray | None = None  # its places in the whole sample, ascending
    share: float = 1.0  # of the whole sample's weight
    name: str = ""
    value: object = None
    is_stratum: bool = False  # whether resamples are drawn within it


def parts_and_ties(model: Model, sample: Sample) -> tuple[list[Part], list[Tie]]:
    """Each group's part, and the parameters that are held equal across the parts."""
    if not sample.groups:
        return [Part(model, parameter_table(model, sample), sample)], []
    samples = sample.in_groups
    models = [groups.in_group(model, place, sample.scores) for place in range(len(samples))]
    models = groups.sharing_values(models, list(map(parameter_table, models, samples)))
    partables = list(map(parameter_table, models, samples))
    ties = groups.ties(model, partables)
    groups.warn_of_unequal_units(model, partables)
    parts = [
        Part(
            models[place],
            partables[place],
            samples[place],
            group.rows,
            sample.group_shares[place],
            group.name,
            group.value,
            is_stratum=sample.design.is_stratified_by_groups,
        )
        for place, group in enumerate(sample.groups)
    ]
    return parts, ties


@contextmanager
def naming_group(part: Part) -> Iterator[None]:
    """Let warnings and errors say in which group they arose."""
    with with_context(f"In group '{part.name}': " if part.rows is not None else ""):
        yield


def joined_estimates(
    parts: Sequence[Part],
    partables: Sequence[ParameterTable],
    of_parts: Sequence[Estimates],
    root: np.ndarray,
) -> tuple[Estimates, tuple[Block, ...]]:
    """The parts' columns one after the other, and a Block for each group. The whole has the first's index.

    `root` is that of the covariance of all those columns; the parts' own roots are not used.
    """
    blocks = []
    start = 0
    for part, partable, estimates in zip(parts, partables, of_parts, strict=True):
        if part.rows is not None:
            index = {key: start + column for key, column in estimates.index.items()}
            blocks.append(Block("group", part.value, part.name, part.model, partable, part.sample, index))
        start += len(estimates.values)
    joined = Estimates(
        of_parts[0].index,
        np.concatenate([estimates.values for estimates in of_parts]),
        root,
        np.concatenate([estimates.df for estimates in of_parts]),
        np.concatenate([estimates.is_fixed for estimates in of_parts]),
    )
    return with_blocks(joined, blocks), tuple(blocks)


def with_blocks(estimates: Estimates, blocks: Sequence[Block]) -> Estimates:
    """The estimates with each block's index. A label that several blocks have gets the first one's column."""
    labels = {
        p.label: block.index[p.key] for block in blocks[::-1] for p in block.partable.reported if p.label
    }
    return replace(estimates, labels=labels, indices=tuple(block.index for block in blocks))


def scattered(
    parts: Sequence[Part], rows: np.ndarray, of_part: Callable[[int, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Values for some rows of the whole sample, shape (values, rows).

    `of_part` gives them from a part's number and the places of those rows among the part's own.
    """
    if parts[0].rows is None:
        return of_part(0, rows)
    gathered = np.empty((0, 0))
    for number, part in enumerate(parts):
        assert part.rows is not None
        places = np.minimum(np.searchsorted(part.rows, rows), len(part.rows) - 1)
        is_inside = part.rows[places] == rows
        if is_inside.any():
            values = of_part(number, places[is_inside])
            if not gathered.size:
                gathered = np.empty((len(values), len(rows)))
            gathered[:, is_inside] = values
    return gathered


def weights_by_part(parts: Sequence[Part], weights: Weights) -> tuple[list[Weights], np.ndarray]:
    """Each part's own batch, and the parts' shares of the weight, shape (parts) or (samples, parts).

    Parts that are strata of the bootstrap draw their own resamples, and keep their shares. Otherwise each
    part takes its units' weights from the whole batch, so the shares differ between samples.
    """
    shares = np.array([part.share for part in parts])
    if parts[0].rows is None:
        return [weights], shares
    batches: list[Weights] = []
    if isinstance(weights, Bootstrap) and parts[0].is_stratum:
        for number, part in enumerate(parts):
            batches.append(replace(weights, design=part.sample.design, part=(number,)))
        return batches, shares
    of_units = weights.of_units()  # (samples, units)
    totals = np.empty((weights.size, len(parts)))
    for number, part in enumerate(parts):
        design = part.sample.design
        unit_in_whole = np.zeros(design.n_units, int)
        unit_in_whole[design.unit] = weights.design.unit[part.rows]
        of_part = of_units[:, unit_in_whole]
        batches.append(Given(design, of_part))
        unit_totals = np.bincount(design.unit, design.weights, design.n_units)
        totals[:, number] = part.share * of_part @ unit_totals / design.n
    return batches, totals / totals.sum(axis=1, keepdims=True)
