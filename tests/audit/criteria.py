"""What each estimator maximises, from the manual's definitions, as a function of the parameters."""

import numpy as np
from audit import curves as c
from scipy import special as sp

log, exp = np.log, np.exp


def failures_of(data):
    """The failure times, the units at risk at each, and the number of failures unseen."""
    exact, right = data.count("exact"), data.count("right")
    at_risk = np.cumsum((exact + right)[::-1])[::-1]
    return data.time[exact > 0], at_risk[exact > 0], int(data.count("unseen").sum())


def positions(data):
    """The mean and the variance of F at each failure, and Kaplan and Meier's F before and after."""
    _, at_risk, unseen = failures_of(data)
    at_risk = np.r_[at_risk[0] + np.arange(unseen, 0, -1), at_risk]
    mean, square = np.cumprod(at_risk / (at_risk + 1)), np.cumprod(at_risk / (at_risk + 2))
    steps = 1 - np.r_[1, np.cumprod(1 - 1 / at_risk)]
    return [own[unseen:] for own in (1 - mean, square - mean**2, steps[:-1], steps[1:])]


def _spacings(log_s, log_f):
    """The logs of the m + 1 gaps."""
    s0, s1, c0, c1 = log_s[..., :-1], log_s[..., 1:], log_f[..., :-1], log_f[..., 1:]
    inner = np.where(c1 < s0, c1 + c.other(c0 - c1), s0 + c.other(s1 - s0))
    return np.concatenate([log_f[..., :1], inner, log_s[..., -1:]], axis=-1)


def distance(name, case, data, whole=None):
    """`whole` is the sample of which `data` is a part; it sets the unit of the criterion."""
    x, _, unseen = failures_of(data)
    mean, variance, before, after = positions(data)
    mid, right, n = (before + after) / 2, data.count("right"), len(x)

    def objective(*values):
        law = case.at(*values)
        _, log_s, log_f = law(x)
        cdf = exp(log_f)
        if name == "mps":
            withdrawn = law(data.time[right > 0])[1] @ right[right > 0]
            return _spacings(log_s, log_f).sum(-1) + withdrawn + unseen * log_f[..., 0]
        if name == "kolmogorov":
            last = exp(law(data.time[-1:])[2][..., 0]) - after[-1]
            return -np.maximum(np.maximum(after - cdf, cdf - before).max(-1), last)
        terms = {
            "ls": lambda: (cdf - mean) ** 2,
            "wls": lambda: (cdf - mean) ** 2 / variance / np.mean(1 / positions(whole or data)[1]),
            "cvm": lambda: (cdf - mid) ** 2,
            "ad": lambda: -2 * (mid * log_f + (1 - mid) * log_s),
            "rad": lambda: -2 * (cdf + (1 - mid) * log_s),
            "lad": lambda: 2 * (cdf - mid * log_f),
            "ad2l": lambda: 2 * (log_f + mid / cdf),
            "msad": lambda: np.abs(exp(_spacings(log_s, log_f)) - 1 / (n + 1)),
            "msald": lambda: np.abs(_spacings(log_s, log_f) + log(n + 1)),
        }
        return -terms[name]().sum(-1)

    return objective


def median_ranks(data):
    """Benard's."""
    n = data.count("exact", "right", "unseen").sum()
    return ((n + 1) * positions(data)[0] - 0.3) / (n + 0.4)


def regression(name, case, data, whole=None):
    """`percentile`, and the general forms of rank regression."""
    x, every = failures_of(data)[0], failures_of(whole or data)[0]
    p = positions(data)[0] if name == "percentile" else median_ranks(data)

    def objective(*values):
        if name == "rry":
            return -((c.log_total(case.at(*values)(x)) - log(-np.log1p(-p))) ** 2).sum(-1)
        fitted = case.law.quantile(p, *(np.asarray(v)[..., None] for v in values))
        gaps = log(x / fitted) if name == "rrx" else (x - fitted) / (every.std() or every[0])
        return -(gaps**2).sum(-1)

    return objective


_T = np.linspace(-6.4, 6.4, 1601)  # the log odds are sinh of these, so tails reach e^-300
_ODDS = np.sinh(_T)
HAZARDS, LEVELS = np.logaddexp(0, _ODDS), sp.expit(_ODDS)
WEIGHTS = LEVELS * sp.expit(-_ODDS) * np.cosh(_T) * (_T[1] - _T[0])


def moment_gaps(name, case, data):
    """Between the fitted and the sample's moments or L-moments, in units of the sample's spread."""
    x, orders = failures_of(data)[0], range(len(case.truth))
    z, n = (x - x.mean()) / x.std(), len(x)
    if name == "moments":
        seen = [np.mean(z ** (k + 1)) for k in orders]
    else:  # the probability-weighted moments, which fix the L-moments and are fixed by them
        seen = [np.mean(z * sp.comb(np.arange(n), k) / sp.comb(n - 1, k)) for k in orders]

    def gaps(*values):
        q = (case.law.time_at(HAZARDS, *values) - x.mean()) / x.std()
        fitted = [(q ** (k + 1) if name == "moments" else q * LEVELS**k) @ WEIGHTS for k in orders]
        return np.subtract(fitted, seen)

    return gaps
