"""From a model or a fit to the panels of its diagram."""

from dataclasses import replace

from semmed.errors import ModelError, OptionError, listing
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model.parameters import Model
from semmed.present.diagrams.look import Look
from semmed.present.diagrams.sketch import Sketch, conceptual, statistical
from semmed.present.diagrams.tate import tate
from semmed.present.figures import check_panels
from semmed.present.text.escaping import plain


def _of_kind(model: Model, analysis: Analysis | None, kind: str, look: Look) -> list[Sketch]:
    """The panels of one kind of diagram. `analysis` is None for a model that has not been fitted."""
    if kind == "statistical":
        return [statistical(model, analysis, look)]
    if not model.equations:
        raise ModelError(
            f"A {kind} diagram shows regressions, and the model has none. Use kind='statistical'."
        )
    if kind == "conceptual":
        return [conceptual(model, analysis, look)]
    if analysis is None:
        raise OptionError(
            "A Tate diagram shows estimates, so it needs a fitted model. Use kind='conceptual'."
        )
    return tate(analysis, lambda arrow: analysis.probes.points(arrow.moderators, look.at), look)


def _finished(sketches: list[Sketch], look: Look) -> list[Sketch]:
    """The panels that have anything to draw, with the user's moves."""
    drawn = [sketch for sketch in sketches if sketch.links]
    if not drawn:
        raise ModelError("There is no arrow to draw. Omit less, or ask for the `covariances`.")
    empty_levels = [sketch.level.lower() for sketch in sketches if sketch.level and not sketch.links]
    if empty_levels:
        drawn[-1].caption += f"\nNo arrow is left to draw {listing(empty_levels)}."
    check_panels(len(drawn))
    moves = look.moves(dict.fromkeys(node for sketch in drawn for node in sketch.texts))
    return [replace(sketch, moves=moves) for sketch in drawn]


def _of_block(view: Analysis, kind: str, look: Look) -> list[Sketch]:
    """The panels of one group or level, with its name in their titles."""
    title = plain(view.description.block_title)
    is_level = view.description.is_level
    if is_level and not view.model.equations:  # such a level may still have factors
        sketches = [
            statistical(view.model, view, replace(look, labels="none") if kind == "conceptual" else look)
        ]
    else:
        sketches = _of_kind(view.model, view, kind, look)
    return [
        replace(sketch, title=", ".join(filter(None, (title, sketch.title))), level=title if is_level else "")
        for sketch in sketches
    ]


def of_model(model: Model, kind: str, look: Look) -> list[Sketch]:
    look.check(kind, model.variables)
    return _finished(_of_kind(model, None, kind, look), look)


def of_fit(blocks: Blocks, kind: str, look: Look) -> list[Sketch]:
    """A panel for each group, or for each level with the upper one on top. Groups share their theory."""
    variables = [
        name for view in blocks.views for name in (*view.model.variables, *view.partable.model.variables)
    ]
    look.check(kind, list(dict.fromkeys(variables)))
    has_levels = blocks.views[0].description.is_level
    if kind == "conceptual" and not has_levels:
        return _finished(_of_kind(blocks.whole.model, blocks.whole, kind, look), look)

    by_block = blocks.each(lambda view: _of_block(view, kind, look))
    if has_levels:
        by_block.reverse()
    sketches = [sketch for of_block in by_block for sketch in of_block]
    last = sketches[-1]
    slopes = [
        f"{' × '.join(map(last.naming, p.rhs))} → {last.naming(p.lhs[0])}"
        for p in blocks.whole.description.random_slopes
    ]
    if slopes:
        last.caption += f"\nRandom slopes within clusters: {listing(slopes, most=30)}."
    return _finished(sketches, look)
