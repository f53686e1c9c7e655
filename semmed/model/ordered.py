"""Ordered variables as latent responses: the option `ordered`, and the parameters that it brings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semmed import support
from semmed.arguments import names
from semmed.errors import ModelError, OptionError, quoted, suggestion, warn
from semmed.model.defaults import ParameterTable, with_defaults
from semmed.model.families import threshold_key
from semmed.model.parameters import CONSTANT, Model, Parameter, canonical, term_name, values_of_labels


def with_ordered(model: Model, given: Any, declared: Sequence[str] = ()) -> Model:
    """As in lavaan, True means all but the causes. Thresholds in the syntax, or `declared`, count too."""
    stated = {
        term[0] for p in model.parameters if p.op in ("~~", "|") for term in (p.lhs, p.rhs)[: len(p.op)]
    }
    stated = set() if model.roles else stated  # a numbered model's covariances are not the user's
    explained = [name for name in model.observed if model.is_endogenous((name,)) or name in stated]
    is_switch = given is None or isinstance(given, bool | np.bool_)
    listed = (explained if given else []) if is_switch else names(given)
    for name in listed:
        if name in model.indicators:
            raise OptionError(f"`ordered` lists '{name}', which is latent. List its indicators.")
        if name not in model.observed:
            hint = suggestion(name, model.observed)
            raise OptionError(f"`ordered` lists '{name}', which is not in the model. {hint}")
    chosen = {*listed, *declared, *(p.lhs[0] for p in model.parameters if p.op == "|")}
    found = tuple(name for name in explained if name in chosen)
    if causes := [name for name in listed if name not in found]:
        reason = f"`ordered` lists {quoted(causes)}, but the model conditions on its causes as they are"
        if not found:
            raise OptionError(f"{reason}. Leave it out; for a slope of each level, use `categorical`.")
        warn(f"{reason}, with no thresholds. One in `categorical` or `levels` gets a slope for each level.")
    unasked = [name for name in found if is_switch or name not in listed]
    if taken := [name for name in unasked if name in observed_causes(model)]:
        warn(
            f"The cause {quoted(taken)} has a covariance or thresholds in the syntax, so it is taken as a "
            "normal response cut into categories, and the slopes are those of that response. If it holds "
            f"groups, regress on it instead: F ~ {taken[0]} in place of F ~~ {taken[0]}."
        )
    # A numbered model labels every intercept, but thresholds stand in for these.
    absent = {((name,), "~", CONSTANT) for name in found if model.roles}
    return replace(model, ordered=found, parameters=tuple(p for p in model.parameters if p.key not in absent))


def observed_causes(model: Model) -> list[str]:
    return [name for name in model.arrows if name in model.observed and not model.is_endogenous((name,))]


def given_observed_causes(model: Model) -> Model:
    """A numbered model without the covariances of its observed causes, on which it then conditions.

    With those covariances, WLSMV would take each as normal. `ordinal_table` puts slopes in their place.
    """
    causes = set(observed_causes(model))
    kept = (p for p in model.parameters if p.op != "~~" or causes.isdisjoint(p.lhs + p.rhs))
    return replace(model, parameters=tuple(kept))


def ordinal_table(model: Model, scores: Mapping[str, Sequence[float]]) -> ParameterTable:
    """Thresholds stand in for intercepts, and the residual variances of ordered variables are not free."""
    stated = {p.key: p for p in model.parameters}
    # A cause that has thresholds is not conditioned on.
    causes = [Parameter((name,), "~~", (name,)) for name in model.ordered if not model.is_endogenous((name,))]
    plain = with_defaults(replace(model, parameters=(*(p for p in model.parameters if p.op != "|"), *causes)))
    if odd := [term_name(term) for term in model.products if canonical(term) not in plain.fixed]:
        support.require(["ordered"], ["modelled_product"], quoted(odd))
    keys = [threshold_key(name, k) for name in model.ordered for k in range(1, len(scores[name]))]
    for p in model.parameters:
        if p.op == "|" and p.key not in keys:
            own = [key[2][0] for key in keys if key[0] == p.lhs]
            has = f"has the thresholds {quoted(own)}" if own else "is no ordered column"
            raise ModelError(f"The model cannot have '{p.name}': '{p.lhs[0]}' {has}.")
        if p.op == "~~" and p.lhs == p.rhs and p.lhs[0] in model.ordered:
            support.require(["ordered"], ["response_variance"], f"'{p.name}'")
    absent = {((name,), "~", CONSTANT) for name in model.ordered} - stated.keys()
    reported = [
        Parameter(*p.key) if p.op == "~~" and p.lhs == p.rhs and p.lhs[0] in model.ordered else p
        for p in plain.reported
        if p.key not in absent
    ]
    first = next((i for i, p in enumerate(reported) if p.op == "~~"), len(reported))
    # These slopes stand for covariances, so they are no arrows of the model, and no path runs along them.
    latent_causes = [name for name in model.indicators if model.roles and not model.is_endogenous((name,))]
    adjusted = [Parameter((name,), "~", term) for name in latent_causes for term in plain.fixed]
    reported[first:first] = adjusted + [stated.get(key, Parameter(*key)) for key in keys]
    values = values_of_labels(reported)
    reported = [replace(p, value=values.get(p.label, p.value)) for p in reported]
    return replace(plain, model=model, reported=tuple(reported))
