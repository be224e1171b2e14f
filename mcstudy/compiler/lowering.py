"""From expressions to instructions. Special functions follow the NIST Digital Library (DLMF)."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce

from mcstudy.compiler import gamma
from mcstudy.compiler import vecmath as vm
from mcstudy.compiler.callouts import lower_call
from mcstudy.compiler.emitter import Emitter, Value
from mcstudy.errors import InputError
from mcstudy.symbolic.calculus import TOO_LARGE
from mcstudy.symbolic.expr import Expr

_MOST_INSTRUCTIONS = 60_000
_HALLEY_STEPS = 4  # from within 30%, the error is below rounding after three
_NEAR_BRANCH = 0.01  # of p below: nearer than this, the series is exact and Halley's step is noise


def _log_erf(z: Value) -> Value:
    erf, erfc = (z.emitter.each_lane(name, z) for name in ("erf", "erfc"))
    return (z < 0.5).select(vm.log(erf), vm.log1p(-erfc))


def _about_branch(p: Value) -> Value:
    """Lambert's W at z, where p^2 = 2 (e z + 1) and p has the sign of W + 1 (DLMF 4.13.6)."""
    series = (-1.0, 1.0, -1 / 3, 11 / 72, -43 / 540, 769 / 17280, -221 / 8505, 680863 / 43545600)
    return vm.polynomial(p, series)


def _lambert_w(z: Value) -> Value:
    """Halley's iteration on w = z e^-w (Corless et al. 1996), from Winitzki's (2003) estimate."""
    p, log = z.emitter.intrinsic("sqrt", (z * math.e + 1.0) * 2.0), vm.log1p(z)
    w = (z < -0.25).select(_about_branch(p), log * (1.0 - vm.log1p(log) / (log + 2.0)))
    for _ in range(_HALLEY_STEPS):
        miss = w - z * vm.exp(-w)
        w = w - miss / (w + 1.0 - (w + 2.0) * miss / (w * 2.0 + 2.0))
    return (p < _NEAR_BRANCH).select(_about_branch(p), z.equals(math.inf).select(z, w))


def _lower_lambert_w(log: Value) -> Value:
    """The branch below -1, at z = -e^log: Halley's iteration on w + log(-w) = log."""
    p = -log.emitter.intrinsic("sqrt", vm.expm1(log + 1.0) * -2.0)
    w = (log > -1.6).select(_about_branch(p), log - vm.log(-log) * (1.0 - 1.0 / log))
    for _ in range(_HALLEY_STEPS):
        miss, slope = w - log + vm.log(-w), 1.0 / w + 1.0
        w = w - miss / (slope + miss / (w * w * slope * 2.0))
    return (p > -_NEAR_BRANCH).select(_about_branch(p), log.equals(-math.inf).select(log, w))


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": vm.exp,
    "expm1": vm.expm1,
    "log": vm.log,
    "log1p": vm.log1p,
    "log1mexp": vm.log1mexp,
    "log_erf": _log_erf,
    "log_ndtr": vm.log_ndtr,
    "odds": lambda a: vm.exp(a) / -vm.expm1(a),
    "softplus": vm.softplus,
    "sigmoid": vm.sigmoid,
    "sqrt": lambda a: a.emitter.intrinsic("sqrt", a),
    "lgamma": gamma.lgamma,
    "lambertw": _lambert_w,
    "lower_lambertw": _lower_lambert_w,
    "hold": lambda a: a,
    "frozen": lambda a: a,
    "where": lambda a, b, then, otherwise: (a < b).select(then, otherwise),
}


class Lowering:
    """Gives each expression's value, from those of its symbols and of any that are `known`."""

    def __init__(
        self,
        emitter: Emitter,
        symbols: Mapping[str, Value],
        jets: bool,
        known: Mapping[Expr, Value] | None = None,
    ) -> None:
        self._emitter, self._symbols, self._jets = emitter, symbols, jets
        self._values = dict(known or {})

    def __call__(self, e: Expr) -> Value:
        if e not in self._values:
            if self._emitter.registers > _MOST_INSTRUCTIONS:
                raise InputError(TOO_LARGE)
            self._values[e] = self._lower(e, [self(arg) for arg in e.args])
        return self._values[e]

    def _lower(self, e: Expr, args: list[Value]) -> Value:
        if e.op == "const":
            return self._emitter.literal(e.data)
        if e.op == "symbol":
            return self._symbols[e.data]
        if e.op == "sum":
            terms = [
                arg if weight == 1 else -arg if weight == -1 else self._fold("fmul", [arg, weight])
                for weight, arg in zip(e.data[1], args, strict=True)
            ]
            return self._fold("fadd", [e.data[0], *terms] if e.data[0] else [*terms])
        if e.op == "product":
            return self._fold("fmul", list(map(vm.whole_power, args, e.data)))
        if e.op == "polygamma":
            return gamma.polygamma(e.data, args[0])
        if e.op == "log_gamma_tail":
            return gamma.log_tail(args[0], args[1], e.data[0], e.data[1], self._jets)
        if e.op == "call":
            return lower_call(self._emitter, partial(Lowering, jets=self._jets), e, args)
        if e.op in _FUNCTIONS:
            return _FUNCTIONS[e.op](*args)
        return self._emitter.each_lane(e.op, args[0])

    def _fold(self, opcode: str, operands: list[Value | float]) -> Value:
        """Combine what the data does not change first, so that it leaves the loop."""
        values = sorted(map(self._emitter.literal, operands), key=lambda value: value.looped)
        return reduce(lambda a, b: self._emitter.binary(f"{opcode} contract", a, b), values)
