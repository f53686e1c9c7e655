"""A model as matrices: paths A between nodes, and the moments S of their residuals.

The constant is node 0, so intercepts are paths like any other and all moments are raw ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from semmed.errors import ModelError, quoted
from semmed.estimate.estimates import Key
from semmed.estimate.paths import (
    covariance_matrix,
    free_numbers,
    path_matrix,
    rows_and_columns,
    total_effects,
)
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical, term_name


@dataclass(frozen=True)
class Regression:
    """Equations with the same predictors and freely covarying residuals: least squares is their ML fit."""

    predictors: np.ndarray  # nodes
    targets: np.ndarray  # nodes
    slopes: np.ndarray  # places in the parameter vector, predictors by targets
    covariances: np.ndarray  # places in the parameter vector, targets by targets
    is_nuisance: bool  # whether none of its parameters is reported

    @property
    def columns(self) -> np.ndarray:
        return np.concatenate([self.predictors, self.targets])

    @property
    def places(self) -> np.ndarray:
        return np.union1d(self.slopes, self.covariances)


@dataclass(frozen=True)
class Structure:
    """Nodes run: the constant, fixed columns, other columns, latent variables.

    `n_fixed` and `n_observed` both count the constant. Entry e stands at `row[e]`, `column[e]` of the paths
    or the covariances. It equals the free parameter `free[e]` or, where that is -1, `value[e]`. Free
    intercepts come last among the parameters.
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
    tied: frozenset[Key] = frozenset()  # the keys that a constraint or another group holds too

    @cached_property
    def place(self) -> dict[Term, int]:
        return {node: place for place, node in enumerate(self.nodes)}

    @cached_property
    def entry(self) -> dict[Key, int]:
        return {p.key: e for e, p in enumerate(self.entries)}

    @cached_property
    def size(self) -> int:
        """The number of free parameters."""
        return int(self.free.max(initial=-1)) + 1

    @cached_property
    def is_intercept(self) -> np.ndarray:
        return self.is_path & (self.column == 0)

    @cached_property
    def is_variance(self) -> np.ndarray:
        return ~self.is_path & (self.row == self.column)

    @cached_property
    def is_unconstrained(self) -> np.ndarray:
        """Marks the entries that are free, equal to no other, and in no constraint."""
        n_sharing = np.bincount(self.free + 1)[self.free + 1]
        is_alone = (self.free >= 0) & (n_sharing == 1)
        if not self.tied:
            return is_alone
        return is_alone & [p.key not in self.tied for p in self.entries]

    @cached_property
    def has_free_means(self) -> bool:
        """Whether the means constrain nothing, so that columns may be centred."""
        with_intercept = set(self.row[self.is_intercept])
        random_columns = set(range(self.n_fixed, self.n_observed))
        return with_intercept == random_columns and bool(self.is_unconstrained[self.is_intercept].all())

    @cached_property
    def order(self) -> list[int]:
        """The nodes with causes before their effects."""
        sources = self.column[self.is_path].tolist()
        targets = self.row[self.is_path].tolist()
        graph = nx.DiGraph(zip(sources, targets, strict=True))
        graph.add_nodes_from(range(len(self.nodes)))
        return list(nx.topological_sort(graph))

    @cached_property
    def incoming(self) -> list[np.ndarray]:
        """For each node, the entries of the paths into it."""
        return [np.flatnonzero(self.is_path & (self.row == node)) for node in range(len(self.nodes))]

    @cached_property
    def depth(self) -> int:
        """The number of arrows in the longest chain of paths."""
        depths = np.zeros(len(self.nodes), int)
        for node in self.order:
            depths[node] = depths[self.column[self.incoming[node]]].max(initial=-1) + 1
        return int(depths.max())

    @cached_property
    def regressions(self) -> tuple[Regression, ...] | None:
        """The model as plain regressions, or None if it is more than that."""
        if self.n_observed < len(self.nodes) or not self.is_unconstrained.all():
            return None
        cells = ~self.is_path
        # The place of each residual covariance among the parameters, or -1 where there is none.
        places = (
            covariance_matrix(self.free[cells] + 1, self.row[cells], self.column[cells], self.n_observed) - 1
        )
        # The distinct sets of nodes with which a random column's residual covaries, itself included.
        covarying = dict.fromkeys(tuple(np.flatnonzero(row >= 0)) for row in places[self.n_fixed :])

        regressions = []
        for targets in covarying:
            paths = [self.incoming[t][np.argsort(self.column[self.incoming[t]])] for t in targets]
            share_predictors = len({tuple(self.column[entries]) for entries in paths}) == 1
            covariances = places[np.ix_(targets, targets)]
            if not share_predictors or (covariances < 0).any():
                return None
            regressions.append(
                Regression(
                    predictors=self.column[paths[0]],
                    targets=np.array(targets),
                    slopes=np.array([self.free[entries] for entries in paths]).T,
                    covariances=covariances,
                    is_nuisance=self.reported_nodes.isdisjoint(targets),
                )
            )
        # The counts agree if each random column is the target of exactly one regression.
        n_explained = sum(len(regression.targets) for regression in regressions)
        return tuple(regressions) if n_explained == self.n_observed - self.n_fixed else None

    def free_entries(self) -> list[tuple[Parameter, int]]:
        """Each free entry with its place among the parameters."""
        return [(p, place) for p, place in zip(self.entries, self.free, strict=True) if place >= 0]

    def without_intercepts(self) -> "Structure":
        kept = ~self.is_intercept
        return replace(
            self,
            entries=tuple(self.entries[e] for e in np.flatnonzero(kept)),
            is_path=self.is_path[kept],
            row=self.row[kept],
            column=self.column[kept],
            free=self.free[kept],
            value=self.value[kept],
        )

    def entry_values(self, theta: np.ndarray) -> np.ndarray:
        """From parameters to entries, both along the first axis."""
        values = theta[self.free]
        is_fixed = self.free < 0
        values[is_fixed] = self.value[is_fixed].reshape(-1, *[1] * (theta.ndim - 1))
        return values

    def residuals(self, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """S for each sample, from samples by entries and the moments of the fixed columns."""
        cells = ~self.is_path
        moments = covariance_matrix(values[:, cells], self.row[cells], self.column[cells], len(self.nodes))
        moments[:, : self.n_fixed, : self.n_fixed] = fixed
        return moments

    def matrices(self, theta: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The total effects (I - A)⁻¹ and S, from samples by parameters and the fixed columns' moments."""
        values = self.entry_values(theta.T).T
        size = len(self.nodes)
        cells = self.is_path
        paths = path_matrix(values[:, cells], self.row[cells], self.column[cells], (size, size))
        return total_effects(paths, self.depth), self.residuals(values, fixed)

    def implied(self, theta: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The raw moments of all nodes, (I - A)⁻¹ S (I - A)⁻ᵀ, for each row of `theta`."""
        total, residuals = self.matrices(theta, fixed)
        return total @ residuals @ np.swapaxes(total, 1, 2)


def build(partable: ParameterTable, tied: frozenset[Key] = frozenset()) -> Structure:
    """The Structure of a parameter table, with its fixed values still in the user's units.

    Parameters that are fixed at 0 get no entry. The table's links become entries, and so does an intercept
    for each random column if the table has no means.
    """
    model = partable.model
    terms = [(name,) for name in model.variables] + [canonical(term) for term in model.products]
    doubled = set(terms).intersection(partable.product_indicators)
    if doubled:
        raise ModelError(
            f"{quoted(map(term_name, doubled))} is both a product and part of a latent product. Keep one."
        )
    fixed = [CONSTANT, *partable.fixed]
    random = [term for term in terms if not model.is_latent(term) and term not in fixed]
    random += partable.product_indicators
    latent = [term for term in terms if model.is_latent(term)]
    nodes = (*fixed, *random, *latent)
    place = {node: i for i, node in enumerate(nodes)}

    # A node cannot covary with a fixed column, but it can be regressed on it, to the same end.
    links = [Parameter(late, "~" if partable.fixed else "~~", early) for late, early in partable.links]
    means = [] if partable.has_means else [Parameter(term, "~", CONSTANT) for term in random]
    entries = [p for p in (*partable.reported, *partable.auxiliary, *links, *means) if p.value != 0]
    entries.sort(key=lambda p: p.op == "~" and p.rhs == CONSTANT)  # intercepts last
    free = free_numbers(entries)
    row, column = rows_and_columns(entries, place)
    return Structure(
        nodes=nodes,
        n_fixed=len(fixed),
        n_observed=len(fixed) + len(random),
        entries=tuple(entries),
        is_path=np.array([p.op != "~~" for p in entries]),
        row=row,
        column=column,
        free=free,
        value=np.array([p.value or 0.0 for p in entries]),
        reported_nodes=frozenset(place[canonical(p.lhs)] for p in partable.reported),
        tied=tied,
    )
