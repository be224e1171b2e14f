"""Tables for LaTeX, with booktabs. Long ones break across pages, and wide ones become panels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from mcstudy.measures.notation import GREEK, Math, tex
from mcstudy.output import arranging
from mcstudy.output import content as model
from mcstudy.output.content import Content, Entry, one_line
from mcstudy.output.text import typeset

_NEEDS = "% Needs \\usepackage{booktabs,longtable}. Sized for a text width of up to 16 cm.\n"
# What pdfLaTeX sets with its usual fonts: the Latin alphabets of Europe, and common punctuation.
_BEYOND_PDFLATEX = re.compile("[^\x00-\u017e\u0218-\u021b–—‘’“”„†‡•…‰€]|[ĦħĸĿŀŉŦŧ]")
_ONLY_IN_T1 = re.compile("[«»„ÐðÞþĄąĐđĘęĮįŊŋŲų]")
_ROWS_IN_A_FLOAT = 36
# What 16 cm holds, in digits, at \small and at \footnotesize.
_SMALL, _FOOTNOTESIZE = 84, 104

_SYMBOLS = {
    "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "√": "surd", "∈": "in",
    "∼": "sim",
    "ς": "varsigma", "ϕ": "phi", "ϵ": "epsilon", "ϑ": "vartheta", "µ": "mu", "ℓ": "ell",
}  # fmt: skip
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_ACCENTED = re.compile(rf"(?:\$(\\[A-Za-z]+)\$|([A-Za-z]))([{''.join(_ACCENTS)}])")
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{letter: f"$\\{name}$" for name, letter in GREEK.items()},
    **{digit: f"$_{i}$" for i, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    # At the start of a row these would be read as options of the line break before.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    **{character: f"$\\{name}$" for character, name in _SYMBOLS.items()},
    "−": "$-$",
}
_TRANSLATION = str.maketrans(_ESCAPES)


def escape(text: str) -> str:
    if model.is_number(number := model.unbracketed(text)):
        return _number(text) if number == text else f"({_number(number)})"
    return typeset(text, _words, _math)


def _math(math: Math) -> str:
    return "$" + tex(math, bold="bm").strip() + "$"


def _words(text: str) -> str:
    shown = unicodedata.normalize("NFC", one_line(text)).translate(_TRANSLATION)
    shown = _ACCENTED.sub(lambda m: rf"$\{_ACCENTS[m[3]]}{{{m[1] or m[2]}}}$", shown)
    return re.sub("-(?=-)", "-{}", shown)


def other_scripts(source: str) -> str:
    """A few characters of each script in some LaTeX that pdfLaTeX cannot set."""
    by_script: dict[str, str] = defaultdict(str)
    for character in dict.fromkeys(_BEYOND_PDFLATEX.findall(source)):
        by_script[unicodedata.name(character, "?").split()[0]] += character
    return "".join(found[:6] for found in by_script.values())


def requirements(source: str) -> str:
    """Comments that say what it takes to compile `source`."""
    notes = _NEEDS + "% Needs \\usepackage{bm} too.\n" * ("\\bm{" in source)
    if others := other_scripts(source):
        return notes + (
            "% Needs LuaLaTeX or XeLaTeX, not pdfLaTeX, with \\usepackage{fontspec} and\n"
            f"% \\setmainfont{{a font that has {others}}}.\n"
        )
    return notes + "% Needs \\usepackage[T1]{fontenc} too.\n" * bool(_ONLY_IN_T1.search(source))


def _bold(cell: str) -> str:
    """Unlike \\textbf, this series keeps the digits' width, so decimal points stay in line."""
    return rf"{{\fontseries{{b}}\selectfont {cell}}}"


def _number(text: str) -> str:
    digits, _, exponent = text.partition("e")
    digits = digits.replace("-", "$-$").replace("inf", r"$\infty$")
    return digits + (exponent and rf"${{\times}}10^{{{int(exponent)}}}$")


def _column(column: Sequence[Entry], numeric: bool) -> list[str]:
    pads = model.padding([e.text for e in column]) if numeric else [""] * len(column)
    longest = max((e.bracket for e in column), key=len, default="")
    most_marks = max((len(e.marks) for e in column), default=0)
    after = rf"\hspace*{{{0.3 * most_marks:.1f}em}}" if most_marks else ""
    cells = []
    for entry, pad in zip(column, pads, strict=True):
        cell = "--" if entry.text == "-" else escape(entry.text)
        cell = _bold(cell) if entry.best else cell
        mark = entry.marks and rf"\rlap{{\textsuperscript{{{escape(entry.marks)}}}}}"
        room = pad and rf"\phantom{{{pad}}}"
        if not longest:
            cells.append(cell + mark + room + after)
            continue
        own = entry.bracket and f"({escape(entry.bracket)})"
        own = (_bold(own) if entry.bracket_best else own) + mark
        if len(entry.bracket) < len(longest):
            own = rf"\rlap{{{own}}}\phantom{{({escape(longest)})}}"
        cells.append(f"{cell}{room}~{own}{after}")
    return cells


