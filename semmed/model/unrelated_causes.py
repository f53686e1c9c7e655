"""The warning about predictors that the defaults hold apart, with the lines that let them covary."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from semmed.errors import listing, warn
from semmed.model.categories import Category
from semmed.model.defaults import ParameterTable
from semmed.model.writer import write_term


def warn_of_unrelated_causes(partable: ParameterTable, categories: Mapping[str, Category]) -> None:
    """Warn of each covariance of predictors that is held at zero, and give the syntax that frees it.

    lavaan's defaults, which we follow, do that without a word.
    """
    model = partable.model
    exogenous = [name for name in model.arrows if not model.graph.in_degree(name)]
    unrelated = _unrelated_pairs(partable, exogenous)

    with_latent = [pair for pair in unrelated if model.is_latent(pair)]
    if with_latent:
        latent_first = [sorted(pair, key=lambda name: name in model.observed) for pair in with_latent]
        if model.ordered:
            lines = _lines(latent_first, "~", categories)
            way_out = f"To allow for that, name the predictor with `x`, and add: {'; '.join(lines)}"
        else:
            # A predictor named in a covariance loses those with the others, unless they are named too.
            among_observed = combinations((name for name in exogenous if name in model.observed), 2)
            lines = _lines([*latent_first, *among_observed], "~~", categories)
            way_out = f"To let them covary, add: {'; '.join(lines)}"
        warn(
            "As in lavaan, latent predictors are taken as uncorrelated with observed ones, which biases the "
            f"slopes if they are not. {way_out}"
        )

    observed = _lines((pair for pair in unrelated if not model.is_latent(pair)), "~~", categories)
    if observed:
        or_else = "" if model.ordered or model.indicators else " Or leave such lines out, with fixed_x=False."
        verb = "is" if len(observed) == 1 else "are"
        warn(
            "As in lavaan, a predictor whose variance, covariance or mean is written out no longer covaries "
            f"with the other predictors, so {listing(observed)} {verb} held at zero. "
            f"That can bias the slopes and the fit. Write these covariances too.{or_else}"
        )


def _unrelated_pairs(partable: ParameterTable, exogenous: list[str]) -> list[tuple[str, str]]:
    """The pairs that have no covariance, slope or link, and that are not both conditioned on."""
    related = {frozenset((p.lhs, p.rhs)) for p in partable.reported if p.op == "~~" or p.is_slope}
    related |= set(map(frozenset, partable.links))
    unrelated = []
    for first, second in combinations(exogenous, 2):
        terms = frozenset([(first,), (second,)])
        if terms not in related and not terms.issubset(partable.fixed):
            unrelated.append((first, second))
    return unrelated


def _lines(pairs: Iterable[Sequence[str]], op: str, categories: Mapping[str, Category]) -> list[str]:
    """The pairs as the user would write them, with a categorical variable in place of its indicators."""
    variable_of = {
        column: category.name for category in categories.values() for column in category.indicators
    }
    written = ([write_term((variable_of.get(name, name),)) for name in pair] for pair in pairs)
    return list(dict.fromkeys(f"{left} {op} {right}" for left, right in written if left != right))
