"""Tests of mediation that look at one coefficient at a time, and Wald tests of several at once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from semmed.effects.effect import Effect, applied
from semmed.effects.estimands import Estimand, PathTracer
from semmed.effects.jet import Jet
from semmed.effects.slopes import Point
from semmed.errors import ModelError, warn
from semmed.inference.methods import degrees_of_freedom, delta
from semmed.inference.sampling import NormalTheory
from semmed.inference.uncertainty import Uncertainty
from semmed.model.parameters import Model
from semmed.model.paths import reduced_form

_SINGULAR = 1e-6  # rounding leaves about 1e-8 in the root of a singular covariance


def arrow_tests(
    tracer: PathTracer, path: Estimand, point: Point, uncertainty: Uncertainty
) -> dict[str, NormalTheory]:
    arrows = [tracer.along(a, path.cause if i == 0 else a[0]) for i, a in enumerate(pairwise(path.path))]
    return {arrow.name: delta(arrow.at(point), uncertainty, 0) for arrow in arrows}


def joint_p(arrows: dict[str, NormalTheory]) -> Any:
    """Every arrow must be significant, so the largest p decides. A fixed arrow is not tested."""
    tested = [np.where(test.variance == 0, test.estimate == 0, test.p) for test in arrows.values()]
    return np.max(np.broadcast_arrays(*tested), axis=0)


@dataclass(frozen=True)
class CausalSteps:
    """Baron and Kenny's (1986) steps: the total effect and each arrow are significant, and |c′| < |c|."""

    total: NormalTheory
    arrows: dict[str, NormalTheory]
    direct: NormalTheory

    @property
    def shrinks(self) -> Any:
        return np.abs(self.direct.estimate) < np.abs(self.total.estimate)

    @property
    def p(self) -> Any:
        return np.where(self.shrinks, np.maximum(self.total.p, joint_p(self.arrows)), 1.0)


def reduced_model(model: Model, y: str) -> Model | None:
    """The regression of the outcome on the causes alone, where least squares on it gives the total effect."""
    if any(map(model.is_endogenous, model.products)):
        return None
    reduced = reduced_form(model, y)
    return None if any(len(set(term)) < len(term) for term in reduced.products) else reduced


def causal_steps(
    tracer: PathTracer,
    path: Estimand,
    point: Point,
    uncertainty: Uncertainty,
    reduced: PathTracer | None,
    chosen: Collection[str] = (),
) -> CausalSteps:
    """`reduced` is the regression that leaves out the mediators. Without it, the paths are summed.

    A mediator that moderates the direct arrow stands where a continuous cause puts it, so that c - c′ is the
    indirect effect, unless its value is `chosen`.
    """
    x, y = path.path[0], path.outcome
    if reduced is None:
        total = delta(tracer.total([path.cause], [y])[0].at(point), uncertainty, 0)
    else:
        total = delta(reduced.along((x, y), path.cause).at(point), Uncertainty(reduced.slopes.estimates), 0)
    direct = Effect()
    if tracer.model.arrows.has_edge(x, y):
        arrow = tracer.along((x, y), path.cause)
        mediators = set(arrow.moderators) & set(tracer.model.equations)
        is_held = not tracer.slopes.has_range(x) or mediators & {*chosen, *path.moderators}
        direct = (arrow if is_held else tracer.following(arrow)).at(point)
    return CausalSteps(total, arrow_tests(tracer, path, point, uncertainty), delta(direct, uncertainty, 0))


def wald(
    effects: Sequence[Effect], uncertainty: Uncertainty, name: str = "these effects"
) -> dict[str, float]:
    """That all the effects are zero: an F test for least-squares slopes, else chi-square.

    Effects that repeat each other count once. Any other singular covariance gives no test.
    """
    effects = [effect for effect in effects if effect.support]
    if not effects:
        raise ModelError("These effects are all fixed, so there is nothing to test.")
    stacked = applied(
        lambda *jets: Jet(np.array([j.value for j in jets]), np.array([j.gradient for j in jets])), *effects
    )
    together = stacked.expand(uncertainty.estimates, wants_hessian=False)
    sizes = np.linalg.norm(together.gradient, axis=1)
    sizes = np.where(sizes > 0, sizes, np.finfo(float).tiny ** 0.25)
    loadings, z = together.gradient / sizes[:, None], together.value / sizes
    is_testable = np.isfinite(loadings).all() and np.abs(z).max() < 1 / _SINGULAR
    if is_testable:
        standard, _, rank, _ = np.linalg.lstsq(loadings, z, rcond=_SINGULAR)
        is_testable = rank > 0 and np.abs(loadings @ standard - z).max() <= 10 * _SINGULAR * np.abs(z).max()
    if not is_testable:
        warn(
            f"There is no joint test of {name}: the covariance of the estimates is singular. That happens "
            "with fewer clusters than coefficients, or when the clusters are also a predictor."
        )
        return {"statistic": np.nan, "df": len(effects), "df_residual": np.nan, "p": np.nan}
    degrees = [degrees_of_freedom(effect, uncertainty.estimates) for effect in effects]
    chisq, df = float(standard @ standard), min(degrees)
    if np.isinf(max(degrees)):
        return {"statistic": chisq, "df": rank, "df_residual": np.nan, "p": special.chdtrc(rank, chisq)}
    return {
        "statistic": chisq / rank,
        "df": rank,
        "df_residual": df,
        "p": special.fdtrc(rank, df, chisq / rank),
    }
