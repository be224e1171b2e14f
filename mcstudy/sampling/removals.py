"""The papers' notation for removals: "0*9, 10" is nine zeros and a ten."""

import re

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError
from mcstudy.formulas.keys import shown

_RUN = re.compile(r"(\d{1,18})(?:\s*[*×]\s*(\d{1,18}))?")
_EXAMPLE = 'write whole numbers, as in "0*9, 10" (nine zeros, then 10) or [0, 0, 3]'


def parse_removals(value: object) -> np.ndarray:
    if isinstance(value, list):
        for item in value:
            if type(item) not in (int, float) or not 0 <= item < 1e18 or item % 1:
                raise InputError(f"{shown(item)} is not a number of units: {_EXAMPLE}")
        runs = [(int(item), 1) for item in value]
    elif isinstance(value, str):
        runs = []
        for item in re.split("[,;،]", value.strip().strip("()[]")):
            if not (match := _RUN.fullmatch(item.strip())):
                raise InputError(f"cannot read {shown(item.strip())}: {_EXAMPLE}")
            runs.append((int(match[1]), int(match[2] or 1)))
    else:
        raise InputError(f"cannot read {shown(value)}: {_EXAMPLE}")
    units = sum((removed + 1) * times for removed, times in runs)
    if not 0 < units <= limits.SAMPLE_SIZE:
        raise InputError(
            f"these removals make n = {units:,}: it must be from 1 to {limits.SAMPLE_SIZE:,}"
        )
    return np.repeat([float(removed) for removed, _ in runs], [times for _, times in runs])


def format_removals(removals: np.ndarray) -> str:
    parts = []
    starts = np.flatnonzero(np.diff(removals, prepend=-1))
    lengths = np.diff(starts, append=len(removals))
    for removed, times in zip(removals[starts].astype(int).tolist(), lengths.tolist(), strict=True):
        parts += [f"{removed}*{times}"] if times > 2 else [str(removed)] * times
    return ", ".join(parts)
