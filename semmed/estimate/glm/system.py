"""From the groups' parameter tables to components: sets of equations that can be fitted apart."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from networkx.utils import UnionFind

from semmed.errors import ModelError
from semmed.estimate.blocks import Part, naming_group
from semmed.estimate.estimates import Key
from semmed.estimate.glm.component import Component
from semmed.estimate.glm.equations import Equations
from semmed.estimate.glm.family_equation import FamilyEquation
from semmed.estimate.glm.linear import LinearEquations
from semmed.model.parameters import Parameter

Ties = Sequence[Sequence[tuple[int, Key]]]
"""Sets of parameters that are equal, each by its group and key."""


def with_tied_values(parts: Sequence[Part], ties: Ties) -> list[Part]:
    """A parameter that is tied to a fixed one is fixed too."""
    equal = _equal_parameters(parts, ties)
    values: dict[Hashable, float] = {}
    for group, p in _all_parameters(parts):
        if p.value is not None and values.setdefault(equal[group, p.key], p.value) != p.value:
            raise ModelError(f"'{p.name}' is held equal to a parameter with another fixed value. Free one.")
    if not values:
        return list(parts)
    fixed_parts = []
    for group, part in enumerate(parts):
        reported = tuple(replace(p, value=values.get(equal[group, p.key])) for p in part.partable.reported)
        fixed_parts.append(replace(part, partable=replace(part.partable, reported=reported)))
    return fixed_parts


def _all_parameters(parts: Sequence[Part]) -> list[tuple[int, Parameter]]:
    return [(group, p) for group, part in enumerate(parts) for p in part.partable.reported]


def _equal_parameters(parts: Sequence[Part], ties: Ties) -> UnionFind:
    """Labels tie parameters within a group. Between groups, only `ties` do."""
    equal = UnionFind()
    for group, p in _all_parameters(parts):
        if p.label:
            equal.union((group, p.key), (group, p.label))
    for tie in ties:
        equal.union(*tie)
    return equal


def components(parts: Sequence[Part], ties: Ties, weights: Sequence[np.ndarray]) -> list[Component]:
    """Equations are in one component if they share a free parameter.

    `weights` has a vector of rows for each part.
    """
    all_equations: list[Equations] = []
    for group, part in enumerate(parts):
        with naming_group(part):
            all_equations += _equations_of_group(group, part, weights[group])

    equal = _equal_parameters(parts, ties)
    identity: dict[tuple[int, Key], Hashable] = {}
    linked = UnionFind()
    for equations in all_equations:
        free = [(equations.group, p.key) for p in equations.parameters if p.value is None]
        identity |= {place: equal[place] for place in free}
        linked.union(equations, *(identity[place] for place in free))
    linked_sets: dict[Hashable, list[Equations]] = {}
    for equations in all_equations:
        linked_sets.setdefault(linked[equations], []).append(equations)

    built = []
    for members in linked_sets.values():
        is_in_one_group = len({equations.group for equations in members}) == 1
        # A part without `rows` names no group, as suits an error of several groups together.
        with naming_group(parts[members[0].group] if is_in_one_group else replace(parts[0], rows=None)):
            built.append(Component(members, identity))
    return built


def _equations_of_group(group: int, part: Part, weights: np.ndarray) -> Iterator[Equations]:
    """One for each variable with a family, and one for each set of linear equations that covary."""
    model = part.partable.model
    parameters = [p for p in part.partable.reported if not _is_zero_covariance(p)]
    covarying = UnionFind()
    for p in parameters:
        if p.op != "~~":
            continue
        if p.lhs == p.rhs and p.value is not None and p.value <= 0:
            raise ModelError(f"With `family`, '{p.name}' must be above 0. Free it.")
        covarying.union(p.lhs, p.rhs)
    for representative in dict.fromkeys(covarying[(name,)] for name in model.equations):
        of_set = [p for p in parameters if covarying[p.lhs] == representative]
        family = model.family(representative[0])
        if family:
            yield FamilyEquation(group, part.sample, weights, family, of_set)
        else:
            yield LinearEquations(group, part.sample, weights, of_set)


def _is_zero_covariance(p: Parameter) -> bool:
    return p.op == "~~" and p.lhs != p.rhs and p.value == 0
