"""A planned study: a population, the effect in question, and how often each test finds it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from semmed import limits, support
from semmed.arguments import as_list, choice, number, whole
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import check_moderators
from semmed.effects.slopes import Point, Slopes
from semmed.errors import ModelError, OptionError, listing, quoted, warn
from semmed.estimate.choice import Batches, BatchResamples
from semmed.estimate.estimates import Estimates
from semmed.inference.classic import causal_steps, joint_p, reduced_model
from semmed.inference.methods import METHODS, delta, sampling
from semmed.inference.squares import warn_of_square
from semmed.inference.uncertainty import Uncertainty
from semmed.model import paths
from semmed.model.parameters import Model, Parameter
from semmed.options.planning import EffectKind
from semmed.planning.population import Population
from semmed.workers import Stream, Workers, chunk_sizes, generator, single_threaded

TESTS = (*METHODS, "joint", "causal_steps")
_EFFECTS: tuple[str, ...] = get_args(EffectKind)
_CHUNK_CELLS = 1_500_000


def approach_of(test: str) -> str:
    return METHODS[test].approach if test in METHODS else "normal"


def checked_tests(given: Any) -> list[str]:
    if not (tests := [choice("test", test, TESTS) for test in as_list(given)]):
        raise OptionError(f"`test` needs at least one of {quoted(TESTS, 'or')}.")
    return tests


@dataclass(frozen=True)
class Target:
    """The effect that the study is to find, as the user named it."""

    effect: str
    x: list[str]
    y: list[str]
    through: list[str]
    moderator: str | None
    at: Any


@dataclass(frozen=True)
class Simulation:
    boot: int
    alpha: float
    seed: int
    workers: Workers


@dataclass(frozen=True)
class _PlannedSlopes(Slopes):
    """Simulated fits keep no means, so an effect that averages over a covariate takes the population's."""

    population_mean: Callable[[str], float] = float

    def mean(self, name: str) -> Effect:
        return Effect(offset=self.coded({name: self.population_mean(name)})[name])


def candidates(tracer: PathTracer, target: Target) -> list[Estimand]:
    """The effects that fit what the user named."""
    if choice("effect", target.effect, [*_EFFECTS, *tracer.slopes.definitions]) not in _EFFECTS:
        defined = tracer.slopes.definitions[target.effect]
        return [Estimand(target.effect, "", "", (), (), lambda _: defined)]
    is_index = target.effect == "index"
    found = tracer.of_kind("indirect" if is_index else target.effect, target.x, target.y, target.through)
    if is_index:
        found = [
            replace(q, name=f"{q.name}, index of {q.columns['moderator']}") for q in tracer.indices(found)
        ]
        known = [q.columns["moderator"] for q in found]
        if target.moderator is not None:
            found = [
                q for q in found if q.columns["moderator"] == choice("moderator", target.moderator, known)
            ]
    return found


def _way_to_pick(found: Sequence[Estimand], target: Target) -> str:
    """The options in which the effects differ, with the values of the first."""
    described = [
        {"x": q.cause, "y": q.outcome, "moderator": q.columns.get("moderator")}
        | {"through": list(q.path[1:-1]) if target.effect in ("indirect", "index") else None}
        for q in found
    ]
    differing = [name for name, value in described[0].items() if any(own[name] != value for own in described)]
    example = ", ".join(f"{name}={described[0][name]!r}" for name in differing)
    can_be_summed = target.effect == "indirect" and differing == ["through"]
    return f"Pick one, as with {example}" + ", or ask for effect='total_indirect'" * can_be_summed


