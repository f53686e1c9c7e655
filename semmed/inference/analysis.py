"""An Analysis joins a fitted model to its effects and probe points, and gives the rows of results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from semmed import limits
from semmed.arguments import choice, proportion
from semmed.effects.averaged import AveragedTracer
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand, Scale, Standardize
from semmed.effects.integration.change import Change
from semmed.effects.integration.tracer import tracer_on_scale
from semmed.effects.occasions import OccasionTracer
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import At, Probes, two_valued
from semmed.effects.slopes import Point, Slopes
from semmed.errors import Absent, ModelError, OptionError, listing, quoted, suggestion, warn
from semmed.estimate.estimator import Estimator
from semmed.estimate.model_tests import scaled
from semmed.inference.band import Band
from semmed.inference.intervals import infer
from semmed.inference.methods import method_name
from semmed.inference.polynomial_band import PolynomialBand
from semmed.inference.rows import Cells, EffectRow, Row, frame, table_of
from semmed.inference.smooth_band import SmoothBand
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.model.families import pseudo_r_squared_key
from semmed.model.parameters import Parameter

Case = tuple[Estimand, Point]
"""An effect at one probe point: what one row is about."""


@dataclass(frozen=True)
class EffectCurve:
    """One effect along one moderator, with the others held at `point`."""

    estimand: Estimand
    moderator: str
    point: Point
    band: Band


def _centres(estimator: Estimator) -> dict[str, float]:
    """The value of each column, in the data's own units, at which the other slopes hold."""
    centres = dict(estimator.sample.centres)
    if estimator.occasions:
        for name, mean in estimator.occasions.means.items():
            centres[name] = centres.get(name, 0.0) + mean
    return centres


