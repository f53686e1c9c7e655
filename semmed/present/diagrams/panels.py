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


def _finished(found: list[Sketch], look: Look) -> list[Sketch]:
    if not (drawn := [own for own in found if own.links]):
        raise ModelError("There is no arrow to draw. Omit less, or ask for the `covariances`.")
    if empty := [own.level.lower() for own in found if own.level and not own.links]:
        drawn[-1].caption += f"\nNo arrow is left to draw {listing(empty)}."
    check_panels(len(drawn))
    moves = look.moves({term: None for own in drawn for term in own.texts})
    return [replace(own, moves=moves) for own in drawn]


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

    def panels(view: Analysis) -> list[Sketch]:
        title = plain(view.description.block_title)
        if has_levels and not view.model.equations:  # such a level may still have factors
            found = [
                statistical(view.model, view, replace(look, labels="none") if kind == "conceptual" else look)
            ]
        else:
            found = _of_kind(view.model, view, kind, look)
        return [
            replace(own, title=", ".join(filter(None, (title, own.title))), level=title * has_levels)
            for own in found
        ]

    found = [own for block in blocks.each(panels)[:: -1 if has_levels else 1] for own in block]
    random_slopes = blocks.whole.description.random_slopes
    if random_slopes:
        naming = found[-1].naming
        slopes = [f"{' × '.join(map(naming, p.rhs))} → {naming(p.lhs[0])}" for p in random_slopes]
        found[-1].caption += f"\nRandom slopes within clusters: {listing(slopes, most=30)}."
    return _finished(found, look)
