"""A Sheet on matplotlib's Axes, or as the text of another program."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import Ellipse, Polygon, Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from semmed.arguments import choice
from semmed.errors import OptionError
from semmed.present.diagrams import export
from semmed.present.diagrams.geometry import NODE_FONT
from semmed.present.diagrams.scene import arrowhead
from semmed.present.diagrams.sheet import Sheet, Stroke, composed
from semmed.present.diagrams.sketch import Sketch
from semmed.present.figures import font_families, new_figure


class _ScaledText(Text):
    """Text whose size is in the scene's units, so that the layout holds on Axes of any size."""

    def __init__(self, x: float, y: float, text: str, size: float) -> None:
        super().__init__(
            x,
            y,
            text,
            ha="center",
            va="center",
            family=font_families(),
            color="black",
            parse_math=False,
            usetex=False,
        )
        self.scene_size = size

    def _rescale(self) -> None:
        """Set the font size, in points, to what `scene_size` comes to at the Axes' present scale."""
        axes = self.axes
        assert isinstance(axes, Axes)
        axes.apply_aspect()
        size = self.scene_size * axes.bbox.width / abs(axes.viewLim.width) * 72 / axes.figure.dpi
        if abs(size - float(self.get_fontsize())) > 1e-6:
            self.set_fontsize(size)

    def draw(self, renderer: RendererBase) -> None:
        self._rescale()
        super().draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None, dpi: float | None = None) -> Bbox:
        self._rescale()
        return super().get_window_extent(renderer, dpi)


def _draw_stroke(ax: Axes, stroke: Stroke) -> None:
    pieces = list(stroke.pieces)
    for _ in range(stroke.heads):
        pieces[-1], head = arrowhead(pieces[-1])
        ax.add_patch(Polygon(head, facecolor="black", linewidth=0))
        pieces = [piece[::-1] for piece in pieces[::-1]]  # so that a second head comes at the other end
    lifted_pen = np.full((1, 2), np.nan)
    line = np.vstack([part for piece in pieces for part in (piece, lifted_pen)][:-1])
    style = "--" if stroke.dashed else "-"
    ax.plot(*line.T, color="black", linewidth=0.9, linestyle=style, solid_capstyle="butt")


def draw(sheet: Sheet, ax: Axes | None) -> Axes:
    """Draw the sheet on `ax`, or on a new figure in which one of its units is one point."""
    left, bottom, right, top = sheet.bounds
    if ax is None:
        ax = new_figure((right - left) / 72, (top - bottom) / 72, layout="none").add_axes((0, 0, 1, 1))
    elif not isinstance(ax, Axes):
        raise OptionError("A diagram draws all its panels on one Axes, so `ax` takes just one.")
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    ink: dict[str, Any] = {"edgecolor": "black", "facecolor": "white", "linewidth": 0.9}
    for shape in sheet.shapes:
        ax.add_patch(
            Ellipse(tuple(shape.centre), *shape.size, **ink)
            if shape.is_ellipse
            else Rectangle(tuple(shape.bounds[:2]), *shape.size, **ink)
        )
        ax.add_artist(_ScaledText(shape.centre[0], shape.centre[1], shape.text, NODE_FONT))
    for stroke in sheet.strokes:
        _draw_stroke(ax, stroke)
    for rule in sheet.rules:
        ax.hlines(rule[0, 1], *rule[:, 0], color="0.45", linewidth=0.8, linestyle=":")
    for label in sheet.labels:
        for text, x, y in label.lines():
            ax.add_artist(_ScaledText(x, y, text, label.size))
    return ax


def rendered(sketches: Sequence[Sketch], format: str | None, ax: Axes | None) -> Axes | str:
    """The diagram drawn on Axes or, with a `format`, as text in DOT or TikZ."""
    if format is None:
        return draw(composed(sketches), ax)
    if ax is not None:
        raise OptionError("`format` returns text, so nothing is drawn on `ax`. Give one of the two.")
    is_dot = choice("format", format, ("dot", "tikz")) == "dot"
    if is_dot and sketches[0].moves:
        raise OptionError("Graphviz chooses its own places, so `move` has no effect. Use format='tikz'.")
    return export.dot(sketches) if is_dot else export.tikz(composed(sketches))
