"""Diagrams as DOT, TikZ and inline SVG."""

import html
from collections.abc import Sequence

import numpy as np

from semmed.present.diagrams.geometry import LABEL_FONT, LINE_HEIGHT, NODE_FONT, Label
from semmed.present.diagrams.scene import Scene, arrowhead
from semmed.present.diagrams.sheet import Sheet, note_of
from semmed.present.diagrams.sketch import Link, Sketch
from semmed.present.text import escaping, tex


def dot(sketches: Sequence[Sketch]) -> str:
    """The diagram for Graphviz to lay out, with a cluster for each panel."""
    lines = ["digraph model {", "  rankdir=LR;", f"  label={escaping.dot(note_of(sketches))};"]
    if not sketches[0].title:
        return "\n".join([*lines, *_dot_panel(sketches[0], ""), "}", ""])
    for number, sketch in reversed(list(enumerate(sketches))):  # Graphviz stacks them upwards
        lines += [f"  subgraph cluster_{number} {{", f"    label={escaping.dot(sketch.title)};"]
        lines += [*(f"  {line}" for line in _dot_panel(sketch, f"g{number}")), "  }"]
    return "\n".join([*lines, "}", ""])


def _dot_panel(sketch: Sketch, prefix: str) -> list[str]:
    """The lines of DOT for one panel's nodes and links. `prefix` keeps the panels' names apart.

    An arrow that a moderator points at passes through a point, since DOT's edges end only at nodes.
    """
    names = {term: f"{prefix}n{number}" for number, term in enumerate(sketch.texts)}
    lines = []
    for term, text in sketch.texts.items():
        shape = "ellipse" if sketch.model.is_latent(term) else "box"
        lines.append(f"  {names[term]} [label={escaping.dot(text)}, shape={shape}];")
    pointed_at = {link.target for link in sketch.links}
    for number, link in enumerate(sketch.links):
        start = names[link.source]
        end = f"{prefix}p{link.target}" if isinstance(link.target, int) else names[link.target]
        if number in pointed_at:
            point = f"{prefix}p{number}"
            lines += [f"  {point} [shape=point, width=0.01];", f"  {start} -> {point} [arrowhead=none];"]
            start = point
        for label, dashed in zip(link.label.split("\n"), link.dashed, strict=True):
            lines.append(f"  {start} -> {end}{_dot_options(link, label, dashed)};")
    return lines


def _dot_options(link: Link, label: str, dashed: bool) -> str:
    options = [f"label={escaping.dot(label)}"] if label else []
    if dashed:
        options.append("style=dashed")
    if link.kind == "covariance":
        options += ["dir=both", "constraint=false"]
    return f" [{','.join(options)}]" if options else ""


def _labels(scene: Scene) -> list[tuple[int, Label]]:
    """Each label with its link's number, and the caption with -1."""
    return [*scene.labels.items(), *([(-1, scene.caption)] if scene.caption else [])]


