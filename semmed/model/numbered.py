"""Numbered models: Models 0 to 5, MODMED's lists and PROCESS numbers, from one table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from numbers import Integral
from typing import NamedTuple

from semmed.errors import ModelError, listing, quoted
from semmed.model.checks import checked
from semmed.model.parameters import CONSTANT, Model, Parameter, Roles, Term, canonical

# What moderates X -> M, M -> Y and X -> Y. "wz" is the product, which brings w and z with it.
# A fourth part says what moderates the arrows between mediators.
PROCESS = {
    1: "||w", 2: "||w z", 3: "||wz", 4: "||", 5: "||w", 6: "||",
    7: "w||", 8: "w||w", 9: "w z||", 10: "w z||w z", 11: "wz||", 12: "wz||wz", 13: "wz||w",
    14: "|w|", 15: "|w|w", 16: "|w z|", 17: "|w z|w z", 18: "|wz|", 19: "|wz|wz", 20: "|wz|w",
    21: "w|z|", 22: "w|z|w", 28: "w|z|z", 29: "w|z|w z", 58: "w|w|", 59: "w|w|w",
    60: "w z|w|", 61: "w z|w|w", 62: "w z|w|z", 63: "w z|w|w z",
    64: "w|w z|", 65: "w|w z|w", 66: "w|w z|z", 67: "w|w z|w z",
    68: "wz|w|", 69: "wz|w|wz", 70: "w|wz|", 71: "w|wz|wz", 72: "wz|wz|", 73: "wz|wz|wz",
    74: "|x|", 75: "w z|w z|", 76: "w z|w z|w z",
    80: "||", 81: "||", 82: "||", 83: "w||", 84: "w||", 85: "w||w", 86: "w||w",
    87: "|w|", 88: "|w|", 89: "|w|w", 90: "|w|w", 91: "|||w", 92: "w|w|w|w",
}  # fmt: skip
_WITHOUT_MEDIATOR = (1, 2, 3)
_FIRST_MEDIATOR_ONLY = (83, 86)  # of the arrows X -> M, only the first is moderated
_LAST_MEDIATOR_ONLY = (87, 90)  # of the arrows M -> Y, only the last
_SERIAL = (6, *range(80, 93))
_USUAL_MEDIATORS = dict.fromkeys(_SERIAL, 2) | {80: 3, 81: 3, 82: 4}
_AS_PROCESS = (4, 74, 8, 14, 22, 59)  # Models 0 to 5

Cast = Mapping[str, Sequence[str]]
"""The variables in each of the roles x, m, y, w, z and covariates."""


def numbered(number: object, cast: Cast, latent: Cast | None = None) -> Model:
    """One of Models 0 to 5 of Preacher, Rucker and Hayes (2007)."""
    return _build(_process_number(number), f"Model {number}", cast, latent or {})


def placeholder(number: object, is_process: bool = False) -> Model:
    """A numbered model with each variable named after its role."""
    if not is_process:
        return numbered(number, {role: [role] for role in _needed_roles(_process_number(number))})
    cast = {}
    if isinstance(number, Integral) and number in PROCESS:
        cast = {role: [role] for role in _needed_roles(int(number))}
        count = _USUAL_MEDIATORS.get(int(number))
        if count:
            cast["m"] = [f"m{i + 1}" for i in range(count)]
    return process(number, cast)


def process(number: object, cast: Cast) -> Model:
    """One of PROCESS's numbered models."""
    if not isinstance(number, Integral) or number not in PROCESS:
        raise ModelError(
            f"PROCESS model {number!r} is not built in; those are 1 to 22, 28, 29, 58 to 76 and 80 to 92. "
            "Any other can be written as syntax for semmed.fit, with a line for each equation and ':' for "
            "products: 'm ~ x + w + x:w; y ~ x + m + z + m:z'."
        )
    return _build(int(number), f"PROCESS model {number}", cast, {})


