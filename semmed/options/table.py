"""How an option is declared, and how a table of options is read as data.

A table is a frozen dataclass. Each field is one entry:

    boot: Annotated[int, About("Resampling", "The number of resamples.", least=0)] = 5000

`table_of` lists the entries for the front ends. An instance holds the options of one call.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum, auto
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from semmed import support
from semmed.arguments import choice, column_name, known_options, names, rereadable, switch, whole
from semmed.errors import OptionError
from semmed.limits import Limit

Names = str | Sequence[str]


class Form(StrEnum):
    """The kind of value that a front end must ask for."""

    CHOICE = auto()
    SWITCH = auto()
    WHOLE = auto()
    NUMBER = auto()
    NUMBERS = auto()
    TEXT = auto()
    COLUMN = auto()
    NAMES = auto()
    SWITCH_OR_NAMES = auto()
    TEXT_BY_NAME = auto()
    NUMBER_BY_NAME = auto()
    LIST_BY_NAME = auto()
    NUMBER_OR_BY_NAME = auto()
    LIST_OR_BY_NAME = auto()
    WHOLE_OR_FALSE = auto()


@dataclass(frozen=True)
class Flag:
    """Where an option's flag differs from the usual one, which is its name with hyphens."""

    example: str = ""
    metavar: str | None = None
    also: tuple[str, ...] = ()  # further spellings
    by_name: str = ""  # of an option with two forms: the flag that takes the names
    switch: str = ""  # of an option that is True or names: the flag that means True
    switch_means: str = ""  # the names for which True stands
    commas: bool = False  # whether commas part NAME=TEXT pairs, or else may stand in the text


@dataclass(frozen=True)
class About:
    """What an entry says beyond its name, type and default."""

    topic: str
    help: str  # for every front end, so without Python's syntax
    in_python: str = ""  # what the docstrings and the manual add
    form: Form | None = None  # where the type does not tell
    flag: Flag = Flag()
    least: int | None = None
    limit: Limit | None = None
    registry: Collection[str] = ()  # the choices, where they are kept elsewhere and so no Literal lists them
    aliases: Mapping[str, str] = field(default_factory=dict)  # further spellings of choices
    ignores_case: bool = False
    hints: Mapping[str, str] = field(default_factory=dict)  # for the choices of other programs
    keeps_none: bool = False  # whether None is a value, or else means that the option is left out
    check: Callable[[str, object], object] | None = None  # in place of the check that the form implies
    implies: tuple[str, ...] = ()  # its features in the table of support, besides its own name
    choice_implies: Mapping[str, str] = field(default_factory=dict)  # likewise, besides `name=choice`


