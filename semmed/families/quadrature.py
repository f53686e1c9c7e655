"""Rules for the mean of a function of a normal variable."""

from functools import cache

import numpy as np
from scipy import special

_REACH = 6.5  # SDs
_WIDE = 6.0  # beyond this SD, fewer nodes cover the logistic variable than the normal one


@cache
def gauss_rule(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes and weights for a standard normal."""
    nodes, weights = special.roots_hermitenorm(n_nodes)
    return nodes, weights / weights.sum()


def trapezoid_rule(step: float, reach: float = _REACH) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes and weights for a standard normal. A steep function needs far fewer of them than Gauss's."""
    nodes = step * np.arange(-(reach // step), reach // step + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


@cache
def _rule_for_logistic(sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Good to about 1e-9. The error depends on how near the logistic's poles lie to the real axis."""
    if sd <= 0.75:
        return gauss_rule(int(np.ceil(4 + 11 * sd)))
    pole = np.pi / sd
    return trapezoid_rule(2 * np.pi * pole / (23 + pole**2 / 2))


def logistic_normal(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E expit(mean + sd·Z) for a standard normal Z. The two arrays broadcast."""
    widest = np.max(sd, initial=0.0, where=np.isfinite(sd))
    nodes, weights = _rule_for_logistic(np.ceil(4 * min(widest, _WIDE)) / 4)
    # expit(mean + s) = exp(s) / (exp(-mean) + exp(s)), so one exponential for each cell serves all nodes.
    odds_against = np.exp(-mean)
    total = np.zeros(np.broadcast_shapes(odds_against.shape, sd.shape))
    term = np.empty_like(total)
    for node, weight in zip(nodes, weights, strict=True):
        shift = np.exp(node * np.minimum(sd, _WIDE))
        np.add(odds_against, shift, out=term)
        total += np.divide(weight * shift, term, out=term)
    if widest > _WIDE:
        mean, sd = np.broadcast_arrays(mean, sd)
        is_wide = sd > _WIDE
        total[is_wide] = _over_logistic(mean[is_wide], sd[is_wide])
    return total


def _over_logistic(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E expit(mean + sd·Z), written as E Φ((mean - L) / sd) for a standard logistic L."""
    nodes = np.arange(-32, 33) * 0.75
    weights = special.expit(nodes) * special.expit(-nodes)
    terms = (weight * special.ndtr((mean - node) / sd) for node, weight in zip(nodes, weights, strict=True))
    return sum(terms) / weights.sum()
