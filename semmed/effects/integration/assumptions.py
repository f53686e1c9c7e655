"""Checks of what the integration assumes: that mediators vary, and go together, as their equations say."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from semmed.data import weighted
from semmed.effects.integration import quadrature
from semmed.effects.integration.contrast import Contrast
from semmed.effects.integration.means import Mean, Rows
from semmed.effects.integration.worlds import Worlds
from semmed.effects.slopes import Point
from semmed.errors import quoted, warn
from semmed.model.families import Family, threshold_key
from semmed.model.parameters import Parameter

_NOT_NORMAL = 13.8  # Jarque and Bera's statistic at p = .001
_BY_CHANCE = 1e-4  # so small, since a fit has several moves, probe points and categories
_MOST_ROWS = 50_000
_BIAS_THAT_MATTERS = 1 / 3  # in standard errors; a 95% interval then covers 93.7%


class Total(NamedTuple):
    """A total effect as a difference, for one move of the cause."""

    name: str
    ends: tuple[Any, Any]
    point: Point
    category: int | None
    effect: Callable[[], Contrast]


def _equation(worlds: Worlds, name: str) -> tuple[Family | None, np.ndarray, list[float]]:
    """A variable's family, its linear predictor in each row of each imputation, and its thresholds."""
    slopes, sample = worlds.slopes, worlds.sample.stacked
    values, index = slopes.estimates.values, worlds.index
    terms = (values[index[p.key]] * prod(sample.columns[f] for f in p.rhs) for p in worlds.equations[name])
    thresholds = [values[index[threshold_key(name, k)]] for k in range(1, len(sample.scores.get(name, ())))]
    return slopes.model.family(name), slopes.intercept(name)(values) + sum(terms), thresholds


def _residual(worlds: Worlds, name: str) -> np.ndarray:
    family, fitted, thresholds = _equation(worlds, name)
    if family:
        fitted = quadrature.expected(family, fitted, thresholds, worlds.sample.scores.get(name, ()))
    return worlds.sample.stacked.columns[name] - fitted


def warn_of_dependence(worlds: Worlds) -> None:
    """It matters to an outcome with a link, and to a product of mediators."""
    model, sample = worlds.slopes.model, worlds.sample
    multiplied = any(sum(f in worlds.mediators for f in term) > 1 for term in model.products)
    if not (multiplied or (model.family(worlds.y) and not worlds.on_link)):
        return
    for one, other in combinations(worlds.mediators, 2):
        if model.arrows.has_edge(one, other) or Parameter((one,), "~~", (other,)).key in worlds.index:
            continue
        r = _correlation(worlds, _residual(worlds, one), _residual(worlds, other))
        if abs(r) > max(0.15, 3.3 / np.sqrt(sample.n)):
            is_linear = not (model.family(one) or model.family(other))
            way_out = f"Add '{one} ~~ {other}'" if is_linear else "Let one of them predict the other"
            warn(
                f"The effects on '{worlds.y}' take '{one}' and '{other}' as independent given their "
                f"predictors, but their residuals correlate by {r:.2f}, so the effects may be biased. "
                f"{way_out}."
            )


def warn_of_omitted_predictors(worlds: Worlds) -> None:
    """A mediator is drawn without regard to the variables that only later equations hold."""
    if not worlds.mediators:
        return
    model, sample = worlds.slopes.model, worlds.sample
    is_curved = model.family(worlds.y) and not worlds.on_link
    held = worlds.world({}, None).data - set(worlds.slopes.indicators(worlds.x))
    for name in worlds.mediators:
        # In a straight equation, a predictor matters to the mediator's effect only if it multiplies it.
        partners = {f for term in worlds.slopes.partable.model.products if name in term for f in term}
        own = {factor for p in worlds.equations[name] for factor in p.rhs}
        for column in sorted((held if is_curved else held & partners) - own):
            r = _correlation(worlds, _residual(worlds, name), sample.stacked.columns[column])
            if abs(r) > max(0.1, 3.3 / np.sqrt(_independent_cases(worlds))):
                other = worlds.slopes.variable(column)
                warn(
                    f"The effects on '{worlds.y}' take '{name}' as unrelated to '{other}', which its "
                    f"equation lacks, but its residual correlates with it by {r:.2f}, so the effects may be "
                    f"biased. Let '{other}' predict '{name}' too, in syntax or by another `model`."
                )
                break


