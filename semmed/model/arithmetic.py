"""Names, numbers and arithmetic in the syntax tree."""

import math

import numpy as np
from lark import Token, Tree

from semmed.errors import listing
from semmed.model.grammar import Misplaced
from semmed.model.parameters import Expression

FUNCTIONS = ("sqrt", "exp", "log", "abs")

Node = Token | Tree


def children_of(node: Node) -> list[Node]:
    return list(node.children) if isinstance(node, Tree) else []


def leaves_of(node: Node) -> list[Token]:
    return [node] if isinstance(node, Token) else list(node.scan_values(lambda _: True))


def is_a(node: Node, kind: str) -> bool:
    """`kind` is a rule of the grammar, such as "sum", or one of its tokens, such as "NAME"."""
    return (node.data if isinstance(node, Tree) else node.type) == kind


def _way_out(function: str) -> str:
    """What to write in place of a function of R's formulas. Only some are a column that can be computed."""
    if function == "offset":
        return "An offset is a slope fixed at 1: put its values in a column, and write 1*column."
    if function in ("Surv", "Hist"):
        return "It has no survival models, and a censored time cannot be analysed as a plain column."
    if function == "cbind":
        return "For events out of trials, give each trial a row, with `family` and `cluster`."
    if function in ("factor", "as.factor", "C", "relevel"):
        return "Write the bare name, and list it in `categorical`; `reference` picks the first level."
    if function in ("ordered", "as.ordered"):
        return "Write the bare name, and list it in `ordered`, or give it a `family`."
    if function in ("cluster", "strata"):
        return f"Leave the term out, and give the column as the option `{function}`."
    if function in ("I", "poly", "bs", "ns", "s"):
        return "Write a square as x + x:x and a product as x:w; compute anything else as a column."
    return "Compute it as a column of the data. For a mediator, use that column in its own equation too."


def name_of(node: Node) -> str:
    if is_a(node, "NAME"):
        return str(node)
    if is_a(node, "QUOTED_NAME"):
        return str(node)[1:-1].replace("``", "`")
    if is_a(node, "call"):
        function = str(children_of(node)[0])
        raise Misplaced(f"semmed does not support {function}() here. {_way_out(function)}", node)
    raise Misplaced("a name must stand here.", node)


def number_of(node: Node) -> float | None:
    """The value of a number with any signs before it, or None if the node is anything else."""
    if is_a(node, "signed"):
        sign, operand = children_of(node)
        value = number_of(operand)
        return value if value is None or sign == "+" else -value
    if not is_a(node, "NUMBER"):
        return None
    value = float(str(node))
    if not math.isfinite(value):
        raise Misplaced("this number is too large.", node)
    return value


def expression_of(node: Node) -> Expression:
    """The Expression for a node of the syntax tree. Subtraction becomes a sum with a negated term."""
    value = number_of(node)
    if value is not None:
        return Expression("number", atom=value)
    children = children_of(node)
    if is_a(node, "signed"):
        return _signed(*children)
    if is_a(node, "sum"):
        rest = (_signed(sign, term) for sign, term in zip(children[1::2], children[2::2], strict=True))
        return Expression("+", (expression_of(children[0]), *rest))
    if is_a(node, "product"):
        return _fraction(children)
    if is_a(node, "power"):
        return Expression("^", tuple(expression_of(child) for child in children))
    if is_a(node, "call"):
        if children[0] not in FUNCTIONS or len(children) != 2:
            raise Misplaced(f"a definition may call only {listing(FUNCTIONS)}, with one argument.", node)
        return Expression(str(children[0]), (expression_of(children[1]),))
    if is_a(node, "factors") or is_a(node, "STRING"):
        raise Misplaced("a definition is arithmetic on labels, with + - * / and ^.", node)
    return Expression("name", atom=name_of(node))


def _signed(sign: Node, node: Node) -> Expression:
    return expression_of(node) if sign == "+" else Expression("neg", (expression_of(node),))


def _fraction(children: list[Node]) -> Expression:
    """Factors with * or / between them, as one product over another."""
    numerator = [expression_of(children[0])]
    denominator = []
    for sign, factor in zip(children[1::2], children[2::2], strict=True):
        if sign == "*":
            numerator.append(expression_of(factor))
        else:
            denominator.append(expression_of(factor))
    if not denominator:
        return _product(numerator)
    return Expression("/", (_product(numerator), _product(denominator)))


def _product(factors: list[Expression]) -> Expression:
    return factors[0] if len(factors) == 1 else Expression("*", tuple(factors))


def unsigned(node: Node) -> Node:
    """The node without any spare plus before it, as in x + + m."""
    while is_a(node, "signed") and children_of(node)[0] == "+":
        node = children_of(node)[1]
    return node


def constant(node: Node) -> float | None:
    """The value of arithmetic on numbers alone, or None if the node is anything else."""
    functions = [] if isinstance(node, Token) else [call.children[0] for call in node.find_data("call")]
    words = [leaf for leaf in leaves_of(node) if leaf.type in ("NAME", "QUOTED_NAME", "STRING")]
    has_labels = len(words) > len(functions)  # each function's name is one of the words
    if has_labels or any(function not in FUNCTIONS for function in functions):
        return None
    with np.errstate(all="ignore"):
        value = float(expression_of(node).evaluate({}))
    if not math.isfinite(value):
        raise Misplaced("this arithmetic gives no finite number.", node)
    return value
