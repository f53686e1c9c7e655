"""The inner units: centred, standardized columns, on which optimizers and pivots can be trusted."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.estimate.normal.structure import Structure
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import Parameter, Term, canonical


@dataclass(frozen=True)
class Scaling:
    """A node is `centre + scale * inner`. A product is formed after `shifts` are taken from its factors."""

    centres: np.ndarray
    scales: np.ndarray
    shifts: dict[Term, dict[str, float]]

    def entry_scales(self, structure: Structure) -> np.ndarray:
        across = self.scales[structure.column]
        return self.scales[structure.row] * np.where(structure.is_path, 1 / across, across)

    def expansion(self, term: Term) -> dict[Term, float]:
        """The product of shifted factors, multiplied out into the user's terms."""
        found: dict[Term, float] = defaultdict(float)
        shifts = self.shifts.get(term, {})
        for kept in product((True, False), repeat=len(term)) if shifts else [(True,) * len(term)]:
            weight = prod(-shifts[name] for name, keep in zip(term, kept, strict=True) if not keep)
            found[tuple(name for name, keep in zip(term, kept, strict=True) if keep)] += weight
        return found

    def inner(self, structure: Structure, columns: dict[str, np.ndarray], constant: Any = 1.0) -> np.ndarray:
        """The observed nodes in inner units, along the first axis."""
        rows = np.empty((structure.n_observed, *next(iter(columns.values())).shape))
        rows[0] = constant
        for place in range(1, structure.n_observed):
            values = _formed(structure.nodes[place], self.shifts, columns)
            rows[place] = (values - self.centres[place] * constant) / self.scales[place]
        return rows


def _formed(term: Term, shifts: dict[Term, dict[str, float]], columns: dict[str, np.ndarray]) -> np.ndarray:
    if len(term) == 1:
        return columns[term[0]]
    return prod(columns[name] - shifts.get(term, {}).get(name, 0.0) for name in term)  # type: ignore[return-value]


def choose(partable: ParameterTable, structure: Structure, sample: Sample) -> tuple[Scaling, Structure]:
    """The scaling, and the structure with its fixed values in inner units."""
    observed = structure.nodes[: structure.n_observed]
    shifted = [term for term in observed if len(term) > 1] if _may_shift(partable, structure) else []
    shifts = {
        term: {name: weighted.mean(sample.columns[name], sample.design.weights) for name in term}
        for term in (*shifted, *partable.product_indicators)
    }
    centres, scales = np.zeros(len(structure.nodes)), np.ones(len(structure.nodes))
    for place, term in enumerate(observed[1:], 1):
        if sample.covariance is not None:
            scales[place] = np.sqrt(sample.covariance.loc[term[0], term[0]])
            continue
        values = _formed(term, shifts, sample.columns)
        centres[place] = weighted.mean(values, sample.design.weights) * structure.has_free_means
        scales[place] = values[~np.isnan(values)].std() or 1.0
    for node in reversed(structure.order):
        if node >= structure.n_observed:
            scales[node] = _latent_scale(structure, node, scales)
    scaling = Scaling(centres, _keeping_equalities(structure, scales), shifts)
    return scaling, replace(structure, value=structure.value / scaling.entry_scales(structure))


def _may_shift(partable: ParameterTable, structure: Structure) -> bool:
    """Whether products of centred factors give the same model: every lower-order term must be free."""
    if not (structure.has_free_means and (partable.fixed or _covary_freely(partable, structure))):
        return False
    for p in partable.reported:
        if p.is_slope and len(p.rhs) > 1 and not partable.model.is_latent(p.rhs):
            for kept in product((True, False), repeat=len(p.rhs)):
                lower = canonical(tuple(name for name, keep in zip(p.rhs, kept, strict=True) if keep))
                entry = structure.entry.get(Parameter(p.lhs, "~", lower).key)
                if lower and (entry is None or not structure.is_own[entry]):
                    return False
    return True


def _covary_freely(partable: ParameterTable, structure: Structure) -> bool:
    """Whether each product's covariances are unreported, and free wherever those of its factors reach."""
    products = {
        term for term in map(canonical, partable.model.products) if not partable.model.is_latent(term)
    }
    if any(not p.is_slope and products & {canonical(p.lhs), canonical(p.rhs)} for p in partable.reported):
        return False
    size, spread = len(structure.nodes), ~structure.is_path
    sources, (covaries, is_free) = np.eye(size, dtype=bool), np.zeros((2, size, size), bool)
    for node in structure.order:
        sources[node] |= sources[structure.column[structure.incoming[node]]].any(axis=0)
    for ends in ((structure.row, structure.column), (structure.column, structure.row)):
        places = ends[0][spread], ends[1][spread]
        covaries[places], is_free[places] = True, structure.is_own[spread]
    for term in products:
        lower = [place for node, place in structure.place.items() if set(node) <= set(term)]
        reached = covaries[sources[lower].any(axis=0)].any(axis=0)
        if not is_free[structure.place[term], reached].all():
            return False
    return True


def _latent_scale(structure: Structure, node: int, scales: np.ndarray) -> float:
    for e in np.flatnonzero((structure.column == node) & (structure.free < 0)):
        if structure.entries[e].op == "=~":
            return scales[structure.row[e]] / abs(structure.value[e])
        if structure.row[e] == node:
            return np.sqrt(abs(structure.value[e]))
    return 1.0


def _keeping_equalities(structure: Structure, scales: np.ndarray) -> np.ndarray:
    """The nearest scales under which equal parameters stay equal."""
    shared = np.flatnonzero((structure.free >= 0) & ~structure.is_own)
    if not len(shared):
        return scales
    powers = np.zeros((len(shared), len(scales)))
    np.add.at(powers, (np.arange(len(shared)), structure.row[shared]), 1)
    np.add.at(
        powers, (np.arange(len(shared)), structure.column[shared]), np.where(structure.is_path[shared], -1, 1)
    )
    _, first, group = np.unique(structure.free[shared], return_index=True, return_inverse=True)
    constraints = (powers - powers[first][group])[:, 1:]
    logs = np.log(scales[1:])
    return np.exp(np.r_[0, logs - np.linalg.lstsq(constraints, constraints @ logs, rcond=None)[0]])
