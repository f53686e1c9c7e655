"""Differences between the rows of one effect: across probe points, or across groups."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from semmed import limits
from semmed.effects.effect import Effect
from semmed.effects.estimands import Estimand
from semmed.effects.slopes import Point
from semmed.errors import ModelError, quoted
from semmed.inference.analysis import Analysis, Row, frame, heading
from semmed.inference.blocks import Blocks
from semmed.model.groups import warn_of_unequal_units


def pairwise_differences(
    analysis: Analysis, rows: Sequence[tuple[str, Effect]], method: str | None, level: float
) -> list[Row]:
    """The second less the first, for the pairs (1, 2), (1, 3), (2, 3) and so on of named effects."""
    return [
        {"first": first, "second": second} | analysis.infer(other - one, method, level)
        for (first, one), (second, other) in combinations(rows, 2)
    ]


def point_names(analysis: Analysis, points: Sequence[Point]) -> list[str]:
    """Such as "w = 4.25", with all digits if short numbers would not tell the points apart."""
    short = [analysis.described(point) for point in points]
    if len(set(short)) == len(short):
        return short
    return [" and ".join(f"{name} = {value}" for name, value in point.items()) for point in points]


def _nothing_to_compare(asked: Sequence[Estimand]) -> str:
    names = dict.fromkeys(q.name for q in asked)
    if any(q.moderators for q in asked):
        way_out = "Give two or more values in `at`."
    elif len({(q.cause, q.outcome) for q in asked}) < len(names):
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
    at: Any,
    method: str | None,
    level: float,
    at_same_points: bool = False,
) -> pd.DataFrame:
    """With `at_same_points`, only groups are compared, at each probe point in turn."""

    def probed(view: Analysis) -> list[tuple[Estimand, list[Point]]]:
        view.tracer.check(found := estimands(view), at)
        return [(q, view.probes.points(q.moderators, at)) for q in found]

    # Each effect's heading, with its rows in all blocks.
    effects: dict[tuple[tuple[str, Any], ...], list[tuple[str, Effect]]] = defaultdict(list)
    blocks, answers = blocks.answering(probed)
    named = [f"{blocks.whole.sample.design_columns.group or b.column} = {b.name}" for b in blocks.blocks]
    for block, view, own in zip(named or [""], blocks.views, answers, strict=True):
        for q, points in own:
            limits.DIFFERENCES.check(len(points))
            for name, point in zip(point_names(view, points), points, strict=True):
                key = tuple(heading(q, point if at_same_points else {}).items())
                effects[key].append(
                    (", ".join(filter(None, (block, "" if at_same_points else name))), q.at(point))
                )
    limits.DIFFERENCES.check(sum(len(rows) * (len(rows) - 1) / 2 for rows in effects.values()))
    found = [
        dict(key) | row
        for key, rows in effects.items()
        for row in pairwise_differences(blocks.whole, rows, method, level)
    ]
    if not found:
        raise ModelError(_nothing_to_compare([q for q, _ in answers[0]]))
    if blocks.whole.sample.groups:
        partables = [view.partable for view in blocks.views]
        warn_of_unequal_units(blocks.whole.model, partables)
    return frame(found)
