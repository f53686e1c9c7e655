"""Flags that several commands share, and how their text becomes values."""

import inspect
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

import typer

from semmed.errors import OptionError

FORMATS = ("text", "json", "csv", "markdown", "latex")


def flag(help: str, *names: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel, metavar=metavar)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Lets a command take a dataclass, each of whose fields becomes a flag."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: group(**{key: given.pop(key) for key in fields[name]}) for name, group in groups.items()
        }
        command(**given, **built)

    flat = [p for name, p in own.items() if name not in groups] + [
        p for group in fields.values() for p in group.values()
    ]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def listed(texts: Iterable[str] | None) -> list[str]:
    """From repeated flags, or with commas between. Backticks keep a name with a comma whole."""
    return [
        word.strip().strip("`") for text in texts or () for word in re.findall(r"(?:`[^`]*`|[^,])+", text)
    ]


def data_of(files: list[str] | None) -> str | list[str] | None:
    """Several files are imputations. A stray word is more often a flag's second value."""
    for name in (files or [])[1:]:
        if not os.path.isfile(os.path.expanduser(name)):
            raise OptionError(
                f"Got the extra argument '{name}', which is no file of imputations. If it is a second value "
                "of a flag, repeat the flag or join the values with commas."
            )
    return None if not files else files if len(files) > 1 else files[0]


def value(text: str) -> float | str:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return text


def values(texts: Iterable[str] | None) -> list[Any]:
    return [value(word) for word in listed(texts)]


def assignments(name: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        key, _, given = (part.strip() for part in text.rpartition("="))
        if not key or not given:
            raise OptionError(f"{name} takes NAME=VALUE, such as {example}, not '{text}'.")
        if found.setdefault(key.strip("`"), given) != given:
            raise OptionError(f"{name} gives '{key}' twice. Give it once.")
    return found


def lists_by_name(name: str, texts: Iterable[str] | None, example: str) -> dict[str, list[str]]:
    """From NAME=A,B. The values stay text, and may hold a further =, as "<=5" does."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        parts = re.fullmatch(r"\s*(`[^`]+`|[^=]+?)\s*=(.+)", text)
        if not parts:
            raise OptionError(f"{name} takes NAME=VALUES, such as {example}, not '{text}'.")
        found.setdefault(parts[1].strip("`"), []).extend(listed([parts[2]]))
    return found


def probe_points(texts: list[str] | None) -> Any:
    rules = ("sd", "percentiles", "process", "range")
    if not texts or (len(texts) == 1 and texts[0] in rules):
        return texts[0] if texts else None
    given = assignments("--at", texts, "age=30,50")
    return {name: text if text in rules else values([text]) for name, text in given.items()}


def cause_values(name: str, texts: list[str] | None) -> Any:
    """One value, or NAME=VALUE for each of several variables."""
    if not texts or (len(texts) == 1 and not re.search(r"[^<>=]=", texts[0])):
        return value(texts[0]) if texts else None
    return {key: value(text) for key, text in assignments(name, texts, "dose=0").items()}
