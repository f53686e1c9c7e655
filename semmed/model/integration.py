"""Latent products by their likelihood (LMS): the parameter table, and the variables to integrate over."""

from dataclasses import replace
from itertools import combinations

from semmed import limits, support
from semmed.errors import listing, quoted, warn
from semmed.model.defaults import ParameterTable, in_reading_order, with_defaults
from semmed.model.parameters import Model, Parameter, term_name


def for_integration(model: Model) -> Model:
    """A numbered model holds no covariance of a moderator with a mediator's residual at zero."""
    if not any(map(model.is_latent, model.products)):
        return model
    stated = {p.key for p in model.parameters}
    causes = [name for name in model.arrows if not model.is_endogenous((name,))]
    apart = [
        Parameter((cause,), "~~", (mediator,))
        for cause, mediator in _unrelated_factors(model, causes)
        if Parameter((cause,), "~~", (mediator,)).key not in stated
    ]
    if not model.roles:
        if apart:
            warn(
                f"As in other programs, LMS holds {listing(p.name for p in apart)} at zero, which biases the "
                "slopes if they covary. To let them, add that to the syntax."
            )
        return replace(model, integrates=True)
    among = [Parameter((one,), "~~", (other,)) for one, other in combinations(causes, 2)] * bool(apart)
    added = [p for p in among + apart if p.key not in stated]
    return replace(model, parameters=(*model.parameters, *added), integrates=True)


def _unrelated_factors(model: Model, causes: list[str]) -> list[tuple[str, str]]:
    """Each cause that multiplies a mediator and has no arrow into it."""
    pairs = (pair for term in model.products if len(term) == 2 for pair in (term, term[::-1]))
    found = [
        (one, other)
        for one, other in pairs
        if one in causes and other in model.equations and not model.arrows.has_edge(one, other)
    ]
    return list(dict.fromkeys(found))


def without_products(model: Model) -> Model:
    """A factor that has no slope of its own keeps its arrow, at zero."""
    plain = {p.key: p for p in model.parameters if len(p.rhs) < 2}
    for p in (p for p in model.parameters if len(p.lhs) > 1 or len(p.rhs) > 1):
        if not p.is_slope:
            support.require(["lms"], ["product_parameter"], f"'{p.name}'")
        for own in (Parameter(p.lhs, "~", (name,), value=0.0) for name in p.rhs):
            plain.setdefault(own.key, own)
    return replace(model, parameters=tuple(plain.values()), definitions=(), integrates=False)


def integration_table(model: Model) -> ParameterTable:
    linear = without_products(model)
    table = with_defaults(linear)
    stand_ins = {p.key for p in linear.parameters} - {p.key for p in model.parameters}
    own = [p for p in table.reported if p.key not in stand_ins] + [
        p for p in model.parameters if len(p.rhs) > 1
    ]
    written = {p.key: place for place, p in enumerate(model.parameters)}
    own.sort(key=lambda p: written[p.key] if p.is_slope else -1)
    return replace(table, model=model, reported=in_reading_order(model, own))


def integrated_variables(model: Model) -> tuple[str, ...]:
    """The fewest latent variables given which every product is linear; causes rather than mediators."""
    pairs = [set(term) for term in model.products if all(name in model.indicators for name in term)]
    candidates = sorted(set().union(*pairs), key=lambda name: (model.is_endogenous((name,)), name))
    for count in range(limits.DIMENSIONS.most + 1):
        for names in combinations(candidates, count):
            if all(pair.intersection(names) for pair in pairs):
                return names
    products = quoted(term_name(term) for term in model.products if set(term) in pairs)
    limits.DIMENSIONS.check(len(candidates), f"LMS cannot integrate {products}. ")
    raise AssertionError
