"""Gibbs samplers, many at once: the parameters given the filled data, then the missing values given those.

This is substantive-model-compatible imputation (Bartlett, Seaman, White and Carpenter, 2015).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from semmed.estimate.imputation.joint import JointModel
from semmed.estimate.imputation.regressions import Exponential, crossed

_RIDGE = 1e-7  # lets collinear auxiliary columns and empty cells pass
_FIRST_STEPS = 8
_PROPOSALS = 3

ByVariable = dict[int, np.ndarray]
"""An array for each of some variables, by their place. Chains run along the first axis."""


@dataclass
class State:
    """Where chains stand: the values filled in, and the last modes of the regressions that are not linear."""

    fillings: ByVariable
    modes: ByVariable = field(default_factory=dict)

    def of(self, chains: np.ndarray) -> "State":
        fillings = {v: values[chains] for v, values in self.fillings.items()}
        modes = {v: theta[chains] for v, theta in self.modes.items()}
        return State(fillings, modes)

    @staticmethod
    def joined(states: list["State"]) -> "State":
        def stacked(parts: list[ByVariable]) -> ByVariable:
            return {v: np.vstack([part[v] for part in parts]) for v in parts[0]}

        fillings = stacked([state.fillings for state in states])
        modes = stacked([state.modes for state in states])
        return State(fillings, modes)


def first_state(joint: JointModel, n_chains: int, rng: np.random.Generator) -> State:
    """Each missing value starts as one that its column has elsewhere."""
    return State(
        {
            v: rng.choice(joint.variables[v].present, (n_chains, len(rows)))
            for v, rows in joint.missing.items()
        }
    )


class Chains:
    """With `weights`, each chain is a resample, and its parameters are its estimates rather than draws.

    `values` and `design` hold the incomplete rows alone, since the others never change.
    """

    def __init__(
        self,
        joint: JointModel,
        state: State,
        size: int,
        rng: np.random.Generator,
        weights: np.ndarray | None = None,
    ) -> None:
        self.joint = joint
        self.rng = rng
        self.size = size
        self.draws_parameters = weights is None
        self.values = [np.tile(variable.values[joint.incomplete], (size, 1)) for variable in joint.variables]
        for v, rows in joint.missing.items():
            self.values[v][:, rows] = state.fillings[v]
        self.design = joint.design(self.values)
        self.modes = dict(state.modes)
        self.thetas: ByVariable = {}
        # For each linear regression, the row vector that turns the design into standardized residuals.
        self.to_residuals = np.zeros((size, len(joint.linear), joint.width))

        weights = np.ones((1, joint.n)) if weights is None else weights
        complete_first = np.append(joint.complete, joint.incomplete)
        self.weights = np.broadcast_to(weights[:, complete_first], (size, joint.n))
        self.complete_cross_products = crossed(joint.complete_design, weights[:, joint.complete])
        self.complete_cross_products += _RIDGE * np.eye(joint.width)

    @property
    def state(self) -> State:
        return State({v: self.values[v][:, rows] for v, rows in self.joint.missing.items()}, self.modes)

    def advance(self) -> ByVariable:
        """One round. Returns each regression's parameters."""
        parameters = self._linear_parameters() | self._nonlinear_parameters()
        for v, rows in self.joint.missing.items():
            design = self.design[:, :, rows]
            values = [of_variable[:, rows] for of_variable in self.values]
            draw = self._draw_numbers if self.joint.variables[v].levels is None else self._draw_levels
            self.values[v][:, rows] = draw(v, design, values)
            self.joint.put(self.design, v, self.values[v])
        return parameters

    def _linear_parameters(self) -> ByVariable:
        """Slopes and the log of the residual SD. One Cholesky factor L of X'X holds all the regressions.

        Column j has the slopes L[j, :j] @ inverse(L[:j, :j]), and the residual sum of squares L[j, j]².
        """
        joint = self.joint
        weights = None if self.draws_parameters else self.weights[:, len(joint.complete) :]
        root = np.linalg.cholesky(self.complete_cross_products + crossed(self.design, weights))
        inverse_root = np.linalg.inv(root)
        parameters = {}
        for place, v in enumerate(joint.linear):
            j = joint.n_predictors[v]
            whitened_slopes = root[:, j, :j]
            if self.draws_parameters:
                sd = root[:, j, j] / np.sqrt(self.rng.chisquare(joint.n - j, self.size))
                noise = self.rng.standard_normal(whitened_slopes.shape)
                whitened_slopes = whitened_slopes + sd[:, None] * noise
            else:
                sd = root[:, j, j] / np.sqrt(joint.n - j)
            slopes = (whitened_slopes[:, None] @ inverse_root[:, :j, :j])[:, 0]
            self.to_residuals[:, place, : j + 1] = (
                np.column_stack([-slopes, np.ones(self.size)]) / sd[:, None]
            )
            parameters[v] = np.column_stack([slopes, np.log(sd)])
        return parameters

    def _nonlinear_parameters(self) -> ByVariable:
        """Each posterior's mode given the filled data or, if `draws_parameters`, a normal draw around it."""
        joint = self.joint
        for v, regression in joint.nonlinear.items():
            variable = joint.variables[v]
            j = joint.n_predictors[v]
            complete_x = np.repeat(joint.complete_design[:, :j], self.size, axis=0)
            complete_y = np.tile(variable.values[joint.complete], (self.size, 1))
            x = np.concatenate([complete_x, self.design[:, :j]], axis=2)
            y = np.hstack([complete_y, self.values[v]])
            is_first_round = v not in self.modes
            if is_first_round:
                self.modes[v] = np.tile(regression.start(j, variable.present), (self.size, 1))
            for _ in range(_FIRST_STEPS if is_first_round else 1):
                self.modes[v], precision = regression.improved(self.modes[v], x, y, self.weights)
            self.thetas[v] = self.modes[v]
            if self.draws_parameters:
                noise = self.rng.standard_normal((*self.modes[v].shape, 1))
                upper_root = np.swapaxes(np.linalg.cholesky(precision), 1, 2)
                self.thetas[v] = self.modes[v] + np.linalg.solve(upper_root, noise)[..., 0]
        return dict(self.thetas)

    # Below, `design` and `values` hold only the rows in which the variable `v` is missing.

    def _loglik(
        self,
        v: int,
        candidate: np.ndarray,
        design: np.ndarray,
        values: list[np.ndarray],
        among: Sequence[int],
    ) -> np.ndarray:
        """The log likelihood of the regressions `among`, if `v` had the candidate's values."""
        joint = self.joint
        joint.put(design, v, candidate)
        linear = [place for place, target in enumerate(joint.linear) if target in among]
        loglik = -0.5 * ((self.to_residuals[:, linear] @ design) ** 2).sum(axis=1)
        for target in among:
            if target in joint.nonlinear:
                x = design[:, : joint.n_predictors[target]]
                y = candidate if target == v else values[target]
                loglik += joint.nonlinear[target].loglik(self.thetas[target], x, y)
        return loglik

    def _draw_levels(self, v: int, design: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        """The largest of log likelihood plus Gumbel noise gives each level its exact probability."""
        levels = self.joint.variables[v].levels
        assert levels is not None
        involved = range(v, len(values))
        candidates = (np.full_like(values[v], level) for level in range(len(levels)))
        logliks = np.array([self._loglik(v, candidate, design, values, involved) for candidate in candidates])
        return np.argmax(logliks + self.rng.gumbel(size=logliks.shape), axis=0)

    def _draw_numbers(self, v: int, design: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
        """Metropolis-Hastings: the regressions that give an exact distribution propose; the rest judge."""
        propose, proposing = self._proposal(v, design)
        judging = [target for target in range(v + 1, len(values)) if target not in proposing]
        if not judging:
            return propose()
        current = values[v]
        current_loglik = self._loglik(v, current, design, values, judging)
        for _ in range(_PROPOSALS):
            candidate = propose()
            candidate_loglik = self._loglik(v, candidate, design, values, judging)
            is_accepted = self.rng.exponential(size=candidate.shape) > current_loglik - candidate_loglik
            current = np.where(is_accepted, candidate, current)
            current_loglik = np.where(is_accepted, candidate_loglik, current_loglik)
        return current

    def _proposal(self, v: int, design: np.ndarray) -> tuple[Callable[[], np.ndarray], list[int]]:
        """A function that draws values of `v`, and the regressions that those draws take into account."""
        joint = self.joint
        regression = joint.variables[v].regression
        if isinstance(regression, Exponential):
            x = design[:, : joint.n_predictors[v]]
            return lambda: regression.draws(self.thetas[v], x, self.rng), [v]
        normal_in_it = [v] if joint.is_squared(v) else [target for target in joint.linear if target >= v]
        mean, sd = self._conditional_normal(v, design, normal_in_it)
        return lambda: mean + sd * self.rng.standard_normal(mean.shape), normal_in_it

    def _conditional_normal(
        self, v: int, design: np.ndarray, among: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and SD of `v` under linear regressions whose residuals are straight lines in it.

        With residuals a + b·z in its z-score, that has the precision Σ b² and the mean -Σ a·b / Σ b².
        """
        variable = self.joint.variables[v]
        to_residuals = self.to_residuals[:, [self.joint.linear.index(target) for target in among]]

        def residuals_at(value: np.ndarray) -> np.ndarray:
            self.joint.put(design, v, value)
            return to_residuals @ design

        intercepts = residuals_at(variable.centre)
        slopes = residuals_at(variable.centre + variable.scale) - intercepts
        precision = (slopes**2).sum(axis=1)
        mean = -(intercepts * slopes).sum(axis=1) / precision
        return variable.centre + variable.scale * mean, variable.scale / np.sqrt(precision)
