"""What all figures share: fonts, the look of axes, and saving."""

import io
import textwrap
from collections.abc import Iterator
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


@cache
def font_families() -> list[str]:
    """matplotlib's own font, then any installed one with East Asian letters."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula, nor leave out of a legend for its underscore."""
    return " " * str(text).startswith("_") + plain(text).replace("$", r"\$")


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[(number + number // len(DASHES)) % len(DASHES)],
    }


def new_figure(width: float, height: float, layout: str = "constrained") -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def check_panels(count: int) -> None:
    """Of all groups together."""
    if count > 2 * limits.PANELS.most:
        raise OptionError(
            f"The figure would have {count} panels, and holds {2 * limits.PANELS.most}. Pick one group with "
            "`group`, or fewer values in `at`."
        )


def panels(
    count: int, ax: Any, height: float = 4.2, share: bool = True, columns: int | None = None
) -> list[Axes]:
    """The user's Axes, or a new figure's, in rows of three."""
    if ax is None:
        columns = columns or (2 if count == 4 else min(count, 3))
        rows = -(-count // columns)
        figure = new_figure(max(6.0, 3.5 * columns), height * rows * (0.85 if count > 1 else 1))
        grid = list(figure.subplots(rows, columns, sharey=share, squeeze=False).ravel())
        for spare in grid[count:]:
            spare.remove()
        ax = grid[:count]
    if len(given := list(np.ravel(ax))) != count or not all(isinstance(one, Axes) for one in given):
        raise OptionError(
            f"This plot has {count} panels, so `ax` needs as many Axes. Give them, or narrow it with `at`."
        )
    for one in given:
        one.spines[["top", "right"]].set_visible(False)
    return given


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
    look: dict[str, Any] = {
        "handles": list(entries.values()),
        "labels": list(entries),
        "fontsize": 8.5,
        "frameon": False,
    }
    if owns_figure:
        is_narrow = axes[0].figure.bbox.width < 8 * axes[0].figure.dpi
        columns = 2 if is_narrow and max(map(len, entries)) > 20 else 4 if len(entries) == 4 else 3
        axes[0].figure.legend(loc="outside lower center", ncols=columns, **look)
    else:
        axes[0].legend(**look)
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


def image(ax: Any, format: str) -> bytes:
    """The same bytes for the same figure, with fonts that journals accept."""
    buffer = io.BytesIO()
    metadata = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(format)
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "semmed", "svg.fonttype": "path"}):
        ax.figure.savefig(buffer, format=format, dpi=300, metadata=metadata, facecolor="white")
    return buffer.getvalue()


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height of its figure."""
    assert isinstance(ax.figure, Figure)
    width, height = ax.figure.get_size_inches()
    return width, height
