"""Effects averaged over clusters whose slopes differ: ab + cov(a, b) (Bauer, Preacher and Gil, 2006).

An effect multiplies at most two coefficients, one of a mediator's equation and one of the outcome's. Its
mean is then its value at the mean coefficients, plus each pair's covariance times the pair's weight in it.
"""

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
    support = set(effect.support)
    pairs = [pair for pair in estimates.random if pair[0] != pair[1] and support.issuperset(pair)]
    # A sum of effects that are averaged already has its covariances.
    if not pairs or not support.isdisjoint(estimates.random.values()):
        return effect
    corners = np.zeros((len(estimates.values), len(pairs), 4))
    for place, (one, other) in enumerate(pairs):
        corners[one, place], corners[other, place] = [1, 1, 0, 0], [1, 0, 1, 0]
    values = effect(corners)
    weights = values @ [1, -1, -1, 1]
    is_real = np.abs(weights) > 1e-14 * np.abs(values).max(axis=1)
    found = {estimates.random[pairs[i]]: float(weights[i]) for i in np.flatnonzero(is_real)}
    return effect + Effect(found) if found else effect


class AveragedTracer(PathTracer):
    def _averaged(self, estimand: Estimand) -> Estimand:
        return replace(estimand, at=lambda point: averaged(estimand.at(point), self.slopes.estimates))

    def along(self, path: Path, cause: str) -> Estimand:
        return self._averaged(super().along(path, cause))

    def _sum(self, arrows: list[Arrow], cause: str, pair: Arrow, point: Point) -> Effect:
        return averaged(super()._sum(arrows, cause, pair, point), self.slopes.estimates)

    def _index(self, path: Estimand, columns: Term, point: Point) -> Effect:
        return averaged(super()._index(path, columns, point), self.slopes.estimates)

    def following(self, estimand: Estimand) -> Estimand:
        found = super().following(estimand)
        if not found.intervention:
            return found
        slopes, reported = self.slopes, self.slopes.partable.reported
        if not any(p.rhs == CONSTANT for p in reported):
            # Within clusters, a mediator's level is known only on average.
            products = [slopes.estimates.index[p.key] for p in reported if found.cause in p.rhs and p.rhs[1:]]
            is_random = any((column, column) in slopes.estimates.random for column in products)
            if is_random or set(found.intervention.held) & set(self.model.constants or ()):
                raise ModelError(
                    f"The total effect of '{found.cause}' within clusters depends on each cluster's level of "
                    "the mediator. Ask for `indirect` and `direct`, or use split=False."
                )
        return self._averaged(found)
