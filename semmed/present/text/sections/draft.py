"""What the sections of a summary share: the request, the effects to list, and the tables so far."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed.arguments import choice, proportion
from semmed.effects.estimands import Estimand
from semmed.effects.integration.worlds import NotIdentified
from semmed.errors import ModelError
from semmed.inference.analysis import Analysis
from semmed.inference.methods import METHODS, method_name
from semmed.model import paths
from semmed.model.writer import write
from semmed.present.origin import Origin
from semmed.present.text import families, prose
from semmed.present.text.blocks import Block, Table, tabulated
from semmed.present.text.numbers import percent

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


class Draft:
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
