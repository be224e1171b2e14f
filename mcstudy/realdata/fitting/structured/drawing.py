"""Which panels a plot of groups, causes and covariates has."""

import re
import warnings

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.output.plots import canvas, populations
from mcstudy.output.style import Figure
from mcstudy.realdata.fitting.exports import Parts
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.structured import panels
from mcstudy.realdata.fitting.structured.layout import Layout, covariate_name
from mcstudy.realdata.fitting.structured.scene import Scene
from mcstudy.realdata.fitting.tables import ranked

_MOST_FITS = 3
_MOST_PANELS = 24
_NEEDS = {"life": "a covariate: add a --formula", "incidence": "causes: add --cause COLUMN"}
_CONDITION = re.compile(r"(\w+)\s*=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*[,)]")


def draw_structured(request: Request, parts: Parts, kind: str, title: str) -> Figure:
    """A row for each of the best fits or, with several parts of the data, for each one's best."""
    assert request.structure
    kind = find_choice("plot", kind, [*panels.KINDS, "all"])
    rows = []
    for data, fits in parts:
        with warnings.catch_warnings(action="ignore"):  # the fits have given them
            layout = Layout(request.structure, data)
        best = [(fit, fit._populations) for fit in ranked(fits) if fit._populations]
        for fit, fitted in best[: _MOST_FITS if len(parts) == 1 else 1]:
            name = ", ".join([*(f"{c} = {value}" for c, value in data.by.items()), fit.family])
            with np.errstate(all="ignore"):
                scene = Scene(layout, fitted, name, _use_conditions(request))
                kinds = _overview(scene) if kind == "all" else [kind]
                rows.append([panel for each in kinds for panel in panels.KINDS[each](scene)])
    if not rows:
        raise InputError("no fit has estimates, so there is nothing to draw")
    if not (every := [panel for row in rows for panel in row]):
        raise InputError(f"the {kind} plot needs {_NEEDS.get(kind, 'failures')}")
    if len(every) > _MOST_PANELS:
        if len(rows[0]) > _MOST_PANELS or len(parts) > 1:
            raise InputError(
                f"that makes {len(every)} panels, and the limit is {_MOST_PANELS}: choose a "
                "--plot-kind, or fit less at once"
            )
        rows, every = rows[:1], rows[0]
    is_grid = all(len(row) == len(rows[0]) for row in rows) and 1 < len(rows[0]) <= 4
    across = len(rows[0]) if is_grid else canvas.grid_shape(len(every), 3)[1]
    return populations.figure(every, across, title)


def _overview(scene: Scene) -> list[str]:
    kinds = ["probability", "incidence" if scene.layout.causes else "survival"]
    if not scene.has_levels:
        kinds = ["residuals"]
    elif scene.fitted.specification.covariates:
        kinds = [*kinds[: 1 + bool(scene.layout.causes)], "residuals"]
    return [*kinds, "life"]


def _use_conditions(request: Request) -> dict[str, list[float]]:
    """The values that the estimands give the covariates, as in quantile(0.1, volts = 20)."""
    found: dict[str, list[float]] = {}
    for name, number in _CONDITION.findall(" ".join(request.formulas.values())):
        found.setdefault(covariate_name(name), []).append(float(number))
    return found
