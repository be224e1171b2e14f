"""The look shared by every plot. Figures are plain matplotlib Figures, made without pyplot.

with styled():
    figure = Figure(layout="constrained")
    figure.subplots().plot(x, y, label=literal(name), **line_style(0))
save(figure, "plot.pdf")
"""

import io
import os
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import figure as figures
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from PIL import Image

from mcstudy.output.content import one_line
from mcstudy.output.files import format_of, write_file
from mcstudy.output.text import has_cjk

# Okabe and Ito's colours without the yellow, then three of Paul Tol's: all safe for colour-blind
# readers. Markers and dashes differ too, for print in grey.
PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00",
    "#56B4E9", "#000000", "#882255", "#999933", "#888888",
)  # fmt: skip
MARKERS = "os^Dv<>PXh*"
DASHES = ("-", "--", "-.", ":")
GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 0.8, "linestyle": (0, (4, 3))}
BY_ENDING = {".pdf": "pdf", ".svg": "svg", ".png": "png"}

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 8.5,
    "figure.titlesize": 11,
    "figure.labelsize": 9.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.prop_cycle": cycler(color=PALETTE),
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "mcstudy",  # the same plot gives the same file
}


class Figure(figures.Figure):
    """Shows itself in a notebook even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return image(self, "png", dpi=110)


@cache
def _cjk_fonts() -> list[str]:
    """Those that are installed, for the characters that matplotlib's own font lacks."""
    usual = (
        "Noto Sans CJK SC", "Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei",
        "Malgun Gothic",
    )  # fmt: skip
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in usual if name in installed]


def styled() -> AbstractContextManager[None]:
    """Draw inside this. The caller's own matplotlib settings are restored afterwards."""
    return matplotlib.rc_context(_SETTINGS | {"font.family": ["sans-serif", *_cjk_fonts()]})


def line_style(index: int) -> dict[str, Any]:
    """Colour, marker and dashes of the series at `index`."""
    return {
        "color": PALETTE[index % len(PALETTE)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def literal(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return one_line(text).replace("$", r"\$")


def image(figure: figures.Figure, format: str, dpi: int = 200) -> bytes:
    undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    out = io.BytesIO()
    # CJK fonts mostly have PostScript outlines, which matplotlib would embed as if TrueType.
    is_cjk = format == "pdf" and any(has_cjk(text.get_text()) for text in figure.findobj(Text))
    with styled(), matplotlib.rc_context({"pdf.fonttype": 3} if is_cjk else {}):
        figure.savefig(out, format=format, dpi=dpi, metadata=undated.get(format))
    return out.getvalue()


def compact_png(figure: figures.Figure, dpi: int) -> bytes:
    """A PNG of 256 colours, which is about a third of the size, for embedding in pages."""
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    with styled():
        canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    out = io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(out, "png")
    return out.getvalue()


def save(figure: figures.Figure, path: str | os.PathLike[str]) -> Path:
    """Write a PDF, SVG or PNG, by the ending of `path`."""
    return write_file(path, image(figure, format_of(path, BY_ENDING)))