def _header(table: Content) -> list[str]:
    *outer, inner = model.heading_rows(table)
    lines = [r"\toprule"]
    for level in outer:
        start, rules = 1, ""
        for text, span in level:
            rules += text and rf"\cmidrule(lr){{{start}-{start + span - 1}}}"
            start += span
        cells = [rf"\multicolumn{{{span}}}{{c}}{{{escape(text)}}}" for text, span in level]
        lines += [" & ".join(cells) + r" \\", rules]
    bracketed = [
        any(entry.bracket or model.unbracketed(entry.text) != entry.text for entry in column)
        for column in model.entries(table)
    ]
    cells = [
        rf"\multicolumn{{1}}{{c}}{{{escape(text)}}}" if bracketed[j] else escape(text)
        for j, (text, _) in enumerate(inner)
    ]
    return [*lines, " & ".join(cells) + r" \\", r"\midrule"]


def _body(table: Content, is_long: bool) -> tuple[str, list[str]]:
    """The column specification, and the rows."""
    columns = model.entries(table)
    right = [j >= table.stubs and model.is_numeric(column) for j, column in enumerate(columns)]
    cells = [_column(column, numeric) for column, numeric in zip(columns, right, strict=True)]
    starts = model.group_starts(table)
    lines = []
    for i, (hidden, held) in enumerate(arranging.page_rows(table, is_long)):
        shown = ["" if j < hidden else column[i] for j, column in enumerate(cells)]
        if table.totals and i == len(table.rows) - table.totals:
            lines.append(r"\midrule")
        elif banner := table.banners.get(i):
            lines += [r"\midrule"] * bool(i)
            lines.append(
                rf"\multicolumn{{{len(cells)}}}{{c}}{{{escape(banner)}}} \\" + "*" * is_long
            )
        elif i in starts:
            lines.append(r"\addlinespace")
        lines.append(" & ".join(shown) + r" \\" + "*" * (held and is_long))
    return "".join("r" if numeric else "l" for numeric in right), lines


def _panel(table: Content, size: str, continued: bool, is_long: bool) -> str:
    spec, body = _body(table, is_long)
    caption = escape(model.caption(table))
    caption = caption and rf"\caption{{{caption}}}"
    notes = [rf"\textbf{{{escape(table.warning)}}}"] if table.warning else []
    notes += [" ".join(map(escape, table.notes))] if table.notes else []
    for mark, note in model.printed_footnotes(table):
        notes.append((mark and rf"\textsuperscript{{{escape(mark)}}}\,") + escape(note))
    small_print = "\\endgraf\n".join(notes)
    small_print = (
        small_print and rf"{{\vspace{{1ex}}\footnotesize\raggedright {small_print}\endgraf}}"
    )
    if not is_long:
        lines = [
            r"\begin{table}[htbp]",
            caption,
            r"\par\smallskip" + size,
            rf"\sbox0{{\begin{{tabular}}{{{spec}}}",
            *_header(table),
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\centering\makebox[0pt]{\usebox0}\par",
            small_print and r"\parbox{\ifdim\wd0<8cm 8cm\else\wd0\fi}" + small_print,
            r"\end{table}",
        ]
    else:
        again = rf"\multicolumn{{{len(spec)}}}{{l}}{{\emph{{Continued.}}}} \\"
        lines = [
            r"\begingroup" + size,
            r"\setlength{\LTleft}{0pt plus 1fill minus 1fill}\setlength{\LTright}{\LTleft}",
            r"\setlength{\LTcapwidth}{\linewidth}",
            rf"\begin{{longtable}}{{{spec}}}",
            caption + r" \\" if caption else again * continued,
            *_header(table),
            r"\endfirsthead",
            again,
            *_header(table),
            r"\endhead",
            r"\bottomrule",
            r"\endfoot",
            r"\endlastfoot",
            *body,
            # In the body, unlike the last foot, the notes take the last rows with them overleaf.
            # This is \bottomrule, without the page break that it allows below itself.
            r"\noalign{\nobreak\vskip\aboverulesep}",
            rf"\multispan{{{len(spec)}}}\leaders\hrule height\heavyrulewidth\hfill\cr",
            small_print and rf"\noalign{{\nobreak\vbox{small_print}}}",
            r"\end{longtable}",
            r"\addtocounter{table}{-1}" * (not caption),
            r"\endgroup",
        ]
    return "".join(line + "\n" for line in lines if line)


def latex(table: Content, may_float: bool = True) -> str:
    table = arranging.arranged(table)
    widths = []
    for heading, column in zip(model.headings(table), model.entries(table), strict=True):
        # An exponent takes more room typeset than typed.
        texts = [e.text + (e.bracket and f" ({e.bracket})") for e in column]
        longest = max((len(t) + 2 * t.count("e-") for t in texts), default=0)
        widths.append(max(longest * (1 if model.is_numeric(column) else 0.9), len(heading[-1])) + 2)
    size = r"\small" if sum(widths) <= _SMALL else r"\footnotesize\setlength{\tabcolsep}{4pt}"
    panels = list(model.panels(table, lambda kept: sum(widths[j] for j in kept) <= _FOOTNOTESIZE))
    # Floats would drift apart, so panels are set in place.
    is_long = (
        len(table.rows) + len(table.banners) > _ROWS_IN_A_FLOAT or len(panels) > 1 or not may_float
    )
    return "".join(_panel(panel, size, i > 0, is_long) for i, panel in enumerate(panels))
