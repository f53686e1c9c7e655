"""One factor of the likelihood, in inner coordinates that the columns' units and origins do not affect."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from semmed.data.sample import Sample
from semmed.model.parameters import Parameter, Term


class Equations(ABC):
    """One or more equations of one group, as a factor of the likelihood in inner coordinates.

    Those are `to_inner @ parameters - shift`, and the search for them begins at `start`. `weights` has the
    sample's weight of each row. Methods that take `data` work on many samples, which run along the first axis
    of `inner`, `data` and the result; the others take one vector `inner`.
    """

    targets: tuple[str, ...]
    parameters: list[Parameter]
    to_inner: np.ndarray
    shift: np.ndarray
    start: np.ndarray

    def __init__(self, group: int, sample: Sample, weights: np.ndarray) -> None:
        self.group = group
        self.sample = sample
        self.weights = weights

    def condensed(self, weights: np.ndarray) -> np.ndarray:
        """What the likelihood needs of a batch of weights: the `data` below."""
        return weights

    @abstractmethod
    def loglik(self, inner: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The log likelihood of each sample. It is not a number outside the parameter space."""

    @abstractmethod
    def derivatives(self, inner: np.ndarray, data: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """Gradient and information, which is the observed one if `exact`. One `inner` may serve all."""

    @abstractmethod
    def scores(self, inner: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row's gradient at one vector `inner`, as coordinates by rows."""

    @abstractmethod
    def residuals(self, inner: np.ndarray) -> np.ndarray:
        """What each row says of its own linear predictor, as targets by rows, in any unit."""

    @abstractmethod
    def inflated_scores(self, inner: np.ndarray, rows: np.ndarray, power: float) -> np.ndarray:
        """The scores of HC2 and HC3, whose totals by cluster are adjusted for leverage."""

    def solved(self, data: np.ndarray) -> np.ndarray | None:
        """The maximum over all coordinates, where a formula gives it."""
        return None

    def is_estimable(self, data: np.ndarray) -> np.ndarray:
        """Whether each sample can have a maximum."""
        return np.ones(len(data), bool)

    def restart(self, inner: np.ndarray) -> np.ndarray:
        """Where resamples start, given the sample's maximum."""
        return inner


def design_matrix(sample: Sample, terms: Sequence[Term]) -> np.ndarray:
    """Rows by terms."""
    design = np.ones((sample.n, len(terms)), order="F")
    for place, term in enumerate(terms):
        for name in term:
            design[:, place] *= sample.columns[name]
    return design


def whitened(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated columns with mean square 1, and the matrix that turns them into `design`."""
    basis, triangle = np.linalg.qr(design)
    return basis * np.sqrt(len(design)), triangle / np.sqrt(len(design))
