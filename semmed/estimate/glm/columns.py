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
from semmed.estimate.glm.family_equation import FamilyEquation
from semmed.estimate.glm.linear import LinearEquations
from semmed.model.families import dispersion_key, pseudo_r_squared_key

_AT_BOUND = 1e-10  # the root of a dispersion that is 0 but for rounding


class Columns:
    """The columns of the Estimates as a function of `theta`, all components' coordinates in one vector.

    They are `constants + weights @ theta`, where `weights` is columns by coordinates; a dispersion is the
    square of that. Each group has its parameters, then descriptions of its sample, which count as fixed.
    `indices` gives each group's columns by key.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        row_weights: Sequence[np.ndarray],
        components: Sequence[Component],
        thetas: Sequence[np.ndarray],
    ) -> None:
        """`row_weights` has a vector for each part, and `thetas` the estimates of each component."""
        self.equations = [equations for component in components for equations in component.equations]
        self.theta = np.concatenate(thetas)
        descriptions = _descriptions(parts, row_weights, components, thetas)
        layouts = [_layout(part, described) for part, described in zip(parts, descriptions, strict=True)]
        partables = [part.partable for part in parts]
        self.layout, self.blocks = joined_estimates(parts, partables, layouts, np.zeros((0, 0)))
        self.indices = [block.index for block in self.blocks] or [self.layout.index]

        places = [self.indices[group][key] for component in components for group, key in component.places]
        self.constants = self.layout.values
        self.constants[places] = np.concatenate([component.fixed for component in components])
        self.weights = np.zeros((len(self.constants), len(self.theta)))
        self.weights[places] = linalg.block_diag(*(component.to_parameters for component in components))
        self._add_residual_variances()
        self.dispersions = [
            place
            for index in self.indices
            for key, place in index.items()
            if key == dispersion_key(key[0][0])
        ]
        self.widening = np.ones(len(self.constants))  # of each column's standard error

    def _add_residual_variances(self) -> None:
        """These repeat the linear equations' variances with the divisor N - 1, which the covariances have."""
        for equations in self.equations:
            if not isinstance(equations, LinearEquations):
                continue
            index = self.indices[equations.group]
            unbiasing = equations.sample.n / (equations.sample.n - 1)
            for name in equations.targets:
                residual = index[residual_key(name)]
                variance = index[(name,), "~~", (name,)]
                self.constants[residual] = self.constants[variance] * unbiasing
                self.weights[residual] = self.weights[variance] * unbiasing

    def correct_for_degrees(self, se: str, design: Design) -> None:
        """Give linear equations the divisor N - q and the t tests of least squares, for q coefficients each.

        Standard errors widen by √(N / (N - q)), with N - 1 above the line for clusters: those of linear
        equations under "ols", and those of every equation under HC1.
        """
        is_robust = se.startswith("hc") or design.needs_sandwich
        for equations in self.equations:
            n = equations.sample.n
            q = sum(p.op != "~~" for p in equations.parameters) // len(equations.targets)
            is_linear = isinstance(equations, LinearEquations)
            widens = se == "hc1" or (se == "ols" and is_linear)
            for p in equations.parameters:
                place = self.indices[equations.group][p.key]
                is_covariance = p.op == "~~"
                if is_covariance:
                    self.weights[place] *= n / (n - q)
                elif is_linear:
                    self.layout.df[place] = min(n - q, design.df)
                if widens and not (is_covariance and is_robust):
                    self.widening[place] = np.sqrt((n - design.is_clustered) / (n - q))

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        """From coordinates by samples to columns by samples."""
        columns = self.weights @ theta
        columns += self.constants[:, None]
        roots = columns[self.dispersions]
        columns[self.dispersions] = np.where(np.abs(roots) < _AT_BOUND, 0.0, roots**2)
        return columns

    @property
    def jacobian(self) -> np.ndarray:
        """Columns by coordinates, at the estimates."""
        roots = (self.constants + self.weights @ self.theta)[self.dispersions, None]
        jacobian = self.weights.copy()
        jacobian[self.dispersions] *= np.where(np.abs(roots) < _AT_BOUND, 0.0, 2 * roots)
        return jacobian

    def estimates(self, root: np.ndarray) -> Estimates:
        """`root` is a square root of the coordinates' covariance."""
        values = self(self.theta[:, None])[:, 0]
        return replace(self.layout, values=values, root=self.widening[:, None] * self.jacobian @ root)


def _descriptions(
    parts: Sequence[Part],
    row_weights: Sequence[np.ndarray],
    components: Sequence[Component],
    thetas: Sequence[np.ndarray],
) -> list[dict[Key, float]]:
    """Each group's means and covariances, and the pseudo-R² of its equations with a family."""
    descriptions = [_moments(part, weights) for part, weights in zip(parts, row_weights, strict=True)]
    for component, theta in zip(components, thetas, strict=True):
        for equation, inner in zip(component.equations, component.inner(theta), strict=True):
            if isinstance(equation, FamilyEquation):
                key = pseudo_r_squared_key(equation.name)
                descriptions[equation.group][key] = equation.pseudo_r_squared(inner)
    return descriptions


def _moments(part: Part, weights: np.ndarray) -> dict[Key, float]:
    """The weighted means and covariances of one group's variables by key, with the divisor N - 1."""
    names = list(part.partable.model.arrows)
    n = part.sample.n
    columns = np.array([part.sample.columns[name] for name in names])
    means = np.average(columns, axis=1, weights=weights)
    covariance = np.cov(columns, aweights=weights, ddof=0) * n / (n - 1)
    moments = dict(zip(map(mean_key, names), means, strict=True))
    for i, j in combinations_with_replacement(range(len(names)), 2):
        moments[covariance_key(names[i], names[j])] = covariance[i, j]
    return moments


def _layout(part: Part, described: dict[Key, float]) -> Estimates:
    """One group's columns, with the values of those that are fixed."""
    model = part.partable.model
    reported = part.partable.reported
    values = {p.key: p.value or 0.0 for p in reported}
    values |= {residual_key(name): 0.0 for name in model.equations if not model.family(name)}
    values |= described
    fixed = {p.key for p in reported if p.value is not None} | described.keys()
    return Estimates(
        index={key: place for place, key in enumerate(values)},
        values=np.array(list(values.values())),
        root=np.zeros((len(values), 0)),
        df=np.full(len(values), np.inf),
        is_fixed=np.array([key in fixed for key in values]),
    )
