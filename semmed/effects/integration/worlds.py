"""A World: the equations between a cause and an outcome, with the value of the cause that each arrow sees.

A mediator can have two potential values in one World, one on a path and one off it. Those of a linear
mediator share their residual.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from math import prod
from typing import NamedTuple

import networkx as nx

from semmed import limits
from semmed.data.sample import Sample
from semmed.effects.slopes import Point, Slopes
from semmed.errors import ModelError
from semmed.families.family import Family
from semmed.model import paths
from semmed.model.families import dispersion_key, threshold_keys
from semmed.model.parameters import CONSTANT, Parameter, Term
from semmed.model.paths import Arrow, Path

_TYPICAL_NODES = 30  # of a sum over counts, or of an integral

Value = float | str
"""A value of a variable: a number, or the name of a level."""


class NotIdentified(ModelError):
    """A path's effect does not follow from the equations."""


class Setting(NamedTuple):
    """Every arrow from the cause sees `usual`, except that `path` alone carries `on_path`.

    Where `usual` is None, each row keeps its own value of the cause.
    """

    usual: Value | None
    path: Path = ()
    on_path: Value | None = None


class Summand(NamedTuple):
    """One term of an equation: a column of the estimates, times a number, times columns of the data."""

    column: int
    number: float
    data: Term


@dataclass(frozen=True, eq=False)
class Potential:
    """A variable under one setting of the cause. `terms` are grouped by the mediators that they multiply."""

    name: str
    family: Family | None
    terms: Mapping[tuple["Potential", ...], Sequence[Summand]]
    centre: float
    scores: tuple[float, ...] = ()
    thresholds: tuple[int, ...] = ()  # their columns of the estimates
    dispersion: int | None = None  # its column, if the effects depend on it

    @property
    def summands(self) -> list[Summand]:
        return [summand for group in self.terms.values() for summand in group]


Source = Potential | str
"""What is left to chance: a mediator with a family, or the normal residual of a linear one, by its name."""


@dataclass(frozen=True, eq=False)
class World:
    """All that the outcome's mean under one intervention depends on, and how to integrate over it.

    The sources of chance in `by_nodes` are summed or integrated node by node. The outcome's predictor is
    linear in the other sources, so a formula or one integral serves for them all.
    """

    potentials: tuple[Potential, ...]  # in causal order, the outcome last
    by_nodes: frozenset[Source]
    residuals: tuple[str, ...]  # of the linear mediators that matter; those in `by_nodes` come first
    covariances: Mapping[tuple[str, str], int]  # the columns of the residuals' variances and covariances
    unit: float  # the outcome's, against which errors of integration count

    @property
    def outcome(self) -> Potential:
        return self.potentials[-1]

    @property
    def mediators(self) -> tuple[Potential, ...]:
        return self.potentials[:-1]

    @property
    def residuals_by_nodes(self) -> list[str]:
        return [name for name in self.residuals if name in self.by_nodes]

    @property
    def on_grids(self) -> list[str]:
        """The mediators whose integrals depend on the step of a grid."""
        continuous = [
            m.name for m in self.mediators if m in self.by_nodes and m.family and m.family.is_continuous
        ]
        return self.residuals_by_nodes + continuous

    @property
    def columns(self) -> set[int]:
        """The columns of the estimates that the outcome's mean depends on."""
        columns = set(self.covariances.values())
        for potential in self.potentials:
            columns.update(summand.column for summand in potential.summands)
            columns.update(potential.thresholds)
            if potential.dispersion is not None:
                columns.add(potential.dispersion)
        return columns

    @property
    def data(self) -> set[str]:
        """The columns of the data that the outcome's mean depends on."""
        return {
            name for potential in self.potentials for summand in potential.summands for name in summand.data
        }

    @property
    def work(self) -> int:
        """Roughly, the number of nodes for each row."""
        return prod(map(_count_of_nodes, self.by_nodes))


def _count_of_nodes(source: Source) -> int:
    if isinstance(source, Potential) and source.family and source.family.has_categories:
        return len(source.scores) or 2
    return _TYPICAL_NODES