class Analysis:
    """One fit, or one block of it, with all that turns a question into rows of results.

    The `tracer` finds the effects for the `change` of the cause, `probes` gives the moderators' values,
    and `uncertainty` serves the tests and intervals.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.description = estimator.description
        self.model = estimator.model
        self.sample = estimator.sample
        self.partable = estimator.partable
        self.estimates = estimator.estimates
        self.slopes = Slopes(
            self.model,
            self.partable,
            self.estimates,
            self.sample.categories,
            _centres(estimator),
            two_valued(self.sample),
            self.sample.recodings,
        )
        self.probes = Probes(self.slopes, self.sample, self.description.latent_responses)
        self.change = Change()
        self.tracer = self._tracer(self.change)
        self.uncertainty = Uncertainty(
            self.estimates,
            estimator.resamples,
            estimator.settings.seed,
            default_method=self.description.default_interval,
            require=estimator.require,
        )

    def __reduce__(self) -> tuple:
        return _restored, (self.estimator, self.change)

    # What the effects are

    def _tracer(self, change: Change) -> PathTracer:
        """The PathTracer that suits this fit: counterfactual, by occasion, averaged or plain."""
        require = self.estimator.require
        if not change.is_per_unit:
            require("move_or_ratio")
        if not self.description.has_slopes_as_effects:
            return tracer_on_scale(self.probes, require, change)
        occasions = self.estimator.occasions
        if occasions:
            within = replace(
                self.slopes,
                partable=occasions.within.partable,
                estimates=replace(self.estimates, index=occasions.within.index),
                centres=self.sample.centres,
            )
            return OccasionTracer(self.slopes, within, occasions, require)
        if self.estimates.random:
            return AveragedTracer(self.slopes, require)
        return PathTracer(self.slopes, require)

    def on(self, x0: object = None, x1: object = None, scale: Scale | None = None) -> "Analysis":
        """The same fit, with effects for this move of the cause and on this scale."""
        if x0 is self.change.x0 and x1 is self.change.x1 and scale is self.change.scale:
            return self
        changed = object.__new__(Analysis)  # `copy` would go through `__reduce__`, and lose the caches
        vars(changed).update(vars(self))
        changed.change = Change(x0, x1, scale)
        changed.tracer = self._tracer(changed.change)
        return changed

    @property
    def on_link(self) -> "Analysis":
        """The same fit, with effects as slopes, which those of a linear fit always are."""
        return self if self.description.has_slopes_as_effects else self.on(scale="link")

    def has_indirect_paths(self, x: Sequence[str] = (), y: Sequence[str] = ()) -> bool:
        return any(len(paths.between(self.model, *pair)) > 2 for pair in self.tracer.pairs(x, y))

    # Rows

    def value(self, effect: Effect) -> float:
        return float(effect(self.estimates.values))

    def infer(self, effect: Effect, method: str | None, level: float) -> dict[str, float]:
        """The six numbers of a row. An effect that equalities hold constant is not tested."""
        if self.description.may_hold_constant(self.tracer.scale) and effect.is_held(self.estimates):
            effect = Effect(offset=round(self.value(effect), 12))
        method = method_name(method, self.uncertainty)
        return infer(effect, self.uncertainty, method, proportion("level", level))

    def plain_row(self, effect: Effect, method: str | None, level: float) -> Row:
        """The row of a parameter or a definition, which is no effect of a cause."""
        numbers = self.infer(effect, method, level)
        return Row(**numbers, method=method or self.uncertainty.default_method, level=level)

    def row(self, estimand: Estimand, point: Point, method: str | None, level: float) -> EffectRow:
        return EffectRow(
            **vars(self.plain_row(estimand.at(point), method, level)),
            estimand=estimand,
            point=point,
            block=self.description.block_title,
        )

    def rows(self, cases: Sequence[Case], method: str | None, level: float) -> list[EffectRow]:
        return [self.row(estimand, point, method, level) for estimand, point in cases]

    def table(self, estimands: Sequence[Estimand], at: At, method: str | None, level: float) -> pd.DataFrame:
        return table_of(self.rows(self.cases(estimands, at, method, level), method, level))

    # Probe points

    def cases(
        self, estimands: Sequence[Estimand], at: At, method: str | None = "delta2", level: float = 0.95
    ) -> list[Case]:
        """Each effect at each of its probe points. `method` and `level` place the points of a range."""
        self.tracer.check(estimands, at)
        cases: list[Case] = []
        for estimand in estimands:
            cases += [(estimand, point) for point in self.points(estimand, at, method, level)]
            limits.PROBE_POINTS.check(len(cases))
        return cases

    def points(
        self, estimand: Estimand, at: At, method: str | None = "delta2", level: float = 0.95
    ) -> list[Point]:
        """The probe points; a range gains the Johnson-Neyman points that lie within it."""
        points = self.probes.points(estimand.moderators, at)
        numeric = filter(self.probes.has_range, estimand.moderators)
        over_range = [name for name in numeric if self.probes.rule(name, at) == "range"]
        if not over_range:
            return points
        moderator = over_range[-1]
        low, high = self.probes.span(moderator)
        # One point for each combination of the other moderators' values.
        starts = [point for point in points if point[moderator] == low]
        for start in starts:
            boundaries = self.curve(estimand, moderator, start, method, level).band.boundaries
            points += [{**start, moderator: float(value)} for value in boundaries if low < value < high]
        return sorted(points, key=self.probes.rank)

    def held(self, moderators: Sequence[str], at: At, announce: bool = False) -> Point:
        """One value for each moderator: the one in `at`, or else its mean or reference level."""
        if at is not None and not isinstance(at, Mapping):
            raise OptionError(f"Here `at` is a dict with one value for each moderator, not {at!r}.")
        self.probes.check(at)
        given = at or {}
        point = {}
        for name in moderators:
            values = self.probes.values(name, at) if name in given else [self.probes.typical(name)]
            if len(values) > 1:
                raise OptionError(f"Here `at` takes one value for '{name}', not {len(values)}.")
            point[name] = values[0]
        assumed = {name: value for name, value in point.items() if name not in given}
        if announce and assumed:
            warn(f"The result holds for {self.described(assumed)}. Choose other values with `at`.")
        return point

    def described(self, point: Point) -> str:
        """Such as "w = 1.5 and arm = control"."""
        return listing(f"{name} = {self.probes.shown(name, value)}" for name, value in point.items())

    # Parameters, and the model as a whole

    def coefficients(
        self,
        method: str | None = None,
        level: float = 0.95,
        standardize: str | None = None,
        parameters: Sequence[Parameter] = (),
    ) -> pd.DataFrame:
        """A line for each of `parameters` or, by default, for each that is reported."""
        parameters = parameters or self.partable.reported
        if standardize is not None:
            choice("standardize", standardize, get_args(Standardize))
            self.estimator.require("standardize")
        lines = []
        for p in parameters:
            effect = self.slopes.standardized(p, standardize) if standardize else self.slopes.column(p.key)
            line: Cells = {"label": p.label or "", **self.infer(effect, method or "delta1", level)}
            if self.estimates.between is not None:
                line["fmi"] = self.estimates.missing_information(self.estimates.index[p.key])
            lines.append(line)
        return frame(lines, (p.name for p in parameters))

    def defined_rows(self, method: str | None, level: float) -> dict[str, Row]:
        """The row of each `:=` parameter, by its label."""
        self.estimator.require("defined")
        definitions = self.slopes.definitions
        return {label: self.plain_row(effect, method, level) for label, effect in definitions.items()}

    def reported_columns(self) -> pd.Series:
        """Each reported parameter's column of the Estimates, by its name."""
        reported = self.partable.reported
        return pd.Series([self.estimates.index[p.key] for p in reported], [p.name for p in reported])

    @cached_property
    def r_squared(self) -> pd.Series:
        shares = {target: self.value(self._explained(target)) for target in self.model.equations}
        return pd.Series(shares, name="r_squared", dtype=float)

    def _explained(self, target: str) -> Effect:
        """R², or the pseudo-R² of an equation with a family."""
        if self.model.family(target):
            return self.slopes.column(pseudo_r_squared_key(target))
        return 1 - self.slopes.residual_variance(target) / self.slopes.covariance(target, target)

    @cached_property
    def _fit_indices(self) -> pd.Series:
        return scaled.with_scaled_test(self.estimator)

    def fit_indices(self) -> pd.Series:
        scaled.warn_if_unscaled(self.estimator, self._fit_indices)
        return self._fit_indices.copy()

    def modification_indices(self) -> pd.DataFrame:
        self.estimator.require("modification_indices")
        if self.description.caution_on_modification_indices:
            warn(self.description.caution_on_modification_indices)
        return self.estimator.modification_indices()

    def residuals(self) -> pd.DataFrame:
        self.estimator.require("residuals")
        return self.estimator.residuals()

    def reliability(self) -> pd.Series:
        """McDonald's omega: the share of the variance of the indicators' sum that their factor explains.

        That is s'(λ ψ λ')s / s'Σs, with the loadings λ, the factor's variance ψ and the items' implied
        covariance Σ. The signs s reverse the items with a negative loading.
        """
        self.estimator.require("reliability")
        implied = self.estimator.implied_covariance()
        omega = {}
        for factor, items in self.model.indicators.items():
            keys = [((factor,), "=~", (item,)) for item in items]
            loadings = np.array([self.value(self.slopes.column(key)) for key in keys])
            signs = np.where(loadings < 0, -1, 1)
            common = np.outer(loadings, loadings) * self.value(self.slopes.covariance(factor, factor))
            whole = implied.loc[list(items), list(items)].to_numpy()
            explained = signs @ self.estimator.of_scores(common, items) @ signs
            omega[factor] = explained / (signs @ self.estimator.of_scores(whole, items) @ signs)
        return pd.Series(omega, name="omega", dtype=float)

    # Effects along a moderator

    def moderated_by(self, estimands: Sequence[Estimand], moderator: str) -> list[Estimand]:
        """The effects that change along the moderator or, with a warning, all of them if none does."""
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
        moderated = [estimand for estimand in estimands if moderator in estimand.moderators]
        if not moderated:
            warn(
                f"'{moderator}' does not moderate {quoted(estimand.name for estimand in estimands)}, so the "
                "effect is the same at all its values."
            )
        return moderated or list(estimands)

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
            names = quoted((estimand.name for estimand in moderated), "or")
            raise ModelError(f"This could be about {names}. Pick one with `x`, `y` and `through`.")
        point = self.held(moderated[0].moderators_besides(moderator), at, announce=True)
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
        """The effect along one moderator with its confidence band, while the others stay at `point`."""
        others = {name: value for name, value in point.items() if name != moderator}

        def effect(value: float) -> Effect:
            return estimand.at({**others, moderator: float(value)})

        span = self.probes.span(moderator)
        method = method_name(method, self.uncertainty)
        level = proportion("level", level)
        degree = self.tracer.degree(estimand, moderator)
        band: Band
        if degree is None:
            values = self.probes.within_span(moderator)
            band = SmoothBand(effect, self.uncertainty, span, method, level, simultaneous, values)
        else:
            band = PolynomialBand(effect, self.uncertainty, span, method, level, simultaneous, degree)
        return EffectCurve(estimand, moderator, others, band)

    def regions(self, curve: EffectCurve) -> pd.DataFrame:
        """A line for each region of significance: its ends, the effect's sign, and its share of the cases."""
        low, high = curve.band.span
        lines = [
            (start, end, sign, self.probes.share(curve.moderator, start, end), start < high and end > low)
            for start, end, sign in curve.band.regions()
        ]
        types = {"lower": float, "upper": float, "sign": int, "share": float, "inside_data": bool}
        return pd.DataFrame(lines, columns=list(types)).astype(types)


def _restored(estimator: Estimator, change: Change) -> Analysis:
    return Analysis(estimator).on(change.x0, change.x1, change.scale)
