"""The parameters that a model has without saying so: lavaan's defaults, and what products need."""

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement, product

import networkx as nx

from semmed import limits, support
from semmed.errors import quoted
from semmed.model.levels import TwoLevels
from semmed.model.parameters import CONSTANT, Model, Parameter, Term, canonical, values_of_labels

Pair = tuple[Term, Term]


@dataclass(frozen=True)
class DerivedTerm:
    """A term that effects need, and whose coefficient is a weighted sum of reported ones, given by key."""

    parameter: Parameter
    weights: tuple[tuple[tuple[Term, str, Term], float], ...]


@dataclass(frozen=True)
class ParameterTable:
    """A model with every parameter written out. Its nodes are terms.

    `reported` holds the parameters that the user sees. `auxiliary` holds the measurement of latent
    products. `links` are the pairs of nodes that must be free to covary because of a product.
    `fixed` are the exogenous columns on which the model conditions.
    """

    model: Model
    reported: tuple[Parameter, ...]
    auxiliary: tuple[Parameter, ...]
    links: tuple[Pair, ...]
    fixed: tuple[Term, ...]
    product_indicators: tuple[Term, ...]
    has_means: bool
    derived: tuple[DerivedTerm, ...] = ()

    def equation(self, target: str) -> list[Parameter]:
        """The slopes of an equation, with its derived terms."""
        derived = (term.parameter for term in self.derived if term.parameter.lhs == (target,))
        return [*self.model.equations[target], *derived]


def with_defaults(model: Model, has_means: bool = True, has_gaps: bool = False) -> ParameterTable:
    for p in (p for p in model.parameters if p.op == "|"):
        support.require_needs([], ["threshold"], f"'{p.name}'")
    terms = [(name,) for name in model.variables] + [canonical(term) for term in model.products]
    exogenous = [term for term in terms if len(term) > 1 or not model.is_endogenous(term)]
    mentioned = {
        canonical(term) for p in model.parameters if not p.is_slope for term in (p.lhs, p.rhs) if p.op != "=~"
    }
    columns = [term for term in exogenous if not model.is_latent(term)]
    links, covarying = _links(model, exogenous, has_gaps)
    linked = {node for node, _ in links}
    if not model.fixed_x:
        # As in lavaan, a cause that the syntax already gives a variance or a mean stays as written.
        causes = [term for term in columns if len(term) == 1 and term not in mentioned]
        covarying += combinations(causes, 2)
        mentioned.update(causes)
    if mentioned & linked or (model.products and mentioned.intersection(columns)):
        # A product never stands apart from the other causes, whatever else is said of them.
        links += [(later, earlier) for earlier, later in combinations(columns, 2)]
        links += _following_factors(model)
        fixed = []
    else:
        fixed = [term for term in columns if term not in mentioned | linked]

    table = {p.key: p for p in _with_markers(model)}
    for p in (Parameter(one, "~~", other) for one, other in covarying):
        table.setdefault(p.key, p)
    auxiliary, product_indicators = _product_measurement(model)
    hidden = {p.key: p for p in auxiliary}
    for p in _implied(model, [term for term in terms if term not in fixed], has_means):
        nuisance = p.lhs in linked - mentioned or len(p.lhs) > 1
        if p.key not in table:
            (hidden if nuisance else table).setdefault(p.key, p)
    for term in product_indicators if has_means else ():
        hidden[(term, "~", CONSTANT)] = Parameter(term, "~", CONSTANT)
    unstated = {Parameter(node, "~~", other).key: (node, other) for node, other in links}
    links = [pair for key, pair in unstated.items() if key not in table]
    limits.PARAMETERS.check(len(table) + len(hidden) + len(links))
    limits.VARIABLES.check(len(terms) + len(product_indicators))
    reported = in_reading_order(model, _with_shared_values(list(table.values())))
    return ParameterTable(
        model, reported, tuple(hidden.values()), tuple(links), tuple(fixed), product_indicators, has_means
    )


