"""The grammar of lavaan's model syntax: from text to a tree for each statement."""

import re
from collections.abc import Iterator
from functools import cache

from lark import Lark, Token, Tree, UnexpectedInput
from lark.lark import PostLex

from semmed import limits
from semmed.errors import ModelError

_LETTER = r"(?:[A-Za-z_.]|[^\x00-\x7f\s\u2212\ufeff])"
PLAIN_NAME = rf"(?!\.[0-9]){_LETTER}(?:{_LETTER}|[0-9])*"

_GRAMMAR = rf"""
start: _END* (statement (_END+ statement)* _END*)?
statement: sum RELATION sum
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: SIGN signed | power
?power: factors (_POWER signed)?
?factors: atom (_COLON atom)*
?atom: NUMBER | NAME | QUOTED_NAME | STRING | _OPEN sum _CLOSE | call
call: NAME _OPEN sum (_COMMA sum)* _CLOSE

RELATION.2: /=[ \t]*[~=]|~[ \t]*~|:[ \t]*=|~|\|/
REFUSED.3: "~*~" | "<~" | "|~" | "<=" | ">=" | "<" | ">" | "?"
SIGN: "+" | "-" | "\u2212"
TIMES: "*" | "/"
_POWER.2: "^" | "**"
_COLON: ":"
_COMMA: ","
_OPEN: "("
_CLOSE: ")"
_END: /[\n;]/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /{PLAIN_NAME}/
QUOTED_NAME: /`([^`]|``)+`/
STRING: /"[^"\n]*"/ | /'[^'\n]*'/
%ignore /[^\S\n]+/
%ignore /[#!][^\n]*/
%ignore "\ufeff"
"""

_REFUSED = {
    "~*~": "scaling factors",
    "<~": "formative (composite) variables",
    "|~": "instruments",
    "?": "starting values; write start(0.5)*x",
}
_BLOCKS = {
    "group": "for multiple groups write one model, with c(a1, a2)*x, and give `group`",
    "level": "begin a line with 'level: 1' or 'level: 2'",
    "block": "blocks",
    "class": "mixtures",
}
# What PDFs make of ~ and *, outside backticks.
_PASTED = re.compile(r"(`[^`\n]*`)|[\u02dc\u223c\uff5e\u2217]")
_JOINS = {"RELATION", "SIGN", "TIMES", "_POWER", "_COLON", "_COMMA"}


class Misplaced(Exception):
    """A mistake at one place of the syntax; `located` makes the user's error of it."""

    def __init__(self, message: str, at: Token | Tree) -> None:
        while isinstance(at, Tree):
            at = at.children[0]
        self.message = message
        self.line = at.line or 1
        self.column = at.column or 1


def located(text: str, line: int, column: int, message: str) -> ModelError:
    """An error that shows the line, with a pointer under the column. Both count from 1."""
    start = max(0, column - 60)
    shown = text.split("\n")[line - 1].replace("\t", " ")[start : start + 100]
    pointer = " " * (column - 1 - start) + "^"
    return ModelError(f"Syntax, line {line}, column {column}: {message}\n    {shown}\n    {pointer}")


class _LineJoiner(PostLex):
    """Drop the line ends next to an operator or inside brackets, and refuse what we lack."""

    always_accept = ("REFUSED",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        previous: Token | None = None
        line_end: Token | None = None  # held back until the next token shows whether the statement goes on
        opens_line = True  # whether `previous` is the first token of its statement
        depth = 0
        for token in stream:
            if token.type == "REFUSED":
                feature = _REFUSED.get(token, "inequality constraints")
                raise Misplaced(f"semmed does not support the operator '{token}': {feature}.", token)
            if token.type == "_COLON" and opens_line and previous in _BLOCKS:
                feature = _BLOCKS[str(previous)]
                raise Misplaced(f"semmed does not support '{previous}:' blocks ({feature}).", token)
            if token == "\n":
                if previous is not None and previous.type not in _JOINS and not depth:
                    line_end = line_end or token
                continue
            if token.type == "_OPEN":
                depth += 1
            elif token.type == "_CLOSE":
                depth -= 1
            limits.NESTING.check(depth, f"Syntax, line {token.line}: ")
            opens_line = previous is None or previous == ";" or line_end is not None
            if line_end and token.type not in _JOINS:
                yield line_end
            previous = token
            line_end = None
            yield token


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", postlex=_LineJoiner())


def statements(text: str) -> list[Tree]:
    """A tree for each statement of the text, with its left side, its operator and its right side."""
    text = _PASTED.sub(lambda match: match[1] or ("*" if match[0] == "\u2217" else "~"), text)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        problem = _problem_of(error)
        hint = "A statement looks like y ~ x + m; a name with spaces or signs goes between backticks."
        raise located(text, max(error.line, 1), max(error.column, 1), f"{problem} {hint}") from None
    return [child for child in tree.children if isinstance(child, Tree)]


def _problem_of(error: UnexpectedInput) -> str:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return "the statement stops before it is complete."
    unexpected = str(getattr(error, "char", token))
    if unexpected == "\n":
        return "the end of the line cannot stand here."
    return f"{unexpected!r} cannot stand here."


def height_of(tree: Tree) -> int:
    """The height of a tree, found without recursion."""
    level = [tree]
    height = 0
    while level:
        level = [child for node in level for child in node.children if isinstance(child, Tree)]
        height += 1
    return height
