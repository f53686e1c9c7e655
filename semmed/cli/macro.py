"""The command line of the MODMED macro for SPSS."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from semmed.arguments import choice, number, whole
from semmed.cli.flags import assignments, value
from semmed.errors import OptionError, quoted, suggestion

_REQUIRED = ("dv", "med", "dvmodel", "mmodel")
_OUR_OWN = ("covar", "seed", "conf")
_KEYS = (*_REQUIRED, "vars", "dvmodv", "mmodv", "covmat", "varord", "boot", "jn", *_OUR_OWN)


@dataclass(frozen=True)
class MacroLine:
    arguments: dict[str, Any]
    request: dict[str, Any]
    shows_vcov: bool


Columns = Callable[[list[str]], list[str]]
"""The file's columns in their order, given some that it must have."""


def _spelled_out(words: list[str], columns: list[str]) -> list[str]:
    """With the columns for which SPSS's ALL and `first TO last` stand."""

    def place(word: str) -> int:
        name = word.strip("`")
        alike = [i for i, column in enumerate(columns) if column.casefold() == name.casefold()]
        if not alike:
            raise OptionError(f"`vars` names '{name}', which is no column. {suggestion(name, columns)}")
        return columns.index(name) if name in columns else alike[0]

    found = []
    for i, word in enumerate(words):
        if word.lower() != "to":
            found += columns if word.lower() == "all" else [word]
        elif not 0 < i < len(words) - 1:
            raise OptionError("In `vars`, TO needs a variable on each side, as in `age TO income`.")
        elif (first := place(words[i - 1])) > (last := place(words[i + 1])):
            raise OptionError(
                f"In `vars`, TO follows the file's order, where '{columns[last]}' comes before "
                f"'{columns[first]}'. Swap them."
            )
        else:
            found += columns[first + 1 : last]
    return found


def _left_over(variables: str, taken: list[str], columns: Columns) -> list[str]:
    """What `vars` lists without another role. SPSS ignores case, and takes commas for spaces."""
    words = re.findall(r"`[^`]*`|[^\s,]+", variables)
    if {"to", "all"} & {word.lower() for word in words}:
        words = _spelled_out(words, columns(taken))
    found = {name.casefold(): "" for name in taken}
    for name in (word.strip("`") for word in words):
        found.setdefault(name.casefold(), name)
    return [name for name in found.values() if name]


def read_line(line: str, columns: Columns) -> MacroLine:
    parts = re.sub(r"(?i)^\s*modmed\s+|\.\s*$", "", line).split("/")
    lowered = [re.sub(r"^[^=]*", lambda key: key[0].lower(), part) for part in parts if part.strip()]
    given = assignments("The MODMED line", lowered, "dv=happy")
    for key in given.keys() - set(_KEYS):
        raise OptionError(f"The MODMED line has no part '{key}'. {suggestion(key, _KEYS)}")
    if absent := [key for key in _REQUIRED if key not in given]:
        raise OptionError(
            f"The MODMED line lacks {quoted(absent)}. It reads: dv=y/med=m/dvmodel=m w/mmodel=x"
        )
    lists = {key: re.findall(r"`[^`]*`|\S+", given.get(key, "")) for key in (*_REQUIRED, "covar")}
    lists = {key: [name.strip("`") for name in own] for key, own in lists.items()}
    others = _left_over(given.get("vars", ""), [name for own in lists.values() for name in own], columns)
    arguments: dict[str, Any] = {key: lists[key] for key in _REQUIRED}
    arguments["covariates"] = others + lists["covar"]
    arguments |= {key: whole(key, value(given[key]), 0) for key in ("boot", "seed") if key in given}
    if arguments.get("boot") == 1:  # the macro's way to say none
        arguments["boot"] = 0

    request: dict[str, Any] = {}
    second = [name for name in lists["dvmodel"] if name not in lists["med"]]
    shared = [name for name in second if name in lists["mmodel"] and len(lists["mmodel"]) > 1]
    for key, moderators in (("dvmodv", second), ("mmodv", shared or lists["mmodel"][1:])):
        if key in given:
            if not moderators:
                raise OptionError(
                    f"`{key}` is a value of a moderator, but that equation has none. Leave it out."
                )
            point = number(key, value(given[key]))
            if request.setdefault("at", {}).setdefault(moderators[0], point) != point:
                raise OptionError(
                    f"`dvmodv` and `mmodv` are both values of '{moderators[0]}'. Make them equal."
                )
    if "conf" in given:
        level = number("conf", value(given["conf"]))
        request["level"] = level / 100 if level >= 1 else level
    if "varord" in given:
        request["test_method"] = "delta" + choice("varord", given["varord"], ("1", "2"))
    choice("jn", given.get("jn", "1"), ("0", "1"))  # the regions are always printed
    return MacroLine(arguments, request, choice("covmat", given.get("covmat", "0"), ("0", "1")) == "1")
