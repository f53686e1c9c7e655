"""A planned study of cases in clusters. `n` counts the clusters, and each sample is fitted as a whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import networkx as nx
import numpy as np

from semmed import limits, support
from semmed.arguments import number
from semmed.data.design import Design
from semmed.data.sample import Sample
from semmed.data.sampling import FEW_CLUSTERS, DesignColumns
from semmed.effects.effect import Effect
from semmed.effects.slopes import Point
from semmed.errors import Absent, OptionError, holding_warnings, quoted, suggestion, warn
from semmed.estimate.choice import estimator_for
from semmed.estimate.linalg import square_root
from semmed.estimate.settings import Settings
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model import paths
from semmed.model.parameters import Model, Multilevel, Parameter
from semmed.model.random_slopes import slopes_named
from semmed.planning.population import Columns, Population
from semmed.planning.study import Simulation, Target, approach_of, candidates
from semmed.planning.trial_study import Trial, TrialStudy
from semmed.workers import Stream, generator

_REFERENCE_CLUSTERS = 300


@dataclass(frozen=True)
class Nesting:
    """What clusters add to a population, whose slopes hold both within and between them."""

    size: int
    icc: dict[str, float]  # of each variable's normal part; 1 if it is constant within clusters
    slopes: tuple[Parameter, ...]
    covariance: np.ndarray  # of those slopes


def nesting(model: Model, size: int, icc: object, between: Sequence[str], random: object) -> Nesting:
    """The options `cluster_size`, `icc`, `between` and `random`, checked."""
    shares = _shares_between(model, icc, between)
    for name in between:
        varying = [predictor for predictor in model.arrows.predecessors(name) if predictor not in between]
        if varying:
            raise OptionError(
                f"'{name}' is in `between`, so its predictor {quoted(varying)} must be there too."
            )
    slopes, covariance = _random_slopes(model, random)
    return Nesting(size, shares, slopes, covariance)


def _shares_between(model: Model, icc: object, between: Sequence[str]) -> dict[str, float]:
    """For each variable, the share of its normal part's variance that lies between clusters."""
    if icc is None:
        raise OptionError("Power in clusters depends on how alike their cases are. Give `icc`, such as 0.2.")
    given = icc if isinstance(icc, Mapping) else dict.fromkeys(model.variables, icc)
    named = (*given, *between)
    for name in named:
        if name not in model.variables:
            raise OptionError(f"The model has no variable '{name}'. {suggestion(name, model.variables)}")
    lacking = [name for name in model.variables if name not in named]
    if lacking:
        raise OptionError(f"`icc` has no value for {quoted(lacking)}. Give one for each, or one for all.")
    shares = {name: number("icc", share) for name, share in given.items()}
    if not all(0 <= share < 1 for share in shares.values()):
        raise OptionError("`icc` is at least 0 and below 1. Name cluster-level variables in `between`.")
    return shares | dict.fromkeys(between, 1.0)


def _random_slopes(model: Model, random: object) -> tuple[tuple[Parameter, ...], np.ndarray]:
    """The slopes that `random` names, and their covariance, (slopes, slopes)."""
    if not isinstance(random, Mapping | None):
        raise OptionError(
            "Here `random` is a dict of variances and covariances: {'a1': 0.1, 'b1': 0.1, 'a1 ~~ b1': 0.05}."
        )
    cells = {}
    for name, value in (random or {}).items():
        sides = [slopes_named(model, [side.strip()]) for side in str(name).split("~~", 1)]
        if not all(sides):
            raise OptionError(f"`random` takes slopes, not '{name}'. The intercepts' variances follow `icc`.")
        first = sides[0][0]
        second = sides[-1][0]  # the same slope, if the name has one side
        cells[first, second] = cells[second, first] = number(f"random['{name}']", value)
    slopes = tuple(p for p in model.parameters if any(p in pair for pair in cells))
    entries = [cells.get((p, q), 0.0) for p in slopes for q in slopes]
    covariance = np.reshape(entries, (len(slopes), len(slopes)))
    if slopes and np.linalg.eigvalsh(covariance)[0] < -1e-12:
        raise OptionError(
            "No slopes have the variances and covariances in `random`: a variance is negative, or a "
            "correlation lies beyond 1. Variances that are not stated are 0."
        )
    return slopes, covariance


