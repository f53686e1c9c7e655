"""A planned study: a population, the effect in question, and how often each test finds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar, get_args

import numpy as np

from semmed import limits, support
from semmed.arguments import as_list, choice, number, whole
from semmed.data.sample import Sample
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.integration.worlds import Value
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import check_moderators
from semmed.effects.slopes import Point, Slopes
from semmed.errors import ModelError, OptionError, listing, quoted, warn
from semmed.estimate.choice import Batches, BatchResamples, PairedBatches
from semmed.estimate.estimates import Estimates
from semmed.inference.classic import causal_steps, joint_p, reduced_model
from semmed.inference.methods import METHODS, delta, sampling
from semmed.inference.squares import warn_of_square
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.model.parameters import Model, Parameter
from semmed.options.planning import EffectKind
from semmed.planning.population import Columns, Population
from semmed.workers import Stream, Workers, chunk_sizes, generator, single_threaded

TESTS = (*METHODS, "joint", "causal_steps")
_EFFECTS: tuple[str, ...] = get_args(EffectKind)


def approach_of(test: str) -> str:
    """How a test gets its p value: "normal", "product", "simulation" or "bootstrap"."""
    return METHODS[test].approach if test in METHODS else "normal"


def has_draws(test: str) -> bool:
    return test in METHODS and METHODS[test].has_draws


def checked_tests(given: object) -> list[str]:
    tests = [choice("test", test, TESTS) for test in as_list(given)]
    if not tests:
        raise OptionError(f"`test` needs at least one of {quoted(TESTS, 'or')}.")
    return tests


def joint_test(factors: Sequence[Effect] | None, uncertainty: Uncertainty) -> np.ndarray:
    """The p value of each sample for the claim that none of the factors is zero."""
    return joint_p({str(place): delta(factor, uncertainty) for place, factor in enumerate(factors or ())})


@dataclass(frozen=True)
class Target:
    """The effect that the study is to find, as the user named it."""

    effect: str
    x: list[str]
    y: list[str]
    through: list[str]
    moderator: str | None
    at: object

    @property
    def chosen_values(self) -> Mapping[str, object]:
        """The option `at`, checked."""
        if self.at is None:
            return {}
        if not isinstance(self.at, Mapping):
            raise OptionError(
                f"`at` is a dict with one value for each moderator, such as {{'w': 1}}, not {self.at!r}."
            )
        return self.at


@dataclass(frozen=True)
class Simulation:
    boot: int
    alpha: float
    seed: int
    workers: Workers


def candidates(tracer: PathTracer, target: Target) -> list[Estimand]:
    """The effects that fit what the user named."""
    definitions = tracer.slopes.definitions
    if choice("effect", target.effect, [*_EFFECTS, *definitions]) not in _EFFECTS:
        defined = definitions[target.effect]
        return [Estimand(target.effect, "", "", (), (), lambda _: defined)]
    if target.effect != "index":
        return tracer.of_kind(target.effect, target.x, target.y, target.through)
    indirect = tracer.of_kind("indirect", target.x, target.y, target.through)
    indices = [
        replace(index, name=f"{index.name}, index of {index.columns['moderator']}")
        for index in tracer.indices(indirect)
    ]
    if target.moderator is None or not indices:
        return indices
    moderator = choice("moderator", target.moderator, [index.columns["moderator"] for index in indices])
    return [index for index in indices if index.columns["moderator"] == moderator]


def _way_to_pick(estimands: Sequence[Estimand], target: Target) -> str:
    """The options in which the effects differ, with the values of the first."""
    has_mediators = target.effect in ("indirect", "index")
    first, *others = (
        {
            "x": estimand.cause,
            "y": estimand.outcome,
            "moderator": estimand.columns.get("moderator"),
            "through": list(estimand.path[1:-1]) if has_mediators else None,
        }
        for estimand in estimands
    )
    differing = [name for name in first if any(options[name] != first[name] for options in others)]
    example = ", ".join(f"{name}={first[name]!r}" for name in differing)
    if target.effect == "indirect" and differing == ["through"]:
        return f"Pick one, as with {example}, or ask for effect='total_indirect'"
    return f"Pick one, as with {example}"


def _in_words(point: Point) -> str:
    return listing(
        f"{name} = {value if isinstance(value, str) else format(value, '.4g')}"
        for name, value in point.items()
    )


class Study(ABC):
    """What `power` and `sample_size` ask of any design. A subclass draws the samples and fits them.

    Its constructor fits one large sample, and from that fit sets `estimand`, `point` and `effect`.
    """

    estimand: Estimand
    point: Point  # where the moderators stand
    effect: Effect  # the estimand at that point, as a function of the large sample's estimates

    def __init__(self, population: Population, target: Target, simulation: Simulation) -> None:
        self.population = population
        self.model = population.model
        self.target = target
        self.simulation = simulation

    @abstractmethod
    def true_value(self, effect: Effect) -> float:
        """The effect in the population, before measurement error."""

    @property
    @abstractmethod
    def se_of_one_case(self) -> float:
        """Roughly the effect's standard error times the root of N."""

    @property
    @abstractmethod
    def least_n(self) -> int:
        """The smallest sample to which the model can be fitted."""

    @abstractmethod
    def default_reps(self, test: str) -> int:
        """How many samples a search takes near its answer: fewer, the more each costs."""

    @abstractmethod
    def check(self, tests: Sequence[str], n: int) -> None:
        """Raise unless each test can be simulated with up to n cases."""

    @abstractmethod
    def rejections(self, n: int, tests: Sequence[str], reps: int, stage: int = 0) -> tuple[np.ndarray, int]:
        """How many of `reps` samples each test finds significant, (tests,), and how many could not be fitted.

        Each `stage` of a search has samples of its own.
        """

    @property
    def title(self) -> str:
        return f"{self.estimand.name} at {_in_words(self.point)}" if self.point else self.estimand.name

    @property
    def most_n(self) -> float:
        """Where a search must give up, whatever `max_n` is."""
        return np.inf

    def checked_n(self, given: object) -> int:
        n = whole("n", given, 1)
        if n < self.least_n:
            raise OptionError(
                f"n={n} is too small: this model needs at least {self.least_n} cases. Raise it."
            )
        if not self.population.is_linear:
            limits.SIMULATED_ROWS.check(n)
        return n

    def _announced_point(self) -> Point:
        """Where the estimand's moderators stand, with a warning for those that `at` leaves out."""
        point = self._point_of(self.estimand.moderators)
        assumed = {name: value for name, value in point.items() if name not in self.target.chosen_values}
        if assumed:
            warn(f"The result holds for {_in_words(assumed)}. Choose other values with `at`.")
        return point

    def _one_of(self, estimands: list[Estimand]) -> Estimand:
        if len(estimands) <= 1:
            return estimands[0]
        # A covariate starts paths too, but nobody labels those.
        labelled_arrows = {
            (name, p.lhs[0]) for p in self.model.parameters if p.is_slope and p.label for name in p.rhs
        }
        labelled = [estimand for estimand in estimands if labelled_arrows.issuperset(estimand.arrows)]
        if len(labelled) != 1:
            names = quoted((estimand.name for estimand in estimands), "or")
            raise ModelError(
                f"Power is for one effect, and this could be {names}. {_way_to_pick(estimands, self.target)}."
            )
        warn(
            f"The result is for {labelled[0].name}, the one path with labels. Pick another with `x`, `y` and "
            "`through`."
        )
        return labelled[0]

    def _point_of(self, moderators: Sequence[str]) -> Point:
        """Each moderator at its value in `at`, or else at its mean or its first level."""
        at = self.target.chosen_values
        check_moderators(self.model, at)
        point: dict[str, Value] = {}
        for name in moderators:
            category = self.population.categories.get(name)
            if category:
                point[name] = category.level(at[name]) if name in at else category.levels[0]
            else:
                point[name] = number(f"at['{name}']", at[name]) if name in at else self.population.mean(name)
        return point

    def _covariates(self) -> tuple[str, ...]:
        """The variables that a pilot's rows give, and that neither start the path nor moderate it."""
        if not self.population.pilot_rows or not self.estimand.arrows:
            return ()
        x, _ = self.estimand.arrows[0]
        factors = {name for term in self.model.products for name in term}
        in_theory = {x, *factors, *self.model.equations}
        return tuple(name for name in self.model.variables if name not in in_theory)

    def _check_factors(self, test: str) -> None:
        if (test == "joint" or approach_of(test) == "product") and self.effect.factors is None:
            support.require(["compound_effect"], ["test_of_slopes"], f"test='{test}'")

    def _check_boot(self, test: str) -> None:
        boot = self.simulation.boot
        alpha = self.simulation.alpha
        if has_draws(test) and boot * alpha < 4:
            raise OptionError(
                f"boot={boot} is too few for alpha={alpha:g}. Give at least {np.ceil(4 / alpha):.0f}."
            )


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
        index = self.batches.reference.index
        allowed = {index[p.key] for p in self.batches.partable.reported if is_allowed(p)}
        return allowed.issuperset(effect.support)

    def _check_total(self, total: Effect) -> None:
        """Where a mediator moderates, the total also takes intercepts. Variances are not simulated."""
        if not self._depends_only_on(total, lambda p: p.op == "~"):
            support.require(["mediator_product"], ["planned_total"])

    @property
    def _total(self) -> Estimand:
        (total,) = self.tracer.total([self.estimand.cause], [self.estimand.outcome])
        return total

    @cached_property
    def _point_of_steps(self) -> Point:
        """The causal steps also test the total and the direct effect, so every moderator needs a value."""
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
        k = self.batches.n_columns
        cells = 3 * self.batches.cells
        if uses_rows:
            cells += k * n
        if "bootstrap" in approaches:
            cells += self.simulation.boot * (k * (k + 1) // 2)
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


class LinearStudy(BatchStudy[Batches]):
    """Independent cases, each measured once."""

    def __init__(self, population: Population, target: Target, simulation: Simulation) -> None:
        reference = population.reference()
        with single_threaded():
            batches = Batches(population.model, reference)
        super().__init__(population, target, simulation, reference, batches)
        self.population = replace(population, adjusted_for=self._covariates())
        if self.estimand.intervention and self.effect.support:
            self._check_total(self.effect)
        elif not self.effect.support or not self._depends_only_on(self.effect, lambda p: p.is_slope):
            raise ModelError(
                f"{self.estimand.name} must depend on free slopes, and on nothing else. Label its slopes, as "
                "in 'm ~ a*x', and give their population values as `coefficients`."
            )

    def true_value(self, effect: Effect) -> float:
        return float(effect([self.population.values.get(key, 0.0) for key in self.batches.reference.index]))

    def _draw_and_fit(
        self, rng: np.random.Generator, size: int, n: int, uses_rows: bool
    ) -> FittedSamples | None:
        draw = self.population.rows if uses_rows else self.population.few_rows
        columns, constant = draw(rng, size, n)
        rows = self.batches.inner(columns, constant)
        estimates = self.batches.from_rows(rows, n)
        fitted = is_fitted(estimates)
        if not fitted.any():
            return None
        if not fitted.all():
            rows = rows[:, fitted]
            columns = {name: values[fitted] for name, values in columns.items()}
            estimates = of_samples(estimates, fitted)
        boot = self.simulation.boot
        resamples = BatchResamples(self.batches, rows, self.effect.support, boot, rng)
        seed = int(rng.integers(2**53))
        return FittedSamples(columns, constant, Uncertainty(estimates, resamples, seed, boot))

    @cached_property
    def _without_mediators(self) -> tuple[Model, Batches] | None:
        """The regression that gives the first causal step. Without one, the paths are summed."""
        model = reduced_model(self.model, self.estimand.outcome) if self.batches.is_regression else None
        return None if model is None else (model, Batches(model, self.reference))

    def _causal_steps_p(self, samples: FittedSamples, n: int) -> np.ndarray:
        reduced = None
        if self._without_mediators:
            model, batches = self._without_mediators
            estimates = batches.from_rows(batches.inner(samples.columns, samples.constant), n)
            reduced = self._tracer(model, batches, estimates)
        chosen = self.target.chosen_values
        steps = causal_steps(
            self.tracer, self.estimand, self._point_of_steps, samples.uncertainty, reduced, chosen
        )
        return steps.p
