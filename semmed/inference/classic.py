"""Tests of mediation that look at one coefficient at a time."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point
from semmed.inference.methods import delta
from semmed.inference.sampling import BySample, NormalTheory
from semmed.inference.uncertainty import Uncertainty
from semmed.model.parameters import Model
from semmed.model.paths import reduced_form


def arrow_tests(
    tracer: PathTracer, path: Estimand, point: Point, uncertainty: Uncertainty
) -> dict[str, NormalTheory]:
    """The test of each arrow's simple slope along a path, by the arrow's name."""
    causes = [path.cause, *path.path[1:-1]]
    arrows = [tracer.along(arrow, cause) for arrow, cause in zip(path.arrows, causes, strict=True)]
    return {arrow.name: delta(arrow.at(point), uncertainty) for arrow in arrows}


def joint_p(arrows: dict[str, NormalTheory]) -> BySample:
    """The p value of the joint test. Every arrow must be significant, so the largest p decides.

    A fixed arrow is not tested: its p counts as 1 if it is fixed at zero, and else as 0.
    """
    tested = [np.where(test.variance == 0, test.estimate == 0, test.p) for test in arrows.values()]
    return np.max(np.broadcast_arrays(*tested), axis=0)


@dataclass(frozen=True)
class CausalSteps:
    """Baron and Kenny's (1986) steps: the total effect and each arrow are significant, and |c′| < |c|."""

    total: NormalTheory
    arrows: dict[str, NormalTheory]
    direct: NormalTheory

    @property
    def shrinks(self) -> BySample:
        return np.abs(self.direct.estimate) < np.abs(self.total.estimate)

    @property
    def p(self) -> BySample:
        return np.where(self.shrinks, np.maximum(self.total.p, joint_p(self.arrows)), 1.0)


def reduced_model(model: Model, y: str) -> Model | None:
    """The regression of the outcome on the causes alone, where least squares on it gives the total effect."""
    if any(map(model.is_endogenous, model.products)):
        return None
    reduced = reduced_form(model, y)
    has_square = any(len(set(term)) < len(term) for term in reduced.products)
    return None if has_square else reduced


def causal_steps(
    tracer: PathTracer,
    path: Estimand,
    point: Point,
    uncertainty: Uncertainty,
    reduced: PathTracer | None,
    chosen: Collection[str] = (),
) -> CausalSteps:
    """Test the steps of one path at one point.

    `reduced` is the regression that leaves out the mediators. Without it, the paths are summed.

    A mediator that moderates the direct arrow stands where a continuous cause puts it, so that c - c′ is the
    indirect effect, unless its value is `chosen`.
    """
    x = path.source
    y = path.outcome
    if reduced is None:
        total = delta(tracer.total([path.cause], [y])[0].at(point), uncertainty)
    else:
        total = delta(reduced.along((x, y), path.cause).at(point), Uncertainty(reduced.slopes.estimates))
    direct = Effect()
    if tracer.model.arrows.has_edge(x, y):
        arrow = tracer.along((x, y), path.cause)
        mediators = set(arrow.moderators) & set(tracer.model.equations)
        is_held = not tracer.slopes.has_range(x) or mediators & {*chosen, *path.moderators}
        direct = (arrow if is_held else tracer.following(arrow)).at(point)
    return CausalSteps(total, arrow_tests(tracer, path, point, uncertainty), delta(direct, uncertainty))
