"""Restrictions that hold at one value of a variable only, so that centring or a coding changes the model."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

from semmed.errors import quoted, warn
from semmed.model.groups import is_held_equal
from semmed.model.parameters import CONSTANT, Model, Parameter, Term, canonical, without

Table = tuple[Model, Sequence[Parameter]]
"""A group's model and its parameters, all written out."""

_ABSENT = ("fixed", 0.0)


def warn_of_restricted_lower_terms(
    tables: Sequence[Table], origins: Mapping[str, str], recoded: Collection[str]
) -> None:
    """Warn, once for each equation, of a restriction that depends on where a variable is zero.

    Moving a factor's zero adds a term's slope to that of the term without the factor. A restriction of the
    lower term survives that only if the higher one has it too. `origins` says in words where each column is
    zero. Intercepts count only beside a `recoded` column: everyone expects them at zero.
    """
    identities = []  # for each group, by key
    with_identity = defaultdict(list)  # for each identity, the groups and parameters that have it
    for group, (model, parameters) in enumerate(tables):
        identities.append({p.key: _identity(group, model, p) for p in parameters})
        for p in parameters:
            if _lower_term(model, p) is not None:
                with_identity[identities[group][p.key]].append((group, p))

    def depends_on_origin(group: int, lower: Parameter, factor: str) -> bool:
        """Whether `lower` is restricted in a way that moving the factor's zero would break.

        It is if it is fixed or in a constraint, or if it equals other parameters whose products with the
        factor are not all equal too.
        """
        model, _ = tables[group]
        if lower.value is not None or lower.label in model.constrained_labels:
            return True
        equals = with_identity[identities[group][lower.key]]
        of_products = {identities[place].get(_product_key(p, factor), _ABSENT) for place, p in equals}
        return len(of_products) > 1

    findings: dict[str, str] = {}
    for group, table in enumerate(tables):
        for higher, factor, lower in _nested_terms(table, origins, recoded):
            if depends_on_origin(group, lower, factor):
                restricted = "constrained" if lower.value is None else "fixed"
                findings.setdefault(
                    higher.lhs[0],
                    f"'{lower.name}' is {restricted}, but '{higher.name}' is not bound alike. So that holds "
                    f"only {origins[factor]}",
                )
    for finding in findings.values():
        warn(
            f"{finding}, and the effects can change with `center`, `reference` or `coding`. Restrict both or "
            "neither, unless you mean that."
        )


def _nested_terms(
    table: Table, origins: Collection[str], recoded: Collection[str]
) -> Iterator[tuple[Parameter, str, Parameter]]:
    """Each slope, a factor of it whose zero counts, and the parameter of the term without that factor."""
    model, parameters = table
    slopes = [p for p in parameters if p.is_slope and p.value != 0]
    for higher in slopes:
        movable = origins if len(higher.rhs) > 1 else recoded
        for factor in reversed(higher.rhs):
            if factor not in movable:
                continue
            term = canonical(without(higher.rhs, factor))
            for lower in parameters:
                if lower.lhs == higher.lhs and _lower_term(model, lower) == term:
                    yield higher, factor, lower


def _product_key(lower: Parameter, factor: str) -> tuple[Term, str, Term]:
    """The key of the slope of a parameter's term times the factor."""
    term = lower.rhs if lower.is_slope else CONSTANT
    return Parameter(lower.lhs, "~", (*term, factor)).key


def _identity(group: int, model: Model, p: Parameter) -> Hashable:
    """A value that two parameters share exactly if the model holds them equal."""
    if p.value is not None:
        return "fixed", p.value
    return p.label or (p.key if is_held_equal(model, p) else (group, p.key))


def _lower_term(model: Model, p: Parameter) -> Term | None:
    """A slope's term; the constant, for what takes up a shift of the whole equation; or else None."""
    if p.is_slope:
        return canonical(p.rhs)
    if p.op == "|":
        return CONSTANT if model.family(p.lhs[0]) and p.rhs != ("dispersion",) else None
    # The intercepts of a latent variable's indicators take up its shift, and so do a response's thresholds.
    is_hidden = model.is_latent(p.lhs) or p.lhs[0] in model.ordered
    return CONSTANT if p.op == "~" and not is_hidden else None


def warn_of_fixed_lower_slopes(random: Sequence[Parameter]) -> None:
    """Warn of a product whose slope varies between clusters, while those of its lower-order terms do not."""
    keys = {p.key for p in random}
    of_products = [p for p in random if len(p.rhs) > 1]
    for p in of_products:
        lower_slopes = [Parameter(p.lhs, "~", without(p.rhs, factor)) for factor in p.rhs]
        fixed = dict.fromkeys(lower.name for lower in lower_slopes if lower.key not in keys)
        if fixed:
            warn(
                f"'{p.name}' is random without {quoted(fixed)}. Clusters then differ least "
                "where the other factor is zero, so the effects change with `center`. Name the lower-order "
                "slopes in `random` too, or leave the product out of it."
            )
