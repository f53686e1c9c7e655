"""Flags from the table of options: how each form of value is spelled, and how it is read."""

import inspect
import re
from collections.abc import Collection, Mapping
from functools import partial
from operator import getitem
from typing import Annotated, Any

from semmed.cli.flags import Arguments, FlagGroup, flag
from semmed.cli.values import assignments, listed, lists_by_name, value, values, values_by_name
from semmed.errors import OptionError, listing
from semmed.options.fitting import Options
from semmed.options.planning import PlanOptions
from semmed.options.reading import ReadOptions
from semmed.options.table import Form, Option, Record, table_of

_ONE_VALUE: dict[Form, object] = {  # the flags of the other forms can be repeated
    Form.CHOICE: str | None,
    Form.TEXT: str | None,
    Form.COLUMN: str | None,
    Form.WHOLE_OR_FALSE: str | None,
    Form.WHOLE: int | None,
    Form.NUMBER: float | None,
}
_METAVARS = {
    Form.CHOICE: "CHOICE",
    Form.COLUMN: "NAME",
    Form.NAMES: "NAME",
    Form.SWITCH_OR_NAMES: "NAME",
    Form.NUMBER_BY_NAME: "NAME=NUMBER",
    Form.WHOLE_OR_FALSE: "NUMBER|none",
}


def _spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


def _help(option: Option, options: Collection[str]) -> str:
    """The entry's help with its choices, example and default. It calls other `options` by their flags."""

    def as_flag(match: re.Match[str]) -> str:
        return _spelled(match[1]) if match[1] in options else match[1]

    sentences = [re.sub(r"`([^`]+)`", as_flag, option.about.help)]
    if option.choices:
        sentences.append(f"Choices: {listing(map(repr, option.choices), 'or')}.")
    if option.about.flag.example and option.form is not Form.LIST_OR_BY_NAME:
        sentences.append(f"Example: {option.about.flag.example}.")
    if option.default is True:
        sentences.append("Default: on.")
    elif option.default not in (None, ()) and option.default is not False:
        sentences.append(f"Default: {option.default}.")
    return " ".join(sentences)


def _parameter(name: str, kind: object, declaration: object) -> inspect.Parameter:
    """A flag that is not given is None or False, so that the library knows that it was left out."""
    default = False if kind is bool else None
    annotation = getitem(Annotated, (kind, declaration))
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _second_name(option: Option) -> str:
    """The parameter of the second flag, for an option that has two forms."""
    return f"{option.name}_second_form"


def _parameters_of(option: Option, options: Collection[str]) -> list[inspect.Parameter]:
    spelling = option.about.flag
    usual = _spelled(option.name)
    declare = partial(flag, panel=option.about.topic)
    help = _help(option, options)
    if option.form is Form.SWITCH:
        if option.default is False:
            return [_parameter(option.name, bool, declare(help, usual))]
        return [_parameter(option.name, bool | None, declare(help, f"{usual}/--no-{usual[2:]}"))]
    metavar = spelling.metavar or _METAVARS.get(option.form)
    if option.form is Form.SWITCH_OR_NAMES:
        names_flag = spelling.by_name or usual
        switch_help = f"As {names_flag}, for {spelling.switch_means}."
        return [
            _parameter(option.name, list[str] | None, declare(help, names_flag, metavar=metavar)),
            _parameter(_second_name(option), bool, declare(switch_help, spelling.switch or usual)),
        ]
    kind = _ONE_VALUE.get(option.form, list[str] | None)
    parameters = [_parameter(option.name, kind, declare(help, usual, *spelling.also, metavar=metavar))]
    if option.form is Form.LIST_OR_BY_NAME:
        by_name_help = f"As {usual}, for one column alone. Example: {spelling.example}."
        by_name = declare(by_name_help, spelling.by_name, metavar="NAME=VALUES")
        parameters.append(_parameter(_second_name(option), list[str] | None, by_name))
    return parameters


def _from_second_flag(option: Option, given: Any, has_first: bool) -> object:
    spelling = option.about.flag
    further = spelling.by_name or spelling.switch
    if has_first:
        raise OptionError(f"Give either {_spelled(option.name)} or {further}, not both.")
    if option.form is Form.SWITCH_OR_NAMES:
        return True
    return lists_by_name(further, given, spelling.example)


def _from_flag(option: Option, given: Any) -> object:
    """The option's value, from what typer has made of its flag."""
    name = _spelled(option.name)
    example = option.about.flag.example
    match option.form:
        case Form.NAMES | Form.SWITCH_OR_NAMES:
            return listed(given) or None
        case Form.LIST_OR_BY_NAME:
            return values(given) or None
        case Form.NUMBERS:
            numbers = values(given)
            return numbers[0] if len(numbers) == 1 else numbers or None
        case Form.WHOLE_OR_FALSE:
            return False if given.lower() in ("none", "false") else value(given)
        case Form.TEXT_BY_NAME:
            return assignments(name, listed(given) if option.about.flag.commas else given, example) or None
        case Form.LIST_BY_NAME:
            return lists_by_name(name, given, example)
        case Form.NUMBER_BY_NAME | Form.NUMBER_OR_BY_NAME:
            numbers = values(given)
            is_one_for_all = len(numbers) == 1 and isinstance(numbers[0], float)
            if option.form is Form.NUMBER_OR_BY_NAME and is_one_for_all:
                return numbers[0]
            return values_by_name(name, given, example) or None
    return given


def _arguments(options: Mapping[str, Option], given: Mapping[str, Any]) -> Arguments:
    """The options whose flags were given."""
    arguments = {}
    for name, option in options.items():
        is_switch_left_off = option.default is False and given[name] is False
        if given.get(_second_name(option)):
            arguments[name] = _from_second_flag(option, given[_second_name(option)], bool(given[name]))
        elif given[name] not in (None, []) and not is_switch_left_off:
            arguments[name] = _from_flag(option, given[name])
    return arguments


def flags_of(record: type[Record], without: Collection[str] = ()) -> FlagGroup:
    options = {name: option for name, option in table_of(record).items() if name not in without}

    def parameters() -> list[inspect.Parameter]:
        return [parameter for option in options.values() for parameter in _parameters_of(option, options)]

    return FlagGroup(parameters, partial(_arguments, options))


ReadFlags = Annotated[Arguments, flags_of(ReadOptions)]
FitFlags = Annotated[Arguments, flags_of(Options, without=table_of(ReadOptions))]
PlanFlags = Annotated[Arguments, flags_of(PlanOptions)]
