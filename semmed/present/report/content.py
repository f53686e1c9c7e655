"""What a report holds, whichever format it is written in."""

import platform
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

from semmed.errors import SemmedError, listing, logging_warnings
from semmed.inference.blocks import Blocks
from semmed.present.diagrams.drawing import rendered
from semmed.present.diagrams.look import Look, Naming
from semmed.present.diagrams.panels import of_fit
from semmed.present.diagrams.sketch import Sketch
from semmed.present.figures import image, unseen
from semmed.present.origin import as_code
from semmed.present.plots.choice import Asked, plot
from semmed.present.report.apa import parts_of, results_paragraphs
from semmed.present.text import families, prose
from semmed.present.text.block_names import is_level
from semmed.present.text.blocks import Block
from semmed.present.text.summary import Request, Summary
from semmed.version import __version__

CAUSAL_IF = "The effects are causal only if all of these hold. The data cannot confirm A1 to A4."
_LIBRARIES = ("semopy", "numpy", "scipy", "pandas", "matplotlib")
Wanted = tuple[str, str, Callable[[], Any]]  # a figure's title, its caption, and what draws it


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    image: bytes = b""
    inches: tuple[float, float] = (0, 0)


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


def _picture(format: str, title: str, caption: str, draw: Callable[[], Any]) -> Picture:
    """A figure that this model cannot have gives its reason instead."""
    try:
        with unseen():
            ax = draw()
            return Picture(title, caption, image(ax, format), tuple(ax.figure.get_size_inches()))
    except SemmedError as error:
        return Picture(title, f"Not drawn. {error}")


def _diagrams(summary: Summary, asked: Look) -> list[Wanted]:
    request, parts, blocks = summary.request, parts_of(summary), Blocks(summary.analysis)
    variables = [
        n for part in parts for n in (*part.model.variables, *part.analysis.partable.model.variables)
    ]
    asked.check("statistical", list(dict.fromkeys(variables)))
    plain = replace(asked, move=None)
    scaled = replace(plain, standardize=request.standardize, level=summary.level)
    kinds = [("statistical", scaled, "The model's terms, with their estimates.")]
    if any(part.model.products for part in parts):
        slopes = "An arrow for each simple slope, in the order of the labels."
        kinds.insert(0, ("conceptual", plain, "A moderator points at the arrow that it changes."))
        kinds.append(("tate", replace(scaled, at=request.few_points), slopes))
    labelled = Naming(summary.model, summary.analysis, plain).texts
    pairs = [f"{text} is {name}" for name, text in labelled.items() if text != name and name in variables]
    key = f" In the text and tables, {listing(pairs, most=60)}." if pairs else ""
    # A product is a node of the statistical diagram alone, so each kind takes the moves of its own nodes.
    nodes = [t for own in of_fit(blocks, "statistical", plain) for t in own.texts] if asked.move else []
    moves = asked.moves([*nodes, *((name,) for name in variables)]) if asked.move is not None else {}

    def draw(kind: str, look: Look) -> Any:
        return rendered([_moved(own, moves) for own in of_fit(blocks, kind, look)], None, None)

    return [
        (f"{kind.capitalize()} diagram", caption + key, partial(draw, kind, look))
        for kind, look, caption in kinds
    ]


def _moved(sketch: Sketch, moves: dict[Any, Any]) -> Sketch:
    return replace(sketch, moves={term: step for term, step in moves.items() if term in sketch.texts})


def _plots(summary: Summary) -> list[Wanted]:
    request, parts = summary.request, parts_of(summary)
    is_mediated = any(part.indirect for part in parts)

    def drawn(kind: str, moderator: str | None = None, method: str | None = None) -> Callable[[], Any]:
        asked = Asked(moderator, [], [], [], request.few_points, None, method, summary.level, False)
        own = {"slopes": (), "curves": (request.x0,)}.get(kind, (request.x0, request.x1, request.scale))
        return partial(plot, Blocks(summary.analysis.on(*own)), kind, asked, None)

    own_units = " Unstandardized." * bool(request.standardize)
    null = "1" if families.null_value(summary.analysis) else "zero"
    found: list[Wanted] = [
        (
            f"The effect along {name}",
            f"It is significant where the band leaves out {null}.{own_units}",
            drawn("band", name, summary.normal_method),
        )
        for name in dict.fromkeys(
            curve.moderator for curve in summary.curves if len(curve.estimand.arrows) > 1 or not is_mediated
        )
    ]
    if summary.model.families:
        caption = "Averaged over the sample's covariates."
        caption += " The gap between the two curves is the indirect effect." * is_mediated
        found.insert(0, ("The outcome as the cause moves", caption, drawn("curves")))
    if any(part.moderated_arrows and not is_level(part.analysis) for part in parts):
        found.append(
            (
                "Simple slopes",
                "Other predictors are at their means. A dot's area counts its cases.",
                drawn("slopes"),
            )
        )
    if is_mediated:
        found.append(
            (
                "The distribution of the indirect effect",
                f"With each method's interval.{own_units}",
                drawn("distribution"),
            )
        )
    clustering = summary.analysis.estimator.clustering()
    if is_mediated and clustering and any(p.is_slope for p in clustering.random):
        found.append(("Each cluster's indirect effect", "From its random slopes.", drawn("clusters")))
    if request.sensitivity:
        caption = f"The indirect effect if the residuals of mediator and outcome correlate.{own_units}"
        found.append(("Sensitivity", caption, drawn("sensitivity")))
    return found


def _code(summary: Summary, look: Look, file: str) -> str:
    defaults = vars(Request()) | {"names": None, "move": None}
    given = vars(summary.request) | {"names": look.names, "move": look.move}
    chosen = [
        f", {name}={as_code(value)}" for name, value in given.items() if repr(value) != repr(defaults[name])
    ]
    return f'import semmed\n\nfit = {summary.origin.call}\nfit.report("{file}"{"".join(chosen)})'


def content_of(summary: Summary, look: Look, format: str, file: str) -> Content:
    """With pictures in `format`, and code that writes `file`."""
    warnings = list(summary.warnings)
    with logging_warnings(warnings):
        diagrams = [_picture(format, *wanted) for wanted in _diagrams(summary, look)]
        plots = [_picture(format, *wanted) for wanted in _plots(summary)]
    versions = {"semmed": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    return Content(
        title=prose.title(summary.model),
        opening=summary.opening,
        syntax=summary.data["syntax"],
        warnings=list(dict.fromkeys(warnings)),
        results=results_paragraphs(summary),
        diagrams=diagrams,
        blocks=summary.blocks,
        plots=plots,
        code=_code(summary, look, file),
        versions=f"Seed {summary.data['seed']}. {', '.join(map(' '.join, versions.items()))}.",
    )
