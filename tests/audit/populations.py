"""Models of groups, causes, covariates and step stress, each with its likelihood written out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from audit import curves
from audit.cases import SCHEMES, Case, Observed
from audit.criteria import HAZARDS, WEIGHTS
from audit.laws import LAWS, Law
from audit.spaces import Space

log, exp = np.log, np.exp


@dataclass(frozen=True)
class Part:
    """One population of a model, as a criterion sees it."""

    family: Law
    own: Callable  # from the model's parameters to the family's

    @property
    def law(self):
        return replace(self.family, inverse=lambda h, *v: self.family.time_at(h, *self.own(*v)))

    def at(self, *values):
        return lambda x: self.family.curves(
            x, *self.own(*(np.asarray(v)[..., None] for v in values))
        )


@dataclass(frozen=True)
class Structured:
    """Built on a case of a family with a shape and a scale, which sets the scheme and the unit."""

    base: Case
    spike = None

    def __str__(self):
        return f"{type(self).__name__} of {self.base}"

    observed = staticmethod(Observed.of)

    @property
    def unit(self):
        return self.base.unit

    @property
    def roles(self):
        return {name: role for name, (role, _) in self.parameters.items()}

    @property
    def truth(self):
        return tuple(value for _, value in self.parameters.values())

    @property
    def shape(self):
        return self.base.truth[0]

    @property
    def scale(self):
        return self.base.truth[1]

    @property
    def study(self):
        return {"model": {"family": self.base.law.name} | self.model, "sample": self.sample}

    @property
    def sample(self):
        return self.base.study["sample"]

    def mean_over(self, function, shape, scale):
        """Of a function of the family's lifetime, at arrays of parameters."""
        x = self.base.law.time_at(HAZARDS, *(np.asarray(v)[..., None] for v in (shape, scale)))
        return np.nan_to_num(function(x)) @ WEIGHTS

    def space(self, data):
        return Space(self.roles, self.unit)

    def likelihood(self, data):
        def total(*values):
            values = [np.asarray(v)[..., None] for v in values]
            return data.log_likelihood(lambda x: self.curves(data, x, *values))

        return total

    def parts(self, data):
        """The samples whose failures are ranked together, each with its law."""
        for k in np.unique(strata := data.columns["stratum"]):
            yield data.select(strata == k), Part(self.base.law, partial(self.family_in, k))


class SharedShape(Structured):
    @property
    def parameters(self):
        scales = {"a_scale": ("scale", self.scale), "b_scale": ("scale", 1.5 * self.scale)}
        return {"shape": ("shape", self.shape)} | scales

    @property
    def model(self):
        return {
            "shape": self.shape,
            "group": {"a": {"scale": self.scale}, "b": {"scale": 1.5 * self.scale}},
        }

    typed = "prob(a < b)"

    def estimand(self, shape, one, other):
        return self.mean_over(lambda x: exp(self.base.at(shape, other)(x)[1]), shape, one)

    def curves(self, data, x, shape, *scales):
        return self.base.law.curves(x, shape, np.where(data.columns["stratum"], *scales[::-1]))

    def family_in(self, stratum, shape, *scales):
        return shape, scales[stratum]


class OwnShapes(Structured):
    """The groups share nothing."""

    @property
    def parameters(self):
        a = {"a_shape": ("shape", self.shape), "a_scale": ("scale", self.scale)}
        return a | {"b_shape": ("shape", 1.3 * self.shape), "b_scale": ("scale", 1.5 * self.scale)}

    @property
    def model(self):
        own = (
            dict(zip(("shape", "scale"), self.family_in(k, *self.truth), strict=True))
            for k in (0, 1)
        )
        return {"group": dict(zip("ab", own, strict=True))}

    def family_in(self, stratum, *values):
        return values[2 * stratum : 2 * stratum + 2]


class JointTest(SharedShape):
    @property
    def sample(self):
        whole = replace(self.base, n=2 * self.base.n).study["sample"]
        return whole | {"joint": True, "n": self.base.n}


