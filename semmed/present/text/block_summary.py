"""The summary of a fit in groups or levels: each block's tables in turn, then what compares them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from semmed.effects.estimands import Estimand
from semmed.errors import SemmedError
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks, stacked
from semmed.inference.differences import differences
from semmed.inference.methods import METHODS
from semmed.present.origin import Origin
from semmed.present.text.block_names import block_title
from semmed.present.text.blocks import Heading, Table
from semmed.present.text.families import null_value
from semmed.present.text.summary import Request, Summary

_MOST_COMPARED = 6  # groups; beyond that, pairs are too many to read


def summary_of(analysis: Analysis, origin: Origin, request: Request) -> Summary:
    if analysis.estimator.clustering():
        from semmed.present.text.level_summary import LevelSummary

        return LevelSummary(analysis, origin, request)
    return (BlockSummary if analysis.estimator.blocks else Summary)(analysis, origin, request)


class _OfOneBlock(Summary):
    def sections(self) -> Sequence[Callable[[], None]]:
        return [
            own
            for own in super().sections()
            if own not in (self._gaps, self._fit, self._defined, self._notes)
        ]


class BlockSummary(Summary):
    """`parts` holds each block's own Summary."""

    def sections(self) -> Sequence[Callable[[], None]]:
        return self._gaps, self._fit, self._each, self._differences, self._defined, self._notes

    def _part(self, view: Analysis) -> Summary:
        return _OfOneBlock(view, self.origin, self.request)

    def _each(self) -> None:
        self.views = Blocks(self.analysis)
        self.parts = self.views.each(self._part)
        self.indirect_method = self.parts[0].indirect_method
        self.curves = [curve for part in self.parts for curve in part.curves]
        self.remarks += dict.fromkeys(remark for part in self.parts for remark in part.remarks)
        for block, part in zip(self.views.blocks, self.parts, strict=True):
            opening = f"{block.column.capitalize()} {block.name}: "
            opening = f"{block.name.capitalize()} clusters: " if block.column == "scope" else opening
            for own in part.blocks:
                if isinstance(own, Heading):
                    own = Heading(opening + own.text)
                elif isinstance(own, Table):
                    own = replace(own, block=block_title(part.analysis))
                self.blocks.append(own)
        for key in dict.fromkeys(key for part in self.parts for key in part.data if key not in self.data):
            self.data[key] = self._joined(key)
        if groups := self.analysis.sample.groups:
            self.data["groups"] = [{"group": group.value, "n": len(group.rows)} for group in groups]
        self.data.pop("warnings")

    def _joined(self, key: str) -> Any:
        found = [
            (b, part.data[key])
            for b, part in zip(self.views.blocks, self.parts, strict=True)
            if key in part.data
        ]
        if isinstance(found[0][1], pd.DataFrame):
            return stacked(*zip(*found, strict=True))
        if isinstance(found[0][1], list):
            return [
                {block.column: block.value} | row
                for block, rows in found
                for row in rows
                if key != "warnings"
            ]
        return {block.name: own for block, own in found}

    def _differences(self) -> None:
        if not self.analysis.sample.groups or not any(kind in self.data for kind in ("indirect", "direct")):
            return
        if len(self.parts) > _MOST_COMPARED:
            self.remarks.append("The differences between groups are too many to list. See `differences`.")
            return
        versus = "as the ratio of the second to" if null_value(self.analysis) else "the second less"
        self.blocks.append(Heading(f"Differences between groups, {versus} the first"))
        if self.model.families and self.tracer.scale != "link":
            self.remarks.append(
                "Each group's effects are averaged over its own covariates, at its own base rate, so they "
                "can differ even where the slopes are equal."
            )
        method = "montecarlo" if self.family == "product" else self.method
        for kind, title in (
            ("indirect", "Indirect effect"),
            ("index", "Index of moderated mediation"),
            ("direct", "Direct effect"),
        ):
            if kind not in self.data:
                continue
            own = "delta1" if kind == "direct" else method
            try:
                table = differences(
                    self.views,
                    partial(self._estimands, kind),
                    self.request.few_points,
                    own,
                    self.level,
                    at_same_points=True,
                )
            except SemmedError as error:
                self.remarks.append(f"{title}: no differences are listed. {error}")
                continue
            key = "differences" if kind == "indirect" else f"differences_{kind}"
            self.data[key], self.methods[key] = table, own
            shown = self._shown(key, f"{title} ({METHODS[own].title})", table)
            self.blocks.append(replace(shown, block=f"Differences between groups, {versus} the first"))

    def _estimands(self, kind: str, view: Analysis) -> Sequence[Estimand]:
        part = self.parts[self.views.views.index(view)]
        found = {"indirect": part.indirect, "direct": part.direct}.get(kind) or part.tracer.indices(
            part.indirect
        )
        return part.tracer.standardized(found, self.request.standardize)
