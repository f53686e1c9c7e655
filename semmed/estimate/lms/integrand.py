"""Each case's likelihood and scores. Given the moderators the model is linear, so only they need nodes.

The rest is integrated exactly. By Fisher's identity, the scores are those of complete data, averaged over
the posterior. Arrays hold their small axes first, then nodes, then rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.linalg import tiny_inverse
from semmed.estimate.lms.equations import Equations, observed_values


@cache
def _grid(nodes: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite points, dimensions by points, and the logs of their weights in a plain integral."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    log_weights = np.log(weights) + points**2 / 2
    combinations = np.array(list(product(range(nodes), repeat=dimensions)), int)
    places = combinations.T.reshape(dimensions, nodes**dimensions)
    return points[places], log_weights[places].sum(axis=0)


@dataclass(frozen=True)
class CompleteDensity:
    """The density of a case's terms t, were all observed: log f = log_constant - |to_whitened t|² / 2.

    The residuals are e = (I - A) t, with the covariance S = L L'.
    """

    to_whitened: np.ndarray  # L⁻¹ (I - A), random variables by terms
    to_weighted: np.ndarray  # S⁻¹ (I - A)
    precision: np.ndarray  # S⁻¹
    log_constant: float

    @classmethod
    def at(cls, equations: Equations, theta: np.ndarray) -> "CompleteDensity | None":
        """The density at one vector of parameters, or None if S is not positive definite there."""
        paths, covariance = equations.matrices(theta)
        try:
            root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            return None
        inverse_root = np.linalg.inv(root)
        to_whitened = inverse_root @ (np.eye(*paths.shape) - paths)
        return cls(
            to_whitened=to_whitened,
            to_weighted=inverse_root.T @ to_whitened,
            precision=inverse_root.T @ inverse_root,
            log_constant=-np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum(),
        )


class Posterior(NamedTuple):
    """Each row's log likelihood, and the moments of its hidden terms given its data."""

    loglik: np.ndarray
    mean: np.ndarray  # hidden terms by rows
    covariance: np.ndarray  # hidden terms by hidden terms by rows


@dataclass(frozen=True)
class _ExactSlopes:
    """J, the slopes of the hidden terms on the exactly integrated variables, at each node of each row.

    Such a variable has the slope 1 on itself, and a product has its other factor as its slope.
    """

    n_hidden: int
    exact: slice  # the places of those variables among the hidden terms
    of_products: list[tuple[int, int, np.ndarray]]  # a product's place, its exact variable, and the slope
    nodes_by_rows: tuple[int, ...]

    def times(self, of_variables: np.ndarray) -> np.ndarray:
        """J x, for an x with the exact variables along its first axis."""
        of_terms = np.zeros((self.n_hidden, *of_variables.shape[1:]))
        of_terms[self.exact] = of_variables
        for place, variable, slope in self.of_products:
            of_terms[place] = slope * of_variables[variable]
        return of_terms

    def transposed_times(self, of_terms: np.ndarray) -> np.ndarray:
        """J' x, for an x with the hidden terms along its first axis."""
        direct = of_terms[self.exact]
        of_variables = np.broadcast_to(direct, (*direct.shape[:-2], *self.nodes_by_rows)).copy()
        for place, variable, slope in self.of_products:
            of_variables[variable] += slope * of_terms[place]
        return of_variables


