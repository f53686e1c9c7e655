"""The report as one HTML file, which adds sliders to the content."""

import base64
from typing import Any

import jinja2
from markupsafe import Markup

from semmed.errors import SemmedError, logging_warnings
from semmed.present.diagrams.look import Look
from semmed.present.report.apa import parts_of
from semmed.present.report.content import CAUSAL_IF, content_of
from semmed.present.report.slider import Sliders
from semmed.present.text import families, prose
from semmed.present.text.block_names import block_title
from semmed.present.text.markup import as_html
from semmed.present.text.summary import Summary

_MOST_SLIDERS = 6


def _sliders(summary: Summary, look: Look) -> tuple[list[dict[str, Any]], str]:
    """A set for each group or level with a moderator, or else the reason for none."""
    parts = [part for part in parts_of(summary) if part.moderated_arrows]
    if len(parts) > _MOST_SLIDERS:
        return [], "There are too many groups."
    try:
        found = [Sliders(part, look.names) for part in parts]
        if not all(own.controls for own in found):
            return [], "There are too many moderators."
        return [
            own.for_page()
            | {
                "block": block_title(own.analysis),
                "intervals": prose.intervals_in_words(own.analysis, own.method, summary.level),
            }
            for own in found
        ], ""
    except SemmedError as error:
        return [], str(error)


def page(summary: Summary, look: Look) -> bytes:
    content = content_of(summary, look, "svg", "report.html")
    with logging_warnings(content.warnings):
        sliders, no_sliders = _sliders(summary, look)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    environment.filters["html"] = lambda block: Markup(as_html(block))
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    text = environment.get_template("template.html").render(
        **vars(content),
        about=f"{summary.effects_in_words} " if summary.model.families else "",
        null="1" if families.null_value(summary.analysis) else "zero",
        sets=sliders,
        no_sliders=no_sliders,
        causal_if=CAUSAL_IF,
        assumptions=prose.ASSUMPTIONS,
    )
    return text.encode(errors="replace")
