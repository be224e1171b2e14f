"""Which panels a plot of fits has."""

from collections.abc import Sequence

from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.output.plots import fitted
from mcstudy.output.style import Figure
from mcstudy.realdata.fitting.empirical import survival_curve
from mcstudy.realdata.fitting.exports import Parts
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.fitting.tables import ranked
from mcstudy.realdata.reading.data import Lifetimes

_OVERVIEW = ("survival", "ttt", "density", "hazard", "probability", "qq")
_OF_A_REGION = ("region", "band")
_MOST_DRAWN = 6
_MOST_PARTS = 24


def draw(parts: Parts, kind: str, title: str) -> Figure:
    """Several kinds of panel for one part of the data, or one kind for each of several."""
    kind = find_choice("plot", kind, [*fitted.PANELS, "pp", "all"])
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
