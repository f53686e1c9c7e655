"""Results to standard output, and figures to files."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from semmed.arguments import choice
from semmed.cli.flags import flag
from semmed.errors import OptionError, with_context
from semmed.present.saving import check_target, write

if TYPE_CHECKING:
    from semmed.present.figures import Axes
    from semmed.present.text.document import Document

PICTURES = (".svg", ".png", ".pdf")
Format = Annotated[str, flag("text, json, csv, markdown or latex.", panel="Output", metavar="FORMAT")]
_FORMATS = ("text", "json", "csv", "markdown", "latex")
_NO_TEXT = re.compile(
    r"\.(svg|png|pdf|jpe?g|docx?|odt|rtf|html?|json|[ct]sv|xlsx?"
    r"|ods|sav|por|dta|sas7bdat|xpt|rds|rda|rdata|parquet)"
)


class Target(NamedTuple):
    """A file that a flag asks for."""

    flag: str
    path: str | None  # None if the flag is not given
    endings: Sequence[str] = ()  # plain text has none of its own


def check_outputs(format: str, targets: Sequence[Target] = (), inputs: Sequence[str | None] = ()) -> None:
    """Check the outputs before the work, so that a mistyped name costs no waiting."""
    choice("--format", format, _FORMATS)
    files = []
    for name, path, endings in targets:
        if path is None:
            continue
        with with_context(f"{name}: "):
            files.append(check_target(path, inputs, endings))
        if not endings and _NO_TEXT.fullmatch(Path(path).suffix.lower()):
            raise OptionError(f"{name} writes plain text, which '{path}' is not. End its name in .txt.")
    # On Windows and macOS, names that differ in case alone are one file.
    if len({str(file).casefold() for file in files}) < len(files):
        raise OptionError("Two outputs have the same file name. Give each its own.")


def save(path: str, draw: "Callable[[], Axes | str]", inputs: Sequence[str | None]) -> None:
    """Write what `draw` returns: text, or the figure of an Axes in the format of the file's ending."""
    from semmed.present.figures import image, unseen

    def content() -> bytes:
        with unseen():
            drawn = draw()
            return drawn.encode() if isinstance(drawn, str) else image(drawn, Path(path).suffix.lower()[1:])

    write(path, content, inputs)


def show(document: "Document", format: str) -> None:
    text = str(document) if format == "text" else getattr(document, f"to_{format}")()
    print(text.rstrip("\n"), flush=True)
