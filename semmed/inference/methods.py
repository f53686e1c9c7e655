"""The interval methods, each written once: for any Effect, and for one sample or many simulated ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from semmed import limits
from semmed.arguments import choice
from semmed.effects.effect import Effect
from semmed.effects.jet import Jet
from semmed.errors import OptionError, warn
from semmed.estimate.estimates import Estimates
from semmed.inference.product.distribution import ProductNormal
from semmed.inference.sampling import FromDraws, FromProduct, NormalTheory, Sampling
from semmed.inference.uncertainty import Uncertainty

NormalMethodName = Literal["delta1", "delta2", "goodman"]
MethodName = Literal[NormalMethodName, "product", "prodclin", "montecarlo", "percentile", "bc", "bca"]


def _variances(expansion: Jet) -> tuple[Any, Any]:
    """D'ΣD and ½ tr((HΣ)²)."""
    second = (
        (expansion.hessian**2).sum(axis=(0, 1)) / 2
        if np.ndim(expansion.hessian) > np.ndim(expansion.value)
        else 0.0
    )
    return (expansion.gradient**2).sum(axis=0), second


def degrees_of_freedom(effect: Effect, estimates: Estimates) -> float:
    """Linear effects within least-squares equations get t tests; everything else z."""
    own = set(estimates.df[effect.support])
    if len(own) > 1 and estimates.indices and np.isfinite(max(own)):
        own = {min(own)}  # between groups or levels, the smaller one limits the test
    df = own.pop() if effect.is_linear and len(own) == 1 else np.inf
    return df if estimates.between is None or np.isinf(df) else estimates.pooled_df(effect.weights, df)


def delta(effect: Effect, uncertainty: Uncertainty, curvature: int) -> NormalTheory:
    expansion = effect.expand(uncertainty.estimates, wants_hessian=bool(curvature))
    first, second = _variances(expansion)
    variance = first + curvature * second if curvature else first
    return NormalTheory(expansion.value, variance, degrees_of_freedom(effect, uncertainty.estimates))


def _product(effect: Effect, uncertainty: Uncertainty, standardized: bool) -> Sampling:
    if effect.factors is None:
        raise OptionError(
            "The distribution of the product fits only a product of slopes, and this effect is none "
            "(it is a sum, "
            "a contrast, a ratio or standardized). Use method='montecarlo'."
        )
    if len(effect.factors) == 1:
        return delta(effect, uncertainty, 0)
    limits.FACTORS.check(len(effect.factors))
    estimates = uncertainty.estimates
    means = np.stack([factor(estimates.values) for factor in effect.factors], axis=-1)
    loadings = [
        sum(weight * estimates.root[column] for column, weight in f.weights.items()) for f in effect.factors
    ]
    covariance = np.einsum("i...q,j...q->...ij", loadings, loadings)
    sds = np.sqrt(np.einsum("...ii->...i", covariance))
    estimate = effect(estimates.values)
    if not sds.all():
        return NormalTheory(estimate, _variances(effect.expand(estimates))[0])
    distribution = ProductNormal(
        means, sds, np.clip(covariance / (sds[..., None] * sds[..., None, :]), -1, 1)
    )
    if not standardized:
        return FromProduct(estimate, distribution, distribution.std())
    se = delta(effect, uncertainty, 0).se
    return FromProduct(estimate, distribution, se, se / distribution.std())


def _defined(draws: Any) -> np.ndarray:
    if not (finite := np.isfinite(draws)).all():
        if draws.ndim == 1:
            warn(
                f"An effect is undefined in {(~finite).sum()} of {len(draws)} draws, which were left "
                "out of its interval."
            )
        return np.where(finite, draws, np.nan)
    return draws


def _monte_carlo(effect: Effect, uncertainty: Uncertainty) -> Sampling:
    return FromDraws(effect(uncertainty.estimates.values), _defined(uncertainty.simulate(effect)))


def _bootstrap(
    effect: Effect, uncertainty: Uncertainty, corrects_bias: bool = False, accelerates: bool = False
) -> Sampling:
    draws = _defined(effect(uncertainty.resampled.bootstrap))
    acceleration: Any = 0.0
    if accelerates:
        left_out = np.ma.masked_invalid(effect(uncertainty.resampled.jackknife))
        if left_out.ndim == 1 and left_out.count() < 3:
            warn(
                "The BCa interval needs the effect with each case or cluster left out, and fewer than "
                "three such samples give it. Use method='percentile' or method='montecarlo'."
            )
            return FromDraws(effect(uncertainty.estimates.values), draws, corrects_bias, np.nan)
        influence = left_out.mean(axis=-1, keepdims=True) - left_out
        influence = influence / np.abs(influence).max(axis=-1, keepdims=True)
        acceleration = np.ma.filled(
            (influence**3).sum(axis=-1) / (6 * (influence**2).sum(axis=-1) ** 1.5), 0.0
        )
    return FromDraws(effect(uncertainty.estimates.values), draws, corrects_bias, acceleration)


@dataclass(frozen=True)
class Method:
    title: str
    apply: Callable[[Effect, Uncertainty], Sampling]
    family: str


METHODS = {
    "delta1": Method("first-order delta method", partial(delta, curvature=0), "normal"),
    "delta2": Method("second-order delta method", partial(delta, curvature=1), "normal"),
    "goodman": Method("Goodman's variance", partial(delta, curvature=-1), "normal"),
    "product": Method("distribution of the product", partial(_product, standardized=False), "product"),
    "prodclin": Method("PRODCLIN", partial(_product, standardized=True), "product"),
    "montecarlo": Method("Monte Carlo", _monte_carlo, "simulation"),
    "percentile": Method("percentile bootstrap", _bootstrap, "bootstrap"),
    "bc": Method("bias-corrected bootstrap", partial(_bootstrap, corrects_bias=True), "bootstrap"),
    "bca": Method("BCa bootstrap", partial(_bootstrap, corrects_bias=True, accelerates=True), "bootstrap"),
}


_FEATURES = {"normal": "delta", "product": "product", "simulation": "montecarlo", "bootstrap": "bootstrap"}


def method_name(method: str | None, uncertainty: Uncertainty) -> str:
    name = uncertainty.default_method if method is None else choice("method", method, METHODS)
    uncertainty.require(_FEATURES[METHODS[name].family])
    return name


def sampling(effect: Effect, uncertainty: Uncertainty, method: str) -> Sampling:
    if not effect.support:
        return delta(effect, uncertainty, 0)
    return METHODS[method].apply(effect, uncertainty)
