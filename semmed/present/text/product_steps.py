"""Where a product of slopes and its standard error come from: first in symbols, then in numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple

import numpy as np

from semmed.effects.effect import Effect
from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.inference.methods import delta
from semmed.inference.sampling import critical_value
from semmed.model.parameters import Parameter
from semmed.present.text.blocks import Block, Formula, Heading, Paragraph, Table
from semmed.present.text.formulas import (
    Symbols,
    applied,
    equation,
    joined,
    long_sum,
    number,
    number_as_factor,
    plus,
    square_root,
    squared,
    sum_as_factor,
    times,
)
from semmed.present.text.numbers import p_clause, percent

_SECOND_ORDER = Formula("D′ΣD + ½·tr((HΣ)²)", r"D'\Sigma D + \tfrac{1}{2}\,\mathrm{tr}\big((H\Sigma)^2\big)")


class _Term(NamedTuple):
    """A term of a simple slope: a coefficient times some factors, whose product at the point is `weight`."""

    parameter: Parameter
    symbol: Formula
    estimate: float
    factors: list[Formula]
    weight: float


class _Slope(NamedTuple):
    """One arrow's simple slope."""

    arrow: Formula
    terms: list[_Term]

    @property
    def in_symbols(self) -> list[Formula]:
        return [times([term.symbol, *term.factors]) for term in self.terms]

    @property
    def value(self) -> float:
        return sum(term.weight * term.estimate for term in self.terms)


@dataclass
class _Derivative:
    """The effect's derivative by one free coefficient, which may occur in several arrows."""

    parameter: Parameter
    terms: list[Formula] = field(default_factory=list)
    value: float = 0.0


def product_steps(
    analysis: Analysis, symbols: Symbols, path: Estimand, point: Point, level: float
) -> Iterator[Block]:
    """The numbered steps from a path's simple slopes to their product f, its standard error and its test."""
    sources = [path.cause, *(source for source, _ in path.arrows[1:])]
    targets = [target for _, target in path.arrows]
    slopes = [_slope(analysis, symbols, *arrow, point) for arrow in zip(sources, targets, strict=True)]
    yield Heading(f"{path.name} at {analysis.described(point)}" if point else path.name)
    yield Paragraph("1. Each arrow's simple slope is the derivative of its target's equation by its source.")
    yield from map(_slope_equation, slopes)
    yield Paragraph("2. The effect f is the product of the slopes along the path.")
    yield _product_equation(slopes)
    gradient = _gradient(symbols, slopes)
    if not gradient:
        yield Paragraph("Every slope is fixed, so the effect has no sampling error.")
        return
    yield Paragraph("3. The gradient D says how far f moves with each estimate.")
    for derivative in gradient:
        yield equation(
            symbols.derivative(derivative.parameter), plus(derivative.terms), number(derivative.value)
        )
    yield from _variance(analysis, symbols, gradient)
    yield from _test(analysis, path.at(point), level, is_product=len(slopes) > 1)


def _slope(analysis: Analysis, symbols: Symbols, source: str, target: str, point: Point) -> _Slope:
    coded = analysis.slopes.coded(point)
    terms = []
    for p, multiple, moderators in analysis.slopes.terms(target, (source,)):
        estimate = analysis.value(analysis.slopes.column(p.key))
        weight = multiple * prod(coded[name] for name in moderators)
        terms.append(
            _Term(p, symbols.coefficient(p), estimate, symbols.factors(moderators, multiple), weight)
        )
    return _Slope(joined(map(symbols.variable, (source, target)), " -> ", r" \to "), terms)


def _slope_equation(slope: _Slope) -> Formula:
    def in_numbers(term: _Term) -> Formula:
        numbers = [term.estimate, term.weight] if term.factors else [term.estimate]
        return times(map(number_as_factor, numbers))

    steps = [plus(slope.in_symbols)]
    if any(term.factors for term in slope.terms):
        steps.append(plus(map(in_numbers, slope.terms)))
    return equation(applied("slope", slope.arrow), *steps, number(slope.value))


def _product_equation(slopes: Sequence[_Slope]) -> Formula:
    values = [slope.value for slope in slopes]
    steps = [times(sum_as_factor(slope.in_symbols) for slope in slopes)]
    if len(slopes) > 1:
        steps.append(times(map(number_as_factor, values)))
    return equation(Formula("f", "f"), *steps, number(prod(values)))


