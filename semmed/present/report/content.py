"""What a report holds, whichever format it is written in."""

import platform
from dataclasses import dataclass
from importlib.metadata import version

from semmed.errors import logging_warnings
from semmed.present.diagrams.look import Look
from semmed.present.origin import as_code
from semmed.present.report import pictures
from semmed.present.report.apa import results_paragraphs
from semmed.present.report.pictures import Picture
from semmed.present.summary.request import Request
from semmed.present.summary.summary import Summary
from semmed.present.text.blocks import Block
from semmed.version import __version__

CAUSAL_IF = "The effects are causal only if all of these hold. The data cannot confirm A1 to A4."
_LIBRARIES = ("semopy", "numpy", "scipy", "pandas", "matplotlib")


@dataclass(frozen=True)
class Content:
    title: str
    opening: list[Block]
    syntax: str
    warnings: list[str]
    results: list[str]  # paragraphs, in the markup of `wording`
    diagrams: list[Picture]
    blocks: list[Block]
    plots: list[Picture]
    code: str
    versions: str


def _code(summary: Summary, look: Look, file: str) -> str:
    """Python that repeats the fit and writes this report."""
    defaults = vars(Request()) | {"names": None, "move": None}
    given = vars(summary.request) | {"names": look.names, "move": look.move}
    options = [
        f"{name}={as_code(value)}" for name, value in given.items() if repr(value) != repr(defaults[name])
    ]
    arguments = ", ".join([f'"{file}"', *options])
    return f"import semmed\n\nfit = {summary.origin.call}\nfit.report({arguments})"


def _versions() -> str:
    versions = {"semmed": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    return ", ".join(f"{name} {number}" for name, number in versions.items())


def content_of(summary: Summary, look: Look, format: str, file: str) -> Content:
    """The content with pictures in `format`, and with code that writes `file`."""
    warnings = list(summary.warnings)
    with logging_warnings(warnings):
        diagrams = [wanted.picture(format) for wanted in pictures.diagrams(summary, look)]
        plots = [wanted.picture(format) for wanted in pictures.plots(summary)]
    return Content(
        title=summary.description.title,
        opening=summary.opening,
        syntax=summary.data["syntax"],
        warnings=list(dict.fromkeys(warnings)),
        results=results_paragraphs(summary),
        diagrams=diagrams,
        blocks=summary.blocks,
        plots=plots,
        code=_code(summary, look, file),
        versions=f"Seed {summary.data['seed']}. {_versions()}.",
    )
