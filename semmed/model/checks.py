"""What every model must satisfy, wherever it came from."""

import re
from collections.abc import Collection

import networkx as nx

from semmed import limits
from semmed.errors import ModelError, quoted, warn
from semmed.model.parameters import Model, canonical, term_name, without

_USUAL_LABEL = re.compile(r"([a-d]|cp|c_?prime)[\d_]*")


def checked(model: Model) -> Model:
    if not model.equations and not model.indicators:
        raise ModelError("The model has no equation. Write at least one, such as: y ~ x + m")
    limits.VARIABLES.check(len(model.variables) + len(model.products))
    _check_recursive(model)
    _check_terms(model)
    return model


def _check_recursive(model: Model) -> None:
    """Refuse a feedback loop, and a latent variable that is its own indicator."""
    for name, indicators in model.indicators.items():
        if name in indicators:
            raise ModelError(
                f"The latent variable '{name}' has the same name as one of its indicators. Give it a name "
                "that is no column's."
            )
    if nx.is_directed_acyclic_graph(model.graph):
        return
    cycle = [source for source, _ in nx.find_cycle(model.graph)]
    hints = [
        f" If '{name}' is also a column, give the latent variable another name."
        for name in cycle
        if name in model.indicators
    ]
    raise ModelError(
        f"The model has a feedback loop: {' -> '.join([*cycle, cycle[0]])}. "
        f"semmed fits recursive models only; remove one of these arrows.{''.join(hints)}"
    )


def _check_terms(model: Model) -> None:
    """Refuse a slope that repeats a loading, an unused product, and a latent one of over two factors."""
    products = {canonical(product) for product in model.products}
    for p in model.parameters:
        if p.is_slope and p.lhs[0] in model.indicators.get(term_name(p.rhs), ()):
            raise ModelError(f"'{p.name}' repeats a loading. Keep either the regression or the loading.")
        for term in (p.lhs, p.rhs):
            if len(term) > 1 and canonical(term) not in products:
                raise ModelError(f"'{p.name}' names a product that no equation uses. Remove it.")
            if len(term) > 2 and model.is_latent(term):
                raise ModelError(
                    f"semmed does not support '{term_name(term)}': a product with a latent variable has "
                    "two factors at most. Use scale scores for a three-way product."
                )


def warn_of_missing_lower_terms(model: Model) -> None:
    """Warn of each product whose equation lacks one of its lower-order terms."""
    if model.roles:  # a numbered model has them all, and in two conditions a moderator's own slope cancels
        return
    for target, slopes in model.equations.items():
        present = {canonical(p.rhs) for p in slopes}
        products = [p.rhs for p in slopes if len(p.rhs) > 1]
        for product in products:
            lower_terms = dict.fromkeys(without(product, factor) for factor in product)
            absent = [term_name(term) for term in lower_terms if canonical(term) not in present]
            if absent:
                warn(
                    f"The equation of '{target}' has the product '{term_name(product)}' without its "
                    f"lower-order term {quoted(absent)}, so the results depend on where the factors' zero "
                    "lies. Add the term, unless you mean that."
                )


def warn_of_variables_as_labels(model: Model, columns: Collection[str]) -> None:
    """Warn of a slope whose label is one of the data's `columns`, unless it looks meant as a label.

    In R's formulas x*w is an interaction; in this syntax it quietly labels w.
    """
    if model.roles:  # its labels are not the user's
        return
    for p in model.parameters:
        if not p.is_slope or p.label is None or p.label not in columns:
            continue
        looks_intended = p.label in model.computed_labels or _USUAL_LABEL.fullmatch(p.label)
        if p.label in model.variables or not looks_intended:
            term = term_name(p.rhs)
            warn(
                f"'{p.label}*{term}' labels the slope of '{term}' as '{p.label}', which is also a column. "
                f"For an interaction write {p.label} + {term} + {p.label}:{term}."
            )
