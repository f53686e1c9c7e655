"""The scores of weighted equations, adjusted for leverage as HC2 and HC3 ask."""

from collections.abc import Callable

import numpy as np

from semmed.estimate.glm.equations import Equations
from semmed.estimate.leverage import inflated_scores


def inflated(
    equations: Equations,
    scores: np.ndarray,
    rows: np.ndarray,
    row_information: Callable[[np.ndarray], np.ndarray],
    information: np.ndarray,
    power: float,
) -> np.ndarray:
    """The scores of some rows of the equations' sample, adjusted for leverage, per unit of row weight.

    `scores` and the result are targets by coordinates by those rows. A cluster's adjusted total stands in its
    first row. `row_information` gives a matrix for each of some row numbers. It and `scores` are without the
    weights, while `information` is the weighted one of all rows. `power` is 1/2 for HC2 and 1 for HC3.
    """
    design = equations.sample.design
    units = design.unit[rows] if design.is_clustered else rows
    weights = equations.weights[rows]

    def weighted_information(places: np.ndarray) -> np.ndarray:
        return row_information(rows[places]) * weights[places, None, None]

    totals = inflated_scores(scores * weights, units, weighted_information, information, power)
    return totals / np.where(weights > 0, weights, 1)
