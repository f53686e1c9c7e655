"""The summary: every table of one analysis, in reading order."""

from collections.abc import Callable, Sequence

import numpy as np

from semmed.errors import logging_warnings
from semmed.inference import effect_size, significance
from semmed.inference.analysis import Analysis
from semmed.inference.methods import METHODS
from semmed.present.origin import Origin
from semmed.present.text import families, prose
from semmed.present.text.blocks import Block, Heading, Items, Paragraph
from semmed.present.text.document import Document
from semmed.present.text.sections.draft import Request
from semmed.present.text.sections.effects import EffectSections
from semmed.present.text.sections.parameters import ParameterSections

__all__ = ["Request", "Summary"]


class Summary(ParameterSections, EffectSections):
    def __init__(self, analysis: Analysis, origin: Origin, request: Request) -> None:
        super().__init__(analysis, origin, request)
        analysis = self.analysis
        analysis.probes.check(request.at)
        raised: list[str] = []
        with logging_warnings(raised):
            for section in self.sections():
                section()
        self.warnings = list(
            dict.fromkeys([*origin.warnings, *raised, *analysis.estimator.resamples.warnings])
        )
        self.data["warnings"] = self.warnings

    def sections(self) -> Sequence[Callable[[], None]]:
        effects = self._effects, self._defined, self._tests, self._regions, self._extras
        return self._gaps, self._fit, self._measurement, self._equations, *effects, self._notes

    def _extras(self) -> None:
        analysis, request, at, level = self.analysis, self.request, self.at, self.level
        if request.tests:
            table = significance.six_tests(analysis, self.tracer.indirect(), at, level).reset_index(
                names="test"
            )
            self.blocks.append(Heading("Six tests of mediation"))
            self._table("tests", "Tests", table.drop(columns=["se", "statistic"]))
        if request.effect_sizes:
            method = (
                self.method
                if self.family in ("bootstrap", "simulation")
                else analysis.uncertainty.default_method
            )
            table = effect_size.effect_sizes(analysis, self.tracer.indirect(), at, method, level)
            self.blocks.append(Heading("Effect sizes"))
            self._table(
                "effect_sizes",
                f"Effect sizes with {METHODS[method].title} intervals",
                table.reset_index(names="measure"),
            )
        if request.sensitivity:
            method = "montecarlo" if self.family == "product" else self.method
            table = effect_size.sensitivity(
                analysis, self.tracer.indirect(), np.arange(-3, 4) / 5, at, method, level
            )
            self.blocks.append(
                Heading(f"Sensitivity to a confounder of mediator and outcome{self._unscaled}")
            )
            title = f"At residual correlation ρ, with {METHODS[method].title} intervals"
            self._table("sensitivity", title, table.drop(columns=["statistic", "p"]), rho_zero="Zero at ρ")

    def _notes(self) -> None:
        notes = []
        if self.analysis.has_indirect_paths():
            notes.append(
                "Indirect and total effects have "
                f"{prose.intervals_in_words(self.analysis, self.indirect_method, self.level)}. "
                f"Their tests{', and the regions,' * bool(self.curves)} are by the "
                f"{METHODS[self.normal_method].title}."
                + " Where test and interval disagree, trust the interval."
                * (self.family != "normal")
            )
        notes.append("Coefficients and direct effects have normal-theory tests and intervals.")
        notes += families.notes(self.analysis, self.indirect)
        notes.append(self.analysis.estimator.note())
        self.blocks += [Heading("Notes"), Items(notes + self.remarks)]

    @property
    def opening(self) -> list[Block]:
        about = f"{prose.model_in_words(self.model)} {families.equations_in_words(self.analysis)}".rstrip()
        stated = [Paragraph(f"This is the model, not a finding: {about}")] if about else []
        return [*stated, Paragraph(prose.sample_in_words(self.analysis))]

    def document(self) -> Document:
        cautions: list[Block] = [Heading("Warnings"), Items(self.warnings)] if self.warnings else []
        return Document([Heading(prose.title(self.model)), *self.opening, *self.blocks, *cautions], self.data)
