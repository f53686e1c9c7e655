"""What can be asked of a model: arrows, paths, sums, contrasts and indices, each a function of moderators."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from itertools import product as all_combinations
from math import comb
from typing import get_args

import networkx as nx

from semmed import limits, support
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
    loadings = paths.loadings_between(model, x, y)
    if loadings:
        latent, indicator = loadings[0]
        warn(
            f"'{x}' also reaches '{y}' through the loading '{latent} =~ {indicator}'. Paths run along "
            "regressions only, so the total effects leave that route out. Label the parameters on it, and "
            "define the sum with :=."
        )


def _contrast(first: Estimand, second: Estimand) -> Estimand:
    """The first path's effect less the second's. Ratios are held as logarithms, and give their ratio."""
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
        self.slopes = slopes
        self.model = slopes.model

    def pairs(self, x: Sequence[str], y: Sequence[str]) -> list[Arrow]:
        """Each cause with each outcome that a question is about. Those that are left out are the model's."""
        return paths.ends(self.model, list(dict.fromkeys(map(self.slopes.variable, x))), y)

    def _causes(self, variable: str, x: Sequence[str]) -> list[str]:
        """A variable's columns, or those of them that the question names."""
        columns = self.slopes.indicators(variable)
        return [name for name in columns if name in x] or list(columns)

    def _slope(self, arrow: Arrow, cause: str, point: Point, by: tuple[str, ...] = ()) -> Effect:
        """An arrow's simple slope, or its derivative `by` some columns."""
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
        routes = paths.indirect_paths(self.model, pairs, through)
        if not routes:
            raise paths.no_path("indirect path", pairs, through)
        return [self.along(path, cause) for path in routes for cause in self._causes(path[0], x)]

    def direct(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> list[Estimand]:
        pairs = self.pairs(x, y)
        arrows = [pair for pair in pairs if self.model.arrows.has_edge(*pair)]
        if not arrows:
            raise paths.no_path("direct arrow", pairs)
        return [self.along(arrow, cause) for arrow in arrows for cause in self._causes(arrow[0], x)]

    def total(self, x: Sequence[str] = (), y: Sequence[str] = (), *, direct: bool = True) -> list[Estimand]:
        """The effect of setting the cause, along all paths or all indirect ones."""
        return [self.following(estimand) for estimand in self.sums(x, y, direct=direct)]

    def following(self, estimand: Estimand) -> Estimand:
        """The effect with the mediators that moderate it following its cause, not held at probe points."""
        x = self.slopes.variable(estimand.cause)
        if nx.descendants(self.model.arrows, x).isdisjoint(estimand.moderators):
            return estimand
        intervention = Intervention(self.slopes, (x, estimand.outcome), estimand.cause, estimand.arrows)
        return replace(
            estimand, moderators=intervention.moderators, at=intervention.at, intervention=intervention
        )

    def sums(self, x: Sequence[str], y: Sequence[str], *, direct: bool = True) -> list[Estimand]:
        """Sums of products of simple slopes over all paths, or all indirect ones, without listing any."""
        kind: EffectKind = "total" if direct else "total_indirect"
        pairs = self.pairs(x, y)
        sums = []
        for source, outcome in pairs:
            graph = paths.between(self.model, source, outcome)
            if graph:
                _warn_of_loadings(self.model, source, outcome)
            arrows = [arrow for target in nx.topological_sort(graph) for arrow in graph.in_edges(target)]
            arrows = [arrow for arrow in arrows if direct or arrow != (source, outcome)]
            if not arrows:
                continue
            for cause in self._causes(source, x):
                name = f"{path_name((cause, outcome))} ({kind.replace('_', ' ')})"
                at = partial(self._sum, arrows, cause, (source, outcome))
                sums.append(self._estimand(kind, name, cause, arrows, at))
        if not sums:
            raise paths.no_path("path" if direct else "indirect path", pairs)
        return sums

    def _sum(self, arrows: list[Arrow], cause: str, pair: Arrow, point: Point) -> Effect:
        """One entry of (I - B*)⁻¹, for the simple slopes B*, by substitution in causal order."""
        x, y = pair
        arriving = {x: [Effect(offset=1.0)]}  # at each variable, the effect that each arrow brings
        for source, target in arrows:
            on_source = total(arriving[source])
            arriving[source] = [on_source]  # so that its other arrows share the sum
            arriving.setdefault(target, []).append(on_source * self._slope((source, target), cause, point))
        return total(arriving[y])

    def of_kind(
        self, effect: str, x: Sequence[str], y: Sequence[str], through: Sequence[str]
    ) -> list[Estimand]:
        if choice("effect", effect, get_args(EffectKind)) == "indirect":
            return self.indirect(x, y, through)
        if through:
            support.require_needs([f"effect={effect}"], ["picked_path"])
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
                "A contrast needs two indirect paths from one predictor to one outcome; the model has one."
            )
        return [_contrast(first, second) for first, second in pairs]

    def indices(self, estimands: Sequence[Estimand], order: int = 1) -> list[Estimand]:
        """How each path's effect changes per unit of each moderator, or between its levels.

        Of order 2: how that change itself changes with another moderator.
        """
        if isinstance(order, bool) or order not in (1, 2):
            raise OptionError(f"`order` is 1, or 2 for moderated moderated mediation, not {order!r}.")
        indices = [
            index
            for path in estimands
            for by in combinations(path.moderators, int(order))
            for index in self._indices(path, by)
        ]
        if not indices:
            raise Absent(
                "No variable moderates an indirect path, so there is no index of moderated mediation."
                if order == 1
                else "No moderator changes how another moderates an indirect path, so there is no index of "
                "moderated moderated mediation. Leave out `order`."
            )
        return indices

    def _indices(self, path: Estimand, by: tuple[str, ...]) -> Iterator[Estimand]:
        """The index of one path by each column of the moderators `by`, if they change it together."""
        allotments = self._allotments(path, by)
        if not allotments:
            return
        remaining = {
            name
            for allotment in allotments
            for place, arrow in enumerate(path.arrows)
            for factors in self._remaining_factors(arrow, _allotted(by, allotment, place))
            for name in factors
            if name not in by or self.slopes.has_range(name)
        }
        moderators = tuple(name for name in path.moderators if name in remaining)
        for columns in all_combinations(*map(self.slopes.indicators, by)):
            cells = dict(zip(("moderator", "second_moderator"), columns, strict=False))
            yield replace(path, moderators=moderators, at=partial(self._index, path, columns), columns=cells)

    def _remaining_factors(self, arrow: Arrow, by: Sequence[str]) -> list[Term]:
        """The factors of each term in the derivative of an arrow's slope by some variables."""
        source, target = arrow
        terms = [p.rhs for p in self.model.equations[target]]
        for name in (source, *by):
            terms = [without(term, name) for term in terms if name in term]
        return terms

    def _allotments(self, path: Estimand, by: Sequence[str]) -> list[tuple[int, ...]]:
        """The terms of the product rule: the ways to give each moderator an arrow that it changes.

        An allotment has, for each moderator in `by`, the place of its arrow along the path.
        """

        def changes_its_arrows(allotment: tuple[int, ...]) -> bool:
            return all(
                self._remaining_factors(path.arrows[place], _allotted(by, allotment, place))
                for place in allotment
            )

        return list(filter(changes_its_arrows, all_combinations(range(len(path.arrows)), repeat=len(by))))

    def _index(self, path: Estimand, columns: Term, point: Point) -> Effect:
        """The derivative of a path by some columns or, by a column with two ends, its difference per unit."""
        by = [self.slopes.variable(column) for column in columns]
        ends = {}
        for name, column in zip(by, columns, strict=True):
            if len(self._allotments(path, [name])) == 1:
                continue  # the path is linear in the column, so derivative and difference agree
            contrast = self.slopes.contrast(column)
            if contrast:
                others = without(columns, column)
                at_levels = {level: self._index(path, others, {**point, name: level}) for level in contrast}
                return total(at_levels[level] * weight for level, weight in contrast.items())
            ends[name] = self.slopes.ends(name, column)

        def factor(allotment: tuple[int, ...], place: int) -> Effect:
            # With the second end before the changed arrow and the first end after it, the sum of the
            # product rule is exactly the difference between the ends, per unit.
            held = dict(point)
            for name, changed_place in zip(by, allotment, strict=True):
                of_moderator = ends.get(name)
                if of_moderator:
                    held[name] = of_moderator[1] if place < changed_place else of_moderator[0]
            return self._slope(path.arrows[place], path.cause, held, _allotted(columns, allotment, place))

        return total(
            product(factor(allotment, place) for place in range(len(path.arrows)))
            for allotment in self._allotments(path, by)
        )

    def standardized(self, estimands: Sequence[Estimand], kind: Standardize | None) -> list[Estimand]:
        """The effects in SDs of the outcome; with "xy", per SD of the cause and of an index's moderator."""
        if kind is None:
            return list(estimands)
        choice("standardize", kind, get_args(Standardize))
        self.require("standardize")
        if kind == "xy" and any(
            estimand.cause != self.slopes.variable(estimand.cause) for estimand in estimands
        ):
            warn(
                "The SD of a group indicator depends on the groups' sizes. For groups, prefer "
                "standardize='y'."
            )

        def scaled(estimand: Estimand) -> Estimand:
            # An index between two groups stays the difference of their standardized effects.
            moderators = filter(self.slopes.has_range, estimand.columns.values())
            per_sd_of = [estimand.cause, *moderators] if kind == "xy" else []
            factor = product(map(self.slopes.sd, per_sd_of)) / self.slopes.sd(estimand.outcome)
            return replace(estimand, at=lambda point: estimand.at(point) * factor, standardized=kind)

        return [scaled(estimand) for estimand in estimands]

    def check(self, estimands: Sequence[Estimand], at: object) -> None:
        """Refuse values in `at` that would change these effects, but cannot be set. Slopes have none."""

    def degree(self, estimand: Estimand, moderator: str) -> int | None:
        """The highest power of the moderator that can occur in the effect, or None if it is no polynomial."""
        if estimand.intervention:
            return estimand.intervention.degree(moderator)
        graph = nx.DiGraph()
        for source, target in estimand.arrows:
            slopes = (*self.model.equations[target], *self.slopes.partable.equation(target))
            power = max(without(p.rhs, source).count(moderator) for p in slopes if source in p.rhs)
            graph.add_edge(source, target, weight=power)
        return nx.dag_longest_path_length(graph)


def _allotted(moderators: Sequence[str], allotment: Sequence[int], place: int) -> tuple[str, ...]:
    """The moderators that an allotment gives to the arrow at this place."""
    return tuple(name for name, given in zip(moderators, allotment, strict=True) if given == place)
