"""Rectangles (left, bottom, right, top) and segments (x0, y0, x1, y1), in points. All of it broadcasts."""

import textwrap
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from semmed.present.figures import font_families

NODE_FONT = 10.0
LABEL_FONT = 8.5
LINE_HEIGHT = 1.3
HEAD_LENGTH = 7.0
HEAD_WIDTH = 4.6
_WRAP_AT = 16


def wrapped(text: str) -> str:
    return "\n".join(textwrap.wrap(text, _WRAP_AT, break_long_words=False, break_on_hyphens=False))


@lru_cache(maxsize=4096)
def text_size(text: str, size: float) -> tuple[float, float]:
    """The width and height of text at a font size."""
    font = FontProperties(family=font_families(), size=size)
    lines = text.split("\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # drawing will tell of a missing letter
        widths = [text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines]
    return 1.06 * max(widths), len(lines) * size * LINE_HEIGHT  # hinting widens small text


def filled(text: str, width: float, size: float) -> str:
    """The text in lines no wider than `width`."""
    lines = []
    for paragraph in text.splitlines():
        letters = len(paragraph) * width / max(text_size(paragraph, size)[0], 1)
        lines += textwrap.wrap(
            paragraph, max(int(letters), 8), break_long_words=False, break_on_hyphens=False
        )
    return "\n".join(lines)


def rectangle(centre: np.ndarray, size: np.ndarray | tuple[float, float]) -> np.ndarray:
    half = np.asarray(size) / 2
    return np.concatenate([centre - half, centre + half], axis=-1)


def grown(rectangles: np.ndarray, by: float) -> np.ndarray:
    return rectangles + np.array([-by, -by, by, by])


def segments(lines: np.ndarray) -> np.ndarray:
    """The segments between each two neighbouring points of a line."""
    return np.concatenate([lines[..., :-1, :], lines[..., 1:, :]], axis=-1)


def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether two rectangles share any area."""
    across = (first[..., 0] < second[..., 2]) & (second[..., 0] < first[..., 2])
    upwards = (first[..., 1] < second[..., 3]) & (second[..., 1] < first[..., 3])
    return across & upwards


def hits(lines: np.ndarray, rectangles: np.ndarray) -> np.ndarray:
    """Whether a segment enters a rectangle: neither an axis nor the segment's own normal separates them."""
    start = lines[..., :2]
    end = lines[..., 2:]
    bounds = np.concatenate([np.minimum(start, end), np.maximum(start, end)], axis=-1)
    dx = lines[..., 2] - lines[..., 0]
    dy = lines[..., 3] - lines[..., 1]
    left, bottom, right, top = np.moveaxis(rectangles, -1, 0)
    # Along the normal, and both doubled: how far the rectangle's centre is, and how far its corners reach.
    distance = dx * (bottom + top - 2 * lines[..., 1]) - dy * (left + right - 2 * lines[..., 0])
    reach = np.abs(dx) * (top - bottom) + np.abs(dy) * (right - left)
    return overlap(bounds, rectangles) & (np.abs(distance) < reach)


def _separates(line: np.ndarray, segment: np.ndarray) -> np.ndarray:
    """Whether a segment's ends lie on opposite sides of a line."""
    dx = line[..., 2] - line[..., 0]
    dy = line[..., 3] - line[..., 1]
    side_of_start = dx * (segment[..., 1] - line[..., 1]) - dy * (segment[..., 0] - line[..., 0])
    side_of_end = dx * (segment[..., 3] - line[..., 1]) - dy * (segment[..., 2] - line[..., 0])
    return side_of_start * side_of_end < -1e-6


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether two segments cross."""
    return _separates(first, second) & _separates(second, first)


def along(line: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points at these shares of a line's length, and the unit directions there.

    `line` has shape (points, 2), and both results have shape (shares, 2).
    """
    steps = np.diff(line, axis=0)
    lengths = np.maximum(np.linalg.norm(steps, axis=1), 1e-9)
    ends = np.cumsum(lengths)
    piece = np.minimum(np.searchsorted(ends, shares * ends[-1]), len(steps) - 1)
    directions = steps[piece] / lengths[piece, None]
    return line[piece + 1] - directions * (ends[piece] - shares * ends[-1])[:, None], directions


def arc(start: np.ndarray, end: np.ndarray, bulge: float, shoulder: float) -> np.ndarray:
    """A cubic Bézier curve from `start` to `end`, as points with shape (41, 2).

    Its control points lie `bulge` to the left of the straight way, and the share `shoulder` of that way in
    from each end. A small `shoulder` makes it a U, which climbs before it crosses.
    """
    step = end - start
    normal = np.array([-step[1], step[0]]) / np.linalg.norm(step) * bulge
    t = np.linspace(0, 1, 41)[:, None]
    first = start + shoulder * step + normal  # the control points
    second = end - shoulder * step + normal
    return (1 - t) ** 3 * start + 3 * (1 - t) ** 2 * t * first + 3 * (1 - t) * t**2 * second + t**3 * end


@dataclass(frozen=True)
class Label:
    text: str
    bounds: np.ndarray
    size: float = LABEL_FONT

    def lines(self) -> list[tuple[str, float, float]]:
        """Each line with the place of its middle."""
        left, _, right, top = self.bounds
        x = (left + right) / 2
        return [
            (line, x, top - (i + 0.5) * self.size * LINE_HEIGHT)
            for i, line in enumerate(self.text.split("\n"))
        ]


@dataclass
class Shape:
    text: str
    is_ellipse: bool
    size: np.ndarray
    centre: np.ndarray

    @property
    def bounds(self) -> np.ndarray:
        return rectangle(self.centre, self.size)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each of the points, with shape (..., 2), lies strictly inside the box or the ellipse."""
        shares = 2 * (points - self.centre) / self.size
        return np.linalg.norm(shares, 2 if self.is_ellipse else np.inf, axis=-1) < 1 - 1e-9

    def leaving(self, line: np.ndarray) -> np.ndarray:
        """The line from where it last leaves this shape."""
        inside = np.flatnonzero(self.holds(line[:-1]))
        if not len(inside):
            return line
        last = inside[-1]
        steps = np.linspace(line[last], line[last + 1], 1000)
        first_outside = min(np.flatnonzero(self.holds(steps))[-1] + 1, len(steps) - 2)
        return np.vstack([steps[first_outside], line[last + 1 :]])