class Study:
    def __init__(self, population: Population, target: Target, simulation: Simulation) -> None:
        self.population, self.simulation, self.model = population, simulation, population.model
        self.reference = population.reference()
        with single_threaded():
            self.batches = Batches(self.model, self.reference)
        self.tracer = self._tracer(self.model, self.batches, self.batches.reference)
        self.target = target
        self.estimand = self._estimand(target)
        self.point = self._point(self.estimand.moderators, announce=True)
        self.effect = self.estimand.at(self.point)
        self.population = replace(population, adjusted_for=self._covariates())
        slopes = self._columns(lambda p: p.is_slope)
        if self.estimand.intervention and self.effect.support:
            self._check_total(self.estimand, self.point)
        elif not self.effect.support or not slopes.issuperset(self.effect.support):
            raise ModelError(
                f"{self.estimand.name} must depend on free slopes, and on nothing else. Label its "
                "slopes, as in "
                "'m ~ a*x', and give their population values as `coefficients`."
            )

    def _covariates(self) -> tuple[str, ...]:
        """The variables that a pilot's rows give, and that neither cause nor moderate the effect."""
        if not self.population.pilot_rows or not self.estimand.arrows:
            return ()
        used = {self.estimand.arrows[0][0], *(name for term in self.model.products for name in term)}
        return tuple(name for name in self.model.variables if name not in {*used, *self.model.equations})

    def _columns(self, wanted: Callable[[Parameter], bool]) -> set[int]:
        return {self.batches.reference.index[p.key] for p in self.batches.partable.reported if wanted(p)}

    def _check_total(self, total: Estimand, point: Point) -> None:
        """Where a mediator moderates, the total also takes intercepts. Variances are not simulated."""
        if not self._columns(lambda p: p.op == "~").issuperset(total.at(point).support):
            support.require(["mediator_product"], ["planned_total"])

    def _tracer(self, model: Model, batches: Batches, estimates: Estimates) -> PathTracer:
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

    def _estimand(self, target: Target) -> Estimand:
        found = candidates(self.tracer, target)
        # A covariate starts paths too, but nobody labels those.
        labelled = {
            (name, p.lhs[0]) for p in self.model.parameters if p.is_slope and p.label for name in p.rhs
        }
        if len(found) > 1 and len(named := [q for q in found if labelled.issuperset(q.arrows)]) == 1:
            warn(
                f"The result is for {named[0].name}, the one path with labels. Pick another with `x`, "
                "`y` and `through`."
            )
            return named[0]
        if len(found) > 1:
            raise ModelError(
                f"Power is for one effect, and this could be {quoted((q.name for q in found), 'or')}. "
                f"{_way_to_pick(found, target)}."
            )
        return found[0]

    def _point(self, moderators: Sequence[str], announce: bool = False) -> Point:
        at, population = {} if self.target.at is None else self.target.at, self.population
        if not isinstance(at, Mapping):
            raise OptionError(
                f"`at` is a dict with one value for each moderator, such as {{'w': 1}}, not {at!r}."
            )
        check_moderators(self.model, at)
        point: dict[str, Any] = {}
        for name in moderators:
            if category := population.categories.get(name):
                point[name] = category.level(at[name]) if name in at else category.levels[0]
            else:
                point[name] = number(f"at['{name}']", at[name]) if name in at else population.mean(name)
        if announce and (assumed := {name: value for name, value in point.items() if name not in at}):
            warn(f"The result holds for {_described(assumed)}. Choose other values with `at`.")
        return point

    @property
    def title(self) -> str:
        return self.estimand.name + f" at {_described(self.point)}" * bool(self.point)

    def true_value(self, effect: Effect) -> float:
        """In the population, before measurement error."""
        return float(effect([self.population.values.get(key, 0.0) for key in self.batches.reference.index]))

    @property
    def error_of_one_case(self) -> float:
        """Roughly the standard error times the root of N."""
        return float(
            delta(self.effect, Uncertainty(self.batches.reference), 1).se[0] * np.sqrt(self.reference.n)
        )

    @property
    def least_n(self) -> int:
        return self.batches.n_columns + 2

    @property
    def most_n(self) -> float:
        """Where a search must give up, whatever `max_n` is."""
        return np.inf

    def default_reps(self, test: str) -> int:
        """As many as take seconds. Beyond two factors, only an independent product's sign is exact."""
        is_regression = self.batches.is_regression
        needs_table = len(self.effect.factors or ()) > 2 and (test == "prodclin" or not is_regression)
        if approach_of(test) == "bootstrap" or (approach_of(test) == "product" and needs_table):
            return 4_000
        return 40_000 if self.population.is_linear and test != "montecarlo" else 10_000

    def checked_n(self, given: Any) -> int:
        if (n := whole("n", given, 1)) < self.least_n:
            raise OptionError(
                f"n={n} is too small: this model needs at least {self.least_n} cases. Raise it."
            )
        if not self.population.is_linear:
            limits.SIMULATED_ROWS.check(n)
        return n

    @cached_property
    def _reduced(self) -> tuple[Model, Batches] | None:
        model = reduced_model(self.model, self.estimand.outcome) if self.batches.is_regression else None
        return None if model is None else (model, Batches(model, self.reference))

    @cached_property
    def _whole_point(self) -> Point:
        (total,) = self.tracer.total([self.estimand.cause], [self.estimand.outcome])
        own = [name for name in total.moderators if name not in paths.all_moderators(self.model)]
        return self._point([*paths.all_moderators(self.model), *own])

    def check(self, tests: Sequence[str], n: int) -> None:
        for test in tests:
            if test == "causal_steps":
                support.require_needs([f"effect={self.target.effect}"], ["causal_steps"])
                (total,) = self.tracer.total([self.estimand.cause], [self.estimand.outcome])
                if total.intervention:
                    self._check_total(total, self._whole_point)
            self._check_factors(test)
            self._check_boot(test)
            if test in METHODS:
                warn_of_square(self.effect, test)
            if approach_of(test) == "bootstrap":
                limits.SIMULATED_ROWS.check(n)

    def _check_factors(self, test: str) -> None:
        if (test == "joint" or approach_of(test) == "product") and self.effect.factors is None:
            support.require(["compound_effect"], ["test_of_slopes"], f"test='{test}'")

    def _check_boot(self, test: str) -> None:
        boot, alpha = self.simulation.boot, self.simulation.alpha
        if approach_of(test) in ("bootstrap", "simulation") and boot * alpha < 4:
            raise OptionError(
                f"boot={boot} is too few for alpha={alpha:g}. Give at least {np.ceil(4 / alpha):.0f}."
            )

    def rejections(self, n: int, tests: Sequence[str], reps: int, stage: int = 0) -> tuple[np.ndarray, int]:
        """How many of `reps` samples each test finds significant, and how many could not be fitted."""
        families = set(map(approach_of, tests))
        k, boot = self.batches.n_columns, self.simulation.boot
        uses_rows = "bootstrap" in families or not self.population.is_linear
        cells = self.batches.cells * 3 + k * n * uses_rows
        cells += boot * (k * (k + 1) // 2 * ("bootstrap" in families) + 3 * ("simulation" in families))
        sizes = chunk_sizes(
            reps, int(np.clip(_CHUNK_CELLS // cells, 1 + 15 * (cells < _CHUNK_CELLS // 2), 2500))
        )
        tasks = [(n, tests, uses_rows, (n, stage, chunk), size) for chunk, size in enumerate(sizes)]
        found = sum(
            self.simulation.workers.map(self._chunk, tasks, 3e-8 * cells * reps, f"Simulating N = {n:,}")
        )
        return found[:-1], int(found[-1])  # type: ignore[index]

    def _chunk(
        self, n: int, tests: Sequence[str], uses_rows: bool, place: tuple[int, ...], size: int
    ) -> np.ndarray:
        simulation, rng = self.simulation, generator(self.simulation.seed, Stream.SIMULATION, *place)
        columns, constant = (self.population.rows if uses_rows else self.population.few_rows)(rng, size, n)
        rows = self.batches.inner(columns, constant)
        estimates = self.batches.from_rows(rows, n)
        if not (fitted := np.isfinite(estimates.root).all(axis=(0, 2))).any():
            return np.r_[np.zeros(len(tests), int), size]
        if not fitted.all():
            rows, columns = rows[:, fitted], {name: values[fitted] for name, values in columns.items()}
            estimates = replace(estimates, values=estimates.values[:, fitted], root=estimates.root[:, fitted])
        resamples = BatchResamples(self.batches, rows, self.effect.support, simulation.boot, rng)
        uncertainty = Uncertainty(estimates, resamples, int(rng.integers(2**53)), simulation.boot)

        def p(test: str) -> np.ndarray:
            if test == "joint":
                return joint_p(
                    {str(i): delta(f, uncertainty, 0) for i, f in enumerate(self.effect.factors or ())}
                )
            if test != "causal_steps":
                return sampling(self.effect, uncertainty, test).p
            reduced = None
            if self._reduced:
                model, batches = self._reduced
                reduced = self._tracer(model, batches, batches.from_rows(batches.inner(columns, constant), n))
            return causal_steps(
                self.tracer, self.estimand, self._whole_point, uncertainty, reduced, self.target.at or ()
            ).p

        return np.array([*(np.sum(p(test) < simulation.alpha) for test in tests), size - fitted.sum()])


def _described(point: Point) -> str:
    return listing(
        f"{name} = {value if isinstance(value, str) else format(value, '.4g')}"
        for name, value in point.items()
    )
