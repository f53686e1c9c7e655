"""Questions about the graph: predictors, outcomes, paths and what moderates them."""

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
    """Every pair of a predictor in `x` and an outcome in `y`.

    An empty `x` or `y` means that role of a numbered model; or else the default predictors, and the variables
    that predict nothing.
    """
    arrows = model.arrows
    if model.roles:
        x = x or [model.roles.x]
        y = y or [model.roles.y]
    x = x or _default_predictors(model)
    y = y or [name for name in arrows if not arrows.out_degree(name)]
    if model.constants is None:
        return [(require_variable(model, start), require_variable(model, end)) for start in x for end in y]
    # In one scope of a fit, a name may belong to the other scope alone.
    known = model.multilevel.variables if model.multilevel else (*model.variables, *model.constants)
    for name in (*x, *y):
        if name not in known:
            raise ModelError(f"'{name}' is in no regression of the model. {suggestion(name, known)}")
    varying = [name for name in x if name in arrows and name not in model.constants]
    return [(start, end) for start in varying for end in y if end in arrows]


def _default_predictors(model: Model) -> list[str]:
    """The variables that nothing predicts, without moderators and offsets unless there is nothing else."""
    sources = [name for name in model.arrows if not model.arrows.in_degree(name)]
    # In x:x, or in m:x where x leads to m, x moderates its own path and so stays a predictor.
    moderators = {
        factor
        for first, *others in model.products
        for factor in others
        if not nx.has_path(model.arrows, factor, first)
    }
    return [name for name in sources if name not in moderators and not _is_offset(model, name)] or sources


def _is_offset(model: Model, name: str) -> bool:
    """Whether all slopes of a variable are fixed at 1, in equations with a family."""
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
    paths: list[Path] = []
    for x, y in pairs:
        if through:
            path = (x, *(require_variable(model, name) for name in through), y)
            if nx.is_path(model.arrows, path):
                paths.append(path)
        else:
            paths += _all_indirect_paths(model, x, y)
        limits.PATHS.check(len(paths))
    return paths


def _all_indirect_paths(model: Model, x: str, y: str) -> list[Path]:
    """The paths from x to y with a mediator, the shortest first. The search stops just past the limit."""
    graph = between(model, x, y)
    if not graph:
        return []
    walks = islice(nx.all_simple_paths(graph, x, y), limits.PATHS.most + 2)
    return sorted((tuple(walk) for walk in walks if len(walk) > 2), key=len)


def no_path(kind: str, pairs: Sequence[Arrow], through: Sequence[str] = ()) -> ModelError:
    """The error for a model that lacks the `kind` of path that was asked for."""
    predictors = listing(dict.fromkeys(x for x, _ in pairs), "or")
    outcomes = listing(dict.fromkeys(y for _, y in pairs), "or")
    where = f" from {predictors} to {outcomes}" if pairs else ""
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
    covariates = model.roles.covariates if model.roles else ()
    moderators_of: dict[Arrow, list[Term]] = {}
    for target, slopes in model.equations.items():
        products = [p.rhs for p in slopes if len(p.rhs) > 1]
        for term in products:
            if any(Counter(term) < Counter(larger) for larger in products):
                continue
            source = max(term, key=lambda name: len(nx.ancestors(model.arrows, name)))
            if source not in covariates:
                moderators_of.setdefault((source, target), []).append(without(term, source))
    return moderators_of


def core_arrows(model: Model) -> list[Arrow]:
    """The arrows of the theory: without covariates, and without the moderators' own slopes."""
    moderators_of = moderations(model)
    covariates = model.roles.covariates if model.roles else ()
    kept: list[Arrow] = []

    def only_moderates(source: str, target: str) -> bool:
        """Whether an arrow is there just as the lower-order term of a moderator."""
        moderated_sources = [
            start
            for (start, end), terms in moderators_of.items()
            if end == target and any(source in term for term in terms)
        ]
        if not moderated_sources or (source, target) in moderators_of or model.arrows.in_degree(source):
            return False
        # It stays if the moderator is also a predictor of the mediator whose arrow it moderates.
        return not any((source, mediator) in kept for mediator in moderated_sources)

    for target in nx.topological_sort(model.arrows):
        for source in model.arrows.predecessors(target):
            if source not in covariates and not only_moderates(source, target):
                kept.append((source, target))
    return kept


def reduced_form(model: Model, y: str) -> Model:
    """The regression of y on the exogenous terms that reach it, which gives total effects."""
    reach: dict[str, list[Term]] = {}  # each variable as a polynomial in the exogenous ones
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
