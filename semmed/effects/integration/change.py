"""The move of the cause that a counterfactual effect is for, and the scale on which it is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import pandas as pd

from semmed.arguments import choice, number
from semmed.effects.estimand import RATIOS, Scale
from semmed.effects.integration.worlds import Value
from semmed.effects.probes import Probes
from semmed.errors import OptionError, quoted
from semmed.model import paths
from semmed.model.categories import Category
from semmed.model.parameters import Model


class Move(NamedTuple):
    cause: str  # as a path names it: "dose", or "dose[high]"
    x0: Value
    x1: Value


@dataclass(frozen=True)
class Change:
    """The user's choice of a move from `x0` to `x1`, and of the scale of its effect.

    `x0` and `x1` are values, or dicts with a value for each of some causes. None is the default.
    """

    x0: object = None
    x1: object = None
    scale: Scale | None = None

    @property
    def has_ends(self) -> bool:
        return self.x0 is not None or self.x1 is not None

    @property
    def chosen_scale(self) -> Scale:
        if self.scale is None:
            return "difference"
        choice("scale", self.scale, get_args(Scale))
        return self.scale

    @property
    def _named(self) -> list[str]:
        return [name for given in (self.x0, self.x1) if isinstance(given, Mapping) for name in given]

    @property
    def is_per_unit(self) -> bool:
        """Whether it asks for no more than the slopes of a linear fit give."""
        return not self.has_ends and self.chosen_scale not in RATIOS

    def check_names(self, model: Model) -> None:
        for name in self._named:
            paths.require_variable(model, name)

    def check_causes(self, causes: Sequence[str], model: Model) -> None:
        """Refuse `x0` and `x1` if they name no predictor, or do not say which of several they are for.

        A dict may also name other sources of the model, since a summary asks about each in turn.
        """
        causes = list(dict.fromkeys(causes))
        sources = {x for x, _ in paths.ends(model, (), ())}
        for name in self._named:
            if name not in causes and name not in sources:
                raise OptionError(
                    f"`x0` or `x1` names '{name}', which is no predictor in this question. Use `at` for a "
                    "moderator."
                )
        says_whose = all(given is None or isinstance(given, Mapping) for given in (self.x0, self.x1))
        if len(causes) > 1 and not says_whose:
            raise OptionError(
                f"`x0` and `x1` are values of one predictor, but the question is about {quoted(causes)}. Say "
                f"whose they are, as in x0={{'{causes[0]}': 0}}."
            )

    def moves(self, probes: Probes, x: str, asked: Sequence[str] = ()) -> list[Move]:
        """A categorical cause has a move to each level, or to those that `asked` names. Any other has one."""
        x0 = _end(probes, x, "x0", self.x0)
        x1 = _end(probes, x, "x1", self.x1)
        if x in probes.slopes.categories:
            moves = _between_levels(probes.slopes.categories[x], x0, x1, asked)
        elif x in probes.slopes.two_valued:
            moves = [_between_two_values(x, probes.slopes.two_valued[x], x0, x1)]
        else:
            moves = [_along_range(probes, x, x0, x1)]
        for move in moves:
            if move.x0 == move.x1:
                raise OptionError(
                    f"`x0` and `x1` are both {probes.shown(x, move.x0)}, so '{x}' does not move. Give two "
                    "values."
                )
        return moves


def _end(probes: Probes, x: str, argument: str, given: object) -> Value | None:
    if isinstance(given, Mapping):
        given = given.get(x)
    return None if given is None else value_of(probes, x, argument, given)


def _between_levels(
    category: Category, x0: Value | None, x1: Value | None, asked: Sequence[str]
) -> list[Move]:
    """The moves from `x0`, or the reference level, to `x1`, or else to each level `asked` for, or to all."""
    x = category.name
    start = category.levels[0] if x0 is None else x0
    possible = {f"{x}[{level}]": level for level in category.levels if level != start}
    for name in asked:
        is_of_this_cause = name in category.indicators or name == f"{x}[{start}]"
        if is_of_this_cause and name not in possible:
            raise OptionError(
                f"With a family, '{x}' moves from '{start}' to each other level, and '{name}' is no such "
                f"move. Choose from {quoted(possible, 'or')}, or give `x0` and `x1`."
            )
    if x1 is None:
        wanted = [name for name in possible if name in asked] or list(possible)
        return [Move(name, start, possible[name]) for name in wanted]
    if x1 == start and x0 is None:
        raise OptionError(f"`x1` is the reference level of '{x}', where it starts. Give `x0` too.")
    return [Move(f"{x}[{x1}]", start, x1)]


def _between_two_values(x: str, values: tuple[float, float], x0: Value | None, x1: Value | None) -> Move:
    """From the lower to the higher value, unless a given end asks for the opposite."""
    lower, higher = values
    if x0 is None:
        x0 = higher if x1 == lower else lower
    if x1 is None:
        x1 = lower if x0 == higher else higher
    return Move(x, x0, x1)


def _along_range(probes: Probes, x: str, x0: Value | None, x1: Value | None) -> Move:
    """The move of a numeric cause: by default from its mean, and by one unit."""
    start = probes.typical(x) if x0 is None else x0
    if x1 is None:
        x1 = float(start) + 1
        probes.warn_if_outside(x, [x1])
    return Move(x, start, x1)


def value_of(probes: Probes, name: str, argument: str, given: object) -> Value:
    """One value of a variable, given as a number or a label. It warns of a value outside the data."""
    if pd.api.types.is_list_like(given):
        raise OptionError(f"`{argument}` takes one value of '{name}', not {given!r}.")
    is_label = isinstance(given, str) and given in probes.sample.labels.get(name, {}).values()
    if not is_label and name not in probes.slopes.categories:
        given = number(argument, given)
    return probes.values(name, {name: [given]})[0]


def controlled(probes: Probes, mediators: Sequence[str], m: object) -> dict[str, Value]:
    """The values at which `m` holds the mediators."""
    if not isinstance(m, Mapping) and len(mediators) == 1:
        m = {mediators[0]: m}
    if not isinstance(m, Mapping) or set(m) != set(mediators):
        example = dict.fromkeys(mediators, 0)
        raise OptionError(f"The controlled direct effect holds every mediator. Give `m` as in m={example}.")
    return {name: value_of(probes, name, "m", m[name]) for name in mediators}
