"""A paper's simulation section, as a whole LaTeX or Word document: the methods paragraph, the
tables and the figures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mcstudy.output import latex, style
from mcstudy.output.content import Content
from mcstudy.output.files import write_file
from mcstudy.output.text import has_cjk

_PACKAGES = r"""\documentclass[a4paper]{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{booktabs,longtable,graphicx,bm}
"""
_PDFLATEX = r"""\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
"""
# The usual fonts of Linux, macOS and Windows. The first that is installed is used.
_ALPHABETS = ("CMU Serif", "Times New Roman", "Liberation Serif", "Noto Serif", "DejaVu Serif")
_IDEOGRAPHS = ("Noto Serif CJK SC", "Noto Sans CJK SC", "Songti SC", "SimSun")


@dataclass(frozen=True)
class Section:
    title: str
    paragraph: str
    tables: Sequence[Content]
    figures: Sequence[tuple[style.Figure, str]]  # each with its caption


def write_latex(section: Section, path: Path) -> Path:
    """The figures are PDFs in a folder beside it."""
    folder = re.sub(r"[^A-Za-z0-9-]+", "-", path.stem) + "-figures"
    parts = [
        rf"\section*{{\raggedright {latex.escape(section.title)}}}",
        latex.escape(section.paragraph),
    ]
    parts += [latex.latex(table, may_float=False) for table in section.tables]
    for number, (figure, caption) in enumerate(section.figures, 1):
        name = f"{folder}/figure-{number}.pdf"
        style.save(figure, path.parent / name)
        parts.append(
            "\\begin{figure}[htbp]\\centering\n"
            "\\includegraphics[width=\\linewidth,height=0.85\\textheight,keepaspectratio]"
            f"{{{name}}}\n\\caption{{{latex.escape(caption)}}}\n\\end{{figure}}"
        )
    body = "\n\n".join(parts)
    document = f"\\sloppy\n\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"
    return write_file(path, _preamble(body) + document)


def _preamble(body: str) -> str:
    if not (others := latex.other_scripts(body)):
        return _PACKAGES + _PDFLATEX
    fonts = _IDEOGRAPHS if has_cjk(others) else _ALPHABETS
    choice = "".join(rf"\IfFontExistsTF{{{f}}}{{\setmainfont{{{f}}}}}{{" + "%\n" for f in fonts)
    return (
        "% !TeX program = lualatex\n"
        f"% Needs LuaLaTeX or XeLaTeX, not pdfLaTeX, and a font that has {others}.\n"
        f"{_PACKAGES}\\usepackage{{fontspec}}\n{choice}{'}' * len(fonts)}\n"
        "\\tracinglostchars=3 % a character that the font lacks is an error, not a gap\n"
    )


def write_word(section: Section, path: Path) -> Path:
    from mcstudy.output.word import Document

    document = Document()
    document.heading(section.title, 1)
    document.paragraph(section.paragraph)
    for table in section.tables:
        document.table(table)
    for figure, caption in section.figures:
        inches = figure.get_figwidth(), figure.get_figheight()
        document.picture(style.image(figure, "png"), inches, caption)
    return write_file(path, document.content())