class Worlds:
    """The worlds of one cause and one outcome. With `on_link`, the outcome is its linear predictor."""

    def __init__(self, slopes: Slopes, sample: Sample, pair: Arrow, on_link: bool = False) -> None:
        self.slopes = slopes
        self.sample = sample
        self.x, self.y = pair
        self.on_link = on_link
        self.graph = paths.between(slopes.model, *pair)
        self.index = slopes.estimates.index
        self.equations = slopes.partable.model.equations
        self.mediators = [name for name in nx.topological_sort(self.graph) if name not in pair]
        self._check_covariances()

    def _check_covariances(self) -> None:
        held = nx.ancestors(self.slopes.model.arrows, self.y) - set(self.graph)
        for p in self.slopes.partable.reported:
            if p.op != "~~" or p.value == 0:
                continue
            ends = {*p.lhs, *p.rhs}
            if ends & held and ends.intersection(self.mediators):
                raise ModelError(
                    f"The effects of '{self.x}' on '{self.y}' are not available with '{p.name}': a mediator "
                    "covaries with a variable that is held as observed. Write it as a regression instead."
                )

    @property
    def outcome_family(self) -> Family | None:
        """None where the outcome, as the effects take it, is linear in its predictors."""
        return None if self.on_link else self.slopes.model.family(self.y)

    @cached_property
    def _unit(self) -> float:
        family = self.outcome_family
        return family.unit(self.sample.stacked.columns[self.y]) if family else 1.0

    def world(self, point: Point, setting: Setting) -> World:
        """The World of one setting of the cause. `point` sets moderators, and any controlled mediators."""
        potentials = self._potentials(point, setting)
        self._check_identified(potentials, setting.path)
        by_nodes = _needing_nodes(potentials)
        linear = list(dict.fromkeys(mediator.name for mediator in potentials[:-1] if not mediator.family))
        # A linear outcome needs no variance of a residual that only adds to it.
        needed = linear if self.outcome_family or by_nodes else []
        residuals = tuple(sorted(needed, key=lambda name: name not in by_nodes))
        keys = {(a, b): Parameter((a,), "~~", (b,)).key for a in residuals for b in residuals}
        covariances = {(a, b): self.index[key] for (a, b), key in keys.items() if a == b or key in self.index}
        world = World(tuple(potentials), frozenset(by_nodes), residuals, covariances, self._unit)
        limits.NODES.check(world.work, f"The effect of '{self.x}' on '{self.y}' nests too many sums. ")
        return world

    def as_observed(self) -> World:
        """The World in which each row keeps its own cause and moderators."""
        return self.world({}, Setting(None))

    def _potentials(self, point: Point, setting: Setting) -> list[Potential]:
        """The Potentials under this setting: the outcome, after the mediators that it depends on.

        In each term, the factors that the point or the setting fixes become a number. The rest are
        mediators, each with its own Potential, or columns of the data.
        """
        usual, path, on_path = setting
        fixed = self.slopes.coded(point if usual is None else {**point, self.x: usual})
        fixed_on_path = fixed | self.slopes.coded({self.x: on_path}) if path else fixed
        source_on_path = dict(zip(path[1:], path, strict=False))
        potentials: list[Potential] = []

        @cache
        def potential(name: str, is_on_path: bool) -> Potential:
            source = source_on_path[name] if is_on_path else None
            known = fixed_on_path if source == self.x else fixed
            terms: dict[tuple[Potential, ...], list[Summand]] = {(): []}
            intercept = ((name,), "~", CONSTANT)
            if intercept in self.index:
                terms[()].append(Summand(self.index[intercept], 1.0, ()))
            for p in self.equations[name]:
                unknown = [factor for factor in sorted(p.rhs) if factor not in known]
                mediators = tuple(potential(m, m == source) for m in unknown if m in self.mediators)
                data = tuple(factor for factor in unknown if factor not in self.mediators)
                number = prod(known[factor] for factor in p.rhs if factor in known)
                terms.setdefault(mediators, []).append(Summand(self.index[p.key], number, data))
            potentials.append(self._with_further_parameters(name, terms))
            return potentials[-1]

        potential(self.y, bool(path))
        return potentials

    def _with_further_parameters(
        self, name: str, terms: Mapping[tuple[Potential, ...], Sequence[Summand]]
    ) -> Potential:
        family = self.outcome_family if name == self.y else self.slopes.model.family(name)
        centre = self.sample.centres.get(name, 0.0)
        if not family:
            return Potential(name, None, terms, centre)
        scores = tuple(self.sample.scores.get(name, ()))
        thresholds = tuple(self.index[key] for key in threshold_keys(name, scores))
        # The outcome's mean does not depend on its own dispersion.
        dispersion = self.index[dispersion_key(name)] if family.has_dispersion and name != self.y else None
        return Potential(name, family, terms, centre, scores, thresholds, dispersion)

    def _check_identified(self, potentials: Sequence[Potential], path: Path) -> None:
        """Refuse a path whose effect needs the joint distribution of two potential values of one mediator.

        Nothing says how two potential values with a family go together, so they may only be added.
        """
        ancestry: dict[Potential, set[Potential]] = {}  # each with itself
        for potential in potentials:
            behind_terms = {
                factors: set().union(*(ancestry[factor] for factor in factors)) for factors in potential.terms
            }
            ancestry[potential] = {potential}.union(*behind_terms.values())
            if potential.family:
                not_just_added = [ancestry[potential]]
            else:
                not_just_added = [behind for factors, behind in behind_terms.items() if len(factors) > 1]
            for together in not_just_added:
                for first, second in combinations(together, 2):
                    if first.name == second.name and first.family:
                        raise NotIdentified(
                            f"The effect along {paths.path_name(path)} is not identified. The "
                            f"{first.family.words.adjective} mediator '{first.name}' also reaches "
                            f"'{potential.name}' off that path, so the effect depends on how one case's "
                            f"'{first.name}' under two values of '{self.x}' go together, which no data show. "
                            "Ask for `total_indirect`, or for another path with `through`."
                        )


def _needing_nodes(potentials: Sequence[Potential]) -> set[Source]:
    """The sources that must be given values, for the outcome's predictor to be linear in the rest."""
    by_nodes: set[Source] = set()
    sources: dict[Potential, set[Source]] = {}  # what each leaves to chance
    for potential in potentials:
        sources[potential] = set()
        for factors in potential.terms:
            # Of the factors of a product, the one that leaves most to chance stays open.
            ranked = sorted((sources[factor] - by_nodes for factor in factors), key=len)
            by_nodes.update(*ranked[:-1])
            sources[potential].update(*ranked)
        if potential is potentials[-1]:
            # A formula serves for a normal source under any link, but for another one only under exp.
            if potential.family and not potential.family.has_exponential_mean:
                by_nodes.update(source for source in sources[potential] if isinstance(source, Potential))
        elif potential.family:
            by_nodes.update(sources[potential])
            sources[potential] = {potential}
        else:
            sources[potential].add(potential.name)
    return by_nodes
