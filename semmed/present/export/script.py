"""The parts of an export, put in the one order that lavaan reads without fault."""

from collections.abc import Sequence
from dataclasses import dataclass

from semmed.model.writer import write_constraints
from semmed.present.export import r_code
from semmed.present.export.group_writer import GroupWriter


@dataclass(frozen=True)
class Script:
    writers: Sequence[GroupWriter]  # of each group or level
    parameters: list[str]  # lines of syntax
    steps: list[str]  # lines of R
    cautions: list[str]

    def text(self) -> str:
        first = self.writers[0]
        effects = [effect for writer in self.writers for effect in writer.indirect_effects()]
        code = [r_code.CODE_MARK + step for step in ("library(lavaan)", *self.steps)]
        remarks = [r_code.remark(text) for text in (*self.cautions, *(about for about, _ in effects))]
        definitions = [*first.definitions(), *write_constraints(first.model, first.names)]
        # Only here, after the formulas and before the := lines, does lavaan always pass over comments.
        lines = [*self.parameters, *code, *remarks, *definitions, *(line for _, line in effects)]
        return "\n".join(lines) + "\n"
