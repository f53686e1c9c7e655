"""Checks of what the integration assumes: normal residuals, which go together only as the model says."""

from collections.abc import Callable, Iterable
from itertools import combinations
from math import prod

import numpy as np

from semmed.data import weighted
from semmed.effects.integration import quadrature
from semmed.effects.integration.contrast import Contrast
from semmed.effects.integration.means import Rows
from semmed.effects.integration.worlds import Worlds
from semmed.errors import quoted, warn
from semmed.model.families import threshold_key
from semmed.model.parameters import Parameter

_NOT_NORMAL = 13.8  # Jarque and Bera's statistic at p = .001
_BIAS_THAT_MATTERS = 1 / 3  # in standard errors; a 95% interval then covers 93.7%


def _residual(worlds: Worlds, name: str) -> np.ndarray:
    """In each row, or in each row of each imputation."""
    slopes, sample = worlds.slopes, worlds.sample.stacked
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
        weights = sample.stacked.design.weights
        covariance = np.cov(_residual(worlds, one), _residual(worlds, other), aweights=weights)
        r = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        if abs(r) > max(0.15, 3.3 / np.sqrt(sample.n)):
            is_linear = not (model.family(one) or model.family(other))
            way_out = f"Add '{one} ~~ {other}'" if is_linear else "Let one of them predict the other"
            warn(
                f"The effects on '{worlds.y}' take '{one}' and '{other}' as independent given their "
                f"predictors, but their residuals correlate by {r:.2f}, so the effects may be biased. "
                f"{way_out}."
            )


def _shape(residual: np.ndarray, weights: np.ndarray | None) -> tuple[float, float]:
    """The skewness and the excess kurtosis."""
    centred = residual - weighted.mean(residual, weights)
    variance, third, fourth = (weighted.mean(centred**power, weights) for power in (2, 3, 4))
    return third / variance**1.5, fourth / variance**2 - 3


def warn_of_nonnormality(worlds: Worlds, effects: Callable[[], Iterable[tuple[str, Contrast]]]) -> None:
    """Where a linear mediator's residuals are not normal, and some of the named `effects` depend on it."""
    model, sample = worlds.slopes.model, worlds.sample.stacked
    if worlds.on_link or not any(map(model.family, (*worlds.mediators, worlds.y))):
        return
    weights = np.ones(sample.n) if sample.design.weights is None else sample.design.weights
    residuals = {name: _residual(worlds, name) for name in worlds.mediators if not model.family(name)}
    shapes = {name: _shape(residual, weights) for name, residual in residuals.items()}
    size = worlds.sample.design.effective_n
    odd = [
        name for name, (skew, tails) in shapes.items() if size * (skew**2 / 6 + tails**2 / 24) > _NOT_NORMAL
    ]
    if not odd:
        return
    rows = Rows(sample.columns, weights / weights.sum())
    findings: list[tuple[float, str, float, float]] = []
    for name, effect in effects():
        if any(mean.world.residuals for mean in effect.means):
            expansion = effect.expand(worlds.slopes.estimates, wants_hessian=False)
            normal = expansion.value
            actual = effect.combined([mean.given(rows, residuals) for mean in effect.means])
            distance = np.nan_to_num(abs(actual - normal) / np.linalg.norm(expansion.gradient))
            if effect.is_logarithm:
                normal, actual = np.exp([normal, actual])
            findings.append((distance, name, normal, actual))
    distance, name, normal, actual = max(findings, default=(0.0, "", 0.0, 0.0))
    if distance > _BIAS_THAT_MATTERS:
        skew, tails = shapes[odd[0]]
        warn(
            f"The residuals of {quoted(odd)} are not normal (skewness {skew:.1f}, excess kurtosis "
            f"{tails:.1f}), but the effects on '{worlds.y}' are integrated over normal ones, so they are "
            f"biased. Over the actual residuals, {name} is {actual:.4g} and not {normal:.4g}, which is "
            f"{distance:.1f} standard errors away. Transform the mediator, or give it a family."
        )