def _gradient(symbols: Symbols, slopes: Sequence[_Slope]) -> list[_Derivative]:
    """The derivative of the slopes' product by each free coefficient.

    By the product rule, each occurrence adds the coefficient's own factors times the other arrows' slopes.
    """
    by_symbol: dict[str, _Derivative] = {}
    for place, slope in enumerate(slopes):
        others = [*slopes[:place], *slopes[place + 1 :]]
        for term in slope.terms:
            if term.parameter.value is not None:
                continue
            derivative = by_symbol.setdefault(symbols.names[term.parameter.key], _Derivative(term.parameter))
            derivative.terms.append(times([*term.factors, *(sum_as_factor(s.in_symbols) for s in others)]))
            derivative.value += term.weight * prod(s.value for s in others)
    return list(by_symbol.values())


def _variance(analysis: Analysis, symbols: Symbols, gradient: Sequence[_Derivative]) -> Iterator[Block]:
    """Step 4: the estimates' covariance matrix Σ, and the variance D′ΣD for the gradient D.

    The sum is written out as D_i² Var(i) for each estimate and 2 D_i D_j Cov(i, j) for each pair. Covariances
    that are mere rounding are shown as 0, and get no term.
    """
    parameters = [derivative.parameter for derivative in gradient]
    root = analysis.estimates.root[[analysis.estimates.index[p.key] for p in parameters]]
    covariance = root @ root.T
    variances = np.diag(covariance)
    is_rounding = np.abs(covariance) < 1e-9 * np.sqrt(np.outer(variances, variances))
    covariance[is_rounding] = 0

    yield Paragraph("4. The first-order variance D′ΣD weights the estimates' covariances by the gradient.")
    names = [symbols.names[p.key] for p in parameters]
    rows = [[name, *(f"{value:.5g}" for value in row)] for name, row in zip(names, covariance, strict=True)]
    yield Table("Σ, the covariance of the estimates", ["", *names], rows, [False] + [True] * len(names))

    def summand(i: int, j: int, derivatives: Sequence[Formula], spread: Formula) -> Formula:
        if i == j:
            return times([squared(derivatives[i]), spread])
        return times([number(2), derivatives[i], derivatives[j], spread])

    symbolic_gradient = [symbols.derivative(p) for p in parameters]
    numeric_gradient = [number_as_factor(derivative.value) for derivative in gradient]
    in_symbols = []
    in_numbers = []
    for i, j in combinations_with_replacement(range(len(parameters)), 2):
        if covariance[i, j]:
            about = joined([symbols.coefficient(parameters[k]) for k in sorted({i, j})], ", ", ", ")
            in_symbols.append(summand(i, j, symbolic_gradient, applied("Var" if i == j else "Cov", about)))
            in_numbers.append(summand(i, j, numeric_gradient, number_as_factor(covariance[i, j])))
    total = float(np.sum((np.array([derivative.value for derivative in gradient]) @ root) ** 2))
    yield equation(Formula("D′ΣD", r"D'\Sigma D"), long_sum(in_symbols), long_sum(in_numbers), number(total))


def _test(analysis: Analysis, effect: Effect, level: float, is_product: bool) -> Iterator[Block]:
    """Steps 5 and 6: the second-order standard error, and the test and interval that follow from it."""
    first_order = delta(effect, analysis.uncertainty, 0)
    second_order = delta(effect, analysis.uncertainty, 1)
    yield Paragraph(
        "5. The second-order variance adds a term for the curvature H of f. For two independent slopes it is "
        "the product of their variances. The root of the sum is the standard error."
    )
    parts = [float(first_order.variance), float(second_order.variance - first_order.variance)]
    steps = [square_root(_SECOND_ORDER), square_root(plus(map(number_as_factor, parts)))]
    yield equation(Formula("SE", r"\mathrm{SE}"), *steps, number(float(second_order.se)))
    if not second_order.se > 0:
        yield Paragraph("6. Without a positive standard error there is no test and no interval.")
        return
    statistic = "z" if np.isinf(second_order.df) else f"t({second_order.df:.0f})"
    lower, upper = second_order.limits(level)
    text = (
        f"6. So {statistic} = f / SE = {second_order.statistic:.2f}, {p_clause(float(second_order.p))}, and "
        f"f ± {critical_value(level, second_order.df):.3f}·SE gives the {percent(level)} interval "
        f"[{lower:.4g}, {upper:.4g}]. This is method='delta2'; with D′ΣD alone, SE = {first_order.se:.4g} "
        "(method='delta1')."
    )
    if is_product:
        text += " A product is skewed, so report a bootstrap or product interval."
    yield Paragraph(text)
