"""Effect sizes of an indirect path: each measure as an Estimand, or the reason why it is not defined."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np

from semmed.effects.effect import ZERO, Effect, applied
from semmed.effects.estimand import Estimand
from semmed.effects.kappa import fitted_region, preacher_kelley
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point
from semmed.errors import ModelError
from semmed.estimate.estimates import Estimates
from semmed.families.records import Values
from semmed.model.paired import is_condition

RATIOS = ("proportion_mediated", "ratio_to_direct")
_FROM_CORRELATIONS = ("r2_mediated", "r2_product", "r2_rescaled", "kappa2_preacher_kelley")
MEASURES = (
    "partially_standardized",
    "standardized",
    *RATIOS,
    *_FROM_CORRELATIONS[:3],
    "upsilon",
    "kappa2_preacher_kelley",
    "kappa2_maxie",
)


def measures(tracer: PathTracer, path: Estimand) -> dict[str, Estimand | str]:
    """Each of `MEASURES` for one path, or the reason why it has none."""
    slopes = tracer.slopes
    x = path.source
    y = path.outcome

    def measure(at: Callable[[Point], Effect]) -> Estimand:
        return replace(path, at=at)

    def standardized(point: Point) -> Effect:
        return path.at(point) * slopes.sd(path.cause) / slopes.sd(y)

    sizes: dict[str, Estimand | str] = {
        "partially_standardized": measure(lambda point: path.at(point) / slopes.sd(y)),
        "proportion_mediated": _proportion(tracer, path),
        "ratio_to_direct": "The model has no direct effect to compare with.",
    }
    if tracer.model.arrows.has_edge(x, y):
        sizes["ratio_to_direct"] = _ratio_of(tracer, path, path, tracer.along((x, y), path.cause))
    why_no_sd = _why_cause_has_no_sd(tracer, x)
    if why_no_sd:
        return {name: sizes.get(name, why_no_sd) for name in MEASURES}

    sizes["standardized"] = measure(standardized)
    sizes["upsilon"] = measure(lambda point: standardized(point) ** 2)
    sizes["kappa2_maxie"] = _why_no_kappa(tracer, path) or measure(partial(_kappa, tracer, path))
    why_not_simple = _why_not_simple(tracer, path)
    if why_not_simple:
        sizes |= dict.fromkeys(_FROM_CORRELATIONS, why_not_simple)
    else:
        sizes |= {name: measure(_everywhere(size)) for name, size in _from_correlations(tracer, path).items()}
    return {name: sizes[name] for name in MEASURES}


def _everywhere(effect: Effect) -> Callable[[Point], Effect]:
    return lambda _: effect


def _why_cause_has_no_sd(tracer: PathTracer, x: str) -> str | None:
    if is_condition(tracer.model, x):
        return "Not defined for two conditions: the predictor has no SD."
    if len(tracer.slopes.indicators(x)) > 1:
        return "Not defined for a predictor with more than two groups, which has no SD."
    return None


def _ratio_of(tracer: PathTracer, path: Estimand, part: Estimand, whole: Estimand) -> Estimand:
    """The effect `part` divided by the effect `whole`, as a measure of the path."""
    estimates = tracer.slopes.estimates

    def at(point: Point) -> Effect:
        dividend = part.at(point)
        divisor = whole.at(point)
        share_columns = bool(divisor.support) and dividend.support == divisor.support
        if share_columns and _are_alike(dividend, divisor, estimates):
            # The part is the whole, so the ratio is fixed at 1. As a quotient its draws would all be
            # alike, which passes for a failed bootstrap.
            return Effect(offset=1.0)
        if tracer.model.constraints and divisor.is_held(estimates):
            held_at = round(divisor(estimates.values), 12)
            if held_at == 0:  # whatever rounding leaves of it, the divisor is zero
                divisor = ZERO
        return dividend / divisor

    return replace(path, at=at, moderators=tuple(dict.fromkeys(part.moderators + whole.moderators)))


def _are_alike(first: Effect, second: Effect, estimates: Estimates) -> bool:
    """Whether they are one function of the estimates, as an only path and the total effect are."""
    nearby = estimates.values[:, None] + np.random.default_rng(0).normal(size=(len(estimates.values), 3))
    return np.allclose(first(nearby), second(nearby), rtol=1e-12, atol=0)


def _proportion(tracer: PathTracer, path: Estimand) -> Estimand | str:
    try:
        part = tracer.following(path)
        (whole,) = tracer.total([path.cause], [path.outcome])
    except ModelError as error:
        return str(error)
    return _ratio_of(tracer, path, part, whole)


def _why_not_simple(tracer: PathTracer, path: Estimand) -> str | None:
    x, m, *_, y = path.path
    terms = [{p.rhs for p in tracer.model.equations[target]} for target in (m, y)]
    if len(path.path) == 3 and terms == [{(x,)}, {(x,), (m,)}] and not _is_constrained(tracer, path):
        return None
    return "Defined for simple mediation only: one mediator, a free direct effect, no covariate or moderator."


def _is_constrained(tracer: PathTracer, path: Estimand) -> bool:
    """Whether the path's equations are more than plain regressions.

    They are if a slope is fixed or held equal, or if a residual covaries with one of its own causes.
    """
    partable = tracer.slopes.partable
    targets = path.path[1:]
    labels = Counter(p.label for p in partable.reported if p.label)
    slopes = [p for p in partable.reported if p.is_slope and p.lhs[0] in targets]
    if any(p.value is not None or labels[p.label or ""] > 1 for p in slopes):
        return True
    covarying = [
        {*p.lhs, *p.rhs}
        for p in partable.reported
        if p.op == "~~" and p.value != 0 and len(p.lhs + p.rhs) == 2
    ]
    graph = partable.model.graph
    return any({target, cause} in covarying for target in targets for cause in nx.ancestors(graph, target))


def _correlations(tracer: PathTracer, path: Estimand) -> tuple[Effect, Effect, Effect]:
    """The correlations of X with M, X with Y, and M with Y."""
    x = path.cause
    _, m, *_, y = path.path
    correlation = tracer.slopes.correlation
    return correlation(x, m), correlation(x, y), correlation(m, y)


def _from_correlations(tracer: PathTracer, path: Estimand) -> dict[str, Effect]:
    """The R² measures and Preacher and Kelley's κ² of simple mediation, from its three correlations."""
    r_xm, r_xy, r_my = _correlations(tracer, path)
    b = (r_my - r_xm * r_xy) / (1 - r_xm**2)  # standardized
    r2_added_by_m = b**2 * (1 - r_xm**2)
    r2_product = r_xm**2 * r2_added_by_m / (1 - r_xy**2)
    return {
        "r2_mediated": r_my**2 - r2_added_by_m,
        "r2_product": r2_product,
        "r2_rescaled": r2_product / (r_xy**2 + r2_added_by_m),
        "kappa2_preacher_kelley": r_xm * b / applied(preacher_kelley, r_xm, b, r_xy, r_my),
    }


