"""Differences between the rows of one effect: across probe points, or across groups."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

from semmed import limits
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.probes import At
from semmed.effects.slopes import Point
from semmed.errors import ModelError, quoted
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.inference.rows import EffectRow, heading
from semmed.model.groups import warn_of_unequal_units


@dataclass(frozen=True)
class _Side:
    """One side of a difference: an effect in one block and at one probe point."""

    name: str
    estimand: Estimand
    shared_point: Point  # what it has in common with the sides that it is compared to
    effect: Effect


def _point_names(analysis: Analysis, points: Sequence[Point]) -> list[str]:
    """Such as "w = 4.25", with all digits if short numbers would not tell the points apart."""
    short = [analysis.described(point) for point in points]
    if len(set(short)) == len(short):
        return short
    return [" and ".join(f"{name} = {value}" for name, value in point.items()) for point in points]


def _sides(view: Analysis, estimand: Estimand, points: Sequence[Point], at_same_points: bool) -> list[_Side]:
    """One effect at each of its probe points in one block, as sides of differences.

    With `at_same_points`, a side is named by its block alone, and is compared only with sides at its own
    point.
    """
    limits.DIFFERENCES.check(len(points))
    block = view.description.block
    block_name = block.in_rows if block else ""
    if at_same_points:
        return [_Side(block_name, estimand, point, estimand.at(point)) for point in points]
    names = [", ".join(filter(None, (block_name, name))) for name in _point_names(view, points)]
    return [_Side(name, estimand, {}, estimand.at(point)) for name, point in zip(names, points, strict=True)]


def _nothing_to_compare(asked: Sequence[Estimand]) -> str:
    names = dict.fromkeys(estimand.name for estimand in asked)
    if any(estimand.moderators for estimand in asked):
        way_out = "Give two or more values in `at`."
    elif len({(estimand.cause, estimand.outcome) for estimand in asked}) < len(names):
        way_out = "To compare paths, use `contrasts`."
    else:
        way_out = (
            "Rows come from a moderator or from groups. Levels of a categorical variable are compared by "
            "`reference` or `coding`."
        )
    return f"A difference needs two rows of one effect, but there is one for {quoted(names)}. {way_out}"


def differences(
    blocks: Blocks,
    estimands: Callable[[Analysis], Sequence[Estimand]],
    at: At,
    method: str | None,
    level: float,
    at_same_points: bool = False,
) -> list[EffectRow]:
    """The differences between the rows of each effect, across probe points and blocks.

    Each is the second less the first, for the pairs (1, 2), (1, 3), (2, 3) and so on. With
    `at_same_points`, only groups are compared, at each probe point in turn.
    """

    def probed(view: Analysis) -> list[tuple[Estimand, list[Point]]]:
        asked = estimands(view)
        view.tracer.check(asked, at)
        return [(estimand, view.probes.points(estimand.moderators, at)) for estimand in asked]

    blocks, answers = blocks.answering(probed)
    sides_by_effect: dict[tuple, list[_Side]] = defaultdict(list)
    for view, answer in zip(blocks.views, answers, strict=True):
        for estimand, points in answer:
            for side in _sides(view, estimand, points, at_same_points):
                sides_by_effect[tuple(heading(estimand, side.shared_point).items())].append(side)
    limits.DIFFERENCES.check(sum(comb(len(sides), 2) for sides in sides_by_effect.values()))
    rows = [
        EffectRow(
            **vars(blocks.whole.plain_row(second.effect - first.effect, method, level)),
            estimand=first.estimand,
            point=first.shared_point,
            between=(first.name, second.name),
        )
        for sides in sides_by_effect.values()
        for first, second in combinations(sides, 2)
    ]
    if not rows:
        raise ModelError(_nothing_to_compare([estimand for estimand, _ in answers[0]]))
    if blocks.are_groups:
        warn_of_unequal_units(blocks.whole.model, [view.partable for view in blocks.views])
    return rows
