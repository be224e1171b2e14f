"""Variables with no bounds for a reference's searches and sums, from each parameter's role."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special as sp

log, exp = np.log, np.exp


def _same(value):
    return value


def _maps(role, unit, first, last, beta):
    """From a variable to the parameter, and back. The data's ends are `first` and `last`."""
    if role in ("shape", "scale", "rate", "scale^beta", "rate^beta"):
        power = {"shape": 0, "scale": 1, "rate": -1, "scale^beta": beta, "rate^beta": -beta}[role]
        return lambda u: exp(u + power * log(unit)), lambda v: log(v) - power * log(unit)
    return {
        "real": (np.sinh, np.arcsinh),
        "tail": (_same, _same),
        "slope": (_same, _same),
        "kelvins": (lambda u: u * 1e3, lambda v: v / 1e3),
        "location": (lambda u: u * unit, lambda v: v / unit),
        "log scale": (lambda u: u + log(unit), lambda v: v - log(unit)),
        "share": (sp.expit, sp.logit),
        "signed": (lambda u: np.tanh(u / 2), lambda v: 2 * np.arctanh(v)),
        "start": (lambda u: first - unit * exp(u), lambda v: log((first - v) / unit)),
        "positive start": (lambda u: first * sp.expit(-u), lambda v: -sp.logit(v / first)),
        "end": (lambda u: last / 2 * (1 + exp(u)), lambda v: log(2 * v / last - 1)),
    }[role]


@dataclass(frozen=True)
class Space:
    """Points have the variables on their last axis. Values are a list, in the order of `roles`."""

    roles: dict
    unit: float = 1.0
    first: float = np.nan
    last: float = np.nan
    held: tuple = ()  # (name, a function of the others' values)

    @property
    def free(self):
        return [name for name in self.roles if name not in dict(self.held)]

    def holding(self, name, value):
        return replace(
            self, held=(*self.held, (name, value if callable(value) else lambda _: value))
        )

    def maps(self, name, values):
        return _maps(self.roles[name], self.unit, self.first, self.last, values.get("beta", 1.0))

    def values(self, points):
        own, found = dict(zip(self.free, np.moveaxis(points, -1, 0), strict=True)), {}
        if "beta" in dict(self.held):
            found["beta"] = dict(self.held)["beta"]({})
        for name in sorted(own, key=lambda name: name != "beta"):
            found[name] = self.maps(name, found)[0](own[name])
        for name, value in self.held:
            found[name] = value(found) + np.zeros(points.shape[:-1])
        return [found[name] for name in self.roles]

    def point(self, values):
        """A value at the end of its range is put just inside it."""
        values = dict(zip(self.roles, np.array(values, dtype=float), strict=True))
        found = [self.maps(name, values)[1](values[name]) for name in self.free]
        return np.nan_to_num(np.stack(found, axis=-1), nan=-25, posinf=25, neginf=-25)

    def log_jacobian(self, points):
        """Each parameter moves with its own variable, and at most with beta's besides."""
        total = 0
        for j, name in enumerate(self.free):
            move, at = 1e-4 * np.eye(len(self.free))[j], list(self.roles).index(name)
            change = self.values(points + move)[at] - self.values(points - move)[at]
            total = total + log(np.abs(change) / 2e-4)
        return total
