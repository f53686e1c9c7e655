"""The total effect of a fit with a family, in parts."""

from dataclasses import replace
from typing import Any

from semmed.effects.estimands import Estimand
from semmed.effects.integration.change import controlled
from semmed.effects.integration.tracer import Case, Counterfactuals, Setting
from semmed.model.paths import path_name


def decomposition(tracer: Counterfactuals, case: Case, m: Any = None) -> dict[str, Estimand]:
    """Differences add up to the total, and ratios multiply to it. All mediators move together."""
    pair = case.x, case.y

    def between(after: Setting, before: Setting) -> Estimand:
        return tracer.compared(case, path_name(pair), tracer.arrows(pair), after, before)

    neither, both = (case.x0, (), None), (case.x1, (), None)
    cause_only, mediators_only = (case.x0, pair, case.x1), (case.x1, pair, case.x0)
    direct, whole = between(cause_only, neither), between(both, neither)
    pure, natural = between(mediators_only, neither), between(both, cause_only)
    parts = {
        "pure_direct": direct,
        "pure_indirect": pure,
        "mediated_interaction": replace(pure, at=lambda point: natural.at(point) - pure.at(point)),
        "total": whole,
        "natural_direct": direct,
        "natural_indirect": natural,
    }
    if m is not None:
        held = controlled(tracer.probes, tracer.worlds(pair).mediators, m)
        parts["controlled_direct"] = replace(whole, at=lambda point: whole.at({**point, **held}))
    return parts
