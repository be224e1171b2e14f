"""The range of a parameter, and its link to the whole line."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import INF, ZERO, Expr


@dataclass(frozen=True)
class Domain:
    low: float
    high: float

    @classmethod
    def parse(cls, value: object) -> "Domain":
        if isinstance(value, str):
            if value.lower() not in _NAMED:
                raise unknown("range", value, [*_NAMED, "[low, high]"])
            return _NAMED[value.lower()]
        try:
            low, high = (float(end) for end in value)  # type: ignore[attr-defined]
        except (TypeError, ValueError):
            raise InputError('write "positive", "real", "unit" or [low, high]') from None
        if not low < high:
            raise InputError(f"the range [{low:g}, {high:g}] is empty: put the lower end first")
        return cls(low, high)

    def __str__(self) -> str:
        names = {POSITIVE: "positive", REAL: "any real number"}
        return names.get(self, f"between {self.low:g} and {self.high:g}")

    def __and__(self, other: "Domain") -> "Domain":
        return Domain(max(self.low, other.low), min(self.high, other.high))

    def from_line(self, u: Expr) -> Expr:
        """An increasing map onto the domain. In each, a step of 1 is a moderate change."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            return self.low + (self.high - self.low) * fn.sigmoid(u)
        if math.isfinite(self.low):
            return self.low + fn.exp(u)
        return self.high - fn.exp(-u) if math.isfinite(self.high) else fn.hold(fn.sinh(u))

    def inside(self, values: Any) -> Any:
        """An estimate on the boundary, moved just off it: there a formula may be 0 / 0."""
        if self == REAL:
            return values
        low, high = (math.nextafter(a, b) for a, b in ((self.low, INF), (self.high, -INF)))
        low, high = max(low, self.low + 1e-100), min(high, self.high - 1e-100)
        if isinstance(values, float):
            return low if values == self.low else high if values == self.high else values
        values = np.where(values == self.low, low, values) if self.low > -INF else values
        return np.where(values == self.high, high, values) if self.high < INF else values

    def at(self, u: float) -> float:
        """`from_line` of a number."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            return self.low + (self.high - self.low) / (1 + math.exp(-u))
        if math.isfinite(self.low):
            return self.low + math.exp(u)
        return self.high - math.exp(-u) if math.isfinite(self.high) else math.sinh(u)

    def to_line(self, value: Expr) -> Expr:
        if self == REAL:
            return fn.asinh(value)
        above = fn.log(value - self.low) if math.isfinite(self.low) else ZERO
        return above - fn.log(self.high - value) if math.isfinite(self.high) else above

    def typical(self, share: float) -> float:
        """An unremarkable value inside, which grows with `share` between 0 and 1."""
        if math.isfinite(self.low) and math.isfinite(self.high):
            return self.low + (self.high - self.low) * (0.3 + 0.5 * share)
        if math.isfinite(self.high):
            return self.high - 2.5 + 1.3 * share
        return (self.low if math.isfinite(self.low) else 0.0) + 1.2 + 1.3 * share


POSITIVE, REAL, UNIT = Domain(0.0, INF), Domain(-INF, INF), Domain(0.0, 1.0)
_NAMED = {"positive": POSITIVE, "real": REAL, "unit": UNIT}