class Cases:
    """Some rows that lack the same columns.

    Their hidden terms run: the variables with nodes, the other latent or missing ones, which are integrated
    exactly, and the latent products. With `is_linear` the products are left out.
    """

    def __init__(
        self,
        equations: Equations,
        sample: Sample,
        rows: np.ndarray,
        with_nodes: Sequence[str],
        is_linear: bool = False,
    ) -> None:
        self.equations = equations
        self.rows = rows
        model = equations.model

        def is_hidden(name: str) -> bool:
            return name in model.indicators or np.isnan(sample.columns[name][rows[0]])

        exact = [name for (name,) in equations.random if name not in with_nodes and is_hidden(name)]
        self.names = [*with_nodes, *exact]
        self.dimensions = len(with_nodes)
        self.n_exact = len(exact)

        latent_products = [term for term in equations.terms if len(term) > 1 and model.is_latent(term)]
        self.products = [] if is_linear else latent_products
        hidden = [(name,) for name in self.names] + self.products
        known = [term for term in equations.terms if term not in hidden + latent_products]
        self.hidden = [equations.place[term] for term in hidden]
        self.known = [equations.place[term] for term in known]
        self.known_values = np.array([observed_values(term, sample)[rows] for term in known])
        self.observed_factors = {
            name: sample.columns[name][rows]
            for term in self.products
            for name in term
            if name in sample.columns
        }

    def place_nodes(self, centre: np.ndarray, covariance: np.ndarray, nodes: int) -> None:
        """Lay each row's grid, of `nodes` per dimension, over a normal distribution.

        `centre` is dimensions by rows, and `covariance` dimensions by dimensions by rows.
        """
        self.centre = centre
        self.covariance = covariance
        self.nodes = nodes
        if self.dimensions:
            self.root = np.linalg.cholesky(np.moveaxis(covariance, -1, 0))
        else:
            self.root = np.zeros((len(self.rows), 0, 0))

    def _at_nodes(self) -> tuple[np.ndarray, _ExactSlopes, np.ndarray]:
        """The hidden terms with the exact variables at 0, their slopes on those, and the log weights.

        The terms are hidden terms by nodes by rows, and the log weights nodes by rows.
        """
        k = self.dimensions
        points, log_weights = _grid(self.nodes, k)
        terms = np.zeros((len(self.hidden), len(log_weights), len(self.rows)))
        terms[:k] = self.centre[:, None] + np.einsum("nij,jq->iqn", self.root, points)
        values = self.observed_factors | dict(zip(self.names[:k], terms[:k].copy(), strict=True))

        of_products = []
        for place, (first, second) in enumerate(self.products, len(self.names)):
            if first in values and second in values:
                terms[place] = values[first] * values[second]
            else:
                given, exact = (first, second) if first in values else (second, first)
                of_products.append((place, self.names.index(exact) - k, values[given]))
        slopes = _ExactSlopes(len(terms), slice(k, k + self.n_exact), of_products, terms.shape[1:])
        log_volume = np.log(np.einsum("nii->in", self.root)).sum(axis=0)
        return terms, slopes, log_weights[:, None] + log_volume

    def posterior(self, density: CompleteDensity) -> Posterior:
        """Integrate over the hidden terms, which at a node are h + J u, with u the exact variables.

        The whitened residuals are r + H (h + J u), where r comes from the known terms. Their sum of squares
        is c + 2 g'u + u'Mu, with g = J'H' (r + H h) and M = J'H'HJ. So at each node u is normal with the mean
        -M⁻¹g and the covariance M⁻¹, and the integral over it goes with exp(-(c - g'M⁻¹g + log |M|) / 2).

        H is the hidden terms' columns of `density.to_whitened`. h and J are the `terms` and `slopes` of
        `_at_nodes`. In the code, c is `squares`, g `gradient` and M⁻¹ `exact_covariance`. Their last two
        axes are nodes and rows.
        """
        terms, slopes, log_weights = self._at_nodes()
        known_residuals = density.to_whitened[:, self.known] @ self.known_values
        of_hidden = density.to_whitened[:, self.hidden]
        pull_of_known = (of_hidden.T @ known_residuals)[:, None]  # H'r
        curvature = of_hidden.T @ of_hidden  # H'H
        pull = pull_of_known + np.tensordot(curvature, terms, 1)  # H' (r + H h)
        squares = (known_residuals**2).sum(axis=0) + (terms * (pull_of_known + pull)).sum(axis=0)

        gradient = slopes.transposed_times(pull)
        one_sided = slopes.transposed_times(curvature[..., None, None]).swapaxes(0, 1)
        exact_covariance, log_determinant = tiny_inverse(slopes.transposed_times(one_sided))
        exact_mean = -(exact_covariance * gradient).sum(axis=1)
        log_masses = log_weights - (squares + (gradient * exact_mean).sum(axis=0) + log_determinant) / 2

        highest = log_masses.max(axis=0)
        shares = np.exp(log_masses - highest)
        total = shares.sum(axis=0)
        shares /= total
        loglik = highest + np.log(total) + density.log_constant + self.n_exact / 2 * np.log(2 * np.pi)

        # The posterior is a mixture over the nodes.
        terms += slopes.times(exact_mean)
        mean = (terms * shares).sum(axis=1)
        terms -= mean[:, None]
        within_nodes = slopes.times(slopes.times(exact_covariance * shares).swapaxes(0, 1)).sum(axis=2)
        between_nodes = np.einsum("iqn,jqn->ijn", terms * shares, terms)
        return Posterior(loglik, mean, within_nodes + between_nodes)

    def loglik_and_scores(self, density: CompleteDensity) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log likelihood, and the scores, parameters by rows.

        With w = S⁻¹e for the residuals e and their covariance S, complete data give a path into i the
        score w[i] times its regressor. A covariance has w[i] w[j] - S⁻¹[i, j], and a variance half of
        that. Each holds a product of two linear forms of the terms, `left` and `right`, so its posterior
        mean needs only the terms' means and covariances.
        """
        equations = self.equations
        posterior = self.posterior(density)
        mean_terms = np.zeros((len(equations.terms), len(self.rows)))
        mean_terms[self.known] = self.known_values
        mean_terms[self.hidden] = posterior.mean

        is_path = equations.is_path
        i = equations.row
        j = np.where(is_path, 0, equations.column)
        left = density.to_weighted[i]  # entries by terms
        right = np.where(is_path[:, None], equations.regressors, density.to_weighted[j])
        on_covariances = (left[:, self.hidden, None] * right[:, None, self.hidden]).reshape(len(i), -1)
        covariances = posterior.covariance.reshape(on_covariances.shape[1], -1)
        scores = (left @ mean_terms) * (right @ mean_terms) + on_covariances @ covariances
        scores -= (~is_path * density.precision[i, j])[:, None]
        is_variance = ~is_path & (i == j)
        return posterior.loglik, (equations.to_parameters * np.where(is_variance, 0.5, 1.0)) @ scores
