"""Word documents, through python-docx: real tables, ruled as journals rule them, and figures."""

import io
from collections.abc import Sequence
from typing import Any
from unicodedata import east_asian_width

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Cm, Pt, RGBColor

from mcstudy.errors import InputError
from mcstudy.measures.notation import Math, plain
from mcstudy.output import arranging
from mcstudy.output import content as model
from mcstudy.output.content import Content, Entry, one_line
from mcstudy.output.text import join, pieces, typeset
from mcstudy.output.word_math import write_math

_FONT, _TEXT_POINTS = "Times New Roman", 11
_TEXT_WIDTH = 16 / 2.54 * 72  # points, on A4 and on Letter
_SIZES = (9, 8)  # points: the second is for wide tables
_PADDING = 10  # points beside a column's text
_ROWS_ON_A_PAGE = 36
_MOST_ENTRIES = 200_000  # Word itself can hardly open more
_NAMESPACES = nsdecls("w")
_HEAVY, _LIGHT = 8, 4  # rules, in eighths of a point


def _write(paragraph: Any, text: str, bold: bool = False, raised: bool = False) -> None:
    if model.is_number(model.unbracketed(text)) or text == "-":
        text = text.replace("inf", "∞").replace("-", "−" if text != "-" else "–")
    for piece in pieces(text):
        if isinstance(piece, Math):
            write_math(paragraph, piece)
        elif piece:
            run = paragraph.add_run(one_line(piece))
            if bold:
                run.bold = True
            if raised:
                run.font.superscript = True


def _rule(cell: Any, weight: int, side: str) -> None:
    properties = cell._tc.get_or_add_tcPr()
    if not (found := properties.xpath("w:tcBorders")):
        properties.append(borders := parse_xml(f"<w:tcBorders {_NAMESPACES}/>"))
        found = [borders]
    found[0].append(parse_xml(f'<w:{side} {_NAMESPACES} w:val="single" w:sz="{weight}"/>'))


def _underline(paragraph: Any) -> None:
    """Unlike a cell's own rule, this stops short of the next heading's."""
    rule = f'<w:bottom w:val="single" w:sz="{_LIGHT}" w:space="1"/>'
    border = parse_xml(f"<w:pBdr {_NAMESPACES}>{rule}</w:pBdr>")
    paragraph._p.get_or_add_pPr().insert_element_before(border, "w:spacing", "w:jc")


def _ems(text: str) -> float:
    """About how wide it is."""
    shown = typeset(text, str, lambda math: plain(math).replace("_", "") + " ")
    wide = [c for c in shown if c not in " .,()il"]
    widths = (1 if east_asian_width(c) in "WF" else 0.72 if c.isupper() else 0.52 for c in wide)
    return sum(widths) + 0.3 * (len(shown) - len(wide))


