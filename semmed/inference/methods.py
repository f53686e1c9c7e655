"""The interval methods, each written once: for any Effect, and for one sample or many simulated ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from semmed import limits, support
from semmed.arguments import choice
from semmed.effects.effect import Effect
from semmed.effects.jet import Jet
from semmed.errors import warn
from semmed.estimate.estimates import Estimates
from semmed.inference.product.distribution import ProductNormal
from semmed.inference.sampling import BySample, FromDraws, FromProduct, NormalTheory, Sampling
from semmed.inference.uncertainty import Uncertainty

NormalMethodName = Literal["delta1", "delta2", "goodman"]
MethodName = Literal[NormalMethodName, "product", "prodclin", "montecarlo", "percentile", "bc", "bca"]


def degrees_of_freedom(effect: Effect, estimates: Estimates) -> float:
    """Linear effects within least-squares equations get t tests; everything else z, with infinite df."""
    of_columns = set(estimates.df[effect.support])
    if len(of_columns) > 1 and estimates.indices and np.isfinite(max(of_columns)):
        of_columns = {min(of_columns)}  # between groups or levels, the smaller one limits the test
    df = of_columns.pop() if effect.is_linear and len(of_columns) == 1 else np.inf
    is_pooled = estimates.between is not None
    return estimates.pooled_df(effect.weights, df) if is_pooled and np.isfinite(df) else df


def _second_order_term(expansion: Jet) -> BySample | float:
    """½ tr((HΣ)²), where the expansion's coordinates make Σ the identity. A linear effect has none."""
    if np.ndim(expansion.hessian) <= np.ndim(expansion.value):
        return 0.0
    return np.sum(expansion.hessian**2, axis=(0, 1)) / 2


def delta(effect: Effect, uncertainty: Uncertainty, curvature: int = 0) -> NormalTheory:
    """The variance is D'ΣD + curvature · ½ tr((HΣ)²), with the effect's gradient D and Hessian H.

    A `curvature` of 0 is the first-order method, 1 the second-order one, and -1 Goodman's.
    """
    expansion = effect.expand(uncertainty.estimates, wants_hessian=curvature != 0)
    variance = (expansion.gradient**2).sum(axis=0)
    if curvature:
        variance = variance + curvature * _second_order_term(expansion)
    return NormalTheory(
        np.asarray(expansion.value), variance, degrees_of_freedom(effect, uncertainty.estimates)
    )


def _product(effect: Effect, uncertainty: Uncertainty, standardized: bool) -> Sampling:
    """The exact distribution of a product of normal slopes. If `standardized`, with the first-order SE."""
    if effect.factors is None:
        raise support.error("product", beside="compound_effect")
    factors = effect.factors
    if len(factors) == 1:
        return delta(effect, uncertainty)
    limits.FACTORS.check(len(factors))
    estimates = uncertainty.estimates
    estimate = effect(estimates.values)
    means = np.stack([factor(estimates.values) for factor in factors], axis=-1)  # (samples..., factors)
    loadings = [factor.loadings(estimates) for factor in factors]
    covariance = np.einsum("i...q,j...q->...ij", loadings, loadings)
    sds = np.sqrt(np.einsum("...ii->...i", covariance))
    if not sds.all():
        return NormalTheory(estimate, delta(effect, uncertainty).variance)
    correlation = np.clip(covariance / (sds[..., None] * sds[..., None, :]), -1, 1)
    distribution = ProductNormal(means, sds, correlation)
    if not standardized:
        return FromProduct(estimate, distribution, distribution.std())
    se = delta(effect, uncertainty).se
    return FromProduct(estimate, distribution, se, se / distribution.std())


def _finite_or_nan(draws: np.ndarray) -> np.ndarray:
    is_finite = np.isfinite(draws)
    if is_finite.all():
        return draws
    if draws.ndim == 1:
        warn(
            f"An effect is undefined in {(~is_finite).sum()} of {len(draws)} draws, which were left "
            "out of its interval."
        )
    return np.where(is_finite, draws, np.nan)


def _monte_carlo(effect: Effect, uncertainty: Uncertainty) -> Sampling:
    return FromDraws(effect(uncertainty.estimates.values), _finite_or_nan(uncertainty.simulate(effect)))


def _acceleration(effect: Effect, uncertainty: Uncertainty) -> BySample | float:
    """Σ d³ / (6 (Σ d²)^1.5), where d is the jackknife's mean less each of its values."""
    jackknife = np.ma.masked_invalid(effect(uncertainty.resampled.jackknife))
    if jackknife.ndim == 1 and jackknife.count() < 3:
        warn(
            "The BCa interval needs the effect with each case or cluster left out, and fewer than "
            "three such samples give it. Use method='percentile' or method='montecarlo'."
        )
        return np.nan
    influence = jackknife.mean(axis=-1, keepdims=True) - jackknife
    influence = influence / np.abs(influence).max(axis=-1, keepdims=True)  # so that cubes cannot underflow
    return np.ma.filled((influence**3).sum(axis=-1) / (6 * (influence**2).sum(axis=-1) ** 1.5), 0.0)


def _bootstrap(
    effect: Effect, uncertainty: Uncertainty, corrects_bias: bool = False, accelerates: bool = False
) -> Sampling:
    draws = _finite_or_nan(effect(uncertainty.resampled.bootstrap))
    acceleration = _acceleration(effect, uncertainty) if accelerates else 0.0
    return FromDraws(effect(uncertainty.estimates.values), draws, corrects_bias, acceleration)


@dataclass(frozen=True)
class Method:
    title: str
    apply: Callable[[Effect, Uncertainty], Sampling]
    approach: Literal["normal", "product", "simulation", "bootstrap"]

    @property
    def feature(self) -> str:
        """Its key in the table of support."""
        return {"normal": "delta", "simulation": "montecarlo"}.get(self.approach, self.approach)

    @property
    def has_draws(self) -> bool:
        return self.approach in ("simulation", "bootstrap")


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


def method_name(method: str | None, uncertainty: Uncertainty) -> str:
    """The method that the user asked for, or else the default, if this fit supports it."""
    name = uncertainty.default_method if method is None else choice("method", method, METHODS)
    uncertainty.require(METHODS[name].feature)
    return name


def sampling(effect: Effect, uncertainty: Uncertainty, method: str) -> Sampling:
    """What the method believes about the effect. A fixed effect has no variance, whatever the method."""
    if not effect.support:
        return delta(effect, uncertainty)
    return METHODS[method].apply(effect, uncertainty)
