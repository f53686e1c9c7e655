"""What the studies of linear equations share: they fit many simulated samples at once."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from semmed import limits, support
from semmed.data.sample import Sample
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.path_tracer import PathTracer
from semmed.effects.slopes import Point, Slopes
from semmed.estimate.choice import Batches, PairedBatches
from semmed.estimate.estimates import Estimates
from semmed.inference.methods import METHODS, delta, sampling
from semmed.inference.squares import warn_of_square
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.model.parameters import Model, Parameter
from semmed.planning.population import Columns, Population
from semmed.planning.study import Simulation, Study, Target, approach_of, candidates, joint_test
from semmed.workers import Stream, chunk_sizes, generator

_CHUNK_CELLS = 1_500_000

_Batches = TypeVar("_Batches", Batches, PairedBatches)


@dataclass(frozen=True)
class _PlannedSlopes(Slopes):
    """Simulated fits keep no means, so an effect that averages over a covariate takes the population's."""

    population_mean: Callable[[str], float] = float

    def mean(self, name: str) -> Effect:
        return Effect(offset=self.coded({name: self.population_mean(name)})[name])


class FittedSamples(NamedTuple):
    """Those samples of a chunk that could be fitted."""

    columns: Columns
    constant: np.ndarray
    uncertainty: Uncertainty

    @property
    def size(self) -> int:
        return self.uncertainty.estimates.values.shape[1]


def is_fitted(estimates: Estimates) -> np.ndarray:
    """Whether each sample has standard errors, (samples,). `root` is (parameters, samples, directions)."""
    return np.isfinite(estimates.root).all(axis=(0, 2))


def of_samples(estimates: Estimates, is_kept: np.ndarray) -> Estimates:
    return replace(estimates, values=estimates.values[:, is_kept], root=estimates.root[:, is_kept])