class Document:
    def __init__(self) -> None:
        self._document = docx.Document()
        self._counts = {"Table": 0, "Figure": 0}
        properties = self._document.core_properties
        properties.author = properties.comments = ""
        section = self._document.sections[0]
        section.page_width, section.page_height = Cm(21), Cm(29.7)
        section.left_margin = section.right_margin = Cm(2.5)
        styles: Any = self._document.styles
        for name in ("Normal", "Caption", "Heading 1", "Heading 2"):
            font = styles[name].font
            for theme in styles[name].element.xpath("w:rPr/w:rFonts"):
                theme.attrib.clear()
            font.name, font.color.rgb = _FONT, RGBColor(0, 0, 0)
        styles["Normal"].font.size = Pt(_TEXT_POINTS)
        styles["Caption"].font.size, styles["Caption"].font.bold = Pt(10), False
        styles["Caption"].paragraph_format.space_before = Pt(14)
        styles["Caption"].paragraph_format.space_after = Pt(5)
        self._styles = {}
        for size in _SIZES:
            style = self._styles[size] = styles.add_style(f"Table text {size}", 1)
            style.base_style, style.font.size = styles["Normal"], Pt(size)
            look = style.paragraph_format
            look.space_before, look.space_after, look.line_spacing = Pt(1), Pt(1), 1

    def heading(self, text: str, level: int) -> None:
        _write(self._document.add_heading(level=level), text)

    def paragraph(self, text: str, bold: bool = False) -> None:
        _write(self._document.add_paragraph(), text, bold)

    def _caption(self, kind: str, text: str) -> Any:
        """Numbered by a field, so that Word renumbers it in the user's own paper."""
        self._counts[kind] += 1
        paragraph = self._document.add_paragraph(f"{kind} ", "Caption")
        field = f'<w:fldSimple {_NAMESPACES} w:instr=" SEQ {kind} \\* ARABIC ">'
        number = f"<w:r><w:t>{self._counts[kind]}</w:t></w:r>"
        paragraph._p.append(parse_xml(f"{field}{number}</w:fldSimple>"))
        _write(paragraph, join("", [". ", text]))
        return paragraph

    def picture(self, png: bytes, inches: tuple[float, float], caption: str) -> None:
        paragraph = self._document.add_paragraph()
        paragraph.alignment, paragraph.paragraph_format.keep_with_next = Align.CENTER, True
        # No wider than the text, and no taller than a page with its caption.
        points = min(72 * inches[0], _TEXT_WIDTH, 600 * inches[0] / inches[1])
        paragraph.add_run().add_picture(io.BytesIO(png), width=Pt(points))
        self._caption("Figure", caption)

    def table(self, table: Content) -> None:
        table = arranging.arranged(table)
        if len(table.rows) * len(table.columns) > _MOST_ENTRIES:
            raise InputError("the table is too large for Word: filter it, or write CSV")
        ems = _widths(table)
        roomy = sum(ems) * _SIZES[0] + _PADDING * len(ems) <= _TEXT_WIDTH
        size = _SIZES[not roomy]

        def fits(kept: list[int]) -> bool:
            return sum(ems[j] * size + _PADDING for j in kept) <= _TEXT_WIDTH

        for i, panel in enumerate(model.panels(table, fits)):
            if i:
                caption = self._document.add_paragraph("Continued.", "Caption")
            else:
                caption = self._caption("Table", model.caption(panel))
            caption.paragraph_format.keep_with_next = True
            self._panel(panel, size)
        notes = [("", table.warning), ("", join(" ", table.notes))]
        for mark, note in [*notes, *model.printed_footnotes(table)]:
            if note:
                paragraph = self._document.add_paragraph(style=self._styles[_SIZES[1]])
                _write(paragraph, mark and f"{mark} ", raised=True)
                _write(paragraph, note, bold=note == table.warning)

    def _panel(self, table: Content, size: int) -> None:
        widths = [em * size + _PADDING for em in _widths(table)]
        scale = min(1.5, _TEXT_WIDTH / sum(widths))
        grid = self._document.add_table(0, len(widths))
        grid.autofit = False
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = Pt(width * scale)
        margins = "".join(f'<w:{side} w:w="60" w:type="dxa"/>' for side in ("left", "right"))
        layout = grid._tbl.tblPr.xpath("w:tblLayout")[0]
        layout.addnext(parse_xml(f"<w:tblCellMar {_NAMESPACES}>{margins}</w:tblCellMar>"))
        style = self._styles[size].style_id

        def add_row(spans: Sequence[int], held: bool, is_heading: bool = False) -> list[Any]:
            row = grid.add_row()
            for tag in ["cantSplit", "tblHeader"][: 1 + is_heading]:
                row._tr.get_or_add_trPr().append(parse_xml(f"<w:{tag} {_NAMESPACES}/>"))
            rest, cells = list(row.cells), []
            for span in spans:
                (cell, *joined), rest = rest[:span], rest[span:]
                for other in joined:
                    cell.width += other.width
                    row._tr.remove(other._tc)
                cell._tc.grid_span = span
                cell.paragraphs[0]._p.style = style
                cell.paragraphs[0].paragraph_format.keep_with_next = held or None
                cells.append(cell)
            return cells

        columns = model.entries(table)
        right = [j >= table.stubs and model.is_numeric(c) for j, c in enumerate(columns)]
        levels = model.heading_rows(table)
        for k, level in enumerate(levels):
            cells, is_last = add_row([span for _, span in level], True, True), k == len(levels) - 1
            for j, (cell, (text, _)) in enumerate(zip(cells, level, strict=True)):
                _write(cell.paragraphs[0], text)
                cell.paragraphs[0].alignment = Align.CENTER if right[j] or not is_last else None
                if k == 0:
                    _rule(cell, _HEAVY, "top")
                if is_last:
                    _rule(cell, _LIGHT, "bottom")
                elif text:
                    _underline(cell.paragraphs[0])
        # Centred, and padded to one width, a column's numbers line up at their decimal points.
        pads = [_pads(c) if numeric else None for c, numeric in zip(columns, right, strict=True)]
        starts, count = model.group_starts(table), len(table.rows)
        is_long = count + len(table.banners) > _ROWS_ON_A_PAGE
        for i, (hidden, held) in enumerate(arranging.page_rows(table, is_long)):
            if banner := table.banners.get(i):
                (cell,) = add_row([len(columns)], True)
                _write(cell.paragraphs[0], banner)
                cell.paragraphs[0].alignment = Align.CENTER
                _rule(cell, _LIGHT, "top")
            for j, cell in enumerate(add_row([1] * len(columns), held)):
                paragraph, pad = cell.paragraphs[0], pads[j]
                if j >= hidden:
                    _entry(paragraph, columns[j][i], pad[i] if pad else ("",) * 4)
                paragraph.alignment = Align.CENTER if pad else None
                if i in starts and not banner:
                    paragraph.paragraph_format.space_before = Pt(5)
                if i == count - table.totals:
                    _rule(cell, _LIGHT, "top")
                if i == count - 1:
                    _rule(cell, _HEAVY, "bottom")

    def content(self) -> bytes:
        out = io.BytesIO()
        self._document.save(out)
        return out.getvalue()


