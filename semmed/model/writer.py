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
    """The name as the syntax needs it: between backticks, unless it is plain."""
    plain = re.fullmatch(PLAIN_NAME, name) and name not in _RESERVED
    return name if plain else "`" + name.replace("`", "``") + "`"


def write_term(term: Term) -> str:
    return ":".join(map(quote, term)) or "1"


def write_number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def write(model: Model) -> str:
    """The model as syntax: its parameters, definitions and constraints."""
    definitions = [f"{quote(name)} := {write_expression(meaning)}" for name, meaning in model.definitions]
    roles = paired_roles(model)
    if isinstance(model, TwoLevels):
        lines = []
        for number, level in enumerate(model.levels, 1):
            lines += [f"level: {number}", *write_parameters(level.parameters)]
    elif roles:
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
    """A parameter's part of the right side of a formula, with its modifiers."""
    modifiers = []
    if p.by_group:
        modifiers += _lists_by_group(p.by_group)
    elif p.freed:
        modifiers.append("NA*")
    if p.value is not None:
        modifiers.append(f"{write_number(p.value)}*")
    if p.label is not None:
        modifiers.append(f"{quote(p.label)}*")
    if p.start is not None:
        modifiers.append(f"start({write_number(p.start)})*")
    # lavaan takes one modifier at a time, so a term with two is written twice.
    return " + ".join(modifier + name(p.rhs) for modifier in modifiers or [""])


def _lists_by_group(entries: Sequence[Parameter]) -> list[str]:
    """The c() modifiers of one parameter: its values, labels and starts, as far as any group has them."""

    def numbers(values: Iterable[float | None]) -> str:
        return ", ".join("NA" if value is None else write_number(value) for value in values)

    modifiers = []
    if any(p.freed or p.value is not None for p in entries):
        modifiers.append(f"c({numbers(p.value for p in entries)})*")
    if any(p.label for p in entries):
        labels = ", ".join(quote(p.label) if p.label else '""' for p in entries)
        modifiers.append(f"c({labels})*")
    if any(p.start is not None for p in entries):
        modifiers.append(f"start(c({numbers(p.start for p in entries)}))*")
    return modifiers


def write_expression(expression: Expression, name: Callable[[str], str] = quote, around: int = 0) -> str:
    """The expression as text, in brackets if it binds no tighter than precedence `around`."""
    op = expression.op
    args = expression.args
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
            if arg.op == "neg":
                text += " - " + write_expression(arg.args[0], name, level)
            else:
                text += " + " + write_expression(arg, name, level)
    else:
        text = op.join(write_expression(arg, name, level) for arg in args)
    return f"({text})" if level <= around else text
