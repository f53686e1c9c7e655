"""The families of a Model: the option that gives them, and the keys of their parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from semmed.arguments import choice
from semmed.errors import ModelError, OptionError, suggestion
from semmed.families import FAMILIES
from semmed.families.family import Family
from semmed.families.records import Further, Values
from semmed.model.parameters import Model, Term

Key = tuple[Term, str, Term]


def threshold_key(name: str, number: int) -> Key:
    """Thresholds count from 1."""
    return (name,), "|", (f"t{number}",)


def threshold_keys(name: str, scores: Sequence[float]) -> list[Key]:
    """One between each two of a variable's scores. A variable that is not ordered has neither."""
    return [threshold_key(name, number) for number in range(1, len(scores))]


def dispersion_key(name: str) -> Key:
    return (name,), "|", ("dispersion",)


def pseudo_r_squared_key(name: str) -> Key:
    return (name,), "pseudo_r_squared", (name,)


def further_keys(name: str, family: Family, scores: Sequence[float]) -> list[Key]:
    """The keys of the parameters that follow an equation's coefficients."""
    return [((name,), "|", (parameter,)) for parameter in family.further_parameters(len(scores))]


def further_values(
    name: str, family: Family, scores: Sequence[float], value_of: Callable[[Key], Values]
) -> Further:
    """A variable's thresholds or dispersion, each looked up by its key."""
    thresholds = [value_of(key) for key in threshold_keys(name, scores)]
    dispersion = value_of(dispersion_key(name)) if family.has_dispersion else 0.0
    return Further(scores, thresholds, dispersion)


def with_families(model: Model, given: object) -> Model:
    """The model with the option `family`, checked."""
    if given is None:
        return model
    if not isinstance(given, Mapping):
        example = given if isinstance(given, str) and given in FAMILIES else "logit"
        outcome = model.roles.y if model.roles else next(reversed(model.equations), "y")
        raise OptionError(
            f"`family` is a dict from each mediator or outcome to its family: {{'{outcome}': '{example}'}}."
        )
    families = {str(name): FAMILIES[choice("family", chosen, FAMILIES)] for name, chosen in given.items()}
    for name in families:
        _check_has_equation(model, name)
    in_order = tuple((name, families[name]) for name in model.equations if name in families)
    return replace(model, families=in_order)


def _check_has_equation(model: Model, name: str) -> None:
    if name in model.indicators or name in model.measures:
        raise ModelError(
            f"`family` names '{name}', which is a latent variable or an indicator. Families are for "
            "observed mediators and outcomes: leave it out, or use scale scores."
        )
    if name not in model.variables:
        raise ModelError(
            f"`family` names '{name}', which is not in the model. {suggestion(name, model.equations)}"
        )
    if name not in model.equations:
        raise ModelError(
            f"`family` names '{name}', which has no equation. Only mediators and outcomes need a family: "
            "leave it out. A predictor may have two values, or hold groups, without one."
        )
