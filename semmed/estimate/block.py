"""One group or level of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from semmed.data.sample import Sample
from semmed.estimate.estimates import Key
from semmed.model.defaults import ParameterTable
from semmed.model.groups import is_held_equal
from semmed.model.parameters import Model, Parameter


@dataclass(frozen=True)
class Block:
    """One group or level of a fit. Its parameters are columns of the whole fit's Estimates."""

    column: Literal["group", "scope"]  # of the tables of results, which holds `value`
    value: object
    name: str
    model: Model
    partable: ParameterTable
    sample: Sample
    index: dict[Key, int]
    occasions: "Occasions | None" = None

    @property
    def is_level(self) -> bool:
        """Whether it is the scope within or between clusters, and not a group of cases."""
        return self.column == "scope"

    @property
    def in_rows(self) -> str:
        """Its name in a table of differences, such as "school = Pasteur" or "scope = within"."""
        return f"{self.sample.design_columns.group or self.column} = {self.name}"

    @property
    def title(self) -> str:
        """Its name above a panel or table, such as "school = Pasteur" or "Within clusters"."""
        return f"{self.name.capitalize()} clusters" if self.is_level else self.in_rows

    @property
    def heading(self) -> str:
        """What opens its headings in a summary, such as "Group Pasteur" or "Within clusters"."""
        return self.title if self.is_level else f"Group {self.name}"

    @property
    def in_sentence(self) -> str:
        """What opens a sentence about it, such as "in the group with school = Pasteur"."""
        return self.title if self.is_level else f"in the group with {self.title}"

    def shared(self, blocks: Sequence["Block"]) -> list[Parameter]:
        """Its parameters that are held equal to one of another block."""
        labels = {p.label for block in blocks if block is not self for p in block.partable.reported}
        reported = self.partable.reported
        return [p for p in reported if (p.label in labels if p.label else is_held_equal(self.model, p))]


@dataclass(frozen=True)
class Occasions:
    """Moderators that take the same values in every cluster, such as time, as the scope between sees them.

    The terms that hold them have their slopes from the scope `within`, and count from their `means`.
    """

    means: dict[str, float]  # by column, as analysed
    within: Block
