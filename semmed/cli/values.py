"""How the text of flags becomes values."""

import os
import re
from collections.abc import Iterable

from semmed.errors import OptionError

Value = float | str
Texts = Iterable[str] | None
"""What a flag was given, each time that it was repeated."""

_PROBE_RULES = ("sd", "percentiles", "process", "range")


def listed(texts: Texts) -> list[str]:
    """The words of a repeated flag, or of one with commas. Backticks keep a name with a comma whole."""
    words = [word for text in texts or () for word in re.findall(r"(?:`[^`]*`|[^,])+", text)]
    return [word.strip().strip("`") for word in words]


def data_of(files: list[str] | None) -> str | list[str] | None:
    """One file, or several, which are imputations. A stray word is more often a flag's second value."""
    if not files:
        return None
    for name in files[1:]:
        if not os.path.isfile(os.path.expanduser(name)):
            raise OptionError(
                f"Got the extra argument '{name}', which is no file of imputations. If it is a second value "
                "of a flag, repeat the flag or join the values with commas."
            )
    return files if len(files) > 1 else files[0]


def value(text: str) -> Value:
    """The number that a text spells, or else the text."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return text


def values(texts: Texts) -> list[Value]:
    return [value(word) for word in listed(texts)]


def assignments(flag: str, texts: Texts, example: str) -> dict[str, str]:
    """The text that each NAME=TEXT gives to its name."""
    by_name: dict[str, str] = {}
    for text in texts or ():
        name, _, given = (part.strip() for part in text.rpartition("="))
        if not name or not given:
            raise OptionError(f"{flag} takes NAME=VALUE, such as {example}, not '{text}'.")
        if by_name.setdefault(name.strip("`"), given) != given:
            raise OptionError(f"{flag} gives '{name}' twice. Give it once.")
    return by_name


def values_by_name(flag: str, texts: Texts, example: str) -> dict[str, Value]:
    """The value that each NAME=VALUE gives to its name. Commas may stand between the pairs."""
    return {name: value(text) for name, text in assignments(flag, listed(texts), example).items()}


def lists_by_name(flag: str, texts: Texts, example: str) -> dict[str, list[str]]:
    """The words that each NAME=A,B gives to its name. They may hold a further =, as "<=5" does."""
    by_name: dict[str, list[str]] = {}
    for text in texts or ():
        parts = re.fullmatch(r"\s*(`[^`]+`|[^=]+?)\s*=(.+)", text)
        if not parts:
            raise OptionError(f"{flag} takes NAME=VALUES, such as {example}, not '{text}'.")
        by_name.setdefault(parts[1].strip("`"), []).extend(listed([parts[2]]))
    return by_name


def probe_points(texts: list[str] | None) -> str | dict[str, str | list[Value]] | None:
    """`at`: one rule for all moderators, or a rule or values for each."""
    if not texts:
        return None
    if len(texts) == 1 and texts[0] in _PROBE_RULES:
        return texts[0]
    given = assignments("--at", texts, "age=30,50")
    return {name: text if text in _PROBE_RULES else values([text]) for name, text in given.items()}


def one_value_or_by_name(flag: str, texts: list[str] | None) -> Value | dict[str, Value] | None:
    """One value, which may be a level such as "<=5"; or NAME=VALUE for each of several variables."""
    if not texts:
        return None
    if len(texts) == 1 and not re.search(r"[^<>=]=", texts[0]):
        return value(texts[0])
    return {name: value(text) for name, text in assignments(flag, texts, "dose=0").items()}
