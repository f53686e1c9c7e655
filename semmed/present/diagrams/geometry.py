"""Rectangles (left, bottom, right, top) and segments (x0, y0, x1, y1), in points. All of it broadcasts."""

import textwrap
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from semmed.present.figures import font_families

NODE_FONT, LABEL_FONT = 10.0, 8.5
LINE_HEIGHT = 1.3
HEAD_LENGTH, HEAD_WIDTH = 7.0, 4.6
_WRAP_AT = 16


def wrapped(text: str) -> str:
    return "\n".join(textwrap.wrap(text, _WRAP_AT, break_long_words=False, break_on_hyphens=False))


@lru_cache(maxsize=4096)
def text_size(text: str, size: float) -> tuple[float, float]:
    font, lines = FontProperties(family=font_families(), size=size), text.split("\n")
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
    return np.concatenate([lines[..., :-1, :], lines[..., 1:, :]], axis=-1)


def overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    across = (one[..., 0] < other[..., 2]) & (other[..., 0] < one[..., 2])
    return across & (one[..., 1] < other[..., 3]) & (other[..., 1] < one[..., 3])


def hits(lines: np.ndarray, rectangles: np.ndarray) -> np.ndarray:
    """Whether a segment enters a rectangle: neither an axis nor the segment's own normal separates them."""
    start, end = lines[..., :2], lines[..., 2:]
    bounds = np.concatenate([np.minimum(start, end), np.maximum(start, end)], axis=-1)
    dx, dy = lines[..., 2] - lines[..., 0], lines[..., 3] - lines[..., 1]
    left, bottom, right, top = np.moveaxis(rectangles, -1, 0)
    off = dx * (bottom + top - 2 * lines[..., 1]) - dy * (left + right - 2 * lines[..., 0])
    return overlap(bounds, rectangles) & (
        np.abs(off) < np.abs(dx) * (top - bottom) + np.abs(dy) * (right - left)
    )


def cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    def straddles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        dx, dy = a[..., 2] - a[..., 0], a[..., 3] - a[..., 1]
        first, second = (dx * (b[..., i + 1] - a[..., 1]) - dy * (b[..., i] - a[..., 0]) for i in (0, 2))
        return first * second < -1e-6

    return straddles(one, other) & straddles(other, one)


def along(line: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points at these shares of a line's length, and the unit directions there."""
    steps = np.diff(line, axis=0)
    lengths = np.maximum(np.linalg.norm(steps, axis=1), 1e-9)
    ends = np.cumsum(lengths)
    piece = np.minimum(np.searchsorted(ends, shares * ends[-1]), len(steps) - 1)
    directions = steps[piece] / lengths[piece, None]
    return line[piece + 1] - directions * (ends[piece] - shares * ends[-1])[:, None], directions


def arc(start: np.ndarray, end: np.ndarray, bulge: float, shoulder: float) -> np.ndarray:
    """A Bézier curve. A small `shoulder` makes it a U, which climbs before it crosses."""
    step = end - start
    normal = np.array([-step[1], step[0]]) / np.linalg.norm(step) * bulge
    t = np.linspace(0, 1, 41)[:, None]
    first, second = start + shoulder * step + normal, end - shoulder * step + normal
    return (1 - t) ** 3 * start + 3 * (1 - t) ** 2 * t * first + 3 * (1 - t) * t**2 * second + t**3 * end


@dataclass(frozen=True)
class Label:
    text: str
    bounds: np.ndarray
    size: float = LABEL_FONT

    def lines(self) -> list[tuple[str, float, float]]:
        """Each line with the place of its middle."""
        x, top = (self.bounds[0] + self.bounds[2]) / 2, self.bounds[3]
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
        shares = 2 * (points - self.centre) / self.size
        return np.linalg.norm(shares, 2 if self.is_ellipse else np.inf, axis=-1) < 1 - 1e-9

    def leaving(self, line: np.ndarray) -> np.ndarray:
        """The line from where it last leaves this shape."""
        if not len(inside := np.flatnonzero(self.holds(line[:-1]))):
            return line
        steps = np.linspace(line[inside[-1]], line[inside[-1] + 1], 1000)
        return np.vstack([steps[min(np.flatnonzero(self.holds(steps))[-1] + 1, 998)], line[inside[-1] + 1 :]])
