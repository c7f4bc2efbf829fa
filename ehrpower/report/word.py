"""Sets a report's chapters as a Word file, in Word's own styles, to be pasted from."""

import re
from collections.abc import Iterator, Sequence
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor
from docx.text.paragraph import Paragraph as WordParagraph

from ehrpower.report.blocks import IN_DOUBT, Block, Bullets, Chapter, Code, Paragraph, Reference
from ehrpower.report.figures import Pictures
from ehrpower.report.page import cell_parts
from ehrpower.report.panels import Chart
from ehrpower.report.tables import Facts, Table
from ehrpower.version import __version__

# In inches. The text fits A4 too, if the page is changed to that.
MARGIN, TEXT = 1.1, 6.3
# Of a table: a generous character, a cell's margins, and the most that one word may claim.
LETTER, PADDING, LONGEST_WORD = 0.068, 0.24, 1.7
# A table with no more rows is kept on one page.
SHORT_TABLE = 16
_PROPERTIES, _MARK = "docProps/core.xml", "ehrpower:"
_RED = "A4161A"
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Name -> font size, points before and after, and whether it is bold.
_STYLES = {
    "Normal": (11, 0, 6, False),
    "Title": (18, 0, 12, True),
    "Heading 1": (14, 16, 6, True),
    "Heading 2": (12, 12, 4, True),
    "Caption": (10, 10, 6, False),
    "Footer": (8, 0, 0, False),
    "Table Text": (9, 2, 2, False),
    "Table Heading": (9, 2, 2, True),
    "Note": (9, 4, 8, False),
    "Doubt": (11, 0, 6, False),
    "Code": (8.5, 0, 8, False),
}


def report_docx(chapters: Sequence[Chapter]) -> bytes:
    writer = _Writer(chapters[0].title)
    for number, chapter in enumerate(chapters):
        writer.chapter(chapter, is_first=not number)
    properties = writer.document.core_properties
    properties.title = _clean(chapters[0].title)[:255]
    properties.author = properties.last_modified_by = properties.comments = ""
    properties.created = properties.modified = max(run.started_at for run in chapters[0].runs)
    writer.document.save(draft := BytesIO())
    properties.identifier = _fingerprint(draft)
    writer.document.save(final := BytesIO())
    return final.getvalue()


def is_unedited(path: Path) -> bool:
    """Whether it is a report that is still just as it was written."""
    try:
        with path.open("rb") as file, ZipFile(file) as archive:
            properties = archive.read(_PROPERTIES)
            return _MARK.encode() in properties and _fingerprint(file).encode() in properties
    except (BadZipFile, KeyError, ZlibError, EOFError, NotImplementedError, RuntimeError):
        return False


def _fingerprint(file: IO[bytes]) -> str:
    """Of all the parts but the one that holds it."""
    digest = sha256()
    with ZipFile(file) as archive:
        for name in sorted(set(archive.namelist()) - {_PROPERTIES}):
            digest.update(sha256(name.encode() + archive.read(name)).digest())
    return _MARK + digest.hexdigest()


