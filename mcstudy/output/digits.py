"""Rounding that follows the Monte Carlo error: the last digit shown is its first."""

import math
from collections import Counter
from collections.abc import Sequence

_MOST_DECIMALS = 6  # beyond these, an exponent is easier to read
_LARGEST = 1e6
_WITHOUT_ERROR = 4  # significant digits
_MOST_SIGNIFICANT = 8


def _exponent(number: float) -> int:
    return int(f"{number:.0e}".partition("e")[2])


def _own_decimals(value: float, mcse: float) -> int | None:
    if not (math.isfinite(value) and math.isfinite(mcse) and mcse > 0):
        return None
    return min(-_exponent(mcse), _MOST_SIGNIFICANT - 1 - _exponent(value or mcse))


def decimals_for(figures: Sequence[tuple[float, float]]) -> list[int]:
    """Decimal places for like figures, given as (value, mcse).

    A figure gets one more than it needs where that makes it match its neighbours, and never fewer.
    """
    own = [_own_decimals(*figure) for figure in figures]
    counts = Counter(places for places in own if places is not None)
    common = max(counts, key=lambda d: (counts[d] + counts[d - 1], -d), default=None)
    chosen = []
    for (value, _), places in zip(figures, own, strict=True):
        if places is None:
            places = _places_without_error(value, common)
        chosen.append(common if common is not None and places == common - 1 else places)
    return chosen


def _places_without_error(value: float, common: int | None) -> int:
    if not math.isfinite(value) or value == round(value) < _LARGEST:
        return 3 if common is None else common
    return _WITHOUT_ERROR - 1 - _exponent(value)


def rounded(value: float, decimals: int, fixed: bool = False) -> str:
    """`value` to that many places, with an exponent where it would be long, unless `fixed`."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    is_tiny = decimals > _MOST_DECIMALS and abs(value) < 1e-3
    if abs(value) >= (1e15 if fixed else _LARGEST) or (is_tiny and not fixed):
        if round(value, decimals) == 0:
            return "0" if value == 0 or decimals > 0 else f"{value:.0e}".replace("+", "")
        exponent = math.floor(math.log10(abs(round(value, decimals))))
        digits, _, power = f"{value:.{min(15, max(0, exponent + decimals))}e}".partition("e")
        return f"{digits}e{int(power)}"
    return f"{value:z.{max(0, decimals)}f}"


def level_text(value: object) -> str:
    """A factor's value, or a true value, as it is shown."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
