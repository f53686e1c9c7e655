"""The parameters that a model has without saying so: lavaan's defaults, and what products need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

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
    """Write out every parameter of a model. `has_gaps` says whether the data have missing values."""
    for p in model.parameters:
        if p.op == "|":
            support.require_needs([], ["threshold"], f"'{p.name}'")
    terms = [(name,) for name in model.variables] + [canonical(term) for term in model.products]
    exogenous = _exogenous_part(model, terms, has_gaps)

    reported = {p.key: p for p in _with_markers(model)}
    for first, second in exogenous.covarying:
        covariance = Parameter(first, "~~", second)
        reported.setdefault(covariance.key, covariance)
    measurement, product_indicators = _product_measurement(model)
    auxiliary = {p.key: p for p in measurement}
    random = [term for term in terms if term not in exogenous.fixed]
    for p in _implied(model, random, has_means):
        if p.key in reported:
            continue
        # The user sees no variance or mean of a product, or of a term that is random only for a link.
        if p.lhs in exogenous.only_linked or len(p.lhs) > 1:
            auxiliary.setdefault(p.key, p)
        else:
            reported[p.key] = p
    if has_means:
        auxiliary |= {(term, "~", CONSTANT): Parameter(term, "~", CONSTANT) for term in product_indicators}
    links_by_key = {Parameter(first, "~~", second).key: (first, second) for first, second in exogenous.links}
    links = tuple(pair for key, pair in links_by_key.items() if key not in reported)

    limits.PARAMETERS.check(len(reported) + len(auxiliary) + len(links))
    limits.VARIABLES.check(len(terms) + len(product_indicators))
    return ParameterTable(
        model,
        reported=in_reading_order(model, with_shared_values(list(reported.values()))),
        auxiliary=tuple(auxiliary.values()),
        links=links,
        fixed=tuple(exogenous.fixed),
        product_indicators=product_indicators,
        has_means=has_means,
    )


class _ExogenousPart(NamedTuple):
    """How a model treats its products, and the variables that nothing predicts."""

    fixed: list[Term]  # the columns on which it conditions
    covarying: list[Pair]  # the covariances that it adds, and that the user sees
    links: list[Pair]  # those that the user does not see
    only_linked: set[Term]  # the terms that are random for the sake of a link alone


def _exogenous_part(model: Model, terms: list[Term], has_gaps: bool) -> _ExogenousPart:
    """Which exogenous terms are conditioned on, and which covariances the others get.

    `terms` are all variables and products. Every product counts as exogenous, since it has no equation.
    """
    exogenous = [term for term in terms if len(term) > 1 or not model.is_endogenous(term)]
    columns = [term for term in exogenous if not model.is_latent(term)]
    # These terms have a variance, a covariance or a mean in the syntax.
    written = {
        canonical(term)
        for p in model.parameters
        if not p.is_slope and p.op != "=~"
        for term in (p.lhs, p.rhs)
    }
    links, covarying = _links(model, exogenous, has_gaps)
    linked = {late for late, _ in links}
    if not model.fixed_x:
        # As in lavaan, a predictor that the syntax already gives a variance or a mean stays as written.
        predictors = [term for term in columns if len(term) == 1 and term not in written]
        covarying += combinations(predictors, 2)
        written.update(predictors)
    if written & linked or (model.products and written.intersection(columns)):
        # A product never stands apart from the other predictors, whatever else is said of them.
        links += [(later, earlier) for earlier, later in combinations(columns, 2)]
        links += _following_factors(model)
        fixed = []
    else:
        fixed = [term for term in columns if term not in written | linked]
    return _ExogenousPart(fixed, covarying, links, only_linked=linked - written)


def with_unit_variances(model: Model) -> Model:
    """lavaan's std.lv: free first loadings, and (residual) variances of 1 unless the syntax states them."""
    if isinstance(model, TwoLevels):
        return replace(model, levels=tuple(map(with_unit_variances, model.levels)))
    stated = {p.lhs[0] for p in model.parameters if p.op == "~~" and p.lhs == p.rhs}
    scaled = [name for name in model.indicators if name not in stated]
    parameters = [replace(p, freed=True) if _is_marker(model, p) else p for p in model.parameters]
    parameters += [Parameter((name,), "~~", (name,), value=1.0) for name in scaled]
    return replace(model, parameters=tuple(parameters), unit_variances=frozenset(scaled))


