"""What can be asked of a model: arrows, paths, sums, contrasts and indices, each a function of moderators."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from itertools import product as combinations_of
from math import comb
from typing import Any, get_args

import networkx as nx

from semmed import limits
from semmed.arguments import choice
from semmed.effects.effect import Effect, product, total
from semmed.effects.estimand import EffectKind, Estimand, Scale, Standardize
from semmed.effects.intervention import Intervention
from semmed.effects.slopes import Point, Slopes
from semmed.errors import Absent, ModelError, OptionError, warn
from semmed.model import paths
from semmed.model.parameters import Model, Term, without
from semmed.model.paths import Arrow, Path, path_name


def _warn_of_loadings(model: Model, x: str, y: str) -> None:
    for latent, indicator in paths.loadings_between(model, x, y)[:1]:
        warn(
            f"'{x}' also reaches '{y}' through the loading '{latent} =~ {indicator}'. Paths run along "
            "regressions only, so the total effects leave that route out. Label the parameters on it, and "
            "define the sum with :=."
        )


def _contrast(first: Estimand, second: Estimand) -> Estimand:
    """Ratios are held as logarithms, so their difference is shown as a ratio of ratios."""
    return replace(
        first,
        name=f"({first.name}) {'/' if first.null else '-'} ({second.name})",
        arrows=first.arrows + second.arrows,
        moderators=tuple(dict.fromkeys(first.moderators + second.moderators)),
        at=lambda point: first.at(point) - second.at(point),
        compared=(first, second),
    )


class PathTracer:
    """Finds effects as products and sums of simple slopes."""

    scale: Scale = "difference"
    names_scale = False  # whether a reader must be told the scale, since it is not the outcome's own units
    gives_slopes = True  # or else it compares counterfactual means

    def __init__(self, slopes: Slopes, require: Callable[[str], None] = lambda _: None) -> None:
        self.require = require  # refuses a feature that the estimator lacks
        self.slopes, self.model = slopes, slopes.model

    def pairs(self, x: Sequence[str], y: Sequence[str]) -> list[Arrow]:
        return paths.ends(self.model, list(dict.fromkeys(map(self.slopes.variable, x))), y)

    def _causes(self, variable: str, x: Sequence[str]) -> list[str]:
        """Its indicators, or those of them that the question names."""
        own = self.slopes.indicators(variable)
        return [name for name in own if name in x] or list(own)

    def _slope(self, arrow: Arrow, cause: str, point: Point, by: tuple[str, ...] = ()) -> Effect:
        source = cause if arrow[0] in self.slopes.categories else arrow[0]
        return self.slopes.derivative(arrow[1], (source, *by), point)

    def _estimand(
        self,
        kind: EffectKind,
        name: str,
        cause: str,
        arrows: Sequence[Arrow],
        at: Callable[[Point], Effect],
    ) -> Estimand:
        """`arrows` are in causal order, so the last one ends at the outcome."""
        moderators = tuple(paths.moderators(self.model, arrows))
        scale = self.scale if self.names_scale else None
        return Estimand(name, cause, arrows[-1][1], tuple(arrows), moderators, at, kind=kind, scale=scale)

    def along(self, path: Path, cause: str) -> Estimand:
        """The product of the simple slopes along one path, which may be a single arrow."""
        arrows = list(pairwise(path))

        def at(point: Point) -> Effect:
            return product(self._slope(arrow, cause, point) for arrow in arrows)

        kind: EffectKind = "direct" if len(arrows) == 1 else "indirect"
        return self._estimand(kind, path_name((cause, *path[1:])), cause, arrows, at)

    def indirect(
        self, x: Sequence[str] = (), y: Sequence[str] = (), through: Sequence[str] = ()
    ) -> list[Estimand]:
        pairs = self.pairs(x, y)
        if not (found := paths.indirect_paths(self.model, pairs, through)):
            raise paths.no_path("indirect path", pairs, through)
        return [self.along(path, cause) for path in found for cause in self._causes(path[0], x)]

    def direct(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> list[Estimand]:
        pairs = self.pairs(x, y)
        if not (found := [pair for pair in pairs if self.model.arrows.has_edge(*pair)]):
            raise paths.no_path("direct arrow", pairs)
        return [self.along(arrow, cause) for arrow in found for cause in self._causes(arrow[0], x)]

    def total(self, x: Sequence[str] = (), y: Sequence[str] = (), *, direct: bool = True) -> list[Estimand]:
        """The effect of setting the cause, along all paths or all indirect ones."""
        return [self.following(estimand) for estimand in self.sums(x, y, direct=direct)]

    def following(self, estimand: Estimand) -> Estimand:
        """The quantity with the mediators that moderate it following its cause, not held at probe points."""
        x = self.slopes.variable(estimand.cause)
        if nx.descendants(self.model.arrows, x).isdisjoint(estimand.moderators):
            return estimand
        found = Intervention(self.slopes, (x, estimand.outcome), estimand.cause, estimand.arrows)
        return replace(estimand, moderators=found.moderators, at=found.at, intervention=found)

    def sums(self, x: Sequence[str], y: Sequence[str], *, direct: bool = True) -> list[Estimand]:
        """Sums of products of simple slopes over all paths, or all indirect ones, without listing any."""
        pairs, found = self.pairs(x, y), []
        for pair in pairs:
            graph = paths.between(self.model, *pair)
            if graph:
                _warn_of_loadings(self.model, *pair)
            arrows = [(u, v) for v in nx.topological_sort(graph) for u in graph.predecessors(v)]
            arrows = [arrow for arrow in arrows if direct or arrow != pair]
            for cause in self._causes(pair[0], x) if arrows else ():
                name = f"{path_name((cause, pair[1]))} ({'total' if direct else 'total indirect'})"
                at = partial(self._sum, arrows, cause, pair)
                found.append(self._estimand("total" if direct else "total_indirect", name, cause, arrows, at))
        if not found:
            raise paths.no_path("path" if direct else "indirect path", pairs)
        return found

    def _sum(self, arrows: list[Arrow], cause: str, pair: Arrow, point: Point) -> Effect:
        """One column of (I - B*)^-1, by substitution along the arrows in causal order."""
        reach = {pair[0]: [Effect(offset=1.0)]}
        for source, target in arrows:
            reach[source] = [total(reach[source])]
            reach.setdefault(target, []).append(
                reach[source][0] * self._slope((source, target), cause, point)
            )
        return total(reach[pair[1]])

    def of_kind(
        self, effect: str, x: Sequence[str], y: Sequence[str], through: Sequence[str]
    ) -> list[Estimand]:
        if choice("effect", effect, get_args(EffectKind)) == "indirect":
            return self.indirect(x, y, through)
        if through:
            raise OptionError("`through` picks an indirect path, so it goes with effect='indirect' only.")
        return self.direct(x, y) if effect == "direct" else self.total(x, y, direct=effect == "total")

    def contrasts(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> list[Estimand]:
        """Each pair of indirect paths that are about the same change of the same outcome."""
        alike: dict[tuple, list[Estimand]] = {}
        for path in self.indirect(x, y):
            alike.setdefault((path.cause, path.outcome, *path.columns.values()), []).append(path)
        limits.CONTRASTS.check(sum(comb(len(group), 2) for group in alike.values()))
        pairs = [pair for group in alike.values() for pair in combinations(group, 2)]
        if not pairs:
            raise ModelError(
                "A contrast needs two indirect paths from one cause to one outcome; the model has one."
            )
        return [_contrast(first, second) for first, second in pairs]

    def indices(self, estimands: Sequence[Estimand], order: int = 1) -> list[Estimand]:
        """How each path's effect changes per unit of each moderator, or between its levels.

        Of order 2: how that change itself changes with another moderator.
        """
        if isinstance(order, bool) or order not in (1, 2):
            raise OptionError(f"`order` is 1, or 2 for moderated moderated mediation, not {order!r}.")
        found = [
            index
            for path in estimands
            for by in combinations(path.moderators, int(order))
            for index in self._indices(path, by)
        ]
        if not found:
            raise Absent(
                "No variable moderates an indirect path, so there is no index of moderated mediation."
                if order == 1
                else "No moderator changes how another moderates an indirect path, so there is no index of "
                "moderated moderated mediation. Leave out `order`."
            )
        return found

    def _indices(self, path: Estimand, by: tuple[str, ...]) -> Iterator[Estimand]:
        if not (shares := self._shares(path, by)):
            return
        remaining = {
            name
            for share in shares
            for place, arrow in enumerate(path.arrows)
            for rest in self._rests(arrow, [name for name, i in zip(by, share, strict=True) if i == place])
            for name in rest
            if name not in by or self.slopes.has_range(name)
        }
        own = tuple(name for name in path.moderators if name in remaining)
        for columns in combinations_of(*map(self.slopes.indicators, by)):
            cells = dict(zip(("moderator", "second_moderator"), columns, strict=False))
            yield replace(path, moderators=own, at=partial(self._index, path, columns), columns=cells)

    def _rests(self, arrow: Arrow, by: Sequence[str]) -> list[Term]:
        """The terms of the derivative of an arrow's slope by some variables."""
        rests = [p.rhs for p in self.model.equations[arrow[1]]]
        for name in (arrow[0], *by):
            rests = [without(rest, name) for rest in rests if name in rest]
        return rests

    def _shares(self, path: Estimand, by: Sequence[str]) -> list[tuple[int, ...]]:
        """The terms of the product rule: the ways to give each moderator an arrow that it changes."""
        return [
            share
            for share in combinations_of(range(len(path.arrows)), repeat=len(by))
            if all(
                self._rests(path.arrows[place], [n for n, i in zip(by, share, strict=True) if i == place])
                for place in share
            )
        ]

    def _index(self, path: Estimand, columns: Term, point: Point) -> Effect:
        slopes, ends = self.slopes, {}
        by = [slopes.variable(column) for column in columns]
        for name, column in zip(by, columns, strict=True):
            if len(self._shares(path, [name])) == 1:
                continue  # the path is linear in the column
            if contrast := slopes.contrast(column):
                return total(
                    self._index(path, without(columns, column), {**point, name: level}) * weight
                    for level, weight in contrast.items()
                )
            ends[name] = slopes.ends(name, column)

        def factor(share: tuple[int, ...], place: int) -> Effect:
            # With the second end before the changed arrow and the first end after it, the sum of the
            # product rule is exactly the difference between the ends, per unit.
            held = {n: own[place < i] for n, i in zip(by, share, strict=True) if (own := ends.get(n))}
            changed = tuple(column for column, i in zip(columns, share, strict=True) if i == place)
            return self._slope(path.arrows[place], path.cause, {**point, **held}, changed)

        return total(
            product(factor(share, place) for place in range(len(path.arrows)))
            for share in self._shares(path, by)
        )

    def standardized(self, estimands: Sequence[Estimand], kind: Standardize | None) -> list[Estimand]:
        if kind is None:
            return list(estimands)
        choice("standardize", kind, get_args(Standardize))
        self.require("standardize")
        if kind == "xy" and any(self.slopes.variable(q.cause) != q.cause for q in estimands):
            warn(
                "The SD of a group indicator depends on the groups' sizes. For groups, prefer "
                "standardize='y'."
            )

        def scaled(estimand: Estimand) -> Estimand:
            # An index between two groups stays the difference of their standardized effects.
            moderators = filter(self.slopes.has_range, estimand.columns.values())
            causes = [estimand.cause, *moderators] if kind == "xy" else []
            factor = product(map(self.slopes.sd, causes)) / self.slopes.sd(estimand.outcome)
            return replace(estimand, at=lambda point: estimand.at(point) * factor, standardized=kind)

        return [scaled(estimand) for estimand in estimands]

    def check(self, estimands: Sequence[Estimand], at: Any) -> None:
        """Refuses values in `at` that would change these quantities, but cannot be set. Slopes have none."""

    def degree(self, estimand: Estimand, moderator: str) -> int | None:
        """At most this power of the moderator occurs in the quantity. None if it is no polynomial."""
        if estimand.intervention:
            return estimand.intervention.degree(moderator)
        graph = nx.DiGraph()
        for source, target in estimand.arrows:
            slopes = (*self.model.equations[target], *self.slopes.partable.equation(target))
            terms = [p.rhs for p in slopes if source in p.rhs]
            graph.add_edge(
                source, target, weight=max(t.count(moderator) - (source == moderator) for t in terms)
            )
        return nx.dag_longest_path_length(graph)
