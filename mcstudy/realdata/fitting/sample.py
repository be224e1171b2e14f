"""Real lifetimes as a sample for one family, with the scheme that resamples them."""

from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.sampling.observed import inspection_design, observed_scheme
from mcstudy.sampling.resampling import ResampledUnits
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme

_SHARES = (0.0, 0.37, 1.0)  # of each parameter's usual range, to see whether the support moves


def sample_for(
    data: Lifetimes, family: Family, known: dict[str, float]
) -> tuple[Samples, Scheme, dict[str, Any]]:
    """Also the [[sample]] entry of a study that is like the data; empty if none is."""
    kept, origin = within_support(data, family, known)
    data = data if kept.all() else data.take(kept)
    if not (data.is_ranged or data.is_truncated):
        samples = Samples.single(data.time, data.failures, data.withdrawn)
        return samples, *observed_scheme(samples, data.progressive)
    lower, upper, units, rows = data.bounds()
    numbers = np.arange(1.0, len(units) + 1)
    scheme = ResampledUnits(
        Samples.from_bounds(lower, upper, numbers, data.entry[rows], origin), units
    )
    design = {} if data.is_truncated else inspection_design(lower, upper, units)
    return scheme.data, scheme, design


def within_support(
    data: Lifetimes, family: Family, known: dict[str, float]
) -> tuple[np.ndarray, float]:
    """Which rows bear on the fit, and a time before which the family never fails.

    Refuses, with its line, a time that the family cannot give at any parameters.
    """
    trials = family.matrix(
        {
            name: [
                known.get(name, value) for value in (*map(domain.typical, _SHARES), domain.at(-1))
            ]
            for name, domain in family.parameters.items()
        }
    )
    failed, ranged = data.failures > 0, data.lower < data.time
    kept = np.ones(len(failed), dtype=bool)
    lower, upper = family.support(trials)
    if (upper == upper[0]).all():
        beyond = (data.lower >= upper[0]) | ((data.time >= upper[0]) & (data.withdrawn > 0))
        _refuse(data, beyond, f"{family.name} allows only times below {upper[0]:g}")
    if not (lower == lower[0]).all():
        return kept, 0.0 if family.law.lower.low >= 0 else -np.inf
    start = float(lower[0])
    early = (data.time < start) | (ranged & (data.time == start))
    _refuse(data, failed & early, f"{family.name} starts at {start:g}")
    # A density that is 0 or infinite there, as the shape goes, makes the likelihood so too.
    if not np.isfinite(family.curves(trials, lower[:, None])[2]).all():
        reason = f"{family.name} allows only failures after {start:g}"
        _refuse(data, failed & (data.time == start), reason)
        # A unit withdrawn by then adds nothing to the likelihood, which is 0 * inf there.
        kept = (data.time > start) | (data.time[-1] <= start)
    return kept, start


def _refuse(data: Lifetimes, impossible: np.ndarray, reason: str) -> None:
    if impossible.any():
        row = int(impossible.argmax())
        raise InputError(
            f"{data.place(row)}: the time is {data.time[row]:g}, but {reason}: "
            "correct it, or choose a family that allows it"
        )
