"""Differences between the rows of one effect: across probe points, or across groups."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from semmed import limits
from semmed.effects.effect import Effect
from semmed.effects.estimands import Estimand
from semmed.effects.slopes import Point
from semmed.errors import ModelError, quoted
from semmed.inference.analysis import Analysis, Row, frame, heading


def pairwise_differences(
    analysis: Analysis, rows: Sequence[tuple[str, Effect]], method: str | None, level: float
) -> list[Row]:
    """The second less the first, for the pairs (1, 2), (1, 3), (2, 3) and so on of named effects."""
    limits.DIFFERENCES.check(len(rows) * (len(rows) - 1) / 2)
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


def across_points(
    analysis: Analysis, estimands: Sequence[Estimand], at: Any, method: str | None, level: float
) -> pd.DataFrame:
    probed = [(estimand, analysis.probes.points(estimand.moderators, at)) for estimand in estimands]
    limits.DIFFERENCES.check(sum(len(points) * (len(points) - 1) / 2 for _, points in probed))
    found = []
    for estimand, points in probed:
        rows = list(zip(point_names(analysis, points), map(estimand.at, points), strict=True))
        found += [heading(estimand, {}) | row for row in pairwise_differences(analysis, rows, method, level)]
    if not found:
        is_moderated = any(estimand.moderators for estimand in estimands)
        raise ModelError(
            f"A difference needs two rows of one effect, but {quoted(q.name for q in estimands)} has one. "
            + ("Give two or more values in `at`." if is_moderated else "To compare paths, use `contrasts`.")
        )
    return frame(found)
