"""The options in a function's signature and docstring, where `help` and notebooks find them.

Editors that read the source find them in `semmed/__init__.pyi`, which is written from these signatures.
"""

import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from operator import getitem, or_
from types import GenericAlias, NoneType
from typing import ForwardRef, Literal, TypeVar, get_args, get_origin

from semmed.options.table import Form, Option, Record, members_of, offered

Function = TypeVar("Function", bound=Callable[..., object])

_DOCSTRING_WIDTH = 100


def takes(
    record: type[Record],
    beside: Collection[str] = (),
    without: Collection[str] = (),
    choices: Mapping[str, Sequence[str]] | None = None,
) -> Callable[[Function], Function]:
    """Spell out a function's `**options`. What the function does with them stays as it is.

    Parameters
    ----------
    record
        The table of its options.
    beside
        The features that it always has. Options and choices that these refuse are not shown.
    without
        Further options not to show, since they do nothing here.
    choices
        For each of its own parameters that takes one or several words from a registry, those words.
    """

    def spelled_out(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {name: p for name, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        for name, words in (choices or {}).items():
            word = literal(words)
            parameters[name] = parameters[name].replace(
                annotation=_union([word, GenericAlias(Sequence, word)])
            )
        options = [option for option in offered(record, beside) if option.name not in {*parameters, *without}]
        shown = signature.replace(parameters=[*parameters.values(), *map(_parameter, options)])
        vars(function).update(__signature__=shown, _options=options)
        if function.__doc__:  # python -OO has none
            function.__doc__ = _documented(inspect.cleandoc(function.__doc__), options)
        return function

    return spelled_out


def literal(words: Sequence[str]) -> object:
    return getitem(Literal, tuple(words))


def _union(members: Sequence[object]) -> object:
    return reduce(or_, members)


def annotation_of(option: Option) -> object:
    """The option's type, with the choices that are offered."""
    if isinstance(option.annotation, ForwardRef):
        return option.annotation.__forward_arg__
    members = list(members_of(option.annotation))
    if option.form is Form.CHOICE:
        members[0] = literal(option.choices)
    elif option.about.registry:
        members[0] = GenericAlias(Mapping, (str, literal(option.choices)))
    return _union(members)


def _parameter(option: Option) -> inspect.Parameter:
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation_of(option)
    )


def in_words(annotation: object) -> str:
    """A type as numpy's docstrings write it.

    >>> in_words(Literal["ml", "ols"] | Sequence[int] | None)
    '{"ml", "ols"} or list of int'
    """
    if isinstance(annotation, str):
        return annotation.replace(" | ", " or ")
    members = [member for member in members_of(annotation) if member is not NoneType]
    if len(members) > 1:
        return " or ".join(map(in_words, members))
    origin = get_origin(members[0])
    arguments = get_args(members[0])
    if origin is Literal:
        return "{" + ", ".join(f'"{word}"' for word in arguments) + "}"
    if origin in (Sequence, Mapping):
        container = "list" if origin is Sequence else "dict"
        items = arguments[-1]
        is_plain = items is not object and len(members_of(items)) == 1
        return f"{container} of {in_words(items)}" if is_plain else container
    return inspect.formatannotation(members[0])


def _entry(option: Option) -> str:
    default = "optional" if option.default in (None, ()) else f"default {option.default!r}".replace("'", '"')
    text = f"{option.about.help} {option.about.in_python}"
    lines = textwrap.wrap(text, _DOCSTRING_WIDTH, initial_indent="    ", subsequent_indent="    ")
    return "\n".join([f"{option.name} : {in_words(annotation_of(option))}, {default}", *lines])


def _documented(docstring: str, options: Sequence[Option]) -> str:
    """The docstring with an entry for each option in place of its last parameter, `**options`."""
    before, _, rest = docstring.partition("\n**options\n")
    after = rest.partition("\n\n")[2]
    section = ["Other Parameters", "----------------", *map(_entry, options)]
    return "\n".join([before, "", *section, "", after])
