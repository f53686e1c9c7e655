"""What all figures share: fonts, the look of axes, and saving."""

import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from semmed import limits
from semmed.errors import OptionError
from semmed.present.text.escaping import plain

# Okabe and Ito's colours. Each comes with its own dashes and marker, so that none is needed.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 3)), (0, (1, 3)))
MARKERS = "os^DvPX"
_WIDE_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Microsoft YaHei", "Arial Unicode MS", "Malgun Gothic")

GivenAxes = Axes | Sequence[Axes] | np.ndarray | None
"""Where the user wants a figure: one Axes for each of its panels, or None for a new figure."""


@cache
def font_families() -> list[str]:
    """matplotlib's own font, then any installed one with East Asian letters."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula, nor leave out of a legend for its underscore."""
    escaped = plain(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[(number + number // len(DASHES)) % len(DASHES)],
    }


def new_figure(width: float, height: float, layout: str = "constrained") -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def check_panels(count: int) -> None:
    """Refuse a figure with too many panels, counting those of all groups."""
    if count > 2 * limits.PANELS.most:
        raise OptionError(
            f"The figure would have {count} panels, and holds {2 * limits.PANELS.most}. Pick one group with "
            "`group`, or fewer values in `at`."
        )


def _new_panels(count: int, height: float, share: bool, columns: int | None) -> list[Axes]:
    """Panels in rows of three unless `columns` is given, but four as two by two."""
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    figure = new_figure(max(6.0, 3.5 * columns), height * rows * (0.85 if count > 1 else 1))
    grid = list(figure.subplots(rows, columns, sharey=share, squeeze=False).ravel())
    for spare in grid[count:]:
        spare.remove()
    return grid[:count]


def panels(
    count: int, given: GivenAxes, height: float = 4.2, share: bool = True, columns: int | None = None
) -> list[Axes]:
    """The user's Axes, or else those of a new figure."""
    axes = _new_panels(count, height, share, columns) if given is None else list(np.array(given).ravel())
    if len(axes) != count or not all(isinstance(ax, Axes) for ax in axes):
        raise OptionError(
            f"This plot has {count} panels, so `ax` needs as many Axes. Give them, or narrow it with `at`."
        )
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def set_title(ax: Axes, name: str, detail: str, block: str = "") -> None:
    lines = [
        line for part in (block, name.replace(" -> ", " → "), detail) for line in textwrap.wrap(part, 42)
    ]
    ax.set_title("\n".join(map(literal, lines)), fontsize=10, family=font_families())
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_fontfamily(font_families())


def add_legend(axes: list[Axes], ylabel: str, owns_figure: bool) -> Axes:
    """One legend for all panels, beneath them if the figure is ours. Returns the first panel."""
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    for ax in axes:
        place = ax.get_subplotspec()
        ax.set_ylabel(ylabel if not owns_figure or place is None or place.is_first_col() else "")
    handles = list(entries.values())
    labels = list(entries)
    if not owns_figure:
        axes[0].legend(handles, labels, fontsize=8.5, frameon=False)
        return axes[0]
    figure = axes[0].figure
    is_narrow = figure.bbox.width < 8 * figure.dpi
    columns = 4 if len(labels) == 4 else 3
    if is_narrow and max(map(len, labels)) > 20:
        columns = 2
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=8.5, frameon=False)
    return axes[0]


@contextmanager
def unseen() -> Iterator[None]:
    """For figures that are only saved: they open no window and are closed afterwards."""
    from matplotlib import pyplot

    before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff():
            yield
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


def _figure_of(ax: Axes) -> Figure:
    assert isinstance(ax.figure, Figure)  # ours are never subfigures
    return ax.figure


def image(ax: Axes, format: str) -> bytes:
    """The same bytes for the same figure, with fonts that journals accept."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(format)
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "semmed", "svg.fonttype": "path"}):
        _figure_of(ax).savefig(buffer, format=format, dpi=300, metadata=metadata, facecolor="white")
    return buffer.getvalue()


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height of its figure."""
    width, height = _figure_of(ax).get_size_inches()
    return width, height
