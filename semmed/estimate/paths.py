"""From a model's parameters to its path matrices.

A[i, j] is the path from node j to node i, and S holds the covariances of the nodes' residuals. The nodes
then have the covariances T S T', where T = (I - A)⁻¹ holds the total effects. Leading axes hold samples.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from semmed.errors import ModelError
from semmed.model.parameters import Parameter, Term, canonical


def free_numbers(entries: Sequence[Parameter]) -> np.ndarray:
    """Each entry's place in the vector of free parameters, or -1 if fixed. Equal labels share a place."""
    places: dict[object, int] = {}
    numbers = np.full(len(entries), -1)
    for e, entry in enumerate(entries):
        if entry.value is None:
            numbers[e] = places.setdefault(entry.label or entry.key, len(places))
    if not places:
        raise ModelError("Every parameter of the model is fixed, so there is nothing to estimate. Free one.")
    return numbers


def target_and_source(entry: Parameter) -> tuple[Term, Term]:
    """The terms of an entry's row and column. A loading is a path from the factor to its indicator."""
    if entry.op == "=~":
        return canonical(entry.rhs), canonical(entry.lhs)
    return canonical(entry.lhs), canonical(entry.rhs)


def rows_and_columns(
    entries: Sequence[Parameter], place: Mapping[Term, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Where each entry stands in A or S, given the place of each node."""
    cells = np.array([[place[term] for term in target_and_source(entry)] for entry in entries])
    return cells[:, 0], cells[:, 1]


def path_matrix(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """A, from values with the entries along the last axis."""
    matrix = np.zeros((*values.shape[:-1], *shape), values.dtype)
    matrix[..., rows, columns] = values
    return matrix


def covariance_matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """S, from values with the entries along the last axis."""
    matrix = path_matrix(values, rows, columns, (size, size))
    matrix[..., columns, rows] = values
    return matrix


def total_effects(paths: np.ndarray, depth: int) -> np.ndarray:
    """(I - A)⁻¹ = I + A + A² + ..., for a graph without cycles whose longest chain has `depth` arrows."""
    first_two = paths + np.eye(paths.shape[-1])
    if depth < 2:
        return first_two
    return _geometric_series(first_two, paths @ paths, depth // 2 + 1)


def effects_of_sources(paths: np.ndarray, sources: np.ndarray, depth: int) -> np.ndarray:
    """The columns `sources` of (I - A)⁻¹ - I, from the same columns of A. Its other columns must be zero.

    Few nodes of a factor model are the source of any path, so this costs far less than `total_effects`.
    """
    return _geometric_series(paths, paths[..., sources, :], depth)


def _geometric_series(first: np.ndarray, ratio: np.ndarray, terms: int) -> np.ndarray:
    """F + F R + F R² + ..., of which all but the first `terms` are zero. Each squaring doubles the terms."""
    total = first
    summed = 1
    while summed < terms:
        if summed > 1:
            ratio = ratio @ ratio
        further = total @ ratio
        further += total
        total = further
        summed *= 2
    return total