def _with_markers(model: Model) -> list[Parameter]:
    return [replace(p, value=1.0) if _is_marker(model, p) else p for p in model.parameters]


def _is_marker(model: Model, p: Parameter) -> bool:
    """Whether this is a factor's first loading, with neither a value nor NA. By default that is 1."""
    is_first_loading = p.op == "=~" and p.rhs == model.indicators[p.lhs[0]][:1]
    return is_first_loading and p.value is None and not p.freed


def _implied(model: Model, random: list[Term], has_means: bool) -> list[Parameter]:
    """The variances and intercepts of the `random` terms, and the covariances that lavaan's sem() adds.

    Those are among the exogenous latent variables, and among the outcomes that predict nothing. A factor's
    only indicator gets a residual variance of 0, unless something else points to it.
    """
    graph = model.graph
    sole_indicators = {
        items
        for items in model.indicators.values()
        if len(items) == 1 and graph.in_degree(items[0]) == 1 and not model.is_latent(items)
    }
    implied = [Parameter(term, "~~", term, value=0.0 if term in sole_indicators else None) for term in random]
    if has_means:
        implied += [Parameter(term, "~", CONSTANT) for term in random if not model.is_latent(term)]
    exogenous_factors = [name for name in model.indicators if not graph.in_degree(name)]
    final_outcomes = [
        name for name in model.equations if not model.arrows.out_degree(name) and name not in model.measures
    ]
    for names in (exogenous_factors, final_outcomes):
        implied += [Parameter((first,), "~~", (second,)) for first, second in combinations(names, 2)]
    return implied


def _following_factors(model: Model) -> Iterator[Pair]:
    """Pairs of a product of exogenous variables and a term that covaries with one of its factors.

    They must covary too, or the fit would depend on the factors' zero. A term that is regressed on the
    product needs no such link.
    """
    products = [canonical(term) for term in model.products if not model.is_endogenous(term)]
    covariances = [p for p in model.parameters if p.op == "~~" and p.value != 0 and p.lhs != p.rhs]
    for p in covariances:
        for factor, partner in ((p.lhs, p.rhs), (p.rhs, p.lhs)):
            predictors = {canonical(slope.rhs) for slope in model.equations.get(partner[0], ())}
            for term in products:
                has_factor = len(factor) == 1 and factor[0] in term
                if has_factor and term not in predictors and term != canonical(partner):
                    yield term, canonical(partner)


def _links(model: Model, exogenous: list[Term], has_gaps: bool) -> tuple[list[Pair], list[Pair]]:
    """Pair each late term with everything that comes before it, and each late factor with earlier residuals.

    A product with a mediator in it is correlated with the mediator's residual. Left out, that
    correlation makes the standard errors several times too small. An equation with such a product
    starts a new stage, and the terms that first enter there, the late ones, covary with all earlier stages.

    The first list has the hidden links, and the second the covariances of late latent variables.
    """
    stages = _stages(model, has_gaps)
    late = _late_terms(model, exogenous, stages)
    late_factors = [term for term in late if len(term) == 1 and model.is_latent(term)]
    earlier = [term for term in exogenous if term not in late or term in late_factors]
    regressed = [name for name in model.arrows if model.is_endogenous((name,))]
    links: list[Pair] = []
    covarying: list[Pair] = []
    for term in sorted(late, key=lambda term: late[term]):
        residuals: list[Term] = [(name,) for name in regressed if stages[name] < late[term]]
        if term in late_factors:
            covarying += [(term, residual) for residual in residuals]
        else:
            links += [(term, partner) for partner in earlier + residuals]
            earlier.append(term)
    return links, covarying


def _stages(model: Model, has_gaps: bool) -> dict[str, int]:
    """Each variable's stage, from 0: the latest in which anything that points to it is known.

    With missing values a numbered model's outcome always starts a stage, since its equations are no longer
    fitted apart.
    """
    stages: dict[str, int] = {}
    for name in nx.topological_sort(model.graph):
        of_terms = [_stage_of_term(model, p.rhs, stages) for p in model.equations.get(name, ())]
        of_sources = [stages[source] for source in model.graph.predecessors(name)]
        stages[name] = max(of_terms + of_sources, default=0)
        if has_gaps and model.roles and name == model.roles.y:
            stages[name] = max(stages.values()) + 1
    return stages


