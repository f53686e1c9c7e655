"""From the components' coordinates to the columns of the Estimates, which are in the user's units."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from semmed.data.design import Design
from semmed.estimate.blocks import Part, joined_estimates
from semmed.estimate.estimates import Estimates, Key, covariance_key, mean_key, residual_key
from semmed.estimate.glm.component import Component
from semmed.estimate.glm.discrete import DiscreteEquation
from semmed.estimate.glm.linear import LinearEquations
from semmed.model.families import dispersion_key, pseudo_r_squared_key

_AT_BOUND = 1e-10  # the root of a dispersion that is 0 but for rounding


class Columns:
    """They are `constants + weights @ theta`; a dispersion is the square of that.

    Each group has its parameters, then descriptions of its sample, which count as fixed.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        row_weights: Sequence[np.ndarray],
        components: Sequence[Component],
        thetas: Sequence[np.ndarray],
    ) -> None:
        self.equations, self.theta = [e for c in components for e in c.equations], np.concatenate(thetas)
        inner = [own for c, theta in zip(components, thetas, strict=True) for own in c.inner(theta)]
        described = [_moments(*pair) for pair in zip(parts, row_weights, strict=True)]
        for e, point in zip(self.equations, inner, strict=True):
            if isinstance(e, DiscreteEquation):
                described[e.group][pseudo_r_squared_key(e.targets[0])] = e.mcfadden(point)
        own = [_layout(*pair) for pair in zip(parts, described, strict=True)]
        self.layout, self.blocks = joined_estimates(parts, [p.partable for p in parts], own, np.zeros((0, 0)))
        self.index = [block.index for block in self.blocks] or [self.layout.index]
        places = [self.index[g][key] for c in components for g, key in c.places]
        self.constants, self.weights = (
            self.layout.values,
            np.zeros((len(self.layout.values), len(self.theta))),
        )
        self.constants[places] = np.concatenate([c.fixed for c in components])
        self.weights[places] = linalg.block_diag(*(c.to_parameters for c in components))
        self.squared = [i for own in self.index for key, i in own.items() if key == dispersion_key(key[0][0])]
        self.widening = np.ones(len(self.constants))
        for e in (e for e in self.equations if isinstance(e, LinearEquations)):
            index, unbiasing = self.index[e.group], e.sample.n / (e.sample.n - 1)
            for name in e.targets:
                for array in (self.constants, self.weights):
                    array[index[residual_key(name)]] = array[index[(name,), "~~", (name,)]] * unbiasing

    def correct_for_degrees(self, se: str, design: Design, is_plain: bool) -> None:
        """Linear equations get the divisor N - q and the t tests of least squares. HC1 widens all errors."""
        is_robust = se.startswith("hc") or design.needs_sandwich
        for e in self.equations if is_plain and se != "ml" else ():
            n, q = e.sample.n, sum(p.op != "~~" for p in e.parameters) // len(e.targets)
            is_linear = isinstance(e, LinearEquations)
            for p in e.parameters:
                place = self.index[e.group][p.key]
                if p.op == "~~":
                    self.weights[place] *= n / (n - q)
                elif is_linear:
                    self.layout.df[place] = min(n - q, design.df)
                if (se == "hc1" or (se == "ols" and is_linear)) and not (p.op == "~~" and is_robust):
                    self.widening[place] = np.sqrt((n - design.is_clustered) / (n - q))

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """For coordinates by samples."""
        found = self.weights @ theta
        found += self.constants[:, None]
        roots = found[self.squared]
        found[self.squared] = np.where(np.abs(roots) < _AT_BOUND, 0.0, roots**2)
        return found

    @property
    def jacobian(self) -> np.ndarray:
        found, roots = self.weights.copy(), (self.constants + self.weights @ self.theta)[self.squared, None]
        found[self.squared] *= 2 * roots * (np.abs(roots) >= _AT_BOUND)
        return found

    def estimates(self, root: np.ndarray) -> Estimates:
        """Given a root of the coordinates' covariance."""
        values = self(self.theta[:, None])[:, 0]
        return replace(self.layout, values=values, root=self.widening[:, None] * self.jacobian @ root)


def _moments(part: Part, weights: np.ndarray) -> dict[Key, float]:
    names, n = list(part.partable.model.arrows), part.sample.n
    columns = np.array([part.sample.columns[name] for name in names])
    covariance = np.cov(columns, aweights=weights, ddof=0) * n / (n - 1)
    found = dict(zip(map(mean_key, names), np.average(columns, 1, weights), strict=True))
    for i, j in combinations_with_replacement(range(len(names)), 2):
        found[covariance_key(names[i], names[j])] = covariance[i, j]
    return found


def _layout(part: Part, described: dict[Key, float]) -> Estimates:
    """The columns, with the values of those that are fixed."""
    model, reported = part.partable.model, part.partable.reported
    values = {p.key: p.value or 0.0 for p in reported}
    values |= {residual_key(name): 0.0 for name in model.equations if not model.family(name)} | described
    fixed = {p.key for p in reported if p.value is not None} | described.keys()
    return Estimates(
        {key: place for place, key in enumerate(values)},
        np.array(list(values.values())),
        np.zeros((len(values), 0)),
        np.full(len(values), np.inf),
        np.array([key in fixed for key in values]),
    )
