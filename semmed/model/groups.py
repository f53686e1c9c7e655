"""One model in several groups: each group's own parameters, and those that the groups share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import get_args

from semmed.errors import ModelError, OptionError, quoted, suggestion, warn
from semmed.model.categories import Category, expanded
from semmed.model.defaults import ParameterTable
from semmed.model.families import threshold_key
from semmed.model.parameters import CONSTANT, Model, Parameter, Term, values_of_labels
from semmed.options.fitting import Equality

EQUALITIES: tuple[str, ...] = get_args(Equality)

Tie = Sequence[tuple[int, tuple[Term, str, Term]]]
"""Parameters that are equal, each by its group and key."""


def with_equalities(model: Model, equal: Sequence[str], partial: Sequence[str]) -> Model:
    """`equal` and `partial` are lavaan's group.equal and group.partial."""
    kinds = [name.replace("_", ".") for name in equal]
    for name in (name for name in kinds if name not in EQUALITIES):
        raise OptionError(f"`group_equal` cannot hold '{name}'. {suggestion(name, EQUALITIES)}")
    return replace(model, group_equal=tuple(dict.fromkeys(kinds)), group_partial=tuple(partial))


def equality_of(model: Model, p: Parameter) -> str | None:
    """The word of `group_equal` that covers a parameter."""
    is_latent = model.is_latent(p.lhs)
    is_modelled = len(p.lhs) == 1 and (model.is_endogenous(p.lhs) or p.lhs[0] not in model.arrows)
    if p.is_slope and p.lhs[0] not in model.equations:  # it stands for a covariance of two causes
        return None
    if p.op == "=~" or p.is_slope:
        return "regressions" if p.is_slope else "loadings"
    if p.op == "|":
        return "residuals" if p.rhs == ("dispersion",) else "thresholds"
    if p.op == "~":
        return "means" if is_latent else "intercepts" if is_modelled else None
    if is_latent:
        return "lv.variances" if p.lhs == p.rhs else "lv.covariances"
    return None if not is_modelled else "residuals" if p.lhs == p.rhs else "residual.covariances"


def _spellings(p: Parameter) -> set[str]:
    names = {p.name, replace(p, lhs=p.rhs, rhs=p.lhs).name} if p.op == "~~" else {p.name}
    return {"".join(name.split()) for name in names}


def is_held_equal(model: Model, p: Parameter) -> bool:
    exempt = {"".join(name.split()) for name in (*model.group_partial, *model.also_partial)}
    return equality_of(model, p) in model.group_equal and exempt.isdisjoint(_spellings(p))


def _with_exempt_levels(model: Model, categories: Mapping[str, Category]) -> Model:
    """An exception may name a categorical variable, for all its levels, or the levels themselves."""
    listed, further = {"".join(name.split()) for name in model.group_partial}, list[str]()
    for p in (p for p in model.parameters if p.is_slope and not categories.keys().isdisjoint(p.rhs)):
        levels = expanded(Model((p,)), categories).parameters
        named = [level for level in levels if listed & _spellings(level)]
        if listed & _spellings(p) or len(named) == len(levels):
            further += [own.name for own in (p, *levels)]
        elif named and model.roles:
            raise OptionError(
                f"`group_partial` names '{named[0].name}', but a numbered model frees all levels of a "
                f"variable or none. Name '{p.name}', or write the model as syntax."
            )
    return replace(model, also_partial=tuple(further))


def for_groups(model: Model, count: int, categories: Mapping[str, Category]) -> Model:
    """The model, checked against the number of groups. A numbered model's labels become each group's own."""
    for p in (p for p in model.parameters if len(p.by_group) not in (0, count)):
        raise ModelError(
            f"'{p.name}' has {len(p.by_group)} entries in c(), one for each group, but "
            + (
                f"the data have {count} groups."
                if count > 1
                else "there is 1 group. Name a column as `group`."
            )
        )
    model = _with_exempt_levels(model, categories) if model.group_partial else model
    if count == 1 or not model.roles:
        return model
    model = replace(model, parameters=tuple(map(_for_all, model.parameters)))
    own = [
        replace(p, label=None, by_group=tuple(replace(p, label=f"{p.label}_g{g + 1}") for g in range(count)))
        if p.label and not is_held_equal(model, p)
        else p
        for p in model.parameters
    ]
    return replace(model, parameters=tuple(own))


