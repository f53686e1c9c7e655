"""The inner units: centred, standardized columns, on which optimizers and pivots can be trusted."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress, product
from math import prod

import numpy as np

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.estimate.normal.structure import Structure
from semmed.estimate.paths import covariance_matrix
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import Parameter, Term, canonical

Shifts = dict[Term, dict[str, float]]
"""For some products, what is taken from each factor before they are multiplied."""


@dataclass(frozen=True)
class Scaling:
    """A node is `centre + scale * inner`. A product is formed after `shifts` are taken from its factors."""

    centres: np.ndarray
    scales: np.ndarray
    shifts: Shifts

    def units(self, row: np.ndarray, column: np.ndarray, is_path: np.ndarray) -> np.ndarray:
        """What turns the paths or covariances in these cells from inner units into the user's."""
        return self.scales[row] * np.where(is_path, 1 / self.scales[column], self.scales[column])

    def entry_scales(self, structure: Structure) -> np.ndarray:
        return self.units(structure.row, structure.column, structure.is_path)

    def expansion(self, term: Term) -> dict[Term, float]:
        """The product of shifted factors, multiplied out: (x - a)(w - b) = xw - bx - aw + ab."""
        shifts = self.shifts.get(term)
        if not shifts:
            return {term: 1.0}
        weights: dict[Term, float] = defaultdict(float)
        for kept in product((True, False), repeat=len(term)):
            dropped = [name for name, keep in zip(term, kept, strict=True) if not keep]
            weights[tuple(compress(term, kept))] += prod(-shifts[name] for name in dropped)
        return weights

    def inner(
        self, structure: Structure, columns: dict[str, np.ndarray], constant: float | np.ndarray = 1.0
    ) -> np.ndarray:
        """The observed nodes in inner units, along a new first axis."""
        rows = np.empty((structure.n_observed, *next(iter(columns.values())).shape))
        rows[0] = constant
        for place in range(1, structure.n_observed):
            values = _term_values(structure.nodes[place], self.shifts, columns)
            rows[place] = (values - self.centres[place] * constant) / self.scales[place]
        return rows


def _term_values(term: Term, shifts: Shifts, columns: dict[str, np.ndarray]) -> np.ndarray:
    if len(term) == 1:
        return columns[term[0]]
    return reduce(np.multiply, (columns[name] - shifts.get(term, {}).get(name, 0.0) for name in term))


def choose(partable: ParameterTable, structure: Structure, sample: Sample) -> tuple[Scaling, Structure]:
    """The scaling, and the structure with its fixed values in inner units.

    Columns are divided by their SDs, and centred where the means are free. A product's factors are centred
    first where that gives the same model. The scales then give way as far as equal parameters need to stay
    equal.
    """
    weights = sample.design.weights
    observed = structure.nodes[: structure.n_observed]
    shifted = [term for term in observed if len(term) > 1] if _may_shift(partable, structure) else []
    shifts = {
        term: {name: weighted.mean(sample.columns[name], weights) for name in term}
        for term in (*shifted, *partable.product_indicators)
    }

    centres = np.zeros(len(structure.nodes))
    scales = np.ones(len(structure.nodes))
    for place, term in enumerate(observed[1:], 1):
        if sample.covariance is not None:
            scales[place] = np.sqrt(sample.covariance.loc[term[0], term[0]])
            continue
        values = _term_values(term, shifts, sample.columns)
        if structure.has_free_means:
            centres[place] = weighted.mean(values, weights)
        scales[place] = values[~np.isnan(values)].std() or 1.0
    # Effects come before their causes, so a factor's indicators have their scales before it needs them.
    for node in reversed(structure.order):
        if node >= structure.n_observed:
            scales[node] = _latent_scale(structure, node, scales)

    scaling = Scaling(centres, _keeping_equalities(structure, scales), shifts)
    return scaling, replace(structure, value=structure.value / scaling.entry_scales(structure))


def _may_shift(partable: ParameterTable, structure: Structure) -> bool:
    """Whether products of centred factors give the same model: every lower-order term must be free."""
    if not structure.has_free_means:
        return False
    if not (partable.fixed or _products_covary_freely(partable, structure)):
        return False
    for p in partable.reported:
        if p.is_slope and len(p.rhs) > 1 and not partable.model.is_latent(p.rhs):
            for kept in product((True, False), repeat=len(p.rhs)):
                lower = canonical(tuple(compress(p.rhs, kept)))
                entry = structure.entry.get(Parameter(p.lhs, "~", lower).key)
                if lower and (entry is None or not structure.is_unconstrained[entry]):
                    return False
    return True


def _products_covary_freely(partable: ParameterTable, structure: Structure) -> bool:
    """Whether each product's covariances are unreported, and free wherever those of its factors reach."""
    model = partable.model
    products = {term for term in map(canonical, model.products) if not model.is_latent(term)}
    if any(not p.is_slope and products & {canonical(p.lhs), canonical(p.rhs)} for p in partable.reported):
        return False

    size = len(structure.nodes)
    ancestors = np.eye(size, dtype=bool)  # each node counts among its own
    for node in structure.order:
        ancestors[node] |= ancestors[structure.column[structure.incoming[node]]].any(axis=0)
    cells = ~structure.is_path
    rows = structure.row[cells]
    columns = structure.column[cells]
    covaries = covariance_matrix(np.ones(len(rows), bool), rows, columns, size)
    is_free = covariance_matrix(structure.is_unconstrained[cells], rows, columns, size)

    for term in products:
        # Its parts are the constant, its factors, their products and itself. What covaries with the residual
        # of one of them, or of an ancestor, is reached.
        parts = [place for node, place in structure.place.items() if set(node) <= set(term)]
        reached = covaries[ancestors[parts].any(axis=0)].any(axis=0)
        if not is_free[structure.place[term], reached].all():
            return False
    return True


def _latent_scale(structure: Structure, node: int, scales: np.ndarray) -> float:
    """The scale that makes a latent variable's first fixed loading, or its fixed variance, 1 in size."""
    for e in np.flatnonzero((structure.column == node) & (structure.free < 0)):
        if structure.entries[e].op == "=~":
            return scales[structure.row[e]] / abs(structure.value[e])
        if structure.row[e] == node:
            return np.sqrt(abs(structure.value[e]))
    return 1.0


def _keeping_equalities(structure: Structure, scales: np.ndarray) -> np.ndarray:
    """The nearest scales under which equal parameters stay equal.

    An entry's unit is a product of powers of the scales, so equal units are linear constraints on their logs.
    """
    shared = np.flatnonzero((structure.free >= 0) & ~structure.is_unconstrained)
    if not len(shared):
        return scales
    each = np.arange(len(shared))
    powers = np.zeros((len(shared), len(scales)))
    powers[each, structure.row[shared]] += 1
    powers[each, structure.column[shared]] += np.where(structure.is_path[shared], -1, 1)
    _, first, parameter = np.unique(structure.free[shared], return_index=True, return_inverse=True)
    constraints = (powers - powers[first][parameter])[:, 1:]  # the constant keeps its scale
    logs = np.log(scales[1:])
    correction = np.linalg.lstsq(constraints, constraints @ logs, rcond=None)[0]
    return np.exp(np.r_[0, logs - correction])
