"""A Sketch given its places: arrows that avoid the boxes, and labels that avoid everything."""

import numpy as np

from semmed import limits
from semmed.errors import warn
from semmed.model.parameters import Term
from semmed.present.diagrams.arrangement import STRAND_PITCH, Arrangement, port_heights
from semmed.present.diagrams.geometry import (
    HEAD_LENGTH,
    HEAD_WIDTH,
    LABEL_FONT,
    Label,
    Shape,
    along,
    arc,
    cross,
    grown,
    hits,
    overlap,
    rectangle,
    segments,
    text_size,
)
from semmed.present.diagrams.labelling import placed_labels
from semmed.present.diagrams.places import arcs_over
from semmed.present.diagrams.sketch import Link, Sketch

_SPREADS = (1.0, 1.12, 1.25, 1.45, 1.7, 2.0, 2.5, 3.2)
_BULGES = (22, 36, 55, 80, 115, 160, 230, 330, 480)
_TIPS = np.array([0.5, 0.42, 0.58, 0.33, 0.67])
_MARGIN = 8.0


def arrowhead(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line up to the base of its head, and the head's corners."""
    far = np.flatnonzero(np.linalg.norm(line - line[-1], axis=1) > HEAD_LENGTH)
    shaft = line[: far[-1] + 1 if len(far) else 1]
    direction = (line[-1] - shaft[-1]) / np.linalg.norm(line[-1] - shaft[-1])
    base, wing = line[-1] - HEAD_LENGTH * direction, HEAD_WIDTH / 2 * np.array([-direction[1], direction[0]])
    return np.vstack([shaft, base]), np.array([line[-1], base + wing, base - wing])


class Scene:
    """`strands` and `labels` are keyed by their link's number. `faults` counts what is not clear."""

    def __init__(self, sketch: Sketch, arrangement: Arrangement, spread: float) -> None:
        self.sketch, self.shapes = sketch, arrangement.placed(spread)
        self.strands: dict[int, list[np.ndarray]] = {}
        self.faults = 0
        self._level(arrangement)
        for term, step in sketch.moves.items():
            for own in (term, *arrangement.strips.get(term, ())) if term in self.shapes else ():
                self.shapes[own].centre += step
        numbered = list(enumerate(sketch.links))
        for number, link in numbered:
            if link in arrangement.arrows:
                self._connect(
                    number, self._port(link, "source", arrangement), self._port(link, "target", arrangement)
                )
            elif link.kind == "loading":
                self._connect(number, self.shapes[link.source].centre, self._facing(link))
        shelf = {item: self.shapes[item] for own in arrangement.shelf for item in arrangement.strips[own]}
        self.strands |= arcs_over(shelf, sketch)
        arcs = [
            (number, self.shapes[link.source].centre, self._target(link).centre)
            for number, link in numbered
            if link.kind == "covariance" and number not in self.strands
        ]
        for number, start, end in sorted(arcs, key=lambda own: float(np.linalg.norm(own[2] - own[1]))):
            self._connect(number, start, end)
        pointers = [(number, link) for number, link in numbered if link.kind == "moderation"]
        for source in sorted(
            {link.source for _, link in pointers}, key=lambda term: sketch.model.variables.index(term[0])
        ):
            own = [(number, link) for number, link in pointers if link.source == source]
            if source not in self.shapes:
                self.shapes[source] = self._moderator(arrangement.shapes[source], [link for _, link in own])
                self.shapes[source].centre += sketch.moves.get(source, 0)
            for number, link in own:
                self._point(number, link)
        self.labels = placed_labels(sketch.links, self.strands, self._boxes())
        self.faults += sum(bool(link.label) for link in sketch.links) - len(self.labels)
        self.bounds, self.caption = self._framed()

    def _target(self, link: Link) -> Shape:
        assert isinstance(link.target, tuple)
        return self.shapes[link.target]

    def _boxes(self, but: tuple[Term | int, ...] = ()) -> np.ndarray:
        return np.array([shape.bounds for term, shape in self.shapes.items() if term not in but]).reshape(
            -1, 4
        )

    def _segments(self, but: object = None) -> np.ndarray:
        lines = [segments(line) for number, lines in self.strands.items() if number != but for line in lines]
        return np.vstack([np.empty((0, 4)), *lines])

    def _port(self, link: Link, end: str, arrangement: Arrangement) -> np.ndarray:
        """Arrows meet a node on its side, in the order of their directions."""
        shape, sign = self.shapes[getattr(link, end)], 1 if end == "source" else -1

        def rise(other: Link) -> float:
            step = self._target(other).centre - self.shapes[other.source].centre
            return sign * step[1] / max(step[0], 1e-6)

        if self._target(link).bounds[0] < self.shapes[link.source].bounds[2] + HEAD_LENGTH:  # after a move
            return shape.centre
        fan = sorted(
            (other for other in arrangement.arrows if getattr(other, end) == getattr(link, end)), key=rise
        )
        heights = port_heights(fan)
        offsets = np.cumsum(heights) - heights / 2 - heights.sum() / 2
        offsets *= min(1.0, (shape.size[1] - 4) / heights.sum())
        return shape.centre + np.array(
            [sign * shape.size[0] * (0.22 if shape.is_ellipse else 0.5), offsets[fan.index(link)]]
        )

    def _level(self, arrangement: Arrangement) -> None:
        """Nudge nodes of one height, so that the arrow between their ports is level too."""
        level = [
            a for a in arrangement.arrows if self.shapes[a.source].centre[1] == self._target(a).centre[1]
        ]
        for link in {a.target: a for a in sorted(level, key=lambda a: self._target(a).centre[0])}.values():
            rise = self._port(link, "source", arrangement)[1] - self._port(link, "target", arrangement)[1]
            strip = () if link.target in arrangement.shelf else arrangement.strips.get(link.target, ())  # type: ignore[arg-type]
            for term in [link.target, *strip]:
                self.shapes[term].centre[1] += np.clip(rise, -26, 26)  # type: ignore[index]

    def _facing(self, link: Link) -> np.ndarray:
        """The middle of the indicator's side that its strip turns to the factor."""
        item, factor = self._target(link), self.shapes[link.source]
        strip = [
            self._target(other).centre
            for other in self.sketch.links
            if (other.source, other.kind) == (link.source, "loading")
        ]
        step = factor.centre - item.centre
        axis = int(
            abs(step[0]) < 1e-6 or (sum(abs(centre[1] - item.centre[1]) < 1e-6 for centre in strip) > 1)
        )
        return item.centre + np.eye(2)[axis] * np.sign(step[axis]) * item.size[axis] / 2

    def _lines(
        self, link: Link, start: np.ndarray, end: np.ndarray, bulge: float, shoulder: float
    ) -> list[np.ndarray]:
        middle = arc(start, end, bulge, shoulder) if bulge else np.array([start, end])
        offsets = STRAND_PITCH * ((len(link.dashed) - 1) / 2 - np.arange(len(link.dashed)))
        lines = [self.shapes[link.source].leaving(middle + np.array([0, offset])) for offset in offsets]
        return (
            lines
            if isinstance(link.target, int)
            else [self._target(link).leaving(line[::-1])[::-1] for line in lines]
        )

    def _blocked(self, link: Link, lines: list[np.ndarray]) -> int:
        pieces = np.vstack([segments(line) for line in lines])
        return int(hits(pieces[:, None], grown(self._boxes((link.source, link.target)), 4)).any(axis=0).sum())

    def _crowding(self, link: Link, line: np.ndarray) -> int:
        """The number of earlier arcs that would pass through this arc's label, or it through theirs."""
        if link.kind != "covariance":
            return 0
        size = np.array(text_size(link.label, LABEL_FONT)) + 14

        def passes(one: np.ndarray, other: np.ndarray) -> bool:
            return bool(hits(segments(one), rectangle(along(other, _TIPS[:1])[0], size)).any())

        arcs = [own[0] for i, own in self.strands.items() if self.sketch.links[i].kind == "covariance"]
        return sum(passes(line, other) or passes(other, line) for other in arcs)

    def _best(
        self, link: Link, start: np.ndarray, end: np.ndarray, straight: bool
    ) -> tuple[float, list[np.ndarray]]:
        """The gentlest line that crosses no box, and its cost."""
        others, found = self._segments(), list[tuple[float, list[np.ndarray]]]()
        bends = [
            (sign * bulge, shoulder) for bulge in _BULGES for sign in (1, -1) for shoulder in (0.28, 0.0)
        ]
        for bulge, shoulder in [(0, 0.0)] * straight + bends:
            if found and abs(bulge) / 60 > min(cost for cost, _ in found):
                break
            lines = self._lines(link, start, end, bulge, shoulder)
            if not (blocked := self._blocked(link, lines)) and not bulge:
                return 0.0, lines
            too_short = np.linalg.norm(np.diff(lines[0], axis=0), axis=1).sum() < 4 * HEAD_LENGTH
            crossings = cross(segments(lines[0])[:, None], others).sum()
            crossings += 6 * self._crowding(link, lines[0])
            found.append(
                (
                    1000 * blocked + 9 * too_short + abs(bulge) / 60 + 0.6 * crossings + 0.2 * (not shoulder),
                    lines,
                )
            )
        return min(found, key=lambda pair: pair[0])

    def _connect(self, number: int, start: np.ndarray, end: np.ndarray) -> None:
        link = self.sketch.links[number]
        cost, self.strands[number] = self._best(link, start, end, straight=link.kind != "covariance")
        self.faults += cost >= 1000

    def _pointing(self, starts: np.ndarray, size: np.ndarray, link: Link) -> tuple[np.ndarray, np.ndarray]:
        """The places on its arrow that a moderator may point at, and the cost of each from each start."""
        assert isinstance(link.target, int)
        tips, directions = along(self.strands[link.target][0], _TIPS)
        lines = np.concatenate(np.broadcast_arrays(starts[:, None], tips), axis=-1)[:, :, None]
        steps = tips - starts[:, None]
        lengths = np.maximum(np.linalg.norm(steps, axis=-1), 1e-9)
        visible = lengths * (1 - 1 / np.maximum(np.abs(2 * steps / size).max(axis=-1), 1))
        is_pointed_at = any(other.target == self.sketch.links.index(link) for other in self.sketch.links)
        slant = ((steps * directions).sum(axis=-1) / lengths) ** 2
        cost = (
            visible / 70
            + 20 * (visible < 24 + 16 * is_pointed_at)
            + 3 * np.abs(_TIPS - 0.5)
            + 3 * slant
            + 9 * slant**8
        )
        cost += 0.15 * (np.abs(steps).min(axis=-1) > 1e-6) + 1.5 * cross(
            lines, self._segments(link.target)
        ).sum(axis=-1)
        cost += 50 * hits(lines, grown(self._boxes((link.source,)), 6)).sum(axis=-1)
        cost += 5 * hits(self._segments(link.target), rectangle(tips, (22, 22))[:, None]).sum(axis=-1)
        return tips, cost

    def _moderator(self, shape: Shape, links: list[Link]) -> Shape:
        boxes = self._boxes()
        low, high = boxes[:, :2].min(axis=0) - shape.size - 50, boxes[:, 2:].max(axis=0) + shape.size + 50
        middles = np.array([along(self.strands[link.target][0], _TIPS[:1])[0][0] for link in links])  # type: ignore[index]
        axes = [np.r_[np.linspace(low[i], high[i], 36), middles[:, i], middles[:, i].mean()] for i in (0, 1)]
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        room = grown(rectangle(places, shape.size), 10)[:, None]
        places = places[~overlap(room, boxes).any(axis=1) & ~hits(self._segments(), room).any(axis=1)]
        cost = (
            sum(self._pointing(places, shape.size, link)[1].min(axis=1) for link in links)
            - 1e-4 * places[:, 1]
        )
        return Shape(shape.text, shape.is_ellipse, shape.size, places[np.argmin(cost)])

    def _point(self, number: int, link: Link) -> None:
        shape = self.shapes[link.source]
        tips, costs = self._pointing(shape.centre[None], shape.size, link)
        target = self.sketch.links[link.target]  # type: ignore[index]
        is_own = link.source in (target.source, target.target)
        cost, self.strands[number] = self._best(
            link, shape.centre, tips[np.argmin(costs)], straight=not is_own
        )
        self.faults += cost >= 1000

    def _framed(self) -> tuple[np.ndarray, Label | None]:
        parts = [self._boxes(), self._segments(), *(label.bounds for label in self.labels.values())]
        points = np.vstack([part.reshape(-1, 2) for part in parts])
        low, high, caption = points.min(axis=0), points.max(axis=0), None
        if self.sketch.caption:
            width, height = text_size(self.sketch.caption, LABEL_FONT)
            caption = Label(
                self.sketch.caption,
                rectangle(np.array([(low[0] + high[0]) / 2, low[1] - 10 - height / 2]), (width, height)),
            )
            low, high = np.minimum(low, caption.bounds[:2]), np.maximum(high, caption.bounds[2:])
        return grown(np.r_[low, high], _MARGIN), caption


def laid_out(sketch: Sketch) -> Scene:
    """The tightest scene without a fault."""
    limits.DRAWN_ARROWS.check(len(sketch.links))
    arrangement, scenes = Arrangement(sketch), []
    room = 1 + 0.15 * max(sum(link.kind == "moderation" for link in sketch.links) - 3, 0) ** 0.8
    for spread in _SPREADS:
        scenes.append(Scene(sketch, arrangement, room * spread))
        if not scenes[-1].faults:
            return scenes[-1]
    best = min(scenes, key=lambda scene: scene.faults)
    warn(
        f"The diagram is too crowded: {best.faults} labels are left out or arrows cross a box. "
        "Draw the conceptual diagram, or export this one with format='dot'."
    )
    return best