def _for_all(p: Parameter) -> Parameter:
    """A numbered model's parameter as it was before it had groups."""
    return replace(p, label=p.labels[0].removesuffix("_g1"), by_group=()) if p.by_group else p


def in_group(model: Model, place: int, scores: Mapping[str, Sequence[float]]) -> Model:
    """As in lavaan, later groups free the latent means and variances that equal measurement identifies.

    `scores` has the categories of each ordered variable.
    """
    parameters = [p.by_group[place] if p.by_group else p for p in model.parameters]
    equal = model.group_equal if place else ()
    if "loadings" in equal and "lv.variances" not in equal:
        scaled = {((name,), "~~", (name,)) for name in model.unit_variances}
        parameters = [replace(p, value=None) if p.key in scaled else p for p in parameters]
    if "means" not in equal:
        stated = {p.key for p in parameters}
        means = [
            Parameter((name,), "~", CONSTANT)
            for name in model.indicators
            if "intercepts" in equal or ("thresholds" in equal and _has_ordered_items(model, name))
        ]
        parameters += [p for p in means if p.key not in stated]
    own = replace(model, parameters=tuple(parameters))
    return _with_linked_responses(own, scores) if "thresholds" in equal else own


def _with_linked_responses(model: Model, scores: Mapping[str, Sequence[float]]) -> Model:
    """Equal thresholds tie a later group's responses to the first group's (Wu and Estabrook, 2016).

    An indicator takes its level from its factor, so its thresholds serve its scale. Any other response needs
    one of them for its level, and has a scale of its own only if there is a second.
    """
    stated = {p.key for p in model.parameters}
    intercepts, scales = [], []
    for name in model.ordered:
        thresholds = (Parameter(*threshold_key(name, k)) for k in range(1, len(scores[name])))
        count = sum(is_held_equal(model, p) for p in thresholds)
        if name in model.measures or count > 1:
            scales.append(name)
        intercept = Parameter((name,), "~", CONSTANT)
        is_settled = intercept.key in stated or is_held_equal(model, intercept)
        if name not in model.measures and count and not is_settled:
            intercepts.append(intercept)
    return replace(model, parameters=(*model.parameters, *intercepts), free_scales=tuple(scales))


def side_by_side(groups: Sequence[Sequence[Parameter]]) -> list[Parameter]:
    """The first group's parameters, with c() where the others differ from it or share its label."""
    others = [{p.key: p for p in own} for own in groups]
    found = []
    for p in groups[0]:
        own = tuple(group.get(p.key, p) for group in others)
        is_plain = len(own) == 1 or (len(set(own)) == 1 and not p.label and not p.freed)
        found.append(p if is_plain else Parameter(p.lhs, p.op, p.rhs, by_group=own))
    return found


def sharing_values(models: Sequence[Model], partables: Sequence[ParameterTable]) -> list[Model]:
    """A label that is fixed in one group is fixed in all."""
    values = values_of_labels(p for partable in partables for p in partable.reported)

    def shared(p: Parameter) -> Parameter:
        return replace(p, value=values[p.label], freed=False) if p.label in values else p

    return [replace(model, parameters=tuple(map(shared, model.parameters))) for model in models]