def _stage_of_term(model: Model, term: Term, stages: dict[str, int]) -> int:
    """A product comes one stage after each of its endogenous factors."""
    is_product = len(term) > 1
    return max(
        stages[name] + 1 if is_product and model.is_endogenous((name,)) else stages[name] for name in term
    )


def _late_terms(model: Model, exogenous: list[Term], stages: dict[str, int]) -> dict[Term, int]:
    """The latent products and the exogenous terms that the first stage does not use, each with its stage."""
    first_use: dict[Term, int] = {}
    for target, slopes in model.equations.items():
        for p in slopes:
            term = canonical(p.rhs)
            first_use[term] = min(first_use.get(term, stages[target]), stages[target])
    late = {}
    for term in exogenous:
        if len(term) > 1 and model.is_latent(term):
            late[term] = _stage_of_term(model, term, stages)
        elif first_use.get(term, 0) > 0:
            late[term] = first_use[term]
    return late


def _product_measurement(model: Model) -> tuple[list[Parameter], tuple[Term, ...]]:
    """The parameters that measure the latent products, and their indicators.

    All pairs of the factors' indicators measure a product; those that share an indicator covary.
    """
    latent_products = [canonical(term) for term in model.products if model.is_latent(term)]
    parameters: list[Parameter] = []
    indicators: list[Term] = []
    for term in latent_products:
        items = _pairs_of_indicators(model, term)
        marker = _marker_loading(model, term[0]) * _marker_loading(model, term[1])
        parameters.append(Parameter(term, "=~", items[0], value=marker))
        parameters += [Parameter(term, "=~", item) for item in items[1:]]
        parameters += [Parameter(item, "~~", item, value=0.0 if len(items) == 1 else None) for item in items]
        indicators += items
    indicators = list(dict.fromkeys(indicators))
    limits.VARIABLES.check(len(indicators))
    with_error = {item for items in model.indicators.values() if len(items) > 1 for item in items}
    for first, second in combinations(indicators, 2):
        if with_error.intersection(first, second):
            parameters.append(Parameter(first, "~~", second))
    return parameters, tuple(indicators)


def _pairs_of_indicators(model: Model, term: Term) -> list[Term]:
    """The indicators of a latent product. An observed factor is its own indicator."""
    first, second = (model.indicators.get(factor, (factor,)) for factor in term)
    if model.is_latent(first + second):
        support.require(["product_indicators"], ["second_order_factor"], f"of {quoted(term)}")
    is_square = term[0] == term[1]
    pairs = combinations_with_replacement(first, 2) if is_square else product(first, second)
    return [canonical(pair) for pair in pairs]


def _marker_loading(model: Model, factor: str) -> float:
    """The fixed first loading of one of a product's factors, which passes its scale on to the product."""
    if factor not in model.indicators:
        return 1.0
    marker = next(p for p in model.parameters if p.op == "=~" and p.lhs == (factor,))
    has_stated_error = len(model.indicators[factor]) == 1 and any(
        p.op == "~~" and p.lhs == p.rhs == marker.rhs and p.value != 0 for p in model.parameters
    )
    if marker.freed or marker.value == 0 or has_stated_error:
        support.require(["product_indicators"], ["unscaled_factor"], f"'{factor}'")
    return 1.0 if marker.value is None else marker.value


def with_shared_values(parameters: list[Parameter]) -> list[Parameter]:
    """Fix every parameter whose label is fixed in one place."""
    values = values_of_labels(parameters)
    return [replace(p, value=values.get(p.label, p.value)) for p in parameters]


def in_reading_order(model: Model, parameters: list[Parameter]) -> tuple[Parameter, ...]:
    """Loadings, each equation with its intercept first, covariances, then the other intercepts."""
    equation = {(target,): place for place, target in enumerate(model.equations)}

    def place(p: Parameter) -> tuple[int, int, bool]:
        """The section, the equation, and whether the parameter comes late in it."""
        if p.op == "~" and p.lhs in equation:
            return 1, equation[p.lhs], p.is_slope
        is_variance = p.op == "~~" and p.lhs == p.rhs
        return {"=~": 0, "~~": 2, "~": 3}[p.op], 0, is_variance

    return tuple(sorted(parameters, key=place))
