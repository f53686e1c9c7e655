"""How a Fit came about, for summaries and reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Origin:
    call: str  # Python that repeats the fit
    warnings: tuple[str, ...] = ()
    shows_range: bool = False  # MODMED's table over the moderator's range
    inputs: tuple[Path, ...] = ()  # every file that was read, by its real path
    as_process: bool = False  # the tables that PROCESS prints unasked


def as_code(value: object) -> str:
    """Python that gives the value back without numpy or pandas."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_code(key)}: {as_code(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(as_code, value))}]" if isinstance(value, list | tuple) else repr(value)
