"""Two numbers of the data, such as 1 and 2, that are analysed as 0 and 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Recoding:
    """`zero` and `one` are the data's numbers for those codes."""

    zero: float
    one: float

    @classmethod
    def of(cls, levels: Sequence) -> "Recoding | None":
        """The recoding of two levels. None for words, which have no units, and for 0 and 1 themselves."""
        if not all(isinstance(level, Real) for level in levels) or list(levels) == [0, 1]:
            return None
        return cls(*map(float, levels))

    def to_code(self, value: Any) -> Any:
        """The code of a value in the data's units. Both directions take a number, an array or an Effect."""
        return (value - self.zero) / (self.one - self.zero)

    def to_data(self, code: Any) -> Any:
        # In this form, 0 and 1 give the data's numbers exactly.
        return (1 - code) * self.zero + code * self.one
