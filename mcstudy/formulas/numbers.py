"""A number written as a formula, such as "0.8 * n"."""

import math
from collections.abc import Mapping

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.symbolic.expr import Expr, const
from mcstudy.symbolic.parser import parse
from mcstudy.symbolic.vocabulary import Function


def number(value: str | float, factors: Mapping[str, float]) -> float:
    """A number, or the value of a formula in `factors`."""
    if not isinstance(value, str):
        return float(value)
    e = parse(value, {name: const(factor) for name, factor in factors.items()}, _ROUNDING)
    if not math.isfinite(result := _value(e)) and e.op != "const":
        raise InputError(f"'{value}' is not a finite number")
    return result


def _value(e: Expr) -> float:
    if e.op == "const":
        return float(e.data)
    return float(Map([e], [], [])(np.empty((1, 0)), np.empty((0, 1, 1)))[0, 0, 0])


# Only for numbers, since they have no derivative. The margin keeps 0.29 * 100 from falling to 28.
_ROUNDING: dict[str, Function] = {
    "floor": (1, lambda a: const(float(np.floor(_value(a) + 1e-9)))),
    "ceil": (1, lambda a: const(float(np.ceil(_value(a) - 1e-9)))),
}