class Causes(Structured):
    """The family competes with an exponential cause."""

    masked, typed = 0.0, "prob(a)"

    def estimand(self, shape, scale, other):
        return self.mean_over(lambda x: exp(-x / np.asarray(other)[..., None]), shape, scale)

    @property
    def parameters(self):
        own = {"a_shape": ("shape", self.shape), "a_scale": ("scale", self.scale)}
        return own | {"b_scale": ("scale", 3 * self.scale)}

    @property
    def model(self):
        other = {"family": "exponential", "scale": 3 * self.scale}
        return {"cause": {"a": {"shape": self.shape, "scale": self.scale}, "b": other}}

    @property
    def sample(self):
        return self.base.study["sample"] | {"masked": self.masked}

    @staticmethod
    def observed(samples, row):
        """The failures of each cause follow the sections of all causes together."""
        data, counts = Observed.of(samples, row), samples.counts[row % len(samples.counts)]
        a, b = (
            own[counts.any(axis=0)]
            for s, own in zip(samples.sections, counts, strict=True)
            if s.population and s.kind.name == "EXACT"
        )
        return replace(data, columns=data.columns | {"a": a, "b": b})

    def curves(self, data, x, shape, scale, other):
        """At a failure of a known cause, log f is that cause's part of the density."""
        one = self.base.law.curves(x, shape, scale)
        a, b, s = one[0] - one[1], -log(other), one[1] - x / other
        hazard = np.where(data.columns["a"], a, np.where(data.columns["b"], b, np.logaddexp(a, b)))
        return hazard + s, s, curves.other(s)

    def parts(self, data):
        """To each cause, the other's failures are withdrawals."""
        laws = Part(self.base.law, lambda *v: v[:2]), Part(LAWS["exponential"], lambda *v: v[2:])
        for cause, part in zip("ab", laws, strict=True):
            own = data.columns[cause]
            yield (
                Observed(data.time, {"exact": own, "right": data.count("exact", "right") - own}),
                part,
            )


class MaskedCauses(Causes):
    masked = 0.3


class PowerLaw(Structured):
    """Two levels of constant stress."""

    column, levels, role, slope, text = "volts", (28, 36), "slope", -3.0, "log(volts)"
    effect = staticmethod(log)

    @property
    def parameters(self):
        a = round(float(log(self.scale) - self.slope * self.effect(np.mean(self.levels))), 3)
        return {"shape": ("shape", self.shape), "a": ("log scale", a), "b": (self.role, self.slope)}

    @property
    def model(self):
        coefficients = dict(zip("ab", self.truth[1:], strict=True))
        return {
            "shape": self.shape,
            "coefficients": coefficients,
            "scale": f"exp(a + b*{self.text})",
        }

    @property
    def sample(self):
        groups = {f"g{i}": {self.column: level} for i, level in enumerate(self.levels)}
        return self.base.study["sample"] | {"group": groups}

    @property
    def typed(self):
        return f"quantile(0.1, {self.column} = {0.9 * self.levels[0]})"

    def estimand(self, shape, a, b):
        return self.base.law.quantile(0.1, shape, exp(a + b * self.effect(0.9 * self.levels[0])))

    def stress(self, data):
        return np.array(self.levels)[data.columns["stratum"]]

    def curves(self, data, x, shape, a, b):
        return self.base.law.curves(x, shape, exp(a + b * self.effect(self.stress(data))))

    def family_in(self, stratum, shape, a, b):
        return shape, exp(a + b * self.effect(self.levels[stratum]))


class Arrhenius(PowerLaw):
    column, levels, role, slope, text = "kelvin", (393, 413, 433), "kelvins", 6000.0, "(1/kelvin)"
    effect = staticmethod(lambda kelvin: 1 / kelvin)


class DrawnCovariate(PowerLaw):
    @property
    def sample(self):
        law = {"family": "lognormal", "mu": 3.46, "sigma": 0.15}
        return self.base.study["sample"] | {"covariates": {"volts": law}}

    def stress(self, data):
        return data.columns["volts"]


class StepStress(PowerLaw):
    levels = (26, 32, 38)

    @property
    def changes(self):
        return [float(f"{share * self.base.stop:.3g}") for share in (0.5, 0.8)]

    @property
    def sample(self):
        steps = {"times": self.changes, "volts": list(self.levels)}
        return self.base.study["sample"] | {"steps": steps}

    def changes_in(self, data):
        return self.changes

    def parts(self, data):
        """Every unit meets the same steps, so all have one law."""

        def at(*values):
            return lambda x: self.curves(data, x, *(np.asarray(v)[..., None] for v in values))

        yield data, SimpleNamespace(at=at)

    def rates(self, a, b):
        return exp(-a - b * log(self.levels))

    def curves(self, data, x, shape, *coefficients):
        rates, changes = self.rates(*coefficients), self.changes_in(data)
        spent = np.diff(np.minimum(x, np.array([0, *changes, np.inf])[:, None]), axis=0)
        f, s, c = self.base.law.curves(rates @ spent, shape, 1.0)
        return f + log(rates[..., np.searchsorted(changes, x)]), s, c


