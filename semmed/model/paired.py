"""Two conditions as a path model on differences (Montoya and Hayes, 2017).

Its cause is the step from the first condition to the second. That is 1 for every case, so its slopes are the
intercepts of the regressions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from os.path import commonprefix

from semmed.model.checks import checked
from semmed.model.parameters import Model, Parameter, Roles, Term, without

Pair = tuple[str, str]


@dataclass(frozen=True)
class PairedRoles(Roles):
    """`covariates` are the mediators' means over the conditions."""

    pairs: tuple[tuple[str, Pair], ...] = ()  # each difference with its columns: the mediators', then y's
    w: str | None = None


def paired_roles(model: Model) -> PairedRoles | None:
    return model.roles if isinstance(model.roles, PairedRoles) else None


def is_condition(model: Model, name: str) -> bool:
    return isinstance(model.roles, PairedRoles) and name == model.roles.x


def _stem(pair: Pair) -> str:
    """What two names share in whole words: 'pain' of pain1 and pain2, or of pre_pain and post_pain."""
    for step in (1, -1):
        ends = [name[::step] for name in pair]
        size = len(commonprefix(ends))
        while size and any(end[size - 1 : size + 1].isalpha() and len(end) > size for end in ends):
            size -= 1
        if (stem := ends[0][:size][::step].strip("_.- ")) and not stem.isdigit():
            return stem
    return ""


def two_conditions(mediators: Sequence[Pair], outcome: Pair, w: str | None, serial: bool) -> Model:
    pairs = [*mediators, outcome]
    stems = list(map(_stem, pairs))
    taken = {w, *(name for pair in pairs for name in pair)}

    def fresh(name: str) -> str:
        return fresh(f"{name}'") if name in taken else name

    differences, means = [], []
    for (first, second), stem in zip(pairs, stems, strict=True):
        is_plain = stem and stems.count(stem) == 1
        differences.append(fresh(f"{stem} difference" if is_plain else f"{second} minus {first}"))
        means.append(fresh(f"{stem} mean" if is_plain else f"mean of {first} and {second}"))
    named = tuple(zip(differences, pairs, strict=True))
    roles = PairedRoles("Two conditions", fresh("condition"), differences[-1], (*means[:-1],), named, w)
    return on_differences(roles, serial)


def on_differences(roles: PairedRoles, serial: bool = False) -> Model:
    """A moderator changes every arrow. Labels are those of Model 5, with e for the means."""
    mediators = [name for name, _ in roles.pairs[:-1]]
    suffixes = [f"_{i}" * (len(mediators) > 1) for i in range(1, len(mediators) + 1)]

    def arrow(source: str, target: str, label: str, moderated: str) -> list[Parameter]:
        terms: dict[Term, str] = {(source,): label} | ({(source, roles.w): moderated} if roles.w else {})
        return [Parameter((target,), "~", term, name) for term, name in terms.items()]

    parameters = []
    for i, (m, suffix) in enumerate(zip(mediators, suffixes, strict=True)):
        parameters += arrow(roles.x, m, f"a1{suffix}", f"a3{suffix}")
        for j in range(i if serial else 0):
            for source, letter in ((mediators[j], "d"), (roles.covariates[j], "e")):
                parameters += arrow(source, m, link := f"{letter}{i + 1}_{j + 1}", f"{link}w")
    parameters += arrow(roles.x, roles.y, "cp", "cp3")
    for m, mean, suffix in zip(mediators, roles.covariates, suffixes, strict=True):
        parameters += arrow(m, roles.y, f"b1{suffix}", f"b2{suffix}")
        # In a serial model e2_1 is the first mean's slope on the second mediator.
        parameters += arrow(mean, roles.y, f"e1{suffix}", f"e1{suffix}w" if serial else f"e2{suffix}")
    parameters += [Parameter((a,), "~~", (b,)) for a, b in combinations(() if serial else mediators, 2)]
    return checked(Model(tuple(parameters), roles=roles))


def as_regression(p: Parameter, condition: str) -> Parameter:
    """With the constant in place of the condition."""
    return replace(p, rhs=without(p.rhs, condition)) if condition in p.rhs else p