class _Writer:
    def __init__(self, title: str) -> None:
        self.document = document = docx.Document()
        self._numbers = {"Table": 0, "Figure": 0}
        _prepare(document)
        self._paragraph(title, "Title")
        footer = document.sections[0].footer.paragraphs[0]
        footer.add_run(f"ehrpower {__version__}, page ")
        _field(footer, "PAGE", "1")

    def chapter(self, chapter: Chapter, is_first: bool) -> None:
        if not is_first:
            self._paragraph(chapter.heading, "Heading 1").paragraph_format.page_break_before = True
        self._paragraph(chapter.answer[0])
        if chapter.doubts:
            verdict = self._paragraph(style="Doubt")
            verdict.add_run(IN_DOUBT, "Strong").font.color.rgb = RGBColor.from_string(_RED)
            verdict.paragraph_format.keep_with_next = True
        for doubt in chapter.doubts:
            self._led(f"{doubt.lead}.", doubt.text, "Doubt")
        for caution in chapter.cautions:
            self._block(Paragraph("Caution", caution))
        self._block(Bullets(chapter.answer[1:]))
        for section in (own for own in chapter.sections if own.blocks):
            self._paragraph(section.heading, f"Heading {1 if is_first else 2}")
            for block in section.blocks:
                self._block(block)

    def _block(self, block: Block) -> None:
        match block:
            case str():
                self._paragraph(block)
            case Paragraph(lead, text):
                self._led(f"{lead}.", text)
            case Reference(text):
                self._paragraph(text, "Note")
            case Code(text):
                self._paragraph(text, "Code")
            case Bullets(items):
                for item in items:
                    self._paragraph(item, "List Bullet")
            case Facts(pairs):
                for name, value in pairs:
                    self._led(f"{name}:", value).paragraph_format.space_after = Pt(2)
            case Table():
                self._table(block)
            case Chart():
                self._chart(block)

    def _paragraph(self, text: str = "", style: str | None = None) -> WordParagraph:
        return self.document.add_paragraph(_clean(text), style)

    def _led(self, lead: str, text: str, style: str | None = None) -> WordParagraph:
        paragraph = self._paragraph(style=style)
        paragraph.add_run(_clean(lead), "Strong")
        paragraph.add_run(_clean(f" {text}"))
        return paragraph

    def _caption(self, kind: str, text: str) -> WordParagraph:
        """Its number is a field, so Word renumbers it in whatever document it is pasted into."""
        self._numbers[kind] += 1
        paragraph = self._paragraph(f"{kind} ", "Caption")
        _field(paragraph, rf"SEQ {kind} \* ARABIC", str(self._numbers[kind]))
        paragraph.add_run(".")
        for run in paragraph.runs:
            run.bold = True
        paragraph.add_run(_clean(f" {text}"))
        return paragraph

    def _chart(self, chart: Chart) -> None:
        """A picture for each panel, two to a line, so that a long figure can turn the page."""
        for first in range(0, len(chart.panels), 2):
            paragraph = self._paragraph()
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            paragraph.paragraph_format.keep_with_next = first + 2 >= len(chart.panels)
            for panel in chart.panels[first : first + 2]:
                width = TEXT / 2 - 0.05 if chart.panels[1:] else min(panel.size[0], TEXT)
                png = BytesIO(Pictures([panel]).file("png"))
                picture = paragraph.add_run().add_picture(png, Inches(width))
                picture._inline.attrib.update(dict.fromkeys(("distL", "distR"), "0"))
                picture._inline.docPr.set("descr", _clean(panel.description))
        self._caption("Figure", chart.caption)

    def _table(self, table: Table) -> None:
        self._caption("Table", table.title).paragraph_format.keep_with_next = True
        for number, columns in enumerate(_parts(table)):
            if number:
                continued = self._paragraph("The table continues with these columns.", "Note")
                continued.paragraph_format.keep_with_next = True
            self._grid(table, columns)
        if table.note:
            self._paragraph(table.note, "Note")

    def _grid(self, table: Table, columns: list[int]) -> None:
        lines, widths = [table.headings, *table.rows], _widths(table, columns)
        grid = self.document.add_table(len(lines), len(columns), "Table Grid")
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Inches(width)
        # Looking a style up by its name would take most of the time.
        body, head = (self.document.styles[own].style_id for own in ("Table Text", "Table Heading"))
        for number, (row, line) in enumerate(zip(grid.rows, lines, strict=True)):
            for flag in ("w:cantSplit", *["w:tblHeader"] * (not number)):
                row._tr.get_or_add_trPr().append(OxmlElement(flag))
            is_kept = len(lines) <= SHORT_TABLE or not number
            is_kept = is_kept and (bool(table.note) or number < len(table.rows))
            for cell, at, width in zip(row.cells, columns, widths, strict=True):
                cell.width, paragraph = Inches(width), cell.paragraphs[0]
                paragraph._p.style = body if number else head
                is_tight = number and at >= table.keys and _span(line[at]) > width
                text = "\n".join(cell_parts(line[at])) if is_tight else line[at]
                paragraph.add_run(_clean(text))
                paragraph.paragraph_format.keep_with_next = is_kept or None
                if at >= table.keys:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _prepare(document: Any) -> None:
    """python-docx starts from an old, colourful template with a picture of itself."""
    section, package = document.sections[0], document.part.package
    section.left_margin = section.right_margin = Inches(MARGIN)
    for key, relation in list(package.rels.items()):
        if relation.reltype == RELATIONSHIP_TYPE.THUMBNAIL:
            del package.rels[key]
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    for name, (size, before, after, is_bold) in _STYLES.items():
        if name not in document.styles:
            added = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            added.base_style = document.styles["Normal"]
        style = document.styles[name]
        style.element.get_or_add_rPr()._remove_rFonts()  # A theme's font would win over ours.
        style.font.name = "Courier New" if name == "Code" else "Arial"
        style.font.size, style.font.bold, style.font.color.rgb = (
            Pt(size),
            is_bold,
            RGBColor(0, 0, 0),
        )
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = (
            Pt(before),
            Pt(after),
            1.05,
        )
    _box(document.styles["Doubt"])


