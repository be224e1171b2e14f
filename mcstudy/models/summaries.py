"""What an estimand may ask of a distribution, each as an expression.

    mrl(t)    = integral of S(x) / S(t) over x > t        moment(k) = E X^k
    entropy   = -integral of f log f                      variance  = E (X - mean)^2
    renyi(a)  = log(integral of f^a) / (1 - a)            cv        = sd / mean
    skewness  = E (X - mean)^3 / sd^3                     kurtosis  = E (X - mean)^4 / sd^4

Whatever has no closed form becomes a Part: a symbol in the expression, worked out beforehand.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.improper import Integral, has_cure
from mcstudy.families.integrals import moment
from mcstudy.families.law import HAZARD
from mcstudy.families.population import Population
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import INF, ONE, ZERO, Expr, const, symbol
from mcstudy.symbolic.parser import parse

Values = Mapping[str, Any]  # by name: numbers, or arrays that broadcast together
CURVES = ("pdf", "cdf", "sf", "hazard")
FUNCTIONS = (*CURVES, "quantile", "mrl", "moment", "renyi")  # of one argument
NUMBERS = ("mean", "median", "variance", "sd", "cv", "skewness", "kurtosis", "entropy")
VARIABLE = "#x"  # of integration

_MOMENTS_AT_ONCE = 1024  # bounds the memory
_NO_CURE = const(1e-80)  # a cured share below this is 0, moved just inside its range
_NEAR_ONE = 1e-6  # Renyi's formula is 0 / 0 at order 1; this near it, Shannon's is the more exact

# For the commonest families: far faster than quadrature, and a profile can differentiate them.
_CLOSED_FORMS = {
    "exponential": {
        "variance": "scale^2",
        "entropy": "1 + log(scale)",
        "mrl": "scale - min(t, 0)",
    },
    "weibull": {
        "variance": "(scale * gamma(1 + 1/shape))^2"
        " * expm1(lgamma(1 + 2/shape) - 2 * lgamma(1 + 1/shape))",
        "entropy": "1 + log(scale/shape) - digamma(1) * (1 - 1/shape)",
    },
    "lognormal": {
        "variance": "expm1(sigma^2) * exp(2*mu + sigma^2)",
        "entropy": "mu + log(2*pi*e * sigma^2)/2",
    },
    "gamma": {
        "variance": "shape * scale^2",
        "entropy": "shape + log(scale) + lgamma(shape) + (1 - shape) * digamma(shape)",
    },
}


@dataclass(frozen=True)
class Part:
    symbol: Expr  # its bounds say whether it is positive
    inputs: frozenset[str]  # earlier parts among them
    evaluate: Callable[[Values], np.ndarray]
    is_fixed_quantile: bool = False  # at a probability that needs no estimate


class Evaluator:
    """Expressions, compiled when first called with values by name."""

    def __init__(self, *expressions: Expr) -> None:
        self._expressions = expressions
        self.inputs = frozenset().union(*(e.symbols for e in expressions))
        self._names = sorted(self.inputs)

    @cached_property
    def _map(self) -> Map:
        return Map(self._expressions, [], [symbol(name) for name in self._names or ["#none"]])

    def __call__(self, values: Values) -> np.ndarray:
        """(expressions, ...)."""
        columns = np.broadcast_arrays(*[values[name] for name in self._names] or [0.0])
        return self._map.elementwise(np.array(columns, dtype=float))


evaluator = cache(Evaluator)


class Summaries:
    """Builds expressions in one or more laws, and collects the `parts` that they need, in order."""

    def __init__(self) -> None:
        self.parts: dict[str, Part] = {}

    def of(self, kind: str, law: Population, argument: Expr = ONE) -> Expr:
        """`kind` is one of FUNCTIONS or NUMBERS."""
        if kind in CURVES:
            return curve(kind, law, argument)
        identity = law.family.identity
        if text := isinstance(identity, str) and _CLOSED_FORMS.get(identity, {}).get(kind):
            return parse(text, {**law.parameters, "t": argument})
        if kind in ("entropy", "renyi") and has_cure(law.family):
            raise InputError(
                f"{law.family.name} leaves some units unfailed for ever, so it has no entropy: "
                "write the integral that you mean, as in integral(-f*log(f))"
            )
        x = variable([law])
        f = curve("pdf", law, x)
        match kind:
            case "mean" | "moment":
                return self._moment(law, argument)
            case "median":
                return self._quantile(law, const(0.5))
            case "quantile":
                return self._quantile(law, argument)
            case "mrl":
                return self._residual_life(law, argument)
            case "entropy":
                return self.integral(-f * fn.log(f), [law])
            case "renyi":
                return self._renyi(law, f, argument)
            case "variance":
                return self._central(law, 2)
        sd = fn.sqrt(self.of("variance", law))
        if kind == "sd":
            return sd
        if kind == "cv":
            ratio = sd / self.of("mean", law)
        else:
            order = 3 if kind == "skewness" else 4
            ratio = self._central(law, order) / fn.power(sd, const(order))
        if law.family.law.lower.high == -INF or has_cure(law.family):
            return ratio
        # For inf / inf, the limit as one heavy tail is cut off ever farther out.
        return fn.where_below(const(1e308), sd, INF, ratio)

    def integral(
        self,
        integrand: Expr,
        laws: Sequence[Population],
        lower: Expr | None = None,
        upper: Expr | None = None,
        x: Expr | None = None,
    ) -> Expr:
        """Over `variable(laws)`, by default across the laws' supports."""
        found = Integral(integrand, x or variable(laws), laws, lower, upper)
        in_order = upper is None or (lower is not None and lower.high <= upper.low)
        low = 0 if integrand.low >= 0 and in_order else -INF
        name = _name("integral", laws, integrand, lower or const(-INF), upper or const(INF))
        return self._add(Part(symbol(name, low), frozenset(found.inputs), found))

    def _add(self, part: Part) -> Expr:
        if VARIABLE in part.inputs:
            raise InputError(
                "inside an integral, x can stand in pdf, cdf, sf and hazard, but not in a summary "
                "that needs an integral or a search of its own: write it another way"
            )
        return self.parts.setdefault(part.symbol.data, part).symbol

    def _is_fixed(self, e: Expr, law: Population) -> bool:
        estimated = frozenset().union(*(p.symbols for p in law.parameters.values()), self.parts)
        return e.symbols.isdisjoint(estimated)

    def _quantile(self, law: Population, p: Expr) -> Expr:
        family = law.family
        if family.law.inverse is not None:
            return law.express(family.law.inverse, also={HAZARD: -fn.log1p(-p)})
        given = Evaluator(p, *(law.parameters[name] for name in family.parameters))

        def evaluate(values: Values) -> np.ndarray:
            level, *columns = given(values)
            params = family.matrix(dict(zip(family.parameters, columns, strict=True)))
            return family.time_at(params, -np.log1p(-level.reshape(-1, 1))).reshape(level.shape)

        own = symbol(_name("quantile", [law], p), family.law.lower.low)
        return self._add(Part(own, given.inputs, evaluate, self._is_fixed(p, law)))

    def _moment(self, law: Population, order: Expr) -> Expr:
        family = law.family
        if order == ONE and family.mean is not None:
            return law.express(family.mean)
        given = Evaluator(order, *(law.parameters[name] for name in family.parameters))
        if not self._is_fixed(order, law) and not has_cure(family):
            x = variable([law])
            return self.integral(fn.power(x, order) * curve("pdf", law, x), [law])

        def evaluate(values: Values) -> np.ndarray:
            orders, *columns = given(values)
            params = family.matrix(dict(zip(family.parameters, columns, strict=True)))
            out = np.full(orders.size, np.nan)
            for k in np.unique(orders[np.isfinite(orders)]).tolist():
                rows = np.flatnonzero(orders == k)
                for some in np.split(rows, range(_MOMENTS_AT_ONCE, len(rows), _MOMENTS_AT_ONCE)):
                    out[some] = moment(family, params[some], k) if k else 1
            return out.reshape(orders.shape)

        low = 0 if family.law.lower.low >= 0 else -INF
        return self._add(Part(symbol(_name("moment", [law], order), low), given.inputs, evaluate))

    def _residual_life(self, law: Population, t: Expr) -> Expr:
        x = variable([law]) if t.low >= 0 else symbol(VARIABLE)
        cured, alive = law.express(law.family.law.cured), curve("sf", law, t)
        if cured == ZERO:
            return self.integral(curve("sf", law, x) / alive, [law], t, None, x)
        failing = self.integral(
            fn.absolute(x - t) * curve("pdf", law, x) / alive, [law], t, None, x
        )
        return fn.where_below(_NO_CURE, cured, INF, failing)

    def _central(self, law: Population, order: int) -> Expr:
        x, mean = variable([law]), self.of("mean", law)
        power = fn.power(fn.hold(x - mean), const(order))
        found = self.integral(power * curve("pdf", law, x), [law])
        # About an infinite mean there is no integral to take. A mean that is NaN gives NaN.
        return fn.where_below(const(1e308), fn.absolute(mean), INF, found)

    def _renyi(self, law: Population, f: Expr, order: Expr) -> Expr:
        if order.high <= 0:
            raise InputError("the order of renyi() must be positive, as in renyi(2)")
        gap = fn.absolute(order - 1)
        if gap.high < _NEAR_ONE:
            return self.of("entropy", law)
        found = fn.log(self.integral(fn.exp(order * fn.log(f)), [law])) / (1 - order)
        if gap.low >= _NEAR_ONE:
            return found
        return fn.where_below(gap, _NEAR_ONE, self.of("entropy", law), found)


def variable(laws: Sequence[Population]) -> Expr:
    """The variable of integration, known to be positive if every support is."""
    return symbol(VARIABLE, 0 if all(law.family.law.lower.low >= 0 for law in laws) else -INF)


def curve(kind: str, placed: Population, time: Expr) -> Expr:
    law = placed.family.law.guarded(always=True)
    log = {
        "pdf": law.log_pdf,
        "cdf": law.log_cdf,
        "sf": law.log_sf,
        "hazard": law.log_pdf - law.log_sf,
    }[kind]
    return placed.express(fn.exp(log), time)


def _name(kind: str, laws: Sequence[Population], *arguments: Expr) -> str:
    """The same for the same quantity, so that it is worked out once."""
    given = [e for law in laws for e in (law.family.law.log_pdf, *law.parameters.values())]
    return f"#{kind} {Expr(kind, (*given, *arguments)).key.hex()}"