def _widths(table: Content) -> list[float]:
    """Of each column, in ems."""
    widths = []
    for column in model.entries(table):
        texts = {join("", [e.text, e.bracket and f" ({e.bracket})", e.marks]) for e in column}
        widths.append(max(map(_ems, texts), default=0) + 0.6)
    for level in reversed(model.heading_rows(table)):
        start = 0
        for text, span in level:
            # A heading of several words may take two lines.
            needed = _ems(text) if len(text) < 12 or " " not in text else 0.65 * _ems(text)
            lacking = max(0, needed - sum(widths[start : start + span])) / span
            widths[start : start + span] = [w + lacking for w in widths[start : start + span]]
            start += span
    return widths


def _pads(column: Sequence[Entry]) -> list[tuple[str, ...]]:
    """Blanks as wide as digits: before each number, after it, after its bracket and its marks."""
    after = model.padding([entry.text for entry in column])
    lengths = [len(e.text.lstrip("(") + pad) for e, pad in zip(column, after, strict=True)]
    opening = "(" * any(entry.text.startswith("(") for entry in column)
    longest = max(lengths, default=0)
    bracket = max((len(entry.bracket) for entry in column), default=0)
    marks = max((len(entry.marks) for entry in column), default=0)
    return [
        (
            model.blanks("0" * (longest - length) + opening * (not entry.text.startswith("("))),
            model.blanks(pad),
            model.blanks("0" * (bracket - len(entry.bracket))),
            model.blanks("0" * (marks - len(entry.marks))),
        )
        for entry, length, pad in zip(column, lengths, after, strict=True)
    ]


def _entry(paragraph: Any, entry: Entry, pads: tuple[str, ...]) -> None:
    if not (entry.text or entry.bracket):
        return
    _write(paragraph, pads[0])
    _write(paragraph, entry.text, entry.best)
    if entry.bracket:
        _write(paragraph, pads[1] + "\u00a0")
        _write(paragraph, f"({entry.bracket})", entry.bracket_best)
    _write(paragraph, entry.marks + pads[3], raised=True)
    _write(paragraph, pads[2] if entry.bracket else pads[1])


def tables_document(tables: Sequence[Content]) -> bytes:
    document = Document()
    for table in tables:
        document.table(table)
    return document.content()