def _has_detour(arrows: nx.DiGraph, source: str, target: str) -> bool:
    """Whether the source also reaches the target through another variable."""
    return not nx.descendants(arrows, source).isdisjoint(arrows.predecessors(target))


def _why_no_kappa(tracer: PathTracer, path: Estimand) -> str | None:
    """The reason why the path has no κ² by the joint maximum, or None if it has one."""
    arrows = tracer.model.arrows
    x, m, *_, y = path.path
    if len(path.path) > 3 or _has_detour(arrows, x, m) or _has_detour(arrows, m, y):
        return "Not defined when one mediator affects another."
    if set(path.moderators) - {x} or (x, x) in {p.rhs for p in tracer.model.equations[m]}:
        return "Not defined for a moderated path: a conditional effect has no correlation matrix."
    if not arrows.has_edge(x, y) or _is_constrained(tracer, path):
        return "Defined only when the path's equations are plain regressions with a direct effect."
    if path.moderators and x in tracer.slopes.categories:
        return "With an interaction of predictor and mediator, defined for a predictor in numbers only."
    return None


def _kappa(tracer: PathTracer, path: Estimand, point: Point) -> Effect:
    """The standardized ab over the most extreme product that the correlations allow."""
    slopes = tracer.slopes
    x = path.cause
    _, m, y = path.path
    a = slopes.derivative(m, (x,), point) * slopes.sd(x) / slopes.sd(m)
    b = slopes.derivative(y, (m,), point) * slopes.sd(m) / slopes.sd(y)
    unexplained = [slopes.residual_variance(name) / slopes.covariance(name, name) for name in (m, y)]

    def ratio(a: Values, b: Values, *rest: Values) -> Values:
        return a * b / fitted_region(a, b, *rest).joint(a, b)

    return applied(ratio, a, b, *_correlations(tracer, path), *unexplained)
