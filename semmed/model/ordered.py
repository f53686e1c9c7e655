"""Ordered variables as latent responses: the option `ordered`, and the parameters that it brings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from semmed import support
from semmed.arguments import names
from semmed.errors import ModelError, OptionError, quoted, suggestion, warn
from semmed.model.defaults import ParameterTable, with_defaults, with_shared_values
from semmed.model.families import Key, threshold_keys
from semmed.model.parameters import CONSTANT, Model, Parameter, canonical, term_name


def with_ordered(model: Model, given: object, declared: Sequence[str] = ()) -> Model:
    """The model with the option `ordered`, checked.

    As in lavaan, True means all but the variables on which the model conditions. A variable that has
    thresholds in the syntax, or is `declared` ordered by the data, counts too.
    """
    responses = _possible_responses(model)
    is_switch = given is None or isinstance(given, bool | np.bool_)
    listed = [] if is_switch else names(given)
    _check_listed(model, listed)
    chosen = {*listed, *declared, *(p.lhs[0] for p in model.parameters if p.op == "|")}
    takes_all = is_switch and bool(given)
    ordered = tuple(name for name in responses if takes_all or name in chosen)

    conditioned_on = [name for name in listed if name not in ordered]
    if conditioned_on:
        reason = (
            f"`ordered` lists {quoted(conditioned_on)}, but the model conditions on its predictors as they "
            "are"
        )
        if not ordered:
            raise OptionError(f"{reason}. Leave it out; for a slope of each level, use `categorical`.")
        warn(f"{reason}, with no thresholds. One in `categorical` or `levels` gets a slope for each level.")
    unasked = [name for name in ordered if name not in listed and name in observed_causes(model)]
    if unasked:
        warn(
            f"The predictor {quoted(unasked)} has a covariance or thresholds in the syntax, so it is taken "
            "as a normal response cut into categories, and the slopes are those of that response. If it "
            f"holds groups, regress on it instead: F ~ {unasked[0]} in place of F ~~ {unasked[0]}."
        )
    # A numbered model labels every intercept, but thresholds stand in for these.
    absent = _intercept_keys(ordered) if model.roles else set()
    parameters = tuple(p for p in model.parameters if p.key not in absent)
    return replace(model, ordered=ordered, parameters=parameters)


def _possible_responses(model: Model) -> list[str]:
    """The observed variables that are endogenous, or that the syntax gives a covariance or thresholds."""
    written = set()
    if not model.roles:  # a numbered model's covariances are not the user's
        written = {term[0] for p in model.parameters if p.op == "~~" for term in (p.lhs, p.rhs)}
        written |= {p.lhs[0] for p in model.parameters if p.op == "|"}
    return [name for name in model.observed if model.is_endogenous((name,)) or name in written]


def _check_listed(model: Model, listed: Sequence[str]) -> None:
    for name in listed:
        if name in model.indicators:
            raise OptionError(f"`ordered` lists '{name}', which is latent. List its indicators.")
        if name not in model.observed:
            hint = suggestion(name, model.observed)
            raise OptionError(f"`ordered` lists '{name}', which is not in the model. {hint}")


def _intercept_keys(variables: Sequence[str]) -> set[Key]:
    return {((name,), "~", CONSTANT) for name in variables}


def observed_causes(model: Model) -> list[str]:
    return [name for name in model.arrows if name in model.observed and not model.is_endogenous((name,))]


def given_observed_causes(model: Model) -> Model:
    """A numbered model without the covariances of its observed predictors, on which it then conditions.

    With those covariances, WLSMV would take each as normal. `ordinal_table` puts slopes in their place.
    """
    causes = set(observed_causes(model))
    kept = (p for p in model.parameters if p.op != "~~" or causes.isdisjoint(p.lhs + p.rhs))
    return replace(model, parameters=tuple(kept))


def ordinal_table(model: Model, scores: Mapping[str, Sequence[float]]) -> ParameterTable:
    """Write out every parameter of a model with ordered variables, whose categories are in `scores`.

    Thresholds stand in for intercepts, and the residual variances of ordered variables are not free.
    """
    stated = {p.key: p for p in model.parameters}
    linear = _table_without_thresholds(model)
    modelled_products = [term_name(term) for term in model.products if canonical(term) not in linear.fixed]
    if modelled_products:
        support.require(["ordered"], ["modelled_product"], quoted(modelled_products))
    keys = [key for name in model.ordered for key in threshold_keys(name, scores[name])]
    _check_stated(model, keys)
    thresholds = [stated.get(key, Parameter(*key)) for key in keys]

    absent = _intercept_keys(model.ordered) - stated.keys()
    # The variance of a latent response keeps its row, but loses any default value.
    reported = [
        Parameter(*p.key) if _is_response_variance(model, p) else p
        for p in linear.reported
        if p.key not in absent
    ]
    # These slopes stand for covariances, so they are no arrows of the model, and no path runs along them.
    exogenous_factors = [
        name for name in model.indicators if model.roles and not model.is_endogenous((name,))
    ]
    adjustments = [Parameter((name,), "~", term) for name in exogenous_factors for term in linear.fixed]
    split = next((place for place, p in enumerate(reported) if p.op == "~~"), len(reported))
    reported = [*reported[:split], *adjustments, *thresholds, *reported[split:]]
    return replace(linear, model=model, reported=tuple(with_shared_values(reported)))


def _table_without_thresholds(model: Model) -> ParameterTable:
    """The usual defaults. A predictor that has thresholds gets a variance, and so is not conditioned on."""
    parameters = [p for p in model.parameters if p.op != "|"]
    exogenous = [name for name in model.ordered if not model.is_endogenous((name,))]
    variances = [Parameter((name,), "~~", (name,)) for name in exogenous]
    return with_defaults(replace(model, parameters=(*parameters, *variances)))


def _is_response_variance(model: Model, p: Parameter) -> bool:
    return p.op == "~~" and p.lhs == p.rhs and p.lhs[0] in model.ordered


def _check_stated(model: Model, thresholds: Sequence[Key]) -> None:
    """The syntax may name only the `thresholds` that the data have, and no ordered variable's variance."""
    for p in model.parameters:
        if p.op == "|" and p.key not in thresholds:
            existing = [rhs[0] for lhs, _, rhs in thresholds if lhs == p.lhs]
            problem = f"has the thresholds {quoted(existing)}" if existing else "is no ordered column"
            raise ModelError(f"The model cannot have '{p.name}': '{p.lhs[0]}' {problem}.")
        if _is_response_variance(model, p):
            support.require(["ordered"], ["response_variance"], f"'{p.name}'")
