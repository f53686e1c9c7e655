"""The outcome's mean in a World, integrated over its mediators one after the other.

Arrays are rows of covariates by draws of the estimates, or broadcast to that.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, product
from math import prod
from typing import NamedTuple

import numpy as np

from semmed.effects.integration.rows import Rows
from semmed.effects.integration.worlds import Potential, Source, Summand, World
from semmed.families.quadrature import trapezoid_rule
from semmed.families.records import Further, Values

_REACH = 8.0  # SDs of a residual
_NEGLIGIBLE = 1e-16  # the probability of a node
_TAIL = 1e-10  # what a sum over counts may leave out
_MOST_LEFT_OUT = 1e-7  # beyond this, a sum or an integral is undefined
_MOST_TERMS = 20_000  # of a sum over counts

Columns = Mapping[int, np.ndarray]
"""Some columns of the estimates, each with its draws."""

Nodes = Iterator[tuple[Values, Values]]

MeanAt = Callable[[Values, Values], Values]
"""The outcome's mean, given a mediator's value and the probability of getting that far."""


class _Linear(NamedTuple):
    """constant + Σ loading·source, over the sources that have no value yet."""

    constant: Values
    loadings: dict[Source, Values]


class _Given(NamedTuple):
    """What is settled on the way to the outcome."""

    normals: Mapping[str, Values]  # the standard normals behind some residuals
    mediators: Mapping[Potential, _Linear]
    predictors: Mapping[Potential, Values]  # of the mediators with a family that stay open
    probability: Values  # of the nodes so far

    def with_mediator(self, mediator: Potential, value: _Linear, probability: Values) -> "_Given":
        return _Given(self.normals, {**self.mediators, mediator: value}, self.predictors, probability)


class Integral:
    """One World on some rows and some draws. `step` is that of all grids."""

    def __init__(self, world: World, rows: Rows, columns: Columns, category: int | None, step: float) -> None:
        self.world = world
        self.rows = rows
        self.columns = columns
        self.category = category
        self.step = step
        self.slopes = {
            potential: {factors: self._total(summands) for factors, summands in potential.terms.items()}
            for potential in world.potentials
        }
        self.further = {potential: self._further(potential) for potential in world.potentials}
        self.root = self._cholesky()

    def _total(self, summands: Sequence[Summand]) -> Values:
        same_in_all_rows = sum(s.number * self.columns[s.column] for s in summands if not s.data)
        varying = [s for s in summands if s.data]
        if not varying:
            return same_in_all_rows
        data = np.array([s.number * prod(self.rows.data[name] for name in s.data) for s in varying])
        coefficients = np.array([self.columns[s.column] for s in varying])
        return data.T @ coefficients + same_in_all_rows

    def _further(self, potential: Potential) -> Further:
        thresholds = [self.columns[column] for column in potential.thresholds]
        dispersion = 0.0 if potential.dispersion is None else self.columns[potential.dispersion]
        return Further(potential.scores, thresholds, dispersion)

    def _cholesky(self) -> dict[str, dict[str, Values]]:
        """Each residual's loadings on independent standard normals, which take the residuals' names."""
        root: dict[str, dict[str, Values]] = {}
        for name in self.world.residuals:
            loadings: dict[str, Values] = {}
            root[name] = loadings
            for earlier, of_earlier in root.items():
                column = self.world.covariances.get((name, earlier))
                covariance = 0.0 if column is None else self.columns[column]
                rest = covariance - sum(loadings[normal] * of_earlier[normal] for normal in loadings)
                loadings[earlier] = np.sqrt(rest) if earlier == name else rest / of_earlier[earlier]
        return root

    def mean(self) -> Values:
        names = self.world.residuals_by_nodes
        if not names:
            return self._mean_from(0, _Given({}, {}, {}, 1.0))
        rule = zip(*trapezoid_rule(self.step, _REACH), strict=True)
        total: Values = 0.0
        for grid_point in product(rule, repeat=len(names)):
            nodes, weights = zip(*grid_point, strict=True)
            probability = prod(weights)
            if probability > _NEGLIGIBLE:
                normals = dict(zip(names, nodes, strict=True))
                total = total + probability * self._mean_from(0, _Given(normals, {}, {}, probability))
        return total

    def mean_given(self, residuals: Mapping[str, np.ndarray]) -> Values:
        """The mean for known residuals of the linear mediators, one for each row."""
        normals: dict[str, Values] = {}
        for name, loadings in self.root.items():
            explained = sum(
                loading * normals[earlier] for earlier, loading in loadings.items() if earlier != name
            )
            normals[name] = (residuals[name][:, None] - explained) / loadings[name]
        return self._mean_from(0, _Given(normals, {}, {}, 1.0))

    def _predictor(self, potential: Potential, given: _Given) -> _Linear:
        constant: Values = 0.0
        loadings: dict[Source, Values] = {}
        for factors, slope in self.slopes[potential].items():
            if not factors:
                constant = constant + slope
                continue
            # At most one factor is open.
            *settled, last = sorted((given.mediators[m] for m in factors), key=lambda m: len(m.loadings))
            for factor in settled:
                slope = slope * factor.constant
            constant = constant + slope * last.constant
            for source, loading in last.loadings.items():
                loadings[source] = loadings.get(source, 0.0) + slope * loading
        return _Linear(constant, loadings)

    def _mean_from(self, place: int, given: _Given) -> Values:
        """The outcome's mean, given the potentials before `place`."""
        potential = self.world.potentials[place]
        eta = self._predictor(potential, given)
        if potential is self.world.outcome:
            return self._outcome_mean(eta, given)
        family = potential.family
        if not family:
            value = self._with_residual(potential.name, eta, given)
            return self._mean_from(place + 1, given.with_mediator(potential, value, given.probability))
        if potential not in self.world.by_nodes:
            value = _Linear(-potential.centre, {potential: 1.0})
            given = given._replace(predictors={**given.predictors, potential: eta.constant})
            return self._mean_from(place + 1, given.with_mediator(potential, value, given.probability))

        def mean_at(node: Values, probability: Values) -> Values:
            value = _Linear(node - potential.centre, {})
            return self._mean_from(place + 1, given.with_mediator(potential, value, probability))

        nodes = family.nodes(eta.constant, self.further[potential], self.step)
        if family.has_categories:
            return sum(p * mean_at(node, given.probability * p) for node, p in nodes)
        if family.is_continuous:
            return self._over_grid(nodes, mean_at, given.probability)
        return self._over_counts(nodes, mean_at, given.probability)

    def _with_residual(self, name: str, eta: _Linear, given: _Given) -> _Linear:
        constant, loadings = eta
        for normal, loading in self.root.get(name, {}).items():
            if normal in given.normals:
                constant = constant + loading * given.normals[normal]
            elif name not in self.world.by_nodes:
                loadings[normal] = loadings.get(normal, 0.0) + loading
        return _Linear(constant, loadings)

    def _over_counts(self, nodes: Nodes, mean_at: MeanAt, so_far: Values) -> Values:
        """Sums until the probability that is left and the last term are negligible, or else is undefined."""
        total: Values = 0.0
        probability_left: Values = 1.0
        left_out = so_far
        for count, probability in islice(nodes, _MOST_TERMS):
            probability_left = probability_left - probability
            overall = so_far * probability
            is_far_below_mean = not np.any(overall > 1e-18) and np.all(probability_left > 0.5)
            if is_far_below_mean:
                continue
            term = probability * mean_at(count, overall)
            total = total + term
            left_out = so_far * (probability_left + np.abs(term) / (self.world.unit + np.abs(total)))
            if not np.any(left_out > _TAIL):
                break
        return np.where(left_out > _MOST_LEFT_OUT, np.nan, total)

    def _over_grid(self, nodes: Nodes, mean_at: MeanAt, so_far: Values) -> Values:
        """It is undefined where even the outermost node adds to it, since the mean is then infinite."""
        family = self.world.outcome.family
        is_probability = family is not None and family.has_categories
        total: Values = 0.0
        term: Values = 0.0
        for value, probability in nodes:
            overall = so_far * probability
            # Any other outcome may grow as fast as the probability falls.
            if is_probability and not np.any(overall > _NEGLIGIBLE):
                continue
            term = probability * mean_at(value, overall)
            total = total + term
        if is_probability:
            return total
        return np.where(np.abs(term) > _MOST_LEFT_OUT * np.abs(total), np.nan, total)

    def _outcome_mean(self, eta: _Linear, given: _Given) -> Values:
        """Formulas take out the sources that are still open."""
        outcome = self.world.outcome
        mean = eta.constant
        normal_loadings = []
        for source, loading in eta.loadings.items():
            if isinstance(source, str):
                normal_loadings.append(loading)
                continue
            assert source.family
            predictor = given.predictors[source]
            if outcome.family:  # its mean is exp(η), or the source would have had nodes
                mean = mean + source.family.log_mean_of_exp(predictor, self.further[source], loading)
            else:
                mean = mean + loading * source.family.expected(predictor, self.further[source])
        if not outcome.family:
            return mean + outcome.centre
        variance = sum(loading**2 for loading in normal_loadings) if normal_loadings else None
        return outcome.family.outcome_mean(mean, variance, self.further[outcome], self.category)
