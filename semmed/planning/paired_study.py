"""A planned study in which each case is measured in two conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semmed import support
from semmed.effects.effect import Effect
from semmed.estimate.choice import PairedBatches, PairedResamples
from semmed.inference.classic import causal_steps, joint_p
from semmed.inference.methods import delta, sampling
from semmed.inference.uncertainty import Uncertainty
from semmed.model.paired import PairedRoles, on_differences
from semmed.model.parameters import Model, Parameter
from semmed.planning.population import Population, stated
from semmed.planning.study import Simulation, Study, Target
from semmed.workers import Stream, generator


def paired_population(number: Any, coefficients: Mapping[Any, Any]) -> Population:
    """m and y are the differences, and `m mean` is the mediator's mean over the conditions."""
    if number not in (0, 5):
        support.require(["repeated"], ["other_model"])
    pairs = (("m", ("m1", "m2")), ("y", ("y1", "y2")))
    roles = PairedRoles("Two conditions", "condition", "y", ("m mean",), pairs, "w" if number else None)
    population = stated(on_differences(roles), coefficients, roles.x)
    return replace(population, grouped=None, pilot_rows={roles.x: np.ones(1)})


class PairedStudy(Study):
    batches: Any

    def __init__(
        self, population: Population, roles: PairedRoles, target: Target, simulation: Simulation
    ) -> None:
        self.population, self.simulation, self.model = population, simulation, population.model
        self.reference, self.target = population.reference(), target
        self.batches = PairedBatches(self.model, roles, self.reference)
        self.tracer = self._tracer(self.model, self.batches, self.batches.reference)
        self.estimand = self._estimand(target)
        self.point = self._point(self.estimand.moderators, announce=True)
        self.effect = self.estimand.at(self.point)
        # Without a moderator, the first of the causal steps is the paired t test.
        plain = Model(self.model.equations[roles.y][:1], roles=roles)
        self.paired_t = None if roles.w else (plain, PairedBatches(plain, roles, self.reference))

    def true_value(self, effect: Effect) -> float:
        values, levels = self.population.values, self.batches.levels
        columns = np.array([values.get(key, 0.0) for key in self.batches.index])
        if levels:
            derived = levels.values(columns, self.batches.index, self._true_regressions(levels))
            columns = np.append(columns, derived)
        return float(effect(columns))

    def _true_regressions(self, levels: Any) -> dict[str, np.ndarray]:
        """Of the mediators' mean levels on the moderator."""
        population = self.population
        if population.pilot_rows.keys() >= set(levels.level_names):
            return levels.regressions(population.pilot_rows, np.mean)
        covariance = population.values.get(Parameter(("m mean",), "~~", ("w",)).key, 0.0)
        return {"m mean": np.array([0.0, covariance / population.values.get((("w",), "~~", ("w",)), 1.0)])}

    def _chunk(
        self, n: int, tests: Sequence[str], uses_rows: bool, place: tuple[int, ...], size: int
    ) -> np.ndarray:
        simulation, rng = self.simulation, generator(self.simulation.seed, Stream.SIMULATION, *place)
        columns, _ = self.population.rows(rng, size, n)
        estimates = self.batches.fitted(columns)
        if not (fitted := np.isfinite(estimates.root).all(axis=(0, 2))).any():
            return np.r_[np.zeros(len(tests), int), size]
        columns = {name: values[fitted] for name, values in columns.items()}
        estimates = replace(estimates, values=estimates.values[:, fitted], root=estimates.root[:, fitted])
        resamples = PairedResamples(self.batches, columns, simulation.boot, rng)
        uncertainty = Uncertainty(estimates, resamples, int(rng.integers(2**53)), simulation.boot)

        def p(test: str) -> np.ndarray:
            if test == "joint":
                factors = self.effect.factors or ()
                return joint_p({str(i): delta(f, uncertainty, 0) for i, f in enumerate(factors)})
            if test != "causal_steps":
                return sampling(self.effect, uncertainty, test).p
            own = self.paired_t
            reduced = self._tracer(own[0], own[1], own[1].fitted(columns)) if own else None  # type: ignore[arg-type]
            return causal_steps(self.tracer, self.estimand, self._whole_point, uncertainty, reduced).p

        return np.array([*(np.sum(p(test) < simulation.alpha) for test in tests), size - fitted.sum()])
