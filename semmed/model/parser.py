"""From lavaan syntax to a Model."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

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
from semmed.model.levels import Header
from semmed.model.modifiers import References, merged, modified, with_references
from semmed.model.parameters import CONSTANT, Expression, Model, Parameter, Term


class _Definition(NamedTuple):
    expression: Expression
    node: Node  # where a message points


class _Constraint(NamedTuple):
    sides: tuple[Expression, Expression]
    node: Node


@dataclass
class _Formulas:
    """What the formulas of one level have stated so far."""

    parameters: dict[object, Parameter] = field(default_factory=dict)
    references: References = field(default_factory=list)

    def add(self, left: Node, op: str, right: Node) -> None:
        """A parameter that is written twice gets the modifiers of both."""
        for parameter, node in _parameters(left, op, right, self.references):
            earlier = self.parameters.get(parameter.key)
            self.parameters[parameter.key] = merged(earlier, parameter, node) if earlier else parameter
            limits.PARAMETERS.check(len(self.parameters))

    def resolved(self) -> list[Parameter]:
        return with_references(list(self.parameters.values()), self.references)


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
        # One level may have variances and covariances alone.
        return levels.joined(
            [checked(level) if level.equations or level.indicators else level for level in models]
        )
    except Misplaced as error:
        raise grammar.located(text, error.line, error.column, error.message) from None


def _level_of(node: Node, headers: list[Header]) -> int:
    """The level of the last header before a node, or 0 if the syntax has none."""
    if not headers:
        return 0
    start = leaves_of(node)[0].start_pos or 0
    before = [header for header in headers if header.start < start]
    if not before:
        raise Misplaced("this stands before the first 'level:' line. Put it under one.", node)
    return before[-1].level


def _models(statements: list[Tree], headers: list[Header]) -> list[Model]:
    """One Model, or one for each level. Labels, definitions and constraints hold in all."""
    formulas = [_Formulas(), _Formulas()] if headers else [_Formulas()]
    definitions: dict[str, _Definition] = {}
    constraints: list[_Constraint] = []
    for statement in statements:
        left, operator, right = children_of(statement)
        relation = "".join(str(operator).split())
        limits.NESTING.check(grammar.height_of(statement), f"Syntax, line {leaves_of(operator)[0].line}: ")
        if relation == "==":
            constraints.append(_Constraint((expression_of(left), expression_of(right)), left))
        elif relation == ":=":
            name = name_of(left)
            definition = _Definition(expression_of(right), left)
            if definitions.setdefault(name, definition).expression != definition.expression:
                raise Misplaced(f"'{name}' is defined twice. Keep one definition.", left)
        else:
            formulas[_level_of(left, headers)].add(left, relation, right)

    by_level = [level.resolved() for level in formulas]
    whole = _whole_model([p for level in by_level for p in level], definitions, constraints, bool(headers))
    # Hand each level its own parameters back, which a constraint may have fixed by now.
    remaining = iter(whole.parameters)
    return [replace(whole, parameters=tuple(islice(remaining, len(level)))) for level in by_level]


def _whole_model(
    parameters: list[Parameter],
    definitions: dict[str, _Definition],
    constraints: list[_Constraint],
    has_levels: bool,
) -> Model:
    """The parameters of all levels, in their order, with the definitions and constraints checked."""
    for p in parameters:
        if has_levels and p.by_group:
            support.require(["twolevel"], ["by_group"], f"in '{p.name}'")
    labels = [label for p in parameters for label in p.labels]
    _check_definitions(definitions, labels)
    for constraint in constraints:
        _check_constraint(constraint, known=[*labels, *definitions])
    defined = tuple((name, definition.expression) for name, definition in definitions.items())
    return _constrained(Model(tuple(parameters), defined), [constraint.sides for constraint in constraints])


def _check_constraint(constraint: _Constraint, known: list[str]) -> None:
    used = [name for side in constraint.sides for name in side.names()]
    if not used:
        raise Misplaced("a constraint needs a label, as in a == 2*b.", constraint.node)
    for name in used:
        if name not in known:
            hint = suggestion(name, list(dict.fromkeys(known)))
            raise Misplaced(f"no parameter has the label '{name}'. {hint}", constraint.node)


def _constrained(model: Model, constraints: list[tuple[Expression, Expression]]) -> Model:
    """The model with its constraints. A label that equals a number is simply fixed."""
    free_labels = {
        entry.label for p in model.parameters for entry in p.by_group or (p,) if entry.value is None
    }
    values: dict[object, float] = {}
    remaining = []
    for sides in dict.fromkeys(constraints):
        name, number = sides if sides[0].op == "name" else reversed(sides)
        is_free_label = name.op == "name" and name.atom in free_labels and name.atom not in values
        if is_free_label and number.op == "number":
            values[name.atom] = float(number.atom)
        else:
            remaining.append(sides)

    def fixed(p: Parameter) -> Parameter:
        if p.label in values:
            p = replace(p, value=values[p.label], freed=False)
        return replace(p, by_group=tuple(map(fixed, p.by_group)))

    return replace(model, parameters=tuple(map(fixed, model.parameters)), constraints=tuple(remaining))


def _summands(node: Node) -> list[Node]:
    """The terms on one side of a formula. Only + may join them."""
    if not is_a(node, "sum"):
        return [unsigned(node)]
    children = children_of(node)
    for before, sign, after in zip(children[:-1:2], children[1::2], children[2::2], strict=True):
        if sign == "+":
            continue
        last = leaves_of(before)[-1]
        first = leaves_of(after)[0]
        (minus,) = leaves_of(sign)
        touches_both = last.end_pos == minus.start_pos and minus.end_pos == first.start_pos
        if last.type == "NAME" and touches_both:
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


def _parameters(left: Node, op: str, right: Node, references: References) -> Iterator[tuple[Parameter, Node]]:
    """Each parameter of one formula, with the node of its right side."""
    for target in _summands(left):
        if is_a(target, "product"):
            raise Misplaced("semmed does not support modifiers, such as efa(), on the left side.", target)
        lhs = _term(target)
        if len(lhs) > 1 and op != "~~":
            raise Misplaced(f"a product cannot stand on the left of '{op}'.", target)
        for summand in _summands(right):
            *modifiers, core = children_of(summand) if is_a(summand, "product") else [summand]
            if op == "~" and number_of(core) in (0, 1):  # ~ 1 is an intercept, and ~ 0 fixes it at zero
                parameter = Parameter(lhs, op, CONSTANT, value=0.0 if number_of(core) == 0 else None)
            else:
                parameter = Parameter(lhs, op, _term(core))
            if op == "=~" and len(parameter.rhs) > 1:
                raise Misplaced("a product cannot be an indicator. Multiply the factors, as in F:G.", core)
            yield modified(parameter, modifiers, references), summand


def _check_definitions(definitions: dict[str, _Definition], labels: list[str]) -> None:
    """Each definition must have a new name, and rest in the end on labels."""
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
        raise Misplaced(f"the definition of {listing(cycle)} depends on itself.", definitions[cycle[0]].node)
    limits.NESTING.check(nx.dag_longest_path_length(uses), "Definitions that use definitions: ")
