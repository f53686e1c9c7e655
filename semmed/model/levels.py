"""Syntax with `level:` blocks: a model within clusters, and one between them."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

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
    """A Model for each level. `parameters` are those of both, and only say which columns are read."""

    levels: tuple[Model, ...] = ()


class Header(NamedTuple):
    """A `level:` line."""

    start: int  # its place in the text
    level: int  # 0 within clusters, and 1 between them


def without_headers(text: str) -> tuple[str, list[Header]]:
    """The text with its headers blanked out, so that all else keeps its place; and those headers."""
    headers: list[Header] = []

    def blanked(match: re.Match[str]) -> str:
        if not match["header"]:  # a quoted name or a comment
            return match[0]
        start = match.start("header")
        level = _NAMES.get(match["name"].lower())
        if level is None or any(header.level == level for header in headers):
            line = text.count("\n", 0, start) + 1
            column = start - text.rfind("\n", 0, start)
            problem = f"{TWO_ONLY} Write 'level: 1' and 'level: 2' (or within and between), once each."
            raise located(text, line, column, problem)
        headers.append(Header(start, level))
        return ";".ljust(len(match[0]))  # the semicolon ends the statement before it

    return _HEADER.sub(blanked, text), headers


def joined(levels: list[Model]) -> TwoLevels:
    """One model from those within and between clusters, which must agree on what is latent."""
    for number, level in enumerate(levels, 1):
        if not level.parameters:
            raise ModelError(
                f"The syntax says nothing under 'level: {number}'. Write a model for each level, if only "
                "variances and covariances, such as y ~~ y."
            )
    within, between = levels
    latent_only_within = set(within.indicators).intersection(between.observed)
    latent_only_between = set(between.indicators).intersection(within.observed)
    clashing = latent_only_within | latent_only_between
    if clashing:
        raise ModelError(
            f"{quoted(sorted(clashing))} is latent at one level only. Give the factor another name."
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
