"""The interval methods, each written once: for any Effect, and for one sample or many simulated ones."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any, Literal, Protocol

import numpy as np
from scipy import special

from semmed import limits
from semmed.arguments import choice
from semmed.effects.effect import Effect
from semmed.effects.jet import Jet
from semmed.errors import OptionError, warn
from semmed.estimate.estimates import Estimates
from semmed.inference.product.distribution import ProductNormal
from semmed.inference.uncertainty import Uncertainty

NormalMethodName = Literal["delta1", "delta2", "goodman"]
MethodName = Literal[NormalMethodName, "product", "prodclin", "montecarlo", "percentile", "bc", "bca"]

FEWEST_DRAWS = 20


class Sampling(Protocol):
    """What a method believes about an estimate. `p` is the smallest 1 - level whose limits leave out zero."""

    @property
    def estimate(self) -> Any: ...

    @property
    def se(self) -> Any: ...

    @property
    def statistic(self) -> Any: ...

    @property
    def p(self) -> Any: ...

    def limits(self, level: float) -> tuple[Any, Any]: ...


def critical_value(level: float, df: float) -> float:
    return special.ndtri((1 + level) / 2) if np.isinf(df) else special.stdtrit(df, (1 + level) / 2)


@dataclass(frozen=True)
class NormalTheory:
    estimate: Any
    variance: Any
    df: float = np.inf

    @cached_property
    def se(self) -> Any:
        return np.sqrt(np.where(self.variance < 0, np.nan, self.variance))

    @cached_property
    def statistic(self) -> Any:
        return self.estimate / np.where(self.se > 0, self.se, np.nan)

    @property
    def p(self) -> Any:
        below = -np.abs(self.statistic)
        return 2 * (special.ndtr(below) if np.isinf(self.df) else special.stdtr(self.df, below))

    def limits(self, level: float) -> tuple[Any, Any]:
        margin = critical_value(level, self.df) * self.se
        return self.estimate - margin, self.estimate + margin


@dataclass(frozen=True)
class FromDraws:
    """Quantiles of draws, at shares moved by a bias correction and an acceleration. NaN is left out."""

    estimate: Any
    draws: np.ndarray
    corrects_bias: bool = False
    acceleration: Any = 0.0
    statistic = np.nan

    @cached_property
    def _count(self) -> Any:
        return self.draws.shape[-1] - np.isnan(self.draws).sum(axis=-1)

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.draws, axis=-1)

    @cached_property
    def _is_handful(self) -> bool:
        """Whether too few draws differ. Three clusters allow ten resamples, however many are drawn."""
        if self.draws.ndim > 1:
            return False
        draws = self._sorted[: self._count]
        # Some of them nearly always settle it.
        tried = (draws[:: len(draws) // (2 * FEWEST_DRAWS) + 1], draws)
        return all(np.sum(np.diff(own) > 1e-11 * np.abs(own[1:])) + 1 < FEWEST_DRAWS for own in tried)

    def _ranked(self, rank: Any) -> Any:
        rank = np.fmax(np.minimum(rank, self._count - 1), 0).astype(int)
        if self.draws.ndim == 1:
            return self._sorted[rank]
        return np.take_along_axis(self._sorted, np.asarray(rank)[..., None], axis=-1)[..., 0]

    @cached_property
    def _bias(self) -> Any:
        if not self.corrects_bias:
            return 0.0
        return special.ndtri(
            self._kept_inside(
                (self.draws < np.asarray(self.estimate)[..., None]).sum(axis=-1) / np.maximum(self._count, 1)
            )
        )

    def _kept_inside(self, share: Any) -> Any:
        least = 0.5 / np.maximum(self._count, 1)
        return np.clip(share, least, 1 - least)

    @property
    def se(self) -> Any:
        draws = self.draws[~np.isnan(self.draws)]
        return draws.std(ddof=1) if len(draws) > 1 else np.nan

    @property
    def p(self) -> Any:
        """From the place of zero among the draws. They cannot show a p below 1 over their number."""
        if self._is_handful:
            return np.nan
        below = (self.draws < 0).sum(axis=-1)
        left, right = self._ranked(below - 1), self._ranked(below)
        with np.errstate(all="ignore"):
            share = (below - 1 - left / (right - left)) / (self._count - 1)
            t = special.ndtri(share) - self._bias
            stretch = 1 + self.acceleration * t
            p = 2 * special.ndtr(-np.abs(t / stretch - self._bias))
            p = np.where((below == 0) | (below == self._count) | (stretch <= 0), 0.0, p)
            if self.draws.ndim == 1 and self._ranked(0) == 0:  # zero is a bound, as it is for a dispersion
                p = np.minimum(2 * np.sum(self.draws == 0) / self._count, 1.0)
            is_defined = (self._count > 1) & np.isfinite(self.acceleration)
            return np.where(is_defined, np.maximum(p, 1 / self._count), np.nan)

    def limits(self, level: float) -> tuple[Any, Any]:
        if self._is_handful:
            warn(
                f"Fewer than {FEWEST_DRAWS} different draws are too few for an interval, so none is given. "
                "Raise `boot` or, if few resamples differ or can be fitted, use method='montecarlo'."
            )
            return np.nan, np.nan
        if np.min(self._count) * (1 - level) / 2 < 2:
            warn(
                f"{np.min(self._count)} draws are too few for a {level:.4g} interval: its limits are "
                "their extremes."
            )
        z = critical_value(level, np.inf)
        return self._quantile(-z), self._quantile(z)

    def _quantile(self, z: float) -> Any:
        shifted = self._bias + z
        stretch = np.maximum(1 - self.acceleration * shifted, 1e-12)
        rank = special.ndtr(self._bias + shifted / stretch) * (self._count - 1)
        left = self._ranked(rank)
        return left + rank % 1 * (self._ranked(rank + 1) - left)


@dataclass(frozen=True)
class FromProduct:
    """Quantiles of a product of normals, stretched about the estimate from its own SD to `se`."""

    estimate: Any
    distribution: ProductNormal
    se: Any
    stretch: Any = 1.0
    statistic = np.nan

    @property
    def p(self) -> Any:
        with np.errstate(all="ignore"):
            zero = np.where(self.estimate == 0, 0.0, self.estimate - self.estimate / self.stretch)
        return np.where(self.stretch > 0, 2 * self.distribution._nearer_tail(zero), 1.0)

    def limits(self, level: float) -> tuple[Any, Any]:
        lower, upper = (
            self.estimate + (q - self.estimate) * self.stretch for q in self.distribution.interval(level)
        )
        return lower, upper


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


def _holds_square(effect: Effect, estimates: Estimates | None) -> bool:
    """Whether one factor is a multiple of another: in a fit, both in its value and in its errors."""
    factors = [factor for factor in effect.factors or () if factor.weights]
    if estimates is None:
        return len({tuple(factor.weights) for factor in factors}) < len(factors)
    roots = [sum(weight * estimates.root[column] for column, weight in f.weights.items()) for f in factors]
    units = [
        (factor, root / se, se)
        for factor, root in zip(factors, roots, strict=True)
        if (se := np.linalg.norm(root)) > 0
    ]
    return any(
        abs(sign := one @ other) > 1 - 1e-12
        and abs(f(estimates.values) / f_se - sign * g(estimates.values) / g_se) < 1e-6
        for (f, one, f_se), (g, other, g_se) in combinations(units, 2)
    )


def warn_of_square(effect: Effect, method: str, estimates: Estimates | None = None) -> None:
    if METHODS[method].family != "normal" and _holds_square(effect, estimates):
        warn(
            "Two arrows of this path share a label or are held equal, so its effect holds a square, which "
            "never changes sign. Its interval can leave out zero when the slope is zero: test the slope "
            "itself."
        )


COLUMNS = ["estimate", "se", "statistic", "p", "lower", "upper"]


def infer(effect: Effect, uncertainty: Uncertainty, method: str, level: float) -> dict[str, float]:
    """One row of a table."""
    found = sampling(effect, uncertainty, method)
    if not np.isfinite(found.estimate):
        warn(
            "An effect is undefined at the estimates: it divides by zero, or takes the root or log of "
            "a negative number."
        )
        return dict.fromkeys(COLUMNS, np.nan)
    warn_of_square(effect, method, uncertainty.estimates)
    if isinstance(found, NormalTheory) and found.variance < 0:
        warn(
            "Goodman's variance is negative here, so it gives no error or test. Use method='delta2' "
            "or 'product'."
        )
    statistic = found.statistic if METHODS[method].family == "normal" else np.nan
    values = (found.estimate, found.se, statistic, found.p, *found.limits(level))
    row = dict(zip(COLUMNS, map(float, values), strict=True))
    if effect.is_logarithm:
        row |= {name: float(np.exp(row[name])) for name in ("estimate", "lower", "upper")}
        row["se"] *= row["estimate"]
    return row
