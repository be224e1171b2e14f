"""Tables and pages in HTML. Pages are self-contained and run no scripts."""

from collections.abc import Sequence
from functools import cache
from html import escape
from importlib.resources import files
from typing import Any

from mcstudy.measures.notation import ACCENTS, Math
from mcstudy.output import arranging
from mcstudy.output import content as model
from mcstudy.output.content import Content, Entry
from mcstudy.output.text import typeset

_ROWS_WITHOUT_SCROLLING = 50
_TAGS = {"letter": "mi", "digit": "mn", "word": "mtext", "frac": "mfrac", "sqrt": "msqrt"}
_MARKS = dict(zip(ACCENTS, "ˆ˜¯˙ˇ˘", strict=True))


def _mathml(math: Math) -> str:
    parts = [_mathml(part) for part in math.parts if part]
    if math.kind == "sign":
        return f'<mo stretchy="false">{escape(math.text)}</mo>'
    if math.kind in ACCENTS:
        # A spacing accent stands at the height of a letter's top, so it is lowered onto its base.
        mark = (
            f'<mpadded height="0.2em" voffset="-0.5em"><mtext>{_MARKS[math.kind]}</mtext></mpadded>'
        )
        return f'<mover accent="true">{parts[0]}{mark}</mover>'
    if math.kind == "mathbf":
        return f'<mrow style="font-weight:bold">{parts[0]}</mrow>'
    tag = _TAGS.get(math.kind, "mrow")
    if math.kind == "scripts":
        tag = "m" + "sub" * bool(math.parts[1]) + "sup" * bool(math.parts[2])
    return f"<{tag}>{escape(math.text).replace(' ', '&nbsp;')}{''.join(parts)}</{tag}>"


def _text(text: str) -> str:
    if model.is_number(model.unbracketed(text)) or text == "-":
        return text.replace("inf", "∞").replace("-", "−" if text != "-" else "–")
    return typeset(
        text, lambda words: escape(model.one_line(words)), lambda m: f"<math>{_mathml(m)}</math>"
    )


def _numbers(column: Sequence[Entry]) -> list[str]:
    pads = model.padding([entry.text for entry in column])
    longest = max((entry.bracket for entry in column), key=len, default="")
    cells = []
    for entry, pad in zip(column, pads, strict=True):
        shown = f"<b>{_text(entry.text)}</b>" if entry.best else _text(entry.text)
        mark = entry.marks and f"<sup>{escape(entry.marks)}</sup>"
        if not longest:
            cells.append(f"<td>{shown}{mark}{model.blanks(pad)}")
            continue
        own = entry.bracket and f"({_text(entry.bracket)})"
        own = f"<b>{own}</b>" if entry.bracket_best else own
        rest = model.blanks(f"({longest})"[len(entry.bracket) + 1 : -1] if own else f"({longest})")
        cells.append(f"<td>{shown}{model.blanks(pad)} <small>{own}{mark}{rest}</small>")
    return cells


def _words(entry: Entry) -> str:
    shown = f"<b>{_text(entry.text)}</b>" if entry.best else _text(entry.text)
    shown += entry.bracket and f" <small>({_text(entry.bracket)})</small>"
    return shown + (entry.marks and f"<sup>{escape(entry.marks)}</sup>")


def table_html(table: Content) -> str:
    """A fragment, to be styled by `stylesheet("table")`."""
    table = arranging.arranged(table)
    columns = model.entries(table)
    right = [j >= table.stubs and model.is_numeric(column) for j, column in enumerate(columns)]
    cells = [
        _numbers(column)
        if right[j]
        else [("<th>" if j < table.stubs else '<td class="words">') + _words(e) for e in column]
        for j, column in enumerate(columns)
    ]
    lines = ['<div class="mcstudy">']
    if table.title:
        lines.append(f'<p class="title">{_text(table.title)}</p>')
    if table.subtitle:
        lines.append(f'<p class="note">{", ".join(map(_text, table.subtitle))}</p>')
    if table.warning:
        lines.append(f'<p class="warning">{_text(table.warning)}</p>')
    is_long = len(table.rows) > _ROWS_WITHOUT_SCROLLING
    if is_long:
        lines.append(f'<p class="note">{len(table.rows):,} rows: the table scrolls.</p>')
    lines.append(f'<div class="scroll{" long" * is_long}" tabindex="0"><table><thead>')
    *outer, inner = model.heading_rows(table)
    for level in outer:
        spans = (
            f'<th colspan="{span}" class="{"span" * bool(text)}">{_text(text)}'
            for text, span in level
        )
        lines.append("<tr>" + "".join(spans))
    tops = (
        f'<th class="{"number" * numeric}">{_text(text)}'
        for (text, _), numeric in zip(inner, right, strict=True)
    )
    lines.append("<tr>" + "".join(tops) + "</thead><tbody>")
    starts = model.group_starts(table)
    for i, repeats in enumerate(model.repeated_stubs(table)):
        # In a box that scrolls, every group names itself in full.
        is_second = table.stacked and i % 2
        hidden = 0 if (i in starts or not starts) and not is_second else repeats
        if banner := table.banners.get(i):
            lines.append(f'<tr class="banner"><th colspan="{len(cells)}">{_text(banner)}')
        shown = ("<th>" if j < hidden else column[i] for j, column in enumerate(cells))
        lines.append(('<tr class="group">' if i in starts else "<tr>") + "".join(shown))
    lines.append("</tbody></table></div>")
    if table.notes:
        lines.append(f'<p class="note">{" ".join(map(_text, table.notes))}</p>')
    for mark, note in model.printed_footnotes(table):
        raised = mark and f"<sup>{escape(mark)}</sup> "
        lines.append(f'<p class="note">{raised}{_text(note)}</p>')
    return "\n".join([*lines, "</div>"])


@cache
def stylesheet(name: str) -> str:
    return (files("mcstudy.output") / "templates" / f"{name}.css").read_text(encoding="utf-8")


def notebook_html(tables: Sequence[Content]) -> str:
    return f"<style>{stylesheet('table')}</style>\n" + "\n".join(map(table_html, tables))


@cache
def environment() -> Any:
    """Jinja with escaping on. Pages extend "page.html", whose filter `table` shows a Table."""
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup

    jinja = Environment(
        loader=PackageLoader("mcstudy.output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    jinja.filters["table"] = lambda table: Markup(table_html(table))
    jinja.filters["text"] = lambda text: Markup(_text(text))
    return jinja


def tables_page(tables: Sequence[Content]) -> str:
    title = tables[0].title if tables else ""
    return environment().get_template("page.html").render(title=title or "Table", tables=tables)
