"""Which panels a plot of likelihoods or posteriors has."""

import warnings
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from mcstudy.errors import InputError
from mcstudy.methods.intervals.surface import drop
from mcstudy.output.plots import canvas, inference
from mcstudy.output.style import Figure
from mcstudy.realdata.fitting.exports import Parts
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.fitting.tables import ranked

_MOST_PANELS = 24
_SMOOTH_DRAWS, _MOST_TERMS = 100_000, 10_000_000  # for a density, unless the sample is large
_INNER_LEVELS = (0.5, 0.8)  # of the contours inside the one at the fit's own level


def draw_inference(parts: Parts, kind: str, title: str) -> Figure:
    """The fits in order of rank. One that cannot be drawn is left out, with a warning."""
    rows: list[list[inference.Panel]] = []
    refusals: dict[str, str] = {}
    room = _MOST_PANELS + 1  # one more shows that some are left out
    for fit in (fit for _, fits in parts for fit in ranked(fits)):
        name = ", ".join([*(f"{c} = {value}" for c, value in fit.by.items()), fit.family])
        label = name if fit.status == "ok" else f"{name} ({fit.status})"
        panels = _likelihoods if kind in ("profile", "contour") else _posteriors
        try:
            with np.errstate(all="ignore"):
                rows.append(list(islice(panels(fit, kind, label), room)))
            room -= len(rows[-1])
        except InputError as error:
            refusals[name] = str(error)
    if not (every := [panel for row in rows for panel in row]):
        raise InputError(f"there is no {kind} plot: {'; '.join(dict.fromkeys(refusals.values()))}")
    for name, reason in refusals.items():
        warnings.warn(f"{name} is left out of the {kind} plot: {reason}", stacklevel=4)
    title += f": {inference.KINDS[kind]}" + f", the first {_MOST_PANELS}" * (not room)
    every, sizes = every[:_MOST_PANELS], {len(row) for row in rows if row}
    across = max(sizes) if sizes in ({2}, {3}, {4}) else canvas.grid_shape(len(every), 3)[1]
    return inference.figure(every, across, title)


def _likelihoods(fit: FamilyFit, kind: str, title: str) -> Iterator[inference.Panel]:
    surface, count = fit._asked().surface(), 1 if kind == "profile" else 2
    if len(surface.estimates) < count:
        raise InputError("a contour needs two unknown parameters")
    levels = [inner for inner in _INNER_LEVELS if count == 2 and inner < fit.level] + [fit.level]
    for names in combinations(surface.estimates, count):
        axes, heights = surface.grid(names, fit.level)
        yield inference.Likelihood(
            title,
            names,
            axes,
            list(map(surface.is_wide, names, axes)),
            heights - surface.peak,
            [surface.estimates[name] for name in names],
            {level: drop(level, count) for level in levels},
            surface.is_regular,
        )


def _posteriors(fit: FamilyFit, kind: str, title: str) -> Iterator[inference.Panel]:
    if kind == "trace" and not fit._asked().bayes().runs_chain:
        raise InputError(
            "no chain ran, as the posterior was integrated: for one, give bayes the option "
            "sampler=metropolis"
        )
    panel = inference.Trace if kind == "trace" else inference.Density
    least = min(_SMOOTH_DRAWS, _MOST_TERMS // fit._asked().samples.time.size)
    for name, draws in fit._asked().draws(least).items():
        if len(finite := draws[np.isfinite(draws)]):
            lost = f", {1 - len(finite) / len(draws):.1%} not finite" * (len(finite) < len(draws))
            marks = fit.estimates[name], fit.intervals[name], fit.level
            yield panel(title + lost, name, finite, *marks)
        else:
            warnings.warn(f"{title}: no draw of {name} is finite, so it is not drawn", stacklevel=5)
