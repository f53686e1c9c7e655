"""From a Model back to syntax."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby

from semmed.model.grammar import PLAIN_NAME
from semmed.model.levels import TwoLevels
from semmed.model.paired import as_regression, paired_roles
from semmed.model.parameters import Expression, Model, Parameter, Term

Namer = Callable[[Term], str]

_PRECEDENCE = {"+": 1, "*": 2, "/": 2, "neg": 3, "^": 4}
_RESERVED = {"NA", "group", "level", "block", "class"}


def quote(name: str) -> str:
    plain = re.fullmatch(PLAIN_NAME, name) and name not in _RESERVED
    return name if plain else "`" + name.replace("`", "``") + "`"


def write_term(term: Term) -> str:
    return ":".join(map(quote, term)) or "1"


def write_number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def write(model: Model) -> str:
    definitions = [f"{quote(name)} := {write_expression(e)}" for name, e in model.definitions]
    if isinstance(model, TwoLevels):
        levels = enumerate(model.levels, 1)
        lines = [line for k, own in levels for line in (f"level: {k}", *write_parameters(own.parameters))]
    elif roles := paired_roles(model):
        lines = write_parameters(as_regression(p, roles.x) for p in model.parameters)
    else:
        lines = write_parameters(model.parameters)
    return "\n".join(lines + definitions + write_constraints(model))


def write_constraints(model: Model, name: Callable[[str], str] = quote) -> list[str]:
    return [" == ".join(write_expression(side, name) for side in pair) for pair in model.constraints]


def write_parameters(parameters: Iterable[Parameter], name: Namer = write_term) -> list[str]:
    """A line for each run of parameters with one left side and operator."""
    return [
        f"{name(lhs)} {op} {' + '.join(_summands(p, name) for p in run)}"
        for (lhs, op), run in groupby(parameters, key=lambda p: (p.lhs, p.op))
    ]


def _summands(p: Parameter, name: Namer) -> str:
    modifiers = _by_group(p.by_group) if p.by_group else ["NA*"] if p.freed else []
    if p.value is not None:
        modifiers.append(f"{write_number(p.value)}*")
    if p.label is not None:
        modifiers.append(f"{quote(p.label)}*")
    if p.start is not None:
        modifiers.append(f"start({write_number(p.start)})*")
    # lavaan takes one modifier at a time, so a term with two is written twice.
    return " + ".join(modifier + name(p.rhs) for modifier in modifiers or [""])


def _by_group(own: Sequence[Parameter]) -> list[str]:
    """A list each of values, labels and starts."""

    def numbers(values: Sequence[float | None]) -> str:
        return ", ".join("NA" if value is None else write_number(value) for value in values)

    labels = ", ".join(quote(p.label) if p.label else '""' for p in own)
    return [
        *[f"c({numbers([p.value for p in own])})*"] * any(p.freed or p.value is not None for p in own),
        *[f"c({labels})*"] * any(p.label for p in own),
        *[f"start(c({numbers([p.start for p in own])}))*"] * any(p.start is not None for p in own),
    ]


def write_expression(expression: Expression, name: Callable[[str], str] = quote, around: int = 0) -> str:
    """The expression as text, in brackets if it binds no tighter than precedence `around`."""
    op, args = expression.op, expression.args
    if op == "name":
        return name(str(expression.atom))
    if op == "number":
        text = write_number(float(expression.atom))
        return f"({text})" if text.startswith("-") and around else text
    if op not in _PRECEDENCE:
        return f"{op}({write_expression(args[0], name)})"
    level = _PRECEDENCE[op]
    if op == "neg":
        text = "-" + write_expression(args[0], name, level)
    elif op == "+":
        text = write_expression(args[0], name, level)
        for arg in args[1:]:
            sign, operand = (" - ", arg.args[0]) if arg.op == "neg" else (" + ", arg)
            text += sign + write_expression(operand, name, level)
    else:
        text = op.join(write_expression(arg, name, level) for arg in args)
    return f"({text})" if level <= around else text
