"""Checks of what the integration assumes: that mediators vary, and go together, as their equations say."""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from semmed.data import weighted
from semmed.effects.integration.contrast import Contrast
from semmed.effects.integration.fitted import BIAS_THAT_MATTERS, residuals_of
from semmed.effects.integration.rows import Rows, row_weights
from semmed.effects.integration.worlds import Worlds
from semmed.errors import quoted, warn
from semmed.estimate.dependence import LEAST_BETWEEN_RESIDUALS, clear_correlation, independent_cases
from semmed.model.parameters import Parameter, Term, without

_NOT_NORMAL = 13.8  # Jarque and Bera's statistic at p = .001
_LEAST_WITH_PREDICTOR = 0.1


def warn_of_dependence(worlds: Worlds) -> None:
    """Mediators are drawn as independent, which matters to an outcome with a link, and to their product."""
    model = worlds.slopes.model
    are_multiplied = any(sum(factor in worlds.mediators for factor in term) > 1 for term in model.products)
    if not (are_multiplied or worlds.outcome_family):
        return
    for first, second in combinations(worlds.mediators, 2):
        if model.arrows.has_edge(first, second) or Parameter((first,), "~~", (second,)).key in worlds.index:
            continue
        r = clear_correlation(
            residuals_of(worlds, first),
            residuals_of(worlds, second),
            n=worlds.sample.n,
            least=LEAST_BETWEEN_RESIDUALS,
            weights=worlds.sample.stacked.design.weights,
        )
        if r is not None:
            are_linear = not (model.family(first) or model.family(second))
            way_out = f"Add '{first} ~~ {second}'" if are_linear else "Let one of them predict the other"
            warn(
                f"The effects on '{worlds.y}' take '{first}' and '{second}' as independent given their "
                f"predictors, but their residuals correlate by {r:.2f}, so the effects may be biased. "
                f"{way_out}."
            )


def warn_of_omitted_predictors(worlds: Worlds) -> None:
    """A mediator is drawn without regard to the variables that only later equations hold."""
    if not worlds.mediators:
        return
    stacked = worlds.sample.stacked
    n_independent = independent_cases(worlds.sample.design)
    held = worlds.as_observed().data - set(worlds.slopes.indicators(worlds.x))
    for name in worlds.mediators:
        omitted = held - {factor for p in worlds.equations[name] for factor in p.rhs}
        if not worlds.outcome_family:
            # In a straight equation, a predictor matters to the mediator's effect only if it multiplies it.
            omitted &= {
                factor for term in worlds.slopes.partable.model.products if name in term for factor in term
            }
        for column in sorted(omitted):
            r = clear_correlation(
                residuals_of(worlds, name),
                stacked.columns[column],
                n=n_independent,
                least=_LEAST_WITH_PREDICTOR,
                weights=stacked.design.weights,
            )
            if r is not None:
                predictor = worlds.slopes.variable(column)
                warn(
                    f"The effects on '{worlds.y}' take '{name}' as unrelated to '{predictor}', which its "
                    f"equation lacks, but its residual correlates with it by {r:.2f}, so the effects may be "
                    f"biased. Let '{predictor}' predict '{name}' too, in syntax or by another `model`."
                )
                break


def warn_of_infinite_tail(worlds: Worlds) -> None:
    """Warn where a mean may be infinite through values so rare that the nodes show no sign of it.

    Under exp, that takes a continuous mediator with a family, which is multiplied by an unbounded mediator
    or has one in its own equation.
    """
    if worlds.outcome_family and worlds.outcome_family.is_bounded:
        return
    families = {name: worlds.slopes.model.family(name) for name in worlds.mediators}
    unbounded = {name for name, family in families.items() if not (family and family.is_bounded)}
    continuous = {name for name, family in families.items() if family and family.is_continuous}
    for target, family in (families | {worlds.y: worlds.outcome_family}).items():
        if not (family and family.has_exponential_mean):
            continue
        for p in worlds.equations[target]:
            for name in sorted(continuous.intersection(p.rhs)):
                partners = without(p.rhs, name)
                parents = [factor for slope in worlds.equations[name] for factor in slope.rhs]
                if unbounded.intersection([*partners, *parents]) and _can_rise(worlds, p, partners):
                    warn(
                        f"The mean of '{worlds.y}' may be infinite under the fitted equations, since "
                        f"'{p.name}' can outgrow the tail of '{name}'. The effects leave out its rarest "
                        f"values, far beyond the data. Use log({name}) as a linear mediator."
                    )
                    return


