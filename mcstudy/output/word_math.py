"""Mathematics in Word: formatted text where that can show it, and an equation where not.

Text takes the size of its table, can be searched, and needs no equation editor to be seen.
"""

from typing import Any, NamedTuple
from unicodedata import normalize
from xml.sax.saxutils import escape

from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from mcstudy.measures.notation import ACCENTS, Math

_SPACED = "=<>≤≥≠≈∼∈→+−±×"  # between two operands
# Serif fonts run an accent into these letters, so that a hat cannot be told from a tilde.
_TALL, _FONT_OF_TALL = "βδζθϑλξϕψ", "Arial"


class _Run(NamedTuple):
    text: str
    italic: bool = False
    bold: bool = False
    script: str = ""  # "subscript" or "superscript"


def write_math(paragraph: Any, math: Math) -> None:
    if not _is_text(math):
        paragraph._p.append(parse_xml(f"<m:oMath {nsdecls('w', 'm')}>{_omml(math)}</m:oMath>"))
        return
    for text, italic, bold, script in _runs(math):
        font = paragraph.add_run(text).font
        if text[0] in _TALL and text[1:]:
            font.name = _FONT_OF_TALL
        font.italic, font.bold = italic or None, bold or None
        if script:
            setattr(font, script, True)


def _symbols(math: Math) -> list[Math]:
    return [math] if math.text else [one for part in math.parts for one in _symbols(part)]


def _is_text(math: Math, in_script: bool = False) -> bool:
    """Text has one level of scripts, and accents on single letters."""
    if math.kind == "scripts":
        base, *scripts = math.parts
        return not in_script and _is_text(base) and all(_is_text(s, True) for s in scripts)
    if math.kind in ACCENTS and [len(one.text) for one in _symbols(math)] != [1]:
        return False
    return math.kind not in ("frac", "sqrt") and all(_is_text(p, in_script) for p in math.parts)


def _runs(math: Math, bold: bool = False, script: str = "") -> list[_Run]:
    if math.text:
        is_upright = math.kind != "letter" or (math.text.isupper() and not math.text.isascii())
        return [_Run(math.text, not is_upright, bold, script)]
    places = (script, "subscript", "superscript") if math.kind == "scripts" else None
    runs: list[_Run] = []
    for i, part in enumerate(math.parts):
        own = _runs(part, bold or math.kind == "mathbf", places[i] if places else script)
        if math.kind == "row" and part.kind == "sign" and runs and not script:
            follows_operand = runs[-1].text.strip() not in (*_SPACED, *"([,;/⋅")
            if part.text in _SPACED and follows_operand:
                own = [own[0]._replace(text=f"\u00a0{part.text} ")]
            elif part.text in ",;":
                own = [own[0]._replace(text=f"{part.text} ")]
        runs += own
    if math.kind in ACCENTS:
        accented = normalize("NFC", runs[0].text + ACCENTS[math.kind])
        return [runs[0]._replace(text=accented)]
    return runs


def _omml(math: Math, bold: bool = False) -> str:
    """Office Math Markup, which Word edits as an equation."""
    parts = [_omml(part, bold or math.kind == "mathbf") for part in math.parts]
    if math.text:
        style = ("bi" if bold else "i") if math.kind == "letter" else "b" if bold else "p"
        # As "normal text", a sign is not taken for an operator that lacks its operands.
        look = f'<m:sty m:val="{style}"/>' if math.kind in ("letter", "digit") else "<m:nor/>"
        return (
            f'<m:r><m:rPr>{look}</m:rPr><w:rPr><w:rFonts w:ascii="Cambria Math" '
            f'w:hAnsi="Cambria Math"/></w:rPr>'
            f'<m:t xml:space="preserve">{escape(math.text)}</m:t></m:r>'
        )
    if math.kind in ACCENTS:
        mark = "\u0305" if math.kind == "bar" else ACCENTS[math.kind]
        return f'<m:acc><m:accPr><m:chr m:val="{mark}"/></m:accPr><m:e>{parts[0]}</m:e></m:acc>'
    if math.kind == "scripts":
        base, lower, upper = parts
        tag = "m:s" + "Sub" * bool(lower) + "Sup" * bool(upper)
        scripts = (lower and f"<m:sub>{lower}</m:sub>") + (upper and f"<m:sup>{upper}</m:sup>")
        return f"<{tag}><m:e>{base}</m:e>{scripts}</{tag}>"
    if math.kind == "frac":
        return f"<m:f><m:num>{parts[0]}</m:num><m:den>{parts[1]}</m:den></m:f>"
    if math.kind == "sqrt":
        hidden = '<m:radPr><m:degHide m:val="1"/></m:radPr><m:deg/>'
        return f"<m:rad>{hidden}<m:e>{parts[0]}</m:e></m:rad>"
    return "".join(parts)
