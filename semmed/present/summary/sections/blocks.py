"""Groups and levels: each one's tables in turn, and then what compares the groups."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from semmed.effects.estimand import RATIOS, Estimand
from semmed.errors import SemmedError
from semmed.estimate.block import Block
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks, stacked
from semmed.inference.differences import differences
from semmed.inference.methods import METHODS
from semmed.inference.rows import table_of
from semmed.present.summary.summary import Section, Summary
from semmed.present.text.blocks import Heading, Table

_MOST_COMPARED = 6  # groups; beyond that, pairs are too many to read
_COMPARED = {
    "indirect": "Indirect effect",
    "index": "Index of moderated mediation",
    "direct": "Direct effect",
}
DIFFERENCES = {"indirect": "differences", "index": "differences_index", "direct": "differences_direct"}
"""For each table of effects, the key of the table of its differences between groups."""


def for_each_block(sections: Sequence[Section]) -> Section:
    """One section that runs these for each group or level, or once for a fit without any."""

    def written(part: Summary) -> Summary:
        for section in sections:
            section(part)
        return part

    def each_block(summary: Summary) -> None:
        blocks = Blocks(summary.analysis)
        if not blocks:
            written(summary)
            return
        summary.of_blocks = blocks.each(lambda view: written(Summary(view, summary.origin, summary.request)))
        _gather(summary, blocks)

    return each_block


def _gather(summary: Summary, blocks: Blocks) -> None:
    """Take the parts' tables, words and data into the whole, each marked as its block's."""
    parts = list(zip(blocks.blocks, summary.of_blocks, strict=True))
    for block, part in parts:
        summary.curves += part.curves
        for remark in part.remarks:
            summary.remark(remark)
        for piece in part.blocks:
            if isinstance(piece, Heading):
                piece = Heading(f"{block.heading}: {piece.text}")
            elif isinstance(piece, Table):
                piece = replace(piece, block=block.title)
            summary.blocks.append(piece)
    for key in dict.fromkeys(key for part in summary.of_blocks for key in part.data):
        summary.data[key] = _joined([(block, part.data[key]) for block, part in parts if key in part.data])
    if blocks.are_groups:
        summary.data["groups"] = [{"group": block.value, "n": block.sample.n} for block in blocks.blocks]


def _joined(entries: Sequence[tuple[Block, Any]]) -> Any:
    """Tables and lists of records gain the block's name. Anything else is listed by block."""
    blocks, values = zip(*entries, strict=True)
    if isinstance(values[0], pd.DataFrame):
        return stacked(blocks, values)
    if isinstance(values[0], list):
        return [{block.column: block.value} | record for block, records in entries for record in records]
    return {block.name: value for block, value in entries}


def differences_between_groups(summary: Summary) -> None:
    """For each pair of groups, the differences in their indirect effects, indices and direct effects."""
    blocks = Blocks(summary.analysis)
    if not blocks.are_groups or not summary.data.keys() & {"indirect", "direct"}:
        return
    if len(summary.of_blocks) > _MOST_COMPARED:
        summary.remark("The differences between groups are too many to list. See `differences`.")
        return
    blocks.views = [part.analysis for part in summary.of_blocks]
    versus = "as the ratio of the second to" if summary.tracer.scale in RATIOS else "the second less"
    heading = f"Differences between groups, {versus} the first"
    summary.blocks.append(Heading(heading))
    if any(
        row.estimand.compares_means for part in summary.parts for rows in part.rows.values() for row in rows
    ):
        summary.remark(
            "Each group's effects are averaged over its own covariates, at its own base rate, so they "
            "can differ even where the slopes are equal."
        )
    for key in _COMPARED:
        if key in summary.data:
            _add_differences(summary, blocks, key, heading)


def _add_differences(summary: Summary, blocks: Blocks, key: str, heading: str) -> None:
    """Add the differences between groups for the table of effects with this key, or remark why not."""
    method = "delta1" if key == "direct" else summary.method_for_sums
    estimands = partial(_compared, summary, key)
    try:
        at = summary.request.few_points
        rows = differences(blocks, estimands, at, method, summary.level, at_same_points=True)
    except SemmedError as error:
        summary.remark(f"{_COMPARED[key]}: no differences are listed. {error}")
        return
    summary.rows[DIFFERENCES[key]] = rows
    frame = summary.data[DIFFERENCES[key]] = table_of(rows)
    table = summary.effect_table(f"{_COMPARED[key]} ({METHODS[method].title})", frame, rows[0])
    summary.blocks.append(replace(table, block=heading))


def _compared(summary: Summary, key: str, view: Analysis) -> list[Estimand]:
    """The effects that a group's own table of this key lists."""
    (part,) = (part for part in summary.of_blocks if part.analysis is view)
    estimands = part.listed.direct if key == "direct" else part.listed.indirect
    if key == "index":
        estimands = part.tracer.indices(estimands)
    return part.tracer.standardized(estimands, summary.request.standardize)
