"""Every built-in family and some users' formulas, each with its cdf written afresh for mpmath."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mpmath as mp
import numpy as np
from scipy import stats

from mcstudy.families.catalogue import Catalogue


def positive(*names):
    return dict.fromkeys(names, "positive")


USERS = {
    **{
        f"{generator}_lindley": {"baseline": "lindley", "generator": generator}
        for generator in ("alpha_power", "inverse")
    },
    "by_pdf": {"parameters": positive("k", "s"), "pdf": "x^(k - 1) * exp(-x/s)", "normalise": True},
    "by_hazard": {"parameters": positive("a", "b", "k"), "hazard": "a/(1 + x^2) + b * x^(k - 1)"},
    "by_quantile": {"parameters": positive("a", "k"), "quantile": "(-log(1 - p))^k * (a + 1)"},
    "two_kinds": {"mixture": {"early": "exponential", "late": "weibull"}},
    "chen": {  # it hides the built-in one
        "parameters": positive("lambda", "beta"),
        "cdf": "1 - exp(lambda * (1 - exp(x^beta)))",
    },
    "greek_gumbel": {
        "parameters": {"μ": "real", "σ": "positive"},
        "cdf": "exp(-exp(-(x - μ)/σ))",
        "support": ["-inf", "inf"],
    },
    "half_normal": {"parameters": positive("S"), "cdf": "erf(x / (S * sqrt(2)))"},
    "linear_hazard": {"parameters": positive("E", "gamma"), "cumulative_hazard": "E*x + gamma*x^2"},
    "pareto": {"parameters": positive("k", "a"), "sf": "(k/x)^a", "support": ["k", "inf"]},
    "marshall_olkin": {
        "parameters": positive("a", "k", "s"),
        "sf": "a * exp(-(x/s)^k) / (1 - (1 - a) * exp(-(x/s)^k))",
    },
    "modified_weibull": {"parameters": positive("a", "b", "c"), "sf": "exp(-a * x^b * exp(c*x))"},
    "alpha_power": {
        "parameters": positive("a", "k", "s"),
        "cdf": "(a^(1 - exp(-(x/s)^k)) - 1) / (a - 1)",
    },
    "half_cauchy": {"parameters": positive("s"), "cdf": "2/pi * atan(x/s)"},
    "chen_poisson": {"baseline": "chen", "series": "poisson", "extreme": "min"},
    "two_modes": {"baseline": "inverse_weibull", "series": "theta + theta^20", "extreme": "max"},
    "bell": {"baseline": "exponential", "series": "exp(exp(theta) - 1) - 1", "extreme": "min"},
}
CATALOGUE = Catalogue(USERS)


@dataclass(frozen=True)
class Case:
    name: str
    values: tuple[float, ...]  # in the family's order
    cdf: Callable[..., Any]  # of x and the values
    scipy: Any = None
    hazards: tuple[float, float] = (1e-60, 200)  # how far into the tails doubles can follow

    @property
    def family(self):
        return CATALOGUE.find(self.name)

    @property
    def params(self):
        return np.array([self.values], dtype=float)

    def __str__(self):
        return "-".join([self.name, *(f"{value:.13g}" for value in self.values)])


SERIES = {
    "poisson": lambda t: mp.expm1(t),
    "geometric": lambda t: t / (1 - t),
    "logarithmic": lambda t: -mp.log1p(-t),
    "binomial": lambda t, m: (1 + t) ** m - 1,
}


def maximum(baseline, series, size=2):
    def cdf(x, *values):
        g, (theta, *more) = baseline(x, *values[:size]), values[size:]
        return series(theta * g, *more) / series(theta, *more) if theta else g

    return cdf


def minimum(baseline, series, size=2):
    survival = maximum(lambda *arguments: 1 - baseline(*arguments), series, size)
    return lambda *arguments: 1 - survival(*arguments)


def _exponential(x, scale):
    return 1 - mp.exp(-x / scale)


def _weibull(x, shape, scale):
    return 1 - mp.exp(-((x / scale) ** shape))


def _frechet(x, shape, scale):
    return mp.exp(-((scale / x) ** shape))


def _chen(x, rate, beta):
    return 1 - mp.exp(rate * (1 - mp.exp(x**beta)))


def _wald(x, mu, shape):
    root = mp.sqrt(shape / x)
    return mp.ncdf(root * (x / mu - 1)) + mp.exp(2 * shape / mu) * mp.ncdf(-root * (x / mu + 1))


def _lindley(x, theta):
    return 1 - (1 + theta + theta * x) / (1 + theta) * mp.exp(-theta * x)


def generated(baseline, cdf, size=2):
    return lambda x, *values: cdf(baseline(x, *values[:size]), *values[size:])


def compound(name, *values):
    baseline, series = name.split("_")
    if baseline == "iw":
        return Case(name, values, maximum(lambda x, a, b: mp.exp(-a / x**b), SERIES[series]))
    return Case(name, values, minimum(lambda x, a, b: 1 - mp.exp(-a * x**b), SERIES[series]))


_NEAR = (1e-6, 200)  # above a lower end other than 0, and for erf
CASES = [
    Case("exponential", (2,), _exponential, stats.expon(0, 2)),
    Case(
        "exponential2", (-1, 2), lambda x, a, s: _exponential(x - a, s), stats.expon(-1, 2), _NEAR
    ),
    Case("weibull", (1.5, 2), _weibull, stats.weibull_min(1.5, 0, 2)),
    Case("inverse_weibull", (4.5, 2), _frechet, stats.invweibull(4.5, 0, 2)),
    Case(
        "lognormal",
        (0.3, 0.8),
        lambda x, mu, sigma: mp.ncdf(mp.log(x), mu, sigma),
        stats.lognorm(0.8, 0, np.exp(0.3)),
    ),
    Case(
        "gamma",
        (2.5, 3),
        lambda x, a, s: mp.gammainc(a, 0, x / s, regularized=True),
        stats.gamma(2.5, 0, 3),
    ),
    Case("loglogistic", (3, 2), lambda x, c, s: x**c / (x**c + s**c), stats.fisk(3, 0, 2)),
    Case("rayleigh", (2,), lambda x, s: 1 - mp.exp(-x * x / (2 * s * s)), stats.rayleigh(0, 2)),
    Case(
        "gompertz",
        (0.4, 2),
        lambda x, c, s: 1 - mp.exp(c - c * mp.exp(x / s)),
        stats.gompertz(0.4, 0, 2),
    ),
    Case("lomax", (2.5, 2), lambda x, c, s: 1 - (s / (s + x)) ** c, stats.lomax(2.5, 0, 2)),
    Case(
        "burr12",
        (3, 1.5, 2),
        lambda x, c, d, s: 1 - (1 + (x / s) ** c) ** -d,
        stats.burr12(3, 1.5, 0, 2),
    ),
    Case(
        "exponentiated_exponential",
        (2.5, 2),
        lambda x, a, s: _exponential(x, s) ** a,
        stats.exponweib(2.5, 1, 0, 2),
    ),
    Case(
        "exponentiated_weibull",
        (0.6, 1.5, 2),
        lambda x, a, c, s: _weibull(x, c, s) ** a,
        stats.exponweib(0.6, 1.5, 0, 2),
    ),
    Case("lindley", (0.7,), _lindley),
    *(
        compound(f"{baseline}_{series}", 1.2, 2.5, *theta)
        for baseline in ("iw", "weibull")
        for series, theta in {
            "poisson": [2],
            "geometric": [0.6],
            "logarithmic": [0.8],
            "binomial": [1.5, 4],
        }.items()
    ),
    Case(
        "weibull3",
        (-1, 1.5, 2),
        lambda x, a, c, s: _weibull(x - a, c, s),
        stats.weibull_min(1.5, -1, 2),
        _NEAR,
    ),
    Case("inverse_gaussian", (2, 3), _wald, stats.invgauss(2 / 3, 0, 3)),
    Case("inverse_gaussian", (1, 400), _wald, stats.invgauss(1 / 400, 0, 400)),
    Case(
        "birnbaum_saunders",
        (0.7, 2),
        lambda x, a, s: mp.ncdf((mp.sqrt(x / s) - mp.sqrt(s / x)) / a),
        stats.fatiguelife(0.7, 0, 2),
    ),
    Case(
        "generalised_gamma",
        (2.5, 0.7, 3),
        lambda x, a, c, s: mp.gammainc(a, 0, (x / s) ** c, regularized=True),
        stats.gengamma(2.5, 0.7, 0, 3),
    ),
    *(
        Case(
            "generalised_pareto",
            (shape, 2),
            lambda x, c, s: 1 - mp.exp(-mp.log1p(c * x / s) / c),
            stats.genpareto(round(shape, 9), 0, 2),
            (1e-60, 200 if shape >= 0 else 40),
        )
        for shape in (0.3, 1e-30, -0.2)
    ),
    Case("half_logistic", (2,), lambda x, s: mp.tanh(x / s / 2), stats.halflogistic(0, 2)),
    Case(
        "beta",
        (0.7, 3),
        lambda x, a, b: mp.betainc(a, b, 0, x, regularized=True),
        stats.beta(0.7, 3),
        (1e-60, 40),
    ),
    Case("normal", (-1, 2), mp.ncdf, stats.norm(-1, 2)),
    Case("logistic", (-1, 2), lambda x, a, s: 1 / (1 + mp.exp((a - x) / s)), stats.logistic(-1, 2)),
    *(
        Case(f"{generator}_weibull", (1.5, 2, *values), generated(_weibull, cdf))
        for generator, values, cdf in [
            ("marshall_olkin", (0.3,), lambda g, a: 1 - a * (1 - g) / (1 - (1 - a) * (1 - g))),
            ("kumaraswamy", (2.5, 0.9), lambda g, a, b: 1 - (1 - g**a) ** b),
            ("beta", (2.5, 0.8), lambda g, a, b: mp.betainc(a, b, 0, g, regularized=True)),
            ("transmuted", (-0.6,), lambda g, t: (1 + t) * g - t * g * g),
            ("topp_leone", (0.6,), lambda g, a: (g * (2 - g)) ** a),
        ]
    ),
    Case("exponentiated_lomax", (2.5, 2, 3), lambda x, c, s, a: (1 - (s / (s + x)) ** c) ** a),
    *(
        Case(
            "alpha_power_lindley",
            (0.7, alpha),
            generated(_lindley, lambda g, a: (a**g - 1) / (a - 1) if a != 1 else g, 1),
        )
        for alpha in (1, 5)
    ),
    Case("inverse_lindley", (0.7,), lambda x, t: 1 - _lindley(1 / x, t)),
    Case("by_pdf", (0.6, 2), lambda x, a, s: mp.gammainc(a, 0, x / s, regularized=True)),
    Case("by_hazard", (1, 2, 0.4), lambda x, a, b, k: 1 - mp.exp(-a * mp.atan(x) - b * x**k / k)),
    Case("by_quantile", (1, 0.5), lambda x, a, k: _weibull(x, 1 / k, a + 1)),
    Case(
        "two_kinds",
        (0.3, 1, 3, 5),
        lambda x, w, a, c, s: w * _exponential(x, a) + (1 - w) * _weibull(x, c, s),
    ),
    Case("chen", (0.5, 0.8), _chen),
    Case("kumaraswamy", (2, 3), lambda x, a, b: 1 - (1 - x**a) ** b, hazards=(1e-60, 40)),
    Case("gumbel", (-1, 2), lambda x, a, s: mp.exp(-mp.exp((a - x) / s)), stats.gumbel_r(-1, 2)),
    Case("greek_gumbel", (-1, 2), lambda x, a, s: mp.exp(-mp.exp((a - x) / s))),
    Case("half_normal", (2,), lambda x, s: mp.erf(x / s / mp.sqrt(2)), stats.halfnorm(0, 2), _NEAR),
    Case("linear_hazard", (0.5, 0.3), lambda x, a, b: 1 - mp.exp(-a * x - b * x * x)),
    Case("pareto", (2, 3.5), lambda x, k, a: 1 - (k / x) ** a, stats.pareto(3.5, 0, 2), _NEAR),
    Case("half_cauchy", (2,), lambda x, s: 2 * mp.atan(x / s) / mp.pi),
    Case("chen_poisson", (0.5, 0.8, -3), minimum(_chen, SERIES["poisson"])),
    Case("two_modes", (2, 1, 1), maximum(_frechet, lambda t: t + t**20)),
    Case("bell", (2, 0.7), minimum(_exponential, lambda t: mp.expm1(mp.expm1(t)), 1)),
]
EXTREME_COMPOUNDS = [
    compound(f"{baseline}_{series}", 1.2, 2.5, theta, *([4] if series == "binomial" else []))
    for baseline in ("iw", "weibull")
    for series, thetas in {
        "poisson": [0, 1e-12, -1e-9, -35, 500],
        "geometric": [0, 1e-12, 1 - 1e-12],
        "logarithmic": [0, 1e-12, 1 - 1e-12],
        "binomial": [1e-12, 1e6],
    }.items()
    for theta in thetas
] + [replace(CASES[-1], values=(2, theta)) for theta in (1e-9, 4)]
