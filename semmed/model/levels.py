"""Syntax with `level:` blocks: a model within clusters, and one between them."""

import re
from dataclasses import dataclass, replace

from semmed.errors import ModelError, quoted
from semmed.model.grammar import located
from semmed.model.parameters import Model

SCOPES = ("within", "between")
TWO_ONLY = "semmed fits two levels: three levels and crossed factors are not supported."
_NAMES = {"1": 0, "within": 0, "2": 1, "between": 1}
_HEADER = re.compile(
    r"`[^`]*`|[#!][^\n]*|(?:^|(?<=;))[^\S\n]*(?P<header>level[^\S\n]*:[^\S\n]*(?P<name>[\w.]*))", re.MULTILINE
)


@dataclass(frozen=True)
class TwoLevels(Model):
    """Its own `parameters` are those of both levels, and only say which columns are read."""

    levels: tuple[Model, ...] = ()


def without_headers(text: str) -> tuple[str, list[tuple[int, int]]]:
    """The text with all else in its place, and for each header its place and its level."""
    found: list[tuple[int, int]] = []

    def blanked(match: re.Match[str]) -> str:
        if not match["header"]:
            return match[0]
        start, level = match.start("header"), _NAMES.get(match["name"].lower())
        if level is None or level in dict(found).values():
            problem = f"{TWO_ONLY} Write 'level: 1' and 'level: 2' (or within and between), once each."
            raise located(text, text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start), problem)
        found.append((start, level))
        return ";".ljust(len(match[0]))

    return _HEADER.sub(blanked, text), found


def joined(levels: list[Model]) -> TwoLevels:
    for number, level in enumerate(levels, 1):
        if not level.parameters:
            raise ModelError(
                f"The syntax says nothing under 'level: {number}'. Write a model for each level, if only "
                "variances and covariances, such as y ~~ y."
            )
    within, between = levels
    if clash := {*within.indicators} & {*between.observed} | {*between.indicators} & {*within.observed}:
        raise ModelError(
            f"{quoted(sorted(clash))} is latent at one level only. Give the factor another name."
        )
    if not any(level.equations or level.indicators for level in levels):
        raise ModelError("The model has no equation. Write at least one, such as: y ~ x + m")
    parameters = {p.key: p for level in levels for p in level.parameters}
    return TwoLevels(
        tuple(parameters.values()), within.definitions, constraints=within.constraints, levels=(*levels,)
    )


def in_scopes(model: TwoLevels) -> list[Model]:
    """Each level as a model by itself, which knows the variables that only the other has."""
    return [
        replace(level, fixed_x=model.fixed_x, constants=frozenset(model.variables) - set(level.variables))
        for level in model.levels
    ]
