"""Equations that share parameters, and Newton's method for all their resamples at once."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from scipy import linalg

from semmed.errors import DataError, quoted
from semmed.estimate.estimates import Key
from semmed.estimate.glm.equations import Equations
from semmed.estimate.linalg import SINGULAR, regress
from semmed.model.parameters import term_name

Data = Sequence[np.ndarray]
"""For each of the equations, its `condensed` weights."""

_QUICK_STEPS = 8
_CAREFUL_STEPS = 200
_HALVINGS = 40
# Convergence is judged by the step. Under separation the gain vanishes, but the steps never shrink.
_LAST_QUICK_STEP = 5e-5  # which leaves an error near its square
_LAST_CAREFUL_STEP = 1e-8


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
        found = self._quickly(start, data, held, going) if found is None else found - self.offsets[0]
        if (left := going & ~np.isfinite(found).all(axis=1)).any():
            found[left] = self.carefully(
                start, [own[left] for own in data], None if held is None else held[left]
            )
        return found

    def _quickly(
        self, start: np.ndarray, data: Data, held: np.ndarray | None, going: np.ndarray
    ) -> np.ndarray:
        """Full steps, without a look at the likelihood. Nearly all resamples need no more."""
        found, active, theta = np.full((len(going), self.size), np.nan), np.arange(len(going)), start[None]
        for _ in range(_QUICK_STEPS):
            if not going.all():
                active, data = active[going], [own[going] for own in data]
                theta = theta[going] if len(theta) == len(going) else theta
            if not len(active):
                break
            gradient, information = self.derivatives(theta, data)
            system = np.zeros((self.size + 1, self.size + 1, len(active)))
            system[:-1, :-1] = (information if held is None else information + held[active]).T
            system[:-1, -1] = gradient.T
            step = regress(system, self.size)[0][:, 0]
            theta, length = theta + step.T, np.abs(step).max(axis=0)
            done = length < _LAST_QUICK_STEP
            found[active[done]] = theta[done]
            going = ~done & (length < 10)
        return found

    def carefully(self, start: np.ndarray, data: Data, held: np.ndarray | None = None) -> np.ndarray:
        """Steps that go uphill wherever they start, halved until the likelihood rises."""
        found, active = np.full((len(data[0]), self.size), np.nan), np.arange(len(data[0]))
        theta = np.tile(start, (len(active), 1))
        height = self.loglik(theta, data)
        for _ in range(_CAREFUL_STEPS):
            gradient, information = self.derivatives(theta, data, exact=False)
            information = information if held is None else information + held[active]
            information[~np.isfinite(information).all(axis=(1, 2))] = 0
            values, vectors = np.linalg.eigh(information)
            step = np.einsum(
                "sik,sk->si", vectors, np.einsum("si,sik->sk", gradient, vectors) / np.abs(values)
            )
            going = np.abs(values).min(axis=1, initial=np.inf) > SINGULAR * self.total
            done = going & (np.abs(step).max(axis=1, initial=0) < _LAST_CAREFUL_STEP)
            found[active[done]] = (theta + step)[done]
            going &= ~done
            waiting = np.flatnonzero(going)
            for _ in range(_HALVINGS):
                if not len(waiting):
                    break
                tried = self.loglik(theta[waiting] + step[waiting], [own[waiting] for own in data])
                # Rounding hides the last gains, above all beside large counts.
                better = (tried > height[waiting]) | (
                    np.isfinite(tried) & (np.abs(step[waiting]).max(axis=1) < 1e-4)
                )
                height[waiting[better]] = tried[better]
                waiting = waiting[~better]
                step[waiting] /= 2
            going[waiting] = False
            if not going.any():
                break
            active, theta, height = active[going], (theta + step)[going], height[going]
            data = [own[going] for own in data]
        return found
