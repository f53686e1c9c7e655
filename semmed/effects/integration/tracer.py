"""What can be asked of a fit with a family. E(x, x') is the outcome's mean at x, with the mediators at x'."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import combinations, pairwise, product
from operator import add
from typing import Any

import networkx as nx

from semmed import limits
from semmed.effects.effect import Effect
from semmed.effects.estimands import Estimand, PathTracer
from semmed.effects.integration.assumptions import (
    Total,
    warn_of_dependence,
    warn_of_misfit,
    warn_of_nonnormality,
    warn_of_omitted_predictors,
)
from semmed.effects.integration.change import Change
from semmed.effects.integration.contrast import RATIOS, Contrast, contrast
from semmed.effects.integration.means import Mean, Rows
from semmed.effects.integration.worlds import Worlds
from semmed.effects.probes import Probes
from semmed.effects.slopes import Point
from semmed.errors import OptionError, holding_warnings, listing, quoted, warn
from semmed.model import paths
from semmed.model.paths import Arrow, Path, path_name

_NUDGE = 0.003  # in SDs of a moderator, for the derivative along it

Setting = tuple[Any, Path, Any]
"""The value of the cause that all arrows see, but for one path, and the value which that path sees."""


@dataclass(frozen=True)
class Case:
    """One move of one cause, and one outcome or category of it."""

    x: str
    y: str
    cause: str
    x0: Any
    x1: Any
    category: int | None


class Counterfactuals(PathTracer):
    def __init__(self, probes: Probes, require: Callable[[str], None], change: Change) -> None:
        super().__init__(probes.slopes, require)
        self.probes, self.sample, self.change = probes, probes.sample, change
        self.scale = change.chosen_scale
        self.rows = lru_cache(8)(partial(Rows.of, self.sample))
        self.worlds = lru_cache(None)(partial(Worlds, self.slopes, self.sample, on_link=self.scale == "link"))
        self._cautions = lru_cache(None)(self._checked_assumptions)

    def cases(self, pair: Arrow, asked: Sequence[str] = ()) -> list[Case]:
        self._check_scale(pair)
        family = self.model.family(pair[1])
        is_ordered = family and family.kind == "ordered" and self.scale != "link"
        categories = range(len(self.sample.scores[pair[1]])) if is_ordered else [None]
        return [
            Case(*pair, *move, k)
            for move in self.change.moves(self.probes, pair[0], asked)
            for k in categories
        ]

    def _check_pairs(self, pairs: Sequence[Arrow]) -> None:
        self.change.check_causes([x for x, _ in pairs], self.model)
        for pair in dict.fromkeys(pairs):
            for message in self._cautions(pair):
                warn(message)

    def _checked_assumptions(self, pair: Arrow) -> list[str]:
        with holding_warnings() as messages:
            warn_of_dependence(self.worlds(pair))
            warn_of_omitted_predictors(self.worlds(pair))
            warn_of_nonnormality(self.worlds(pair), partial(self._natural_effects, pair))
            if not messages:  # it would only repeat them
                warn_of_misfit(self.worlds(pair), self.moderators(pair), partial(self._totals, pair))
        return messages

    def _quiet_cases(self, pair: Arrow) -> list[Case]:
        with holding_warnings():  # of values outside the data, which the question itself gives
            return self.cases(pair)

    def _in_words(self, case: Case, point: Point) -> str:
        where = listing(f"{name} = {self.probes.shown(name, value)}" for name, value in point.items())
        words = f"effect of {case.cause}" + (f" at {where}" if where else "")
        return words if case.category is None else f"{words} on category {self.cells(case)['category']}"

    def _totals(self, pair: Arrow) -> Iterator[Total]:
        """At each moderator's usual probe points in turn, with the others typical."""
        typical = {name: self.probes.typical(name) for name in self.moderators(pair)}
        points = [typical | {name: value} for name in typical for value in self.probes.by_rule(name, "sd")]

        def effect(case: Case, point: Point) -> Contrast:
            after, before = (self.mean(case, point, (end, (), None)) for end in (case.x1, case.x0))
            return contrast([(1.0, after), (-1.0, before)], "difference")

        for case, point in product(self._quiet_cases(pair), points or [typical]):
            name = f"the total {self._in_words(case, point)}"
            yield Total(name, (case.x0, case.x1), point, case.category, partial(effect, case, point))

    def _natural_effects(self, pair: Arrow) -> Iterator[tuple[str, Contrast]]:
        """The total indirect and the direct effect of each move, in words, at typical moderators."""
        point = {name: self.probes.typical(name) for name in self.moderators(pair)}
        for case in self._quiet_cases(pair):
            about = self._in_words(case, point)
            settings: list[Setting] = [(case.x1, (), None), (case.x0, pair, case.x1), (case.x0, (), None)]
            means = [self.mean(case, point, setting) for setting in settings]
            for kind, (after, before) in zip(("total indirect", "direct"), pairwise(means), strict=True):
                yield f"the {kind} {about}", contrast([(1.0, after), (-1.0, before)], self.scale)

    def pairs(self, x: Sequence[str], y: Sequence[str]) -> list[Arrow]:
        """Whatever its coding, a categorical cause's moves are named after their levels."""
        causes = {f"{c.name}[{level}]": c.name for c in self.slopes.categories.values() for level in c.levels}
        return super().pairs([causes.get(name, name) for name in x], y)

    def _check_scale(self, pair: Arrow) -> None:
        y, family = pair[1], self.model.family(pair[1])
        if self.scale == "link":
            check_linear_mediators(self, self.worlds(pair).mediators)
        if self.scale == "odds_ratio" and (not family or family.kind == "count"):
            raise OptionError(
                f"scale='odds_ratio' needs a binary or ordered outcome, and '{y}' is none. Use "
                "scale='ratio' or scale='difference'."
            )
        if self.scale == "ratio" and not family and self.probes.span(y)[0] < 0:
            raise OptionError(
                f"'{y}' has negative values, so a ratio of its means has no meaning. Use scale='difference'."
            )

    def moderators(self, pair: Arrow) -> tuple[str, ...]:
        """Of any arrow between the two: off the link scale, each of them changes every effect."""
        graph = self.worlds(pair).graph
        return tuple(name for name in paths.moderators(self.model, graph.edges) if name not in graph)

    def arrows(self, pair: Arrow, direct: bool = True) -> list[Arrow]:
        """Those on any path between the two, in causal order."""
        graph = paths.between(self.model, *pair)
        found = [(u, v) for u in nx.topological_sort(graph) for v in graph.successors(u)]
        return [arrow for arrow in found if direct or arrow != pair]

    def mean(self, case: Case, point: Point, setting: Setting) -> Mean:
        world = self.worlds((case.x, case.y)).world(point, *setting)
        return Mean(
            world, self.rows(tuple(sorted(world.data))), case.category, self.slopes.estimates
        ).settled()

    def compared(self, case: Case, name: str, arrows: Sequence[Arrow], *settings: Setting) -> Estimand:
        """The mean in the first setting against that in the second."""
        moderators = self.moderators((case.x, case.y))

        def at(point: Point) -> Effect:
            after, before = (self.mean(case, point, setting) for setting in settings)
            return contrast([(1.0, after), (-1.0, before)], self.scale)

        at({name: self.probes.typical(name) for name in moderators})  # refuses what is not identified
        return Estimand(name, case.cause, case.y, tuple(arrows), moderators, at, self.cells(case))

    def cells(self, case: Case) -> dict[str, Any]:
        def cell(name: str, value: Any) -> Any:
            """A label where the data have one that is more than the number."""
            label = self.sample.labels.get(name, {}).get(value)
            return value if label is None or label == f"{value:g}" else label

        found = {"x0": cell(case.x, case.x0), "x1": cell(case.x, case.x1)}
        if case.category is not None:
            score = self.sample.scores[case.y][case.category]
            found["category"] = cell(case.y, int(score) if score % 1 == 0 else score)
        return found

    def through(self, case: Case, path: Path) -> Estimand:
        """What is lost when this path alone sees x0; for the direct arrow, what is gained when it sees x1."""
        name, arrows = path_name((case.cause, *path[1:])), list(pairwise(path))
        if len(path) == 2:
            return self.compared(case, name, arrows, (case.x0, path, case.x1), (case.x0, (), None))
        return self.compared(case, name, arrows, (case.x1, (), None), (case.x1, path, case.x0))

    def indirect(
        self, x: Sequence[str] = (), y: Sequence[str] = (), through: Sequence[str] = ()
    ) -> list[Estimand]:
        pairs = self.pairs(x, y)
        if not (found := paths.indirect_paths(self.model, pairs, through)):
            raise paths.no_path("indirect path", pairs, through)
        self._check_pairs([(path[0], path[-1]) for path in found])
        return [self.through(case, path) for path in found for case in self.cases((path[0], path[-1]), x)]

    def direct(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> list[Estimand]:
        pairs = self.pairs(x, y)
        if not (found := [pair for pair in pairs if self.model.arrows.has_edge(*pair)]):
            raise paths.no_path("direct arrow", pairs)
        self._check_pairs(found)
        return [self.through(case, pair) for pair in found for case in self.cases(pair, x)]

    def total(self, x: Sequence[str] = (), y: Sequence[str] = (), *, direct: bool = True) -> list[Estimand]:
        pairs, found = self.pairs(x, y), []
        reached = {pair: own for pair in pairs if (own := self.arrows(pair, direct))}
        self._check_pairs(list(reached))
        for pair, arrows in reached.items():
            for case in self.cases(pair, x):
                name = f"{path_name((case.cause, case.y))} ({'total' if direct else 'total indirect'})"
                before: Setting = (case.x0, (), None) if direct else (case.x0, pair, case.x1)
                found.append(self.compared(case, name, arrows, (case.x1, (), None), before))
        if not found:
            raise paths.no_path("path" if direct else "indirect path", pairs)
        return found

    def contrasts(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> list[Estimand]:
        groups: dict[tuple, list[Estimand]] = {}
        for q in self.indirect(x, y):
            groups.setdefault((q.cause, q.outcome, *q.columns.values()), []).append(q)
        limits.CONTRASTS.check(sum(len(group) * (len(group) - 1) / 2 for group in groups.values()))

        def difference(one: Estimand, other: Estimand) -> Estimand:
            name = f"({one.name}) {'/' if self.scale in RATIOS else '-'} ({other.name})"
            arrows = one.arrows + other.arrows
            return replace(one, name=name, arrows=arrows, at=lambda point: one.at(point) - other.at(point))

        found = [difference(*pair) for group in groups.values() for pair in combinations(group, 2)]
        return found or super().contrasts(x, y)

    def _indices(self, path: Estimand, by: tuple[str, ...]) -> Iterator[Estimand]:
        """A derivative at each probe point, or a difference between levels."""
        slopes = self.slopes

        def at(columns: tuple[str, ...], point: Point) -> Effect:
            if not columns:
                return path.at(point)
            name = slopes.variable(columns[0])
            if category := slopes.categories.get(name):
                weights: dict[Any, float] = dict(category.contrast(columns[0]))
            else:
                nudge = _NUDGE * self.probes.centre_and_sd(name)[1]
                low, high = slopes.two_valued.get(name) or (point[name] - nudge, point[name] + nudge)
                weights = {low: -1 / (high - low), high: 1 / (high - low)}
            return reduce(add, (at(columns[1:], {**point, name: v}) * w for v, w in weights.items()))

        own = tuple(name for name in path.moderators if name not in by or slopes.has_range(name))
        for columns in product(*map(slopes.indicators, by)):
            cells = dict(zip(("moderator", "second_moderator"), columns, strict=False)) | path.columns
            yield replace(path, moderators=own, at=partial(at, columns), columns=cells)

    def standardized(self, estimands: Sequence[Estimand], kind: str | None) -> list[Estimand]:
        if kind is not None:
            raise OptionError(
                "The option `standardize` is not available with `family`. For the effect of one SD of the "
                "cause, give `x0` and `x1` that far apart."
            )
        return list(estimands)

    def degree(self, estimand: Estimand, moderator: str) -> int | None:
        return None

    def check(self, estimands: Sequence[Estimand], at: Any) -> None:
        self.probes.check(at)
        for name in at if isinstance(at, Mapping) else ():
            moves = any(nx.has_path(self.model.arrows, name, q.outcome) for q in estimands)
            is_read = any(name in self.moderators((q.arrows[0][0], q.outcome)) for q in estimands)
            if moves and not is_read:
                raise OptionError(
                    f"`at` cannot set '{name}' here, as it is no moderator of these counterfactual effects. "
                    "Move a cause with `x0` and `x1`; hold a mediator with decomposition(x0, x1, m=...)."
                )


class LinkSlopes(PathTracer):
    """Products of slopes, per unit of the cause, in the units of the outcome's linear predictor."""

    scale = "link"

    def __init__(self, counterfactuals: Counterfactuals) -> None:
        super().__init__(counterfactuals.slopes, counterfactuals.require)
        self.counterfactuals = counterfactuals

    def along(self, path: Path, cause: str) -> Estimand:
        check_linear_mediators(self, path[1:-1])
        return super().along(path, cause)

    def total(self, x: Sequence[str] = (), y: Sequence[str] = (), *, direct: bool = True) -> list[Estimand]:
        found = self.sums(x, y, direct=direct)
        for q in found:
            check_linear_mediators(self, [target for _, target in q.arrows if target != q.outcome])
            if nx.descendants(self.model.arrows, self.slopes.variable(q.cause)).intersection(q.moderators):
                return self.counterfactuals.total(x, y, direct=direct)
        return found

    def standardized(self, estimands: Sequence[Estimand], kind: str | None) -> list[Estimand]:
        return self.counterfactuals.standardized(estimands, kind)


def check_linear_mediators(tracer: PathTracer, mediators: Sequence[str]) -> None:
    for name in mediators:
        if family := tracer.model.family(name):
            raise OptionError(
                f"scale='link' multiplies slopes, which needs linear mediators, but '{name}' is "
                f"{'a count' if family.kind == 'count' else family.kind}. Use scale='difference'."
            )


def tracer_for(probes: Probes, require: Callable[[str], None], change: Change) -> PathTracer:
    if not probes.slopes.model.families:
        if change.has_ends or change.chosen_scale in RATIOS:
            raise OptionError(
                "`x0`, `x1` and `scale` go with a fit that has a `family`. This one is linear, so its "
                "effects are differences per unit of the cause. Multiply one by the size of the move or, if "
                "the cause is in a product, use decomposition(x0, x1)."
            )
        return PathTracer(probes.slopes, require)
    change.check_names(probes.slopes.model)
    found = Counterfactuals(probes, require, change)
    return LinkSlopes(found) if change.scale == "link" and not change.has_ends else found


def of_category(estimands: Sequence[Estimand], category: Any) -> list[Estimand]:
    """Those about one category, which an ordered outcome needs named."""
    known = list(dict.fromkeys(q.columns["category"] for q in estimands if "category" in q.columns))
    if category is None and not known:
        return list(estimands)
    if not known:
        raise OptionError("`category` goes with the probabilities of an ordered outcome. Leave it out.")
    if not (found := [own for own in known if str(own) == str(category) or own == category]):
        raise OptionError(
            f"An ordered outcome has an effect for each category. Give `category` as {quoted(known, 'or')}."
        )
    return [q for q in estimands if q.columns.get("category") == found[0]]
