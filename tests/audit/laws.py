"""The audited families: every built-in one, each generator, and some typed as users type them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from audit import curves as c
from scipy import special as sp

log, exp = np.log, np.exp


@dataclass(frozen=True)
class Law:
    """`parameters` has each one's role (see spaces.py) and a typical value in the unit 1."""

    name: str
    curves: Callable
    parameters: dict
    inverse: Callable | None = None  # of the cumulative hazard and the parameters
    table: dict | None = None  # as typed in a study file
    given: dict = field(default_factory=dict)
    support: str = "positive"  # or "real", or "unit"
    # Of the parameters: where the likelihood has a spike that is no estimate, in every sample.
    spike: Callable | None = None
    jump: float | None = None  # a time at which the density jumps

    def __str__(self):
        return self.name

    @property
    def roles(self):
        return {name: role for name, (role, _) in self.parameters.items()}

    @property
    def has_unit(self):
        return not {"shape", "real", "share", "signed"} >= set(self.roles.values())

    @property
    def has_end(self):
        """Whether a parameter decides where the support ends."""
        return bool({"start", "positive start", "end", "tail"} & set(self.roles.values()))

    def quantile(self, p, *values):
        return self.time_at(-np.log1p(-np.asarray(p, dtype=float)), *values)

    def time_at(self, hazard, *values):
        """By bisection, where there is no formula."""
        if self.inverse:
            return self.inverse(hazard, *values)
        time = {"positive": exp, "real": np.sinh, "unit": sp.expit}[self.support]
        at, step = np.zeros(np.broadcast(hazard, *values).shape), 256.0
        for _ in range(60):
            short = c.log_total(self.curves(time(at), *values)) < log(hazard)
            at, step = at + np.where(short, step, -step), step / 2
        return time(at)


def _shape(value):
    return "shape", value


SCALE, REAL = ("scale", 2.0), ("location", -1.0)


def _two(shape):
    return {"shape": _shape(shape), "scale": SCALE}


def _weibull_at(h, shape, scale):
    return scale * h ** (1 / shape)


def _burr_at(h, power, d, scale):
    return scale * exp((h / d + c.other(-h / d)) / power)


def _powered_at(h, power, shape, scale):
    log_cdf = c.other(-h) / power
    return scale * exp(np.where(log_cdf < -36, log_cdf, log(-c.other(log_cdf))) / shape)


def _normal_at(h):
    return -sp.ndtri_exp(-h)


def _gamma_at(h, shape, power, scale):
    z = np.where(h < 0.7, sp.gammaincinv(shape, -np.expm1(-h)), sp.gammainccinv(shape, exp(-h)))
    return scale * z ** (1 / power)


def _pareto_at(h, shape, scale):
    return scale * h * sp.exprel(shape * h)


def _compound(baseline, series, theta):
    def curves(x, alpha, beta, theta):
        if baseline == "iw":
            return getattr(c, series)(c.inverse(c.by_rate)(x, alpha, beta), theta)
        return c.flip(getattr(c, series)(c.flip(c.by_rate(x, alpha, beta)), theta))

    role = "scale^beta" if baseline == "iw" else "rate^beta"
    parameters = {"alpha": (role, 1.2), "beta": _shape(2.0), "theta": theta}
    given = {"m": 3} if series == "binomial" else {}
    return Law(f"{baseline}_{series}", curves, parameters, given=given)


_THETAS = {
    "poisson": ("real", 2.0),
    "geometric": ("share", 0.6),
    "logarithmic": ("share", 0.7),
    "binomial": _shape(1.5),
}
_PLACED = {"location": REAL, "scale": SCALE}
_WALD = {"mu": SCALE, "lambda": ("scale", 5.0)}

