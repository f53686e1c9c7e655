"""What stands before the * of a term: labels, values, NA, c(), start() and equal()."""

import re
from dataclasses import replace

from semmed.errors import suggestion
from semmed.model.arithmetic import Node, children_of, constant, is_a, name_of, unsigned
from semmed.model.grammar import Misplaced
from semmed.model.parameters import Parameter

References = list[tuple[str, Node]]
"""The labels given as strings, which may name other parameters."""


def modified(parameter: Parameter, chain: list[Node], references: References) -> Parameter:
    """`chain` holds each modifier and the sign after it. Its numbers multiply."""
    value = None
    for modifier, before, after in zip(chain[::2], ["*", *chain[1::2]], chain[1::2], strict=False):
        number = constant(modifier)
        if (number is None and "/" in (before, after)) or (after == "/" and after is chain[-1]):
            raise Misplaced("'/' cannot stand in a formula, except between numbers: y ~ (1/2)*x.", modifier)
        if number is None:
            parameter = merged(parameter, _applied(parameter, unsigned(modifier), references), modifier)
        elif before == "/" and not number:
            raise Misplaced("this divides by zero.", modifier)
        else:
            value = (1.0 if value is None else value) * (1 / number if before == "/" else number)
    return parameter if value is None else merged(parameter, replace(parameter, value=value), chain[0])


def _applied(parameter: Parameter, modifier: Node, references: References) -> Parameter:
    if is_a(modifier, "call"):
        function, *arguments = children_of(modifier)
        if function not in ("c", "label", "equal", "start"):
            raise Misplaced(
                f"semmed does not support the modifier {function}(). Use a label, a number, NA, c(), start() "
                "or equal().",
                modifier,
            )
        if is_a(arguments[0], "call") and children_of(arguments[0])[0] == "c" and len(arguments) == 1:
            arguments = children_of(arguments[0])[1:]
        own = [_entry(_bare(parameter), function, unsigned(entry), references) for entry in arguments]
        return own[0] if len(own) == 1 else replace(_bare(parameter), by_group=tuple(own))
    return _entry(_bare(parameter), None, modifier, references)


def _bare(parameter: Parameter) -> Parameter:
    return Parameter(parameter.lhs, parameter.op, parameter.rhs)


def _entry(parameter: Parameter, function: str | None, modifier: Node, references: References) -> Parameter:
    """What one group gets."""
    if function == "c" and (value := constant(modifier)) is not None:
        return replace(parameter, value=value)
    if modifier in ('""', "''"):
        return parameter
    if function == "start":
        if (start := constant(modifier)) is None and modifier != "NA":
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
        references.append((label := "".join(label.split()), modifier))
    return replace(parameter, label=label)


def merged(first: Parameter, second: Parameter, node: Node) -> Parameter:
    if count := len(first.by_group) or len(second.by_group):
        one, other = (p.by_group or (p,) * count for p in (first, second))
        if len(other) != count:
            raise Misplaced(
                f"'{first.name}' gets c() of {count} and of {len(other)} entries, one per group.", node
            )
        return replace(
            _bare(first), by_group=tuple(merged(a, b, node) for a, b in zip(one, other, strict=True))
        )
    labels = {first.label, second.label} - {None}
    values = {first.value, second.value} - {None}
    freed = first.freed or second.freed
    if len(labels) > 1 or len(values) + freed > 1:
        raise Misplaced(f"'{first.name}' gets two different labels or values. Keep one.", node)
    return replace(
        first,
        label=next(iter(labels), None),
        value=next(iter(values), None),
        freed=freed,
        start=first.start if second.start is None else second.start,
    )


def with_references(parameters: list[Parameter], references: References) -> list[Parameter]:
    """In lavaan each parameter is labelled with its own name, such as "m~x", so that label means equality."""
    found = {p.key: p for p in parameters}
    variables = {name for p in parameters for name in p.lhs + p.rhs}
    for label, node in references:
        if not (parts := re.fullmatch(r"(.+?)(=~|~~|~)(.+)", label)):
            labels = [own for p in parameters for own in p.labels]
            if labels.count(label) < 2:
                hint = suggestion(label, [other for other in dict.fromkeys(labels) if other != label])
                raise Misplaced(f"equal() names '{label}', which labels no other parameter. {hint}", node)
            continue
        lhs, rhs = (() if side == "1" else tuple(side.split(":")) for side in (parts[1], parts[3]))
        named = Parameter(lhs, parts[2], rhs)
        is_default = variables.issuperset(lhs) and (lhs == rhs or not rhs) and named.op != "=~"
        if named.key not in found and not is_default:
            raise Misplaced(f"'{label}' names no parameter that the model states. Write that one too.", node)
        target = found.get(named.key, named)
        if other := next((own for own in target.labels if own != label), None):
            raise Misplaced(f"'{label}' has the label '{other}'. Use that to make them equal.", node)
        found[named.key] = merged(target, replace(named, label=label), node)
    return list(found.values())
