"""The result of a Johnson-Neyman analysis."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed.inference.analysis import Analysis, EffectCurve
from semmed.present.text.escaping import printable


class JohnsonNeyman:
    """Where along a moderator an effect is significant. Made by `Fit.johnson_neyman`.

    Attributes
    ----------
    boundaries : ndarray
        The values at which significance changes, ascending.
    regions : DataFrame
        A row for each region of significance: `lower`, `upper`, `sign` (1 or -1), the `share` of cases in
        it, and `inside_data`, whether it reaches into the observed range.
    """

    def __init__(self, analysis: Analysis, curve: EffectCurve) -> None:
        self._analysis, self._course = analysis, curve
        self.boundaries: np.ndarray = curve.band.boundaries
        self.regions: pd.DataFrame = analysis.regions(curve)

    @property
    def critical(self) -> float:
        """The multiple of the standard error, for normal-theory and simultaneous bands; otherwise NaN."""
        band = self._course.band
        return float(band.critical) if band.simultaneous or band.family == "normal" else np.nan

    @cached_property
    def band(self) -> pd.DataFrame:
        """The `estimate`, `lower` and `upper` at 101 values over the moderator's range."""
        band = self._course.band
        columns = [f"at_{self._course.moderator}", "estimate", "lower", "upper"]
        return pd.DataFrame(dict(zip(columns, [band.grid, *band.curve], strict=True)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the band with its regions, and return the Axes."""
        from semmed.present.plots.curves import bands

        return bands(self._analysis, [self._course], ax)

    def __repr__(self) -> str:
        from semmed.present.text.prose import region_in_words

        return printable(region_in_words(self._analysis, self._course))
