"""The means and covariances that a model with products implies, exactly.

Each variable is a polynomial in the observed causes, whose moments are the sample's, and in normal residuals,
whose moments follow from Isserlis's theorem. Coefficients are arrays over several sets of parameters.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import networkx as nx
import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.lms.equations import Equations, observed_values
from semmed.model.parameters import CONSTANT


class Monomial(NamedTuple):
    """A product of observed causes and of residuals. Without either it is 1."""

    causes: tuple[str, ...] = ()
    residuals: tuple[int, ...] = ()  # their places among the random variables

    def times(self, factor: "Monomial") -> "Monomial":
        causes = sorted(self.causes + factor.causes)
        residuals = sorted(self.residuals + factor.residuals)
        return Monomial(tuple(causes), tuple(residuals))


Polynomial = dict[Monomial, np.ndarray | float]

_ONE: Polynomial = {Monomial(): 1.0}


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            monomial = first.times(second)
            product[monomial] = product[monomial] + a * b
    return product


def _polynomials(equations: Equations, theta: np.ndarray) -> tuple[dict[str, Polynomial], np.ndarray]:
    """Each variable's polynomial, and the covariance of the residuals in them, given the observed causes.

    The coefficients run over the rows of theta. The covariance is samples by random variables by random
    variables.
    """
    model = equations.model
    paths, covariance = equations.matrices(theta)
    causes = [name for name in model.observed if not model.is_endogenous((name,))]
    # A residual that covaries with an observed cause is split into its regression on that, and a rest.
    given = [equations.place[(name,)] for name in causes if (name,) in equations.random]
    if given:
        slopes = np.linalg.solve(covariance[:, given][:, :, given], covariance[:, given])
    else:
        slopes = covariance[:, :0]

    polynomials: dict[str, Polynomial] = {name: {Monomial(causes=(name,)): 1.0} for name in causes}
    for name in nx.topological_sort(model.graph):
        if name in causes:
            continue
        row = equations.place[(name,)]
        polynomial: Polynomial = defaultdict(float, {Monomial(residuals=(row,)): 1.0})
        polynomials[name] = polynomial
        for cause, slope in zip(given, slopes[:, :, row].T, strict=True):
            polynomial[Monomial(causes=equations.terms[cause])] += slope
            polynomial[Monomial()] -= slope * paths[:, cause, equations.place[CONSTANT]]
        for column in np.flatnonzero(paths[:, row].any(axis=0)):
            term = reduce(_product, (polynomials[factor] for factor in equations.terms[column]), _ONE)
            for monomial, coefficient in term.items():
                polynomial[monomial] = polynomial[monomial] + paths[:, row, column] * coefficient
    return polynomials, covariance - covariance[:, :, given] @ slopes


def _expected_products(
    basis: Sequence[Monomial], covariance: np.ndarray, sample: Sample, shares: np.ndarray
) -> np.ndarray:
    """E[b b'] of the monomials b, samples by monomials by monomials. Causes and residuals are independent."""

    @cache
    def of_causes(names: tuple[str, ...]) -> np.ndarray:
        return shares @ observed_values(names, sample)

    @cache
    def of_residuals(places: tuple[int, ...]) -> np.ndarray | float:
        """Isserlis's theorem for an even number: the sum, over all pairings, of the covariances' products."""
        if not places:
            return 1.0
        first, *rest = places
        return sum(
            covariance[:, first, partner] * of_residuals((*rest[:i], *rest[i + 1 :]))
            for i, partner in enumerate(rest)
        )

    products = np.zeros((len(covariance), len(basis), len(basis)), covariance.dtype)
    for i, first in enumerate(basis):
        for j, second in enumerate(basis[: i + 1]):
            causes, residuals = first.times(second)
            if len(residuals) % 2 == 0:
                products[:, i, j] = products[:, j, i] = of_causes(causes) * of_residuals(residuals)
    return products


def implied_moments(
    equations: Equations, theta: np.ndarray, sample: Sample, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The means, samples by the model's variables, and the covariances, samples by variables by variables.

    `theta` is samples by parameters, and `weights` has a row of case weights for each sample or for all.
    """
    polynomials, residual_covariance = _polynomials(equations, theta)
    used = (monomial for polynomial in polynomials.values() for monomial in polynomial)
    basis = list(dict.fromkeys([Monomial(), *used]))
    place = {monomial: i for i, monomial in enumerate(basis)}
    coefficients = np.zeros((len(theta), len(polynomials), len(basis)), theta.dtype)
    for v, name in enumerate(equations.model.variables):
        for monomial, coefficient in polynomials[name].items():
            coefficients[:, v, place[monomial]] = coefficient

    shares = weights / weights.sum(axis=1, keepdims=True)
    products = _expected_products(basis, residual_covariance, sample, shares)
    means = (coefficients @ products[:, :, :1])[..., 0]
    coefficients[:, :, 0] -= means
    return means, coefficients @ products @ np.swapaxes(coefficients, 1, 2)
