"""The command line of the MODMED macro for SPSS."""

import re
from dataclasses import dataclass
from typing import Any

from semmed.arguments import choice, number, whole
from semmed.cli.flags import assignments, value
from semmed.errors import OptionError, quoted, suggestion

_REQUIRED = ("dv", "med", "dvmodel", "mmodel")
_KEYS = (*_REQUIRED, "covar", "dvmodv", "mmodv", "boot", "seed", "conf", "varord", "jn")


@dataclass(frozen=True)
class MacroLine:
    arguments: dict[str, Any]
    request: dict[str, Any]


def read_line(line: str) -> MacroLine:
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
    arguments: dict[str, Any] = {key: lists[key] for key in _REQUIRED} | {"covariates": lists["covar"]}
    arguments |= {key: whole(key, value(given[key]), 0) for key in ("boot", "seed") if key in given}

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
    return MacroLine(arguments, request)
