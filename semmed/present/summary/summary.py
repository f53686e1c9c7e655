"""The Summary: what its sections read, and what they have written so far."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import pandas as pd

from semmed.arguments import choice, proportion
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.methods import METHODS, NormalMethodName, method_name
from semmed.inference.rows import EffectRow, Row
from semmed.present.origin import Origin
from semmed.present.summary.listed import ListedEffects
from semmed.present.summary.request import Request
from semmed.present.text import families, prose
from semmed.present.text.blocks import Block, Heading, Items, Paragraph, Table, tabulated
from semmed.present.text.document import Document
from semmed.present.text.numbers import percent

_NORMAL_METHODS = get_args(NormalMethodName)
_STANDARDIZED = {"xy": "Effects are standardized.", "y": "In SDs of the outcome."}


class Summary:
    """The summary of a whole fit, or of one group or level of it."""

    def __init__(self, analysis: Analysis, origin: Origin, request: Request) -> None:
        self.analysis = analysis.on(request.x0, request.x1, request.scale)
        self.description = self.analysis.description
        self.model = self.analysis.model
        self.tracer = self.analysis.tracer
        self.origin = origin
        self.request = request
        self.level = proportion("level", request.level)
        self.method = method_name(request.method, self.analysis.uncertainty)  # of the intervals
        usual_test = self.method if self.method in _NORMAL_METHODS else "delta2"
        self.test_method = choice("test_method", request.test_method or usual_test, _NORMAL_METHODS)
        self.listed = ListedEffects(self.analysis, self.remark)

        self.blocks: list[Block] = []  # what is printed
        self.data: dict[str, Any] = {}  # what `to_dict` gives
        self.rows: dict[str, list[EffectRow]] = {}  # of each table of effects, by its key in `data`
        self.defined: dict[str, Row] = {}  # by label
        self.curves: list[EffectCurve] = []
        self.tests: list[Table] = []  # of the effects whose intervals are another method's
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        self.of_blocks: list[Summary] = []

    @property
    def parts(self) -> "list[Summary]":
        """The summary of each group or level. A fit without them is its own only part."""
        return self.of_blocks or [self]

    @property
    def method_for_sums(self) -> str:
        """The method of the intervals, unless it takes single products alone."""
        return "montecarlo" if METHODS[self.method].approach == "product" else self.method

    @property
    def indirect_method(self) -> str:
        """The method behind the intervals of the indirect effects."""
        used = {row.method for part in self.parts for row in part.rows.get("indirect", ())}
        return used.pop() if len(used) == 1 else self.method

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return with_standardized(self.analysis, self.level, self.request.standardize)

    @property
    def unstandardized(self) -> str:
        """The end of the title of a table that `standardize` does not reach."""
        return ", unstandardized" if self.request.standardize else ""

    @property
    def scale_in_words(self) -> str:
        """Which change of which cause the effects are for, and on which scale. Slopes need no such words."""
        if not self.tracer.names_scale:
            return ""
        listed = [*self.listed.direct, *self.listed.indirect]
        return families.effects_in_words(self.analysis, listed or self.tracer.total())

    def remark(self, text: str) -> None:
        """Add to the notes at the end."""
        if text not in self.remarks:
            self.remarks.append(text)

    def table(self, title: str, frame: pd.DataFrame, statistic: str = "z", **headers: str) -> Table:
        usual = {"statistic": statistic, "lower": f"{percent(self.level)} lower", "upper": "Upper"}
        return tabulated(title, frame, usual | headers, self.analysis.probes.shown)

    def add_table(
        self, key: str, title: str, frame: pd.DataFrame, statistic: str = "z", **headers: str
    ) -> None:
        self.data[key] = frame
        self.blocks.append(self.table(title, frame, statistic, **headers))

    def effect_table(self, title: str, frame: pd.DataFrame, like: EffectRow, **headers: str) -> Table:
        """A table of rows `like` this one, with the note that lets it stand alone in a manuscript."""
        if self.tracer.scale != "link" or self.analysis.change.has_ends:
            frame = frame.drop(columns=["x0", "x1"], errors="ignore")  # a sentence says what they are
        notes = []
        if like.estimand.standardized:
            notes.append(_STANDARDIZED[like.estimand.standardized])
        if "lower" in frame:
            notes.append(self.intervals_note(like))
        return with_source(self.table(title, frame, x0="From", x1="To", **headers), *notes)

    def intervals_note(self, row: Row) -> str:
        """Plain first-order intervals need none."""
        if row.method == "delta1":
            return ""
        return f"With {prose.intervals_in_words(self.analysis, row.method, row.level)}."

    @property
    def opening(self) -> list[Block]:
        sentences = [prose.model_in_words(self.description), families.equations_in_words(self.analysis)]
        model = " ".join(filter(None, sentences))
        sample = Paragraph(prose.sample_in_words(self.analysis))
        return [Paragraph(f"This is the model, not a finding: {model}"), sample] if model else [sample]

    def document(self) -> Document:
        blocks = [Heading(self.description.title), *self.opening, *self.blocks]
        if self.warnings:
            blocks += [Heading("Warnings"), Items(self.warnings)]
        return Document(blocks, self.data)


Section = Callable[[Summary], None]


def with_source(table: Table, *notes: str) -> Table:
    """The table with these notes before those that it has."""
    return replace(table, source=" ".join(filter(None, (*notes, table.source))))


def with_standardized(analysis: Analysis, level: float, standardize: str | None) -> pd.DataFrame:
    """The table of coefficients, with a column of the standardized ones if they were asked for."""
    table = analysis.coefficients(level=level)
    if standardize:
        table["standardized"] = analysis.coefficients(standardize=standardize)["estimate"]
    return table
