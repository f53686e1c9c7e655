"""The total effect of a fit with a family, in parts."""

from dataclasses import replace

from semmed.effects.estimand import Estimand
from semmed.effects.integration.change import controlled
from semmed.effects.integration.tracer import Case, Counterfactuals
from semmed.effects.integration.worlds import Setting
from semmed.model.paths import path_name


def decomposition(tracer: Counterfactuals, case: Case, m: object = None) -> dict[str, Estimand]:
    """The parts of one case's total effect, by name, with all mediators moving together.

    Differences add up to the total, and ratios multiply to it. If `m` gives values of the mediators, the
    controlled direct effect at those is added.
    """

    def between(after: Setting, before: Setting) -> Estimand:
        return tracer.compared(case, "total", path_name(case.pair), tracer.arrows(case.pair), after, before)

    direct = between(case.only_cause_moved, case.before)
    total = between(case.after, case.before)
    pure = between(case.only_mediators_moved, case.before)
    natural = between(case.after, case.only_cause_moved)
    parts = {
        "pure_direct": direct,
        "pure_indirect": pure,
        "mediated_interaction": replace(pure, at=lambda point: natural.at(point) - pure.at(point)),
        "total": total,
        "natural_direct": direct,
        "natural_indirect": natural,
    }
    if m is not None:
        held = controlled(tracer.probes, tracer.worlds(case.pair).mediators, m)
        parts["controlled_direct"] = replace(total, at=lambda point: total.at({**point, **held}))
    return parts
