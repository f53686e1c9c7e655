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
    for name in (name for name, items in model.indicators.items() if name in items):
        raise ModelError(
            f"The latent variable '{name}' has the same name as one of its indicators. Give it a name that "
            "is no column's."
        )
    if not nx.is_directed_acyclic_graph(model.graph):
        cycle = [source for source, _ in nx.find_cycle(model.graph)]
        raise ModelError(
            f"The model has a feedback loop: {' -> '.join([*cycle, cycle[0]])}. "
            "semmed fits recursive models only; remove one of these arrows."
            + "".join(
                f" If '{name}' is also a column, give the latent variable another name."
                for name in cycle
                if name in model.indicators
            )
        )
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
    return model


def warn_of_missing_lower_terms(model: Model) -> None:
    """A numbered model has them all, and in two conditions a moderator's own slope cancels."""
    for target, slopes in () if model.roles else model.equations.items():
        present = {canonical(p.rhs) for p in slopes}
        for term in (p.rhs for p in slopes if len(p.rhs) > 1):
            lower = dict.fromkeys(without(term, factor) for factor in term)
            if absent := [term_name(part) for part in lower if canonical(part) not in present]:
                warn(
                    f"The equation of '{target}' has the product '{term_name(term)}' without its lower-order "
                    f"term {quoted(absent)}, so the results depend on where the factors' zero lies. "
                    "Add the term, unless you mean that."
                )


def warn_of_variables_as_labels(model: Model, columns: Collection[str]) -> None:
    """In R's formulas x*w is an interaction; in this syntax it quietly labels w."""
    for p in () if model.roles else model.parameters:
        if not p.is_slope or p.label is None or p.label not in columns:
            continue
        if p.label in model.variables or not (
            p.label in model.computed_labels or _USUAL_LABEL.fullmatch(p.label)
        ):
            term = term_name(p.rhs)
            warn(
                f"'{p.label}*{term}' labels the slope of '{term}' as '{p.label}', which is also a column. "
                f"For an interaction write {p.label} + {term} + {p.label}:{term}."
            )
