"""Real lifetimes as a sample for one family."""

import numpy as np

from mcstudy.censoring.samples import Samples
from mcstudy.data.lifetimes import Lifetimes
from mcstudy.errors import InputError
from mcstudy.families.family import Family

_SHARES = (0.0, 0.37, 1.0)


def sample_for(data: Lifetimes, family: Family, known: dict[str, float]) -> Samples:
    """Refuses, with its line, a time that the family cannot give at any parameters."""
    trials = family.matrix(
        {
            name: [
                known.get(name, value) for value in (*map(domain.typical, _SHARES), domain.at(-1))
            ]
            for name, domain in family.parameters.items()
        }
    )
    failed = data.failures > 0
    lower, upper = family.support(trials)
    if (lower == lower[0]).all():
        _refuse(data, failed & (data.time < lower[0]), f"{family.name} starts at {lower[0]:g}")
        # A density that is 0 or infinite there, as the shape goes, makes the likelihood so too.
        if not np.isfinite(family.curves(trials, lower[:, None])[2]).all():
            _refuse(
                data,
                failed & (data.time == lower[0]),
                f"{family.name} allows only failures after {lower[0]:g}",
            )
    if (upper == upper[0]).all():
        beyond = (data.time > upper[0]) | ((data.time == upper[0]) & (data.withdrawn > 0))
        _refuse(data, beyond, f"{family.name} ends at {upper[0]:g}")
    return Samples.single(data.time, data.failures, data.withdrawn)


def _refuse(data: Lifetimes, impossible: np.ndarray, reason: str) -> None:
    if impossible.any():
        row = int(impossible.argmax())
        raise InputError(
            f"{data.place(row)}: the time is {data.time[row]:g}, but {reason}: "
            "correct it, or choose a family that allows it"
        )
