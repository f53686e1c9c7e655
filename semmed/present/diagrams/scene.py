"""A Sketch given its places: arrows that avoid the boxes, and labels that avoid everything."""

from typing import Literal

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
# The shares of an arrow's length at which a moderator may point. The first is its middle.
_TIPS = np.array([0.5, 0.42, 0.58, 0.33, 0.67])
_MARGIN = 8.0
_THROUGH_A_BOX = 1000  # the cost of a line for each box that it enters; all else costs far less

Side = Literal["source", "target"]


def arrowhead(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line up to the base of its head, and the head's corners."""
    far = np.flatnonzero(np.linalg.norm(line - line[-1], axis=1) > HEAD_LENGTH)
    shaft = line[: far[-1] + 1 if len(far) else 1]
    direction = (line[-1] - shaft[-1]) / np.linalg.norm(line[-1] - shaft[-1])
    base = line[-1] - HEAD_LENGTH * direction
    wing = HEAD_WIDTH / 2 * np.array([-direction[1], direction[0]])
    return np.vstack([shaft, base]), np.array([line[-1], base + wing, base - wing])


class Scene:
    """One panel with all its places, in points. `spread` stretches the distances of the arrangement.

    `strands` has each link's lines, one for each of its simple slopes or else just one, with shape (points,
    2). It and `labels` are keyed by the link's number. `faults` counts the labels without a place and the
    links that cross a box.
    """

    def __init__(self, sketch: Sketch, arrangement: Arrangement, spread: float) -> None:
        self.sketch = sketch
        self.arrangement = arrangement
        self.shapes = arrangement.placed(spread)
        self.strands: dict[int, list[np.ndarray]] = {}
        self.faults = 0
        self._level_arrows()
        self._move_nodes()
        self._add_arrows()
        self._add_covariances()
        self._add_moderators()
        self.labels = placed_labels(sketch.links, self.strands, self._boxes())
        self.faults += sum(bool(link.label) for link in sketch.links) - len(self.labels)
        self.bounds, self.caption = self._framed()

    def _target(self, link: Link) -> Shape:
        return self.shapes[link.target_node]

    def _boxes(self, but: tuple[Term | int, ...] = ()) -> np.ndarray:
        boxes = [shape.bounds for term, shape in self.shapes.items() if term not in but]
        return np.array(boxes).reshape(-1, 4)

    def _segments(self, but: object = None) -> np.ndarray:
        lines = [segments(line) for number, lines in self.strands.items() if number != but for line in lines]
        return np.vstack([np.empty((0, 4)), *lines])

    # Nodes

    def _level_arrows(self) -> None:
        """Nudge nodes of one height, so that the arrow between their ports is level too."""
        arrangement = self.arrangement
        level = [
            link
            for link in arrangement.arrows
            if self.shapes[link.source].centre[1] == self._target(link).centre[1]
        ]
        level.sort(key=lambda link: self._target(link).centre[0])
        for node, link in {link.target_node: link for link in level}.items():  # one arrow for each node
            rise = self._port(link, "source")[1] - self._port(link, "target")[1]
            indicators = () if node in arrangement.shelf else arrangement.strips.get(node, ())
            for term in (node, *indicators):
                self.shapes[term].centre[1] += np.clip(rise, -26, 26)

    def _move_nodes(self) -> None:
        """Make the user's moves, in which a factor takes its indicators along. Moderators come later."""
        for node, step in self.sketch.moves.items():
            if node in self.shapes:
                for term in (node, *self.arrangement.strips.get(node, ())):
                    self.shapes[term].centre += step

    def _port(self, link: Link, side: Side) -> np.ndarray:
        """Where an arrow meets one of its nodes: on its side, in the order of the arrows' directions."""
        node = getattr(link, side)
        shape = self.shapes[node]
        outward = 1 if side == "source" else -1
        if self._target(link).bounds[0] < self.shapes[link.source].bounds[2] + HEAD_LENGTH:  # after a move
            return shape.centre

        def rise(arrow: Link) -> float:
            step = self._target(arrow).centre - self.shapes[arrow.source].centre
            return outward * step[1] / max(step[0], 1e-6)

        fan = sorted((arrow for arrow in self.arrangement.arrows if getattr(arrow, side) == node), key=rise)
        heights = port_heights(fan)
        # The ports' heights from the node's centre, squeezed if its side is too short for them.
        offsets = np.cumsum(heights) - heights / 2 - heights.sum() / 2
        offsets *= min(1.0, (shape.size[1] - 4) / heights.sum())
        across = outward * shape.size[0] * (0.22 if shape.is_ellipse else 0.5)
        return shape.centre + np.array([across, offsets[fan.index(link)]])

    def _facing(self, loading: Link) -> np.ndarray:
        """The middle of the indicator's side that its strip turns to the factor."""
        item = self._target(loading)
        to_factor = self.shapes[loading.source].centre - item.centre
        strip = [
            link for link in self.sketch.links if (link.source, link.kind) == (loading.source, "loading")
        ]
        is_in_a_row = sum(abs(self._target(link).centre[1] - item.centre[1]) < 1e-6 for link in strip) > 1
        axis = 1 if is_in_a_row or abs(to_factor[0]) < 1e-6 else 0
        return item.centre + np.eye(2)[axis] * np.sign(to_factor[axis]) * item.size[axis] / 2

    # Arrows and arcs

    def _add_arrows(self) -> None:
        for number, link in enumerate(self.sketch.links):
            if link in self.arrangement.arrows:
                self._connect(number, self._port(link, "source"), self._port(link, "target"))
            elif link.kind == "loading":
                self._connect(number, self.shapes[link.source].centre, self._facing(link))

    def _add_covariances(self) -> None:
        """Those on the shelf, and then the others from the shortest up."""
        items = [item for factor in self.arrangement.shelf for item in self.arrangement.strips[factor]]
        self.strands |= arcs_over({item: self.shapes[item] for item in items}, self.sketch)
        ends = {
            number: (self.shapes[link.source].centre, self._target(link).centre)
            for number, link in enumerate(self.sketch.links)
            if link.kind == "covariance" and number not in self.strands
        }
        for number in sorted(
            ends, key=lambda number: float(np.linalg.norm(ends[number][1] - ends[number][0]))
        ):
            self._connect(number, *ends[number], may_be_straight=False)

    def _lines(
        self, link: Link, start: np.ndarray, end: np.ndarray, bulge: float, shoulder: float
    ) -> list[np.ndarray]:
        """A link's strands side by side, cut where they leave their nodes.

        `bulge` and `shoulder` bend them as in `arc`; with a `bulge` of 0 they are straight.
        """
        middle = arc(start, end, bulge, shoulder) if bulge else np.array([start, end])
        offsets = STRAND_PITCH * ((len(link.dashed) - 1) / 2 - np.arange(len(link.dashed)))
        lines = [self.shapes[link.source].leaving(middle + np.array([0, offset])) for offset in offsets]
        if link.kind == "moderation":
            return lines
        return [self._target(link).leaving(line[::-1])[::-1] for line in lines]

    def _boxes_entered(self, link: Link, lines: list[np.ndarray]) -> int:
        pieces = np.vstack([segments(line) for line in lines])
        boxes = grown(self._boxes(but=(link.source, link.target)), 4)
        return int(hits(pieces[:, None], boxes).any(axis=0).sum())

    def _crowding(self, link: Link, line: np.ndarray) -> int:
        """The number of earlier arcs that would pass through this arc's label, or it through theirs."""
        if link.kind != "covariance":
            return 0
        size = np.array(text_size(link.label, LABEL_FONT)) + 14

        def passes(passing: np.ndarray, labelled: np.ndarray) -> bool:
            middle, _ = along(labelled, _TIPS[:1])
            return bool(hits(segments(passing), rectangle(middle, size)).any())

        arcs = [
            lines[0]
            for number, lines in self.strands.items()
            if self.sketch.links[number].kind == "covariance"
        ]
        return sum(passes(line, earlier) or passes(earlier, line) for earlier in arcs)

    def _connect(self, number: int, start: np.ndarray, end: np.ndarray, may_be_straight: bool = True) -> None:
        """Give link `number` a line from `start` to `end`: straight, if it may be and enters no box.

        Otherwise it gets the line that costs least: above all for the boxes that it enters, and then for
        being short, bent or steep, and for crossing earlier lines.
        """
        link = self.sketch.links[number]
        earlier = self._segments()
        bends = [
            (sign * bulge, shoulder) for bulge in _BULGES for sign in (1, -1) for shoulder in (0.28, 0.0)
        ]
        least_cost = np.inf
        best: list[np.ndarray] = []
        for bulge, shoulder in [(0, 0.0), *bends] if may_be_straight else bends:
            cost_of_bend = abs(bulge) / 60
            if cost_of_bend > least_cost:
                break
            lines = self._lines(link, start, end, bulge, shoulder)
            entered = self._boxes_entered(link, lines)
            if not entered and not bulge:
                self.strands[number] = lines
                return
            is_too_short = np.linalg.norm(np.diff(lines[0], axis=0), axis=1).sum() < 4 * HEAD_LENGTH
            crossings = cross(segments(lines[0])[:, None], earlier).sum() + 6 * self._crowding(link, lines[0])
            is_steep = not shoulder
            cost = (
                _THROUGH_A_BOX * entered + 9 * is_too_short + cost_of_bend + 0.6 * crossings + 0.2 * is_steep
            )
            if cost < least_cost:
                least_cost = cost
                best = lines
        self.strands[number] = best
        self.faults += least_cost >= _THROUGH_A_BOX

    # Moderators

    def _add_moderators(self) -> None:
        """In the model's order, since one moderator may point at the pointer of an earlier one."""
        pointers: dict[Term, list[int]] = {}
        for number, link in enumerate(self.sketch.links):
            if link.kind == "moderation":
                pointers.setdefault(link.source, []).append(number)
        for moderator in sorted(pointers, key=lambda term: self.sketch.model.variables.index(term[0])):
            if moderator not in self.shapes:
                links = [self.sketch.links[number] for number in pointers[moderator]]
                self.shapes[moderator] = self._placed(self.arrangement.shapes[moderator], links)
                self.shapes[moderator].centre += self.sketch.moves.get(moderator, 0)
            for number in pointers[moderator]:
                self._add_pointer(number)

    def _pointing(self, starts: np.ndarray, size: np.ndarray, link: Link) -> tuple[np.ndarray, np.ndarray]:
        """The places on its arrow that a moderator's `link` may point at, and the cost of each.

        `starts` has the moderator's possible centres, with shape (starts, 2), and `size` its width and
        height. The places have shape (places, 2), and the costs (starts, places). A pointer is best if it is
        short, meets the arrow's middle at a right angle, and crosses nothing.
        """
        tips, directions = along(self.strands[link.target_link][0], _TIPS)
        lines = np.concatenate(np.broadcast_arrays(starts[:, None], tips), axis=-1)[:, :, None]
        steps = tips - starts[:, None]
        lengths = np.maximum(np.linalg.norm(steps, axis=-1), 1e-9)
        # The length of each pointer outside the moderator's own box.
        beyond_box = lengths * (1 - 1 / np.maximum(np.abs(2 * steps / size).max(axis=-1), 1))
        number = self.sketch.links.index(link)
        # A pointer needs more length if another moderator points at it.
        shortest = 40 if any(pointer.target == number for pointer in self.sketch.links) else 24
        slant = ((steps * directions).sum(axis=-1) / lengths) ** 2  # 0 at a right angle to the arrow
        is_oblique = np.abs(steps).min(axis=-1) > 1e-6
        other_arrows = self._segments(but=link.target)
        cost = (
            beyond_box / 70
            + 20 * (beyond_box < shortest)
            + 3 * np.abs(_TIPS - 0.5)
            + 3 * slant
            + 9 * slant**8
        )
        cost += 0.15 * is_oblique + 1.5 * cross(lines, other_arrows).sum(axis=-1)
        cost += 50 * hits(lines, grown(self._boxes(but=(link.source,)), 6)).sum(axis=-1)
        cost += 5 * hits(other_arrows, rectangle(tips, (22, 22))[:, None]).sum(axis=-1)
        return tips, cost

    def _placed(self, moderator: Shape, pointers: list[Link]) -> Shape:
        """The moderator at the free place of a grid from which its pointers cost least."""
        boxes = self._boxes()
        low = boxes[:, :2].min(axis=0) - moderator.size - 50
        high = boxes[:, 2:].max(axis=0) + moderator.size + 50
        middles = np.array([along(self.strands[link.target_link][0], _TIPS[:1])[0][0] for link in pointers])
        axes = [np.r_[np.linspace(low[i], high[i], 36), middles[:, i], middles[:, i].mean()] for i in (0, 1)]
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        room = grown(rectangle(places, moderator.size), 10)[:, None]
        places = places[~overlap(room, boxes).any(axis=1) & ~hits(self._segments(), room).any(axis=1)]
        cost = sum(self._pointing(places, moderator.size, link)[1].min(axis=1) for link in pointers)
        best = np.argmin(cost - 1e-4 * places[:, 1])  # of equal places, the highest
        return Shape(moderator.text, moderator.is_ellipse, moderator.size, places[best])

    def _add_pointer(self, number: int) -> None:
        link = self.sketch.links[number]
        shape = self.shapes[link.source]
        tips, costs = self._pointing(shape.centre[None], shape.size, link)
        arrow = self.sketch.links[link.target_link]
        moderates_own_arrow = link.source in (arrow.source, arrow.target)
        self._connect(number, shape.centre, tips[np.argmin(costs)], may_be_straight=not moderates_own_arrow)

    def _framed(self) -> tuple[np.ndarray, Label | None]:
        """The bounds of everything, and the caption beneath the rest."""
        parts = [self._boxes(), self._segments(), *(label.bounds for label in self.labels.values())]
        points = np.vstack([part.reshape(-1, 2) for part in parts])
        low = points.min(axis=0)
        high = points.max(axis=0)
        if not self.sketch.caption:
            return grown(np.r_[low, high], _MARGIN), None
        width, height = text_size(self.sketch.caption, LABEL_FONT)
        place = rectangle(np.array([(low[0] + high[0]) / 2, low[1] - 10 - height / 2]), (width, height))
        bounds = np.r_[np.minimum(low, place[:2]), np.maximum(high, place[2:])]
        return grown(bounds, _MARGIN), Label(self.sketch.caption, place)


def laid_out(sketch: Sketch) -> Scene:
    """The tightest scene without a fault; or else that with the fewest, with a warning."""
    limits.DRAWN_ARROWS.check(len(sketch.links))
    arrangement = Arrangement(sketch)
    scenes = []
    # More than three moderators' pointers need a wider layout from the start.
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
