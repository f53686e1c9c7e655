"""Gibbs samplers, many at once: the regressions' parameters given the filled data, then the gaps given those.

This is substantive-model-compatible imputation (Bartlett, Seaman, White and Carpenter, 2015).
"""

from dataclasses import dataclass, field

import numpy as np

from semmed.estimate.imputation.discrete import Count
from semmed.estimate.imputation.factors import Factors

_RIDGE = 1e-7  # lets collinear auxiliary columns and empty cells pass
_FIRST_STEPS = 8
_PROPOSALS = 3


@dataclass
class State:
    """By variable: its values in its gaps, and a discrete one's last parameters. Chains run down the rows."""

    fillings: dict[int, np.ndarray]
    modes: dict[int, np.ndarray] = field(default_factory=dict)

    def of(self, chains: np.ndarray) -> "State":
        return State(*({v: own[chains] for v, own in part.items()} for part in (self.fillings, self.modes)))

    @staticmethod
    def joined(states: list["State"]) -> "State":
        def stacked(parts: list[dict[int, np.ndarray]]) -> dict[int, np.ndarray]:
            return {v: np.vstack([part[v] for part in parts]) for v in parts[0]}

        return State(stacked([own.fillings for own in states]), stacked([own.modes for own in states]))


def first_state(factors: Factors, chains: int, rng: np.random.Generator) -> State:
    """Each gap takes a value that its column has elsewhere."""
    present = {v: (own := factors.variables[v].values)[~np.isnan(own)] for v in factors.gaps}
    return State({v: rng.choice(present[v], (chains, len(gaps))) for v, gaps in factors.gaps.items()})


