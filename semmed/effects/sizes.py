"""Effect sizes of an indirect path: each measure as an Estimand, or the reason why it is not defined."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from semmed.effects.effect import ZERO, Effect, applied
from semmed.effects.estimand import Estimand
from semmed.effects.kappa import fitted_region, preacher_kelley
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point
from semmed.errors import ModelError
from semmed.estimate.estimates import Estimates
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
    slopes = tracer.slopes
    x, y = path.path[0], path.outcome

    def measure(function: Callable[[Point], Effect], *others: Estimand) -> Estimand:
        moderators = dict.fromkeys(name for estimand in (path, *others) for name in estimand.moderators)
        return replace(path, at=function, moderators=tuple(moderators))

    def standardized(point: Point) -> Effect:
        return path.at(point) * slopes.sd(path.cause) / slopes.sd(y)

    found: dict[str, Estimand | str] = {
        "partially_standardized": measure(lambda point: path.at(point) / slopes.sd(y)),
        "standardized": measure(standardized),
        "upsilon": measure(lambda point: standardized(point) ** 2),
        "proportion_mediated": _proportion(tracer, path),
        "ratio_to_direct": "The model has no direct effect to compare with.",
    }
    if tracer.model.arrows.has_edge(x, y):
        direct = tracer.along((x, y), path.cause)
        found["ratio_to_direct"] = measure(lambda point: _ratio(tracer, path, direct, point), direct)
    if is_condition(tracer.model, x):
        kept, why = (
            ("partially_standardized", *RATIOS),
            "Not defined for two conditions: the cause has no SD.",
        )
        return {name: found[name] if name in kept else why for name in MEASURES}
    if reason := _beyond_simple(tracer, path):
        found |= dict.fromkeys(_FROM_CORRELATIONS, reason)
    else:
        found |= {name: measure(lambda _, e=e: e) for name, e in _simple(tracer, path).items()}  # type: ignore[misc]
    found["kappa2_maxie"] = _beyond_kappa(tracer, path) or measure(lambda point: _kappa(tracer, path, point))
    if len(slopes.indicators(x)) > 1:
        groups = "Not defined for a cause with more than two groups, which has no SD."
        found |= {name: groups for name in MEASURES if name not in ("partially_standardized", *RATIOS)}
    return {name: found[name] for name in MEASURES}


def _ratio(tracer: PathTracer, part: Estimand, whole: Estimand, point: Point) -> Effect:
    """A divisor that constraints hold at zero is zero, whatever rounding leaves of it."""
    dividend, divisor, estimates = part.at(point), whole.at(point), tracer.slopes.estimates
    if divisor.support and dividend.support == divisor.support and _are_alike(dividend, divisor, estimates):
        return Effect(offset=1.0)
    is_held = tracer.model.constraints and divisor.is_held(estimates)
    return dividend / (ZERO if is_held and round(divisor(estimates.values), 12) == 0 else divisor)


def _are_alike(one: Effect, other: Effect, estimates: Estimates) -> bool:
    """Whether they are one function of the estimates, as an only path and the total effect are."""
    nearby = estimates.values[:, None] + np.random.default_rng(0).normal(size=(len(estimates.values), 3))
    return np.allclose(one(nearby), other(nearby), rtol=1e-12, atol=0)


def _proportion(tracer: PathTracer, path: Estimand) -> Estimand | str:
    try:
        part, (whole,) = tracer.following(path), tracer.total([path.cause], [path.outcome])
    except ModelError as error:
        return str(error)
    moderators = tuple(dict.fromkeys(part.moderators + whole.moderators))
    return replace(path, at=lambda point: _ratio(tracer, part, whole, point), moderators=moderators)


def _beyond_simple(tracer: PathTracer, path: Estimand) -> str | None:
    x, m, *_, y = path.path
    terms = [{p.rhs for p in tracer.model.equations[target]} for target in (m, y)]
    if len(path.path) == 3 and terms == [{(x,)}, {(x,), (m,)}] and not _is_constrained(tracer, path):
        return None
    return "Defined for simple mediation only: one mediator, a free direct effect, no covariate or moderator."


def _is_constrained(tracer: PathTracer, path: Estimand) -> bool:
    """Whether the path's equations are more than regressions."""
    partable, targets = tracer.slopes.partable, path.path[1:]
    labels = [p.label for p in partable.reported if p.label]
    tied = {(target, cause) for target in targets for cause in nx.ancestors(partable.model.graph, target)}
    return any(
        (p.is_slope and p.lhs[0] in targets and (p.value is not None or labels.count(p.label or "") > 1))
        or (p.op == "~~" and p.value != 0 and bool(tied & {p.lhs + p.rhs, p.rhs + p.lhs}))
        for p in partable.reported
    )


def _correlations(tracer: PathTracer, path: Estimand) -> tuple[Effect, ...]:
    x, m, y = path.cause, path.path[1], path.outcome
    return tuple(tracer.slopes.correlation(*pair) for pair in ((x, m), (x, y), (m, y)))


def _simple(tracer: PathTracer, path: Estimand) -> dict[str, Effect]:
    r_xm, r_xy, r_my = _correlations(tracer, path)
    b = (r_my - r_xm * r_xy) / (1 - r_xm**2)
    gain = b**2 * (1 - r_xm**2)  # what M adds to R²
    product = r_xm**2 * gain / (1 - r_xy**2)
    return {
        "r2_mediated": r_my**2 - gain,
        "r2_product": product,
        "r2_rescaled": product / (r_xy**2 + gain),
        "kappa2_preacher_kelley": r_xm * b / applied(preacher_kelley, r_xm, b, r_xy, r_my),
    }


def _beyond_kappa(tracer: PathTracer, path: Estimand) -> str | None:
    arrows, (x, m, *_, y) = tracer.model.arrows, path.path
    if len(path.path) > 3 or any(
        nx.has_path(arrows, one, other) and other != end and arrows.has_edge(other, end)
        for one, end in ((x, m), (m, y))
        for other in arrows
        if other != one
    ):
        return "Not defined when one mediator affects another."
    if set(path.moderators) - {x} or (x, x) in {p.rhs for p in tracer.model.equations[m]}:
        return "Not defined for a moderated path: a conditional effect has no correlation matrix."
    if not arrows.has_edge(x, y) or _is_constrained(tracer, path):
        return "Defined only when the path's equations are plain regressions with a direct effect."
    if path.moderators and x in tracer.slopes.categories:
        return "With an interaction of cause and mediator, defined for a cause in numbers only."
    return None


def _kappa(tracer: PathTracer, path: Estimand, point: Point) -> Effect:
    slopes, x, m, y = tracer.slopes, path.cause, path.path[1], path.outcome
    a = slopes.derivative(m, (x,), point) * slopes.sd(x) / slopes.sd(m)
    b = slopes.derivative(y, (m,), point) * slopes.sd(m) / slopes.sd(y)
    left = (slopes.residual_variance(name) / slopes.covariance(name, name) for name in (m, y))

    def ratio(a: Any, b: Any, *rest: Any) -> Any:
        return a * b / fitted_region(a, b, *rest).joint(a, b)

    return applied(ratio, a, b, *_correlations(tracer, path), *left)
