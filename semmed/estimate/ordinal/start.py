"""Where the search begins: each factor as the principal axis of its indicators."""

import networkx as nx
import numpy as np

from semmed.estimate.ordinal.statistics import Statistics
from semmed.estimate.ordinal.structure import Structure
from semmed.model.families import threshold_key
from semmed.model.parameters import CONSTANT, canonical


def start_and_scales(structure: Structure, statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
    """For each entry, a first value and the size of a large change."""
    model, place, k = structure.model, structure.place, len(statistics.names)
    correlations, sds = np.eye(len(place)), np.ones(len(place))
    correlations[:k, :k], sds[:k] = statistics.correlations, statistics.sds
    fixed = {p.key: p.value for p in structure.entries if p.value}
    standardized: dict[object, float] = {}
    left = np.ones(len(place))
    for name in reversed([own for own in nx.topological_sort(model.graph) if own in model.indicators]):
        keys = [((name,), "=~", (item,)) for item in model.indicators[name]]
        items, own = [place[item] for item in model.indicators[name]], place[name]
        block = correlations[np.ix_(items, items)] - np.eye(len(items))
        values, vectors = np.linalg.eigh(block + np.diag(np.abs(block).max(axis=1).clip(0.1, 0.9)))
        loadings = vectors[:, -1] * np.sqrt(values[-1]) if len(items) > 1 else np.ones(1)
        marker = next((i for i, key in enumerate(keys) if key in fixed), 0)
        loadings = np.copysign(np.abs(loadings).clip(0.1, 0.95), loadings)
        loadings *= np.sign(loadings[marker] * fixed.get(keys[marker], 1))
        if keys[marker] in fixed:
            sds[own] = loadings[marker] * sds[items[marker]] / fixed[keys[marker]]
        else:
            sds[own] = np.sqrt(abs(fixed.get(((name,), "~~", (name,)), 1)))
        shared = loadings @ correlations[items] / np.sqrt(max(loadings @ (block @ loadings + loadings), 0.01))
        correlations[own] = correlations[:, own] = shared.clip(-0.95, 0.95)
        correlations[own, own] = 1
        standardized |= dict(zip(keys, loadings, strict=True))
        left[items] -= loadings**2
    for target, equation in model.equations.items():
        inner = [p for p in equation if p.rhs[0] in place and p.value is None]
        sources = [place[p.rhs[0]] for p in inner]
        shared = correlations[sources, place[target]]
        slopes = np.linalg.solve(correlations[np.ix_(sources, sources)] + 0.1 * np.eye(len(inner)), shared)
        standardized |= {p.key: slope for p, slope in zip(inner, slopes.clip(-0.9, 0.9), strict=True)}
        left[place[target]] -= slopes @ shared
    levels: dict[object, float] = {}
    for margin, fit in zip(statistics.margins, statistics.margin_fits, strict=True):
        found = margin.to_user @ fit.beta[0] + margin.origin
        levels |= {threshold_key(margin.name, c): found[c - 1] for c in range(1, margin.levels)}
        levels[(margin.name,), "~", CONSTANT] = 0.0 if margin.levels else found[0]

    sd = {(name,): sds[i] for name, i in place.items()} | {CONSTANT: 1.0}
    sd |= dict(zip(statistics.causes, statistics.x.std(axis=0), strict=True))
    starts, scales = [], []
    for p in structure.entries:
        one, other = sd[p.lhs], 1.0 if p.op == "|" else sd[canonical(p.rhs)]
        scales.append(one * other if p.op == "~~" else other / one if p.op == "=~" else one / other)
        share = standardized.get(p.key, 0.0)
        if p.op == "~~":
            i, j = place[p.lhs[0]], place[p.rhs[0]]
            share = max(left[i], 0.1) if i == j else correlations[i, j] * max(min(left[i], left[j]), 0) ** 2
        starts.append(levels.get(p.key, share * scales[-1]) if p.start is None else p.start)
    return np.array(starts), np.array(scales)