def modmed(dv: str, med: str, dvmodel: list[str], mmodel: list[str], covariates: list[str]) -> Model:
    """The one of Models 0 to 5 that MODMED's two lists select.

    `dv` is the outcome and `med` the mediator. `dvmodel` lists the mediator and any moderator of its effect;
    `mmodel` lists the predictor, and then any moderator of the predictor's effect.
    """
    of_second_stage = [name for name in dvmodel if name != med]
    if dvmodel.count(med) != 1 or len(of_second_stage) > 1:
        raise ModelError(
            f"`dvmodel` must list the mediator '{med}', and at most one moderator of its effect."
        )
    if len(mmodel) not in (1, 2):
        raise ModelError("`mmodel` must list the predictor, and then at most one moderator of its effect.")
    x = mmodel[:1]
    of_first_stage = mmodel[1:]
    cast = {"x": x, "m": [med], "y": [dv], "w": of_first_stage or of_second_stage, "z": []}
    if not of_second_stage:
        number = 2 if of_first_stage else 0
    elif of_second_stage == x and of_first_stage:  # the variable in both lists is the moderator
        number = 5
        cast |= {"x": of_first_stage, "w": x}
    elif of_second_stage == x:
        number = 1
        cast["w"] = []
    elif not of_first_stage:
        number = 3
    elif of_second_stage == of_first_stage:
        number = 5
    else:
        number = 4
        cast["z"] = of_second_stage
    return numbered(number, cast | {"covariates": covariates})


def _process_number(number: object) -> int:
    if not isinstance(number, Integral) or number not in range(len(_AS_PROCESS)):
        raise ModelError(
            f"There is no Model {number!r}: `model` is a number from 0 to 5. "
            "For PROCESS numbers use semmed.process, and for any other model semmed.fit."
        )
    return _AS_PROCESS[int(number)]


def _needed_roles(number: int) -> list[str]:
    mediator = [] if number in _WITHOUT_MEDIATOR else ["m"]
    return ["x", *mediator, "y", *(role for role in "wz" if role in PROCESS[number])]


def _check_cast(number: int, title: str, cast: Cast) -> None:
    """Refuse roles that the model with this PROCESS number lacks, needs, or takes in another count."""
    needed = _needed_roles(number)
    for role in "xmywz":
        given = cast.get(role, ())
        if role in needed and not given:
            raise ModelError(f"{title} needs a variable in the role `{role}`. Give {role}=NAME.")
        if role not in needed and given:
            raise ModelError(
                f"{title} has no role `{role}`, so {quoted(given)} would be ignored. "
                "Choose a model that has it with `model`, or leave it out."
            )
        if role != "m" and len(given) > 1:
            raise ModelError(f"`{role}` takes one variable. For several, write the model as syntax.")
    if number == 82 and len(cast["m"]) != 4:
        raise ModelError(f"{title} needs four mediators in `m`: two chains, M1 -> M2 and M3 -> M4.")
    if number in _SERIAL and len(cast["m"]) < 2:
        raise ModelError(f"{title} needs two or more mediators in `m`, in their causal order.")


def _check_one_role_each(cast: Cast, latent: Cast) -> None:
    """Refuse a variable in two roles, and a latent one without a role or without proper indicators."""
    counts = Counter(name for given in cast.values() for name in given)
    for name, count in counts.items():
        if count > 1:
            roles = listing(f"`{role}`" for role, given in cast.items() for entry in given if entry == name)
            raise ModelError(f"'{name}' is given more than once, as {roles}. A variable has one role.")
    for name, indicators in latent.items():
        if name not in counts:
            raise ModelError(f"The latent variable '{name}' has no role. Give it one, or leave it out.")
        if not indicators or len(set(indicators)) < len(indicators) or set(indicators) & set(counts):
            raise ModelError(f"'{name}' needs indicators, each listed once and with no other role.")


def _moderated(source: str, moderators: str, cast: Cast) -> list[Term]:
    """The terms of one arrow: the source, then each moderator and its product with the source.

    `moderators` names their roles as `PROCESS` does, such as "w z" or "wz".
    """
    terms: list[Term] = [(source,)]
    for roles in moderators.replace("wz", "w z wz").split():
        moderator = tuple(cast[role][0] for role in roles)
        if roles == "x":  # it has its own slope already, as the direct effect
            terms.append((*moderator, source))
        else:
            terms += [moderator, (source, *moderator)]
    return terms


def _earlier(number: int, place: int, count: int) -> Sequence[int]:
    """The places of the mediators that point to the one at `place`, all counted from 0.

    `number` is the model's in PROCESS, and `count` the number of its mediators.
    """
    if number == 80:
        return range(place) if place == count - 1 else ()
    if number == 81:
        return [0] if place else []
    if number == 82:
        return [place - 1] if place % 2 else []
    return range(place) if number in _SERIAL else ()


class _Moderators(NamedTuple):
    """The roles that moderate each kind of arrow, as `PROCESS` writes them."""

    first_stage: str
    second_stage: str
    direct: str
    between_mediators: str = ""


