"""From a summary to the file that its name asks for."""

from collections.abc import Callable
from pathlib import Path

from semmed.errors import logging_warnings
from semmed.present.diagrams.look import Look
from semmed.present.saving import FilePath
from semmed.present.summary.summary import Summary
from semmed.present.text.document import Document


def report(
    summary: Summary, look: Look, path: FilePath, extend: Callable[[Document], Document] | None
) -> bytes:
    """Word for .docx, and else HTML. `extend` adds tables to the summary's."""
    if extend:
        with logging_warnings(summary.warnings):
            summary.blocks = extend(Document(summary.blocks, summary.data))._blocks
    if Path(path).suffix.lower() == ".docx":
        from semmed.present.report.word import word

        return word(summary, look)
    from semmed.present.report.page import page

    return page(summary, look)
