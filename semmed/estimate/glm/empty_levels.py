"""Resamples that lack a level of a covariate. The other coefficients are those of the model without it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from semmed.data.kinds import Kind
from semmed.estimate.blocks import Part
from semmed.estimate.glm.component import Component
from semmed.estimate.resampling.weights import SAFE_UNITS


class _RareLevel(NamedTuple):
    covariate: str
    rows: np.ndarray
    n_units: int


class _Anchor(NamedTuple):
    """The information that stops a resample without these rows, in the directions that only they inform."""

    group: int
    rows: np.ndarray
    information: np.ndarray


class EmptyLevels:
    """Effects average over the sample's rows, so an empty level needs a prediction: it keeps the sample's."""

    def __init__(
        self, component: Component, theta: np.ndarray, parts: Sequence[Part], weights: Sequence[np.ndarray]
    ) -> None:
        """Find the directions of `theta` that only a rare level informs, by leaving each one out in turn.

        `theta` is the component's maximum, and `weights` has a vector of rows for each group.
        """
        self.size = component.size
        self.anchors: list[_Anchor] = []
        self.fewest_units: dict[str, int] = {}  # that any level of each covariate has
        for group in sorted({equations.group for equations in component.equations}):
            for covariate, rows, n_units in _rare_levels(parts[group]):
                without_level = [of_group[None].copy() for of_group in weights]
                without_level[group][0, rows] = 0
                unknown = _unknown_directions(component, theta, without_level)
                if unknown.size:
                    self.anchors.append(_Anchor(group, rows, unknown @ unknown.T * component.total))
                    self.fewest_units[covariate] = min(n_units, self.fewest_units.get(covariate, n_units))

    def held(self, weights: Sequence[np.ndarray]) -> np.ndarray | None:
        """What to add to each sample's information, given each group's weights as samples by rows."""
        if not self.anchors:
            return None
        added = np.zeros((len(weights[0]), self.size, self.size))
        for group, rows, information in self.anchors:
            lacks_level = ~weights[group][:, rows].any(axis=1)
            added[lacks_level] += information
        return added


def _unknown_directions(component: Component, theta: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """The null space of one sample's information, as coordinates by directions."""
    _, information = component.derivatives(theta[None], component.condensed(weights), exact=False)
    eigenvalues, eigenvectors = np.linalg.eigh(information[0])
    sizes = np.abs(eigenvalues)
    return eigenvectors[:, sizes < 1e-12 * sizes.max(initial=0)]


def _rare_levels(part: Part) -> Iterator[_RareLevel]:
    """The levels that a resample may lack, of nominal and two-valued covariates.

    The focal predictor, the factors of products and variables with an equation do not count as covariates.
    """
    model = part.model
    sample = part.sample
    for name in model.observed:
        is_in_product = any(name in term for term in model.products)
        is_cause = model.roles and name == model.roles.x
        if is_in_product or is_cause or name in model.equations:
            continue
        if sample.kind(name) is Kind.NOMINAL:
            indicators = enumerate(sample.categories[name].indicators, 1)
            codes = np.sum([code * sample.columns[column] for code, column in indicators], axis=0)
        elif sample.kind(name) is Kind.TWO_VALUED:
            codes = sample.columns[name]
        else:
            continue
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            n_units = len(np.unique(sample.design.unit[rows]))
            if n_units < SAFE_UNITS:
                yield _RareLevel(name, rows, n_units)
