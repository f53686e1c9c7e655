"""Latent products by their likelihood (LMS): the parameter table, and the variables to integrate over."""

from dataclasses import replace
from itertools import combinations

from semmed import limits, support
from semmed.errors import listing, quoted, warn
from semmed.model.defaults import ParameterTable, in_reading_order, with_defaults
from semmed.model.parameters import Model, Parameter, term_name


def for_integration(model: Model) -> Model:
    """The model as LMS fits it, if it has a latent product.

    A numbered model holds no covariance of a moderator with a mediator's residual at zero, so it gets those.
    Syntax stays as written, with a warning.
    """
    if not any(map(model.is_latent, model.products)):
        return model
    stated = {p.key for p in model.parameters}
    exogenous = [name for name in model.arrows if not model.is_endogenous((name,))]
    at_zero = [p for p in _covariances_of_factors(model, exogenous) if p.key not in stated]
    if not at_zero:
        return replace(model, integrates=True)
    if not model.roles:
        warn(
            f"As in other programs, LMS holds {listing(p.name for p in at_zero)} at zero, which biases the "
            "slopes if they covary. To let them, add that to the syntax."
        )
        return replace(model, integrates=True)
    # A predictor that is named in a covariance loses its default ones with the other predictors.
    among_exogenous = [Parameter((first,), "~~", (second,)) for first, second in combinations(exogenous, 2)]
    added = [p for p in among_exogenous + at_zero if p.key not in stated]
    return replace(model, parameters=(*model.parameters, *added), integrates=True)


def _covariances_of_factors(model: Model, exogenous: list[str]) -> list[Parameter]:
    """The covariance of a mediator with each exogenous variable that multiplies it but has no arrow to it."""
    pairs = dict.fromkeys(pair for term in model.products if len(term) == 2 for pair in (term, term[::-1]))
    return [
        Parameter((moderator,), "~~", (mediator,))
        for moderator, mediator in pairs
        if moderator in exogenous
        and mediator in model.equations
        and not model.arrows.has_edge(moderator, mediator)
    ]


def without_products(model: Model) -> Model:
    """The linear part of a model.

    A factor of a product that has no slope of its own keeps its arrow, with a slope fixed at zero.
    """
    linear = {p.key: p for p in model.parameters if len(p.rhs) < 2}
    with_products = [p for p in model.parameters if len(p.lhs) > 1 or len(p.rhs) > 1]
    for p in with_products:
        if not p.is_slope:
            support.require(["lms"], ["product_parameter"], f"'{p.name}'")
        for factor in p.rhs:
            zero_slope = Parameter(p.lhs, "~", (factor,), value=0.0)
            linear.setdefault(zero_slope.key, zero_slope)
    return replace(model, parameters=tuple(linear.values()), definitions=(), integrates=False)


def integration_table(model: Model) -> ParameterTable:
    """The defaults of the linear part, and the products' slopes. No product is a node of its own."""
    linear = without_products(model)
    table = with_defaults(linear)
    zero_slopes = {p.key for p in linear.parameters} - {p.key for p in model.parameters}
    reported = [p for p in table.reported if p.key not in zero_slopes]
    reported += [p for p in model.parameters if len(p.rhs) > 1]
    written_at = {p.key: place for place, p in enumerate(model.parameters)}
    # The slopes of products go back among the others, in the order in which they were written.
    reported.sort(key=lambda p: written_at[p.key] if p.is_slope else -1)
    return replace(table, model=model, reported=in_reading_order(model, reported))


def integrated_variables(model: Model) -> tuple[str, ...]:
    """The fewest latent variables given which every product is linear; exogenous ones if they will do."""
    pairs = [set(term) for term in model.products if all(name in model.indicators for name in term)]
    candidates = sorted(set().union(*pairs), key=lambda name: (model.is_endogenous((name,)), name))
    for count in range(limits.DIMENSIONS.most + 1):
        for names in combinations(candidates, count):
            if all(pair.intersection(names) for pair in pairs):
                return names
    products = quoted(term_name(term) for term in model.products if set(term) in pairs)
    limits.DIMENSIONS.check(len(candidates), f"LMS cannot integrate {products}. ")
    raise AssertionError  # not reached: the candidates are beyond the limit, or they would have served
