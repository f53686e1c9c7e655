"""The counterfactual reading of mediation: decomposition of the total effect, and sensitivity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import sqrt

from semmed.arguments import number
from semmed.effects.effect import Effect, total
from semmed.effects.estimand import Estimand
from semmed.effects.integration.change import controlled
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import Probes
from semmed.effects.slopes import Point
from semmed.errors import ModelError, quoted, warn
from semmed.estimate.estimates import unexplained_key
from semmed.model.parameters import Parameter, canonical, term_name


def _cause_mediators_outcome(paths: list[Estimand], what: str) -> tuple[str, list[str], str]:
    if len({(path.source, path.outcome) for path in paths}) > 1:
        raise ModelError(f"The {what} is about one predictor and one outcome. Name them with `x` and `y`.")
    if any(len(path.arrows) > 2 for path in paths):
        raise ModelError(
            f"The {what} is not defined when one mediator affects another. Use `indirect` instead."
        )
    return paths[0].source, list(dict.fromkeys(path.path[1] for path in paths)), paths[0].outcome


def decomposition(
    tracer: PathTracer, probes: Probes, paths: list[Estimand], x0: object, x1: object, m: object = None
) -> dict[str, Estimand]:
    """The parts of the effect of moving the cause from `x0` to `x1`, by name, for linear equations.

    With ΔM the move's effect on a mediator and b(x) that mediator's simple slope, the pure indirect effect is
    Σ ΔM b(x0), the natural one Σ ΔM b(x1), and the mediated interaction their difference.

    If `m` gives values of the mediators, the controlled direct effect at those is added.
    """
    slopes = tracer.slopes
    model = tracer.model
    x, mediators, y = _cause_mediators_outcome(paths, "decomposition")
    if any(sum(name in mediators for name in p.rhs) > 1 for p in model.equations[y]):
        raise ModelError(
            f"The decomposition needs '{y}' to be linear in the mediators, with no product of two."
        )
    as_value = slopes.categories[x].level if x in slopes.categories else None
    start = as_value(x0) if as_value else number("x0", x0)
    end = as_value(x1) if as_value else number("x1", x1)
    if x in slopes.centres or probes.is_observed(x):
        probes.values(x, {x: [start, end]})  # warns of values outside the data

    def pure_direct(point: Point) -> Effect:
        unmoved = {mediator: probes.expected(mediator, {**point, x: start}) for mediator in mediators}
        return slopes.change(y, x, start, end, {**point, **unmoved})

    def slope_at(value: object, mediator: str, point: Point) -> Effect:
        return slopes.derivative(y, (mediator,), {**point, x: value})

    def slope_change(mediator: str, point: Point) -> Effect:
        if not any(x in p.rhs and mediator in p.rhs for p in model.equations[y]):
            return Effect()
        return slope_at(end, mediator, point) - slope_at(start, mediator, point)

    def mediated(slope: Callable[[str, Point], Effect], point: Point) -> Effect:
        return total(slopes.change(name, x, start, end, point) * slope(name, point) for name in mediators)

    natural_indirect = partial(mediated, partial(slope_at, end))
    parts: dict[str, Callable[[Point], Effect]] = {
        "pure_direct": pure_direct,
        "pure_indirect": partial(mediated, partial(slope_at, start)),
        "mediated_interaction": partial(mediated, slope_change),
        "total": lambda point: pure_direct(point) + natural_indirect(point),
        "natural_direct": pure_direct,
        "natural_indirect": natural_indirect,
    }
    if m is not None:
        held = controlled(probes, mediators, m)
        parts["controlled_direct"] = lambda point: slopes.change(y, x, start, end, {**point, **held})
    whole = tracer.sums([x], [y])[0]
    moderators = tuple(name for name in whole.moderators if name != x and name not in mediators)
    return {
        name: replace(whole, name=f"{x} -> {y}", moderators=moderators, at=at) for name, at in parts.items()
    }


class Sensitivity:
    """The indirect effect if the residuals of M and Y correlate (Imai, Keele and Yamamoto, 2010).

    At a correlation ρ it is a·(b - s·ρ / √(1 - ρ²)), where s is Y's residual SD over that of M.

    a and b are the simple slopes into and out of M, and s is `noise_ratio`. If Y has predictors that M
    lacks, only the part of M's residual that they do not explain counts.
    """

    def __init__(self, tracer: PathTracer, paths: list[Estimand], tied: Sequence[Parameter]) -> None:
        self.slopes = tracer.slopes
        model = tracer.model
        _, mediators, self.y = _cause_mediators_outcome(paths, "sensitivity analysis")
        if len(mediators) > 1:
            raise ModelError(
                f"The sensitivity analysis is defined for one mediator, but {quoted(mediators)} each "
                "have a residual that may correlate with the outcome's. In syntax, give one of them its "
                "equation, keep the others in the outcome's alone, and name the predictor with `x`."
            )
        (self.m,) = mediators
        reported = self.slopes.partable.reported
        if any(p.op == "~~" and {p.lhs, p.rhs} == {(self.m,), (self.y,)} and p.value != 0 for p in reported):
            raise ModelError(
                f"The model already lets '{self.m}' and '{self.y}' covary. Remove that line first."
            )
        free = {canonical(p.rhs) for p in model.equations[self.y] if p.value is None}
        absent = [p.rhs for p in model.equations[self.m] if canonical(p.rhs) not in free]
        if absent:
            raise ModelError(
                f"The sensitivity analysis needs each predictor of '{self.m}' in the equation of "
                f"'{self.y}' too. Add {quoted(map(term_name, absent))} there."
            )
        self._check_free(tied)
        self.noise_ratio = (self.slopes.residual_variance(self.y) / self._unexplained()) ** 0.5

    def _check_free(self, tied: Sequence[Parameter]) -> None:
        """Refuse slopes of the outcome that are held equal, or fixed slopes of the mediator in its equation.

        The formula mends the outcome's plain regression. What is equal in truth is not so in that one. An
        intercept that is held equal gets a warning.
        """
        equal = [p for p in tied if p.op == "~" and p.lhs == (self.y,)]
        fixed = [p for p in self.slopes.model.equations[self.y] if self.m in p.rhs and p.value is not None]
        held = [p.name for p in equal + fixed if p.is_slope]
        if held:
            raise ModelError(
                f"The sensitivity analysis needs the slopes of '{self.y}' free, since a confounder changes "
                f"each by another amount. Free {quoted(dict.fromkeys(held))}, in groups with `group_partial`."
            )
        if equal:
            warn(
                f"The sensitivity analysis is only rough while '{equal[0].name}' is held equal, since a "
                "confounder changes that intercept. Free it, in groups with `group_partial`."
            )

    def _unexplained(self) -> Effect:
        """The variance of the part of M's residual that Y's other predictors do not explain."""
        slopes = self.slopes
        shared = {canonical(p.rhs) for p in slopes.model.equations[self.m]}
        predictors = [p.rhs for p in slopes.model.equations[self.y] if self.m not in p.rhs]
        further = [term for term in predictors if canonical(term) not in shared]
        if not further:
            return slopes.residual_variance(self.m)
        key = unexplained_key(self.m, self.y)
        if key not in slopes.estimates.index:
            raise ModelError(
                f"The sensitivity analysis needs to know how much of '{self.m}' is explained by "
                f"{quoted(map(term_name, further))}, in the equation of '{self.y}', and this model does not "
                f"say. Write the model as syntax, with the same predictors in the equation of '{self.m}'."
            )
        return slopes.column(key)

    def effect(self, path: Estimand, point: Point, rho: float) -> Effect:
        b = self.slopes.derivative(self.y, (self.m,), point) - self.noise_ratio * (rho / sqrt(1 - rho**2))
        return self.slopes.derivative(self.m, (path.cause,), point) * b

    def vanishing_point(self, point: Point) -> float:
        """The correlation at which the effect is zero: b / √(b² + s²), for M's slope b and noise ratio s."""
        b = self.slopes.derivative(self.y, (self.m,), point)
        return float((b / (b**2 + self.noise_ratio**2) ** 0.5)(self.slopes.estimates.values))
