"""A planned study: a population, the effect in question, and how often each test finds it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from semmed import limits, support
from semmed.arguments import as_list, choice, number, whole
from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.integration.worlds import Value
from semmed.effects.path_tracer import PathTracer
from semmed.effects.probes import check_moderators
from semmed.effects.slopes import Point
from semmed.errors import ModelError, OptionError, listing, quoted, warn
from semmed.inference.classic import joint_p
from semmed.inference.methods import METHODS, delta
from semmed.inference.uncertainty import Uncertainty
from semmed.options.planning import EffectKind
from semmed.planning.population import Population
from semmed.workers import Workers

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
    scope = ""  # of an effect in clusters: "within" or "between"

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
        """The only estimand or, with a warning, the only one whose arrows all have labels. Else it raises."""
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
        """Refuse so few draws that fewer than two lie beyond each limit."""
        boot = self.simulation.boot
        alpha = self.simulation.alpha
        if has_draws(test) and boot * alpha < 4:
            raise OptionError(
                f"boot={boot} is too few for alpha={alpha:g}. Give at least {np.ceil(4 / alpha):.0f}."
            )
