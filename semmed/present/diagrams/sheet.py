"""A whole diagram: its panels in rows, their titles, and one note beneath."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semmed.present.diagrams.geometry import (
    LABEL_FONT,
    NODE_FONT,
    Label,
    Shape,
    filled,
    grown,
    rectangle,
    text_size,
)
from semmed.present.diagrams.labelling import around
from semmed.present.diagrams.scene import Scene, laid_out
from semmed.present.diagrams.sketch import Link, Sketch

_WIDEST = 700.0  # points; a wider row would shrink its text too far on a page
_GAP = 14.0


@dataclass(frozen=True)
class Stroke:
    pieces: list[np.ndarray]  # two, if a label lies between them
    dashed: bool
    heads: int


@dataclass
class Sheet:
    """Everything that a diagram draws, for all its panels, in points."""

    shapes: list[Shape] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    rules: list[np.ndarray] = field(default_factory=list)  # between levels
    bounds: np.ndarray = field(default_factory=lambda: np.zeros(4))

    def add(self, scene: Scene, sketch: Sketch, shift: np.ndarray) -> None:
        """Add one panel, moved by `shift`.

        Panels share a `scene` that has the links of them all. It gives the places, and the panel's own
        `sketch` says which links to draw, and with which labels.
        """
        links = {_key(link): link for link in sketch.links}
        self.shapes += [replace(shape, centre=shape.centre + shift) for shape in scene.shapes.values()]
        for number, lines in scene.strands.items():
            link = links.get(_key(scene.sketch.links[number]))
            if not link:
                continue
            label = scene.labels.get(number) if link.label else None
            heads = 2 if link.kind == "covariance" else 1
            for line, dashed in zip(lines, link.dashed, strict=False):
                self.strokes.append(Stroke([piece + shift for piece in around(line, label)], dashed, heads))
            if label:
                self.labels.append(Label(link.label, label.bounds + np.tile(shift, 2)))


def _key(link: Link) -> tuple[object, ...]:
    return link.source, link.target, link.kind


def _merged(sketches: Sequence[Sketch]) -> Sketch:
    """Every link of any panel, with its widest label, so that one layout serves them all."""

    def room_needed(link: Link) -> tuple[int, float]:
        return len(link.dashed), text_size(link.label, LABEL_FONT)[0]

    links: dict[tuple[object, ...], Link] = {}
    for sketch in sketches:
        for link in sketch.links:
            links[_key(link)] = max(links.get(_key(link), link), link, key=room_needed)
    texts = {term: text for sketch in sketches for term, text in sketch.texts.items()}
    return replace(sketches[0], texts=texts, links=list(links.values()), caption="")


def _scenes(sketches: Sequence[Sketch]) -> list[Scene]:
    """Panels of one level share a layout."""
    by_level = {
        level: laid_out(_merged([sketch for sketch in sketches if sketch.level == level]))
        for level in dict.fromkeys(sketch.level for sketch in sketches)
    }
    return [by_level[sketch.level] for sketch in sketches]


def note_of(sketches: Sequence[Sketch]) -> str:
    """The lines of all captions, each once."""
    lines = [line for sketch in sketches for line in sketch.caption.splitlines() if line]
    return "\n".join(dict.fromkeys(lines))


def _column_count(sketches: Sequence[Sketch], width: float) -> int:
    """Levels stand above each other. Other panels fill as few rows as fit, evenly."""
    if len({sketch.level for sketch in sketches}) > 1:
        return 1
    most = max(int(_WIDEST // (width + _GAP)), 2 if len(sketches) > 3 else 1)
    rows = math.ceil(len(sketches) / most)
    return math.ceil(len(sketches) / rows)


def _add_row(sheet: Sheet, row: Sequence[tuple[Scene, Sketch]], width: float, top: float) -> float:
    """Add panels side by side under their titles, and return the row's height."""
    titles = [filled(sketch.title, width - 8, NODE_FONT) for _, sketch in row]
    for_titles = max(text_size(title, NODE_FONT)[1] + 8 if title else 0 for title in titles)
    for column, ((scene, sketch), title) in enumerate(zip(row, titles, strict=True)):
        middle = column * (width + _GAP) + width / 2
        shift = np.array([middle - scene.bounds[::2].mean(), top - for_titles - scene.bounds[3]])
        sheet.add(scene, sketch, shift)
        if title:
            place = rectangle(np.array([middle, top - 3 - for_titles / 2]), text_size(title, NODE_FONT))
            sheet.labels.append(Label(title, place, NODE_FONT))
    return for_titles + max(scene.bounds[3] - scene.bounds[1] for scene, _ in row)


def _add_note(sheet: Sheet, text: str) -> None:
    """Write the text beneath the panels, and widen the bounds to hold it."""
    _, panels_bottom, width, _ = sheet.bounds
    note = filled(text, max(width - 16, 270), LABEL_FONT)
    if not note:
        return
    size = text_size(note, LABEL_FONT)
    place = rectangle(np.array([width / 2, panels_bottom - 2 - size[1] / 2]), size)
    sheet.labels.append(Label(note, place))
    left, bottom, right, _ = grown(place, 8)
    sheet.bounds = np.array([min(left, 0), bottom, max(right, width), 0])


def composed(sketches: Sequence[Sketch]) -> Sheet:
    """Lay the panels out in rows, from y = 0 downwards, with a rule between levels and a note beneath."""
    panels = list(zip(_scenes(sketches), sketches, strict=True))
    scene_widths = [scene.bounds[2] - scene.bounds[0] for scene, _ in panels]
    title_widths = [min(text_size(sketch.title, NODE_FONT)[0], 320) + 16 for sketch in sketches]
    width = max(scene_widths + title_widths)
    columns = _column_count(sketches, width)
    whole_width = columns * (width + _GAP) - _GAP
    sheet = Sheet()
    top = 0.0
    for start in range(0, len(panels), columns):
        if start and sketches[start].level != sketches[start - 1].level:
            sheet.rules.append(np.array([[0, top + _GAP / 2], [whole_width, top + _GAP / 2]]))
        top -= _add_row(sheet, panels[start : start + columns], width, top) + _GAP
    sheet.bounds = np.array([0, top + _GAP, whole_width, 0])
    _add_note(sheet, note_of(sketches))
    return sheet
