"""How a command declares its flags: one by one, or in groups that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any, get_args, get_origin

import typer

Arguments = dict[str, Any]
"""Keyword arguments for a function of the library, which checks them."""

File = Annotated[
    list[str],
    typer.Argument(
        help="The data: CSV, Excel, SPSS, Stata, SAS, R or parquet. Several files are imputations.",
        metavar="FILE",
    ),
]


def flag(help: str, *names: str, panel: str | None = None, metavar: str | None = None) -> object:
    return typer.Option(*names, help=help, rich_help_panel=panel, metavar=metavar)


def picked(arguments: Arguments, *names: str) -> Arguments:
    """Those of `names` that are among the arguments."""
    return {name: arguments[name] for name in names if name in arguments}


@dataclass(frozen=True)
class FlagGroup:
    """Flags that reach a command as one argument."""

    parameters: Callable[[], list[inspect.Parameter]]
    argument_from: Callable[[Mapping[str, Any]], object]  # given each parameter's value


def _group_of(annotation: object) -> FlagGroup | None:
    """A dataclass is a group with a flag for each field. Other groups stand in `Annotated`."""
    if isinstance(annotation, type) and is_dataclass(annotation):
        fields = inspect.signature(annotation).parameters
        return FlagGroup(lambda: list(fields.values()), lambda given: annotation(**given))
    if get_origin(annotation) is Annotated and isinstance(get_args(annotation)[1], FlagGroup):
        return get_args(annotation)[1]
    return None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer needs it, with a parameter for each flag of its groups."""
    single = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group = _group_of(parameter.annotation)
        if group:
            groups[name] = group
        else:
            single.append(parameter)
    members = {name: group.parameters() for name, group in groups.items()}

    def run(**given: object) -> None:
        arguments = {parameter.name: given[parameter.name] for parameter in single}
        for name, group in groups.items():
            arguments[name] = group.argument_from(
                {member.name: given[member.name] for member in members[name]}
            )
        command(**arguments)

    flat = single + [member for parameters in members.values() for member in parameters]
    vars(run)["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
