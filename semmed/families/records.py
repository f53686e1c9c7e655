"""What passes between a family and the code that fits, imputes, integrates and simulates."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

Values = float | np.ndarray
"""A number, or an array that broadcasts against the others in a formula."""

Predictors = Sequence[np.ndarray]
"""The one or two quantities that a row's likelihood depends on, each as samples by rows.

They are linear in the parameters. A family's `log_density` says what its predictors are.
"""


class Derivatives(NamedTuple):
    """The derivatives of each row's log likelihood by the predictors, each as samples by rows."""

    scores: Sequence[np.ndarray]
    informations: Sequence[np.ndarray]  # minus the second derivatives, in the order (0, 0), (0, 1), (1, 1)


class Further(NamedTuple):
    """What a variable's distribution depends on, beside its linear predictor."""

    scores: Sequence[float] = ()  # of ordered categories, ascending
    thresholds: Sequence[Values] = ()  # between them
    dispersion: Values = 0.0


class Observed(NamedTuple):
    """A variable in one group's rows."""

    name: str
    y: np.ndarray
    weights: np.ndarray
    scores: Sequence[float]
    labels: Mapping[float, str]


class Whitened(NamedTuple):
    """A design matrix as `means + basis @ triangle`. The means are zero where it holds the constant."""

    basis: np.ndarray  # rows by columns, orthogonal and with mean square 1
    triangle: np.ndarray
    means: np.ndarray


class Coordinates(NamedTuple):
    """An equation in inner coordinates, which the units and origins of its columns do not affect.

    The parameters are the coefficients, then the thresholds or the root of the dispersion. With
    inner = to_inner @ parameters, predictor i is designs[i] @ inner, plus offsets[i] if there are any.
    """

    to_inner: np.ndarray
    start: np.ndarray  # it has no slopes
    designs: Sequence[np.ndarray]  # each is rows by coordinates
    offsets: Sequence[np.ndarray] = ()


class Fitted(NamedTuple):
    """An equation at one set of estimates, so that each of the predictors is 1 by rows."""

    name: str
    y: np.ndarray
    weights: np.ndarray
    predictors: Predictors
    n_parameters: int
    n_free_slopes: int
