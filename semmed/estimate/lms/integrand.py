"""Each case's likelihood and scores. Given the moderators the model is linear, so only they need nodes.

The rest is integrated exactly. By Fisher's identity, the scores are those of complete data, averaged over
the posterior. Arrays hold their small axes first, then nodes, then rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.linalg import tiny_inverse
from semmed.estimate.lms.equations import Equations, observed_values


@cache
def grid(nodes: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite points, and the logs of their weights in a plain integral."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    places = np.array(list(product(range(nodes), repeat=dimensions)), int).T.reshape(
        dimensions, nodes**dimensions
    )
    return points[places], (np.log(weights) + points**2 / 2)[places].sum(axis=0)


@dataclass(frozen=True)
class Point:
    """What all rows share at one value of the parameters."""

    whitened: np.ndarray  # turns the terms into independent standard residuals
    weighted: np.ndarray  # turns them into the residuals times their precision
    precision: np.ndarray
    log_constant: float

    @classmethod
    def at(cls, equations: Equations, theta: np.ndarray) -> "Point | None":
        paths, covariance = equations.matrices(theta)
        try:
            root = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            return None
        inverse = np.linalg.inv(root)
        whitened = inverse @ (np.eye(*paths.shape) - paths)
        return cls(
            whitened,
            inverse.T @ whitened,
            inverse.T @ inverse,
            -np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum(),
        )


class Rows:
    """Cases that lack the same columns. Their hidden terms run: with nodes, exact, then products."""

    def __init__(
        self,
        equations: Equations,
        sample: Sample,
        rows: np.ndarray,
        integrated: Sequence[str],
        is_linear: bool = False,
    ) -> None:
        self.equations, self.rows, self.k, model = equations, rows, len(integrated), equations.model
        exact = [
            name
            for (name,) in equations.random
            if name not in integrated
            and (name in model.indicators or np.isnan(sample.columns[name][rows[0]]))
        ]
        self.names, self.d = [*integrated, *exact], len(exact)
        latent_products = [term for term in equations.terms if len(term) > 1 and model.is_latent(term)]
        self.products = [] if is_linear else latent_products
        hidden = [(name,) for name in self.names] + self.products
        known = [term for term in equations.terms if term not in hidden + latent_products]
        self.hidden, self.known = ([equations.place[term] for term in own] for own in (hidden, known))
        self.values = np.array([observed_values(term, sample)[rows] for term in known])
        self.factors = {
            name: sample.columns[name][rows]
            for term in self.products
            for name in term
            if name in sample.columns
        }

    def place_nodes(self, centre: np.ndarray, covariance: np.ndarray, nodes: int) -> None:
        """Around each row's posterior of the integrated variables."""
        self.centre, self.covariance, self.nodes = centre, covariance, nodes
        self.root = (
            np.linalg.cholesky(np.moveaxis(covariance, -1, 0)) if self.k else np.zeros((len(self.rows), 0, 0))
        )

    def _at_nodes(self) -> tuple[np.ndarray, list[tuple[int, int, np.ndarray]], np.ndarray]:
        """The hidden terms with the exact ones at 0; each product's slope on one of those; log weights."""
        points, logs = grid(self.nodes, self.k)
        terms, slopes = np.zeros((len(self.hidden), len(logs), len(self.rows))), []
        terms[: self.k] = self.centre[:, None] + np.einsum("nij,jq->iqn", self.root, points)
        values = self.factors | dict(zip(self.names, terms[: self.k].copy(), strict=False))
        for place, (one, other) in enumerate(self.products, len(self.names)):
            if one in values and other in values:
                terms[place] = values[one] * values[other]
            else:
                given, exact = (one, other) if one in values else (other, one)
                slopes.append((place, self.names.index(exact) - self.k, values[given]))
        return terms, slopes, logs[:, None] + np.log(np.einsum("nii->in", self.root)).sum(axis=0)

    def posterior(self, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's log likelihood, and the mean and covariance of its hidden terms."""
        (terms, slopes, log_weights), exact = self._at_nodes(), slice(self.k, self.k + self.d)

        def gathered(by_term: np.ndarray) -> np.ndarray:
            """From derivatives by the hidden terms to those by the exact variables."""
            found = np.broadcast_to(by_term[exact], (self.d, *by_term.shape[1:-2], *terms.shape[1:])).copy()
            for place, variable, slope in slopes:
                found[variable] += slope * by_term[place]
            return found

        def spread(by_variable: np.ndarray) -> np.ndarray:
            found = np.zeros((len(terms), *by_variable.shape[1:]))
            found[exact] = by_variable
            for place, variable, slope in slopes:
                found[place] = slope * by_variable[variable]
            return found

        residuals, of_hidden = point.whitened[:, self.known] @ self.values, point.whitened[:, self.hidden]
        pull, curvature = (of_hidden.T @ residuals)[:, None], of_hidden.T @ of_hidden
        slope = pull + np.tensordot(curvature, terms, 1)
        squares = (residuals**2).sum(axis=0) + (terms * (pull + slope)).sum(axis=0)
        gradient = gathered(slope)
        covariance, log_determinant = tiny_inverse(
            gathered(np.swapaxes(gathered(curvature[..., None, None]), 0, 1))
        )
        best = -(covariance * gradient).sum(axis=1)
        logs = log_weights - (squares + (gradient * best).sum(axis=0) + log_determinant) / 2
        highest = logs.max(axis=0)
        shares = np.exp(logs - highest)
        total = shares.sum(axis=0)
        shares /= total
        terms += spread(best)
        mean = (terms * shares).sum(axis=1)
        terms -= mean[:, None]
        within = spread(np.swapaxes(spread(covariance * shares), 0, 1)).sum(axis=2)
        loglik = highest + np.log(total) + point.log_constant + self.d / 2 * np.log(2 * np.pi)
        return loglik, mean, within + np.einsum("iqn,jqn->ijn", terms * shares, terms)

    def loglik_and_scores(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        equations, (loglik, mean, covariance) = self.equations, self.posterior(point)
        terms = np.zeros((len(equations.terms), len(self.rows)))
        terms[self.known], terms[self.hidden] = self.values, mean
        is_path, row = equations.is_path, equations.row
        partner = np.where(is_path, 0, equations.column)
        left, right = (
            point.weighted[row],
            np.where(is_path[:, None], equations.pattern, point.weighted[partner]),
        )
        pairs = (left[:, self.hidden, None] * right[:, None, self.hidden]).reshape(len(row), -1)
        scores = (left @ terms) * (right @ terms) + pairs @ covariance.reshape(pairs.shape[1], -1)
        scores -= (~is_path * point.precision[row, partner])[:, None]
        return loglik, (equations.to_parameters * np.where(~is_path & (row == partner), 0.5, 1.0)) @ scores
