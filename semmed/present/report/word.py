"""The report as a Word document, laid out as a manuscript in APA style."""

import io
from collections import Counter
from datetime import UTC, datetime

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Pt

from semmed.present.diagrams.look import Look
from semmed.present.report.content import CAUSAL_IF, content_of
from semmed.present.report.pictures import Picture
from semmed.present.report.word_tables import add_table, limits_at, pieces
from semmed.present.report.word_text import WIDTH, field, legal, set_styles, write
from semmed.present.report.wording import safe, with_minus, with_symbols
from semmed.present.summary.summary import Summary
from semmed.present.text import prose
from semmed.present.text.blocks import Block, Formula, Heading, Items, Paragraph, Table
from semmed.present.text.escaping import plain

_TALLEST = 520.0  # points, which leaves a figure's page room for its title and note
_LIMITS = "CI = confidence interval; <i>LL</i> = lower limit; <i>UL</i> = upper limit."


class _Manuscript:
    """A Word document that is being written. `text` takes the markup of `wording`."""

    def __init__(self) -> None:
        self.document = docx.Document()
        self.counts = Counter[str]()  # of the tables and the figures so far
        set_styles(self.document)

    def text(self, text: str, style: str = "Normal") -> None:
        write(self.document.add_paragraph(style=style), text)

    def code(self, text: str) -> None:
        self.document.add_paragraph("\n".join(legal(plain(line)) for line in text.split("\n")), "Code")

    def caption(self, kind: str, title: str) -> None:
        self.counts[kind] += 1
        field(
            self.document.add_paragraph(f"{kind} ", "Caption"),
            f"SEQ {kind} \\* ARABIC",
            str(self.counts[kind]),
        )
        self.text(safe(title), "Caption Title")

    def table(self, table: Table) -> None:
        """Add a numbered table with its notes, in several pieces if it is too wide."""
        self.caption("Table", ". ".join(filter(None, (table.block, table.title))))
        for place, piece in enumerate(pieces(table)):
            if place:
                self.text("", "Note")
                self.text(f"Table {self.counts['Table']}, continued", "Caption Title")
            add_table(self.document, piece)
        abbreviations = "" if limits_at(table) is None else _LIMITS
        general = " ".join(filter(None, (safe(table.source), abbreviations)))
        notes = list(filter(None, (general, *map(safe, table.notes))))
        # Even an empty note ends the rows that are kept together.
        self.text(f"<i>Note.</i> {notes[0]}" if notes else "", "Note")
        for note in notes[1:]:
            self.text(note, "Note")

    def figure(self, picture: Picture) -> None:
        """Add a numbered figure that fits the page, or say why it was not drawn."""
        if not picture.image:
            self.text(safe(f"{picture.title}. {picture.caption}"))
            return
        self.caption("Figure", picture.title)
        width, height = (72 * side for side in picture.inches)
        holder = self.document.add_paragraph()
        holder.alignment = WD_ALIGN_PARAGRAPH.CENTER
        holder.paragraph_format.keep_with_next = True
        shown = Pt(width * min(1, WIDTH / width, _TALLEST / height))  # never enlarged, so 300 dpi or more
        shape = holder.add_run().add_picture(io.BytesIO(picture.image), width=shown)
        shape._inline.docPr.set("descr", legal(plain(picture.title)))
        self.text(f"<i>Note.</i> {safe(picture.caption)}", "Note")

    def add(self, *blocks: Block) -> None:
        for block in blocks:
            match block:
                case Heading(text):
                    self.text(safe(text), "Heading 2")
                case Paragraph(text):
                    self.text(with_symbols(with_minus(text)))
                case Items(texts):
                    for text in texts:
                        self.text(safe(with_minus(text)), "List Bullet")
                case Formula(text):
                    self.code(text)
                case Table():
                    self.table(block)


def word(summary: Summary, look: Look) -> bytes:
    """The report as the bytes of a docx file."""
    content = content_of(summary, look, "png", "report.docx")
    paper = _Manuscript()
    paper.text(safe(content.title), "Title")
    paper.add(*content.opening)
    paper.code(content.syntax)
    if content.warnings:
        paper.text("Warnings", "Heading 1")
        paper.add(Items(content.warnings))
    paper.text("Results", "Heading 1")
    for paragraph in content.results:
        paper.text(paragraph, "Body Text")
    paper.text("Tables", "Heading 1")
    paper.add(*content.blocks)
    paper.text("Figures", "Heading 1")
    for picture in (*content.diagrams, *content.plots):
        paper.figure(picture)
    paper.text("Assumptions", "Heading 1")
    paper.add(Paragraph(CAUSAL_IF), Items(prose.ASSUMPTIONS))
    paper.text("To repeat this analysis", "Heading 1")
    paper.code(content.code)
    paper.text(safe(content.versions))
    about = paper.document.core_properties
    about.title = legal(plain(content.title))[:255]
    about.author = about.comments = ""
    about.created = about.modified = datetime.now(UTC)
    buffer = io.BytesIO()
    paper.document.save(buffer)
    return buffer.getvalue()
