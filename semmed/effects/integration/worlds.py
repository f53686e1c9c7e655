"""A World: the equations between a cause and an outcome, with the value of the cause that each arrow sees.

A mediator can occur in two versions, one on a path and one off it. Linear versions share their residual.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import prod
from typing import Any

import networkx as nx

from semmed import limits
from semmed.data.sample import Sample
from semmed.effects.slopes import Point, Slopes
from semmed.errors import ModelError
from semmed.estimate.estimates import Key
from semmed.model import paths
from semmed.model.families import Family, dispersion_key, threshold_key
from semmed.model.parameters import CONSTANT, Parameter, Term
from semmed.model.paths import Arrow, Path


class NotIdentified(ModelError):
    """A path's effect does not follow from the equations."""


@dataclass(frozen=True)
class Piece:
    """One term of an equation: a column of the estimates, times a number, times columns of the data."""

    column: int
    number: float
    data: Term


@dataclass(frozen=True, eq=False)
class Version:
    """A variable under one setting of the cause. `terms` are grouped by the mediators that they multiply."""

    name: str
    family: Family | None
    terms: Mapping[tuple["Version", ...], Sequence[Piece]]
    extra: tuple[int, ...]  # the columns of its thresholds or dispersion
    scores: tuple[float, ...]
    centre: float


Source = Version | str
"""What is left to chance: a discrete version, or the normal residual of a linear mediator, by its name."""


@dataclass(frozen=True, eq=False)
class World:
    """`versions` are in causal order, the outcome last.

    The sources in `visited` are summed or integrated node by node. The outcome's predictor is linear in
    the others, so a formula or one integral serves for them all. `residuals` has the visited ones first.
    """

    versions: tuple[Version, ...]
    visited: frozenset[Source]
    residuals: tuple[str, ...]
    covariances: Mapping[tuple[str, str], int]

    @property
    def columns(self) -> set[int]:
        pieces = (piece for v in self.versions for group in v.terms.values() for piece in group)
        extra = (column for v in self.versions for column in v.extra)
        return {*(piece.column for piece in pieces), *extra, *self.covariances.values()}

    @property
    def work(self) -> int:
        """Roughly, the nodes for each row."""
        discrete = [source for source in self.visited if isinstance(source, Version)]
        finite = [len(v.scores) or 2 for v in discrete if v.family and v.family.kind != "count"]
        return prod(finite) * 30 ** (len(self.visited) - len(finite))

    @property
    def data(self) -> set[str]:
        return {n for v in self.versions for group in v.terms.values() for piece in group for n in piece.data}


