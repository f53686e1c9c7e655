"""Tate diagrams: an arrow for each simple slope, in panels where one arrow would have too many."""

import re
from collections.abc import Callable, Collection
from itertools import product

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
    tracer = analysis.on_link.tracer
    model = analysis.model
    return [
        tracer.standardized(tracer.direct([x], [y]), look.standardize)
        for x, y in theory(model, Naming(model, analysis, look))
    ]


def _aspects(slope: Estimand, point: Point) -> dict[Aspect, object]:
    """What a strand is for: its moderators' values and, for a categorical predictor, its contrast."""
    values: dict[Aspect, object] = {("value", name): value for name, value in point.items()}
    return values if slope.cause == slope.source else {("contrast", slope.source): slope.cause, **values}


def _said(analysis: Analysis, naming: Naming, aspect: Aspect, value: object) -> str:
    """One aspect of a strand in words, such as "w = 2" or "high vs. low"."""
    kind, name = aspect
    if kind == "value":
        shown = re.sub(r"^-(?=[\d.]+$)", "−", plain(analysis.probes.shown(name, value)))
        return f"{naming(name)} = {shown}"
    category = analysis.sample.categories.get(name)
    column = str(value)
    return plain(category.compared(column)) if category and column in category.indicators else naming(column)


def strand(
    analysis: Analysis, slope: Estimand, point: Point, look: Look, in_title: Collection[Aspect] = ()
) -> tuple[str, bool]:
    """The label of one simple slope, and whether its arrow is dashed."""
    row = analysis.row(slope, point, "delta1", look.level)
    naming = Naming(analysis.model, analysis, look)
    aspects = _aspects(slope, point).items()
    about = ", ".join(
        _said(analysis, naming, aspect, value) for aspect, value in aspects if aspect not in in_title
    )
    estimate = starred(row.numbers, look.level)
    return f"{about}: {estimate}" if about else estimate, row.p >= 1 - look.level


def _splits(arrows: list[list[Strand]]) -> dict[Aspect, list[object]]:
    """The aspects that get a panel for each of their values, with those values.

    Only an arrow with many strands and a varying moderator is split. It keeps the first such moderator; its
    predictor's contrasts and its other moderators go to the panels.
    """
    splits: dict[Aspect, list[object]] = {}
    for strands in arrows:
        if len(strands) <= _FEW_STRANDS:
            continue
        of_strands = [_aspects(slope, point) for slope, point in strands]
        values = {
            aspect: list(dict.fromkeys(each[aspect] for each in of_strands)) for aspect in of_strands[0]
        }
        varying = [aspect for aspect in values if len(values[aspect]) > 1 and aspect not in splits]
        moderators = [aspect for aspect in varying if aspect[0] == "value"]
        if moderators:
            splits |= {aspect: values[aspect] for aspect in varying if aspect != moderators[0]}
    return splits


def _panel(analysis: Analysis, arrows: list[list[Strand]], held: dict[Aspect, object], look: Look) -> Sketch:
    """The strands that agree with the aspects that this panel holds."""
    sketch = blank(analysis.model, analysis, look, "simple slopes")
    parts_of_title = []
    for (kind, name), value in held.items():
        words = _said(analysis, sketch.naming, (kind, name), value)
        parts_of_title.append(f"{sketch.naming(name)}: {words}" if kind == "contrast" else words)
    sketch.title = ", ".join(parts_of_title)
    for strands in arrows:
        ((source, target),) = strands[0][0].arrows
        shown = [
            (slope, point)
            for slope, point in strands
            if all(held.get(aspect, value) == value for aspect, value in _aspects(slope, point).items())
        ]
        if len(shown) > _MOST_STRANDS:
            raise OptionError(
                f"The arrow {source} -> {target} has {len(shown)} simple slopes, and a Tate diagram holds "
                f"{_MOST_STRANDS}. Give fewer values in `at`."
            )
        lines, dashed = zip(
            *(strand(analysis, slope, point, look, held) for slope, point in shown), strict=True
        )
        sketch.add((source,), (target,), "regression", "\n".join(lines), dashed)
    sketch.caption += "\nDashed arrows are not significant."
    return sketch


def tate(analysis: Analysis, points: Callable[[Estimand], list[Point]], look: Look) -> list[Sketch]:
    """The panels of a Tate diagram. `points` gives the values of the moderators for each simple slope."""
    arrows = [
        [(slope, point) for slope in slopes for point in points(slope)]
        for slopes in tate_arrows(analysis, look)
    ]
    splits = _splits(arrows)
    combinations = list(product(*splits.values()))
    check_panels(len(combinations))
    return [_panel(analysis, arrows, dict(zip(splits, values, strict=True)), look) for values in combinations]
