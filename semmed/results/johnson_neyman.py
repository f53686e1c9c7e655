"""The result of a Johnson-Neyman analysis."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from semmed.inference.analysis import EffectCurve
from semmed.inference.blocks import Blocks
from semmed.present.text.escaping import printable

if TYPE_CHECKING:
    from semmed.present.figures import Axes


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
        self._blocks = blocks
        self._curves = dict(zip(blocks.views, curves, strict=True))
        boundaries = [curve.band.boundaries for curve in curves]
        self.boundaries: np.ndarray | pd.Series = self._by_block(boundaries) if blocks else boundaries[0]
        self.regions: pd.DataFrame = blocks.joined(
            [view.regions(curve) for view, curve in self._curves.items()]
        )

    def _by_block(self, values: Sequence[np.ndarray | float]) -> pd.Series:
        return self._blocks.joined([pd.Series(of_block) for of_block in values]).droplevel(1)

    @property
    def critical(self) -> float | pd.Series:
        """The multiple of the standard error, for normal-theory and simultaneous bands; otherwise NaN.

        It is NaN too where pooled degrees of freedom change along the moderator.
        """
        bands = [curve.band for curve in self._curves.values()]
        values = [float(band.critical) if band.has_one_critical else np.nan for band in bands]
        return self._by_block(values) if self._blocks else values[0]

    @cached_property
    def band(self) -> pd.DataFrame:
        """The `estimate`, `lower` and `upper` at 101 values over the moderator's range."""
        return self._blocks.joined([_band_table(curve) for curve in self._curves.values()])

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes":
        """Draw the band with its regions, in a panel for each group, and return the Axes."""
        from semmed.present.plots.curves import bands

        return bands({view: [curve] for view, curve in self._curves.items()}, ax)

    def __repr__(self) -> str:
        from semmed.present.text.region_words import region_in_words

        openings = [f"{block.column.capitalize()} {block.name}: " for block in self._blocks.blocks] or [""]
        sentences = [region_in_words(view, curve) for view, curve in self._curves.items()]
        return printable("\n".join(map("".join, zip(openings, sentences, strict=True))))


def _band_table(curve: EffectCurve) -> pd.DataFrame:
    estimate, lower, upper = curve.band.curve
    return pd.DataFrame(
        {f"at_{curve.moderator}": curve.band.grid, "estimate": estimate, "lower": lower, "upper": upper}
    )
