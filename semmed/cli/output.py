"""Results to standard output, and figures to files."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from semmed.arguments import choice
from semmed.cli.flags import FORMATS, flag
from semmed.errors import OptionError, listing
from semmed.present.saving import check_target, write_whole

PICTURES = (".svg", ".png", ".pdf")
Format = Annotated[str, flag("text, json, csv, markdown or latex.", panel="Output", metavar="FORMAT")]


def check_outputs(
    format: str, files: dict[str, tuple[str | None, Sequence[str]]], inputs: Sequence[str | None]
) -> None:
    """Before the work, so that a mistyped name costs no waiting."""
    choice("--format", format, FORMATS)
    targets = []
    for name, (path, suffixes) in files.items():
        if path is not None:
            targets.append(check_target(path, inputs))
            if suffixes and Path(path).suffix.lower() not in suffixes:
                raise OptionError(
                    f"{name} writes {listing(suffixes, 'or')} files, but '{path}' is none. Change its ending."
                )
    if len(set(targets)) < len(targets):
        raise OptionError("Two outputs have the same file name. Give each its own.")


def save(path: str, draw: Callable[[], Any]) -> None:
    from semmed.present.figures import image, unseen

    with unseen():
        drawn = draw()
        write_whole(
            check_target(path),
            drawn.encode() if isinstance(drawn, str) else image(drawn, Path(path).suffix.lower()[1:]),
        )


def show(document: Any, format: str) -> None:
    text = str(document) if format == "text" else getattr(document, f"to_{format}")()
    sys.stdout.write(text.rstrip("\n") + "\n")
    sys.stdout.flush()
