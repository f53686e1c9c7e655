"""Formulas, each as plain text and as LaTeX: arithmetic on them, and the symbols of a model."""

import re
from collections.abc import Iterable, Sequence
from itertools import count

from semmed.model.defaults import ParameterTable
from semmed.model.parameters import Parameter, Term
from semmed.present.text.blocks import Formula

_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9._]*")
_TERMS_PER_LINE = 4
_MOST_INDENT = 24


def joined(parts: Iterable[Formula], text: str, latex: str) -> Formula:
    parts = list(parts)
    return Formula(text.join(part.text for part in parts), latex.join(part.latex for part in parts))


def times(factors: Iterable[Formula]) -> Formula:
    return joined(list(factors) or [Formula("1", "1")], "·", r" \cdot ")


def plus(terms: Iterable[Formula]) -> Formula:
    return joined(terms, " + ", " + ")


def long_sum(terms: Sequence[Formula]) -> Formula:
    """A sum that LaTeX breaks into lines."""
    lines = (plus(terms[i : i + _TERMS_PER_LINE]) for i in range(0, len(terms), _TERMS_PER_LINE))
    return joined(lines, " + ", " \\\\\n&\\quad + ")


def _in_brackets(inner: Formula) -> Formula:
    return Formula(f"({inner.text})", f"({inner.latex})")


def sum_as_factor(terms: Sequence[Formula]) -> Formula:
    return _in_brackets(plus(terms)) if len(terms) > 1 else terms[0]


def applied(function: str, argument: Formula) -> Formula:
    """Such as Var(a)."""
    return Formula(f"{function}({argument.text})", f"\\mathrm{{{function}}}({argument.latex})")


def squared(base: Formula) -> Formula:
    return Formula(f"{base.text}²", f"{base.latex}^2")


def square_root(inner: Formula) -> Formula:
    return Formula(f"√({inner.text})", f"\\sqrt{{{inner.latex}}}")


def number(value: float) -> Formula:
    text = f"{value + 0.0:.5g}"  # the sum turns -0.0 into 0.0
    return Formula(text, re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text))


def number_as_factor(value: float) -> Formula:
    """A number, in brackets if it has a sign or an exponent."""
    plain = number(value)
    return _in_brackets(plain) if value < 0 or "e" in plain.text else plain


def equation(left: Formula, *steps: Formula) -> Formula:
    """left = step = step, each on a line of its own."""
    indent = " " * min(len(left.text), _MOST_INDENT)
    right = joined(steps, f"\n{indent} = ", " \\\\\n&= ")
    latex = f"\\begin{{aligned}}\n{left.latex} &= {right.latex}\n\\end{{aligned}}"
    return Formula(f"{left.text} = {right.text}", latex)


class Symbols:
    """A coefficient goes by its label, or else by p1, p2 and so on. A name unfit for LaTeX gets an alias."""

    def __init__(self, partable: ParameterTable) -> None:
        model = partable.model
        self.coefficients = [p for p in partable.reported if p.op == "~" and p.lhs[0] in model.equations]
        self.derived = [term.parameter for term in partable.derived]
        taken = {*model.variables, *(p.label for p in self.coefficients)}
        unused = (f"p{i}" for i in count(1) if f"p{i}" not in taken)
        by_label = {p.label: p.label for p in self.coefficients if p.label and _PLAIN.fullmatch(p.label)}
        self.names = {}
        for p in (*self.coefficients, *self.derived):
            label = p.label or p.name
            if label not in by_label:
                by_label[label] = next(unused)
            self.names[p.key] = by_label[label]
        odd_names = [name for name in model.arrows if not _PLAIN.fullmatch(name)]
        self.aliases = {name: f"V_{{{i}}}" for i, name in enumerate(odd_names, 1)}

    def variable(self, name: str) -> Formula:
        return Formula(name, self.aliases.get(name) or "\\mathrm{" + name.replace("_", "\\_") + "}")

    def coefficient(self, p: Parameter) -> Formula:
        name = self.names[p.key]
        letter_and_digits = re.fullmatch(r"([A-Za-z])(\d*)", name)
        if letter_and_digits:
            return Formula(name, f"{letter_and_digits[1]}_{{{letter_and_digits[2]}}}")
        return Formula(name, "\\mathit{" + name.replace("_", "\\_") + "}")

    def derivative(self, p: Parameter) -> Formula:
        """The effect's derivative by a coefficient."""
        symbol = self.coefficient(p)
        return Formula(f"D[{symbol.text}]", f"D_{{{symbol.latex}}}")

    def factors(self, term: Term, multiple: int = 1) -> list[Formula]:
        variables = [self.variable(name) for name in term]
        return variables if multiple == 1 else [number_as_factor(multiple), *variables]
