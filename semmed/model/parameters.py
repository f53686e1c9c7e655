"""The Model: the parameters that the user states, and their graph."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import networkx as nx
import numpy as np

from semmed.errors import ModelError
from semmed.families.family import Family

Term = tuple[str, ...]
"""A variable, a product of variables, or the constant, which has no factors."""

CONSTANT: Term = ()


def term_name(term: Term) -> str:
    return ":".join(term) or "1"


def canonical(term: Term) -> Term:
    """The term in a form that is the same for every order of its factors."""
    return tuple(sorted(term))


def without(term: Term, factor: str) -> Term:
    """The term with one occurrence of a factor taken out."""
    place = term.index(factor)
    return term[:place] + term[place + 1 :]


@dataclass(frozen=True)
class Parameter:
    """One parameter, as lavaan's syntax writes it: `lhs op rhs`. It is fixed if it has a `value`.

    `op` is "~" for a slope or, with the constant on the right, an intercept; "=~" for a loading; "~~" for a
    variance or a covariance; and "|" for a threshold or a dispersion.
    """

    lhs: Term
    op: str
    rhs: Term
    label: str | None = None
    value: float | None = None
    freed: bool = False  # written with NA*
    start: float | None = None
    by_group: tuple["Parameter", ...] = ()  # written with c(); then these hold the labels and values

    @property
    def labels(self) -> list[str]:
        return [p.label for p in self.by_group or (self,) if p.label]

    @property
    def name(self) -> str:
        return f"{term_name(self.lhs)} {self.op} {term_name(self.rhs)}"

    @cached_property
    def key(self) -> tuple[Term, str, Term]:
        """What identifies the parameter, however its products or a covariance's sides are ordered."""
        lhs = canonical(self.lhs)
        rhs = canonical(self.rhs)
        return (rhs, self.op, lhs) if self.op == "~~" and rhs < lhs else (lhs, self.op, rhs)

    @property
    def is_slope(self) -> bool:
        return self.op == "~" and self.rhs != CONSTANT


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: prod(factors),
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "abs": lambda x: x * np.sign(np.real(x)),
}


@dataclass(frozen=True)
class Expression:
    """Arithmetic on labels. `op` is "number", "name", "+", "*", "/", "^", "neg" or a function."""

    op: str
    args: tuple["Expression", ...] = ()
    atom: str | float = 0.0

    def names(self) -> Iterator[str]:
        if self.op == "name":
            yield str(self.atom)
        for arg in self.args:
            yield from arg.names()

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """The labels' values are numbers or arrays. For derivatives they may be complex, even in `abs`."""
        if self.op == "name":
            return values[str(self.atom)]
        if self.op == "number":
            return np.float64(self.atom)
        return _ARITHMETIC[self.op](*(arg.evaluate(values) for arg in self.args))


@dataclass(frozen=True)
class Roles:
    """What a numbered model knows beyond its equations: whom the questions are about."""

    title: str
    x: str
    y: str
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True)
class Multilevel:
    """How a numbered model is fitted to cases in clusters."""

    variables: tuple[str, ...]  # of all scopes
    moderators: tuple[str, ...]
    random: tuple[str, ...] = ()  # the slopes that vary, as the user named them
    split: bool = True
    reml: bool = True


