"""From lavaan syntax to a Model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import networkx as nx
from lark import Token, Tree

from semmed import limits
from semmed.errors import ModelError, listing, suggestion
from semmed.model import grammar
from semmed.model.checks import checked
from semmed.model.grammar import Misplaced
from semmed.model.parameters import CONSTANT, Expression, Model, Parameter, Term

FUNCTIONS = ("sqrt", "exp", "log", "abs")

Node = Token | Tree


def parse(text: str) -> Model:
    """The model that `text` states, with only the parameters that it writes out."""
    if not isinstance(text, str):
        raise ModelError(f"The model must be text in lavaan syntax, not {type(text).__name__}.")
    limits.SYNTAX_SIZE.check(len(text))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return checked(_model(grammar.statements(text)))
    except Misplaced as error:
        raise grammar.located(text, error.line, error.column, error.message) from None


def _model(statements: list[Tree]) -> Model:
    parameters: dict[object, Parameter] = {}
    definitions: dict[str, tuple[Expression, Node]] = {}
    for statement in statements:
        left, relation, right = _children(statement)
        limits.NESTING.check(grammar.depth(statement), f"Syntax, line {relation.line}: ")
        if relation == ":=":
            name = _name(left)
            if name in definitions:
                raise Misplaced(f"'{name}' is defined twice. Keep one definition.", left)
            definitions[name] = _expression(right), left
            continue
        for parameter, node in _parameters(left, str(relation), right):
            earlier = parameters.get(parameter.key)
            parameters[parameter.key] = _merged(earlier, parameter, node) if earlier else parameter
            limits.PARAMETERS.check(len(parameters))
    _check_definitions(definitions, [p.label for p in parameters.values() if p.label])
    return Model(tuple(parameters.values()), tuple((name, e) for name, (e, _) in definitions.items()))


def _children(node: Node) -> list[Any]:
    return list(node.children) if isinstance(node, Tree) else []


def _is(node: Node, kind: str) -> bool:
    return (node.data if isinstance(node, Tree) else node.type) == kind


def _name(node: Node) -> str:
    if _is(node, "NAME"):
        return str(node)
    if _is(node, "QUOTED_NAME"):
        return str(node)[1:-1].replace("``", "`")
    if _is(node, "call"):
        raise Misplaced(
            f"semmed does not support {_children(node)[0]}() here. Compute it as a column of the data.", node
        )
    raise Misplaced("a name must stand here.", node)


def _number(node: Node) -> float | None:
    if _is(node, "signed"):
        sign, operand = _children(node)
        value = _number(operand)
        return value if value is None or sign == "+" else -value
    if not _is(node, "NUMBER"):
        return None
    if not math.isfinite(value := float(str(node))):
        raise Misplaced("this number is too large.", node)
    return value


def _split(node: Node, kind: str, operator: str) -> list[Node]:
    """The operands of a sum or a product, which may use only `operator`."""
    if not _is(node, kind):
        return [node]
    children = _children(node)
    for sign in children[1::2]:
        if sign != operator:
            raise Misplaced(
                f"'{sign}' cannot stand in a formula. Join terms with '+'; fix a value as in y ~ -0.5*x.",
                sign,
            )
    return children[::2]


def _term(node: Node) -> Term:
    factors = _children(node) if _is(node, "factors") else [node]
    limits.PRODUCT_ORDER.check(len(factors))
    return tuple(_name(factor) for factor in factors)


def _parameters(left: Node, op: str, right: Node) -> Iterator[tuple[Parameter, Node]]:
    for target in _split(left, "sum", "+"):
        if _is(target, "product"):
            raise Misplaced("semmed does not support modifiers, such as efa(), on the left side.", target)
        lhs = _term(target)
        if len(lhs) > 1 and op != "~~":
            raise Misplaced(f"a product cannot stand on the left of '{op}'.", target)
        for summand in _split(right, "sum", "+"):
            *modifiers, core = _split(summand, "product", "*")
            if op == "~" and _number(core) in (0, 1):
                parameter = Parameter(lhs, op, CONSTANT, value=0.0 if _number(core) == 0 else None)
            else:
                parameter = Parameter(lhs, op, _term(core))
            if op == "=~" and len(parameter.rhs) > 1:
                raise Misplaced("a product cannot be an indicator. Multiply the factors, as in F:G.", core)
            for modifier in modifiers:
                parameter = _merged(parameter, _modified(parameter, modifier), modifier)
            yield parameter, summand


def _modified(parameter: Parameter, modifier: Node) -> Parameter:
    if (value := _number(modifier)) is not None:
        return replace(parameter, value=value)
    if _is(modifier, "call"):
        function, *arguments = _children(modifier)
        if function != "label" or len(arguments) > 1:
            purpose = " (multiple groups)" if function == "c" else ""
            raise Misplaced(
                f"semmed does not support the modifier {function}(){purpose}. Use a label, a number or NA.",
                modifier,
            )
        modifier = arguments[0]
    if _is(modifier, "STRING"):
        return replace(parameter, label=str(modifier)[1:-1])
    if _is(modifier, "NAME") and modifier == "NA":
        return replace(parameter, freed=True)
    return replace(parameter, label=_name(modifier))


def _merged(first: Parameter, second: Parameter, node: Node) -> Parameter:
    labels = {first.label, second.label} - {None}
    values = {first.value, second.value} - {None}
    freed = first.freed or second.freed
    if len(labels) > 1 or len(values) + freed > 1:
        raise Misplaced(f"'{first.name}' gets two different labels or values. Keep one.", node)
    return replace(first, label=next(iter(labels), None), value=next(iter(values), None), freed=freed)


def _expression(node: Node) -> Expression:
    if (value := _number(node)) is not None:
        return Expression("number", atom=value)
    children = _children(node)
    if _is(node, "signed"):
        return _signed(*children)
    if _is(node, "sum"):
        rest = (_signed(sign, term) for sign, term in zip(children[1::2], children[2::2], strict=True))
        return Expression("+", (_expression(children[0]), *rest))
    if _is(node, "product"):
        above, below = [_expression(children[0])], list[Expression]()
        for sign, factor in zip(children[1::2], children[2::2], strict=True):
            (above if sign == "*" else below).append(_expression(factor))
        return Expression("/", (_product(above), _product(below))) if below else _product(above)
    if _is(node, "power"):
        return Expression("^", tuple(_expression(child) for child in children))
    if _is(node, "call"):
        if children[0] not in FUNCTIONS or len(children) != 2:
            raise Misplaced(f"a definition may call only {listing(FUNCTIONS)}, with one argument.", node)
        return Expression(str(children[0]), (_expression(children[1]),))
    if _is(node, "factors") or _is(node, "STRING"):
        raise Misplaced("a definition is arithmetic on labels, with + - * / and ^.", node)
    return Expression("name", atom=_name(node))


def _signed(sign: Token, node: Node) -> Expression:
    return _expression(node) if sign == "+" else Expression("neg", (_expression(node),))


def _product(factors: list[Expression]) -> Expression:
    return factors[0] if len(factors) == 1 else Expression("*", tuple(factors))


def _check_definitions(definitions: dict[str, tuple[Expression, Node]], labels: list[str]) -> None:
    uses = nx.DiGraph()
    known = set(labels)
    for name, (expression, node) in definitions.items():
        if name in known:
            raise Misplaced(f"'{name}' already labels a parameter. Give the definition another name.", node)
        for used in expression.names():
            if used in definitions:
                uses.add_edge(used, name)
            elif used not in known:
                hint = suggestion(used, [*dict.fromkeys(labels), *definitions])
                raise Misplaced(f"no parameter has the label '{used}'. {hint}", node)
    if not nx.is_directed_acyclic_graph(uses):
        cycle = [name for name, _ in nx.find_cycle(uses)]
        raise Misplaced(f"the definition of {listing(cycle)} depends on itself.", definitions[cycle[0]][1])
    limits.NESTING.check(nx.dag_longest_path_length(uses), "Definitions that use definitions: ")
