"""The plots of a study. Each shows a readable selection of a large one, and says that it does."""

from mcstudy.analysis.summaries import Summaries
from mcstudy.errors import InputError, unknown
from mcstudy.measures.layout import Filters, factor_names, find_dimension
from mcstudy.output import style
from mcstudy.output.pivot import nothing_to_show, usual_rows
from mcstudy.output.plots import heatmap, loops, samples, trend
from mcstudy.output.plots.canvas import Subject

_OF_A_MEASURE = {
    "trend": trend.trend,
    "nested_loop": loops.nested_loop,
    "lollipop": loops.lollipop,
    "heatmap": heatmap.heatmap,
}
_OF_REPLICATES = {
    "zip": (samples.zip_plot, "width"),
    "distribution": (samples.distribution, "mean"),
}
KINDS = (*_OF_A_MEASURE, *_OF_REPLICATES)


def _spelt(kind: str) -> str:
    return str(kind).lower().replace("-", "_").replace("heat_", "heat")


def draw(kind: str, subject: Subject) -> style.Figure:
    kind = _spelt(kind)
    with style.styled():
        return (_OF_A_MEASURE.get(kind) or _OF_REPLICATES[kind][0])(subject)


def subject_of(
    summaries: Summaries,
    kind: str,
    measure: str = "",
    x: str = "",
    where: Filters | None = None,
    mcse: str = "general",
    reference: str = "",
    most_panels: int = 24,
    y: str = "",
) -> Subject:
    """The figures that a plot of this kind would show."""
    kind, where = _spelt(kind), where or {}
    if kind not in KINDS:
        raise unknown("plot", kind, KINDS)
    if x and kind not in ("trend", "heatmap"):
        raise InputError(f"the {kind} plot has no choice of x: leave it out")
    if y and kind != "heatmap":
        raise InputError(f"the {kind} plot has no choice of y: leave it out")
    x, y = (n and find_dimension(n, ["cell", *factor_names(summaries.design)]) for n in (x, y))
    if kind in _OF_REPLICATES:
        if measure:
            raise InputError(f"the {kind} plot shows replicates, not a measure: leave it out")
        summaries.require_replicates(f"the {kind} plot")
        _, measure = _OF_REPLICATES[kind]
    summary, names = summaries.get(measure or summaries.design.measures[:1], mcse, reference)
    if measure and len(names) != 1:
        raise InputError(f"a plot shows one measure: choose from {', '.join(names)}")
    if not names:
        usual = list(dict.fromkeys(row.measure for row in usual_rows(summary, where)))
        names = ("mse",) if "mse" in usual else tuple(usual)
    rows = [row for row in summary.rows(names[:1], where) if row.used]
    if not rows and kind == "zip":
        raise InputError("no zip plot: no method here gives intervals")
    if not rows:
        raise InputError(f"no {kind} plot: {nothing_to_show(summary, names[:1], where)}")
    return Subject(summaries, summary, rows, x, y, most_panels)
