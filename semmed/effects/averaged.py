"""Effects averaged over clusters whose slopes differ: ab + cov(a, b) (Bauer, Preacher and Gil, 2006).

An effect multiplies at most two coefficients, one of a mediator's equation and one of the outcome's. Its
mean is then its value at the mean coefficients, plus each pair's covariance times the pair's weight in it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point
from semmed.errors import ModelError
from semmed.estimate.estimates import Estimates
from semmed.model.parameters import CONSTANT, Term
from semmed.model.paths import Arrow, Path


def averaged(effect: Effect, estimates: Estimates) -> Effect:
    """The effect plus the covariance of each pair of random slopes that it multiplies, by its weight."""
    support = set(effect.support)
    pairs = [pair for pair in estimates.random if pair[0] != pair[1] and support.issuperset(pair)]
    # A sum of effects that are averaged already has its covariances.
    if not pairs or not support.isdisjoint(estimates.random.values()):
        return effect
    # The weight of ab in f is f(1, 1) - f(1, 0) - f(0, 1) + f(0, 0), with every other column at zero.
    corners = np.zeros((len(estimates.values), len(pairs), 4))
    for place, (first, second) in enumerate(pairs):
        corners[first, place] = [1, 1, 0, 0]
        corners[second, place] = [1, 0, 1, 0]
    at_corners = effect(corners)
    weights = at_corners @ [1, -1, -1, 1]
    is_beyond_rounding = np.abs(weights) > 1e-14 * np.abs(at_corners).max(axis=1)
    covariances = {estimates.random[pairs[i]]: float(weights[i]) for i in np.flatnonzero(is_beyond_rounding)}
    return effect + Effect(covariances) if covariances else effect


class AveragedTracer(PathTracer):
    """Finds effects averaged over clusters: each gains the covariances of its random slopes."""

    def _averaged(self, estimand: Estimand) -> Estimand:
        return replace(estimand, at=lambda point: averaged(estimand.at(point), self.slopes.estimates))

    def along(self, path: Path, cause: str) -> Estimand:
        return self._averaged(super().along(path, cause))

    def _sum(self, arrows: list[Arrow], cause: str, pair: Arrow, point: Point) -> Effect:
        return averaged(super()._sum(arrows, cause, pair, point), self.slopes.estimates)

    def _index(self, path: Estimand, columns: Term, point: Point) -> Effect:
        return averaged(super()._index(path, columns, point), self.slopes.estimates)

    def following(self, estimand: Estimand) -> Estimand:
        followed = super().following(estimand)
        if not followed.intervention:
            return followed
        if self._needs_level_of_mediator(followed.cause, followed.intervention.held):
            raise ModelError(
                f"The total effect of '{followed.cause}' within clusters depends on each cluster's level of "
                "the mediator. Ask for `indirect` and `direct`, or use split=False."
            )
        return self._averaged(followed)

    def _needs_level_of_mediator(self, cause: str, held: Sequence[str]) -> bool:
        """Whether the effect depends on each cluster's level of a mediator, which the fit does not give.

        Within clusters there are no intercepts, so a mediator's level is known only on average.
        """
        reported = self.slopes.partable.reported
        if any(p.rhs == CONSTANT for p in reported):
            return False
        estimates = self.slopes.estimates
        products = [estimates.index[p.key] for p in reported if cause in p.rhs and len(p.rhs) > 1]
        has_random_product = any((column, column) in estimates.random for column in products)
        return has_random_product or not set(held).isdisjoint(self.model.constants or ())
