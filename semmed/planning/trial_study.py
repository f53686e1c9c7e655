"""What studies with a family and studies in clusters share: each sample is analysed by itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
)
from semmed.inference.analysis import Analysis
from semmed.inference.methods import sampling
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.planning.study import Study, Target, approach_of, candidates, has_draws, joint_test
from semmed.workers import Stream, chunk_sizes, generator

_CHUNK = 20  # samples; it decides which of them a seed gives


@dataclass(frozen=True)
class Trial(ABC):
    """All that a worker needs to draw one sample, analyse it and test one effect."""

    target: Target
    boot: int
    name: str = ""  # of the estimand
    move: tuple[Value | None, Value | None] = (None, None)  # the predictor's two ends, if it has a range

    @abstractmethod
    def analysis(self, rng: np.random.Generator, n: int) -> Analysis:
        """Draw a sample of size n, and fit it."""

    @abstractmethod
    def factors(self, analysis: Analysis, point: Point) -> Sequence[Effect] | None:
        """The slopes that the joint test takes, or None if the effect is not one path's."""

    def _estimand(self, tracer: PathTracer) -> Estimand:
        return next(estimand for estimand in candidates(tracer, self.target) if estimand.name == self.name)

    def effect(self, analysis: Analysis, point: Point) -> Effect:
        estimand = self._estimand(analysis.on(*self.move).tracer)
        return estimand.at({name: point[name] for name in estimand.moderators})

    def p_values(self, rng: np.random.Generator, n: int, tests: Sequence[str], point: Point) -> list[float]:
        """Draw and fit one sample of size n, and give each test's p value of the effect at `point`."""
        analysis = self.analysis(rng, n)
        estimator = analysis.estimator
        uncertainty = Uncertainty(analysis.estimates, estimator.resamples, estimator.settings.seed, self.boot)
        effect = self.effect(analysis, point) if set(tests) != {"joint"} else Effect()

        def p(test: str) -> float:
            if test == "joint":
                return float(joint_test(self.factors(analysis, point), uncertainty))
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


class TrialStudy(Study):
    """A study in which each simulated sample goes through a whole analysis of its own."""

    analysis: Analysis  # of one large sample, which serves to name the effect and to give its true value
    trial: Trial

    def default_reps(self, test: str) -> int:
        return 1_000 if has_draws(test) else 2_000

    @cached_property
    def _joint_point(self) -> Point:
        """The probe point of the joint test, whose slopes can also depend on another mediator."""
        settled = {self.estimand.arrows[0][0], *self.point}
        others = [name for name in paths.moderators(self.model, self.estimand.arrows) if name not in settled]
        return {**self._point_of(others), **self.point}

    def rejections(self, n: int, tests: Sequence[str], reps: int, stage: int = 0) -> tuple[np.ndarray, int]:
        """Each test's rejections in `reps` samples of size n, and how many samples could not be fitted.

        Each `stage` draws other samples. A test without a p value, since no resample could be fitted, does
        not reject.
        """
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
