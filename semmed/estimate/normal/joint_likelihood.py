"""One likelihood over several groups' problems, with parameters that are equal or otherwise constrained."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from scipy import linalg

from semmed.estimate.normal.constraints import Constraints, FreeLabel
from semmed.estimate.normal.far_origin import minimize_profiled
from semmed.estimate.normal.likelihood import Moments
from semmed.estimate.normal.problem import STACK_CELLS, Problem
from semmed.estimate.optimizer import inverse_expected_hessian, minimize
from semmed.model.groups import Tie
from semmed.model.parameters import Model

_PENALTY = 300.0
_ROUNDS = 25

_Member = tuple[int, int]
"""A group, and a place among that group's parameters."""


@dataclass(frozen=True)
class GroupMoments:
    """What the joint likelihood needs of many samples, which run along the first axis."""

    moments: tuple[Moments, ...]  # a stack for each group
    shares: np.ndarray  # samples by groups: each group's share of the cases
    multipliers: np.ndarray  # samples by constraints: Lagrange's

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, samples: np.ndarray | slice) -> "GroupMoments":
        moments = tuple(stack[samples] for stack in self.moments)
        return GroupMoments(moments, self.shares[samples], self.multipliers[samples])


class JointLikelihood:
    """The groups' losses, weighted by their shares. Group g has the parameters `maps[g] @ theta`.

    Constraints with violations c add λ'c + ρ c'c / 2: an augmented Lagrangian, with the multipliers λ and
    the penalty ρ. `for_refits` takes each problem's `refit_likelihood`, which may lack the intercepts.
    """

    def __init__(
        self, model: Model, problems: Sequence[Problem], ties: Sequence[Tie], for_refits: bool = False
    ) -> None:
        self.problems = problems
        self.likelihoods = [p.refit_likelihood if for_refits else p.likelihood for p in problems]
        self.maps, places = self._maps(ties)
        self.size = self.maps[0].shape[1]
        self.constraints = self._constraints(model, places) if model.constraints else None
        # Marks the joint parameters that a search solves for: intercepts beside a predictor far from zero.
        self.profiled = np.zeros(self.size, bool)
        if not model.constraints:  # a constraint may bend the loss in the intercepts
            for problem, to_group in zip(problems, self.maps, strict=True):
                self.profiled |= to_group[problem.profiled[: len(to_group)]].any(axis=0)

    def _maps(self, ties: Sequence[Tie]) -> tuple[list[np.ndarray], dict[_Member, int]]:
        """Each group's map from the joint parameters, and the joint place of each of the groups' parameters.

        Ties hold in the user's units. A joint parameter has the inner unit of the first that it stands for.
        """
        sizes = [likelihood.structure.size for likelihood in self.likelihoods]
        graph: nx.Graph = nx.empty_graph((g, i) for g, size in enumerate(sizes) for i in range(size))
        scales: dict[_Member, float] = {}
        for tie in ties:
            members = []
            for g, key in tie:
                entry = self.problems[g].structure.entry[key]
                member = (g, int(self.problems[g].structure.free[entry]))
                scales[member] = self.problems[g].user_scale.entry_scales[entry]
                members.append(member)
            nx.add_path(graph, members)

        equal_sets = [sorted(members) for members in nx.connected_components(graph)]
        maps = [np.zeros((size, len(equal_sets))) for size in sizes]
        places = {}
        for place, members in enumerate(equal_sets):
            for g, i in members:
                maps[g][i, place] = scales.get(members[0], 1.0) / scales.get((g, i), 1.0)
                places[g, i] = place
        return maps, places

    def _constraints(self, model: Model, places: dict[_Member, int]) -> Constraints:
        """The model's == lines, with each label as a fixed value or a multiple of a joint parameter."""
        free = {}
        fixed = {}
        for g, problem in enumerate(self.problems):
            for p in problem.partable.reported:
                if not p.label:
                    continue
                if p.value is not None:
                    fixed[p.label] = p.value
                    continue
                entry = problem.structure.entry[p.key]
                i = problem.structure.free[entry]
                if (g, i) in places:
                    scale = problem.user_scale.entry_scales[entry] * self.maps[g][i, places[g, i]]
                    free[p.label] = FreeLabel(places[g, i], scale)
        return Constraints(model, free, fixed)

    def split(self, theta: np.ndarray) -> list[np.ndarray]:
        """Each group's parameters, along the last axis."""
        return [theta @ to_group.T for to_group in self.maps]

    def joined(self, thetas: Sequence[np.ndarray]) -> np.ndarray:
        """The joint parameters nearest to each group's, by least squares."""
        pairs = zip(thetas, self.maps, strict=True)
        total = sum(theta[..., : len(to_group)] @ to_group for theta, to_group in pairs)
        return total / (np.vstack(self.maps) ** 2).sum(axis=0)

    def stack(self, moments: Sequence[np.ndarray], shares: np.ndarray, size: int) -> GroupMoments:
        """`size` samples: the same one repeated, or as many different ones."""
        return GroupMoments(
            tuple(np.broadcast_to(of_group, (size, *of_group.shape[-3:])) for of_group in moments),
            np.broadcast_to(shares, (size, len(moments))),
            np.zeros((size, len(self.constraints.sides) if self.constraints else 0)),
        )

    def loss_and_gradient(self, theta: np.ndarray, stack: GroupMoments) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's loss, penalty included, and its gradient. `theta` is samples by joint parameters."""
        loss = np.zeros(len(theta))
        gradient = np.zeros(theta.shape)
        for g, to_group in enumerate(self.maps):
            group_loss, by_group = self.likelihoods[g].loss_and_gradient(theta @ to_group.T, stack.moments[g])
            loss += stack.shares[:, g] * group_loss
            gradient += (stack.shares[:, g, None] * by_group) @ to_group
        if self.constraints:
            violations = self.constraints.violations(theta)
            pulls = stack.multipliers + _PENALTY * violations
            loss += np.einsum("sc,sc->s", violations, stack.multipliers + _PENALTY / 2 * violations)
            gradient += np.einsum("sc,scp->sp", pulls, self.constraints.jacobian(theta))
        return loss, gradient

    def unpenalized_hessian(self, theta: np.ndarray, stack: GroupMoments) -> np.ndarray:
        """The expected Hessian of the groups' losses alone."""
        hessian = np.zeros((len(theta), self.size, self.size))
        for g, to_group in enumerate(self.maps):
            of_group = self.likelihoods[g].expected_hessian(theta @ to_group.T, stack.moments[g])
            hessian += stack.shares[:, g, None, None] * (to_group.T @ of_group @ to_group)
        return hessian

    def expected_hessian(self, theta: np.ndarray, stack: GroupMoments) -> np.ndarray:
        hessian = self.unpenalized_hessian(theta, stack)
        if self.constraints:
            jacobian = self.constraints.jacobian(theta)
            hessian += _PENALTY * np.swapaxes(jacobian, 1, 2) @ jacobian
        return hessian

    def standardize_constraints(self, theta: np.ndarray, stack: GroupMoments) -> None:
        """Give each constraint the same weight beside the likelihood, whatever its units.

        Each is divided by √Σ (∂c/∂θᵢ)² / Hᵢᵢ, with H the expected Hessian of the first sample at `theta`.
        """
        if not self.constraints:
            return
        (jacobian,) = self.constraints.jacobian(theta[None])
        (hessian,) = self.unpenalized_hessian(theta[None], stack[:1])
        spread = np.sqrt(np.nan_to_num(jacobian**2 @ (1 / np.diag(hessian))))
        self.constraints.scales = self.constraints.scales * np.where(spread > 0, spread, 1.0)

    def free_directions(self, theta: np.ndarray) -> np.ndarray:
        """An orthonormal basis of the moves that the constraints allow, as parameters by directions."""
        if not self.constraints:
            return np.eye(self.size)
        return linalg.null_space(np.nan_to_num(self.constraints.jacobian(theta[None])[0]), rcond=1e-8)

    def solve(
        self, start: np.ndarray, stack: GroupMoments, tolerance: float, typical: GroupMoments | None = None
    ) -> np.ndarray:
        """Each sample's constrained maximum, as samples by joint parameters, or NaN where none is found.

        `start` is one vector, or a row for each sample. `typical` is one sample like all the others, whose
        expected Hessian then serves for their first steps.
        """
        # Constraints bend the loss too much for one sample's Hessian to serve the others.
        shared_inverse = None
        if typical is not None and not self.constraints:
            with np.errstate(all="ignore"):
                (shared_inverse,) = inverse_expected_hessian(self, start[None], typical)

        cells = max(self.size**2, *(problem.statistics.moments.size for problem in self.problems))
        at_once = max(16, STACK_CELLS // cells)
        solutions = []
        for first in range(0, len(stack), at_once):
            part = slice(first, first + at_once)
            starts = start if start.ndim == 1 else start[part]
            if self.constraints:
                solutions.append(self._by_multipliers(self.constraints, starts, stack[part], tolerance))
            elif self.profiled.any():
                solutions.append(minimize_profiled(self, starts, stack[part], tolerance, self.profiled))
            else:
                solutions.append(minimize(self, starts, stack[part], tolerance, shared_inverse))
        return np.vstack(solutions)

    def _by_multipliers(
        self, constraints: Constraints, start: np.ndarray, stack: GroupMoments, tolerance: float
    ) -> np.ndarray:
        """The method of multipliers: minimize, raise λ by ρ c, and repeat until the constraints hold."""
        theta = minimize(self, start, stack, tolerance)
        multipliers = stack.multipliers.copy()
        going = np.isfinite(theta).all(axis=1)
        for _ in range(_ROUNDS):
            violations = constraints.violations(theta)
            going &= np.abs(violations).max(axis=1) > max(1e-9, np.sqrt(tolerance) / 3)
            if not going.any():
                break
            multipliers[going] += _PENALTY * violations[going]
            unsettled = replace(stack, multipliers=multipliers)[going]
            theta[going] = minimize(self, theta[going], unsettled, tolerance)
        theta[going] = np.nan
        # One Newton step onto the constraints makes them hold to rounding.
        inverse = np.linalg.pinv(np.nan_to_num(constraints.jacobian(theta)), rcond=1e-8)
        return theta - (inverse @ constraints.violations(theta)[..., None])[..., 0]
