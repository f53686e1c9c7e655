"""Each label sits on its own arrow, in a gap that is left for it, so it can belong to no other."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from semmed.present.diagrams.geometry import (
    HEAD_LENGTH,
    LABEL_FONT,
    Label,
    along,
    grown,
    hits,
    overlap,
    rectangle,
    segments,
    text_size,
)
from semmed.present.diagrams.sketch import Link

_CLEARANCE = 4.0
_GAP = np.array([-4, -1.5, 4, 1.5])  # wider at the sides, where a line could pass for a minus sign
_SHARES = np.linspace(0.1, 0.9, 41)


def _places(link: Link, lines: list[np.ndarray], others: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """The free rectangles for an arrow's label, best first: near its middle, and far from other arrows.

    `lines` are the arrow's strands. `others` has the other arrows' segments, and `obstacles` the rectangles
    to avoid; like the result, both have shape (any, 4).
    """
    middles = (along(lines[0], _SHARES)[0] + along(lines[-1], _SHARES)[0]) / 2
    places = rectangle(middles, text_size(link.label, LABEL_FONT))
    free = ~hits(others, grown(places, _CLEARANCE)[:, None]).any(axis=1)
    free &= ~overlap(places[:, None], obstacles).any(axis=1)
    cost = np.abs(_SHARES - (0.6 if link.kind == "loading" else 0.5))
    cost += sum(0.08 * hits(others, grown(places, by)[:, None]).any(axis=1) for by in (6, 9, 13))
    return places[free][np.argsort(cost[free], kind="stable")]


def placed_labels(
    links: Sequence[Link], strands: Mapping[int, list[np.ndarray]], boxes: np.ndarray
) -> dict[int, Label]:
    """Each link's label, by its number. One for which no place is free is left out.

    `strands` has the lines of each link, and `boxes` the nodes' rectangles. The label with the fewest places
    chooses first.
    """
    tips = np.array([line[end] for lines in strands.values() for line in lines for end in (0, -1)])
    obstacles = np.vstack(
        [grown(boxes, _CLEARANCE), rectangle(tips, (2 * HEAD_LENGTH + 14, 2 * HEAD_LENGTH + 8))]
    )
    pieces = {number: np.vstack([segments(line) for line in lines]) for number, lines in strands.items()}

    def other_arrows(number: int) -> np.ndarray:
        return np.vstack([np.empty((0, 4)), *(lines for key, lines in pieces.items() if key != number)])

    open_places = {
        number: _places(link, strands[number], other_arrows(number), obstacles)
        for number, link in enumerate(links)
        if link.label
    }
    labels = {}
    while open_places:
        number = min(open_places, key=lambda waiting: len(open_places[waiting]))
        places = open_places.pop(number)
        if not len(places):
            continue
        place = _most_considerate(places, open_places.values())
        labels[number] = Label(links[number].label, place)
        taken = grown(place, 1.5 * _CLEARANCE)
        open_places = {waiting: left[~overlap(left, taken)] for waiting, left in open_places.items()}
    return labels


def _most_considerate(places: np.ndarray, of_others: Iterable[np.ndarray]) -> np.ndarray:
    """The first of the places that leave the most other labels one of theirs."""
    taken = grown(places, 1.5 * _CLEARANCE)[:, None]
    labels_with_room = np.zeros(len(places))
    for theirs in of_others:
        labels_with_room += (~overlap(taken, theirs)).any(axis=1)
    return places[np.argmax(labels_with_room)]


def around(line: np.ndarray, label: Label | None) -> list[np.ndarray]:
    """The line before and after its label."""
    if label is None:
        return [line]
    shares = np.linspace(0, 1, 600)
    points, _ = along(line, shares)
    room = label.bounds + _GAP
    inside = np.flatnonzero(((points > room[:2]) & (points < room[2:])).all(axis=1))
    if not len(inside):
        return [line]
    first, last = inside[[0, -1]]
    # The share of the line's length at which each of its points lies.
    corners = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    corners /= corners[-1]
    return [
        np.vstack([line[corners < shares[first]], points[first]]),
        np.vstack([points[last], line[corners > shares[last]]]),
    ]
