"""A planned study in which some variables have a family."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from semmed import limits, support
from semmed.data.coding import without_absent_levels
from semmed.effects.effect import Effect
from semmed.effects.integration.worlds import Value
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point
from semmed.errors import (
    holding_warnings,
    quoted,
    warn,
    with_context,
)
from semmed.estimate.choice import estimator_for
from semmed.estimate.settings import Settings
from semmed.inference.analysis import Analysis
from semmed.inference.methods import delta
from semmed.model import paths
from semmed.model.parameters import Model
from semmed.planning.family_population import FamilyPopulation
from semmed.planning.study import Simulation, Target, approach_of, candidates
from semmed.planning.trial_study import Trial, TrialStudy
from semmed.workers import Stream, Workers, generator

_REFERENCE_ROWS = 20_000


@dataclass(frozen=True, kw_only=True)
class _FamilyTrial(Trial):
    population: FamilyPopulation

    def analysis(self, rng: np.random.Generator, n: int) -> Analysis:
        seed = int(rng.integers(2**53))
        settings = Settings(self.population.se, self.boot, seed, workers=Workers(1, False))
        sample = without_absent_levels(self.population.sample(rng, n), self.population.adjusted_for)
        return Analysis(estimator_for(self.population.model, sample, settings))

    def factors(self, analysis: Analysis, point: Point) -> Sequence[Effect] | None:
        """The slopes that the joint test takes, or None if there are none.

        The first is the change that the predictor's move makes. The later ones stand where that move ends.
        """
        slopes = analysis.slopes
        estimand = self._estimand(analysis.on(*self.move).tracer)
        (x, first), *later = estimand.arrows
        x0, x1 = (analysis.probes.values(x, {x: estimand.columns[end]})[0] for end in ("x0", "x1"))
        if self.target.effect == "index":
            if x in slopes.categories and slopes.categories[x].coding != "indicator":
                return None
            return self._estimand(PathTracer(slopes)).at({**point, x: x1}).factors
        moderators = set(paths.moderators(slopes.model, estimand.arrows))
        if not later and not moderators <= {x, *estimand.moderators}:
            return [self.effect(analysis, point)]  # a mediator moderates this arrow, so it is no one slope
        rest = [slopes.derivative(target, (source,), {**point, x: x1}) for source, target in later]
        return [slopes.change(first, x, x0, x1, point), *rest]


def _about_large_sample(model: Model) -> str:
    """The opening of an error in the large sample, which slopes meant as standardized often cause."""
    in_raw_units = [
        name for name, family in model.families if family.is_continuous and model.arrows.out_degree(name)
    ]
    opening = f"In {_REFERENCE_ROWS:,} cases from this population: "
    if not in_raw_units:
        return opening
    units = quoted(in_raw_units)
    return f"The slopes of {units} are per raw unit, not per SD, and may be too steep for its mean. {opening}"


class FamilyStudy(TrialStudy):
    """A study of a counterfactual effect, in a model where some variables have a family."""

    def __init__(self, population: FamilyPopulation, target: Target, simulation: Simulation) -> None:
        super().__init__(population, target, simulation)
        trial = _FamilyTrial(target, simulation.boot, population=population)
        with holding_warnings(), with_context(_about_large_sample(population.model)):
            self.analysis = trial.analysis(generator(0, Stream.SIMULATION), _REFERENCE_ROWS)
        self._check_one_effect()
        self.estimand = self._one_of(candidates(self.analysis.tracer, target))
        self.point = self._announced_point()
        x = self.estimand.arrows[0][0]
        if x in target.chosen_values:
            self.point = {**self.point, **self._point_of([x])}
        move = self._move()
        population = replace(population, adjusted_for=self._covariates())
        self.trial = replace(trial, population=population, name=self.estimand.name, move=move)
        self.effect = self.trial.effect(self.analysis, self.point)

    def _check_one_effect(self) -> None:
        """Refuse an ordered outcome, which has an effect for each of its categories."""
        for name, family in self.model.families:
            if family.has_thresholds and not self.model.arrows.out_degree(name):
                support.require(["stated"], ["ordered_outcome"], f"'{name}'")

    def _move(self) -> tuple[Value | None, Value | None]:
        """The predictor's two ends: one unit up from its mean or, if `at` names it, up to that value.

        None leaves an end at its default, for a predictor without a range.
        """
        cause = self.estimand.cause
        x = self.estimand.arrows[0][0]
        has_range = cause in self.model.variables and self.analysis.probes.has_range(cause)
        if x in self.target.chosen_values:  # as in a linear model, that is where the later slopes stand
            end = self.point[x]
            return (end - 1 if has_range else None), end
        if not has_range:
            return None, None
        start = self.population.mean(cause)
        return start, start + 1

    def true_value(self, effect: Effect) -> float:
        """The effect at the population's values, averaged over the rows of the large sample."""
        estimates = self.analysis.estimates
        values = estimates.values.copy()
        for p in self.analysis.partable.reported:
            default = 1.0 if p.lhs == p.rhs else 0.0
            values[estimates.index[p.key]] = self.population.values.get(p.key, default)
        value = float(effect(values))
        return value if abs(value) > 1e-13 else 0.0

    @property
    def se_of_one_case(self) -> float:
        return float(delta(self.effect, self.analysis.uncertainty, curvature=1).se * np.sqrt(_REFERENCE_ROWS))

    @property
    def least_n(self) -> int:
        return len(self.analysis.partable.reported) + 2

    def check(self, tests: Sequence[str], n: int) -> None:
        for test in tests:
            if test == "causal_steps":
                support.require(["family"], ["causal_steps"])
            if approach_of(test) == "product":
                support.require(["family"], ["product"], f"test='{test}'")
            if test == "joint" and (
                self.target.effect in ("total", "total_indirect")
                or self.trial.factors(self.analysis, self._joint_point) is None
            ):
                support.require(["compound_effect"], ["test_of_slopes"], "test='joint'")
            if test == "joint" and self.target.effect == "index":
                warn(
                    "test='joint' tests the product's slope on the link's scale. The index of the "
                    "counterfactual effect can differ from zero without it: for that, use 'montecarlo'."
                )
            self._check_boot(test)
        limits.SIMULATED_ROWS.check(n)
