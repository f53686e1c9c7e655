"""Which population and which Study a plan calls for."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

from semmed import support
from semmed.arguments import names, one_name, whole
from semmed.data.files.syntax import model_from
from semmed.errors import OptionError, quoted
from semmed.inference.analysis import Analysis
from semmed.model import numbered, paths
from semmed.model.checks import warn_of_missing_lower_terms
from semmed.model.families import with_families
from semmed.model.features import design_of, features_of
from semmed.model.paired import paired_roles
from semmed.model.parameters import Model
from semmed.options.planning import PlanOptions
from semmed.planning.cluster_study import ClusterStudy, nesting
from semmed.planning.family_population import FamilyPopulation, of_pilot, with_base_rates
from semmed.planning.family_study import FamilyStudy
from semmed.planning.linear_study import LinearStudy
from semmed.planning.paired_study import PairedStudy, paired_population
from semmed.planning.population import Population, from_pilot, stated
from semmed.planning.study import Simulation, Study, Target
from semmed.workers import Workers, fixed_seed


@dataclass(frozen=True)
class Plan:
    """The arguments that state the population, and the probe point."""

    coefficients: Mapping[str, object] | Analysis  # stated values, or a pilot study
    model: object = 0  # a number, syntax or its file
    at: object = None

    @property
    def is_numbered(self) -> bool:
        return isinstance(self.model, Integral | float)

    @property
    def features(self) -> list[str]:
        if not isinstance(self.coefficients, Analysis):
            return [] if self.is_numbered else ["syntax"]
        features = ["pilot"]
        if "paired" not in design_of(self.coefficients.model):
            features.append("unpaired_pilot")
        if self.model != 0:
            features.append("model")
        return features


def study_of(plan: Plan, options: PlanOptions) -> Study:
    """Check a plan, build its population, and give the Study that suits its design."""
    target = Target(
        options.effect,
        x=names(options.x),
        y=names(options.y),
        through=list(options.through),
        moderator=one_name("moderator", options.moderator),
        at=plan.at,
    )
    asked = [*options.features, *plan.features]
    # What is wrong with the pilot or the model comes first, since no change of the options mends it.
    support.require([feature for feature in asked if feature != "cluster_size"], asked)
    population = _population(plan, target, options)
    support.check(asked)
    if options.reliability is not None:
        population = population.measured_with(options.reliability)
    workers = Workers(options.n_jobs, options.progress)
    simulation = Simulation(options.boot, options.alpha, fixed_seed(options.seed), workers)

    if options.cluster_size is not None:
        size = whole("cluster_size", options.cluster_size, 2)
        nest = nesting(population.model, size, options.icc, options.between, options.random)
        return ClusterStudy(population, nest, options.scope, target, simulation)
    roles = paired_roles(population.model)
    if roles:
        return PairedStudy(population, roles, target, simulation)
    if isinstance(population, FamilyPopulation):
        return FamilyStudy(population, target, simulation)
    return LinearStudy(population, target, simulation)


def _population(plan: Plan, target: Target, options: PlanOptions) -> Population:
    """The population of a pilot study, or the one that the model and its stated coefficients give."""
    if isinstance(plan.coefficients, Analysis):
        pilot = plan.coefficients
        support.require(["pilot"], features_of(pilot.model))
        if pilot.sample.groups:
            support.require(["pilot"], ["group"])
        return of_pilot(pilot) if pilot.model.families else from_pilot(pilot)
    if options.repeated:
        return paired_population(plan.model, plan.coefficients)
    model = numbered.placeholder(plan.model) if plan.is_numbered else model_from(plan.model)
    model = with_families(model, options.family)
    warn_of_missing_lower_terms(model)
    grouped = _predictor_of(target, model) if options.two_groups else None
    population = stated(model, plan.coefficients, grouped)
    if model.families or options.base_rate or options.dispersion:
        return with_base_rates(population, options.base_rate, options.dispersion)
    return population


def _predictor_of(target: Target, model: Model) -> str:
    predictors = list(dict.fromkeys(x for x, _ in paths.ends(model, target.x, target.y)))
    if len(predictors) > 1:
        raise OptionError(
            f"`two_groups` could be about {quoted(predictors, 'or')}. Name the predictor with `x`."
        )
    return predictors[0]
