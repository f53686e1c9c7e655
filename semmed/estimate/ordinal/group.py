"""One group of a fit, or its whole sample: from the model's matrices to the columns of the Estimates."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from semmed.errors import quoted, warn
from semmed.estimate.blocks import Part
from semmed.estimate.estimates import covariance_key, mean_key, residual_key
from semmed.estimate.ordinal.statistics import Moments, Statistics
from semmed.estimate.ordinal.structure import Matrices, Structure


class GroupModel:
    """A group's statistics and its structure.

    Its columns of the Estimates are the entries, the residual variances, the means and the covariances.
    """

    def __init__(self, part: Part) -> None:
        self.partable = part.partable
        self.model = model = part.partable.model
        self.statistics = Statistics(part.partable, part.sample)
        self.structure = structure = Structure(part.partable, self.statistics)
        self.cause_moments = self.statistics.moments_of_causes(self.statistics.row_weights)
        causes = enumerate(self.statistics.causes, len(structure.nodes))
        self.place = structure.place | {term[0]: i for i, term in causes if len(term) == 1}

        pairs = list(combinations_with_replacement([name for name in model.arrows if name in self.place], 2))
        pairs += [(name, name) for name in self.place]
        pairs += [(p.lhs[0], p.rhs[0]) for p in structure.entries if p.op == "~~"]
        self._covariance_cells = {
            covariance_key(*pair): [self.place[name] for name in pair] for pair in pairs
        }
        left_over = [structure.nodes[i] for i in structure.unit_variance]
        self._residual_nodes = [self.place[name] for name in (*left_over, *model.equations)]
        keys = [
            *(p.key for p in structure.entries),
            *(((name,), "~~", (name,)) for name in left_over),
            *map(residual_key, model.equations),
            *map(mean_key, self.place),
            *self._covariance_cells,
        ]
        self.index = {key: column for column, key in enumerate(keys)}

    def _unconditional(self, matrices: Matrices, causes: Moments) -> Moments:
        """The moments of the nodes and then the causes, no longer given the causes."""
        n = len(self.structure.nodes)
        n_causes = len(self.statistics.causes)
        identity = np.broadcast_to(np.eye(n_causes), (len(matrices.total), n_causes, n_causes))
        slopes = np.concatenate([matrices.reduced[..., 1:], identity], axis=1)
        means = (slopes @ causes.means[..., None])[..., 0]
        means[:, :n] += matrices.reduced[..., 0]
        covariance = slopes @ causes.covariance @ slopes.swapaxes(1, 2)
        covariance[:, :n, :n] += matrices.covariance
        return Moments(means, covariance)

    def columns(self, matrices: Matrices, causes: Moments) -> np.ndarray:
        """The values of the Estimates, columns by samples."""
        moments = self._unconditional(matrices, causes)
        residual_variances = matrices.residuals[:, self._residual_nodes, self._residual_nodes]
        means = moments.means[:, list(self.place.values())]
        first, second = np.transpose(list(self._covariance_cells.values()))
        return np.hstack(
            [matrices.entries, residual_variances, means, moments.covariance[:, first, second]]
        ).T

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """The columns of the Estimates by this group's parameters."""
        return self.structure.jacobian(lambda matrices: self.columns(matrices, self.cause_moments).T, theta)

    def implied_covariance(self, matrices: Matrices) -> pd.DataFrame:
        names = list(self.place)
        places = list(self.place.values())
        covariance = self._unconditional(matrices, self.cause_moments).covariance[0]
        return pd.DataFrame(covariance[np.ix_(places, places)], index=names, columns=names)

    def _implied_of_observed(self, matrices: Matrices) -> np.ndarray:
        """The covariance of the observed variables' responses, given the causes."""
        n_observed = len(self.statistics.names)
        return matrices.covariance[0, :n_observed, :n_observed]

    def residuals(self, matrices: Matrices) -> pd.DataFrame:
        implied = self._implied_of_observed(matrices)
        sds = np.sqrt(implied.diagonal())
        residuals = self.statistics.correlations - implied / np.outer(sds, sds)
        names = self.statistics.names
        order = [name for name in self.model.observed if name in names]
        return pd.DataFrame(residuals, index=names, columns=names).loc[order, order]

    def srmr(self, matrices: Matrices) -> float:
        """The root mean square of the standardized residual variances and covariances, given the causes."""
        implied = self._implied_of_observed(matrices)
        is_ordered = np.isin(self.statistics.names, self.model.ordered)
        sds = np.where(is_ordered, np.sqrt(implied.diagonal()), self.statistics.sds)
        residuals = self.statistics.correlations - implied / np.outer(sds, sds)
        squares = residuals[np.triu_indices(len(sds))] ** 2
        # As in lavaan, each observed cause counts as one more variance that is fitted exactly.
        return float(np.sqrt(squares.sum() / (len(squares) + len(self.statistics.causes))))

    def is_inadmissible(self, matrices: Matrices) -> np.ndarray:
        """For each sample, whether the residuals' covariance matrix has a negative eigenvalue."""
        sds = np.sqrt(np.abs(np.einsum("sii->si", matrices.covariance))) + 1e-100
        return np.linalg.eigvalsh(matrices.residuals / sds[:, None] / sds[..., None])[:, 0] < -1e-8

    def warn_if_inadmissible(self, matrices: Matrices) -> None:
        if not self.is_inadmissible(matrices)[0]:
            return
        residuals = matrices.residuals[0]
        nodes = self.structure.nodes
        negative = [nodes[i] for i in np.flatnonzero(residuals.diagonal() < 0)]
        if negative:
            fault = f"The (residual) variance of {quoted(negative)} is negative"
        else:
            lowest_direction = np.linalg.eigh(residuals)[1][:, 0]
            names = [nodes[i] for i in np.flatnonzero(np.abs(lowest_direction) > 0.2)]
            fault = f"The covariances of {quoted(names)} imply a correlation beyond 1"
        warn(f"{fault}, so the solution is inadmissible. The model may be wrong, or the sample too small.")
