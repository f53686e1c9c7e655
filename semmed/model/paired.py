"""Two conditions as a path model on differences (Montoya and Hayes, 2017).

Its predictor is the step from the first condition to the second. That is 1 for every case, so its slopes are
the intercepts of the regressions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from os.path import commonprefix

from semmed.model.checks import checked
from semmed.model.parameters import Model, Parameter, Roles, without

Pair = tuple[str, str]


@dataclass(frozen=True)
class PairedRoles(Roles):
    """The roles in two conditions. `covariates` are the mediators' means over the conditions."""

    pairs: tuple[tuple[str, Pair], ...] = ()  # each difference with its columns: the mediators', then y's
    w: str | None = None


def paired_roles(model: Model) -> PairedRoles | None:
    return model.roles if isinstance(model.roles, PairedRoles) else None


def is_condition(model: Model, name: str) -> bool:
    return isinstance(model.roles, PairedRoles) and name == model.roles.x


def _stem(pair: Pair) -> str:
    """What two names share in whole words: 'pain' of pain1 and pain2, or of pre_pain and post_pain."""
    first, second = pair
    opening = _shared_opening(first, second)
    ending = _shared_opening(first[::-1], second[::-1])[::-1]
    for shared in (opening, ending):
        stem = shared.strip("_.- ")
        if stem and not stem.isdigit():
            return stem
    return ""


def _shared_opening(first: str, second: str) -> str:
    """The longest common beginning that ends inside a word of neither name."""

    def splits_word(name: str, size: int) -> bool:
        return len(name) > size and name[size - 1 : size + 1].isalpha()

    size = len(commonprefix([first, second]))
    while size and (splits_word(first, size) or splits_word(second, size)):
        size -= 1
    return first[:size]


def two_conditions(mediators: Sequence[Pair], outcome: Pair, w: str | None, serial: bool) -> Model:
    """The model for pairs of columns. It names their differences and means so that no name is taken twice."""
    pairs = [*mediators, outcome]
    stems = list(map(_stem, pairs))
    taken = {w, *(name for pair in pairs for name in pair)}

    def fresh(name: str) -> str:
        while name in taken:
            name += "'"
        return name

    differences = []
    means = []
    for (first, second), stem in zip(pairs, stems, strict=True):
        is_plain = stem and stems.count(stem) == 1
        differences.append(fresh(f"{stem} difference" if is_plain else f"{second} minus {first}"))
        means.append(fresh(f"{stem} mean" if is_plain else f"mean of {first} and {second}"))
    named = tuple(zip(differences, pairs, strict=True))
    roles = PairedRoles("Two conditions", fresh("condition"), differences[-1], (*means[:-1],), named, w)
    return on_differences(roles, serial)


def on_differences(roles: PairedRoles, serial: bool = False) -> Model:
    """The path model of the differences. With `serial`, each mediator also affects the later ones.

    A moderator changes every arrow. Labels are those of Model 5, with d between mediators and e for the
    means.
    """
    mediators = [name for name, _ in roles.pairs[:-1]]
    suffixes = [f"_{i}" for i in range(1, len(mediators) + 1)] if len(mediators) > 1 else [""]

    def arrow(source: str, target: str, label: str, label_of_product: str) -> list[Parameter]:
        slopes = [Parameter((target,), "~", (source,), label)]
        if roles.w:
            slopes.append(Parameter((target,), "~", (source, roles.w), label_of_product))
        return slopes

    parameters = []
    for i, (m, suffix) in enumerate(zip(mediators, suffixes, strict=True)):
        parameters += arrow(roles.x, m, f"a1{suffix}", f"a3{suffix}")
        if serial:
            for j in range(i):
                places = f"{i + 1}_{j + 1}"
                parameters += arrow(mediators[j], m, f"d{places}", f"d{places}w")
                parameters += arrow(roles.covariates[j], m, f"e{places}", f"e{places}w")
    parameters += arrow(roles.x, roles.y, "cp", "cp3")
    for m, mean, suffix in zip(mediators, roles.covariates, suffixes, strict=True):
        parameters += arrow(m, roles.y, f"b1{suffix}", f"b2{suffix}")
        # In a serial model e2_1 is the first mean's slope on the second mediator.
        parameters += arrow(mean, roles.y, f"e1{suffix}", f"e1{suffix}w" if serial else f"e2{suffix}")
    if not serial:
        parameters += [Parameter((a,), "~~", (b,)) for a, b in combinations(mediators, 2)]
    return checked(Model(tuple(parameters), roles=roles))


def as_regression(p: Parameter, condition: str) -> Parameter:
    """The parameter with the constant in place of the condition."""
    return replace(p, rhs=without(p.rhs, condition)) if condition in p.rhs else p
