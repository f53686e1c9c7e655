"""One likelihood over several groups' problems, with parameters that are equal or otherwise constrained."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from scipy import linalg

from semmed.estimate.normal.constraints import Constraints
from semmed.estimate.normal.far_origin import minimize_profiled
from semmed.estimate.normal.problem import Problem
from semmed.estimate.optimizer import inverse_expected_hessian, minimize
from semmed.model.groups import Tie
from semmed.model.parameters import Model

_PENALTY = 300.0
_ROUNDS = 25
_STACK_CELLS = 300_000


@dataclass(frozen=True)
class Stack:
    """Samples along the first axis: each group's moments, its share of cases, and Lagrange multipliers."""

    moments: tuple[np.ndarray, ...]
    shares: np.ndarray
    multipliers: np.ndarray

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, samples: np.ndarray | slice) -> "Stack":
        return Stack(tuple(m[samples] for m in self.moments), self.shares[samples], self.multipliers[samples])


class System:
    """Group g's own parameters are `maps[g] @ theta`. With `centred`, free intercepts are left out."""

    def __init__(
        self, model: Model, problems: Sequence[Problem], ties: Sequence[Tie], centred: bool = False
    ) -> None:
        self.problems = problems
        self.likelihoods = [p.refit_likelihood if centred else p.likelihood for p in problems]
        self.maps, places = self._maps(ties)
        self.size = self.maps[0].shape[1]
        # A constraint may bend the loss in the intercepts.
        self.profiled = np.zeros(self.size, bool)
        for problem, to_own in zip(problems, self.maps, strict=True) if not model.constraints else ():
            self.profiled |= to_own[problem.profiled[: len(to_own)]].any(axis=0)
        free, fixed = {}, {}
        for g, problem in enumerate(problems):
            for p in (p for p in problem.partable.reported if p.label):
                if p.value is not None:
                    fixed[str(p.label)] = p.value
                elif (own := (g, problem.structure.free[e := problem.structure.entry[p.key]])) in places:
                    free[str(p.label)] = (
                        places[own],
                        problem.user_scale.entry_scales[e] * self.maps[g][own[1], places[own]],
                    )
        self.constraints = Constraints(model, free, fixed) if model.constraints else None

    def _maps(self, ties: Sequence[Tie]) -> tuple[list[np.ndarray], dict[tuple[int, int], int]]:
        sizes = [likelihood.structure.size for likelihood in self.likelihoods]
        graph: nx.Graph = nx.empty_graph((g, i) for g, size in enumerate(sizes) for i in range(size))
        scales: dict[tuple[int, int], float] = {}
        for tie in ties:
            entries = [(g, self.problems[g].structure.entry[key]) for g, key in tie]
            members = [(g, int(self.problems[g].structure.free[e])) for g, e in entries]
            scales |= {
                m: self.problems[g].user_scale.entry_scales[e]
                for m, (g, e) in zip(members, entries, strict=True)
            }
            nx.add_path(graph, members)
        classes = [sorted(members) for members in nx.connected_components(graph)]
        maps = [np.zeros((size, len(classes))) for size in sizes]
        for place, members in enumerate(classes):
            for g, i in members:
                maps[g][i, place] = scales.get(members[0], 1.0) / scales.get((g, i), 1.0)
        return maps, {member: place for place, members in enumerate(classes) for member in members}

    def split(self, theta: np.ndarray) -> list[np.ndarray]:
        """Each group's parameters, along the last axis."""
        return [theta @ own.T for own in self.maps]

    def joined(self, thetas: Sequence[np.ndarray]) -> np.ndarray:
        """The parameters nearest to each group's own."""
        total = sum(theta[..., : len(own)] @ own for theta, own in zip(thetas, self.maps, strict=True))
        return total / (np.vstack(self.maps) ** 2).sum(axis=0)

    def stack(self, moments: Sequence[np.ndarray], shares: np.ndarray, size: int) -> Stack:
        """The same sample several times, or as many different ones."""
        return Stack(
            tuple(np.broadcast_to(m, (size, *m.shape[-3:])) for m in moments),
            np.broadcast_to(shares, (size, len(moments))),
            np.zeros((size, len(self.constraints.sides) if self.constraints else 0)),
        )

    def loss_and_gradient(self, theta: np.ndarray, stack: Stack) -> tuple[np.ndarray, np.ndarray]:
        """With the augmented Lagrangian of the constraints."""
        loss, gradient = np.zeros(len(theta)), np.zeros(theta.shape)
        for likelihood, own, moments, share in zip(
            self.likelihoods, self.maps, stack.moments, stack.shares.T, strict=True
        ):
            part, slope = likelihood.loss_and_gradient(theta @ own.T, moments)
            loss, gradient = loss + share * part, gradient + (share[:, None] * slope) @ own
        if self.constraints:
            gaps, jacobian = self.constraints(theta)
            loss = loss + np.einsum("sc,sc->s", gaps, stack.multipliers + _PENALTY / 2 * gaps)
            gradient = gradient + np.einsum("sc,scp->sp", stack.multipliers + _PENALTY * gaps, jacobian)
        return loss, gradient

    def information(self, theta: np.ndarray, stack: Stack) -> np.ndarray:
        """The expected Hessian of the loss alone."""
        parts = zip(self.likelihoods, self.maps, stack.moments, stack.shares.T, strict=True)
        return np.sum(
            [
                share[:, None, None] * (own.T @ lik.expected_hessian(theta @ own.T, m) @ own)
                for lik, own, m, share in parts
            ],
            axis=0,
        )

    def expected_hessian(self, theta: np.ndarray, stack: Stack) -> np.ndarray:
        hessian = self.information(theta, stack)
        if self.constraints:
            jacobian = self.constraints(theta)[1]
            hessian += _PENALTY * np.swapaxes(jacobian, 1, 2) @ jacobian
        return hessian

    def standardize_constraints(self, theta: np.ndarray, stack: Stack) -> None:
        """Give each constraint the same weight beside the likelihood, whatever its units."""
        if self.constraints:
            jacobian = self.constraints(theta[None])[1][0]
            spread = np.sqrt(
                np.nan_to_num(jacobian**2 @ (1 / np.diag(self.information(theta[None], stack[:1])[0])))
            )
            self.constraints.scales = self.constraints.scales * np.where(spread > 0, spread, 1.0)

    def free_directions(self, theta: np.ndarray) -> np.ndarray:
        """An orthonormal basis of the moves that the constraints allow."""
        if not self.constraints:
            return np.eye(self.size)
        return linalg.null_space(np.nan_to_num(self.constraints(theta[None])[1][0]), rcond=1e-8)

    def solve(
        self, start: np.ndarray, stack: Stack, tolerance: float, typical: Stack | None = None
    ) -> np.ndarray:
        """As `minimize`, in parts that stay in the processor's cache."""
        step = max(16, _STACK_CELLS // max(self.size**2, *(m[0].size for m in stack.moments)))
        parts = [slice(first, first + step) for first in range(0, len(stack), step)]
        return np.vstack(
            [
                self._solved(start if start.ndim == 1 else start[p], stack[p], tolerance, typical)
                for p in parts
            ]
        )

    def _solved(self, start: np.ndarray, stack: Stack, tolerance: float, typical: Stack | None) -> np.ndarray:
        if self.profiled.any():
            return minimize_profiled(self, start, stack, tolerance, self.profiled)
        shared = None if typical is None else inverse_expected_hessian(self, start[None], typical)[0]
        theta = minimize(self, start, stack, tolerance, shared)
        if not self.constraints:
            return theta
        multipliers, going = stack.multipliers.copy(), np.isfinite(theta).all(axis=1)
        for _ in range(_ROUNDS):
            gaps = self.constraints(theta)[0]
            going &= np.abs(gaps).max(axis=1) > max(1e-9, np.sqrt(tolerance) / 3)
            if not going.any():
                break
            multipliers[going] += _PENALTY * gaps[going]
            theta[going] = minimize(
                self, theta[going], replace(stack, multipliers=multipliers)[going], tolerance
            )
        theta[going] = np.nan
        # One Newton step onto the constraints makes them hold to rounding.
        gaps, jacobian = self.constraints(theta)
        return theta - (np.linalg.pinv(np.nan_to_num(jacobian), rcond=1e-8) @ gaps[..., None])[..., 0]
