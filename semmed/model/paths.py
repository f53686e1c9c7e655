"""Questions about the graph: causes, outcomes, paths and what moderates them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

import networkx as nx

from semmed import limits
from semmed.errors import Absent, ModelError, listing, suggestion
from semmed.model.parameters import CONSTANT, Model, Parameter, Term, canonical, without

Path = tuple[str, ...]
Arrow = tuple[str, str]


def path_name(path: Sequence[str]) -> str:
    return " -> ".join(path)


def require_variable(model: Model, name: str) -> str:
    if name not in model.arrows:
        raise ModelError(f"'{name}' is in no regression of the model. {suggestion(name, list(model.arrows))}")
    return name


def ends(model: Model, x: Sequence[str], y: Sequence[str]) -> list[Arrow]:
    """Every pair of a cause and an outcome that a question is about."""
    arrows = model.arrows
    if model.roles:
        x, y = x or [model.roles.x], y or [model.roles.y]
    if not x:
        sources = [name for name in arrows if not arrows.in_degree(name)]
        # In x:x, or in m:x where x leads to m, x moderates its own path and so stays a cause.
        moderators = {
            factor
            for first, *others in model.products
            for factor in others
            if not nx.has_path(arrows, factor, first)
        }
        x = [name for name in sources if name not in moderators and not _is_offset(model, name)] or sources
    y = y or [name for name in arrows if not arrows.out_degree(name)]
    if model.constants is not None:
        known = model.multilevel.variables if model.multilevel else (*model.variables, *model.constants)
        for name in (name for name in (*x, *y) if name not in known):
            raise ModelError(f"'{name}' is in no regression of the model. {suggestion(name, known)}")
        return [(c, o) for c in x for o in y if c in arrows and c not in model.constants and o in arrows]
    return [
        (require_variable(model, cause), require_variable(model, outcome)) for cause in x for outcome in y
    ]


def _is_offset(model: Model, name: str) -> bool:
    slopes = [p for p in model.parameters if p.is_slope and name in p.rhs]
    return all(p.value == 1 and model.family(p.lhs[0]) for p in slopes)


def between(model: Model, x: str, y: str) -> nx.DiGraph:
    """The part of the graph that lies on some path from x to y."""
    inside = (nx.descendants(model.arrows, x) | {x}) & (nx.ancestors(model.arrows, y) | {y})
    return nx.DiGraph(edge for edge in model.arrows.edges if inside.issuperset(edge))


def loadings_between(model: Model, x: str, y: str) -> list[Arrow]:
    """The loadings that lie on some route from x to y."""
    graph = model.graph
    inside = (nx.descendants(graph, x) | {x}) & (nx.ancestors(graph, y) | {y})
    return [(u, v) for u, v, kind in graph.edges(data="kind") if kind == "loading" and {u, v} <= inside]


def indirect_paths(model: Model, pairs: Sequence[Arrow], through: Sequence[str] = ()) -> list[Path]:
    """The paths with a mediator. `through` gives all the mediators of one path, in order."""
    found: list[Path] = []
    for x, y in pairs:
        if through:
            path = (x, *(require_variable(model, name) for name in through), y)
            found += [path] if nx.is_path(model.arrows, path) else []
        elif graph := between(model, x, y):
            walks = islice(nx.all_simple_paths(graph, x, y), limits.PATHS.most + 2)
            found += sorted((tuple(walk) for walk in walks if len(walk) > 2), key=len)
        limits.PATHS.check(len(found))
    return found


def no_path(kind: str, pairs: Sequence[Arrow], through: Sequence[str] = ()) -> ModelError:
    causes, outcomes = (listing(dict.fromkeys(pair[side] for pair in pairs), "or") for side in (0, 1))
    where = f" from {causes} to {outcomes}" if pairs else ""
    where += f" through exactly {path_name(through)}" if through else ""
    return Absent(f"The model has no {kind}{where}. Check the names, or add the arrows to the model.")


def moderators(model: Model, arrows: Iterable[Arrow], by: str | None = None) -> list[str]:
    """The variables on which the simple slopes of these arrows depend, or their derivatives `by` one."""
    rests = [
        without(p.rhs, source)
        for source, target in arrows
        for p in model.equations[target]
        if source in p.rhs
    ]
    if by is not None:
        rests = [without(rest, by) for rest in rests if by in rest]
    return list(dict.fromkeys(factor for rest in rests for factor in rest))


def stated_moderators(model: Model) -> list[str]:
    """The moderators that a user may name. One level of a fit also takes those of the other."""
    return list(model.multilevel.moderators) if model.multilevel else all_moderators(model)


def all_moderators(model: Model) -> list[str]:
    return moderators(model, model.arrows.edges)


def moderations(model: Model) -> dict[Arrow, list[Term]]:
    """Each product read as theory: the arrow that it moderates, and its moderators.

    The arrow is that of the factor latest in causal order, or else of the first. Products that are
    only the lower-order terms of a larger one add nothing.
    """
    found: dict[Arrow, list[Term]] = {}
    for target, slopes in model.equations.items():
        products = [p.rhs for p in slopes if len(p.rhs) > 1]
        for term in products:
            if not any(Counter(term) < Counter(other) for other in products):
                source = max(term, key=lambda name: len(nx.ancestors(model.arrows, name)))
                if not (model.roles and source in model.roles.covariates):
                    found.setdefault((source, target), []).append(without(term, source))
    return found


def core_arrows(model: Model) -> list[Arrow]:
    """The arrows of the theory: without covariates, and without the moderators' own slopes."""
    moderated, covariates = moderations(model), model.roles.covariates if model.roles else ()
    kept: list[Arrow] = []
    for target in (name for name in nx.topological_sort(model.arrows) if name in model.equations):
        for source in model.arrows.predecessors(target):
            moved = [
                arrow[0]
                for arrow, terms in moderated.items()
                if arrow[1] == target and any(source in t for t in terms)
            ]
            is_cause = (source, target) in moderated or any((source, other) in kept for other in moved)
            if source not in covariates and (is_cause or not moved or model.arrows.in_degree(source)):
                kept.append((source, target))
    return kept


def reduced_form(model: Model, y: str) -> Model:
    """The regression of y on the exogenous terms that reach it, which gives total effects."""
    reach: dict[str, list[Term]] = {}
    for name in nx.topological_sort(model.arrows):
        terms: dict[Term, Term] = {CONSTANT: CONSTANT} if name in model.equations else {(name,): (name,)}
        for p in model.equations.get(name, ()):
            expanded: list[Term] = [CONSTANT]
            for factor in p.rhs:
                expanded = [term + more for term in expanded for more in reach[factor]]
                limits.VARIABLES.check(len(expanded))
            terms |= {canonical(term): term for term in expanded}
        reach[name] = list(terms.values())
    return Model(tuple(Parameter((y,), "~", term) for term in reach[y] if term))
