"""The panels of a plot. Groups and levels stand side by side, on the same axes."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Generic, TypeVar

import numpy as np
from matplotlib.axes import Axes

from semmed import limits
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.present.figures import GivenAxes, check_panels, panels, set_title

Subject = TypeVar("Subject")
"""What one panel shows, such as an effect at a probe point."""


class Grid(Generic[Subject]):
    """`cells` holds each panel's Axes, block and subject: one subject in every block, then the next."""

    def __init__(
        self,
        subjects: Mapping[Analysis, Sequence[Subject]],
        given: GivenAxes,
        height: float = 4.2,
        share: bool = True,
    ) -> None:
        counts = {len(of_block) for of_block in subjects.values()}
        limits.PANELS.check(max(counts))
        by_block = [[(view, subject) for subject in of_block] for view, of_block in subjects.items()]
        in_order = [cell for row in zip_longest(*by_block) for cell in row if cell]
        check_panels(len(in_order))
        # How many panels show one subject. It is 1, so that none are aligned, if the blocks' counts differ.
        self.across = len(subjects) if len(counts) == 1 else 1
        columns = self.across if 1 < self.across <= 4 else None
        self.axes = panels(len(in_order), given, height, share, columns)
        self.cells = [(ax, view, subject) for ax, (view, subject) in zip(self.axes, in_order, strict=True)]

    def align(self) -> None:
        """Once they are drawn, give the panels of each subject the limits that hold them all."""
        if self.across == 1:
            return
        for start in range(0, len(self.axes), self.across):
            row = self.axes[start : start + self.across]
            x = np.array([ax.get_xlim() for ax in row])
            y = np.array([ax.get_ylim() for ax in row])
            for ax in row:
                ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))


def entitle(ax: Axes, view: Analysis, name: str, point: Point) -> None:
    set_title(ax, name, view.described(point), view.description.block_title)
