"""The command line of the MODMED macro for SPSS."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from semmed.arguments import choice, number, whole
from semmed.cli.flags import Arguments
from semmed.cli.values import assignments, value
from semmed.errors import OptionError, quoted, suggestion

_REQUIRED = ("dv", "med", "dvmodel", "mmodel")
_OUR_OWN = ("covar", "seed", "conf")
_KEYS = (*_REQUIRED, "vars", "dvmodv", "mmodv", "covmat", "varord", "boot", "jn", *_OUR_OWN)


@dataclass(frozen=True)
class MacroLine:
    arguments: Arguments  # of `semmed.modmed`
    request: Arguments  # of `Fit.summary`
    shows_vcov: bool


Columns = Callable[[list[str]], list[str]]
"""The file's columns in their order, given some that it must have."""


def read_line(line: str, columns: Columns) -> MacroLine:
    parts = _parts_of(line)
    lists = {key: _names_in(parts.get(key, "")) for key in (*_REQUIRED, "covar")}
    with_roles = [name for names in lists.values() for name in names]
    arguments: Arguments = {key: lists[key] for key in _REQUIRED}
    arguments["covariates"] = _without_role(parts.get("vars", ""), with_roles, columns) + lists["covar"]
    arguments |= {key: whole(key, value(parts[key]), 0) for key in ("boot", "seed") if key in parts}
    if arguments.get("boot") == 1:  # the macro's way to say none
        arguments["boot"] = 0

    request: Arguments = {}
    point = _probe_point(parts, lists)
    if point:
        request["at"] = point
    if "conf" in parts:
        level = number("conf", value(parts["conf"]))
        request["level"] = level / 100 if level >= 1 else level
    if "varord" in parts:
        request["test_method"] = "delta" + choice("varord", parts["varord"], ("1", "2"))
    choice("jn", parts.get("jn", "1"), ("0", "1"))  # the regions are always printed
    shows_vcov = choice("covmat", parts.get("covmat", "0"), ("0", "1")) == "1"
    return MacroLine(arguments, request, shows_vcov)


def _parts_of(line: str) -> dict[str, str]:
    """The text of each KEY=TEXT, by its key in lower case."""
    bare = re.sub(r"(?i)^\s*modmed\s+|\.\s*$", "", line)
    lowered = [
        re.sub(r"^[^=]*", lambda key: key[0].lower(), part) for part in bare.split("/") if part.strip()
    ]
    parts = assignments("The MODMED line", lowered, "dv=happy")
    for key in parts:
        if key not in _KEYS:
            raise OptionError(f"The MODMED line has no part '{key}'. {suggestion(key, _KEYS)}")
    absent = [key for key in _REQUIRED if key not in parts]
    if absent:
        raise OptionError(
            f"The MODMED line lacks {quoted(absent)}. It reads: dv=y/med=m/dvmodel=m w/mmodel=x"
        )
    return parts


def _names_in(text: str) -> list[str]:
    return [name.strip("`") for name in re.findall(r"`[^`]*`|\S+", text)]


def _probe_point(parts: dict[str, str], lists: dict[str, list[str]]) -> dict[str, float]:
    """The moderators' values: `dvmodv` in the outcome's equation, and `mmodv` in the mediator's."""
    of_outcome = [name for name in lists["dvmodel"] if name not in lists["med"]]
    shared = [name for name in of_outcome if name in lists["mmodel"] and len(lists["mmodel"]) > 1]
    of_mediator = shared or lists["mmodel"][1:]
    point: dict[str, float] = {}
    for key, moderators in (("dvmodv", of_outcome), ("mmodv", of_mediator)):
        if key not in parts:
            continue
        if not moderators:
            raise OptionError(f"`{key}` is a value of a moderator, but that equation has none. Leave it out.")
        given = number(key, value(parts[key]))
        if point.setdefault(moderators[0], given) != given:
            raise OptionError(f"`dvmodv` and `mmodv` are both values of '{moderators[0]}'. Make them equal.")
    return point


def _without_role(variables: str, with_roles: list[str], columns: Columns) -> list[str]:
    """What `vars` lists without another role. SPSS ignores case, and takes commas for spaces."""
    words = re.findall(r"`[^`]*`|[^\s,]+", variables)
    if {"to", "all"} & {word.lower() for word in words}:
        words = _spelled_out(words, columns(with_roles))
    seen = {name.casefold() for name in with_roles}
    left_over = []
    for word in words:
        name = word.strip("`")
        if name and name.casefold() not in seen:
            seen.add(name.casefold())
            left_over.append(name)
    return left_over


def _spelled_out(words: list[str], columns: list[str]) -> list[str]:
    """The words, with the columns for which SPSS's ALL and `first TO last` stand."""
    names = []
    for place, word in enumerate(words):
        if word.lower() == "all":
            names += columns
        elif word.lower() != "to":
            names.append(word)
        elif 0 < place < len(words) - 1:
            names += _columns_between(words[place - 1], words[place + 1], columns)
        else:
            raise OptionError("In `vars`, TO needs a variable on each side, as in `age TO income`.")
    return names


def _columns_between(first: str, last: str, columns: list[str]) -> list[str]:
    start = _place_of(first, columns)
    end = _place_of(last, columns)
    if start > end:
        raise OptionError(
            f"In `vars`, TO follows the file's order, where '{columns[end]}' comes before "
            f"'{columns[start]}'. Swap them."
        )
    return columns[start + 1 : end]


def _place_of(word: str, columns: list[str]) -> int:
    """The column that is spelled so, or else the first that differs in case alone."""
    name = word.strip("`")
    if name in columns:
        return columns.index(name)
    for place, column in enumerate(columns):
        if column.casefold() == name.casefold():
            return place
    raise OptionError(f"`vars` names '{name}', which is no column. {suggestion(name, columns)}")