def _correlation(worlds: Worlds, one: np.ndarray, other: np.ndarray) -> float:
    covariance = np.cov(one, other, aweights=worlds.sample.stacked.design.weights)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


def _independent_cases(worlds: Worlds) -> float:
    """At the least. A cluster's cases may all be alike."""
    design = worlds.sample.design
    return design.n_units if design.is_clustered else design.effective_n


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


def warn_of_misfit(worlds: Worlds, moderators: Sequence[str], totals: Callable[[], Iterable[Total]]) -> None:
    """Where the mediators' actual values give the outcome another course along the cause than modelled ones.

    In each row, the outcome's equation gives one mean at the row's own mediators, and another integrated over
    theirs. If those equations hold, the difference is unrelated to the cause. Its slope on the cause is what
    the total effect misses, whether through a spread that differs or through a count of another shape.
    """
    slopes, sample, family = worlds.slopes, worlds.sample.stacked, worlds.slopes.model.family(worlds.y)
    if worlds.on_link or not family or not worlds.mediators:
        return
    some = slice(None, None, sample.n // _MOST_ROWS + 1)
    columns = {name: values[some] for name, values in sample.columns.items()}
    weights = (np.ones(sample.n) if sample.design.weights is None else sample.design.weights)[some]
    causes = slopes.indicators(worlds.x)
    world = worlds.world({}, None)
    moderating = [name for name in sorted(world.data) if slopes.variable(name) in moderators]
    origins = {name: columns[name].mean() for name in (*causes, *moderating)}
    terms = [(cause, *further) for further in [(), *zip(moderating, strict=True)] for cause in causes]

    def of_terms(values: Mapping[str, Any]) -> list[Any]:
        return [prod(values[name] - origins[name] for name in term) for term in terms]

    # The mediators' residuals take out the part that is linear in them, and most of the noise with it.
    predictors = of_terms(columns) + [columns[name] for name in sorted(world.data - set(causes))]
    predictors += [_residual(worlds, name)[some] for name in worlds.mediators]
    design = np.column_stack([column - column.mean() for column in predictors] + [np.ones(len(weights))])
    sizes, root = np.linalg.norm(design, axis=0), np.sqrt(weights)
    solver = (np.linalg.pinv(design / sizes * root[:, None]) * root) / sizes[:, None]
    # A cluster's rows err together, and so do a case's imputations.
    unit = np.resize(worlds.sample.design.unit, sample.n)[some]
    critical = -special.stdtrit(len(np.unique(unit)) - 1, _BY_CHANCE / 2)

    @cache
    def differences(category: int | None) -> np.ndarray:
        modelled = Mean(world, Rows(columns, weights), category, slopes.estimates).settled().in_each_row()
        return _mean_given_mediators(worlds, category)[some] - modelled

    for total in totals():
        difference = differences(total.category)
        before, after = (of_terms(slopes.coded({**total.point, worlds.x: end})) for end in total.ends)
        weights_of_rows = np.subtract(after, before) @ solver[: len(terms)]
        missed = weights_of_rows @ difference
        errors = weights_of_rows * (difference - design @ (solver @ difference))
        if not abs(missed) > critical * np.linalg.norm(np.bincount(unit, errors)):
            continue
        se = np.linalg.norm(total.effect().expand(slopes.estimates, wants_hessian=False).gradient)
        if se and abs(missed) > _BIAS_THAT_MATTERS * se:
            differing = quoted([worlds.x, *moderators], "or")
            warn(
                f"The effects on '{worlds.y}' are biased: {quoted(worlds.mediators)} does not vary as its "
                f"equation says. Its spread may differ with {differing}, or its shape from its family's. As "
                f"a difference, {total.name} is too {'low' if missed > 0 else 'high'} by about "
                f"{abs(missed):.2g}, which is {abs(missed) / se:.1f} standard errors. Look for a "
                "transformation or a family of the mediator under which this warning is gone."
            )
            return


def _mean_given_mediators(worlds: Worlds, category: int | None) -> np.ndarray:
    """The outcome's, or the probability of one category, in each row."""
    family, eta, thresholds = _equation(worlds, worlds.y)
    assert family
    if category is None:
        return family.mean(eta)
    scores = worlds.sample.scores[worlds.y]
    return list(quadrature.outcomes(family, eta, thresholds, scores))[category][1]
