"""The criterion and the requirements of a plan against the one number that was open."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from mcstudy.errors import InputError
from mcstudy.output import style
from mcstudy.output.plans import settled
from mcstudy.output.plots.canvas import grid_shape, joined, panels, shown
from mcstudy.planning.curves import curves
from mcstudy.planning.planner import Plan

_MOST_PANELS = 24
_WORSE = 4  # times the best plan's value: beyond it the curve would hide its own minimum
_PANEL = 4.5, 3.4  # inches


def plot(plans: Sequence[Plan]) -> style.Figure:
    drawn = list(islice(((plan, one) for plan in plans for one in curves(plan)), _MOST_PANELS))
    if not drawn:
        raise InputError("no plot: it needs a cell with just one number open")
    down, across = grid_shape(len(drawn), 3)
    with style.styled():
        figure = style.Figure(figsize=(_PANEL[0] * across, _PANEL[1] * down), layout="constrained")
        each = panels(figure, len(drawn), across, "", "")
        for axes, (plan, curve) in zip(each, drawn, strict=True):
            best = curve.x[curve.best], curve.y[curve.best]
            near = curve.y <= (_WORSE * best[1] if best[1] > 0 else np.inf)
            axes.plot(curve.x[near], curve.y[near], color=style.line_style(0)["color"])
            if curve.limit is not None:
                axes.plot(curve.x[near], curve.limit[near], "--", color="grey", label="required")
                axes.legend()
            axes.plot(*best, "o", color="black")
            axes.annotate(f"{best[0]:.5g}", best, (0, 7), textcoords="offset points", ha="center")
            axes.set_xlabel(shown(plan.problem.keys[0].name))
            axes.set_ylabel(shown(curve.formula, 40))
            axes.set_title(joined(settled(plan), _PANEL[0]), fontsize=8)
    return figure
