"""How a Fit came about, for summaries and reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    call: str  # Python that repeats the fit
    warnings: tuple[str, ...] = ()
    shows_range: bool = False  # MODMED's table over the moderator's range
    model_file: str | None = None
