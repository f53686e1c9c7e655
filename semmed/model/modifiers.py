"""What stands before the * of a term: labels, values, NA, c(), start() and equal()."""

import re
from dataclasses import replace

from semmed.errors import suggestion
from semmed.model.arithmetic import Node, children_of, constant, is_a, name_of, unsigned
from semmed.model.grammar import Misplaced
from semmed.model.parameters import CONSTANT, Parameter

References = list[tuple[str, Node]]
"""The labels given as strings, which may name other parameters."""


def modified(parameter: Parameter, chain: list[Node], references: References) -> Parameter:
    """The parameter with the modifiers that stand before its term. Numbers among them multiply.

    `chain` alternates between a modifier and the sign after it: 1, /, 2, * for 1/2*x. Labels that may name
    another parameter are appended to `references`.
    """
    value = None
    signs = chain[1::2]
    for modifier, before, after in zip(chain[::2], ["*", *signs], signs, strict=False):
        number = constant(modifier)
        divides_by_term = after == "/" and after is signs[-1]
        if divides_by_term or (number is None and "/" in (before, after)):
            raise Misplaced("'/' cannot stand in a formula, except between numbers: y ~ (1/2)*x.", modifier)
        if number is None:
            parameter = merged(parameter, _applied(parameter, unsigned(modifier), references), modifier)
        elif before == "/" and not number:
            raise Misplaced("this divides by zero.", modifier)
        else:
            factor = 1 / number if before == "/" else number
            value = factor if value is None else value * factor
    return parameter if value is None else merged(parameter, replace(parameter, value=value), chain[0])


def _applied(parameter: Parameter, modifier: Node, references: References) -> Parameter:
    """The parameter with this one modifier, which is no number."""
    bare = _bare(parameter)
    if not is_a(modifier, "call"):
        return _entry(bare, None, modifier, references)
    function, *arguments = children_of(modifier)
    if function not in ("c", "label", "equal", "start"):
        raise Misplaced(
            f"semmed does not support the modifier {function}(). Use a label, a number, NA, c(), start() or "
            "equal().",
            modifier,
        )
    wraps_list = len(arguments) == 1 and is_a(arguments[0], "call") and children_of(arguments[0])[0] == "c"
    if wraps_list:  # as in start(c(1, 2))
        arguments = children_of(arguments[0])[1:]
    entries = [_entry(bare, str(function), unsigned(argument), references) for argument in arguments]
    return entries[0] if len(entries) == 1 else replace(bare, by_group=tuple(entries))


def _bare(parameter: Parameter) -> Parameter:
    return Parameter(parameter.lhs, parameter.op, parameter.rhs)


def _entry(parameter: Parameter, function: str | None, modifier: Node, references: References) -> Parameter:
    """The parameter with one group's entry of a modifier. `function` is the call that holds it, if any."""
    value = constant(modifier) if function == "c" else None
    if value is not None:
        return replace(parameter, value=value)
    if modifier in ('""', "''"):
        return parameter
    if function == "start":
        start = constant(modifier)
        if start is None and modifier != "NA":
            raise Misplaced("start() takes a number.", modifier)
        return replace(parameter, start=start)
    if is_a(modifier, "NAME") and modifier == "NA":
        return replace(parameter, freed=True)
    if not isinstance(modifier, str):
        raise Misplaced(
            "arithmetic on labels cannot stand here. Write it as a constraint, with ==.", modifier
        )
    label = str(modifier)[1:-1] if is_a(modifier, "STRING") else name_of(modifier)
    if function == "equal" or (is_a(modifier, "STRING") and "~" in label):
        label = "".join(label.split())
        references.append((label, modifier))
    return replace(parameter, label=label)


def merged(first: Parameter, second: Parameter, node: Node) -> Parameter:
    """One parameter with the modifiers of both. `node` is where a message points if they clash."""
    if first.by_group or second.by_group:
        return _merged_by_group(first, second, node)
    labels = {first.label, second.label} - {None}
    values = {first.value, second.value} - {None}
    freed = first.freed or second.freed
    if len(labels) > 1 or len(values) > 1 or (values and freed):
        raise Misplaced(f"'{first.name}' gets two different labels or values. Keep one.", node)
    return replace(
        first,
        label=next(iter(labels), None),
        value=next(iter(values), None),
        freed=freed,
        start=first.start if second.start is None else second.start,
    )


def _merged_by_group(first: Parameter, second: Parameter, node: Node) -> Parameter:
    """Merge two parameters group by group. The modifiers of one without c() hold in every group."""
    count = len(first.by_group or second.by_group)
    firsts = first.by_group or [first for _ in range(count)]
    seconds = second.by_group or [second for _ in range(count)]
    if len(seconds) != count:
        raise Misplaced(
            f"'{first.name}' gets c() of {count} and of {len(seconds)} entries, one per group.", node
        )
    entries = tuple(merged(a, b, node) for a, b in zip(firsts, seconds, strict=True))
    return replace(_bare(first), by_group=entries)


def with_references(parameters: list[Parameter], references: References) -> list[Parameter]:
    """Give each parameter that a reference names the reference as its label, so that the two are equal.

    That follows lavaan, in which each parameter is labelled with its own name, such as "m~x".
    """
    by_key = {p.key: p for p in parameters}
    variables = {name for p in parameters for name in p.lhs + p.rhs}
    for label, node in references:
        named = _parameter_named(label)
        if named is None:
            _check_label_is_shared(label, parameters, node)
            continue
        is_variance_or_mean = named.op != "=~" and named.rhs in (named.lhs, CONSTANT)
        is_default = is_variance_or_mean and variables.issuperset(named.lhs)
        if named.key not in by_key and not is_default:
            raise Misplaced(f"'{label}' names no parameter that the model states. Write that one too.", node)
        target = by_key.get(named.key, named)
        for existing in target.labels:
            if existing != label:
                raise Misplaced(f"'{label}' has the label '{existing}'. Use that to make them equal.", node)
        by_key[named.key] = merged(target, replace(named, label=label), node)
    return list(by_key.values())


def _parameter_named(label: str) -> Parameter | None:
    """The parameter that a label such as "y~x:w" spells out, if it does."""
    parts = re.fullmatch(r"(.+?)(=~|~~|~)(.+)", label)
    if not parts:
        return None
    lhs, rhs = (CONSTANT if side == "1" else tuple(side.split(":")) for side in (parts[1], parts[3]))
    return Parameter(lhs, parts[2], rhs)


def _check_label_is_shared(label: str, parameters: list[Parameter], node: Node) -> None:
    labels = [name for p in parameters for name in p.labels]
    if labels.count(label) < 2:
        hint = suggestion(label, [name for name in dict.fromkeys(labels) if name != label])
        raise Misplaced(f"equal() names '{label}', which labels no other parameter. {hint}", node)
