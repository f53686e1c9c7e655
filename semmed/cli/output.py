"""Results to standard output, and figures to files."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from semmed.arguments import choice
from semmed.cli.flags import FORMATS, flag
from semmed.errors import OptionError, with_context
from semmed.present.saving import check_target, write

PICTURES = (".svg", ".png", ".pdf")
Format = Annotated[str, flag("text, json, csv, markdown or latex.", panel="Output", metavar="FORMAT")]
_NO_TEXT = re.compile(
    r"\.(svg|png|pdf|jpe?g|docx?|odt|rtf|html?|json|[ct]sv|xlsx?"
    r"|ods|sav|por|dta|sas7bdat|xpt|rds|rda|rdata|parquet)"
)


def check_outputs(
    format: str, files: dict[str, tuple[str | None, Sequence[str]]], inputs: Sequence[str | None]
) -> None:
    """Before the work, so that a mistyped name costs no waiting. A flag without endings writes text."""
    choice("--format", format, FORMATS)
    targets = []
    for name, (path, endings) in files.items():
        if path is None:
            continue
        with with_context(f"{name}: "):
            targets.append(check_target(path, inputs, endings))
        if not endings and _NO_TEXT.fullmatch(Path(path).suffix.lower()):
            raise OptionError(f"{name} writes plain text, which '{path}' is not. End its name in .txt.")
    # On Windows and macOS, names that differ in case alone are one file.
    if len({str(target).casefold() for target in targets}) < len(targets):
        raise OptionError("Two outputs have the same file name. Give each its own.")


def save(path: str, draw: Callable[[], Any], inputs: Sequence[str | None]) -> None:
    from semmed.present.figures import image, unseen

    def content() -> bytes:
        with unseen():
            drawn = draw()
            return drawn.encode() if isinstance(drawn, str) else image(drawn, Path(path).suffix.lower()[1:])

    write(path, content, inputs)


def show(document: Any, format: str) -> None:
    text = str(document) if format == "text" else getattr(document, f"to_{format}")()
    print(text.rstrip("\n"), flush=True)
