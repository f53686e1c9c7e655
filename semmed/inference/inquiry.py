"""An Inquiry joins one fitted model to its questions, probe points and evidence, and answers in tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.arguments import choice, proportion
from semmed.effects.effect import Effect
from semmed.effects.probes import Probes, two_valued
from semmed.effects.quantities import Quantity, Questions
from semmed.effects.slopes import Point, Slopes
from semmed.errors import ModelError, OptionError, listing, quoted, suggestion, warn
from semmed.estimate.analysis import Analysis
from semmed.inference.evidence import Evidence
from semmed.inference.methods import COLUMNS, infer, method_name
from semmed.inference.regions import Band
from semmed.model import paths

Row = dict[str, Any]


def heading(quantity: Quantity, point: Point) -> Row:
    return {
        "path": quantity.name,
        **quantity.columns,
        **{f"at_{name}": value for name, value in point.items()},
    }


def frame(rows: Sequence[Row], index: Iterable[str] | None = None) -> pd.DataFrame:
    """Rows as a table in which the probe points, which differ by path, all stand before the numbers."""
    seen = list(dict.fromkeys(name for row in rows for name in row))
    probes = [name for name in seen if name.startswith("at_")]
    rest = [name for name in seen if name not in probes]
    leading = [name for name in rest if name in ("path", "moderator", "label")]
    columns = leading + probes + rest[len(leading) :]
    table: dict[str, Any] = {name: [row.get(name, np.nan) for row in rows] for name in columns}
    # pandas takes arrays several times faster than lists.
    table |= {
        name: np.array(cells) for name, cells in table.items() if all(isinstance(c, float) for c in cells)
    }
    return pd.DataFrame(table, index=None if index is None else list(index))


@dataclass(frozen=True)
class Course:
    """One quantity along one moderator, with the others held at `point`."""

    quantity: Quantity
    moderator: str
    point: Point
    band: Band


class Inquiry:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.model, self.sample = analysis, analysis.model, analysis.sample
        self.complete, self.estimates = analysis.problem.complete, analysis.estimates
        self.slopes = Slopes(
            self.model,
            self.complete,
            self.estimates,
            self.sample.categories,
            self.sample.centres,
            two_valued(self.sample),
        )
        self.questions = Questions(self.slopes)
        self.probes = Probes(self.slopes, self.sample)
        self.evidence = Evidence(self.estimates, analysis.resamples, analysis.settings.seed)

    def __reduce__(self) -> tuple:
        return Inquiry, (self.analysis,)

    def value(self, effect: Effect) -> float:
        return float(effect(self.estimates.values))

    def infer(self, effect: Effect, method: str | None, level: float) -> Row:
        return infer(effect, self.evidence, method_name(method, self.evidence), proportion("level", level))

    def points(
        self, quantity: Quantity, at: Any, method: str | None = "delta2", level: float = 0.95
    ) -> list[Point]:
        """The probe points; a range gains the Johnson-Neyman points that lie within it."""
        points = self.probes.points(quantity.moderators, at)
        numeric = [name for name in quantity.moderators if self.probes.has_range(name)]
        if not (ranged := [name for name in numeric if self.probes.rule(name, at) == "range"]):
            return points
        name = ranged[-1]
        low, high = self.probes.span(name)
        for point in [point for point in points if point[name] == low]:
            boundaries = self.course(quantity, name, point, method, level).band.boundaries
            points += [{**point, name: float(value)} for value in boundaries if low < value < high]
        levels = {name: category.levels for name, category in self.sample.categories.items()}
        return sorted(
            points, key=lambda point: [levels[n].index(v) if n in levels else v for n, v in point.items()]
        )

    def cases(
        self, quantities: Sequence[Quantity], at: Any, method: str | None = "delta2", level: float = 0.95
    ) -> list[tuple[Quantity, Point]]:
        found: list[tuple[Quantity, Point]] = []
        for quantity in quantities:
            found += [(quantity, point) for point in self.points(quantity, at, method, level)]
            limits.PROBE_POINTS.check(len(found))
        return found

    def table(
        self, quantities: Sequence[Quantity], at: Any, method: str | None, level: float
    ) -> pd.DataFrame:
        return self.rows(self.cases(quantities, at, method, level), method, level)

    def rows(self, cases: Sequence[tuple[Quantity, Point]], method: str | None, level: float) -> pd.DataFrame:
        return frame([heading(q, point) | self.infer(q.at(point), method, level) for q, point in cases])

    def coefficients(
        self, method: str | None = None, level: float = 0.95, standardize: str | None = None
    ) -> pd.DataFrame:
        kind = standardize if standardize is None else choice("standardize", standardize, ("y", "xy"))
        rows = [
            {"label": p.label or ""}
            | self.infer(
                self.slopes.standardized(p, kind) if kind else self.slopes.column(p.key),
                method or "delta1",
                level,
            )
            for p in self.complete.reported
        ]
        return frame(rows, (p.name for p in self.complete.reported))

    def defined(self, method: str | None, level: float) -> pd.DataFrame:
        effects = self.slopes.definitions
        rows = [self.infer(effect, method, level) for effect in effects.values()]
        return pd.DataFrame(rows, index=list(effects), columns=COLUMNS, dtype=float)

    @cached_property
    def r_squared(self) -> pd.Series:
        slopes = self.slopes
        shares = {
            y: self.value(1 - slopes.residual_variance(y) / slopes.covariance(y, y))
            for y in self.model.equations
        }
        return pd.Series(shares, name="r_squared", dtype=float)

    def reliability(self) -> pd.Series:
        """McDonald's omega: the share of the variance of the indicators' sum that their factor explains."""
        structure, problem = self.analysis.problem.structure, self.analysis.problem
        fixed = problem.table.saturated[: structure.n_fixed, : structure.n_fixed]
        moments = structure.implied(self.analysis.solution.theta[None], fixed)[0]
        covariance = (moments - np.outer(moments[0], moments[0])) * np.outer(*[problem.scaling.scales] * 2)
        found = {}
        for name, items in self.model.indicators.items():
            loadings = np.array([self.value(self.slopes.column(((name,), "=~", (item,)))) for item in items])
            signs, places = np.where(loadings < 0, -1, 1), [structure.place[(item,)] for item in items]
            common = np.abs(loadings).sum() ** 2 * self.value(self.slopes.covariance(name, name))
            found[name] = common / (signs @ covariance[np.ix_(places, places)] @ signs)
        return pd.Series(found, name="omega", dtype=float)

    def has_indirect_paths(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> bool:
        return any(len(paths.between(self.model, *pair)) > 2 for pair in self.questions.pairs(x, y))

    def held(self, moderators: Sequence[str], at: Any, announce: bool = False) -> Point:
        """One value for each moderator: the one in `at`, or else its mean or reference level."""
        if at is not None and not isinstance(at, Mapping):
            raise OptionError(f"Here `at` is a dict with one value for each moderator, not {at!r}.")
        self.probes.check(at)
        point = {}
        for name in moderators:
            values = self.probes.values(name, at) if name in (at or {}) else [self.probes.typical(name)]
            if len(values) > 1:
                raise OptionError(f"Here `at` takes one value for '{name}', not {len(values)}.")
            point[name] = values[0]
        if announce and (assumed := {name: value for name, value in point.items() if name not in (at or {})}):
            warn(f"The result holds for {self.described(assumed)}. Choose other values with `at`.")
        return point

    def described(self, point: Point) -> str:
        return listing(f"{name} = {self.probes.shown(name, value)}" for name, value in point.items())

    def moderated_by(self, quantities: Sequence[Quantity], moderator: str) -> list[Quantity]:
        if moderator in self.sample.categories:
            raise ModelError(
                f"'{moderator}' is categorical, so it has no range. Ask for the effect at each level."
            )
        if moderator not in self.model.variables:
            known = paths.all_moderators(self.model)
            raise ModelError(f"'{moderator}' is no moderator in this model. {suggestion(moderator, known)}")
        if found := [quantity for quantity in quantities if moderator in quantity.moderators]:
            return found
        warn(
            f"'{moderator}' does not moderate {quoted(q.name for q in quantities)}, so the effect is "
            "the same at all its values."
        )
        return list(quantities)

    def course(
        self,
        quantity: Quantity,
        moderator: str,
        point: Point,
        method: str | None,
        level: float,
        simultaneous: bool = False,
    ) -> Course:
        others = {name: value for name, value in point.items() if name != moderator}
        band = Band(
            lambda value: quantity.at({**others, moderator: float(value)}),
            self.evidence,
            span=self.probes.span(moderator),
            degree=self.questions.degree(quantity, moderator),
            method=method_name(method, self.evidence),
            level=proportion("level", level),
            simultaneous=simultaneous,
        )
        return Course(quantity, moderator, others, band)

    def regions(self, course: Course) -> pd.DataFrame:
        low, high = course.band.span
        rows = [
            (start, end, sign, self.probes.share(course.moderator, start, end), start < high and end > low)
            for start, end, sign in course.band.regions()
        ]
        kinds = {"lower": float, "upper": float, "sign": int, "share": float, "inside_data": bool}
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
