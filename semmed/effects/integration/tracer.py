"""What can be asked of a fit with a family. E(x, x') is the outcome's mean at x, with the mediators at x'."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import pairwise, product
from operator import add

import networkx as nx

from semmed.effects.effect import Effect
from semmed.effects.estimand import EffectKind, Estimand
from semmed.effects.integration.assumptions import (
    warn_of_dependence,
    warn_of_infinite_tail,
    warn_of_nonnormality,
    warn_of_omitted_predictors,
)
from semmed.effects.integration.change import Change
from semmed.effects.integration.contrast import Contrast, compared
from semmed.effects.integration.means import Mean
from semmed.effects.integration.misfit import Total, warn_of_misfit
from semmed.effects.integration.rows import Rows
from semmed.effects.integration.worlds import Setting, Value, Worlds
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import Probes
from semmed.effects.slopes import Point
from semmed.errors import OptionError, holding_warnings, listing, quoted, warn
from semmed.model import paths
from semmed.model.paths import Arrow, Path, path_name

_NUDGE = 0.003  # in SDs of a moderator, for the derivative along it


@dataclass(frozen=True)
class Case:
    """One move of one cause, and one outcome or category of it.

    E(x, x') is the outcome's mean with the cause at x, and the mediators as they would be under x'.
    """

    x: str
    y: str
    cause: str
    x0: Value
    x1: Value
    category: int | None

    @property
    def pair(self) -> Arrow:
        return self.x, self.y

    @property
    def before(self) -> Setting:
        """The setting of E(x0, x0)."""
        return Setting(self.x0)

    @property
    def after(self) -> Setting:
        """The setting of E(x1, x1)."""
        return Setting(self.x1)

    @property
    def only_cause_moved(self) -> Setting:
        """The setting of E(x1, x0)."""
        return Setting(self.x0, self.pair, self.x1)

    @property
    def only_mediators_moved(self) -> Setting:
        """The setting of E(x0, x1)."""
        return Setting(self.x1, self.pair, self.x0)


class Counterfactuals(PathTracer):
    """Finds effects as differences or ratios of the outcome's means under two interventions."""

    names_scale = True
    gives_slopes = False

    def __init__(self, probes: Probes, require: Callable[[str], None], change: Change) -> None:
        super().__init__(probes.slopes, require)
        self.probes = probes
        self.sample = probes.sample
        self.change = change
        self.scale = change.chosen_scale
        self.rows = lru_cache(8)(partial(Rows.of, self.sample))
        self.worlds = lru_cache(None)(partial(Worlds, self.slopes, self.sample, on_link=self.scale == "link"))
        self._cautions = lru_cache(None)(self._checked_assumptions)

    def cases(self, pair: Arrow, asked: Sequence[str] = ()) -> list[Case]:
        """A Case for each move of the cause and, off the link scale, each category of an ordered outcome."""
        self._check_scale(pair)
        x, y = pair
        family = self.model.family(y)
        is_by_category = family and family.has_thresholds and self.scale != "link"
        categories = range(len(self.sample.scores[y])) if is_by_category else [None]
        moves = self.change.moves(self.probes, x, asked)
        return [Case(x, y, *move, category) for move in moves for category in categories]

    def _check_pairs(self, pairs: Sequence[Arrow]) -> None:
        """Check that the change suits these causes, and warn of the assumptions that each pair strains."""
        self.change.check_causes([x for x, _ in pairs], self.model)
        for pair in dict.fromkeys(pairs):
            for message in self._cautions(pair):
                warn(message)

    def _checked_assumptions(self, pair: Arrow) -> list[str]:
        """The warnings about one pair's assumptions, held back so that each question can give them."""
        with holding_warnings() as messages:
            warn_of_dependence(self.worlds(pair))
            warn_of_omitted_predictors(self.worlds(pair))
            warn_of_nonnormality(self.worlds(pair), partial(self._natural_effects, pair))
            if not messages:  # it would only repeat them
                warn_of_misfit(self.worlds(pair), self.moderators(pair), partial(self._totals, pair))
            warn_of_infinite_tail(self.worlds(pair))
        return messages

    def _quiet_cases(self, pair: Arrow) -> list[Case]:
        with holding_warnings():  # of values outside the data, which the question itself gives
            return self.cases(pair)

    def _typical_point(self, pair: Arrow) -> dict[str, Value]:
        return {name: self.probes.typical(name) for name in self.moderators(pair)}

    def _in_words(self, case: Case, point: Point) -> str:
        words = f"effect of {case.cause}"
        if point:
            words += " at " + listing(
                f"{name} = {self.probes.shown(name, value)}" for name, value in point.items()
            )
        if case.category is not None:
            words += f" on category {self.cells(case)['category']}"
        return words

    def _totals(self, pair: Arrow) -> Iterator[Total]:
        """The total effect at each moderator's usual probe points in turn, with the others typical."""
        typical = self._typical_point(pair)
        points = [typical | {name: value} for name in typical for value in self.probes.by_rule(name, "sd")]

        def effect(case: Case, point: Point) -> Contrast:
            after = self.mean(case, point, case.after)
            before = self.mean(case, point, case.before)
            return compared(after, before, "difference")

        for case, point in product(self._quiet_cases(pair), points or [typical]):
            name = f"the total {self._in_words(case, point)}"
            yield Total(name, case.x0, case.x1, point, case.category, partial(effect, case, point))

    def _natural_effects(self, pair: Arrow) -> Iterator[tuple[str, Contrast]]:
        """The total indirect and the direct effect of each move, with their names, at typical moderators."""
        point = self._typical_point(pair)
        for case in self._quiet_cases(pair):
            after = self.mean(case, point, case.after)
            halfway = self.mean(case, point, case.only_cause_moved)
            before = self.mean(case, point, case.before)
            about = self._in_words(case, point)
            yield f"the total indirect {about}", compared(after, halfway, self.scale)
            yield f"the direct {about}", compared(halfway, before, self.scale)

    def pairs(self, x: Sequence[str], y: Sequence[str]) -> list[Arrow]:
        """Whatever its coding, a categorical cause's moves are named after their levels."""
        causes = {f"{c.name}[{level}]": c.name for c in self.slopes.categories.values() for level in c.levels}
        return super().pairs([causes.get(name, name) for name in x], y)

    def _check_scale(self, pair: Arrow) -> None:
        """Refuse a scale that has no meaning for this pair's outcome or mediators."""
        y = pair[1]
        family = self.model.family(y)
        if self.scale == "link":
            check_linear_mediators(self, self.worlds(pair).mediators)
        if self.scale == "odds_ratio" and not (family and self.scale in family.scales):
            raise OptionError(
                f"scale='odds_ratio' needs a binary or ordered outcome, and '{y}' is none. Use "
                "scale='ratio' or scale='difference'."
            )
        if self.scale == "ratio" and not family and self.probes.span(y)[0] < 0:
            raise OptionError(
                f"'{y}' has negative values, so a ratio of its means has no meaning. Use scale='difference'."
            )

    def moderators(self, pair: Arrow) -> tuple[str, ...]:
        """The moderators of any arrow between the two. Off the link scale, each changes every effect."""
        graph = self.worlds(pair).graph
        return tuple(name for name in paths.moderators(self.model, graph.edges) if name not in graph)

    def arrows(self, pair: Arrow, direct: bool = True) -> list[Arrow]:
        """The arrows on any path between the two, in causal order."""
        graph = paths.between(self.model, *pair)
        arrows = [(source, target) for source in nx.topological_sort(graph) for target in graph[source]]
        return [arrow for arrow in arrows if direct or arrow != pair]

    def mean(self, case: Case, point: Point, setting: Setting) -> Mean:
        world = self.worlds(case.pair).world(point, setting)
        rows = self.rows(tuple(sorted(world.data)))
        return Mean(world, rows, case.category, self.slopes.estimates).settled()

    def compared(
        self,
        case: Case,
        kind: EffectKind,
        name: str,
        arrows: Sequence[Arrow],
        after: Setting,
        before: Setting,
    ) -> Estimand:
        """The mean in one setting against that in another."""

        def at(point: Point) -> Effect:
            return compared(self.mean(case, point, after), self.mean(case, point, before), self.scale)

        at(self._typical_point(case.pair))  # refuses what is not identified
        return Estimand(
            name,
            case.cause,
            case.y,
            tuple(arrows),
            self.moderators(case.pair),
            at,
            self.cells(case),
            kind,
            self.scale,
        )

    def cells(self, case: Case) -> dict[str, Value]:
        """The columns that tell a case's rows from others in a table."""
        cells = {"x0": self._labelled(case.x, case.x0), "x1": self._labelled(case.x, case.x1)}
        if case.category is not None:
            score = self.sample.scores[case.y][case.category]
            cells["category"] = self._labelled(case.y, int(score) if score % 1 == 0 else score)
        return cells

    def _labelled(self, name: str, value: Value) -> Value:
        """The value's label, where the data have one that is more than the number."""
        label = self.sample.labels.get(name, {}).get(value)
        return value if label is None or label == f"{value:g}" else label

    def through(self, case: Case, path: Path) -> Estimand:
        """What is lost when this path alone sees x0; for the direct arrow, what is gained when it sees x1."""
        name = path_name((case.cause, *path[1:]))
        arrows = list(pairwise(path))
        if len(arrows) == 1:
            return self.compared(case, "direct", name, arrows, case.only_cause_moved, case.before)
        return self.compared(case, "indirect", name, arrows, case.after, Setting(case.x1, path, case.x0))

    def indirect(
        self, x: Sequence[str] = (), y: Sequence[str] = (), through: Sequence[str] = ()
    ) -> list[Estimand]:
        pairs = self.pairs(x, y)
        ends = {path: (path[0], path[-1]) for path in paths.indirect_paths(self.model, pairs, through)}
        if not ends:
            raise paths.no_path("indirect path", pairs, through)
        self._check_pairs(list(ends.values()))
        return [self.through(case, path) for path, pair in ends.items() for case in self.cases(pair, x)]

    def direct(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> list[Estimand]:
        pairs = self.pairs(x, y)
        arrows = [pair for pair in pairs if self.model.arrows.has_edge(*pair)]
        if not arrows:
            raise paths.no_path("direct arrow", pairs)
        self._check_pairs(arrows)
        return [self.through(case, arrow) for arrow in arrows for case in self.cases(arrow, x)]

    def total(self, x: Sequence[str] = (), y: Sequence[str] = (), *, direct: bool = True) -> list[Estimand]:
        pairs = self.pairs(x, y)
        arrows_between = {pair: self.arrows(pair, direct) for pair in pairs}
        connected = [pair for pair, arrows in arrows_between.items() if arrows]
        self._check_pairs(connected)
        kind: EffectKind = "total" if direct else "total_indirect"
        estimands = []
        for pair in connected:
            for case in self.cases(pair, x):
                name = f"{path_name((case.cause, case.y))} ({kind.replace('_', ' ')})"
                before = case.before if direct else case.only_cause_moved
                estimands.append(self.compared(case, kind, name, arrows_between[pair], case.after, before))
        if not estimands:
            raise paths.no_path("path" if direct else "indirect path", pairs)
        return estimands

    def _indices(self, path: Estimand, by: tuple[str, ...]) -> Iterator[Estimand]:
        """The index of one effect by each column of the moderators `by`.

        It is a derivative at each probe point, or a difference between levels.
        """

        def at(columns: tuple[str, ...], point: Point) -> Effect:
            if not columns:
                return path.at(point)
            name = self.slopes.variable(columns[0])
            weights = self._weights_of_change(columns[0], point)
            return reduce(
                add, (at(columns[1:], {**point, name: value}) * weight for value, weight in weights)
            )

        probed = tuple(name for name in path.moderators if name not in by or self.slopes.has_range(name))
        for columns in product(*map(self.slopes.indicators, by)):
            cells = dict(zip(("moderator", "second_moderator"), columns, strict=False)) | path.columns
            yield replace(path, moderators=probed, at=partial(at, columns), columns=cells)

    def _weights_of_change(self, column: str, point: Point) -> list[tuple[Value, float]]:
        """Values of a moderator, with the weights that give an effect's change per unit of this column."""
        name = self.slopes.variable(column)
        if name in self.slopes.categories:
            return list(dict(self.slopes.categories[name].contrast(column)).items())
        nudge = _NUDGE * self.probes.centre_and_sd(name)[1]
        low, high = self.slopes.two_valued.get(name) or (point[name] - nudge, point[name] + nudge)
        return [(low, -1 / (high - low)), (high, 1 / (high - low))]

    def degree(self, estimand: Estimand, moderator: str) -> int | None:
        return None

    def check(self, estimands: Sequence[Estimand], at: object) -> None:
        self.probes.check(at)
        if not isinstance(at, Mapping):
            return
        for name in at:
            reaches_outcome = any(nx.has_path(self.model.arrows, name, q.outcome) for q in estimands)
            moderates = any(name in self.moderators((q.arrows[0][0], q.outcome)) for q in estimands)
            if reaches_outcome and not moderates:
                raise OptionError(
                    f"`at` cannot set '{name}' here, as it is no moderator of these counterfactual effects. "
                    "Move a predictor with `x0` and `x1`; hold a mediator with decomposition(x0, x1, m=...)."
                )


class LinkSlopes(PathTracer):
    """Products of slopes, per unit of the cause, in the units of the outcome's linear predictor."""

    scale = "link"
    names_scale = True

    def __init__(self, counterfactuals: Counterfactuals) -> None:
        super().__init__(counterfactuals.slopes, counterfactuals.require)
        self.counterfactuals = counterfactuals

    def along(self, path: Path, cause: str) -> Estimand:
        check_linear_mediators(self, path[1:-1])
        return super().along(path, cause)

    def total(self, x: Sequence[str] = (), y: Sequence[str] = (), *, direct: bool = True) -> list[Estimand]:
        sums = self.sums(x, y, direct=direct)
        for q in sums:
            check_linear_mediators(self, [target for _, target in q.arrows if target != q.outcome])
            moved = nx.descendants(self.model.arrows, self.slopes.variable(q.cause))
            if moved.intersection(q.moderators):  # then the effect is no sum of products of slopes
                return self.counterfactuals.total(x, y, direct=direct)
        return sums


def check_linear_mediators(tracer: PathTracer, mediators: Sequence[str]) -> None:
    for name in mediators:
        family = tracer.model.family(name)
        if family:
            raise OptionError(
                f"scale='link' multiplies slopes, which needs linear mediators, but '{name}' is "
                f"{family.words.predicate}. Use scale='difference'."
            )


def tracer_on_scale(probes: Probes, require: Callable[[str], None], change: Change) -> PathTracer:
    change.check_names(probes.slopes.model)
    counterfactuals = Counterfactuals(probes, require, change)
    if change.scale == "link" and not change.has_ends:
        return LinkSlopes(counterfactuals)
    return counterfactuals


def of_category(estimands: Sequence[Estimand], category: object) -> list[Estimand]:
    """The estimands about one category, which must be named for an ordered outcome."""
    known = list(dict.fromkeys(q.columns["category"] for q in estimands if "category" in q.columns))
    if category is None and not known:
        return list(estimands)
    if not known:
        raise OptionError("`category` goes with the probabilities of an ordered outcome. Leave it out.")
    matches = [label for label in known if str(label) == str(category) or label == category]
    if not matches:
        raise OptionError(
            f"An ordered outcome has an effect for each category. Give `category` as {quoted(known, 'or')}."
        )
    return [q for q in estimands if q.columns.get("category") == matches[0]]
