"""Tate diagrams: an arrow for each simple slope, in panels where one arrow would have too many."""

import re
from collections.abc import Callable, Collection
from itertools import product
from typing import Any

from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point
from semmed.errors import OptionError
from semmed.inference.analysis import Analysis
from semmed.present.diagrams.look import Look, Naming
from semmed.present.diagrams.sketch import Sketch, blank, starred, theory
from semmed.present.figures import check_panels
from semmed.present.text.escaping import plain

_MOST_STRANDS = 12
_FEW_STRANDS = 3

Strand = tuple[Estimand, Point]
Aspect = tuple[str, str]  # ("contrast", cause) or ("value", moderator): what tells strands apart


def tate_arrows(analysis: Analysis, look: Look) -> list[list[Estimand]]:
    """For each arrow of the theory its simple slope, or one for each level of a categorical cause."""
    tracer, model = analysis.on_link.tracer, analysis.model
    return [
        tracer.standardized(tracer.direct([x], [y]), look.standardize)
        for x, y in theory(model, Naming(model, analysis, look))
    ]


def _aspects(slope: Estimand, point: Point) -> dict[Aspect, Any]:
    source = slope.arrows[0][0]
    values = {("value", name): value for name, value in point.items()}
    return ({("contrast", source): slope.cause} if slope.cause != source else {}) | values


def _said(analysis: Analysis, naming: Naming, aspect: Aspect, value: Any) -> str:
    kind, name = aspect
    if kind == "value":
        shown = re.sub(r"^-(?=[\d.]+$)", "−", plain(analysis.probes.shown(name, value)))
        return f"{naming(name)} = {shown}"
    category = analysis.sample.categories.get(name)
    if category and value in category.indicators:
        return plain(category.compared(value))
    return naming(value)


def strand(
    analysis: Analysis, slope: Estimand, point: Point, look: Look, in_title: Collection[Aspect] = ()
) -> tuple[str, bool]:
    """The label of one simple slope, and whether its arrow is dashed."""
    row, naming = (
        analysis.infer(slope.at(point), "delta1", look.level),
        Naming(analysis.model, analysis, look),
    )
    about = [
        _said(analysis, naming, *pair) for pair in _aspects(slope, point).items() if pair[0] not in in_title
    ]
    return ", ".join(about) + ": " * bool(about) + starred(row, look.level), row["p"] >= 1 - look.level


def _splits(arrows: list[list[Strand]]) -> dict[Aspect, list[Any]]:
    """What the panels stand for: a cause's contrasts first, then later moderators. An arrow keeps one."""
    found: dict[Aspect, list[Any]] = {}
    for strands in (own for own in arrows if len(own) > _FEW_STRANDS):
        own = [_aspects(*one) for one in strands]
        values = {aspect: list(dict.fromkeys(one[aspect] for one in own)) for aspect in own[0]}
        varying = [aspect for aspect in values if len(values[aspect]) > 1 and aspect not in found]
        kept = next((aspect for aspect in varying if aspect[0] == "value"), None)
        found |= {aspect: values[aspect] for aspect in varying if kept and aspect != kept}
    return found


def tate(analysis: Analysis, points: Callable[[Estimand], list[Point]], look: Look) -> list[Sketch]:
    arrows = [[(q, point) for q in slopes for point in points(q)] for slopes in tate_arrows(analysis, look)]
    splits, panels = _splits(arrows), []
    check_panels(len(cells := list(product(*splits.values()))))
    for values in cells:
        found, held = (
            blank(analysis.model, analysis, look, "simple slopes"),
            dict(zip(splits, values, strict=True)),
        )
        found.title = ", ".join(
            f"{found.naming(aspect[1])}: " * (aspect[0] == "contrast")
            + _said(analysis, found.naming, aspect, value)
            for aspect, value in held.items()
        )
        for strands in arrows:
            ((source, target),) = strands[0][0].arrows
            own = [one for one in strands if all(held.get(k, v) == v for k, v in _aspects(*one).items())]
            if len(own) > _MOST_STRANDS:
                raise OptionError(
                    f"The arrow {source} -> {target} has {len(own)} simple slopes, and a Tate diagram holds "
                    f"{_MOST_STRANDS}. Give fewer values in `at`."
                )
            lines, dashed = zip(*(strand(analysis, *one, look, held) for one in own), strict=True)
            found.add((source,), (target,), "regression", "\n".join(lines), dashed)
        found.caption += "\nDashed arrows are not significant."
        panels.append(found)
    return panels
