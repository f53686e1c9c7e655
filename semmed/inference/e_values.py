"""E-values of the natural direct and indirect effect."""

from collections.abc import Sequence
from math import isnan, sqrt

import pandas as pd

from semmed import support
from semmed.effects.estimand import Estimand
from semmed.effects.integration.change import Change
from semmed.effects.probes import At
from semmed.inference.analysis import Analysis
from semmed.inference.rows import Cells, EffectRow, frame, heading
from semmed.model import paths


def e_value(ratio: float) -> float:
    """The E-value RR + √(RR (RR - 1)) of a risk ratio RR. A protective ratio counts as its inverse."""
    ratio = max(ratio, 1 / ratio)
    return ratio + sqrt(ratio * (ratio - 1))


def _line(row: EffectRow) -> Cells:
    """A row's ratio and interval, with the E-values of the ratio and of the interval's value nearest to 1."""
    nearest_to_one = min(max(1.0, row.lower), row.upper)
    return heading(row.estimand, row.point) | {
        "estimate": row.estimate,
        "lower": row.lower,
        "upper": row.upper,
        "e_value": e_value(row.estimate),
        "e_limit": row.lower if isnan(row.lower) else e_value(nearest_to_one),
    }


def _direct(analysis: Analysis, pair: paths.Arrow, x: Sequence[str], y: Sequence[str]) -> list[Estimand]:
    """The direct effect, if there is one, for those levels of its cause that `x` names."""
    if not analysis.model.arrows.has_edge(*pair):
        return []
    cause, outcome = pair
    named = [name for name in x if pair in analysis.tracer.pairs([name], y)]
    return analysis.tracer.direct(named or [cause], [outcome])


def e_values(
    analysis: Analysis,
    x: Sequence[str],
    y: Sequence[str],
    change: Change,
    at: At,
    method: str | None,
    level: float,
) -> pd.DataFrame:
    """The table of E-values of the direct and the total indirect effects, on outcomes with a family."""
    asked = analysis.tracer.pairs(x, y)
    mediated = [pair for pair in asked if len(paths.between(analysis.model, *pair)) > 2]
    if not mediated:
        raise paths.no_path("indirect path", asked)
    for _, outcome in mediated:
        if not analysis.model.family(outcome):
            support.require_needs([], ["e_values"], named=f"for '{outcome}'")
    analysis = analysis.on(change.x0, change.x1, change.scale)
    indirect = analysis.tracer.total(x, y, direct=False)
    direct = [estimand for pair in mediated for estimand in _direct(analysis, pair, x, y)]
    # The intervals are those of `direct` and `total_indirect`, with their defaults.
    direct_rows = analysis.rows(analysis.cases(direct, at), method or "delta1", level)
    indirect_rows = analysis.rows(analysis.cases(indirect, at), method, level)
    index = ["direct"] * len(direct_rows) + ["indirect"] * len(indirect_rows)
    return frame([_line(row) for row in direct_rows + indirect_rows], index)
