"""The entries that fits and power studies share."""

from typing import TYPE_CHECKING, Annotated

from semmed.options.table import About, Form

if TYPE_CHECKING:
    from numpy.random import Generator

Seed = Annotated[
    "int | Generator | None",
    About(
        "Running",
        "The seed of the random numbers, which repeats the result.",
        "None draws a new one.",
        form=Form.WHOLE,
        keeps_none=True,
    ),
]
Jobs = Annotated[
    int | None,
    About(
        "Running", "The number of workers: by default all cores, where that pays. Results never depend on it."
    ),
]
Progress = Annotated[
    bool | None,
    About("Running", "Show a progress bar: by default on long work in a terminal or notebook."),
]