@dataclass(frozen=True)
class Model:
    """The parameters that were stated, with the options that change what they mean.

    `definitions` are the `:=` lines, and `roles` is set for a numbered model or two conditions. The
    parameters that come by default are in the ParameterTable.
    """

    parameters: tuple[Parameter, ...]
    definitions: tuple[tuple[str, Expression], ...] = ()
    roles: Roles | None = field(default=None, compare=False)
    constraints: tuple[tuple[Expression, Expression], ...] = ()  # the two sides of each ==
    unit_variances: frozenset[str] = frozenset()  # the latent variables that `std_lv` has scaled
    fixed_x: bool = True  # whether the model conditions on its observed causes
    families: tuple[tuple[str, Family], ...] = ()  # the equations that are not linear
    integrates: bool = False  # whether latent products are fitted by their likelihood, not by indicators
    ordered: tuple[str, ...] = ()  # the variables that stand for a latent response
    free_scales: tuple[str, ...] = ()  # in a later group, those of them whose variance is a parameter
    group_equal: tuple[str, ...] = ()
    group_partial: tuple[str, ...] = ()
    also_partial: tuple[str, ...] = ()  # the same exceptions, by their variables and by their levels
    multilevel: Multilevel | None = None
    constants: frozenset[str] | None = None  # in one scope of a fit, the variables that do not vary in it

    def family(self, name: str) -> Family | None:
        return next((family for variable, family in self.families if variable == name), None)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        # The right side of `|` names a threshold, not a variable.
        sides = (p.lhs if p.op == "|" else p.lhs + p.rhs for p in self.parameters)
        return tuple(dict.fromkeys(name for names in sides for name in names))

    @cached_property
    def indicators(self) -> dict[str, tuple[str, ...]]:
        """Each latent variable with its indicators."""
        indicators: dict[str, tuple[str, ...]] = {}
        for p in self.parameters:
            if p.op == "=~":
                indicators[p.lhs[0]] = indicators.get(p.lhs[0], ()) + p.rhs
        return indicators

    @cached_property
    def measures(self) -> set[str]:
        """The indicators of all latent variables."""
        return {item for items in self.indicators.values() for item in items}

    @cached_property
    def observed(self) -> tuple[str, ...]:
        return tuple(name for name in self.variables if name not in self.indicators)

    @cached_property
    def equations(self) -> dict[str, tuple[Parameter, ...]]:
        """Each regressed variable with its slopes."""
        slopes_of: dict[str, list[Parameter]] = {}
        for p in self.parameters:
            if p.is_slope:
                slopes_of.setdefault(p.lhs[0], []).append(p)
        return {target: tuple(slopes) for target, slopes in slopes_of.items()}

    @cached_property
    def products(self) -> tuple[Term, ...]:
        """Each product among the predictors once, as it was first written."""
        first_written: dict[Term, Term] = {}
        for p in self.parameters:
            if p.op == "~" and len(p.rhs) > 1:
                first_written.setdefault(canonical(p.rhs), p.rhs)
        return tuple(first_written.values())

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Every variable, with an edge for each regression and each loading."""
        graph = nx.DiGraph()
        graph.add_nodes_from((name, {"latent": name in self.indicators}) for name in self.variables)
        for latent, indicators in self.indicators.items():
            graph.add_edges_from(((latent, indicator) for indicator in indicators), kind="loading")
        graph.add_edges_from(self.arrows.edges, kind="regression")
        return graph

    @cached_property
    def arrows(self) -> nx.DiGraph:
        """The regressions alone: what paths run along."""
        return nx.DiGraph(
            (source, target) for target, slopes in self.equations.items() for p in slopes for source in p.rhs
        )

    @cached_property
    def computed_labels(self) -> set[str]:
        """The names that definitions and constraints use."""
        expressions = [expression for _, expression in self.definitions]
        expressions += [side for pair in self.constraints for side in pair]
        return {name for expression in expressions for name in expression.names()}

    @cached_property
    def constrained_labels(self) -> set[str]:
        """The names that constraints use, themselves or through definitions."""
        names = {name for pair in self.constraints for side in pair for name in side.names()}
        for _ in self.definitions:  # no chain of definitions is longer
            for label, expression in self.definitions:
                if label in names:
                    names.update(expression.names())
        return names

    @cached_property
    def default_causes(self) -> list[Term]:
        """The observed causes to which no line gives a variance, covariance or mean. They all covary."""
        written = {term for p in self.parameters if not p.is_slope for term in (p.lhs, p.rhs)}
        causes = [(name,) for name in self.observed if not self.is_endogenous((name,))]
        return [term for term in causes if term not in written]

    @property
    def states_means(self) -> bool:
        """Whether the user wrote an intercept. A numbered model only labels its own."""
        return self.roles is None and any(p.op == "~" and p.rhs == CONSTANT for p in self.parameters)

    def is_latent(self, term: Term) -> bool:
        return any(factor in self.indicators for factor in term)

    def is_endogenous(self, term: Term) -> bool:
        return not self._explained.isdisjoint(term)

    @cached_property
    def _explained(self) -> set[str]:
        """The variables that a regression or a loading points to."""
        return {*self.equations, *(name for names in self.indicators.values() for name in names)}


def values_of_labels(parameters: Iterable[Parameter]) -> dict[str | None, float]:
    """The value of each label that is fixed anywhere. Two values for one label are refused."""
    values: dict[str | None, float] = {}
    for p in parameters:
        if not p.label or p.value is None:
            continue
        if values.setdefault(p.label, p.value) != p.value:
            raise ModelError(f"The label '{p.label}' is fixed at two different values. Keep one.")
    return values
