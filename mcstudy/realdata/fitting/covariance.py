"""The covariance of the estimated parameters, as a table by name and name."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np

Covariance = dict[str, dict[str, float]]


def from_errors(
    se: Mapping[str, float], correlation: Callable[[str, str], float] = lambda *_: math.nan
) -> Covariance:
    """Its diagonal is always the square of `se`. `correlation` is asked for pairs that have one."""
    table = {a: {b: se[a] * se[b] if a == b else math.nan for b in se} for a in se}
    for a, b in combinations(se, 2):
        if 0 < se[a] * se[b] < math.inf:
            table[a][b] = table[b][a] = se[a] * se[b] * correlation(a, b)
    return table


def of_factors(factors: Mapping[str, np.ndarray]) -> Callable[[str, str], float]:
    """The correlation by the observed information, whose inverse is the factors' inner products."""

    def correlation(a: str, b: str) -> float:
        one, other = (f / math.hypot(*f) for f in (factors[a][:, 0], factors[b][:, 0]))
        return float(one @ other)

    return correlation


def of_posterior(
    se: Mapping[str, float], spreads: Callable[[Sequence[str]], Sequence[float]]
) -> Callable[[str, str], float]:
    """The correlation from var(a + b) - var(a - b) = 4 cov(a, b), so that it needs only a method's
    standard deviations of formulas. Each parameter is first scaled to about 1, to keep digits."""

    def correlation(a: str, b: str) -> float:
        p, q = (2.0 ** round(math.log2(se[name])) for name in (a, b))
        plus, minus = spreads([f"{a} / {p!r} {sign} {b} / {q!r}" for sign in "+-"])
        return float(np.clip((plus**2 - minus**2) / 4 * (p / se[a]) * (q / se[b]), -1, 1))

    return correlation
