"""From running sums to measures and their Monte Carlo standard errors, for many targets at once.

The measures and their normal-theory errors are those of Morris, White and Crowther (2019), as in
rsimsum and Stata's simsum; `Sums.normal` selects those forms. By default standard errors come from
the delta method with the estimates' own moments, so they hold for skewed estimators. With K
replicates, the variance of a log is:

    of a standard deviation             (kurtosis - 1) / 4K
    of a ratio of variances of x and y  ((kurt x - 1) + (kurt y - 1) - 2 (E x^2 y^2 - 1)) / K

for x and y standardised. Every formula gives three arrays (targets,): value, error and K.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mcstudy.measures import slots


@dataclass(frozen=True)
class Sums:
    """One row per target: its method's header, and its own slots."""

    headers: np.ndarray
    rows: np.ndarray
    truths: np.ndarray  # NaN where there is no single one
    normal: bool = False
    bounds: np.ndarray | None = None  # (2, targets): the Cramér-Rao bound, and its own error


Figures = tuple[np.ndarray, np.ndarray, np.ndarray]  # value, mcse, used
Formula = Callable[[Sums], Figures]


class _Moments:
    def __init__(self, sums: Sums, at: int) -> None:
        self.n, self.mean, m2, _, self.m4 = sums.rows[:, at : at + slots.MOMENTS].T
        self.m2 = np.maximum(m2, 0)
        self.df = np.where(self.n > 1, self.n - 1, np.nan)
        self.variance = self.m2 / self.df

    @property
    def relative_variance_of_squares(self) -> np.ndarray:
        """Kurtosis minus one."""
        return np.maximum(self.n * self.m4 / self.m2 / self.m2 - 1, 0)


class _Joint:
    def __init__(self, sums: Sums, at: int) -> None:
        self.x, self.y = _Moments(sums, at), _Moments(sums, at + slots.MOMENTS)
        self.n, self.df = self.x.n, self.x.df
        self.xy, self.xxy, _, self.xxyy = sums.rows[:, at + 2 * slots.MOMENTS : at + slots.JOINT].T


def _root(variance: np.ndarray) -> np.ndarray:
    """The square root of a variance that rounding may have put just below zero."""
    return np.sqrt(np.maximum(variance, 0))


def mean_of(at: int) -> Formula:
    def formula(sums: Sums) -> Figures:
        m = _Moments(sums, at)
        return m.mean, np.sqrt(m.variance / m.n), m.n

    return formula


def mean_relative_error(sums: Sums) -> Figures:
    """Where the truth is one number other than 0."""
    mean, mcse, used = mean_of(slots.ABSOLUTE)(sums)
    size = np.abs(sums.truths)
    return mean / size, mcse / size, np.where(size > 0, used, 0)


def root_mean_of(at: int) -> Formula:
    def formula(sums: Sums) -> Figures:
        mean, mcse, used = mean_of(at)(sums)
        root = np.sqrt(mean)
        return root, np.where(mcse == 0, 0, mcse / (2 * root)), used

    return formula


def proportion(hits: np.ndarray, trials: np.ndarray) -> Figures:
    share = hits / trials
    return share, np.where(trials > 1, np.sqrt(share * (1 - share) / trials), np.nan), trials


def share_of(hits: int, trials: int) -> Formula:
    return lambda sums: proportion(sums.rows[:, hits], sums.rows[:, trials])


def rate_of(header_slots: Iterable[int]) -> Formula:
    """The share of all a method's replicates that those counts of its header make up."""
    counted = list(header_slots)

    def formula(sums: Sums) -> Figures:
        replicates = sums.headers[:, slots.STATUS : slots.FIRST].sum(axis=1)
        return proportion(sums.headers[:, counted].sum(axis=1), replicates)

    return formula


def coverage(sums: Sums) -> Figures:
    """Of a target's region if it is one, else of its intervals."""
    rows = sums.rows
    is_region = rows[:, slots.REGIONS] > 0
    return proportion(
        np.where(is_region, rows[:, slots.INSIDE], rows[:, slots.COVERED]),
        np.where(is_region, rows[:, slots.REGIONS], rows[:, slots.INTERVALS]),
    )


def selection_rate(sums: Sums) -> Figures:
    m = _Moments(sums, slots.SELECTED)
    return proportion(np.rint(m.mean * m.n), m.n)


def empirical_se(sums: Sums) -> Figures:
    m = _Moments(sums, slots.SPREAD)
    sd = np.sqrt(m.variance)
    relative = 1 / (2 * m.df) if sums.normal else m.relative_variance_of_squares / (4 * m.n)
    mcse = np.where(sd == 0, 0, sd * np.sqrt(relative))
    return np.where(np.isfinite(m.mean), sd, np.inf), mcse, m.n


def empirical_variance(sums: Sums) -> Figures:
    sd, mcse, used = empirical_se(sums)
    return sd**2, 2 * sd * mcse, used


def asymptotic_variance(sums: Sums) -> Figures:
    bound, error = np.full((2, len(sums.rows)), np.nan) if sums.bounds is None else sums.bounds
    return bound, error, np.where(np.isnan(bound), 0, _Moments(sums, slots.SPREAD).n)


def efficiency(sums: Sums) -> Figures:
    """A simulated bound is independent of the replicates."""
    (bound, error, used), (variance, mcse, _) = asymptotic_variance(sums), empirical_variance(sums)
    return bound / variance, bound / variance * np.hypot(error / bound, mcse / variance), used


def model_se_error(sums: Sums) -> Figures:
    both = _Joint(sums, slots.SPREAD_AND_VARIANCE)
    t, v = both.x, both.y
    ratio = np.sqrt(v.mean / t.variance)
    relative = v.variance / v.mean / v.mean / (4 * both.n)
    if sums.normal:
        relative += 1 / (2 * both.df)
    else:
        # A standard error often rises with its estimate, which steadies their ratio.
        together = both.xxy / t.m2 / v.mean
        relative += (t.relative_variance_of_squares - 2 * together) / (4 * both.n)
    return 100 * (ratio - 1), 100 * ratio * _root(relative), both.n


def precision_gain(sums: Sums) -> Figures:
    both = _Joint(sums, slots.PAIRED_SPREAD)
    own, reference = both.x, both.y
    ratio = reference.m2 / own.m2
    if sums.normal:
        relative = 4 * (1 - (both.xy / own.m2) * (both.xy / reference.m2)) / both.df
    else:
        together = both.n * both.xxyy / own.m2 / reference.m2 - 1
        apart = own.relative_variance_of_squares + reference.relative_variance_of_squares
        relative = (apart - 2 * together) / both.df
    identical = (own.m2 == reference.m2) & (own.m2 == both.xy)
    return 100 * (ratio - 1), np.where(identical, 0, 100 * ratio * _root(relative)), both.n


def mse_ratio(sums: Sums) -> Figures:
    both = _Joint(sums, slots.PAIRED_SQUARED)
    difference, reference = both.x, both.y
    excess = difference.mean / reference.mean
    residual = difference.m2 - 2 * excess * both.xy + excess**2 * reference.m2
    return 1 + excess, _root(residual / both.df / both.n) / reference.mean, both.n
