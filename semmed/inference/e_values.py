"""E-values of the natural direct and indirect effect."""

from collections.abc import Sequence
from math import isnan, sqrt
from typing import Any

import pandas as pd

from semmed.effects.integration.change import Change
from semmed.errors import ModelError
from semmed.inference.analysis import Analysis, frame, heading
from semmed.model import paths


def e_value(ratio: float) -> float:
    """A protective ratio counts as its inverse."""
    ratio = max(ratio, 1 / ratio)
    return ratio + sqrt(ratio * (ratio - 1))


def e_values(
    analysis: Analysis,
    x: Sequence[str],
    y: Sequence[str],
    change: Change,
    at: Any,
    method: str | None,
    level: float,
) -> pd.DataFrame:
    model = analysis.model
    pairs = [pair for pair in analysis.tracer.pairs(x, y) if len(paths.between(model, *pair)) > 2]
    if not pairs:
        raise paths.no_path("indirect path", analysis.tracer.pairs(x, y))
    if linear := [outcome for _, outcome in pairs if not model.family(outcome)]:
        raise ModelError(
            f"An E-value is about a ratio of risks or rates, and the outcome '{linear[0]}' is linear. Give "
            "it a `family` as well, or fit every equation as linear and use `sensitivity`."
        )
    analysis = analysis.on(change.x0, change.x1, change.scale)
    indirect = analysis.tracer.total(x, y, direct=False)
    direct = [
        q
        for cause, outcome in pairs
        if model.arrows.has_edge(cause, outcome)
        for q in analysis.tracer.direct(
            [name for name in x if (cause, outcome) in analysis.tracer.pairs([name], y)] or [cause], [outcome]
        )
    ]
    rows, index = [], []
    for name, estimands in (("direct", direct), ("indirect", indirect)):
        for q, point in analysis.cases(estimands, at):
            # The intervals are those of `direct` and `total_indirect`, with their defaults.
            row = analysis.infer(q.at(point), method or ("delta1" if name == "direct" else None), level)
            nearest = min(max(1.0, row["lower"]), row["upper"])
            limit = row["lower"] if isnan(row["lower"]) else e_value(nearest)
            numbers = {column: row[column] for column in ("estimate", "lower", "upper")}
            rows.append(heading(q, point) | numbers | {"e_value": e_value(row["estimate"]), "e_limit": limit})
            index.append(name)
    return frame(rows, index)
