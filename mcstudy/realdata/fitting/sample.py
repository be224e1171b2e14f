"""Real lifetimes as a sample for one family."""

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.realdata.reading.lifetimes import Lifetimes
from mcstudy.sampling.samples import Samples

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
    failed, kept = data.failures > 0, np.ones(len(data.time), dtype=bool)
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
            # A unit withdrawn by then adds nothing to the likelihood, which is 0 * inf there.
            kept = (data.time > lower[0]) | (data.time[-1] <= lower[0])
    if (upper == upper[0]).all():
        _refuse(data, data.time >= upper[0], f"{family.name} allows only times below {upper[0]:g}")
    return Samples.single(data.time[kept], data.failures[kept], data.withdrawn[kept])


def _refuse(data: Lifetimes, impossible: np.ndarray, reason: str) -> None:
    if impossible.any():
        row = int(impossible.argmax())
        raise InputError(
            f"{data.place(row)}: the time is {data.time[row]:g}, but {reason}: "
            "correct it, or choose a family that allows it"
        )
