"""The means and covariances that a model with products implies, exactly.

Each variable is a polynomial in the observed causes, whose moments are the sample's, and in normal residuals,
whose moments follow from Isserlis's theorem. Coefficients are arrays over several sets of parameters.
"""

from collections import defaultdict
from functools import cache, reduce
from typing import Any

import networkx as nx
import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.lms.equations import Equations, observed_values
from semmed.model.parameters import CONSTANT

Monomial = tuple[tuple[str, ...], tuple[int, ...]]
"""The observed causes, and the places of the residuals."""
Polynomial = dict[Monomial, Any]

_ONE: Polynomial = {((), ()): 1.0}


def _joined(one: Monomial, other: Monomial) -> Monomial:
    return tuple(sorted(one[0] + other[0])), tuple(sorted(one[1] + other[1]))


def _times(one: Polynomial, other: Polynomial) -> Polynomial:
    found: Polynomial = defaultdict(float)
    for first, a in one.items():
        for second, b in other.items():
            key = _joined(first, second)
            found[key] = found[key] + a * b
    return found


def _polynomials(equations: Equations, theta: np.ndarray) -> tuple[dict[str, Polynomial], np.ndarray]:
    """With the residuals' covariance given the observed causes."""
    model, (paths, covariance) = equations.model, equations.matrices(theta)
    causes = [name for name in model.observed if not model.is_endogenous((name,))]
    given = [equations.place[(name,)] for name in causes if (name,) in equations.random]
    slopes = (
        np.linalg.solve(covariance[:, given][:, :, given], covariance[:, given])
        if given
        else covariance[:, :0]
    )
    found: dict[str, Polynomial] = {name: {((name,), ()): 1.0} for name in causes}
    for name in (name for name in nx.topological_sort(model.graph) if name not in found):
        row = equations.place[(name,)]
        own: Polynomial = defaultdict(float, {((), (row,)): 1.0})
        found[name] = own
        for place, slope in zip(given, slopes[:, :, row].T, strict=True):
            own[(equations.terms[place], ())] += slope
            own[((), ())] -= slope * paths[:, place, equations.place[CONSTANT]]
        for column in np.flatnonzero(paths[:, row].any(axis=0)):
            term = reduce(_times, (found[factor] for factor in equations.terms[column]), _ONE)
            for monomial, coefficient in term.items():
                own[monomial] = own[monomial] + paths[:, row, column] * coefficient
    return found, covariance - covariance[:, :, given] @ slopes


def implied_moments(
    equations: Equations, theta: np.ndarray, sample: Sample, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the model's variables, for each row of parameters, with one row of weights for each or for all."""
    polynomials, covariance = _polynomials(equations, theta)
    shares = weights / weights.sum(axis=1, keepdims=True)

    @cache
    def observed(names: tuple[str, ...]) -> Any:
        return shares @ observed_values(names, sample)

    @cache
    def normal(places: tuple[int, ...]) -> Any:
        if len(places) % 2 or not places:
            return float(not places)
        first, *rest = places
        return sum(
            covariance[:, first, rest[i]] * normal((*rest[:i], *rest[i + 1 :])) for i in range(len(rest))
        )

    basis = {monomial: 0 for own in (_ONE, *polynomials.values()) for monomial in own}
    place = {monomial: i for i, monomial in enumerate(basis)}
    products = np.zeros((len(theta), len(place), len(place)), theta.dtype)
    for i, first in enumerate(place):
        for j, second in zip(range(i + 1), place, strict=False):
            names, places = _joined(first, second)
            if not len(places) % 2:
                products[:, i, j] = products[:, j, i] = observed(names) * normal(places)
    coefficients = np.zeros((len(theta), len(polynomials), len(place)), theta.dtype)
    for v, name in enumerate(equations.model.variables):
        for monomial, coefficient in polynomials[name].items():
            coefficients[:, v, place[monomial]] = coefficient
    means = (coefficients @ products[:, :, :1])[..., 0]
    coefficients[:, :, 0] -= means
    return means, coefficients @ products @ np.swapaxes(coefficients, 1, 2)