def members_of(annotation: object) -> tuple[object, ...]:
    """The types in a union, or the one type."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _literals_in(annotation: object) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    else:
        for argument in get_args(annotation):
            yield from _literals_in(argument)


def _form_of(annotation: object) -> Form:
    members = [member for member in members_of(annotation) if member is not NoneType]
    origins = [get_origin(member) or member for member in members]
    if Sequence in origins:
        return Form.SWITCH_OR_NAMES if bool in origins else Form.NAMES
    if origins == [Mapping]:
        values = get_args(members[0])[1]
        if values is float:
            return Form.NUMBER_BY_NAME
        return Form.LIST_BY_NAME if get_origin(values) is Sequence else Form.TEXT_BY_NAME
    plain: dict[object, Form] = {Literal: Form.CHOICE, bool: Form.SWITCH, int: Form.WHOLE, float: Form.NUMBER}
    return Form.TEXT if str in origins else plain[origins[0]]


@dataclass(frozen=True)
class Option:
    """One entry of a table."""

    name: str
    annotation: object
    default: object
    form: Form
    about: About
    left_out: frozenset[str] = frozenset()  # the choices that one function does not offer

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that the value may be, or that its items may be. Empty if any will do."""
        words = self.about.registry or _literals_in(self.annotation)
        return tuple(word for word in dict.fromkeys(words) if word not in self.left_out)

    def checked(self, value: object) -> object:
        """A given value in the shape of the entry's type. Checks that need the model or data come later."""
        if self.about.check:
            return self.about.check(self.name, value)
        match self.form:
            case Form.CHOICE:
                return self._checked_choice(value)
            case Form.SWITCH:
                return switch(self.name, value)
            case Form.COLUMN:
                return column_name(self.name, value)
            case Form.NAMES:
                return tuple(names(value))
            case Form.SWITCH_OR_NAMES:
                plain = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
                return plain if isinstance(plain, bool) else tuple(names(plain))
            case Form.WHOLE if self.about.least is not None:
                count = whole(self.name, value, self.about.least)
                if self.about.limit:
                    self.about.limit.check(count)
                return count
        return value

    def _checked_choice(self, value: object) -> str:
        if isinstance(value, str):
            if value in self.about.hints:
                raise OptionError(f"`{self.name}` cannot be {value!r}. {self.about.hints[value]}")
            word = value.lower() if self.about.ignores_case else value
            value = self.about.aliases.get(word, word)
        return choice(self.name, value, self.choices)

    def features(self, value: object) -> list[str]:
        """The features in the table of support that a checked value asks for."""
        is_idle_switch = isinstance(self.default, bool) and value is self.default
        is_empty = value is None or (isinstance(value, list | tuple | Mapping) and not value)
        if is_idle_switch or is_empty:
            return []
        keys = [self.name, *self.about.implies]
        if isinstance(value, str) and value in _literals_in(self.annotation):
            keys += [f"{self.name}={value}", self.about.choice_implies.get(value, "")]
        return [key for key in keys if key in support.FEATURES or key in support.METHODS]


@dataclass(frozen=True, kw_only=True)
class Record:
    """The options of one call, checked, and with the defaults filled in."""

    given: Mapping[str, object] = field(default_factory=dict)
    """Those that the user did not leave out, as they were written."""

    @classmethod
    def of(cls, function: str, arguments: Mapping[str, object]) -> Self:
        table = table_of(cls)
        known_options(function, arguments, table)
        given = {
            name: rereadable(value)
            for name, value in arguments.items()
            if value is not None or table[name].about.keeps_none
        }
        checked: dict[str, Any] = {name: table[name].checked(value) for name, value in given.items()}
        return cls(given=given, **checked)

    @property
    def features(self) -> list[str]:
        """The features in the table of support that the given options ask for, in the table's order."""
        options = [option for option in table_of(type(self)).values() if option.name in self.given]
        return [feature for option in options for feature in option.features(getattr(self, option.name))]


_TABLES: dict[type[Record], dict[str, Option]] = {}


def table_of(record: type[Record]) -> dict[str, Option]:
    """The entries of a kind of `Record`, by name: its own, and then those that it inherits."""
    if record not in _TABLES:
        _TABLES[record] = _entries_of(record)
    return _TABLES[record]


def _entries_of(record: type[Record]) -> dict[str, Option]:
    table = {}
    for entry in sorted(fields(record), key=lambda entry: entry.name not in record.__annotations__):
        if get_origin(entry.type) is Annotated:
            annotation, about = get_args(entry.type)
            form = about.form or _form_of(annotation)
            table[entry.name] = Option(entry.name, annotation, entry.default, form, about)
    return table


def offered(record: type[Record], beside: Collection[str]) -> list[Option]:
    """The options, and their choices, that can go with some features, such as a function's own design."""

    def is_refused(features: Collection[str]) -> bool:
        needed = [row.needs for row in support.NEEDS if row.feature in features]
        # `ordered` is refused by way of the WLSMV that it implies, and so is whatever needs it.
        implied = [key for name in needed if name in table for key in table[name].about.implies]
        return any(support.clash(beside, feature) for feature in [*features, *needed, *implied])

    table = table_of(record)
    options = []
    for option in table.values():
        if is_refused([option.name, *option.about.implies]):
            continue
        if option.form is Form.CHOICE:
            refused = frozenset(word for word in option.choices if is_refused(option.features(word)))
            option = replace(option, left_out=refused)
            if len(option.choices) < 2:
                continue
        options.append(option)
    return options
