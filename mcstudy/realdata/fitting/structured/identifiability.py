"""Whether the design of real data can identify a model.

The scores of failures from each cause, at times and covariates like the data's, must span every
direction: the rank condition of Rothenberg (1971), Econometrica 39.
"""

import re
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from mcstudy.data.cells import shown
from mcstudy.data.table import listed
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.mle import newton_mle
from mcstudy.methods.estimators.starts import Starts
from mcstudy.models.declaration import names_in
from mcstudy.models.specification import StructuredModel
from mcstudy.numerics.optimise.steps import MOST_VARIABLES
from mcstudy.realdata.fitting.models import Values
from mcstudy.realdata.fitting.structured.layout import Layout
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Kind, Section
from mcstudy.study.structured.identifiability import unidentified

_PROBES = 400  # units of each arm
_SHARES = 1.0, 0.83, 0.61, 0.37  # of a unit's time, so that a few units give enough scores
_SIZES = 0.3, 1e-3  # of the parameters on the whole line; the second suits large covariates
_OFF_CENTRE = 0.05  # keeps the start off a point, such as a slope of 0, where a score vanishes


def check_identifiable(setting: Setting, samples: Samples, layout: Layout) -> None:
    if len(setting.free) > MOST_VARIABLES:
        raise InputError(
            f"the model has {len(setting.free)} unknowns, and a search takes {MOST_VARIABLES}: "
            "make some --shared, or fit each group apart with --by"
        )
    try:
        lost = _lost(setting, samples)
    except InputError as error:
        if not (layout.covariates or layout.groups or layout.causes):
            table = layout.data.source
            raise InputError(
                f"the design cannot identify the coefficients: no name in the formulas is a column "
                f"of {table.name}, which has {listed(table.columns)}{_misspelt(layout)}"
            ) from None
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
    """Full rank at any one point proves the design, so the shortest list is the answer."""
    lost: list[str] = []
    for values in _trial_values(setting, samples):
        scores = _scores(setting, samples, values)
        if len(scores) >= len(setting.free):
            if not (found := unidentified(scores, setting.free)):
                return []
            lost = min(found, lost or found, key=len)
    return lost


def _trial_values(setting: Setting, samples: Samples) -> Iterator[Values]:
    """Near the start; then, since a term of a formula may vanish there, at a fit and at values
    that owe nothing to the data."""
    space = coordinates(setting.model, setting.free)
    starts, wobble = Starts(space, setting.known, samples), np.cos(np.arange(len(space.free)))
    point = starts.candidates()[:, 0].T + _OFF_CENTRE * wobble[:, None]
    yield space.values(point, starts.constants)
    yield setting.known | (newton_mle(setting)(samples).ended_at or {})
    for size in _SIZES:
        each = zip(space.domains.items(), size * wobble, strict=True)
        yield setting.known | {name: domain.at(value) for (name, domain), value in each}


def _scores(setting: Setting, samples: Samples, values: Values) -> np.ndarray:
    """(probes, free parameters), the finite ones, scaled so that none drowns the others."""
    model, free, scores = setting.model, setting.free, []
    assert isinstance(model, StructuredModel)
    for arm, start, stop in samples.strata:
        units = [np.linspace(start, stop - 1, min(stop - start, _PROBES)).astype(int)]
        for own in (column[0, start:stop] for column in samples.columns.values()):
            units.append(start + np.r_[own.argmin(), own.argmax()])
        chosen = np.tile(np.concatenate(units), len(_SHARES))
        time = samples.time[0, chosen] * np.repeat(_SHARES, len(chosen) // len(_SHARES))
        columns = {name: column[0, chosen, None] for name, column in samples.columns.items()}
        for place in (place for (own, _), place in model.places.items() if own == arm):
            section = (Section(Kind.EXACT, place),)
            probes = Samples(time[:, None], np.ones((1, 1, 1)), section, columns)
            scores.append(log_likelihood_jet(model, values, probes, free)[1 : 1 + len(free)].T)
    every = np.vstack(scores)
    every = every[np.isfinite(every).all(axis=1)]
    for axis in (0, 1):
        largest = np.abs(every).max(axis=axis, keepdims=True, initial=0)
        every = every / np.where(largest > 0, largest, 1)
    return every


def _misspelt(layout: Layout) -> str:
    """A misspelt column becomes a coefficient, which nothing identifies."""
    table = layout.data.source
    columns = {c.lower(): c for c in table.columns if c not in layout.data.covariates.values()}
    names = (name for text in layout.structure.formulas.values() for name in names_in(text))
    for name in names:
        if name not in layout.covariates and (near := get_close_matches(name.lower(), columns, 1)):
            meant = shown(columns[near[0]])
            return f". {name} is no column, so it is a coefficient: did you mean {meant}?"
    return ""
