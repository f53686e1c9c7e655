"""The summary: every table of one analysis, in reading order."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import choice, proportion
from semmed.effects.estimands import Estimand
from semmed.effects.integration.worlds import NotIdentified
from semmed.errors import ModelError, logging_warnings
from semmed.inference import effect_size, significance
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.methods import METHODS, method_name
from semmed.model import paths
from semmed.model.writer import write
from semmed.present.origin import Origin
from semmed.present.text import families, process_tables, prose
from semmed.present.text.blocks import Block, Heading, Items, Paragraph, Table, tabulated
from semmed.present.text.document import Document
from semmed.present.text.equations import equation_table
from semmed.present.text.gaps import gap_blocks, gap_tables
from semmed.present.text.numbers import percent

_MOST_REGIONS = 24
_MOST_CONTRASTS = 45
_OF_THE_CAUSE = ("direct", "indirect", "total_indirect", "total")


@dataclass(frozen=True)
class Request:
    at: Any = None
    method: str | None = None
    level: float = 0.95
    standardize: str | None = None
    effect_sizes: bool = False
    sensitivity: bool = False
    tests: bool = False
    test_method: str | None = None
    x0: Any = None
    x1: Any = None
    scale: str | None = None

    @property
    def few_points(self) -> Any:
        """`at` for arrows, panels and sentences, of which a range would give too many."""
        return None if self.at == "range" else self.at


class Summary:
    def __init__(self, analysis: Analysis, origin: Origin, request: Request) -> None:
        analysis = analysis.on(request.x0, request.x1, request.scale)
        self.analysis, self.origin, self.request = analysis, origin, request
        self.model, self.tracer, self.at = analysis.model, analysis.tracer, request.at
        self.level, self.method = (
            proportion("level", request.level),
            method_name(request.method, analysis.uncertainty),
        )
        self.family = METHODS[self.method].family
        normal = [name for name, method in METHODS.items() if method.family == "normal"]
        self.normal_method = choice(
            "test_method", request.test_method or (self.method if self.method in normal else "delta2"), normal
        )
        self.blocks: list[Block] = []
        self.remarks: list[str] = []
        self.tests: list[Table] = []  # of the effects whose intervals are another method's
        self.methods: dict[str, str] = {}  # behind the intervals of each table of effects
        self.estimands: dict[str, Estimand] = {}  # by the name in their rows
        self.indirect_method = self.method  # Monte Carlo, once the paths prove to be no single products
        self.data: dict[str, Any] = {
            "model": prose.title(self.model),
            "syntax": write(self.model),
            "n": analysis.sample.n,
        }
        settings = analysis.estimator.settings
        self.data |= {
            "se": settings.se,
            "method": self.method,
            "level": self.level,
            "boot": settings.boot,
            "seed": settings.seed,
        }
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

    def _table(self, key: str, title: str, frame: pd.DataFrame, statistic: str = "z", **headers: str) -> None:
        self.data[key] = frame
        self.blocks.append(self._shown(key, title, frame, statistic, **headers))

    def _shown(
        self, key: str, title: str, frame: pd.DataFrame, statistic: str = "z", **headers: str
    ) -> Table:
        if key in ("total", "total_indirect"):
            frame = frame.assign(path=[name.rpartition(" (")[0] for name in frame["path"]])
        if self.tracer.scale != "link" or self.analysis.change.has_ends:
            frame = frame.drop(columns=["x0", "x1"], errors="ignore")  # a sentence says what they are
        headers = {"x0": "From", "x1": "To"} | headers
        ends = {"lower": f"{percent(self.level)} lower", "upper": "Upper"}
        headers = {"statistic": statistic, **ends, **headers}
        table = tabulated(title, frame, headers, self.analysis.probes.shown)
        if key not in self.methods:
            return table
        source = [self.effects_in_words] if self.model.families and key in _OF_THE_CAUSE else []
        source += ["Effects are standardized."] * (self.request.standardize == "xy" and key != "defined")
        source += ["In SDs of the outcome."] * (self.request.standardize == "y" and key != "defined")
        if "lower" in frame and self.methods[key] != "delta1":
            source.append(f"With {prose.intervals_in_words(self.analysis, self.methods[key], self.level)}.")
        return replace(table, source=" ".join(source))

    @cached_property
    def _coefficients(self) -> pd.DataFrame:
        table = self.analysis.coefficients(level=self.level)
        if self.request.standardize:
            table["standardized"] = self.analysis.coefficients(standardize=self.request.standardize)[
                "estimate"
            ]
        return table

    @cached_property
    def _slope_statistic(self) -> str:
        return "t" if np.isfinite(self.analysis.estimates.df).any() else "z"

    @property
    def _unscaled(self) -> str:
        """For the titles of what `standardize` does not reach."""
        return ", unstandardized" if self.request.standardize else ""

    def _gaps(self) -> None:
        if (sample := self.analysis.sample).imputations:
            self.data |= (tables := gap_tables(self.model, sample)) | {"imputations": len(sample.imputations)}
            self.blocks += gap_blocks(tables, sample)

    def _fit(self) -> None:
        indices = self.analysis.fit_indices()
        self.data["fit_indices"] = indices
        if indices.get("products_df", 0) > 0:
            self.blocks += [Heading("Model fit"), Paragraph(prose.products_in_words(indices.to_dict()))]
        if indices.get("df", 0) > 0:
            self.blocks += [Heading("Model fit"), Paragraph(prose.fit_in_words(indices.to_dict()) + ".")]
            if not self.model.ordered and self.model.products and self.model.indicators:
                self.remarks.append(
                    "Products are not normal, so the fit indices are rough; prefer se='hc0' or the bootstrap."
                )

    def _measurement(self) -> None:
        if not self.model.indicators:
            return
        loadings = [p.name for p in self.analysis.partable.reported if p.op == "=~"]
        table = self._coefficients.loc[loadings]
        table = table.assign(standardized=self.analysis.coefficients(standardize="xy")["estimate"])
        self.blocks.append(Heading("Measurement"))
        self._table("loadings", "Loadings", table.reset_index(names="parameter"))
        self._table(
            "reliability", "Reliability", self.analysis.reliability().rename_axis("factor").reset_index()
        )

    def _equations(self) -> None:
        analysis, reported = self.analysis, self.analysis.partable.reported
        self.data |= {
            "coefficients": self._coefficients.reset_index(names="parameter"),
            "r_squared": analysis.r_squared,
        }
        self.blocks += [Heading("Equations")] * bool(self.model.equations)
        ends = {"lower": f"{percent(self.level)} lower", "upper": "Upper", "statistic": self._slope_statistic}
        for target in self.model.equations:
            self.blocks.append(equation_table(analysis, target, self._coefficients, self.level))
        if self.origin.as_process:
            process_tables.after_equations(self)
        if spread := [p.name for p in reported if p.op == "~~"]:
            table = self._coefficients.loc[spread].reset_index(names="parameter")
            if len(spread) == len(self.model.equations) - len(self.model.families):
                table = table.drop(columns=["statistic", "p", "lower", "upper"])
            self.blocks.append(
                tabulated(
                    "Variances and covariances of residuals and causes",
                    table,
                    ends | {"statistic": "z"},
                )
            )
        if self.model.ordered:
            table = self._coefficients.loc[[p.name for p in reported if p.op == "|"]]
            table = table.drop(columns=["statistic", "p"]).reset_index(names="parameter")
            self._table("thresholds", "Thresholds", table)
        if self.analysis.sample.categories:
            try:
                table = significance.omnibus(analysis.on(), (), (), self.at)
                statistic = "F or χ²" if self._slope_statistic == "t" else "χ²"
                self._table(
                    "omnibus", "Omnibus tests", table, statistic, path="Tested", df_residual="F's second df"
                )
            except ModelError as error:
                self.remarks.append(f"No omnibus test is shown. {error}")

    @cached_property
    def indirect(self) -> list[Estimand]:
        try:
            return self.tracer.indirect() if self.analysis.has_indirect_paths() else []
        except NotIdentified:
            pass
        except ModelError as error:
            self.remarks.append(f"The indirect paths are not listed. {error}")
            return []
        found = []
        for x, *through, y in paths.indirect_paths(self.model, self._pairs):
            try:
                found += self.tracer.indirect([x], [y], through)
            except NotIdentified as error:
                self.remarks.append(str(error))
        return found

    @cached_property
    def moderated_arrows(self) -> list[Estimand]:
        tracer = self.analysis.on_link.tracer
        return [q for x, y in paths.moderations(self.model) for q in tracer.direct([x], [y])]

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

    @cached_property
    def _pairs(self) -> list[paths.Arrow]:
        return [pair for pair in paths.ends(self.model, (), ()) if paths.between(self.model, *pair)]

    @cached_property
    def direct(self) -> list[Estimand]:
        arrows = [pair for pair in self._pairs if self.model.arrows.has_edge(*pair)]
        self.analysis.change.check_causes([x for x, _ in self._pairs], self.model)
        return [q for x, y in arrows for q in self.tracer.direct([x], [y])]

    @property
    def effects_in_words(self) -> str:
        listed = [*self.direct, *self.indirect]
        return families.effects_in_words(self.analysis, listed or self.tracer.total())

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
