"""The warning about causes that the defaults hold apart, with the lines that let them covary."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from semmed.errors import listing, warn
from semmed.model.categories import Category
from semmed.model.defaults import ParameterTable
from semmed.model.writer import write_term


def warn_of_unrelated_causes(partable: ParameterTable, categories: Mapping[str, Category]) -> None:
    """lavaan's defaults, which we follow, hold some covariances of causes at zero without a word."""
    model = partable.model
    causes = [(name,) for name in model.arrows if not model.graph.in_degree(name)]
    related = {frozenset((p.lhs, p.rhs)) for p in partable.reported if p.op == "~~" or p.is_slope}
    related |= set(map(frozenset, partable.links))
    apart = [
        (one[0], other[0])
        for one, other in combinations(causes, 2)
        if {one, other} not in related and not {one, other} <= set(partable.fixed)
    ]
    variable = {column: category.name for category in categories.values() for column in category.indicators}

    def lines(pairs: Iterable[Sequence[str]], op: str = "~~") -> list[str]:
        """As the user would write them, with a categorical variable in place of its indicators."""
        named = ([write_term((variable.get(name, name),)) for name in pair] for pair in pairs)
        return list(dict.fromkeys(f"{one} {op} {other}" for one, other in named if one != other))

    if mixed := [sorted(pair, key=model.observed.__contains__) for pair in apart if model.is_latent(pair)]:
        # A cause that is named in a covariance loses those with the other causes, unless they are named too.
        among = combinations((name for (name,) in causes if name in model.observed), 2)
        way_out = f"To let them covary, add: {'; '.join(lines([*mixed, *among]))}"
        if model.ordered:
            way_out = f"To allow for that, name the cause with `x`, and add: {'; '.join(lines(mixed, '~'))}"
        warn(
            "As in lavaan, latent causes are taken as uncorrelated with observed ones, which biases the "
            f"slopes if they are not. {way_out}"
        )
    if observed := lines(pair for pair in apart if not model.is_latent(pair)):
        or_else = "" if model.ordered or model.indicators else " Or leave such lines out, with fixed_x=False."
        warn(
            "As in lavaan, a cause whose variance, covariance or mean is written out no longer covaries with "
            f"the other causes, so {listing(observed)} {'is' if len(observed) == 1 else 'are'} held at zero. "
            f"That can bias the slopes and the fit. Write these covariances too.{or_else}"
        )
