"""From the groups' parameter tables to components: sets of equations that can be fitted apart."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from networkx.utils import UnionFind

from semmed.errors import ModelError
from semmed.estimate.blocks import Part, naming_group
from semmed.estimate.estimates import Key
from semmed.estimate.glm.component import Component
from semmed.estimate.glm.discrete import DiscreteEquation
from semmed.estimate.glm.equations import Equations
from semmed.estimate.glm.linear import LinearEquations

Ties = Sequence[Sequence[tuple[int, Key]]]
"""Sets of parameters that are equal, each by its group and key."""


def with_tied_values(parts: Sequence[Part], ties: Ties) -> list[Part]:
    """A parameter that is tied to a fixed one is fixed too."""
    equal, values = _equal(parts, ties), dict[Hashable, float]()
    for g, p in ((g, p) for g, part in enumerate(parts) for p in part.partable.reported):
        if p.value is not None and values.setdefault(equal[g, p.key], p.value) != p.value:
            raise ModelError(f"'{p.name}' is held equal to a parameter with another fixed value. Free one.")
    if not values:
        return list(parts)
    tables = [
        tuple(replace(p, value=values.get(equal[g, p.key])) for p in part.partable.reported)
        for g, part in enumerate(parts)
    ]
    return [
        replace(part, partable=replace(part.partable, reported=own))
        for part, own in zip(parts, tables, strict=True)
    ]


def _equal(parts: Sequence[Part], ties: Ties) -> UnionFind:
    """Labels tie parameters within a group. Between groups, only `ties` do."""
    equal = UnionFind()
    for g, part in enumerate(parts):
        for p in (p for p in part.partable.reported if p.label):
            equal.union((g, p.key), (g, p.label))
    for tie in ties:
        equal.union(*tie)
    return equal


def components(parts: Sequence[Part], ties: Ties, weights: Sequence[np.ndarray]) -> list[Component]:
    equal, joined, equations = _equal(parts, ties), UnionFind(), list[Equations]()
    for g, part in enumerate(parts):
        with naming_group(part):
            equations += _equations(g, part, weights[g])
    identity = {
        (e.group, p.key): equal[e.group, p.key] for e in equations for p in e.parameters if p.value is None
    }
    for e in equations:
        joined.union(e, *(identity[e.group, p.key] for p in e.parameters if p.value is None))
    sets: dict[Hashable, list[Equations]] = {}
    for e in equations:
        sets.setdefault(joined[e], []).append(e)
    found = []
    for own in sets.values():
        alone = len({e.group for e in own}) == 1
        with naming_group(parts[own[0].group] if alone else replace(parts[0], rows=None)):
            found.append(Component(own, identity))
    return found


def _equations(g: int, part: Part, weights: np.ndarray) -> Iterator[Equations]:
    model, covarying = part.partable.model, UnionFind()
    parameters = [p for p in part.partable.reported if p.op != "~~" or p.value != 0 or p.lhs == p.rhs]
    for p in (p for p in parameters if p.op == "~~"):
        if p.lhs == p.rhs and p.value is not None and p.value <= 0:
            raise ModelError(f"With `family`, '{p.name}' must be above 0. Free it.")
        covarying.union(p.lhs, p.rhs)
    for root in dict.fromkeys(covarying[(name,)] for name in model.equations):
        own = [p for p in parameters if covarying[p.lhs] == root]
        if family := model.family(root[0]):
            yield DiscreteEquation(g, part.sample, weights, family, own)
        else:
            yield LinearEquations(g, part.sample, weights, own)
