"""What the parts of Fit share."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar

import pandas as pd

from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks, stacked
from semmed.present.origin import Origin

Names = str | Sequence[str] | None
Question = TypeVar("Question", bound=Callable[..., Any])

_OF_THE_WHOLE: set[Callable[..., Any]] = set()


def of_the_whole(question: Question) -> Question:
    """Marks a question that is about all groups or levels together."""
    _OF_THE_WHOLE.add(question)
    return question


def _per_block(question: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(question)
    def asked(self: "Base", *args: Any, **kwargs: Any) -> Any:
        if not self._blocks:
            return question(self, *args, **kwargs)
        blocks, answers = self._blocks.answering(
            lambda view: question(type(self)(view, self._origin), *args, **kwargs)
        )
        return stacked(blocks.blocks, answers)

    return asked


class Base:
    """Unless it is marked, a question that gives a table is put to each group or level.

    That is the default so that no new question can pass off the first group's numbers for all.
    """

    def __init__(self, analysis: Analysis, origin: Origin) -> None:
        self._analysis, self._origin, self._tracer = analysis, origin, analysis.tracer
        self._blocks = Blocks(analysis)

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            question = member.fget if isinstance(member, property) else member
            if not inspect.isfunction(question) or name[0] == "_" or question in _OF_THE_WHOLE:
                continue
            if question.__annotations__.get("return") in (pd.DataFrame, pd.Series):
                asked = _per_block(question)
                setattr(cls, name, asked if member is question else property(asked))
