"""Rounding that follows the Monte Carlo error: the last digit shown is its first."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence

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


def _commonest(own: Iterable[int | None]) -> int | None:
    """The decimal places that suit the most figures, if each may have one more than it needs."""
    counts = Counter(places for places in own if places is not None)
    return max(counts, key=lambda d: (counts[d] + counts[d - 1], -d), default=None)


def decimals_for(
    figures: Sequence[tuple[float, float]], groups: Sequence[Hashable] | None = None
) -> list[int]:
    """Decimal places for like figures, given as (value, mcse).

    A figure gets one more than it needs where that makes it match the others, and never fewer.
    Matching within its group, the figures that it is compared with, comes first.
    """
    own = [_own_decimals(*figure) for figure in figures]
    overall = _commonest(own)
    members: dict[Hashable, list[int]] = defaultdict(list)
    for k, group in enumerate(groups or [None] * len(figures)):
        members[group].append(k)
    chosen = [0] * len(figures)
    for positions in members.values():
        needed = [own[k] for k in positions]
        suits = overall is not None and set(needed) <= {overall, overall - 1, None}
        common = overall if suits else _commonest(needed)
        for k, places in zip(positions, needed, strict=True):
            places = _places_without_error(figures[k][0], common) if places is None else places
            chosen[k] = places + 1 if places + 1 == common else places
    return chosen


def _places_without_error(value: float, common: int | None) -> int:
    if not math.isfinite(value) or (value == round(value) and abs(value) < _LARGEST):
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
    value = round(value, decimals + 1) if decimals < -1 else value
    return f"{value:z.{max(0, decimals)}f}"


def level_text(value: object) -> str:
    """A factor's value, or a true value, as it is shown."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
