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
"""For each equation, what its `condensed` makes of a batch of weights."""

_FULL_STEPS = 8
_LAST_FULL_STEP = 5e-5  # which leaves an error near its square
_WILD_STEP = 10
_HALVED_STEPS = 200
_LAST_HALVED_STEP = 1e-8
_HALVINGS = 40


class Component:
    """Equations that must be fitted together, as a function of well-conditioned coordinates θ.

    The parameters, one equation after the other, are `fixed + to_parameters @ θ`. Equation e has the inner
    coordinates `maps[e] @ θ + offsets[e]`. `identity` gives each free parameter, by group and key, a name
    that equal ones share.
    """

    def __init__(self, equations: Sequence[Equations], identity: Mapping[tuple[int, Key], Hashable]) -> None:
        self.equations = equations
        self.places = [(e.group, p.key) for e in equations for p in e.parameters]
        self.parameters = [p for e in equations for p in e.parameters]
        self.total = sum(e.weights.sum() for e in equations)  # the scale of the information

        names = [identity.get(place) for place in self.places]
        free_names = [name for name in dict.fromkeys(names) if name is not None]
        # Parameters by distinct free parameters, with a 1 where the two are the same.
        selection = np.array([[name == free for free in free_names] for name in names], float)
        self.size = len(free_names)
        self.fixed = np.array([p.value or 0.0 for p in self.parameters]) * ~selection.any(axis=1)

        to_inner = linalg.block_diag(*(e.to_inner for e in equations))
        # One equation with nothing fixed or tied: θ can be its inner coordinates themselves.
        self.is_plain = len(equations) == 1 and self.size == len(to_inner)
        # With the free parameters f, the inner coordinates are Q R f plus the offsets. θ is R f, or Q R f if
        # plain. Either way the maps have orthonormal columns, on which `nearest` relies.
        basis, triangle = np.linalg.qr(to_inner @ selection)
        self._check_rank(triangle, selection)
        to_free = linalg.solve_triangular(triangle, basis.T if self.is_plain else np.eye(self.size))
        self.to_parameters = selection @ to_free

        edges = np.cumsum([len(e.start) for e in equations])[:-1]
        self.maps = np.split(np.eye(self.size) if self.is_plain else basis, edges)
        self.offsets = np.split(to_inner @ self.fixed - np.concatenate([e.shift for e in equations]), edges)

    def _check_rank(self, triangle: np.ndarray, selection: np.ndarray) -> None:
        """Name the first free parameter that those before it can stand in for.

        `selection` is parameters by free parameters. `triangle` is the R of the QR of the inner coordinates
        by free parameters, so its diagonal holds what the earlier columns leave of each.
        """
        if len(triangle) < self.size:
            raise DataError(
                f"Too few rows: the equation of '{self.equations[0].targets[0]}' has more parameters than "
                "cases. Use a smaller model."
            )
        if not self.size:
            return
        free = [self.parameters[place] for place in selection.argmax(axis=0)]
        norms = np.linalg.norm(triangle, axis=0)
        # A product is rightly all but a multiple of one factor where the other lies far from zero.
        is_single = [p.is_slope and len(p.rhs) == 1 for p in free]
        spreads = np.linalg.norm(triangle[[p.is_slope for p in free]], axis=0) * is_single
        is_redundant = np.abs(triangle.diagonal()) <= np.maximum(SINGULAR * norms, SINGULAR**0.5 * spreads)
        if not is_redundant.any():
            return

        j = is_redundant.argmax()
        # How much each earlier column adds to the combination that reproduces column j.
        shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * norms[:j]
        partners = np.flatnonzero(shares > 1e-5 * spreads[j] + 1e-9 * norms[j])
        names = [term_name(free[i].rhs) for i in (*partners, j) if free[i].is_slope] or [free[j].name]
        fault = "are collinear, so their effects cannot be told apart" if len(names) > 1 else "is constant"
        raise DataError(f"In the equation of '{free[j].lhs[0]}', {quoted(names)} {fault}. Leave one out.")

    def inner(self, theta: np.ndarray) -> list[np.ndarray]:
        """Each equation's inner coordinates, along the last axis."""
        if self.is_plain:
            return [theta + self.offsets[0]]
        return [theta @ to_inner.T + offset for to_inner, offset in zip(self.maps, self.offsets, strict=True)]

    def nearest(self, inner: Sequence[np.ndarray]) -> np.ndarray:
        """The θ that comes nearest to these inner coordinates of the equations."""
        return (np.concatenate(inner) - np.concatenate(self.offsets)) @ np.vstack(self.maps)

    def condensed(self, weights: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Each equation's data, from each group's weights as samples by rows."""
        return [e.condensed(weights[e.group]) for e in self.equations]

    def loglik(self, theta: np.ndarray, data: Data) -> np.ndarray:
        parts = zip(self.equations, self.inner(theta), data, strict=True)
        return np.sum([e.loglik(inner, condensed) for e, inner, condensed in parts], axis=0)

    def derivatives(self, theta: np.ndarray, data: Data, exact: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's gradient and information by θ. The information is the observed one if `exact`."""
        if self.is_plain:
            return self.equations[0].derivatives(theta + self.offsets[0], data[0], exact)
        gradients = []
        informations = []
        for e, inner, condensed, to_inner in zip(
            self.equations, self.inner(theta), data, self.maps, strict=True
        ):
            gradient, information = e.derivatives(inner, condensed, exact)
            gradients.append(gradient @ to_inner)
            informations.append(to_inner.T @ information @ to_inner)
        return np.sum(gradients, axis=0), np.sum(informations, axis=0)

    def refit(self, start: np.ndarray, data: Data, held: np.ndarray | None) -> np.ndarray:
        """Each sample's maximum, as samples by coordinates, or NaN where there is none.

        `held` is added to each sample's information, to stop it in directions of which it knows nothing.
        """
        if not self.size:
            return np.zeros((len(data[0]), 0))
        is_estimable = np.all([e.is_estimable(d) for e, d in zip(self.equations, data, strict=True)], axis=0)
        by_formula = self.equations[0].solved(data[0]) if self.is_plain else None
        if by_formula is None:
            theta = self._by_full_steps(start, data, held, is_estimable)
        else:
            theta = by_formula - self.offsets[0]
        failed = is_estimable & ~np.isfinite(theta).all(axis=1)
        if failed.any():
            theta[failed] = self.maximize(
                start, _of_samples(data, failed), None if held is None else held[failed]
            )
        return theta

    def _by_full_steps(
        self, start: np.ndarray, data: Data, held: np.ndarray | None, wanted: np.ndarray
    ) -> np.ndarray:
        """Newton's method without a look at the likelihood. Nearly all resamples need no more.

        Arguments and result are those of `refit`. A sample gets NaN if it is not `wanted`, takes a wild step
        or does not converge in a few.
        """

        def step_at(theta: np.ndarray, samples: Samples) -> np.ndarray:
            gradient, information = self.derivatives(theta, _of_samples(data, samples))
            if held is not None:
                information = information + held[samples]
            # `regress` solves information @ step = gradient, with the gradient as one more column.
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