BUILT_IN = [
    Law("exponential", c.exponential, {"scale": SCALE}, lambda h, s: h * s),
    Law(
        "exponential2",
        c.shifted(c.exponential),
        {"location": ("start", 1.0), "scale": SCALE},
        lambda h, a, s: a + h * s,
    ),
    Law("weibull", c.weibull, _two(1.5), _weibull_at),
    Law(
        "inverse_weibull",
        c.inverse_weibull,
        _two(2.5),
        lambda h, k, s: s * (-c.other(-h)) ** (-1 / k),
    ),
    Law(
        "lognormal",
        lambda x, *v: c.of_log(c.normal, x, *v),
        {"mu": ("log scale", 0.3), "sigma": _shape(0.8)},
        lambda h, mu, sigma: exp(mu + sigma * _normal_at(h)),
    ),
    Law("gamma", c.gamma, _two(2.0), lambda h, k, s: _gamma_at(h, k, 1, s)),
    Law("loglogistic", c.loglogistic, _two(3.0), lambda h, k, s: _burr_at(h, k, 1, s)),
    Law(
        "rayleigh",
        lambda x, s: c.weibull(x, 2, s * 2**0.5),
        {"scale": SCALE},
        lambda h, s: s * np.sqrt(2 * h),
    ),
    Law("gompertz", c.gompertz, _two(0.4), lambda h, k, s: s * np.log1p(h / k)),
    Law(
        "lomax",
        lambda x, k, s: c.burr12(x, 1, k, s),
        _two(2.0),
        lambda h, k, s: _burr_at(h, 1, k, s),
    ),
    Law("burr12", c.burr12, {"c": _shape(2.5), "d": _shape(1.3), "scale": SCALE}, _burr_at),
    Law(
        "exponentiated_exponential",
        lambda x, k, s: c.cdf_power(c.exponential(x, s), k),
        _two(2.0),
        lambda h, k, s: _powered_at(h, k, 1, s),
    ),
    Law(
        "exponentiated_weibull",
        lambda x, a, k, s: c.cdf_power(c.weibull(x, k, s), a),
        {"power": _shape(1.2)} | _two(1.5),
        _powered_at,
    ),
    Law("lindley", c.lindley, {"theta": ("rate", 0.7)}),
    Law(
        "weibull3",
        c.shifted(c.weibull),
        {"location": ("start", 1.0)} | _two(2.5),
        lambda h, a, k, s: a + _weibull_at(h, k, s),
        spike=lambda a, k, s: k < 1.001,
    ),
    Law("inverse_gaussian", c.inverse_gaussian, _WALD),
    Law(
        "birnbaum_saunders",
        c.birnbaum_saunders,
        _two(0.7),
        lambda h, k, s: s * exp(2 * np.arcsinh(k * _normal_at(h) / 2)),
    ),
    Law(
        "generalised_gamma",
        c.generalised_gamma,
        {"shape": _shape(1.5), "power": _shape(1.2), "scale": SCALE},
        _gamma_at,
    ),
    Law(
        "generalised_pareto",
        c.generalised_pareto,
        {"shape": ("tail", 0.15), "scale": SCALE},
        _pareto_at,
        spike=lambda k, s: k < -0.999,
    ),
    Law(
        "chen",
        c.chen,
        {"lambda": _shape(0.5), "beta": _shape(0.8)},
        lambda h, rate, k: np.log1p(h / rate) ** (1 / k),
    ),
    Law(
        "half_logistic",
        c.half_logistic,
        {"scale": SCALE},
        lambda h, s: s * (h + np.log1p(-np.expm1(-h))),
    ),
    Law(
        "kumaraswamy",
        lambda x, a, b: c.kumaraswamy(c.uniform(x), a, b),
        {"a": _shape(2.0), "b": _shape(3.0)},
        lambda h, a, b: exp(c.other(-h / b) / a),
        support="unit",
    ),
    Law(
        "beta",
        lambda x, a, b: c.beta(c.uniform(x), a, b),
        {"a": _shape(1.5), "b": _shape(3.0)},
        lambda h, a, b: sp.betaincinv(a, b, -np.expm1(-h)),
        support="unit",
    ),
    Law(
        "normal",
        c.normal,
        {"mu": REAL, "sigma": SCALE},
        lambda h, a, s: a + s * _normal_at(h),
        support="real",
    ),
    Law("logistic", c.logistic, _PLACED, lambda h, a, s: a + s * (h + c.other(-h)), support="real"),
    Law("gumbel", c.gumbel, _PLACED, lambda h, a, s: a - s * log(-c.other(-h)), support="real"),
    *(_compound(b, series, theta) for b in ("iw", "weibull") for series, theta in _THETAS.items()),
]


def _generated(generator, baseline, change, **own):
    base = next(law for law in BUILT_IN if law.name == baseline)
    size = len(base.parameters)

    def curves(x, *values):
        return change(base.curves(x, *values[:size]), *values[size:])

    return Law(f"{generator}_{baseline}", curves, base.parameters | own)


GENERATED = [
    _generated("exponentiated", "rayleigh", c.cdf_power, power=_shape(0.7)),
    _generated("marshall_olkin", "weibull", c.marshall_olkin, alpha=_shape(0.5)),
    _generated("kumaraswamy", "weibull", c.kumaraswamy, a=_shape(2.0), b=_shape(0.8)),
    _generated("beta", "exponential", c.beta, a=_shape(2.0), b=_shape(1.5)),
    _generated("transmuted", "weibull", c.transmuted, **{"lambda": ("signed", 0.5)}),
    _generated("alpha_power", "exponential", lambda g, a: c.poisson(g, log(a)), alpha=_shape(4.0)),
    _generated(
        "topp_leone",
        "exponential",
        lambda g, a: c.cdf_power(c.sf_power(g, 2), a),
        alpha=_shape(2.0),
    ),
    Law("inverse_lindley", c.inverse(c.lindley), {"theta": SCALE}),
]


def _typed(name, curves, parameters, inverse=None, spike=None, jump=None, **table):
    domains = {"tail": "real", "log scale": "real", "share": "unit"}
    if not {"baseline", "mixture"} & table.keys():
        table["parameters"] = {k: domains.get(v[0], "positive") for k, v in parameters.items()}
    return Law(name, curves, parameters, inverse, table, spike=spike, jump=jump)


