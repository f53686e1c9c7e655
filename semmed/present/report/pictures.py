"""The figures of a report: which of them this fit gets, and their captions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from semmed.errors import SemmedError, listing
from semmed.inference.blocks import Blocks
from semmed.model.parameters import Term
from semmed.present.diagrams import drawing
from semmed.present.diagrams.look import Look, Naming
from semmed.present.diagrams.panels import of_fit
from semmed.present.diagrams.sheet import composed
from semmed.present.figures import image, inches, unseen
from semmed.present.plots.choice import CHANGE, KINDS, Asked, plot
from semmed.present.summary.summary import Summary
from semmed.present.text.families import null_in_words


@dataclass(frozen=True)
class Picture:
    """Without an `image`, its caption says why it was not drawn."""

    title: str
    caption: str
    image: bytes = b""
    inches: tuple[float, float] = (0, 0)


@dataclass(frozen=True)
class Wanted:
    """A figure that the report should have, not yet drawn."""

    title: str
    caption: str
    draw: Callable[[], Axes]

    def picture(self, format: str) -> Picture:
        try:
            with unseen():
                ax = self.draw()
                return Picture(self.title, self.caption, image(ax, format), inches(ax))
        except SemmedError as error:
            return Picture(self.title, f"Not drawn. {error}")


def diagrams(summary: Summary, asked: Look) -> list[Wanted]:
    """The statistical diagram and, for a model with products, the conceptual and the Tate diagram.

    Each starts from the look that was `asked` for, without its moves, of which a diagram takes only those of
    its own nodes. Diagrams with numbers add the summary's scale and confidence level, and the Tate diagram
    its probe points too.
    """
    blocks = Blocks(summary.analysis)
    models = [model for part in summary.parts for model in (part.model, part.analysis.partable.model)]
    variables = list(dict.fromkeys(name for model in models for name in model.variables))
    asked.check("statistical", variables)
    unmoved = replace(asked, move=None)
    with_numbers = replace(unmoved, standardize=summary.request.standardize, level=summary.level)
    moves = _moves(blocks, asked, variables)

    def draw(kind: str, look: Look) -> Axes:
        moved = [
            replace(sketch, moves={node: step for node, step in moves.items() if node in sketch.texts})
            for sketch in of_fit(blocks, kind, look)
        ]
        return drawing.draw(composed(moved), None)

    key = _key_to_names(summary, unmoved, variables)

    def wanted(kind: str, look: Look, caption: str) -> Wanted:
        return Wanted(f"{kind.capitalize()} diagram", caption + key, partial(draw, kind, look))

    statistical = wanted("statistical", with_numbers, "The model's terms, with their estimates.")
    if not any(part.model.products for part in summary.parts):
        return [statistical]
    at_points = replace(with_numbers, at=summary.request.few_points)
    return [
        wanted("conceptual", unmoved, "A moderator points at the arrow that it changes."),
        statistical,
        wanted("tate", at_points, "An arrow for each simple slope, in the order of the labels."),
    ]


def _moves(blocks: Blocks, asked: Look, variables: list[str]) -> dict[Term, np.ndarray]:
    """The checked step of each node that `move` names, which may be a node of any kind of diagram.

    A product is a node of the statistical diagram alone, so that one is sketched to learn its nodes.
    """
    nodes = [(name,) for name in variables]
    sketches = of_fit(blocks, "statistical", replace(asked, move=None)) if asked.move else []
    return asked.moves([*(node for sketch in sketches for node in sketch.texts), *nodes])


def _key_to_names(summary: Summary, look: Look, variables: list[str]) -> str:
    """The end of a caption, if the diagrams name variables otherwise than the text does."""
    shown = Naming(summary.model, summary.analysis, look).texts
    pairs = [f"{text} is {name}" for name, text in shown.items() if text != name and name in variables]
    return f" In the text and tables, {listing(pairs, most=60)}." if pairs else ""


def _drawer(
    summary: Summary, kind: str, moderator: str | None = None, method: str | None = None
) -> Callable[[], Axes]:
    """What draws a plot, with as much of the requested move and scale as its kind takes."""
    request = summary.request
    analysis = summary.analysis.on(
        **{name: getattr(request, name) for name in CHANGE if name in KINDS[kind].takes}
    )
    asked = Asked(moderator, [], [], [], request.few_points, None, method, summary.level, False)
    return partial(plot, Blocks(analysis), kind, asked, None)


def plots(summary: Summary) -> Iterator[Wanted]:
    """The plots that suit this fit, in the order in which the report shows them."""
    is_mediated = any(part.listed.indirect for part in summary.parts)
    units = " Unstandardized." if summary.request.standardize else ""
    if summary.tracer.names_scale:
        caption = "Averaged over the sample's covariates."
        if is_mediated:
            caption += " The gap between the two curves is the indirect effect."
        yield Wanted("The outcome as the predictor moves", caption, _drawer(summary, "curves"))
    curves = [curve for curve in summary.curves if curve.estimand.kind == "indirect" or not is_mediated]
    for moderator, curve in {curve.moderator: curve for curve in curves}.items():
        caption = f"It is significant where the band leaves out {null_in_words(curve.estimand)}.{units}"
        draw = _drawer(summary, "band", moderator, summary.test_method)
        yield Wanted(f"The effect along {moderator}", caption, draw)
    if any(part.listed.moderated_arrows and not part.description.is_level for part in summary.parts):
        caption = "Other predictors are at their means. A dot's area counts its cases."
        yield Wanted("Simple slopes", caption, _drawer(summary, "slopes"))
    if is_mediated:
        caption = f"With each method's interval.{units}"
        yield Wanted("The distribution of the indirect effect", caption, _drawer(summary, "distribution"))
    if is_mediated and summary.description.random_slopes:
        yield Wanted(
            "Each cluster's indirect effect", "From its random slopes.", _drawer(summary, "clusters")
        )
    if summary.request.sensitivity:
        caption = f"The indirect effect if the residuals of mediator and outcome correlate.{units}"
        yield Wanted("Sensitivity", caption, _drawer(summary, "sensitivity"))
