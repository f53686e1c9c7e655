"""A planned study in which each case is measured in two conditions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from semmed import support
from semmed.effects.effect import Effect
from semmed.estimate.choice import PairedBatches, PairedResamples
from semmed.inference.classic import causal_steps
from semmed.inference.uncertainty import Uncertainty
from semmed.model.paired import PairedRoles, on_differences
from semmed.model.parameters import Model, Parameter
from semmed.planning.batch_study import BatchStudy, FittedSamples, is_fitted, of_samples
from semmed.planning.population import Population, stated
from semmed.planning.study import Simulation, Target


def paired_population(number: object, coefficients: Mapping[str, object]) -> Population:
    """Model 0 or 5 in two conditions: m and y are the differences, and `m mean` is the mediator's mean."""
    if number not in (0, 5):
        support.require(["repeated"], ["other_model"])
    pairs = (("m", ("m1", "m2")), ("y", ("y1", "y2")))
    roles = PairedRoles("Two conditions", "condition", "y", ("m mean",), pairs, "w" if number else None)
    population = stated(on_differences(roles), coefficients, roles.x)
    # The step from one condition to the other is 1 for every case.
    return replace(population, grouped=None, pilot_rows={roles.x: np.ones(1)})


class PairedStudy(BatchStudy[PairedBatches]):
    """A study in which each case is measured in two conditions, and the differences are analysed."""

    def __init__(
        self, population: Population, roles: PairedRoles, target: Target, simulation: Simulation
    ) -> None:
        reference = population.reference()
        batches = PairedBatches(population.model, roles, reference)
        super().__init__(population, target, simulation, reference, batches)
        # Without a moderator, the first of the causal steps is the paired t test.
        mean_alone = Model(self.model.equations[roles.y][:1], roles=roles)
        self.paired_t = None if roles.w else (mean_alone, PairedBatches(mean_alone, roles, reference))

    def true_value(self, effect: Effect) -> float:
        population = self.population
        slopes = np.array([population.values.get(key, 0.0) for key in self.batches.index])
        levels = self.batches.levels
        if not levels:
            return float(effect(slopes))
        # With a moderator, the effect also takes the regressions of the mediators' means on it.
        if population.pilot_rows.keys() >= set(levels.level_names):
            regressions = levels.regressions(population.pilot_rows, np.mean)
        else:
            covariance = population.values.get(Parameter(("m mean",), "~~", ("w",)).key, 0.0)
            variance = population.values.get((("w",), "~~", ("w",)), 1.0)
            regressions = {"m mean": np.array([0.0, covariance / variance])}
        return float(effect(np.append(slopes, levels.values(slopes, self.batches.index, regressions))))

    def _draw_and_fit(
        self, rng: np.random.Generator, size: int, n: int, uses_rows: bool
    ) -> FittedSamples | None:
        columns, constant = self.population.rows(rng, size, n)
        estimates = self.batches.fitted(columns)
        fitted = is_fitted(estimates)
        if not fitted.any():
            return None
        columns = {name: values[fitted] for name, values in columns.items()}
        boot = self.simulation.boot
        resamples = PairedResamples(self.batches, columns, boot, rng)
        seed = int(rng.integers(2**53))
        uncertainty = Uncertainty(of_samples(estimates, fitted), resamples, seed, boot)
        return FittedSamples(columns, constant, uncertainty)

    def _causal_steps_p(self, samples: FittedSamples, n: int) -> np.ndarray:
        reduced = None
        if self.paired_t:
            model, batches = self.paired_t
            reduced = self._tracer(model, batches, batches.fitted(samples.columns))
        return causal_steps(self.tracer, self.estimand, self._point_of_steps, samples.uncertainty, reduced).p
