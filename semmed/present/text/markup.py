"""Blocks as plain text, Markdown, LaTeX and HTML."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable

from semmed.present.text import escaping, tex
from semmed.present.text.blocks import Block, Formula, Heading, Items, Paragraph, Table

_WIDTH = 100
_LATEX_ROWS = 36


def _typeset(escape: Callable[[str], str]) -> Callable[[str], str]:
    """An escape that also sets the arrows of paths."""
    return lambda text: escape(text.replace(" -> ", " → "))


def _width(text: str) -> int:
    """The width in terminal cells: accents take none, and East Asian letters two."""
    letters = [letter for letter in text if not unicodedata.combining(letter)]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, first, rest, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(escaping.plain(text))


def _on_the_point(cells: list[str]) -> list[str]:
    """Pad numbers on the right, so that their decimal points stand in line."""
    tails = [len(cell) - cell.index(".") if "." in cell else 0 for cell in cells]
    return [cell + " " * (max(tails) - tail) for cell, tail in zip(cells, tails, strict=True)]


def _padded(cell: str, width: int, on_the_left: bool) -> str:
    padding = " " * (width - _width(cell))
    return padding + cell if on_the_left else cell + padding


def _formula_line(line: str) -> str:
    """A long line goes on beneath the right side of its equals sign."""
    return _wrapped(line, "    ", " " * (min(line.find("="), 26) + 6))


def _grid(table: Table) -> list[str]:
    """A table's header and rows as lines of text, with numbers aligned on their decimal points."""
    columns = []
    for place, (header, is_number) in enumerate(zip(table.header, table.is_number, strict=True)):
        cells = [escaping.plain(row[place]) for row in table.rows]
        cells = [escaping.plain(header), *(_on_the_point(cells) if is_number else cells)]
        widest = max(map(_width, cells))
        columns.append([_padded(cell, widest, on_the_left=is_number) for cell in cells])
    return ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def as_text(block: Block) -> str:
    match block:
        case Heading(text):
            return f"{escaping.plain(text)}\n{'=' * min(_width(text), _WIDTH)}"
        case Paragraph(text):
            return _wrapped(text)
        case Items(texts):
            return "\n".join(_wrapped(text, "- ", "  ") for text in texts)
        case Formula(text):
            return "\n".join(map(_formula_line, text.split("\n")))
    title = [_wrapped(block.title)] if block.title else []
    notes = [_wrapped(note, "  ", "      ") for note in block.notes]
    return "\n".join(title + _grid(block) + notes)


def as_markdown(block: Block) -> str:
    safe = _typeset(escaping.markdown)
    match block:
        case Heading(text):
            return f"## {safe(text)}"
        case Paragraph(text):
            return safe(text)
        case Items(texts):
            return "\n".join(f"- {safe(text)}" for text in texts)
        case Formula(_, latex):
            return f"$$\n{latex}\n$$"
    rule = ["---:" if is_number else ":---" for is_number in block.is_number]
    rows = [list(map(safe, block.header)), rule, *(list(map(safe, row)) for row in block.rows)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title = [f"**{safe(block.title)}**"] if block.title else []
    return "\n\n".join([*title, grid, *map(safe, block.notes)])


def as_latex(block: Block) -> str:
    safe = _typeset(tex.escaped)
    match block:
        case Heading(text):
            return f"\\subsection*{{{safe(text)}}}"
        case Paragraph(text):
            return safe(text)
        case Items(texts):
            return "\n".join(
                ["\\begin{itemize}", *(f"\\item {safe(text)}" for text in texts), "\\end{itemize}"]
            )
        case Formula(_, latex):
            return f"\\[\n{latex}\n\\]"

    def line(cells: list[str]) -> str:
        pairs = zip(map(safe, cells), block.is_number, strict=True)
        with_minus = [re.sub("^-", "$-$", cell) if is_number else cell for cell, is_number in pairs]
        return " & ".join(with_minus) + " \\\\"

    sides = "".join("r" if is_number else "l" for is_number in block.is_number)
    head = [f"\\begin{{tabular}}{{{sides}}}", "\\hline", line(block.header), "\\hline"]
    # A tabular cannot break, and what passes the end of the page is lost.
    parts = [block.rows[start : start + _LATEX_ROWS] for start in range(0, len(block.rows) or 1, _LATEX_ROWS)]
    tables = ["\n".join([*head, *map(line, rows), "\\hline", "\\end{tabular}"]) for rows in parts]
    body = "\n\\par\\smallskip\\noindent\n".join(tables)
    size = tex.size_to_fit(block.title, [block.header, *block.rows])
    lines = [
        f"\\medskip{{\\samepage\\noindent\\textbf{{{safe(block.title)}}}\\par}}\\nopagebreak\\smallskip\\noindent",
        f"{{{size}\n{body}}}" if size else body,
    ]
    return "\n".join(lines + [f"\\par\\noindent{{\\footnotesize {safe(note)}}}" for note in block.notes])


def as_html(block: Block) -> str:
    # A dollar in its own element starts no formula in a notebook.
    safe = _typeset(lambda text: html.escape(escaping.plain(text)).replace("$", "<span>$</span>"))
    match block:
        case Heading(text):
            return f"<h2>{safe(text)}</h2>"
        case Paragraph(text):
            return f"<p>{safe(text)}</p>"
        case Items(texts):
            return "<ul>" + "".join(f"<li>{safe(text)}</li>" for text in texts) + "</ul>"
        case Formula(text):
            return "<pre>" + "\n".join(map(safe, text.split("\n"))) + "</pre>"

    def line(cells: list[str], tag: str) -> str:
        sides = ["right" if is_number else "left" for is_number in block.is_number]
        pairs = zip(map(safe, cells), sides, strict=True)
        tagged = "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for cell, side in pairs)
        return f"<tr>{tagged}</tr>"

    caption = f'<caption style="text-align:left;caption-side:top">{safe(block.title)}</caption>'
    body = "\n".join(line(row, "td") for row in block.rows)
    notes = "".join(f"<p><small>{safe(note)}</small></p>" for note in block.notes)
    return (
        f"<table>{caption}\n<thead>{line(block.header, 'th')}</thead>\n<tbody>{body}</tbody></table>{notes}"
    )
