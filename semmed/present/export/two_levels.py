"""Syntax with two levels, for lavaan."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations_with_replacement

from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model.parameters import CONSTANT, Parameter
from semmed.present.export import r_code, r_steps
from semmed.present.export.group_writer import GroupWriter
from semmed.present.export.r_names import Names
from semmed.present.export.script import Script


def two_levels(analysis: Analysis) -> Script:
    """The script of a two-level fit, with a block of syntax for each level and one set of names."""
    sample = analysis.sample
    names = GroupWriter(analysis).names
    names.given |= Names(list(analysis.model.variables)).given  # so that it knows those of both levels
    names.taken |= set(names.given.values())
    blocks = Blocks(analysis)
    within, between = (
        GroupWriter(view, names, f"_{block.name}", f" {block.name}")
        for block, view in zip(blocks.blocks, blocks.views, strict=True)
    )
    columns = {name: names(name) for name in (*within.model.observed, *between.model.observed)}
    cluster = sample.sources[sample.design_columns.given["cluster"]].strip()
    call = r_steps.call(within, cluster=cluster)
    steps = [*r_code.preparation(sample, analysis.model.observed, columns), call]
    explained_within = {name for name in within.model.observed if within.model.is_endogenous((name,))}
    lines = [
        "level: 1",
        *within.lines(_parameters(within, ())),
        "level: 2",
        *between.lines(_parameters(between, explained_within)),
    ]
    return Script([within, between], lines, steps, [])


def _parameters(writer: GroupWriter, explained_within: Collection[str]) -> list[Parameter]:
    """The parameters to write for one level. `explained_within` are the variables that level 1 explains.

    Every variance is written, since that is how a level comes to know a variable.
    """
    parameters = {p.key: p for p in writer.parameters()}
    for p in writer.partable.reported:
        if p.op == "~~" or p.label:
            parameters[p.key] = replace(parameters.get(p.key, p), value=p.value)
    causes = writer.partable.fixed
    # At level 2, lavaan holds the mean of a cause at zero if level 1 explains that variable.
    if any(cause[0] in explained_within for cause in causes):
        covariances = [
            Parameter(first, "~~", second) for first, second in combinations_with_replacement(causes, 2)
        ]
        for p in (*covariances, *(Parameter(cause, "~", CONSTANT) for cause in causes)):
            parameters.setdefault(p.key, p)
    return list(parameters.values())
