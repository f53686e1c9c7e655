"""Where the search begins: each factor as the principal axis of its indicators."""

import networkx as nx
import numpy as np

from semmed.estimate.estimates import Key
from semmed.estimate.ordinal.statistics import Statistics
from semmed.estimate.ordinal.structure import Structure
from semmed.model.families import threshold_key
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical


def start_and_scales(structure: Structure, statistics: Statistics) -> tuple[np.ndarray, np.ndarray]:
    """For each entry, a first value and the size of a large change."""
    guess = _StandardizedGuess(structure, statistics)
    locations = _thresholds_and_intercepts(statistics)
    sds = {(name,): guess.sds[i] for name, i in structure.place.items()} | {CONSTANT: 1.0}
    sds |= dict(zip(statistics.causes, statistics.x.std(axis=0), strict=True))

    starts = []
    scales = []
    for p in structure.entries:
        scale = _unit(p, sds)
        scales.append(scale)
        starts.append(locations.get(p.key, guess.value(p) * scale) if p.start is None else p.start)
    return np.array(starts), np.array(scales)


def _unit(p: Parameter, sds: dict[Term, float]) -> float:
    """The size of an entry whose standardized value is 1."""
    if p.op == "|":
        return sds[p.lhs]
    left = sds[p.lhs]
    right = sds[canonical(p.rhs)]
    if p.op == "~~":
        return left * right
    return right / left if p.op == "=~" else left / right


def _thresholds_and_intercepts(statistics: Statistics) -> dict[Key, float]:
    locations: dict[Key, float] = {}
    for margin, fit in zip(statistics.margins, statistics.margin_fits, strict=True):
        estimates = margin.to_user @ fit.beta[0] + margin.origin
        for c in range(1, margin.levels):
            locations[threshold_key(margin.name, c)] = estimates[c - 1]
        locations[(margin.name,), "~", CONSTANT] = 0.0 if margin.levels else estimates[0]
    return locations


class _StandardizedGuess:
    """A rough standardized solution. Each factor joins the nodes' correlations, and regressions follow."""

    def __init__(self, structure: Structure, statistics: Statistics) -> None:
        self.model = structure.model
        self.place = structure.place
        self.fixed = {p.key: p.value for p in structure.entries if p.value}
        n_observed = len(statistics.names)
        self.correlations = np.eye(len(self.place))
        self.correlations[:n_observed, :n_observed] = statistics.correlations
        self.sds = np.ones(len(self.place))
        self.sds[:n_observed] = statistics.sds
        self.paths: dict[Key, float] = {}
        self.unexplained = np.ones(len(self.place))

        factors = [name for name in nx.topological_sort(self.model.graph) if name in self.model.indicators]
        for factor in reversed(factors):  # a factor of factors comes after those
            self._add_factor(factor)
        for target in self.model.equations:
            self._add_regression(target)

    def value(self, p: Parameter) -> float:
        """A standardized first value: a path's guess, a residual variance, or a shrunken correlation."""
        if p.op != "~~":
            return self.paths.get(p.key, 0.0)
        i = self.place[p.lhs[0]]
        j = self.place[p.rhs[0]]
        if i == j:
            return max(self.unexplained[i], 0.1)
        return self.correlations[i, j] * max(min(self.unexplained[i], self.unexplained[j]), 0) ** 2

    def _add_factor(self, name: str) -> None:
        """Guess a factor's loadings, its SD and its correlations with the nodes, from its indicators."""
        factor = self.place[name]
        items = [self.place[item] for item in self.model.indicators[name]]
        keys = [((name,), "=~", (item,)) for item in self.model.indicators[name]]
        off_diagonal = self.correlations[np.ix_(items, items)] - np.eye(len(items))
        loadings = _principal_axis(off_diagonal)

        marker = next((i for i, key in enumerate(keys) if key in self.fixed), 0)
        loadings *= np.sign(loadings[marker] * self.fixed.get(keys[marker], 1))
        if keys[marker] in self.fixed:
            self.sds[factor] = loadings[marker] * self.sds[items[marker]] / self.fixed[keys[marker]]
        else:
            self.sds[factor] = np.sqrt(abs(self.fixed.get(((name,), "~~", (name,)), 1)))

        # The factor correlates as the sum of its items does, with the loadings as weights.
        variance_of_sum = max(loadings @ (off_diagonal @ loadings + loadings), 0.01)
        with_nodes = loadings @ self.correlations[items] / np.sqrt(variance_of_sum)
        self.correlations[factor] = self.correlations[:, factor] = with_nodes.clip(-0.95, 0.95)
        self.correlations[factor, factor] = 1
        self.paths |= dict(zip(keys, loadings, strict=True))
        self.unexplained[items] -= loadings**2

    def _add_regression(self, target: str) -> None:
        """A ridge regression on the other nodes."""
        free = [p for p in self.model.equations[target] if p.rhs[0] in self.place and p.value is None]
        sources = [self.place[p.rhs[0]] for p in free]
        among_sources = self.correlations[np.ix_(sources, sources)]
        with_target = self.correlations[sources, self.place[target]]
        slopes = np.linalg.solve(among_sources + 0.1 * np.eye(len(free)), with_target)
        self.paths |= {p.key: slope for p, slope in zip(free, slopes.clip(-0.9, 0.9), strict=True)}
        self.unexplained[self.place[target]] -= slopes @ with_target


def _principal_axis(off_diagonal: np.ndarray) -> np.ndarray:
    """Loadings between 0.1 and 0.95 in size, with each item's largest correlation as its communality."""
    communalities = np.abs(off_diagonal).max(axis=1).clip(0.1, 0.9)
    eigenvalues, eigenvectors = np.linalg.eigh(off_diagonal + np.diag(communalities))
    loadings = eigenvectors[:, -1] * np.sqrt(eigenvalues[-1]) if len(off_diagonal) > 1 else np.ones(1)
    return np.copysign(np.abs(loadings).clip(0.1, 0.95), loadings)
