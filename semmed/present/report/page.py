"""The report as one HTML file, which adds sliders to the content."""

import base64

import jinja2
from markupsafe import Markup

from semmed.errors import SemmedError, logging_warnings
from semmed.present.diagrams.look import Look
from semmed.present.report.content import CAUSAL_IF, content_of
from semmed.present.report.slider import Sliders
from semmed.present.summary.summary import Summary
from semmed.present.text import prose
from semmed.present.text.markup import as_html

_MOST_SLIDERS = 6


def _sliders(summary: Summary, look: Look) -> tuple[list[dict[str, object]], str]:
    """A set for each group or level with a moderator, or else the reason for none."""
    parts = [part for part in summary.parts if part.listed.moderated_arrows]
    if len(parts) > _MOST_SLIDERS:
        return [], "There are too many groups."
    try:
        sets = [Sliders(part, look) for part in parts]
        if not all(sliders.controls for sliders in sets):
            return [], "There are too many moderators."
        return [sliders.for_page() for sliders in sets], ""
    except SemmedError as error:
        return [], str(error)


def page(summary: Summary, look: Look) -> bytes:
    """The report as the bytes of an HTML file."""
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
        sets=sliders,
        no_sliders=no_sliders,
        causal_if=CAUSAL_IF,
        assumptions=prose.ASSUMPTIONS,
    )
    return text.encode(errors="replace")
