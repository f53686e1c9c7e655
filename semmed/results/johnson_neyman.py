"""The result of a Johnson-Neyman analysis."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed.inference.analysis import EffectCurve
from semmed.inference.blocks import Blocks, stacked
from semmed.present.text.escaping import printable


class JohnsonNeyman:
    """Where along a moderator an effect is significant. Made by `Fit.johnson_neyman`.

    Attributes
    ----------
    boundaries : ndarray
        The values at which significance changes, ascending. With groups, a Series indexed by group.
    regions : DataFrame
        A row for each region of significance: `lower`, `upper`, `sign` (1 or -1), the `share` of cases in
        it, and `inside_data`, whether it reaches into the observed range.
    """

    def __init__(self, blocks: Blocks, curves: Sequence[EffectCurve]) -> None:
        self._blocks, self._curves = blocks, list(zip(blocks.views, curves, strict=True))
        own = [curve.band.boundaries for curve in curves]
        self.boundaries: Any = self._joined(list(map(pd.Series, own))).droplevel(1) if blocks else own[0]
        self.regions: pd.DataFrame = self._joined([view.regions(curve) for view, curve in self._curves])

    def _joined(self, answers: list[Any]) -> Any:
        return stacked(self._blocks.blocks, answers) if self._blocks else answers[0]

    @property
    def critical(self) -> Any:
        """The multiple of the standard error, for normal-theory and simultaneous bands; otherwise NaN.

        It is NaN too where pooled degrees of freedom change along the moderator.
        """
        bands = [curve.band for _, curve in self._curves]
        own = [float(band.critical) if band.has_one_critical else np.nan for band in bands]
        return self._joined([pd.Series([value]) for value in own]).droplevel(1) if self._blocks else own[0]

    @cached_property
    def band(self) -> pd.DataFrame:
        """The `estimate`, `lower` and `upper` at 101 values over the moderator's range."""
        columns = [f"at_{self._curves[0][1].moderator}", "estimate", "lower", "upper"]
        return self._joined(
            [
                pd.DataFrame(dict(zip(columns, [c.band.grid, *c.band.curve], strict=True)))
                for _, c in self._curves
            ]
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the band with its regions, in a panel for each group, and return the Axes."""
        from semmed.present.plots.curves import bands

        return bands({view: [curve] for view, curve in self._curves}, ax)

    def __repr__(self) -> str:
        from semmed.present.text.prose import region_in_words

        openings = [f"{block.column.capitalize()} {block.name}: " for block in self._blocks.blocks] or [""]
        return printable(
            "\n".join(own + region_in_words(*c) for own, c in zip(openings, self._curves, strict=True))
        )
