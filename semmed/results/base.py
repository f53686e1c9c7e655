"""What the parts of Fit share."""

from collections.abc import Sequence

from semmed.inference.inquiry import Inquiry
from semmed.present.origin import Origin

Names = str | Sequence[str] | None


class Base:
    def __init__(self, inquiry: Inquiry, origin: Origin) -> None:
        self._inquiry, self._origin, self._ask = inquiry, origin, inquiry.questions
