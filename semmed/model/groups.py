"""One model in several groups: each group's own parameters, and those that the groups share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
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
    """The model with `equal` and `partial`, which are lavaan's group.equal and group.partial."""
    kinds = [name.replace("_", ".") for name in equal]
    for name in kinds:
        if name not in EQUALITIES:
            raise OptionError(f"`group_equal` cannot hold '{name}'. {suggestion(name, EQUALITIES)}")
    return replace(model, group_equal=tuple(dict.fromkeys(kinds)), group_partial=tuple(partial))


def equality_of(model: Model, p: Parameter) -> str | None:
    """The word of `group_equal` that covers a parameter, or None if no word does."""
    is_latent = model.is_latent(p.lhs)
    is_modelled = len(p.lhs) == 1 and (model.is_endogenous(p.lhs) or p.lhs[0] not in model.arrows)
    if p.is_slope and p.lhs[0] not in model.equations:  # it stands for a covariance of two predictors
        return None
    if p.is_slope:
        return "regressions"
    if p.op == "=~":
        return "loadings"
    if p.op == "|":
        return "residuals" if p.rhs == ("dispersion",) else "thresholds"
    if not is_latent and not is_modelled:  # an observed predictor, or a product of them
        return None
    if p.op == "~":
        return "means" if is_latent else "intercepts"
    if p.lhs == p.rhs:
        return "lv.variances" if is_latent else "residuals"
    return "lv.covariances" if is_latent else "residual.covariances"


def _without_spaces(names: Iterable[str]) -> set[str]:
    return {"".join(name.split()) for name in names}


def _spellings(p: Parameter) -> set[str]:
    """The names by which `group_partial` may mean a parameter. A covariance has two."""
    if p.op == "~~":
        return _without_spaces([p.name, replace(p, lhs=p.rhs, rhs=p.lhs).name])
    return _without_spaces([p.name])


def is_held_equal(model: Model, p: Parameter) -> bool:
    """Whether `group_equal` covers a parameter, and `group_partial` does not exempt it."""
    exempt = _without_spaces([*model.group_partial, *model.also_partial])
    return equality_of(model, p) in model.group_equal and exempt.isdisjoint(_spellings(p))


def _with_exempt_levels(model: Model, categories: Mapping[str, Category]) -> Model:
    """The model with `also_partial`, so that an exception for a categorical variable has both its forms.

    `group_partial` may name the variable's slope, for all its levels, or the slopes of the levels themselves.
    """
    listed = _without_spaces(model.group_partial)
    also_partial: list[str] = []
    for p in model.parameters:
        if not p.is_slope or categories.keys().isdisjoint(p.rhs):
            continue
        levels = expanded(Model((p,)), categories).parameters
        named = [level for level in levels if listed & _spellings(level)]
        if listed & _spellings(p) or len(named) == len(levels):
            also_partial += [p.name, *(level.name for level in levels)]
        elif named and model.roles:
            raise OptionError(
                f"`group_partial` names '{named[0].name}', but a numbered model frees all levels of a "
                f"variable or none. Name '{p.name}', or write the model as syntax."
            )
    return replace(model, also_partial=tuple(also_partial))


def for_groups(model: Model, count: int, categories: Mapping[str, Category]) -> Model:
    """The model, checked against the number of groups. A numbered model's labels become each group's own."""
    for p in model.parameters:
        if p.by_group and len(p.by_group) != count:
            problem = f"the data have {count} groups."
            if count <= 1:
                problem = "there is 1 group. Name a column as `group`."
            raise ModelError(
                f"'{p.name}' has {len(p.by_group)} entries in c(), one for each group, but {problem}"
            )
    if model.group_partial:
        model = _with_exempt_levels(model, categories)
    if count == 1 or not model.roles:
        return model
    model = replace(model, parameters=tuple(map(_for_all, model.parameters)))
    parameters = [
        _labelled_by_group(p, count) if p.label and not is_held_equal(model, p) else p
        for p in model.parameters
    ]
    return replace(model, parameters=tuple(parameters))


def _labelled_by_group(p: Parameter, count: int) -> Parameter:
    """The label a becomes c(a_g1, a_g2, ...)."""
    entries = tuple(replace(p, label=f"{p.label}_g{number}") for number in range(1, count + 1))
    return replace(p, label=None, by_group=entries)


def _for_all(p: Parameter) -> Parameter:
    """A numbered model's parameter as it was before it had groups."""
    return replace(p, label=p.labels[0].removesuffix("_g1"), by_group=()) if p.by_group else p


def in_group(model: Model, place: int, scores: Mapping[str, Sequence[float]]) -> Model:
    """The model of the group at `place`, counted from 0.

    As in lavaan, later groups free the latent means and variances that equal measurement identifies.
    `scores` has the categories of each ordered variable.
    """
    parameters = [p.by_group[place] if p.by_group else p for p in model.parameters]
    equal = model.group_equal if place else ()  # the first group frees nothing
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
    of_group = replace(model, parameters=tuple(parameters))
    return _with_linked_responses(of_group, scores) if "thresholds" in equal else of_group


def _with_linked_responses(model: Model, scores: Mapping[str, Sequence[float]]) -> Model:
    """A later group's model, with the intercepts and scales that equal thresholds set free.

    Equal thresholds tie its latent responses to the first group's (Wu and Estabrook, 2016). An indicator
    takes its level from its factor, so its thresholds serve its scale. Any other response needs one of them
    for its level, and has a scale of its own only if there is a second.
    """
    stated = {p.key for p in model.parameters}
    intercepts = []
    scales = []
    for name in model.ordered:
        thresholds = (Parameter(*threshold_key(name, k)) for k in range(1, len(scores[name])))
        n_equal = sum(is_held_equal(model, p) for p in thresholds)
        if name in model.measures or n_equal > 1:
            scales.append(name)
        intercept = Parameter((name,), "~", CONSTANT)
        is_settled = intercept.key in stated or is_held_equal(model, intercept)
        if name not in model.measures and n_equal and not is_settled:
            intercepts.append(intercept)
    return replace(model, parameters=(*model.parameters, *intercepts), free_scales=tuple(scales))


