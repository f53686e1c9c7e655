"""A model of one level, in one group or several, for lavaan."""

from collections.abc import Iterator, Sequence

from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model.groups import is_held_equal, side_by_side
from semmed.model.parameters import CONSTANT
from semmed.present.export import r_steps
from semmed.present.export.group_writer import GroupWriter
from semmed.present.export.script import Script


def one_level(analysis: Analysis) -> Script:
    writers = _writers(Blocks(analysis))
    first = writers[0]
    steps = [*r_steps.preparation(first), r_steps.call(first)]
    parameters = first.lines(side_by_side([writer.parameters() for writer in writers]))
    if "thresholds" in first.model.group_equal and analysis.description.latent_responses:
        parameters += [*_free_intercepts(writers), *_scales(writers)]
    return Script(writers, parameters, steps, list(first.cautions()))


def _writers(blocks: Blocks) -> list[GroupWriter]:
    if not blocks:
        return [GroupWriter(blocks.whole)]
    writers: list[GroupWriter] = []
    for number, view in enumerate(blocks.views, 1):
        names = writers[0].names if writers else None
        writers.append(GroupWriter(view, names, f"_g{number}", f" in group {number}"))
    return writers


def _free_intercepts(writers: Sequence[GroupWriter]) -> Iterator[str]:
    """Lines that give each group's free intercepts labels of their own.

    Beside equal thresholds, lavaan 0.6 ties every intercept that has no label. That of a latent response
    stays 0 in the first group.
    """
    first = writers[0]
    later = writers[-1]
    stated = {p.key for p in first.model.parameters}
    for p in later.partable.reported:
        is_intercept = p.op == "~" and p.rhs == CONSTANT and not later.model.is_latent(p.lhs)
        if not is_intercept or p.key in stated or is_held_equal(later.model, p):
            continue
        labels = ", ".join(first.names.fresh(f"intercept_{p.lhs[0]}{writer.suffix}") for writer in writers)
        values = ", ".join(["0"] + ["NA"] * (len(writers) - 1))
        zero_in_first = f"c({values})*1 + " if p.lhs[0] in later.analysis.description.latent_responses else ""
        yield f"{first.term(p.lhs)} ~ {zero_in_first}c({labels})*1"


def _scales(writers: Sequence[GroupWriter]) -> Iterator[str]:
    """The scale of each latent response that is no indicator: 1 in the first group, and later free or 1."""
    first = writers[0]
    for name in first.analysis.description.latent_responses:
        if name not in first.model.measures:
            later = "NA" if name in writers[-1].model.free_scales else "1"
            values = ", ".join(["1"] + [later] * (len(writers) - 1))
            yield f"{first.names(name)} ~*~ c({values})*{first.names(name)}"