def _piecewise(x, a, b):
    total = a * np.minimum(x, 1) + b * np.maximum(x - 1, 0)
    return c.by_hazard(log(np.where(x < 1, a, b)), log(total))


TYPED = [
    _typed(
        "typed_pareto",
        c.pareto,
        {"k": ("positive start", 2.0), "a": _shape(3.0)},
        lambda h, k, a: k * exp(h / a),
        sf="(k/x)^a",
        support=["k", "inf"],
    ),
    _typed(
        "typed_gpd",
        c.generalised_pareto,
        {"xi": ("tail", -0.3), "sigma": SCALE},
        _pareto_at,
        lambda k, s: k < -0.999,
        sf="(1 + xi*x/sigma)^(-1/xi)",
        support=[0, "-sigma/xi"],
    ),
    _typed(
        "typed_power",
        lambda x, b, a: c.outside(
            c.flip(c.by_hazard(log(a / x), log(a * log(2 * b / x)))), above=x > 2 * b * (1 + 1e-15)
        ),
        {"b": ("end", 2.0), "a": _shape(2.0)},
        lambda h, b, a: 2 * b * exp(c.other(-h) / a),
        cdf="(x/(2*b))^a",
        support=[0, "2*b"],
    ),
    _typed(
        "typed_wald",
        c.inverse_gaussian,
        _WALD | {"lambda": ("scale", 600.0)},
        cdf="Phi(sqrt(lambda/x)*(x/mu - 1)) + exp(2*lambda/mu)*Phi(-sqrt(lambda/x)*(x/mu + 1))",
    ),
    _typed(
        "typed_piecewise",
        _piecewise,
        {"a": _shape(0.3), "b": _shape(1.0)},
        jump=1.0,
        cumulative_hazard="a*min(x, 1) + b*max(x - 1, 0)",
    ),
    _typed(
        "typed_linear_hazard",
        lambda x, a, s: c.by_hazard(log(a + 2 * x / s**2), log(a * x + (x / s) ** 2)),
        {"a": ("rate", 0.4), "s": SCALE},
        hazard="a + 2*x/s^2",
    ),
    _typed(
        "typed_nadarajah",
        lambda x, a, r: c.by_hazard(
            log(a * r) + (a - 1) * np.log1p(r * x), log(np.expm1(a * np.log1p(r * x)))
        ),
        {"a": _shape(0.7), "r": ("rate", 1.5)},
        lambda h, a, r: np.expm1(np.log1p(h) / a) / r,
        cdf="1 - exp(1 - (1 + r*x)^a)",
    ),
    _typed(
        "typed_modified_weibull",
        lambda x, s, k, r: c.by_hazard(
            log(k / x + r) + k * log(x / s) + r * x, k * log(x / s) + r * x
        ),
        {"s": SCALE, "k": _shape(0.8), "r": ("rate", 0.4)},
        sf="exp(-(x/s)^k * exp(r*x))",
    ),
    _typed(
        "typed_density",
        c.gamma,
        {"k": _shape(1.7), "s": SCALE},
        lambda h, k, s: _gamma_at(h, k, 1, s),
        pdf="x^(k - 1) * exp(-x/s)",
        normalise=True,
    ),
    _typed(
        "typed_quantile",
        c.loglogistic,
        {"k": _shape(2.5), "s": SCALE},
        lambda h, k, s: _burr_at(h, k, 1, s),
        quantile="s * (p/(1 - p))^(1/k)",
    ),
    _typed(
        "typed_half_cauchy",
        lambda x, s: c.by_smaller(
            log(2 / np.pi / s) - np.log1p((x / s) ** 2),
            log(2 / np.pi * np.arctan(s / x)),
            log(2 / np.pi * np.arctan(x / s)),
        ),
        {"s": SCALE},
        cdf="2/pi * atan(x/s)",
    ),
    Law(
        "typed_generator",
        lambda x, s, a: c.by_hazard(log(a / s) + x / s, log(a * np.expm1(x / s))),
        {"scale": SCALE, "a": _shape(0.6)},
        table={
            "baseline": "exponential",
            "parameters": {"a": "positive"},
            "cdf": "1 - exp(-a * G/(1 - G))",
        },
    ),
    _typed(
        "typed_mixture",
        lambda x, w, a, b: c.mixed(w, c.exponential(x, a), c.exponential(x, b)),
        {
            "early_weight": ("share", 0.4),
            "early_scale": ("scale", 0.3),
            "late_scale": ("scale", 4.0),
        },
        mixture={"early": "exponential", "late": "exponential"},
    ),
    _typed(
        "typed_cure",
        lambda x, k, s, share: c.cured(c.weibull(x, k, s), share),
        _two(1.5) | {"cured": ("share", 0.25)},
        baseline="weibull",
        cure=True,
    ),
]
LAWS = {law.name: law for law in BUILT_IN + GENERATED + TYPED}