def _can_rise(worlds: Worlds, p: Parameter, partners: Term) -> bool:
    """Whether a term can rise with its one factor that is not among the `partners`."""
    slope = worlds.slopes.estimates.values[worlds.index[p.key]]
    columns = worlds.sample.stacked.columns
    is_normal = [name in worlds.mediators and not worlds.slopes.model.family(name) for name in partners]
    changes_sign = any(is_normal) or any(columns[name].min() < 0 for name in partners)
    return bool(slope > 0 or (slope < 0 and changes_sign))


class _Shape(NamedTuple):
    skewness: float
    excess_kurtosis: float

    @classmethod
    def of(cls, residuals: np.ndarray, weights: np.ndarray) -> "_Shape":
        centred = residuals - weighted.mean(residuals, weights)
        variance, third, fourth = (weighted.mean(centred**power, weights) for power in (2, 3, 4))
        return cls(third / variance**1.5, fourth / variance**2 - 3)

    def jarque_bera(self, n: float) -> float:
        return n * (self.skewness**2 / 6 + self.excess_kurtosis**2 / 24)


class _Bias(NamedTuple):
    """An effect over normal residuals, and over the actual ones."""

    standard_errors: float  # between the two
    name: str
    normal: float
    actual: float


def warn_of_nonnormality(worlds: Worlds, effects: Callable[[], Iterable[tuple[str, Contrast]]]) -> None:
    """Warn where a linear mediator's residuals are not normal, and the named `effects` depend on that."""
    model = worlds.slopes.model
    if worlds.on_link or not any(map(model.family, (*worlds.mediators, worlds.y))):
        return
    weights = row_weights(worlds.sample.stacked)
    residuals = {name: residuals_of(worlds, name) for name in worlds.mediators if not model.family(name)}
    shapes = {name: _Shape.of(values, weights) for name, values in residuals.items()}
    n = worlds.sample.design.effective_n
    not_normal = [name for name, shape in shapes.items() if shape.jarque_bera(n) > _NOT_NORMAL]
    if not not_normal:
        return
    rows = Rows(worlds.sample.stacked.columns, weights / weights.sum())
    biases = []
    for name, effect in effects():
        if not any(mean.world.residuals for mean in effect.means):
            continue
        expansion = effect.expand(worlds.slopes.estimates, wants_hessian=False)
        normal = float(expansion.value)
        actual = float(effect.combined([mean.given(rows, residuals) for mean in effect.means]))
        distance = np.nan_to_num(abs(actual - normal) / np.linalg.norm(expansion.gradient))
        if effect.is_logarithm:
            normal, actual = np.exp([normal, actual])
        biases.append(_Bias(distance, name, normal, actual))
    worst = max(biases, default=None)
    if worst and worst.standard_errors > BIAS_THAT_MATTERS:
        shape = shapes[not_normal[0]]
        warn(
            f"The residuals of {quoted(not_normal)} are not normal (skewness {shape.skewness:.1f}, excess "
            f"kurtosis {shape.excess_kurtosis:.1f}), but the effects on '{worlds.y}' are integrated over "
            f"normal ones, so they are biased. Over the actual residuals, {worst.name} is {worst.actual:.4g} "
            f"and not {worst.normal:.4g}, which is {worst.standard_errors:.1f} standard errors away. "
            "Transform the mediator, or give it a family."
        )
