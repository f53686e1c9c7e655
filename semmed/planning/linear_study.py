"""A planned study of linear equations, whose cases are independent."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from semmed.effects.effect import Effect
from semmed.errors import ModelError
from semmed.estimate.choice import Batches, BatchResamples
from semmed.inference.classic import causal_steps, reduced_model
from semmed.inference.uncertainty import Uncertainty
from semmed.model.parameters import Model
from semmed.planning.batch_study import BatchStudy, FittedSamples, is_fitted, of_samples
from semmed.planning.population import Population
from semmed.planning.study import Simulation, Target
from semmed.workers import single_threaded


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
