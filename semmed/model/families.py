"""Families: the equations of binary, count and ordered variables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import special

from semmed.arguments import choice
from semmed.errors import ModelError, OptionError, suggestion

if TYPE_CHECKING:
    from semmed.model.parameters import Model, Term


@dataclass(frozen=True)
class Family:
    """With linear predictor eta: P(Y = 1) = F(eta), P(Y <= k) = F(t_k - eta), or E(Y) = exp(eta).

    F is `cdf`, the distribution function of a logit or probit link. `title` goes before "regression".
    """

    name: str
    link: Literal["logit", "probit", "log"]
    kind: Literal["binary", "count", "ordered"]
    title: str

    def cdf(self, z: Any) -> Any:
        return special.ndtr(z) if self.link == "probit" else special.expit(z)

    def density(self, z: Any) -> Any:
        if self.link == "probit":
            return np.exp(-0.5 * np.square(z)) / np.sqrt(2 * np.pi)
        tail = np.exp(-np.abs(z))
        return tail / (1 + tail) ** 2

    def density_slope(self, z: Any) -> Any:
        return -self.density(z) * (z if self.link == "probit" else np.tanh(z / 2))

    def mean(self, eta: Any) -> Any:
        """The probability of the event, or the expected count."""
        return np.exp(eta) if self.link == "log" else self.cdf(eta)

    def linked(self, mean: Any) -> Any:
        """The inverse of `mean`."""
        return {"log": np.log, "logit": special.logit, "probit": special.ndtri}[self.link](mean)

    @property
    def has_dispersion(self) -> bool:
        """Whether the variance is mean + dispersion * mean ** 2."""
        return self.name == "negbin"


FAMILIES = {
    family.name: family
    for family in (
        Family("logit", "logit", "binary", "logistic"),
        Family("probit", "probit", "binary", "probit"),
        Family("poisson", "log", "count", "Poisson"),
        Family("negbin", "log", "count", "negative binomial"),
        Family("ordered_logit", "logit", "ordered", "ordered logistic"),
        Family("ordered_probit", "probit", "ordered", "ordered probit"),
    )
}


def threshold_key(name: str, number: int) -> "tuple[Term, str, Term]":
    """Thresholds count from 1."""
    return (name,), "|", (f"t{number}",)


def dispersion_key(name: str) -> "tuple[Term, str, Term]":
    return (name,), "|", ("dispersion",)


def pseudo_r_squared_key(name: str) -> "tuple[Term, str, Term]":
    """McFadden's."""
    return (name,), "pseudo_r_squared", (name,)


def with_families(model: "Model", given: Any) -> "Model":
    """The model with the option `family`, checked."""
    if given is None:
        return model
    if not isinstance(given, Mapping):
        example = given if isinstance(given, str) and given in FAMILIES else "logit"
        outcome = model.roles.y if model.roles else next(reversed(model.equations), "y")
        raise OptionError(
            f"`family` is a dict from each mediator or outcome to its family: {{'{outcome}': '{example}'}}."
        )
    families = {str(name): FAMILIES[choice("family", own, FAMILIES)] for name, own in given.items()}
    for name in families:
        if name in model.indicators or any(name in items for items in model.indicators.values()):
            raise ModelError(
                f"`family` names '{name}', which is a latent variable or an indicator. Families are for "
                "observed mediators and outcomes: leave it out, or use scale scores."
            )
        if name in model.variables and name not in model.equations:
            raise ModelError(
                f"`family` names '{name}', which has no equation. Only mediators and outcomes need a family: "
                "leave it out. A cause may have two values, or hold groups, without one."
            )
        if name not in model.equations:
            raise ModelError(
                f"`family` names '{name}', which is not in the model. {suggestion(name, model.equations)}"
            )
    ordered = tuple((name, families[name]) for name in model.equations if name in families)
    return replace(model, families=ordered)
