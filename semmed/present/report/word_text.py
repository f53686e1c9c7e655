"""Text and styles of the Word document."""

import re
from dataclasses import dataclass
from typing import Any

from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Length, Pt, RGBColor
from docx.text.paragraph import Paragraph

from semmed.present.report.wording import runs

WIDTH = 450.0  # points of text: within margins of an inch on both Letter and A4
FONT = "Times New Roman"


@dataclass(frozen=True)
class _Style:
    """Sizes are in points."""

    size: int
    space_before: int
    space_after: int
    bold: bool = False
    italic: bool = False
    centred: bool = False
    stays_with_next: bool = False
    font: str = FONT


_STYLES = {
    "Normal": _Style(12, 0, 8),
    "Body Text": _Style(12, 0, 0),
    "List Bullet": _Style(12, 0, 4),
    "Title": _Style(14, 0, 12, bold=True, centred=True, stays_with_next=True),
    "Heading 1": _Style(12, 18, 8, bold=True, centred=True, stays_with_next=True),
    "Heading 2": _Style(12, 16, 6, bold=True, stays_with_next=True),
    "Caption": _Style(12, 14, 4, bold=True, stays_with_next=True),
    "Caption Title": _Style(12, 0, 6, italic=True, stays_with_next=True),
    "Table Text": _Style(10, 2, 2),
    "Note": _Style(10, 4, 6),
    "Code": _Style(9, 0, 8, font="Courier New"),
}


def element(tag: str, **attributes: object) -> Any:
    """An element of Word's XML, for what python-docx has no property."""
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})


def legal(text: str) -> str:
    """The text without the characters that XML cannot hold."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def write(paragraph: Paragraph, text: str, size: float | None = None) -> Paragraph:
    """Add `text`, which is in the markup of `wording`."""
    for part, is_italic in runs(text):
        run = paragraph.add_run(legal(part))
        if is_italic:
            run.italic = True
        if size:
            run.font.size = Pt(size)
    return paragraph


def field(paragraph: Paragraph, instruction: str, shown: str) -> None:
    """A number that Word keeps up to date."""
    holder = element("fldSimple", instr=instruction)
    holder.append(paragraph.add_run(shown)._r)
    paragraph._p.append(holder)


def _set_style(document: Document, name: str, wanted: _Style) -> None:
    if name not in document.styles:
        document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Normal"]
    style = document.styles[name]
    # The template's theme fonts, colours and rules would win over ours.
    for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
        inherited.getparent().remove(inherited)
    style.font.name = wanted.font
    style.font.size = Pt(wanted.size)
    style.font.bold = wanted.bold
    style.font.italic = wanted.italic
    style.font.color.rgb = RGBColor(0, 0, 0)
    layout = style.paragraph_format
    layout.space_before = Pt(wanted.space_before)
    layout.space_after = Pt(wanted.space_after)
    layout.line_spacing = 1.0
    layout.keep_with_next = wanted.stays_with_next
    layout.alignment = WD_ALIGN_PARAGRAPH.CENTER if wanted.centred else WD_ALIGN_PARAGRAPH.LEFT


def set_styles(document: Document) -> None:
    for name, wanted in _STYLES.items():
        _set_style(document, name, wanted)
    body = document.styles["Body Text"].paragraph_format
    body.line_spacing = 2.0
    body.first_line_indent = Inches(0.5)
    section = document.sections[0]
    assert section.page_width
    section.left_margin = section.right_margin = Length((section.page_width - Pt(WIDTH)) // 2)
    header = section.header.paragraphs[0]
    header.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    field(header, "PAGE", "1")
