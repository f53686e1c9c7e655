"""A check of what the integration assumes: that mediators go together only as the model says."""

from itertools import combinations
from math import prod

import numpy as np

from semmed.effects.integration import quadrature
from semmed.effects.integration.worlds import Worlds
from semmed.errors import warn
from semmed.model.families import threshold_key
from semmed.model.parameters import Parameter


def _residual(worlds: Worlds, name: str) -> np.ndarray:
    slopes, sample = worlds.slopes, worlds.sample
    values, index = slopes.estimates.values, worlds.index
    terms = (values[index[p.key]] * prod(sample.columns[f] for f in p.rhs) for p in worlds.equations[name])
    fitted = slopes.intercept(name)(values) + sum(terms)
    if family := slopes.model.family(name):
        scores = sample.scores.get(name, ())
        thresholds = [values[index[threshold_key(name, k)]] for k in range(1, len(scores))]
        fitted = quadrature.expected(family, fitted, thresholds, scores)
    return sample.columns[name] - fitted


def warn_of_dependence(worlds: Worlds) -> None:
    """It matters to an outcome with a link, and to a product of mediators."""
    model, sample = worlds.slopes.model, worlds.sample
    multiplied = any(sum(f in worlds.mediators for f in term) > 1 for term in model.products)
    if not (multiplied or (model.family(worlds.y) and not worlds.on_link)):
        return
    for one, other in combinations(worlds.mediators, 2):
        if model.arrows.has_edge(one, other) or Parameter((one,), "~~", (other,)).key in worlds.index:
            continue
        covariance = np.cov(_residual(worlds, one), _residual(worlds, other), aweights=sample.design.weights)
        r = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        if abs(r) > max(0.15, 3.3 / np.sqrt(sample.n)):
            is_linear = not (model.family(one) or model.family(other))
            way_out = f"Add '{one} ~~ {other}'" if is_linear else "Let one of them predict the other"
            warn(
                f"The effects on '{worlds.y}' take '{one}' and '{other}' as independent given their "
                f"predictors, but their residuals correlate by {r:.2f}, so the effects may be biased. "
                f"{way_out}."
            )
