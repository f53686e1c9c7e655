"""The panels of a plot. Groups and levels stand side by side, on the same axes."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, Generic, TypeVar

import numpy as np
from matplotlib.axes import Axes

from semmed import limits
from semmed.inference.analysis import Analysis
from semmed.present.figures import check_panels, panels, set_title

Case = TypeVar("Case")


class Grid(Generic[Case]):
    """`cells` holds each panel's Axes, block and case: the first case in every block, then the second."""

    def __init__(
        self, cases: Mapping[Analysis, Sequence[Case]], given: Any, height: float = 4.2, share: bool = True
    ) -> None:
        limits.PANELS.check(max(map(len, cases.values())))
        rows = zip_longest(*([(view, case) for case in own] for view, own in cases.items()))
        filled = [cell for row in rows for cell in row if cell]
        check_panels(len(filled))
        is_even = len(cases) > 1 and len({len(own) for own in cases.values()}) == 1
        self.across = len(cases) if is_even else 1
        columns = self.across if 1 < self.across <= 4 else None
        self.axes: list[Axes] = panels(len(filled), given, height, share, columns)
        self.cells: list[tuple[Axes, Analysis, Case]] = [
            (ax, view, case) for ax, (view, case) in zip(self.axes, filled, strict=True)
        ]

    def align(self) -> None:
        """Once drawn, the blocks of each case get the limits that hold them all."""
        for start in range(0, len(self.axes) * (self.across > 1), self.across):
            row = self.axes[start : start + self.across]
            x, y = np.array([(ax.get_xlim(), ax.get_ylim()) for ax in row]).swapaxes(0, 1)
            for ax in row:
                ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def entitle(ax: Axes, view: Analysis, name: str, point: Mapping[str, Any]) -> None:
    set_title(ax, name, view.described(dict(point)), view.description.block_title)
