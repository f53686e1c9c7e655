"""The sections on effects: their tables, tests, contrasts and regions."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from semmed.effects.estimands import Estimand
from semmed.effects.integration.worlds import NotIdentified
from semmed.errors import ModelError
from semmed.inference.analysis import EffectCurve
from semmed.inference.methods import METHODS
from semmed.model import paths
from semmed.present.text import process_tables, prose
from semmed.present.text.blocks import Heading, Items, Paragraph
from semmed.present.text.sections.draft import Draft

_MOST_REGIONS = 24
_MOST_CONTRASTS = 45


class EffectSections(Draft):
    def _with_intervals(self, key: str, title: str, estimands: Sequence[Estimand]) -> None:
        """The data hold the test and the interval in one row. In print, each method has its own table."""
        estimands = self.tracer.standardized(estimands, self.request.standardize)
        cases = self.analysis.cases(estimands, self.at, self.normal_method, self.level)
        method = self.method
        if self.family == "product" and any(q.at(point).factors is None for q, point in cases):
            method = "montecarlo"
            self.remarks.append(f"{title}: no single product, so the intervals are Monte Carlo ones.")
        if key == "indirect":
            self.indirect_method = method
        self.methods[key] = method
        self.estimands |= {q.name: q for q in estimands}
        table = self.analysis.rows(cases, self.normal_method, self.level)
        if method == self.normal_method:
            self._table(key, title, table)
            return
        found, tests = self.analysis.rows(cases, method, self.level), table.drop(columns=["lower", "upper"])
        spread = {"interval_se": found["se"]} if METHODS[method].family in ("bootstrap", "simulation") else {}
        self.data[key] = tests.assign(**spread, lower=found["lower"], upper=found["upper"])
        intervals = found.drop(columns=["statistic", "p", *["se"] * (not spread)])
        shown = self._shown(key, title, intervals, se="Boot SE" if self.family == "bootstrap" else "MC SE")
        self.blocks.append(replace(shown, title=f"{shown.title} ({METHODS[method].title})"))
        shown = self._shown(key, title, tests)
        self.tests.append(replace(shown, title=f"{shown.title} ({METHODS[self.normal_method].title})"))

    def _tests(self) -> None:
        if self.tests:
            self.blocks += [Heading("Normal-theory tests of the same effects"), *self.tests]

    def _arrows(self, key: str, title: str, estimands: Sequence[Estimand]) -> None:
        analysis = self.analysis if key == "direct" else self.analysis.on_link
        if estimands:
            scaled = self.tracer.standardized(estimands, self.request.standardize)
            table = analysis.table(scaled, self.at, "delta1", self.level)
            self.methods[key] = "delta1"
            self.estimands |= {q.name: q for q in scaled}
            statistic = "z" if self.request.standardize or "x0" in table else self._slope_statistic
            is_mixed = statistic == "t" and self.model.families and not self.analysis.sample.design.is_survey
            self._table(key, title, table, "t or z" if is_mixed else statistic)

    def _effects(self) -> None:
        model, tracer, pairs = self.model, self.tracer, self._pairs
        scale = {None: "", "y": ", in SDs of the outcome", "xy": ", standardized"}.get(
            self.request.standardize, ""
        )
        self.blocks += [Heading(f"Effects{scale}")] * bool(pairs)
        if model.families and pairs:
            self.data["scale"] = tracer.scale
            self.blocks.append(Paragraph(self.effects_in_words))
        self._arrows("direct", "Direct effect", self.direct)
        self._arrows(
            "simple_slopes",
            "Simple slopes" + ", on the scale of their coefficients" * bool(model.families),
            [q for q in self.moderated_arrows if q.arrows[0] not in pairs],
        )
        is_moderated = any(q.moderators for q in self.indirect)
        if self.indirect:
            self._with_intervals(
                "indirect",
                "Conditional indirect effect" if is_moderated else "Indirect effect",
                self.indirect,
            )
        if is_moderated:
            self._with_intervals("index", "Index of moderated mediation", tracer.indices(self.indirect))
            if self.origin.as_process:
                process_tables.second_order_index(self)
        mediated = [pair for pair in pairs if len(paths.between(model, *pair)) > 2]
        several = [pair for pair in mediated if len(paths.between(model, *pair)) > 3]
        if sums := self._totals(several, direct=False):
            self._with_intervals("total_indirect", "Total indirect effect", sums)
        self._contrasts()
        if totals := self._totals(mediated, direct=True):
            self._with_intervals("total", "Total effect", totals)

    def _defined(self) -> None:
        if self.model.definitions:
            self.blocks += [Heading("Definitions")] * bool(self.analysis.estimator.blocks or not self._pairs)
            method = "montecarlo" if self.family == "product" else self.method
            self.methods["defined"] = method
            table = self.analysis.defined(method, self.level).reset_index(names="label")
            self._table("defined", f"Defined parameters{self._unscaled} ({METHODS[method].title})", table)

    def _totals(self, pairs: Sequence[paths.Arrow], direct: bool) -> list[Estimand]:
        found: list[Estimand] = []
        for x, y in pairs:
            try:
                found += self.tracer.total([x], [y], direct=direct)
            except ModelError as error:
                self.remarks += [str(error)] * (str(error) not in self.remarks)
        if direct and any(q.intervention for q in found):
            self.remarks.append("In the total effect, a mediator that also moderates follows the cause.")
        return found

    def _contrasts(self) -> None:
        kinds = [(q.cause, q.outcome, q.columns.get("category")) for q in self.indirect]
        sizes = pd.Series(kinds, dtype=object).value_counts()
        if (count := (sizes * (sizes - 1) // 2).sum()) > _MOST_CONTRASTS:
            self.remarks.append(f"The {count} contrasts of paths are not listed. See `contrasts`.")
        elif count:
            with suppress(NotIdentified):  # a remark names the path
                self._with_intervals("contrasts", "Contrast of paths", self.tracer.contrasts())

    @cached_property
    def curves(self) -> list[EffectCurve]:
        """Each moderated effect along each moderator that has a range, at the probe points of the others."""
        analysis, found = self.analysis, list[EffectCurve]()
        at = self.request.few_points
        is_slope = not self.model.families or self.tracer.scale == "link" and not analysis.change.has_ends
        arrows = self.moderated_arrows if is_slope else self.direct
        for estimand in [q for q in self.indirect if q.moderators] or arrows:
            for name in filter(analysis.probes.has_range, estimand.moderators):
                for point in analysis.probes.points(
                    [other for other in estimand.moderators if other != name], at
                ):
                    if len(found) == _MOST_REGIONS:
                        self.remarks.append("Only the first regions are listed. See `johnson_neyman`.")
                        return found
                    found.append(analysis.curve(estimand, name, point, self.normal_method, self.level))
        return found

    def _about(self, curves: Sequence[EffectCurve]) -> list[dict[str, Any]]:
        return [
            {"path": c.estimand.name, "moderator": c.moderator, "at": dict(c.point)}
            | c.estimand.columns
            | {"boundaries": c.band.boundaries, "regions": self.analysis.regions(c)}
            for c in curves
        ]

    def _regions(self) -> None:
        if self.curves:
            self.blocks += [
                Heading(f"Johnson-Neyman regions{self._unscaled}"),
                Items([prose.region_in_words(self.analysis, c) for c in self.curves]),
            ]
            self.data["johnson_neyman"] = self._about(self.curves)
        if self.origin.as_process:
            process_tables.regions_of_arrows(self)
        if self.origin.shows_range and (moderated := [q for q in self.indirect if q.moderators]):
            last = moderated[0].moderators[-1]
            at = {**(self.at if isinstance(self.at, dict) else {}), last: "range"}
            table = self.analysis.table(moderated, at, self.normal_method, self.level)
            self._table(
                "range", f"Conditional indirect effect over the range of {last}{self._unscaled}", table
            )
