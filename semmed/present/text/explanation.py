"""Where an effect and its error come from, derived from the model: first in symbols, then in numbers."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, count
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from semmed import limits
from semmed.effects.estimands import Estimand
from semmed.effects.slopes import Point
from semmed.errors import listing
from semmed.families.family import Family
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks, stacked
from semmed.inference.methods import delta
from semmed.inference.sampling import critical_value
from semmed.model.families import threshold_keys
from semmed.model.parameters import CONSTANT, Parameter, Term
from semmed.present.text.block_names import block_title
from semmed.present.text.blocks import Block, Formula, Heading, Items, Paragraph, Table
from semmed.present.text.counterfactual_steps import counterfactual_steps
from semmed.present.text.document import Document
from semmed.present.text.families import filled_in
from semmed.present.text.numbers import p_clause, percent

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9._]*")
_TERMS_PER_LINE = 4


def _joined(parts: Iterable[Formula], text: str, latex: str) -> Formula:
    parts = list(parts)
    return Formula(text.join(part.text for part in parts), latex.join(part.latex for part in parts))


def _around(before: str, inner: Formula, after: str) -> Formula:
    return Formula(before + inner.text + after, before + inner.latex + after)


def _times(factors: Iterable[Formula]) -> Formula:
    return _joined(list(factors) or [Formula("1", "1")], "·", r" \cdot ")


def _plus(terms: Iterable[Formula]) -> Formula:
    return _joined(terms, " + ", " + ")


def _long_sum(terms: Sequence[Formula]) -> Formula:
    lines = (_plus(terms[i : i + _TERMS_PER_LINE]) for i in range(0, len(terms), _TERMS_PER_LINE))
    return _joined(lines, " + ", " \\\\\n&\\quad + ")


def _bracketed(terms: Sequence[Formula]) -> Formula:
    return _around("(", _plus(terms), ")") if len(terms) > 1 else terms[0]


def _number(value: float, brackets: bool = True) -> Formula:
    text = f"{value + 0.0:.5g}"
    found = Formula(text, re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text))
    return _around("(", found, ")") if brackets and (value < 0 or "e" in text) else found


def _equation(left: Formula, *steps: Formula) -> Formula:
    text = f"\n{' ' * min(len(left.text), 24)} = ".join(step.text for step in steps)
    latex = " \\\\\n&= ".join(step.latex for step in steps)
    return Formula(f"{left.text} = {text}", f"\\begin{{aligned}}\n{left.latex} &= {latex}\n\\end{{aligned}}")


class _Explanation:
    def __init__(self, analysis: Analysis, level: float) -> None:
        self.analysis, self.level, self.model = analysis, level, analysis.partable.model
        self.parameters = [
            p for p in analysis.partable.reported if p.op == "~" and p.lhs[0] in self.model.equations
        ]
        taken = {*self.model.variables, *(p.label for p in self.parameters)}
        fresh = (f"p{i}" for i in count(1) if f"p{i}" not in taken)
        given = {p.label: p.label for p in self.parameters if p.label and _PLAIN.fullmatch(p.label)}
        self.symbols = {}
        for p in (*self.parameters, *(term.parameter for term in analysis.partable.derived)):
            name = p.label or p.name
            self.symbols[p.key] = given[name] if name in given else given.setdefault(name, next(fresh))
        odd = [name for name in self.model.arrows if not _PLAIN.fullmatch(name)]
        self.aliases = {name: f"V_{{{i}}}" for i, name in enumerate(odd, 1)}

    def variable(self, name: str) -> Formula:
        return Formula(name, self.aliases.get(name) or "\\mathrm{" + name.replace("_", "\\_") + "}")

    def symbol(self, p: Parameter) -> Formula:
        name = self.symbols[p.key]
        match = re.fullmatch(r"([A-Za-z])(\d*)", name)
        return Formula(
            name, f"{match[1]}_{{{match[2]}}}" if match else "\\mathit{" + name.replace("_", "\\_") + "}"
        )

    def value(self, p: Parameter) -> float:
        return self.analysis.value(self.analysis.slopes.column(p.key))

    def factors(self, times: int, rest: Term) -> list[Formula]:
        return [_number(times)] * (times != 1) + [self.variable(name) for name in rest]

    def equations(self) -> Iterator[Block]:
        yield Heading("The equations")
        if self.aliases:
            yield Paragraph(
                "Where formulas are typeset, "
                f"{listing((f'V{i} is {n}' for i, n in enumerate(self.aliases, 1)), most=999)}."
            )
        if self.analysis.sample.centres:
            verb = "are" if len(self.analysis.sample.centres) > 1 else "is"
            yield Paragraph(f"In the formulas, {listing(self.analysis.sample.centres)} {verb} centred.")
        for target in self.model.equations:
            own = [p for p in self.parameters if p.lhs == (target,)]
            family = self.analysis.model.family(target)
            residual = [Formula("e", "e")] * (not family)
            sides = [
                _long_sum([_times([weight(p), *self.factors(1, p.rhs)]) for p in own] + residual)
                for weight in (self.symbol, lambda p: _number(self.value(p), p.rhs != CONSTANT))
            ]
            name = self.variable(target)
            if family:
                yield Paragraph(self._link(target, family))
            yield _equation(Formula(f"η({name.text})", f"\\eta({name.latex})") if family else name, *sides)
        if derived := [term.parameter for term in self.analysis.partable.derived]:
            yield Paragraph(
                "A mediator's mean over both conditions goes with the moderator. Its regression on the "
                "moderator, times its slope, gives further terms of the condition, with these coefficients."
            )
            for p in derived:
                yield _equation(self.symbol(p), _number(self.value(p), False))

    def _link(self, target: str, family: Family) -> str:
        keys = threshold_keys(target, self.analysis.sample.scores.get(target, ()))
        thresholds = ", ".join(f"{self.analysis.value(self.analysis.slopes.column(key)):.5g}" for key in keys)
        return filled_in(family.words.equation, self.analysis, target, thresholds=thresholds)

    def path(self, path: Estimand, point: Point) -> Iterator[Block]:
        slopes, coded = self.analysis.slopes, self.analysis.slopes.coded(point)
        sources = [path.cause, *(source for source, _ in path.arrows[1:])]
        arrows = [
            slopes.terms(target, (source,)) for source, (_, target) in zip(sources, path.arrows, strict=True)
        ]
        symbolic = [
            [_times([self.symbol(p), *self.factors(times, rest)]) for p, times, rest in terms]
            for terms in arrows
        ]
        weights = [
            [times * prod(coded[name] for name in rest) for _, times, rest in terms] for terms in arrows
        ]
        values = [
            sum(w * self.value(p) for w, (p, _, _) in zip(own, terms, strict=True))
            for own, terms in zip(weights, arrows, strict=True)
        ]
        yield Heading(path.name + f" at {self.analysis.described(point)}" * bool(point))
        yield Paragraph(
            "1. Each arrow's simple slope is the derivative of its target's equation by its source."
        )
        for i, (source, (_, target)) in enumerate(zip(sources, path.arrows, strict=True)):
            ends = _joined(map(self.variable, (source, target)), " -> ", r" \to ")
            numbers = [
                _times([_number(self.value(p))] + [_number(w)] * bool(rest))
                for w, (p, _, rest) in zip(weights[i], arrows[i], strict=True)
            ]
            steps = [
                _plus(symbolic[i]),
                *[_plus(numbers)] * any(rest for _, _, rest in arrows[i]),
                _number(values[i], False),
            ]
            yield _equation(Formula(f"slope({ends.text})", f"\\mathrm{{slope}}({ends.latex})"), *steps)
        yield Paragraph("2. The effect f is the product of the slopes along the path.")
        brackets = list(map(_bracketed, symbolic))
        steps = [
            _times(brackets),
            *[_times(map(_number, values))] * (len(values) > 1),
            _number(prod(values), False),
        ]
        yield _equation(Formula("f", "f"), *steps)

        parts: dict[str, tuple[Parameter, list[Formula], list[float]]] = {}
        for i, terms in enumerate(arrows):
            for weight, (p, times, rest) in zip(weights[i], terms, strict=True):
                if p.value is None:
                    _, formulas, amounts = parts.setdefault(self.symbols[p.key], (p, [], []))
                    formulas.append(_times([*self.factors(times, rest), *brackets[:i], *brackets[i + 1 :]]))
                    amounts.append(weight * prod(values[:i] + values[i + 1 :]))
        if not parts:
            yield Paragraph("Every slope is fixed, so the effect has no sampling error.")
            return
        yield Paragraph("3. The gradient D says how far f moves with each estimate.")
        for p, formulas, amounts in parts.values():
            yield _equation(self._derivative(p), _plus(formulas), _number(sum(amounts), False))
        yield from self._variance(
            [p for p, _, _ in parts.values()], [sum(amounts) for _, _, amounts in parts.values()]
        )
        yield from self._test(path, point)

    def _derivative(self, p: Parameter) -> Formula:
        return Formula(f"D[{self.symbol(p).text}]", f"D_{{{self.symbol(p).latex}}}")

    def _variance(self, free: list[Parameter], gradient: list[float]) -> Iterator[Block]:
        estimates = self.analysis.estimates
        root = estimates.root[[estimates.index[p.key] for p in free]]
        covariance = root @ root.T
        covariance[np.abs(covariance) < 1e-9 * np.sqrt(np.outer(*[np.diag(covariance)] * 2))] = 0
        names = [self.symbols[p.key] for p in free]
        yield Paragraph(
            "4. The first-order variance D′ΣD weights the estimates' covariances by the gradient."
        )
        rows = [
            [name, *(f"{value:.5g}" for value in row)] for name, row in zip(names, covariance, strict=True)
        ]
        yield Table("Σ, the covariance of the estimates", ["", *names], rows, [False] + [True] * len(names))
        symbolic, numeric = list[Formula](), list[Formula]()
        for i, j in combinations_with_replacement(range(len(free)), 2):
            if covariance[i, j]:
                pair = _joined([self.symbol(free[k]) for k in dict.fromkeys((i, j))], ", ", ", ")
                name = "Var" if i == j else "Cov"
                spread = Formula(f"{name}({pair.text})", f"\\mathrm{{{name}}}({pair.latex})")
                for terms, (one, other, last) in (
                    (symbolic, (self._derivative(free[i]), self._derivative(free[j]), spread)),
                    (numeric, (_number(gradient[i]), _number(gradient[j]), _number(covariance[i, j]))),
                ):
                    square = Formula(f"{one.text}²", f"{one.latex}^2")
                    terms.append(_times([square, last] if i == j else [_number(2), one, other, last]))
        total = _number(float(np.sum((np.array(gradient) @ root) ** 2)), False)
        yield _equation(Formula("D′ΣD", r"D'\Sigma D"), _long_sum(symbolic), _long_sum(numeric), total)

    def _test(self, path: Estimand, point: Point) -> Iterator[Block]:
        first, second = (delta(path.at(point), self.analysis.uncertainty, order) for order in (0, 1))
        yield Paragraph(
            "5. The second-order variance adds a term for the curvature H of f. For two independent "
            "slopes it is "
            "the product of their variances. The root of the sum is the standard error."
        )
        both = _plus([_number(float(first.variance)), _number(float(second.variance - first.variance))])
        formula = Formula(
            "D′ΣD + ½·tr((HΣ)²)", r"D'\Sigma D + \tfrac{1}{2}\,\mathrm{tr}\big((H\Sigma)^2\big)"
        )
        steps = [Formula(f"√({part.text})", f"\\sqrt{{{part.latex}}}") for part in (formula, both)]
        yield _equation(Formula("SE", r"\mathrm{SE}"), *steps, _number(float(second.se), False))
        if not second.se > 0:
            yield Paragraph("6. Without a positive standard error there is no test and no interval.")
            return
        statistic, (lower, upper) = (
            "z" if np.isinf(second.df) else f"t({second.df:.0f})",
            second.limits(self.level),
        )
        yield Paragraph(
            f"6. So {statistic} = f / SE = {second.statistic:.2f}, {p_clause(float(second.p))}, and f ± "
            f"{critical_value(self.level, second.df):.3f}·SE gives the {percent(self.level)} interval "
            f"[{lower:.4g}, {upper:.4g}]. This is method='delta2'; with D′ΣD alone, SE = "
            f"{first.se:.4g} (method='delta1')."
            + " A product is skewed, so report a bootstrap or product interval."
            * (len(path.arrows) > 1)
        )


def _of_one_block(
    analysis: Analysis, estimands: Sequence[Estimand], at: Any, level: float
) -> tuple[list[Block], pd.DataFrame]:
    limits.EXPLAINED_PATHS.check(len(estimands))
    analysis.tracer.check(estimands, at)
    explanation = _Explanation(analysis, level)
    cases = [(path, analysis.held(path.moderators, at)) for path in estimands]
    rows: pd.DataFrame = analysis.rows(cases, "delta2", level)
    blocks = [*explanation.equations(), Heading("The paths"), Items([path.title for path in estimands])]
    for path, point in cases:
        blocks += (
            counterfactual_steps(analysis, path, point, level)
            if "x0" in path.columns
            else explanation.path(path, point)
        )
    title = block_title(analysis)
    return [
        Heading(f"{title}: {own.text}") if title and isinstance(own, Heading) else own for own in blocks
    ], rows


def explain(
    blocks: Blocks, estimands: Callable[[Analysis], Sequence[Estimand]], at: Any, level: float
) -> Document:
    """Each group or level in turn."""
    blocks, found = blocks.answering(lambda view: _of_one_block(view, estimands(view), at, level))
    texts, tables = zip(*found, strict=True)
    effects = stacked(blocks.blocks, tables) if blocks else tables[0]
    return Document([own for text in texts for own in text], {"effects": effects})
