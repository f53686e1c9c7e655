"""A fit in blocks, such as groups: each question is put to every block, and the answers are stacked."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import pandas as pd

from semmed.data.cells import codes_of
from semmed.errors import Absent, OptionError, holding_warnings, quoted, warn
from semmed.estimate.estimator import Block
from semmed.estimate.view import BlockView
from semmed.inference.analysis import Analysis

Answer = TypeVar("Answer")
Table = TypeVar("Table", pd.DataFrame, pd.Series)


class Blocks:
    """`views` has an Analysis for each block. A fit without blocks is its own only view."""

    def __init__(self, whole: Analysis) -> None:
        self.whole, self.blocks = whole, whole.estimator.blocks

    def __bool__(self) -> bool:
        return bool(self.blocks)

    @cached_property
    def views(self) -> list[Analysis]:
        own = [Analysis(BlockView(self.whole.estimator, g)) for g in range(len(self.blocks))]
        return [view.on(**vars(self.whole.change)) for view in own] or [self.whole]

    def on(self, x0: object, x1: object, scale: str | None) -> "Blocks":
        """The same blocks, with effects for this move of the cause and on this scale."""
        other = self.whole.on(x0, x1, scale)
        return self if other is self.whole else Blocks(other)

    def only(self, given: object) -> "Blocks":
        """The block with this value or name, as a fit by itself."""
        if not self:
            raise OptionError("The fit has no groups. Leave `group` out.")
        for place, block in enumerate(self.blocks):
            if str(given) == block.name or (pd.api.types.is_scalar(given) and given == block.value):
                return Blocks(self.views[place])
        # The group "01" can be asked for as 1.
        number = codes_of([given])
        alike = [i for i, block in enumerate(self.blocks) if number and codes_of([block.value]) == number]
        if len(alike) == 1:
            return Blocks(self.views[alike[0]])
        names = quoted((block.name for block in self.blocks), "or")
        raise OptionError(f"There is no {self.blocks[0].column} {given!r}. Choose from {names}.")

    def answering(self, question: Callable[[Analysis], Answer]) -> tuple["Blocks", list[Answer]]:
        """The blocks that have what is asked, and their answers. A scope may lack a path; a group never."""
        lacking: dict[Analysis, Absent] = {}

        def asked(view: Analysis) -> list[Answer]:
            try:
                return [question(view)]
            except Absent as error:
                if view.model.constants is None:
                    raise
                lacking[view] = error
                return []

        answers = [answer for own in self.each(asked) for answer in own]
        if not answers:
            # The reason is that of the scope in which the cause varies.
            raise lacking[max(lacking, key=lambda view: view.partable is self.whole.partable)]
        if not lacking:
            return self, answers
        kept = Blocks(self.whole)
        kept.blocks = tuple(b for b, view in zip(self.blocks, self.views, strict=True) if view not in lacking)
        kept.views = [view for view in self.views if view not in lacking]
        return kept, answers

    def joined(self, answers: Sequence[Table]) -> Table:
        """One table from an answer for each view."""
        return stacked(self.blocks, answers) if self else answers[0]

    def each(self, question: Callable[[Analysis], Answer]) -> list[Answer]:
        """A warning names its block, unless it is about all of them."""
        if not self:
            return [question(self.whole)]
        answers, raised = [], list[list[str]]()
        for view in self.views:
            with holding_warnings() as own:
                answers.append(question(view))
            raised.append(own)
        common = set(raised[0]).intersection(*raised) | set(self.whole.estimator.resamples.warnings)
        for message in dict.fromkeys(
            message if message in common else f"In {block.column} '{block.name}': {message}"
            for block, own in zip(self.blocks, raised, strict=True)
            for message in own
        ):
            warn(message)
        return answers


def stacked(blocks: Sequence[Block], answers: Sequence[pd.DataFrame | pd.Series]) -> pd.DataFrame | pd.Series:
    """Tables gain a first column that names the block, and a Series gains a level of its index."""
    column = blocks[0].column
    if isinstance(answers[0], pd.Series):
        return pd.concat(answers, keys=[block.value for block in blocks], names=[column])
    if column in answers[0]:
        raise OptionError(f"The table has a column '{column}' already. Rename the variable of that name.")
    table = pd.concat(answers, ignore_index=pd.api.types.is_integer_dtype(answers[0].index))
    values = [block.value for block, answer in zip(blocks, answers, strict=True) for _ in range(len(answer))]
    table.insert(0, column, values)
    return table
