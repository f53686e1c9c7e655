"""The move of the cause that a counterfactual effect is for, and the scale on which it is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from semmed.arguments import choice, number
from semmed.effects.probes import Probes
from semmed.errors import OptionError, quoted
from semmed.model import paths
from semmed.model.parameters import Model

SCALES = ("difference", "ratio", "odds_ratio", "link")


@dataclass(frozen=True)
class Change:
    """`x0` and `x1` are values, or dicts with a value for each of some causes. None is the default."""

    x0: Any = None
    x1: Any = None
    scale: str | None = None

    @property
    def has_ends(self) -> bool:
        return self.x0 is not None or self.x1 is not None

    @property
    def chosen_scale(self) -> str:
        return "difference" if self.scale is None else choice("scale", self.scale, SCALES)

    def check_names(self, model: Model) -> None:
        for given in (self.x0, self.x1):
            for name in given if isinstance(given, Mapping) else ():
                paths.require_variable(model, name)

    def check_causes(self, causes: Sequence[str], model: Model) -> None:
        """A dict may also name other sources of the model, since a summary asks about each in turn."""
        causes, pairs = list(dict.fromkeys(causes)), paths.ends(model, (), ())
        for given in (self.x0, self.x1):
            for name in given if isinstance(given, Mapping) else ():
                if name not in causes and name not in {x for x, _ in pairs}:
                    raise OptionError(
                        f"`x0` or `x1` names '{name}', which is no cause in this question. Use `at` for a "
                        "moderator."
                    )
        if len(causes) > 1 and not all(v is None or isinstance(v, Mapping) for v in (self.x0, self.x1)):
            raise OptionError(
                f"`x0` and `x1` are values of one cause, but the question is about {quoted(causes)}. Say "
                f"whose they are, as in x0={{'{causes[0]}': 0}}."
            )

    def _end(self, probes: Probes, x: str, argument: str) -> Any:
        given = getattr(self, argument)
        given = given.get(x) if isinstance(given, Mapping) else given
        return None if given is None else value_of(probes, x, argument, given)

    def moves(self, probes: Probes, x: str, asked: Sequence[str] = ()) -> list[tuple[str, Any, Any]]:
        """Each move of a cause: its name in a path, where it starts and where it ends."""
        x0, x1 = (self._end(probes, x, argument) for argument in ("x0", "x1"))
        if category := probes.slopes.categories.get(x):
            x0 = category.levels[0] if x0 is None else x0
            named = {f"{x}[{level}]": level for level in category.levels if level != x0}
            own = [name for name in asked if name in category.indicators or name == f"{x}[{x0}]"]
            for name in (name for name in own if name not in named):
                raise OptionError(
                    f"With a family, '{x}' moves from '{x0}' to each other level, and '{name}' is no such "
                    f"move. Choose from {quoted(named, 'or')}, or give `x0` and `x1`."
                )
            wanted = [level for name, level in named.items() if name in asked] or list(named.values())
            levels = wanted if x1 is None else [x1]
            if x1 == x0 and self._end(probes, x, "x0") is None:
                raise OptionError(f"`x1` is the reference level of '{x}', where it starts. Give `x0` too.")
            found = [(f"{x}[{level}]", x0, level) for level in levels]
        elif two := probes.slopes.two_valued.get(x):
            x0 = two[x1 == two[0]] if x0 is None else x0
            found = [(x, x0, two[x0 != two[1]] if x1 is None else x1)]
        else:
            x0 = probes.typical(x) if x0 is None else x0
            if x1 is None:
                x1 = float(x0 + 1)
                probes.warn_if_outside(x, [x1])
            found = [(x, x0, x1)]
        if any(start == end for _, start, end in found):
            raise OptionError(
                f"`x0` and `x1` are both {probes.shown(x, x0)}, so '{x}' does not move. Give two values."
            )
        return found


def value_of(probes: Probes, name: str, argument: str, given: Any) -> Any:
    """One value of a variable, given as a number or a label. It warns of a value outside the data."""
    if pd.api.types.is_list_like(given):
        raise OptionError(f"`{argument}` takes one value of '{name}', not {given!r}.")
    if name not in probes.slopes.categories:
        is_label = isinstance(given, str) and given in probes.sample.labels.get(name, {}).values()
        given = given if is_label else number(argument, given)
    return probes.values(name, {name: [given]})[0]


def controlled(probes: Probes, mediators: Sequence[str], m: Any) -> dict[str, Any]:
    """The values at which `m` holds the mediators."""
    if not isinstance(m, Mapping) and len(mediators) == 1:
        m = {mediators[0]: m}
    if not isinstance(m, Mapping) or set(m) != set(mediators):
        example = dict.fromkeys(mediators, 0)
        raise OptionError(f"The controlled direct effect holds every mediator. Give `m` as in m={example}.")
    return {name: value_of(probes, name, "m", m[name]) for name in mediators}
