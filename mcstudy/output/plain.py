"""Tables for the terminal and for Markdown."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rich.cells import cell_len

from mcstudy.measures.notation import tex
from mcstudy.output import arranging
from mcstudy.output import content as model
from mcstudy.output.content import Content, Entry, one_line
from mcstudy.output.text import has_math, join, typeset

_GAP = "  "
_NOTE_WIDTH = 100


def _pad(text: str, width: int, right: bool = False) -> str:
    room = " " * (width - cell_len(text))
    return room + text if right else text + room


def _aligned(texts: Sequence[str], right: bool = False) -> list[str]:
    width = max(map(cell_len, texts), default=0)
    return [_pad(text, width, right) for text in texts]


def _column(column: Sequence[Entry], numeric: bool) -> list[str]:
    texts = [one_line(entry.text) for entry in column]
    pads = model.padding(texts) if numeric else [""] * len(texts)
    no_star = " " * any(entry.best for entry in column)
    texts = [
        text + ("*" if entry.best else no_star) + " " * len(pad)
        for text, entry, pad in zip(texts, column, pads, strict=True)
    ]
    parts = (
        _aligned(texts, right=numeric),
        _aligned([e.bracket and f" ({one_line(e.bracket)}{'*' * e.bracket_best})" for e in column]),
        _aligned([entry.marks and f" [{entry.marks}]" for entry in column]),
    )
    return ["".join(pieces) for pieces in zip(*parts, strict=True)]


def _layout(table: Content) -> tuple[list[list[str]], list[int], list[bool]]:
    """Each column's texts, its width, and whether it is set to the right."""
    columns = model.entries(table)
    right = [j >= table.stubs and model.is_numeric(column) for j, column in enumerate(columns)]
    texts = [_column(column, numeric) for column, numeric in zip(columns, right, strict=True)]
    widths = [max(map(cell_len, column[:1]), default=0) for column in texts]
    for level in reversed(model.heading_rows(table)):
        start = 0
        for text, span in level:
            lacking = cell_len(one_line(text)) - _spanned(widths[start : start + span])
            widths[start] += max(0, lacking)
            start += span
    return texts, widths, right


def _spanned(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def text(table: Content, width: int | None = None) -> str:
    """To fit `width`, the first labels move above their rows, and then panels are cut."""
    table = arranging.paired(table)
    widths = _layout(table)[1]
    if width is None or _spanned(widths[table.panels :]) <= width:
        return _panel(arranging.folded(table, table.panels), width or _NOTE_WIDTH)

    def cut(folded: int) -> list[Content]:
        return list(
            model.panels(
                arranging.folded(table, folded),
                lambda kept: _spanned([widths[folded + j] for j in kept]) <= width,
            )
        )

    # The label of a total is its first, so it would be taken for a factor's value.
    most = table.panels if table.totals else max(table.panels, table.stubs - 1)
    chosen = min(map(cut, range(table.panels, most + 1)), key=len)
    return "\n".join(_panel(panel, width) for panel in chosen)


def _panel(table: Content, width: int) -> str:
    banners = table.banners
    texts, widths, right = _layout(table)

    def wrapped(paragraphs: Sequence[str]) -> list[str]:
        room = max(20, min(width, _NOTE_WIDTH))
        return [line for p in paragraphs for line in model.wrap(one_line(p), room)]

    def row(cells: Sequence[str]) -> str:
        return _GAP.join(map(_pad, cells, widths, right))

    lines = wrapped([table.title, ", ".join(table.subtitle), table.warning])
    lines += [""] * bool(lines)
    *outer, inner = model.heading_rows(table)
    for level in outer:
        start, pieces = 0, []
        for heading, span in level:
            room = _spanned(widths[start : start + span])
            spare = room - cell_len(heading := one_line(heading))
            rule = "-" if heading and spare >= 4 else " "
            left, rest = rule * (spare // 2), rule * (spare - spare // 2)
            pieces.append((left and left[:-1] + " ") + heading + (rest and " " + rest[1:]))
            start += span
        lines.append(_GAP.join(pieces))
    lines += [row([one_line(heading) for heading, _ in inner]), "-" * _spanned(widths)]
    starts = model.group_starts(table)
    for i, repeats in enumerate(model.repeated_stubs(table)):
        if i in banners:
            lines += [""] * bool(i) + wrapped([banners[i]])
        lines += [""] * (i in starts and i not in banners)
        lines.append(row(["" if j < repeats else column[i] for j, column in enumerate(texts)]))
    general = " ".join(table.notes).replace("In bold:", "Starred:")
    if notes := wrapped([general, *(f"[{mark}] {note}" for mark, note in table.footnotes)]):
        lines += ["-" * _spanned(widths), *notes]
    return "".join(line.rstrip() + "\n" for line in lines)


def escape_markdown(text: str) -> str:
    if has_math(text):
        return typeset(text, escape_markdown, lambda math: f"${tex(math).strip()}$")
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is not emphasis.
    return re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _paragraph(text: str) -> str:
    """Escaped, and not to be taken for a list item or a rule."""
    return re.sub(r"^([0-9]*)([-+=]|(?<=[0-9])[.)](?= ))", r"\1\\\2", escape_markdown(text).strip())


def markdown(table: Content) -> str:
    table = arranging.paired(table)
    if table.stacked:
        blank = [""] * table.stubs
        rows = [[*blank, *r[table.stubs :]] if i % 2 else r for i, r in enumerate(table.rows)]
        table = replace(table, rows=rows)

    def cell(entry: Entry) -> str:
        shown = escape_markdown(entry.text)
        shown = f"**{shown}**" if entry.best else shown
        bold = "**" * entry.bracket_best
        shown += entry.bracket and f" ({bold}{escape_markdown(entry.bracket)}{bold})"
        return shown + (entry.marks and f"<sup>{escape_markdown(entry.marks)}</sup>")

    columns = []
    for j, (heading, body) in enumerate(
        zip(model.headings(table), model.entries(table), strict=True)
    ):
        right = j >= table.stubs and model.is_numeric(body)
        top = escape_markdown(join(": ", filter(None, heading)))
        top, dashes, *cells = _aligned([top, "---", *map(cell, body)], right)
        dashes = "-" * (len(dashes) - 1)
        columns.append([top, dashes + ":" if right else ":" + dashes, *cells])
    paragraphs = [
        table.title.strip() and f"**{escape_markdown(table.title.strip())}**",
        _paragraph(join(", ", table.subtitle)),
        table.warning and f"**{escape_markdown(table.warning)}**",
        "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True)),
        _paragraph(join(" ", table.notes)),
        *(
            f"<sup>{escape_markdown(mark)}</sup> {escape_markdown(note)}"
            if mark
            else _paragraph(note)
            for mark, note in model.printed_footnotes(table)
        ),
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"
