"""A model as matrices: paths between nodes, and covariances of their residuals.

The constant is node 0, so intercepts are paths like any other and all moments are raw ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from semmed.errors import ModelError, quoted
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical, term_name


@dataclass(frozen=True)
class Regression:
    """Equations with the same regressors and freely covarying residuals: least squares is their ML fit."""

    regressors: np.ndarray
    targets: np.ndarray
    slopes: np.ndarray  # places in the parameter vector, regressors by targets
    covariances: np.ndarray  # targets by targets
    is_nuisance: bool

    @property
    def columns(self) -> np.ndarray:
        return np.concatenate([self.regressors, self.targets])

    @property
    def places(self) -> np.ndarray:
        return np.union1d(self.slopes, self.covariances)


@dataclass(frozen=True)
class Structure:
    """Nodes run: the constant, fixed columns, other columns, latent variables.

    Entry e stands at `row[e]`, `column[e]` of the paths or the covariances. It equals the free
    parameter `free[e]` or, where that is -1, `value[e]`. Free intercepts come last among the parameters.
    """

    nodes: tuple[Term, ...]
    n_fixed: int
    n_observed: int
    entries: tuple[Parameter, ...]
    is_path: np.ndarray
    row: np.ndarray
    column: np.ndarray
    free: np.ndarray
    value: np.ndarray
    reported_nodes: frozenset[int]
    tied: frozenset[object] = frozenset()  # the keys that a constraint or another group holds too

    @cached_property
    def place(self) -> dict[Term, int]:
        return {node: place for place, node in enumerate(self.nodes)}

    @cached_property
    def entry(self) -> dict[tuple[Term, str, Term], int]:
        return {p.key: e for e, p in enumerate(self.entries)}

    @cached_property
    def size(self) -> int:
        return int(self.free.max(initial=-1)) + 1

    @cached_property
    def is_intercept(self) -> np.ndarray:
        return self.is_path & (self.column == 0)

    @cached_property
    def is_own(self) -> np.ndarray:
        """The entries that are free and equal to no other."""
        alone = (self.free >= 0) & (np.bincount(self.free + 1)[self.free + 1] == 1)
        return alone & [p.key not in self.tied for p in self.entries] if self.tied else alone

    @cached_property
    def has_free_means(self) -> bool:
        """Whether the means constrain nothing, so that columns may be centred."""
        rows = self.row[self.is_intercept]
        every_column = set(rows) == set(range(self.n_fixed, self.n_observed))
        return every_column and bool(self.is_own[self.is_intercept].all())

    @cached_property
    def order(self) -> list[int]:
        """The nodes with causes before their effects."""
        graph = nx.DiGraph(
            zip(self.column[self.is_path].tolist(), self.row[self.is_path].tolist(), strict=True)
        )
        graph.add_nodes_from(range(len(self.nodes)))
        return list(nx.topological_sort(graph))

    @cached_property
    def incoming(self) -> list[np.ndarray]:
        """For each node, the entries of the paths into it."""
        return [np.flatnonzero(self.is_path & (self.row == node)) for node in range(len(self.nodes))]

    @cached_property
    def depth(self) -> int:
        steps = np.zeros(len(self.nodes), int)
        for node in self.order:
            steps[node] = steps[self.column[self.incoming[node]]].max(initial=-1) + 1
        return int(steps.max())

    @cached_property
    def regressions(self) -> tuple[Regression, ...] | None:
        """The model as plain regressions, or None if it is more than that."""
        if self.n_observed < len(self.nodes) or not self.is_own.all():
            return None
        covariance = np.full((self.n_observed, self.n_observed), -1)
        rows, columns = self.row[~self.is_path], self.column[~self.is_path]
        covariance[rows, columns] = covariance[columns, rows] = self.free[~self.is_path]
        found = []
        for targets in dict.fromkeys(tuple(np.flatnonzero(row >= 0)) for row in covariance[self.n_fixed :]):
            paths = [self.incoming[t][np.argsort(self.column[self.incoming[t]])] for t in targets]
            block = covariance[np.ix_(targets, targets)]
            if len({tuple(self.column[entries]) for entries in paths}) != 1 or (block < 0).any():
                return None
            slopes = np.array([self.free[entries] for entries in paths]).T
            nuisance = self.reported_nodes.isdisjoint(targets)
            found.append(Regression(self.column[paths[0]], np.array(targets), slopes, block, nuisance))
        return tuple(found) if sum(len(d.targets) for d in found) == self.n_observed - self.n_fixed else None

    def without_intercepts(self) -> "Structure":
        keep = ~self.is_intercept
        arrays = {name: getattr(self, name)[keep] for name in ("is_path", "row", "column", "free", "value")}
        return replace(self, entries=tuple(p for p, k in zip(self.entries, keep, strict=True) if k), **arrays)

    def entry_values(self, theta: np.ndarray) -> np.ndarray:
        """From parameters to entries, both along the first axis."""
        values = theta[self.free]
        values[self.free < 0] = self.value[self.free < 0].reshape(-1, *[1] * (theta.ndim - 1))
        return values

    def residuals(self, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Their moments, for rows of entries and the fixed columns' moments."""
        found = np.zeros((len(values), len(self.nodes), len(self.nodes)), values.dtype)
        rows, columns = self.row[~self.is_path], self.column[~self.is_path]
        found[:, rows, columns] = found[:, columns, rows] = values[:, ~self.is_path]
        found[:, : self.n_fixed, : self.n_fixed] = fixed
        return found

    def matrices(self, theta: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Total effects (I - A)^-1 and residual moments, for rows of parameters and the fixed moments."""
        values, size = self.entry_values(theta.T).T, len(self.nodes)
        paths, residuals = np.zeros((len(theta), size, size), theta.dtype), self.residuals(values, fixed)
        paths[:, self.row[self.is_path], self.column[self.is_path]] = values[:, self.is_path]
        # The graph has no cycle, so the series I + A + A² + ... ends; squaring sums it fast.
        total = paths + np.eye(size)
        for _ in range(self.depth.bit_length() - 1):
            paths = paths @ paths
            total += total @ paths
        return total, residuals

    def implied(self, theta: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The raw moments of all nodes."""
        total, residuals = self.matrices(theta, fixed)
        return total @ residuals @ np.swapaxes(total, 1, 2)


def build(partable: ParameterTable, tied: frozenset[object] = frozenset()) -> Structure:
    model = partable.model
    terms = [(name,) for name in model.variables] + [canonical(term) for term in model.products]
    if doubled := set(terms).intersection(partable.product_indicators):
        raise ModelError(
            f"{quoted(map(term_name, doubled))} is both a product and part of a latent product. Keep one."
        )
    fixed = [CONSTANT, *partable.fixed]
    random = [t for t in terms if not model.is_latent(t) and t not in fixed] + list(
        partable.product_indicators
    )
    nodes = (*fixed, *random, *(term for term in terms if model.is_latent(term)))
    place = {node: i for i, node in enumerate(nodes)}

    # A node cannot covary with a fixed column, but it can be regressed on it, to the same end.
    links = [Parameter(late, "~" if partable.fixed else "~~", early) for late, early in partable.links]
    means = [] if partable.has_means else [Parameter(term, "~", CONSTANT) for term in random]
    entries = [p for p in (*partable.reported, *partable.auxiliary, *links, *means) if p.value != 0]
    entries.sort(key=lambda p: p.op == "~" and p.rhs == CONSTANT)
    numbers: dict[object, int] = {}
    free = [
        -1 if p.value is not None else numbers.setdefault(p.label or p.key, len(numbers)) for p in entries
    ]
    if not numbers:
        raise ModelError("Every parameter of the model is fixed, so there is nothing to estimate. Free one.")
    ends = np.array(
        [[place[canonical(t)] for t in ((p.rhs, p.lhs) if p.op == "=~" else (p.lhs, p.rhs))] for p in entries]
    )
    return Structure(
        nodes=nodes,
        n_fixed=len(fixed),
        n_observed=len(fixed) + len(random),
        entries=tuple(entries),
        is_path=np.array([p.op != "~~" for p in entries]),
        row=ends[:, 0],
        column=ends[:, 1],
        free=np.array(free),
        value=np.array([p.value or 0.0 for p in entries]),
        reported_nodes=frozenset(place[canonical(p.lhs)] for p in partable.reported),
        tied=tied,
    )