def with_unit_variances(model: Model) -> Model:
    """lavaan's std.lv: free first loadings, and (residual) variances of 1 unless the syntax states them."""
    if isinstance(model, TwoLevels):
        return replace(model, levels=tuple(map(with_unit_variances, model.levels)))
    markers = {(latent, items[0]) for latent, items in model.indicators.items()}
    stated = {p.lhs[0] for p in model.parameters if p.op == "~~" and p.lhs == p.rhs}
    scaled = [name for name in model.indicators if name not in stated]
    parameters = [
        replace(p, freed=True) if p.op == "=~" and p.lhs + p.rhs in markers and _is_unset(p) else p
        for p in model.parameters
    ] + [Parameter((name,), "~~", (name,), value=1.0) for name in scaled]
    return replace(model, parameters=tuple(parameters), unit_variances=frozenset(scaled))


def _with_markers(model: Model) -> list[Parameter]:
    """The first loading of each factor is 1, unless it has a value or NA."""
    markers = {(latent, items[0]) for latent, items in model.indicators.items()}
    return [
        replace(p, value=1.0) if p.op == "=~" and p.lhs + p.rhs in markers and _is_unset(p) else p
        for p in model.parameters
    ]


def _is_unset(p: Parameter) -> bool:
    return p.value is None and not p.freed


def _implied(model: Model, random: list[Term], has_means: bool) -> list[Parameter]:
    """Variances, intercepts and the covariances that lavaan's sem() adds."""
    graph = model.graph
    measures = {item for items in model.indicators.values() for item in items}
    errorless = {
        items
        for items in model.indicators.values()
        if len(items) == 1 and graph.in_degree(items[0]) == 1 and not model.is_latent(items)
    }
    found = [Parameter(term, "~~", term, value=0.0 if term in errorless else None) for term in random]
    if has_means:
        found += [Parameter(term, "~", CONSTANT) for term in random if not model.is_latent(term)]
    causes = [name for name in model.indicators if not graph.in_degree(name)]
    outcomes = [
        name for name in model.equations if not model.arrows.out_degree(name) and name not in measures
    ]
    for group in (causes, outcomes):
        found += [Parameter((one,), "~~", (other,)) for one, other in combinations(group, 2)]
    return found


def _following_factors(model: Model) -> list[Pair]:
    """What covaries with a factor covaries with its product, or the fit would depend on the factors' zero."""
    found = []
    for p in (p for p in model.parameters if p.op == "~~" and p.value != 0 and p.lhs != p.rhs):
        for factor, other in ((p.lhs, p.rhs), (p.rhs, p.lhs)):
            predictors = {canonical(slope.rhs) for slope in model.equations.get(other[0], ())}
            found += [
                (term, canonical(other))
                for term in map(canonical, model.products)
                if len(factor) == 1 and factor[0] in term and not model.is_endogenous(term)
                if term not in predictors and term != canonical(other)
            ]
    return found