class Chains:
    """With `weights`, each chain is a resample, and its parameters are its estimates rather than draws."""

    def __init__(
        self,
        factors: Factors,
        state: State,
        size: int,
        rng: np.random.Generator,
        weights: np.ndarray | None = None,
    ) -> None:
        self.factors, self.rng, self.size, self.draws_parameters = factors, rng, size, weights is None
        self.values = [
            np.tile(variable.values[factors.incomplete], (size, 1)) for variable in factors.variables
        ]
        for v, gaps in factors.gaps.items():
            self.values[v][:, gaps] = state.fillings[v]
        self.design, self.modes = factors.design(self.values), dict(state.modes)
        n = len(factors.variables[0].values)
        own = np.ones((1, n)) if weights is None else weights
        self.weights = np.broadcast_to(own[:, np.r_[factors.complete, factors.incomplete]], (size, n))
        self.settled = self._crossed(factors.complete_design, own[:, factors.complete])
        self.settled += _RIDGE * np.eye(factors.width)
        self.residuals = np.zeros((size, len(factors.linear), factors.width))
        self.thetas: dict[int, np.ndarray] = {}

    @staticmethod
    def _crossed(design: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        return (design if weights is None else design * weights[:, None]) @ np.swapaxes(design, 1, 2)

    @property
    def state(self) -> State:
        return State({v: self.values[v][:, gaps] for v, gaps in self.factors.gaps.items()}, self.modes)

    def advance(self) -> dict[int, np.ndarray]:
        """One round. Returns each regression's parameters."""
        parameters = self._linear_parameters() | self._discrete_parameters()
        for v, gaps in self.factors.gaps.items():
            design, values = self.design[:, :, gaps], [own[:, gaps] for own in self.values]
            draw = self._moved if self.factors.variables[v].levels is None else self._chosen
            self.values[v][:, gaps] = draw(v, design, values)
            self.factors.set(self.design, v, self.values[v])
        return parameters

    def _linear_parameters(self) -> dict[int, np.ndarray]:
        """One Cholesky factor holds all the regressions. `residuals` turns a row into standardized ones."""
        factors, n, found = self.factors, self.weights.shape[1], {}
        weights = None if self.draws_parameters else self.weights[:, len(factors.complete) :]
        root = np.linalg.cholesky(self.settled + self._crossed(self.design, weights))
        inverse = np.linalg.inv(root)
        for place, v in enumerate(factors.linear):
            j = factors.before[v]
            spread, centre = root[:, j, j] / np.sqrt(n - j), root[:, j, :j]
            if self.draws_parameters:
                spread = root[:, j, j] / np.sqrt(self.rng.chisquare(n - j, self.size))
                centre = centre + spread[:, None] * self.rng.standard_normal(centre.shape)
            slopes = (centre[:, None] @ inverse[:, :j, :j])[:, 0]
            self.residuals[:, place, : j + 1] = (
                np.column_stack([-slopes, np.ones(self.size)]) / spread[:, None]
            )
            found[v] = np.column_stack([slopes, np.log(spread)])
        return found

    def _discrete_parameters(self) -> dict[int, np.ndarray]:
        """From the normal approximation of the posterior."""
        factors = self.factors
        for v, regression in factors.discrete.items():
            j, given = factors.before[v], factors.variables[v].values
            x = np.concatenate(
                [np.repeat(factors.complete_design[:, :j], self.size, 0), self.design[:, :j]], axis=2
            )
            y = np.hstack([np.tile(given[factors.complete], (self.size, 1)), self.values[v]])
            steps = 1 if v in self.modes else _FIRST_STEPS
            if v not in self.modes:
                self.modes[v] = np.tile(regression.start(j, given[~np.isnan(given)]), (self.size, 1))
            for _ in range(steps):
                self.modes[v], precision = regression.improved(self.modes[v], x, y, self.weights)
            self.thetas[v] = self.modes[v]
            if self.draws_parameters:
                noise = self.rng.standard_normal((*self.modes[v].shape, 1))
                upper = np.swapaxes(np.linalg.cholesky(precision), 1, 2)
                self.thetas[v] = self.modes[v] + np.linalg.solve(upper, noise)[..., 0]
        return dict(self.thetas)

    def _loglik(
        self, v: int, candidate: np.ndarray, design: np.ndarray, values: list[np.ndarray], among: list[int]
    ) -> np.ndarray:
        """Of some regressions, in the rows of a variable's gaps, if it had these values."""
        factors = self.factors
        factors.set(design, v, candidate)
        linear = [place for place, own in enumerate(factors.linear) if own in among]
        found = -0.5 * ((self.residuals[:, linear] @ design) ** 2).sum(axis=1)
        for own in (own for own in among if own in factors.discrete):
            outcome = candidate if own == v else values[own]
            found += factors.discrete[own].loglik(self.thetas[own], design[:, : factors.before[own]], outcome)
        return found

    def _chosen(self, v: int, design: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        """A level, by its exact probability."""
        among, levels = list(range(v, len(values))), self.factors.variables[v].levels
        assert levels is not None
        logs = np.array(
            [self._loglik(v, np.full_like(values[v], k), design, values, among) for k in range(len(levels))]
        )
        return np.argmax(logs + self.rng.gumbel(size=logs.shape), axis=0)

    def _moved(self, v: int, design: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        """A number. Regressions that are linear in it give an exact normal; the others may reject that."""
        factors, regression, current = self.factors, self.factors.variables[v].regression, values[v]
        is_linear = regression is None and not factors.is_squared(v)
        exact = [own for own in factors.linear if own == v or (own > v and is_linear)]
        others = [own for own in range(v + 1, len(values)) if own not in exact]
        if not isinstance(regression, Count):
            mean, spread = self._normal(v, design, exact)
        height = self._loglik(v, current, design, values, others) if others else None
        for _ in range(_PROPOSALS):
            if isinstance(regression, Count):
                candidate = regression.drawn(self.thetas[v], design[:, : factors.before[v]], self.rng)
            else:
                candidate = mean + spread * self.rng.standard_normal(mean.shape)
            if height is None:
                return candidate
            new = self._loglik(v, candidate, design, values, others)
            accepted = self.rng.exponential(size=new.shape) > height - new
            current, height = np.where(accepted, candidate, current), np.where(accepted, new, height)
        return current

    def _normal(self, v: int, design: np.ndarray, among: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The residuals of these regressions are straight lines in the variable: two points give them."""
        variable, ends = self.factors.variables[v], []
        residuals = self.residuals[:, [self.factors.linear.index(own) for own in among]]
        for value in (variable.centre, variable.centre + variable.scale):
            self.factors.set(design, v, value)
            ends.append(residuals @ design)
        slopes = ends[1] - ends[0]
        precision = (slopes**2).sum(axis=1)
        mean = -(ends[0] * slopes).sum(axis=1) / precision
        return variable.centre + variable.scale * mean, variable.scale / np.sqrt(precision)
