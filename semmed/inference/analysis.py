"""An Analysis joins a fitted model to its effects and probe points, and gives the tables of results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.arguments import choice, proportion
from semmed.effects.averaged import AveragedTracer
from semmed.effects.effect import Effect
from semmed.effects.estimands import Estimand, PathTracer
from semmed.effects.integration.change import Change
from semmed.effects.integration.tracer import tracer_for
from semmed.effects.occasions import OccasionTracer
from semmed.effects.probes import At, Probes, two_valued
from semmed.effects.slopes import Point, Slopes
from semmed.errors import Absent, ModelError, OptionError, listing, quoted, suggestion, warn
from semmed.estimate.estimator import Estimator
from semmed.estimate.model_tests import scaled
from semmed.inference.methods import method_name
from semmed.inference.regions import Band
from semmed.inference.rows import COLUMNS, infer
from semmed.inference.smooth_band import SmoothBand
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.model.families import pseudo_r_squared_key
from semmed.model.parameters import Parameter

Row = dict[str, Any]


def heading(estimand: Estimand, point: Point) -> Row:
    return {
        "path": estimand.name,
        **estimand.columns,
        **{f"at_{name}": value for name, value in point.items()},
    }


def frame(rows: Sequence[Row], index: Iterable[str] | None = None) -> pd.DataFrame:
    """Rows as a table in which the probe points, which differ by path, all stand before the numbers."""
    seen = list(dict.fromkeys(name for row in rows for name in row))
    probes = [name for name in seen if name.startswith("at_")]
    rest = [name for name in seen if name not in probes]
    leading = [name for name in rest if name in ("path", "moderator", "second_moderator", "label")]
    columns = leading + probes + rest[len(leading) :]
    table: dict[str, Any] = {name: [row.get(name, np.nan) for row in rows] for name in columns}
    # pandas takes arrays several times faster than lists.
    table |= {
        name: np.array(cells) for name, cells in table.items() if all(isinstance(c, float) for c in cells)
    }
    return pd.DataFrame(table, index=None if index is None else list(index), copy=False)


@dataclass(frozen=True)
class EffectCurve:
    """One quantity along one moderator, with the others held at `point`."""

    estimand: Estimand
    moderator: str
    point: Point
    band: Band


def _centres(estimator: Estimator) -> dict[str, float]:
    """The value of each column, in the data's own units, at which the other slopes hold."""
    centres = dict(estimator.sample.centres)
    for name, mean in estimator.occasions.means.items() if estimator.occasions else ():
        centres[name] = centres.get(name, 0.0) + mean
    return centres


