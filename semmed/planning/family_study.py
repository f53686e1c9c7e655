"""A planned study with a family. Each simulated sample goes through a whole analysis of its own."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semmed import limits, support
from semmed.data.coding import without_absent_levels
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.integration.worlds import Value
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point
from semmed.errors import (
    Absent,
    DataError,
    EstimationError,
    holding_warnings,
    warn,
    with_context,
)
from semmed.estimate.choice import estimator_for
from semmed.estimate.settings import Settings
from semmed.inference.analysis import Analysis
from semmed.inference.classic import joint_p
from semmed.inference.methods import delta, sampling
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.planning.family_population import FamilyPopulation
from semmed.planning.study import Simulation, Study, Target, approach_of, candidates
from semmed.workers import Stream, Workers, chunk_sizes, generator

_REFERENCE_ROWS = 20_000
_CHUNK = 20


@dataclass(frozen=True)
class Trial:
    """All that a worker needs to test one effect. `move` has the cause's two ends, where it has a range."""

    population: FamilyPopulation
    target: Target
    boot: int
    name: str = ""
    move: tuple[Value | None, Value | None] = (None, None)

    def analysis(self, rng: np.random.Generator, n: int) -> Analysis:
        seed = int(rng.integers(2**53))
        settings = Settings(self.population.se, self.boot, seed, workers=Workers(1, False))
        sample = without_absent_levels(self.population.sample(rng, n), self.population.adjusted_for)
        return Analysis(estimator_for(self.population.model, sample, settings))

    def _estimand(self, tracer: PathTracer) -> Estimand:
        return next(q for q in candidates(tracer, self.target) if q.name == self.name)

    def effect(self, analysis: Analysis, point: Point) -> Effect:
        estimand = self._estimand(analysis.on(*self.move).tracer)
        return estimand.at({name: point[name] for name in estimand.moderators})

    def factors(self, analysis: Analysis, point: Point) -> Sequence[Effect] | None:
        """The slopes that the joint test takes, if the effect is one path's.

        The first is the move of the cause. The others stand where it ends, as the indirect effect has them.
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

    def p_values(self, rng: np.random.Generator, n: int, tests: Sequence[str], point: Point) -> list[float]:
        analysis = self.analysis(rng, n)
        estimator = analysis.estimator
        uncertainty = Uncertainty(analysis.estimates, estimator.resamples, estimator.settings.seed, self.boot)
        effect = self.effect(analysis, point) if set(tests) != {"joint"} else Effect()

        def p(test: str) -> float:
            if test == "joint":
                factors = self.factors(analysis, point) or ()
                return float(joint_p({str(i): delta(f, uncertainty, 0) for i, f in enumerate(factors)}))
            try:
                return float(sampling(effect, uncertainty, test).p)
            except EstimationError:  # no resample could be fitted
                return np.nan

        return list(map(p, tests))

    def chunk(
        self, seed: int, place: tuple[int, ...], size: int, n: int, tests: Sequence[str], point: Point
    ) -> np.ndarray:
        """The p values, as samples by tests. A sample that cannot be fitted has an infinite p."""
        p_values = np.full((size, len(tests)), np.inf)
        for rep in range(size):
            rng = generator(seed, Stream.SIMULATION, *place, rep)
            with holding_warnings(), suppress(Absent, DataError, EstimationError):
                p_values[rep] = self.p_values(rng, n, tests, point)
        return p_values


class FamilyStudy(Study):
    """One large sample from the population serves to name the effect, and to give its true value."""

    def __init__(self, population: FamilyPopulation, target: Target, simulation: Simulation) -> None:
        self.population = population
        self.model = population.model
        self.target = target
        self.simulation = simulation
        trial = Trial(population, target, simulation.boot)
        with holding_warnings(), with_context(f"In {_REFERENCE_ROWS:,} cases from this population: "):
            self.analysis = trial.analysis(generator(0, Stream.SIMULATION), _REFERENCE_ROWS)
        self._check_one_effect()
        self.tracer = self.analysis.tracer
        self.estimand = self._estimand(target)
        self.point = self._point(self.estimand.moderators, announce=True)
        x = self.estimand.arrows[0][0]
        if x in (target.at or {}):
            self.point = {**self.point, **self._point([x])}
        move = self._move()
        population = replace(population, adjusted_for=self._covariates())
        self.trial = replace(trial, population=population, name=self.estimand.name, move=move)
        self.effect = self.trial.effect(self.analysis, self.point)

    def _check_one_effect(self) -> None:
        for name, of_variable in self.model.families:
            if of_variable.has_thresholds and not self.model.arrows.out_degree(name):
                support.require(["stated"], ["ordered_outcome"], f"'{name}'")

    def _move(self) -> tuple[Value | None, Value | None]:
        """One unit up from the cause's mean or, if `at` names the cause, up to that value."""
        cause = self.estimand.cause
        x = self.estimand.arrows[0][0]
        has_range = cause in self.model.variables and self.analysis.probes.has_range(cause)
        if x in (self.target.at or {}):  # as in a linear model, that is where the later slopes stand
            end = self.point[x]
            return (end - 1 if has_range else None), end
        if not has_range:
            return None, None
        start = self.population.mean(cause)
        return start, start + 1

    def true_value(self, effect: Effect) -> float:
        estimates = self.analysis.estimates
        values = estimates.values.copy()
        for p in self.analysis.partable.reported:
            default = 1.0 if p.lhs == p.rhs else 0.0
            values[estimates.index[p.key]] = self.population.values.get(p.key, default)
        value = float(effect(values))
        return value if abs(value) > 1e-13 else 0.0

    @property
    def error_of_one_case(self) -> float:
        return float(delta(self.effect, self.analysis.uncertainty, 1).se * np.sqrt(_REFERENCE_ROWS))

    @property
    def least_n(self) -> int:
        return len(self.analysis.partable.reported) + 2

    def default_reps(self, test: str) -> int:
        return 1_000 if approach_of(test) in ("bootstrap", "simulation") else 2_000

    @cached_property
    def _joint_point(self) -> Point:
        """The probe point of the joint test, whose slopes can also depend on another mediator."""
        settled = {self.estimand.arrows[0][0], *self.point}
        others = [name for name in paths.moderators(self.model, self.estimand.arrows) if name not in settled]
        return {**self._point(others), **self.point}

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

    def rejections(self, n: int, tests: Sequence[str], reps: int, stage: int = 0) -> tuple[np.ndarray, int]:
        simulation = self.simulation
        point = self._joint_point if "joint" in tests else self.point
        tasks = [
            (simulation.seed, (n, stage, chunk), size, n, tests, point)
            for chunk, size in enumerate(chunk_sizes(reps, _CHUNK))
        ]
        # A small fit holds Python's lock, so threads pay only where there are draws to work through.
        draws = simulation.boot if any(approach_of(test) != "normal" for test in tests) else 0
        seconds = 5e-8 * n * draws * reps
        rejections = np.zeros(len(tests), int)
        failures = 0
        for p_values in simulation.workers.map(self.trial.chunk, tasks, seconds, f"Simulating N = {n:,}"):
            rejections += (p_values < simulation.alpha).sum(axis=0)
            failures += int(np.isinf(p_values[:, 0]).sum())
        return rejections, failures