def ties(model: Model, partables: Sequence[ParameterTable]) -> list[Tie]:
    """By equal labels and by `group_equal`. As in lavaan, a parameter with a label goes by that alone."""
    known = {name for p in (*model.parameters, *partables[0].reported) for name in _spellings(p)}
    for name in (name for name in model.group_partial if "".join(name.split()) not in known):
        hint = suggestion(name, [p.name for p in partables[0].reported])
        raise OptionError(f"`group_partial` names '{name}', which is no parameter of the model. {hint}")
    members: dict[object, list[tuple[int, Parameter]]] = defaultdict(list)
    for g, partable in enumerate(partables):
        for p in partable.reported:
            if p.label or is_held_equal(partable.model, p):
                members[p.label or p.key].append((g, p))
    found: list[Tie] = []
    for own in (own for own in members.values() if len({g for g, _ in own}) > 1):
        if len({p.value for _, p in own}) > 1:
            raise ModelError(
                f"`group_equal` holds '{own[0][1].name}' equal, but c() fixes it differently in the groups. "
                "List it in `group_partial`."
            )
        found += [[(g, p.key) for g, p in own]] * (own[0][1].value is None)
    present = {equality_of(partables[0].model, p) for p in partables[0].reported}
    _warn_of_structural_intercepts(partables[0])
    if idle := [k for k in model.group_equal if k not in present and (k != "means" or not model.indicators)]:
        warn(f"`group_equal` lists {quoted(idle)}, but the model has no such parameter.")
    return found


def _warn_of_structural_intercepts(partable: ParameterTable) -> None:
    """Beside a measurement model, equal intercepts are usually meant for the indicators alone."""
    model = partable.model
    observed = [name for name in model.equations if name in model.observed and name not in model.measures]
    intercepts = [p for p in partable.reported if p.op == "~" and not p.rhs and p.lhs[0] in observed]
    if model.indicators and (held := [p.name for p in intercepts if is_held_equal(model, p)]):
        warn(
            f"As in lavaan, `group_equal` also holds {quoted(held)} equal, which is no matter of "
            "measurement. If the groups differ in that level, the slopes are biased: list it in "
            "`group_partial`."
        )


def warn_of_unequal_units(model: Model, partables: Sequence[ParameterTable]) -> None:
    """A latent variable has one unit in all groups only if they share some of its free loadings."""
    loadings = [[p for p in partable.reported if p.op == "=~" and p.value is None] for partable in partables]
    marks = [
        {(p.lhs, p.label or p.key) for p in own if p.label or is_held_equal(model, p)} for own in loadings
    ]
    shared, free = {lhs for lhs, _ in set.intersection(*marks)}, {p.lhs for own in loadings for p in own}
    factors = [name for name in model.indicators if name in model.arrows]
    unequal = [name for name in factors if (name,) in free - shared]
    of_ordered = [name for name in factors if _has_ordered_items(model, name)]
    needed = ["loadings", "thresholds"] if of_ordered else ["loadings"]
    way_out = f"Add group_equal={needed}, and test it with `{'compare' if model.ordered else 'invariance'}`."
    if unequal:
        warn(
            f"The loadings of {quoted(unequal)} differ between the groups, so their paths cannot be "
            f"compared. {way_out}"
        )
    elif of_ordered and "thresholds" not in model.group_equal:
        warn(
            f"The groups have no common unit for {quoted(of_ordered)}, so their paths cannot be compared: "
            f"without equal thresholds, each group measures the ordered items in its own SDs. {way_out}"
        )
    _warn_of_unlinked_responses(partables[-1])
    moderators = dict.fromkeys(name for p in model.parameters if p.is_slope for name in p.rhs[1:])
    if names := [name for name in moderators if name in model.indicators]:
        warn(
            f"The latent moderator {quoted(names)} is centred within each group, so a probe point is a "
            "distance from each group's own mean. Effects there can differ just because the means do. To "
            "compare groups at one value, use scale scores."
        )


def _has_ordered_items(model: Model, factor: str) -> bool:
    return any(
        item in model.ordered or _has_ordered_items(model, item) for item in model.indicators.get(factor, ())
    )


def _warn_of_unlinked_responses(later: ParameterTable) -> None:
    model = later.model
    for name in model.ordered:
        if name not in model.arrows or name in model.free_scales:
            continue
        way_out = "Add 'thresholds' to `group_equal`, or compare probabilities with `family`."
        if sum(p.op == "|" and p.lhs == (name,) for p in later.reported) < 2:
            way_out = "Two categories cannot link the units; compare probabilities with `family`."
        through = " An effect through it does not depend on that." if model.arrows.out_degree(name) else ""
        warn(
            f"The groups have no common unit for '{name}': each has its response in its own SDs, so its "
            f"paths can be compared only if those are equal.{through} {way_out}"
        )
