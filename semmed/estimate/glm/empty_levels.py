"""Resamples that lack a level of a covariate. The other coefficients are those of the model without it."""

from collections.abc import Iterator, Sequence

import numpy as np

from semmed.data.kinds import Kind
from semmed.estimate.blocks import Part
from semmed.estimate.glm.component import Component

_SAFE_UNITS = 30  # a level that so many units have is missed once in 1e13 resamples


class EmptyLevels:
    """Effects average over the sample's rows, so the level needs a prediction: it keeps the sample's."""

    def __init__(
        self, component: Component, theta: np.ndarray, parts: Sequence[Part], weights: Sequence[np.ndarray]
    ) -> None:
        self.size = component.size
        self.levels: list[tuple[int, np.ndarray, np.ndarray]] = []
        self.names: dict[str, int] = {}  # with the fewest units that a level has
        for g in sorted({e.group for e in component.equations}):
            for name, rows, units in _rare_levels(parts[g]):
                without = [own[None].copy() for own in weights]
                without[g][0, rows] = 0
                information = component.derivatives(theta[None], component.condensed(without), False)[1][0]
                values, vectors = np.linalg.eigh(information)
                if (unknown := vectors[:, np.abs(values) < 1e-12 * np.abs(values).max(initial=0)]).size:
                    self.levels.append((g, rows, unknown @ unknown.T * component.total))
                    self.names[name] = min(units, self.names.get(name, units))

    def held(self, weights: Sequence[np.ndarray]) -> np.ndarray | None:
        """What to add to each sample's information."""
        if not self.levels:
            return None
        found = np.zeros((len(weights[0]), self.size, self.size))
        for g, rows, information in self.levels:
            found[~weights[g][:, rows].any(axis=1)] += information
        return found


def _rare_levels(part: Part) -> Iterator[tuple[str, np.ndarray, int]]:
    model, sample = part.model, part.sample
    for name in model.observed:
        is_factor = any(name in term for term in model.products)
        if is_factor or name in model.equations or (model.roles and name == model.roles.x):
            continue
        if sample.kind(name) is Kind.NOMINAL:
            indicators = enumerate(sample.categories[name].indicators, 1)
            codes = np.sum([k * sample.columns[own] for k, own in indicators], axis=0)
        elif sample.kind(name) is Kind.TWO_VALUED:
            codes = sample.columns[name]
        else:
            continue
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            if (units := len(np.unique(sample.design.unit[rows]))) < _SAFE_UNITS:
                yield name, rows, units