def _box(style: Any) -> None:
    """Neighbouring paragraphs in this style share one red frame."""
    line = {qn("w:val"): "single", qn("w:sz"): "12", qn("w:space"): "4", qn("w:color"): _RED}
    borders = OxmlElement("w:pBdr")
    borders.extend(OxmlElement(f"w:{side}", line) for side in ("top", "left", "bottom", "right"))
    style.element.get_or_add_pPr().insert(0, borders)  # The schema has it before the spacing.


def _field(paragraph: WordParagraph, code: str, shown: str) -> None:
    def mark(kind: str) -> None:
        paragraph.add_run()._r.append(OxmlElement("w:fldChar", {qn("w:fldCharType"): kind}))

    instruction = OxmlElement("w:instrText")
    instruction.text = code
    mark("begin")
    paragraph.add_run()._r.append(instruction)
    mark("separate")
    paragraph.add_run(shown)
    mark("end")


def _parts(table: Table) -> Iterator[list[int]]:
    """Columns that fit across the page. Each part repeats those that say what a row is."""
    keys = list(range(table.keys))
    columns = list(keys)
    for at in range(table.keys, len(table.headings)):
        if columns != keys and sum(_least(table, own) for own in (*columns, at)) > TEXT:
            yield columns
            columns = list(keys)
        columns.append(at)
    yield columns


def _least(table: Table, at: int) -> float:
    """The width that breaks no word, and no number's interval."""
    cells = [row[at] for row in table.rows]
    pieces = [
        own for cell in cells for own in (cell.split() if at < table.keys else cell_parts(cell))
    ]
    longest = max((*pieces, *table.headings[at].split()), key=len, default="")
    return min(_span(longest), LONGEST_WORD)


def _widths(table: Table, columns: list[int]) -> list[float]:
    """Each has its least. What is left goes to keeping the cells on one line, then the headings,
    and then to all alike."""
    widths = [_least(table, at) for at in columns]
    of_cells = [max((_span(row[at]) for row in table.rows), default=0) for at in columns]
    for wanted in (of_cells, [_span(table.headings[at]) for at in columns]):
        more = [max(most - own, 0) for most, own in zip(wanted, widths, strict=True)]
        if (spare := TEXT - sum(widths)) > 0 and any(more):
            filled = min(spare / sum(more), 1)
            widths = [own + filled * extra for own, extra in zip(widths, more, strict=True)]
    return [own * TEXT / sum(widths) for own in widths]


def _span(text: str) -> float:
    return LETTER * max(map(len, text.split("\n"))) + PADDING


def _clean(text: str) -> str:
    return _NOT_XML.sub(" ", text)