def side_by_side(groups: Sequence[Sequence[Parameter]]) -> list[Parameter]:
    """The first group's parameters, with c() where the others differ from it or share its label."""
    by_key = [{p.key: p for p in group} for group in groups]
    parameters = []
    for p in groups[0]:
        entries = tuple(group.get(p.key, p) for group in by_key)
        is_plain = len(entries) == 1 or (len(set(entries)) == 1 and not p.label and not p.freed)
        parameters.append(p if is_plain else Parameter(p.lhs, p.op, p.rhs, by_group=entries))
    return parameters


def sharing_values(models: Sequence[Model], partables: Sequence[ParameterTable]) -> list[Model]:
    """The groups' models, with each label that is fixed in one group fixed in all."""
    values = values_of_labels(p for partable in partables for p in partable.reported)

    def shared(p: Parameter) -> Parameter:
        return replace(p, value=values[p.label], freed=False) if p.label in values else p

    return [replace(model, parameters=tuple(map(shared, model.parameters))) for model in models]


def ties(model: Model, partables: Sequence[ParameterTable]) -> list[Tie]:
    """The sets of free parameters that are equal across groups, by their labels or by `group_equal`.

    As in lavaan, a parameter with a label goes by that alone.
    """
    _check_exceptions(model, partables[0])
    equal_sets: dict[object, list[tuple[int, Parameter]]] = defaultdict(list)
    for group, partable in enumerate(partables):
        for p in partable.reported:
            if p.label or is_held_equal(partable.model, p):
                equal_sets[p.label or p.key].append((group, p))
    across_groups: list[Tie] = []
    for members in equal_sets.values():
        if len({group for group, _ in members}) == 1:
            continue
        _, first = members[0]
        if any(p.value != first.value for _, p in members):
            raise ModelError(
                f"`group_equal` holds '{first.name}' equal, but c() fixes it differently in the groups. "
                "List it in `group_partial`."
            )
        if first.value is None:
            across_groups.append([(group, p.key) for group, p in members])
    _warn_of_structural_intercepts(partables[0])
    _warn_of_idle_equalities(model, partables[0])
    return across_groups


def _check_exceptions(model: Model, partable: ParameterTable) -> None:
    known = {name for p in (*model.parameters, *partable.reported) for name in _spellings(p)}
    for name in model.group_partial:
        if known.isdisjoint(_without_spaces([name])):
            hint = suggestion(name, [p.name for p in partable.reported])
            raise OptionError(f"`group_partial` names '{name}', which is no parameter of the model. {hint}")


def _warn_of_idle_equalities(model: Model, partable: ParameterTable) -> None:
    present = {equality_of(partable.model, p) for p in partable.reported}
    if model.indicators:  # latent means are zero, and so equal, without being listed
        present.add("means")
    idle = [kind for kind in model.group_equal if kind not in present]
    if idle:
        warn(f"`group_equal` lists {quoted(idle)}, but the model has no such parameter.")


def _warn_of_structural_intercepts(partable: ParameterTable) -> None:
    """Warn if a model with factors holds the intercept of an observed mediator or outcome equal.

    There, equal intercepts are usually meant for the indicators alone.
    """
    model = partable.model
    observed = [name for name in model.equations if name in model.observed and name not in model.measures]
    intercepts = [p for p in partable.reported if p.op == "~" and not p.rhs and p.lhs[0] in observed]
    held = [p.name for p in intercepts if is_held_equal(model, p)]
    if model.indicators and held:
        warn(
            f"As in lavaan, `group_equal` also holds {quoted(held)} equal, which is no matter of "
            "measurement. If the groups differ in that level, the slopes are biased: list it in "
            "`group_partial`."
        )


def warn_of_unequal_units(model: Model, partables: Sequence[ParameterTable]) -> None:
    """Warn of latent variables and responses whose paths cannot be compared between the groups.

    A latent variable has one unit in all groups only if they share some of its free loadings and, with
    ordered items, the thresholds.
    """
    unshared = _without_shared_loadings(model, partables)
    factors = [name for name in model.indicators if name in model.arrows]
    unequal = [name for name in factors if (name,) in unshared]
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
    _warn_of_latent_moderators(model)


def _without_shared_loadings(model: Model, partables: Sequence[ParameterTable]) -> set[Term]:
    """The latent variables that have free loadings, none of which is equal in all groups."""
    with_free_loadings: set[Term] = set()
    tied_by_group = []
    for partable in partables:
        free = [p for p in partable.reported if p.op == "=~" and p.value is None]
        with_free_loadings.update(p.lhs for p in free)
        tied_by_group.append({(p.lhs, p.label or p.key) for p in free if p.label or is_held_equal(model, p)})
    return with_free_loadings - {factor for factor, _ in set.intersection(*tied_by_group)}


def _warn_of_latent_moderators(model: Model) -> None:
    moderators = dict.fromkeys(name for p in model.parameters if p.is_slope for name in p.rhs[1:])
    names = [name for name in moderators if name in model.indicators]
    if names:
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
    """Warn of each ordered variable on a path whose unit in a `later` group is not the first group's."""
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