class CausesUnderSteps(StepStress):
    """Two causes of one shape, each with its own exposure. A fifth of the causes are masked."""

    observed, typed = staticmethod(Causes.observed), "b_quantile(0.1, volts = 24)"

    @property
    def parameters(self):
        shape, a, b = super().parameters.values()
        second = round(a[1] + 0.3 + log(32), 3)
        own = {"a_a": a, "a_b": b, "b_a": ("log scale", second), "b_b": ("slope", b[1] - 1)}
        return {"shape": shape} | own

    @property
    def model(self):
        pairs = {"a": self.truth[1:3], "b": self.truth[3:]}
        causes = {k: {"coefficients": dict(zip("ab", v, strict=True))} for k, v in pairs.items()}
        return {"shape": self.shape, "scale": f"exp(a + b*{self.text})", "cause": causes}

    @property
    def sample(self):
        return super().sample | {"masked": 0.2}

    def estimand(self, shape, *coefficients):
        a, b = coefficients[2:]
        return self.base.law.quantile(0.1, shape, exp(a + b * log(24)))

    def curves(self, data, x, shape, *coefficients):
        one, other = (
            StepStress.curves(self, data, x, shape, *coefficients[k : k + 2]) for k in (0, 2)
        )
        a, b, s = one[0] - one[1], other[0] - other[1], one[1] + other[1]
        hazard = np.where(data.columns["a"], a, np.where(data.columns["b"], b, np.logaddexp(a, b)))
        return hazard + s, s, curves.other(s)


class RatesUnderSteps(CausesUnderSteps):
    """Exponential causes with one slope, which leaves few enough unknowns for a lattice."""

    @property
    def parameters(self):
        _, a, b = StepStress.parameters.fget(self).values()
        return {"b": b, "a_a": a, "b_a": ("log scale", round(a[1] + 0.3, 3))}

    @property
    def model(self):
        b, *own = self.truth
        causes = {k: {"coefficients": {"a": float(a)}} for k, a in zip("ab", own, strict=True)}
        shared = {"scale": f"exp(a + b*{self.text})", "coefficients": {"b": b}}
        return {"family": "exponential", "cause": causes} | shared

    def estimand(self, b, first, second):
        return -np.log1p(-0.1) * exp(second + b * log(24))

    def curves(self, data, x, b, first, second):
        assert self.base.law.name == "weibull"  # which at the shape 1 is the exponential
        return super().curves(data, x, 1.0, first, b, second, b)


class StepsAtFailures(StepStress):
    levels = (26, 38)

    @property
    def sample(self):
        steps = {"failures": [self.base.m // 2], "volts": list(self.levels)}
        return self.base.study["sample"] | {"steps": steps}

    def changes_in(self, data):
        reached = data.count("exact").cumsum() >= self.base.m // 2
        return [data.time.min(where=reached, initial=np.inf)]


class Tampered(StepStress):
    """Time runs faster after the change, by a factor."""

    typed = "quantile(0.1, z = 1)"

    @property
    def parameters(self):
        own = {"shape": ("shape", self.shape), "scale": ("scale", self.scale)}
        return own | {"factor": ("shape", 2.0)}

    @property
    def model(self):
        own = {"shape": self.shape, "scale": self.scale}
        return own | {"coefficients": {"factor": 2.0}, "acceleration": "factor^z"}

    @property
    def changes(self):
        return [self.base.time((1 - self.base.share) / 2)]

    @property
    def sample(self):
        return self.base.study["sample"] | {"steps": {"times": self.changes, "z": [0, 1]}}

    def estimand(self, shape, scale, factor):
        return self.base.law.quantile(0.1, shape, scale) / factor

    def rates(self, scale, factor):
        return factor ** np.arange(2) / scale


_STOPPED = ("none", "type1", "type2", "progressive", "hybrid1")
_ANY = tuple(name for name in SCHEMES if name != "interval progressive")
MODELS = {
    SharedShape: _ANY,
    JointTest: _STOPPED,
    Causes: (*_STOPPED, "random", "progressive_hybrid"),
    MaskedCauses: (*_STOPPED, "random", "progressive_hybrid"),
    PowerLaw: _ANY,
    Arrhenius: (*_STOPPED, "random", "interval"),
    DrawnCovariate: ("none", "type1", "type2", "random"),
    StepStress: (*_STOPPED, "random", "progressive_hybrid"),
    StepsAtFailures: ("none", "type2", "progressive"),
    Tampered: (*_STOPPED, "random", "progressive_hybrid"),
}
