"""The rows of covariates over which a counterfactual mean is averaged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semmed.data.sample import Sample


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of some columns of the data, with their weights."""

    data: Mapping[str, np.ndarray]
    weights: np.ndarray

    @classmethod
    def of(cls, sample: Sample, names: Sequence[str]) -> "Rows":
        """The distinct rows, with weights that add up to 1."""
        if not names:
            return cls({}, np.ones(1))
        sample = sample.stacked
        table = np.array([sample.columns[name] for name in names])
        order = np.lexsort(table)
        table = table[:, order]
        differs_from_last = (table[:, 1:] != table[:, :-1]).any(axis=0)
        starts = np.flatnonzero(np.append(True, differs_from_last))
        weights = row_weights(sample)[order]
        data = dict(zip(names, np.ascontiguousarray(table[:, starts]), strict=True))
        return cls(data, np.add.reduceat(weights, starts) / weights.sum())

    def __len__(self) -> int:
        return len(self.weights)

    def part(self, which: slice | np.ndarray) -> "Rows":
        return Rows({name: values[which] for name, values in self.data.items()}, self.weights[which])


def row_weights(sample: Sample) -> np.ndarray:
    return np.ones(sample.n) if sample.design.weights is None else sample.design.weights
