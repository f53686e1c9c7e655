"""Means over one variable: a link over a normal predictor, and sums over a discrete mediator."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from scipy import special

from semmed.model.families import Family

_REACH = 6.5  # SDs
_WIDE = 6.0  # beyond this SD, fewer nodes cover the logistic variable than the normal one


@cache
def normal_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    places, weights = special.roots_hermitenorm(nodes)
    return places, weights / weights.sum()


def even_rule(step: float, reach: float = _REACH) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule for a standard normal. On a steep function it needs far fewer nodes than Gauss's."""
    places = step * np.arange(-(reach // step), reach // step + 1)
    weights = np.exp(-(places**2) / 2)
    return places, weights / weights.sum()


@cache
def _logistic_rule(sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Good to about 1e-9. The error depends on how near the logistic's poles lie to the real axis."""
    if sd <= 0.75:
        return normal_rule(int(np.ceil(4 + 11 * sd)))
    pole = np.pi / sd
    return even_rule(2 * np.pi * pole / (23 + pole**2 / 2))


def _logistic_normal(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    widest = np.max(sd, initial=0.0, where=np.isfinite(sd))
    places, weights = _logistic_rule(np.ceil(4 * min(widest, _WIDE)) / 4)
    # One exponential for each cell serves all nodes.
    odds = np.exp(-mean)
    found = np.zeros(np.broadcast_shapes(odds.shape, sd.shape))
    term = np.empty_like(found)
    for place, weight in zip(places, weights, strict=True):
        shift = np.exp(place * np.minimum(sd, _WIDE))
        np.add(odds, shift, out=term)
        found += np.divide(weight * shift, term, out=term)
    if widest > _WIDE:
        mean, sd = np.broadcast_arrays(mean, sd)
        wide, places = sd > _WIDE, np.arange(-32, 33) * 0.75
        weights = special.expit(places) * special.expit(-places)
        mean, sd = mean[wide], sd[wide]
        parts = (w * special.ndtr((mean - z) / sd) for z, w in zip(places, weights, strict=True))
        found[wide] = sum(parts) / weights.sum()
    return found


def mean_of_link(family: Family, mean: Any, variance: Any = None) -> Any:
    """The mean of the inverse link over a normal predictor. No variance stands for a fixed one."""
    if variance is None:
        return 1 / (1 + np.exp(-mean)) if family.link == "logit" else family.mean(mean)
    if family.link == "log":
        return np.exp(mean + variance / 2)
    if family.link == "probit":
        return special.ndtr(mean / np.sqrt(1 + variance))
    return _logistic_normal(np.asarray(mean), np.sqrt(variance))


def outcomes(family: Family, eta: Any, extra: Sequence[Any], scores: Sequence[float]) -> Iterator[tuple]:
    """Each value with its probability, without end for a count. `extra` are thresholds or a dispersion."""
    if family.kind == "binary":
        event = mean_of_link(family, eta)
        yield from ((0.0, 1 - event), (1.0, event))
    elif family.kind == "ordered":
        below = 0.0
        for score, threshold in zip(scores, [*extra, np.inf], strict=True):
            upto = mean_of_link(family, threshold - eta)
            yield score, upto - below
            below = upto
    else:
        # In logs, as the chance of zero underflows when the mean is in the hundreds.
        mean, spread = np.exp(eta), _dispersion(extra)
        chance, step = -mean * _log1p_over(spread * mean), eta - np.log1p(spread * mean)
        for k in count():
            yield float(k), np.exp(chance)
            chance = chance + step + np.log((1 + spread * k) / (k + 1))


def _dispersion(extra: Sequence[Any]) -> Any:
    """A normal draw of a small dispersion can be negative. The Poisson is the nearest distribution."""
    return np.maximum(extra[0], 0.0) if extra else 0.0


def _log1p_over(x: Any) -> Any:
    return np.where(x == 0, 1.0, np.log1p(x) / np.where(x == 0, 1.0, x))


def expected(family: Family, eta: Any, extra: Sequence[Any], scores: Sequence[float]) -> Any:
    if family.kind != "ordered":
        return mean_of_link(family, eta)
    return sum(value * chance for value, chance in outcomes(family, eta, extra, scores))


def log_mean_of_exp(family: Family, eta: Any, extra: Sequence[Any], scores: Sequence[float], by: Any) -> Any:
    """log E exp(by · M). It is undefined where a negative binomial's tail makes the mean infinite."""
    if family.kind != "count":
        return np.log(sum(p * np.exp(by * value) for value, p in outcomes(family, eta, extra, scores)))
    growth = np.exp(eta) * np.expm1(by)
    return growth * _log1p_over(-_dispersion(extra) * growth)
