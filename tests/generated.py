"""The files that are written from the two tables. `python tests/generated.py` writes them anew."""

import inspect
import re
from itertools import groupby
from pathlib import Path
from types import NoneType
from typing import Literal, get_args, get_origin

import semmed
from semmed import support
from semmed.families import FAMILIES
from semmed.options.fitting import Options
from semmed.options.planning import PlanOptions
from semmed.options.signatures import annotation_of, in_words
from semmed.options.table import members_of, table_of

ROOT = Path(__file__).parents[1]
MARK = "<!-- From here on, tests/generated.py writes this page. -->\n"

_STUB_OPENING = """\
# Written by tests/generated.py from the table of options, for editors and type checkers. Do not edit.
# The keywords are spelled out, because jedi does not complete those of an unpacked TypedDict.
# ruff: noqa: E501, I001
# fmt: off

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal

from numpy.random import Generator
from pandas import DataFrame

from semmed import datasets as datasets
from semmed.version import __version__ as __version__"""


def _literal(words):
    return "Literal[" + ", ".join(f'"{word}"' for word in words) + "]"


def _written(annotation, further_words=()):
    """A type as source code. `further_words` are the other spellings of its choices."""
    if isinstance(annotation, str):
        return annotation
    members = members_of(annotation)
    if len(members) > 1:
        return " | ".join(_written(member, further_words) for member in members)
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return "_Family" if arguments == tuple(FAMILIES) else _literal([*arguments, *further_words])
    if origin:
        items = ", ".join(_written(argument, further_words) for argument in arguments)
        return f"{origin.__name__}[{items}]"
    return "None" if annotation is NoneType else annotation.__name__


def _other_spellings(option):
    aliases = [alias for alias, word in option.about.aliases.items() if word in option.choices]
    return aliases + [word.upper() for word in option.choices if option.about.ignores_case]


def _stub_of(function):
    signature = inspect.signature(function)
    spellings = {option.name: _other_spellings(option) for option in function._options}
    lines = [f"def {function.__name__}("]
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "    *," not in lines:
            lines.append("    *,")
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        annotation = _written(parameter.annotation, spellings.get(name, ()))
        lines.append(f"    {name}: {annotation}{default},".replace("'", '"'))
    return "\n".join([*lines, f") -> {_written(signature.return_annotation)}: ..."])


def stub():
    public = {name: getattr(semmed, name) for name in semmed.__all__ if name != "datasets"}
    with_options = {name: thing for name, thing in public.items() if hasattr(thing, "_options")}
    homes = {name: f"semmed.{semmed._HOMES.get(name, 'errors')}" for name in public}
    imports = [f"from {homes[name]} import {name} as {name}" for name in public if name not in with_options]
    parts = [
        "\n".join([_STUB_OPENING, *imports]),
        f"__all__ = {semmed.__all__!r}".replace("'", '"'),
        f"_Family = {_literal(FAMILIES)}",
        *map(_stub_of, with_options.values()),
    ]
    return "\n\n".join(parts) + "\n"


def _cell(text):
    return text.replace("|", "\\|")


def _flags_of(option):
    spelling = option.about.flag
    usual = "--" + option.name.replace("_", "-")
    flags = [usual, *spelling.also, spelling.by_name, spelling.switch]
    if bool in members_of(option.annotation) and option.default is not False:
        flags.append(f"--no-{usual[2:]}")
    return ", ".join(f"`{flag}`" for flag in flags if flag)


def _row_of(option):
    values = re.sub(r"\{(.*?)\}", r"\1", in_words(annotation_of(option)))
    values = re.sub(r'"[^"]*"', r"`\g<0>`", values)
    default = "" if option.default in (None, ()) else f"`{option.default!r}`".replace("'", '"')
    meaning = f"{option.about.help} {option.about.in_python}".strip()
    cells = [f"`{option.name}`", values, default, meaning, _flags_of(option)]
    return "| " + " | ".join(map(_cell, cells)) + " |"


def options_page():
    lines = []
    for title, record in {"Fitting": Options, "Power and sample size": PlanOptions}.items():
        lines += ["", f"## {title}"]
        by_topic = {}
        for option in table_of(record).values():
            by_topic.setdefault(option.about.topic, []).append(_row_of(option))
        for topic, rows in by_topic.items():
            lines += ["", f"### {topic}", "", "| Option | Values | Default | Meaning | Flag |"]
            lines += ["|---|---|---|---|---|", *rows]
    return "\n".join([*lines, ""])


def _subject(feature):
    name = support.FEATURES[feature].removeprefix("The option ")
    return name if name.startswith("WLSMV") else name[0].lower() + name[1:]


def support_page():
    lines = ["", "|  | Fitted by |", "|---|---|"]
    lines += [f"| With {method.title} | {method.fitted_by} |" for method in support.METHODS.values()]
    for beside in dict.fromkeys([*support.METHODS, *(row.beside for row in support.REFUSALS)]):
        by_reason = {}
        for row in support.REFUSALS:
            if row.beside == beside:
                by_reason.setdefault(row.reason, []).append(_subject(row.feature))
        if by_reason:
            lines += ["", f"## With {support.title_of(beside)}", ""]
            lines += ["| Refused | Why, and what to do |", "|---|---|"]
            lines += [f"| {', '.join(names)} | {reason} |" for reason, names in by_reason.items()]
    lines += ["", "## What needs what", "", "| This | Needs | Why, and what to do |", "|---|---|---|"]
    for (needed, reason), rows in groupby(support.NEEDS, lambda row: (row.needs, row.reason)):
        names = ", ".join(_subject(row.feature) for row in rows)
        lines.append(f"| {names} | {support.title_of(needed)} | {reason} |")
    return "\n".join([*lines, ""])


def _below_mark(path, page):
    opening, _, _ = (ROOT / path).read_text("utf-8").partition(MARK)
    return opening + MARK + page


def files():
    """What each file must hold, by its path in the repository."""
    return {
        "semmed/__init__.pyi": stub(),
        "docs/options.md": _below_mark("docs/options.md", options_page()),
        "docs/support.md": _below_mark("docs/support.md", support_page()),
    }


if __name__ == "__main__":
    for path, text in files().items():
        (ROOT / path).write_text(text, "utf-8")
