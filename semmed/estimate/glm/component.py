"""Equations that share parameters, and Newton's method for all their resamples at once."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from scipy import linalg

from semmed.errors import DataError, quoted
from semmed.estimate.estimates import Key
from semmed.estimate.glm.equations import Equations
from semmed.estimate.linalg import SINGULAR, regress
from semmed.estimate.newton import Samples, backtracked, newton, uphill_step
from semmed.model.parameters import term_name

Data = Sequence[np.ndarray]
"""For each of the equations, its `condensed` weights."""

_FULL_STEPS = 8
_LAST_FULL_STEP = 5e-5  # which leaves an error near its square
_WILD_STEP = 10
_HALVED_STEPS = 200
_LAST_HALVED_STEP = 1e-8
_HALVINGS = 40


class Component:
    """Its parameters are `fixed + to_parameters @ theta`, one equation after the other.

    `identity` gives each free parameter, by group and key, a name that equal ones share.
    """

    def __init__(self, equations: Sequence[Equations], identity: Mapping[tuple[int, Key], Hashable]) -> None:
        self.equations = equations
        self.places = [(e.group, p.key) for e in equations for p in e.parameters]
        self.parameters = [p for e in equations for p in e.parameters]
        own = [identity.get(place) for place in self.places]
        free = [name for name in dict.fromkeys(own) if name is not None]
        selection = np.array([[name == other for other in free] for name in own], float)
        self.fixed = np.array([p.value or 0.0 for p in self.parameters]) * ~selection.any(axis=1)
        to_inner = linalg.block_diag(*(e.to_inner for e in equations))
        self.size, self.total = len(free), sum(e.weights.sum() for e in equations)
        self.is_plain = len(equations) == 1 and self.size == len(to_inner)
        basis, triangle = np.linalg.qr(to_inner @ selection)
        self._check_rank(triangle, selection)
        to_free = linalg.solve_triangular(triangle, basis.T if self.is_plain else np.eye(self.size))
        self.to_parameters = selection @ to_free
        edges = np.cumsum([len(e.start) for e in equations])[:-1]
        self.maps = np.split(np.eye(self.size) if self.is_plain else basis, edges)
        self.offsets = np.split(to_inner @ self.fixed - np.concatenate([e.shift for e in equations]), edges)

    def _check_rank(self, triangle: np.ndarray, selection: np.ndarray) -> None:
        if len(triangle) < self.size:
            raise DataError(
                f"Too few rows: the equation of '{self.equations[0].targets[0]}' has more parameters than "
                "cases. Use a smaller model."
            )
        sizes = np.linalg.norm(triangle, axis=0)
        own = [self.parameters[place] for place in selection.argmax(axis=0)] if self.size else []
        is_single = [p.is_slope and len(p.rhs) == 1 for p in own]
        # A product is rightly all but a multiple of one factor where the other lies far from zero.
        spread = np.linalg.norm(triangle[[p.is_slope for p in own]], axis=0) * is_single
        floor = np.maximum(SINGULAR * sizes, SINGULAR**0.5 * spread)
        for j in np.flatnonzero(np.abs(triangle.diagonal()) <= floor)[:1]:
            shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * sizes[:j]
            involved = [own[i] for i in (*np.flatnonzero(shares > 1e-5 * spread[j] + 1e-9 * sizes[j]), j)]
            names = [term_name(p.rhs) for p in involved if p.is_slope] or [involved[-1].name]
            raise DataError(
                f"In the equation of '{involved[-1].lhs[0]}', {quoted(names)} "
                + ("are collinear, so their effects cannot be told apart" if names[1:] else "is constant")
                + ". Leave one out."
            )

    def inner(self, theta: np.ndarray) -> list[np.ndarray]:
        if self.is_plain:
            return [theta + self.offsets[0]]
        return [theta @ own.T + offset for own, offset in zip(self.maps, self.offsets, strict=True)]

    def nearest(self, inner: Sequence[np.ndarray]) -> np.ndarray:
        return (np.concatenate(inner) - np.concatenate(self.offsets)) @ np.vstack(self.maps)

    def condensed(self, weights: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From each group's weights."""
        return [e.condensed(weights[e.group]) for e in self.equations]

    def loglik(self, theta: np.ndarray, data: Data) -> np.ndarray:
        parts = zip(self.equations, self.inner(theta), data, strict=True)
        return np.sum([e.loglik(inner, own) for e, inner, own in parts], axis=0)

    def derivatives(self, theta: np.ndarray, data: Data, exact: bool = True) -> tuple[np.ndarray, np.ndarray]:
        parts = zip(self.equations, self.inner(theta), data, strict=True)
        found = [e.derivatives(inner, own, exact) for e, inner, own in parts]
        if self.is_plain:
            return found[0]
        pairs = list(zip(found, self.maps, strict=True))
        return np.sum([g @ m for (g, _), m in pairs], 0), np.sum([m.T @ h @ m for (_, h), m in pairs], 0)

    def refit(self, start: np.ndarray, data: Data, held: np.ndarray | None) -> np.ndarray:
        """Samples by coordinates, NaN where there is no maximum.

        `held` is added to each sample's information, to stop it in directions of which it knows nothing.
        """
        if not self.size:
            return np.zeros((len(data[0]), 0))
        going = np.all([e.is_estimable(own) for e, own in zip(self.equations, data, strict=True)], axis=0)
        found = self.equations[0].solved(data[0]) if self.is_plain else None
        found = self._by_full_steps(start, data, held, going) if found is None else found - self.offsets[0]
        if (left := going & ~np.isfinite(found).all(axis=1)).any():
            found[left] = self.maximize(
                start, [own[left] for own in data], None if held is None else held[left]
            )
        return found

    def _by_full_steps(
        self, start: np.ndarray, data: Data, held: np.ndarray | None, wanted: np.ndarray
    ) -> np.ndarray:
        """Newton's method without a look at the likelihood. Nearly all resamples need no more."""

        def step_at(theta: np.ndarray, samples: Samples) -> np.ndarray:
            gradient, information = self.derivatives(theta, _of_samples(data, samples))
            if held is not None:
                information = information + held[samples]
            bordered = np.zeros((self.size + 1, self.size + 1, len(gradient)))
            bordered[:-1, :-1] = information.T
            bordered[:-1, -1] = gradient.T
            step = regress(bordered, self.size)[0][:, 0]
            step[:, np.abs(step).max(axis=0) >= _WILD_STEP] = np.nan
            return step.T

        return newton(step_at, start[None], wanted, _LAST_FULL_STEP, _FULL_STEPS)

    def maximize(self, start: np.ndarray, data: Data, held: np.ndarray | None = None) -> np.ndarray:
        """Newton's method from any start: each step points uphill, and is halved until the likelihood rises.

        Arguments and result are those of `refit`.
        """
        starts = np.tile(start, (len(data[0]), 1))
        heights = self.loglik(starts, data)

        def step_at(theta: np.ndarray, samples: Samples) -> np.ndarray:
            gradient, information = self.derivatives(theta, _of_samples(data, samples), exact=False)
            if held is not None:
                information = information + held[samples]
            return uphill_step(gradient, information, SINGULAR * self.total)

        def halved(theta: np.ndarray, step: np.ndarray, samples: np.ndarray) -> np.ndarray:
            def climbs(tried: np.ndarray, rows: np.ndarray) -> np.ndarray:
                waiting = samples[rows]
                reached = self.loglik(theta[rows] + tried, _of_samples(data, waiting))
                # Rounding hides the last gains, above all beside large counts.
                is_tiny = np.abs(tried).max(axis=1) < 1e-4
                accepted = (reached > heights[waiting]) | (np.isfinite(reached) & is_tiny)
                heights[waiting[accepted]] = reached[accepted]
                return accepted

            return backtracked(step, climbs, 2, _HALVINGS)

        return newton(step_at, starts, np.ones(len(starts), bool), _LAST_HALVED_STEP, _HALVED_STEPS, halved)


def _of_samples(data: Data, samples: Samples) -> Data:
    return [condensed[samples] for condensed in data]
