"""Whether the design of real data can identify a model.

The scores of failures from each cause, at times and covariates like the data's, must span every
direction: the rank condition of Rothenberg (1971), Econometrica 39, taken at the starting values.
"""

import re
from difflib import get_close_matches

import numpy as np

from mcstudy.data.cells import shown
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.starts import Starts
from mcstudy.models.declaration import names_in
from mcstudy.models.specification import StructuredModel
from mcstudy.realdata.fitting.structured.layout import Layout
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Kind, Section
from mcstudy.study.structured.identifiability import unidentified

_PROBES = 400  # units of each arm
_SHARES = 1.0, 0.83, 0.61, 0.37  # of a unit's time, so that a few units give enough scores
_OFF_CENTRE = 0.05  # keeps the start off a point, such as a slope of 0, where a score vanishes


def check_identifiable(setting: Setting, samples: Samples, layout: Layout) -> None:
    try:
        lost = _lost(setting, samples)
    except InputError as error:
        advice = re.sub(r'known = \["(\w+)"\]', r"--known \1=VALUE", str(error))
        raise InputError(advice + _misspelt(layout)) from None
    if lost:
        raise InputError(
            f"the design cannot identify {' and '.join(lost)}: "
            f"{'they can change together' if lost[1:] else 'it can change'} without changing the "
            f"law of the data. Hold one fixed, as in --known {lost[-1]}=VALUE, or take it out of "
            f"the formula{_misspelt(layout)}"
        )


def _lost(setting: Setting, samples: Samples) -> list[str]:
    model, free = setting.model, setting.free
    assert isinstance(model, StructuredModel)
    space = coordinates(model, free)
    starts = Starts(space, setting.known, samples)
    point = starts.candidates()[:, 0].T + _OFF_CENTRE * np.cos(np.arange(len(free)))[:, None]
    values = space.values(point, starts.constants)
    scores = []
    for arm, start, stop in samples.strata:
        units = [np.linspace(start, stop - 1, min(stop - start, _PROBES)).astype(int)]
        for column in samples.columns.values():
            units.append(
                start + np.r_[column[0, start:stop].argmin(), column[0, start:stop].argmax()]
            )
        chosen = np.tile(np.concatenate(units), len(_SHARES))
        time = samples.time[0, chosen] * np.repeat(_SHARES, len(chosen) // len(_SHARES))
        columns = {name: column[0, chosen, None] for name, column in samples.columns.items()}
        for place in (place for (own, _), place in model.places.items() if own == arm):
            section = (Section(Kind.EXACT, place),)
            probes = Samples(time[:, None], np.ones((1, 1, 1)), section, columns)
            scores.append(log_likelihood_jet(model, values, probes, free)[1 : 1 + len(free)].T)
    every = np.vstack(scores)
    every = every[np.isfinite(every).all(axis=1)]
    if len(every) < len(free):
        return []
    # One unit far in a tail must not drown the others.
    every /= np.maximum(np.abs(every / np.abs(every).mean(axis=0).clip(1e-300)).max(axis=1), 1)[
        :, None
    ]
    return unidentified(every, free)


def _misspelt(layout: Layout) -> str:
    """A misspelt column becomes a coefficient, which nothing identifies."""
    table = layout.data.source
    columns = {c.lower(): c for c in table.columns if c not in layout.data.covariates.values()}
    names = (name for text in layout.structure.formulas.values() for name in names_in(text))
    for name in names:
        if name not in layout.covariates and (near := get_close_matches(name.lower(), columns, 1)):
            meant = shown(columns[near[0]])
            return f". {name} is no column, so it is a coefficient: did you mean {meant}?"
    if not layout.covariates:
        return f". No name in the formulas is a column of {table.name}"
    return ""