def nested_sample(population: Population, nest: Nesting, rng: np.random.Generator, clusters: int) -> Sample:
    """Draw clusters of equal size.

    In cluster j, a term t adds b · t + u_j · (t - its mean in j), where b is its slope in the population and
    u_j the cluster's deviation from it.
    """
    model = population.model
    columns = _before_equations(population, nest, rng, clusters)
    draws = square_root(nest.covariance) @ rng.standard_normal((len(nest.slopes), clusters))
    deviations = dict(zip(nest.slopes, draws[:, :, None], strict=True))
    for name in nx.topological_sort(model.arrows):
        for p in model.equations.get(name, ()):
            term = np.asarray(prod(columns[factor] for factor in p.rhs))
            columns[name] += population.values.get(p.key, 0.0) * term
            columns[name] += deviations.get(p, 0.0) * (term - term.mean(axis=1, keepdims=True))
    n = clusters * nest.size
    return Sample(
        n,
        {name: values.ravel() for name, values in columns.items()},
        stated_design=Design(n, np.arange(n) // nest.size, is_clustered=True),
        design_columns=DesignColumns(cluster="cluster"),
    )


def _before_equations(
    population: Population, nest: Nesting, rng: np.random.Generator, clusters: int
) -> Columns:
    """Each variable's intercept and normal part, or its groups, as (clusters, size).

    A normal part has its stated variance within clusters, and icc / (1 - icc) times that between them. If it
    is constant within clusters, the stated variance lies between them.
    """
    shape = (clusters, nest.size)
    n_normal = len(population.normal)
    of_clusters = np.tensordot(population.root, rng.standard_normal((n_normal, clusters, 1)), 1)
    of_cases = np.tensordot(population.root, rng.standard_normal((n_normal, *shape)), 1)
    columns = {}
    for name, between, within in zip(population.normal, of_clusters, of_cases, strict=True):
        icc = nest.icc[name]
        part = np.broadcast_to(between, shape) if icc == 1 else within + np.sqrt(icc / (1 - icc)) * between
        columns[name] = part + population.intercept(name)
    if population.grouped:
        cluster_number, case_number = np.indices(shape)
        alternating = cluster_number if nest.icc[population.grouped] == 1 else case_number
        columns[population.grouped] = (-1.0) ** alternating
    return columns


@dataclass(frozen=True, kw_only=True)
class _NestedTrial(Trial):
    """A trial that draws n clusters, fits the multilevel model, and analyses one `scope` of it."""

    population: Population
    nest: Nesting
    scope: str = ""  # "within" or "between"

    def of_both_scopes(self, rng: np.random.Generator, n: int) -> Analysis:
        model = self.population.model
        settings = Settings(boot=0, seed=int(rng.integers(2**53)))
        random = tuple(p.name for p in self.nest.slopes)
        levels = Multilevel(model.variables, tuple(paths.all_moderators(model)), random)
        sample = nested_sample(self.population, self.nest, rng, n)
        return Analysis(estimator_for(replace(model, multilevel=levels), sample, settings))

    def analysis(self, rng: np.random.Generator, n: int) -> Analysis:
        return Blocks(self.of_both_scopes(rng, n)).only(self.scope).whole

    def factors(self, analysis: Analysis, point: Point) -> Sequence[Effect] | None:
        return self.effect(analysis, point).factors


class ClusterStudy(TrialStudy):
    """A study of clusters of equal size, about an effect within or between them. `n` counts clusters.

    Without a `scope`, it takes the first in which the effect exists.
    """

    def __init__(
        self, population: Population, nest: Nesting, scope: str | None, target: Target, simulation: Simulation
    ) -> None:
        super().__init__(population, target, simulation)
        self.nest = nest
        limits.CLUSTER_SIZE.check(nest.size)
        trial = _NestedTrial(target, simulation.boot, population=population, nest=nest)
        with holding_warnings():
            blocks = Blocks(trial.of_both_scopes(generator(0, Stream.SIMULATION), _REFERENCE_CLUSTERS))
        blocks, _ = blocks.answering(lambda view: candidates(view.tracer, target))
        known = [block.name for block in blocks.blocks]
        self.scope = scope or known[0]
        if self.scope not in known:
            raise Absent(
                f"This effect has no part {scope} clusters, where its predictor is constant. Leave out "
                "`scope`."
            )
        self.analysis = blocks.only(self.scope).whole
        self.estimand = self._one_of(candidates(self.analysis.tracer, target))
        if self.estimand.intervention:
            support.require(["cluster_size"], ["moderating_mediator"])
        self.point = self._announced_point()
        self.trial = replace(trial, name=self.estimand.name, scope=self.scope)
        self.effect = self.trial.effect(self.analysis, self.point)

    @property
    def title(self) -> str:
        return f"{super().title}, {self.scope} clusters"

    def true_value(self, effect: Effect) -> float:
        """The effect at the population's slopes and the stated covariances of the random ones."""
        estimates = self.analysis.estimates
        nest = self.nest
        values = np.zeros(len(estimates.values))
        for p in self.analysis.partable.reported:
            values[estimates.index[p.key]] = self.population.values.get(p.key, 0.0)
        columns = [estimates.indices[0][p.key] for p in nest.slopes]
        for pair, column in estimates.random.items():
            if set(pair) <= set(columns):
                values[column] = nest.covariance[columns.index(pair[0]), columns.index(pair[1])]
        return float(effect(values))

    @property
    def se_of_one_case(self) -> float:
        return float(self.analysis.infer(self.effect, "delta2", 0.95)["se"] * np.sqrt(_REFERENCE_CLUSTERS))

    @property
    def least_n(self) -> int:
        return max(*map(len, self.model.equations.values()), len(self.nest.slopes)) + 3

    @property
    def most_n(self) -> float:
        return limits.SIMULATED_ROWS.most // self.nest.size

    def checked_n(self, given: object) -> int:
        if number("n", given) < self.least_n:
            raise OptionError(
                f"Here `n` counts clusters, and this model needs at least {self.least_n}. Raise it."
            )
        n = super().checked_n(given)
        if n < FEW_CLUSTERS:
            warn(
                f"With fewer than {FEW_CLUSTERS} clusters, tests reject too often, which flatters the power."
            )
        return n

    def check(self, tests: Sequence[str], n: int) -> None:
        for test in tests:
            if test == "causal_steps":
                support.require(["cluster_size"], ["causal_steps"])
            if approach_of(test) == "bootstrap":
                support.require(["cluster_size"], ["bootstrap"], f"test='{test}'")
            self._check_factors(test)
            self._check_boot(test)
        limits.SIMULATED_ROWS.check(n * self.nest.size)