def _links(model: Model, exogenous: list[Term], has_gaps: bool) -> tuple[list[Pair], list[Pair]]:
    """Pair each late term with everything that comes before it, and each late factor with earlier residuals.

    A product with a mediator in it is correlated with the mediator's residual. Left out, that
    correlation makes the standard errors several times too small. An equation with such a product
    starts a new stage, and the terms that first enter there covary with all earlier stages.
    Beside gaps, a numbered model's outcome always starts a stage: its equations are no longer fitted apart.
    """
    stage: dict[str, int] = {}

    def entry(term: Term) -> int:
        return max(stage[name] + (len(term) > 1 and model.is_endogenous((name,))) for name in term)

    for name in nx.topological_sort(model.graph):
        stages = [entry(p.rhs) for p in model.equations.get(name, ())]
        stage[name] = max(stages + [stage[source] for source in model.graph.predecessors(name)], default=0)
        if has_gaps and model.roles and name == model.roles.y:
            stage[name] = max(stage.values()) + 1
    first_use: dict[Term, int] = {}
    for target, slopes in model.equations.items():
        for term in (canonical(p.rhs) for p in slopes):
            first_use[term] = min(first_use.get(term, stage[target]), stage[target])

    late: dict[Term, int] = {}
    for term in exogenous:
        if len(term) > 1 and model.is_latent(term):
            late[term] = entry(term)
        elif first_use.get(term, 0):
            late[term] = first_use[term]
    factors = [term for term in late if len(term) == 1 and model.is_latent(term)]
    earlier = [term for term in exogenous if term not in late or term in factors]
    regressed = [(name,) for name in model.arrows if model.is_endogenous((name,))]
    links, covarying = list[Pair](), list[Pair]()
    for term in sorted(late, key=late.__getitem__):
        residuals = [v for v in regressed if stage[v[0]] < late[term]]
        if term in factors:
            covarying += [(term, other) for other in residuals]
        else:
            links += [(term, other) for other in earlier + residuals]
            earlier.append(term)
    return links, covarying


def _product_measurement(model: Model) -> tuple[list[Parameter], tuple[Term, ...]]:
    """All pairs of indicators measure a latent product; those that share an indicator covary."""
    parameters: list[Parameter] = []
    pairs: list[Term] = []
    for term in (canonical(term) for term in model.products if model.is_latent(term)):
        first, second = (model.indicators.get(factor, (factor,)) for factor in term)
        if model.is_latent(first + second):
            support.require(["product_indicators"], ["second_order_factor"], f"of {quoted(term)}")
        own = combinations_with_replacement(first, 2) if term[0] == term[1] else product(first, second)
        items = [canonical(pair) for pair in own]
        markers = [_marker_loading(model, factor) for factor in term]
        parameters.append(Parameter(term, "=~", items[0], value=markers[0] * markers[1]))
        parameters += [Parameter(term, "=~", item) for item in items[1:]]
        parameters += [Parameter(item, "~~", item, value=0.0 if len(items) == 1 else None) for item in items]
        pairs += items
    pairs = list(dict.fromkeys(pairs))
    limits.VARIABLES.check(len(pairs))
    with_error = {item for items in model.indicators.values() if len(items) > 1 for item in items}
    parameters += [
        Parameter(one, "~~", other) for one, other in combinations(pairs, 2) if with_error & {*one} & {*other}
    ]
    return parameters, tuple(pairs)


def _marker_loading(model: Model, factor: str) -> float:
    if factor not in model.indicators:
        return 1.0
    marker = next(p for p in model.parameters if p.op == "=~" and p.lhs == (factor,))
    stated_error = len(model.indicators[factor]) == 1 and any(
        p.op == "~~" and p.lhs == p.rhs == marker.rhs and p.value != 0 for p in model.parameters
    )
    if marker.freed or marker.value == 0 or stated_error:
        support.require(["product_indicators"], ["unscaled_factor"], f"'{factor}'")
    return 1.0 if marker.value is None else marker.value


def _with_shared_values(parameters: list[Parameter]) -> list[Parameter]:
    values = values_of_labels(parameters)
    return [replace(p, value=values.get(p.label, p.value)) for p in parameters]


def in_reading_order(model: Model, parameters: list[Parameter]) -> tuple[Parameter, ...]:
    """Loadings, each equation with its intercept first, covariances, then the other intercepts."""
    equation = {(target,): place for place, target in enumerate(model.equations)}

    def place(p: Parameter) -> tuple[int, int, bool]:
        if p.op == "~" and p.lhs in equation:
            return 1, equation[p.lhs], p.is_slope
        return {"=~": 0, "~~": 2, "~": 3}[p.op], 0, p.op == "~~" and p.lhs == p.rhs

    return tuple(sorted(parameters, key=place))
