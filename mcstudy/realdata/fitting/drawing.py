"""Which panels a plot of fits has."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.output.plots import canvas, fitted, inference, populations
from mcstudy.output.style import Figure
from mcstudy.realdata.fitting.empirical import survival_curve
from mcstudy.realdata.fitting.exports import Parts
from mcstudy.realdata.fitting.inference_drawing import draw_inference
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.fitting.structured.layout import Layout, covariate_name
from mcstudy.realdata.fitting.structured.panels import KINDS
from mcstudy.realdata.fitting.structured.scene import Scene
from mcstudy.realdata.fitting.tables import ranked
from mcstudy.realdata.reading.data import Lifetimes

_OVERVIEW = ("survival", "ttt", "density", "hazard", "probability", "qq")
_OF_A_REGION = ("region", "band")
_MOST_DRAWN = 6
_MOST_PARTS = 24
_MOST_FITS = 3  # of several populations, where each has a row of panels
_NEEDS = {"life": "a covariate: add a --formula", "incidence": "causes: add --cause COLUMN"}
_CONDITION = re.compile(r"(\w+)\s*=\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*[,)]")


def draw(request: Request, parts: Parts, kind: str, title: str) -> Figure:
    if (named := str(kind).lower()) in inference.KINDS:
        return draw_inference(parts, named, title)
    if request.structure:
        return _draw_populations(request, parts, kind, title)
    return _draw_families(parts, kind, title)


def _draw_families(parts: Parts, kind: str, title: str) -> Figure:
    """Several kinds of panel for one part of the data, or one kind for each of several."""
    kind = find_choice("plot", kind, [*fitted.PANELS, "pp", *inference.KINDS, "all"])
    kind = "probability" if kind == "pp" else kind
    if len(parts) > _MOST_PARTS:
        raise InputError(f"a plot shows at most {_MOST_PARTS} parts of the data: fit fewer")
    if (laws := max(sum(bool(f.distribution) for f in fits) for _, fits in parts)) > _MOST_DRAWN:
        title += f": the best {_MOST_DRAWN} of {laws} fits"
    panels = []
    for data, fits in parts:
        scene = _scene(data, fits, len(parts) > 1)
        if kind in _OF_A_REGION and not scene.region:
            raise InputError(
                f"the {kind} plot needs a region: fit exponential2 by the method region"
            )
        kinds = [kind] if kind != "all" else _OF_A_REGION if scene.region else _OVERVIEW
        if not data.failures.any():
            if kind not in ("survival", "cdf", "all") and len(parts) == 1:
                raise InputError(f"nothing failed, so there is no {kind} plot: choose survival")
            kinds = ["cdf" if kind == "cdf" else "survival"]
        panels += [(scene, kind) for kind in (kinds if len(parts) == 1 else kinds[:1])]
    return fitted.figure(panels, title)


def _scene(data: Lifetimes, fits: Sequence[FamilyFit], one_of_several: bool) -> fitted.Scene:
    best = [fit for fit in ranked(fits) if fit.distribution][:_MOST_DRAWN]
    return fitted.Scene(
        survival_curve(data),
        float(data.failures.sum()),
        {fit.family: fit.distribution for fit in best if fit.distribution},
        next((fit.region for fit in fits if fit.region), None),
        ", ".join(f"{column} = {value}" for column, value in data.by.items()) * one_of_several,
    )


def _draw_populations(request: Request, parts: Parts, kind: str, title: str) -> Figure:
    """A row for each of the best fits or, with several parts of the data, for each one's best."""
    assert request.structure
    kind = find_choice("plot", kind, [*KINDS, *inference.KINDS, "all"])
    rows = []
    for data, fits in parts:
        with warnings.catch_warnings(action="ignore"):  # the fits have given them
            layout = Layout(request.structure, data)
        best = [(fit, fit._populations) for fit in ranked(fits) if fit._populations]
        for fit, laws in best[: _MOST_FITS if len(parts) == 1 else 1]:
            name = ", ".join([*(f"{c} = {value}" for c, value in data.by.items()), fit.family])
            with np.errstate(all="ignore"):
                scene = Scene(layout, laws, name, _use_conditions(request))
                kinds = _overview(scene) if kind == "all" else [kind]
                rows.append([panel for each in kinds for panel in KINDS[each](scene)])
    if not rows:
        raise InputError("no fit has estimates, so there is nothing to draw")
    if not (every := [panel for row in rows for panel in row]):
        raise InputError(f"the {kind} plot needs {_NEEDS.get(kind, 'failures')}")
    if len(every) > _MOST_PARTS:
        if len(rows[0]) > _MOST_PARTS or len(parts) > 1:
            raise InputError(
                f"that makes {len(every)} panels, and the limit is {_MOST_PARTS}: choose a "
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
