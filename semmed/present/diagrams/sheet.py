"""A whole diagram: its panels in rows, their titles, and one note beneath."""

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
    shapes: list[Shape] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    rules: list[np.ndarray] = field(default_factory=list)  # between levels
    bounds: np.ndarray = field(default_factory=lambda: np.zeros(4))

    def add(self, scene: Scene, sketch: Sketch, shift: np.ndarray) -> None:
        """The scene's places, with this sketch's labels and only its links."""
        own = {_key(link): link for link in sketch.links}
        self.shapes += [replace(shape, centre=shape.centre + shift) for shape in scene.shapes.values()]
        for number, lines in scene.strands.items():
            if link := own.get(_key(scene.sketch.links[number])):
                label = scene.labels.get(number) if link.label else None
                self.strokes += [
                    Stroke(
                        [piece + shift for piece in around(line, label)],
                        dashed,
                        1 + (link.kind == "covariance"),
                    )
                    for line, dashed in zip(lines, link.dashed, strict=False)
                ]
                if label:
                    self.labels.append(Label(link.label, label.bounds + np.tile(shift, 2)))


def _key(link: Link) -> tuple[object, ...]:
    return link.source, link.target, link.kind


def _merged(sketches: Sequence[Sketch]) -> Sketch:
    """Every link of any panel, with its widest label, so that one layout serves them all."""
    links: dict[tuple[object, ...], Link] = {}
    for link in (link for sketch in sketches for link in sketch.links):
        links[_key(link)] = max(
            links.get(_key(link), link),
            link,
            key=lambda own: (len(own.dashed), text_size(own.label, LABEL_FONT)[0]),
        )
    texts = {term: text for sketch in sketches for term, text in sketch.texts.items()}
    return replace(sketches[0], texts=texts, links=list(links.values()), caption="")


def _scenes(sketches: Sequence[Sketch]) -> list[Scene]:
    """Panels of one level share a layout."""
    levels = dict.fromkeys(sketch.level for sketch in sketches)
    found = {level: laid_out(_merged([s for s in sketches if s.level == level])) for level in levels}
    return [found[sketch.level] for sketch in sketches]


def note_of(sketches: Sequence[Sketch]) -> str:
    return "\n".join(dict.fromkeys(line for own in sketches for line in own.caption.splitlines() if line))


def composed(sketches: Sequence[Sketch]) -> Sheet:
    sheet, scenes = Sheet(), _scenes(sketches)
    width = max(scene.bounds[2] - scene.bounds[0] for scene in scenes)
    width = max([width, *(min(text_size(sketch.title, NODE_FONT)[0], 320) + 16 for sketch in sketches)])
    has_levels = len({sketch.level for sketch in sketches}) > 1
    most = max(int(_WIDEST // (width + _GAP)), 1 + (len(scenes) > 3))
    columns = 1 if has_levels else -(-len(scenes) // -(-len(scenes) // most))
    whole, top = columns * (width + _GAP) - _GAP, 0.0
    for start in range(0, len(scenes), columns):
        row = list(zip(scenes, sketches, strict=True))[start : start + columns]
        if start and sketches[start].level != sketches[start - 1].level:
            sheet.rules.append(np.array([[0, top + _GAP / 2], [whole, top + _GAP / 2]]))
        titles = [filled(sketch.title, width - 8, NODE_FONT) for _, sketch in row]
        head = max(text_size(title, NODE_FONT)[1] + 8 if title else 0 for title in titles)
        for column, ((scene, sketch), title) in enumerate(zip(row, titles, strict=True)):
            middle = column * (width + _GAP) + width / 2
            sheet.add(
                scene, sketch, np.array([middle - scene.bounds[::2].mean(), top - head - scene.bounds[3]])
            )
            if title:
                place = rectangle(np.array([middle, top - 3 - head / 2]), text_size(title, NODE_FONT))
                sheet.labels.append(Label(title, place, NODE_FONT))
        top -= head + max(scene.bounds[3] - scene.bounds[1] for scene, _ in row) + _GAP
    sheet.bounds = np.array([0, top + _GAP, whole, 0])
    if note := filled(note_of(sketches), max(whole - 16, 270), LABEL_FONT):
        size = text_size(note, LABEL_FONT)
        place = rectangle(np.array([whole / 2, top + _GAP - 2 - size[1] / 2]), size)
        sheet.labels.append(Label(note, place))
        left, bottom, right, _ = grown(place, 8)
        sheet.bounds = np.array([min(left, 0), bottom, max(right, whole), 0])
    return sheet