def _moderators_in(number: int) -> _Moderators:
    return _Moderators(*PROCESS[number].split("|"))


def _build(number: int, title: str, cast: Cast, latent: Cast) -> Model:
    """The model with a PROCESS number. `latent` has the indicators of each latent variable."""
    _check_cast(number, title, cast)
    _check_one_role_each(cast, latent)
    (x,) = cast["x"]
    (y,) = cast["y"]
    covariates = tuple(cast.get("covariates", ()))

    def equation(target: str, intercept: str, labels: dict[Term, str]) -> list[Parameter]:
        """The intercept, unless the target is latent, the labelled slopes, and the covariates."""
        parameters = [] if target in latent else [Parameter((target,), "~", CONSTANT, intercept)]
        parameters += [Parameter((target,), "~", term, label) for term, label in labels.items()]
        return parameters + [Parameter((target,), "~", (name,)) for name in covariates]

    parameters = [Parameter((name,), "=~", (item,)) for name, items in latent.items() for item in items]
    for place, mediator in enumerate(cast.get("m", ())):
        parameters += equation(
            mediator, f"a0{_suffix(place, cast)}", _slopes_of_mediator(number, place, cast)
        )
    parameters += equation(y, "b0", _slopes_of_outcome(number, cast))
    parameters += _covariances(number, cast, latent)
    return checked(Model(tuple(parameters), roles=Roles(title, x, y, covariates)))


def _suffix(place: int, cast: Cast) -> str:
    """What ends the labels of a mediator, if there are several."""
    return f"_{place + 1}" if len(cast["m"]) > 1 else ""


def _slopes_of_mediator(number: int, place: int, cast: Cast) -> dict[Term, str]:
    """Each term with its label: a1, a2, ... for the first stage, with a suffix among several mediators.

    Mediator 2 on mediator 1 is d2_1, and on that one's product with w, d2_1w.
    """
    moderators = _moderators_in(number)
    mediators = cast["m"]
    suffix = _suffix(place, cast)
    first_stage = "" if place and number in _FIRST_MEDIATOR_ONLY else moderators.first_stage
    labels = {term: f"a{k}{suffix}" for k, term in enumerate(_moderated(cast["x"][0], first_stage, cast), 1)}
    for earlier in _earlier(number, place, len(mediators)):
        link = f"d{place + 1}_{earlier + 1}"
        terms = _moderated(mediators[earlier], moderators.between_mediators, cast)
        # The earlier mediator and, if it is moderated, w (a2, as in the first stage) and their product.
        for term, label in zip(terms, (link, f"a2{suffix}", f"{link}w"), strict=False):
            labels.setdefault(term, label)
    return labels


def _slopes_of_outcome(number: int, cast: Cast) -> dict[Term, str]:
    """Each term with its label: cp, cp2, ... for the direct arrow, and b1, b2, ... for the second stage."""
    moderators = _moderators_in(number)
    mediators = cast.get("m", ())
    direct = _moderated(cast["x"][0], moderators.direct, cast)
    labels = {term: "cp" if k == 1 else f"cp{k}" for k, term in enumerate(direct, 1)}
    taken = set(map(canonical, direct))
    for place, mediator in enumerate(mediators):
        is_last = place == len(mediators) - 1
        second_stage = "" if number in _LAST_MEDIATOR_ONLY and not is_last else moderators.second_stage
        terms = [term for term in _moderated(mediator, second_stage, cast) if canonical(term) not in taken]
        for k, term in enumerate(terms, 1):
            labels[term] = f"b{k}{_suffix(place, cast)}" if mediator in term else f"b{k}"
    return labels


def _covariances(number: int, cast: Cast, latent: Cast) -> list[Parameter]:
    """The covariances that a numbered model states: among parallel mediators, and among predictors."""
    mediators = cast.get("m", ())
    earlier = {m: list(_earlier(number, place, len(mediators))) for place, m in enumerate(mediators)}
    # Mediators with the same predictors can covary, and each equation is still its own regression.
    pairs = [(a, b) for a, b in combinations(mediators, 2) if earlier[a] == earlier[b]]
    exogenous = [name for role in ("x", "w", "z", "covariates") for name in cast.get(role, ())]
    is_latent = [name in latent for name in exogenous]
    if any(is_latent) and not all(is_latent):
        # By lavaan's defaults, latent predictors would be uncorrelated with observed ones.
        pairs += combinations(exogenous, 2)
    return [Parameter((a,), "~~", (b,)) for a, b in pairs]
