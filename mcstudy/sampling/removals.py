"""The papers' notation for removals: "0*9, 10" is nine zeros and a ten, as is "0*(m-1), n-m"."""

import re
from collections.abc import Mapping

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError
from mcstudy.formulas.keys import finite_number, shown
from mcstudy.sampling.notation import split_outside_brackets

_RUN = re.compile(r"(\d{1,18})(?:\s*[*×]\s*(\d{1,18}))?")
_EXAMPLE = 'write whole numbers, as in "0*9, 10" (nine zeros, then 10), "0*(m-1), n-m" or [0, 0, 3]'
_SEPARATORS = ",;،"
_ROUNDING = 1e-9  # how far a formula's value may be from a whole number, as 0.7 * 30 is


def parse_removals(value: object, factors: Mapping[str, float] | None = None) -> np.ndarray:
    """`factors` are the names that a formula in the pattern may use."""
    if isinstance(value, list):
        for item in value:
            if type(item) not in (int, float) or not 0 <= item < 1e18 or item % 1:
                raise InputError(f"{shown(item)} is not a number of units: {_EXAMPLE}")
        runs = [(int(item), 1) for item in value]
    elif isinstance(value, str):
        runs = [_run(item.strip(), factors or {}) for item in _items(value.strip())]
    else:
        raise InputError(f"cannot read {shown(value)}: {_EXAMPLE}")
    units = sum((removed + 1) * times for removed, times in runs)
    if not 0 < units <= limits.SAMPLE_SIZE:
        raise InputError(
            f"these removals make n = {units:,}: it must be from 1 to {limits.SAMPLE_SIZE:,}"
        )
    return np.repeat([float(removed) for removed, _ in runs], [times for _, times in runs])


def even_removals(units: int, failures: int) -> np.ndarray:
    """As equal as whole numbers can be. The first failures take what is left over."""
    each, left_over = divmod(units - failures, failures)
    return np.repeat([each + 1.0, each], [left_over, failures - left_over])


def _items(text: str) -> list[str]:
    plain = re.split(f"[{_SEPARATORS}]", text.strip("()[]"))
    if all(_RUN.fullmatch(item.strip()) for item in plain):
        return plain
    enclosed = text.startswith(("(", "[")) and split_outside_brackets(text[1:-1], _SEPARATORS)
    items = enclosed or split_outside_brackets(text, _SEPARATORS)
    if not items:
        raise InputError(f"cannot read {shown(text)}: its brackets do not pair off")
    return items


def _run(item: str, factors: Mapping[str, float]) -> tuple[int, int]:
    """A number, and how often it is repeated. In a sum such as n - 2*m, the * multiplies."""
    if match := _RUN.fullmatch(item):
        return int(match[1]), int(match[2] or 1)
    if not re.search(r"[^\W\d]|\(", item):
        raise InputError(f"cannot read {shown(item)}: {_EXAMPLE}")
    is_sum = split_outside_brackets(item, "+-−–") != [item]
    parts = [item] if is_sum else split_outside_brackets(item, "*×") or [item]
    if len(parts) > 2:
        raise InputError(f"{shown(item)} repeats twice: put a product in brackets, as in (2*m)*3")
    removed, times = (_whole(part, factors) for part in [*parts, "1"][:2])
    return removed, times


def _whole(formula: str, factors: Mapping[str, float]) -> int:
    value = finite_number(formula, factors)
    if value > limits.SAMPLE_SIZE:
        raise InputError(
            f"{shown(formula.strip())} is {value:g}: the limit is {limits.SAMPLE_SIZE:,}"
        )
    if value < -_ROUNDING or abs(value - round(value)) > _ROUNDING:
        at = ", ".join(f"{name} = {factors[name]:g}" for name in "nm" if name in factors)
        remedy = (
            "a count goes in brackets, as in 0*(m-1), and the pattern must suit every cell"
            if value < 0
            else "round it with floor() or ceil()"
        )
        raise InputError(
            f"{shown(formula.strip())} is {value:g}{f' for {at}' if at else ''} "
            f"but must be a whole number from 0: {remedy}"
        )
    return round(value)


def format_removals(removals: np.ndarray) -> str:
    parts = []
    starts = np.flatnonzero(np.diff(removals, prepend=-1))
    lengths = np.diff(starts, append=len(removals))
    for removed, times in zip(removals[starts].astype(int).tolist(), lengths.tolist(), strict=True):
        parts += [f"{removed}*{times}"] if times > 2 else [str(removed)] * times
    return ", ".join(parts)