def tikz(sheet: Sheet) -> str:
    """A picture that needs the package tikz, and none of its libraries. It shrinks to fit the page."""

    def at(*point: float) -> str:
        return f"({point[0]:.1f},{point[1]:.1f})"

    def node(x: float, y: float, text: str, size: float) -> str:
        size = round(1.15 * size, 1)  # TeX's letters are narrower than those that were measured
        words = "\\\\".join(map(tex.escaped, text.split("\n")))
        return (
            f"\\node[align=center,font=\\sffamily\\fontsize{{{size:g}}}{{{size * 1.2:g}}}\\selectfont] at "
            f"{at(x, y)} {{{words}}};"
        )

    width, height = np.ceil(sheet.bounds[2:] - sheet.bounds[:2]) + 1
    scale = f"min(1,(\\linewidth-\\parindent)/{width:g},0.85*\\textheight/{height:g})"
    lines = [
        f"\\begin{{tikzpicture}}[x=1pt,y=1pt,>=latex,line width=0.7pt,scale={{{scale}}},transform shape]",
        f"\\useasboundingbox {at(*sheet.bounds[:2])} rectangle {at(*sheet.bounds[2:])};",
    ]
    for shape in sheet.shapes:
        ellipse = f"{at(*shape.centre)} ellipse ({shape.size[0] / 2:.1f} and {shape.size[1] / 2:.1f})"
        outline = (
            ellipse if shape.is_ellipse else f"{at(*shape.bounds[:2])} rectangle {at(*shape.bounds[2:])}"
        )
        lines += [f"\\draw {outline};", node(shape.centre[0], shape.centre[1], shape.text, NODE_FONT)]
    for stroke in sheet.strokes:
        for i, piece in enumerate(stroke.pieces):
            tail = "<" if stroke.heads == 2 and i == 0 else ""
            head = ">" if i == len(stroke.pieces) - 1 else ""
            style = f"{tail}-{head},dashed" if stroke.dashed else f"{tail}-{head}"
            lines.append(f"\\draw[{style}] {' -- '.join(at(*point) for point in piece)};")
    lines += [f"\\draw[dotted,gray] {at(*start)} -- {at(*end)};" for start, end in sheet.rules]
    lines += [node(x, y, text, label.size) for label in sheet.labels for text, x, y in label.lines()]
    return tex.checked("\n".join([*lines, "\\end{tikzpicture}", ""]))


def svg(scene: Scene, description: str) -> str:
    """SVG for a page whose script finds each strand and its label by `data-strand`. It has no covariances."""
    left, bottom, right, top = scene.bounds

    # SVG's y runs downwards, so every y changes its sign.
    def points(line: np.ndarray) -> str:
        return " ".join(f"{x:.1f},{-y:.1f}" for x, y in line)

    def text(words: str, x: float, y: float, size: float, mark: str = "") -> str:
        return (
            f'<text x="{x:.1f}" y="{0.35 * size - y:.1f}" '
            f'font-size="{size:g}"{mark}>{html.escape(words)}</text>'
        )

    lines = []  # what is stroked
    texts = []  # what is filled, and lies above
    for shape in scene.shapes.values():
        x, y = shape.centre
        width, height = shape.size
        rows = shape.text.split("\n")
        radii = f' rx="{width / 2:.1f}" ry="{height / 2:.1f}"' if shape.is_ellipse else ""
        lines.append(
            f'<rect x="{x - width / 2:.1f}" y="{-y - height / 2:.1f}" width="{width:.1f}" '
            f'height="{height:.1f}"{radii}/>'
        )
        texts += [
            text(row, x, y + ((len(rows) - 1) / 2 - i) * NODE_FONT * LINE_HEIGHT, NODE_FONT)
            for i, row in enumerate(rows)
        ]
    for number, strands in scene.strands.items():
        for i, (line, dashed) in enumerate(zip(strands, scene.sketch.links[number].dashed, strict=True)):
            shaft, head = arrowhead(line)
            lines.append(
                f'<polyline points="{points(shaft)}" data-strand="{number}-{i}" '
                f'stroke-dasharray="{"4 2" if dashed else "none"}"/>'
            )
            texts.append(f'<polygon points="{points(head)}"/>')
    for number, label in _labels(scene):
        x, y = label.bounds[[0, 3]]
        width, height = label.bounds[2:] - label.bounds[:2]
        texts.append(
            f'<rect x="{x:.1f}" y="{-y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="white"/>'
        )
        texts += [
            text(*row, LABEL_FONT, f' data-strand="{number}-{i}"') for i, row in enumerate(label.lines())
        ]
    frame = (
        f'viewBox="{left:.1f} {-top:.1f} {right - left:.1f} {top - bottom:.1f}" '
        f'width="{1.6 * (right - left):.0f}"'
    )
    return (
        f'<svg {frame} role="img" aria-label="{html.escape(description)}">'
        f'<g fill="none" stroke="black" stroke-width="0.9">{"".join(lines)}</g><g '
        f'text-anchor="middle">{"".join(texts)}</g></svg>'
    )
