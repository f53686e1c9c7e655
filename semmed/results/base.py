"""What the parts of Fit share."""

from collections.abc import Sequence

from semmed.inference.analysis import Analysis
from semmed.present.origin import Origin

Names = str | Sequence[str] | None


class Base:
    def __init__(self, analysis: Analysis, origin: Origin) -> None:
        self._analysis, self._origin, self._tracer = analysis, origin, analysis.tracer
