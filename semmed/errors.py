"""The errors and warnings that semmed gives its users."""

import difflib
import re
import sys
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class SemmedError(ValueError):
    """A mistake in what was asked. The message names the cause and the way out."""


class ModelError(SemmedError):
    """The model is malformed or unsupported, or lacks the path that was asked for."""


class Absent(ModelError):
    """The model lacks what was asked for. If it is one scope of a fit, the other may have it."""


class DataError(SemmedError):
    """A file or a column cannot be read or analysed as it stands."""


class EstimationError(SemmedError):
    """The model is not identified, or no solution was found."""


class OptionError(SemmedError):
    """An argument has a value that it cannot take."""


class SemmedWarning(UserWarning):
    """Something to know before trusting the numbers."""


_logs: ContextVar[tuple[list[str], ...]] = ContextVar("logs", default=())


@contextmanager
def logging_warnings(log: list[str]) -> Iterator[None]:
    """Also keep each warning in `log`, so that a summary can repeat it."""
    token = _logs.set((*_logs.get(), log))
    try:
        yield
    finally:
        _logs.reset(token)


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the warnings in place of giving them."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


_context: ContextVar[str] = ContextVar("context", default="")


@contextmanager
def with_context(opening: str) -> Iterator[None]:
    """Begin each warning and error with where it arose, such as "In group 'a': "."""
    token = _context.set(_context.get() + opening)
    try:
        yield
    except SemmedError as error:
        error.args = (f"{opening}{error}",)
        raise
    finally:
        _context.reset(token)


def warn(message: str) -> None:
    """Give a SemmedWarning that points at the user's own line."""
    message = _context.get() + message
    held = _held.get()
    if held is not None:
        held.append(message)
        return
    for log in _logs.get():
        if message not in log:
            log.append(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("semmed", "functools"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, SemmedWarning, stacklevel=level)


_NAME_OR_NUMBER = re.compile(r"('[^']*')|(?<!\w)-?\d[\d.,]*(e[+-]?\d+)?")


def _without_numbers(message: str) -> str:
    """The message with # for each number, except within quoted names."""
    return _NAME_OR_NUMBER.sub(lambda match: match[1] or "#", message)


def by_kind(raised: Iterable[Iterable[str]]) -> list[tuple[str, int]]:
    """From the warnings of several runs, the first of each kind, and in how many runs that kind arose.

    Warnings are of one kind if they differ in their numbers alone.
    """
    first: dict[str, str] = {}
    runs = Counter[str]()
    for messages in raised:
        kinds = {_without_numbers(message): message for message in messages}
        for kind, message in kinds.items():
            first.setdefault(kind, message)
            runs[kind] += 1
    return [(message, runs[kind]) for kind, message in first.items()]


def listing(items: Iterable[object], last: str = "and", most: int = 12) -> str:
    """Join items as a sentence would: "a, b and c"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def quoted(items: Iterable[object], last: str = "and") -> str:
    """Join items as a sentence would, each in quotes: "'a' and 'b'"."""
    return listing((f"'{item}'" for item in items), last)


def suggestion(name: object, known: Collection[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    nearest = difflib.get_close_matches(str(name)[:200], [word[:200] for word in known], n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from {quoted(known, 'or')}." if known else "There are none."
