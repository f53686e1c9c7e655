"""Effects between clusters at one value of a moderator that all clusters go through, such as time.

Raising a cluster's cause moves its mediator by a + a3 (t - mean t). The first part moves the cluster's mean,
and reaches the outcome by the slope between clusters. The second is a deviation from that mean, and reaches
it by the slope within them. So the total at each t is the difference between the arms at that t.
"""

from collections.abc import Callable
from dataclasses import replace

from semmed.effects.averaged import AveragedTracer
from semmed.effects.effect import ZERO, Effect, total
from semmed.effects.estimand import Estimand
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point, Slopes
from semmed.estimate.block import Occasions
from semmed.model.parameters import Term
from semmed.model.paths import Arrow, Path


def _with_terms(slopes: Slopes, wanted: Callable[[Term], bool]) -> Slopes:
    """The same equations, with the other slopes at zero."""
    model = slopes.partable.model
    kept = replace(model, parameters=tuple(p for p in model.parameters if wanted(p.rhs)))
    return replace(slopes, partable=replace(slopes.partable, model=kept))


class _Part(AveragedTracer):
    """One part of each effect: with one set of slopes into a mediator, one out of it, and one past it."""

    def __init__(self, whole: Slopes, into: Slopes, out_of: Slopes, past: Slopes | None) -> None:
        super().__init__(whole)
        self.into = into
        self.out_of = out_of
        self.past = past

    def _slope(self, arrow: Arrow, cause: str, point: Point, by: tuple[str, ...] = ()) -> Effect:
        source, target = arrow
        slopes: Slopes | None = self.out_of
        if source == self.slopes.variable(cause):
            source = cause
            slopes = self.into if self.model.arrows.out_degree(target) else self.past
        if slopes is None or target not in slopes.partable.model.equations:
            return ZERO
        return slopes.derivative(target, (source, *by), point)


class OccasionTracer(PathTracer):
    """Finds effects between clusters at one value of a moderator that all of them go through.

    Each effect is the sum of two parts. What lasts over the occasions moves a mediator's cluster mean, and
    goes on by the slopes `between`. What passes is a deviation from that mean, and goes on by the slopes
    `within`. The slopes `between` count the moderators from their means.
    """

    def __init__(
        self, between: Slopes, within: Slopes, occasions: Occasions, require: Callable[[str], None]
    ) -> None:
        super().__init__(between, require)
        lasting = _with_terms(between, occasions.means.keys().isdisjoint)
        passing = _with_terms(between, lambda term: not occasions.means.keys().isdisjoint(term))
        self.parts = (
            _Part(between, into=lasting, out_of=between, past=between),
            _Part(between, into=passing, out_of=within, past=None),
        )

    def along(self, path: Path, cause: str) -> Estimand:
        parts = [part.along(path, cause) for part in self.parts]
        return replace(parts[0], at=lambda point: total(part.at(point) for part in parts))

    def _sum(self, arrows: list[Arrow], cause: str, pair: Arrow, point: Point) -> Effect:
        return total(part._sum(arrows, cause, pair, point) for part in self.parts)

    def _index(self, path: Estimand, columns: Term, point: Point) -> Effect:
        return total(part._index(path, columns, point) for part in self.parts)