class Worlds:
    """The worlds of one cause and one outcome. With `on_link`, the outcome is its linear predictor."""

    def __init__(self, slopes: Slopes, sample: Sample, pair: Arrow, on_link: bool = False) -> None:
        self.slopes, self.sample, (self.x, self.y), self.on_link = slopes, sample, pair, on_link
        self.graph, self.index = paths.between(slopes.model, *pair), slopes.estimates.index
        self.equations = slopes.partable.model.equations
        self.mediators = [name for name in nx.topological_sort(self.graph) if name not in pair]
        held = nx.ancestors(slopes.model.arrows, self.y) - set(self.graph)
        for p in slopes.partable.reported:
            ends = {*p.lhs, *p.rhs} if p.op == "~~" and p.value != 0 else set()
            if ends & held and ends.intersection(self.mediators):
                raise ModelError(
                    f"The effects of '{self.x}' on '{self.y}' are not available with '{p.name}': a mediator "
                    "covaries with a variable that is held as observed. Write it as a regression instead."
                )

    def world(self, point: Point, usual: Any, path: Path = (), on_path: Any = None) -> World:
        """Every arrow from the cause sees `usual`, except that `path` alone carries `on_path`.

        `point` sets moderators, and any mediators that are controlled. Where `usual` is None, each row keeps
        its own value of the cause.
        """
        coded, versions = self.slopes.coded, list[Version]()
        fixed = coded(point if usual is None else {**point, self.x: usual})
        before = dict(zip(path[1:], path, strict=False))
        moved = coded({self.x: on_path}) if path else {}

        @cache
        def version(name: str, is_on_path: bool) -> Version:
            source = before[name] if is_on_path else None
            known = fixed | moved if source == self.x else fixed
            terms: dict[tuple[Version, ...], list[Piece]] = {(): []}
            if (key := ((name,), "~", CONSTANT)) in self.index:
                terms[()].append(Piece(self.index[key], 1.0, ()))
            for p in self.equations[name]:
                unknown = [f for f in sorted(p.rhs) if f not in known]
                inner = tuple(version(f, f == source) for f in unknown if f in self.mediators)
                data = tuple(f for f in unknown if f not in self.mediators)
                number = prod(known[f] for f in p.rhs if f in known)
                terms.setdefault(inner, []).append(Piece(self.index[p.key], number, data))
            versions.append(self._version(name, terms))
            return versions[-1]

        version(self.y, bool(path))
        self._check_identified(versions, path)
        visited = _visited(versions)
        linear = list(dict.fromkeys(v.name for v in versions[:-1] if not v.family))
        # A linear outcome needs no variance of a residual that only adds to it.
        needed = [name for name in linear if name in visited or versions[-1].family or visited]
        residuals = tuple(sorted(needed, key=lambda name: name not in visited))
        pairs = {(a, b): _covariance_key(a, b) for a in residuals for b in residuals}
        covariances = {(a, b): self.index[k] for (a, b), k in pairs.items() if a == b or k in self.index}
        found = World(tuple(versions), frozenset(visited), residuals, covariances)
        limits.NODES.check(found.work, f"The effect of '{self.x}' on '{self.y}' nests too many sums. ")
        return found

    def _version(self, name: str, terms: Mapping[tuple[Version, ...], Sequence[Piece]]) -> Version:
        family = None if self.on_link and name == self.y else self.slopes.model.family(name)
        scores = tuple(self.sample.scores[name]) if family and family.kind == "ordered" else ()
        keys = [threshold_key(name, k) for k in range(1, len(scores))]
        keys += [dispersion_key(name)] * bool(family and family.has_dispersion and name != self.y)
        extra = tuple(self.index[key] for key in keys)
        return Version(name, family, terms, extra, scores, self.sample.centres.get(name, 0.0))

    def _check_identified(self, versions: Sequence[Version], path: Path) -> None:
        """Nothing says how two versions of a discrete mediator go together, so they may only be added."""
        behind: dict[Version, set[Version]] = {}
        for v in versions:
            groups = [set().union(*(behind[f] for f in factors)) for factors in v.terms]
            behind[v] = {v}.union(*groups)
            products = [group for factors, group in zip(v.terms, groups, strict=True) if len(factors) > 1]
            for together in [behind[v]] if v.family else products:
                for one, other in combinations(together, 2):
                    if one.name == other.name and one.family:
                        raise NotIdentified(
                            f"The effect along {paths.path_name(path)} is not identified. The "
                            f"{one.family.kind} mediator '{one.name}' also reaches '{v.name}' off that path, "
                            f"so the effect depends on how one case's '{one.name}' under two values of "
                            f"'{self.x}' go together, which no data show. Ask for `total_indirect`, or for "
                            "another path with `through`."
                        )


def _covariance_key(one: str, other: str) -> Key:
    return Parameter((one,), "~~", (other,)).key


def _visited(versions: Sequence[Version]) -> set[Source]:
    """The sources that must be given values, for the outcome's predictor to be linear in the rest."""
    visited: set[Source] = set()
    sources: dict[Version, set[Source]] = {}
    for v in versions:
        sources[v] = set()
        for factors in v.terms:
            # Of the factors of a product, the one that leaves most to chance stays open.
            ranked = sorted((sources[f] - visited for f in factors), key=len)
            visited.update(*ranked[:-1])
            sources[v].update(*ranked)
        if v is versions[-1]:
            if v.family and v.family.link != "log":
                visited.update(source for source in sources[v] if isinstance(source, Version))
        elif v.family:
            visited.update(sources[v])
            sources[v] = {v}
        else:
            sources[v].add(v.name)
    return visited
