"""Text and styles of the Word document."""

import re
from typing import Any

from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from semmed.present.report.wording import runs

WIDTH = 450.0  # points of text: within margins of an inch on both Letter and A4
FONT = "Times New Roman"
# Size, space before and after, and what else sets the style apart.
_STYLES = {
    "Normal": (12, 0, 8, ""),
    "Body Text": (12, 0, 0, ""),
    "List Bullet": (12, 0, 4, ""),
    "Title": (14, 0, 12, "bold centred kept"),
    "Heading 1": (12, 18, 8, "bold centred kept"),
    "Heading 2": (12, 16, 6, "bold kept"),
    "Caption": (12, 14, 4, "bold kept"),
    "Caption Title": (12, 0, 6, "italic kept"),
    "Table Text": (10, 2, 2, ""),
    "Note": (10, 4, 6, ""),
    "Code": (9, 0, 8, ""),
}


def element(tag: str, **attributes: object) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})


def legal(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def write(paragraph: Any, text: str, size: float | None = None) -> Any:
    """Add `text`, which is in the markup of `wording`."""
    for part, is_italic in runs(text):
        run = paragraph.add_run(legal(part))
        if is_italic:
            run.italic = True
        if size:
            run.font.size = Pt(size)
    return paragraph


def field(paragraph: Any, instruction: str, shown: str) -> None:
    """A number that Word keeps up to date."""
    holder = element("fldSimple", instr=instruction)
    holder.append(paragraph.add_run(shown)._r)
    paragraph._p.append(holder)


def set_styles(document: Any) -> None:
    for name, (size, before, after, traits) in _STYLES.items():
        if name not in document.styles:
            document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Normal"]
        style = document.styles[name]
        # The template's theme fonts, colours and rules would win over ours.
        for own in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
            own.getparent().remove(own)
        font, spacing = style.font, style.paragraph_format
        font.name, font.size = "Courier New" if name == "Code" else FONT, Pt(size)
        font.bold, font.italic, font.color.rgb = "bold" in traits, "italic" in traits, RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        spacing.keep_with_next = "kept" in traits
        spacing.alignment = WD_ALIGN_PARAGRAPH.CENTER if "centred" in traits else WD_ALIGN_PARAGRAPH.LEFT
    body = document.styles["Body Text"].paragraph_format
    body.line_spacing, body.first_line_indent = 2.0, Inches(0.5)
    section = document.sections[0]
    section.left_margin = section.right_margin = (section.page_width - Pt(WIDTH)) // 2
    header = section.header.paragraphs[0]
    header.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    field(header, "PAGE", "1")
