"""From lavaan syntax to a Model."""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace

import networkx as nx
from lark import Tree

from semmed import limits, support
from semmed.errors import ModelError, listing, suggestion
from semmed.model import grammar, levels
from semmed.model.arithmetic import (
    Node,
    children_of,
    expression_of,
    is_a,
    leaves_of,
    name_of,
    number_of,
    unsigned,
)
from semmed.model.checks import checked
from semmed.model.grammar import Misplaced
from semmed.model.modifiers import merged, modified, with_references
from semmed.model.parameters import CONSTANT, Expression, Model, Parameter, Term


def parse(text: object) -> Model:
    """The model that `text` states, with only the parameters that it writes out."""
    if not isinstance(text, str):
        raise ModelError(f"The model must be text in lavaan syntax, not {type(text).__name__}.")
    limits.SYNTAX_SIZE.check(len(text))
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        plain, headers = levels.without_headers(text)
        models = _models(grammar.statements(plain), headers)
        if not headers:
            return checked(models[0])
        return levels.joined([checked(own) if own.equations or own.indicators else own for own in models])
    except Misplaced as error:
        raise grammar.located(text, error.line, error.column, error.message) from None


def _level(node: Node, headers: list[tuple[int, int]]) -> int:
    if not headers:
        return 0
    if not (before := bisect(headers, (leaves_of(node)[0].start_pos or 0, 0))):
        raise Misplaced("this stands before the first 'level:' line. Put it under one.", node)
    return headers[before - 1][1]


def _models(statements: list[Tree], headers: list[tuple[int, int]]) -> list[Model]:
    """One, or one for each level. Labels and definitions hold in all."""
    by_level: list[dict[object, Parameter]] = [{} for _ in range(2 if headers else 1)]
    definitions: dict[str, tuple[Expression, Node]] = {}
    constraints: list[tuple[Expression, Expression, Node]] = []
    references: list[list[tuple[str, Node]]] = [[] for _ in by_level]
    for statement in statements:
        left, token, right = children_of(statement)
        relation = "".join(token.split())
        limits.NESTING.check(grammar.depth(statement), f"Syntax, line {token.line}: ")
        if relation == "==":
            constraints.append((expression_of(left), expression_of(right), left))
        elif relation == ":=":
            name, meaning = name_of(left), expression_of(right)
            if definitions.setdefault(name, (meaning, left))[0] != meaning:
                raise Misplaced(f"'{name}' is defined twice. Keep one definition.", left)
        else:
            parameters = by_level[level := _level(left, headers)]
            for parameter, node in _parameters(left, relation, right, references[level]):
                earlier = parameters.get(parameter.key)
                parameters[parameter.key] = merged(earlier, parameter, node) if earlier else parameter
                limits.PARAMETERS.check(len(parameters))
    stated = [with_references(list(own.values()), r) for own, r in zip(by_level, references, strict=True)]
    if headers and (grouped := [p for own in stated for p in own if p.by_group]):
        support.require(["twolevel"], ["by_group"], f"in '{grouped[0].name}'")
    labels = [label for own in stated for p in own for label in p.labels]
    _check_definitions(definitions, labels)
    for *sides, node in constraints:
        _check_constraint([used for side in sides for used in side.names()], [*labels, *definitions], node)
    defined = tuple((name, e) for name, (e, _) in definitions.items())
    flat = Model(tuple(p for own in stated for p in own), defined)
    whole = _constrained(flat, [pair[:2] for pair in constraints])
    found = iter(whole.parameters)
    return [replace(whole, parameters=tuple(next(found) for _ in own)) for own in stated]


def _check_constraint(used: list[str], known: list[str], node: Node) -> None:
    if not used:
        raise Misplaced("a constraint needs a label, as in a == 2*b.", node)
    for name in (name for name in used if name not in known):
        raise Misplaced(
            f"no parameter has the label '{name}'. {suggestion(name, [*dict.fromkeys(known)])}", node
        )


def _constrained(model: Model, constraints: list[tuple[Expression, Expression]]) -> Model:
    """A label that equals a number is simply fixed."""
    free = {own.label for p in model.parameters for own in p.by_group or (p,) if own.value is None}
    values, others = dict[object, float](), []
    for sides in dict.fromkeys(constraints):
        name, number = sorted(sides, key=lambda side: side.op != "name")
        if name.op == "name" and number.op == "number" and name.atom in free - values.keys():
            values[name.atom] = float(number.atom)
        else:
            others.append(sides)

    def fixed(p: Parameter) -> Parameter:
        own = replace(p, value=values[p.label], freed=False) if p.label in values else p
        return replace(own, by_group=tuple(map(fixed, p.by_group)))

    return replace(model, parameters=tuple(map(fixed, model.parameters)), constraints=tuple(others))


def _summands(node: Node) -> list[Node]:
    if not is_a(node, "sum"):
        return [unsigned(node)]
    children = children_of(node)
    for before, sign, after in zip(children[:-1:2], children[1::2], children[2::2], strict=True):
        if sign == "+":
            continue
        last, first = leaves_of(before)[-1], leaves_of(after)[0]
        if last.type == "NAME" and last.end_pos == sign.start_pos and sign.end_pos == first.start_pos:
            raise Misplaced(f"a name with a hyphen goes between backticks: `{last}{sign}{first}`.", sign)
        raise Misplaced(
            f"'{sign}' cannot stand in a formula. Join terms with '+'; fix a value as in y ~ -0.5*x.", sign
        )
    return [unsigned(child) for child in children[::2]]


def _term(node: Node) -> Term:
    node = unsigned(node)
    factors = children_of(node) if is_a(node, "factors") else [node]
    limits.PRODUCT_ORDER.check(len(factors))
    return tuple(name_of(unsigned(factor)) for factor in factors)


def _parameters(
    left: Node, op: str, right: Node, references: list[tuple[str, Node]]
) -> Iterator[tuple[Parameter, Node]]:
    for target in _summands(left):
        if is_a(target, "product"):
            raise Misplaced("semmed does not support modifiers, such as efa(), on the left side.", target)
        lhs = _term(target)
        if len(lhs) > 1 and op != "~~":
            raise Misplaced(f"a product cannot stand on the left of '{op}'.", target)
        for summand in _summands(right):
            *modifiers, core = children_of(summand) if is_a(summand, "product") else [summand]
            if op == "~" and number_of(core) in (0, 1):
                parameter = Parameter(lhs, op, CONSTANT, value=0.0 if number_of(core) == 0 else None)
            else:
                parameter = Parameter(lhs, op, _term(core))
            if op == "=~" and len(parameter.rhs) > 1:
                raise Misplaced("a product cannot be an indicator. Multiply the factors, as in F:G.", core)
            yield modified(parameter, modifiers, references), summand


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
