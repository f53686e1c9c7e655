"""A fit in blocks, such as groups: each question is put to every block, and the answers are stacked."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import pandas as pd

from semmed.data.cells import codes_of
from semmed.effects.estimand import Scale
from semmed.errors import Absent, OptionError, holding_warnings, quoted, warn
from semmed.estimate.block import Block
from semmed.estimate.view import BlockView
from semmed.inference.analysis import Analysis

Answer = TypeVar("Answer")
Table = TypeVar("Table", pd.DataFrame, pd.Series)


class Blocks:
    """The blocks of a fit, such as its groups or levels, to each of which a question can be put.

    `views` has an Analysis for each block. A fit without blocks is false, and is its own only view.
    """

    def __init__(self, whole: Analysis) -> None:
        self.whole = whole
        self.blocks = whole.description.blocks

    def __bool__(self) -> bool:
        return bool(self.blocks)

    @property
    def are_groups(self) -> bool:
        return any(not block.is_level for block in self.blocks)

    @cached_property
    def views(self) -> list[Analysis]:
        change = self.whole.change
        views = [Analysis(BlockView(self.whole.estimator, place)) for place in range(len(self.blocks))]
        return [view.on(change.x0, change.x1, change.scale) for view in views] or [self.whole]

    def on(self, x0: object, x1: object, scale: Scale | None) -> "Blocks":
        """The same blocks, with effects for this move of the cause and on this scale."""
        changed = self.whole.on(x0, x1, scale)
        return self if changed is self.whole else Blocks(changed)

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

    def each(self, question: Callable[[Analysis], Answer]) -> list[Answer]:
        """Every view's answer. A warning names its block, unless it is about all of them."""
        if not self:
            return [question(self.whole)]
        answers = []
        warnings_by_block = []
        for view in self.views:
            with holding_warnings() as raised:
                answers.append(question(view))
            warnings_by_block.append(raised)
        of_all = set.intersection(*map(set, warnings_by_block)) | set(self.whole.estimator.resamples.warnings)
        messages = [
            message if message in of_all else f"In {block.column} '{block.name}': {message}"
            for block, raised in zip(self.blocks, warnings_by_block, strict=True)
            for message in raised
        ]
        for message in dict.fromkeys(messages):
            warn(message)
        return answers

    def answering(self, question: Callable[[Analysis], Answer]) -> tuple["Blocks", list[Answer]]:
        """The blocks that have what is asked, and their answers. A level may lack a path; a group never."""
        lacking: dict[Analysis, Absent] = {}
        answers: list[Answer] = []

        def ask(view: Analysis) -> None:
            try:
                answers.append(question(view))
            except Absent as error:
                if not view.description.is_level:
                    raise
                lacking[view] = error

        self.each(ask)
        if not answers:
            # The reason is that of the level at which the cause varies.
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


def stacked(blocks: Sequence[Block], answers: Sequence[Table]) -> Table:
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