class BatchStudy(Study, Generic[_Batches]):
    """A study of linear equations, which fits all the samples of a chunk at once."""

    def __init__(
        self,
        population: Population,
        target: Target,
        simulation: Simulation,
        reference: Sample,
        batches: _Batches,
    ) -> None:
        super().__init__(population, target, simulation)
        self.reference = reference
        self.batches: _Batches = batches
        self.tracer = self._tracer(self.model, batches, batches.reference)
        self.estimand = self._one_of(candidates(self.tracer, target))
        self.point = self._announced_point()
        self.effect = self.estimand.at(self.point)

    @abstractmethod
    def _draw_and_fit(
        self, rng: np.random.Generator, size: int, n: int, uses_rows: bool
    ) -> FittedSamples | None:
        """Simulate `size` samples of n cases. None means that none of them could be fitted."""

    @abstractmethod
    def _causal_steps_p(self, samples: FittedSamples, n: int) -> np.ndarray:
        """The p value of the causal steps, (samples,)."""

    def _tracer(self, model: Model, batches: _Batches, estimates: Estimates) -> PathTracer:
        population = self.population
        return PathTracer(
            _PlannedSlopes(
                model,
                batches.partable,
                estimates,
                population.categories,
                population.centres,
                population.two_valued,
                population.recodings,
                population.mean,
            )
        )

    @property
    def se_of_one_case(self) -> float:
        se = delta(self.effect, Uncertainty(self.batches.reference), curvature=1).se[0]
        return float(se * np.sqrt(self.reference.n))

    @property
    def least_n(self) -> int:
        return self.batches.n_columns + 2

    def default_reps(self, test: str) -> int:
        # Beyond two factors, only an independent product's sign has a closed form.
        has_many_factors = len(self.effect.factors or ()) > 2
        needs_table = has_many_factors and (test == "prodclin" or not self.batches.is_regression)
        if approach_of(test) == "bootstrap" or (approach_of(test) == "product" and needs_table):
            return 4_000
        return 40_000 if self.population.is_linear and test != "montecarlo" else 10_000

    def check(self, tests: Sequence[str], n: int) -> None:
        for test in tests:
            if test == "causal_steps":
                support.require_needs([f"effect={self.target.effect}"], ["causal_steps"])
                if self._total.intervention:
                    self._check_total(self._total.at(self._point_of_steps))
            self._check_factors(test)
            self._check_boot(test)
            if test in METHODS:
                warn_of_square(self.effect, test)
            if approach_of(test) == "bootstrap":
                limits.SIMULATED_ROWS.check(n)

    def _depends_only_on(self, effect: Effect, is_allowed: Callable[[Parameter], bool]) -> bool:
        """Whether every column that the effect depends on is a reported parameter that `is_allowed`."""
        index = self.batches.reference.index
        allowed = {index[p.key] for p in self.batches.partable.reported if is_allowed(p)}
        return allowed.issuperset(effect.support)

    def _check_total(self, total: Effect) -> None:
        """Refuse a total effect that needs more than slopes and intercepts, as variances are not simulated.

        Where a mediator moderates, the total takes intercepts too.
        """
        if not self._depends_only_on(total, lambda p: p.op == "~"):
            support.require(["mediator_product"], ["planned_total"])

    @property
    def _total(self) -> Estimand:
        (total,) = self.tracer.total([self.estimand.cause], [self.estimand.outcome])
        return total

    @cached_property
    def _point_of_steps(self) -> Point:
        """A value for every moderator, since the causal steps also test the total and the direct effect."""
        moderators = dict.fromkeys([*paths.all_moderators(self.model), *self._total.moderators])
        return self._point_of(list(moderators))

    def rejections(self, n: int, tests: Sequence[str], reps: int, stage: int = 0) -> tuple[np.ndarray, int]:
        approaches = set(map(approach_of, tests))
        uses_rows = "bootstrap" in approaches or not self.population.is_linear
        cells = self._cells_of_one_sample(n, approaches, uses_rows)
        # The size of a chunk decides which samples a seed gives.
        smallest_chunk = 16 if cells < _CHUNK_CELLS // 2 else 1
        sizes = chunk_sizes(reps, int(np.clip(_CHUNK_CELLS // cells, smallest_chunk, 2500)))
        tasks = [(n, tests, uses_rows, (n, stage, chunk), size) for chunk, size in enumerate(sizes)]
        seconds = 3e-8 * cells * reps
        rejections = np.zeros(len(tests), int)
        failures = 0
        for significant, failed in self.simulation.workers.map(
            self._chunk, tasks, seconds, f"Simulating N = {n:,}"
        ):
            rejections += significant
            failures += failed
        return rejections, failures

    def _cells_of_one_sample(self, n: int, approaches: set[str], uses_rows: bool) -> int:
        """Roughly how many numbers one sample holds in memory: its fit, its rows and its draws."""
        n_columns = self.batches.n_columns
        cells = 3 * self.batches.cells
        if uses_rows:
            cells += n_columns * n
        if "bootstrap" in approaches:
            cells += self.simulation.boot * (n_columns * (n_columns + 1) // 2)
        if "simulation" in approaches:
            cells += self.simulation.boot * 3
        return cells

    def _chunk(
        self, n: int, tests: Sequence[str], uses_rows: bool, place: tuple[int, ...], size: int
    ) -> tuple[np.ndarray, int]:
        """The counts of `rejections` for one chunk, whose `place` picks its random stream."""
        rng = generator(self.simulation.seed, Stream.SIMULATION, *place)
        samples = self._draw_and_fit(rng, size, n, uses_rows)
        if samples is None:
            return np.zeros(len(tests), int), size
        significant = [np.sum(self._p(test, samples, n) < self.simulation.alpha) for test in tests]
        return np.array(significant), size - samples.size

    def _p(self, test: str, samples: FittedSamples, n: int) -> np.ndarray:
        if test == "joint":
            return joint_test(self.effect.factors, samples.uncertainty)
        if test == "causal_steps":
            return self._causal_steps_p(samples, n)
        return sampling(self.effect, samples.uncertainty, test).p
