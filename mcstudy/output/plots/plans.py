"""The criterion of a plan against the one number that was open."""

from collections.abc import Sequence

from mcstudy.errors import InputError
from mcstudy.output import style
from mcstudy.output.plans import settled
from mcstudy.output.plots.canvas import grid_shape, joined, panels, shown
from mcstudy.planning.planner import Plan

_MOST_PANELS = 24
_WORSE = 4  # times the best value: beyond it the curve would hide its own minimum
_PANEL = 4.5, 3.4  # inches


def plot(plans: Sequence[Plan]) -> style.Figure:
    drawn = [plan for plan in plans if plan.curve][:_MOST_PANELS]
    if not drawn:
        raise InputError(
            "no plot: it needs a cell with just one number open, and a plan that meets the request"
        )
    down, across = grid_shape(len(drawn), 3)
    with style.styled():
        figure = style.Figure(figsize=(_PANEL[0] * across, _PANEL[1] * down), layout="constrained")
        for axes, plan in zip(panels(figure, len(drawn), across, "", ""), drawn, strict=True):
            best = min(plan.curve, key=lambda point: point[1])
            near = (
                [p for p in plan.curve if p[1] <= _WORSE * best[1]] if best[1] > 0 else plan.curve
            )
            axes.plot(*zip(*near, strict=True), color=style.line_style(0)["color"])
            axes.plot(*best, "o", color="black")
            axes.annotate(f"{best[0]:.4g}", best, (0, 7), textcoords="offset points", ha="center")
            axes.set_xlabel(shown(plan.problem.keys[0].name))
            axes.set_ylabel(shown(plan.problem.request.criterion, 40))
            axes.set_title(joined(settled(plan), _PANEL[0]), fontsize=8)
    return figure