class Analysis:
    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.model, self.sample = estimator, estimator.model, estimator.sample
        self.partable, self.estimates = estimator.partable, estimator.estimates
        self.slopes = Slopes(
            self.model,
            self.partable,
            self.estimates,
            self.sample.categories,
            _centres(estimator),
            two_valued(self.sample),
            self.sample.recodings,
        )
        self.probes, self.change = Probes(self.slopes, self.sample), Change()
        self.tracer = self._tracer(self.change)
        self.uncertainty = Uncertainty(
            self.estimates,
            estimator.resamples,
            estimator.settings.seed,
            prefers_bootstrap=estimator.prefers_bootstrap,
            require=estimator.require,
        )

    def _tracer(self, change: Change) -> PathTracer:
        found = tracer_for(self.probes, self.estimator.require, change)
        if occasions := self.estimator.occasions:
            block = occasions.within
            estimates = replace(self.estimates, index=block.index)
            within = replace(
                self.slopes, partable=block.partable, estimates=estimates, centres=self.sample.centres
            )
            return OccasionTracer(self.slopes, within, occasions, self.estimator.require)
        return AveragedTracer(self.slopes, self.estimator.require) if self.estimates.random else found

    def __reduce__(self) -> tuple:
        return _restored, (self.estimator, self.change)

    def on(self, x0: Any = None, x1: Any = None, scale: str | None = None) -> "Analysis":
        """The same fit, with effects for this move of the cause and on this scale."""
        if all(new is old for new, old in zip((x0, x1, scale), vars(self.change).values(), strict=True)):
            return self
        other = object.__new__(type(self))
        vars(other).update(vars(self), change=Change(x0, x1, scale))
        other.tracer = self._tracer(other.change)
        return other

    @property
    def on_link(self) -> "Analysis":
        """The same fit, with effects as slopes, which those of a linear fit always are."""
        return self.on(scale="link") if self.model.families else self

    def value(self, effect: Effect) -> float:
        return float(effect(self.estimates.values))

    def infer(self, effect: Effect, method: str | None, level: float) -> Row:
        # Equal slopes leave groups' counterfactual effects apart, since each has its own covariates.
        is_tied = "tied" in self.estimator.methods and (
            not self.model.families or self.tracer.scale == "link"
        )
        if (self.model.constraints or is_tied) and effect.is_held(self.estimates):
            effect = Effect(offset=round(self.value(effect), 12))
        return infer(
            effect, self.uncertainty, method_name(method, self.uncertainty), proportion("level", level)
        )

    def points(
        self, estimand: Estimand, at: Any, method: str | None = "delta2", level: float = 0.95
    ) -> list[Point]:
        """The probe points; a range gains the Johnson-Neyman points that lie within it."""
        points = self.probes.points(estimand.moderators, at)
        numeric = [name for name in estimand.moderators if self.probes.has_range(name)]
        if not (ranged := [name for name in numeric if self.probes.rule(name, at) == "range"]):
            return points
        name = ranged[-1]
        low, high = self.probes.span(name)
        for point in [point for point in points if point[name] == low]:
            boundaries = self.curve(estimand, name, point, method, level).band.boundaries
            points += [{**point, name: float(value)} for value in boundaries if low < value < high]
        levels = {name: category.levels for name, category in self.sample.categories.items()}
        return sorted(
            points, key=lambda point: [levels[n].index(v) if n in levels else v for n, v in point.items()]
        )

    def cases(
        self, estimands: Sequence[Estimand], at: Any, method: str | None = "delta2", level: float = 0.95
    ) -> list[tuple[Estimand, Point]]:
        self.tracer.check(estimands, at)
        found: list[tuple[Estimand, Point]] = []
        for estimand in estimands:
            found += [(estimand, point) for point in self.points(estimand, at, method, level)]
            limits.PROBE_POINTS.check(len(found))
        return found

    def table(self, estimands: Sequence[Estimand], at: Any, method: str | None, level: float) -> pd.DataFrame:
        return self.rows(self.cases(estimands, at, method, level), method, level)

    def rows(self, cases: Sequence[tuple[Estimand, Point]], method: str | None, level: float) -> pd.DataFrame:
        return frame([heading(q, point) | self.infer(q.at(point), method, level) for q, point in cases])

    def coefficients(
        self,
        method: str | None = None,
        level: float = 0.95,
        standardize: str | None = None,
        parameters: Sequence[Parameter] = (),
    ) -> pd.DataFrame:
        """Of some parameters, or else of all that are reported."""
        parameters = parameters or self.partable.reported
        kind = standardize if standardize is None else choice("standardize", standardize, ("y", "xy"))
        self.estimator.require(*["standardize"] * bool(kind))
        rows = [
            {"label": p.label or ""}
            | self.infer(
                self.slopes.standardized(p, kind) if kind else self.slopes.column(p.key),
                method or "delta1",
                level,
            )
            for p in parameters
        ]
        if self.estimates.between is not None:
            for row, p in zip(rows, parameters, strict=True):
                row["fmi"] = self.estimates.missing_information(self.estimates.index[p.key])
        return frame(rows, (p.name for p in parameters))

    def defined(self, method: str | None, level: float) -> pd.DataFrame:
        self.estimator.require("defined")
        effects = self.slopes.definitions
        rows = [self.infer(effect, method, level) for effect in effects.values()]
        return pd.DataFrame(rows, index=list(effects), columns=COLUMNS, dtype=float)

    @cached_property
    def r_squared(self) -> pd.Series:
        slopes = self.slopes
        shares = {
            y: self.value(
                slopes.column(pseudo_r_squared_key(y))
                if self.model.family(y)
                else 1 - slopes.residual_variance(y) / slopes.covariance(y, y)
            )
            for y in self.model.equations
        }
        return pd.Series(shares, name="r_squared", dtype=float)

    @cached_property
    def _fit_indices(self) -> pd.Series:
        return scaled.with_scaled_test(self.estimator)

    def fit_indices(self) -> pd.Series:
        scaled.warn_if_unscaled(self.estimator, self._fit_indices)
        return self._fit_indices.copy()

    def reported_columns(self) -> pd.Series:
        """Each reported parameter's column of the Estimates, by its name."""
        reported = self.partable.reported
        return pd.Series([self.estimates.index[p.key] for p in reported], [p.name for p in reported])

    def modification_indices(self) -> pd.DataFrame:
        self.estimator.require("modification_indices")
        if self.sample.design.needs_sandwich:
            warn("Modification indices take the cases as independent, so here they tend to be too large.")
        return self.estimator.modification_indices()

    def residuals(self) -> pd.DataFrame:
        self.estimator.require("residuals")
        return self.estimator.residuals()

    def reliability(self) -> pd.Series:
        """McDonald's omega: the share of the variance of the indicators' sum that their factor explains."""
        self.estimator.require("reliability")
        covariance = self.estimator.implied_covariance()
        found = {}
        for name, items in self.model.indicators.items():
            loadings = np.array([self.value(self.slopes.column(((name,), "=~", (item,)))) for item in items])
            signs = np.where(loadings < 0, -1, 1)
            common = np.outer(loadings, loadings) * self.value(self.slopes.covariance(name, name))
            parts = common, covariance.loc[list(items), list(items)].to_numpy()
            explained, whole = (signs @ self.estimator.of_scores(own, items) @ signs for own in parts)
            found[name] = explained / whole
        return pd.Series(found, name="omega", dtype=float)

    def has_indirect_paths(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> bool:
        return any(len(paths.between(self.model, *pair)) > 2 for pair in self.tracer.pairs(x, y))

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

    def moderated_by(self, estimands: Sequence[Estimand], moderator: str) -> list[Estimand]:
        if moderator in self.sample.categories:
            raise ModelError(
                f"'{moderator}' is categorical, so it has no range. Ask for the effect at each level."
            )
        if moderator not in self.model.variables:
            known = paths.all_moderators(self.model)
            raise Absent(f"'{moderator}' is no moderator in this model. {suggestion(moderator, known)}")
        if moderator in self.slopes.two_valued:
            warn(
                f"'{moderator}' has only two values, so a boundary between or beyond them describes no case. "
                "Ask for the effect at each value."
            )
        if found := [estimand for estimand in estimands if moderator in estimand.moderators]:
            return found
        warn(
            f"'{moderator}' does not moderate {quoted(q.name for q in estimands)}, so the effect is "
            "the same at all its values."
        )
        return list(estimands)

    def only_curve(
        self,
        estimands: Sequence[Estimand],
        moderator: str,
        at: At,
        method: str,
        level: float,
        simultaneous: bool,
    ) -> EffectCurve:
        """The curve of the one effect that the moderator changes, with the other moderators held by `at`."""
        moderated = self.moderated_by(estimands, moderator)
        if len(moderated) > 1:
            raise ModelError(
                f"This could be about {quoted((q.name for q in moderated), 'or')}. Pick one with `x`, `y` "
                "and `through`."
            )
        others = [name for name in moderated[0].moderators if name != moderator]
        point = self.held(others, at, announce=True)
        return self.curve(moderated[0], moderator, point, method, level, simultaneous)

    def curve(
        self,
        estimand: Estimand,
        moderator: str,
        point: Point,
        method: str | None,
        level: float,
        simultaneous: bool = False,
    ) -> EffectCurve:
        others = {name: value for name, value in point.items() if name != moderator}

        def effect(value: float) -> Effect:
            return estimand.at({**others, moderator: float(value)})

        options: dict[str, Any] = {
            "span": self.probes.span(moderator),
            "method": method_name(method, self.uncertainty),
            "level": proportion("level", level),
            "simultaneous": simultaneous,
        }
        band = (
            SmoothBand(effect, self.uncertainty, self.probes.within_span(moderator), **options)
            if (degree := self.tracer.degree(estimand, moderator)) is None
            else Band(effect, self.uncertainty, degree=degree, **options)
        )
        return EffectCurve(estimand, moderator, others, band)

    def regions(self, curve: EffectCurve) -> pd.DataFrame:
        low, high = curve.band.span
        rows = [
            (start, end, sign, self.probes.share(curve.moderator, start, end), start < high and end > low)
            for start, end, sign in curve.band.regions()
        ]
        kinds = {"lower": float, "upper": float, "sign": int, "share": float, "inside_data": bool}
        return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _restored(estimator: Estimator, change: Change) -> Analysis:
    return Analysis(estimator).on(change.x0, change.x1, change.scale)
