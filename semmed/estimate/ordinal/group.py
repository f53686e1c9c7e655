"""One group of a fit, or its whole sample: from the model's matrices to the columns of the Estimates."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from semmed.errors import quoted, warn
from semmed.estimate.blocks import Part
from semmed.estimate.estimates import covariance_key, mean_key, residual_key
from semmed.estimate.ordinal.statistics import Statistics
from semmed.estimate.ordinal.structure import Matrices, Structure

Moments = tuple[np.ndarray, np.ndarray]


class Group:
    def __init__(self, part: Part) -> None:
        self.partable, self.model = part.partable, part.partable.model
        model = self.model
        self.statistics = statistics = Statistics(part.partable, part.sample)
        self.structure = structure = Structure(part.partable, statistics)
        self.moments = statistics.moments_of_causes(statistics.own_weights)
        causes = enumerate(statistics.causes, len(structure.nodes))
        self.place = structure.place | {term[0]: i for i, term in causes if len(term) == 1}
        pairs = list(combinations_with_replacement([name for name in model.arrows if name in self.place], 2))
        pairs += [(name, name) for name in self.place]
        pairs += [(p.lhs[0], p.rhs[0]) for p in structure.entries if p.op == "~~"]
        self._pairs = {covariance_key(*pair): [self.place[name] for name in pair] for pair in pairs}
        left_over = [structure.nodes[i] for i in structure.ordered]
        self._residuals = [self.place[name] for name in (*left_over, *model.equations)]
        keys = [p.key for p in structure.entries] + [((name,), "~~", (name,)) for name in left_over]
        keys += [*map(residual_key, model.equations), *map(mean_key, self.place), *self._pairs]
        self.index = {key: column for column, key in enumerate(keys)}

    def _unconditional(self, m: Matrices, moments: Moments) -> Moments:
        """The means and covariances of the nodes and then the causes."""
        (means, spread), n, q = moments, len(self.structure.nodes), len(self.statistics.causes)
        slopes = np.concatenate(
            [m.reduced[..., 1:], np.broadcast_to(np.eye(q), (len(m.total), q, q))], axis=1
        )
        centres, covariance = (slopes @ means[..., None])[..., 0], slopes @ spread @ slopes.swapaxes(1, 2)
        centres[:, :n] += m.reduced[..., 0]
        covariance[:, :n, :n] += m.covariance
        return centres, covariance

    def columns(self, m: Matrices, moments: Moments) -> np.ndarray:
        (centres, covariance), own = self._unconditional(m, moments), self._residuals
        one, other = np.transpose(list(self._pairs.values()))
        parts = m.entries, m.residuals[:, own, own], centres[:, list(self.place.values())]
        return np.hstack([*parts, covariance[:, one, other]]).T

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        return self.structure.jacobian(lambda m: self.columns(m, self.moments).T, theta)

    def implied_covariance(self, m: Matrices) -> pd.DataFrame:
        names, own = list(self.place), list(self.place.values())
        covariance = self._unconditional(m, self.moments)[1][0]
        return pd.DataFrame(covariance[np.ix_(own, own)], index=names, columns=names)

    def _implied(self, m: Matrices) -> np.ndarray:
        return m.covariance[0, : len(self.statistics.names), : len(self.statistics.names)]

    def residuals(self, m: Matrices) -> pd.DataFrame:
        names, sds = self.statistics.names, np.sqrt(self._implied(m).diagonal())
        gaps = self.statistics.correlations - self._implied(m) / np.outer(sds, sds)
        order = [name for name in self.model.observed if name in names]
        return pd.DataFrame(gaps, index=names, columns=names).loc[order, order]

    def srmr(self, m: Matrices) -> float:
        is_ordered = np.isin(self.statistics.names, self.model.ordered)
        sds = np.where(is_ordered, np.sqrt(self._implied(m).diagonal()), self.statistics.sds)
        gaps = self.statistics.correlations - self._implied(m) / np.outer(sds, sds)
        squares = gaps[np.triu_indices(len(sds))] ** 2
        # As in lavaan, each observed cause counts as one more variance that is fitted exactly.
        return float(np.sqrt(squares.sum() / (len(squares) + len(self.statistics.causes))))

    def is_inadmissible(self, m: Matrices) -> np.ndarray:
        sds = np.sqrt(np.abs(np.einsum("sii->si", m.covariance))) + 1e-100
        return np.linalg.eigvalsh(m.residuals / sds[:, None] / sds[..., None])[:, 0] < -1e-8

    def warn_if_inadmissible(self, m: Matrices) -> None:
        if not self.is_inadmissible(m)[0]:
            return
        residuals, nodes = m.residuals[0], self.structure.nodes
        if negative := [name for name, own in zip(nodes, residuals.diagonal(), strict=True) if own < 0]:
            found = f"The (residual) variance of {quoted(negative)} is negative"
        else:
            names = [nodes[i] for i in np.flatnonzero(np.abs(np.linalg.eigh(residuals)[1][:, 0]) > 0.2)]
            found = f"The covariances of {quoted(names)} imply a correlation beyond 1"
        warn(f"{found}, so the solution is inadmissible. The model may be wrong, or the sample too small.")
