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
    if not sample.groups:
        return [Part(model, parameter_table(model, sample), sample)], []
    samples, design = sample.in_groups, sample.design
    models = [groups.in_group(model, g, sample.scores) for g in range(len(samples))]
    models = groups.sharing_values(models, list(map(parameter_table, models, samples)))
    partables = list(map(parameter_table, models, samples))
    ties = groups.ties(model, partables)
    groups.warn_of_unequal_units(model, partables)
    parts = [
        Part(own, partable, part, g.rows, share, g.name, g.value, design.is_stratified_by_groups)
        for g, share, own, partable, part in zip(
            sample.groups, sample.group_shares, models, partables, samples, strict=True
        )
    ]
    return parts, ties


@contextmanager
def naming_group(part: Part) -> Iterator[None]:
    with with_context(f"In group '{part.name}': " if part.rows is not None else ""):
        yield


def joined_estimates(
    parts: Sequence[Part], partables: Sequence[ParameterTable], own: Sequence[Estimates], root: np.ndarray
) -> tuple[Estimates, tuple[Block, ...]]:
    """The parts' columns one after the other. The index of the whole is the first part's."""
    values, df, is_fixed = (
        np.concatenate([getattr(e, name) for e in own]) for name in ("values", "df", "is_fixed")
    )
    starts = np.cumsum([0, *(len(e.values) for e in own)])
    blocks = tuple(
        Block(
            "group",
            part.value,
            part.name,
            part.model,
            partable,
            part.sample,
            {key: column + int(start) for key, column in e.index.items()},
        )
        for part, partable, e, start in zip(parts, partables, own, starts, strict=False)
        if part.rows is not None
    )
    return with_blocks(Estimates(own[0].index, values, root, df, is_fixed), blocks), blocks


def with_blocks(estimates: Estimates, blocks: Sequence[Block]) -> Estimates:
    labels = {
        p.label: block.index[p.key] for block in blocks[::-1] for p in block.partable.reported if p.label
    }
    return replace(estimates, labels=labels, indices=tuple(block.index for block in blocks))


def scattered(
    parts: Sequence[Part], rows: np.ndarray, own: Callable[[int, np.ndarray], np.ndarray]
) -> np.ndarray:
    """Something by rows of the whole sample, from a function of a part and places among its own rows."""
    if parts[0].rows is None:
        return own(0, rows)
    found = np.empty((0, 0))
    for g, part in enumerate(parts):
        assert part.rows is not None
        places = np.minimum(np.searchsorted(part.rows, rows), len(part.rows) - 1)
        if (inside := part.rows[places] == rows).any():
            values = own(g, places[inside])
            found = found if found.size else np.empty((len(values), len(rows)))
            found[:, inside] = values
    return found


def weights_by_part(parts: Sequence[Part], weights: Weights) -> tuple[list[Weights], np.ndarray]:
    """Each part's own batch, and the parts' shares of each sample's weight."""
    shares = np.array([part.share for part in parts])
    if parts[0].rows is None:
        return [weights], shares
    if isinstance(weights, Bootstrap) and parts[0].is_stratum:
        return [
            replace(weights, design=part.sample.design, part=(g,)) for g, part in enumerate(parts)
        ], shares
    design, units = weights.design, weights.of_units()
    batches: list[Weights] = []
    totals = np.empty((weights.size, len(parts)))
    for g, part in enumerate(parts):
        own, whole = part.sample.design, design.unit[part.rows]
        place = np.zeros(own.n_units, int)
        place[own.unit] = whole
        batches.append(Given(own, matrix := units[:, place]))
        totals[:, g] = part.share * matrix @ np.bincount(own.unit, own.weights, own.n_units) / own.n
    return batches, totals / totals.sum(axis=1, keepdims=True)
