"""The survival curve of real lifetimes with no family assumed, for the plots."""

from dataclasses import replace

import numpy as np

from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.sampling.nonparametric import SurvivalCurve, kaplan_meier
from mcstudy.sampling.turnbull import turnbull


def survival_curve(data: Lifetimes) -> SurvivalCurve:
    """Kaplan-Meier's, or Turnbull's if some failure's time is not exact.

    With late entry the first units may all fail before the others come, which takes the curve to 0
    for good. If that happens before half the failures, it starts again with the later entrants.
    """
    half = data.time[np.searchsorted(np.cumsum(data.failures), data.failures.sum() / 2)]
    while True:
        lower, upper, units, rows = data.bounds()
        if data.is_ranged:
            curve = turnbull(np.maximum(lower, 0), upper, units, data.entry[rows])
        else:
            curve = kaplan_meier(data.time, data.failures, data.withdrawn, data.entry)
        ended = curve.time[curve.survival == 0].min(initial=np.inf)
        later = data.entry >= ended
        if not (ended < half and data.failures[later].any()) or later.all():
            start = max(float(data.entry.min()), 0.0)
            return replace(curve, start=start, censored=np.unique(data.time[data.withdrawn > 0]))
        data = data.take(later)
